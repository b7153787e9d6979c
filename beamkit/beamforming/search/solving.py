"""The calls of the solvers: the structured search on a `Problem`, and a method on a QCQP."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.beamforming.search.allocation import with_least_powers
from beamkit.beamforming.search.candidate import Candidate, Duals, Proved
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, Real
from beamkit.progress import progress_bar
from beamkit.qcqp.certificate import Prover
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import standardise
from beamkit.qcqp.solution import Solution, StopReason
from beamkit.qcqp.structured import Role
from beamkit.radio.layout import weight_set_of
from beamkit.radio.scenario import Scenario
from beamkit.solvers import driver, efforts
from beamkit.solvers.efforts import Effort
from beamkit.solvers.general.strategy import Auto
from beamkit.solvers.general.zero_forcing import exact_nulls
from beamkit.solvers.methods.branch_and_bound import TreeSearch
from beamkit.solvers.registry import Solver
from beamkit.solvers.run import Callback, Run
from beamkit.solvers.structured.found import Found, Start
from beamkit.solvers.structured.layout import suits
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.search import search

_MODULI_COST = 100  # the general methods are that much slower on equal moduli
_FEW_ROWS_GAIN = 30  # and that much quicker in the span of few rows
_SET_UP_SECONDS = 0.7  # a step that cannot be interrupted may pass the deadline by this much


class _StayAtStart:
    """A method that stays where it starts, so that a solve gives only its proofs."""

    name = "bound"

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        return run.start


def can_descend(problem: Problem, request: Request) -> bool:
    """Whether the structured search takes a problem. Only the default method uses it."""
    return request.method == "auto" and suits(problem.constraints)


def as_requested(problem: Problem, request: Request) -> Problem:
    """The problem with the links whose rates will count."""
    if request.equal_streams and problem.links.streams > 1:
        return problem._replace(links=problem.links._replace(is_equalised=True))
    return problem


def descend(
    problem: Problem,
    request: Request,
    starts: Sequence[Candidate | None] = (),
    is_infeasible: Callable[[Real], bool] | None = None,
) -> Found:
    """Run the structured search on a problem or a stack."""
    given = (it for it in starts if it and it.weights.any())
    points = [Start(it.beams, it.analog, it.reflection) for it in given]
    problem, settings = as_requested(problem, request), request.settings._replace(is_infeasible=is_infeasible)
    if request.clock.deadline < math.inf and not has_time_for(memory.set_up_work(problem), request):
        return Found.nothing(problem, request.clock)
    if request.progress:
        with progress_bar(shown=True, title="auto") as report:
            found = search(problem, settings._replace(report=report), points)
    else:
        found = search(problem, settings, points)
    request.log.reasons.append(found.reasons[0])
    return found


def has_time_for(work: float, request: Request) -> bool:
    """Whether a step that cannot be interrupted would keep the time limit. If not, that ends the search."""
    if not (is_in_time := request.clock.has_time_for(work, _SET_UP_SECONDS)):
        request.log.reasons.append(StopReason.TIME_LIMIT)
    return is_in_time


def can_fall_back(compiled: Compiled, found: Found, request: Request) -> bool:
    """Whether the general methods are worth their time where the structured search left work undone."""
    effort = request.effort if found.feasible[0] or request.effort != "fast" else "normal"
    most = efforts.FALLBACK_WORK["thorough" if found.diverged[0] else effort]
    if any(part.role is Role.MODULUS for part in compiled.structured.parts):
        most /= _MODULI_COST
    elif compiled.row_count <= compiled.structured.width:
        most *= _FEW_ROWS_GAIN
    return not request.stopped and memory.work(compiled) <= most


def extra_solves(scenario: Scenario, effort: Effort) -> int:
    """How many solves of this size may go into improving an answer."""
    affordable = max(4, efforts.EXTRA_WORK[effort] // memory.work(compile_scenario(scenario)))
    return int(min(affordable, efforts.EXTRA_SOLVES[effort]))


def solve(
    problem: QCQP,
    request: Request,
    start: Complex | None = None,
    method: Solver | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Run the method, which must not be a baseline. A goal branches only after its local search."""
    local = TreeSearch() if request.is_global else Auto(branches=False) if request.method == "auto" else None
    solution = _run(method or local or request.method, problem, request, start, callback)
    request.log.reasons.append(solution.stop_reason)
    return solution


def prove(problem: QCQP, request: Request, point: Complex | None = None) -> Solution:
    """Prove a bound or infeasibility, without a search; `point` is the best that is known."""
    return _run(_StayAtStart(), problem, request, point, None)


def _run(
    method: str | Solver, problem: QCQP, request: Request, start: Complex | None, callback: Callback | None
) -> Solution:
    left = None if request.clock.deadline == math.inf else max(request.clock.left, 1e-9)
    options: dict[str, Any] = {"effort": request.effort, "seed": request.seed, "progress": request.progress}
    return driver.solve(problem, method=method, start=start, time_limit=left, callback=callback, **options)


def candidate_from(
    scenario: Scenario, compiled: Compiled, solution: Solution, weights: Complex | None = None
) -> Candidate:
    """A solution of the QCQP of minimum power, as weights in the weight set; or `weights` with its proofs."""
    if weights is None:
        weights = in_weight_set(scenario, compiled, solution.x.reshape(scenario.num_columns, -1).T.copy())
    found = Candidate(scenario, weights, solution.lower_bound, solution.history, solution.stop_reason)
    found.duals = Duals(scenario, compiled, solution.multipliers, solution.ruled_out)
    found.proof = Proved.of(scenario, solution.proof)
    if solution.ruled_out is not None and not found.feasible:
        found.infeasible, found.bound = True, math.inf
    return found


def in_weight_set(scenario: Scenario, compiled: Compiled, weights: Complex) -> Complex:
    """A method's weights, moved into the weight set, with the powers that the targets then need."""
    if not (allowed := weight_set_of(scenario)).is_phase_only:
        return allowed.nearest(weights)
    return with_least_powers(scenario, compiled, weights)


class InfeasibilityCheck:
    """Tries a search's diverging multipliers as a certificate that a scenario is infeasible.

    Attributes:
        proof: The certificate, once one is found.
    """

    def __init__(self, scenario: Scenario, compiled: Compiled, request: Request) -> None:
        self._scenario, self._compiled, self._request = scenario, compiled, request
        self.proof: Duals | None = None

    def __call__(self, multipliers: Real) -> bool:
        """Whether these multipliers, or earlier ones, are a proof."""
        scenario, compiled = self._scenario, self._compiled
        has_room = memory.has_room_to_solve(scenario, compiled)
        is_affordable = has_room and self._request.clock.has_time_for(10 * memory.work(compiled))
        if self.proof or not (is_affordable and np.isfinite(multipliers).all()):
            return self.proof is not None
        reduction = standardise(compiled.problem)
        found = Prover(reduction.problem).prove_infeasible(multipliers / reduction.multiplier_units)
        if found is None or found.multipliers is None:
            return False
        if found.ruled_out < math.inf and exact_nulls(reduction.problem) is not None:
            return False
        ruled_out = found.ruled_out * float(np.min(reduction.length)) ** 2
        self.proof = Duals(scenario, compiled, found.multipliers * reduction.multiplier_units, ruled_out)
        return True
