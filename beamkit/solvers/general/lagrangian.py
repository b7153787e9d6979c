"""An augmented Lagrangian method with L-BFGS inside: the automatic strategy's local search on equalities.

FPP-SCA can leave an equality only by paying for slack, so on constant-modulus and binary problems its steps
are tiny. This method follows the curved surface, takes any objective, and needs only products with `F`.
Nocedal and Wright, Numerical Optimization, sections 7.2 and 17.4.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import norms, squared
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.kernels.blas import PLAIN
from beamkit.solvers.kernels.jit import inner, kernel
from beamkit.solvers.kernels.packed import Packed, measure, multiply, signed_multipliers
from beamkit.solvers.kernels.planar import dot
from beamkit.solvers.run import Run

_MEMORY = 12
_MOST_ROUNDS = 40
_MOST_STEPS = 400  # in one round
_BUDGET = _MOST_ROUNDS * _MOST_STEPS


class _State(NamedTuple):
    """The merit is the objective plus, for each side, `max(0, y + stiffness * excess)^2 / (2 stiffness)`."""

    W: Complex
    gradient: Complex
    FW: Complex
    y: Real
    stiffness: Real
    force: Real
    excess: Real
    size: Real


def descend(
    packed: Packed, run: Run, start: Complex, tolerance: float = 1e-8, budget: int = _BUDGET
) -> tuple[Complex, Real]:
    """One run from `start`, of about `budget` steps at most: its last iterate, and the multipliers there."""
    problem, sides = run.problem, len(packed.form)
    W = np.array(start.reshape(problem.forms.blocks, -1), complex, order="C")
    s = _State(W, W.copy(), np.zeros((len(W), len(packed.columns)), complex), *np.zeros((5, sides)))
    x, slope = W.ravel(), s.gradient.ravel()
    curvature = norms(problem.forms)
    work = 40 * W.size * (len(packed.columns) + _MEMORY)
    softness, accuracy, previous, stalls = 0.1, 1e-2, np.inf, 0
    for _ in range(_MOST_ROUNDS):
        # Weigh each side by the distance to its surface, so that no constraint's scale matters.
        floor = 1e-2 * curvature**2 * max(np.vdot(x, x).real, 1.0) / problem.size + 1e-100
        steepness = _steepness(problem, x) + floor
        s.stiffness[:-1] = 1 / (softness * steepness[packed.form[:-1]])
        left, going, origin = _MOST_STEPS, True, x.copy()
        while left and going:
            steps = max(run.stride(work, left), min(left, 50))
            merit, violation, taken = _minimise(packed, s, x.view(float), slope.view(float), steps, accuracy)
            going = run.record_many(np.array([[s.excess[-1], violation, merit]]), x)
            left, budget = 0 if taken < steps else left - steps, budget - taken
        if not merit > -1e9:  # the objective curves down faster than the penalty curves up
            x[:], softness = origin, softness / 10
            if going and softness > 1e-6:
                continue
            break
        drift = float((np.abs(s.force - s.y)[:-1] / (s.stiffness * s.size)[:-1]).max(initial=0.0))
        s.y[:] = s.force
        converged = drift < tolerance and accuracy <= 100 * tolerance
        stalls = stalls + 1 if drift > max(0.9 * previous, 1e-3) and softness < 1e-3 else 0
        if converged or not going or budget <= 0 or softness < 1e-9 or stalls == 2:
            break
        if problem.cost is None and violation < tolerance:
            break
        softness /= 4 if drift > max(0.25 * previous, tolerance) else 1
        previous, accuracy = drift, max(min(accuracy / 4, 10 * drift), 10 * tolerance)
    run.stop(StopReason.ITERATION_LIMIT if budget <= 0 else StopReason.CONVERGED)
    return (x if problem.field == "complex" else x.real + 0j), signed_multipliers(packed, s.y)


def _steepness(problem: QCQP, x: Complex) -> Real:
    """The squared length of each constraint's gradient; a form's rows and loading count as orthogonal."""
    if problem.b is not None:
        return squared(problem.gradients(x)).sum(axis=1)
    forms = problem.forms.factored()
    weights = forms.weights**2 * np.vecdot(forms.rows, forms.rows).real[:, None]
    return 4 * replace(forms, weights=weights, loading=forms.loading**2).block_values(x).sum(axis=1)


@inner
def _merit(p: Packed, s: _State) -> tuple[float, float]:
    """The merit and the violation at `s.W`; half the merit's gradient goes in `s.gradient`."""
    violation = measure(p, s.W, s.FW, s.excess, s.size)
    last = len(s.y) - 1
    merit, s.force[last] = s.excess[last], 1.0
    for j in range(last):
        force = s.y[j] + s.stiffness[j] * s.excess[j]
        s.force[j] = force if force > 0 else 0.0
        merit += (s.force[j] - s.y[j]) * (s.force[j] + s.y[j]) / (2 * s.stiffness[j])
    row_weights = np.empty(len(p.columns))
    for g in range(len(s.W)):
        load = 0.0
        for r in range(len(row_weights)):
            row_weights[r] = 0.0
        for j in range(last + 1):
            i, signed = p.form[j], p.sign[j] * s.force[j]
            load += signed * p.loading[i, g]
            for r in range(p.starts[i], p.starts[i + 1]):
                row_weights[r] += signed * p.weights[r, g]
        for r in range(len(row_weights)):
            s.FW[g, r] *= row_weights[r]
        for k in range(s.W.shape[1]):
            s.gradient[g, k] = load * s.W[g, k]
    for j in range(last + 1 if len(p.linear) else 0):
        for k in range(s.W.shape[1]):
            s.gradient[0, k] -= p.sign[j] * s.force[j] * p.linear[p.form[j], k]
    multiply(p.columns, np.intp(PLAIN), s.FW, s.gradient, 1.0)
    return merit, violation


