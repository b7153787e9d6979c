"""A QCQP as the plain arrays that compiled kernels read."""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.forms import totals
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN, zgemm, zgemv
from beamkit.solvers.kernels.jit import inner

_SMALL = 144  # entries, up to which a call of BLAS costs more than its arithmetic, and takes a lock


class Packed(NamedTuple):
    """One-sided constraint `j` (a side) reads `sign[j] * value[form[j]] <= limit[j]`.

    The last side is the objective. Points are held as `(blocks, width)`, and their images `F W` as `(blocks,
    rows)`.

    Attributes:
        columns: `conj(F)`, which Fortran sees as `F^H`.
        weights: `D`, as `(rows, blocks)`.
        starts: The first row of each form, and the end of the last.
        loading: `L`, as `(forms, blocks)`.
        linear: The terms `b`, as `(forms, width)`; no rows if there are none. They imply one block.
    """

    columns: Complex
    weights: Real
    starts: Index
    loading: Real
    linear: Complex
    form: Index
    sign: Real
    limit: Real


def pack(problem: QCQP) -> Packed:
    """Factor a problem and lay it out for the kernels."""
    width, blocks = problem.forms.width, problem.forms.blocks
    cost = problem.cost or KroneckerForms.identity(width, blocks).scaled(np.zeros(1))
    forms = problem.forms.factored().extended(cost.factored())
    linear = np.zeros((0 if problem.homogeneous else forms.count, width), complex)
    if problem.b is not None:
        linear[:-1] = problem.b
    if problem.b0 is not None:
        linear[-1] = problem.b0
    index, sign, limit = problem.sides
    return Packed(
        np.conjugate(forms.rows, order="C"),
        np.ascontiguousarray(forms.weights),
        forms.starts,
        np.ascontiguousarray(forms.loading),
        linear,
        np.concatenate([index, [problem.count]]),
        np.concatenate([sign, [1.0]]),
        np.concatenate([limit, [0.0]]),
    )


@inner
def dot(a: Complex, i: int, b: Complex, j: int) -> float:
    """`Re(a[i]^H b[j])`."""
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k].real * b[j, k].real + a[i, k].imag * b[j, k].imag
    return total


@inner
def multiply(columns: Complex, how: np.intp, source: Complex, target: Complex, keep: float) -> None:
    """`target = keep * target + F source` for `how = ADJOINT`, or the same with `F^H` for `PLAIN`.

    `keep` is 0 or 1.
    """
    rows, width = columns.shape
    blocks, n_in = source.shape
    n_out = target.shape[1]
    if rows == 0:
        return
    if rows * width <= _SMALL and how == PLAIN:
        for g in range(blocks):
            for n in range(width):
                target[g, n] = target[g, n] if keep else 0j
            for r in range(rows):
                for n in range(width):
                    target[g, n] += source[g, r] * columns[r, n]
    elif rows * width <= _SMALL:
        for g in range(blocks):
            for r in range(rows):
                real = imag = 0.0  # apart, so that the sums can use SIMD
                for n in range(width):
                    a, b = columns[r, n], source[g, n]
                    real, imag = (
                        real + a.real * b.real + a.imag * b.imag,
                        imag + a.real * b.imag - a.imag * b.real,
                    )
                target[g, r] = complex(real, imag) + (target[g, r] if keep else 0j)
    elif blocks == 1:
        zgemv((how, width, rows, 1.0, columns, width, source, 1, keep, target, 1))
    else:
        zgemm((how, PLAIN, n_out, blocks, n_in, 1.0, columns, width, source, n_in, keep, target, n_out))


@inner
def measure(p: Packed, W: Complex, Y: Complex, excess: Real, size: Real) -> float:
    """Set `Y = F W`, each side's value less its limit, and the size of its terms; return the violation."""
    multiply(p.columns, np.intp(ADJOINT), W, Y, 0.0)
    sides = len(p.form)
    for j in range(sides):
        excess[j], size[j] = -p.limit[j], abs(p.limit[j])
    for g in range(len(W)):
        power = dot(W, g, W, g)
        for j in range(sides):
            i = p.form[j]
            value = p.loading[i, g] * power
            terms = abs(value)
            for r in range(p.starts[i], p.starts[i + 1]):
                term = p.weights[r, g] * (Y[g, r].real ** 2 + Y[g, r].imag ** 2)
                value += term
                terms += abs(term)
            if len(p.linear):
                term = 2 * dot(p.linear, i, W, g)
                value -= term
                terms += abs(term)
            excess[j] += p.sign[j] * value
            size[j] += terms
    violation = 0.0
    for j in range(sides - 1):
        size[j] += 1e-300
        unit = abs(p.limit[j]) if p.limit[j] != 0 else size[j]
        if (p.limit[j] == 0) & (len(p.linear) > 0):  # the one term of `x_i >= 0` is no measure of its miss
            unit += 2 * (dot(p.linear, p.form[j], p.linear, p.form[j]) * dot(W, 0, W, 0)) ** 0.5
        miss = excess[j] / unit
        if miss > violation:
            violation = miss
    return violation


def signed_multipliers(p: Packed, y: Real) -> Real:
    """One multiplier per constraint, from one per one-sided constraint."""
    return totals(p.form, y * p.sign)[:-1]
