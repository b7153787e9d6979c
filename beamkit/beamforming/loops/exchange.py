"""The exchange method (Hettich and Kortanek, 1993): solve at samples, add the worst cases, and repeat.

A constraint that holds in infinitely many cases, such as an EIRP mask in its directions, is relaxed to some
of them. So every round's bound and proof of infeasibility hold for the constraint itself, and the first
weights that keep it in all cases end the search.
"""

import math
from dataclasses import replace
from typing import Protocol

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops.mask_directions import MaskDirections
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search import dispatch, solving
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.scenario import Scenario
from beamkit.solvers.efforts import Effort

_NEARLY = 10 ** (0.5 / 10)  # a full search changes the excess by more than this
_MOST_ROUNDS = 60  # each divides the excess by about four, once the beams have settled


class Continuum(Protocol):
    """Constraints of one scenario that hold in infinitely many cases."""

    def check_work(self) -> float:
        """The operations that it takes to check weights in all cases."""

    def sampling_work(self) -> float:
        """The operations that it takes to state the first cases."""

    def first(self, relaxed: Scenario) -> Scenario:
        """`relaxed` with these constraints in their first cases only."""

    def as_solved(self, relaxed: Scenario, solved: Scenario | None) -> Scenario:
        """`relaxed` with these constraints in the cases of a `solved` scenario, or else at dense samples."""

    def extended(self, relaxed: Scenario, weights: Complex) -> tuple[Scenario, float]:
        """`relaxed` with the cases that weights break, and the largest excess, which is at most 1 if none."""

    def repaired(self, weights: Complex) -> Complex:
        """The weights that were last checked, changed to keep the constraints if there is a simple way."""


def search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """The search of `dispatch`, for weights that keep each `Continuum` in all its cases.

    Quick solves find the cases that matter, and then the whole effort is spent on those. If that finds other
    beams, which break a constraint, quick solves follow them in turn.
    """
    if not (continua := _continua(scenario)):
        return dispatch.search(goal, scenario, request, start)
    checks = 2 * sum(it.check_work() for it in continua)
    if not solving.has_time_for(checks + sum(it.sampling_work() for it in continua), request):
        return replace(Candidate.silent(scenario), stop_reason=StopReason.TIME_LIMIT)
    exchange = _Exchange(goal, scenario, continua, request._replace(clock=request.clock.before(checks)))
    # Under a time limit, no full search is sure to end.
    needs_design = request.effort == "fast" or request.clock.deadline < math.inf
    found = exchange.converge(start, "fast", until=1.0 if needs_design else _NEARLY)
    is_done = request.effort == "fast" or (exchange.is_optimal and not goal.chooses_users)
    is_hopeless = found.infeasible and found is not exchange.latest  # some goals have weights even then
    if not (is_done or is_hopeless or request.stopped):
        if exchange.latest is not None and request.method == "auto":  # others would try no second start
            start = exchange.latest
        found = exchange.converge(start, request.effort)
    return exchange.result(found)


def as_solved(scenario: Scenario, solved: Scenario | None) -> Scenario:
    """The scenario in the cases of a `solved` one or, with none, at dense samples."""
    for continuum in _continua(scenario):
        scenario = continuum.as_solved(scenario, solved)
    return scenario


def _continua(scenario: Scenario) -> list[Continuum]:
    return [MaskDirections(scenario)] if scenario.eirp_masks else []


class _Exchange:
    """The cases so far, the best candidate that keeps the constraints in all cases, and the best bound.

    Attributes:
        latest: The last candidate that kept them in the cases so far.
    """

    def __init__(self, goal: Goal, scenario: Scenario, continua: list[Continuum], request: Request) -> None:
        self._goal, self._scenario, self._continua, self._request = goal, scenario, continua, request
        self._relaxed = scenario
        for continuum in continua:
            self._relaxed = continuum.first(self._relaxed)
        self._bound: float | None = None
        self._rank = (math.inf, math.inf)
        self._best: tuple[Scenario, Candidate] | None = None  # with a scenario that verifies it quickly
        self.latest: Candidate | None = None

    @property
    def is_optimal(self) -> bool:
        """Whether the best candidate reaches the best bound."""
        if self._best is None:
            return False
        scenario, best = self._best
        return verify(scenario, self._goal, self.result(best)).status is Status.OPTIMAL

    def converge(self, start: Candidate | None, effort: Effort, until: float = 1.0) -> Candidate:
        """Solve with `effort`, and then quickly from the result while that breaks further cases.

        The quick solves may stop a hundredth of a dB early, which is several times faster.
        `until` is the excess at which to stop.
        """
        for _ in range(_MOST_ROUNDS):
            log = replace(self._request.log, steps=[])
            request = self._request._replace(effort=effort, log=log, is_interim=effort == "fast")
            found = dispatch.search(self._goal, self._relaxed, request, start)
            if self._bound is None or self._goal.is_tighter(found.bound, self._bound):
                self._bound = found.bound
            if verify(self._relaxed, self._goal, found).metrics is None:
                return found
            self.latest = found
            if (excess := self._extend(found.weights)) <= 1:
                self._offer(self._relaxed, found)
            if excess <= until:
                return found
            if self._request.stopped:
                break
            start, effort = found, "fast"
        self.latest = found = replace(found, stop_reason=StopReason.ITERATION_LIMIT)
        weights = found.weights
        for continuum in self._continua:
            weights = continuum.repaired(weights)
        self._offer(self._scenario, replace(found, weights=weights))
        return found

    def result(self, last: Candidate) -> Candidate:
        """The best candidate or, if none keeps the constraints, the last; with the best bound."""
        if self._best is None:
            return replace(last, bound=self._bound)
        _, best = self._best
        if last.infeasible and not self._goal.needs_targets:  # the weights stand, with the proof beside them
            return replace(best, bound=self._bound, infeasible=True, duals=last.duals)
        return replace(best, bound=self._bound)

    def _offer(self, scenario: Scenario, found: Candidate) -> None:
        verdict = verify(scenario, self._goal, found)
        if verdict.metrics is not None and verdict.objective is not None:
            rank = -verdict.objective if self._goal.maximised else verdict.objective, verdict.metrics.power
            if rank <= self._rank:
                self._best, self._rank = (scenario, found), rank

    def _extend(self, weights: Complex) -> float:
        """Add the cases that weights break, and return the largest excess."""
        worst = 0.0
        for continuum in self._continua:
            self._relaxed, excess = continuum.extended(self._relaxed, weights)
            worst = max(worst, excess)
        return worst
