"""The exchange method (Hettich and Kortanek, 1993): solve at samples, add the worst cases, and repeat.

A constraint that holds in infinitely many cases, such as an EIRP mask in its directions or a target on a ball
of channels, is relaxed to some of them. So every round's bound and proof of infeasibility hold for the
constraint itself, and the first weights that keep it in all cases end the search.
"""

import math
from dataclasses import replace
from typing import Protocol

from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops.common_stream import best_of_both
from beamkit.beamforming.loops.mask_directions import MaskDirections
from beamkit.beamforming.loops.worst_channels import WorstChannels
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search import dispatch, solving
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.balls import radii, scaled_to_the_edge
from beamkit.radio.constraints.masks import SampledMask
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen
from beamkit.solvers.efforts import Effort

_NEARLY = 10 ** (0.5 / 10)  # a full search changes the excess by more than this
_MOST_ROUNDS = 60  # each divides the excess by about four, once the beams have settled
_USUAL_ROUNDS = 20  # if they have not settled by then, any round may be the best
_Rank = tuple[float, float]


class Continuum(Protocol):
    """Constraints of one scenario that hold in infinitely many cases."""

    def check_work(self) -> float:
        """The operations that it takes to check weights in all cases."""

    def sampling_work(self) -> float:
        """The operations that it takes to state the first cases."""

    def first(self, relaxed: Scenario) -> Scenario:
        """`relaxed` with these constraints in their first cases only."""

    def tightened(self, relaxed: Scenario) -> Scenario:
        """`relaxed` itself or, if weights need a margin to hold in all cases, a copy that proves nothing."""

    def extended(self, relaxed: Scenario, weights: Complex) -> tuple[Scenario, float]:
        """`relaxed` with the cases that weights break, and the largest excess, which is at most 1 if none."""

    def repaired(self, weights: Complex) -> Complex:
        """The weights that were last checked, changed to keep the constraints if there is a simple way."""


def search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """The best weights that keep every constraint in all its cases, with and without any common stream."""
    if scenario.common_stream and not goal.is_own:  # whose function takes all the columns
        return best_of_both(_search, goal, scenario, request, start)
    return _search(goal, scenario, request, start)


def _search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """The search of `dispatch`, for weights that keep each `Continuum` in all its cases.

    Quick solves find the cases that matter, and then the whole effort is spent on those. If that finds other
    beams, which break a constraint, quick solves follow them in turn.
    """
    has_balls = bool(radii(scenario)) and not goal.chooses_users  # that goal asks `least_power` for each set
    if has_balls and scenario.surface:
        return _through_surface(goal, scenario, request, start)
    balls = WorstChannels(goal, scenario) if has_balls else None
    continua: list[Continuum] = [balls] if balls else []
    if scenario.eirp_masks and not isinstance(scenario.eirp_masks[0], SampledMask):
        continua.append(MaskDirections(scenario, raises_floors=goal.raises_floors(scenario)))
    if not continua:
        return dispatch.search(goal, scenario, request, start)
    checks = 2 * sum(it.check_work() for it in continua)
    if not solving.has_time_for(checks + sum(it.sampling_work() for it in continua), request):
        return replace(Candidate.silent(scenario), stop_reason=StopReason.TIME_LIMIT)
    exchange = _Exchange(goal, scenario, continua, request._replace(clock=request.clock.before(checks)))
    # Under a time limit, no full search is sure to end.
    needs_design = has_balls or request.effort == "fast" or request.clock.deadline < math.inf
    found = exchange.converge(start, "fast", until=1.0 if needs_design else _NEARLY)
    is_done = request.effort == "fast" or (exchange.is_optimal and not goal.chooses_users)
    is_hopeless = found.infeasible and found is not exchange.latest  # some goals have weights even then
    if not (is_done or is_hopeless or request.stopped):
        if exchange.latest is not None and request.method == "auto":  # others would try no second start
            start = exchange.latest
        if balls and request.needs_bound:
            exchange.relaxed = balls.with_those_of_the_relaxation(exchange.relaxed, request)
        found = exchange.converge(start, request.effort)
    return exchange.result(found)


