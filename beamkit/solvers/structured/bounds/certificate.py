"""The bound that a search's multipliers prove, at a cost that is linear in the width.

The multipliers give each block a matrix `fixed + s * moving`, each a diagonal plus a sum over the rows. Any
`s` at which all blocks are positive semidefinite proves a bound. With `u` the bounds of the constraints:

- Minimum power. `fixed` is the objective and the constraints on entries and on total power; `moving` is the
  other forms. The power is at least `-s y·u` over the moving forms, less `y·u` over the fixed constraints.
- Largest margin. `moving` is minus the signals of the targets, and `fixed` is all the rest, scaled so that
  the bounds cancel. No margin exceeds `1 / s`.

The largest `s` is found by bisection. A value counts only if a Cholesky factorisation succeeds after the
matrix is lowered by its round-off, so the bound holds for any multipliers and trusts no search.
"""

import sys

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import borrowed
from beamkit.solvers.kernels.jit import kernel, pasted, routine
from beamkit.solvers.kernels.planar import adjoint, cholesky, copy, orthogonalise, weighted_gram
from beamkit.solvers.structured.descent import COST
from beamkit.solvers.structured.steps.records import MIN_POWER, NO_MODULUS, Data, Shape

_ROUND_OFF = 8 * sys.float_info.epsilon  # per unit of the terms' size and of the root of the dimension
_ACCURACY = 1e-5
_SPARE_PRICE = 2e-5  # spread over all power limits, so that no direction is free; it costs 1e-4 dB
_SMALL_DIAGONAL = 1e-3  # of the mean: a smaller entry is treated as a row, since dividing by it loses digits


@kernel
def prove(
    shape: Shape,
    data: Data,
    items: Index,
    multipliers: Real,
    states: Real,
    bounds: Real,
    proofs: Real,
    variances: Real,
    stop: Real,
) -> None:
    """Raise the `bounds` on the cost of `items` to what their multipliers prove.

    `states` are those of descents. The bisection ends near the best bound, or within a small share of the gap
    to their costs. `proofs` gets the multipliers behind each new bound, at the scale that proves it.
    `variances` is `(items or 1, first forms, antennas + 1)`: the diagonals that errors add to those forms.
    Once `stop[0]` is set, nothing more is proved.
    """
    shape, data = borrowed(shape), borrowed(data)
    F, D, loading, limits = data.rows, data.weights, data.loading, data.limits
    blocks, rows, width, sets = D.shape[1], D.shape[2], F.shape[4], limits.shape[1]
    weights, diagonal = np.empty((2, rows + width)), np.empty((2, width))
    y, by_antenna = np.empty(multipliers.shape[1]), np.empty((2, variances.shape[2]))
    for job in range(len(items)):
        item, known = items[job], np.exp(states[job, COST])
        copy(multipliers[job], y)
        fixed, moving = _constants(shape, y, sets)
        # The value of `s` at which the bound would reach the cost of the known point.
        top = (known + fixed) / moving if shape.objective == MIN_POWER else known
        s = top if (top > 0) & (top < np.inf) & (moving > 0) else 0.0
        _price_antennas(shape, y, limits[item], variances[item % len(variances)], by_antenna)
        for g in range(blocks):
            if s == 0 or stop[0]:
                s = 0.0
                break
            _block_terms(shape, D[item, g], loading[item, g], g, y, by_antenna, weights, diagonal)
            pencil, sizes = _matrices(F[item, shape.views[g]], weights, diagonal)
            trial, low, high = np.empty(pencil.shape[1:]), 0.0, s
            guess = s * (1 - _ACCURACY) if s == top else s
            while True:
                margin = _ROUND_OFF * (1 + np.sqrt(len(trial))) * (sizes[0] + guess * sizes[1])
                for i in range(len(trial)):
                    for part in range(2):
                        for k in range(i + 1):
                            trial[i, part, k] = pencil[0, i, part, k] + guess * pencil[1, i, part, k]
                    trial[i, 0, i] -= margin
                if cholesky(trial):
                    low = guess
                else:
                    high = guess
                if high - low <= 1.5 * _ACCURACY * high + 0.02 * min(top - high, high) or high < 1e-9 * top:
                    break
                guess = (low + high) / 2 if low > 0 else max(high - 5 * (top - high), high / 4)
            s = low
        bound = s * moving - fixed if shape.objective == MIN_POWER else s
        if np.log(bound) > bounds[item]:
            bounds[item] = np.log(bound)
            copy(y, proofs[item])
            for j in range(len(shape.upper) if shape.objective == MIN_POWER else 0):
                proofs[item, j] *= s if _is_moving(shape, j) else 1.0


@routine
def _is_moving(shape: Shape, j: int) -> bool:
    return shape.starts[j] < shape.starts[j + 1] if shape.objective == MIN_POWER else shape.levels[j] >= 0


