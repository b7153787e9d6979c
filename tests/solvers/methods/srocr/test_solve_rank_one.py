"""SROCR on CVXPY models, against closed forms and exhaustive search."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import beamkit as bk
from beamkit.errors import BeamkitError
from beamkit.solvers import Srocr, solve_rank_one
from beamkit.solvers.methods.srocr import model
from beamkit.solvers.methods.srocr.measures import violation

COARSE = Srocr(step=0.2, reach=0.9, starts=1)
H = np.random.default_rng(3).standard_normal((12, 2, 2)).view(complex)[..., 0]


def gains(rows, X):
    return cp.real(cp.diag(rows @ X @ rows.conj().T))


def max_cut():
    edges = np.roll(np.eye(5), 1, axis=0) * np.arange(1, 6)
    laplacian = np.diag((edges + edges.T).sum(axis=1)) - edges - edges.T
    X = cp.Variable((5, 5), PSD=True)
    best = max(x @ laplacian @ x / 4 for x in np.array(list(itertools.product([-1, 1], repeat=5))))
    return cp.Problem(cp.Maximize(cp.trace(laplacian @ X) / 4), [cp.diag(X) == 1]), X, best


def test_a_maximum_cut_comes_back_in_the_variable():
    problem, X, best = max_cut()
    solution = solve_rank_one(problem, X)
    (x,) = solution.vectors
    assert solution.status == "feasible"
    assert solution.objective == pytest.approx(best, rel=1e-5) == problem.objective.value
    assert abs(x) == pytest.approx(np.ones(5), abs=1e-6)
    assert solution.history[1].merit == pytest.approx(solution.history[0].merit + Srocr().step, abs=0.02)
    assert solution.stop_reason == "converged"
    assert np.array_equal(X.value, np.outer(x, x))
    assert solution.bound == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-3)
    assert solution.gap_db == pytest.approx(10 * np.log10(solution.bound / best), abs=1e-4)


@pytest.mark.parametrize(("gain", "power"), [(1, 1), (1e-6, 1e-3)])
def test_max_min_fairness_at_any_scale_agrees_with_least_power(gain, power):
    X, worst = cp.Variable((2, 2), hermitian=True), cp.Variable()
    limits = [X >> 0, cp.real(cp.trace(X)) <= power, gains(gain * H, X) >= worst]
    solution = solve_rank_one(cp.Problem(cp.Maximize(worst), limits), X, method=COARSE)
    least = bk.solve(bk.QCQP.from_rows(H, lower=1, A0=np.eye(2)), method=COARSE).objective
    assert solution.objective * least / (gain**2 * power) == pytest.approx(1, rel=1e-3)
    assert min(abs(gain * H @ solution.vectors[0]) ** 2) / worst.value >= 1 - 1e-5


@pytest.mark.parametrize("scale", [1e-10, 1e8])
@pytest.mark.parametrize("form", ["norm", "squares", "cone"])
def test_the_nearest_matrix_is_that_of_eckart_and_young(form, scale):
    C = scale * np.array([[3.0, 1, 0], [1, 3, 0], [0, 0, 1]])  # eigenvalues 4, 2 and 1
    X, t = cp.Variable((3, 3), symmetric=True), cp.Variable()
    problem, wanted = {
        "norm": (cp.Problem(cp.Minimize(cp.norm(X - C, "fro"))), 5**0.5 * scale),
        "squares": (cp.Problem(cp.Minimize(cp.sum_squares(X - C))), 5 * scale**2),
        "cone": (cp.Problem(cp.Minimize(t), [cp.SOC(t, cp.vec(X - C, order="F"))]), 5**0.5 * scale),
    }[form]
    solution = solve_rank_one(problem, X, method=COARSE)
    assert solution.status == "feasible"
    assert solution.objective / wanted == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("gain", [1, 1e-5])
def test_a_matrix_inequality_holds_in_its_smallest_corner(gain):
    """By the S-lemma, `|h^H w| >= gain` for every error in `h` of length up to `0.1 gain`."""
    h, W, weight = gain * np.array([0.6, 0.8j]), cp.Variable((2, 2), hermitian=True), cp.Variable(nonneg=True)
    B, corner = np.c_[np.eye(2), h], np.diag([0, 0, gain**2])
    robust = B.conj().T @ W @ B + weight * (np.diag([1, 1, 0]) - 0.01 * corner) - corner >> 0
    solution = solve_rank_one(cp.Problem(cp.Minimize(cp.real(cp.trace(W))), [robust]), W)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1 / 0.9**2, rel=1e-5)


def test_several_variables_real_complex_and_idle():
    X, Y, idle = (
        cp.Variable((2, 2), hermitian=True),
        cp.Variable((2, 2), PSD=True),
        cp.Variable((2, 2), PSD=True),
    )
    cost = cp.real(cp.trace(X)) + cp.trace(Y + idle)
    problem = cp.Problem(cp.Minimize(cost), [gains(H[:1], X) >= 1, cp.diag(Y) >= 1, Y[0, 1] <= 0.5])
    solution = solve_rank_one(problem, (X, Y, idle), method=COARSE)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(2 + np.linalg.norm(H[0]) ** -2, rel=1e-4)
    assert Y.value == pytest.approx(np.array([[1, -1], [-1, 1]]), abs=1e-3)
    assert [x.dtype.kind for x in solution.vectors] == ["c", "f", "f"]


def test_a_solution_at_zero_is_exactly_zero():
    X = cp.Variable((3, 3), PSD=True)
    assert solve_rank_one(cp.Problem(cp.Minimize(cp.trace(X)), [cp.diag(X) <= 1]), X).found
    assert not X.value.any()


def test_the_status_is_that_of_the_rank_one_point():
    X = cp.Variable((2, 2), symmetric=True)

    def status(constraint, starts):
        problem = cp.Problem(cp.Minimize(0), [constraint])
        return solve_rank_one(problem, X, method=replace(COARSE, starts=starts)).status

    assert status(cp.diag(X) == 1, starts=None) == "feasible"
    assert status(1e-9 * np.eye(2) == X, starts=1) == "not-found"
    assert status(cp.trace(X) <= -1, starts=1) == "infeasible"
    assert X.value is None


def test_the_check_sees_imaginary_parts_and_small_violations():
    X = cp.Variable((2, 2), hermitian=True)
    X.value = 1e-12 * np.array([[1, 2j], [-2j, 1]])
    assert violation([X >> 0], {X: 1e-12}) > 0.1
    assert violation([cp.real(X[0, 0]) - 2e-12 >= 0], {X: 1e-12}) == pytest.approx(0.5)
    assert violation([cp.log(-cp.real(X[0, 0])) >= 0], {X: 1e-12}) == np.inf


def test_limits_history_callback_and_progress(capsys):
    problem, X, _ = max_cut()
    seen = []
    halted = solve_rank_one(
        problem, X, callback=lambda step: seen.append(step) or len(seen) == 3, progress=True
    )
    assert [step.iteration for step in halted.history] == [1, 2, 3]
    assert seen[0].merit < seen[2].merit < 1
    assert seen[0].x.shape == (5,)
    assert halted.status == "not-found"
    assert "srocr" in capsys.readouterr().err
    assert len(solve_rank_one(problem, X, time_limit=1e-9).history) == 1


def test_it_says_why_it_stopped():
    problem, X, _ = max_cut()
    for reason, keywords in {
        "callback": {"callback": lambda step: True},
        "time-limit": {"time_limit": 1e-9},
        "iteration-limit": {"method": Srocr(max_iterations=1, starts=1)},
    }.items():
        assert solve_rank_one(problem, X, **keywords).stop_reason == reason
    for limit in (cp.trace(X) <= -1, X[0, 0] >= 1):  # infeasible, and a tight relaxation
        assert solve_rank_one(cp.Problem(cp.Minimize(cp.trace(X)), [limit]), X).stop_reason == "proved"


def test_the_deadline_reaches_into_the_first_convex_problem(monkeypatch):
    monkeypatch.setattr(model, "_LEAST_SECONDS", 1e-9)
    solution = solve_rank_one(*max_cut()[:2], time_limit=1e-9)
    assert (solution.status, solution.stop_reason, solution.bound) == ("not-found", "time-limit", None)


def test_a_bound_beyond_the_point_is_an_error(monkeypatch):
    monkeypatch.setattr(model, "_CLARABEL_ERRORS", {cp.OPTIMAL: -0.01})
    with pytest.raises(BeamkitError, match=r"bound 2\.0.* is wrong"):
        solve_rank_one(cp.Problem(cp.Minimize(cp.trace(X)), [X[0, 0] >= 2]), X)


@pytest.mark.filterwarnings("error")
def test_an_inaccurate_solve_raises_no_warning():
    with pytest.raises(bk.InputError, match="user_limit"):
        solve_rank_one(*max_cut()[:2], solver_options={"max_iter": 1})


def test_an_interrupt_leaves_the_variables_as_they_were():
    def interrupt(step):
        raise KeyboardInterrupt

    problem, X, _ = max_cut()
    X.value = np.eye(5)
    with pytest.raises(KeyboardInterrupt):
        solve_rank_one(problem, X, callback=interrupt)
    assert np.array_equal(X.value, np.eye(5))


X, PLAIN = cp.Variable((2, 2), PSD=True, name="X"), cp.Variable((2, 2), name="plain")
LEAST = cp.Minimize(cp.trace(X))
GOOD = cp.Problem(LEAST, [cp.diag(X) >= 1])


@pytest.mark.parametrize(
    ("problem", "variables", "keywords", "message"),
    [
        (LEAST, X, {}, "cvxpy.Problem"),
        (GOOD, [], {}, "empty"),
        (GOOD, [X, X], {}, "twice"),
        (GOOD, 2 * X, {}, "cvxpy.Variable"),
        (GOOD, PLAIN, {}, "plain is not in the problem"),
        (cp.Problem(LEAST, [X == PLAIN]), PLAIN, {}, "symmetric=True"),
        (cp.Problem(LEAST, [cp.norm(X) >= 1]), X, {}, "not convex"),
        (cp.Problem(LEAST, [X[0, 0] >= cp.Variable(integer=True)]), X, {}, "integer"),
        (cp.Problem(LEAST, [X[0, 0] >= cp.Parameter(name="floor")]), X, {}, "floor has no value"),
        (cp.Problem(LEAST, [X[0, 0] >= np.nan]), X, {}, "NaN"),
        (cp.Problem(cp.Maximize(cp.trace(X))), X, {}, "unbounded"),
        (GOOD, X, {"solver": "clarabell"}, "Did you mean 'clarabel'"),
        (GOOD, X, {"solver": "scipy"}, "another solver"),
        (GOOD, X, {"solver_options": {"speed": 1}}, "solver_options"),
        (GOOD, X, {"method": "admm"}, "Srocr"),
        (GOOD, X, {"time_limit": -1}, "time_limit"),
        (GOOD, X, {"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_named(problem, variables, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        solve_rank_one(problem, variables, **keywords)


@pytest.mark.parametrize(
    "kind",
    [
        lambda x, s: x[0] <= 2 - s,
        lambda x, s: x[0] >= 2 + s,
        lambda x, s: x[0] == 2 + max(s, 0),
        lambda x, s: x[0] == 2 - max(s, 0),
        lambda x, s: cp.NonNeg(x - 2 - s),
        lambda x, s: cp.SOC(x[0] - s, x[1:]),
    ],
)
def test_the_check_sees_each_kind_of_constraint_from_the_right_side(kind):
    x = cp.Variable(2, value=[2, 2])
    assert violation([kind(x, -1)], {x: 1}) == 0 and violation([kind(x, 1)], {x: 1}) > 0.1
