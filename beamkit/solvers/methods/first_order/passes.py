"""The smoothed loss, and GD, SGD and SVRG on it, compiled.

Equation numbers are those of Konar and Sidiropoulos (2017). Points are flat, and real or complex as the
problem is; a gradient `g` is such that a step `d` changes the function by `Re(g^H d)`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.jit import inner, kernel

Array = NDArray[Any]

GD, SGD, SVRG = range(3)
POLYAK, DIMINISHING, NORM = range(3)
PASSES, STEPS, LOSS, SQUARES, SNAPSHOT_LOSS, SNAPSHOT_SQUARES, OBJECTIVE, VIOLATION = range(8)

STAGE = 9  # passes: one for the full gradient, then K = 4 M steps of two gradients each


class Loss(NamedTuple):
    """The forms of the m constraints, then the objective, then `|x|^2`.

    The first four fields are those of `KroneckerForms`, but a loading may multiply any matrix.

    Attributes:
        matrices: `(any, width, width)`.
        matrix: Which of them each form's loading multiplies; -1 for the identity.
        linear: The terms `b`, as `(m + 2, size)`; no rows if there are none.
        lower: `(m + 1,)`.
        upper: `(m + 1,)`. A finite last entry makes the objective one more constraint.
        scale: The factor on each constraint, `(m + 1,)`.
        norms: `|A_i|` and `2 |b_i|`, as `(2, m)`, which scale the violation of a bound of zero.
        smoothing: μ.
    """

    rows: Array
    weights: Real
    starts: Index
    loading: Real
    matrices: Array
    matrix: Index
    linear: Array
    lower: Real
    upper: Real
    scale: Real
    norms: Real
    smoothing: float


class StepOptions(NamedTuple):
    """How to step, where to stay, and when to stop.

    Attributes:
        algorithm: `GD`, `SGD` or `SVRG`.
        rule: `POLYAK`, `DIMINISHING` or `NORM`.
        step: The rule's constant.
        radius: Of the ball; may be `inf`.
        box: The lowest and highest of each real and imaginary part, `(2, parts)`; no columns if none.
        loss: Stop at this loss.
        violation: Or at this violation, if the objective is below its bound.
    """

    algorithm: int
    rule: int
    step: float
    radius: float
    box: Real
    loss: float
    violation: float = 0.0


class DescentState(NamedTuple):
    """Everything that a descent changes.

    Attributes:
        x: The iterate.
        parts: Its memory as real numbers.
        snapshot: SVRG's `y`, with a `snapshot_gradient` and a `snapshot_half` of its own.
        gradient: The full gradient at `x`.
        half: `A_i x - b_i` of the latest sample.
        scalars: The passes and steps taken; the loss, and the mean `|gradient|^2` of its terms; those two at
            the snapshot; the objective and the violation.
    """

    x: Array
    parts: Real
    snapshot: Array
    snapshot_gradient: Array
    gradient: Array
    half: Array
    snapshot_half: Array
    scalars: Real


def initial_state(start: Array, steps: float) -> DescentState:
    """The state of a descent that follows `steps` steps of earlier ones."""
    x, scalars = start.copy(), np.full(8, np.inf)
    scalars[PASSES], scalars[STEPS] = 0, steps
    return DescentState._make((x, x.view(float), *np.tile(x, (5, 1)), scalars))


@inner
def energy(x: Array) -> float:
    """`|x|^2`."""
    total = 0.0
    for k in range(len(x)):
        total += x[k].real ** 2 + x[k].imag ** 2
    return total


@inner
def add(target: Array, factor: float, source: Array) -> None:
    """`target += factor * source`."""
    for k in range(len(target)):
        target[k] += factor * source[k]


@inner
def evaluate(loss: Loss, i: int, x: Array, half: Array) -> float:
    """Set `half = A_i x - b_i`, and return the value of form `i`."""
    rows, matrices, which = loss.rows, loss.matrices, loss.matrix[i]
    width, zero = rows.shape[1], x[0] * 0
    for g in range(loss.loading.shape[1]):
        beam, out, load = x[g * width :], half[g * width :], loss.loading[i, g]
        if which < 0 or load == 0:
            for k in range(width):
                out[k] = load * beam[k]
        else:
            for k in range(width):
                total = zero
                for n in range(width):
                    total += matrices[which, k, n] * beam[n]
                out[k] = load * total
        for r in range(loss.starts[i], loss.starts[i + 1]):
            total = zero
            for k in range(width):
                total += rows[r, k] * beam[k]
            total *= loss.weights[r, g]
            for k in range(width):
                out[k] += total * rows[r, k].conjugate()
    value = 0.0
    for k in range(len(x)):
        value += (x[k].conjugate() * half[k]).real
    if len(loss.linear):
        for k in range(len(x)):
            value -= 2 * (x[k].conjugate() * loss.linear[i, k]).real
            half[k] -= loss.linear[i, k]
    return value


@inner
def term(loss: Loss, i: int, value: float) -> tuple[float, float]:
    """Constraint `i`'s loss, (6) or (9), and the multiple of `A_i x - b_i` that is its gradient, (7)."""
    lower, upper, scale = loss.lower[i], loss.upper[i], loss.scale[i]
    excess = scale * (value - upper if value > upper else value - lower if not value >= lower else 0.0)
    if lower == upper:
        return excess * excess, 4 * scale * excess
    slope = excess / (abs(excess) if abs(excess) > loss.smoothing else loss.smoothing)
    return slope * (excess - loss.smoothing * slope / 2), 2 * scale * slope


