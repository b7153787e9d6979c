"""EIRP masks by the exchange method (Hettich and Kortanek, 1993): solve at samples, add the worst directions.

A mask at some of its directions is a relaxation of the mask. So every round's bound and proof of
infeasibility hold for the mask itself, and the first weights that keep it everywhere end the search.
"""

import math
from dataclasses import replace

import numpy as np

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops.common_stream import best_of_both
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search import dispatch, solving
from beamkit.beamforming.search.candidate import Candidate, Duals
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Real
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.constraints import masks
from beamkit.radio.constraints.masks import EirpMasks, SampledMask
from beamkit.radio.patterns import lobes_deg
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.solvers.efforts import Effort

_FIRST_DENSITY = (6, 1.5)  # samples per lobe, for one range of angles and for two
_ENOUGH = 10 ** (0.8 * masks.TOLERANCE_DB / 10)  # the rest of the tolerance is left to round-off
_NEARLY = 10 ** (0.5 / 10)  # a full search moves the lobes by more than this
_WORTH_ADDING = 10 ** (0.2 * masks.TOLERANCE_DB / 10)
_SAME_PEAK = 2e-3  # of a lobe: nearer directions differ by far less than the tolerance
_MOST_ROUNDS = 60  # each divides the excess by about four, once the beams have settled
_MOST_ENTRIES, _WORK_PER_ENTRY = 6e7, 400  # of the samples' steering vectors: 1 GB, of which there are copies


def search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """The best weights that keep any masks everywhere, with and without any common stream."""
    if scenario.common_stream:
        return best_of_both(_search, goal, scenario, request, start)
    return _search(goal, scenario, request, start)


def _search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """The search of `dispatch`, for weights that keep any masks everywhere.

    Quick solves find the directions that matter, and then the whole effort is spent on those. If that finds
    other beams, which break a mask, quick solves follow them in turn.
    """
    if not scenario.eirp_masks:
        return dispatch.search(goal, scenario, request, start)
    check_work = _check_work(scenario)
    if not solving.has_time_for(2 * check_work + _sampling_work(scenario), request):
        return replace(Candidate.silent(scenario), stop_reason=StopReason.TIME_LIMIT)
    exchange = _Exchange(goal, scenario, request._replace(clock=request.clock.before(2 * check_work)))
    # Under a time limit, no full search is sure to end.
    needs_design = request.effort == "fast" or request.clock.deadline < math.inf
    found = exchange.converge(start, "fast", until=_ENOUGH if needs_design else _NEARLY)
    is_done = request.effort == "fast" or (exchange.is_optimal and not goal.chooses_users)
    is_hopeless = found.infeasible and found is not exchange.latest  # some goals have weights even then
    if not (is_done or is_hopeless or request.stopped):
        if exchange.latest is not None and request.method == "auto":  # others would try no second start
            start = exchange.latest
        found = exchange.converge(start, request.effort)
    return exchange.result(found)


def as_solved(scenario: Scenario, solved: Scenario | None) -> Scenario:
    """The scenario with its masks at the directions of a `solved` one or, with none, at dense samples."""
    if not scenario.eirp_masks:
        return scenario
    if solved is not None and solved.eirp_masks and isinstance(solved.eirp_masks[0], SampledMask):
        return scenario.replace(eirp_masks=solved.eirp_masks)
    return _sampled(scenario)


def _check_work(scenario: Scenario) -> float:
    sides = (side for mask in scenario.eirp_masks for side in masks.sides(mask))
    return sum(side.search_work(_array(scenario), scenario.num_columns) for side in sides)


def _sampling_work(scenario: Scenario) -> float:
    """That of the first samples' steering vectors. A mask for which they would take gigabytes is refused."""
    array, entries = _array(scenario), 0
    for position, mask in enumerate(scenario.eirp_masks):
        count = sum(side.sample_count(array, _FIRST_DENSITY) for side in masks.sides(mask))
        entries += count * array.num_antennas
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"{masks.title(mask, position)} needs about {count:,} directions on {array.num_antennas:,} "
                "antennas, which would take gigabytes. Narrow its ranges, or use a smaller array."
            )
    return _WORK_PER_ENTRY * entries


