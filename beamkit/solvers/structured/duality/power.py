"""One target per block under a total power: a convex problem, solved by uplink-downlink duality.

The uplink powers `y` are the fixed point at which every MMSE receiver just meets its target (Rashid-Farrokhi,
Liu and Tassiulas, 1998). With the Gram matrix of the rows, and `P = (Gram + diag(1 / y))⁻¹`, user k has the
uplink SINR `y_k / P_kk - 1`, and the beams point along the columns of `F^H P`. Uplink powers that give no
user more than its target are dual feasible, so one factorisation checks the certificate of every block.
"""

import sys
from typing import Any

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import Role, Rows
from beamkit.solvers.clock import Clock
from beamkit.solvers.kernels.jit import inner, kernel
from beamkit.solvers.kernels.planar import cholesky, scaled_copy, to_complex, to_planar
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import ANY_MARGIN, Power

_MOST_ITERATIONS = 40  # it takes 4 to 7, unless the targets are nearly infeasible
_TOLERANCE = 1e-7
_EXACT = 1e-4  # the gap within which the result is taken


def is_unicast(problem: Problem) -> bool:
    """Whether each block has one target of one row, and nothing but total power is limited."""
    (targets, *others), blocks = problem.constraints.parts, problem.constraints.blocks
    return (
        isinstance(targets, Rows)
        and targets.role is Role.TARGET
        and targets.row_count == targets.size == blocks
        and problem.is_plain
        and not targets.forms.loaded
        and len(others) <= 1
        and all(part.role is Role.POWER and part.row_count == 0 and part.size == 1 for part in others)
        and bool((targets.forms.weights < 0).any(axis=-2).all())
    )


def solve(problem: Problem, clock: Clock) -> Found | None:
    """The least power or the largest margin, if this is such a problem; complete where that is proved."""
    is_overloaded = problem.constraints.blocks > problem.constraints.width
    if is_overloaded or not (problem.is_quadratic and is_unicast(problem)):
        return None
    targets, *total = (part.forms for part in problem.row_parts)
    allowed = np.ones(problem.items) / (total[0].loading[..., 0, 0] if total else 0.0)
    is_power = isinstance(problem.utility, Power)
    try:
        beams, values, bounds, uplink = _solve(targets, np.zeros(problem.items) if is_power else allowed)
    except np.linalg.LinAlgError:
        return None
    solved = np.abs(values / bounds - 1) < _EXACT
    solved &= values <= allowed if is_power else (values >= 1) | (problem.utility != ANY_MARGIN)
    multipliers = np.column_stack([uplink, allowed * (not is_power)]) if total else uplink
    return Found.of(beams, solved, values, bounds, clock)._replace(multipliers=multipliers)


def _solve(forms: KroneckerForms, budgets: Real) -> tuple[Complex, Real, Real, Real]:
    """The optimum of each problem of a stack; NaN where none was found.

    Args:
        forms: The targets.
        budgets: `(items,)`: the power within which the margin is maximised, or 0 to minimise the power.

    Returns:
        The beams, their power or margin, the proved bound on that, and the uplink powers.
    """
    count = forms.rows.shape[-2]
    rows, weights = forms.rows.reshape(len(budgets), count, -1), forms.weights.reshape(-1, count, count)
    gram, gains = rows @ adjoint(rows), np.multiply(weights.min(axis=2), np.full((len(rows), 1), -1.0))
    uplink, bounds, margins = np.empty((len(rows), count)), np.empty(len(rows)), np.empty(len(rows))
    round_off = 4 * sys.float_info.epsilon * (count + rows.shape[2])
    factors = np.zeros((len(rows), count, 2, count))
    _fixed_point(to_planar(gram), gains, budgets, round_off, uplink, factors, margins, bounds)

    failed = np.isnan(bounds)
    uplink[failed], factor = 1, to_complex(factors)
    beams: Any = (factor[:, weights[0].argmin(axis=0)].conj() @ factor.mT @ rows).conj()
    received = squared(rows @ beams.mT)
    coupling = np.where(weights < 0, weights / margins[:, None, None], weights) * received
    coupling[failed] = np.eye(count)
    powers = np.linalg.solve(coupling, np.full((count, 1), -1 - 1e-13))
    beams *= np.sqrt(powers)
    values = np.vecdot(beams, beams).real.sum(axis=1)
    if budgets[0]:
        scales = (budgets / values)[:, None, None]
        terms = weights * received * (powers.mT * scales)
        beams *= np.sqrt(scales)
        values = (-terms.min(axis=2) / (1 + terms.clip(min=0).sum(axis=2))).min(axis=1)
    return beams, values, bounds, uplink


@kernel
def _fixed_point(
    grams: Real,
    gains: Real,
    budgets: Real,
    round_off: float,
    uplink: Real,
    factors: Real,
    margins: Real,
    bounds: Real,
) -> None:
    """Set the uplink powers, the margin that they reach, and their bound. `gains` is 1 over the targets.

    Each of `factors` becomes a `U` with `P = conj(U) U^T`. The diagonal is raised by its round-off, so that
    the computed SINRs are never below the true ones.
    """
    count = grams.shape[1]
    M, needed = np.empty((count, 2, count)), np.empty(count)
    for item in range(len(grams)):
        y, budget, margin, bounds[item] = uplink[item], budgets[item], 1.0, np.nan
        for k in range(count):
            y[k] = np.inf
        for _ in range(_MOST_ITERATIONS):
            scaled_copy(grams[item], 1.0, M)
            for k in range(count):
                M[k, 0, k] = (M[k, 0, k] + 1 / y[k]) * (1 + round_off)
            if not cholesky(M):
                break
            inverse_diagonal(M, factors[item], needed)
            spent, total, low, high = 0.0, 0.0, np.inf, 0.0
            for k in range(count):
                needed[k] /= gains[item, k] * (1 - needed[k] / y[k])
                spent, total = spent + y[k], total + needed[k]
                low, high = min(low, y[k] / needed[k]), max(high, y[k] / needed[k])  # SINR over target
            if budget > 0 and high < low * (1 + _TOLERANCE):
                margin, bounds[item] = low, high
                break
            if budget == 0 and 1 - 3 * _TOLERANCE < low <= high <= 1:
                bounds[item] = spent
                break
            # Without a budget, aim just below the targets, where the powers are a proof.
            for k in range(count):
                y[k] = needed[k] * (budget / total if budget > 0 else 1 - _TOLERANCE)
        margins[item] = margin


@inner
def inverse_diagonal(L: Real, U: Real, result: Real) -> None:
    """The diagonal of `(L L^H)⁻¹`, for a factor from `cholesky`. The rows of `U` get the columns of `L⁻¹`."""
    for i in range(len(L)):
        U[i, 0, i], U[i, 1, i], result[i] = L[i, 0, i], 0.0, L[i, 0, i] ** 2
        for j in range(i):
            real = imag = 0.0
            for k in range(np.uintp(j), np.uintp(i)):
                real -= L[i, 0, k] * U[j, 0, k] - L[i, 1, k] * U[j, 1, k]
                imag -= L[i, 0, k] * U[j, 1, k] + L[i, 1, k] * U[j, 0, k]
            U[j, 0, i], U[j, 1, i] = real * L[i, 0, i], imag * L[i, 0, i]
            result[j] += U[j, 0, i] ** 2 + U[j, 1, i] ** 2
