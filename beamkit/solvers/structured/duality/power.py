"""One target per block under a total power: a convex problem, solved by uplink-downlink duality.

The uplink powers `y` are the fixed point at which every MMSE receiver just meets its target (Rashid-Farrokhi,
Liu and Tassiulas, 1998). With the Gram matrix of the rows, and `P = (Gram + diag(1 / y))⁻¹`, user k has the
uplink SINR `y_k / P_kk - 1`, and the beams point along the columns of `F^H P`. Uplink powers that give no
user more than its target are dual feasible, so one factorisation checks the certificate of every block.

Errors with variances `V` per antenna make the uplink's noise `1 + y @ V`, by whose root the rows are divided.
"""

import sys

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.structured import Role, Rows
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN, zherk
from beamkit.solvers.kernels.chains import borrowed
from beamkit.solvers.kernels.jit import inner, kernel, routine
from beamkit.solvers.kernels.packed import dot, multiply
from beamkit.solvers.kernels.planar import cholesky, weighted_gram
from beamkit.solvers.structured.found import Found, Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import ANY_MARGIN, Power

_MOST_ITERATIONS = 40  # it takes 4 to 7, unless the targets are nearly infeasible
_TOLERANCE = 1e-7
_ROUGH = 1e-3  # where nobody reads the bound: the power's error is about the square of this
_EXACT = 1e-4  # the gap within which the result is taken
_ROUND_OFF = 4 * sys.float_info.epsilon
_MOST_GROWTH = 1e4  # of round-off, in the images of the beams that `P` gives
_SMALL = 256  # entries of the rows, up to which a call of BLAS costs more than its arithmetic
_UPPER = ord("U")
_VALUE, _BOUND = range(2)


def is_unicast(problem: Problem) -> bool:
    """Whether each block has one target of one row, and nothing but total power is limited."""
    (targets, *others), blocks = problem.constraints.parts, problem.constraints.blocks
    return (
        isinstance(targets, Rows)
        and targets.role is Role.TARGET
        and targets.row_count == targets.size == blocks
        and problem.is_plain
        and not (targets.forms.loaded and _is_uneven(targets.forms.loading))
        and len(others) <= 1
        and all(part.role is Role.POWER and part.row_count == 0 and part.size == 1 for part in others)
        and len(set(targets.forms.weights.reshape(-1, blocks)[:blocks].argmin(axis=1).tolist())) == blocks
    )


def _is_uneven(loading: Real) -> bool:
    """Whether it is more than an error that counts as noise."""
    return bool(loading.min() < 0 or (loading != loading[..., :1]).any())


def solve(problem: Problem, settings: Settings) -> Found | None:
    """The least power or the largest margin, if this is such a problem; complete where that is proved."""
    is_overloaded = problem.constraints.blocks > problem.constraints.width
    if is_overloaded or not (problem.is_quadratic and is_unicast(problem)):
        return None
    if (errors := problem.errors) is not None and errors.shape[-2] > 1:
        return None
    targets, *total = (part.forms for part in problem.row_parts)
    items, count, is_power = problem.items, problem.constraints.blocks, isinstance(problem.utility, Power)
    allowed = np.empty(items)
    allowed[:] = 1 / total[0].loading[..., 0, 0] if total else np.inf
    rows, weights = targets.rows.reshape(items, count, -1), targets.weights.reshape(-1, count, count)
    beams, uplink, figures = (
        np.empty(rows.shape, complex),
        np.empty((items, count + len(total))),
        np.empty((2, items)),
    )
    tolerance = _ROUGH if is_power and not settings.needs_bound else _TOLERANCE
    variances = np.zeros((items, count * (targets.loaded or errors is not None), rows.shape[2]))
    if variances.size:
        variances += targets.loading[..., :1] + (0 if errors is None else errors[..., 0, :].real)
    _solve(
        np.ascontiguousarray(rows), weights, variances, allowed, is_power, tolerance, beams, uplink, figures
    )
    values, bounds = figures[_VALUE], figures[_BOUND]
    solved = values >= 1 if problem.utility == ANY_MARGIN else values > 0
    return Found.of(beams, solved, values, bounds, settings.clock, uplink)


