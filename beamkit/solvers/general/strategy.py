"""The automatic strategy: local search from a zero-forcing start, then the relaxation, then more starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from beamkit.numeric import Complex, gaussian
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import norms_needed, typical_norm
from beamkit.qcqp.relaxation import Relaxation
from beamkit.qcqp.solution import OPTIMAL_DB
from beamkit.solvers import efforts
from beamkit.solvers.general.local_search import LocalSearch
from beamkit.solvers.general.low_rank import relax_from_best
from beamkit.solvers.general.restoration import project
from beamkit.solvers.general.starts import Descent, attempt, random_point, starting_points
from beamkit.solvers.general.zero_forcing import exact_nulls
from beamkit.solvers.relaxation.sdp import affordable
from beamkit.solvers.relaxation.strengthening import relax_with_products
from beamkit.solvers.relaxation.tree import Budget, Tree, tree_objection
from beamkit.solvers.run import Run

THOROUGH_WORK = 5e10
"""The operations that `"thorough"` may spend on branch and bound: a few seconds."""


@dataclass(frozen=True)
class Auto:
    """Spend only as much as the proof and the effort call for.

    1. Descend from the zero-forcing start, and see what the multipliers prove. `"fast"` stops here if
       feasible.
    2. Solve the relaxation, for the bound or the proof that there is no solution: by growing that point
       to a low rank if its multipliers then prove it solved, and otherwise by the interior-point method.
    3. Descend from its eigenvectors, its random draws, perturbed copies of the best point and plain random
       points, until the gap closes or new starts stop improving it. The wider the gap, the more starts.
    4. If `"thorough"`, branch and bound, within `THOROUGH_WORK`.

    Attributes:
        branches: Whether to take step 4. A caller that makes many solves takes it once, by itself.
    """

    name: ClassVar[str] = "auto"

    branches: bool = True

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Return the best point found."""
        search = LocalSearch(run)
        search_locally(run, search)
        may_branch = self.branches and run.effort == "thorough" and not (run.settled or run.stopped)
        if may_branch and run.relaxation and run.relaxation.solved and not tree_objection(problem):
            run.conclude(Tree(run, search.improve, OPTIMAL_DB).search(Budget(work=THOROUGH_WORK)))
        return None if run.best is None else run.best.x


def search_locally(run: Run, search: LocalSearch) -> None:
    """Steps 1 to 3 of `Auto`."""
    problem = run.problem
    descend = search.explore if run.start is None else search.polish
    attempt(run, descend, next(starting_points(run, search.first_start)))
    if not run.feasible and (nulls := exact_nulls(problem)) is not None:
        run.offer(nulls)
        attempt(run, search.polish, nulls)
    if not (run.settled or run.stopped or (run.feasible and run.effort == "fast")):
        if not (search.indefinite or search.many_constraints):
            relax_from_best(run)
        relaxation = relax_with_products(run) if affordable(run) and not run.settled else run.relaxation
        first = run.best
        _try_starts(run, search.sample, _more_starts(run, relaxation))
        if not problem.homogeneous:
            _seek_feasibility(run)
        if run.best is not None and run.best is not first and not (run.stopped or problem.cost is None):
            attempt(run, search.polish, run.best.x)


def _try_starts(run: Run, descend: Descent, starts: Iterator[Complex]) -> None:
    """Try starts until so many in a row have gained nothing that more are unlikely to."""
    idle = 0
    while not (run.settled or run.stopped) and idle < _most_idle_starts(run):
        before = run.best
        attempt(run, descend, next(starts), prove=run.relaxation is None)
        idle += 1
        if before is not None and run.best is not None and run.feasible:
            gain = before.objective - run.best.objective
            idle = 0 if not before.feasible or gain > 1e-3 * abs(before.objective) else idle


def _seek_feasibility(run: Run) -> None:
    """Ignore the objective, whose linear term can pull every descent far from the feasible set."""
    for _ in range(efforts.STARTS_IF_INFEASIBLE[run.effort]):
        if run.feasible or run.settled or run.stopped:
            return
        spread = norms_needed(run.problem).max(initial=0.0) / typical_norm(run.problem)
        start = random_point(run) * max(spread, 10.0) ** (run.rng.random() / 2)
        run.offer(project(run.problem, start, within=np.inf))


def _most_idle_starts(run: Run) -> float:
    if run.best is None or not run.feasible:
        return efforts.STARTS_IF_INFEASIBLE[run.effort]
    objective, bound = run.best.objective, run.certificate.bound
    gap_db = 10 * math.log10(1 + min(max(objective - bound, 0) / (abs(bound) or 1e-300), 1))
    if not math.isfinite(bound) or run.relaxation is None:
        gap_db = 0.2
    return max(efforts.FEWEST_STARTS[run.effort], efforts.STARTS_PER_DB[run.effort] * min(gap_db, 1.0))


def _more_starts(run: Run, relaxation: Relaxation | None) -> Iterator[Complex]:
    guide = relaxation if relaxation is not None and relaxation.solved else None
    if guide is not None:
        yield guide.principal()
    while True:
        for share in (0.5, 1.0):
            yield random_point(run) if guide is None else guide.draw(run.rng, 1)[0]
            if run.best is not None and run.feasible:
                x = run.best.x.reshape(run.problem.forms.blocks, -1)
                spread = np.linalg.norm(x, axis=1, keepdims=True) / x.shape[1] ** 0.5
                yield (x + share * spread * gaussian(run.rng, x.shape, run.problem.field)).ravel()
        yield random_point(run)
