"""Feasibility restoration: the common scale that serves the objective best, and what it gives."""

import numpy as np

from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.structured.steps.forms import sides
from beamkit.solvers.structured.steps.records import (
    COST,
    EQUALITY,
    MAX_LOG_RATE,
    MIN_POWER,
    POWER,
    POWER_LIMIT,
    SCALE,
    SHORTFALL,
    TINY,
    VIOLATION,
    Data,
    Shape,
    Values,
)

_ROUND_OFF = 1e-9  # a violation that counts as none; verification allows a thousand times as much
_EQUAL = 3e-7  # the same for an equality, which no back-off can help


@Step
def first_scale(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the scale that brings a start to the power that the limits allow."""
    forms, entries = len(shape.kinds), 0
    for g in range(len(shape.sizes)):
        entries += shape.sizes[g]
    scale = shape.modulus**2 * entries / v.state[POWER] if shape.modulus > 0 else np.inf
    for j in range(forms):
        if shape.kinds[j] == POWER_LIMIT:
            scale = min(scale, 1 / v.raising[j])
    used = limit = 0.0
    for j in range(data.limits.shape[1]):
        used += (1 + v.excess[forms + j]) * data.limits[item, j]
        limit += data.limits[item, j]
    scale = min(scale, limit / used if used > 0 else np.inf)
    v.state[SCALE] = scale if scale < np.inf else 1.0


@Step
def best_scale(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the factor on the measured point's power, the violation there, and the cost if it is a power."""
    forms, shortfall, load = len(shape.kinds), v.state[SHORTFALL], TINY
    for j in range(forms + data.limits.shape[1]):
        value = v.excess[j] + 1 if j >= forms else v.raising[j] - v.lowering[j]
        if j < forms and (shape.kinds[j] == EQUALITY or shape.upper[j] == 0):
            continue
        if j >= forms or shape.upper[j] > 0:
            load = max(load, value)
        elif shape.levels[j] < 0 and not shape.rates[j]:
            shortfall = min(shortfall, -value)
    scale = 1 / (shortfall if shape.objective == MIN_POWER else load)
    if shape.anchor >= 0:
        scale = shape.upper[shape.anchor] / (v.raising[shape.anchor] - v.lowering[shape.anchor])
    if shape.modulus > 0 or not scale > 0:
        scale = 1.0
    violation = max(scale * load - 1, 1 - scale * shortfall)
    for j in range(forms):
        if shape.kinds[j] == EQUALITY or shape.upper[j] == 0:
            above, below = sides(shape, v, j, scale)
            miss = (above - below) / (max(above, below) if shape.upper[j] == 0 else 1.0)
            miss = abs(miss) if shape.kinds[j] == EQUALITY else miss
            violation = max(violation, miss * (miss > _EQUAL))
    cost = v.state[POWER] if shape.cost < 0 else v.raising[shape.cost]
    v.state[SCALE], v.state[COST] = scale, np.log(scale * cost)
    v.state[VIOLATION] = violation if not violation <= _ROUND_OFF else 0.0


@Step
def level_cost(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the cost at that scale to minus the objective of the levels."""
    levels, cost = v.levels, 0.0
    for i in range(levels.shape[1]):
        levels[1, i] = np.inf
    for j in range(len(shape.kinds)):
        i = shape.levels[j]
        if i >= 0:
            above, below = sides(shape, v, j, v.state[SCALE])
            levels[1, i] = min(levels[1, i], (np.log(below / above) + v.shares[j]) / data.slopes[item, j])
    for i in range(levels.shape[1]):
        level = np.log(levels[1, i]) if shape.objective == MAX_LOG_RATE else levels[1, i]
        cost -= data.priorities[item, i] * level
    v.state[COST] = cost
