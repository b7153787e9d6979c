"""`solve`: scale a problem, hand it to a method, and verify the result on the problem as it was given."""

import math
from numbers import Real
from time import perf_counter
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Seed, as_numbers, check_seed, finite
from beamkit.parallel.blas import one_blas_thread
from beamkit.progress import progress_bar
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import Reduction, standardise
from beamkit.qcqp.solution import Solution, Step
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort
from beamkit.solvers.general.local_search import LocalSearch
from beamkit.solvers.general.low_rank import relax_from_best
from beamkit.solvers.general.starts import attempt, starting_points
from beamkit.solvers.general.unbounded import detect_unbounded
from beamkit.solvers.general.zero_forcing import exact_nulls
from beamkit.solvers.methods.branch_and_bound import gap_note
from beamkit.solvers.registry import GLOBAL_METHOD, Solver, name_of, require_accepted, resolve
from beamkit.solvers.relaxation.sdp import affordable, relax, size_objection
from beamkit.solvers.relaxation.strengthening import relax_with_products
from beamkit.solvers.run import Callback, Run
from beamkit.solvers.verification import SolverResult, verify

_EFFORTS = get_args(Effort)

_NEGLIGIBLE = 1e-5  # of a block's largest eigenvalue
_WIDE = 16  # on narrower blocks, the interior-point method is about as quick as a low-rank search


def solve(
    problem: QCQP,
    *,
    method: str | Solver = "auto",
    effort: Effort = "normal",
    start: ArrayLike | None = None,
    seed: Seed = 0,
    time_limit: float | None = None,
    progress: bool = False,
    callback: Callback | None = None,
) -> Solution:
    """Solve a QCQP, and prove what can be proved about the result.

    The point comes from the method alone. Unless the effort is `"fast"`, the relaxation is then solved
    for the bound, or for the proof that there is no feasible point.

    `"auto"` descends by FPP-SCA. On large problems, first-order steps on an augmented Lagrangian come first.
    With equalities, or an objective that is not positive definite, they replace FPP-SCA. A primal-dual Newton
    method finishes general equalities, as in AC power flow. Where every unknown has two values, `"auto"` uses
    rounding, single flips and annealing.

    If a descent with more columns does not solve the relaxation, a primal-dual interior-point method runs,
    with one Hermitian block per group. Beyond 500 constraints they enter in rounds, the most violated first.
    A relaxation of more than about a minute is solved only at `"thorough"`.

    Args:
        problem: From `QCQP.from_matrices`, `QCQP.from_rows` or `to_qcqp`.
        method: A method's name, or a solver from `beamkit.solvers`, or your own `Solver`.
        effort: `"fast"` (one start, and only the bound from its multipliers), `"normal"` or `"thorough"`.
        start: A first point, `(n,)`. It need not be feasible.
        seed: The same seed gives the same result.
        time_limit: Seconds, after which the best point so far is returned.
        progress: Show a progress bar on standard error.
        callback: Called with each `Step`; if it returns `True`, the method stops.

    Examples:
        The shortest `x` with `|x1 + x2|^2 >= 2` and `|x1 - x2|^2 >= 2`:

        >>> import numpy as np, beamkit as bk
        >>> solution = bk.solve(bk.QCQP.from_rows([[1, 1], [1, -1]], lower=2, A0=np.eye(2)))
        >>> print(solution.status, round(solution.objective, 4), solution.stop_reason)
        optimal 2.0 proved
    """
    began = perf_counter()
    if not isinstance(problem, QCQP):
        raise InputError(
            f"solve needs a QCQP, but got a {type(problem).__name__}. A Scenario goes to design, "
            "or comes here as to_qcqp(scenario).problem."
        )
    check_settings(effort, seed, time_limit, callback)
    solver, name = resolve(method), name_of(method)
    first = None if start is None else _checked_start(start, problem)
    with one_blas_thread(), progress_bar(progress, name) as update:

        def show(step: Step) -> None:
            note = f"objective {step.objective:.5g}, violation {step.violation:.1e}"
            update(step.iteration, gap_note(step) if name == GLOBAL_METHOD else note)

        reduction = standardise(problem) if getattr(solver, "rescale", True) else Reduction(problem)
        require_accepted(solver, reduction.problem)
        run = Run(
            reduction,
            effort=effort,
            start=first,
            seed=seed,
            time_limit=time_limit,
            callback=callback,
            on_progress=show if progress else None,
            began=began,
        )
        if (far := detect_unbounded(run)) is not None:
            return verify(problem, SolverResult(run.restored(far), unbounded=True), name, began)
        _run_solver(solver, run)
        return verify(problem, _result(run, reduction), name, began)


