"""SROCR in the paper's generality: any convex CVXPY problem whose matrix variables must have rank one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.numeric import Seed
from beamkit.progress import Update, progress_bar
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import FOUND, Status, Step, is_optimal, ratio_db
from beamkit.solvers.driver import check_settings
from beamkit.solvers.run import Callback, asks_to_stop
from beamkit.solvers.srocr.method import STARTS, Srocr
from beamkit.solvers.srocr.schedule import Relaxed, tighten

if TYPE_CHECKING:
    import cvxpy as cp

    from beamkit.solvers.srocr.model import Model, Point

_PULLS = (1.0, 10.0, 100.0, 1e3, 1e4, 1e5)  # times the size of the objective


@dataclass(frozen=True, eq=False)
class RankOneSolution:
    """What `solve_rank_one` found, recomputed at the rank-one point on the problem as it was given.

    Attributes:
        status: `"optimal"`, `"feasible"`, `"not-found"` or, if even the relaxation is, `"infeasible"`.
        vectors: For each variable, in order, the `x` whose `x x^H` is its value. With no feasible point, the
            attempt that came closest; empty when infeasible.
        objective: The objective there; NaN when infeasible.
        violation: The largest miss of any constraint, relative to its constant term or, where it has none,
            to the size of its terms. At most 1e-6 at a feasible point.
        bound: The relaxation's value, which no rank-one point can beat: a lower bound when minimising and an
            upper one when maximising. It rests on the convex solver, and is `None` if that failed to converge
            or if there is no objective.
        seconds: The time taken.
        history: One `Step` a convex problem, at its nearest rank-one point. The merit is `λ_max / tr X`.
    """

    status: Status
    vectors: tuple[NDArray[Any], ...] = field(repr=False)
    objective: float
    violation: float
    bound: float | None
    seconds: float
    history: tuple[Step, ...] = field(repr=False)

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
    """Solve a convex CVXPY problem with the added demand that some matrix variables have rank one.

    Cao, Thompson and Poor (2017), problem (1) by Algorithm 1. On return each of `variables` has the `.value`
    `x x^H`, and the problem's other variables have theirs at the same point.

    Args:
        problem: Convex, minimised or maximised, and bounded even without the rank constraint.
        variables: One or several, each declared `symmetric`, `PSD` or `hermitian`. They are held positive
            semidefinite whether or not the problem says so.
        method: The step rule and its limits; `None` for `Srocr()`.
        solver: The CVXPY solver for each convex problem.
        solver_options: Keywords for that solver.
        seed: For the directions of any start after the first.
        time_limit: Seconds, after which no more convex problems are begun.
        progress: Show a progress bar on standard error.
        callback: Called with each `Step`, whose `x` is the vectors end to end; if it returns `True`, the
            method stops.
    """
    from beamkit.solvers.srocr import measures
    from beamkit.solvers.srocr.model import Model, checked_matrices

    began = perf_counter()
    matrices = checked_matrices(problem, variables)
    check_settings("normal", seed, time_limit, callback)
    if not isinstance(method, Srocr | None):
        raise InputError(f"method is {method!r:.60}; give an Srocr, such as Srocr(step=0.01), or None.")
    if not isinstance(solver_options, Mapping | None):
        raise InputError(f"solver_options is {solver_options!r:.60}; give a dictionary of keywords.")
    nothing = dict.fromkeys(problem.variables())
    # An error or Ctrl-C leaves the variables as they were.
    with measures.trying(nothing), progress_bar(progress, Srocr.name) as update:
        model = Model(problem, matrices, solver, solver_options or {})
        search = _Search(model, began, time_limit, callback, update)
        search.run(method or Srocr(), np.random.default_rng(seed))
    measures.assign(nothing if search.best is None else search.best.values)
    return search.solution()


class _Search:
    """The state of one solve. Costs are minimised: they are the objective times `model.sense`."""

    def __init__(
        self,
        model: "Model",
        began: float,
        time_limit: float | None,
        callback: Callback | None,
        update: Update,
    ) -> None:
        self.best: Point | None = None
        self._model, self._began, self._callback, self._update = model, began, callback, update
        self._deadline = math.inf if time_limit is None else began + time_limit
        self._bound: float | None = None
        self._history: list[Step] = []
        self._latest_feasible = False

    def run(self, rule: Srocr, rng: np.random.Generator) -> None:
        model = self._model
        if (first := self._relax()) is None:
            return
        going = self._record(first)
        for attempt in range((rule.starts or STARTS["normal"]) if going else 0):
            last = first
            for last in tighten(rule, model.step, first, first.random_directions(rng) if attempt else None):
                if not self._record(last):
                    return
            if not self._land(last) or (rule.starts is None and self._status() is Status.FEASIBLE):
                return

    def _relax(self) -> Relaxed | None:
        """The relaxation's solution, or `None` if it is infeasible."""
        first, status = self._model.relax(), self._model.status
        if first is not None:
            self._bound = self._model.bound(first)
        elif status.startswith("unbounded"):
            raise InputError(
                "Without the rank constraint the problem is unbounded, so SROCR has no start. "
                "Add a limit, such as cvxpy.real(cvxpy.trace(X)) <= power."
            )
        elif status != "infeasible":
            raise InputError(
                f"The solver failed even without the rank constraint: {status.rstrip('.')}. "
                "Choose another solver of semidefinite programs, or other solver_options."
            )
        return first

    def _land(self, last: Relaxed) -> bool:
        """Pull a point that is nearly of rank one the rest of the way. Return whether to go on."""
        size = max(abs(last.objective), 1.0)
        for strength in _PULLS:
            if self._latest_feasible:
                break
            pulled = self._model.pull(last, strength * size)
            if pulled is None or pulled.ratio() < last.ratio() - TOLERANCE:
                continue  # too weak: it would undo the path
            if not self._record(last := pulled):
                return False
        return True

    def _record(self, relaxed: Relaxed) -> bool:
        """Judge the nearest rank-one point, keep it if it is the best, and return whether to go on."""
        point = self._model.judge(relaxed)
        self._latest_feasible = point.violation <= TOLERANCE
        self.best = min(self.best or point, point, key=_rank)
        objective, now = self._model.sense * point.cost, perf_counter()
        step = Step(len(self._history) + 1, now - self._began, objective, point.violation, relaxed.ratio())
        self._history.append(step)
        self._update(step.iteration, f"objective {objective:.5g}, violation {point.violation:.1e}")
        halted = self._callback and asks_to_stop(self._callback, step, np.concatenate(point.vectors))
        done = self._status() is (Status.OPTIMAL if self._model.has_objective else Status.FEASIBLE)
        return not (halted or now > self._deadline or done)

    def _status(self) -> Status:
        best, bound = self.best, self._bound
        if best is None:
            return Status.INFEASIBLE
        if best.violation > TOLERANCE:
            return Status.NOT_FOUND
        if bound is None:
            return Status.FEASIBLE
        # A positive objective that is maximised is judged in dB too.
        pair = (-bound, -best.cost) if self._model.sense < 0 else (best.cost, bound)
        return Status.OPTIMAL if is_optimal(*pair, best.size) else Status.FEASIBLE

    def solution(self) -> RankOneSolution:
        best, sense, seconds = self.best, self._model.sense, perf_counter() - self._began
        if best is None:
            return RankOneSolution(Status.INFEASIBLE, (), math.nan, math.inf, sense * math.inf, seconds, ())
        bound = self._bound
        if bound is not None:
            bound = sense * (min(bound, best.cost) if best.violation <= TOLERANCE else bound)
        return RankOneSolution(
            self._status(),
            tuple(best.vectors),
            sense * best.cost,
            best.violation,
            bound,
            seconds,
            tuple(self._history),
        )


def _rank(point: "Point") -> tuple[float, float]:
    """Lower is better: feasible points by their cost, then the rest by their violation."""
    return (0.0 if point.violation <= TOLERANCE else point.violation, point.cost)
