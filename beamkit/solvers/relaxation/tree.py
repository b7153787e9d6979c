"""Branch and bound on the relaxation: split the node of lowest bound until every node is pruned."""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from beamkit.numeric import Complex
from beamkit.qcqp.certificate import Certificate, Cuts
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import gap_scale
from beamkit.qcqp.solution import ABSOLUTE_GAP, OPTIMAL_DB, StopReason
from beamkit.solvers.general.restoration import restore_feasibility
from beamkit.solvers.methods.set_up import OutOfTime
from beamkit.solvers.relaxation.branching import Branching
from beamkit.solvers.relaxation.nodes import Node, NodeSolver
from beamkit.solvers.relaxation.sdp import size_objection
from beamkit.solvers.relaxation.strengthening import relax_with_products
from beamkit.solvers.run import Run

_MOST_BYTES = 2**28  # of open nodes; beyond that the search goes depth first
_NODE_BYTES = 1000  # of a node's Python objects
_MOST_DEPTH = 200  # a node this deep is not split: its cuts are at the level of round-off
_MOST_ROWS = 3000  # the node solver holds two matrices of this side
_SAFETY = 0.999  # of the gap asked for, so that round-off on the way back leaves it closed
_SEARCH_ALL, _SEARCH_EVERY = 32, 8  # local search starts from this many nodes at first, and then from fewer
_RECORD_EVERY = 0.02  # the growth in nodes between two steps of the history, whose length is then logarithmic
_STEPS_PER_NODE = 8


def tree_objection(problem: QCQP) -> str | None:
    """Why the nodes of this problem would be too large, or `None`."""
    if reason := size_objection(problem):
        return reason
    rows = len(problem.forms.factored().rows) + (0 if problem.homogeneous else 2 * problem.count)
    return f"the ranks of its constraints add up to more than {_MOST_ROWS}" if rows > _MOST_ROWS else None


@dataclass
class Budget:
    """What is left to spend, which several searches may share. It never depends on the clock."""

    nodes: float = math.inf
    work: float = math.inf  # in operations

    def take(self, nodes: int, work_each: float) -> bool:
        """Spend on some nodes, if there is enough for them all."""
        if nodes > self.nodes or nodes * work_each > self.work:
            return False
        self.nodes, self.work = self.nodes - nodes, self.work - nodes * work_each
        return True


