"""One suite over all methods: known answers, and the controls that each must obey."""

import _thread
import doctest
import threading
import time

import numpy as np
import pytest
from scipy.linalg import block_diag

import beamkit as bk
from beamkit.solvers.registry import METHODS, resolve
from tests.support import gaussian

pytestmark = pytest.mark.parametrize("method", METHODS)

EYE = np.eye(3)
FIVE = ("fpp-sca", "admm", "srocr", "penalty", "first-order")
QUICK = {  # where the quality of the result does not matter
    "srocr": bk.solvers.Srocr(max_iterations=3),
    "branch-and-bound": bk.solvers.BranchAndBound(max_nodes=13),
}
TWO_ELLIPSES = [
    [[-1.48, 0.68], [0.68, -0.52]],
    [[-0.93, -0.07], [-0.07, -1.07]],
    [[1.59, -0.17], [-0.17, 0.41]],
]


def beams(H, **keywords):
    return bk.to_qcqp(bk.Scenario.from_channels(H, **{"noise_power": 1} | keywords)).problem


def least_on_a_circle(A, upper):
    """The least `|x|^2` in the plane, by trying every direction."""
    angle = np.linspace(0, np.pi, 200_001)
    u = np.array([np.cos(angle), np.sin(angle)])
    ratio = np.array(upper)[:, None] / np.einsum("ia,mij,ja->ma", u, np.array(A), u)
    return ratio[:2].max(axis=0)[ratio[:2].max(axis=0) <= ratio[2]].min()


# Each has two independent parts, so that its relaxation has rank two and SROCR has work to do.
KNOWN = {
    "path loss": (beams([[3e-7, 4e-7j], [8e-7, -6e-7j]], sinr_db=10, noise_power=1e-13), 4 + 1),
    "orthogonal users": (beams(np.diag([1, 2, 4j]), groups=[0, 0, 1], sinr_db=20), 131.25),
    "shared channels": (beams([[1, 1j], [2, -2j]] * 2, groups=[0, 0, 1, 1], sinr_db=-3), 1.25 * 1.00476),
    "an antenna limit": (beams([[2, 1, 0], [0, 0, 1]], max_antenna_power=[0.09, 1, 2]), 0.25 + 1),
    "a weighted objective": (
        bk.QCQP.from_rows([[1, 1j, 0], EYE[2]], lower=1, A0=np.diag([1, 3, 2])),
        0.75 + 2,
    ),
    "an equality": (
        bk.QCQP.from_matrices(EYE, [np.diag([4, 1, 0]), np.diag(EYE[2])], lower=1, upper=[1, np.inf]),
        0.25 + 1,
    ),
    "indefinite and real": (
        bk.QCQP.from_matrices(
            EYE,
            [*(block_diag(A, 0) for A in TWO_ELLIPSES), -np.diag(EYE[2])],
            upper=[-1, -1, 1, -1],
            field="real",
        ),
        least_on_a_circle(TWO_ELLIPSES, [-1, -1, 1]) + 1,
    ),
}


def from_a_poor_start(problem, method):
    """The five methods get a start that neither scaling nor the final repair turns into the answer."""
    start = np.resize([0.5, 3, -0.4], problem.size) if method in FIVE else None
    return bk.solve(problem, method=method, start=start)


@pytest.fixture
def hard(rng):
    return beams(gaussian(rng, 24, 6))


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(method, name):
    problem, least = KNOWN[name]
    solution = from_a_poor_start(problem, method)
    assert solution.found
    assert solution.method == method
    assert solution.objective == pytest.approx(least, rel=0.05 if method in ("first-order", "sdr") else 3e-3)
    assert solution.lower_bound <= least * (1 + 1e-5)
    assert np.isrealobj(solution.x) == (problem.field == "real")


def test_no_objective_asks_for_a_feasible_point(method, rng):
    F = np.linalg.qr(gaussian(rng, 3, 3))[0]
    solution = from_a_poor_start(bk.QCQP.from_rows(F, lower=1, upper=2), method)
    assert solution.status == "feasible"
    assert (np.abs(np.abs(F @ solution.x) ** 2 - 1.5) <= 0.5 + 2e-6).all()


