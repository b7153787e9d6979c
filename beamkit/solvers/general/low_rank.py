"""The relaxation by local search: `X = V V^H` with a few columns per block (Burer and Monteiro, 2003).

Those columns are more blocks of the same factored problem, so local search finds them. Beamforming
relaxations have low rank, which makes this several times quicker than the interior-point method. It counts
as solved only if its multipliers prove so.
"""

import numpy as np

from beamkit.numeric import Complex, Index
from beamkit.qcqp.forms import adjoint
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import Reduction
from beamkit.qcqp.relaxation import Relaxation
from beamkit.solvers.general.local_search import LocalSearch
from beamkit.solvers.run import Run

_GAP = 1e-4
_ROUNDS = 3


def relax_from_best(run: Run) -> None:
    """Grow the run's best point into the relaxation's solution, and set `run.relaxation` if that succeeds.

    Each round adds a column along every direction in which the multipliers fail to prove optimality.
    """
    problem, best = run.problem, run.best
    forms = problem.forms
    if best is None or best.multipliers is None or not best.feasible:
        return
    if not (isinstance(forms, KroneckerForms) and problem.norm_weight and problem.homogeneous):
        return
    columns, owner, y = best.x.reshape(forms.blocks, -1), np.arange(forms.blocks), best.multipliers
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(forms.weighted_sum(y))
        block, which = (values < -(1 + _GAP / 2) * problem.norm_weight).nonzero()
        if len(owner) + len(block) > 6 * forms.blocks or run.stopped:
            return
        lengths = np.sqrt(np.bincount(owner, np.vecdot(columns, columns).real))
        columns = np.concatenate([columns, 0.3 * lengths[block, None] * vectors[block, :, which]])
        owner = np.concatenate([owner, block])
        wide = run.aside(Reduction(_widened(problem, forms, owner)))
        x, y = LocalSearch(wide).refine(columns.ravel(), tolerance=1e-8)
        columns, found = x.reshape(len(owner), -1), wide.offer(x)
        if not found.feasible:
            return
        run.prove(y)
        if found.objective <= (1 + _GAP) * run.certificate.bound:
            run.relaxation = Relaxation(problem, _moments(columns, owner, forms.blocks), solved=True)
            return


def _widened(problem: QCQP, forms: KroneckerForms, owner: Index) -> QCQP:
    """The problem in which block `k` stands for block `owner[k]`."""
    cost = KroneckerForms.identity(forms.width, len(owner)).scaled(np.array([problem.norm_weight]))
    wide = KroneckerForms(forms.rows, forms.weights[:, owner], forms.starts, forms.loading[:, owner])
    return QCQP(cost, wide, problem.lower, problem.upper, field=problem.field)


def _moments(columns: Complex, owner: Index, blocks: int) -> Complex:
    V = columns.T * (owner == np.arange(blocks)[:, None])[:, None, :]
    return V @ adjoint(V)
