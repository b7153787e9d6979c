"""The gradient of the merit against finite differences, for combinations of a problem's parts."""

import numpy as np
import pytest

from beamkit.beamforming.compiler.problem import sharing_stages
from beamkit.beamforming.goals import GOALS, goal_named
from beamkit.beamforming.loops.exchange import as_solved
from beamkit.solvers.kernels.chains import run
from beamkit.solvers.structured import descent
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.phases import PhaseDescent
from beamkit.solvers.structured.stage import Stage
from beamkit.solvers.structured.steps import records as at
from tests.planted import Planted

STEP = 1e-6
PARTS = [
    "",
    "max_antenna_power power_caps max_interference constraints equality",
    "covariances channel_error modulus",
    "subcarriers serving_antennas modulus eirp_masks",
    "streams=1 max_interference",
    "streams=2 subcarriers serving_antennas",
    "streams=2 channel_error",
    "phase_bits serving_antennas max_antenna_power",
    "rf_chains streams=2 equality max_antenna_power",
    "surface serving_antennas max_interference",
    "surface rf_chains streams=1 subcarriers modulus",
]


def problem_with(parts, goal, seed=0):
    chosen, scenario = goal_named(goal), Planted(parts.split(), goal, seed).scenario
    return chosen.problem(as_solved(chosen.posed(scenario), None))


def assert_exact_gradient(problem, rng):
    owner = PhaseDescent(problem, Stage.of(problem), None) if problem.has_phases else Layout(problem)
    model = owner._model if problem.has_phases else owner.model(1)  # it points into the arrays of its owner
    x = model.vectors[descent.POINT]

    def merit(point, *chains):
        x[:] = point
        for chain in at.MEASURE, *chains:
            run(model.chains, chain, 0)
        return model.state[at.MERIT]

    shape, is_used = (owner._layout if problem.has_phases else owner).shape, np.ones(len(x), bool)
    beams = is_used[: model.scaled].reshape(len(shape.sizes), 2, -1)
    beams[:] = np.arange(beams.shape[2]) < shape.sizes[:, None, None]  # smaller sets of antennas are padded
    point = 0.3 * rng.standard_normal(len(x)) * is_used
    model.y[:], model.state[[at.PENALTY, at.BACK_OFF]] = rng.uniform(0.5, 1, len(model.y)), (1, 0)
    run(model.chains, at.LOAD, 0)
    merit(point, at.STIFFEN, at.EVALUATE, at.GRADIENT)
    gradient = 2 * model.vectors[descent.GRADIENT]
    rises = [
        merit(point + it, at.EVALUATE) - merit(point - it, at.EVALUATE) for it in STEP * np.diag(is_used)
    ]
    assert np.linalg.norm(gradient) > 1e-3
    np.testing.assert_allclose(gradient, np.array(rises) / (2 * STEP), atol=1e-6 * np.linalg.norm(gradient))


@pytest.mark.parametrize("goal", [goal for goal in GOALS if goal != "most-users"])
@pytest.mark.parametrize("parts", PARTS)
def test_one_problem(rng, parts, goal):
    assert_exact_gradient(problem_with(parts, goal), rng)


@pytest.mark.parametrize("goal", ["min-power", "sum-rate"])
@pytest.mark.parametrize("parts", ["serving_antennas", "streams=2 subcarriers", "rf_chains surface"])
@pytest.mark.parametrize("seed", range(3), ids=["per user", "per link", "full"])
def test_an_error_that_counts_as_noise(rng, parts, goal, seed):
    assert_exact_gradient(problem_with(f"{parts} error_covariance", goal, seed), rng)


@pytest.mark.parametrize("goal", ["min-power", "max-min", "min-leakage", "sum-rate"])
@pytest.mark.parametrize("parts", ["rf_chains max_antenna_power", "surface streams=2", "rf_chains surface"])
def test_problems_that_share_their_stages(rng, parts, goal):
    assert_exact_gradient(sharing_stages([problem_with(parts, goal, seed) for seed in range(2)]), rng)
