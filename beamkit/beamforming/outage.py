"""Outage under channel error, by Monte Carlo, and the margins that keep it within `max_outage`.

The true channel is the estimate plus white Gaussian error `e`. A user sees it only as `e @ W`, which is
drawn directly, one value per beam. Each row of a covariance's factor has an error of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from beamkit.beamforming import loops, wording
from beamkit.beamforming.context import Context
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.max_min import MaxMin
from beamkit.beamforming.outcome import Outcome
from beamkit.beamforming.verification import verify
from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, gaussian
from beamkit.qcqp.forms import squared
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.metrics import evaluate
from beamkit.radio.power_budget import with_margin
from beamkit.radio.scenario import Scenario

_FEWEST_DRAWS = 10_000
_MISSES_TO_COUNT = 400  # draws enough to expect this many at `max_outage`: 5% is then one deviation
_LEAST_OUTAGE = 1e-4
_DEVIATIONS = 4  # by which the margins aim below `max_outage`, so that fresh draws agree
_MOST_ROUNDS = 12
_LEAST_GAIN_DB, _MOST_STALLS = 0.02, 2  # of the search for the largest margin
_SPARE_DB = 3.0  # keeps its targets within reach, so that no time goes into proving that they are not
_ENTRIES_AT_ONCE = 1_000_000


def optimise(
    goal: Goal, scenario: Scenario, context: Context, start: Complex | None
) -> tuple[Outcome, Real | None, str | None]:
    """Optimise a goal under channel error, raising the targets of users whose outage is too high.

    Raised targets are one way among many to lower the outage, so only the first round's bound and proof
    hold for the request as it was made.

    Returns:
        The outcome; each user's outage, from draws that played no part in the design; and, if `max_outage`
        was not met, the reason.
    """
    allowed, sampler = scenario.max_outage, _Sampler(scenario, context)
    first = outcome = loops.optimise(goal, scenario, context if allowed is None else context.halved(), start)
    verdict = verify(scenario, goal, first)
    if verdict.metrics is None or not scenario.targets.any():
        return first, None, None
    if allowed is not None and isinstance(goal, MaxMin):
        outcome = _largest_margin(goal, scenario, context, sampler, first)
        outcome, outage = _with_outage_margin(scenario, sampler, outcome)
        is_missed = verify(scenario, goal, outcome).found and not (
            outage.max() <= allowed and sampler.finished
        )
        return (
            outcome,
            outage,
            _reason(scenario, allowed, outage, late=context.stopped) if is_missed else None,
        )
    outage = sampler.outage(first.weights)
    if allowed is None or not verdict.found:
        return first, outage, None

    margins_db, reachable = np.zeros(scenario.num_users), True
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        served = np.ones(scenario.num_users, bool) if outcome.served is None else outcome.served
        if outage[served].max() <= allowed and sampler.finished:
            return outcome, outage, None
        if context.stopped or not (rounds_left and reachable):
            break
        margins_db[served] = np.maximum(margins_db, sampler.backoff_db(outcome.weights))[served]
        all_active = np.abs(outcome.weights).any(axis=0).all()
        harder = with_margin(scenario, margins_db)
        raised = loops.optimise(goal, harder, context.halved(), outcome.weights if all_active else None)
        reachable = verify(harder, goal, raised).found
        raised = replace(raised, bound=first.bound, infeasible=False)
        if reachable and verify(scenario, goal, raised).found:
            outcome, outage = raised, sampler.outage(raised.weights)
    return outcome, outage, _reason(scenario, allowed, np.where(served, outage, 0), late=context.stopped)


def check(
    goal: Goal, scenario: Scenario, outcome: Outcome, context: Context
) -> tuple[Outcome, Real | None, str | None]:
    """What `optimise` returns, for given weights."""
    if not scenario.targets.any():
        return outcome, None, None
    sampler = _Sampler(scenario, context)
    if scenario.max_outage is not None and isinstance(goal, MaxMin):
        outcome, outage = _with_outage_margin(scenario, sampler, outcome)
    else:
        outage = sampler.outage(outcome.weights)
    counted = outage if outcome.served is None else outage * outcome.served
    if counted.max() <= (scenario.max_outage or 1):
        return outcome, outage, None
    user = wording.who(scenario.users, [int(counted.argmax())])
    return (
        outcome,
        outage,
        f"These weights give {user} an outage of {100 * counted.max():.3g}%, above max_outage.",
    )


def _largest_margin(
    goal: Goal, scenario: Scenario, context: Context, sampler: "_Sampler", first: Outcome
) -> Outcome:
    """Move margin to the users whose SINR varies most, for as long as the least margin under outage grows."""
    best, backoff_db = first, sampler.backoff_db(first.weights)
    best_db, stalls = _margin_db(scenario, first.weights, backoff_db), 0
    for _ in range(_MOST_ROUNDS):
        if context.stopped or stalls == _MOST_STALLS or np.ptp(backoff_db) < _LEAST_GAIN_DB:
            break
        shifted = with_margin(scenario, backoff_db + best_db - _SPARE_DB)
        found = loops.optimise(goal, shifted, context.halved(), best.weights)
        found = replace(found, bound=first.bound, infeasible=first.infeasible, attempt=first.attempt)
        if verify(scenario, goal, found).metrics is None:
            break
        latest_db = sampler.backoff_db(found.weights)
        gain_db = _margin_db(scenario, found.weights, latest_db) - best_db
        if gain_db > 0:
            best, best_db = found, best_db + gain_db
        stalls += gain_db < _LEAST_GAIN_DB
        backoff_db = latest_db if gain_db > 0 else (backoff_db + latest_db) / 2
    return best


def _with_outage_margin(scenario: Scenario, sampler: "_Sampler", outcome: Outcome) -> tuple[Outcome, Real]:
    """The outcome with the margin that holds with `max_outage`, and each user's outage at its target."""
    weights = outcome.weights
    margin_db, outage = _margin_db(scenario, weights, sampler.backoff_db(weights)), sampler.outage(weights)
    if outage.max() <= (scenario.max_outage or 1) and sampler.finished:  # then 0 dB holds too
        margin_db = max(margin_db, min(evaluate(scenario, weights).margin_db, 0))
    return replace(outcome, outage_margin_db=margin_db), outage


