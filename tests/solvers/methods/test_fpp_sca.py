from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers import FppSca, Run
from tests.support import gaussian, planted_qcqp


def iterates(problem, method, start):
    points = []
    bk.solve(problem, method=method, start=start, effort="fast", callback=lambda step: points.append(step.x))
    return np.array(points)


@pytest.fixture
def beamforming(rng):
    scenario = bk.Scenario.from_channels(
        gaussian(rng, 5, 4),
        groups=[0, 0, 1, 1, 1],
        noise_power=1,
        primary_channels=gaussian(rng, 1, 4),
        max_interference=0.5,
        max_power=20,
        channel_error=0.01,
    )
    return bk.to_qcqp(scenario).problem


def test_the_dual_solver_takes_the_cone_solvers_steps(beamforming, rng):
    general = bk.QCQP.from_matrices(**planted_qcqp(rng)[0])
    method = replace(FppSca.published(), max_iterations=4)
    for problem in (beamforming, general):
        start = gaussian(rng, problem.size)
        by_cones = iterates(problem, replace(method, backend="ecos"), start)
        assert len(by_cones) == 4
        np.testing.assert_allclose(iterates(problem, method, start), by_cones, atol=2e-3)


def test_a_subproblem_that_is_paused_ends_at_the_same_point(beamforming, monkeypatch):
    whole = bk.solve(beamforming, method="fpp-sca", effort="fast")
    monkeypatch.setattr(Run, "iteration_budget", lambda run, work, most: 1)
    paused = bk.solve(beamforming, method="fpp-sca", effort="fast")
    assert len(paused.history) == len(whole.history) > 3
    assert paused.x == pytest.approx(whole.x, rel=1e-9)


def test_the_penalised_cost_never_rises_as_published(beamforming):
    history = bk.solve(beamforming, method=FppSca.published(), effort="fast").history
    assert 3 < len(history) <= 30
    assert (np.diff([step.merit for step in history]) <= 1e-8).all()


def test_the_published_penalty_misses_with_path_loss_where_the_default_does_not(rng):
    problem = bk.to_qcqp(bk.Scenario.from_channels(1e-8 * gaussian(rng, 3, 4), noise_power=1e-13)).problem
    assert bk.solve(problem, method=FppSca.published(), effort="fast").history[-1].violation > 0.5
    assert bk.solve(problem, method="fpp-sca", effort="fast").history[-1].violation < 1e-9


@pytest.mark.parametrize("start", ["random", "relaxation"])
@pytest.mark.parametrize("field", ["real", "complex"])
def test_indefinite_constraints_and_an_equality(start, field, rng):
    arguments, planted = planted_qcqp(rng, field, equalities=1)
    problem = bk.QCQP.from_matrices(**arguments)
    solution = bk.solve(problem, method=FppSca(start=start, starts=8))
    assert solution.found
    assert solution.lower_bound <= solution.objective <= problem.objective(planted)


def test_it_descends_among_thousands_of_constraints(rng):
    problem = bk.QCQP.from_rows(gaussian(rng, 2000, 16), lower=1, A0=np.eye(16))
    for penalty in (1e2, 1e3, 1e4):
        history = bk.solve(problem, method=FppSca(penalty=penalty, max_iterations=8), effort="fast").history
        assert all(step.merit > 0 for step in history)
        assert history[-1].objective < 2000  # what a random direction would need


@pytest.mark.parametrize("options", [{"penalty": -1}, {"starts": 0}, {"backend": "ekos"}, {"growth": 0.5}])
def test_a_bad_option_is_named(options):
    with pytest.raises(bk.InputError, match=next(iter(options))):
        FppSca(**options)
