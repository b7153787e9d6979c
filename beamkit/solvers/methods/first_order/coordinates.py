"""A QCQP as the loss that the compiled passes read, in coordinates where gradients work well."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from beamkit.numeric import Complex
from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.forms import Forms, adjoint, norms
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.methods.first_order.passes import Array, Loss

_RIDGE = 0.03  # less would condition the constraints better, and the objective worse by as much


class Coordinates:
    """The loss of a problem in `z`, where each block of `x` is `R⁻¹ z`, and the way back.

    Attributes:
        loss: With no bound on the objective.
        whitened: Whether `R` is other than the identity.
    """

    def __init__(self, problem: QCQP, smoothing: float, power: float | None, *, whiten: bool) -> None:
        """Divide each constraint by the size that it can have at `|x|^2 = power`, unless that is `None`.

        With `whiten`, `R` makes the rows nearly orthonormal, if there are at least as many rows as in `R`.
        """
        self._real, self._width = problem.field == "real", problem.forms.width
        identity = KroneckerForms.identity(self._width, problem.forms.blocks)
        stacks = [problem.forms, problem.cost or identity.scaled(np.zeros(1)), identity]
        forms, matrices, matrix = _joined(stacks)
        linear = np.zeros((0 if problem.homogeneous else forms.count, problem.size), complex)
        if problem.b is not None:
            linear[:-2] = problem.b
        if problem.b0 is not None:
            linear[-2] = problem.b0
        sizes = norms(problem.forms)
        term_norms = np.array([sizes, 2 * problem.linear_norms])
        self._factor = _whitener(forms.rows) if whiten and len(forms.rows) + 1 >= self._width > 1 else None
        self.whitened = self._factor is not None
        if self._factor is not None:
            T = solve_triangular(self._factor, np.eye(self._width))
            forms = forms.with_rows(forms.rows @ T)
            matrices = adjoint(T) @ np.concatenate([matrices, np.eye(self._width)[None]]) @ T
            matrix = np.where(matrix < 0, len(matrices) - 1, matrix)
            linear = (linear.reshape(-1, self._width) @ T.conj()).reshape(linear.shape)
            stretch = np.linalg.norm(matrices[-1])
            sizes = norms(replace(forms, loading=forms.loading * stretch))[:-2]
        units = np.ones(problem.count) if power is None else sizes * power + term_norms[1] * power**0.5
        rows, matrices, linear = map(self._in_field, (forms.rows, matrices, linear))
        weights, loading = np.ascontiguousarray(forms.weights), np.ascontiguousarray(forms.loading)
        lower, upper = np.append(problem.lower, -np.inf), np.append(problem.upper, np.inf)
        scale = np.append(1 / np.where(units > 0, units, 1.0), 1.0)
        terms = rows, weights, forms.starts, loading, matrices, matrix, linear
        self.loss = Loss(*terms, lower, upper, scale, term_norms, float(smoothing))

    def forward(self, x: Complex) -> Array:
        """`z`, real for a real problem."""
        z = x if self._factor is None else x.reshape(-1, self._width) @ self._factor.T
        return self._in_field(z.ravel())

    def back(self, z: Array) -> Complex:
        """`x`."""
        if self._factor is not None:
            z = solve_triangular(self._factor, z.reshape(-1, self._width).T, check_finite=False).T.ravel()
        return z.astype(complex)

    def _in_field(self, values: Array) -> Array:
        return np.ascontiguousarray(values.real if self._real else values, float if self._real else complex)


def _joined(stacks: list[Forms]) -> tuple[KroneckerForms, Array, Array]:
    """All the forms as one stack, where a dense form is a loading of 1 on its own matrix."""
    width = stacks[0].width
    joined = KroneckerForms.identity(width, stacks[0].blocks).take(np.empty(0, np.intp))
    dense, is_dense = [], []
    for stack in stacks:
        if isinstance(stack, DenseForms):
            dense.append(stack.matrices)
            joined = joined.extended(KroneckerForms.identity(width).take(np.zeros(stack.count, np.intp)))
        else:
            joined = joined.extended(stack.factored())
        is_dense += [isinstance(stack, DenseForms)] * stack.count
    matrices = dense[0] if len(dense) == 1 else np.concatenate([np.empty((0, width, width)), *dense])
    return joined, matrices, np.where(is_dense, np.cumsum(is_dense) - 1, -1)


def _whitener(rows: Complex) -> Complex | None:
    """The triangular `R` with `R^H R = F^H F` plus a ridge, for rows `F` of unit length.

    `None` if the rows are spread so evenly that it would gain less than the exact projection on a ball does.
    """
    unit = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    gram = adjoint(unit) @ unit + _RIDGE * np.eye(rows.shape[1])
    factor = np.linalg.cholesky(gram, upper=True)
    pivots = factor.diagonal().real
    clustered = len(gram) * np.linalg.norm(gram) ** 2 > 1.5 * gram.trace().real ** 2  # 1 for even rows
    return factor if clustered or pivots.max() > 2 * pivots.min() else None