def _margin_db(scenario: Scenario, weights: Complex, backoff_db: Real) -> float:
    """The least margin after each user's back-off. It never exceeds that of the mean, which is bounded."""
    return evaluate(with_margin(scenario, backoff_db.clip(0)), weights).margin_db


def _reason(scenario: Scenario, allowed: float, outage: Real, *, late: bool) -> str:
    worst, when = int(outage.argmax()), " before the time limit" if late else ""
    user = wording.who(scenario.users, [worst])
    remedy = "a longer time limit" if late else "lower targets, looser limits or better estimates"
    return (
        f"No design was found{when} that keeps the outage within {100 * allowed:.3g}%, and none was ruled "
        f"out. The closest meets the targets on average, with an outage of {100 * outage[worst]:.3g}% "
        f"for {user}.{wording.WOULD_HELP}{remedy}; or a larger max_outage."
    )


class _Sampler:
    """Draws of the channel error, fresh at each call.

    Attributes:
        finished: Whether the last call took all its draws. When time is up it takes only the fewest.
    """

    def __init__(self, scenario: Scenario, context: Context) -> None:
        if (scenario.max_outage or 1) < _LEAST_OUTAGE:
            raise InputError(
                f"max_outage is {scenario.max_outage:g}, too rare to check by Monte Carlo; "
                f"give {_LEAST_OUTAGE:g} or more."
            )
        self._scenario, self._context = scenario, context
        self._rng = np.random.default_rng(np.random.default_rng(context.seed).integers(2**63))
        self._draws = max(_FEWEST_DRAWS, math.ceil(_MISSES_TO_COUNT / (scenario.max_outage or 1)))
        self.finished = False

    def outage(self, weights: Complex) -> Real:
        """`(users,)`: the share of draws in which each misses its target, on its worst subcarrier."""
        users = self._scenario.users
        misses, draws = np.zeros(len(users.owner)), 0
        for ratios in self._batches(weights):
            misses += (ratios < 1 - TOLERANCE).sum(axis=1)
            draws += ratios.shape[1]
        return users.per_user(misses / draws, np.maximum)

    def backoff_db(self, weights: Complex) -> Real:
        """`(users,)`: how far below its mean SINR each falls, a little more rarely than is allowed."""
        scenario, count, taken = self._scenario, self._misses_to_allow(self._draws), 0
        lowest = np.full((len(scenario.users.owner), count), np.inf)
        for ratios in self._batches(weights):
            lowest = np.partition(np.hstack([lowest, ratios]), count - 1, axis=1)[:, :count]
            taken += ratios.shape[1]
        ratios = scenario.users.per_user(np.sort(lowest)[:, self._misses_to_allow(taken) - 1], np.minimum)
        quantiles = np.where(scenario.targets > 0, ratios, 1) * scenario.targets
        return evaluate(scenario, weights).sinr_db - 10 * np.log10(quantiles.clip(1e-300, 1e300))

    def _misses_to_allow(self, draws: int) -> int:
        allowed = self._scenario.max_outage or 1
        return max(1, int(allowed * draws - _DEVIATIONS * math.sqrt(allowed * draws * (1 - allowed))))

    def _batches(self, weights: Complex) -> Iterator[Real]:
        users, taken = self._scenario.users, 0
        entries = len(users.owner) + int(np.diff(users.starts).max()) * self._scenario.num_groups
        while taken < self._draws and not (taken >= _FEWEST_DRAWS and self._context.stopped):
            count = min(self._draws - taken, max(100, _ENTRIES_AT_ONCE // entries))
            yield _ratios(self._scenario, weights, self._rng, count)
            taken += count
        self.finished = taken == self._draws


def _ratios(scenario: Scenario, weights: Complex, rng: np.random.Generator, count: int) -> Real:
    """Each link's SINR over its target, as `(links, count)`. The links share their draws."""
    users = scenario.users
    estimates, mixing = users.rows @ weights, np.linalg.qr(weights).R
    lengths, gains = np.diff(users.starts), users.gains()
    relative = np.repeat(scenario.error_power / np.where(gains > 0, gains, 1), lengths)
    spreads = np.sqrt(relative * squared(users.rows).sum(axis=1))
    errors = mixing.T @ gaussian(rng, (int(lengths.max()), len(mixing), count), "complex")
    ratios = np.full((len(lengths), count), np.inf)
    for link in np.flatnonzero(scenario.targets[users.owner]):
        user = users.owner[link]
        rows, own = slice(*users.starts[link : link + 2]), scenario.membership[user]
        amplitudes = estimates[rows, :, None] + spreads[rows, None, None] * errors[: lengths[link]]
        received = squared(amplitudes).sum(axis=0)
        signal, received[own] = received[own].copy(), 0
        ratios[link] = signal / (scenario.targets[user] * (received.sum(axis=0) + scenario.noise_power[user]))
    return ratios