@inner
def measure_iterate(loss: Loss, s: DescentState, samples: int) -> None:
    """Measure everything at `x`: the loss (10) and its gradient, the objective and the violation."""
    count = loss.norms.shape[1]
    power = evaluate(loss, count + 1, s.x, s.half)
    total = squares = violation = value = 0.0
    for k in range(len(s.x)):
        s.gradient[k] = 0.0
    for i in range(count + 1):
        value = evaluate(loss, i, s.x, s.half)
        cost, slope = term(loss, i, value)
        if slope != 0:
            total += cost
            squares += slope * slope * energy(s.half)
            add(s.gradient, slope / samples, s.half)
            if i < count:
                bound = loss.upper[i] if value > loss.upper[i] else loss.lower[i]
                size = abs(bound) if bound != 0 else loss.norms[0, i] * power + loss.norms[1, i] * power**0.5
                violation = abs(value - bound) / size if abs(value - bound) > violation * size else violation
    s.scalars[LOSS], s.scalars[SQUARES] = total / samples, squares / samples
    s.scalars[OBJECTIVE], s.scalars[VIOLATION] = value, violation


@inner
def project_on_region(options: StepOptions, parts: Real) -> None:
    """Project on the ball or the box."""
    if options.radius < np.inf:
        factor = options.radius / np.sqrt(energy(parts))
        if factor < 1:
            for k in range(len(parts)):
                parts[k] *= factor
    for k in range(options.box.shape[1]):
        low, high = options.box[0, k], options.box[1, k]
        parts[k] = low if parts[k] < low else high if parts[k] > high else parts[k]


@inner
def step_size(options: StepOptions, s: DescentState, samples: int, cost: float, slope_sq: float) -> float:
    """α for the next step, which is down a function with this value and this `|gradient|^2`.

    Polyak's step would bring that function to zero if it were linear; it is kept shorter than `x` is long.
    """
    s.scalars[STEPS] += 1
    if options.rule == DIMINISHING:
        k = s.scalars[STEPS]
        return options.step / np.sqrt(k if options.algorithm == SGD else 1 + k / samples)
    if options.rule == NORM:
        return options.step / energy(s.x)
    if not slope_sq > 0:
        return 0.0
    alpha, longest = options.step * cost / slope_sq, np.sqrt(energy(s.x) / slope_sq)
    return longest if alpha > longest > 0 else alpha


@kernel
def descend(loss: Loss, options: StepOptions, s: DescentState, draws: Index, trace: Real) -> tuple[int, bool]:
    """Take up to `len(trace)` passes of M gradients; return how many, and whether the descent has ended.

    Row `k` of `draws`, `(passes, M)`, holds the samples of pass `k`. Each row of `trace` gets the objective,
    the violation and the loss. The count is -1 if the steps diverged.
    """
    scalars, samples = s.scalars, draws.shape[1]
    if scalars[PASSES] == 0:
        project_on_region(options, s.parts)
        measure_iterate(loss, s, samples)
    for taken in range(len(trace)):
        phase = int(scalars[PASSES]) % STAGE
        if options.algorithm == GD:  # (12)
            add(s.x, -step_size(options, s, samples, scalars[LOSS], energy(s.gradient)), s.gradient)
            project_on_region(options, s.parts)
        elif options.algorithm == SGD:  # (13)
            for k in range(samples):
                i = draws[taken, k]
                cost, slope = term(loss, i, evaluate(loss, i, s.x, s.half))
                if slope != 0:
                    add(s.x, -slope * step_size(options, s, samples, cost, slope**2 * energy(s.half)), s.half)
                    project_on_region(options, s.parts)
                else:
                    scalars[STEPS] += 1
        elif phase == 0:
            for k in range(len(s.x)):
                s.snapshot[k], s.snapshot_gradient[k] = s.x[k], s.gradient[k]
            scalars[SNAPSHOT_LOSS], scalars[SNAPSHOT_SQUARES] = scalars[LOSS], scalars[SQUARES]
        else:  # (14)
            for k in range((samples + phase % 2) // 2):
                i = draws[taken, k]
                slope = term(loss, i, evaluate(loss, i, s.x, s.half))[1]
                snapshot_slope = term(loss, i, evaluate(loss, i, s.snapshot, s.snapshot_half))[1]
                alpha = step_size(options, s, samples, scalars[SNAPSHOT_LOSS], scalars[SNAPSHOT_SQUARES])
                add(s.x, -alpha * slope, s.half)
                add(s.x, alpha * snapshot_slope, s.snapshot_half)
                add(s.x, -alpha, s.snapshot_gradient)
                project_on_region(options, s.parts)
        scalars[PASSES] += 1
        measure_iterate(loss, s, samples)
        if not scalars[LOSS] + energy(s.x) < 1e150:
            return -1, True
        objective, violation, value = scalars[OBJECTIVE], scalars[VIOLATION], scalars[LOSS]
        trace[taken, 0], trace[taken, 1], trace[taken, 2] = objective, violation, value
        if value <= options.loss or (violation <= options.violation and objective <= loss.upper[-1]):
            return taken + 1, True
    return len(trace), False
