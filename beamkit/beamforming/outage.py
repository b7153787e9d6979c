"""Outage under channel error, by Monte Carlo, and the margins that keep it within `max_outage`.

The true channel is the estimate plus white Gaussian error `e`. A user sees it only as `e @ W`, which is
drawn directly, one value a beam. Each row of a covariance's factor has an error of its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.budget import with_margin
from beamkit.beamforming.marking import Outcome, mark
from beamkit.beamforming.search import Search
from beamkit.errors import InputError
from beamkit.qcqp.forms import Complex, Real, squared
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.metrics import evaluate
from beamkit.radio.scenario import Scenario
from beamkit.solvers.relaxation import gaussian

Goal = Callable[[Scenario, Search, Complex | None], Outcome]

_FEWEST_DRAWS = 10_000
_MISSES_TO_COUNT = 400  # draws enough to expect this many at `max_outage`: 5% is then one deviation
_LEAST_OUTAGE = 1e-4
_DEVIATIONS = 4  # by which the margins aim below `max_outage`, so that fresh draws agree
_MOST_ROUNDS = 12
_ENTRIES_AT_ONCE = 1_000_000


def estimate(scenario: Scenario, weights: Complex, rng: np.random.Generator) -> Real:
    """`(users,)`: the share of draws in which each misses its target, on its worst subcarrier."""
    misses = sum((ratios < 1 - TOLERANCE).sum(axis=1) for ratios in _ratios(scenario, weights, rng))
    return scenario.users.per_user(np.asarray(misses) / _draws(scenario), np.maximum)


def pursue(
    pursue_goal: Goal, goal: str, scenario: Scenario, search: Search, start: Complex | None
) -> tuple[Outcome, Real | None, str | None]:
    """Pursue a goal under channel error, raising the targets of users whose outage is too high.

    Raised targets are one way among many to lower the outage, so only the first round's bound and proof
    hold for the request as it was made.

    Returns:
        The outcome; each user's outage, from draws that played no part in the design; and, if `max_outage`
        was not met, the reason.
    """
    allowed = scenario.max_outage
    if allowed is not None and allowed < _LEAST_OUTAGE:
        raise InputError(
            f"max_outage is {allowed:g}, too rare to check by Monte Carlo; give {_LEAST_OUTAGE:g} or more."
        )
    rng = np.random.default_rng(np.random.default_rng(search.seed).integers(2**63))
    first = outcome = pursue_goal(scenario, search, start)
    marks = mark(scenario, goal, first)
    if marks.metrics is None:
        return first, None, None
    outage = estimate(scenario, first.weights, rng)
    if allowed is None or not marks.found:
        return first, outage, None

    margins_db = np.zeros(scenario.num_users)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        served = np.ones(scenario.num_users, bool) if outcome.served is None else outcome.served
        if outage[served].max() <= allowed:
            return outcome, outage, None
        if search.stopped or not rounds_left:
            break
        margins_db = np.maximum(
            margins_db, np.where(served, _backoff_db(scenario, outcome.weights, allowed, rng), 0)
        )
        lit = np.abs(outcome.weights).any(axis=0).all()
        raised = pursue_goal(with_margin(scenario, margins_db), search, outcome.weights if lit else None)
        if not mark(scenario, goal, raised).found:
            break
        outcome = replace(raised, bound=first.bound)
        outage = estimate(scenario, outcome.weights, rng)
    return outcome, outage, _reason(scenario, allowed, np.where(served, outage, 0), search.stopped)


def _reason(scenario: Scenario, allowed: float, outage: Real, late: bool) -> str:
    worst, when = int(outage.argmax()), " before the time limit" if late else ""
    return (
        f"No design was found{when} that keeps the outage within {100 * allowed:.3g}%, and none was ruled "
        f"out. The closest meets the targets on average, but leaves an outage of {100 * outage[worst]:.3g}% "
        f"to {wording.listed(scenario.users, [worst])}.{wording.WOULD_HELP}"
        "lower targets, looser limits, better estimates or a larger max_outage."
    )


def _backoff_db(scenario: Scenario, weights: Complex, allowed: float, rng: np.random.Generator) -> Real:
    """`(users,)`: how far below its mean SINR each falls, a little more rarely than is allowed."""
    expected = allowed * _draws(scenario)
    count = max(1, int(expected - _DEVIATIONS * math.sqrt(expected * (1 - allowed))))
    lowest = np.full((len(scenario.users.owner), count), np.inf)
    for ratios in _ratios(scenario, weights, rng):
        lowest = np.partition(np.hstack([lowest, ratios]), count - 1, axis=1)[:, :count]
    quantiles = scenario.users.per_user(lowest.max(axis=1), np.minimum) * scenario.targets
    return evaluate(scenario, weights).sinr_db - 10 * np.log10(np.maximum(quantiles, 1e-300))


def _draws(scenario: Scenario) -> int:
    return max(_FEWEST_DRAWS, math.ceil(_MISSES_TO_COUNT / (scenario.max_outage or 1)))


def _ratios(scenario: Scenario, weights: Complex, rng: np.random.Generator) -> Iterator[Real]:
    """Each link's SINR over its target, as `(links, draws)`, some draws at a time. Links share their draws."""
    users, groups = scenario.users, scenario.num_groups
    estimates, mixing = users.rows @ weights, np.linalg.qr(weights, mode="r")
    lengths, gains = np.diff(users.starts), users.gains()
    relative = np.repeat(scenario.error_power / np.where(gains > 0, gains, 1), lengths)
    spreads = np.sqrt(relative * squared(users.rows).sum(axis=1))
    left, rank = _draws(scenario), int(lengths.max())
    while left:
        count = min(left, max(100, _ENTRIES_AT_ONCE // (len(lengths) + rank * groups)))
        errors = mixing.T @ gaussian(rng, (rank, len(mixing), count), "complex")
        ratios = np.empty((len(lengths), count))
        for link, user in enumerate(users.owner):
            rows, own = slice(*users.starts[link : link + 2]), scenario.membership[user]
            received = squared(
                estimates[rows, :, None] + spreads[rows, None, None] * errors[: lengths[link]]
            ).sum(axis=0)
            signal, received[own] = received[own].copy(), 0
            ratios[link] = signal / (
                scenario.targets[user] * (received.sum(axis=0) + scenario.noise_power[user])
            )
        left -= count
        yield ratios