@kernel
def _solve(
    rows: Complex,
    weights: Real,
    variances: Real,
    allowed: Real,
    is_power: bool,
    tolerance: float,
    beams: Complex,
    uplink: Real,
    figures: Real,
) -> None:
    """Set each item's beams, multipliers, value and bound. The value is NaN unless it is near the bound."""
    rows, weights, variances, beams, uplink = borrowed((rows, weights, variances, beams, uplink))
    count, width = rows.shape[1:]
    square, conjugate = np.empty((count, count), np.complex128), np.empty((count, width), np.complex128)
    M, U, A = np.empty((count, 2, count)), np.zeros((count, 2, count)), np.empty((count, count + 1))
    owners, ones, room = np.empty(count, np.intp), np.ones(count), np.empty(count)
    scales, loads = np.ones(width), np.zeros((count, count))
    for item in range(len(rows)):
        F, D, V, W, y = rows[item], weights[item % len(weights)], variances[item], beams[item], uplink[item]
        for k in range(count):
            for g in range(count):
                owners[k] = g if D[k, g] < 0 else owners[k]
        for k in range(len(y)):
            y[k] = np.inf if k < count else allowed[item] * (not is_power)
        budget, round_off = 0.0 if is_power else allowed[item], _ROUND_OFF * (count + width)
        margin = bound = np.nan
        for step in range(_MOST_ITERATIONS):
            if not step or len(V):
                _whiten(F, V[: len(V) * (step > 0)], y, scales, conjugate)
                _set_gram(conjugate, square)
            margin, bound = _iterate(square, D, owners, budget, tolerance, round_off, y, M, U, room)
            if margin > 0:
                break
        weighted_gram(U, ones, M)  # `P`
        is_accurate = True
        for i in range(count):
            gain = square[i, i].real
            room[i] = (gain + 1 / y[i]) * round_off + 1 / y[i]  # what `_iterate` added to the diagonal
            error = room[i] * M[i, 0, i]  # 1 / (1 + SINR)
            is_accurate &= 1 + gain * M[i, 0, i] < _MOST_GROWTH * error * (1 - error)
        for i in range(count):
            for k in range(i + 1):
                square[owners[k], i] = complex(M[i, 0, k], M[i, 1, k])
                square[owners[i], k] = complex(M[i, 0, k], -M[i, 1, k])
        multiply(conjugate, np.intp(PLAIN), square, W, 0.0)
        if is_accurate:  # the images are `Gram P = I - diag(1 / y) P`
            for g in range(count):
                for k in range(count):
                    square[g, k] = (g == owners[k]) - room[k] * square[g, k]
        else:
            multiply(conjugate, np.intp(ADJOINT), W, square, 0.0)
        for g in range(len(V)):
            for n in range(width):
                W[g, n] = complex(W[g, n].real * scales[n], W[g, n].imag * scales[n])
            for k in range(count):
                loads[g, k] = _load(V[k], W[g])
        power, margin = _set_powers(square, loads, D, owners, budget, margin, W, A, room)
        value, is_valid = (
            (power, power <= allowed[item] and margin > 1 - _TOLERANCE) if is_power else (margin, True)
        )
        figures[_VALUE, item] = (
            value if is_valid and abs(value / bound - 1) < _EXACT + 3 * tolerance else np.nan
        )
        figures[_BOUND, item] = bound


@inner
def _whiten(F: Complex, V: Real, y: Real, scales: Real, conjugate: Complex) -> None:
    """Set the inverse root of the uplink's noise at each antenna, and the conjugate rows times it."""
    for n in range(len(scales)):
        scales[n] = 1.0
    for k in range(len(V)):
        for n in range(len(scales)):
            scales[n] += y[k] * V[k, n]
    for n in range(len(scales) if len(V) else 0):
        scales[n] = 1 / np.sqrt(scales[n])
    for k in range(len(F)):
        for n in range(len(scales)):
            conjugate[k, n] = complex(F[k, n].real * scales[n], -F[k, n].imag * scales[n])


