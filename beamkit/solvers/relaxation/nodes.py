"""The nodes of branch and bound: each is the relaxation with some cuts, and has a bound that is proved."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.certificate import Cuts, Prover
from beamkit.qcqp.face import Face
from beamkit.qcqp.forms import norms, totals
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.solvers.methods.set_up import check_time, factor_in_time
from beamkit.solvers.relaxation.interior_point import standard_form
from beamkit.solvers.relaxation.node_solver import Program, Workspace, solve_node
from beamkit.solvers.relaxation.sdp import lift
from beamkit.solvers.run import Run

_MOST_STEPS = 60
_OVERHEAD = 5e5  # Python's share of a step, in operations
_COLD_DUAL = 1e2  # a start that the solution outgrows makes for short steps
_LEAST_GAP = 1e-8  # of a node's duality gap, relative to the objective; round-off allows little less
_MOST_GAP = 1e-2  # the same, for a node that is far from the cutoff
_STUCK = 0.5  # the share of the start's primal residual that is left
_PRIMAL_RETREAT, _DUAL_RETREAT = 1.0, 0.03  # of a warm start; half as many steps as with 0.1 and 1


class Node(NamedTuple):
    """A part of the feasible set.

    Attributes:
        bound: No feasible point in it has a lower objective.
        cuts: What sets it apart.
        X: The solution of its relaxation.
        y: The multipliers there: of the constraints in standard form, and then of the cuts.
        depth: The number of splits that led to it.
        ruled_out: The `|x|^2` up to which it is proved to be empty, if that counts as empty; otherwise 0.
    """

    bound: float
    cuts: Cuts
    X: Complex
    y: Real
    depth: int = 0
    ruled_out: float = 0.0


class NodeSolver:
    """Solves and certifies the nodes of one problem. A problem with no objective gets `|x|^2`.

    Cuts and bounds are given for the whole problem, and a node keeps its cuts and solution within the face.
    """

    def __init__(self, face: Face, run: Run) -> None:
        problem = face.problem
        objective = problem.cost or KroneckerForms.identity(problem.forms.width, problem.forms.blocks)
        self._face, self._run, self._count = face, run, problem.count
        self._prover = Prover(replace(face.widened(), cost=objective))
        lifted = lift(replace(problem, cost=objective))
        self._standard = standard_form(lifted)
        factor_in_time(self._standard.forms, run)
        assert lifted.cost is not None
        forms = self._standard.forms.factored()
        cost = np.ascontiguousarray(lifted.cost.weighted_sum(np.ones(1)))
        self._base = _program(cost, forms, self._standard.limit, self._standard.inequality)
        self._cost_size = float(norms(lifted.cost)[0]) or 1.0
        self._eye = np.tile(np.eye(forms.width, dtype=complex), (forms.blocks, 1, 1))

    def work(self, cuts: Cuts) -> float:
        """About the number of operations in one step on a node with these cuts."""
        return _work(self._base, len(cuts.rows))

    def root(self, cuts: Cuts, bound: float, cutoff: float) -> Node:
        """The node of the whole feasible set, from a cold start. `bound` is what is proved already."""
        cuts = self._face.cuts(cuts)
        p = _with_cuts(self._base, cuts)
        return self._certified(Node(bound, cuts, *self._from_cold(p, Workspace.of(p), cutoff)), cutoff)

    def _from_cold(self, p: Program, w: Workspace, cutoff: float) -> tuple[Complex, Real]:
        X, s, y = self._eye.copy(), np.maximum(p.limit, 1.0), _COLD_DUAL * self._cost_size * p.inequality
        y /= s
        shift = _COLD_DUAL * self._cost_size + float(y.sum())
        self._solve(p, w, X, s * p.inequality, y, shift, cutoff, 1e-2 * self._cost_size)
        return X, y

    def children(self, parent: Node, splits: list[Cuts], cutoff: float) -> Iterator[Node]:
        """One node for each of `splits`, which all have the same shape, warm-started from the parent."""
        splits = [self._face.cuts(split) for split in splits]
        p = _with_cuts(self._base, parent.cuts.joined(splits[0]))
        w, new = Workspace.of(p), len(splits[0].rows)
        trace = float(np.einsum("gii->", parent.X).real)
        value = float(np.vdot(p.cost, parent.X).real)
        size = max(abs(value), 1e-3 * self._cost_size * trace)
        # Move back from the boundary of the cones: the further the cutoff, the further a child may move.
        retreat = min(max((cutoff - self._face.offset - value) / size, 1e-4), 1.0) ** 0.5
        primal = _PRIMAL_RETREAT * retreat * trace / (len(self._eye) * self._eye.shape[1])
        dual = _DUAL_RETREAT * retreat * size / trace
        X0, y0 = parent.X + primal * self._eye, np.append(parent.y, np.zeros(new // 2)) + dual * p.inequality
        p.weights[:, -new:] = 0
        s0 = (np.maximum(p.limit - _traces(p, X0), 0) + primal) * p.inequality
        shift = max(-float(np.linalg.eigvalsh(_dual_matrix(p, y0)).min()), 0) + dual * (1 + new // 2)
        for split in splits:
            p.rows[-new:], p.weights[:, -new:] = split.rows, split.weights.T
            X, s, y = X0.copy(), s0.copy(), y0.copy()
            is_stuck = self._solve(p, w, X, s, y, shift, cutoff, size)
            cuts = parent.cuts.joined(split)
            node = self._certified(Node(parent.bound, cuts, X, y, parent.depth + 1), cutoff)
            if is_stuck and node.bound < cutoff and not node.ruled_out:
                X, y = self._from_cold(p, w, cutoff)
                node = self._certified(node._replace(X=X, y=y), cutoff)
            yield node

    def _solve(
        self, p: Program, w: Workspace, X: Complex, s: Real, y: Real, shift: float, cutoff: float, size: float
    ) -> bool:
        """Return whether it is stuck far from the constraints, as after a parent with huge multipliers."""
        state, gaps = np.array([shift, 1.0]), size * np.array([_LEAST_GAP, _MOST_GAP])
        target = min(cutoff - self._face.offset + gaps[0], 1e30)
        stride = self._run.iteration_budget(_work(p), _MOST_STEPS)
        for _ in range(0, _MOST_STEPS, stride):
            check_time(self._run)
            if solve_node(p, w, X, s, y, state, target, gaps, stride):
                break
        return bool(state[1] > _STUCK)

    def _certified(self, node: Node, cutoff: float) -> Node:
        """The node with what its multipliers prove. If they prove nothing, it keeps its parent's bound."""
        index, unit = self._standard.source, self._standard.unit
        own = totals(index, node.y[: len(index)] * unit, self._count)[: self._count]  # less that of `t`
        y = np.concatenate([own, node.y[len(index) :]])
        bound = max(node.bound, self._prover.certify(y, node.cuts).bound + self._face.offset)
        ruled_out = self._prover.rule_out(y, node.cuts) if cutoff == math.inf else 0.0
        return node._replace(bound=math.inf if ruled_out == math.inf else bound, ruled_out=ruled_out)