def least_power(scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """That of `dispatch`, in all cases."""
    return search(goal_named(DEFAULT_GOAL), scenario, request._replace(tree=None, needs_weights=True), start)


def is_needed(scenario: Scenario) -> bool:
    """Whether a scenario has constraints that hold in infinitely many cases."""
    return bool(scenario.eirp_masks or radii(scenario))


def as_solved(scenario: Scenario, solved: Scenario | None) -> Scenario:
    """The scenario with its masks at the directions of a `solved` one or, with none, at dense samples."""
    return MaskDirections(scenario).as_solved(scenario, solved) if scenario.eirp_masks else scenario


def _through_surface(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """The balls move with the reflection. So it and the bound come from channels that stay within them."""
    first = _search(goal, scaled_to_the_edge(scenario), request.inner().with_half_the_time(), start)
    if not request.needs_weights or verify(first.scenario, goal, first).metrics is None:
        return replace(first, scenario=scenario)
    seen = as_seen(scenario, first.reflection)
    found = _search(goal, seen, request, Candidate(seen, first.weights, analog=first.analog))
    return replace(found, scenario=scenario, reflection=first.reflection).with_proof_of(first)


class _Exchange:
    """The cases so far, the best candidate that keeps the constraints in all cases, and the best bound.

    Attributes:
        relaxed: The scenario in the cases so far.
        latest: The last candidate that kept them in the cases so far.
    """

    def __init__(self, goal: Goal, scenario: Scenario, continua: list[Continuum], request: Request) -> None:
        self._goal, self._scenario, self._continua, self._request = goal, scenario, continua, request
        self.relaxed = scenario
        for continuum in continua:
            self.relaxed = continuum.first(self.relaxed)
        self._proof: Candidate | None = None
        self._rank = (math.inf, math.inf)
        self._best: tuple[Scenario, Candidate] | None = None  # with a scenario that verifies it quickly
        self.latest: Candidate | None = None
        # Weights that break further cases may still be the best in the balls. The next round starts there.
        self._judges_each = goal.maximised and isinstance(continua[0], WorstChannels)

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
        for number in range(_MOST_ROUNDS):
            found, rank = self._solve(start, effort)
            if rank is None:
                return found
            self.latest = found
            if self._is_no_gain(found, rank):
                return found
            excesses = self._extend(found.weights)
            if max(excesses[self._judges_each :], default=0) <= 1:
                self._offer(self._uncut(self.relaxed), found)
            if number >= _USUAL_ROUNDS and not self._scenario.eirp_masks:
                self._offer_repaired(found)
            if max(excesses) <= until:
                return found
            if self._request.stopped:
                break
            start, effort = self._best[1] if self._judges_each and self._best else found, "fast"
        self.latest = found = replace(found, stop_reason=StopReason.ITERATION_LIMIT)
        self._offer_repaired(found)
        return found

    def result(self, last: Candidate) -> Candidate:
        """The best candidate or, if none keeps the constraints, the last; with the best bound."""
        found, proof = last if self._best is None else self._best[1], self._proof or last
        duals = found.duals if self._goal.chooses_users else proof.duals  # those of the users whom it serves
        return replace(found.with_proof_of(proof), scenario=self._uncut(found.scenario), duals=duals)

    def _solve(self, start: Candidate | None, effort: Effort) -> tuple[Candidate, _Rank | None]:
        """A candidate for the cases so far, and its rank on them. It has any margin that can be had."""
        goal, relaxed, log = self._goal, self.relaxed, replace(self._request.log, steps=[])
        request, tightened = (
            self._request._replace(effort=effort, log=log, is_interim=effort == "fast"),
            relaxed,
        )
        for continuum in self._continua * (effort == "fast"):
            tightened = continuum.tightened(tightened)
        if tightened is not relaxed:
            found = dispatch.search(goal, tightened, request._replace(needs_bound=False), start)
            found = replace(found.with_proof_of(Candidate.silent(relaxed)), scenario=relaxed)
            if rank := _rank(relaxed, goal, found):
                return found, rank
        found, proof = dispatch.search(goal, relaxed, request, start), self._proof
        is_weaker = proof and (
            proof.infeasible > found.infeasible
            or (proof.infeasible == found.infeasible and goal.is_tighter(proof.bound, found.bound))
        )
        if not is_weaker:
            self._proof = found
        return found, _rank(relaxed, goal, found)

    def _is_no_gain(self, found: Candidate, rank: _Rank) -> bool:
        """Whether a candidate, which further cases would only make worse, cannot improve on the best."""
        return rank > self._rank or (
            found is self._proof and self.is_optimal and not self._goal.chooses_users
        )

    def _uncut(self, relaxed: Scenario) -> Scenario:
        """The scenario's own receivers, under the masks of `relaxed`."""
        return as_solved(self._scenario, relaxed) if radii(self._scenario) else relaxed

    def _offer(self, scenario: Scenario, found: Candidate) -> None:
        if (rank := _rank(scenario, self._goal, found)) and rank <= self._rank:
            self._best, self._rank = (scenario, found), rank

    def _offer_repaired(self, found: Candidate) -> None:
        weights = found.weights
        for continuum in self._continua:
            weights = continuum.repaired(weights)
        self._offer(self._scenario, replace(found, weights=weights))

    def _extend(self, weights: Complex) -> list[float]:
        """Add the cases that weights break, and return the excess in each continuum."""
        excesses = []
        for continuum in self._continua:
            self.relaxed, excess = continuum.extended(self.relaxed, weights)
            excesses.append(excess)
        return excesses


def _rank(scenario: Scenario, goal: Goal, found: Candidate) -> _Rank | None:
    """Lower is better: by the objective, and then by the power. `None` if the weights are no result."""
    verdict = verify(scenario, goal, found)
    if verdict.metrics is None or verdict.objective is None:
        return None
    return -verdict.objective if goal.maximised else verdict.objective, verdict.metrics.power
