"""The first-order methods as a user meets them: known optima, regions, budgets and bad options."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.qcqp.dense import DenseForms
from beamkit.solvers import FirstOrder
from tests.support import gaussian


def unicast(H, **keywords):
    keywords = {"groups": np.arange(len(H)), "sinr_db": 3, "noise_power": 1} | keywords
    return bk.to_qcqp(bk.Scenario.from_channels(H, **keywords)).problem


def planted(rng, size, count):
    A = rng.standard_normal((count, size, size))
    A, hidden = A + A.swapaxes(1, 2), np.full(size, size**-0.5)
    return bk.QCQP.from_matrices(None, A, upper=A @ hidden @ hidden + rng.random(count), field="real")


@pytest.mark.parametrize("algorithm", ["gd", "sgd", "svrg"])
def test_the_shrinking_ball_nears_the_bound(rng, algorithm):
    problem = unicast(1e-6 * gaussian(rng, 3, 8), noise_power=1e-13)
    assert bk.solve(problem, method=FirstOrder(algorithm=algorithm, starts=1)).gap_db < 0.1


@pytest.mark.parametrize("keywords", [{}, {"channel_error": 1e-5}, {"max_antenna_power": 1e9}])
def test_correlated_users_whose_gains_lie_far_apart(rng, keywords):
    H = (gaussian(rng, 1, 8) + 0.1 * gaussian(rng, 4, 8)) * np.logspace(0, 3, 4)[:, None]
    assert bk.solve(unicast(H, **keywords), method=FirstOrder(starts=1)).gap_db < 0.1


def test_an_indefinite_objective_on_a_sphere():
    problem = bk.QCQP.from_matrices(np.diag([1.0, -2, 3]), [np.eye(3)], lower=4, upper=4, field="real")
    assert bk.solve(problem, method="first-order", effort="fast").objective == pytest.approx(-8, rel=1e-3)


def test_no_constraints_at_all():
    problem = bk.QCQP.from_matrices(np.eye(3), np.zeros((0, 3, 3)), upper=1, b0=[1, 2, 3])
    np.testing.assert_allclose(bk.solve(problem, method="first-order").x, [1, 2, 3], atol=0.01)


def test_linear_terms():
    # The nearest point to a that is at least 2 from b lies on the ray from b through a.
    a, b = np.array([1.0, 2j]), np.array([1.0, 1.5j])
    problem = bk.QCQP.from_matrices(np.eye(2), [np.eye(2)], lower=4 - 3.25, b0=a, b=[b])
    np.testing.assert_allclose(bk.solve(problem, method="first-order", effort="fast").x, [1, 3.5j], atol=0.05)


@pytest.mark.parametrize("algorithm", ["gd", "sgd", "svrg"])
def test_published_settings_end_feasible_inside_the_ball(rng, algorithm):
    method = replace(FirstOrder.published(), algorithm=algorithm, radius=1.0)
    solution = bk.solve(planted(rng, 20, 20), method=method, effort="fast")
    assert solution.found
    assert np.linalg.norm(solution.x) <= 1 + 1e-12
    assert solution.history[-1].merit <= 1e-6 < solution.history[-2].merit


@pytest.mark.parametrize(("radius", "found"), [(2.1e5, True), (1.9e5, False)])
def test_the_ball_is_in_the_users_units(radius, found):
    problem = bk.QCQP.from_rows([[3e-6, 4e-6j, 0]], lower=1, A0=np.eye(3))  # needs |x| = 2e5
    solution = bk.solve(problem, method=FirstOrder(radius=radius, max_iterations=200), effort="fast")
    assert solution.found == found
    assert np.linalg.norm(solution.x) <= radius * (1 + 1e-12)


def test_the_box_is_in_the_users_coordinates():
    # 2 x0 + x1 >= 1000 is cheapest at (400, 200), and with x0 <= 300 at (300, 400).
    problem = bk.QCQP.from_rows([[2e-3, 1e-3, 0]], lower=1, A0=np.eye(3), field="real")
    solution = bk.solve(problem, method=FirstOrder(box=([0, 0, 50], [300, np.inf, 60])), effort="fast")
    assert solution.found
    np.testing.assert_allclose(solution.x, [300, 400, 50], rtol=5e-3)
    assert solution.x[0] <= 300


def test_a_box_bounds_real_and_imaginary_parts_at_every_iterate(rng):
    problem, steps = bk.QCQP.from_rows(gaussian(rng, 6, 8), lower=4), []
    solution = bk.solve(problem, method=FirstOrder(box=(-0.5, 0.5)), callback=steps.append)
    assert solution.found
    assert max(np.abs(step.x.view(float)).max() for step in [*steps, solution]) == 0.5


def test_the_budget_counts_passes_and_a_start_is_never_made_worse(rng):
    problem = unicast(gaussian(rng, 3, 4))
    good = bk.solve(problem, method="first-order", start=np.zeros(12), effort="fast")
    short = bk.solve(problem, method=FirstOrder(max_iterations=23), start=good.x, effort="fast")
    assert good.found
    assert len(short.history) == 23
    assert short.objective <= good.objective * (1 + 1e-12)


def test_steps_that_diverge_find_nothing(rng):
    problem = bk.QCQP.from_rows(100 * gaussian(rng, 8, 3), lower=1, upper=1)
    solution = bk.solve(problem, method=FirstOrder.published(), start=np.ones(3), effort="fast")
    assert solution.status == "not-found"
    assert np.isfinite(solution.x).all()


def test_dense_constraints_are_never_factored(rng, monkeypatch):
    monkeypatch.delattr(DenseForms, "factored")
    assert bk.solve(planted(rng, 20, 40), method="first-order", effort="fast").found


def test_memory_is_linear_in_the_constraints(rng):
    problem = bk.QCQP.from_rows(gaussian(rng, 4000, 4), lower=1, A0=np.eye(4))
    method = FirstOrder(max_iterations=40)
    bk.solve(problem.take(np.arange(8)), method=method, effort="fast")  # compiles
    tracemalloc.start()
    solution = bk.solve(problem, method=method, effort="fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.found
    assert peak < 4000**2


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "adam"},
        {"step_rule": "fixed"},
        {"step": 0},
        {"radius": -1},
        {"box": 1},
        {"box": (1, 0)},
        {"box": (0, np.nan)},
        {"box": (0, 1j)},
        {"box": ([0, 0], [1, 1, 1])},
        {"box": (0, 1), "radius": 1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(bk.InputError, match=next(iter(options))):
        FirstOrder(**options)


@pytest.mark.parametrize(("box", "message"), [(([0, 0, 0], 1), "2 unknowns"), ((1, 2), "outside the box")])
def test_a_box_that_does_not_suit_the_problem(box, message):
    with pytest.raises(bk.InputError, match=message):
        bk.solve(bk.QCQP.from_rows([[1, 1]], upper=9), method=FirstOrder(box=box))
