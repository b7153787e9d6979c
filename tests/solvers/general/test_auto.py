"""The automatic strategy and the driver, on general problems."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import beamkit as bk
from beamkit.solvers.general.restoration import least_powers
from beamkit.solvers.verification import SolverResult, verify
from tests.support import gaussian, hermitian, planted_qcqp, seeds

matrices, diag, EYE, ZERO = bk.QCQP.from_matrices, np.diag, np.eye(2), np.zeros((2, 2))

UNBOUNDED = {
    "along a ray": matrices(diag([-1.0, 1]), [diag([0, 1.0])], upper=1),
    "along a hyperbola": matrices(diag([-1.0, 0]), [diag([1.0, -1])], lower=1, upper=1, field="real"),
    "along a parabola": matrices(None, [diag([1.0, 0])], b=[[0, 0.5]], upper=0, b0=[0.5, 0], field="real"),
    "linearly": matrices(diag([1.0, 0]), [EYE], lower=1, b0=[0, 1]),
    "at a fixed cost across the way": matrices(diag([1.0, 0]), [diag([1.0, 0])], lower=1, b0=[0, 1]),
    "beside a minimum": matrices(diag([1.0, 0]), [], b0=[1, 1]),
    "with no constraint": matrices(diag([1.0, -1]), []),
}
BOUNDED = {
    "a trust region": (matrices(diag([-1.0, 2]), [EYE], upper=1, b0=[0, 1], field="real"), -4 / 3),
    "a ring": (matrices(EYE, [EYE], lower=1, upper=4, b0=[3, 0]), -8),
    "a concave box": (
        matrices(-diag([1, 100.0]), [ZERO] * 2, b=-EYE / 2, lower=-1, upper=[200, 2], field="real"),
        -40400,
    ),
    "a long box": (
        matrices(None, [ZERO] * 2, b=-EYE / 2, b0=[0.5, 0.5], lower=0, upper=[1, 1e9], field="real"),
        -1e9,
    ),
    "a far minimum": (
        matrices(diag([1e-9, -1]), [diag([0, 1.0])], upper=1, b0=[0.5, 0], field="real"),
        -2.5e8,
    ),
    "no constraint": (matrices(EYE, np.zeros((0, 2, 2)), b0=[1, 2]), -5),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_objective_that_falls_without_end_is_reported(name):
    problem = UNBOUNDED[name]
    solution = bk.solve(problem)
    assert (solution.status, solution.objective, solution.found) == ("unbounded", -np.inf, False)
    assert problem.violation(solution.x) <= 1e-6
    assert problem.objective(solution.x) < -10


@pytest.mark.parametrize("name", BOUNDED)
def test_one_that_does_not_gets_its_minimum(name):
    problem, least = BOUNDED[name]
    solution = bk.solve(problem)
    assert solution.found
    assert solution.objective == pytest.approx(least, rel=1e-5)


def test_least_squares_with_a_far_minimum_is_not_called_unbounded():
    problem = matrices(diag([1, 1e-10, 0]), [diag([1.0, 0, 0])], upper=1, b0=[0, 1, 0], field="real")
    solution = bk.solve(problem, effort="fast")
    assert solution.found
    assert solution.objective >= -1e10 * (1 + 1e-9)


def test_a_fall_that_round_off_could_explain_is_not_called_unbounded():
    rows = gaussian(np.random.default_rng(0), 12, 4).real
    for row in rows:  # (row @ x)^2 - 4 row @ x is flat along three directions, but only up to round-off
        square = np.outer(row, row)
        problem = matrices(square, [square], lower=1, upper=1, b0=2 * row, field="real")
        assert bk.solve(problem, effort="fast").objective >= -3.0001


@pytest.mark.parametrize(
    ("A0", "bounds", "point", "least"),
    [
        (diag([1e-8, 1e8]), {"lower": [1e8, 1e-8]}, [1e4, 3e-4], 2),
        (diag([-1e-8, -1e8]), {"upper": [1e8, 1e-8]}, [1e4, 0], -2),
        ([[0, 1], [1, 0]], {"upper": [1e8, 1e-4]}, [1e4, -9e-3], -200),
    ],
)
def test_unknowns_in_far_apart_units_do_not_make_a_poor_point_optimal(A0, bounds, point, least):
    problem = bk.QCQP.from_rows(EYE, A0=A0, field="real", **bounds)
    assert verify(problem, SolverResult(np.array(point), least), "given", 0).status == "feasible"


def test_data_too_extreme_for_the_relaxation_still_give_a_point():
    problem = bk.QCQP.from_rows([[1e-80, 0]], lower=1, A0=EYE)
    solution = bk.solve(problem, method=bk.solvers.Admm.published())
    assert solution.found == (problem.violation(solution.x) <= 1e-6)
    assert solution.lower_bound <= 1e160 * (1 + 1e-9)


def test_a_solver_that_returns_more_than_a_point_is_told_so():
    class Chatty:
        def solve(self, problem, run):
            return np.ones(problem.size), "converged"

    with pytest.raises(bk.InputError, match="The point that Chatty returned"):
        bk.solve(BOUNDED["a ring"][0], method=Chatty())


def test_a_point_far_from_a_far_minimum_is_not_called_optimal():
    class Halfway:
        rescale = False

        def solve(self, problem, run):
            return np.array([2e8, 1])

    solution = bk.solve(BOUNDED["a far minimum"][0], method=Halfway())
    assert (solution.status, solution.method) == ("feasible", "Halfway")


def test_a_feasible_set_far_from_where_the_objective_pulls_is_found():
    A, b = np.reshape([-0.168, 1, -0.469, 0.021], (4, 1, 1)), [[0.173], [-1.27], [0], [0]]
    problem = matrices([[1]], A, b=b, b0=[0.014], upper=[0, -0.018, 0, 1.106], field="real")
    assert bk.solve(problem).x == pytest.approx([-2 * 0.173 / 0.168])


def test_a_solver_cannot_declare_success():
    class Idle:
        def solve(self, problem, run):
            return np.zeros(problem.size)

    assert bk.solve(bk.QCQP.from_rows(EYE, lower=1, A0=EYE), method=Idle()).status == "not-found"


@pytest.mark.slow
@given(seed=seeds, field=st.sampled_from(["real", "complex"]), linear=st.booleans(), equal=st.integers(0, 2))
def test_a_planted_point_is_matched_in_any_units(seed, field, linear, equal):
    rng = np.random.default_rng(seed)
    arguments, x = planted_qcqp(rng, field, linear, equal, size=3, count=4)
    unit = 10 ** rng.uniform(-6, 6)
    arguments |= {key: arguments[key] / unit**2 for key in ("A0", "A")}
    arguments |= {key: arguments[key] / unit for key in ("b0", "b") if linear}
    problem = matrices(**arguments)
    solution, planted = bk.solve(problem), problem.objective(x * unit)
    assert solution.found
    assert solution.lower_bound <= solution.objective <= planted + 1e-4 * abs(planted)


def test_binary_variables_against_every_choice(rng):
    Q = hermitian(rng, 8).real
    least = min(x @ Q @ x for x in map(np.array, itertools.product([-1, 1], repeat=8)))
    solution = bk.solve(bk.QCQP.from_rows(np.eye(8), lower=1, upper=1, A0=Q, field="real"))
    assert solution.objective == pytest.approx(least)
    assert solution.lower_bound <= solution.objective


def test_a_crowd_of_constraints_is_served_far_better_than_by_chance(rng):
    F = gaussian(rng, 1500, 8)
    solution = bk.solve(bk.QCQP.from_rows(F, lower=1, A0=np.eye(8)), effort="fast")
    by_chance = 1 / (np.abs(F @ np.linalg.qr(gaussian(rng, 8, 8))[0]) ** 2).min(axis=0)
    assert solution.found
    assert solution.objective < by_chance.min() / 3


@given(seed=seeds)
def test_least_powers_solve_their_linear_program(seed):
    rng = np.random.default_rng(seed)
    gains = rng.uniform(0, 0.5, (6, 3))
    gains[np.arange(6), np.arange(6) % 3] = -rng.uniform(0.4, 2, 6)
    program = linprog(np.ones(3), gains, -np.ones(6))
    powers = least_powers(gains, -np.ones(6))
    assert (powers is not None) == program.success
    assert powers is None or powers == pytest.approx(program.x)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "adm"}, "Did you mean 'admm'"),
        ({"method": bk.solvers.FppSca}, "pass an instance"),
        ({"effort": "hard"}, "Unknown effort"),
        ({"seed": -1}, "seed is -1"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"start": [1, 2, 3]}, "start has shape"),
        ({"callback": 3}, "callback is 3"),
    ],
)
def test_a_bad_setting_is_named(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.solve(bk.QCQP.from_rows(EYE, lower=1), **keywords)
