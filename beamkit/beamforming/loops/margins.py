"""The margins that keep the outage within `max_outage`: targets are raised, and caps are lowered."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import exchange
from beamkit.beamforming.loops.outage import CapSampler, Sampler, mean_metrics
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Real
from beamkit.radio.power_budget import with_margin
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, with_targets

_MOST_ROUNDS = 12
_LEAST_GAIN_DB, _MOST_STALLS = 0.02, 2  # of the search for the largest margin
_SPARE_DB = 3.0  # keeps its targets within reach, so that no time goes into proving that they are not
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
    sampler, caps = CapSampler(scenario, request), scenario.max_interference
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
    allowed, sampler = scenario.max_outage, Sampler(scenario, request)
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
    sampler = CapSampler(scenario, request)
    outcome = outcome._replace(primary_outage=(outage := sampler.outage(candidate)))
    if outcome.reason or sampler.confirms(outage):
        return outcome
    return outcome._replace(reason=_too_high(scenario.primary_users, outage))


def _check_targets(goal: Goal, candidate: Candidate, request: Request) -> Outcome:
    if (scenario := candidate.scenario).channel_error is None or not scenario.targets.any():
        return Outcome(candidate)
    sampler = Sampler(scenario, request)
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
    if (backoff_db := Sampler(scenario, request).backoff_db(found)) is None:
        return None
    lost = np.zeros(scenario.num_groups)
    sinr = np.expm1(np.log(2) * found.metrics.rates[scenario.membership])
    held = np.fmax(10 ** (found.metrics.sinr_db / 10) / 10 ** (np.fmax(backoff_db, 0) / 10), 0)
    np.maximum.at(
        lost, scenario.membership, np.log2((1 + sinr) / (1 + np.fmax(held, found.scenario.targets)))
    )
    return (found.metrics.rates - lost).clip(0)


def _largest_margin(
    goal: Goal, scenario: Scenario, request: Request, sampler: Sampler, first: Candidate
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
    scenario: Scenario, sampler: Sampler, candidate: Candidate
) -> tuple[Candidate, Real | None]:
    """The candidate with the margin that holds with `max_outage`, and each user's outage at its target."""
    if (backoff_db := sampler.backoff_db(candidate, is_check=True)) is None:
        return candidate, None
    margin_db = _margin_db(scenario, candidate, backoff_db)
    outage = sampler.outage(candidate)
    if sampler.confirms(outage):  # then 0 dB holds too
        margin_db = max(margin_db, min(mean_metrics(scenario, candidate).margin_db, 0))
    return replace(candidate, outage_margin_db=margin_db), outage


def _margin_db(scenario: Scenario, found: Candidate, backoff_db: Real) -> float:
    """The least margin after each user's back-off. It never exceeds that of the mean, which is bounded."""
    return mean_metrics(with_margin(scenario, backoff_db.clip(0)), found).margin_db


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
