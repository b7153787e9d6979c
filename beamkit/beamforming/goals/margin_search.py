"""Max-min fairness with any method: a search over the margin, with one QCQP of least load per trial.

The margin sought is the one at which the least load is 1. With one user it is `load = a t`; where beams
interfere it is close to `a t / (1 - t / t_max)`. Either way `1 / load` is linear in `1 / t`, so a secant in
those variables needs few solves. Each solve's beams get their best powers, which gives a margin that is
reached; and a proved load `L` at the margin `t` shows that none exceeds `t max(1, 1 / L)`. A floor breaks
that proportion, since scaling the weights down violates it; the search then bisects.
"""

import math
from collections.abc import Sequence

import numpy as np

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.least_load import LeastLoad
from beamkit.beamforming.results.verification import rank
from beamkit.beamforming.search import baselines, solving
from beamkit.beamforming.search.allocation import with_best_powers
from beamkit.beamforming.search.candidate import Candidate, Proved
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import OPTIMAL_DB, Step
from beamkit.qcqp.structured import Role
from beamkit.radio.power_budget import power_allowed, power_alone
from beamkit.radio.scenario import Scenario
from beamkit.radio.units import from_db, to_db
from beamkit.solvers import efforts
from beamkit.solvers.structured.problem import Weights

OPTIMAL_RATIO = 10 ** (OPTIMAL_DB / 10)
_CLOSE = 10 ** (0.002 / 10)  # margins this close count as equal, well within what "optimal" allows
_SAFETY = 0.999  # of the gap asked for, so that round-off leaves it closed
_OVERLOAD = 1 + 1e-9  # a load that rules its margin out
_MOST_STEPS = 16  # bisection narrows 100 dB to `_CLOSE` in this many

Sample = tuple[float, float]  # a margin, and the load there


def ceiling_without_interference(scenario: Scenario) -> float:
    """The margin if each beam had to reach only its weakest user."""
    needs = np.zeros(scenario.num_groups)
    np.maximum.at(needs, scenario.membership, power_alone(scenario))
    return power_allowed(scenario) / float(needs.sum())


