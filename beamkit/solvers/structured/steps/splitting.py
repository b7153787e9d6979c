"""Rate splitting: each group's rate is that of its own stream plus its share of a common one.

Every link is then a constraint on a rate, in which the shares are linear. A private link reads
`its floor or level <= its rate + its group's share`, and a common link `sum of the shares <= its rate`.
Each evaluation eliminates the shares together with the levels, as `merit.best_levels` does the levels alone.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import routine
from beamkit.solvers.kernels.planar import cholesky, copy, dot, solve
from beamkit.solvers.structured.steps.forms import sides
from beamkit.solvers.structured.steps.records import (
    MAX_LOG_RATE,
    MAX_RATE,
    MERIT,
    SCALE,
    SHORTFALL,
    UNIT,
    Data,
    Shape,
    Values,
)

COMMON = -1
_MOST_STEPS = 100
_RIDGE = 1e-7  # of the mean stiffness, for directions in which no constraint is active yet
_LONGEST_STEP, _SETTLED = 1.0, 1e-13
_FIRST_LEVEL = 0.1
_WIDEST_SCALE, _BISECTIONS = 64.0, 46  # the logarithm of a scale is found to 1e-12


class Splitting(NamedTuple):
    """The shares of the common rate. For a link without a level, `Data.slopes` holds its floor.

    Attributes:
        groups: For each link, its group or `COMMON`. The links are the first constraints.
        points: `(2, levels + groups)`: the levels and the shares, and room for a trial.
        step: Room for Newton's step, `(1, 2, levels + groups)`, and `hessian` for its matrix.
        by_group: Room, `(3, groups)`.
    """

    groups: Index
    points: Real
    step: Real
    hessian: Real
    by_group: Real


@Step
def load(item: int, shape: Shape, data: Data, v: Values, split: Splitting) -> None:
    """Start from no shares."""
    for k in range(split.points.shape[1]):
        split.points[0, k] = _FIRST_LEVEL * (k < v.levels.shape[1])


@Step
def best_shares(item: int, shape: Shape, data: Data, v: Values, split: Splitting) -> None:
    """Set the levels and shares of least merit, by Newton's method with the shares kept at 0 or above."""
    z, trial, step, levels = split.points[0], split.points[1], split.step[0, 0], v.levels.shape[1]
    value, is_held = _merit(item, shape, data, v, split, z), split.by_group[2]
    for g in range(len(is_held)):
        is_held[g] = 0.0
    for _ in range(_MOST_STEPS):
        promised, length, gain = _set_step(item, shape, data, v, split), 1.0, 0.0
        for k in range(len(z)):
            length = min(length, _LONGEST_STEP / abs(step[k]))
            if k >= levels and step[k] < 0:
                length, is_held[k - levels] = min(length, -z[k] / step[k]), z[k] == 0
        if length == 0:  # the step is found again without the shares that it would take below 0
            continue
        if not promised > _SETTLED * abs(value):
            break
        while length > 1e-9 and not gain > 0:
            for k in range(len(z)):
                trial[k] = z[k] + length * step[k]
                trial[k] *= k < levels or trial[k] > 1e-12 * z[k]
            gain, length = value - _merit(item, shape, data, v, split, trial), length / 4
        if not gain > 0:
            break
        value -= gain
        copy(trial, z)
        for g in range(len(is_held)):
            is_held[g] = 0.0
    total, objective = _total(z, levels), _objective(item, shape, data, z)
    for j in range(len(split.groups)):
        v.shifted[j] += _demand(item, shape, data, split, z, total, j)
    if levels:
        v.state[MERIT] = -objective
        v.state[UNIT] = min(abs(objective), 1.0) if shape.objective == MAX_RATE else 1.0


@routine
def _total(z: Real, levels: int) -> float:
    total = 0.0
    for k in range(levels, len(z)):
        total += z[k]
    return total


@routine
def _objective(item: int, shape: Shape, data: Data, z: Real) -> float:
    value = 0.0
    for i in range(data.priorities.shape[1]):
        value += data.priorities[item, i] * (np.log(z[i]) if shape.objective == MAX_LOG_RATE else z[i])
    return value


@routine
def _demand(item: int, shape: Shape, data: Data, split: Splitting, z: Real, total: float, j: int) -> float:
    """The rate that link `j` must have."""
    if split.groups[j] == COMMON:
        return total
    level = z[shape.levels[j]] if shape.levels[j] >= 0 else 1.0
    return data.slopes[item, j] * level - z[data.priorities.shape[1] + split.groups[j]]


@routine
def _merit(item: int, shape: Shape, data: Data, v: Values, split: Splitting, z: Real) -> float:
    """The part of the merit that depends on the levels and the shares."""
    total, value = _total(z, v.levels.shape[1]), -_objective(item, shape, data, z)
    for j in range(len(split.groups)):
        force = v.y[j] + v.stiffness[j] * (v.shifted[j] + _demand(item, shape, data, split, z, total, j))
        value += max(force, 0.0) ** 2 / (2 * v.stiffness[j])
    return value


