"""The automatic strategy: local search from a cheap start, then the relaxation, then more starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from typing import ClassVar

import numpy as np

from beamkit.qcqp.forms import Complex, Real
from beamkit.qcqp.problem import QCQP
from beamkit.solvers import lagrangian
from beamkit.solvers.fpp_sca import method as fpp_sca
from beamkit.solvers.fpp_sca.pursuit import LOW_PENALTY
from beamkit.solvers.low_rank import relax_from_best
from beamkit.solvers.opening import crowded
from beamkit.solvers.packed import pack
from beamkit.solvers.relaxation import Relaxation, affordable, gaussian, relax
from beamkit.solvers.run import Run
from beamkit.solvers.starts import Descent, attempt, random_point, starting_points

_FINE = fpp_sca.FppSca()
_SOFT = replace(_FINE, penalty=LOW_PENALTY)
_ROUGH = fpp_sca.FppSca(tolerance=1e-4, max_iterations=200)
_SOFT_AND_ROUGH = replace(_ROUGH, penalty=LOW_PENALTY)

_STARTS_A_DB = {"fast": 0, "normal": 80, "thorough": 800}
_FEWEST_STARTS = {"fast": 0, "normal": 2, "thorough": 32}
_BLIND_STARTS = {"fast": 8, "normal": 48, "thorough": 400}


@dataclass(frozen=True)
class Auto:
    """Spend only as much as the proof and the effort call for.

    1. Descend from the cheap start, and see what the multipliers prove. `"fast"` stops here if feasible.
    2. Solve the relaxation, for the bound or the proof that there is no solution.
    3. Descend from its eigenvectors, its random draws, shaken copies of the best point and plain random
       points, until the gap closes or starts stop paying. The wider the gap, the longer the patience.
    """

    name: ClassVar[str] = "auto"

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Return the best point found. The driver may already have taken step 1, in `opening`."""
        search = _Search(run)
        if run.best is None:
            attempt(run, search.first, next(starting_points(run, "zero-forcing")))
        if not (run.settled or run.stopped or (run.feasible and run.effort == "fast")):
            if not (search.curved or crowded(problem)):
                relax_from_best(run)
            relaxation = relax(run) if affordable(run) and not run.settled else run.relaxation
            first = run.best
            _try_starts(run, search.rough, _more_starts(run, relaxation))
            if run.best is not None and run.best is not first and not (run.stopped or problem.cost is None):
                attempt(run, search.fine, run.best.x)
        return None if run.best is None else run.best.x


class _Search:
    """Local search by FPP-SCA, or by the augmented Lagrangian where that is at home."""

    def __init__(self, run: Run) -> None:
        problem = run.problem
        self._run, self._packed, self._turn = run, pack(problem), cycle([_SOFT_AND_ROUGH, _ROUGH])
        self.curved = bool((problem.lower == problem.upper).any()) or (
            problem.cost is not None and run.prover.cost_floor <= 0
        )

    def first(self, start: Complex) -> tuple[Complex, Real]:
        """From the cheap start, which it may leave far behind, or from the user's, which it stays near."""
        if self.curved or self._run.start is not None:
            return self.fine(start)
        if crowded(self._run.problem):
            return self.fine(lagrangian.descend(self._packed, self._run, start, 1e-2)[0])
        return fpp_sca.descend(_SOFT, self._packed, self._run, start)

    def rough(self, start: Complex) -> tuple[Complex, Real]:
        """Far enough to rank a start."""
        if self.curved:
            return lagrangian.descend(self._packed, self._run, start, 1e-5)
        if crowded(self._run.problem):
            return lagrangian.descend(self._packed, self._run, start, 1e-2)
        return fpp_sca.descend(next(self._turn), self._packed, self._run, start)

    def fine(self, start: Complex) -> tuple[Complex, Real]:
        """To convergence."""
        if self.curved:
            return lagrangian.descend(self._packed, self._run, start)
        return fpp_sca.descend(_FINE, self._packed, self._run, start)


def _try_starts(run: Run, descend: Descent, starts: Iterator[Complex]) -> None:
    """Try starts until so many in a row have gained nothing that more are unlikely to."""
    idle = 0
    while not (run.settled or run.stopped) and idle < _patience(run):
        before = run.best
        attempt(run, descend, next(starts), prove=run.relaxation is None)
        idle += 1
        if before is not None and run.best is not None and run.feasible:
            gain = before.objective - run.best.objective
            idle = 0 if not before.feasible or gain > 1e-3 * abs(before.objective) else idle


def _patience(run: Run) -> float:
    if run.best is None or not run.feasible:
        return _BLIND_STARTS[run.effort]
    objective, bound = run.best.objective, run.certificate.bound
    gap_db = 10 * math.log10(1 + min(max(objective - bound, 0) / (abs(bound) or 1e-300), 1))
    if not math.isfinite(bound) or run.relaxation is None:
        gap_db = 0.2
    return max(_FEWEST_STARTS[run.effort], _STARTS_A_DB[run.effort] * min(gap_db, 1.0))


def _more_starts(run: Run, relaxation: Relaxation | None) -> Iterator[Complex]:
    if relaxation is not None and relaxation.solved:
        yield relaxation.principal()
    while True:
        for share in (0.5, 1.0):
            guided = relaxation is not None and relaxation.solved
            yield relaxation.draw(run.rng, 1)[0] if relaxation and guided else random_point(run)
            if run.best is not None and run.feasible:
                x = run.best.x.reshape(run.problem.forms.blocks, -1)
                spread = np.linalg.norm(x, axis=1, keepdims=True) / x.shape[1] ** 0.5
                yield (x + share * spread * gaussian(run.rng, x.shape, run.problem.field)).ravel()
        yield random_point(run)
