"""The utilities, and the augmented Lagrangian that joins them to the constraints.

The merit is the logarithm of the power, or minus the objective of the levels. A form that bounds a level
reads `excess + slope * level <= 0`, and each evaluation eliminates the levels exactly.
"""

import numpy as np

from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import inner
from beamkit.solvers.structured.steps.records import (
    BACK_OFF,
    FORCES,
    MAX_LOG_RATE,
    MAX_RATE,
    MERIT,
    MIN_POWER,
    POWER,
    PRICE,
    RESIDUAL,
    TINY,
    UNIT,
    Data,
    Shape,
    Values,
)


@Step
def back_off(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Tighten the inequalities that the final scale cannot repair, and set about what that costs."""
    v.state[PRICE] = _back_off(shape, v, v.state[BACK_OFF])


@inner
def _back_off(shape: Shape, v: Values, margin: float) -> float:
    shifted, shares, price = v.shifted, shape.back_off, 0.0
    for j in range(len(shifted)):
        shifted[j] = margin * shares[0, j]
    for j in range(len(shape.kinds)):
        shifted[j] -= margin * shares[1, j] / v.above[j]
    for j in range(len(shifted)):
        price += shifted[j] * v.y[j]
        shifted[j] += v.excess[j]
    return price


@Step
def least_cost(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Begin the merit with the logarithm of the power, or of the form that takes its place."""
    cost = v.state[POWER] if shape.cost < 0 else v.raising[shape.cost]
    v.state[MERIT], v.state[UNIT] = np.log(cost), 1.0
    if shape.cost >= 0:
        v.raising_slope[shape.cost], v.lowering_slope[shape.cost] = 1 / cost, 0.0


@Step
def best_levels(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Begin the merit with the levels at which their constraints' forces add up to the objective's slope.

    That sum is convex and piecewise linear in the level, so Newton's method ends in a few steps from above.
    """
    levels, owners, slopes = v.levels, shape.levels, data.slopes[item]
    y, stiffness, shifted = v.y, v.stiffness, v.shifted
    for i in range(levels.shape[1]):
        levels[0, i] = np.inf
    changed, objective = True, 0.0
    while changed:
        for i in range(levels.shape[1]):
            levels[1, i] = levels[2, i] = 0.0  # the line that the active constraints make
        for j in range(len(shape.kinds)):
            i, force = owners[j], y[j] + stiffness[j] * shifted[j]
            if i >= 0 and force + stiffness[j] * slopes[j] * levels[0, i] > 0:
                levels[1, i] += slopes[j] * force
                levels[2, i] += slopes[j] ** 2 * stiffness[j]
        changed, objective = False, 0.0
        for i in range(levels.shape[1]):
            offset, slope, priority = levels[1, i], levels[2, i], data.priorities[item, i]
            level = (priority - offset) / slope
            if shape.objective == MAX_LOG_RATE:  # the root of offset + slope * level = priority / level
                root = np.sqrt(offset**2 + 4 * slope * priority)
                level = 2 * priority / (offset + root) if offset > 0 else (root - offset) / (2 * slope)
            changed |= level < levels[0, i] - 1e-14 * abs(level)
            levels[0, i] = level
            objective += priority * (np.log(level) if shape.objective == MAX_LOG_RATE else level)
    for j in range(len(shape.kinds)):
        if owners[j] >= 0:
            shifted[j] += slopes[j] * levels[0, owners[j]]
    v.state[MERIT] = -objective
    v.state[UNIT] = min(abs(objective), 1.0) if shape.objective == MAX_RATE else 1.0


@Step
def penalise(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Add the constraints' terms to the merit. Set their forces, and the slopes against the forms."""
    v.state[MERIT] += _penalty(shape, v)
    for j in range(len(shape.kinds)):
        v.lowering_slope[j] = v.force[j] / v.below[j]
    for j in range(len(shape.kinds)):
        v.raising_slope[j] = v.force[j] / v.above[j] - v.lowering_slope[j] * shape.rates[j]


@inner
def _penalty(shape: Shape, v: Values) -> float:
    y, stiffness, value = v.y, v.stiffness, 0.0
    for j in range(len(y)):
        change = stiffness[j] * v.shifted[j]
        change = -y[j] if shape.one_sided[j] & (change < -y[j]) else change
        v.force[j] = y[j] + change
        value += change * (y[j] + change / 2) / (stiffness[j] + TINY)
    return value


@Step
def update_multipliers(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Take the forces as the next multipliers. Set the largest residual, and the sum of the forces."""
    power = np.exp(v.state[MERIT]) if shape.cost >= 0 else v.state[POWER]
    unit = power if shape.objective == MIN_POWER else 1.0
    residual = forces = 0.0
    for j in range(len(v.y)):
        if v.stiffness[j] > 0:
            residual = max(residual, abs(v.force[j] - v.y[j]) / v.stiffness[j])
        v.y[j] = v.force[j]
        forces += abs(v.y[j])
        v.multipliers[j] = unit * (v.raising_slope[j] if j < len(shape.kinds) else v.y[j])
    v.state[RESIDUAL], v.state[FORCES] = residual, forces
