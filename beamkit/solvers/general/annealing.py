"""The kernel of the discrete search: sweeps of single-entry moves, accepted by the Metropolis rule.

The unknowns are `x[g, n] = sqrt(powers[g]) * exp(2πj codes[g, n] / phases)`. A move changes one code, and so
one block's share of each form. It is judged with the powers solved again, if they are free.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.solvers.kernels.jit import kernel, routine

# The objectives. The first two solve for the powers at every move, and the others hold them during a sweep.
LEAST_COST, LARGEST_MARGIN, FIXED_COST, FIXED_MARGIN, SUM_RATE, LOG_RATE = range(6)
# The entries of a state. `MARGIN` is a logarithm, and `RISE` is what a move that loses typically loses.
VIOLATION, COST, MARGIN, RISE, PENALTY, WIDTH = range(6)

# On a relative violation, beside a cost that is a logarithm or of size 1. While there is heat, the penalty
# halves after a feasible sweep and doubles after another, so that the search can cross infeasible points.
_LEAST_PENALTY, FULL_PENALTY = 0.1, 100.0
_SMOOTHING = 8.0  # the width of the soft maximum over the targets, in typical losses; wider gains no more
_ROUND_OFF = 1e-11  # a smaller gain or violation is none
_WIDEST_MARGIN, _BISECTIONS = 70.0, 38  # ±300 dB, to 1e-9
_LEAST_POWER_STEP, _MOST_POWER_STEPS = 1e-5, 80
_BACK_OFF = 1e-4  # floors are tightened by more than the last power step can miss


class Grid(NamedTuple):
    """A problem on a grid of phases. At unit powers, block `g` adds to form `j`

        constants[g, j] + sum over its rows r of weights[g, r] * |origin[g, r] + x[g] @ columns[:, r]|^2.

    Form 0 is the cost. Unless the powers are fixed, a negative upper bound is -1 and a positive one is 1.

    Attributes:
        starts: The first row of each form, and the end of the last.
        levels: For a form that is an SINR target, the margin or rate that it bounds; otherwise -1.
        slopes: The factor on that level.
        priorities: Each level's weight in the objective.
        used: `(blocks, width)`: the entries that are not 0.
        phases: How many phases an entry can take.
        objective: One of those above.
        scalable: Whether the powers are free.
    """

    columns: Complex
    origin: Complex
    weights: Real
    constants: Real
    starts: Index
    lower: Real
    upper: Real
    levels: Index
    slopes: Real
    priorities: Real
    used: Mask
    phases: int
    objective: int
    scalable: bool


@kernel
def anneal(grid: Grid, codes: Index, powers: Real, state: Real, heats: Real, draws: Real) -> bool:
    """Make one sweep for each of `heats`. Returns whether one without heat found no move.

    A move is accepted if it loses less than `heat * state[RISE] * draws[sweep, block, entry]`.
    """
    blocks, width = codes.shape
    rows, forms, angle = grid.origin.shape[1], len(grid.upper), 2 * np.pi / grid.phases
    images, gains = np.empty((blocks, rows), np.complex128), np.empty((blocks + 1, forms))
    system, binding = np.empty((blocks + 1, blocks + len(grid.priorities))), np.empty(blocks, np.intp)
    turn, settled = complex(np.cos(angle), np.sin(angle)), False
    for sweep in range(len(heats) + 1):
        for g in range(blocks):  # from the codes, so that round-off does not add up
            binding[g] = -1
            for r in range(rows):
                images[g, r] = grid.origin[g, r]
            for n in range(width):
                _add(images[g], grid.columns[n], _phasor(angle * codes[g, n]) * grid.used[g, n])
            _set_gains(grid, g, images[g], grid.columns[0], 0j, gains[g])
        _retune(grid, gains, powers, state, system, binding)
        if settled or sweep == len(heats):
            break
        penalty = max(state[PENALTY] * (2.0 if state[VIOLATION] > 0 else 0.5), _LEAST_PENALTY)
        state[PENALTY] = min(penalty, FULL_PENALTY) if heats[sweep] > 0 else FULL_PENALTY
        state[WIDTH] = _SMOOTHING * state[RISE] * (heats[sweep] > 0)
        value = _score(grid, gains, powers, state, system, binding)
        temperature, rises, count, settled = heats[sweep] * state[RISE], 0.0, 0.0, heats[sweep] == 0
        for n in range(width):
            for g in range(blocks):
                if not grid.used[g, n]:
                    continue
                old = _phasor(angle * codes[g, n])
                for j in range(forms):
                    gains[blocks, j] = gains[g, j]
                for trial in range(grid.phases - 1 if grid.phases <= 4 else 2):
                    change = old * (turn if trial == 0 else turn.conjugate() if trial == 1 else -1 + 0j) - old
                    _set_gains(grid, g, images[g], grid.columns[n], change, gains[g])
                    score = _score(grid, gains, powers, state, system, binding)
                    if _ROUND_OFF < score - value < np.inf:
                        rises, count = rises + np.log(score - value), count + 1
                    if score < value + temperature * draws[sweep, g, n] - _ROUND_OFF:
                        step = 1 if trial == 0 else grid.phases - 1 if trial == 1 else 2
                        codes[g, n], value, settled = (codes[g, n] + step) % grid.phases, score, False
                        _add(images[g], grid.columns[n], change)
                        break
                    for j in range(forms):
                        gains[g, j] = gains[blocks, j]
        state[RISE] = np.exp(rises / count) if count else 0.0
    return settled


@routine
def _phasor(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@routine
def _add(images: Complex, column: Complex, change: complex) -> None:
    for r in range(len(images)):
        images[r] += change * column[r]


@routine
def _set_gains(grid: Grid, g: int, images: Complex, column: Complex, change: complex, gains: Real) -> None:
    """Block `g`'s share of each form, if the entry with this `column` changed by `change`."""
    for j in range(len(gains)):
        total = grid.constants[g, j]
        for r in range(grid.starts[j], grid.starts[j + 1]):
            image = images[r] + change * column[r]
            total += grid.weights[g, r] * (image.real * image.real + image.imag * image.imag)
        gains[j] = total