def _work(p: Program, more_rows: int = 0) -> float:
    rows, (blocks, width, _) = len(p.rows) + more_rows, p.cost.shape
    products = 16 * rows**2 + 64 * rows * width + 100 * width**2
    return _OVERHEAD + blocks * width * products + len(p.limit) ** 3


def _program(cost: Complex, forms: KroneckerForms, limit: Real, inequality: Mask) -> Program:
    """The forms as terms. All multiples of the identity share one set of unit rows."""
    loaded = np.flatnonzero(forms.loading.any(axis=1))
    units = np.eye(forms.width if len(loaded) else 0, forms.width)
    count = len(forms.rows)
    return Program(
        cost,
        np.concatenate([forms.rows, units]),
        np.append(np.arange(forms.count).repeat(forms.lengths), loaded.repeat(len(units))),
        np.append(np.arange(count), count + np.tile(np.arange(len(units)), len(loaded))),
        np.concatenate([forms.weights, forms.loading[loaded].repeat(len(units), axis=0)]).T,
        limit,
        inequality.astype(float),
    )


def _with_cuts(p: Program, cuts: Cuts) -> Program:
    new = np.arange(len(cuts.rows))
    return Program(
        p.cost,
        np.ascontiguousarray(np.concatenate([p.rows, cuts.rows])),
        np.append(p.form, len(p.limit) + new // 2),
        np.append(p.row, len(p.rows) + new),
        np.ascontiguousarray(np.concatenate([p.weights, cuts.weights.T], axis=1)),
        np.append(p.limit, np.zeros(len(new) // 2)),
        np.append(p.inequality, np.ones(len(new) // 2)),
    )


def _traces(p: Program, X: Complex) -> Real:
    terms = p.weights * np.vecdot(p.rows, p.rows @ X).real[:, p.row]
    return totals(p.form, terms.sum(axis=0), len(p.limit))


def _dual_matrix(p: Program, y: Real) -> Complex:
    per_row = np.array([totals(p.row, weights * y[p.form], len(p.rows)) for weights in p.weights])
    return p.cost + (p.rows.conj().T * per_row[:, None]) @ p.rows
