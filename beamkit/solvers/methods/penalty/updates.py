"""The penalty method's updates of Q, u, p and t, compiled.

Equation numbers are those of Gharanjik, Shankar, Soltanalian and Ottersten (2016). With `x = sqrt(p) u`
and `q = 1 / p`, the constraint `x^H (A⁺ - A⁻) x <= c` holds when `u^H B u = u^H C u` for some `t >= 0`, where

    B = A⁺ + (max(-c, 0) q + t) I,    C = A⁻ + max(c, 0) q I.

That is (17) before the division by `c`, so `c` may be zero; for `c < 0` the two have swapped names.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Mask, Real
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN, zgemv
from beamkit.solvers.kernels.jit import inner, kernel, pasted
from beamkit.solvers.kernels.packed import Packed, dot, multiply

Q, LAST_Q, MERIT, VIOLATION, STREAK, SMALL_GAINS = range(6)

_QUIET_STEPS = 10  # extrapolation makes single gains small by chance, so convergence takes this many in a row
_LOADING = 1.5  # times a coordinate's own entry: longer steps than the safe 2, and still no rise


class Whitened(NamedTuple):
    """A problem in coordinates where the objective is `|x|^2` and `sum(A⁺ + A⁻)` is diagonal.

    Attributes:
        packed: The one-sided constraints. The weight of each is included in its sign and its limit.
        equal: Whether each is an equality.
        basis: `(blocks, width, width)`; row `k` of a block is its `k`-th basis vector.
        spectrum: The diagonal of `sum(A⁺ + A⁻)`, as `(blocks, width)`.
    """

    packed: Packed
    equal: Mask
    basis: Complex
    spectrum: Real


class Direction(NamedTuple):
    """A unit vector `u`, the same in the problem's coordinates as `W`, and its image `Y = F W`."""

    u: Complex
    W: Complex
    Y: Complex


class PenaltyState(NamedTuple):
    """Everything that a run changes.

    Attributes:
        u: The last accepted direction.
        last: The one before it.
        anchor: The point at which Q is fixed.
        trial: The power iteration's iterate.
        product: `R` times that iterate, in each of a `Direction`'s three spaces.
        parts: `u^H A⁺ v` and `u^H A⁻ v` of each constraint, as `(2, count)`.
        shifts: The multiples of the identity in `B` and in `C`, as `(2, count)`.
        lengths: `|B^½ u|` and `|C^½ u|`, as `(2, count)`.
        scalars: `q` and the one before it, the merit, the violation, and the numbers of accepted steps and
            of small gains in a row.
    """

    u: Complex
    last: Complex
    anchor: Direction
    trial: Direction
    product: Direction
    parts: Complex
    shifts: Real
    lengths: Real
    scalars: Real


class PenaltyOptions(NamedTuple):
    """The options of `Penalty` that the loop reads; `rescale` makes the tolerance a fraction."""

    eta: float
    power_steps: int
    precondition: bool
    extrapolate: bool
    tolerance: float
    rescale: bool


def initial_state(model: Whitened, x: Complex) -> PenaltyState:
    """The state at `x`, which is `(blocks, width)` in the model's coordinates and not zero."""
    power, count = np.vdot(x, x).real, len(model.equal)
    u, images = x / power**0.5, (len(x), len(model.packed.columns))
    anchor, trial, product = (Direction(u.copy(), u.copy(), np.zeros(images, complex)) for _ in range(3))
    tables = np.zeros((2, count), complex), np.zeros((2, count)), np.zeros((2, count))
    scalars = np.array([1 / power, 1 / power, np.inf, np.inf, 0, 0])
    return PenaltyState(u, u.copy(), anchor, trial, product, *tables, scalars)


@inner
def normalise(model: Whitened, point: Direction) -> None:
    """Bring `point.u` to unit length, and set the rest of the point from it."""
    blocks, width = point.u.shape
    energy = 0.0
    for g in range(blocks):
        energy += dot(point.u, g, point.u, g)
    scale = energy**-0.5
    for g in range(blocks):
        for k in range(width):
            point.u[g, k] *= scale
        zgemv((PLAIN, width, width, 1.0, model.basis[g], width, point.u[g], 1, 0.0, point.W[g], 1))
    multiply(model.packed.columns, np.intp(ADJOINT), point.W, point.Y, 0.0)


