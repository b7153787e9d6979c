"""Bands, against water-filling, SciPy and planted designs."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from tests.support import gaussian

GROUPS = np.array([0, 1, 0])
SERVING = np.array([[1, 1, 1, 0], [0, 1, 1, 1]], bool).T
FEATURES = ("max_antenna_power", "max_interference", "modulus", "phase_bits", "rf_chains", "surface")
FEATURES += ("serving_antennas", "streams", "zero subcarrier")


def fading(rng, subcarriers, *shape, taps=3):
    return np.fft.fft(gaussian(rng, taps, *shape), subcarriers, axis=0) / taps**0.5


def on_subcarriers(weights, block, subcarriers):
    return weights.repeat(block, axis=0)[:subcarriers]


def rates(H, groups, weights, block=1):
    """Each user's mean rate. `H` may have an axis of receive antennas."""
    H = H if H.ndim == 4 else H[:, :, None]
    images = H @ on_subcarriers(weights, block, len(H))[:, None]
    is_other = np.arange(weights.shape[2]) * (groups.max() + 1) // weights.shape[2] != groups[:, None, None]
    total, rest = (
        np.linalg.slogdet(it @ it.conj().mT + np.eye(H.shape[2]))[1] for it in (images, images * is_other)
    )
    return (total - rest).mean(axis=0) / np.log(2)


@pytest.mark.parametrize("power", [0.01, 1, 1e4])
def test_one_user_gets_the_water_filling_capacity(rng, power):
    H = fading(rng, 12, 1, 2) * (np.arange(12) != 5)[:, None, None]
    floors = 1 / (np.abs(H) ** 2).sum(axis=(1, 2)).clip(1e-30)
    level = brentq(lambda it: (it - floors).clip(0).mean() - power, 0, 1e6)
    capacity = np.log2((level / floors).clip(1)).mean()
    scenario = bk.Scenario.from_band(H, noise_power=1, max_power=power)
    most = bk.design(scenario, goal="sum-rate")
    least = bk.design(scenario.replace(max_power=None, rate=capacity))
    assert most.status == least.status == "optimal"
    assert_allclose([most.objective, most.bound], capacity, rtol=1e-4)
    assert_allclose([least.power, least.bound, bk.lower_bound(least.scenario)], power, rtol=1e-4)
    assert bk.design(scenario.replace(rate=1.01 * capacity)).status == "infeasible"


def test_a_short_last_block_counts_by_its_length():
    H = np.sqrt([4.0, 4, 4, 1])[:, None, None]
    design = bk.design(bk.Scenario.from_band(H, 3, noise_power=1, max_power=2), goal="sum-rate")
    level = 2 + 0.75 / 4 + 0.25 / 1
    assert_allclose(np.abs(design.weights.ravel()) ** 2, [level - 0.25, level - 1], rtol=1e-3)
    assert design.status == "optimal" and design.power == pytest.approx(2)


def test_users_on_one_antenna_take_turns():
    """No single beamformer gives both 1 bit/s/Hz. On two subcarriers each needs an SNR of 3 on one."""
    H = np.array([[[1], [0.9]], [[0.9], [1]]])
    design = bk.design(bk.Scenario.from_band(H, groups=2, rate=1, noise_power=1))
    assert design.power == pytest.approx(3, rel=1e-3)


def test_max_min_is_no_worse_than_scipy(rng):
    H, groups = fading(rng, 3, 4, 3), np.arange(4) % 2

    def room(x):
        weights = x[1:].copy().view(complex).reshape(3, 3, 2)
        return np.r_[rates(H, groups, weights) - x[0], 1 - (np.abs(weights) ** 2).sum(axis=2).mean(axis=0)]

    first = np.r_[0, 0.3 * rng.standard_normal(36)]
    peer = minimize(lambda x: -x[0], first, method="SLSQP", constraints={"type": "ineq", "fun": room})
    scenario = bk.Scenario.from_band(H, groups=groups, noise_power=1, max_antenna_power=1)
    design = bk.design(scenario, goal="max-min-rate")
    assert peer.success and design.bound > design.objective > -peer.fun - 1e-4


