"""Settings of the phases, judged by the best beams that each allows; and moves between them."""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import squared
from beamkit.solvers.structured import starts, strategy
from beamkit.solvers.structured.descender import ENOUGH, FIRM, QUICK, Descender, is_better, ranked
from beamkit.solvers.structured.descent import BACK_OFF, COST, ROUNDS, VIOLATION, Descents
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.stage import Stage, on_grid
from beamkit.solvers.structured.utilities import ANY_MARGIN, Margin

_FINALISTS = 4  # of many settings, these get more than one round
_TOLERANCE = QUICK / 10
_MOST_ROUNDS = 24
_WORK_PER_CALL = 1e7  # what a call from Python costs, in operations


class Trial(NamedTuple):
    """A point whose phases the hardware can take, with its cost and violation, and its multipliers."""

    state: Real
    point: Start
    y: Real


class Judge:
    """Makes the trials of one problem.

    Attributes:
        work: The operations spent so far, roughly.
    """

    def __init__(self, problem: Problem, stage: Stage | None, settings: Settings) -> None:
        self._problem, self._stage, self._settings, self.work = problem, stage, settings, 0.0
        self._seen: set[bytes] = set()

    def meets_targets(self, state: Real) -> bool:
        """Whether a state is feasible and, under a margin, reaches the targets too."""
        is_short = isinstance(self._problem.utility, Margin) and not state[COST] <= ENOUGH
        return bool(state[VIOLATION] == 0 and not is_short)

    def settled(self, point: Start, y: Real | None = None) -> Trial:
        """The best beams for the nearest phases that the hardware can take."""
        problem, stage, analog = self._problem, self._stage, point.analog
        if stage is not None and analog is not None:
            analog = stage.nearest(analog, problem.weights.grid)
        reflection = None if point.reflection is None else on_grid(point.reflection, problem.channels.grid)
        search, descents, bases = self._begun(Start(point.beams, analog, reflection), problem.items, y)
        states = self._advanced(search, descents, _MOST_ROUNDS).state[:, :ROUNDS]
        point = Start(self._weights(search.layout.back(descents.best), bases), analog, reflection)
        state = states[0]
        if len(states) > 1:  # items that share their stages: serve as many as possible
            served = np.array([self.meets_targets(it) for it in states])
            state = np.array([states[states[:, VIOLATION] == 0, COST].sum() / len(states), (~served).sum()])
        return Trial(state, point, descents.y[0])

    def best_of(self, beams: Complex, phasors: Complex, y: Real) -> tuple[Real, Trial]:
        """The merit after one round, and the best trial, for many settings of `flat` phasors near `beams`."""
        analogs, reflections = self.stages(phasors)
        search, descents, bases = self._begun(Start(beams, analogs, reflections), len(phasors), y)
        merits = np.nan_to_num(self._advanced(search, descents, 1).traces[:, 0, 2], nan=np.inf)
        finalists = Descents._make(values[merits.argsort()[:_FINALISTS]] for values in descents)
        job = ranked(self._advanced(search, finalists, _MOST_ROUNDS).state)[0]
        k, descents.best[finalists.items] = finalists.items[job], finalists.best
        found = self._weights(search.layout.back(descents.best), bases)[k : k + 1]
        point = Start(found, *(None if it is None else it[k] for it in (analogs, reflections)))
        return merits, Trial(finalists.state[job, :ROUNDS], point, finalists.y[job])

    def improved(self, trial: Trial, sizes: Real, most_work: float) -> Trial:
        """The trial after moving single phases by one step of their grids, `sizes`, while that helps."""
        (where,), (back,) = sizes.nonzero(), (sizes > 2).nonzero()
        moves, limit = np.ones((len(where) + len(back), len(sizes)), complex), self.work + most_work
        steps = 2 * np.pi / np.append(sizes[where], -sizes[back])
        moves[np.arange(len(moves)), np.append(where, back)] = np.exp(1j * steps)
        while len(moves) and self.work < limit and not self._settings.clock.is_late:
            phasors = self.flat(trial.point)
            key = (np.round(phasors[where], 3) + 0j).tobytes()
            if key in self._seen or (self._problem.utility == ANY_MARGIN and self.meets_targets(trial.state)):
                break
            self._seen.add(key)
            merits, best = self.best_of(trial.point.beams, np.vstack([phasors, phasors * moves]), trial.y)
            helpful = merits[1:].argsort()[: np.count_nonzero(merits[1:] < merits[0])]
            if len(helpful) > 1:  # moves that help alone often help together
                combined = phasors * moves[helpful].cumprod(axis=0)[1:]
                _, together = self.best_of(trial.point.beams, combined, trial.y)
                best = together if is_better(together.state, best.state) else best
            if not is_better(best.state, trial.state, _TOLERANCE):
                break
            trial = best
        return trial

    def flat(self, point: Start) -> Complex:
        """A point's phasors in the order of the descent's phases."""
        stage = self._stage
        analog = None if stage is None or point.analog is None else np.exp(1j * stage.angles(point.analog))
        return np.concatenate([it for it in (analog, point.reflection) if it is not None])

    def stages(self, phasors: Complex) -> tuple[Complex | None, Complex | None]:
        """The inverse of `flat`, for a stack."""
        analogs = None if self._stage is None else self._stage.settings(phasors)
        incident = self._problem.channels.incident
        return analogs, None if incident is None else phasors[:, -incident.shape[-2] :]

    def finished(self, trial: Trial, settings: Settings, *, restarts: bool) -> Found:
        """A search with these settings on the problem that a trial's phases leave."""
        fixed, x, bases = self.fixed(trial.point, self._problem.items)
        found = strategy.optimise(fixed, settings, x, restarts=restarts)
        return found._replace(beams=self._weights(found.beams, bases))

    def fixed(self, point: Start, count: int) -> tuple[Problem, Complex, Complex | None]:
        """The stack of problems that a point's stages leave, its beams there, and any bases."""
        problem, (beams, analogs, reflections) = self._problem, point
        if reflections is not None:
            problem = problem.seen(np.broadcast_to(reflections, (count, reflections.shape[-1])))
        if self._stage is None or analogs is None:
            return problem, np.broadcast_to(beams, (count, *beams.shape[1:])), None
        problem, bases = self._stage.fixed(problem, np.broadcast_to(analogs, (count, *analogs.shape[-2:])))
        lengths = np.fmax(squared(bases).sum(axis=1, keepdims=True), 1e-300)
        return problem, beams @ (bases.conj() / lengths), bases

    def _begun(self, point: Start, count: int, y: Real | None) -> tuple[Descender, Descents, Complex | None]:
        """Descents from a point, with the multipliers `y` if those are of use."""
        fixed, x, bases = self.fixed(point, count)
        search = Descender(layout := Layout(fixed), self._settings)
        descents = search.new(search.everyone, starts.first_point(layout, x), FIRM, _MOST_ROUNDS)
        if y is not None and np.abs(y).sum() < 1e5:
            shared = min(
                len(y),
                len(layout.shape.kinds),
                self._problem.constraints.parts[0].size // self._problem.links.block,
            )
            known = slice(None) if len(y) == descents.y.shape[1] else slice(shared)
            descents.y[:, known], descents.state[:, BACK_OFF] = y[known], 0.01
        self.work += _WORK_PER_CALL
        return search, search.descend(descents, 0.0, rounds=0), bases

    def _advanced(self, search: Descender, descents: Descents, rounds: int) -> Descents:
        before = descents.state[:, ROUNDS].sum()
        search.descend(descents, _TOLERANCE, rounds)
        self.work += (descents.state[:, ROUNDS].sum() - before) * search.work(1)
        return descents

    def _weights(self, x: Complex, bases: Complex | None) -> Complex:
        x = np.where(np.isfinite(x), x, 0)
        if bases is None:
            return x
        return (x if self._stage is None or self._stage.is_digital else np.abs(x)) @ bases.mT
