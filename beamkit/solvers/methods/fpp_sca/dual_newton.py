"""FPP-SCA's convex subproblem, solved in its dual by projected Newton steps.

Split the weights of each one-sided constraint into `D⁺ - D⁻`, and linearise the concave part at `Z`. The
dual has one multiplier per constraint, in the box `0 <= y <= λ` that the penalty sets. For given `y`,

    S_g = sum_j y_j A⁺_jg      W_g = S_g⁻¹ sum_j y_j (A⁻_jg Z_g + b_j)

where the objective is one more term with `y = 1`. The dual's gradient is the linearised constraints at `W`,
and its Hessian is `-2 Re sum_g V_g^H S_g⁻¹ V_g`, with columns `V_jg = A⁺_jg W_g - A⁻_jg Z_g - b_j`.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.solvers.kernels import blas
from beamkit.solvers.kernels.blas import ADJOINT, LEFT, LOWER, PLAIN, TRANSPOSE
from beamkit.solvers.kernels.jit import inner, pasted
from beamkit.solvers.kernels.packed import Packed, measure, multiply

_MAX_STEPS = 80  # Newton steps converge in far fewer, unless the working set keeps changing
_FIRST_RIDGE, _MAX_RIDGE = 1e-4, 1e12  # relative to the Hessian's diagonal; beyond the last, no step is left
_POOR, _GOOD = 0.05, 0.5  # shares of the predicted gain: below one the ridge rises, above the other it falls


class Workspace(NamedTuple):
    """The subproblem's unknowns and scratch arrays, kept from one subproblem to the next.

    Attributes:
        Z: The point of linearisation, and `FZ` its image.
        W: The minimiser of the Lagrangian at `y`, and `FW` its image.
        factors: The Cholesky factor `L` of each `S_g`, as Fortran's lower triangle.
        diagonals: `s` where `S_g = s I` and has no factor, otherwise 0; negative before the first.
        excess: Each one-sided constraint's true value at `W`, minus its limit.
        slope: The same after linearisation: the dual's gradient.
        size: The size of each constraint's terms.
        scalars: The ridge of the Newton step, the violation at `W`, and the steps of a paused subproblem.
    """

    y: Real
    Z: Complex
    FZ: Complex
    W: Complex
    FW: Complex
    factors: Complex
    diagonals: Real
    excess: Real
    slope: Real
    size: Real
    scalars: Real
    gathered: Complex
    weighted: Complex


RIDGE, VIOLATION, PAUSED_AT = range(3)


def workspace(p: Packed, start: Complex) -> Workspace:
    """Arrays for the subproblems of `p`, of which the first is linearised at `start`."""
    (rows, width), blocks = p.columns.shape, len(start)
    y, excess, slope, size = np.zeros((4, len(p.form)))
    y[-1] = 1.0
    Z, W = np.array([start, start])
    FZ, FW, weighted = np.zeros((3, blocks, rows), complex)
    factors, diagonals = np.empty((blocks, width, width), complex), np.full(blocks, -1.0)
    scalars, gathered = np.array([_FIRST_RIDGE, 0, 0]), np.empty((min(rows + 1, 256), width), complex)
    return Workspace(y, Z, FZ, W, FW, factors, diagonals, excess, slope, size, scalars, gathered, weighted)


@inner
def _factorise(p: Packed, w: Workspace, proximal: float) -> bool:
    """Build and factorise each `S_g` from the rows that carry a multiplier; false if that fails."""
    blocks, width = w.W.shape
    for g in range(blocks):
        S, diagonal, count, keep = w.factors[g], proximal, np.intp(0), 0.0
        for j in range(len(w.y)):
            if w.y[j] == 0:
                continue
            i, signed = p.form[j], p.sign[j] * w.y[j]
            if signed * p.loading[i, g] > 0:
                diagonal += signed * p.loading[i, g]
            for r in range(p.starts[i], p.starts[i + 1]):
                if signed * p.weights[r, g] > 0:
                    if count == len(w.gathered):
                        blas.zherk((LOWER, PLAIN, width, count, 1.0, w.gathered, width, keep, S, width))
                        count, keep = np.intp(0), 1.0
                    root = (signed * p.weights[r, g]) ** 0.5
                    for k in range(width):
                        entry = p.columns[r, k]
                        w.gathered[count, k] = complex(root * entry.real, root * entry.imag)
                    count += 1
        w.diagonals[g] = 0.0 if count else diagonal
        if count:
            blas.zherk((LOWER, PLAIN, width, count, 1.0, w.gathered, width, keep, S, width))
            for k in range(width):
                S[k, k] += diagonal
            if blas.zpotrf((LOWER, width, S, width)):
                return False
    return True


@inner
def _minimise(p: Packed, w: Workspace, proximal: float) -> None:
    """Set `W`, the minimiser of the Lagrangian, from the factors."""
    blocks, width = w.W.shape
    for g in range(blocks):
        weight_of_Z = proximal
        for r in range(len(p.columns)):
            w.weighted[g, r] = 0
        for j in range(len(w.y)):
            if w.y[j] != 0:
                i, signed = p.form[j], p.sign[j] * w.y[j]
                if signed * p.loading[i, g] < 0:
                    weight_of_Z -= signed * p.loading[i, g]
                for r in range(p.starts[i], p.starts[i + 1]):
                    if signed * p.weights[r, g] < 0:
                        w.weighted[g, r] -= signed * p.weights[r, g] * w.FZ[g, r]
        for k in range(width):
            w.W[g, k] = weight_of_Z * w.Z[g, k]
    for j in range(len(w.y) if len(p.linear) else 0):
        for k in range(width):
            w.W[0, k] += p.sign[j] * w.y[j] * p.linear[p.form[j], k]
    multiply(p.columns, np.intp(PLAIN), w.weighted, w.W, 1.0)
    for g in range(blocks):
        if w.diagonals[g] > 0:
            for k in range(width):
                w.W[g, k] *= 1 / w.diagonals[g]
        else:
            blas.ztrsv((LOWER, PLAIN, PLAIN, width, w.factors[g], width, w.W[g], 1))
            blas.ztrsv((LOWER, ADJOINT, PLAIN, width, w.factors[g], width, w.W[g], 1))


@inner
def linearised(p: Packed, w: Workspace, proximal: float) -> float:
    """Set the gradient at `W`, which has been measured, and return the subproblem's Lagrangian there.

    A linearised constraint exceeds the true one by its concave part at `W - Z`.
    """
    value = 0.0
    for j in range(len(w.y)):
        w.slope[j] = w.excess[j]
    for g in range(len(w.W)):
        moved = 0.0
        for k in range(w.W.shape[1]):
            step = w.W[g, k] - w.Z[g, k]
            moved += step.real**2 + step.imag**2
        value += proximal * moved
        for j in range(len(w.y)):
            i = p.form[j]
            if p.sign[j] * p.loading[i, g] < 0:
                w.slope[j] += abs(p.loading[i, g]) * moved
            for r in range(p.starts[i], p.starts[i + 1]):
                if p.sign[j] * p.weights[r, g] < 0:
                    step = w.FW[g, r] - w.FZ[g, r]
                    w.slope[j] += abs(p.weights[r, g]) * (step.real**2 + step.imag**2)
    for j in range(len(w.y)):
        value += w.y[j] * w.slope[j]
    return value


@inner
def _working_set(w: Workspace, penalty: float, chosen: Index) -> tuple[int, float]:
    """List the constraints whose multiplier may move; return their count and the largest relative slope.

    Of those at a face of the box, only the steepest enter, at most as many as there are unknowns. That
    keeps the Hessian small when constraints far outnumber unknowns.
    """
    low, high, cut, worst, count = 0.0, 1.0, 0.0, 0.0, 0
    most = w.W.size if w.W.size > 16 else 16
    for _ in range(30):
        count = entering = 0
        for j in range(len(w.y) - 1):
            linear_size = abs(w.size[j] + w.excess[j] - w.slope[j])  # far from Z, much less than the true one
            slope = w.slope[j] / (linear_size + abs(w.slope[j]) + 1e-300)
            if (w.y[j] == 0 and slope <= 0) or (w.y[j] == penalty and slope >= 0):
                continue
            slope = abs(slope)
            if slope > worst:
                worst = slope
            inside = 0 < w.y[j] < penalty
            if inside or slope >= cut:
                entering += not inside
                chosen[count] = j
                count += 1
        if entering <= most and (cut == 0 or 2 * entering >= most):
            break
        if cut == 0:
            high = worst
        elif entering > most:
            low = cut
        else:
            high = cut
        cut = (low + high) / 2
    return count, worst


@inner
def _curvature(p: Packed, w: Workspace, chosen: Index, count: int) -> Real:
    """Minus the dual's Hessian on the chosen constraints."""
    blocks, width = w.W.shape
    H, V = np.empty((count, count)), np.empty((count, width), np.complex128)
    for g in range(blocks):
        for a in range(count):
            i, sign = p.form[chosen[a]], p.sign[chosen[a]]
            load = sign * p.loading[i, g]
            point = w.W if load > 0 else w.Z
            for k in range(width):
                V[a, k] = load * point[g, k]
            for k in range(width if len(p.linear) else 0):
                V[a, k] -= sign * p.linear[i, k]
            for r in range(p.starts[i], p.starts[i + 1]):
                weight = sign * p.weights[r, g]
                factor = weight * (w.FW[g, r] if weight > 0 else w.FZ[g, r])
                for k in range(width):
                    V[a, k] += factor * p.columns[r, k]
        gain = 2.0
        if w.diagonals[g] > 0:
            gain /= w.diagonals[g]
        else:
            blas.ztrsm((LEFT, LOWER, PLAIN, PLAIN, width, count, 1.0, w.factors[g], width, V, width))
        # `H += gain * Re(V^H V)`: read as reals, the vectors have twice the length.
        blas.dsyrk((LOWER, TRANSPOSE, count, 2 * width, gain, V, 2 * width, 1.0 if g else 0.0, H, count))
    for a in range(count):
        for b in range(a):
            H[a, b] = H[b, a]
    return H


