"""The smoothed loss and the three iterations, against the paper's formulas on full matrices."""

from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers import FirstOrder
from beamkit.solvers.methods.first_order import passes
from beamkit.solvers.methods.first_order.coordinates import Coordinates
from tests.support import gaussian, hermitian

LOWER = np.array([-np.inf, 0.5, 1.0, -0.2, -np.inf, 3.0])
UPPER = np.array([-1.0, np.inf, 1.0, 0.2, 50.0, np.inf])


def dense(rng, field="complex"):
    A, b = hermitian(rng, 6, 4), gaussian(rng, 6, 4)
    A, b = (A.real, b.real) if field == "real" else (A, b)
    return bk.QCQP.from_matrices(None, A, lower=LOWER, upper=UPPER, b=b, field=field)


def kronecker(rng):
    spread = gaussian(rng, 12, 3, 2) * [[1], [1], [0.1]]
    scenario = bk.Scenario.from_covariances(
        spread @ spread.conj().swapaxes(1, 2),
        groups=np.arange(12) % 2,
        noise_power=1,
        max_power=0.5,
        modulus="constant",
    )
    return bk.to_qcqp(scenario).problem


def terms(problem, x, mu, scale=1.0):
    """Each constraint's loss, by equations (6) and (9)."""
    values = problem.values(x)
    excess = scale * np.maximum(values - problem.upper, problem.lower - values).clip(min=0)
    hinge = np.where(excess <= mu, excess**2 / (2 * mu), excess - mu / 2)
    return np.where(problem.lower == problem.upper, excess**2, hinge)


def differences(function, x):
    """The gradient of `function` by central differences, along the last axis."""
    directions = [1, 1j] if np.iscomplexobj(x) else [1]
    return (
        sum(
            unit
            * np.array([function(x + step) - function(x - step) for step in 1e-6 * unit * np.eye(len(x))]).T
            for unit in directions
        )
        / 2e-6
    )


@pytest.mark.parametrize("mu", [1e-4, 30.0])
@pytest.mark.parametrize(
    ("make", "whiten"),
    [(dense, False), (lambda rng: dense(rng, "real"), False), (kronecker, False), (kronecker, True)],
)
def test_loss_and_gradient(rng, make, whiten, mu):
    problem = make(rng)
    coordinates = Coordinates(problem, mu, 2.0, whiten=whiten)
    x = gaussian(rng, problem.size)
    x = x.real + 0j if problem.field == "real" else x
    state = passes.initial_state(coordinates.forward(x), 0)
    plan = passes.StepOptions(passes.GD, passes.POLYAK, 1.0, np.inf, np.empty((2, 0)), 0.0, 0.0)
    passes.descend(coordinates.loss, plan, state, np.empty((0, problem.count), np.intp), np.empty((0, 3)))

    def loss(z):
        return terms(problem, coordinates.back(z), mu, coordinates.loss.scale[:-1]).mean()

    assert coordinates.whitened == whiten
    np.testing.assert_allclose(coordinates.back(state.x), x)
    assert state.scalars[passes.LOSS] == pytest.approx(loss(state.x))
    assert state.scalars[passes.VIOLATION] == pytest.approx(problem.violation(x))
    assert state.scalars[passes.OBJECTIVE] == pytest.approx(problem.objective(x))
    np.testing.assert_allclose(state.gradient, differences(loss, state.x), rtol=1e-5, atol=1e-7)


def as_printed(problem, x, algorithm, rule, draws):
    """Equations (12) to (14) in the unit ball, with the step sizes of section 4."""

    def gradients(x):
        return differences(lambda x: terms(problem, x, 1e-4), x)

    def step(x, alpha, gradient):
        x = x - (0.1 / (x @ x) if rule == "norm" else alpha) * gradient
        return x / max(1, np.linalg.norm(x))

    M, k = problem.count, 0
    for number, samples in enumerate(draws):
        if algorithm == "gd":
            x = step(x, 0.1 / np.sqrt(1 + (number + 1) / M), gradients(x).mean(axis=0))
        elif algorithm == "sgd":
            for m in samples:
                x = step(x, 0.1 / np.sqrt(k := k + 1), gradients(x)[m])
        elif number % 9 == 0:
            centre = gradients(x)
        else:
            for m in samples[: M // 2]:
                alpha = 0.01 / np.sqrt(1 + (k := k + 1) / M)
                x = step(x, alpha, gradients(x)[m] - centre[m] + centre.mean(axis=0))
    return x


@pytest.mark.parametrize(
    ("algorithm", "rule", "budget"),
    [("gd", "diminishing", 11), ("sgd", "diminishing", 11), ("svrg", "diminishing", 11), ("sgd", "norm", 1)],
)
def test_iterations_are_the_papers(rng, algorithm, rule, budget):
    problem, start, steps = dense(rng, "real"), np.full(4, 0.5), []
    method = replace(
        FirstOrder.published(), algorithm=algorithm, step_rule=rule, radius=1, max_iterations=budget
    )
    bk.solve(problem, method=method, start=start, seed=5, callback=steps.append, effort="fast")
    expected = as_printed(
        problem, start, algorithm, rule, np.random.default_rng(5).integers(6, size=(budget, 6))
    )
    assert len(steps) == budget
    np.testing.assert_allclose(steps[-1].x, expected, atol=1e-5)
    assert steps[-1].merit == pytest.approx(terms(problem, expected, 1e-4).mean(), rel=1e-4)
