"""The state of a search on one stack, and the calls of the descent."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from beamkit.numeric import Complex, Index, Mask, Real, gaussian
from beamkit.solvers import efforts
from beamkit.solvers.structured import descent
from beamkit.solvers.structured.descent import COST, ROUNDS, STATUS, VIOLATION, Descents, Model
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.utilities import ANY_MARGIN, Margin, Power

QUICK = 1e-3  # the tolerance of the fast effort, and for ranking starts
SOFT, FIRM = 0.25, 4.0  # first penalties: a soft one finds better optima, a firm one stays near its start
MOST_ROUNDS = 60
ENOUGH = 1e-8  # the cost of a margin that meets the targets

_FEWEST_ROUNDS = 8  # however large the problem is
_ACCURATE, _ADEQUATE = 1e-7, 1e-4
_LARGE = 2e7  # operations per round
_CALLS = 1e7  # what a round's calls of a Python function cost, in operations
_FIRST_BACK_OFF = 0.05
_LARGEST_PENALTY = 1e4  # beyond this, round-off in the merit hides the objective


def is_better(new: Real, old: Real, by: float = 0.0) -> Mask:
    """The one ranking of states: the lower violation wins, and then a cost that is lower `by` this."""
    is_tied = new[..., VIOLATION] == old[..., VIOLATION]
    return (new[..., VIOLATION] < old[..., VIOLATION]) | (is_tied & (new[..., COST] < old[..., COST] - by))


def ranked(states: Real) -> Index:
    """The order of that ranking along the last axis but one, the best first."""
    return np.lexsort((states[..., COST], states[..., VIOLATION]))


class Descender:
    """Descends on the items of a stack, and keeps what is known of each.

    Attributes:
        best: One finished descent per item, which holds its best point.
        bounds: The proved lower bound on each item's cost.
        proofs: The multipliers that prove it.
        starts: How many starts were tried.
        other_work: What steps on phases add to a round.
    """

    best: Descents
    other_work = 0.0

    def __init__(self, layout: Layout, settings: Settings) -> None:
        items, utility = len(layout.data.rows), layout.problem.utility
        self.layout, self.settings, self.starts, self.everyone = layout, settings, 1, np.arange(items)
        self.bounds, self.proofs = np.empty(items), np.zeros((items, layout.outline.constraints))
        self.bounds.fill(-np.inf)
        self.seeks_any = utility == ANY_MARGIN

    @property
    def feasible(self) -> Mask:
        """Where the best point is feasible."""
        holds = self.best.state[:, VIOLATION] == 0
        return holds & (self.best.state[:, COST] <= ENOUGH) if self.seeks_any else holds

    @property
    def misses_targets(self) -> Mask:
        """Where the best point is infeasible, or has a margin below 1 that no bound explains."""
        may_reach = isinstance(self.layout.problem.utility, Margin) and self.settings.may_meet_targets
        return ~self.feasible | (may_reach & (self.best.state[:, COST] > ENOUGH) & (self.bounds <= ENOUGH))

    @property
    def gaps(self) -> Real:
        """The log of the gap to the bound: `inf` without a feasible point, 0 if nothing is left to find."""
        if self.seeks_any:
            return np.where(self.feasible | (self.bounds > ENOUGH), 0.0, np.inf)
        gaps = self.layout.problem.utility.gaps(self.best.state[:, COST], self.bounds)
        return np.where(self.feasible, gaps, np.inf)

    @property
    def allowed_work(self) -> float:
        """What each step of the strategy may spend on one item."""
        return efforts.STEP_WORK[self.settings.effort]

    @property
    def is_large(self) -> bool:
        """Whether digits beyond a thousandth of a dB would cost more time than they are worth."""
        return self.settings.effort != "thorough" and self.work(1) > _LARGE

    @property
    def accurate(self) -> float:
        """The tolerance to which a result is polished."""
        return _ADEQUATE if self.is_large or self.settings.is_interim else _ACCURATE

    def proves_infeasible(self) -> bool:
        """Whether there is one problem, and the multipliers of its best point show that it is infeasible."""
        check = self.settings.is_infeasible
        if check is None or self.feasible[0] or self.settings.clock.is_late:
            return False
        return check(self.layout.general_multipliers(self.best.multipliers[0]))

    def work(self, rank: int) -> float:
        """About how many floating-point operations one round takes, with `rank` columns per block."""
        _, blocks, rows = self.layout.data.weights.shape
        width, span = self.layout.data.rows.shape[4], self.layout.data.reduced.shape[4]
        outline, streams = self.layout.outline, self.layout.problem.links.streams
        rest = self.other_work + 2e4 * outline.tones * outline.links * streams
        rest += _CALLS * (outline.callbacks is not None)
        return rest + blocks * (500.0 * rank * (rows + 20) * (width + 10) + 2.0 * span**2 * (rows + span))

    def noise(self, purpose: int, *shape: int) -> Complex:
        """Gaussian numbers that depend on the seed and the purpose alone, so that all items get the same."""
        return gaussian(np.random.default_rng([self._seed, purpose]), shape, "complex")

    @cached_property
    def _seed(self) -> int:
        return int(np.random.default_rng(self.settings.seed).integers(2**63))

    @cached_property
    def _firmness(self) -> float:
        """A factor on the penalties where power is minimised under floors on split rates.

        As the beams vanish, the logarithm of their power falls without limit, but the rates lack no more than
        their floors, and the shares spread that over all blocks. So a soft penalty would lead to silence.
        """
        problem = self.layout.problem
        if not (problem.links.has_common and isinstance(problem.utility, Power)):
            return 1.0
        blocks = problem.constraints.blocks
        return 2 * blocks / min(blocks * float(self.layout.data.slopes.max()) / 2, 1) ** 2

    def new(
        self,
        items: Index,
        x: Real,
        penalty: float,
        rounds: float = MOST_ROUNDS,
        largest: float = _LARGEST_PENALTY,
    ) -> Descents:
        """New descents of `items` from the unknowns `x`, in any shape. The penalty may grow to `largest`."""
        count, constraints, x = len(items), self.layout.outline.constraints, x.reshape(len(items), -1)
        state, penalty, largest = np.empty((count, 8)), penalty * self._firmness, largest * self._firmness
        state[:] = np.inf, np.inf, 0, descent.RUNNING, penalty, largest, _FIRST_BACK_OFF, np.inf
        y, multipliers = np.empty((count, constraints)), np.zeros((count, constraints))
        y.fill(np.nan)
        traces = np.zeros((count, int(min(max(rounds, _FEWEST_ROUNDS), MOST_ROUNDS)), 3))
        return Descents(items, x, x.copy(), y, multipliers, state, traces)

    def descend(
        self, descents: Descents, tolerance: float, rounds: int = MOST_ROUNDS, model: Model | None = None
    ) -> Descents:
        """Advance descents. With no `rounds`, their starts only become their best points."""
        column = 2 * self.layout.outline.inputs * len(self.layout.shape.views)
        rank = 1 if model else descents.x.shape[1] // column
        model, report = model or self.layout.model(rank), self.settings.report
        work = len(descents.x) * min(rounds + 0.1, descents.traces.shape[1]) * self.work(rank)

        def watch() -> None:
            if report:
                report(self.starts, f"round {descents.state[:, ROUNDS].max():.0f}")

        loop: Callable[[], object] = partial(descent.descend, model, descents, tolerance, rounds)
        if callbacks := self.layout.outline.callbacks:  # they see the deadline and Ctrl-C themselves
            loop, work = partial(callbacks.run, loop, self.settings.clock), 0.0
        self.settings.clock.supervise(loop, work, model.state, watch)
        return descents

    def resume(self, descents: Descents, tolerance: float, which: ArrayLike = True) -> Descents:
        """Take descents that have converged on to a smaller tolerance, if they have rounds left."""
        state = descents.state
        can_go_on = (state[:, STATUS] == descent.CONVERGED) & (state[:, ROUNDS] < descents.traces.shape[1])
        state[can_go_on & which, STATUS] = descent.RUNNING
        return self.descend(descents, tolerance)

    def adopt(self, items: Index, tried: Descents) -> Mask:
        """Polish and keep each item's best try if it is better. Returns where that was a real gain."""
        states = tried.state.reshape(len(items), -1, tried.state.shape[1])
        jobs = ranked(states)[:, 0] + states.shape[1] * np.arange(len(items))
        new, old = tried.state[jobs], self.best.state[items]
        if (better := is_better(new, old)).any():
            chosen = self.resume(Descents._make(values[jobs[better]] for values in tried), self.accurate)
            best, gained = self.best, items[better]
            rounds = np.minimum(best.state[gained, ROUNDS] + 1, best.traces.shape[1]).astype(np.intp)
            for name in ("best", "y", "multipliers", "state"):
                getattr(best, name)[gained] = getattr(chosen, name)
            best.state[gained, ROUNDS] = rounds  # the gain is one more step of the history
            best.traces[gained, rounds - 1] = chosen.state[:, [COST, VIOLATION, COST]]
        return (new[:, VIOLATION] == 0) & is_better(new, old, QUICK)
