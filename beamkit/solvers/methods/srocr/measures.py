"""The sizes of things in a CVXPY problem, and a check of its constraints that does not depend on units.

Everything here is read off the expressions by evaluating them at trial values of the variables.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality
from numpy.typing import NDArray
from scipy.sparse import issparse

from beamkit.numeric import Real
from beamkit.qcqp.forms import adjoint

Values = Mapping[cp.Variable, Any]
Sizes = Mapping[cp.Variable, float]
"""The typical size of an entry of each variable."""

_PROBES = 4  # random directions, of which one alone may have no slope by chance
_STEP = 1e-4  # of a variable's size: short enough for a slope, long enough against round-off


def value_of(expression: cp.Expression) -> NDArray[Any]:
    """An expression's value as a dense array; NaN outside its domain."""
    with np.errstate(all="ignore"):
        value = expression.value
    return np.asarray(value.toarray() if issparse(value) else np.nan if value is None else value)


def assign(values: Values) -> None:
    """Set variables, without CVXPY's check of their attributes, whose tolerances are absolute."""
    for variable, value in values.items():
        variable.save_value(value)


@contextmanager
def trying(values: Values) -> Iterator[None]:
    """Give variables other values for a while."""
    before = {variable: variable.value for variable in values}
    try:
        assign(values)
        yield
    finally:
        assign(before)


def probe(variable: cp.Variable, seed: int = 0) -> NDArray[Any]:
    """A generic value with entries near 1: positive, or positive definite for a Hermitian matrix."""
    rng = np.random.default_rng([seed, variable.size])
    if variable.ndim != 2 or not variable.is_hermitian():
        return rng.uniform(0.5, 1.5, variable.shape)
    side = variable.shape[0]
    z = rng.standard_normal(side) + (1j * rng.standard_normal(side) if variable.is_complex() else 0)
    return (np.outer(z, z.conj()) + np.eye(side)) / 2


def term_size(expression: cp.Expression, sizes: Sizes, step: float = _STEP) -> Real:
    """The size of an expression's terms: its slope here, times the sizes of the variables; entry by entry."""
    moved = [variable for variable in expression.variables() if variable in sizes]
    here, total = value_of(expression), np.zeros(expression.shape)
    for k in range(_PROBES if moved else 0):
        seeds = enumerate(moved, k * len(moved))
        with trying({v: value_of(v) + step * sizes[v] * probe(v, seed) for seed, v in seeds}):
            there = value_of(expression)
        with np.errstate(invalid="ignore"):  # at the edge of a domain
            total = total + np.nan_to_num(np.abs(there - here), posinf=0.0)
    return total / (_PROBES * step)


def _magnitude(expression: cp.Expression, sizes: Sizes) -> Real:
    return np.maximum(np.nan_to_num(np.abs(value_of(expression))), term_size(expression, sizes))


def violation_scale(constraint: cp.Constraint, sizes: Sizes) -> Real:
    """What a violation is relative to: the constraint's constant or, if that is zero, its terms' size."""
    if isinstance(constraint, PSD):  # entry by entry, so that dividing by it is a congruence
        diagonal = np.einsum("...ii->...i", _magnitude(constraint.expr, sizes))
        roots = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        return roots[..., :, None] * roots[..., None, :]
    if not isinstance(constraint, Equality | Inequality):
        return np.array(max(_magnitude(arg, sizes).max() for arg in constraint.args) or 1.0)
    terms = term_size(constraint.expr, sizes)
    if constraint.expr.is_affine():
        with trying({variable: np.zeros(variable.shape) for variable in constraint.variables()}):
            constant = np.abs(value_of(constraint.expr))
    else:
        sides = [np.abs(value_of(side)) for side in constraint.args if side.is_constant()]
        constant = sides[0] if sides else np.zeros(())
    return np.where(constant > 1e-14 * terms, constant, np.where(terms > 0, terms, 1.0))


def violation(constraints: Sequence[cp.Constraint], sizes: Sizes) -> float:
    """The largest relative violation of any constraint at the variables' values, and 0 when all hold."""
    violations = [0.0]
    for constraint in constraints:
        if not all(np.isfinite(value_of(arg)).all() for arg in constraint.args):
            return np.inf
        if isinstance(constraint, PSD):  # CVXPY's residual looks only at the real part
            matrix = value_of(constraint.expr) / violation_scale(constraint, sizes)
            violations.append(float(-np.linalg.eigvalsh(matrix + adjoint(matrix)).min() / 2))
        elif np.any((residual := np.abs(constraint.residual)) > 0):  # it has a sign from CVXPY 1.10 on
            violations.append(float(np.max(residual / violation_scale(constraint, sizes))))
    return max(violations)
