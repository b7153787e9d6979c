"""Constraints that are quadratic forms, and the fixed rows of which they are made.

Each form is split into the sums of squares that raise it and that lower it, and enters as

    log(raising + its share of the bound) - log(lowering + its share of the bound) <= 0.

For an SINR target that is `log(target / SINR)`, so no constraint has a scale of its own.
"""

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import inner
from beamkit.solvers.kernels.planar import adjoint_each, multiply
from beamkit.solvers.structured.steps.records import FIRST_LOADED, MIN_POWER, POWER, TINY, Data, Shape, Values

_RAISING, _LOWERING = range(2)


@inner
def sides(shape: Shape, v: Values, j: int, scale: float) -> tuple[float, float]:
    """Form `j` holds at `sqrt(scale)` times the point if the first is at most the second, less any level."""
    above = scale * v.raising[j] + (1.0 if shape.upper[j] < 0 else TINY)
    return above, scale * v.lowering[j] + (1.0 if shape.upper[j] > 0 else TINY) + shape.rates[j] * above


@inner
def multiply_blocks(matrices: Real, chosen: Index, X: Real, Y: Real) -> None:
    """`Y = matrices[chosen[g]] @ X` on the columns of each block `g`. Neighbours share one product."""
    rank, first = len(X) // len(chosen), 0
    for g in range(1, len(chosen) + 1):
        if g == len(chosen) or chosen[g] != chosen[first]:
            multiply(matrices[chosen[first]], X[first * rank : g * rank], Y[first * rank : g * rank])
            first = g


@Step
def load(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the adjoints of an item's matrices, and the strength of each form."""
    adjoint_each(data.rows[item], v.columns)
    adjoint_each(data.basis[item], v.expand)
    adjoint_each(data.reduced[item], v.spanned)
    reduced, weights, first = data.reduced[item], data.weights[item], len(shape.starts) - 1
    for j in range(len(shape.upper)):
        v.strength[j] = TINY
    for g in range(len(weights)):
        rows = reduced[shape.frames[g]]
        for local in range(len(shape.starts) - 1):
            j = shape.forms[shape.tones[g], local]
            sign = -1.0 if shape.upper[j] < 0 else 1.0
            total = max(sign * data.loading[item, g, local], 0.0)
            first = min(first, local) if data.loading[item, g, local] != 0 else first
            for r in range(shape.starts[local], shape.starts[local + 1]):
                for k in range(reduced.shape[3] if sign * weights[g, r] > 0 else 0):
                    total += abs(weights[g, r]) * (rows[r, 0, k] ** 2 + rows[r, 1, k] ** 2)
            v.strength[j] = max(v.strength[j], total)
    v.state[FIRST_LOADED] = first


@Step
def receive(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the images, and the energy of each entry and each block."""
    sent, energy, total = v.sent, v.energy, 0.0
    multiply_blocks(data.rows[item], shape.views, sent, v.images)
    rank = len(sent) // len(energy)
    for g in range(len(energy)):
        v.powers[g] = _set_energy(sent, g * rank, rank, energy[g])
        total += v.powers[g]
    v.state[POWER] = total


@inner
def _set_energy(x: Real, first: int, count: int, energy: Real) -> float:
    total = 0.0
    for c in range(first, first + count):
        keep = 1.0 * (c > first)
        for k in range(len(energy)):
            entry = x[c, 0, k] ** 2 + x[c, 1, k] ** 2
            energy[k] = (energy[k] if keep else 0.0) + entry
            total += entry
    return total


@Step
def add_up(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the two parts of each form."""
    images, by_row, forms = v.images, v.by_row, shape.forms
    weights, loading = data.weights[item], data.loading[item]
    (blocks, rows), rank = weights.shape, len(images) // len(weights)
    for tone in range(len(by_row)):
        for r in range(rows):
            by_row[tone, _RAISING, r] = by_row[tone, _LOWERING, r] = 0.0
    for j in range(len(shape.upper)):
        v.raising[j] = v.lowering[j] = 0.0
    for c in range(len(images)):
        g = np.uintp(c // rank)
        t = np.uintp(shape.tones[g])
        for r in range(rows):
            term = weights[g, r] * (images[c, 0, r] ** 2 + images[c, 1, r] ** 2)
            by_row[t, _RAISING, r] += term if term > 0 else 0.0
            by_row[t, _LOWERING, r] -= term if term < 0 else 0.0
    for tone in range(len(forms)):
        for r in range(rows):
            form = np.uintp(forms[tone, np.uintp(shape.owners[r])])
            v.raising[form] += by_row[tone, _RAISING, r]
            v.lowering[form] += by_row[tone, _LOWERING, r]
    for block in range(blocks):
        own = shape.tones[block]
        for local in range(np.intp(v.state[FIRST_LOADED]), forms.shape[1]):
            if loading[block, local] > 0:
                v.raising[forms[own, local]] += loading[block, local] * v.powers[block]
            elif loading[block, local] < 0:
                v.lowering[forms[own, local]] -= loading[block, local] * v.powers[block]


@Step
def compare(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the excess of each form that is a constraint."""
    for j in range(len(shape.kinds)):
        v.above[j] = sides(shape, v, j, 1.0)[0]
    for j in range(len(shape.kinds)):  # a loop that sets several arrays would not use SIMD
        v.below[j] = sides(shape, v, j, 1.0)[1]
    for j in range(len(shape.kinds)):
        v.excess[j] = np.log(v.above[j] / v.below[j])


@Step
def weigh(item: int, shape: Shape, data: Data, v: Values) -> None:
    """From the slopes against the forms, set those against the images and the squared entries."""
    images, pulls, by_row, entry_slopes = v.images, v.pulls, v.by_row, v.entry_slopes
    weights, loading, forms = data.weights[item], data.loading[item], shape.forms
    rank = len(images) // len(weights)
    for tone in range(len(forms)):
        for r in range(weights.shape[1]):
            j = np.uintp(forms[tone, np.uintp(shape.owners[r])])
            by_row[tone, _RAISING, r], by_row[tone, _LOWERING, r] = v.raising_slope[j], v.lowering_slope[j]
    for g in range(len(weights)):
        t = np.uintp(shape.tones[g])
        common = 1 / v.state[POWER] if (shape.objective == MIN_POWER) & (shape.cost < 0) else 0.0
        for local in range(np.intp(v.state[FIRST_LOADED]), forms.shape[1]):
            if loading[g, local] != 0:
                slopes = v.raising_slope if loading[g, local] > 0 else v.lowering_slope
                common += loading[g, local] * slopes[forms[t, local]]
        for k in range(entry_slopes.shape[1]):
            entry_slopes[g, k] = common
        for c in range(np.uintp(g * rank), np.uintp((g + 1) * rank)):
            for r in range(weights.shape[1]):
                weight, up, down = weights[g, r], by_row[t, _RAISING, r], by_row[t, _LOWERING, r]
                weight *= up if weight > 0 else down
                pulls[c, 0, r], pulls[c, 1, r] = weight * images[c, 0, r], weight * images[c, 1, r]


@Step
def receive_back(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the slopes against the weights."""
    sent, slopes, diagonal = v.sent, v.sent_slopes, v.entry_slopes
    multiply_blocks(v.columns, shape.views, v.pulls, slopes)
    rank = len(sent) // len(diagonal)
    for c in range(len(sent)):
        g = np.uintp(c // rank)
        for part in range(2):
            for k in range(sent.shape[2]):
                slopes[c, part, k] += diagonal[g, k] * sent[c, part, k]
