"""The one descent: the method of multipliers, with preconditioned L-BFGS inside.

Nocedal and Wright, Numerical Optimization, algorithms 7.4, 7.5 and 17.4. It knows nothing of beamforming: it
asks chains of steps for values, gradients and a preconditioner. Each round ends with feasibility restoration,
so a search that is cut short still has its best feasible point.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import borrowed, run
from beamkit.solvers.kernels.jit import kernel, pasted, routine
from beamkit.solvers.kernels.planar import add, copy, dot
from beamkit.solvers.structured.steps import records as at

PAIRS = 6  # of a step and the change of the gradient, which L-BFGS remembers
POINT, GRADIENT, DIRECTION, LAST_POINT, LAST_GRADIENT, STEPS, CHANGES = 0, 1, 2, 3, 4, 5, 5 + PAIRS
VECTORS = CHANGES + PAIRS

_FIRST_STEPS = 15  # of L-BFGS; each later round may take one more
_LEAST_STEPS = 2  # a constraint with a tiny multiplier hardly changes the merit, but must be met too
_SMALL_GAIN = 0.02  # a round ends when a step promises this share of the round's gain
_RESIDUAL_GAIN = 5.0  # or this many times the square of the tolerance
_LARGEST_TURN = 1.0  # of a phase in one step, in radians
_GROWTH = 1.8  # of the penalty per round, while the violation costs more than the round gained
_MODERATE_PENALTY = 4.0  # a higher one blurs the multipliers, so it is used only while the residual stalls
_LEAST_BACK_OFF = 0.3  # the share of the tolerance that tightened constraints may cost
_LAST_TOLERANCE = 1e-4  # what still counts as converged when the rounds are used up
_DIVERGED = 1e7  # multipliers of this size show that the constraints conflict
_SAME_SCALE = 1e-6  # a link's model of the scale is exact to about the square of this


class Model(NamedTuple):
    """A problem as the descent sees it.

    Attributes:
        chains: From `link`, in the order of the names in `records`.
        vectors: The first three are the steps' point, gradient and direction.
        state: The steps' own, as are `y` and `multipliers`.
        pairs: Room for two numbers per pair.
        scaled: How many of the unknowns scale with the weights. The rest are phases.
        rescalings: How often restoration may measure, if the constraints are not quadratic in the scale.
        needs_correction: Whether only points that went through `CORRECT` count.
        is_exact: Whether there are equalities, which only a very accurate point meets.
    """

    chains: Index
    vectors: Real
    state: Real
    y: Real
    multipliers: Real
    pairs: Real
    scaled: int
    rescalings: int
    needs_correction: bool
    is_exact: bool


class Descents(NamedTuple):
    """Searches in progress. Axis 0 counts them.

    Attributes:
        items: The problem that each works on.
        x: The iterate.
        best: The best restored point.
        y: The multipliers of the constraints as the merit states them; NaN before the first round.
        multipliers: The same for the constraints as the QCQP states them.
        state: See the names below.
        traces: A row per round: the cost and the violation of the best point, and the merit.
    """

    items: Index
    x: Real
    best: Real
    y: Real
    multipliers: Real
    state: Real
    traces: Real


# The entries of a search's state. The first two are those of its best point.
COST, VIOLATION, ROUNDS, STATUS, PENALTY, LARGEST_PENALTY, BACK_OFF, RESIDUAL = range(8)
RUNNING, CONVERGED, OUT_OF_ROUNDS, DIVERGED = range(4)


@kernel
def descend(model: Model, descents: Descents, tolerance: float, rounds: int) -> None:
    """Advance each running search by up to `rounds`, or until its cost is within `tolerance` of converged.

    With no rounds, each start is only restored, and the steps' arrays describe the last one.
    """
    model, descents = borrowed(model), borrowed(descents)
    chains, now, x = model.chains, model.state, model.vectors[POINT]
    for job in range(len(descents.items)):
        item, state = descents.items[job], descents.state[job]
        if state[STATUS] != RUNNING:
            continue
        copy(descents.x[job], x)
        copy(descents.y[job], model.y)
        run(chains, at.LOAD, item)
        if rounds > 0 and state[ROUNDS] == 0 and chains[at.FIRST_SCALE, 0, 0]:
            run(chains, at.MEASURE, item)
            run(chains, at.FIRST_SCALE, item)
            _scale(x, model.scaled, now[at.SCALE])
        for turn in range(max(rounds, 1)):
            number, gain = int(state[ROUNDS]), 0.0
            now[at.PENALTY], now[at.BACK_OFF] = state[PENALTY], state[BACK_OFF]
            run(chains, at.MEASURE, item)
            if rounds > 0 or model.scaled < len(x):
                run(chains, at.STIFFEN, item)
                run(chains, at.EVALUATE, item)
                run(chains, at.GRADIENT, item)
                if (turn == 0) | (number < 2) | (number % 2 == 0):
                    run(chains, at.FACTORISE, item)
            unit = now[at.UNIT]  # of the tolerance, which is relative to a low sum of rates
            if rounds > 0:  # the residuals must fall below the tolerance, and the merit is quadratic in them
                least_gain = _RESIDUAL_GAIN * tolerance**2 * (not model.is_exact or state[VIOLATION] == 0)
                gain = _minimise(model, item, _FIRST_STEPS + number, unit * max(least_gain, 1e-15))
                run(chains, at.UPDATE, item)
                copy(model.y, descents.y[job])
                copy(model.multipliers, descents.multipliers[job])
                copy(x, descents.x[job])
            _restore(model, item, descents.best[job], state)
            copy(descents.x[job], x)
            if rounds > 0:
                _end_round(state, now, descents.traces[job], gain, unit * tolerance)
            if state[STATUS] != RUNNING or now[at.STOP]:
                break
        if now[at.STOP]:
            return


@pasted
def _minimise(model: Model, item: int, most_steps: int, least_gain: float) -> float:
    """L-BFGS from the point that was evaluated last. Returns by how much the merit fell."""
    vectors, now = model.vectors, model.state
    initial, pairs, scale = now[at.MERIT], 0, 1.0
    for step in range(most_steps):
        if now[at.STOP]:
            break
        _set_direction(model, item, pairs, scale)
        slope = 2 * dot(vectors[GRADIENT], vectors[DIRECTION])
        if not -slope > (step >= _LEAST_STEPS) * max(_SMALL_GAIN * (initial - now[at.MERIT]), least_gain):
            break
        copy(vectors[POINT], vectors[LAST_POINT])
        copy(vectors[GRADIENT], vectors[LAST_GRADIENT])
        length = _line_search(model, item, slope)
        if length == 0:
            break
        run(model.chains, at.GRADIENT, item)
        k = pairs % PAIRS
        _difference(vectors[POINT], vectors[LAST_POINT], vectors[STEPS + k])
        _difference(vectors[GRADIENT], vectors[LAST_GRADIENT], vectors[CHANGES + k])
        model.pairs[0, k] = 1 / dot(vectors[STEPS + k], vectors[CHANGES + k])
        if 0 < model.pairs[0, k] < np.inf:
            pairs += 1
        else:  # the merit curves downwards: restart, with longer steps
            pairs, scale = 0, 2 * scale * length
    return initial - now[at.MERIT]


@pasted
def _set_direction(model: Model, item: int, pairs: int, scale: float) -> None:
    """The two-loop recursion over the last pairs, with `scale` times the preconditioner in the middle."""
    vectors, direction, kept = model.vectors, model.vectors[DIRECTION], min(pairs, PAIRS)
    for k in range(len(direction)):
        direction[k] = -vectors[GRADIENT, k]
    for age in range(kept):
        k = (pairs - 1 - age) % PAIRS
        model.pairs[1, k] = model.pairs[0, k] * dot(vectors[STEPS + k], direction)
        add(direction, -model.pairs[1, k], vectors[CHANGES + k])
    run(model.chains, at.PRECONDITION, item)
    _scale(direction, len(direction), scale**2)
    for age in range(kept - 1, -1, -1):
        k = (pairs - 1 - age) % PAIRS
        weight = model.pairs[1, k] - model.pairs[0, k] * dot(vectors[CHANGES + k], direction)
        add(direction, weight, vectors[STEPS + k])


@pasted
def _line_search(model: Model, item: int, slope: float) -> float:
    """Backtrack along the direction until the merit falls enough. Returns the length; 0 if none helps."""
    x, direction, now = model.vectors[POINT], model.vectors[DIRECTION], model.state
    beams, before = direction[: model.scaled], now[at.MERIT]
    length = min(1.0, np.sqrt(now[at.POWER] / dot(beams, beams)))
    for k in range(model.scaled, len(x)):
        length = min(length, _LARGEST_TURN / abs(direction[k]))
    while True:
        copy(model.vectors[LAST_POINT], x)
        if length > 0:
            add(x, length, direction)
        run(model.chains, at.MEASURE, item)
        run(model.chains, at.EVALUATE, item)
        rise = now[at.MERIT] - before
        if not length > 0 or rise <= 1e-4 * length * slope + 1e-15 * (1 + abs(before)):
            return length if length > 0 else 0.0
        share = -slope * length / (2 * (rise - length * slope))  # the lowest point of a parabola
        length *= (length > 1e-9 and not now[at.STOP]) * (min(share, 0.5) if share > 0.1 else 0.1)


@pasted
def _restore(model: Model, item: int, best: Real, state: Real) -> None:
    """Keep the measured point at its best scale if that is the best so far; then try it with exact entries.

    Correcting the entries loses less than scaling all, except where it spoils deep nulls.
    """
    chains, now, x = model.chains, model.state, model.vectors[POINT]
    for is_corrected in range(np.intp(model.needs_correction), 1 + (chains[at.CORRECT, 0, 0] != 0)):
        if is_corrected:
            run(chains, at.CORRECT, item)
            run(chains, at.MEASURE, item)
        run(chains, at.JUDGE, item)
        for left in range(model.rescalings - 1, -1, -1):
            if abs(now[at.SCALE] - 1) < _SAME_SCALE:
                break
            _scale(x, model.scaled, now[at.SCALE])
            run(chains, at.MEASURE, item)
            run(chains, at.JUDGE, item)
            now[at.VIOLATION] += (left == 0) * abs(now[at.SCALE] - 1)
        cost, violation = now[at.COST], now[at.VIOLATION]
        is_better = (violation < state[VIOLATION]) | ((violation == state[VIOLATION]) & (cost < state[COST]))
        if is_better and cost == cost:
            state[COST], state[VIOLATION] = cost, violation
            copy(x, best)
            _scale(best, model.scaled, now[at.SCALE])


@routine
def _end_round(state: Real, now: Real, trace: Real, gain: float, tolerance: float) -> None:
    """Record a round that lowered the merit by `gain`, and decide how the search goes on."""
    value, residual, forces = now[at.MERIT] - now[at.PRICE], now[at.RESIDUAL], now[at.FORCES]
    number, loss = np.intp(state[ROUNDS]), state[COST] - value if state[VIOLATION] == 0 else np.inf
    trace[number, 0], trace[number, 1], trace[number, 2] = state[COST], state[VIOLATION], value
    state[ROUNDS] += 1
    is_moderate = state[PENALTY] < _MODERATE_PENALTY
    if (loss > gain) & (is_moderate | (residual > 0.5 * state[RESIDUAL])):
        state[PENALTY] = min(state[PENALTY] * _GROWTH, state[LARGEST_PENALTY])
    elif (gain > 4 * loss) & (state[PENALTY] > _MODERATE_PENALTY):
        state[PENALTY] /= _GROWTH  # it slows a point that still moves
    state[RESIDUAL] = residual
    least_back_off = _LEAST_BACK_OFF * tolerance / (1 + forces)
    state[BACK_OFF] = max(0.8 * min(state[BACK_OFF], 2 * residual), least_back_off)
    tolerance = max(tolerance, _LAST_TOLERANCE * (number + 1 == len(trace)))
    if (loss < tolerance) & (gain < tolerance) & (now[at.STOP] == 0):
        state[STATUS] = CONVERGED
    elif not (forces < _DIVERGED) & (abs(value) < np.inf):
        state[STATUS] = DIVERGED
    elif number + 1 == len(trace):
        state[STATUS] = OUT_OF_ROUNDS


@routine
def _difference(a: Real, b: Real, result: Real) -> None:
    for k in range(len(a)):
        result[k] = a[k] - b[k]


@routine
def _scale(x: Real, count: int, power: float) -> None:
    """Multiply the power of the first `count` entries."""
    factor = np.sqrt(power)
    for k in range(count):
        x[k] *= factor