def test_a_sparser_band_gives_as_good_a_start(rng):
    """Shuffled subcarriers are the same problem, but their neighbours tell nothing."""
    H, groups = fading(rng, 150, 4, 4, taps=2), np.arange(4) % 2
    smooth, shuffled = (
        bk.design(bk.Scenario.from_band(it, groups=groups, noise_power=1, max_power=4), goal="max-min-rate")
        for it in (H, rng.permutation(H))
    )
    assert smooth.objective > 0.99 * shuffled.objective
    assert smooth.history[0].objective > shuffled.history[0].objective


@pytest.mark.parametrize("method", ["auto", "mrt", "zf", "rzf"])
@pytest.mark.parametrize("bits", [None, 3])
def test_each_beam_keeps_its_phase_from_block_to_block(rng, method, bits):
    H = fading(rng, 7, 2, 6) * np.exp(2j * np.pi * rng.random((7, 1, 1)))
    scenario = bk.Scenario.from_band(H, 2, groups=2, noise_power=1, rate=0.5, phase_bits=bits)
    weights = bk.design(scenario, method=method, effort="fast").weights
    assert weights.shape == (4, 6, 2) and rates(H, np.arange(2), weights, 2).min() > 0.5 - 1e-6
    turns = np.angle(np.vecdot(weights[:-1].mT, weights[1:].mT))
    assert np.abs(turns).max() < (np.pi / 8 if bits else 0) + 1e-9


def test_outage_takes_one_error_for_the_band():
    """On a flat channel the band is then no safer than one subcarrier."""
    flat = bk.Scenario.from_channels([[1, 1j]], noise_power=1, channel_error=0.1, max_outage=0.05)
    band = bk.Scenario.from_band([[[1, 1j]]] * 4, noise_power=1, channel_error=0.1, max_outage=0.05)
    assert bk.design(band).power == pytest.approx(bk.design(flat).power, rel=0.05)


def test_most_users_admits_one_set_for_the_band(rng):
    H = fading(rng, 4, 3, 3) * np.array([1, 0.01, 1])[:, None]
    design = bk.design(bk.Scenario.from_band(H, groups=3, noise_power=1, max_power=10), goal="most-users")
    assert design.status == "optimal" and design.served.tolist() == [True, False, True]
    assert not design.weights[..., 1].any() and rates(H, np.arange(3), design.weights)[::2].min() > 1 - 1e-6


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"H": np.ones((2, 3))}, r"must be \(subcarriers, users, antennas\)"),
        ({"block": 0}, "block must be a whole number"),
        ({"primary_channels": np.ones((3, 1, 2))}, "3 subcarriers, but the band has 4"),
        ({"surface": bk.Surface(np.ones((3, 5, 2)), np.ones((1, 5)))}, "may count its 4 subcarriers"),
    ],
)
def test_shapes_that_disagree_are_refused(keywords, words):
    with pytest.raises(bk.InputError, match=words):
        bk.Scenario.from_band(**{"H": np.ones((4, 1, 2)), "noise_power": 1} | keywords)


@pytest.mark.parametrize("method", ["fpp-sca", "srocr", "wmmse", "branch-and-bound"])
def test_a_method_that_cannot_take_a_band_says_so(method):
    with pytest.raises(bk.InputError, match=f"{method} cannot take a band.*auto"):
        bk.design(bk.Scenario.from_band(np.ones((2, 1, 2)), noise_power=1), method=method)


