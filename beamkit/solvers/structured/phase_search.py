"""The search for problems with phases, and the rounding of those that are discrete.

Each start is a descent over beams and phases together. Discrete phases are then fixed in steps, those nearest
to their grid first, and the rest make up for them. The last ones are chosen together, on the descent's own
quadratic model. Further starts are fresh ones, or release some phases of the best point.
"""

from collections.abc import Sequence

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, gaussian
from beamkit.qcqp.forms import squared
from beamkit.solvers import efforts
from beamkit.solvers.structured import grid, lattice, starts
from beamkit.solvers.structured.descender import QUICK, is_better
from beamkit.solvers.structured.descent import VIOLATION
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.phases import PhaseDescent
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.stage import Stage, on_grid
from beamkit.solvers.structured.trials import Judge, Trial
from beamkit.solvers.structured.utilities import ANY_MARGIN, Own, WeightedSum

_LEFT_PER_STEP = 0.55  # the share of the free phases that a step of rounding leaves free
_TOGETHER, _POINTS = 24, 16  # phases that are chosen together, and the choices for them that are tried
_MOST_ROUNDS, _FEW_ROUNDS = 40, 2
_FIRST_PENALTY = 1.0
_ALIGNMENTS = 12  # steps of the power method for the first reflection
_KICK = 0.8  # radians: how far a further start lies from the best phases
_GUIDED = 0.6  # the share of fresh starts that are fitted to the relaxation's beams
_SPREAD = 0.5  # of the logarithms of the rates by which a fresh start chooses whom to serve
_FEW_PHASES = 80  # with more, the local optima differ little, and fewer starts are made
_SAME = 1e-6
_MOST_MOVES = 160  # in one sweep; with more phases, the many have made up for each other's rounding
_SMALL_ARRAY = 24  # on a larger one, nothing has been seen to beat annealing


def optimise(problem: Problem, settings: Settings, given: Sequence[Start]) -> Found:
    """The best point from the `given` starts and from others. Its bound is left to a relaxation.

    Until the targets are met, trials are ranked by their margin, which unlike a violation is smooth.
    """
    search = _Search(problem, settings)
    search.begin(given)
    easier = None if search.meets_targets or settings.clock.is_late else problem.for_feasibility()
    if easier is not None:
        other = _Search(easier, settings)
        other.begin([search.best.point, *given], is_long=False)  # annealing has ranked by the margin already
        other.go_on()
        search.offer(search.judge.settled(other.best.point))
    if search.meets_targets or easier is None:
        search.go_on()
    return search.result()


