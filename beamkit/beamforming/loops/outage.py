"""Outage under channel error, by Monte Carlo.

The true channel is the estimate plus white Gaussian error `e`. A receiver sees it only as `e @ W`, which is
drawn directly, one value per beam. Each row of a covariance's factor has an error of its own.
In a band the error is the same on all subcarriers, so that a codeword does not average it out.
"""

import math
from collections.abc import Iterator

import numpy as np

from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, gaussian
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.band import side_by_side
from beamkit.radio.layout import weights_shape
from beamkit.radio.metrics import LinkMetrics, evaluate
from beamkit.radio.scenario import Scenario, link_noise
from beamkit.radio.stages import as_seen
from beamkit.solvers.clock import Clock

_FEWEST_DRAWS = 10_000
_MISSES_TO_COUNT = 400  # draws enough to expect this many at `max_outage`: 5% is then one deviation
_LEAST_OUTAGE = 1e-4
_DEVIATIONS = 4  # by which the margins aim below `max_outage`, so that fresh draws agree
_ENTRIES_AT_ONCE = 1_000_000
_CHECK_SEED = 2**63  # no search's draws have it
_GRACE_SECONDS, _LEAST_SECONDS = 0.5, 0.05  # for draws: after the deadline, and however late they begin


def mean_metrics(scenario: Scenario, found: Candidate) -> LinkMetrics:
    """The figures of a candidate's weights in any scenario, from mean powers."""
    return evaluate(scenario, found.weights, reflection=found.reflection)


