"""The one place where weights get their figures and their status, in the scenario's units."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from beamkit.beamforming.search.candidate import Candidate
from beamkit.numeric import Complex, Mask, where
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import FOUND, OPTIMAL_DB, Status, checked_bound
from beamkit.radio.checks import read_only
from beamkit.radio.floors import violation_of_limits, with_floor_margin
from beamkit.radio.layout import kept_columns
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.scenario import Scenario, columns_for, limits_of
from beamkit.radio.splitting import shares_for_a_sum
from beamkit.radio.stages import as_seen, stage_violations

if TYPE_CHECKING:  # a goal loads the solvers, which the check of a saved design does without
    from beamkit.beamforming.goals.goal import Goal

_STATUSES = np.array([Status.NOT_FOUND, Status.INFEASIBLE, Status.FEASIBLE, Status.OPTIMAL], object)


class Verdict(NamedTuple):
    """The fields of a `Design` that follow from its weights and its bound.

    From `assess`, they may be arrays for a stack, and NaN stands for what is absent.

    Attributes:
        metrics: `None` if the weights are no result of the goal.
        usable: Where they are one. Elsewhere only the status has a meaning.
    """

    status: Any
    metrics: LinkMetrics | None
    objective: Any = None
    bound: Any = None
    gap_db: Any = None
    usable: Any = False

    @property
    def found(self) -> bool:
        return self.status in FOUND


def verify(scenario: Scenario, goal: "Goal", candidate: Candidate) -> Verdict:
    """Recompute a candidate's figures from its weights, and give it a status."""
    weights, served, is_same = candidate.weights, candidate.served, candidate.scenario is scenario
    scenario = scenario if is_same and not goal.has_optional_targets else goal.posed(scenario)
    is_same = is_same and (
        not goal.has_optional_targets or bool((scenario.targets == candidate.scenario.targets).all())
    )
    is_same &= shares_for_a_sum(scenario) == shares_for_a_sum(candidate.scenario)
    if scenario.rf_chains or scenario.surface:
        violations = stage_violations(scenario, weights, candidate.analog, candidate.reflection)
        if max(violations.values()) > TOLERANCE:
            return Verdict(_STATUSES[int(candidate.infeasible)], None, bound=candidate.bound)
        scenario = as_seen(scenario, candidate.reflection)
    if served is not None:
        metrics = served_metrics(scenario, weights, served)
    else:
        metrics = candidate.metrics if is_same else measure(scenario, weights)
    if not goal.needs_targets:
        metrics = with_floor_margin(scenario, weights, metrics)
    bound, held = math.nan if candidate.bound is None else candidate.bound, candidate.outage_margin_db
    if candidate.infeasible and not goal.needs_targets:  # then no margin reaches 0 dB
        bound = np.fmin(bound, 0.0)
    judged = metrics if held is None else replace(metrics, margin_db=held)
    found = assess(scenario, goal, weights, judged, bound, infeasible=candidate.infeasible, served=served)
    if not found.usable:
        return Verdict(found.status, None, bound=candidate.bound)
    value, limit, gap_db = [None if math.isnan(it) else float(it) for it in found[2:5]]
    return Verdict(found.status, metrics, value, limit, gap_db, usable=True)


def rank(goal: "Goal", candidate: Candidate) -> tuple[float, float]:
    """The one ranking of candidates. Lower is better: results by objective, the rest by violation."""
    unproved = candidate if candidate.bound is None else replace(candidate, bound=None)
    if (value := verify(candidate.scenario, goal, unproved).objective) is None:
        return 1 + max(unproved.violation, 0), math.inf
    return 0, -value if goal.maximised else value


def best_of(goal: "Goal", *candidates: Candidate) -> Candidate:
    """The first of the lowest `rank`."""
    return min(candidates, key=lambda it: rank(goal, it))


def assess(
    scenario: Scenario,
    goal: "Goal",
    weights: Complex,
    metrics: LinkMetrics,
    bound: Any,
    *,
    infeasible: Any = False,
    served: Mask | None = None,
) -> Verdict:
    """The status rule, for one scenario or a stack. Feasible weights overrule a proof that there are none."""
    violation = metrics.violation
    met = usable = violation <= TOLERANCE
    if not goal.needs_targets and np.count_nonzero(violation > TOLERANCE):
        violation = violation_of_limits(scenario, weights)
        usable = (violation <= TOLERANCE) & np.isfinite(metrics.margin_db)
    if not np.count_nonzero(usable):
        return Verdict(_STATUSES[met * 0 + infeasible], None, math.nan, bound, math.nan, usable)
    value = goal.value(scenario, weights, metrics, served)
    sign, scale = -1 if goal.maximised else 1, goal.scale(scenario, weights, value)
    bound = where(met & infeasible, math.nan, where(usable, bound, math.nan))
    for kind, _ in limits_of(scenario):
        violation = np.maximum(violation, kind.tolerance) if kind.tolerance else violation
    bound = sign * checked_bound(sign * bound, sign * value, scale, violation)
    gap_db = goal.gap_db(value, bound)
    optimal = where(gap_db <= OPTIMAL_DB, 1, goal.is_exact(scenario, weights, value, bound))
    return Verdict(_STATUSES[where(met, 2 + optimal, 1 * infeasible)], metrics, value, bound, gap_db, usable)


def served_metrics(scenario: Scenario, weights: Complex, served: Mask) -> LinkMetrics:
    """The link metrics, with rates, margin and violation taken over the served users and their beams."""
    metrics = measure(scenario, weights)
    if served.all() or not served.any():
        return metrics if served.any() else replace(metrics, violation=math.inf)
    columns = columns_for(scenario, served)
    part = measure(scenario.select(served), weights[..., kept_columns(scenario, columns)])
    rates = np.zeros(scenario.num_groups)
    rates[columns] = part.rates
    if part.common_rates is not None:  # only the served users decode it
        shares, sinr_db = np.zeros(scenario.num_groups), np.full(scenario.num_users, -math.inf)
        shares[columns], sinr_db[served] = part.common_rates, part.sinr_db
        metrics = replace(metrics, common_rates=read_only(shares), sinr_db=read_only(sinr_db))
    return replace(metrics, rates=read_only(rates), margin_db=part.margin_db, violation=part.violation)