@inner
def _blend(target: Real, keep: float, source: Real, weight: float) -> None:
    for k in range(len(target)):
        target[k] = (keep * target[k] if keep else 0.0) + weight * source[k]


@kernel
def _minimise(
    p: Packed, s: _State, x: Real, slope: Real, steps: int, accuracy: float
) -> tuple[float, float, int]:
    """Take L-BFGS steps on the merit; `x` and `slope` are `s.W` and `s.gradient` seen as reals.

    Returns the merit, the violation, and the steps taken: fewer if the gradient fell to `accuracy * |x|`.
    """
    moves, changes = np.empty((_MEMORY, len(x))), np.empty((_MEMORY, len(x)))
    inverse, shares, direction = np.empty(_MEMORY), np.empty(_MEMORY), np.empty(len(x))
    merit, violation = _merit(p, s)
    pairs, scale = 0, 0.1 * ((dot(x, x) + 1e-12) / (dot(x, x) + dot(slope, slope) + 1e-12)) ** 0.5
    for taken in range(steps):
        if dot(slope, slope) <= accuracy**2 * dot(x, x) or not abs(merit) < 1e20:
            return merit, violation, taken
        oldest = pairs - _MEMORY + 1 if pairs >= _MEMORY else 0  # one slot is kept for the next pair
        _blend(direction, 0.0, slope, -1.0)
        for pair in range(pairs - 1, oldest - 1, -1):
            k = pair % _MEMORY
            shares[k] = inverse[k] * dot(moves[k], direction)
            _blend(direction, 1.0, changes[k], -shares[k])
        _blend(direction, 0.0, direction, scale)
        for pair in range(oldest, pairs):
            k = pair % _MEMORY
            _blend(direction, 1.0, moves[k], shares[k] - inverse[k] * dot(changes[k], direction))
        k, before, descent, length = pairs % _MEMORY, merit, 2 * dot(slope, direction), 1.0
        _blend(moves[k], 0.0, x, 1.0)
        _blend(changes[k], 0.0, slope, 1.0)
        while True:
            _blend(x, 0.0, moves[k], 1.0)
            _blend(x, 1.0, direction, length)
            merit, violation = _merit(p, s)
            if length == 0:
                return merit, violation, taken
            if merit <= before + 1e-4 * length * descent + 1e-15 * abs(before):
                break
            length = length / 3 if length > 1e-12 else 0.0
        _blend(moves[k], -1.0, x, 1.0)
        _blend(changes[k], -1.0, slope, 1.0)
        curvature = dot(moves[k], changes[k])
        if curvature > 1e-10 * (dot(moves[k], moves[k]) * dot(changes[k], changes[k])) ** 0.5:
            inverse[k], scale = 1 / curvature, curvature / dot(changes[k], changes[k])
            pairs += 1
        else:  # the merit curves downwards here: forget the model, and lengthen the step
            pairs, scale = 0, 3 * scale * length
    return merit, violation, steps
