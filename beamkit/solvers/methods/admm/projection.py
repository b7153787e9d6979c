"""QCQP-1: the nearest point that meets one quadratic constraint, in the basis of its eigenvectors.

Huang and Sidiropoulos (2016), section III. With the slopes `s_k = λ_k ζ_k - b_k` at the point `ζ`,
a multiplier `μ` moves coordinate `k` by `-μ s_k / (1 + μ λ_k)`, which lowers the constraint's value by

    h(μ) = sum_k |s_k|^2 μ (2 + μ λ_k) / (1 + μ λ_k)^2.

That is `φ(0) - φ(μ)` in the paper. It rises with `μ` as long as every `1 + μ λ_k` is positive.
"""

import math

from beamkit.numeric import Complex, Real
from beamkit.solvers.kernels.jit import inner

_SINGULAR = 1e-7  # `1 + μ λ` below this counts as zero
_FARTHEST = 1e12  # the largest `μ λ`: a bound of zero on a sum of squares has no finite multiplier


@inner
def project_rank_one(eigenvalue: float, point: complex, bound: float) -> tuple[complex, float]:
    """The move from `point` to `eigenvalue |z|^2 = bound`, and its multiplier: equation (6)."""
    radius = math.sqrt(bound / eigenvalue) if bound * eigenvalue > 0 else 0.0
    length = math.sqrt(point.real**2 + point.imag**2)
    if length == 0:
        return radius + 0j, -1 / eigenvalue
    stretch = length / radius if length < _FARTHEST * radius else _FARTHEST
    return point * (radius / length - 1), (stretch - 1) / eigenvalue


@inner
def project_general(
    eigenvalues: Real, slopes: Complex, count: int, excess: float, softness: float, guess: float
) -> float:
    """Overwrite `slopes` with the shortest move that lowers the value by `excess`; return its multiplier.

    The first `count` entries are in use. `excess` is negative below a lower bound. The bound moves by
    `softness` per unit of the multiplier, as in (20), and the search for that begins at `guess`.
    """
    sign = 1.0 if excess > 0 else -1.0
    pole, lowest, largest = 0, 0.0, 1e-280
    for k in range(count):
        if sign * eigenvalues[k] < lowest:
            pole, lowest = k, sign * eigenvalues[k]
        if abs(eigenvalues[k]) > largest:
            largest = abs(eigenvalues[k])
    top = (_SINGULAR - 1) / lowest if lowest < 0 else _FARTHEST / largest
    size, missing = _multiplier(eigenvalues, slopes, count, sign, abs(excess), softness, sign * guess, top)
    multiplier, slope = sign * size, slopes[pole]
    for k in range(count):
        slopes[k] *= -multiplier / (1 + multiplier * eigenvalues[k])
    if 1 + size * lowest < 1e3 * _SINGULAR:
        # The singular case: at the pole its eigenvector is free, and makes up what the rest leave.
        offset = slope * (1 / eigenvalues[pole])
        length = math.sqrt(offset.real**2 + offset.imag**2)
        radius = math.sqrt(abs((length / (1 + size * lowest)) ** 2 - missing / lowest))
        slopes[pole] = offset * (radius / length - 1) if length > 0 else radius + 0j
    return multiplier


@inner
def _multiplier(
    values: Real, slopes: Complex, n: int, sign: float, excess: float, soft: float, guess: float, top: float
) -> tuple[float, float]:
    """The root of `h(μ) + soft μ = excess` in `[0, top]`, or else `top`, and what is missing there.

    Newton's method (Algorithm 2), with a bisection (Algorithm 1) for any step that leaves the bracket.
    """
    low, high, steps = 0.0, top, 0
    size = guess if 0 < guess < top else 0.0
    while True:
        fall, rate = soft * size, soft
        for k in range(n):
            shrink = 1 / (1 + sign * size * values[k])
            term = (slopes[k].real ** 2 + slopes[k].imag ** 2) * shrink
            fall += term * size * (1 + shrink)
            rate += 2 * term * shrink * shrink
        missing = excess - fall
        low, high = (size, high) if missing > 0 else (low, size)
        steps += 1
        if abs(missing) <= 1e-13 * excess or high - low <= 1e-14 * high or steps == 200:
            return size, missing
        size += missing / rate
        if not low < size < high:
            size = (low + high) / 2