class PlantedBand:
    """Weights for some features, and the band of 5 subcarriers whose targets and limits they just keep."""

    def __init__(self, has, block, seed):
        rng, streams, self.has, self.block = np.random.default_rng(seed), 1 + ("streams" in has), has, block
        shape, serving = (-(-5 // block), 4, 2 * streams), SERVING.repeat(streams, axis=1)
        weights = gaussian(rng, *shape)
        if "rf_chains" in has:
            analog = 1j ** rng.integers(4, size=(4, 2))
            weights = (
                analog @ (np.tile(np.eye(2), streams) if "modulus" in has else weights[:, :2]) + 0 * weights
            )
        elif has & {"modulus", "phase_bits"}:
            weights = 1j ** rng.integers(4, size=shape) * rng.uniform(0.5, 1, (shape[0], 1, shape[2]))
        weights = weights * (serving | ("serving_antennas" not in has))
        beams = np.linalg.pinv(on_subcarriers(weights, block, 5), 0.1).reshape(5, 2, streams, 4)[:, GROUPS]
        self.H = 3 * beams + 0.3 * gaussian(rng, 5, 3, streams, 4)
        self.H[2] *= "zero subcarrier" not in has
        self.primary, self.incident = (
            gaussian(rng, 5, 1, 4),
            0.2 * gaussian(rng, 5, 3, 4) * ("surface" in has),
        )
        self.reflected = gaussian(rng, 5, 3, streams, 3)
        self.planted = self.figures(weights, np.exp(2j * np.pi * rng.random(3)))
        single = slice(None) if streams > 1 else 0
        options = {name: 1.2 * self.planted[name] for name in ("max_antenna_power", "max_interference")}
        options |= {"modulus": "constant", "phase_bits": 2, "rf_chains": 2, "serving_antennas": SERVING}
        options |= {"streams": 2, "surface": bk.Surface(self.incident, self.reflected[:, :, single])}
        self.scenario = bk.Scenario.from_band(
            self.H[:, :, single],
            block,
            groups=GROUPS,
            noise_power=1,
            rate=0.8 * self.planted["rates"],
            max_power=1.2 * self.planted["min-power"],
            primary_channels=self.primary,
            **{name: value for name, value in options.items() if name in has},
        )

    def figures(self, weights, reflection):
        H = self.H + (self.reflected * (1 if reflection is None else reflection)) @ self.incident[:, None]
        sent, own = on_subcarriers(weights, self.block, 5), rates(H, GROUPS, weights, self.block)
        leaked, by_antenna = (
            (np.abs(self.primary @ sent) ** 2).sum(axis=(1, 2)),
            (np.abs(sent) ** 2).sum(2).mean(0),
        )
        by_group, targets = (
            np.array([own[::2].min(), own[1]]),
            0.8 * getattr(self, "planted", {"rates": own})["rates"],
        )
        return {
            "rates": own,
            "max_antenna_power": by_antenna.max(),
            "max_interference": leaked.max(),
            "min-power": by_antenna.sum(),
            "min-leakage": leaked.mean(),
            "max-min": 10 * np.log10(((2**own - 1) / (2**targets - 1)).min()),
            "most-users": (own > targets - 1e-5).sum(),
            "sum-rate": by_group.sum(),
            "proportional-fair": by_group.prod() ** 0.5,
            "max-min-rate": by_group.min(),
        }


features = st.sets(st.sampled_from(FEATURES), max_size=3).filter(
    lambda it: not it >= {"rf_chains", "serving_antennas"}
)


@pytest.mark.slow
@settings(max_examples=40)
@given(features, st.sampled_from(list(GOALS)), st.sampled_from([1, 2, 5]), st.integers(0, 999))
@example({"surface", "rf_chains", "phase_bits"}, "sum-rate", 2, 0)
@example({"streams", "phase_bits", "max_interference"}, "min-leakage", 2, 0)
def test_a_planted_design_is_found_and_never_beats_the_bound(has, goal, block, seed):
    band = PlantedBand(has, block, seed)
    design = bk.design(band.scenario, goal=goal, effort="fast")
    assert design.found, design.reason
    true, sign = (
        band.figures(design.weights, design.reflection),
        1 if goal in ("min-power", "min-leakage") else -1,
    )
    assert design.objective == pytest.approx(true[goal], rel=1e-6, abs=1e-9)
    assert sign * design.bound <= sign * band.planted[goal] + 1e-9
    assert (true["rates"] > 0.8 * band.planted["rates"] - 1e-5)[design.served].all()
    for limit in {"min-power", *has & {"max_antenna_power", "max_interference"}}:
        assert true[limit] <= 1.2 * band.planted[limit] * (1 + 1e-5)
    if "phase_bits" in has:
        on_grid = design.weights if design.analog is None else design.analog
        assert_allclose(on_grid**4, np.abs(on_grid) ** 4, atol=1e-6 * np.abs(on_grid).max() ** 4)
    if "rf_chains" in has:
        assert_allclose(design.analog @ design.digital, design.weights, atol=1e-8)
    if "serving_antennas" in has:
        assert not design.weights[:, ~SERVING.repeat(design.weights.shape[2] // 2, axis=1)].any()