@routine
def _set_step(item: int, shape: Shape, data: Data, v: Values, split: Splitting) -> float:
    """Newton's step for the constraints that are active now; a share of 0 stays unless it should grow.

    Returns twice the gain that it promises.
    """
    z, H, step, levels = split.points[0], split.hessian[0], split.step[0], v.levels.shape[1]
    total, ridge, common, price = _total(z, levels), 0.0, 0.0, 0.0
    for k in range(len(z)):
        step[0, k] = step[1, k] = 0.0
        for m in range(k + 1):
            H[k, 0, m] = H[k, 1, m] = 0.0
    for j in range(len(split.groups)):
        i, k, stiffness, slope = (
            shape.levels[j],
            levels + split.groups[j],
            v.stiffness[j],
            data.slopes[item, j],
        )
        force = v.y[j] + stiffness * (v.shifted[j] + _demand(item, shape, data, split, z, total, j))
        ridge += _RIDGE * stiffness / len(split.groups)
        if force > 0 and split.groups[j] == COMMON:
            common, price = common + stiffness, price + force
        elif force > 0:
            step[0, k] += force
            H[k, 0, k] += stiffness
            if i >= 0:
                step[0, i] -= slope * force
                H[i, 0, i] += slope**2 * stiffness
                H[k, 0, i] -= slope * stiffness
    for i in range(levels):
        inverse = 1 / z[i] if shape.objective == MAX_LOG_RATE else 1.0
        step[0, i] += data.priorities[item, i] * inverse
        H[i, 0, i] += ridge + data.priorities[item, i] * inverse**2 * (shape.objective == MAX_LOG_RATE)
    for k in range(levels, len(z)):
        for m in range(levels, k + 1):
            H[k, 0, m] += common
        step[0, k] -= price
        H[k, 0, k] += ridge if z[k] > 0 or (step[0, k] > 0 and not split.by_group[2, k - levels]) else np.inf
    copy(step[0], split.points[1])
    cholesky(H)
    solve(split.hessian, split.step)
    return dot(step[0], split.points[1])


@Step
def least_scale(item: int, shape: Shape, data: Data, v: Values, split: Splitting) -> None:
    """Set 1 over the least factor on the power at which the common rate covers what the floors lack."""
    low, high = -_WIDEST_SCALE, _WIDEST_SCALE
    if _spare_rate(item, shape, data, v, split, 0.0) >= 0:
        v.state[SHORTFALL] = np.inf
        return
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_enough = _spare_rate(item, shape, data, v, split, np.exp(middle)) >= 0
        low, high = (low, middle) if is_enough else (middle, high)
    lack = _spare_rate(item, shape, data, v, split, np.exp(high))  # no power is enough if this is negative
    v.state[SHORTFALL] = np.exp(-high) if lack >= 0 else lack


@routine
def _spare_rate(item: int, shape: Shape, data: Data, v: Values, split: Splitting, scale: float) -> float:
    """The common rate less what the floors need of it. Sets each group's need, and its private rate."""
    needs, private, spare = split.by_group[0], split.by_group[1], np.inf
    for g in range(len(needs)):
        needs[g], private[g] = 0.0, np.inf
    for j in range(len(split.groups)):
        above, below = sides(shape, v, j, scale)
        g, rate = split.groups[j], np.log(below / above)
        if g == COMMON:
            spare = min(spare, rate)
        elif shape.levels[j] < 0:
            needs[g] = max(needs[g], data.slopes[item, j] - rate)
        else:
            private[g] = min(private[g], rate)
    return spare - _total(needs, 0)


@Step
def share_out(item: int, shape: Shape, data: Data, v: Values, split: Splitting) -> None:
    """Set each link's share at the best scale: what its floor needs, and the rest where it gains most.

    A sum gains most from the largest weight. For the other utilities, water is filled to the weights.
    """
    spare = max(_spare_rate(item, shape, data, v, split, v.state[SCALE]), 0.0)
    shares, private, weights, best = split.by_group[0], split.by_group[1], split.by_group[2], 0
    for g in range(len(weights)):
        weights[g] = 0.0
    for j in range(len(split.groups)):
        if shape.levels[j] >= 0:
            weights[split.groups[j]] = data.priorities[item, shape.levels[j]] * data.slopes[item, j]
            best = split.groups[j] if weights[split.groups[j]] > weights[best] else best
    level = np.inf
    for _ in range(len(weights) * (shape.objective != MAX_RATE)):  # Newton's method, from above
        filled, width = spare, 0.0
        for g in range(len(weights)):
            if weights[g] > 0 and private[g] + shares[g] <= level * weights[g] * (1 + 1e-14):
                filled, width = filled + private[g] + shares[g], width + weights[g]
        level = filled / width
    for j in range(len(split.groups)):
        g = split.groups[j]
        if shape.levels[j] >= 0 and shape.objective == MAX_RATE:
            v.shares[j] = shares[g] + spare * (g == best)
        elif shape.levels[j] >= 0:
            v.shares[j] = max(shares[g], level * weights[g] - private[g])