@inner
def _newton_step(H: Real, y: Real, slope: Real, penalty: float, ridge: float, target: Real) -> float:
    """Set `target` to the damped Newton point, within the box; return the gain that the model predicts.

    Multipliers that would leave the box are pinned to its face, and the rest are solved for again.
    """
    count = len(H)
    M, step, free = np.empty((count, count)), np.empty(count), np.empty(count, np.intp)
    residual, left = np.empty(count), count
    for a in range(count):
        free[a], residual[a] = a, slope[a]
    while left:
        for a in range(left):
            step[a] = residual[free[a]]
            for b in range(a, left):
                M[a, b] = H[free[a], free[b]]
            M[a, a] += ridge * M[a, a] + 1e-200
        if blas.dposv((LOWER, left, 1, M, count, step, count)):
            return -1.0
        kept = 0
        for a in range(left):
            i = free[a]
            target[i] = y[i] + step[a]
            if 0 <= target[i] <= penalty:
                free[kept] = i
                kept += 1
            else:
                target[i] = penalty if target[i] > penalty else 0.0
                for b in range(count):
                    residual[b] -= H[i, b] * (target[i] - y[i])
        left = 0 if kept == left else kept
    gain = 0.0
    for a in range(count):
        curvature = 0.0
        for b in range(count):
            curvature += H[a, b] * (target[b] - y[b])
        gain += (slope[a] - curvature / 2) * (target[a] - y[a])
    return gain


