"""One target per block under a total power: a convex problem, solved by uplink-downlink duality.

The uplink powers `y` are the fixed point at which every MMSE receiver just meets its target (Rashid-Farrokhi,
Liu and Tassiulas, 1998). With the Gram matrix of the rows, and `P = (Gram + diag(1 / y))⁻¹`, user k has the
uplink SINR `y_k / P_kk - 1`, and the beams point along the columns of `F^H P`. Uplink powers that give no
user more than its target are dual feasible, so one factorisation checks the certificate of every block.
"""

import sys

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.structured import Role, Rows
from beamkit.solvers.clock import Clock
from beamkit.solvers.kernels.jit import inner, kernel, routine
from beamkit.solvers.kernels.planar import add, cholesky, weighted_gram
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import ANY_MARGIN, Power

_MOST_ITERATIONS = 40  # it takes 4 to 7, unless the targets are nearly infeasible
_TOLERANCE = 1e-7
_EXACT = 1e-4  # the gap within which the result is taken
_MARGIN, _BOUND, _VALUE = range(3)


def is_unicast(problem: Problem) -> bool:
    """Whether each block has one target of one row, and nothing but total power is limited."""
    (targets, *others), blocks = problem.constraints.parts, problem.constraints.blocks
    return (
        isinstance(targets, Rows)
        and targets.role is Role.TARGET
        and targets.row_count == targets.size == blocks
        and problem.is_plain
        and not targets.forms.loaded
        and len(others) <= 1
        and all(part.role is Role.POWER and part.row_count == 0 and part.size == 1 for part in others)
        and bool(targets.forms.weights.min(axis=-2).max() < 0)
    )


def solve(problem: Problem, clock: Clock) -> Found | None:
    """The least power or the largest margin, if this is such a problem; complete where that is proved."""
    is_overloaded = problem.constraints.blocks > problem.constraints.width
    if is_overloaded or not (problem.is_quadratic and is_unicast(problem)):
        return None
    targets, *total = (part.forms for part in problem.row_parts)
    items, count, is_power = problem.items, problem.constraints.blocks, isinstance(problem.utility, Power)
    allowed = np.empty(items)
    allowed[:] = 1 / total[0].loading[..., 0, 0] if total else np.inf
    rows, weights = targets.rows.reshape(items, count, -1), targets.weights.reshape(-1, count, count)
    conjugate, round_off = rows.conj(), 4 * sys.float_info.epsilon * (count + rows.shape[2])
    mixes, uplink, figures = rows @ conjugate.mT, np.empty((items, count + len(total))), np.empty((3, items))
    _fixed_point(mixes, weights, allowed, is_power, round_off, uplink, figures)
    beams = mixes @ conjugate
    _set_powers(rows @ beams.mT, weights, allowed, is_power, beams, figures)
    values, bounds = figures[_VALUE], figures[_BOUND]
    solved = values >= 1 if problem.utility == ANY_MARGIN else values > 0
    return Found.of(beams, solved, values, bounds, clock, uplink)


@kernel
def _fixed_point(
    grams: Complex,
    weights: Real,
    allowed: Real,
    is_power: bool,
    round_off: float,
    uplink: Real,
    figures: Real,
) -> None:
    """Set the multipliers, the margin that they reach, and their bound, which is NaN if none is found.

    Row `g` of each Gram matrix then becomes the column of `P` for the beam of block `g`. The diagonal is
    raised by its round-off, so that the computed SINRs are never below the true ones.
    """
    count = grams.shape[1]
    M, U, needed = np.empty((count, 2, count)), np.zeros((count, 2, count)), np.empty(count)
    owners, ones = np.empty(count, np.intp), np.ones(count)
    for item in range(len(grams)):
        gram, D, y, margin, bound = grams[item], weights[item % len(weights)], uplink[item], 1.0, np.nan
        for k in range(len(y)):
            y[k] = np.inf if k < count else allowed[item] * (not is_power)
        _set_owners(D, owners)
        for _ in range(_MOST_ITERATIONS):
            for i in range(count):
                for k in range(i):
                    M[i, 0, k], M[i, 1, k] = gram[i, k].real, gram[i, k].imag
                M[i, 0, i], M[i, 1, i] = (gram[i, i].real + 1 / y[i]) * (1 + round_off), 0.0
            if not cholesky(M):
                break
            inverse_diagonal(M, U, needed)
            spent, total, low, high = 0.0, 0.0, np.inf, 0.0
            for k in range(count):
                needed[k] /= D[k, owners[k]] * (needed[k] / y[k] - 1)
                spent, total = spent + y[k], total + needed[k]
                low, high = min(low, y[k] / needed[k]), max(high, y[k] / needed[k])  # SINR over target
            if 1 - 3 * _TOLERANCE < low <= high <= 1 if is_power else high < low * (1 + _TOLERANCE):
                margin, bound = (1.0, spent) if is_power else (low, high)
                break
            for k in range(count):  # for the least power, aim just below the targets, where `y` is a proof
                y[k] = needed[k] * (1 - _TOLERANCE if is_power else allowed[item] / total)
        figures[_MARGIN, item], figures[_BOUND, item] = margin, bound
        weighted_gram(U, ones, M)  # the conjugate of `P`
        for i in range(count):
            for k in range(i + 1):
                gram[owners[k], i] = complex(M[i, 0, k], -M[i, 1, k])
                gram[owners[i], k] = complex(M[i, 0, k], M[i, 1, k])


