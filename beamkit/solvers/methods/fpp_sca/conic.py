"""FPP-SCA's convex subproblem as a cone program in CVXPY: the slow reference for the dual Newton solver."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamkit.numeric import Complex, Real
from beamkit.solvers.kernels.packed import Packed
from beamkit.solvers.methods.cone_program import QuietProblem
from beamkit.solvers.methods.set_up import check_time
from beamkit.solvers.run import Run


class ConicSubproblem:
    """Problem Π3 of Mehanna et al. (6), compiled once with the linearisation as its parameters."""

    def __init__(self, p: Packed, proximal: float, run: Run) -> None:
        self._packed, self._proximal, self._run = p, proximal, run
        count, size = len(p.form), p.loading.shape[1] * p.columns.shape[1]
        self._x = cp.Variable(2 * size)  # real and imaginary parts, interleaved
        self._slopes, self._offsets = cp.Parameter((count, 2 * size)), cp.Parameter(count)
        self._penalty = cp.Parameter(nonneg=True)
        slack = cp.Variable(count - 1, nonneg=True)
        self._concave = [self._root(j, -1) for j in range(count)]
        roots = [self._root(j, 1) for j in range(count)]
        convex = cp.hstack([cp.sum_squares(root @ self._x) if root.shape[0] else 0 for root in roots])
        model = convex + self._slopes @ self._x + self._offsets
        self._constraints = model[:-1] <= slack
        cost = model[-1] + proximal * cp.sum_squares(self._x) + self._penalty * cp.sum(slack)
        self._problem = QuietProblem(cp.Minimize(cost), [self._constraints])
        self._solver = cp.ECOS if cp.ECOS in cp.installed_solvers() else cp.CLARABEL

    def _root(self, j: int, part: int) -> sparse.csr_array:
        """The real `R` with `|R x|^2` the convex (`part = 1`) or concave (`-1`) part of constraint `j`."""
        check_time(self._run)
        p = self._packed
        i, width = p.form[j], p.columns.shape[1]
        own = slice(p.starts[i], p.starts[i + 1])
        rows = np.concatenate([p.columns[own].conj(), np.eye(width)])
        weights = part * p.sign[j] * np.vstack([p.weights[own], np.tile(p.loading[i], (width, 1))])
        blocks = [np.sqrt(d[d > 0, None]) * rows[d > 0] for d in weights.T]
        rotation = np.array([[0.0, -1.0], [1.0, 0.0]])
        real = [np.kron(block.real, np.eye(2)) + np.kron(block.imag, rotation) for block in blocks]
        return sparse.csr_array(sparse.block_diag(real))

    def solve(self, Z: Complex, penalty: float) -> tuple[Complex, Real] | None:
        """The minimiser and the multipliers, or `None` if the cone solver fails."""
        p, z = self._packed, Z.ravel().view(float)
        slopes = np.array([root.T @ (root @ z) for root in self._concave])
        offsets = slopes @ z - p.limit
        slopes[-1] += self._proximal * z
        if len(p.linear):
            slopes += p.sign[:, None] * p.linear[p.form].view(float)
        self._slopes.value, self._offsets.value, self._penalty.value = -2 * slopes, offsets, penalty
        try:
            self._problem.solve(solver=self._solver)
        except cp.SolverError:
            return None
        if self._x.value is None:
            return None
        return self._x.value.view(complex).reshape(Z.shape), np.clip(self._constraints.dual_value, 0, penalty)
