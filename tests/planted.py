"""Scenarios that are built around a design, and a check of any design for them, in plain NumPy."""

from typing import NamedTuple

import numpy as np

import beamkit as bk
from tests.support import gaussian

SOURCES = {"covariances", "subcarriers", "streams=1", "streams=2"}
FEATURES = (
    *("max_antenna_power", "power_caps", "max_interference", "eirp_masks", "constraints", "equality"),
    *("covariances", "subcarriers", "streams=1", "streams=2", "channel_error", "serving_antennas"),
    *(
        "modulus",
        "phase_bits",
        "rf_chains",
        "surface",
        "iq_bits",
        "error_covariance",
        "primary_channel_error",
    ),
)
AMPLITUDES = ("taper", "dead", "gain control")  # further features, which have a test of their own
TAPER, DEAD = np.array([0.4, 0.8, 1, 0.9, 0.7, 0.3]), 2
ANTENNAS, CHAINS, ELEMENTS, BITS, IQ_BITS = 6, 3, 4, 2, 5
GROUPS = np.array([0, 1, 0])
SERVING = np.array([[1, 1, 1, 1, 0, 0], [0, 1, 1, 1, 1, 1]], bool).T
ERROR, MASK_DEG = 0.01, (40, 50)
ROOM = 1.2  # the planted design keeps every limit and target by this factor
TOLERANCE = 1e-5


class Point(NamedTuple):
    weights: np.ndarray
    analog: np.ndarray | None
    reflection: np.ndarray | None

    @classmethod
    def of(cls, design):
        return cls(design.weights, design.analog, design.reflection)


def is_on_grid(values, bits):
    """Whether the phase of every entry other than 0 is a multiple of `2π / 2**bits`."""
    return np.allclose(np.exp(1j * 2**bits * np.angle(values[values != 0])), 1, atol=1e-6)


def are_integers(values, bits):
    """Whether some step makes all real and imaginary parts signed integers of `bits`."""
    parts, half = np.array([values.real, values.imag]).ravel(), 2 ** (bits - 1)
    codes = np.arange(1, half + 1)[:, None] * parts / np.abs(parts).max()
    return ((np.abs(codes - codes.round()) < 1e-6) & (codes < half - 0.5)).all(axis=1).any()