@inner
def cross_terms(p: Packed, a: Direction, b: Direction, parts: Complex) -> complex:
    """Set `parts` to each constraint's `a^H A⁺ b` and `a^H A⁻ b`, and return `a^H b`."""
    for j in range(parts.shape[1]):
        parts[0, j] = parts[1, j] = 0.0
    overlap = 0j
    for g in range(len(a.u)):
        loaded = 0j
        for k in range(a.u.shape[1]):
            overlap += a.u[g, k].conjugate() * b.u[g, k]
            loaded += a.W[g, k].conjugate() * b.W[g, k]
        for j in range(parts.shape[1]):
            i = p.form[j]
            d = p.sign[j] * p.loading[i, g]
            parts[int(d < 0), j] += abs(d) * loaded
            for r in range(p.starts[i], p.starts[i + 1]):
                d = p.sign[j] * p.weights[r, g]
                parts[int(d < 0), j] += abs(d) * a.Y[g, r].conjugate() * b.Y[g, r]
    return overlap


@inner
def update_t(model: Whitened, s: PenaltyState, q: float) -> tuple[float, float]:
    """Set the slacks by (35) to (37); return the sum of squares in (18), and the violation."""
    squares = violation = 0.0
    for j in range(len(model.equal)):
        plus, minus, c = s.parts[0, j].real, s.parts[1, j].real, model.packed.limit[j] * q
        margin = c - plus + minus
        t = 0.0 if model.equal[j] or margin < 0 else margin
        s.shifts[0, j], s.shifts[1, j] = (t - c, 0.0) if c < 0 else (t, c)
        s.lengths[0, j], s.lengths[1, j] = np.sqrt(plus + s.shifts[0, j]), np.sqrt(minus + s.shifts[1, j])
        squares += (s.lengths[0, j] - s.lengths[1, j]) ** 2
        error = abs(margin - t) / (abs(c) if c != 0 else plus + minus + 1e-300)
        violation = error if error > violation else violation
    return squares, violation


@pasted
def apply_r(model: Whitened, s: PenaltyState) -> float:
    """Set `product.u` to `R v` of (22), for `v` the trial and Q of (28) at the anchor `u`.

    `B^½ Q C^½` is `B u u^H C / (|B^½ u| |C^½ u|)`, so no root of a matrix is needed. Returns the
    multiple of the identity in `sum(B + C)`.
    """
    p, u, v, product = model.packed, s.anchor, s.trial, s.product
    overlap = cross_terms(p, u, v, s.parts)
    shift, back = 0.0, 0j
    for j in range(len(model.equal)):  # afterwards R v = sum B (v - parts[0] u) + C (v - parts[1] u)
        scale = 1 / (s.lengths[0, j] * s.lengths[1, j] + 1e-300)
        via_b = scale * (s.parts[0, j] + s.shifts[0, j] * overlap)
        via_c = scale * (s.parts[1, j] + s.shifts[1, j] * overlap)
        s.parts[0, j], s.parts[1, j] = via_c, via_b
        shift += s.shifts[0, j] + s.shifts[1, j]
        back += s.shifts[0, j] * via_c + s.shifts[1, j] * via_b
    blocks, width = v.u.shape
    for g in range(blocks):
        load, load_back = 0.0, 0j
        for r in range(product.Y.shape[1]):
            product.Y[g, r] = 0.0
        for j in range(len(model.equal)):
            i = p.form[j]
            d = p.sign[j] * p.loading[i, g]
            load += abs(d)
            load_back += abs(d) * s.parts[int(d < 0), j]
            for r in range(p.starts[i], p.starts[i + 1]):
                d = p.sign[j] * p.weights[r, g]
                product.Y[g, r] += abs(d) * (v.Y[g, r] - s.parts[int(d < 0), j] * u.Y[g, r])
        for k in range(width):
            product.W[g, k] = load * v.W[g, k] - load_back * u.W[g, k]
            product.u[g, k] = shift * v.u[g, k] - back * u.u[g, k]
    multiply(p.columns, np.intp(PLAIN), product.Y, product.W, 1.0)
    for g in range(blocks):
        zgemv((ADJOINT, width, width, 1.0, model.basis[g], width, product.W[g], 1, 1.0, product.u[g], 1))
    return shift


