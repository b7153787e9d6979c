"""The automatic strategy's first step, for a whole stack of small problems that differ only in their rows.

On such problems Python's share would outweigh the arithmetic. So scaling, span reduction, the cheap start,
FPP-SCA, the least powers and the free proof are each one call for the stack, which releases the
interpreter lock. They are the steps of `standardise`, `Auto` and `Prover`, for the shape that scenarios have.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.certificate import round_off
from beamkit.qcqp.forms import squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers import zero_forcing
from beamkit.solvers.fpp_sca import pursuit
from beamkit.solvers.fpp_sca.dual_newton import workspace
from beamkit.solvers.fpp_sca.method import FppSca, iteration_work
from beamkit.solvers.landing import least_powers
from beamkit.solvers.local import crowded, heavy
from beamkit.solvers.packed import Packed

_MOST_ITERATIONS = 200
_SETTINGS = pursuit.Settings(FppSca.growth, 0.0, FppSca.tolerance, True, True, False)


class Openings(NamedTuple):
    """One entry a problem, in the problems' own units.

    Attributes:
        beams: `(problems, blocks, width)`. Whether they are feasible is for the caller to check.
        multipliers: `(problems, m)`.
        bounds: What those prove of `|x|^2`.
        traces: `(problems, iterations, 3)`: the objective, the violation and the merit.
        taken: How many of those iterations each took.
    """

    beams: Complex
    multipliers: Real
    bounds: Real
    traces: Real
    taken: Index


def demands(problem: QCQP, time_limit: float | None) -> int:
    """The number of demands if `play` can take the problem, and otherwise 0.

    It takes a small problem of least `|x|^2` whose constraints are demands of one row, `<= -1`, and then
    any others, `<= 1`. It never looks at the clock, so it must be sure to end within a time limit.
    """
    forms = problem.forms
    if not (isinstance(forms, KroneckerForms) and problem.norm_weight == 1 and problem.homogeneous):
        return 0
    upper = problem.upper.tolist()
    count = upper.count(-1)
    shape = len(forms.rows), min(forms.rows.shape), forms.blocks
    suits = (
        problem.field == "complex"
        and upper[count:].count(1) == len(upper) - count
        and problem.lower.tolist().count(-np.inf) == len(upper)
        and forms.starts[: count + 1].tolist() == list(range(count + 1))
        and not heavy(*shape)
        and (time_limit is None or time_limit > 1e-8 * iteration_work(*shape))
        and not crowded(len(upper), problem.size)
    )
    return count if suits else 0


def usable(problem: QCQP, rows: Complex) -> NDArray[np.bool_]:
    """Which problems of a stack have finite rows, and for each demand a channel of a workable size."""
    served, weights = problem.upper.tolist().count(-1), problem.forms.factored().weights
    energy = np.vecdot(rows, rows).real
    weakest = (energy[:, :served] * -weights[:served].min(axis=1)).min(axis=1)
    return (weakest > 1e-150) & (energy.max(axis=1) < 1e150)


def suffices(violation: Any, optimal: Any, effort: str) -> Any:
    """Whether an opening, or each of an array of them, leaves the strategy nothing to do."""
    return (violation <= 1e-9) & (optimal | (effort == "fast"))


def play(
    problem: QCQP, rows: Complex | None, start: Complex | None = None, time_limit: float | None = None
) -> Openings | None:
    """Open each problem of a stack; `None` if they do not suit.

    Args:
        problem: It gives all but the rows.
        rows: `(problems, rows, width)`, all `usable`, or `None` for the problem's own.
        start: A first point for all, in place of zero forcing.
        time_limit: Seconds for each.
    """
    if not (served := demands(problem, time_limit)):
        return None
    forms = problem.forms.factored()
    if rows is None:
        rows = forms.rows[None]
        if not usable(problem, rows)[0]:
            return None
    count, height, width = rows.shape
    columns, gains = rows.conj(), -forms.weights[:served]
    reach = np.vecdot(rows, rows).real[:, :served] * gains.max(axis=1)
    area = ((gains > 0) / reach[..., None]).max(axis=1).sum(axis=1)
    length = np.sqrt(area)[:, None, None]
    basis = None
    if height < width and not (forms.loaded and forms.loading.min() < 0):  # else unseen directions may help
        basis, triangle = np.linalg.qr(columns.mT)
        columns, width = triangle.mT, height
    columns = np.multiply(columns, length, order="C")

    if start is None:
        W, penalties = zero_forcing.beams(columns[:, :served], gains), np.full(count, pursuit.LOW_PENALTY)
    else:
        W = start.reshape(forms.blocks, -1) / length
        W = np.ascontiguousarray(W if basis is None else W @ basis.conj())
        penalties = pursuit.high_penalty(squared(W).sum(axis=(1, 2)))
    p, loading = _packed(problem, forms, columns, area)
    stack = pursuit.stack(p, columns, loading, W, penalties, _MOST_ITERATIONS)
    pursuit.pursue(p, workspace(p), _SETTINGS, stack, False, True)
    stack.traces[:, : stack.taken.max(), 0] *= area[:, None]

    with np.errstate(all="ignore"):  # a run that failed holds NaN, which the caller's check rejects
        y, loading = stack.multipliers[:, :-1], loading[:, :-1]
        shares = forms.per_form(forms.weights * squared(columns.conj() @ W.mT), axis=1)
        if forms.loaded:
            shares = shares + loading * np.vecdot(W, W).real[:, None]
        W *= np.sqrt(least_powers(shares, problem.upper)[0])[..., None] * length
        bounds = area * _bounds(problem, forms, columns, loading, np.where(y < np.inf, y, 0.0))
    return Openings(
        W if basis is None else W @ basis.mT, area[:, None] * y, bounds, stack.traces, stack.taken
    )


def _packed(problem: QCQP, forms: KroneckerForms, columns: Complex, area: Real) -> tuple[Packed, Real]:
    """The first scaled problem as `pack` would lay it out, and the loading of each."""
    sides = problem.count + 1
    loading = np.ones((len(area), sides, forms.blocks))
    loading[:, :-1] = area[:, None, None] * forms.loading
    starts, limit = np.empty(sides + 1, np.intp), np.zeros(sides)
    starts[:-1], starts[-1], limit[:-1] = forms.starts, len(forms.rows), problem.upper
    weights, no_linear = np.ascontiguousarray(forms.weights), columns[0, :0]
    return Packed(
        columns[0], weights, starts, loading[0], no_linear, np.arange(sides), np.ones(sides), limit
    ), loading


def _bounds(problem: QCQP, forms: KroneckerForms, columns: Complex, loading: Real, y: Real) -> Real:
    """`c / e` for each problem, with `e` the lowest eigenvalue of `sum_i y_i A_i`, less its round-off."""
    pulls = forms.weights.T * forms.per_row(y)[:, None]
    B = (columns.mT[:, None] * pulls[:, :, None]) @ columns.conj()[:, None]
    lowest = np.linalg.eigvalsh(B)[..., 0]
    size = np.vecdot(np.abs(pulls), np.vecdot(columns, columns).real[:, None])
    if forms.loaded:
        lowest, size = lowest + (y[:, None] @ loading)[:, 0], size + (y[:, None] @ np.abs(loading))[:, 0]
    error = round_off(B.shape[-1]) * size.max(axis=1) + 1e-300
    return np.maximum(-(y @ problem.upper), 0) / (error - lowest.min(axis=1, initial=0.0))
