"""The global optimum, with a proof, by branch and bound on the semidefinite relaxation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from beamkit.numeric import Complex, nearest_codes
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.solution import OPTIMAL_DB, Step, StopReason, ratio_db
from beamkit.solvers import efforts
from beamkit.solvers.efforts import Effort
from beamkit.solvers.general.local_search import LocalSearch
from beamkit.solvers.general.strategy import search_locally
from beamkit.solvers.methods import options
from beamkit.solvers.relaxation.tree import Budget, Tree, tree_objection
from beamkit.solvers.run import Run


@dataclass(frozen=True, kw_only=True)
class BranchAndBound:
    """Split the feasible set until the relaxation of every part proves that it holds no better point.

    It takes any QCQP of modest size, real or complex. The time grows exponentially with the rank of the
    relaxation's solution. When the clock, the node limit or Ctrl-C ends the search, the result has the best
    point so far and a true bound. The progress bar shows nodes and gap. In the history, `iteration` counts
    nodes, and `merit` is the bound.

    The node with the lowest bound is split first; beyond 256 MB of open nodes, the deepest. In the plane of a
    block's top two eigenvectors, scaled by their eigenvalues, matrices of rank one form a sphere around the
    node's solution. Twelve caps cover the sphere, or four arcs for real unknowns, and each is one quadratic
    constraint. Signs and quantised phases are split on the phase between two entries.

    An interior-point method starts from the parent's solution, and stops once the node can be pruned. A node
    on which it fails keeps its parent's bound. Local search from the nodes improves the best point.

    Attributes:
        gap_db: Stop when the best point is proved to be this close to the optimum. An objective that is not
            positive needs a far smaller gap to be `"optimal"`, and only the default goes on to that.
        max_nodes: The most relaxations to solve. `None` sets no limit if there is a `time_limit`, and
            otherwise 1e10, 1e12 or 1e13 operations, by effort: about a second, a minute or ten minutes.

    Examples:
        The relaxation of this problem gives only 1:

        >>> import numpy as np, beamkit as bk
        >>> rows = [[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 60, 120])]
        >>> problem = bk.QCQP.from_rows(rows, lower=0.5, A0=np.eye(2), field="real")
        >>> solution = bk.solve(problem, method=bk.solvers.BranchAndBound(max_nodes=100))
        >>> print(solution.status, round(solution.objective, 3))
        optimal 2.0
    """

    name: ClassVar[str] = "branch-and-bound"

    gap_db: float = OPTIMAL_DB
    max_nodes: int | None = None

    def __post_init__(self) -> None:
        options.positive(self, "gap_db")
        options.counts(self, "max_nodes")

    def objection(self, problem: QCQP) -> str | None:
        """Why this method cannot take the problem, or `None`."""
        return tree_objection(problem)

    def search(self, effort: Effort, time_limit: float) -> "TreeSearch":
        """The search, with what one call of `solve` or `design` may spend."""
        limited = self.max_nodes is not None or time_limit < math.inf
        work = math.inf if limited else efforts.TREE_WORK[effort]
        return TreeSearch(self.gap_db, Budget(self.max_nodes or math.inf, work))

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Return the best point found. Each step of the history has the bound as its merit."""
        return self.search(run.effort, run.time_left).solve(problem, run)


@dataclass(frozen=True)
class TreeSearch:
    """Branch and bound as one of several solves that share a budget.

    Attributes:
        budget: `None` leaves out the tree, and so gives only the local search that begins it.
        threshold: If finite, only decide whether any point has an objective below this.
        phases: Allow only so many equally spaced phases. The problem must give each block one modulus.
    """

    name: ClassVar[str] = BranchAndBound.name

    gap_db: float = OPTIMAL_DB
    budget: Budget | None = None
    threshold: float = math.inf
    phases: int | None = None

    def objection(self, problem: QCQP) -> str | None:
        return tree_objection(problem)

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        try:
            improve = self._begin(run)
            if self.budget is not None:
                tree = Tree(run, improve, self.gap_db, run.scaled_objective(self.threshold), self.phases)
                run.conclude(tree.search(self.budget))
        except KeyboardInterrupt:
            run.halt(StopReason.INTERRUPTED)
        return None if run.best is None else run.best.x

    def _begin(self, run: Run) -> Callable[[Complex], None]:
        """Find the first incumbent, and return the local search for the nodes."""
        if self.phases is not None:
            improve = partial(_offer_rounded, run, self.phases)
            if run.start is not None:
                improve(run.start)
            return improve
        search = LocalSearch(run, light=True)
        with run.off_the_record():
            search_locally(run, search)
        if run.start is not None:
            run.offer(run.start)
        return search.improve


def _offer_rounded(run: Run, phases: int, x: Complex) -> None:
    """Turn each block towards the allowed phases and round it; a linear program gives the blocks' powers."""
    from scipy.optimize import linprog

    problem, (index, sign, limit) = run.problem, run.problem.sides
    blocks = x.reshape(problem.forms.blocks, -1)
    turns = np.angle(np.exp(1j * phases * np.angle(blocks)).sum(axis=1, keepdims=True)) / phases
    codes = nearest_codes(blocks * np.exp(-1j * turns), phases)
    unit = np.exp(2j * np.pi / phases * codes).ravel() / blocks.shape[1] ** 0.5
    costs = np.ones(len(blocks)) if problem.cost is None else problem.cost.block_values(unit)[0]
    powers = linprog(costs, sign[:, None] * problem.forms.block_values(unit)[index], limit).x
    lengths = np.linalg.norm(blocks, axis=1) if powers is None else np.sqrt(powers.clip(min=0))
    run.offer(unit * lengths.repeat(blocks.shape[1]))


def gap_note(step: Step) -> str:
    """What a progress bar says of a step of branch and bound."""
    if step.violation > TOLERANCE:
        return f"nodes, nothing feasible yet, bound {step.merit:.5g}"
    gap = ratio_db(step.objective, step.merit)
    size = f"{step.objective - step.merit:.3g}" if gap is None else f"{gap:.3f} dB"
    return f"nodes, best {step.objective:.5g}, gap {size}"