class Sampler:
    """Draws of the channel error. A figure is `None` if there was no time for all its draws.

    The search gets fresh draws at each call. Checks all take the same others, so they agree on any weights.
    """

    def __init__(self, scenario: Scenario, request: Request) -> None:
        if (scenario.max_outage or 1) < _LEAST_OUTAGE:
            raise InputError(
                f"max_outage is {scenario.max_outage:g}, too rare to check by Monte Carlo; "
                f"give {_LEAST_OUTAGE:g} or more."
            )
        self._scenario, self._request = scenario, request
        self._codewords = scenario.num_users if scenario.block else len(scenario.users.owner)
        self._rng = np.random.default_rng(np.random.default_rng(request.seed).integers(2**63))
        self._draws = max(_FEWEST_DRAWS, math.ceil(_MISSES_TO_COUNT / (scenario.max_outage or 1)))

    def confirms(self, outage: Real | None, served: Mask | None = None) -> bool:
        """Whether nothing limits the outage, or it was measured and is within `max_outage`."""
        if (allowed := self._scenario.max_outage) is None:
            return True
        return outage is not None and (outage if served is None else outage * served).max() <= allowed

    def outage(self, found: Candidate) -> Real | None:
        """`(users,)`: the share of draws in which each misses its target, on its worst subcarrier."""
        misses = np.zeros(self._codewords)
        for ratios in self._batches(found, is_check=True):
            if ratios is None:
                return None
            misses += (ratios < 1 - TOLERANCE).sum(axis=1)
        return self._per_user(misses / self._draws, np.maximum)

    def backoff_db(self, found: Candidate, *, is_check: bool = False) -> Real | None:
        """`(users,)`: how far below its mean SINR each falls, a little more rarely than is allowed."""
        if (worst := self._quantiles(found, is_check=is_check)) is None:
            return None
        scenario = self._scenario
        quantiles = np.where(scenario.targets > 0, worst, 1) * scenario.targets
        return mean_metrics(scenario, found).sinr_db - 10 * np.log10(quantiles.clip(1e-300, 1e300))

    def _quantiles(self, found: Candidate, *, is_check: bool) -> Real | None:
        allowed = self._scenario.max_outage or 1
        misses = allowed * self._draws
        count = max(1, int(misses - _DEVIATIONS * math.sqrt(misses * (1 - allowed))))
        lowest = np.full((self._codewords, count), np.inf)
        for ratios in self._batches(found, is_check=is_check):
            if ratios is None:
                return None
            lowest = np.partition(np.hstack([lowest, ratios]), count - 1, axis=1)[:, :count]
        return self._per_user(lowest[:, -1], np.minimum)

    def _per_user(self, values: Real, worst: np.ufunc) -> Real:
        return values if self._scenario.block else self._scenario.users.per_user(values, worst)

    def _batches(self, found: Candidate, *, is_check: bool) -> Iterator[Real | None]:
        left = min(self._request.clock.left, 0 if self._request.stopped else math.inf)  # Ctrl-C stops too
        clock = Clock.start(max(left + _GRACE_SECONDS, _LEAST_SECONDS))
        rng = np.random.default_rng(_CHECK_SEED) if is_check else self._rng
        seen, users = as_seen(self._scenario, found.reflection), self._scenario.users
        entries = (
            max(len(users.owner), self._codewords)
            + int(np.diff(users.starts).max(initial=1)) * self._scenario.num_columns
        )
        size = min(max(100, _ENTRIES_AT_ONCE // entries), _FEWEST_DRAWS)
        for taken in range(0, self._draws, size):
            yield self._ratios(seen, found.weights, rng, min(size, self._draws - taken), clock)

    def _ratios(
        self, scenario: Scenario, weights: Complex, rng: np.random.Generator, count: int, clock: Clock
    ) -> Real | None:
        """Each codeword's SINR over its target, as `(codewords, count)`, unless late."""
        if (sinr := _drawn_sinr(scenario, weights, rng, count, clock)) is None:
            return None
        targets = scenario.targets[scenario.users.owner]
        if scenario.block:
            sinr, targets = (
                np.expm1(np.log1p(sinr).reshape(scenario.num_users, -1, count).mean(axis=1)),
                scenario.targets,
            )
        return np.divide(sinr, targets[:, None], out=np.full(sinr.shape, np.inf), where=targets[:, None] > 0)


class CapSampler(Sampler):
    """The same for the primary users, whose caps hold on each subcarrier."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        super().__init__(scenario, request)
        primary = scenario.primary_users
        self._blocks = weights_shape(scenario)[0] if scenario.block and not primary.subcarriers else 1
        self._codewords = len(primary.owner) * self._blocks

    def backoff_db(self, found: Candidate, *, is_check: bool = False) -> Real | None:
        """`(primary users,)`: how far above its mean the interference rises; 0 where the cap has room."""
        if (room := self._quantiles(found, is_check=is_check)) is None:
            return None
        loads = mean_metrics(self._scenario, found).interference / self._scenario.max_interference
        return -10 * np.log10(np.multiply(room, loads, out=np.ones(len(room)), where=room < 1 - TOLERANCE))

    def _per_user(self, values: Real, worst: np.ufunc) -> Real:
        return worst.reduce(values.reshape(self._scenario.num_primary_users, -1), axis=1)

    def _ratios(
        self, scenario: Scenario, weights: Complex, rng: np.random.Generator, count: int, clock: Clock
    ) -> Real | None:
        """The cap over the interference, for each link and each block that it meets, unless late."""
        primary, by_block = scenario.primary_users, weights.reshape(-1, *weights.shape[-2:])
        assert scenario.primary_channel_error is not None
        lengths, mixings = np.diff(primary.starts), np.linalg.qr(by_block).R.mT
        relative = scenario.primary_channel_error[primary.owner].repeat(lengths) / scenario.num_antennas
        spreads = np.sqrt(relative * squared(primary.rows).sum(axis=1))[:, None, None]
        draws = gaussian(rng, (int(lengths.max()), mixings.shape[2], count), "complex")
        received = np.empty((self._codewords, count))
        for position, (link, block) in enumerate(np.ndindex(len(lengths), self._blocks)):
            if clock.is_late:
                return None
            rows, at = slice(*primary.starts[link : link + 2]), block
            if scenario.block and primary.subcarriers:
                at = link % primary.subcarriers // scenario.block
            errors = spreads[rows] * (mixings[at] @ draws[: lengths[link]])
            received[position] = squared((primary.rows[rows] @ by_block[at])[..., None] + errors).sum((0, 1))
        caps = scenario.max_interference[primary.owner].repeat(self._blocks)[:, None]
        return np.divide(caps, received, out=np.full(received.shape, np.inf), where=received > 0)


def _drawn_sinr(
    scenario: Scenario, weights: Complex, rng: np.random.Generator, count: int, clock: Clock
) -> Real | None:
    """Each link's SINR, as `(links, count)`, unless late. The links share their draws."""
    users, by_block = scenario.users, weights.reshape(-1, *weights.shape[-2:])
    mixing = np.linalg.qr(side_by_side(weights)).R
    lengths, gains = np.diff(users.starts), users.gains()
    relative = np.repeat(scenario.error_power / np.where(gains > 0, gains, 1), lengths)
    powers = scenario.error_power.repeat(lengths) if users.rx else relative * squared(users.rows).sum(axis=1)
    spreads, columns = np.sqrt(powers), np.arange(weights.shape[-1])
    errors = mixing.T @ gaussian(rng, (int(lengths.max()), len(mixing), count), "complex")
    errors, found = errors.reshape(len(errors), len(by_block), -1, count), np.empty((len(lengths), count))
    noise = np.broadcast_to(link_noise(scenario, by_block), (len(by_block), len(lengths)))
    for link, user in enumerate(users.owner):
        if clock.is_late:
            return None
        rows = slice(*users.starts[link : link + 2])
        block = link % users.subcarriers // scenario.block if scenario.block else 0
        estimates = users.rows[rows] @ by_block[block]
        amplitudes = estimates[..., None] + spreads[rows, None, None] * errors[: lengths[link], block]
        is_own = columns // (scenario.streams or 1) == scenario.membership[user]
        sinr = _best_combining if scenario.streams else _adding_rows
        found[link] = sinr(amplitudes / np.sqrt(noise[block, link]), is_own)
    return found


def _adding_rows(amplitudes: Complex, is_own: Mask) -> Real:
    """The SINR of each draw, for `(rows, columns, draws)` in units of the noise."""
    received = squared(amplitudes).sum(axis=0)
    return received[is_own].sum(axis=0) / (1 + received[~is_own].sum(axis=0))


def _best_combining(amplitudes: Complex, is_own: Mask) -> Real:
    """The same as `2^rate - 1`, for a receiver that knows its true channel."""
    signal, others = (np.moveaxis(amplitudes[:, it], 2, 0) for it in (is_own, ~is_own))
    gains = adjoint(signal) @ np.linalg.solve(others @ adjoint(others) + np.eye(len(amplitudes)), signal)
    return np.expm1(np.linalg.slogdet(gains + np.eye(signal.shape[2])).logabsdet)