def bound(problem: QCQP) -> float:
    """The relaxation's lower bound: `inf` if there is no feasible point, `-inf` if nothing is proved."""
    with one_blas_thread():
        reduction = standardise(problem)
        if reason := size_objection(reduction.problem):
            raise InputError(
                f"No bound can be found for this problem: {reason}. Use fewer antennas or users."
            )
        run = Run(reduction)
        if run.prover.infeasible_alone():
            return math.inf
        if run.problem.forms.width >= _WIDE:
            attempt(run, LocalSearch(run).explore, next(starting_points(run, "zero-forcing")))
            relax_from_best(run)
        relax(run)
        _recheck_infeasibility(run)
    return run.bound * reduction.cost_unit


def relaxed_points(problem: QCQP, clock: Clock) -> Complex | None:
    """`(rank, n)`: points whose values add up to those of a homogeneous problem's relaxation."""
    reduction = standardise(problem)
    run = Run(reduction, time_limit=None if clock.deadline == math.inf else max(clock.left, 1e-9))
    if not (affordable(run) and (relaxation := relax(run)).solved):
        return None
    values = np.linalg.norm(relaxation.roots, axis=1) ** 2
    rank = int((values > _NEGLIGIBLE * values[:, -1:]).sum(axis=1).max())
    return np.array([run.restored(it.ravel()) for it in np.moveaxis(relaxation.roots[..., -rank:], -1, 0)])


def check_settings(effort: Any, seed: Any, time_limit: Any, callback: Any = None) -> None:
    """Refuse an effort, a seed, a time limit or a callback that makes no sense."""
    if effort not in _EFFORTS:
        raise unknown_choice("effort", effort, _EFFORTS)
    check_seed(seed)
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"time_limit is {time_limit!r:.60}; give seconds above zero, or None.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r:.60}; give a function of one argument, the step.")


def _checked_start(value: ArrayLike, problem: QCQP) -> Complex | None:
    """The start, or `None` for zero where every gradient vanishes, so that no descent could leave it."""
    x = finite(value, "start")
    if x.shape not in ((problem.size,), (problem.size, 1)):
        raise InputError(f"start has shape {x.shape}; give it the shape ({problem.size},).")
    x = x.ravel().real + 0j if problem.field == "real" else x.ravel()
    return x if x.any() or not problem.homogeneous else None


def _run_solver(solver: Solver, run: Run) -> None:
    """Run the method between the checks that need none and the bound."""
    problem = run.problem
    if certificate := run.prover.infeasible_alone():
        run.certificate = certificate
        return
    if not np.count_nonzero(problem.sides.limit < 0) and run.prover.trivial_bound == 0:
        run.offer(np.zeros(problem.size))  # feasible, and nothing costs less
        return
    x = solver.solve(problem, run)
    if x is not None and (run.best is None or x is not run.best.x):
        x = as_numbers(x, f"The point that {name_of(solver)} returned")
        if x.size != problem.size:
            raise InputError(
                f"{name_of(solver)} returned shape {x.shape}; return one entry for each of the "
                f"{problem.size} unknowns of the problem that it was handed, problem.size."
            )
        run.offer(x)
    if run.effort != "fast" and not (run.settled or run.stopped) and affordable(run):
        relax_with_products(run)
    _recheck_infeasibility(run)


def _recheck_infeasibility(run: Run) -> None:
    """Nearly parallel rows can be separated at a power beyond the ceiling of a certificate."""
    if 0 < run.certificate.ruled_out < math.inf and exact_nulls(run.problem) is not None:
        run.withdraw_refutation()


def _result(run: Run, reduction: Reduction) -> SolverResult:
    best, certificate = run.best, run.certificate
    multipliers = best.multipliers if best is not None and best.feasible else None
    multipliers = certificate.multipliers if multipliers is None else multipliers
    return SolverResult(
        run.restored(np.zeros(run.problem.size, complex) if best is None else best.x),
        run.bound * reduction.cost_unit,
        None if multipliers is None else multipliers * reduction.multiplier_units,
        run.history,
        run.stop_reason,
        certificate.ruled_out * float(np.min(reduction.length)) ** 2 if certificate.infeasible else None,
        proof=None
        if certificate.multipliers is None
        else certificate.multipliers * reduction.multiplier_units,
    )
