"""How large each constraint's penalty is made, and the preconditioner that follows from that.

The preconditioner of a block is `ridge * I + F^H diag(d) F`, with the curvature `d` that each row adds to the
merit. It is the matrix of the uplink MMSE receiver, and it makes the search as quick at 70 dB as at 0 dB.
"""

import numpy as np

from beamkit.numeric import Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import routine
from beamkit.solvers.kernels.planar import cholesky, scaled_copy, solve, weighted_gram
from beamkit.solvers.structured.steps.entries import entry_power
from beamkit.solvers.structured.steps.forms import multiply_blocks
from beamkit.solvers.structured.steps.records import (
    MAX_RATE,
    MIN_POWER,
    NO_MODULUS,
    PENALTY,
    POWER,
    POWER_LIMIT,
    POWER_SLOPE,
    STOP,
    TINY,
    Data,
    Shape,
    Values,
)

_LEAST_NOISE = 1e-4  # where interference limits the margin, power limits keep this share of the stiffness
_LEAST_SHARE = 0.05  # of the mean: a strong user's target must not be so soft that it is never met
_LEAST_RATE = 0.03  # of the largest: a group that is switched off must not become infinitely stiff
_LEAST_CAP = 0.1  # of the mean: with a softer cap, the point leaves a deep null in every other round
_INACTIVE = 0.3  # the share of its curvature that a constraint with room keeps, since a step may reach it
_SET_CURVATURE = 3.0  # limits on sets bend only one direction per set; this weight on their mean works best


