"""FPP-SCA's options, and the driver of its compiled loop."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import norms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.general.starts import Start, best_of
from beamkit.solvers.kernels.packed import Packed, pack, signed_multipliers
from beamkit.solvers.methods import options
from beamkit.solvers.methods.fpp_sca import pursuit
from beamkit.solvers.methods.fpp_sca.dual_newton import VIOLATION, workspace
from beamkit.solvers.methods.fpp_sca.pursuit import PENALTY, STAGE, PursuitOptions
from beamkit.solvers.methods.set_up import OutOfTime, factor_in_time
from beamkit.solvers.run import Run

_PROXIMAL = 1e-4  # times the objective's norm: enough for a unique step, too little to shorten it
_STEPS_PER_SUBPROBLEM = 8  # the Newton steps that `iteration_work` allows for
_REASONS = {pursuit.CONVERGED: StopReason.CONVERGED, pursuit.DIVERGED: StopReason.NUMERICAL_TROUBLE}


@dataclass(frozen=True, kw_only=True)
class FppSca:
    """Feasible point pursuit by successive convex approximation.

    Finds a local minimum of any QCQP: minimise `f_0(x)` subject to `lower_i <= f_i(x) <= upper_i`.
    Each iteration linearises the concave part of every constraint, gives it a slack, and minimises the
    objective plus `penalty` times the sum of the slacks. Mehanna, Huang, Gopalakrishnan, Konar and
    Sidiropoulos (2015), Algorithm 1. An equality is two inequalities, and an objective that is not
    positive definite is split and linearised like a constraint.

    A concave objective can fall faster than the penalty rises, so a long step out of the feasible set is
    taken again with a higher λ. With `growth=1` it may diverge instead.

    Attributes:
        penalty: λ at the start. `None` takes it from the size of the objective there.
        growth: The factor by which λ rises while slacks remain; 1 holds it fixed.
        extrapolate: Linearise ahead of the iterate, and solve early subproblems only roughly.
        tolerance: Stop when the cost falls by less than this fraction (or amount, without `rescale`).
        max_iterations: The limit on subproblems from one start.
        start: The first start, when none is given: `"zero-forcing"`, `"random"` or `"relaxation"`.
        starts: How many starts to try. `None` leaves it to the effort.
        backend: `"newton"`, the compiled dual solver, or `"ecos"` through CVXPY (Clarabel where ECOS is
            not installed, as from Python 3.13): a slow reference that checks the clock only between solves.
        rescale: Work on the scaled and reduced problem, so that no option depends on the data's units.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.FppSca(starts=2)).objective, 2)
        0.5
    """

    name: ClassVar[str] = "fpp-sca"

    penalty: float | None = None
    growth: float = 10.0
    extrapolate: bool = True
    tolerance: float = 1e-6
    max_iterations: int = 500
    start: Start = "zero-forcing"
    starts: int | None = None
    backend: Literal["newton", "ecos"] = "newton"
    rescale: bool = True

    def __post_init__(self) -> None:
        options.positive(self, "penalty", "tolerance")
        options.at_least(self, 1, "growth")
        options.counts(self, "max_iterations", "starts")
        options.choices(self, "start", "backend")

    @classmethod
    def published(cls) -> Self:
        """The paper's settings, which suit problems whose objective is near 1. Vary them with `replace`.

        λ stays at 10, for at most 30 iterations, with no extrapolation. The tolerance of 1e-4 is absolute.
        """
        paper = cls(penalty=10.0, growth=1.0, extrapolate=False, tolerance=1e-4, max_iterations=30)
        return replace(paper, **options.UNSCALED_SINGLE_START)

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Run from each start, and return the best point."""
        with suppress(OutOfTime):
            factor_in_time(problem.forms, run)
            packed = pack(problem)
            return best_of(run, self.start, self.starts, lambda x: descend(self, packed, run, x))
        return None


def descend(method: FppSca, packed: Packed, run: Run, start: Complex) -> tuple[Complex, Real]:
    """One run of FPP-SCA: its last iterate, and the multipliers there."""
    problem, left, proximal = run.problem, int(method.max_iterations), _proximal_weight(run)
    X = np.array(start, complex, order="C").reshape(problem.forms.blocks, -1)
    w, state = workspace(packed, X), pursuit.initial_state(method.penalty or _first_penalty(problem, start))
    settings = options.for_kernel(PursuitOptions, method, proximal=proximal, any_point=problem.cost is None)
    if method.backend == "newton":
        work = iteration_work(packed)
        while state[STAGE] < pursuit.CONVERGED and not run.stopped:
            trace = np.empty((run.stride(work, left), 3))
            budget = run.iteration_budget(work / _STEPS_PER_SUBPROBLEM, 10**9)
            if taken := pursuit.pursue(packed, w, settings, X, state, trace, left, budget):
                run.record_many(trace[:taken], w.W.ravel())
                left -= taken
    else:
        from beamkit.solvers.methods.fpp_sca.conic import ConicSubproblem

        subproblem = ConicSubproblem(packed, proximal, run)
        while left and state[STAGE] == pursuit.RUNNING and not run.stopped:
            if (solved := subproblem.solve(w.Z, state[PENALTY])) is None:
                state[STAGE] = pursuit.DIVERGED
                break
            w.W[:], w.y[:-1] = solved
            cost = pursuit.accept(packed, w, settings, X, state)
            run.record_many(np.array([[w.excess[-1], w.scalars[VIOLATION], cost]]), w.W.ravel())
            left -= 1
    run.stop(_REASONS.get(int(state[STAGE]), StopReason.ITERATION_LIMIT))
    return (X if problem.field == "complex" else X.real + 0j).ravel(), signed_multipliers(packed, w.y)


def _first_penalty(problem: QCQP, start: Complex) -> float:
    """Both multipliers of an equality rise to λ, and steps shrink as 1/λ, so there λ starts low."""
    if (problem.lower == problem.upper).any():
        return 1 / problem.count
    # Above the multipliers, which add up to about the objective, so that a run stays near its start.
    return 10 * np.clip(abs(problem.objective(start)), 1.0, 1e12)


def _proximal_weight(run: Run) -> float:
    cost = run.problem.cost
    if cost is None:
        return 10 * _PROXIMAL
    if run.prover.cost_floor > 0:
        return 0.0
    return _PROXIMAL * (float(norms(cost)[0]) or 100.0)


def iteration_work(packed: Packed) -> float:
    """About how many floating-point operations one subproblem takes."""
    (rows, width), blocks = packed.columns.shape, packed.loading.shape[1]
    return 40 * blocks * width * (rows + min(rows, 4 * blocks * width) * width + width**2)
