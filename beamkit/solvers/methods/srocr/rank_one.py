"""SROCR in the paper's generality: any convex CVXPY problem whose matrix variables must have rank one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import BeamkitError, InputError
from beamkit.numeric import Seed
from beamkit.progress import Update, progress_bar
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import FOUND, Status, Step, StopReason, is_optimal, ratio_db
from beamkit.solvers.driver import check_settings
from beamkit.solvers.efforts import SROCR_STARTS
from beamkit.solvers.methods.srocr.method import Srocr, tighten
from beamkit.solvers.methods.srocr.relaxed import Relaxed
from beamkit.solvers.run import Callback, asks_to_stop

if TYPE_CHECKING:
    import cvxpy as cp

    from beamkit.solvers.methods.srocr.model import RankOnePoint, ScaledProblem

_PENALTIES = (1.0, 10.0, 100.0, 1e3, 1e4, 1e5)  # times the objective's size; the weakest that works is best
_ROUND_OFF = 100 * TOLERANCE  # of that size: what a point may gain by violations within the tolerance


@dataclass(frozen=True, eq=False)
class RankOneSolution:
    """What `solve_rank_one` found, recomputed at the rank-one point on the problem as it was given.

    Attributes:
        status: `"optimal"`, `"feasible"`, `"not-found"` or, if even the relaxation is, `"infeasible"`.
        vectors: For each variable, in order, the `x` whose `x x^H` is its value. With no feasible point, the
            attempt that came closest; empty when infeasible, or if time ran out before the relaxation.
        objective: The objective there; NaN if there are no vectors.
        violation: The largest of any constraint, relative to its constant term or, where it has none,
            to the size of its terms. At most 1e-6 at a feasible point.
        bound: The relaxation's value, which no rank-one point can beat: a lower bound when minimising and an
            upper one when maximising. It rests on the convex solver, and is `None` if that failed to converge
            or if there is no objective.
        seconds: The time taken.
        history: One `Step` per convex problem, at its nearest rank-one point, with the merit `λ_max / tr X`.
        stop_reason: Why the method ended.
    """

    status: Status
    vectors: tuple[NDArray[Any], ...] = field(repr=False)
    objective: float
    violation: float
    bound: float | None
    seconds: float
    history: tuple[Step, ...] = field(repr=False)
    stop_reason: StopReason = StopReason.UNKNOWN

    @property
    def found(self) -> bool:
        """Whether the status is `"optimal"` or `"feasible"`."""
        return self.status in FOUND

    @property
    def gap_db(self) -> float | None:
        """The distance between the objective and its bound, where both are positive."""
        gap = ratio_db(self.objective, self.bound) if self.found else None
        return None if gap is None else abs(gap)


def solve_rank_one(
    problem: "cp.Problem",
    variables: "cp.Variable | Sequence[cp.Variable]",
    *,
    method: Srocr | None = None,
    solver: str = "CLARABEL",
    solver_options: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    time_limit: float | None = None,
    progress: bool = False,
    callback: Callback | None = None,
) -> RankOneSolution:
    """Solve a convex CVXPY problem with the added constraint that some matrix variables have rank one.

    Cao, Thompson and Poor (2017), problem (1) by Algorithm 1. On return each of `variables` has the `.value`
    `x x^H`, and the problem's other variables have theirs at the same point.

    Variables, rows, norms and matrix inequalities are rescaled, so physical units are fine. Keep what is
    inside a logarithm, an exponential or a power near 1.

    A nearly feasible point is brought to rank one by an exact penalty before it is judged. The method stops
    within 0.01 dB of the bound, and a feasible point that beats the bound is an error. Ctrl-C acts between
    convex problems, and leaves the variables as they were.

    Args:
        problem: Convex, minimised or maximised, and bounded even without the rank constraint.
        variables: One or several, each declared `symmetric`, `PSD` or `hermitian`. They are held positive
            semidefinite whether or not the problem says so.
        method: The step rule and its limits; `None` for `Srocr()`.
        solver: The CVXPY solver for each convex problem.
        solver_options: Keywords for that solver.
        seed: For the directions of any start after the first.
        time_limit: Seconds. Only Clarabel and SCS also stop within a convex problem.
        progress: Show a progress bar on standard error.
        callback: Called with each `Step`, whose `x` is the vectors end to end; if it returns `True`, the
            method stops.
    """
    from beamkit.solvers.methods.srocr import measures
    from beamkit.solvers.methods.srocr.model import ScaledProblem, checked_matrices

    began = perf_counter()
    matrices = checked_matrices(problem, variables)
    check_settings("normal", seed, time_limit, callback)
    if not isinstance(method, Srocr | None):
        raise InputError(f"method is {method!r:.60}; give an Srocr, such as Srocr(step=0.01), or None.")
    if not isinstance(solver_options, Mapping | None):
        raise InputError(f"solver_options is {solver_options!r:.60}; give a dictionary of keywords.")
    nothing, deadline = dict.fromkeys(problem.variables()), began + (time_limit or math.inf)
    # An error or Ctrl-C leaves the variables as they were.
    with measures.trying(nothing), progress_bar(progress, Srocr.name) as update:
        model = ScaledProblem(problem, matrices, solver, solver_options or {}, deadline)
        state = _RankOneRun(model, began, callback, update)
        state.run(method or Srocr(), np.random.default_rng(seed))
        solution = state.solution()
    measures.assign(nothing if state.best is None else state.best.values)
    return solution


@dataclass
class _RankOneRun:
    """The state of one solve. Costs are minimised: they are the objective times `model.sense`."""

    model: "ScaledProblem"
    began: float
    callback: Callback | None
    update: Update
    best: "RankOnePoint | None" = None
    bound: float | None = None
    history: list[Step] = field(default_factory=list)
    reason: StopReason = StopReason.CONVERGED  # that of the descent which found `best`
    halt: StopReason | None = None  # one that ends all descents

    def run(self, rule: Srocr, rng: np.random.Generator) -> None:
        if (first := self._relax()) is None or not self._record(first):
            return
        for attempt in range(rule.starts or SROCR_STARTS["normal"]):
            before, directions = self.best, first.random_directions(rng) if attempt else first.directions
            last, reason = tighten(rule, self.model.step, first, directions, self._record)
            self._restore_rank_one(last)
            if not attempt or self.best is not before:
                self.reason = reason
            if self.halt or (rule.starts is None and self._status() is Status.FEASIBLE):
                return

    def _relax(self) -> Relaxed | None:
        """The relaxation's solution, or `None` if it is infeasible or time ran out."""
        first, status = self.model.relax(), self.model.status
        if first is not None:
            self.bound = self.model.bound(first)
        elif status == "infeasible":
            self.bound, self.halt = math.inf, StopReason.PROVED
        elif perf_counter() > self.model.deadline:
            self.halt = StopReason.TIME_LIMIT
        elif status.startswith("unbounded"):
            raise InputError(
                "Without the rank constraint the problem is unbounded, so SROCR has no start. "
                "Add a limit, such as cvxpy.real(cvxpy.trace(X)) <= power."
            )
        else:
            raise InputError(
                f"The solver failed even without the rank constraint: {status.rstrip('.')}. "
                "Choose another solver of semidefinite programs, or other solver_options."
            )
        return first

    def _restore_rank_one(self, last: Relaxed) -> None:
        """Bring a point that is nearly of rank one the rest of the way, by an exact penalty."""
        size = max(abs(last.objective), 1.0)
        for penalty in _PENALTIES:
            if self.halt or self.history[-1].violation <= TOLERANCE:
                return
            closer = self.model.penalised_step(last, penalty * size)
            if closer is not None and closer.ratio() >= last.ratio() - TOLERANCE:  # or else it is too weak
                self._record(last := closer)
            elif perf_counter() > self.model.deadline:
                self.halt = StopReason.TIME_LIMIT

    def _record(self, relaxed: Relaxed) -> bool:
        """Evaluate the nearest rank-one point, keep it if it is the best, and return whether to go on."""
        point = self.model.evaluate(relaxed)
        self.best = min(self.best or point, point, key=_rank)
        objective, now = self.model.sense * point.cost, perf_counter()
        step = Step(len(self.history) + 1, now - self.began, objective, point.violation, relaxed.ratio())
        self.history.append(step)
        self.update(step.iteration, f"objective {objective:.5g}, violation {point.violation:.1e}")
        if self.callback and asks_to_stop(self.callback, step, np.concatenate(point.vectors)):
            self.halt = StopReason.CALLBACK
        elif self._status() is (Status.OPTIMAL if self.model.has_objective else Status.FEASIBLE):
            self.halt = StopReason.PROVED if self.model.has_objective else StopReason.CONVERGED
        elif now > self.model.deadline:
            self.halt = StopReason.TIME_LIMIT
        return self.halt is None

    def _status(self) -> Status:
        best, bound = self.best, self.bound
        if best is None or best.violation > TOLERANCE:
            return Status.INFEASIBLE if bound == math.inf else Status.NOT_FOUND
        if bound is None:
            return Status.FEASIBLE
        # The gap of a positive objective that is maximised is in dB too.
        pair = (-bound, -best.cost) if self.model.sense < 0 else (best.cost, bound)
        return Status.OPTIMAL if is_optimal(*pair, best.size) else Status.FEASIBLE

    def solution(self) -> RankOneSolution:
        best, bound, sense, status = self.best, self.bound, self.model.sense, self._status()
        if best is not None and bound is not None and status in FOUND:
            if bound - best.cost > _ROUND_OFF * max(best.size, abs(best.cost), self.model.unit):
                raise BeamkitError(
                    f"The solver's bound {sense * bound:.6g} is wrong, as a feasible point has the objective "
                    f"{sense * best.cost:.6g}. Choose another solver, or solver_options for more accuracy."
                )
            bound = min(bound, best.cost)
        point = (tuple(best.vectors), sense * best.cost, best.violation) if best else ((), math.nan, math.inf)
        bound, seconds = None if bound is None else sense * bound, perf_counter() - self.began
        return RankOneSolution(status, *point, bound, seconds, tuple(self.history), self.halt or self.reason)


def _rank(point: "RankOnePoint") -> tuple[float, float]:
    """Lower is better: feasible points by their cost, then the rest by their violation."""
    return (0.0 if point.violation <= TOLERANCE else point.violation, point.cost)
