"""Outage under channel error, by Monte Carlo, and the margins that keep it within `max_outage`.

The true channel is the estimate plus white Gaussian error `e`. A user sees it only as `e @ W`, which is
drawn directly, one value per beam. Each row of a covariance's factor has an error of its own.
In a band the error is the same on all subcarriers, so that a codeword does not average it out.
A primary user's error is drawn in the same way, and its cap is lowered as a target is raised.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import exchange
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, gaussian
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.band import side_by_side
from beamkit.radio.metrics import LinkMetrics, evaluate
from beamkit.radio.power_budget import with_margin
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, link_noise, weights_shape, with_targets
from beamkit.radio.stages import as_seen
from beamkit.solvers.clock import Clock

_FEWEST_DRAWS = 10_000
_MISSES_TO_COUNT = 400  # draws enough to expect this many at `max_outage`: 5% is then one deviation
_LEAST_OUTAGE = 1e-4
_DEVIATIONS = 4  # by which the margins aim below `max_outage`, so that fresh draws agree
_MOST_ROUNDS = 12
_LEAST_GAIN_DB, _MOST_STALLS = 0.02, 2  # of the search for the largest margin
_SPARE_DB = 3.0  # keeps its targets within reach, so that no time goes into proving that they are not
_ENTRIES_AT_ONCE = 1_000_000
_CHECK_SEED = 2**63  # no search's draws have it
_GRACE_SECONDS, _LEAST_SECONDS = 0.5, 0.05  # for draws: after the deadline, and however late they begin
UNCONFIRMED = f"The time limit left too few draws to confirm max_outage.{wording.WOULD_HELP}a longer one."


class Outcome(NamedTuple):
    """A candidate; the outages, from draws that played no part in it; and any reason against it."""

    candidate: Candidate
    outage: Real | None = None
    reason: str | None = None
    primary_outage: Real | None = None


def search(
    goal: Goal, scenario: Scenario, request: Request, start: Candidate | None, *, measures: bool = True
) -> Outcome:
    """The search of `exchange`; under channel error, it tightens what has too high an outage.

    That is one way among many to lower the outage, so only the first round's bound and proof hold for the
    request as it was made.

    Without `measures`, the outage is only sampled if it is limited.
    """
    allowed = scenario.max_outage
    if not (_has_uncertain_caps(scenario) and (measures or allowed)):
        return _raising_targets(goal, scenario, request, start, measures)
    sampler, caps = _CapSampler(scenario, request), scenario.max_interference
    first = _raising_targets(goal, scenario, request.with_half_the_time() if allowed else request, start)
    if verify(scenario, goal, proof := first.candidate).metrics is None:
        return first
    best = first._replace(primary_outage=sampler.outage(proof))
    for _ in range(_MOST_ROUNDS):
        if sampler.confirms(best.primary_outage) or request.stopped or (best.reason and goal.needs_targets):
            break
        if (backoff_db := sampler.backoff_db(best.candidate)) is None:
            break
        caps = np.minimum(caps, scenario.max_interference * 10 ** (-backoff_db / 10))
        lowered = scenario.replace(max_interference=caps)
        start = best.candidate if best.candidate.weights.any(axis=-2).all() else None
        tried = _raising_targets(goal, lowered, request.with_half_the_time(), start)
        if verify(lowered, goal, tried.candidate).metrics is None:
            break
        found = replace(tried.candidate, bound=proof.bound, infeasible=proof.infeasible, duals=proof.duals)
        best = tried._replace(candidate=found, primary_outage=sampler.outage(found))
    if best.reason or sampler.confirms(best.primary_outage):
        return best
    return best._replace(reason=_reason(scenario, best.primary_outage, late=request.stopped, of_caps=True))


def has_outage(scenario: Scenario) -> bool:
    """Whether there is anything for `check` to draw."""
    return scenario.channel_error is not None or _has_uncertain_caps(scenario)


def _has_uncertain_caps(scenario: Scenario) -> bool:
    return scenario.primary_channel_error is not None and bool(np.isfinite(scenario.max_interference).any())


def _raising_targets(
    goal: Goal, scenario: Scenario, request: Request, start: Candidate | None, measures: bool = True
) -> Outcome:
    if scenario.channel_error is None or not (measures or scenario.max_outage):
        return Outcome(exchange.search(goal, scenario, request, start))
    allowed, sampler = scenario.max_outage, _Sampler(scenario, request)
    first = exchange.search(goal, scenario, request.with_half_the_time() if allowed else request, start)
    verdict = verify(scenario, goal, first)
    if verdict.metrics is None or not scenario.targets.any():
        return Outcome(first)
    if allowed and not goal.needs_targets:
        best = _largest_margin(goal, scenario, request, sampler, first)
        best, outage = _with_outage_margin(scenario, sampler, best)
        is_missed = verify(scenario, goal, best).found and not sampler.confirms(outage)
        return Outcome(best, outage, _reason(scenario, outage, late=request.stopped) if is_missed else None)
    candidate, outage = first, sampler.outage(first)
    if not (allowed and verdict.found):
        return Outcome(first, outage)

    margins_db, reachable = np.zeros(scenario.num_users), True
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        served = np.ones(scenario.num_users, bool) if candidate.served is None else candidate.served
        if sampler.confirms(outage, served):
            return Outcome(candidate, outage)
        if request.stopped or not (rounds_left and reachable):
            break
        if (backoff_db := sampler.backoff_db(candidate)) is None:
            break
        margins_db[served] = np.maximum(margins_db, backoff_db)[served]
        start = candidate if candidate.weights.any(axis=-2).all() else None
        harder = with_margin(scenario, margins_db)
        raised = exchange.search(goal, harder, request.with_half_the_time(), start)
        reachable = verify(harder, goal, raised).found
        raised = replace(raised, bound=first.bound, infeasible=False, proof=first.proof)
        if reachable and verify(scenario, goal, raised).found:
            candidate, outage = raised, sampler.outage(raised)
    counted = None if outage is None else outage * served
    return Outcome(candidate, outage, _reason(scenario, counted, late=request.stopped))


def repeats(scenario: Scenario) -> bool:
    """Whether `search` may take more than one round of `dispatch.search`."""
    return bool(scenario.max_outage) or exchange.is_needed(scenario)


def check(goal: Goal, candidate: Candidate, request: Request) -> Outcome:
    """What `search` returns, for given weights."""
    outcome, scenario = _check_targets(goal, candidate, request), candidate.scenario
    if not _has_uncertain_caps(scenario):
        return outcome
    sampler = _CapSampler(scenario, request)
    outcome = outcome._replace(primary_outage=(outage := sampler.outage(candidate)))
    if outcome.reason or sampler.confirms(outage):
        return outcome
    return outcome._replace(reason=_too_high(scenario.primary_users, outage))


def _check_targets(goal: Goal, candidate: Candidate, request: Request) -> Outcome:
    if (scenario := candidate.scenario).channel_error is None or not scenario.targets.any():
        return Outcome(candidate)
    sampler = _Sampler(scenario, request)
    if scenario.max_outage is not None and not goal.needs_targets:
        candidate, outage = _with_outage_margin(scenario, sampler, candidate)
    else:
        outage = sampler.outage(candidate)
    if sampler.confirms(outage, candidate.served):
        return Outcome(candidate, outage)
    counted = outage if outage is None or candidate.served is None else outage * candidate.served
    return Outcome(candidate, outage, _too_high(scenario.users, counted))


def _too_high(receivers: Receivers, outage: Real | None) -> str:
    if outage is None:
        return UNCONFIRMED
    user = wording.who(receivers, [int(outage.argmax())])
    return f"These weights give {user} an outage of {100 * outage.max():.3g}%, above max_outage."


def rates_that_hold(found: Candidate, request: Request) -> Real | None:
    """`(groups,)`: rates that no user misses more often than `max_outage`; `None` if time is up."""
    scenario = with_targets(found.scenario, np.ones(found.scenario.num_users))
    if scenario.channel_error is None:
        return found.metrics.rates
    if (backoff_db := _Sampler(scenario, request).backoff_db(found)) is None:
        return None
    lost = np.zeros(scenario.num_groups)
    sinr = np.expm1(np.log(2) * found.metrics.rates[scenario.membership])
    held = np.fmax(10 ** (found.metrics.sinr_db / 10) / 10 ** (np.fmax(backoff_db, 0) / 10), 0)
    np.maximum.at(
        lost, scenario.membership, np.log2((1 + sinr) / (1 + np.fmax(held, found.scenario.targets)))
    )
    return (found.metrics.rates - lost).clip(0)


def _largest_margin(
    goal: Goal, scenario: Scenario, request: Request, sampler: "_Sampler", first: Candidate
) -> Candidate:
    """Move margin to the users whose SINR varies most, for as long as the least margin under outage grows."""
    best, backoff_db = first, sampler.backoff_db(first)
    if backoff_db is None:
        return first
    best_db, stalls = _margin_db(scenario, first, backoff_db), 0
    for _ in range(_MOST_ROUNDS):
        if request.stopped or stalls == _MOST_STALLS or np.ptp(backoff_db) < _LEAST_GAIN_DB:
            break
        shifted = with_margin(scenario, backoff_db + best_db - _SPARE_DB)
        found = exchange.search(goal, shifted, request.with_half_the_time(), best)
        found = found.with_proof_of(first)
        if verify(scenario, goal, found).metrics is None or (latest_db := sampler.backoff_db(found)) is None:
            break
        gain_db = _margin_db(scenario, found, latest_db) - best_db
        if gain_db > 0:
            best, best_db = found, best_db + gain_db
        stalls += gain_db < _LEAST_GAIN_DB
        backoff_db = latest_db if gain_db > 0 else (backoff_db + latest_db) / 2
    return best


def _with_outage_margin(
    scenario: Scenario, sampler: "_Sampler", candidate: Candidate
) -> tuple[Candidate, Real | None]:
    """The candidate with the margin that holds with `max_outage`, and each user's outage at its target."""
    if (backoff_db := sampler.backoff_db(candidate, is_check=True)) is None:
        return candidate, None
    margin_db = _margin_db(scenario, candidate, backoff_db)
    outage = sampler.outage(candidate)
    if sampler.confirms(outage):  # then 0 dB holds too
        margin_db = max(margin_db, min(_metrics(scenario, candidate).margin_db, 0))
    return replace(candidate, outage_margin_db=margin_db), outage