@routine
def _constants(shape: Shape, y: Real, sets: int) -> tuple[float, float]:
    """`y·u` over the fixed constraints, and `-y·u` over the moving ones."""
    forms, fixed, moving = len(shape.upper), 0.0, 0.0
    for j in range(forms):
        moving -= y[j] * shape.upper[j] * _is_moving(shape, j)
    for j in range(len(y)):
        if j >= forms + sets:
            fixed += y[j] * shape.modulus**2
        elif j >= forms or not _is_moving(shape, j):
            if shape.objective != MIN_POWER and (j >= forms or shape.starts[j] == shape.starts[j + 1]):
                y[j] += _SPARE_PRICE * moving / (sets + 1)
            fixed += y[j] * (1.0 if j >= forms else shape.upper[j])
    for j in range(len(y) if shape.objective != MIN_POWER and fixed > 0 else 0):
        y[j] *= 1.0 if j < forms and _is_moving(shape, j) else (1 - 1e-12) * moving / fixed
    return fixed, moving


@routine
def _price_antennas(shape: Shape, y: Real, limits: Real, variances: Real, by_antenna: Real) -> None:
    """What the sets and the errors add to the diagonals of `fixed` and of `moving`."""
    for n in range(by_antenna.shape[1]):
        by_antenna[0, n] = by_antenna[1, n] = 0.0
        for j in range(len(variances)):
            by_antenna[np.intp(shape.objective == MIN_POWER), n] += y[j] * variances[j, n]
    for j in range(len(limits)):
        for e in range(shape.set_starts[j], shape.set_starts[j + 1]):
            by_antenna[0, shape.set_entries[e]] += y[len(shape.upper) + j] / limits[j]


@routine
def _block_terms(
    shape: Shape, D: Real, loading: Real, g: int, y: Real, by_antenna: Real, weights: Real, diagonal: Real
) -> None:
    """The weights of the rows and the diagonal in block `g`: first of `fixed`, then of `moving`."""
    width, fixed, moving, largest = diagonal.shape[1], 1.0 * (shape.objective == MIN_POWER), 0.0, 0.0
    for j in range(len(shape.upper)):
        moves, load = _is_moving(shape, j), y[j] * loading[j]
        whole = moves & (shape.objective == MIN_POWER)
        moving += load * (whole | (moves & (load < 0)))
        fixed += load * (not (whole | (moves & (load < 0))))
        for r in range(shape.starts[j], shape.starts[j + 1]):
            weight = y[j] * D[r]
            weights[1, r] = weight * (whole | (moves & (weight < 0)))
            weights[0, r] = weight - weights[1, r]
    for k in range(width):
        antenna = shape.antennas[shape.views[g], k]
        entry = fixed + by_antenna[0, antenna]
        entry += y[len(y) - (len(shape.views) - g) * width + k] if shape.modulus != NO_MODULUS else 0.0
        largest = max(largest, entry)
        is_used = k < shape.sizes[g]  # any multiplier may hold the others at 0
        diagonal[0, k] = entry if is_used else largest
        diagonal[1, k] = (moving + by_antenna[1, antenna]) * is_used


@pasted
def _matrices(F: Real, weights: Real, diagonal: Real) -> tuple[Real, Real]:
    """The lower triangles of `fixed` and `moving` in few dimensions, and the sizes of their terms.

    Dividing each entry by the root of the diagonal leaves the identity plus a matrix of low rank, which need
    be checked only in the span of its rows.
    """
    rows, width = len(F), F.shape[2]
    mean, small, moves = 0.0, 0, False
    for k in range(width):
        mean += abs(diagonal[0, k]) / width
    for k in range(width):
        small += diagonal[0, k] < _SMALL_DIAGONAL * mean
        moves |= diagonal[1, k] != 0
    columns = adjoint(F)
    if rows + small < width and not moves and mean > 0:
        V, L, extra = np.zeros((rows + small, 2, width)), np.zeros((rows + small, 2, rows + small)), rows
        for k in range(width):
            entry = diagonal[0, k]
            if entry < _SMALL_DIAGONAL * mean:
                V[extra, 0, k], weights[0, extra], weights[1, extra] = 1.0, entry / mean - 1, 0.0
                entry, extra = mean, extra + 1
            for r in range(rows):
                V[r, 0, k], V[r, 1, k] = F[r, 0, k] / np.sqrt(entry), F[r, 1, k] / np.sqrt(entry)
            diagonal[0, k] = 1.0
        orthogonalise(V, L)
        columns = adjoint(L)
    pencil, sizes = np.empty((2, len(columns), 2, len(columns))), np.zeros(2)
    for side in range(2):
        weighted_gram(columns, weights[side], pencil[side])
        largest = 0.0
        for i in range(len(columns)):
            pencil[side, i, 0, i] += diagonal[side, i]
            largest = max(largest, abs(diagonal[side, i]))
            for r in range(columns.shape[2]):
                sizes[side] += abs(weights[side, r]) * (columns[i, 0, r] ** 2 + columns[i, 1, r] ** 2)
        sizes[side] += largest
    return pencil, sizes
