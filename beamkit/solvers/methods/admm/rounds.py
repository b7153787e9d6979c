"""The compiled round of consensus ADMM: the centre updates `x`, then each constraint projects its copy.

Huang and Sidiropoulos (2016), equation (4), in the memory-efficient form (9). No copy `z_i` is stored,
and of each dual `u_i` only the coordinates that its constraint sees. As `z_i - x` is the change in
`u_i`, the x-update is

    x <- x + (A0 + M)⁻¹ (rhs - A0 x + b0),     rhs = sum_i ρ_i (u_i + z_i - x),

where `M` adds up `ρ_i` times what each copy covers: `m ρ I` for the paper's full copies.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN
from beamkit.solvers.kernels.jit import inner, kernel
from beamkit.solvers.kernels.packed import dot, multiply
from beamkit.solvers.methods.admm.diagonal import Diagonalised
from beamkit.solvers.methods.admm.projection import project_general, project_rank_one

_NO_MATRICES = np.empty((0, 0, 0), complex)


class Duals(NamedTuple):
    """What a block of constraints carries from round to round, and scratch arrays.

    Attributes:
        u: The scaled duals, as `(coordinates, blocks)`.
        rho: `(m,)`.
        multipliers: The `μ` of each constraint's last projection.
        peaks: The `μ` of largest size since `rho` was last set.
        FX: `F x`, as `(blocks, rows)`; `row_rhs` is each row's part of `rhs`.
        moves: The slopes of the constraint in hand, and then its move; `eigenvalues` are its own.
    """

    u: Complex
    rho: Real
    multipliers: Real
    peaks: Real
    FX: Complex
    row_rhs: Complex
    eigenvalues: Real
    moves: Complex


class Centre(NamedTuple):
    """The x-update and the rule for stopping. Matrices are conjugated, one per block or one for all.

    Attributes:
        X: The iterate, as `(blocks, width)`.
        rhs: The constraints' weighted residuals, of that shape too, like the scratch array `work`.
        cost: `A0`; empty if it is `weight * I`.
        linear: `b0`.
        cost_factor: 1 to minimise the objective, 0 to seek only a feasible point.
        inverse: `(A0 + M)⁻¹`; empty if it is `step * I`.
        tolerance: To stop, `x` must move, and the copies differ from it, by less than this times `|x|`.
        max_violation: To stop, the violation must be no more than this.
        real: Whether to project `x` on the real vectors with no entry below `least`.
        sparsity: Keep only so many entries of `x`; 0 keeps all.
        threshold: Shrink the modulus of each entry by this much: the update for an l1 penalty.
    """

    X: Complex
    rhs: Complex
    work: Complex
    cost: Complex
    weight: float
    linear: Complex
    max_violation: float
    tolerance: float = math.inf
    cost_factor: float = 0.0
    inverse: Complex = _NO_MATRICES
    step: float = 0.0
    real: bool = False
    least: float = -math.inf
    sparsity: int = 0
    threshold: float = 0.0

    @classmethod
    def at(cls, problem: QCQP, x: Complex, max_violation: float) -> Self:
        """A centre that seeks a feasible point from `x`. It needs `with_metric` before a round."""
        X = np.array(x, complex).reshape(problem.forms.blocks, -1)
        cost = _NO_MATRICES
        if problem.cost is not None and not problem.norm_weight:
            cost = np.conjugate(problem.cost.weighted_sum(np.ones(1)), order="C")
            cost = cost[:1] if (cost == cost[0]).all() else cost
        linear = np.zeros_like(X) if problem.b0 is None else np.array(problem.b0, complex).reshape(X.shape)
        rhs, work = np.zeros((2, *X.shape), complex)
        return cls(X, rhs, work, cost, float(problem.norm_weight), linear, float(max_violation))

    def with_metric(self, metric: Complex, proximal: float = 0.0) -> Self:
        """The centre with `(A0 + M + proximal I)⁻¹` in place, for `M` as the agents give it.

        A proximal term moves no fixed point. A tiny one is always added, for directions in no constraint.
        """
        shift = proximal + self.cost_factor * self.weight
        cost = self.cost if self.cost_factor else _NO_MATRICES
        if not metric.ndim and not len(cost):
            return self._replace(inverse=_NO_MATRICES, step=1 / (float(metric.real) + shift))
        identity = np.eye(self.X.shape[1])
        total = metric.conj() if metric.ndim else metric * identity
        total = total + cost if len(cost) else total[None]
        shift += 1e-13 * len(identity) * (np.abs(total).max() or 1.0)
        return self._replace(inverse=np.ascontiguousarray(np.linalg.inv(total + shift * identity)))


@kernel
def iterate(c: Centre, diagonal: Diagonalised, duals: Duals, trace: Real) -> tuple[int, bool]:
    """Take one round for each row of `trace`; return how many were taken, and whether that is the end."""
    for done in range(len(trace)):
        objective, moved, power = update(c)
        residual, violation = sweep(diagonal, duals, c.X, c.rhs)
        if diagonal.softness:  # the objective of (17), in which each bound has moved by `w = softness μ`
            for multiplier in duals.multipliers:
                objective += (diagonal.softness * multiplier) ** 2 / 2
        trace[done, 0], trace[done, 1], trace[done, 2] = objective, violation, residual
        if finished(c.tolerance, c.max_violation, moved + residual, power, violation):
            return done + 1, True
    return len(trace), False


@kernel
def finished(tolerance: float, allowed: float, change: float, power: float, violation: float) -> bool:
    """Whether the iterates have converged or diverged."""
    return not power < 1e100 or (violation <= allowed and not change > tolerance**2 * power)


@kernel
def update(c: Centre) -> tuple[float, float, float]:
    """Move `x`, and overwrite `rhs`; return the objective, the squared length of the move, and `|x|^2`."""
    X, rhs, work = c.X, c.rhs, c.work
    blocks, width = X.shape
    if c.cost_factor:
        _apply(c.cost, c.weight, X, work)
        for g in range(blocks):
            for n in range(width):
                rhs[g, n] += c.linear[g, n] - work[g, n]
    _apply(c.inverse, c.step, rhs, work)
    for g in range(blocks):
        for n in range(width):
            work[g, n] += X[g, n]
            if c.real:
                work[g, n] = work[g, n].real if work[g, n].real > c.least else c.least
            if c.threshold:
                work[g, n] *= max(1 - c.threshold / (_squared(work[g, n]) ** 0.5 + 1e-300), 0.0)
    if c.sparsity:
        _keep_largest(work, c.sparsity)
    objective = moved = power = 0.0
    for g in range(blocks):
        for n in range(width):
            moved += _squared(work[g, n] - X[g, n])
            X[g, n] = work[g, n]
    _apply(c.cost, c.weight, X, work)
    for g in range(blocks):
        objective += dot(X, g, work, g) - 2 * dot(c.linear, g, X, g)
        power += dot(X, g, X, g)
    return objective, moved, power


@kernel
def sweep(diagonal: Diagonalised, duals: Duals, X: Complex, rhs: Complex) -> tuple[float, float]:
    """Update every copy and dual, and set `rhs`; return `sum |z_i - x|^2` and the violation of `x`."""
    source, gain, starts, linear = diagonal.source, diagonal.gain, diagonal.starts, diagonal.linear
    u, FX, row_rhs, eigenvalues, moves = duals.u, duals.FX, duals.row_rhs, duals.eigenvalues, duals.moves
    blocks, rows = FX.shape
    multiply(diagonal.columns, np.intp(ADJOINT), X, FX, 0.0)
    power = residual = violation = 0.0
    for g in range(blocks):
        power += dot(X, g, X, g)
        for n in range(X.shape[1]):
            rhs[g, n] = 0
    for i in range(len(starts) - 1):
        count = (starts[i + 1] - starts[i]) * blocks
        value, shifted, point = 0.0, 0.0, 0j
        for k in range(starts[i], starts[i + 1]):
            r, b = source[k], linear[k]
            for g in range(blocks):
                eigenvalue = diagonal.eigenvalues[k, g]
                seen = gain[k] * (FX[g, r] if r < rows else X[g, r - rows])
                point = seen - u[k, g]
                value += _term(eigenvalue, b, seen)
                shifted += _term(eigenvalue, b, point)
                place = (k - starts[i]) * blocks + g
                eigenvalues[place], moves[place] = eigenvalue, eigenvalue * point - b

        lower, upper = diagonal.lower[i], diagonal.upper[i]
        if not lower <= value <= upper:
            bound = upper if value > upper else lower
            unit = abs(bound) if abs(bound) > diagonal.least_unit else diagonal.least_unit
            if unit == 0:
                unit = diagonal.norms[i, 0] * power + 2 * diagonal.norms[i, 1] * math.sqrt(power)
            if abs(value - bound) > violation * unit:
                violation = abs(value - bound) / unit

        multiplier, bound = 0.0, upper if shifted > upper else lower
        if count and not lower <= shifted <= upper:
            if count == 1 and diagonal.norms[i, 1] == diagonal.softness == 0 and eigenvalues[0] != 0:
                moves[0], multiplier = project_rank_one(eigenvalues[0], point, bound)
            else:
                excess, guess = shifted - bound, duals.multipliers[i]
                multiplier = project_general(eigenvalues, moves, count, excess, diagonal.softness, guess)
        duals.multipliers[i] = multiplier
        if abs(multiplier) > abs(duals.peaks[i]):
            duals.peaks[i] = multiplier

        for k in range(starts[i], starts[i + 1]):
            r = source[k]
            for g in range(blocks):
                move = moves[(k - starts[i]) * blocks + g] if multiplier else 0j
                gap, u[k, g] = move - u[k, g], move
                residual += _squared(gap)
                term = duals.rho[i] * gain[k] * (move + gap)
                if r < rows:
                    row_rhs[g, r] = term
                else:
                    rhs[g, r - rows] += term
    multiply(diagonal.columns, np.intp(PLAIN), row_rhs, rhs, 1.0)
    return residual, violation


@inner
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def _term(eigenvalue: float, b: complex, t: complex) -> float:
    return eigenvalue * _squared(t) - 2 * (b.real * t.real + b.imag * t.imag)


@inner
def _apply(matrices: Complex, scalar: float, source: Complex, target: Complex) -> None:
    """Multiply each block by its matrix or, if there are none, by `scalar`."""
    if len(matrices) == 1:
        multiply(matrices[0], np.intp(ADJOINT), source, target, 0.0)
        return
    for g in range(len(source)):
        if len(matrices):
            multiply(matrices[g], np.intp(ADJOINT), source[g : g + 1], target[g : g + 1], 0.0)
        else:
            for n in range(source.shape[1]):
                target[g, n] = scalar * source[g, n]


@inner
def _keep_largest(X: Complex, count: int) -> None:
    """Hard thresholding of one block: zero all but its `count` largest entries."""
    cut, last = math.inf, -1  # the size and place of the least entry kept so far; of equals, the first wins
    for _ in range(count):
        largest, place = -1.0, -1
        for n in range(X.shape[1]):
            size = _squared(X[0, n])
            if size > largest and (size < cut or (size == cut and n > last)):
                largest, place = size, n
        cut, last = largest, place
    for n in range(X.shape[1]):
        size = _squared(X[0, n])
        if size < cut or (size == cut and n > last):
            X[0, n] = 0