def _metrics(scenario: Scenario, found: Candidate) -> LinkMetrics:
    return evaluate(scenario, found.weights, reflection=found.reflection)


def _margin_db(scenario: Scenario, found: Candidate, backoff_db: Real) -> float:
    """The least margin after each user's back-off. It never exceeds that of the mean, which is bounded."""
    return _metrics(with_margin(scenario, backoff_db.clip(0)), found).margin_db


def _reason(scenario: Scenario, outage: Real | None, *, late: bool, of_caps: bool = False) -> str:
    if outage is None:
        return UNCONFIRMED
    worst, when = int(outage.argmax()), " before the time limit" if late else ""
    receivers, kept = (
        (scenario.primary_users, "keeps the caps") if of_caps else (scenario.users, "meets the targets")
    )
    user, allowed = wording.who(receivers, [worst]), scenario.max_outage or 1
    remedy = "a longer time limit" if late else "lower targets, looser limits or better estimates"
    return (
        f"No design was found{when} that keeps the outage within {100 * allowed:.3g}%, and none was ruled "
        f"out. The closest {kept} on average, with an outage of {100 * outage[worst]:.3g}% "
        f"for {user}.{wording.WOULD_HELP}{remedy}; or a larger max_outage."
    )


class _Sampler:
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
        return _metrics(scenario, found).sinr_db - 10 * np.log10(quantiles.clip(1e-300, 1e300))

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
        if (sinr := drawn_sinr(scenario, weights, rng, count, clock)) is None:
            return None
        targets = scenario.targets[scenario.users.owner]
        if scenario.block:
            sinr, targets = (
                np.expm1(np.log1p(sinr).reshape(scenario.num_users, -1, count).mean(axis=1)),
                scenario.targets,
            )
        return np.divide(sinr, targets[:, None], out=np.full(sinr.shape, np.inf), where=targets[:, None] > 0)


class _CapSampler(_Sampler):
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
        loads = _metrics(self._scenario, found).interference / self._scenario.max_interference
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


def drawn_sinr(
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