@inner
def _set_gram(rows: Complex, gram: Complex) -> None:
    """Set the lower triangle of `rows @ rows^H`."""
    count, width = rows.shape
    if count * width > _SMALL:
        zherk((_UPPER, ADJOINT, count, width, 1.0, rows, width, 0.0, gram, count))
        return
    for i in range(count):
        for k in range(i):
            real = imag = 0.0
            for n in range(width):
                a, b = rows[k, n], rows[i, n]
                real += a.real * b.real + a.imag * b.imag
                imag += a.real * b.imag - a.imag * b.real
            gram[i, k] = complex(real, imag)
        gram[i, i] = dot(rows, i, rows, i)


@inner
def _load(variances: Real, beam: Complex) -> float:
    total = 0.0
    for n in range(len(beam)):
        total += variances[n] * (beam[n].real ** 2 + beam[n].imag ** 2)
    return total


@inner
def _iterate(
    gram: Complex,
    D: Real,
    owners: Index,
    budget: float,
    tolerance: float,
    round_off: float,
    y: Real,
    M: Real,
    U: Real,
    needed: Real,
) -> tuple[float, float]:
    """Set `U` as `inverse_diagonal` does. Returns the margin and the bound of `y`, or moves it and gives 0.

    Without a `budget` the power is minimised. The diagonal is raised by its round-off, so that the computed
    SINRs are never below the true ones.
    """
    for i in range(len(gram)):
        for k in range(i):
            M[i, 0, k], M[i, 1, k] = gram[i, k].real, gram[i, k].imag
        M[i, 0, i], M[i, 1, i] = (gram[i, i].real + 1 / y[i]) * (1 + round_off), 0.0
    if not cholesky(M):
        return 1.0, np.nan
    inverse_diagonal(M, U, needed)
    spent, total, low, high = 0.0, 0.0, np.inf, 0.0
    for k in range(len(gram)):
        needed[k] /= D[k, owners[k]] * (needed[k] / y[k] - 1)
        spent, total = spent + y[k], total + needed[k]
        low, high = min(low, y[k] / needed[k]), max(high, y[k] / needed[k])  # SINR over target
    if budget > 0 and high < low * (1 + tolerance):
        return low, high
    if budget == 0 and 1 - 3 * tolerance < low <= high <= 1:
        return 1.0, spent
    for k in range(len(gram)):  # without a budget, aim just below the targets, where `y` is a proof
        y[k] = needed[k] * (budget / total if budget > 0 else 1 - tolerance)
    return 0.0, np.nan


@routine
def _set_powers(
    images: Complex,
    loads: Real,
    D: Real,
    owners: Index,
    budget: float,
    margin: float,
    W: Complex,
    A: Real,
    powers: Real,
) -> tuple[float, float]:
    """Give the beams the powers that reach a margin, scaled to any budget. Returns their power and margin.

    `loads` is what each beam adds to each user's noise. The powers solve a system with an M-matrix, which
    Gaussian elimination solves without pivoting.
    """
    count, power, least = len(W), 0.0, np.inf
    for k in range(count):
        for g in range(count):
            images[g, k] = D[k, g] * (images[g, k].real ** 2 + images[g, k].imag ** 2)
            A[owners[k], g] = images[g, k].real / (margin if g == owners[k] else 1.0) + loads[g, k]
        A[owners[k], count] = -1 - 1e-13
    for g in range(count):
        for k in range(g + 1, count):
            factor = A[k, g] / A[g, g]
            for j in range(np.uintp(g), np.uintp(count + 1)):
                A[k, j] -= factor * A[g, j]
    for g in range(count - 1, -1, -1):
        powers[g] = A[g, count]
        for k in range(g + 1, count):
            powers[g] -= A[g, k] * powers[k]
        powers[g] /= A[g, g]
        power += powers[g] * dot(W, g, W, g)
    scale = budget / power if budget > 0 else 1.0
    for k in range(count):
        rest, amplitude = 1.0, np.sqrt(scale * powers[k])
        for n in range(W.shape[1]):
            W[k, n] = complex(amplitude * W[k, n].real, amplitude * W[k, n].imag)
        for g in range(count):
            rest += scale * powers[g] * (images[g, k].real * (g != owners[k]) + loads[g, k])
        reached = -scale * powers[owners[k]] * images[owners[k], k].real / rest
        least = min(least, reached if amplitude > 0 else 0.0)
    return power, least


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