@pasted
def maximise(p: Packed, w: Workspace, penalty: float, proximal: float, accuracy: float, budget: int) -> float:
    """Maximise the dual from the multipliers in `w`, and return its value. Pause after `budget` steps.

    Each pass evaluates `w.y`: at first as it is, and then as a trial step from `y`, which is either taken or
    tried again with a larger ridge. If no ridge helps, the last pass evaluates `y` again.
    """
    multiply(p.columns, np.intp(ADJOINT), w.Z, w.FZ, 0.0)
    terms, changed = len(w.y), w.diagonals[0] < 0
    chosen, y, slope, target = np.empty(terms, np.intp), np.empty(terms), np.empty(terms), np.empty(terms)
    H, count, first, stuck = np.empty((0, 0)), terms, int(w.scalars[PAUSED_AT]), False
    value, gain, noise, steps, w.scalars[PAUSED_AT] = 0.0, 0.0, 0.0, first, 0.0
    while True:
        trial, ridge = np.nan, w.scalars[RIDGE]
        if not changed or _factorise(p, w, proximal):
            _minimise(p, w, proximal)
            w.scalars[VIOLATION] = measure(p, w.W, w.FW, w.excess, w.size)
            trial = linearised(p, w, proximal)
        if stuck:
            w.scalars[RIDGE] = _FIRST_RIDGE
            return value
        if (steps == first) | (trial - value >= _POOR * gain - noise):
            if (steps > first) & (trial - value >= _GOOD * gain - noise) & (ridge > 1e-12):
                ridge = w.scalars[RIDGE] = ridge / 10
            value = trial
            count, residual = _working_set(w, penalty, chosen)
            solved = (count == 0) | (residual <= (accuracy if steps else 1e-11))
            if solved | (steps == _MAX_STEPS + 4 * terms // w.W.size):
                return value
            if steps == first + budget:
                w.scalars[PAUSED_AT] = steps
                return value
            H, steps, noise = _curvature(p, w, chosen, count), steps + 1, 0.0
            for a in range(count):
                y[a], slope[a] = w.y[chosen[a]], w.slope[chosen[a]]
                noise += 1e-13 * y[a] * w.size[chosen[a]]
        else:
            ridge = _larger_ridge(ridge)
        while ridge <= _MAX_RIDGE:
            gain = _newton_step(H, y, slope, penalty, ridge, target)
            if gain > 0:
                break
            ridge = _larger_ridge(ridge)
        w.scalars[RIDGE], stuck, changed = ridge, ridge > _MAX_RIDGE, True
        for a in range(count):
            w.y[chosen[a]] = y[a] if stuck else target[a]


@pasted
def _larger_ridge(ridge: float) -> float:
    return 10 * ridge if ridge > _FIRST_RIDGE / 10 else _FIRST_RIDGE
