"""A user's convex CVXPY problem, restated in units of its own, and the programs that SROCR makes of it."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD

from beamkit.errors import InputError, unknown_choice
from beamkit.solvers.methods.cone_program import QuietProblem
from beamkit.solvers.methods.srocr import measures, scaling
from beamkit.solvers.methods.srocr.relaxed import Relaxed, Vectors

# What is allowed for in an optimal value, where the objective's terms are near 1. Clarabel states the
# accuracy even of a solution that it calls inaccurate.
_CLARABEL_ERRORS = {cp.OPTIMAL: 1e-7, cp.OPTIMAL_INACCURATE: 1e-4}
_OTHER_ERRORS = {cp.OPTIMAL: 1e-4}
_TIME_OPTIONS = {cp.CLARABEL: "time_limit", cp.SCS: "time_limit_secs"}
_LEAST_SECONDS = 0.25  # for one program, so that a small problem has a first point whatever the limit


class RankOnePoint(NamedTuple):
    """The `x` of each matrix `x x^H` and every variable's value, evaluated on the problem as it was given.

    `cost` is the objective, negated if it is maximised, and `size` is that of its terms.
    """

    vectors: Vectors
    values: measures.Values
    cost: float
    violation: float
    size: float


def checked_matrices(problem: Any, variables: Any) -> list[cp.Variable]:
    """The variables that are to have rank one, once they and the problem are known to be usable."""
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem is {problem!r:.60}; give a cvxpy.Problem. A QCQP goes to solve.")
    if unset := [parameter.name() for parameter in problem.parameters() if parameter.value is None]:
        raise InputError(f"The parameter {unset[0]} has no value; set its .value first.")
    data = (*problem.constants(), *problem.parameters())
    if not all(np.isfinite(measures.value_of(each)).all() for each in data):
        raise InputError("The problem holds NaN or infinity; give finite data, and omit infinite bounds.")
    for part in (problem.objective, *problem.constraints):
        if not part.is_dcp():
            raise InputError(f"'{part!s:.120}' is not convex by CVXPY's rules (DCP); restate it.")
    if problem.is_mixed_integer():
        raise InputError("The problem has integer variables, so it is not convex; make them continuous.")
    matrices = list(variables) if isinstance(variables, list | tuple) else [variables]
    if not matrices:
        raise InputError("variables is empty; give the matrix variables that are to have rank one.")
    for matrix in matrices:
        if not isinstance(matrix, cp.Variable):
            raise InputError(f"variables holds {matrix!r:.60}; give a cvxpy.Variable, or a list of them.")
        if matrix not in set(problem.variables()):
            raise InputError(f"The variable {matrix.name()} is not in the problem; give one that is.")
        if matrix.ndim != 2 or not any(matrix.attributes[kind] for kind in ("symmetric", "PSD", "hermitian")):
            raise InputError(
                f"The variable {matrix.name()}, of shape {matrix.shape}, is not declared a symmetric matrix; "
                "make it cvxpy.Variable((n, n), symmetric=True), or hermitian=True if it is complex."
            )
    if len(set(matrices)) < len(matrices):
        raise InputError("variables names the same variable twice; give each once.")
    return matrices


class _Excess:
    """`w tr X - u^H X u`, with `u` and `w` in real parameters, so that CVXPY compiles each program once."""

    def __init__(self, X: cp.Variable) -> None:
        parts = [cp.real(X), cp.imag(X)] if X.is_complex() else [X]
        self._weights = [cp.Parameter(X.shape) for _ in parts]
        self.expression = sum(cp.sum(cp.multiply(*pair)) for pair in zip(self._weights, parts, strict=True))

    def set(self, u: Any, weight: float, factor: float = 1.0) -> None:
        matrix = factor * (weight * np.eye(len(u)) - np.outer(u, u.conj()))
        for parameter, part in zip(self._weights, (matrix.real, matrix.imag), strict=False):
            parameter.value = part


class ScaledProblem:
    """Solves programs on the user's variables, scaled. Only `evaluate` leaves them in the user's units."""

    def __init__(
        self, problem: cp.Problem, matrices: list[cp.Variable], solver: str, options: Mapping, deadline: float
    ) -> None:
        if str(solver).upper() not in cp.installed_solvers():
            raise unknown_choice("solver", solver, [name.lower() for name in cp.installed_solvers()])
        self.sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.has_objective = not problem.objective.expr.is_constant()
        self.status = ""
        self._problem, self._matrices = problem, matrices
        self._solver, self._options, self.deadline = solver.upper(), options, deadline
        self._cost = self.sense * problem.objective.expr
        self._variables = list(dict.fromkeys([*matrices, *problem.variables()]))
        self._excesses = [_Excess(X) for X in matrices]
        self._restate({})

    def relax(self) -> Relaxed | None:
        """Problem (2). If the solution's size is far from the guess, it is solved again in better units."""
        first = self._solve(self._relaxation)
        if first is None or not (trace := first.traces.max()) or 1e-2 < trace < 1e4:
            return first
        status, guesses = self.status, self._sizes
        self._restate({matrix: trace * guesses[matrix] for matrix in self._matrices})
        second = self._solve(self._relaxation)
        if second is not None and second.traces.max() > 1e-6:
            return second
        self.status = status
        self._restate(guesses)
        # What shrinks with its units is the solver's error, and the matrices are zero.
        return first if second is None else replace(first, blocks=[0 * block for block in first.blocks])

    def bound(self, relaxed: Relaxed) -> float | None:
        """The relaxation's cost less the solver's accuracy, unless the solver fell short of it."""
        error = (_CLARABEL_ERRORS if self._solver == cp.CLARABEL else _OTHER_ERRORS).get(self.status)
        if error is None or not self.has_objective:
            return None
        return (relaxed.objective - error * max(abs(relaxed.objective), 1.0)) * self.unit

    def step(self, directions: Vectors, weight: float) -> Relaxed | None:
        """Problem (12)."""
        for excess, u in zip(self._excesses, directions, strict=True):
            excess.set(u, weight)
        return self._solve(self._tightened)

    def penalised_step(self, near: Relaxed, strength: float) -> Relaxed | None:
        """Minimise the cost plus `strength` times each matrix's share of power outside its top eigenvector.

        The penalty is exact: when strong enough it leaves a point of rank one to the solver's accuracy,
        where the constraint `w = 1` would fix the direction.
        """
        weights = strength / near.traces.clip(min=1e-2 * max(near.traces.max(), 1e-2))
        for excess, u, factor in zip(self._excesses, near.directions, weights, strict=True):
            excess.set(u, 1.0, factor)
        return self._solve(self._penalised)

    def evaluate(self, relaxed: Relaxed) -> RankOnePoint:
        """Cut the matrices to rank one, give every variable its value, and check the point."""
        vectors = [self._sizes[X] ** 0.5 * x for X, x in zip(self._matrices, relaxed.factors, strict=True)]
        outer = {X: np.outer(x, x.conj()) for X, x in zip(self._matrices, vectors, strict=True)}
        values = relaxed.others | outer
        measures.assign(values)
        # A variable that is zero but for the solver's error has no size of its own.
        largest = max(self._sizes[X] for X in self._matrices)
        sizes = {v: max(np.abs(values[v]).mean(), 1e-2 * min(self._sizes[v], largest)) for v in values}
        constraints = [*self._problem.constraints, *(c for X in self._matrices for c in X.domain)]
        cost = float(measures.value_of(self._cost).item().real)
        size = measures.term_size(self._cost, sizes).item()
        violation = measures.violation(constraints, sizes) if np.isfinite(cost) else np.inf
        return RankOnePoint(vectors, values, cost, violation, size)

    def _restate(self, known: measures.Sizes) -> None:
        """Let each variable stand for its value over its size, and scale each row as its violation is."""
        sizes = self._sizes = scaling.estimate_sizes(self._problem, self._variables, known)
        rows = [X >> 0 for X in self._matrices if not X.is_psd()]
        with measures.trying({v: size * measures.probe(v) for v, size in sizes.items()}):
            self.unit = measures.term_size(self._cost, sizes).item() or 1.0
            cost = scaling.scaled_expression(self._cost, sizes) / self.unit
            kept = [c for c in self._problem.constraints if not self._implied(c)]
            rows += [scaling.scaled_constraint(c, sizes) for c in kept]
        excesses = [excess.expression for excess in self._excesses]
        self._relaxation = QuietProblem(cp.Minimize(cost), rows)
        self._tightened = QuietProblem(cp.Minimize(cost), rows + [excess <= 0 for excess in excesses])
        self._penalised = QuietProblem(cp.Minimize(cost + sum(excesses)), rows)

    def _solve(self, program: cp.Problem) -> Relaxed | None:
        options: dict[str, Any] = {"solver": self._solver, "warm_start": False}
        if self.deadline < np.inf and self._solver in _TIME_OPTIONS:
            options[_TIME_OPTIONS[self._solver]] = max(self.deadline - perf_counter(), _LEAST_SECONDS)
        try:
            program.solve(**{**options, **self._options})
        except (TypeError, ValueError) as error:
            if not self._options:
                raise
            raise InputError(
                f"{self._solver} refused solver_options; correct them. It said: {error}"
            ) from None
        except cp.SolverError as error:
            self.status = str(error)
            return None
        self.status = program.status
        if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        values = {v: size * measures.value_of(v) for v, size in self._sizes.items()}
        return Relaxed([measures.value_of(X) for X in self._matrices], float(program.value), values)

    def _implied(self, constraint: cp.Constraint) -> bool:
        """Whether a constraint is `X >> 0` for one of the matrices, compared at their generic values."""
        if not isinstance(constraint, PSD) or len(involved := constraint.variables()) != 1:
            return False
        return involved[0] in set(self._matrices) and np.array_equal(constraint.expr.value, involved[0].value)