class Planted:
    """A feasible `point` for some `FEATURES`, and the `scenario` whose targets and limits it just keeps."""

    def __init__(self, features, goal, seed=0, extra=0):
        self.has, self.goal, rng = set(features), goal, np.random.default_rng(seed)
        self.has |= {"max_interference"} if "primary_channel_error" in self.has else set()
        self.has |= {"modulus"} if "taper" in self.has else set()
        self.has |= {"phase_bits"} if "gain control" in self.has else set()
        self.gains = np.where("taper" in self.has, TAPER, 1)[:, None]
        self.gains[DEAD] *= "dead" not in self.has
        self.seed = seed
        self.streams = 2 if "streams=2" in self.has else 1
        self.is_mimo = bool(self.has & {"streams=1", "streams=2"})
        self.support = (SERVING | ("serving_antennas" not in self.has)).repeat(self.streams, axis=1)
        self.extra = extra
        self.support = np.pad(self.support, ((0, 0), (0, extra)), constant_values=True)
        self.point = self._point(rng)
        self._draw_channels(rng)
        self.targets = self.sinr(self.point) / ROOM
        self.limits = {name: ROOM * value for name, value in self._loads(self.point).items()}
        self.book = self._book(rng)
        self.scenario = self._scenario()

    def _point(self, rng):
        def phasors(*shape):
            count = 2**BITS if "phase_bits" in self.has else 2**20
            return np.exp(2j * np.pi * rng.integers(count, size=shape) / count)

        columns, analog = self.support.shape[1], None
        if "rf_chains" in self.has:
            analog, one_chain_each = (
                phasors(ANTENNAS, CHAINS) * self.gains,
                np.eye(CHAINS)[:, np.arange(columns) % CHAINS],
            )
            weights = analog @ (one_chain_each if "modulus" in self.has else gaussian(rng, CHAINS, columns))
        elif self.has & {"modulus", "phase_bits"}:
            weights = phasors(ANTENNAS, columns) * self.support * self.gains
        else:
            weights = gaussian(rng, ANTENNAS, columns) * self.support * self.gains
        weights *= rng.uniform(0.7, 1, columns) / np.linalg.norm(weights, axis=0)
        if "iq_bits" in self.has:
            weights = self._integers(weights, analog)
        return Point(weights, analog, np.exp(2j * np.pi * rng.random(ELEMENTS)))

    def _integers(self, weights, analog):
        """Weights nearby that are integers; phase-only ones get right angles."""
        stage = np.eye(ANTENNAS) * self.gains if analog is None else analog
        digital = np.linalg.lstsq(stage, weights)[0]
        if self.has & {"modulus", "phase_bits"} and analog is None:
            digital = np.abs(digital) * 1j ** np.round(np.angle(digital) / (np.pi / 2))
        step = np.abs(digital).max() / (2 ** (IQ_BITS - 1) - 1)
        return stage @ np.round(digital / step) * step

    def _book(self, rng):
        """The planted beams among others, some of which the rest of the hardware may not allow."""
        others = [self._point(rng).weights for _ in range(3)]
        return rng.permutation(np.hstack([self.point.weights, *others, gaussian(rng, ANTENNAS, 4)]), axis=1)

    def _draw_channels(self, rng):
        """`H` is `(subcarriers, users, rows, antennas)`. It favours the planted beams."""
        tones, rows = 1 + ("subcarriers" in self.has), 1 + (self.is_mimo or "covariances" in self.has)
        beams = np.linalg.pinv(self.point.weights, 0.1)[: 2 * self.streams].reshape(2, -1, ANTENNAS)[GROUPS]
        self.H = 3 * beams + 0.4 * gaussian(rng, tones, len(GROUPS), rows, ANTENNAS)
        self.primary, self.forms = gaussian(rng, 2, ANTENNAS), gaussian(rng, 2, 2, ANTENNAS)
        self.incident = 0.3 * gaussian(rng, ELEMENTS, ANTENNAS) * ("surface" in self.has)
        self.reflected = gaussian(rng, len(GROUPS), rows, ELEMENTS)
        self.primary_reflected = gaussian(rng, 2, ELEMENTS)
        factors = 0.2 * gaussian(rng, len(GROUPS), 2, ANTENNAS) * ("error_covariance" in self.has)
        if "channel_error" in self.has:  # each user has one error model
            factors[1:] = 0
        self.errors = factors.conj().mT @ factors
        variances = self.errors.diagonal(axis1=1, axis2=2).real
        self.covariance = [variances[:, 0], variances, self.errors][self.seed % 3]
        if self.covariance.ndim < 3:
            self.errors = self.covariance.reshape(len(GROUPS), 1, -1) * np.eye(ANTENNAS)
        self.relative = ERROR * ("channel_error" in self.has) * ~factors.any(axis=(1, 2))

    def _scenario(self):
        limits, array, H = self.limits, bk.LinearArray(ANTENNAS), self.H
        floor, equal = self.forms.conj().mT @ self.forms
        along = self._along_forms(self.point)
        has_primary = "max_interference" in self.has or self.goal == "min-leakage"
        reflected = self.reflected if self.is_mimo else self.reflected[:, 0]
        options = {
            "max_antenna_power": limits["max_antenna_power"],
            "power_caps": [bk.PowerCap("0-2", limits["power_caps"])],
            "max_interference": limits["max_interference"],
            "eirp_masks": [bk.EirpMask(MASK_DEG, max_eirp=limits["eirp_masks"])],
            "channel_error": self.relative,
            "error_covariance": self.covariance,
            "primary_channel_error": ERROR,
            "serving_antennas": SERVING,
            "modulus": "constant",
            "phase_bits": BITS,
            "iq_bits": IQ_BITS,
            "codebook": self.book,
            "rf_chains": CHAINS,
            "surface": bk.Surface(self.incident, reflected, self.primary_reflected if has_primary else None),
        }
        own = {
            "constraints": bk.QuadraticConstraint(floor, lower=along[0] / ROOM),
            "equality": bk.QuadraticConstraint(equal, lower=along[1], upper=along[1]),
        }
        keywords = {name: value for name, value in options.items() if name in self.has} | {
            "groups": GROUPS,
            "noise_power": 1,
            "extra_streams": self.extra,
            "rate": np.log2(1 + self.targets),
            "max_power": limits["max_power"],
            "array": array,
            "primary_channels": self.primary if has_primary else None,
            "constraints": [value for name, value in own.items() if name in self.has],
        }
        keywords |= {"taper": TAPER} if "taper" in self.has else {}
        keywords |= {"modulus": "free"} if "gain control" in self.has else {}
        if "dead" in self.has:
            keywords["max_antenna_power"] = np.where(
                self.gains[:, 0], keywords.get("max_antenna_power", np.inf), 0
            )
        if "covariances" in self.has:
            return bk.Scenario.from_covariances(H[0].conj().mT @ H[0], **keywords)
        H, streams = (H, {"streams": self.streams}) if self.is_mimo else (H[:, :, 0], {})
        if "subcarriers" in self.has:
            return bk.Scenario.from_subcarriers(H, **streams, **keywords)
        build = bk.Scenario.from_mimo if self.is_mimo else bk.Scenario.from_channels
        return build(H[0], **streams, **keywords)

    def _seen(self, direct, reflected, point):
        return direct + (reflected * point.reflection) @ self.incident if "surface" in self.has else direct

    def sinr(self, point):
        """`2^rate - 1` of each user on its worst subcarrier."""
        H, worst = self._seen(self.H, self.reflected, point), np.full(len(GROUPS), np.inf)
        for tone, user in np.ndindex(H.shape[:2]):
            h, is_own = H[tone, user], np.arange(self.support.shape[1]) // self.streams == GROUPS[user]
            error = self.relative[user] * np.mean(np.abs(h) ** 2)
            noise = 1 + np.vdot(point.weights, self.errors[user] @ point.weights).real
            signal, others = (
                h @ W @ (h @ W).conj().T + error * np.linalg.norm(W) ** 2 * np.eye(len(h))
                for W in (point.weights[:, is_own], point.weights[:, ~is_own])
            )
            if self.is_mimo:
                gains = np.linalg.eigvals(np.linalg.solve(others + noise * np.eye(len(h)), signal)).real
                sinr = np.prod(1 + np.sort(gains)[-self.streams :]) - 1
            else:
                sinr = np.trace(signal).real / (np.trace(others).real + noise)
            worst[user] = min(worst[user], sinr)
        return worst

    def _along_forms(self, point):
        return (np.abs(self.forms @ point.weights) ** 2).sum(axis=(1, 2))

    def _loads(self, point):
        """What each limit applies to."""
        by_antenna = (np.abs(point.weights) ** 2).sum(axis=1)
        primary = self._seen(self.primary, self.primary_reflected, point)
        steering = bk.LinearArray(ANTENNAS).steering(np.linspace(*MASK_DEG, 201))
        error = ERROR * np.mean(np.abs(primary) ** 2, axis=1) * ("primary_channel_error" in self.has)
        return {
            "max_power": by_antenna.sum(),
            "max_antenna_power": by_antenna.max(),
            "power_caps": by_antenna[:3].sum(),
            "max_interference": (np.abs(primary @ point.weights) ** 2).sum(axis=1) + error * by_antenna.sum(),
            "eirp_masks": (np.abs(steering @ point.weights) ** 2).sum(axis=1).max(),
        }

    def faults(self, point):
        """The names of the targets, limits and hardware that a point does not keep."""
        (weights, analog, reflection), has, moduli = point, self.has, np.abs(point.weights)
        along, planted = self._along_forms(point), self._along_forms(self.point)
        amplitudes = (moduli / np.where(self.gains, self.gains, 1)).max(axis=0)
        holds = {
            name: np.all(load <= self.limits[name] * (10**0.001 if name == "eirp_masks" else 1 + TOLERANCE))
            for name, load in self._loads(point).items()
        }
        holds |= {
            "targets": np.all(self.sinr(point) >= self.targets * (1 - TOLERANCE)),
            "constraints": along[0] >= planted[0] / ROOM * (1 - TOLERANCE),
            "equality": np.isclose(along[1], planted[1], rtol=TOLERANCE),
            "serving_antennas": not weights[~self.support].any(),
            "modulus": np.allclose(moduli, amplitudes * self.support * self.gains, rtol=TOLERANCE),
            "dead": not weights[DEAD].any(),
        }
        if "rf_chains" in has:
            product = analog @ np.linalg.lstsq(analog, weights)[0]
            has_gains = "gain control" in has or np.allclose(np.abs(analog), self.gains)
            holds["rf_chains"] = has_gains and np.allclose(product, weights, atol=1e-6)
            holds["phase_bits"] = is_on_grid(analog, BITS)
        else:
            holds["phase_bits"] = (holds["modulus"] or "gain control" in has) and is_on_grid(weights, BITS)
        if "iq_bits" in has:
            digital = np.linalg.lstsq(np.eye(ANTENNAS) * self.gains if analog is None else analog, weights)[0]
            holds["iq_bits"] = are_integers(digital, IQ_BITS)
        if "codebook" in has:
            overlaps = (self.book.conj().T @ weights).real / np.linalg.norm(self.book, axis=0)[:, None]
            holds["codebook"] = np.allclose(overlaps.max(axis=0), np.linalg.norm(weights, axis=0), 1e-9)
        if "surface" in has:
            holds["surface"] = np.allclose(np.abs(reflection), 1)
        return [name for name, it in holds.items() if not it and name in {*has, "targets", "max_power"}]

    def objective(self, point):
        """The goal's value."""
        sinr, loads = self.sinr(point), self._loads(point)
        rates = np.log2(1 + np.array([sinr[group == GROUPS].min() for group in range(2)]))
        return {
            "min-power": loads["max_power"],
            "min-leakage": loads["max_interference"].sum(),
            "max-min": 10 * np.log10((sinr / self.targets).min()),
            "most-users": np.sum(sinr >= self.targets * (1 - TOLERANCE)),
            "sum-rate": rates.sum(),
            "proportional-fair": np.sqrt(rates.prod()),
            "max-min-rate": rates.min(),
        }[self.goal]

    def loss(self, value):
        """By how much a value of the goal is worse than that of the planted design."""
        return (value - self.objective(self.point)) * (1 if self.goal in ("min-power", "min-leakage") else -1)

    def check(self, design):
        """Assert that a design is feasible, states its true objective, and has a bound that holds."""
        assert design.found, design.reason
        assert self.faults(Point.of(design)) == []
        assert np.isclose(design.objective, self.objective(Point.of(design)), rtol=TOLERANCE, atol=1e-7)
        assert design.bound is not None and np.isfinite(design.bound)
        assert self.loss(design.bound) <= TOLERANCE
