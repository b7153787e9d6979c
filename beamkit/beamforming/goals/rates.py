"""The rate goals: sum rate, proportional fairness and max-min fairness. A target is a floor, if given."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from beamkit.beamforming.compiler.problem import constraints_of, problem_of
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.max_min import require_power_limit
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.dispatch import least_power, search, search_problem
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.solution import steps
from beamkit.qcqp.structured import StructuredQCQP
from beamkit.radio.combining import decoupled
from beamkit.radio.layout import serving_of, stream_columns
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.power_budget import power_alone
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.radio.splitting import with_sharing
from beamkit.radio.units import from_db
from beamkit.solvers.methods.wmmse import wmmse
from beamkit.solvers.structured import utilities
from beamkit.solvers.structured.bounds import capacity
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.starts import regularised
from beamkit.solvers.structured.utilities import BITS_PER_NAT, Rates

_NO_SIGNAL = 1e-90  # a smaller gain over the noise counts as no channel: the kernels could underflow


class RateGoal(Goal):
    """Maximise a utility of the groups' rates, subject to every constraint and to the targets given.

    Attributes:
        kind: That utility.
    """

    unit, column, limit = "bit/s/Hz", "objective", "no design exceeds"
    maximised = is_rate = has_optional_targets = is_one_search = True
    saves_power = False
    kind: ClassVar[type[Rates]]

    def check(self, scenario: Scenario) -> None:
        require_power_limit(scenario, self.name)
        require_targets_for_outage(scenario, self.name)

    def posed(self, scenario: Scenario) -> Scenario:
        if scenario.common_stream:
            scenario = with_sharing(scenario, "sum" if self.is_sum_rate else "fair")
        return with_given_targets(scenario)

    def utility(self, scenario: Scenario, is_reached: Mask | None = None, items: int = 1) -> Rates:
        """Over the links of the users who are reached; by default all."""
        owners = np.arange(scenario.num_users) if scenario.block else scenario.users.owner
        groups = scenario.membership[owners if is_reached is None else owners[is_reached[owners]]]
        (kept,) = np.bincount(groups).nonzero()
        weights = np.ones((items, len(kept)))
        if scenario.rate_weights is not None:
            weights *= scenario.rate_weights[..., kept]
        return self.kind(kept.searchsorted(groups), weights, scenario.streams or 1)

    def problem(self, scenario: Scenario, items: int = 1) -> Problem:
        """The links of the users who can be reached, then the floors, and then the other constraints.

        In a stack, every user counts as reached.
        """
        is_stack = scenario.users.rows.ndim > 2
        is_reached = np.ones(scenario.num_users, bool) if is_stack else _reached(scenario)
        is_reached |= not np.count_nonzero(is_reached)
        constraints = constraints_of(with_targets(scenario, is_reached.astype(float)))
        if any(scenario.has_target):
            parts = constraints.parts[0], *constraints_of(scenario).parts
            constraints = StructuredQCQP(constraints.width, constraints.blocks, parts)
        return problem_of(scenario, constraints, self.utility(scenario, is_reached, items), items)

    def objective(self, scenario: Scenario, values: Real) -> Real:
        return BITS_PER_NAT * values

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        """Over the groups that have users."""
        (groups,) = np.bincount(scenario.membership).nonzero()
        given = np.ones(scenario.num_groups) if scenario.rate_weights is None else scenario.rate_weights
        return self.kind.of(metrics.rates[..., groups], given[..., groups])

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """Search among the groups that can be reached; if that misses a constraint, settle feasibility.

        The search bounds the rates itself, so this also takes users with several antennas.
        """
        is_reached = _reached(scenario)
        is_hopeless = not is_reached.all() and scenario.targets[~_has_channel(scenario)].any()
        if is_hopeless or not is_reached.any():
            return _feasible_only(scenario, request)
        found = self._run(scenario, request, start)
        if not (found.feasible or request.stopped):
            fallback = _feasible_only(scenario, request)
            if fallback.feasible and fallback.weights.any() and not request.baseline:
                found = self._run(scenario, request, fallback)
            if not found.feasible:
                found = replace(fallback, bound=None if fallback.infeasible else found.bound)
        if self.kind.serves_all and not is_reached.all() and not found.infeasible:
            found.bound = 0.0
        return found

    def _run(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        return search_problem(self, scenario, request, [start])

    def _bound_near(self, problem: Problem, weights: Complex, request: Request) -> float:
        return BITS_PER_NAT * float(capacity.bound(problem, weights.T[None], None, request.settings)[0])

    def is_exact(self, scenario: Scenario, weights: Complex, value: Any, bound: Any) -> Any:
        return bound == 0

    def achieved(self, design: DesignData) -> str:
        return f"a {self.quantity.lower()} of {self.format(design.objective or 0.0)}"

    def report_rows(self, design: DesignData) -> list[tuple[str, str]]:
        weighted = "" if design.scenario.rate_weights is None else ", weighted"
        return [(self.heading, self.format(design.objective or 0.0) + weighted)]


class SumRate(RateGoal):
    """Maximise the sum of `rate_weights * rates`."""

    quantity, heading, kind = "Sum rate", "Sum rate", utilities.WeightedSum
    is_sum_rate = True

    def _run(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        if request.method != "wmmse":
            return super()._run(scenario, request, start)
        problem, amplitude = self.problem(scenario), math.sqrt(scenario.max_power or 0)
        groups, links = scenario.membership[_reached(scenario)], problem.row_parts[0].forms
        noise = 1 + amplitude**2 * links.loading[:, :1]  # at full power, an error is only more noise
        rows = amplitude * links.rows / np.sqrt(noise).repeat(links.lengths, axis=0)
        columns = stream_columns(scenario, groups)
        start = start if start and (rows @ start.weights[:, columns]).any() else None
        first = start.weights if start else regularised(problem)[0, 0].T
        channels = rows.reshape(len(groups), -1, scenario.num_antennas)
        priorities = np.ones(len(groups)) if scenario.rate_weights is None else scenario.rate_weights[groups]
        beams, rates, reason = wmmse(channels, priorities, first[:, columns], request.effort, request.clock)
        request.log.reasons.append(reason)
        weights = Candidate.silent(scenario).weights
        weights[:, columns] = amplitude * beams
        if (scenario.streams or 1) > 1:
            weights = decoupled(scenario, weights)
        history = tuple(steps(BITS_PER_NAT * np.outer(rates, [1, 0, 1]), request.clock.seconds))
        return Candidate(scenario, weights, self._bound_near(problem, weights, request), history, reason)


class ProportionalFair(RateGoal):
    """Maximise the weighted geometric mean of the rates."""

    quantity, heading, kind = "Geometric mean rate", "Geometric mean rate", utilities.GeometricMean


class MaxMinRate(RateGoal):
    """Maximise the least of `rates / rate_weights`."""

    quantity, heading, kind = "Minimum rate", "Minimum rate", utilities.WeightedMinimum
    is_least_rate = True

    @staticmethod
    def is_a_margin(scenario: Scenario) -> bool:
        """With equal weights and no floors this is `"max-min"` with equal targets, which all methods take."""
        weights = scenario.rate_weights
        return not any(scenario.has_target) and (weights is None or bool((weights == weights[0]).all()))

    def candidate(self, scenario: Scenario, found: Found, item: int, seconds: float) -> Candidate:
        """In the proof, a link has one target: the higher of its floor and of the rate that is ruled out."""
        made = super().candidate(scenario, found, item, seconds)
        if made.proof and any(scenario.has_target) and _reached(scenario).all():
            has_floor = scenario.targets[scenario.users.owner] > 0
            links, floors, rest = np.split(
                made.proof.multipliers.copy(), np.cumsum([len(has_floor), has_floor.sum()])
            )
            links[has_floor] += floors
            made.proof = made.proof._replace(multipliers=np.append(links, rest))
        return made

    def _run(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        is_structured = request.method == "auto" or (
            request.baseline and (scenario.streams or scenario.block)
        )
        if is_structured or not self.is_a_margin(scenario):
            return super()._run(scenario, request, start)
        unit = with_targets(scenario, _reached(scenario).astype(float))
        found = search(goal_named("max-min"), unit, request._replace(tree=None), start)

        def rate(margin_db: float) -> float:
            weight = 1.0 if scenario.rate_weights is None else float(scenario.rate_weights[0])
            return BITS_PER_NAT * math.log1p(from_db(margin_db)) / weight

        history = tuple(step._replace(objective=rate(step.objective)) for step in found.history)
        bound = None if found.bound is None else rate(found.bound)
        if scenario.streams:
            bound = min(bound or math.inf, self._bound_near(self.problem(scenario), found.weights, request))
        return Candidate(scenario, found.weights, bound, history, found.stop_reason, proof=found.proof)


def with_given_targets(scenario: Scenario) -> Scenario:
    """The scenario with a target of 0 for each user who was given none."""
    if all(scenario.has_target):
        return scenario
    return with_targets(scenario, scenario.targets * (any(scenario.has_target) and scenario.has_target))


def require_targets_for_outage(scenario: Scenario, goal: str) -> None:
    """Refuse `max_outage` where only given targets count, and there is nothing to miss."""
    has_use = any(scenario.has_target) or scenario.primary_channel_error is not None or scenario.mcs
    if scenario.max_outage and not has_use:
        raise InputError(
            f'max_outage is the probability of missing a target, and under "{goal}" there is none '
            "unless you give one. Give sinr_db, rate or mcs, or leave max_outage out."
        )


def _feasible_only(scenario: Scenario, request: Request) -> Candidate:
    """Any weights that meet the constraints, or the proof that there are none."""
    if (silence := Candidate.silent(scenario, 0.0)).feasible:
        return silence
    found = least_power(scenario, request._replace(method=request.baseline or "auto"))
    return replace(found, bound=0.0 if found.feasible else None, history=())


def _has_channel(scenario: Scenario) -> Mask:
    """The users who have a gain on every link."""
    return power_alone(with_targets(scenario, np.ones(scenario.num_users))) < 1 / _NO_SIGNAL


def _reached(scenario: Scenario) -> Mask:
    """The users of the groups in which everyone has a channel. The other groups have a rate of 0."""
    groups, is_direct = scenario.membership, serving_of(scenario) is None and not scenario.surface
    if is_direct and len(gains := scenario.users.gains()) == len(groups):
        is_heard = gains > _NO_SIGNAL * scenario.noise_power
        if np.count_nonzero(is_heard) == len(groups):
            return is_heard
    return np.bincount(groups, ~_has_channel(scenario))[groups] == 0