@Step
def stiffen(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Make each constraint as stiff as the penalty times its multiplier plus the size that this could take.

    Multipliers differ as widely as the users' gains, so one stiffness for all would suit none. Those that are
    NaN get a first guess. Also sets the slope of the objective against the power.
    """
    y, stiffness, upper, total = v.y, v.stiffness, shape.upper, v.state[POWER]
    forms, sets = len(shape.kinds), data.limits.shape[1]
    shares = forces = noise = 0.0
    least = TINY if shape.objective >= MAX_RATE else 1.0  # a rate below 1 is the unit of its constraint
    for j in range(forms if shape.objective == MAX_RATE else 0):
        least = max(least, -_LEAST_RATE * v.excess[j] * (shape.levels[j] >= 0))
    for j in range(forms):
        if upper[j] < 0:  # the share of the power that this signal would take alone
            stiffness[j] = max(v.lowering[j], 1.0 * (shape.levels[j] < 0)) / (v.strength[j] * total)
            shares += stiffness[j]
    for j in range(forms):
        if upper[j] < 0:
            unit = _unit(shape, v, j, least)
            if y[j] != y[j]:
                y[j] = stiffness[j] / shares / (unit if shape.objective > MAX_RATE else 1.0)
            forces += abs(y[j]) * unit
            noise += abs(y[j]) * unit / (1 + v.raising[j])
    noise = max(noise, 1.0 if shape.objective == MIN_POWER else _LEAST_NOISE * forces)
    forces = max(forces, noise)
    for j in range(len(y)):
        unit = _unit(shape, v, j, least) if j < forms else 1.0
        is_limit = shape.kinds[j] == POWER_LIMIT if j < forms else j < forms + sets
        if j >= forms + sets:
            size = forces * entry_power(shape, v, (j - forms - sets) // v.energy.shape[1]) / total
        elif j >= forms:
            size = noise * min(data.limits[item, j - forms] / total, 1.0)
        elif upper[j] >= 0:
            level = max(v.raising[j], v.lowering[j] + upper[j])
            size = (
                noise / shape.copies[j] * np.sqrt(min(shape.copies[j] * level / (v.strength[j] * total), 1.0))
            )
            size = max(size, _LEAST_CAP * noise / forms * (upper[j] > 0))
        else:
            size = forces * (stiffness[j] / shares + _LEAST_SHARE / forms)
        if y[j] != y[j]:
            y[j] = size * (is_limit & (shape.objective != MIN_POWER) & (shape.modulus <= 0))
        is_decided = is_limit & (shape.modulus > 0)  # by the modulus, so it needs no force
        stiffness[j] = 0.0 if is_decided else v.state[PENALTY] * (abs(y[j]) + size / unit) / unit
    v.state[POWER_SLOPE] = noise / total


@routine
def _unit(shape: Shape, v: Values, j: int, least: float) -> float:
    return min(max(-v.excess[j], least), 1.0) if shape.levels[j] >= 0 else 1.0


@routine
def set_bends(v: Values, j: int, stiffness: float, above: float, below: float, share: float) -> None:
    """The curvature of a stiff `log(above / below)`, where `above` counts with only `share` of its slope."""
    slope, above = abs(v.raising_slope[j]), max(above, TINY**0.4)  # so that a zero row gives no overflow
    stiffness *= 1.0 if slope > 0 else _INACTIVE
    v.bend[j] = slope if slope > 0 else _INACTIVE * stiffness * share**2 / above
    v.raising_bend[j] = 2 * stiffness * (share / above) ** 2
    v.lowering_bend[j] = stiffness / below / below


@Step
def bend_forms(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the curvature of the constraints and of the cost. A low rate hardly changes with interference."""
    for j in range(len(shape.kinds)):
        above, below = v.above[j], v.below[j]
        set_bends(v, j, v.stiffness[j], above, below, 1 - above / below * shape.rates[j])
    if shape.cost >= 0:
        set_bends(v, shape.cost, 0.0, 1.0, 1.0, 1.0)


@Step
def bend_rows(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Set the curvature that each row adds in each block, and the mean of what single entries add."""
    images, weights, curvature = v.images, data.weights[item], v.curvature
    (blocks, width), forms, sets = v.energy.shape, len(shape.kinds), data.limits.shape[1]
    rank, common = len(images) // blocks, v.state[POWER_SLOPE]
    for j in range(sets):
        if v.force[forms + j] > 0:
            common += _SET_CURVATURE * v.stiffness[forms + j] / (data.limits[item, j] * width * blocks)
    for g in range(blocks):
        ridge = common
        for k in range(shape.sizes[g] if shape.modulus != NO_MODULUS else 0):
            ridge += v.stiffness[forms + sets + g * width + k] / (shape.sizes[g] * entry_power(shape, v, g))
        for local in range(len(shape.starts) - 1):
            j = shape.forms[shape.tones[g], local]
            if shape.upper[j] < 0 and data.loading[item, g, local] > 0:
                ridge += v.bend[j] * data.loading[item, g, local]
            for r in range(shape.starts[local], shape.starts[local + 1]):
                weight, received = weights[g, r], 0.0
                for c in range(g * rank, (g + 1) * rank):
                    received += images[c, 0, r] ** 2 + images[c, 1, r] ** 2
                along = (v.raising_bend[j] if weight > 0 else v.lowering_bend[j]) * weight * received
                curvature[g, r] = weight * (along + v.bend[j] * (weight > 0))
        v.ridges[g] = ridge


@Step
def factorise(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Factorise each block's preconditioner in the span of its rows."""
    for g in range(len(v.ridges)):
        factor, guard = v.factors[g], 1e-14
        while guard < 1 and not v.state[STOP]:  # at extreme SNR, round-off can make the factorisation fail
            weighted_gram(v.spanned[shape.frames[g]], v.curvature[g], factor)
            for k in range(len(factor)):
                factor[k, 0, k] = factor[k, 0, k] * (1 + guard) + v.ridges[g]
            guard = 1.0 if cholesky(factor) else 100 * guard


@Step
def precondition(item: int, shape: Shape, data: Data, v: Values) -> None:
    """Apply the inverse of the preconditioners, where the rows span the whole space."""
    solve(v.factors, v.beam_step)


@Step
def precondition_in_span(item: int, shape: Shape, data: Data, v: Values) -> None:
    """The same where they do not: outside their span, a preconditioner is its ridge."""
    step, inside, solved, whole = v.beam_step, v.in_span[0], v.in_span[1], v.spare
    multiply_blocks(data.basis[item], shape.frames, step, inside)
    scaled_copy(inside, 1.0, solved)
    solve(v.factors, solved)
    _add_over_ridges(solved, inside, -1.0, v.ridges)
    multiply_blocks(v.expand, shape.frames, solved, whole)
    _add_over_ridges(whole, step, 1.0, v.ridges)
    scaled_copy(whole, 1.0, step)


@routine
def _add_over_ridges(target: Real, source: Real, factor: float, ridges: Real) -> None:
    for c in range(len(target)):
        weight = factor / ridges[c * len(ridges) // len(target)]
        for part in range(2):
            for k in range(target.shape[2]):
                target[c, part, k] += weight * source[c, part, k]
