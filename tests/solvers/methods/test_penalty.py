"""The penalty method: against a literal transcription of its paper, closed forms and the relaxation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import beamkit as bk
from beamkit.solvers import Penalty
from tests.support import gaussian, hermitian


def beams(H, groups=2, **keywords):
    keywords = {"groups": np.arange(len(H)) % groups, "sinr_db": 3, "noise_power": 1} | keywords
    build = bk.Scenario.from_channels if H.ndim == 2 else bk.Scenario.from_covariances
    return bk.to_qcqp(build(H, **keywords)).problem


def all_senses(rng):
    lower, upper = [0.7, -np.inf, 1.5, -np.inf, -2.0], [np.inf, 0.4, 1.5, -0.6, np.inf]
    return bk.QCQP.from_matrices(np.eye(4), hermitian(rng, 5, 4), lower=lower, upper=upper)


def applied(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.conj().T


def root(matrix):
    return applied(lambda values: np.sqrt(np.maximum(values, 0)), matrix)


def as_printed(problem, x, eta):
    """Yield `x` and the merit after each iteration, from full matrices and their square roots."""
    c = np.where(np.isfinite(problem.upper), problem.upper, problem.lower)
    sense = np.sign(c) * (np.isinf(problem.lower) * 1.0 - np.isinf(problem.upper))  # 1 is <=, 0 is =
    A, eye = problem.A / c[:, None, None], np.eye(problem.size)  # (11)
    plus = [applied(lambda values: np.maximum(values, 0), matrix) for matrix in A]  # (15)

    def slacks(u, p):  # (35) to (37)
        t = 1 / p - (A @ u @ u.conj()).real
        return np.where(sense * t > 0, t, 0)

    def roots(p, t):  # (17)
        for matrix, part, slack in zip(A, plus, t, strict=True):
            yield root(part + max(slack, 0) * eye), root(part - matrix + (1 / p + max(-slack, 0)) * eye)

    def merit(p, u, t):  # (18)
        return p + eta * sum((np.linalg.norm(B @ u) - np.linalg.norm(C @ u)) ** 2 for B, C in roots(p, t))

    p, u = np.linalg.norm(x) ** 2, x / np.linalg.norm(x)
    while True:
        t, R = slacks(u, p), 0
        for B, C in roots(p, t):
            Q = np.outer(B @ u, (C @ u).conj()) / (np.linalg.norm(B @ u) * np.linalg.norm(C @ u))  # (28)
            R = R + B @ B + C @ C - B @ Q @ C - C @ Q.conj().T @ B  # (22)
        u = np.linalg.eigh(R)[1][:, 0]  # (23)
        p = minimize_scalar(merit, bounds=(1e-3, 1e3), args=(u, t), options={"xatol": 1e-9}).x  # (29)
        yield np.sqrt(p) * u, merit(p, u, slacks(u, p))


@pytest.mark.parametrize("precondition", [False, True])
@pytest.mark.parametrize("make", [all_senses, lambda rng: beams(gaussian(rng, 4, 3), max_power=3)])
def test_iterations_are_the_papers(rng, make, precondition):
    problem, steps = make(rng), []
    start = gaussian(rng, problem.size)
    method = replace(Penalty.published(), power_steps=2000, max_iterations=2, precondition=precondition)
    bk.solve(problem, method=method, start=start, callback=steps.append, effort="fast")
    assert len(steps) == 2
    for step, (x, merit) in zip(steps, as_printed(problem, start, 10), strict=False):
        assert step.merit == pytest.approx(merit, rel=1e-5)
        np.testing.assert_allclose(np.outer(step.x, step.x.conj()), np.outer(x, x.conj()), atol=1e-5)


@given(seed=st.integers(0, 10**6), dense=st.booleans(), precondition=st.booleans(), steps=st.integers(1, 3))
def test_every_plain_iteration_lowers_the_merit(seed, dense, precondition, steps):
    rng = np.random.default_rng(seed)
    problem = all_senses(rng) if dense else beams(gaussian(rng, 6, 4), channel_error=0.01)
    method = replace(Penalty.published(), power_steps=steps, precondition=precondition, max_iterations=8)
    history = bk.solve(problem, method=method, seed=seed, effort="fast").history
    assert len(history) == 8
    assert (np.diff([step.merit for step in history]) < 0).all()


def test_extrapolation_keeps_the_merit_monotone_and_gets_there_sooner(rng):
    problem, fixed = beams(gaussian(rng, 8, 8)), Penalty(growth=1, penalty=1e4)
    fast, plain = (
        [step.merit for step in bk.solve(problem, method=method, effort="fast").history]
        for method in (fixed, replace(fixed, extrapolate=False))
    )
    assert (np.diff(fast) <= 0).all()
    assert fast[200] < plain[600]


def near_and_far(rng):
    """Correlated users whose gains lie 60 dB apart."""
    H = (gaussian(rng, 1, 8) + 0.05 * gaussian(rng, 6, 8)) * np.logspace(-7, -4, 6)[:, None]
    return beams(H, groups=6, noise_power=1e-13)


def covariances(rng):
    spread = gaussian(rng, 3, 6, 1) + 0.3 * gaussian(rng, 3, 6, 3)
    return beams(spread @ spread.conj().swapaxes(1, 2), groups=3)


def weighted(rng):
    factor = gaussian(rng, 5, 5) * np.logspace(0, -2, 5)
    return bk.QCQP.from_rows(gaussian(rng, 2, 5), lower=1, upper=[1.5, 1], A0=factor @ factor.conj().T)


TIGHT = {
    "path loss": near_and_far,
    "covariances": covariances,
    "channel error": lambda rng: beams(gaussian(rng, 3, 6), groups=3, channel_error=0.05),
    "loose caps": lambda rng: beams(gaussian(rng, 3, 6), groups=3, max_power=1e9, max_antenna_power=1e8),
    "constant modulus": lambda rng: beams(gaussian(rng, 1, 6), groups=1, modulus="constant"),
    "a null": lambda rng: bk.QCQP.from_rows(gaussian(rng, 2, 4), lower=[1, 0], upper=[2, 0], A0=np.eye(4)),
    "a weighted objective": weighted,
}


@pytest.mark.parametrize("name", TIGHT)
def test_reaches_a_tight_relaxation_from_a_random_start(rng, name):
    solution = bk.solve(TIGHT[name](rng), method=Penalty(start="random", starts=1))
    assert solution.status == "optimal"


@pytest.mark.parametrize("field", ["real", "complex"])
def test_linear_terms(field):
    # The nearest point to a that is at least 2 from b lies on the ray from b through a.
    a, b, steps = np.array([1.0, 2.0]), np.array([1.0, 1.5]), []
    problem = bk.QCQP.from_matrices(np.eye(2), [np.eye(2)], lower=4 - b @ b, b0=a, b=[b], field=field)
    solution = bk.solve(problem, method="penalty", effort="fast", callback=steps.append)
    np.testing.assert_allclose(solution.x, [1, 3.5], atol=0.02)
    assert steps[3].objective == pytest.approx(problem.objective(steps[3].x))


def test_with_no_objective_it_finds_a_feasible_point(rng):
    F = gaussian(rng, 24, 4)
    intensities = np.abs(F @ gaussian(rng, 4)) ** 2
    assert bk.solve(bk.QCQP.from_rows(F, lower=intensities, upper=intensities), method="penalty").found


def test_its_multipliers_prove_the_optimum_without_the_relaxation(rng):
    solution = bk.solve(beams(gaussian(rng, 4, 6), groups=4), method="penalty", effort="fast")
    assert solution.gap_db < 0.05


def test_a_start_is_never_made_worse_and_may_be_zero(rng):
    problem = beams(gaussian(rng, 6, 6))
    good = bk.solve(problem, method="penalty", start=np.zeros(12), effort="fast")
    again = bk.solve(problem, method=Penalty(growth=1, penalty=1), start=good.x, effort="fast")
    assert good.found
    assert again.objective <= good.objective * (1 + 1e-12)


@pytest.mark.parametrize("diagonal", [[1.0, 0.0], [1.0, -1.0]])
def test_refuses_an_objective_that_is_not_positive_definite(diagonal):
    problem = bk.QCQP.from_matrices(np.diag(diagonal), [np.eye(2)], lower=1, upper=2)
    with pytest.raises(bk.InputError, match=r"not positive definite.*fpp-sca"):
        bk.solve(problem, method="penalty")


@pytest.mark.parametrize("option", [{"penalty": 0}, {"growth": 0.5}, {"power_steps": 1.5}, {"start": "best"}])
def test_bad_options_are_named(option):
    with pytest.raises(bk.InputError, match=next(iter(option))):
        Penalty(**option)


def test_a_refusal_recommends_only_methods_that_take_the_problem():
    simplex = {"lower": 1, "upper": 1, "b": -np.ones((1, 3)) / 2, "bounds": (0, None), "field": "real"}
    problem = bk.QCQP.from_matrices(-np.eye(3), [np.zeros((3, 3))], **simplex)
    with pytest.raises(bk.InputError, match="not positive definite") as refusal:
        bk.solve(problem, method="penalty")
    assert not {"sdr", "srocr"} & set(str(refusal.value).partition("Use ")[2].rstrip(".").split(", "))