def binding_directions(proof: Duals) -> dict[str, str]:
    """For each mask in a certificate, by its name in a conflict, the direction with the most dual weight."""
    scenario, multipliers, name = proof.scenario, proof.values, EirpMasks.option.name
    if multipliers is None or not scenario.eirp_masks:
        return {}
    duals, found = np.abs(multipliers)[proof.compiled.kinds == name], {}
    for mask in scenario.eirp_masks:
        assert isinstance(mask, SampledMask)
        directions = np.concatenate(mask.directions)
        own, duals = np.split(duals, [len(directions)])
        if own.any():
            found[f"{name}[{mask.position}]"] = masks.direction_text(*directions[own.argmax()])
    return found


def _array(scenario: Scenario) -> AntennaArray:
    assert scenario.array is not None  # a scenario with masks has one
    return scenario.array


def _sampled(scenario: Scenario, *density: tuple[float, float]) -> Scenario:
    array = _array(scenario)
    sampled = [
        SampledMask(mask, k, tuple(side.samples(array, *density) for side in masks.sides(mask)))
        for k, mask in enumerate(scenario.eirp_masks)
    ]
    return scenario.replace(eirp_masks=sampled)


class _Exchange:
    """The directions so far, the best candidate that keeps every mask, and the best bound.

    Attributes:
        latest: The last candidate that kept the masks at their samples.
    """

    def __init__(self, goal: Goal, scenario: Scenario, request: Request) -> None:
        self._goal, self._scenario, self._request = goal, scenario, request
        self._relaxed = _sampled(scenario, _FIRST_DENSITY)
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

    def converge(self, start: Candidate | None, effort: Effort, until: float = _ENOUGH) -> Candidate:
        """Solve with `effort`, and then quickly from the result while that breaks a mask between samples.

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
            if (excess := self._add_directions(found.weights)) <= _ENOUGH:
                self._offer(self._relaxed, found)
            if excess <= until:
                return found
            if self._request.stopped:
                break
            start, effort = found, "fast"
        self.latest = found = replace(found, stop_reason=StopReason.ITERATION_LIMIT)
        self._offer(self._scenario, replace(found, weights=self._under_ceilings(found.weights)))
        return found

    def result(self, last: Candidate) -> Candidate:
        """The best candidate or, if none keeps the masks, the last; with the best bound."""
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

    def _add_directions(self, weights: Complex) -> float:
        """Add the peaks at which weights break a mask, unless all are slight. Return the largest excess."""
        array, extended, worst, self._over_ceilings = _array(self._scenario), [], 0.0, 1.0
        for position, mask in enumerate(self._relaxed.eirp_masks):
            directions = []
            for side, known in masks.sampled_sides(mask, array):
                at, excess = side.peaks(array, weights)
                worst = max(worst, excess[0])
                if not side.is_floor:
                    self._over_ceilings = max(self._over_ceilings, excess[0])
                directions.append(np.concatenate([known, _distinct(array, at[excess > _WORTH_ADDING])]))
            extended.append(SampledMask(mask, position, tuple(directions)))
        if worst > _ENOUGH:
            self._relaxed = self._relaxed.replace(eirp_masks=extended)
        return worst

    def _under_ceilings(self, weights: Complex) -> Complex:
        """The last weights, turned down to keep every ceiling, which a goal without targets can accept."""
        return weights if fixed_power(self._scenario) else weights / math.sqrt(self._over_ceilings)


def _distinct(array: AntennaArray, peaks: Real) -> Real:
    """The first of the peaks that coincide, and no more than the weights could have without a ridge."""
    cells = np.rint(peaks / (_SAME_PEAK * np.array(lobes_deg(array))))
    return peaks[np.sort(np.unique(cells, axis=0, return_index=True)[1])][: 2 * array.num_antennas + 2]