def linear(G, A0, **bounds):
    return bk.QCQP.from_matrices(A0, np.zeros((len(G), 2, 2)), b=-np.array(G) / 2, field="real", **bounds)


CONCAVE, SADDLE = -np.diag([1.0, 2]), np.diag([1.0, -2])
NOT_CONVEX = {  # the problem, its local minima, and whether its relaxation is bounded
    "simplex": (
        linear([[1, 1], [1, 0], [0, 1]], CONCAVE, lower=[1, 0, 0], upper=[1, None, None]),
        (-1, -2),
        False,
    ),
    "box": (linear(np.eye(2), SADDLE, lower=[1, -1], upper=[2, 3]), (-1, -17), False),
    "ball": (bk.QCQP.from_matrices(CONCAVE, [np.eye(2)], upper=9, field="real"), (-18,), True),
}


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_an_objective_that_is_not_convex_is_minimised_or_refused(method, name):
    problem, minima, bounded = NOT_CONVEX[name]
    if method == "penalty" or (method in ("srocr", "sdr") and not bounded):
        reason = "not positive definite" if method == "penalty" else "relaxation is unbounded"
        with pytest.raises(bk.InputError, match=f"{method} cannot take this problem.*{reason}.*fpp-sca"):
            bk.solve(problem, method=method)
        return
    solution = bk.solve(problem, method=method, effort="fast")
    assert solution.found
    assert any(solution.objective == pytest.approx(least, rel=1e-2) for least in minima)
    assert solution.history[-1].violation < 1e-2


def test_the_example_in_the_docstring_runs(method):
    results = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(type(resolve(method))):
        results.run(example)
    assert not results.failures
    assert results.tries or method == "auto"


def test_what_is_infeasible_is_proved_so(method):
    solution = bk.solve(beams([[1, 1j], [1, 1j]], groups=[0, 1], sinr_db=3), method=method)
    assert (solution.status, solution.lower_bound) == ("infeasible", np.inf)


def test_the_same_seed_gives_the_same_point_with_or_without_a_bar(method, hard, capsys):
    solver = QUICK.get(method, method)
    first = bk.solve(hard, method=solver, effort="fast", seed=3)
    assert not capsys.readouterr().err
    assert np.array_equal(first.x, bk.solve(hard, method=solver, effort="fast", seed=3, progress=True).x)
    assert method in capsys.readouterr().err
    counted = [1, 13] if method == "branch-and-bound" else range(1, len(first.history) + 1)
    assert sorted({step.iteration for step in first.history}) == list(counted)
    assert first.history


def test_a_callback_sees_each_step_in_the_users_units_and_can_stop(method, hard):
    seen = []
    solution = bk.solve(hard, method=method, callback=lambda step: seen.append(step) or len(seen) == 2)
    assert len(seen) == len(solution.history) == 2
    assert seen[-1].objective == pytest.approx(hard.objective(seen[-1].x))


def test_neither_watching_nor_a_start_of_zeros_changes_the_result(method, hard):
    method = QUICK.get(method, method)
    plain = bk.solve(hard, method=method, effort="fast")
    for keywords in ({"callback": lambda step: None}, {"start": np.zeros(hard.size)}):
        assert bk.solve(hard, method=method, effort="fast", **keywords).x == pytest.approx(plain.x)


def test_an_expired_time_limit_leaves_one_step_at_most(method, hard):
    solution = bk.solve(hard, method=method, effort="thorough", time_limit=1e-9)
    assert len(solution.history) <= 1
    assert solution.found == (hard.violation(solution.x) <= 1e-6)


def test_ctrl_c_gets_through(method, hard, rng):
    bk.solve(hard, method=QUICK.get(method, method), effort="fast")
    if method == "branch-and-bound":
        pytest.skip("it returns its best point instead")
    problem = beams(gaussian(rng, 300, 40))
    timer = threading.Timer(0.05, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        bk.solve(problem, method=method, effort="thorough")
        time.sleep(1)
