"""Branch and bound for a goal: the solves that follow its local search, with one budget and one history."""

import math
from collections.abc import Callable
from dataclasses import replace

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.search import solving
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.reductions import for_real_points
from beamkit.qcqp.solution import Solution, Step, pass_on_interrupt
from beamkit.radio.scenario import Scenario
from beamkit.solvers.methods.branch_and_bound import TreeSearch

_MOST_THOROUGH_WORK = 1e7  # of `memory.work`; beyond it, the budget of `"thorough"` buys too few nodes


class GlobalSearch:
    """The solves of one goal on one scenario. With `phase_bits`, their points and proofs are on the grid.

    Attributes:
        request: Its `tree` must be set.
        gap_db: The gap to close.
        steps: The goal's best objective so far, with its proved bound as the merit.
    """

    def __init__(self, scenario: Scenario, request: Request, gap_of: Callable[[float, float], float]) -> None:
        assert request.tree is not None
        self.request, self._tree, self._gap_of = request, request.tree, gap_of
        self._scenario, self.gap_db = scenario, request.tree.gap_db
        self.steps: list[Step] = []
        self._nodes, self._phases = 0, 2**scenario.phase_bits if scenario.phase_bits else None

    def is_needed(self, local: Candidate) -> bool:
        """Whether to search at all. `"thorough"` leaves out scenarios that are too large for its budget."""
        if local.infeasible or self.request.stopped:
            return False
        return self.request.is_global or memory.work(compile_scenario(self._scenario)) <= _MOST_THOROUGH_WORK

    def record(self, objective: float, bound: float, violation: float = 0.0) -> None:
        """Add the goal's two bounds to the history, and show their gap."""
        nodes, seconds = max(self._nodes, 1), self.request.clock.seconds
        self.steps.append(Step(nodes, seconds, objective, violation, bound))
        if self.request.log.update:
            gap = f"gap {self._gap_of(objective, bound):.3f} dB"
            note = gap if violation <= TOLERANCE else "nothing feasible yet"
            self.request.log.update(nodes, f"nodes, {note}")

    def solve(
        self,
        problem: QCQP,
        start: Complex | None,
        watch: Callable[[Step], None] | None = None,
        threshold: float = math.inf,
        *,
        any_will_do: bool = False,
    ) -> Solution:
        """Branch and bound on one problem. `watch` gets its steps; by default they are the goal's own."""
        before = self._nodes

        def count(step: Step) -> None:
            self._nodes = before + step.iteration
            if watch:
                watch(step)
            else:
                self.record(step.objective, step.merit, step.violation)

        if any_will_do and self._phases is None:  # on a grid, the objective keeps all weights in one unit
            problem = replace(problem, cost=None)
        if self._phases == 2:
            problem = for_real_points(problem)
        gap_db = math.inf if any_will_do else self.gap_db
        tree = TreeSearch(gap_db, self._tree.budget, threshold, self._phases)
        solution = solving.solve(problem, self.request._replace(effort="fast"), start, tree, count)
        if not self.request.is_global:
            pass_on_interrupt(solution.stop_reason)
        return replace(solution, x=solution.x.astype(complex))

    def least_power(self, start: Complex, *, any_will_do: bool = False) -> Candidate:
        """The least power, or with `any_will_do` the first feasible design; or a proof of infeasibility."""
        scenario, compiled = self._scenario, compile_scenario(self._scenario)
        memory.require_room_to_solve(scenario, compiled)
        watch = (lambda step: None) if any_will_do else None
        solution = self.solve(compiled.problem, start.T.ravel(), watch, any_will_do=any_will_do)
        found = solving.candidate_from(scenario, compiled, solution)
        found.duals = found.duals and found.duals._replace(on_grid=self._phases is not None)
        return found