@kernel
def _set_powers(
    images: Complex, weights: Real, allowed: Real, is_power: bool, beams: Complex, figures: Real
) -> None:
    """Give the beams the powers that reach the margin. Set their value, or NaN unless it is at the bound.

    The powers solve a system with an M-matrix, which Gaussian elimination solves without pivoting.
    """
    count = images.shape[1]
    A, powers, owners = np.empty((count, count + 1)), np.empty(count), np.empty(count, np.intp)
    for item in range(len(images)):
        D, Y, power, margin = weights[item % len(weights)], images[item], 0.0, np.inf
        _set_owners(D, owners)
        for k in range(count):
            for g in range(count):
                A[owners[k], g] = D[k, g] * (Y[k, g].real ** 2 + Y[k, g].imag ** 2)
            A[owners[k], owners[k]] /= figures[_MARGIN, item]
            A[owners[k], count] = -1 - 1e-13
        for g in range(count):
            for k in range(g + 1, count):
                add(A[k], -A[k, g] / A[g, g], A[g])
        for g in range(count - 1, -1, -1):
            powers[g] = A[g, count]
            for k in range(g + 1, count):
                powers[g] -= A[g, k] * powers[k]
            powers[g] /= A[g, g]
            for n in range(beams.shape[2]):
                power += powers[g] * (beams[item, g, n].real ** 2 + beams[item, g, n].imag ** 2)
        scale = 1.0 if is_power else allowed[item] / power
        for k in range(count):
            signal, rest, amplitude = 0.0, 1.0, np.sqrt(scale * powers[k])
            for n in range(beams.shape[2]):
                beams[item, k, n] *= amplitude
            for g in range(count):
                term = scale * powers[g] * D[k, g] * (Y[k, g].real ** 2 + Y[k, g].imag ** 2)
                signal, rest = (-term, rest) if g == owners[k] else (signal, rest + term)
            margin = min(margin, signal / rest if amplitude > 0 else 0.0)
        value = power if is_power else margin
        is_valid = not is_power or (power <= allowed[item] and margin > 1 - _TOLERANCE)
        figures[_VALUE, item] = (
            value if is_valid and abs(value / figures[_BOUND, item] - 1) < _EXACT else np.nan
        )


@routine
def _set_owners(weights: Real, owners: Index) -> None:
    """The block that makes the signal of each row."""
    for k in range(len(weights)):
        for g in range(len(weights)):
            if weights[k, g] < 0:
                owners[k] = g


@inner
def inverse_diagonal(L: Real, U: Real, result: Real) -> None:
    """The diagonal of `(L L^H)⁻¹`, for a factor from `cholesky`. The rows of `U` get the columns of `L⁻¹`."""
    for i in range(len(L)):
        U[i, 0, i], U[i, 1, i], result[i] = L[i, 0, i], 0.0, L[i, 0, i] ** 2
        for j in range(i):
            real = imag = 0.0
            for k in range(np.uintp(j), np.uintp(i)):
                real -= L[i, 0, k] * U[j, 0, k] - L[i, 1, k] * U[j, 1, k]
                imag -= L[i, 0, k] * U[j, 1, k] + L[i, 1, k] * U[j, 0, k]
            U[j, 0, i], U[j, 1, i] = real * L[i, 0, i], imag * L[i, 0, i]
            result[j] += U[j, 0, i] ** 2 + U[j, 1, i] ** 2