class _Search:
    """The best trial so far, and the steps that make trials."""

    best: Trial

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._stage, weights = problem, Stage.of(problem), problem.weights
        self._settings = settings._replace(needs_bound=False, is_infeasible=None, report=None)
        self._report, self._rng = settings.report, np.random.default_rng(settings.seed)
        self._descent = PhaseDescent(problem, self._stage, self._settings)
        self.judge = Judge(problem, self._stage, self._settings)
        self._history: list[Real] = []
        self._is_analog = np.arange(self._descent.count) < self._descent.analog_count
        self._is_free = ~self._is_analog | (weights.analog is None)
        self._sizes = np.where(self._is_analog, weights.grid, problem.channels.grid) * self._is_free
        self._sizes[self._descent.shifters : self._descent.analog_count] = 0  # the gains
        is_grid = weights.wiring is None and weights.grid > 0 and not weights.has_gains
        self._is_single = problem.items == 1 and not problem.is_band  # only then can settings make a stack
        self._anneals = is_grid and not problem.links.streams and self._is_single
        self._anneals &= not isinstance(problem.utility, Own)  # annealing knows only quadratic forms
        is_large = problem.constraints.width > _SMALL_ARRAY
        self._prefers_annealing = self._anneals and is_large and problem.channels.incident is None
        self._seeks_any = problem.utility == ANY_MARGIN

    @property
    def meets_targets(self) -> bool:
        """Whether the best trial does."""
        return self.judge.meets_targets(self.best.state)

    @property
    def _is_done(self) -> bool:
        return self._settings.clock.is_late or (self._seeks_any and self.meets_targets)

    def begin(self, given: Sequence[Start], *, is_long: bool = True) -> None:
        """Try the given starts. At the fast effort, one with discrete phases that works keeps them."""
        self._guide, is_fast = given[-1] if given else None, self._settings.effort == "fast"
        for start in given or (None,):
            point = self._completed(start)
            if start is not None and self._is_loadable(point, start):
                self.offer(self.judge.settled(point))
                if self._is_done or (is_fast and self._sizes.any() and self.meets_targets):
                    return
            if self._prefers_annealing:
                self._anneal([point], is_long=is_long and start is self._guide)
                if self._is_done or (is_fast and self.meets_targets):
                    return
            self._descent.begin(point, _FIRST_PENALTY, self._is_free)
            self.offer(self._rounded(is_first=True))
            if self._is_done or (is_fast and self.meets_targets):
                break
        if self._anneals and not self._is_done:
            continuous = [point] if point.reflection is None and not self._prefers_annealing else []
            self._anneal([*continuous, self.best.point], is_long=is_long and not self._prefers_annealing)

    def go_on(self) -> None:
        """Try further starts."""
        effort, is_discrete = self._settings.effort, bool(self._sizes.any())

        def attempt(_: Index, wave: int) -> tuple[Mask, Real]:
            before, old = self.judge.work + self._descent.work, self.best.state
            if wave % (3 if is_discrete else 2) == 1:
                self._descent.begin(self._fresh(), _FIRST_PENALTY, self._is_free)
            else:
                self._release()
            self.offer(self._rounded(is_first=False))
            spent = np.array([self.judge.work + self._descent.work - before])
            spent /= 1 if self.meets_targets else efforts.PERSISTENCE
            return is_better(self.best.state, old, QUICK)[None], spent

        def patience() -> Real:
            if not self.meets_targets and self._settings.may_meet_targets:
                return np.array([efforts.PHASE_STARTS_IF_INFEASIBLE[effort]])
            usual = efforts.PHASE_STARTS[effort] * (
                1 + is_discrete if len(self._sizes) <= _FEW_PHASES else 0.4
            )
            return np.array([0 if self._seeks_any or self._prefers_annealing else usual])

        if self._is_free.any():
            starts.repeat(attempt, patience, np.array([efforts.PHASE_WORK[effort]]), 1, self._settings.clock)

    def offer(self, trial: Trial) -> None:
        """Keep a trial if it is the best so far."""
        if not self._history or is_better(trial.state, self.best.state):
            self.best = trial
        self._history.append(self.best.state)
        if self._report:
            self._report(len(self._history), "starts")

    def result(self) -> Found:
        """The best trial, after a search with the whole effort on the problem that its phases leave."""
        (_, analog, reflection), problem, settings = self.best.point, self._problem, self._settings
        analog = analog if problem.weights.analog is None else problem.weights.analog  # to the last digit
        has_analog, is_feasible = problem.weights.wiring is not None, self.best.state[VIOLATION] == 0
        is_convex = self._stage is not None and self._stage.is_single and not problem.links.are_means
        settings = settings._replace(effort="fast") if is_convex else settings
        found = self.judge.finished(self.best, settings, restarts=is_feasible)
        results = len(found.rounds)
        traces = np.zeros((results, len(self._history) + 1, 3))
        traces[:, :-1, :2] = self._history
        traces[:, -1] = found.traces[np.arange(results), found.rounds - 1]
        traces[:, :-1, 0] = traces[:, :-1, 2] = problem.utility.values(traces[:, :-1, 0])
        return found._replace(
            multipliers=found.multipliers[:, :0],
            bounds=problem.utility.values(np.full(results, -np.inf)),
            traces=traces,
            rounds=np.full(results, traces.shape[1]),
            analog=np.tile(analog, (problem.items, 1, 1)) if has_analog and analog is not None else None,
            reflection=None if reflection is None else np.tile(reflection, (problem.items, 1)),
        )

    def _rounded(self, *, is_first: bool) -> Trial:
        """Descend from where the descent stands, and round: the coarser grid first."""
        descent, tolerance, sizes = self._descent, efforts.PHASE_TOLERANCE[self._settings.effort], self._sizes
        is_whole = bool((descent.free == self._is_free).all())
        if descent.free.any():
            descent.descend(_MOST_ROUNDS if is_whole else 2 * _FEW_ROUNDS, tolerance)
        trial = None
        for size in np.unique(sizes[sizes > 0]).tolist():
            if is_whole:
                self._turn(size, is_first=is_first)
            if len(which := np.flatnonzero(descent.free & (sizes == size))):
                trial = self._round(which, size, tolerance)
            if len(which) and descent.free.any():
                trial = None
                descent.descend(_MOST_ROUNDS, tolerance)
        trial = trial or self.judge.settled(descent.point, descent.y)
        has_equalities = any(part.lower == part.upper for part in self._problem.row_parts)
        movable = sizes * ~(self._is_analog & (self._anneals and not has_equalities))
        is_wanted = self._settings.effort != "fast" or not self.judge.meets_targets(trial.state)
        moves = np.count_nonzero(movable) + np.count_nonzero(movable > 2)
        if not is_wanted or not self._is_single or moves > _MOST_MOVES:
            return trial
        return self.judge.improved(trial, movable, efforts.PHASE_WORK[self._settings.effort] / 4)

    def _turn(self, size: int, *, is_first: bool) -> None:
        """Many starts reach one continuous optimum; a common turn makes them round differently.

        The first start turns each chain so that it rounds as little as it can.
        """
        descent, analog = self._descent, self._descent.point.analog
        if analog is not None and self._sizes[0] == size:
            misfits = np.angle((np.sign(analog) ** size * squared(analog)).sum(axis=0)) / size
            descent.turn_chains(-misfits if is_first else self._rng.uniform(0, 2 * np.pi, len(misfits)))
        if self._problem.channels.grid == size and not is_first:
            descent.phases[~self._is_analog] += self._rng.uniform(-np.pi, np.pi) / size

    def _round(self, which: Index, size: int, tolerance: float) -> Trial | None:
        """Fix these phases on their grid. Returns the trial of the result, if that was made on the way."""
        descent, step = self._descent, 2 * np.pi / size
        while len(which) > _TOGETHER:
            nearest = step * np.rint(descent.phases / step)
            order = which[np.abs(descent.phases - nearest)[which].argsort()]
            chosen, which = np.split(order, [len(order) - max(int(_LEFT_PER_STEP * len(order)), _TOGETHER)])
            descent.phases[chosen], descent.free[chosen] = nearest[chosen], False
            descent.descend(_FEW_ROUNDS, tolerance)
        points = lattice.best_points(descent.phases, descent.covariance(which), which, size, _POINTS)
        trial = None
        descent.phases[:], descent.free[which] = points[0], False
        if self._is_single and not self._settings.clock.is_late:
            trial = self.judge.best_of(descent.point.beams, np.exp(1j * points), descent.y)[1]
            if descent.free.any() and trial.point.beams.any():
                descent.begin(trial.point, _FIRST_PENALTY, descent.free, descent.y)
        return trial

    def _anneal(self, points: Sequence[Start], *, is_long: bool) -> None:
        """Anneal near points that share a reflection; if `is_long`, many times near the first."""
        reflection, sources = points[0].reflection, [it.beams[0] for it in points if it.beams.any()]
        for beams in grid.anneal(self._seen(reflection), sources, self._settings, self._rng, is_long=is_long):
            self.offer(self.judge.settled(Start(beams[None], np.sign(beams.T), reflection)))

    def _release(self) -> None:
        """Begin at the best point, with its continuous phases and some discrete ones free and disturbed."""
        (discrete,), free = self._sizes.nonzero(), self._is_free & (self._sizes == 0)
        free[self._rng.permutation(discrete)[: min(_TOGETHER, max(2 * len(discrete) // 3, 1))]] = True
        self._descent.begin(self._completed(self.best.point), _FIRST_PENALTY, free)
        kicked = free & ((self._sizes > 0) == bool(len(discrete)))
        kick = _KICK * self._rng.random() ** bool(len(discrete))
        self._descent.phases[kicked] += kick * self._rng.standard_normal(kicked.sum())

    def _fresh(self) -> Start:
        reflection, guide = self.best.point.reflection, self._guide
        if reflection is not None:
            reflection = np.sign(gaussian(self._rng, reflection.shape, "complex"))
        if guide is not None and guide.beams.any() and reflection is None and self._rng.random() < _GUIDED:
            beams = guide.beams
        else:
            beams = self._plain_beams(reflection)
        analog = self._stage and self._stage.fitted(self._served(beams, reflection, _SPREAD), self._rng)
        return self._completed(Start(beams, analog, reflection))

    def _completed(self, start: Start | None) -> Start:
        """A start with all its phases, and beams that are not all zero."""
        beams, analog, reflection = (None, None, None) if start is None else start
        if self._problem.channels.incident is not None and reflection is None:
            reflection = _aligned(self._problem)
        if beams is None or not beams.any():
            beams = self._plain_beams(reflection)
        if self._stage is not None:
            analog = analog if self._problem.weights.analog is None else self._problem.weights.analog
            analog = (
                self._stage.fitted(self._served(beams, reflection, 0.0))
                if analog is None
                else self._stage.nearest(analog)
            )
        return Start(beams, analog, reflection)

    def _plain_beams(self, reflection: Complex | None) -> Complex:
        seen = self._seen(reflection)
        links = len(seen.targets.lengths) // seen.links.block if seen.targets else 0
        wanted = np.sign(gaussian(self._rng, (1, links), "complex"))
        beams = np.nan_to_num(starts.regularised(seen, wanted=wanted)[:, 0])
        size = np.sqrt(squared(beams).mean()) or 1.0
        return beams + 1e-2 * size * gaussian(self._rng, beams.shape, "complex")

    def _is_loadable(self, point: Start, given: Start) -> bool:
        """Whether the hardware can take a completed point, and it then sends the beams that were given."""
        analog, reflection, beams = point.analog, point.reflection, np.concatenate(point.beams).T
        if reflection is not None and given.reflection is None:
            return False
        stages = (analog, self._problem.weights.grid), (reflection, self._problem.channels.grid)
        if any(
            it is not None and np.abs(np.sign(it) - on_grid(it, size)).max() > _SAME for it, size in stages
        ):
            return False
        if analog is None or given.analog is not None or self._problem.weights.analog is not None:
            return True
        return np.linalg.norm(analog @ np.linalg.lstsq(analog, beams)[0] - beams) <= _SAME * np.linalg.norm(
            beams
        )

    def _served(self, beams: Complex, reflection: Complex | None, spread: float) -> Complex:
        """The beams, as columns, that a stage is fitted to. A sum of rates serves one per chain at most.

        Those are the groups with the highest rates, each times a log-normal factor of this `spread`.
        """
        utility, wiring = self._problem.utility, self._problem.weights.wiring
        if isinstance(utility, WeightedSum) and wiring is not None and wiring.shape[1] < beams.shape[1]:
            rates = utility.least_by_group(self._seen(reflection).rates(beams)) * utility.weights
            rates *= np.exp(spread * self._rng.standard_normal(rates.shape))
            ranks = (-rates).argsort().argsort().repeat(utility.streams, axis=1)
            ranks = np.pad(ranks, ((0, 0), (0, beams.shape[1] - ranks.shape[1])))  # for a common stream
            beams = beams * (ranks * utility.streams < wiring.shape[1])[..., None]
        return np.concatenate(beams).T

    def _seen(self, reflection: Complex | None) -> Problem:
        problem = self._problem
        return problem if reflection is None else problem.seen(np.tile(reflection, (problem.items, 1)))


def _aligned(problem: Problem) -> Complex:
    """A reflection that raises the product of the gains of the first constraints' rows."""
    assert problem.channels.incident is not None
    stacks = problem.channels.incident, problem.row_parts[0].forms.rows
    incident, rows = (it[0] if it.ndim == 3 else it for it in stacks)
    direct, reflected = np.split(rows, [incident.shape[1]], axis=1)
    reflection = np.ones(len(incident), complex)
    for _ in range(_ALIGNMENTS if reflected.size else 0):
        channels = direct + (reflected * reflection) @ incident
        channels = np.where(channels.any(axis=1, keepdims=True), channels, incident[:1])
        pulls = (channels @ incident.conj().T) * reflected.conj()
        reflection = np.exp(1j * np.angle(1 / (squared(channels).sum(axis=1) + 1e-300) @ pulls))
    return reflection