@routine
def _retune(grid: Grid, gains: Real, powers: Real, state: Real, system: Real, binding: Index) -> None:
    """Set what the moves of a sweep hold fixed, and the state's violation and cost.

    That is the largest margin within the caps, which the least cost needs only up to 1; or, for rates, the
    powers, by a compass search.
    """
    if grid.objective <= LARGEST_MARGIN:
        low, high = -_WIDEST_MARGIN, _WIDEST_MARGIN if grid.objective == LARGEST_MARGIN else 0.0
        for turn in range(_BISECTIONS):
            state[MARGIN] = high if turn == 0 else (low + high) / 2
            if _least_load(grid, gains, powers, state[MARGIN], system, binding) <= 1:
                low = state[MARGIN]
            else:
                high = state[MARGIN]
            if low == high:
                break
        state[MARGIN] = low
    value, step = _score(grid, gains, powers, state, system, binding), 1.0
    for _ in range(_MOST_POWER_STEPS if grid.scalable and grid.objective > LARGEST_MARGIN else 0):
        before = value
        for trial in range(2 * len(powers)):
            kept = powers[trial // 2]
            powers[trial // 2] = kept * (1 + step) if trial % 2 else kept / (1 + step)
            score = _score(grid, gains, powers, state, system, binding)
            if score < value - _ROUND_OFF:
                value = score
            else:
                powers[trial // 2] = kept
        step *= 1.0 if value < before else 0.4
        if step < _LEAST_POWER_STEP:
            break
    if grid.scalable and grid.objective > LARGEST_MARGIN:
        load = _load(grid, gains, powers)
        for g in range(len(powers)):
            powers[g] /= load
    _score(grid, gains, powers, state, system, binding)


@routine
def _score(grid: Grid, gains: Real, powers: Real, state: Real, system: Real, binding: Index) -> float:
    """What a move must lower. Sets the state's violation and cost."""
    solves, scale, load = grid.objective <= LARGEST_MARGIN, 1.0, 1.0
    if solves:
        load = _least_load(grid, gains, powers, state[MARGIN], system, binding)
    elif grid.scalable:
        scale = 1 / _load(grid, gains, powers)
    levels, cost, violation, penalised = system[len(powers)], 0.0, 0.0, 0.0
    for i in range(len(grid.priorities)):
        levels[i] = np.inf
    for j in range(len(grid.upper)):
        if solves and j > 0 and grid.upper[j] != 0 and grid.lower[j] == -np.inf:
            continue  # the least powers and the load have seen to it
        raising = lowering = 0.0
        for g in range(len(powers)):
            term = scale * powers[g] * gains[g, j]
            raising, lowering = raising + max(term, 0.0), lowering - min(term, 0.0)
        if j == 0:
            cost = raising - lowering
        elif grid.levels[j] >= 0:
            level = np.log(lowering / (1 + raising) + (grid.objective >= SUM_RATE)) / grid.slopes[j]
            levels[grid.levels[j]] = min(levels[grid.levels[j]], level)
        else:
            excess = max(raising - lowering - grid.upper[j], grid.lower[j] - raising + lowering)
            violation += excess if excess > _ROUND_OFF else 0.0
            penalised += max(excess + _BACK_OFF * (grid.scalable and grid.upper[j] < 0), 0.0)
    if grid.objective > FIXED_COST:
        cost = 0.0
        for i in range(len(grid.priorities)):
            cost -= grid.priorities[i] * (np.log(levels[i]) if grid.objective == LOG_RATE else levels[i])
    score, overload = cost, max(np.log(load), 0.0)
    if grid.objective == LARGEST_MARGIN:
        score, cost = np.log(load), -state[MARGIN]
    elif solves:  # until the targets are within reach, a lower load brings them nearer
        cost, violation = np.log(cost), violation - state[MARGIN]
        score = np.log(load) if state[MARGIN] < 0 else cost + state[PENALTY] * overload
    state[VIOLATION], state[COST] = violation + overload, cost
    if solves and state[WIDTH] > 0 and score < np.inf:
        score += _crowding(grid, gains, powers, state)
    return score + state[PENALTY] * penalised


@routine
def _crowding(grid: Grid, gains: Real, powers: Real, state: Real) -> float:
    """A soft maximum over the targets, less the true one. It rewards room for those that do not bind yet."""
    total, margin = 0.0, np.exp(state[MARGIN])
    for j in range(1, len(grid.upper)):
        if grid.levels[j] >= 0:
            raising = lowering = 0.0
            for g in range(len(powers)):
                term = powers[g] * gains[g, j]
                raising, lowering = raising + max(term, 0.0), lowering - min(term, 0.0)
            total += np.exp((margin * (1 + raising) / lowering - 1) / state[WIDTH])
    return state[WIDTH] * np.log(max(total, 1.0))


@routine
def _load(grid: Grid, gains: Real, powers: Real) -> float:
    """The largest share that is used of any cap."""
    load = 0.0
    for j in range(1, len(grid.upper)):
        if grid.upper[j] > 0:
            value = 0.0
            for g in range(len(powers)):
                value += gains[g, j] * powers[g]
            load = max(load, value)
    return load


@routine
def _least_load(grid: Grid, gains: Real, powers: Real, margin: float, system: Real, binding: Index) -> float:
    """Set the least powers that meet the targets times `exp(margin)`, and return their load, or `inf`.

    This is policy iteration, from the constraint that was `binding` for each block at the last call. Its
    systems are M-matrices exactly if the powers exist, so elimination needs no pivoting.
    """
    blocks, share = len(powers), np.exp(-margin)
    for _ in range(2 * blocks + 20):
        for g in range(blocks):
            j = binding[g]
            for h in range(blocks):
                gain = gains[h, j] * (share if gains[h, j] < 0 and grid.levels[j] >= 0 else 1.0)
                system[g, h] = -gain if j >= 0 else 1.0 * (g == h)
            powers[g] = 1.0 * (j >= 0)
            for k in range(g):
                factor = system[g, k] / system[k, k]
                powers[g] -= factor * powers[k]
                for h in range(k + 1, blocks):
                    system[g, h] -= factor * system[k, h]
            if not system[g, g] > 0:
                binding[g] = -1
                return np.inf
        for g in range(blocks - 1, -1, -1):
            for h in range(g + 1, blocks):
                powers[g] -= system[g, h] * powers[h]
            powers[g], system[blocks, g] = max(powers[g] / system[g, g], 0.0), 0.0
        changed = False
        for j in range(1, len(grid.upper)):
            if grid.upper[j] < 0:
                own, signal, missing = 0, 0.0, 1.0
                for g in range(blocks):
                    gain = gains[g, j] * (share if gains[g, j] < 0 and grid.levels[j] >= 0 else 1.0)
                    missing += gain * powers[g]
                    if -gain > signal:
                        own, signal = g, -gain
                least = signal * max(system[blocks, own], _ROUND_OFF * powers[own])
                if missing > least and j != binding[own]:
                    system[blocks, own], binding[own], changed = missing / signal, j, True
        if not changed:
            return _load(grid, gains, powers)
    return np.inf
