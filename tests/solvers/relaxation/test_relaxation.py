import numpy as np
import pytest

import beamkit as bk
from beamkit.qcqp.reductions import homogenise, standardise
from beamkit.solvers import driver
from beamkit.solvers.general.local_search import LocalSearch
from beamkit.solvers.general.low_rank import relax_from_best
from beamkit.solvers.general.restoration import restore_feasibility
from beamkit.solvers.general.zero_forcing import zero_forcing
from beamkit.solvers.relaxation.sdp import relax
from beamkit.solvers.run import Run
from tests.support import gaussian, planted_qcqp, relaxation_by_cvxpy


def reference(problem):
    lifted = homogenise(problem)
    return relaxation_by_cvxpy(lifted.A0, lifted.A, lifted.lower, lifted.upper, problem.field == "real")


@pytest.mark.parametrize(
    "limits",
    [{}, {"max_antenna_power": 0.9}, {"modulus": "constant"}, {"channel_error": 0.02, "max_power": 100}],
    ids=str,
)
def test_the_bound_of_a_scenario_is_cvxpys(limits, rng):
    H = gaussian(rng, 7, 4)
    scenario = bk.Scenario.from_channels(H, groups=np.arange(7) % 2, sinr_db=-3, noise_power=1, **limits)
    assert bk.lower_bound(scenario) == pytest.approx(reference(bk.to_qcqp(scenario).problem), rel=1e-5)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("linear", [False, True])
def test_the_bound_of_a_general_problem_is_cvxpys(field, linear, rng):
    problem = bk.QCQP.from_matrices(**planted_qcqp(rng, field, linear, equalities=1)[0])
    assert driver.bound(problem) == pytest.approx(reference(problem), rel=1e-5)


def test_constraints_that_enter_in_rounds_give_the_whole_bound(rng):
    problem = bk.QCQP.from_rows(gaussian(rng, 900, 3), lower=1, A0=np.eye(3))
    assert driver.bound(problem) == pytest.approx(reference(problem), rel=1e-3)


def test_low_rank_search_solves_the_same_relaxation(rng):
    scenario = bk.Scenario.from_channels(gaussian(rng, 16, 16), groups=np.arange(16) % 2, noise_power=1)
    reduction = standardise(bk.to_qcqp(scenario).problem)
    run = Run(reduction)
    restore_feasibility(run, *LocalSearch(run).polish(zero_forcing(run.problem)))
    relax_from_best(run)
    assert run.relaxation is not None
    assert run.certificate.bound * reduction.cost_unit == pytest.approx(bk.lower_bound(scenario), rel=1e-4)
    assert (run.problem.forms.traces(run.relaxation.X) <= run.problem.upper + 1e-6).all()


def test_draws_have_the_relaxations_second_moment(rng):
    run = Run(standardise(bk.QCQP.from_rows(gaussian(rng, 12, 3), lower=1, A0=np.eye(3))))
    relaxation = relax(run)
    draws = relaxation.draw(rng, 40_000)
    scale = np.abs(relaxation.X).max()
    np.testing.assert_allclose(draws.T @ draws.conj() / len(draws), relaxation.X[0], atol=0.03 * scale)