@dataclass(eq=False)
class Tree:
    """The search for one run, which gets each better point and each better bound as soon as it is known.

    Attributes:
        run: Its best point is the first incumbent.
        improve: A local search from a point, which offers its result to the run.
        gap_db: The gap at which a node is pruned.
        threshold: If finite, the search only decides whether any point has an objective below this.
        phases: As for `Branching`. The problem does not state them, so `improve` must offer no other point.
    """

    run: Run
    improve: Callable[[Complex], object]
    gap_db: float
    threshold: float = math.inf
    phases: int | None = None

    def __post_init__(self) -> None:
        self._open: list[tuple[float, int, Node]] = []  # a heap
        self._dive: list[Node] = []  # a stack, used while memory is short
        self._bytes = self._splits = self._nodes = 0
        self._recorded: tuple[int, object] = 0, None
        self._closed_bound = self._ruled_out = math.inf  # the least among the closed nodes
        self._first = len(self.run.history)
        self._cutoff = self._new_cutoff()

    def search(self, budget: Budget) -> StopReason:
        """Search until the gap is closed, the run stops, or the budget is spent."""
        run, spent = self.run, False
        try:
            if not self._finished():
                relax_with_products(run)
            self._record()
            with suppress(OutOfTime):
                spent = not (self._finished() or self._explore(budget))
        finally:
            self._record()
        if spent:
            return StopReason.NODE_LIMIT
        return StopReason.CONVERGED if self._finished() else StopReason.NUMERICAL_TROUBLE

    def _record(self) -> None:
        """Add the present bounds to the history, unless it ends with them."""
        state = max(self._nodes, 1), self.run.best and self.run.best.rank
        if state != self._recorded:
            self._recorded = state
            self.run.record_bounds(self._first + state[0])

    def _finished(self) -> bool:
        run = self.run
        below = run.best is not None and run.feasible and run.best.objective < self.threshold < math.inf
        return below or run.stopped or run.certificate.infeasible or run.bound >= self._cutoff

    def _explore(self, budget: Budget) -> bool:
        """Return whether the budget was enough."""
        run = self.run
        assert run.strengthened is not None
        face, cuts = run.strengthened
        solver, branching = NodeSolver(face, run), Branching(run.problem, self.phases)
        if budget.nodes < 2 or not budget.take(1, _STEPS_PER_NODE * solver.work(cuts)):
            return False
        self._keep([solver.root(cuts, run.bound, self._cutoff)])
        while (self._open or self._dive) and not self._finished():
            node, before = self._take(), run.best
            splits = self._examine(node._replace(X=face.expanded(node.X)), branching)
            if not budget.take(len(splits), _STEPS_PER_NODE * solver.work(node.cuts)):
                return False
            if splits:
                self._keep(list(solver.children(node, splits, self._cutoff)))
            else:
                self._close(node)
                self._keep([])
            if run.best is not before or self._nodes >= (1 + _RECORD_EVERY) * self._recorded[0]:
                self._record()
        return True

    def _examine(self, node: Node, branching: Branching) -> list[Cuts]:
        """Search for a better point from a node, and return how to split it; not at all if it is done."""
        run = self.run
        if node.bound >= self._cutoff or not np.isfinite(node.X).all():
            return []
        point, splits = branching.examine(node.X)
        self._splits += 1
        if self.phases is None:
            restore_feasibility(run, point)
        if not splits or self._splits <= _SEARCH_ALL or self._splits % _SEARCH_EVERY == 0:
            with run.off_the_record():
                self.improve(point)
        self._cutoff = self._new_cutoff()
        return splits if node.bound < self._cutoff and node.depth < _MOST_DEPTH else []

    def _new_cutoff(self) -> float:
        """The bound at which a node can hold nothing that is better by more than the gap."""
        problem, best = self.run.problem, self.run.best
        if best is None or not best.feasible:
            return self.threshold
        if problem.cost is None:
            return -math.inf
        if self.threshold < math.inf:
            return self.threshold
        share = 1 - 10 ** (-_SAFETY * self.gap_db / 10)
        if best.objective <= 0 and self.gap_db <= OPTIMAL_DB:
            share = 0.0  # only the absolute gap then makes a result optimal
        gap = max(share * abs(best.objective), _SAFETY * ABSOLUTE_GAP * gap_scale(problem, best.x))
        return best.objective - gap

    def _take(self) -> Node:
        if self._dive:
            return self._dive.pop()
        node = heapq.heappop(self._open)[2]
        self._bytes -= _size(node)
        return node

    def _keep(self, nodes: list[Node]) -> None:
        """File new nodes, and only then tell the run the bound: it must never leave out a part of the set."""
        diving = self._dive or self._bytes > _MOST_BYTES
        for node in sorted(nodes, key=lambda node: -node.bound):
            self._nodes += 1
            if node.bound >= self._cutoff or node.ruled_out:
                self._close(node)
            elif diving:
                self._dive.append(node)
            else:
                heapq.heappush(self._open, (node.bound, -self._nodes, node))
                self._bytes += _size(node)
        waiting = [node.bound for node in self._dive] + [entry[0] for entry in self._open[:1]]
        if not waiting and self._ruled_out and not self.run.feasible:
            self.run.accept(Certificate(math.inf, None, True, self._ruled_out))
        elif self.run.problem.cost is not None:
            self.run.accept(Certificate(min([self._closed_bound, *waiting])))

    def _close(self, node: Node) -> None:
        self._closed_bound = min(self._closed_bound, node.bound)
        self._ruled_out = min(self._ruled_out, node.ruled_out)


def _size(node: Node) -> int:
    return _NODE_BYTES + sum(array.nbytes for array in (node.X, node.y, *node.cuts))
