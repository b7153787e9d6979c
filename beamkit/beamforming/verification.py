"""The one place where weights get their figures and their status, in the scenario's units."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.outcome import Outcome
from beamkit.numeric import Complex, Mask
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import FOUND, OPTIMAL_DB, Status, checked_bound
from beamkit.radio.checks import read_only
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.scenario import Scenario, columns_for, limits_of
from beamkit.radio.stages import as_seen, stage_violations

_STATUSES = np.array([Status.NOT_FOUND, Status.INFEASIBLE, Status.FEASIBLE, Status.OPTIMAL], object)


class Verdict(NamedTuple):
    """The fields of a `Design` that follow from its weights and its bound."""

    status: Status
    metrics: LinkMetrics | None
    objective: float | None = None
    bound: float | None = None
    gap_db: float | None = None

    @property
    def found(self) -> bool:
        return self.status in FOUND


class Assessment(NamedTuple):
    """The same for one design or a stack, with NaN for what is absent.

    Attributes:
        usable: Whether the weights are a result of the goal. Elsewhere only the status has a meaning.
    """

    status: Any
    usable: Any
    objective: Any
    bound: Any
    gap_db: Any


def verify(scenario: Scenario, goal: Goal, outcome: Outcome) -> Verdict:
    """Recompute an outcome's figures from its weights, and give it a status."""
    weights, served, scenario = outcome.weights, outcome.served, goal.posed(scenario)
    if scenario.rf_chains or scenario.surface:
        if max(stage_violations(scenario, weights, outcome.analog, outcome.reflection).values()) > TOLERANCE:
            return Verdict(_STATUSES[int(outcome.infeasible)], None, bound=outcome.bound)
        scenario = as_seen(scenario, outcome.reflection)
    if served is not None:
        metrics = _served_metrics(scenario, weights, served)
    elif (attempt := outcome.attempt) and attempt.scenario is scenario and attempt.weights is weights:
        metrics = attempt.metrics
    else:
        metrics = measure(scenario, weights)
    bound = math.nan if outcome.bound is None else outcome.bound
    held = outcome.outage_margin_db
    judged = metrics if held is None else replace(metrics, margin_db=held)
    found = assess(scenario, goal, weights, judged, bound, infeasible=outcome.infeasible, served=served)
    if not found.usable:
        return Verdict(found.status, None, bound=outcome.bound)
    return Verdict(found.status, metrics, *(None if it != it else float(it) for it in found[2:]))


def assess(
    scenario: Scenario,
    goal: Goal,
    weights: Complex,
    metrics: LinkMetrics,
    bound: Any,
    *,
    infeasible: Any = False,
    served: Mask | None = None,
) -> Assessment:
    """The status rule, for one scenario or a stack. Feasible weights overrule a proof that there are none."""
    violation = metrics.violation
    met = usable = np.less_equal(violation, TOLERANCE)
    if not (goal.needs_targets or met.all()):
        violation = measure(scenario, weights, targets=False).violation
        usable = np.less_equal(violation, TOLERANCE) & np.isfinite(metrics.margin_db)
    if not usable.any():
        return Assessment(_STATUSES[met * 0 + infeasible], usable, math.nan, bound, math.nan)
    value = goal.value(scenario, weights, metrics, served)
    sign, scale = -1 if goal.maximised else 1, goal.scale(scenario, weights, value)
    bound = np.where(usable & ~(met & infeasible), bound, math.nan)[()]
    for kind, _ in limits_of(scenario):
        violation = np.maximum(violation, kind.tolerance) if kind.tolerance else violation
    bound = sign * checked_bound(sign * bound, sign * value, scale, violation)
    gap_db = goal.gap_db(value, bound)
    optimal = (gap_db <= OPTIMAL_DB) | goal.is_exact(scenario, weights, value, bound)
    return Assessment(_STATUSES[met * (2 + optimal) + (~met & infeasible)], usable, value, bound, gap_db)


def _served_metrics(scenario: Scenario, weights: Complex, served: Mask) -> LinkMetrics:
    """The link metrics, with rates, margin and violation taken over the served users and their beams."""
    metrics = measure(scenario, weights)
    if served.all() or not served.any():
        return metrics if served.any() else replace(metrics, violation=math.inf)
    columns = columns_for(scenario, served)
    part = measure(scenario.select(served), weights[:, columns])
    rates = np.zeros(scenario.num_groups)
    rates[columns] = part.rates
    return replace(metrics, rates=read_only(rates), margin_db=part.margin_db, violation=part.violation)
