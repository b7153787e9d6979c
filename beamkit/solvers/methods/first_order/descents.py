"""One start of a first-order method: find a feasible point, then shrink the ball about it."""

from dataclasses import dataclass

import numpy as np

from beamkit.numeric import Complex
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.general.restoration import with_least_powers
from beamkit.solvers.methods.first_order import passes
from beamkit.solvers.methods.first_order.coordinates import Coordinates
from beamkit.solvers.methods.first_order.passes import LOSS, POLYAK, STAGE, STEPS, VIOLATION, StepOptions
from beamkit.solvers.methods.first_order.region import Region
from beamkit.solvers.run import Run

_EXACT = TOLERANCE / 5  # leaves a margin for round-off on the way back to the user's units
_NEAR = 1e-3  # the violation at which objectives can be compared
_FIRST_CUT, _LAST_CUT = 0.5, 3e-4  # fractions of the objective to cut: from 3 dB down to about 0.001 dB
_CUT_DECAY = 0.8  # slow, since a round can also fail by chance
_PATIENCE = 10  # stages without a new least loss, after which Polyak's step is halved
_HALVINGS = 6  # a loss that still stalls after these is at a local minimum


@dataclass
class Descents:
    """The descents from one start, which share a budget.

    Attributes:
        left: The passes that remain.
        shuffle: Whether a pass takes each constraint once, rather than drawing with replacement.
        momentum: The fraction of one descent's move by which the next starts ahead.
        steps: The steps taken, which the diminishing rules count.
    """

    run: Run
    coordinates: Coordinates
    region: Region
    options: StepOptions
    left: int
    shuffle: bool
    momentum: float
    steps: float = 0.0
    diverged: bool = False

    @property
    def stop_reason(self) -> StopReason:
        """Why they ended."""
        if self.diverged:
            return StopReason.NUMERICAL_TROUBLE
        return StopReason.ITERATION_LIMIT if self._ended else StopReason.CONVERGED

    @property
    def _ended(self) -> bool:
        return self.left <= 0 or self.diverged or self.run.stopped

    def satisfy(self, x: Complex) -> Complex:
        """A feasible point, or the last attempt at one."""
        return self._restore(x, self.left, _EXACT)[0]

    def minimise(self, x: Complex) -> Complex:
        """The feasible point of least objective that shrinking finds, or the last attempt at one.

        Each round descends inside a ball that is smaller than the best point's by a fraction, the cut, and
        then without it until it is feasible again. A ball that holds no feasible point still moves the
        iterate the right way. The cut falls whenever a round gains nothing.
        """
        problem = self.run.problem
        best, found = self._restore(x, self.left, _NEAR)
        last = x = best
        cut, least = _FIRST_CUT, problem.objective(best)
        while found and cut > _LAST_CUT and not self._ended and (size := self._objective_size(best)):
            ahead = x + self.momentum * (x - last)
            shrunk, _ = self._descend(ahead, 2 * STAGE, _NEAR, least - cut * size, size)
            last, (x, feasible) = x, self._restore(shrunk, 4 * STAGE, _NEAR)
            if feasible and (objective := problem.objective(x)) < least:
                best, least = x, objective
            else:
                cut *= _CUT_DECAY
        return self.satisfy(best) if found and problem.violation(best) > _EXACT else best

    def _objective_size(self, x: Complex) -> float:
        """Half of what a step as long as `x` could gain; for `|x|^2` that is the objective itself."""
        problem = self.run.problem
        slope = 0 * x if problem.cost is None else problem.cost.products(x)[0]
        return float(np.linalg.norm(slope if problem.b0 is None else slope - problem.b0) * np.linalg.norm(x))

    def _restore(self, x: Complex, budget: int, violation: float) -> tuple[Complex, bool]:
        """Descend until `x`, perhaps with its least block powers, is within `violation`; say if it is."""
        problem, shortest = self.run.problem, self.options.step / 2**_HALVINGS
        last, last_loss, least_loss, stalled = x, np.inf, np.inf, 0
        for _ in range(0, budget, STAGE):
            if self._ended or self.options.step < shortest:
                break
            last, (x, scalars) = x, self._descend(x + self.momentum * (x - last), STAGE, violation)
            if (powered := with_least_powers(problem, x)) is not None:
                powered = self.region.nearest(powered)
                if problem.violation(powered) <= violation:
                    return powered, True
            if scalars[VIOLATION] <= violation or scalars[LOSS] <= self.options.loss:
                return x, True
            last = x if scalars[LOSS] > last_loss else last
            stalled = 0 if scalars[LOSS] < least_loss else stalled + 1
            last_loss, least_loss = scalars[LOSS], min(least_loss, scalars[LOSS])
            if stalled == _PATIENCE and self.options.rule == POLYAK:  # long steps miss a thin feasible set
                self.options, least_loss = self.options._replace(step=self.options.step / 2), np.inf
        return x, False

    def _descend(
        self, x: Complex, budget: int, violation: float, level: float = np.inf, size: float = 1.0
    ) -> tuple[Complex, passes.Array]:
        """Take up to `budget` passes with the objective below `level`; return the iterate and its scalars.

        Where that is a plain ball, iterates are projected on it. Any other level set joins the loss as one
        more constraint, divided by `size`.
        """
        run, problem, loss = self.run, self.run.problem, self.coordinates.loss
        options = self.options._replace(violation=violation)
        if problem.norm_weight and problem.b0 is None and not (self.coordinates.whitened or options.box.size):
            radius = min(options.radius, (level / problem.norm_weight) ** 0.5)
            options, level = options._replace(radius=radius), np.inf
        loss.upper[-1], loss.scale[-1] = level, 1 / size
        samples = max(problem.count + int(level < np.inf), 1)
        state = passes.initial_state(self.coordinates.forward(x), self.steps)
        products = int(np.count_nonzero(loss.loading[loss.matrix >= 0])) * problem.forms.width**2
        work = 100 * (products + (len(loss.rows) + 4 * samples) * problem.size)
        budget, done, draws = min(budget, self.left), False, np.empty((0, samples), np.intp)
        while budget and not (done or run.stopped):
            if not len(draws):  # a whole budget at once, so that a callback does not change the draws
                draws = self._draws(run.iteration_budget(work, budget), samples)
            trace = np.empty((run.stride(work, len(draws)), 3))
            taken, done = passes.descend(loss, options, state, draws[: len(trace)], trace)
            draws = draws[len(trace) :]
            if taken < 0:
                self.diverged, state.scalars[[LOSS, VIOLATION]] = True, np.inf
                break
            budget, self.left, x = budget - taken, self.left - taken, self.coordinates.back(state.x)
            run.record_many(trace[:taken], x)
        self.steps = state.scalars[STEPS]
        return x, state.scalars

    def _draws(self, count: int, samples: int) -> passes.Array:
        if self.shuffle:
            return self.run.rng.permuted(np.tile(np.arange(samples), (count, 1)), axis=1)
        return self.run.rng.integers(samples, size=(count, samples))
