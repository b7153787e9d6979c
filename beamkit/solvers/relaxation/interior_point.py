"""A primal-dual interior-point method for the semidefinite relaxation, one Hermitian block at a time.

    minimise  tr(C X)   subject to  tr(A_i X) + s_i = c_i,  X >= 0,  s >= 0  (s_i = 0 on an equality)
    maximise  -c·y      subject to  S = C + sum y_i A_i >= 0,  y >= 0  (free on an equality)

It follows the HKM direction with Mehrotra's predictor and corrector, from an infeasible start. The forms
supply the Schur complement, which for factored forms is a Hadamard product of small matrices.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.qcqp.forms import Forms, adjoint, norms, totals
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP

_MOST_ITERATIONS = 80
_DUAL_START = 1e2  # a start that the solution outgrows makes for short steps


class Iterate(NamedTuple):
    """One point on the way.

    Attributes:
        X: The primal blocks, `(blocks, width, width)`.
        multipliers: One per constraint, signed.
        primal: `tr(C X)`.
        dual: `-c·y`.
        error: The largest of the relative gap and the two relative residuals.
    """

    X: Complex
    multipliers: Real
    primal: float
    dual: float
    error: float


class StandardForm(NamedTuple):
    """`tr(A_j X) <= limit[j]`, or `=`, with `A_j` of norm 1: `unit[j]` times the form `source[j]`."""

    forms: Forms
    limit: Real
    inequality: Mask
    source: Index
    unit: Real


def standard_form(problem: QCQP) -> StandardForm:
    """The constraints of a homogeneous problem, without those whose form is zero."""
    index, sign, limit = problem.sides
    equal = (problem.lower == problem.upper)[index]
    kept = (~equal | (sign > 0)) & (norms(problem.forms)[index] > 0)
    index = index[kept]
    unit = sign[kept] / norms(problem.forms)[index]
    whole = len(index) == problem.count and (index == np.arange(len(index))).all()
    forms = (problem.forms if whole else problem.forms.take(index)).scaled(unit)
    return StandardForm(forms, limit[kept] * abs(unit), ~equal[kept], index, unit)


def iterates(problem: QCQP) -> Iterator[Iterate]:
    """The path to the relaxation of a homogeneous problem. It ends when round-off allows no more progress.

    A problem with no objective gets the trace.
    """
    forms, c, slack, index, unit = standard_form(problem)
    blocks, width = forms.blocks, forms.width

    def in_field(array: Complex) -> Any:
        """Real arithmetic takes a quarter of the time."""
        return array.real.copy() if problem.field == "real" else array

    if isinstance(forms, KroneckerForms):
        forms = forms.with_rows(in_field(forms.rows))
    eye = in_field(np.tile(np.eye(width, dtype=complex), (blocks, 1, 1)))
    C = eye if problem.cost is None else in_field(problem.cost.weighted_sum(np.ones(1)))
    cost_size, degree = float(np.abs(C).max()) or 1.0, blocks * width + int(slack.sum())

    X, S = eye.copy(), _DUAL_START * cost_size * eye
    s = np.where(slack, np.maximum(c - forms.traces(X), 1.0), 0.0)
    y = np.where(slack, _DUAL_START * cost_size / np.maximum(s, 1.0), 0.0)
    for _ in range(_MOST_ITERATIONS):
        primal_residual = c - forms.traces(X) - s
        dual_residual = C + in_field(forms.weighted_sum(y)) - S
        primal, dual = float(np.vdot(C, X).real), float(-c @ y)
        gap = float(np.vdot(X, S).real + s @ y)
        trace = float(np.einsum("gii->", X).real)
        residual = float((np.abs(primal_residual) / (np.abs(c) + 1e-4 * trace)).max(initial=0.0))
        size = max(abs(primal), abs(dual), 1e-3 * cost_size * min(trace, 1.0), 1e-6 * cost_size)
        drift = float(np.abs(dual_residual).max()) / cost_size
        error = max(gap / size, abs(primal - dual) / size, residual, drift)
        if not max(error, trace, abs(dual)) < 1e60:
            return
        multipliers = totals(index, y * unit, problem.count)
        yield Iterate(X.astype(complex, copy=False), multipliers, primal, dual, error)

        try:
            roots = _inverse_roots(np.concatenate([X, S]))
            Z = adjoint(roots[blocks:]) @ roots[blocks:]
            divisor = np.where(slack, y, np.inf)
            factor = _factorise(forms.schur(X, Z), s / divisor)
        except np.linalg.LinAlgError:
            return
        lag = X @ dual_residual @ Z if drift > 0 else 0.0
        K, k = -X, -s
        for corrector in (False, True):
            dy = _solve(factor, forms.traces(K - lag) + k - primal_residual)
            dS = dual_residual + in_field(forms.weighted_sum(dy))
            dX = K - X @ dS @ Z
            dX, ds = (dX + adjoint(dX)) / 2, k - s / divisor * dy
            moves = roots @ np.concatenate([dX, dS]) @ adjoint(roots)
            if not np.isfinite(moves).all():
                return
            shrink = -np.linalg.eigvalsh(moves)[:, 0]
            overshoot = max(
                shrink.max(), (-ds[slack] / s[slack]).max(initial=1e-9), (-dy / divisor).max(initial=0)
            )
            if not corrector:
                a = min(1.0, 1 / overshoot)
                hoped = np.vdot(X + a * dX, S + a * dS).real + (s + a * ds) @ (y + a * dy)
                target = gap / degree * min(1.0, max(hoped / gap, 0.0) ** max(1.0, 3 * a**2))
                K = target * Z - X - dX @ dS @ Z
                k = (target - ds * dy) / divisor - s
        a = min(1.0, (0.9 + 0.09 * a) / overshoot)  # one length for both sides keeps the iterates central
        if a < 1e-7:
            return
        X, s, S, y = X + a * dX, s + a * ds, S + a * dS, y + a * dy


def _inverse_roots(matrices: Complex) -> Complex:
    """`L⁻¹` for each `L L^H` in a stack."""
    roots: Any = np.linalg.cholesky(matrices)
    invert = lapack.ztrtri if np.iscomplexobj(roots) else lapack.dtrtri
    for root in roots:
        invert(root.T, lower=False, overwrite_c=True)
    return roots


def _factorise(schur: Real, diagonal: Real) -> Real:
    """The Cholesky factor of the Newton system, with a ridge if dependent constraints call for one."""
    diagonal = diagonal + schur.diagonal()
    for ridge in (0.0, 1e-14, 1e-12, 1e-10, 1e-8):
        np.fill_diagonal(schur, diagonal * (1 + ridge))
        factor, failed = lapack.dpotrf(schur, lower=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError


def _solve(factor: Real, right: Real) -> Real:
    return lapack.dpotrs(factor, right, lower=True)[0] if len(right) else right
