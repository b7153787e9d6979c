"""The zero-forcing start: each block meets its own targets, and sends nothing to those of other blocks.

A target is a bound that `x = 0` violates, such as an SINR constraint; it is read along its strongest row.
With those rows `F` at unit length, a block that delivers the amplitudes `s` is `F^H (F F^H + εI)⁻¹ s`.
The phases of `s` are free. Its power is `s^H (F F^H)⁻¹ s`, so they are taken from the lowest eigenvector of
the block's part of that matrix.
"""

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.general.restoration import with_least_powers
from beamkit.solvers.kernels import planar
from beamkit.solvers.kernels.jit import kernel, routine
from beamkit.solvers.kernels.planar import adjoint, cholesky, multiply, solve, weighted_gram

_INVERSE_STEPS = 16  # enough for the phases
_LEAST_POWER = 1e-12  # keeps those steps from overflowing
_MOST_TARGETS = 256  # of more, an evenly spaced sample shapes the start
_OVERLOADED_RIDGE = 0.1  # with more targets than unknowns, exact nulls are impossible
_RANK = 1e-13


def zero_forcing(problem: QCQP) -> Complex | None:
    """The start, or `None` for a problem that has no rows or no targets."""
    forms = problem.forms
    if not isinstance(forms, KroneckerForms):
        return None
    index, sign, limit = problem.sides
    target = (limit < 0) & (forms.lengths[index] > 0)
    index, sign, limit = index[target], sign[target], limit[target]
    energy, row = np.vecdot(forms.rows, forms.rows).real, forms.starts[index]
    if forms.lengths[index].max(initial=0) > 1:
        strength = energy * np.abs(forms.weights).max(axis=1)
        ends = forms.starts[index + 1]
        row = np.array([a + strength[a:b].argmax() for a, b in zip(row, ends, strict=True)])
    gains = forms.weights[row] * (sign / limit)[:, None]
    useful = gains.max(axis=1) * energy[row] > 0
    if not useful.any():
        return None
    rows = planar.to_planar(forms.rows[None, row[useful]])
    weights = np.ascontiguousarray(-gains[None, useful].mT)
    return planar.to_complex(beams(rows, weights, np.arange(useful.sum()))).ravel()


def beams(rows: Real, weights: Real, targets: Index) -> Real:
    """The start of each problem of a stack, as planar `(problems, blocks, 2, width)`; NaN for a zero row.

    Args:
        rows: Planar, `(problems, rows, 2, width)`.
        weights: `(problems, blocks, rows)`. A target is met when `|row @ beam|^2` times the most negative of
            its weights is -1.
        targets: The rows that stand for targets.
    """
    if len(targets) > _MOST_TARGETS:
        targets = targets[np.linspace(0, len(targets) - 1, _MOST_TARGETS).astype(np.intp)]
    result = np.empty((len(rows), weights.shape[1], 2, rows.shape[3]))
    _zero_force(rows, weights, targets, result)
    return result


@kernel
def _zero_force(rows: Real, weights: Real, targets: Index, result: Real) -> None:
    count, blocks, width = len(targets), weights.shape[1], rows.shape[3]
    unit, amplitudes, owner = np.empty((count, 2, width)), np.empty(count), np.empty(count, np.intp)
    factors, inverse = np.empty((1, count, 2, count)), np.empty((count, 2, count))
    phases, delivered = np.empty((1, 2, count)), np.empty((blocks, 2, count))
    ones = np.ones(width)
    ridge = _OVERLOADED_RIDGE if count > width else _RANK * count
    for item in range(len(rows)):
        _unit_rows(rows[item], weights[item], targets, unit, amplitudes, owner)
        weighted_gram(unit, ones, factors[0])
        # Turn 0 inverts the Gram matrix. The others are steps of inverse iteration, on all blocks at once.
        for turn in range(1 + _INVERSE_STEPS):
            if turn < 2:
                _next_matrix(turn, ridge, amplitudes, owner, factors[0], inverse, phases)
                cholesky(factors[0])
            solve(factors, phases if turn else inverse)
        _deliver(inverse, phases, amplitudes, owner, delivered)
        multiply(adjoint(unit), delivered, result[item])


