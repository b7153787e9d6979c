"""A CVXPY problem restated so that its variables, rows and cones are all near 1, as conic solvers need.

Each variable then stands for its value over its size. The functions that restate are called with the
variables at values of their typical sizes, in the user's units.
"""

import operator
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality

from beamkit.numeric import Real
from beamkit.solvers.methods.srocr.measures import Sizes, probe, term_size, trying, value_of, violation_scale

_FAR = 1e30  # a step along which an affine expression's slope cannot be lost beside its constant

# Atoms with f(s x) = s f(x), whose cones can be given units of their own.
_HOMOGENEOUS = (
    cp.abs, cp.lambda_max, cp.max, cp.maximum, cp.min, cp.minimum,
    cp.norm1, cp.norm_inf, cp.normNuc, cp.Pnorm, cp.sigma_max,
)  # fmt: skip


def estimate_sizes(
    problem: cp.Problem, variables: Sequence[cp.Variable], known: Sizes
) -> dict[cp.Variable, float]:
    """A size for each of the `variables` in turn, given those that are `known`; 1 if nothing tells."""
    rows = [_as_row(constraint) for constraint in problem.constraints]
    sides = [problem.objective.expr, *(side for row in rows for side in row.args)]
    hints = [inner == 0 for side in sides if not side.is_affine() for inner in _affine_parts(side)]
    sizes = dict(known) | {v: 1.0 for v in variables if v.attributes["bounds"] is not None}
    for evidence in (rows, rows + hints, rows + hints):  # again, as one size may follow from a later one
        for variable in (v for v in variables if v not in sizes):
            with trying({v: sizes.get(v, 0.0) * probe(v) for v in variables}):
                ratios = _balancing_sizes(variable, evidence, sizes)
            if len(ratios):
                sizes[variable] = _rounded(np.median(ratios))
            elif evidence is rows:
                break  # the sizes that follow would be measured against a zero
    return {variable: sizes.get(variable, 1.0) for variable in variables}


def _as_row(constraint: cp.Constraint) -> cp.Constraint:
    """An inequality that a cone implies, which shows the sizes in it."""
    if isinstance(constraint, PSD) and (matrix := constraint.expr).ndim == 2:
        return cp.diag(cp.real(matrix) if matrix.is_complex() else matrix) >= 0
    if isinstance(constraint, SOC):
        return cp.max(cp.abs(constraint.args[1])) <= constraint.args[0]
    return constraint


def _affine_parts(expression: cp.Expression) -> list[cp.Expression]:
    """The largest affine expressions inside one, such as the residual in a norm."""
    if expression.is_affine():
        return [] if expression.is_constant() else [expression]
    return [part for arg in expression.args for part in _affine_parts(arg)]


def _balancing_sizes(variable: cp.Variable, rows: Sequence[cp.Constraint], sizes: Sizes) -> Real:
    """The sizes at which a variable, now zero, would match the other terms of each row that is affine in it.

    If zero violates some rows, only those count, as a cap may be far from binding.
    """
    violated, every = [np.zeros(0)], [np.zeros(0)]
    for row in rows:
        sides = [side for side in row.args if variable in set(side.variables())]
        if isinstance(row, Equality | Inequality) and sides and all(side.is_affine() for side in sides):
            value = value_of(row.expr)
            others = np.maximum(np.abs(value), term_size(row.expr, sizes))
            slope = sum(term_size(side, {variable: 1.0}, _FAR) for side in sides) + np.zeros(row.shape)
            useful = (others > 0) & np.isfinite(others) & (slope > 0)
            every.append(others[useful] / slope[useful])
            violated.append(every[-1][(value != 0 if isinstance(row, Equality) else value > 0)[useful]])
    return np.concatenate(violated if any(map(len, violated)) else every)


def scaled_expression(expression: cp.Expression, sizes: Sizes) -> cp.Expression:
    """The same quantity in the scaled variables."""
    if isinstance(expression, cp.Variable):
        return expression if sizes[expression] == 1 else sizes[expression] * expression
    if expression.is_constant():
        return expression
    args = [scaled_expression(arg, sizes) for arg in expression.args]
    if isinstance(expression, _HOMOGENEOUS) and (unit := _unit(expression.args)) != 1:
        return unit * expression.copy([arg / unit for arg in args])
    if isinstance(expression, cp.quad_over_lin) and (unit := _unit(expression.args[:1])) != 1:
        return unit**2 * expression.copy([args[0] / unit, args[1]])
    return expression if all(map(operator.is_, args, expression.args)) else expression.copy(args)


def scaled_constraint(constraint: cp.Constraint, sizes: Sizes) -> cp.Constraint:
    """The same constraint in the scaled variables, divided by the scale of its violation."""
    factor = 1 / violation_scale(constraint, sizes)
    if not isinstance(constraint, Equality | Inequality | PSD):
        return constraint.copy([factor * scaled_expression(arg, sizes) for arg in constraint.args])
    row = cp.multiply(factor, scaled_expression(constraint.expr, sizes))
    if isinstance(constraint, PSD):
        return PSD(row)
    return row == 0 if isinstance(constraint, Equality) else row <= 0


def _unit(expressions: Sequence[cp.Expression]) -> float:
    return _rounded(max(np.abs(value_of(expression)).max() for expression in expressions))


def _rounded(size: float) -> float:
    """The nearest power of 100, so that a problem in sensible units is left as it is."""
    return 100.0 ** round(np.log10(size) / 2) if 0 < size < np.inf else 1.0