class MarginSearch:
    """The best weights so far, with their `margin`, and the `ceiling` on any margin, with its `proof`."""

    def __init__(self, goal: Goal, scenario: Scenario, request: Request, known: Candidate | None) -> None:
        self.scenario, self._goal, self._request = scenario, goal, request
        self._problem = (problem := goal.problem(scenario))._replace(weights=Weights(problem.weights.serving))
        self.weights: Complex | None = None
        self.margin = 0.0
        self.ceiling = ceiling_without_interference(scenario)
        self.proof: Proved | None = None
        lower, upper = self._problem.constraints.bounds(Role.GENERAL)
        self._has_floor = bool((upper < 0).any() or (lower > 0).any())
        if known is not None:
            self.offer(known.weights)
            self.take_bound(known)

    @property
    def best(self) -> Candidate | None:
        """The best weights, as a start."""
        return None if self.weights is None else Candidate(self.scenario, self.weights)

    @property
    def finished(self) -> bool:
        """Whether the margin is proved optimal, or time is up."""
        return self.ceiling <= self.margin * OPTIMAL_RATIO or self._request.stopped

    def offer(self, *choices: Complex) -> None:
        """Give some sets of beams their best powers, and keep one if it is the best so far."""
        weights, margin = self._best_of(choices)
        if margin > self.margin:
            self.weights, self.margin = weights, margin
        if self.margin:
            self._request.record(to_db(self.margin), 0.0, f"margin {to_db(self.margin):+.2f} dB")

    def take_bound(self, proof: Candidate) -> None:
        """Lower the ceiling to a bound from elsewhere."""
        if proof.bound is not None and from_db(proof.bound) <= self.ceiling:
            self.ceiling, self.proof = from_db(proof.bound), proof.proof

    def secant_search(self) -> None:
        """Follow the best weights, by quick solves from them, to the margin at which their load is 1."""
        samples: list[Sample] = []
        start, trial = self._initial_point()
        high = self.ceiling
        for _ in range(_MOST_STEPS):
            if high <= self.margin * _CLOSE or (self._request.stopped and self.weights is not None):
                return
            before, trial = self.margin, trial * _CLOSE**0.5
            load = self._load_at(trial, start, "fast")
            if self.weights is None:
                trial /= 10
                continue
            samples.append((trial, load))
            high = min(self.ceiling, self._beyond(trial, load), high if high >= self.margin else math.inf)
            start, trial = self.weights, max(_secant(samples) or 0.0, self.margin)
            if self._has_floor:
                trial = math.sqrt(self.margin * high)
            elif self.margin == before:  # these beams may be the best: one step just beyond them will tell
                trial = self.margin
            elif trial * _CLOSE > high:
                trial = math.sqrt(self.margin * high) if trial > high else max(high / _CLOSE, self.margin)

    def search_further(self) -> None:
        """Look for other beams with the whole effort, for as long as that finds better ones."""
        for _ in range(efforts.FULL_SEARCHES[self._request.effort]):
            if self.finished or self.weights is None:
                return
            before = self.margin
            start = self.weights if self._request.method == "auto" else None  # others try no second start
            self._load_at(before * _CLOSE, start, self._request.effort)
            if self.margin <= before * OPTIMAL_RATIO:
                return
            self.secant_search()

    def close_gap(self, search: GlobalSearch) -> None:
        """Decide by branch and bound whether any weights beat the best by the gap; if so, follow them."""
        ratio = from_db(_SAFETY * search.gap_db)
        while self.weights is not None:
            search.record(to_db(self.margin), to_db(max(self.ceiling, self.margin)))
            if self.ceiling <= self.margin * ratio or self._request.stopped:
                return
            before = self.margin
            self._decide(search, self.weights, before * ratio)
            if self.margin < before * ratio**0.5:  # either it is proved now, or the budget is spent
                search.record(to_db(self.margin), to_db(max(self.ceiling, self.margin)))
                return
            if not self.scenario.phase_bits:  # its solves leave the grid
                self.secant_search()

    def _decide(self, search: GlobalSearch, start: Complex, margin: float) -> None:
        problem = LeastLoad(self.scenario, margin)

        def watch(step: Step) -> None:
            self._lower_ceiling(margin, problem.load_proved_by(step.merit) if step.merit < math.inf else 0.0)
            search.record(to_db(self.margin), to_db(self.ceiling))

        threshold = problem.cost_that_proves(_OVERLOAD)
        solution = search.solve(problem.problem, problem.vector(start), watch, threshold)
        self._lower_ceiling(margin, problem.floor(solution))
        self.offer(problem.weights(solution))

    def _best_of(self, choices: Sequence[Complex]) -> tuple[Complex, float]:
        """The weights with the largest margin at a load of 1, and that margin; 0 if there is none."""
        powered = with_best_powers(self.scenario, self._problem, choices)
        losses_db = [rank(self._goal, it)[1] for it in powered]
        return powered[np.argmin(losses_db)].weights, from_db(-min(losses_db))

    def _initial_point(self) -> tuple[Complex, float]:
        """Where to start, and the margin there: the best weights, or plain beams if those do better."""
        points = [] if self.weights is None else [(self.weights, self.margin)]
        if self.margin < 1 - TOLERANCE:
            points.append(self._best_of([*baselines.beams("rzf", self.scenario, ridges=3)]))
        weights, margin = max(points, key=lambda point: point[1])
        return weights, margin or min(1.0, self.ceiling / 10)

    def _load_at(self, margin: float, start: Complex | None, effort: efforts.Effort) -> float:
        """The least load that the method finds at a margin."""
        problem = LeastLoad(self.scenario, margin)
        first = None if start is None else problem.vector(start)
        solution = solving.solve(problem.problem, self._request._replace(effort=effort), first)
        self._lower_ceiling(margin, problem.floor(solution), problem.proof(solution))
        self.offer(problem.weights(solution))
        return problem.load(solution)

    def _lower_ceiling(self, margin: float, proved_load: float, multipliers: Real | None = None) -> None:
        if proved_load and (ceiling := self._beyond(margin, proved_load)) < self.ceiling:
            self.ceiling, self.proof = ceiling, Proved.of(self.scenario, multipliers)

    def _beyond(self, margin: float, load: float) -> float:
        """The margin beyond which the load exceeds 1, if it is `load` at `margin`."""
        return margin if load > 1 else math.inf if self._has_floor else margin / load


def _secant(samples: list[Sample]) -> float | None:
    """The margin at which the load is 1, if `1 / load` is linear in `1 / margin` through the last two."""
    points = [(1 / margin, 1 / load) for margin, load in samples if load < 1e6][-2:]
    if len(points) < 2:
        return None
    (u, v), (u_last, v_last) = points
    if (u_last - u) * (v_last - v) <= 0:
        return None
    root = u_last + (1 - v_last) * (u_last - u) / (v_last - v)
    return 1 / root if root > 0 else None