@routine
def _unit_rows(rows: Real, weights: Real, targets: Index, unit: Real, amplitudes: Real, owner: Index) -> None:
    for a in range(len(targets)):
        r, energy, owner[a] = targets[a], 0.0, 0
        for k in range(rows.shape[2]):
            energy += rows[r, 0, k] ** 2 + rows[r, 1, k] ** 2
        for k in range(rows.shape[2]):
            unit[a, 0, k], unit[a, 1, k] = rows[r, 0, k] / np.sqrt(energy), rows[r, 1, k] / np.sqrt(energy)
        for g in range(len(weights)):
            owner[a] = g if weights[g, r] < weights[owner[a], r] else owner[a]
        amplitudes[a] = 1 / np.sqrt(abs(weights[owner[a], r]) * energy)


@routine
def _next_matrix(
    turn: int, ridge: float, amplitudes: Real, owner: Index, M: Real, inverse: Real, phases: Real
) -> None:
    """Add the ridge to the Gram matrix `M` or, in turn 1, make `M` each block's power against its phases."""
    for a in range(len(M)):
        largest = 0.0  # within the block, so that the iteration neither overflows nor underflows
        for b in range(len(M)):
            largest = max(largest, amplitudes[b] * (owner[a] == owner[b]))
        for b in range(len(M)):
            if turn:
                scale = (owner[a] == owner[b]) * (amplitudes[a] / largest) * (amplitudes[b] / largest)
                M[a, 0, b], M[a, 1, b] = scale * inverse[b, 0, a], scale * inverse[b, 1, a]
            else:
                inverse[a, 0, b], inverse[a, 1, b] = 1.0 * (a == b), 0.0
        M[a, 0, a] += _LEAST_POWER + 1e-12 * M[a, 0, a] if turn else ridge
        phases[0, 0, a], phases[0, 1, a] = 1.0, 0.0


@routine
def _deliver(inverse: Real, phases: Real, amplitudes: Real, owner: Index, result: Real) -> None:
    """For each block, the inverse Gram matrix times the amplitudes that it delivers."""
    for g in range(len(result)):
        for b in range(len(inverse)):
            result[g, 0, b] = result[g, 1, b] = 0.0
    for a in range(len(inverse)):
        real, imag, g = phases[0, 0, a] + 1e-300, phases[0, 1, a], owner[a]
        scale = amplitudes[a] / np.hypot(real, imag)
        for b in range(len(inverse)):
            result[g, 0, b] += scale * (real * inverse[a, 0, b] - imag * inverse[a, 1, b])
            result[g, 1, b] += scale * (real * inverse[a, 1, b] + imag * inverse[a, 0, b])


def exact_nulls(problem: QCQP) -> Complex | None:
    """Beams that reach their own targets' rows and no other, if those make a feasible point.

    Nearly parallel rows can be separated at enormous power, beyond the ceiling of a certificate of
    infeasibility.
    """
    forms = problem.forms
    if not isinstance(forms, KroneckerForms) or not len(forms.rows):
        return None
    target = forms.per_row((problem.upper < 0) - 1.0 * (problem.lower > 0))
    lengths = np.linalg.norm(forms.rows, axis=1)
    for nulled in (lengths > 0, (lengths > 0) & (target != 0)):
        if 0 < nulled.sum() <= forms.width:
            wanted = np.maximum(-target[:, None] * forms.weights, 0)[nulled] ** 0.5
            wanted = np.divide(1, wanted * lengths[nulled, None], out=wanted, where=wanted > 0)
            beams = np.linalg.lstsq(forms.rows[nulled] / lengths[nulled, None], wanted, rcond=_RANK)[0]
            x = with_least_powers(problem, beams.T.ravel())
            if x is not None and problem.violation(x) <= 1e-7:
                return x
    return None
