"""The penalty method's options, its rising η, and its final step to feasibility."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.general.restoration import project, restore_feasibility
from beamkit.solvers.general.starts import Start, best_of, random_point
from beamkit.solvers.methods import options
from beamkit.solvers.methods.penalty import updates
from beamkit.solvers.methods.penalty.updates import MERIT, STREAK, PenaltyOptions, PenaltyState, Q, Whitened
from beamkit.solvers.methods.penalty.whitening import Whitening, objective_blocks
from beamkit.solvers.methods.set_up import OutOfTime
from beamkit.solvers.run import Run

_STAGES = 40  # values of η: at the default growth, more than double precision can tell apart
_NEARLY_FEASIBLE = 1e-2  # the penalty term over `p`, below which restoring feasibility is worth a try
_RESTORATION_COST = 3e-4  # the fraction of the merit that the last restoration may add: about 0.001 dB


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """Alternating minimisation of the objective plus a penalty on each constraint.

    Finds a local minimum of a QCQP whose objective is positive definite, or a feasible point if it has none.
    With `x = sqrt(p) u` and slacks `t`, each constraint reads `|B^½ u| = |C^½ u|`, and the merit is
    `p + η sum (|B^½ u| - |C^½ u|)^2`. An iteration updates the alignments Q, then `u` by power iteration,
    then `p` and `t`; at fixed η none of them raises the merit. Gharanjik, Shankar, Soltanalian and
    Ottersten (2016), section III.

    Attributes:
        penalty: The first η. With `rescale` its unit is the power that the most demanding constraint needs.
        growth: The factor by which η rises each time the merit converges; 1 holds it fixed.
        power_steps: Steps of the power iteration in each update of `u`.
        precondition: Give each direction a diagonal loading of its own in those steps.
        extrapolate: Start each iteration ahead of the iterate, unless that raises the merit.
        tolerance: The merit has converged when it falls by less than this fraction (unscaled: amount).
        max_iterations: The most iterations at one η.
        start: The first start, when none is given: `"zero-forcing"`, `"random"` or `"relaxation"`.
        starts: How many starts to try. `None` leaves it to the effort.
        rescale: Work on the scaled and reduced problem, and divide each constraint by its size rather than
            by its bound, so that no option depends on the data's units.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.Penalty(growth=2)).objective, 2)
        0.5
    """

    name: ClassVar[str] = "penalty"

    penalty: float = 100.0
    growth: float = 4.0
    power_steps: int = 1
    precondition: bool = True
    extrapolate: bool = True
    tolerance: float = 1e-6
    max_iterations: int = 1000
    start: Start = "zero-forcing"
    starts: int | None = None
    rescale: bool = True

    def __post_init__(self) -> None:
        options.positive(self, "penalty", "tolerance")
        options.at_least(self, 1, "growth")
        options.counts(self, "power_steps", "max_iterations", "starts")
        options.choices(self, "start")

    @classmethod
    def published(cls) -> Self:
        """The paper's settings, which suit problems whose objective is near 1. Vary them with `replace`.

        η stays at 10, with no preconditioning or extrapolation, and the tolerance of 1e-5 is absolute.
        The paper gives no `power_steps`; here it is 50.
        """
        paper = cls(penalty=10.0, growth=1.0, power_steps=50, tolerance=1e-5, max_iterations=1000)
        return replace(paper, precondition=False, extrapolate=False, **options.UNSCALED_SINGLE_START)

    def objection(self, problem: QCQP) -> str | None:
        """Why this method cannot take the problem, or `None`."""
        if problem.cost is None or problem.norm_weight:
            return None
        eigenvalues = np.linalg.eigvalsh(objective_blocks(problem))
        definite = eigenvalues.min() > 1e-14 * eigenvalues.max()
        return None if definite else "its objective is not positive definite"

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Run from each start, and return the best point."""
        if run.start is not None:  # a low η lets the iterate leave a start that may already be good
            run.offer(run.start)
        with suppress(OutOfTime):
            whitening = Whitening(problem, run)
            return best_of(run, self.start, self.starts, lambda x: self._descend(whitening, run, x))
        return None

    def _descend(self, whitening: Whitening, run: Run, x: Complex) -> tuple[Complex, Real]:
        """Raise η until the iterate can be made feasible at almost no cost."""
        x = x if whitening.power(x) > 0 else random_point(run)
        model = whitening.model(max(whitening.power(x), whitening.least_power) if self.rescale else None)
        state = updates.initial_state(model, whitening.forward(model, x))
        eta = float(self.penalty) * (whitening.least_power if self.rescale else 1.0)
        for _ in range(_STAGES):
            x, reason = self._iterate(whitening, model, state, eta, run)
            multipliers = whitening.multipliers(model, state.lengths, eta * state.scalars[Q])
            share = state.scalars[MERIT] * state.scalars[Q] - 1
            if self.growth == 1 or run.stopped or not share > 1e-14:
                break
            if share < _NEARLY_FEASIBLE:
                restored = restore_feasibility(run, x, multipliers)
                cost = whitening.power(restored.x) / state.scalars[MERIT] - 1
                if run.settled or (restored.feasible and cost <= _RESTORATION_COST):
                    break
            eta *= self.growth
        else:
            reason = StopReason.ITERATION_LIMIT
        run.stop(reason if np.isfinite(share) else StopReason.NUMERICAL_TROUBLE)
        if not run.stopped:
            run.offer(project(run.problem, x), multipliers)
            run.prove(multipliers)
        return x, multipliers

    def _iterate(
        self, whitening: Whitening, model: Whitened, state: PenaltyState, eta: float, run: Run
    ) -> tuple[Complex, StopReason]:
        """Iterate at one η. Return the last iterate, and why it is the last."""
        settings = options.for_kernel(PenaltyOptions, self, eta=eta)
        state.scalars[MERIT], state.scalars[STREAK:] = np.inf, 0
        step_work = 100 * state.u.size * (len(model.packed.columns) + state.u.shape[1] + 20)
        problem, left, work = run.problem, self.max_iterations, (self.power_steps + 1) * step_work
        while True:
            trace = np.empty((run.stride(work, left) if problem.homogeneous else 1, 3))
            taken, converged = updates.iterate(model, state, settings, trace)
            x = whitening.back(model, state.u / state.scalars[Q] ** 0.5)
            if not problem.homogeneous:  # the loop's figures are those of the problem with one more unknown
                trace[0, :2] = problem.objective(x), problem.violation(x)
            elif problem.cost is None:
                trace[:, 0] = 0.0
            left -= taken
            if not run.record_many(trace[:taken], x) or converged or not left:
                return x, StopReason.CONVERGED if converged else StopReason.ITERATION_LIMIT
