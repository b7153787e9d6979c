"""Constraints that are linear in the squared entries: limits on sets of antennas, and equal moduli."""

import numpy as np

from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import routine
from beamkit.solvers.structured.steps.records import FREE_MODULUS, TINY, Data, Shape, Values


@Step
def measure_sets(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the excess of each set."""
    energy, by_antenna, antennas, excess = v.energy, v.by_antenna, shape.antennas, v.excess
    first, limits, starts, entries = len(shape.kinds), data.limits[item], shape.set_starts, shape.set_entries
    _fill(v, 0.0)
    for g in range(len(energy)):
        t, view = np.uintp(shape.tones[g]), np.uintp(shape.views[g])
        for k in range(energy.shape[1]):
            by_antenna[t, np.uintp(antennas[view, k])] += energy[g, k]
    for j in range(len(limits)):
        excess[first + j] = -1.0
    for tone in range(len(by_antenna)):
        for local in range(len(starts) - 1):
            total, j = 0.0, shape.sets[tone, local]
            for e in range(np.uintp(starts[local]), np.uintp(starts[local + 1])):
                total += by_antenna[tone, np.uintp(entries[e])]
            excess[first + j] += total / limits[j]


@Step
def weigh_sets(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Add the sets' forces to the slopes against the squared entries."""
    slopes, by_antenna, antennas = v.entry_slopes, v.by_antenna, shape.antennas
    starts, entries = shape.set_starts, shape.set_entries
    _fill(v, 0.0)
    for tone in range(len(by_antenna)):
        for local in range(len(starts) - 1):
            j = shape.sets[tone, local]
            slope = v.force[len(shape.kinds) + j] / data.limits[item, j]
            for e in range(np.uintp(starts[local]), np.uintp(starts[local + 1])):
                by_antenna[tone, np.uintp(entries[e])] += slope
    for g in range(len(slopes)):
        t, view = np.uintp(shape.tones[g]), np.uintp(shape.views[g])
        for k in range(slopes.shape[1]):
            slopes[g, k] += by_antenna[t, np.uintp(antennas[view, k])]


@Step
def clip_sets(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Turn the antennas of each set down to its limit."""
    _fill(v, 1.0)
    for t in range(len(v.by_antenna)):
        for local in range(len(shape.set_starts) - 1):
            factor = 1 / np.sqrt(1 + v.excess[len(shape.kinds) + shape.sets[t, local]])
            for e in range(shape.set_starts[local], shape.set_starts[local + 1]):
                v.by_antenna[t, shape.set_entries[e]] = min(v.by_antenna[t, shape.set_entries[e]], factor)
    for g in range(len(v.energy)):
        for k in range(v.energy.shape[1]):
            _scale_entry(v, g, k, v.by_antenna[shape.tones[g], shape.antennas[shape.views[g], k]])


@routine
def entry_power(shape: Shape, v: Values, g: int) -> float:
    """What equal moduli ask of each squared entry of a block."""
    return shape.modulus**2 if shape.modulus > 0 else v.powers[g] / shape.sizes[g] + TINY


@Step
def measure_moduli(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the excess of each entry."""
    energy, excess = v.energy, v.excess[len(v.excess) - v.energy.size :].reshape(v.energy.shape)
    for g in range(len(energy)):
        scale, size = 1 / entry_power(shape, v, g), shape.sizes[g]
        for k in range(energy.shape[1]):
            excess[g, k] = energy[g, k] * scale - 1 if k < size else 0.0


@Step
def weigh_moduli(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Add the entries' forces to the slopes against them."""
    energy, slopes = v.energy, v.entry_slopes
    force = v.force[len(v.force) - energy.size :].reshape(energy.shape)
    for g in range(len(energy)):
        scale, mean = 1 / entry_power(shape, v, g), 0.0
        for k in range(shape.sizes[g] if shape.modulus == FREE_MODULUS else 0):
            mean += force[g, k] * energy[g, k]
        mean *= scale / shape.sizes[g]
        for k in range(energy.shape[1]):
            slopes[g, k] += (force[g, k] - mean) * scale


@Step
def price_moduli(item: int, shape: Shape, data: Data, v: Values) -> None:
    """State the entries' multipliers per unit of a squared entry."""
    for g in range(len(v.energy)):
        first, mean = len(v.y) - v.energy.size + g * v.energy.shape[1], 0.0
        for k in range(shape.sizes[g] if shape.modulus == FREE_MODULUS else 0):
            mean += v.multipliers[first + k] / shape.sizes[g]
        for k in range(shape.sizes[g]):
            v.multipliers[first + k] = (v.multipliers[first + k] - mean) / entry_power(shape, v, g)


@Step
def equalise_moduli(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Give each entry the modulus that it must have."""
    for g in range(len(v.energy)):
        wanted = entry_power(shape, v, g) - TINY
        for k in range(shape.sizes[g]):
            _scale_entry(v, g, k, np.sqrt(wanted / (v.energy[g, k] + TINY)))


@routine
def _fill(v: Values, value: float) -> None:
    by_antenna = v.by_antenna
    for t in range(len(by_antenna)):
        for n in range(by_antenna.shape[1]):
            by_antenna[t, n] = value


@routine
def _scale_entry(v: Values, g: int, k: int, factor: float) -> None:
    rank = len(v.beams) // len(v.energy)
    for c in range(g * rank, (g + 1) * rank):
        v.beams[c, 0, k] *= factor
        v.beams[c, 1, k] *= factor
