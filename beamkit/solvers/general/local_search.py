"""The automatic strategy's local search: FPP-SCA, the augmented Lagrangian, Newton's method or flips."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.binary import Binary
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.reductions import objective_size
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.general import lagrangian, newton
from beamkit.solvers.general.discrete import search_qcqp
from beamkit.solvers.general.restoration import restore_feasibility
from beamkit.solvers.general.starts import Start
from beamkit.solvers.kernels.packed import pack
from beamkit.solvers.methods.fpp_sca.method import FppSca, descend, iteration_work
from beamkit.solvers.run import Run

# On a scaled problem, a low penalty lets the first steps trade constraints off, which finds better basins.
_SOFT = FppSca(penalty=0.3)
_ROUGH = FppSca(tolerance=1e-4, max_iterations=200)

_QUICK = FppSca(penalty=1.0, tolerance=3e-4)  # half the iterations, for a few hundredths of a dB

_WARM_UP_STEPS = 1000  # on strongly correlated rows first-order steps stall, and Newton's must take over
_ANNEALINGS = 2  # from each start of a binary problem
_BEFORE_NEWTON = 300  # first-order steps
_NEARLY_FEASIBLE = 1e-2
_LARGE = 1e8  # operations: one iteration of FPP-SCA then costs as much as a hundred first-order steps
_WORSE = 1e-5  # of the size of the objective's terms


class LocalSearch:
    """Descents on a run's problem. Each returns its last iterate and the multipliers there.

    A `light` search does without FPP-SCA and the zero-forcing start, which take long to compile.

    Attributes:
        indefinite: Whether there are equalities, or an objective that is not positive definite. FPP-SCA is
            slow on both, so the augmented Lagrangian then takes its place.
        first_start: The kind of point to begin with.
        many_constraints: Whether constraints far outnumber unknowns.
    """

    def __init__(self, run: Run, *, light: bool = False) -> None:
        problem = run.problem
        self._run, self._packed = run, pack(problem)
        self._lagrangian = partial(lagrangian.descend, self._packed, run)
        self.first_start: Start = "random" if light else "zero-forcing"
        self._rough = cycle([replace(_ROUGH, penalty=_SOFT.penalty), _ROUGH])
        self.many_constraints = problem.count > max(4 * problem.size, 500)
        self.indefinite = (
            light
            or bool((problem.lower == problem.upper).any())
            or (problem.cost is not None and run.prover.cost_floor <= 0)
        )
        self._special: Callable[[Complex], tuple[Complex, Real]] | None = None
        if (binary := Binary.of(problem)) is not None:
            self._special = partial(self._by_flips, binary)
        elif newton.suits(problem):
            self._special = self._by_newton
        self._warm_up = self.many_constraints or iteration_work(self._packed) > _LARGE

    def explore(self, start: Complex) -> tuple[Complex, Real]:
        """To convergence, from a start that it may leave far behind."""
        if self.indefinite or self._warm_up:
            return self.refine(start)
        return descend(_QUICK if self._run.effort == "fast" else _SOFT, self._packed, self._run, start)

    def sample(self, start: Complex) -> tuple[Complex, Real]:
        """Just far enough to rank a start."""
        if self._special:
            return self._special(start)
        if self.indefinite:
            return self._no_worse(start, self._lagrangian(start, 1e-5))
        if self.many_constraints:
            return self._lagrangian(start, 1e-2)
        if self._warm_up:
            return descend(_ROUGH, self._packed, self._run, self._warmed_up(start))
        return descend(next(self._rough), self._packed, self._run, start)

    def refine(self, start: Complex, tolerance: float = 1e-6) -> tuple[Complex, Real]:
        """To convergence, from a start that is well on its way."""
        is_cold = self._warm_up and not self.indefinite
        return self.polish(self._warmed_up(start) if is_cold else start, tolerance)

    def polish(self, start: Complex, tolerance: float = 1e-6) -> tuple[Complex, Real]:
        """To convergence, staying in the start's basin."""
        if self._special:
            return self._special(start)
        if self.indefinite:
            return self._no_worse(start, self._lagrangian(start))
        return descend(FppSca(tolerance=tolerance), self._packed, self._run, start)

    def improve(self, start: Complex) -> None:
        """Offer the run what a descent from `start` finds, polished if it is the best so far."""
        found = restore_feasibility(self._run, *self.sample(start))
        if found is self._run.best and found.feasible and not self._run.stopped:
            restore_feasibility(self._run, *self.polish(found.x))

    def _by_flips(self, binary: Binary, start: Complex) -> tuple[Complex, Real]:
        """Round the start and flip single entries; then the same with annealing."""
        run, problem = self._run, self._run.problem
        rest = problem.take(np.setdiff1d(np.arange(problem.count), binary.constraint))
        starts = [start] * (1 + _ANNEALINGS)
        x = search_qcqp(rest, starts, run.rng, centre=binary.centre, radius=binary.radius, clock=run.clock)
        if run.record(x) and problem.violation(x) > TOLERANCE:  # single flips can miss a set of equalities
            return self._lagrangian(start)
        run.stop(StopReason.CONVERGED)
        return x, binary.multipliers(problem, x)

    def _by_newton(self, start: Complex) -> tuple[Complex, Real]:
        """Newton's steps need a start that is roughly feasible. Where they fail, first-order ones go on."""
        near, _ = self._lagrangian(start, 1e-3, _BEFORE_NEWTON)
        found = None if self._run.stopped else newton.descend(self._run, near)
        return self._no_worse(start, found or self._lagrangian(near))

    def _no_worse(self, start: Complex, found: tuple[Complex, Real]) -> tuple[Complex, Real]:
        """A soft penalty can leave the basin of a nearly feasible start. If that lost, descend within it."""
        run, problem = self._run, self._run.problem
        if run.stopped or not newton.takes(problem) or problem.violation(start) > _NEARLY_FEASIBLE:
            return found
        if problem.objective(found[0]) <= problem.objective(start) + _WORSE * objective_size(problem, start):
            return found
        restore_feasibility(run, *found)
        return newton.descend(run, start, stay_near=True) or found

    def _warmed_up(self, start: Complex) -> Complex:
        tolerance = 1e-2 if self.many_constraints else 1e-4
        return self._lagrangian(start, tolerance, _WARM_UP_STEPS)[0]