@pasted
def power_step(model: Whitened, s: PenaltyState, precondition: bool) -> None:
    """One step of the power iteration for (23), `v <- (μ I - R) v`, as `v <- v - (R - ρ) v / (μ - ρ)`.

    `ρ` is `v^H R v`. As `R <= 2 sum(B + C)`, twice the largest entry of that diagonal matrix serves as μ.
    Preconditioning divides each coordinate by its own entry instead, and `ρ` still cannot rise.
    """
    v, Rv = s.trial.u, s.product.u
    shift = apply_r(model, s)
    rho = top = 0.0
    for g in range(len(v)):
        rho += dot(v, g, Rv, g)
        top = model.spectrum[g, -1] if model.spectrum[g, -1] > top else top
    for g in range(len(v)):
        for k in range(v.shape[1]):
            loading = _LOADING * (model.spectrum[g, k] + shift) if precondition else 2 * (top + shift) - rho
            v[g, k] -= (Rv[g, k] - rho * v[g, k]) * (1 / loading)
    normalise(model, s.trial)


@pasted
def update_p(model: Whitened, s: PenaltyState, eta: float, old: float) -> float:
    """The `q` that minimises (33). The slope is concave and rising, so Newton's method is safe."""
    q = old
    for _ in range(60):
        slope, curvature = -1 / (q * q), 2 / (q * q * q)
        for j in range(len(model.equal)):
            c = model.packed.limit[j]
            if c != 0:
                own = int(c > 0)
                moving = s.parts[own, j].real + (s.shifts[own, j] - abs(c) * old) + abs(c) * q
                ratio = np.sqrt((s.parts[1 - own, j].real + s.shifts[1 - own, j]) / moving)
                slope += eta * abs(c) * (1 - ratio)
                curvature += eta * c * c * ratio / (2 * moving)
        step = slope / curvature
        q = q - step if step < 0.9 * q else 0.1 * q
        if not abs(step) > 1e-7 * q:
            break
    return q


@kernel
def iterate(model: Whitened, s: PenaltyState, settings: PenaltyOptions, trace: Real) -> tuple[int, bool]:
    """Take up to `len(trace)` iterations at one η; return how many, and whether they have converged.

    Each row of `trace` gets `p`, the violation and the merit (18). A step from an extrapolated point is
    dropped if it raises the merit; no other step can.
    """
    scalars = s.scalars
    blocks, width = s.u.shape
    for taken in range(len(trace)):
        momentum = scalars[STREAK] / (scalars[STREAK] + 3) if settings.extrapolate else 0.0  # Nesterov's
        for g in range(blocks):
            for k in range(width):
                s.anchor.u[g, k] = s.trial.u[g, k] = s.u[g, k] + momentum * (s.u[g, k] - s.last[g, k])
        q = scalars[Q] * (scalars[Q] / scalars[LAST_Q]) ** momentum
        normalise(model, s.anchor)
        normalise(model, s.trial)
        cross_terms(model.packed, s.anchor, s.anchor, s.parts)
        update_t(model, s, q)
        for _ in range(settings.power_steps):
            power_step(model, s, settings.precondition)
        cross_terms(model.packed, s.trial, s.trial, s.parts)
        q = update_p(model, s, settings.eta, q)
        squares, violation = update_t(model, s, q)
        merit = 1 / q + settings.eta * squares
        gain = scalars[MERIT] - merit
        if gain >= 0:
            for g in range(blocks):
                for k in range(width):
                    s.last[g, k], s.u[g, k] = s.u[g, k], s.trial.u[g, k]
            scalars[LAST_Q], scalars[Q], scalars[MERIT], scalars[VIOLATION] = scalars[Q], q, merit, violation
        scalars[STREAK] = scalars[STREAK] + 1 if gain >= 0 else 0
        small = not gain > settings.tolerance * (merit if settings.rescale else 1.0)
        scalars[SMALL_GAINS] = scalars[SMALL_GAINS] + 1 if small else 0
        row = trace[taken]
        row[0], row[1], row[2] = 1 / scalars[Q], scalars[VIOLATION], scalars[MERIT]
        if scalars[SMALL_GAINS] >= (_QUIET_STEPS if settings.extrapolate else 1):
            return taken + 1, True
    return len(trace), False
