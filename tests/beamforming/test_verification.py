"""Statuses, bounds and stop reasons."""

from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.solvers import verification
from tests.support import gaussian

ONE_USER = bk.Scenario.from_channels([[1, 0]], noise_power=1, max_power=1)
BEST = np.array([[1], [0j]])


@pytest.mark.parametrize(("goal", "bound"), [("min-power", 1.001), ("max-min", -0.004)])
def test_a_bound_beyond_its_design_is_an_error(goal, bound):
    with pytest.raises(bk.BeamkitError, match="bound lies beyond"):
        verify(ONE_USER, goal_named(goal), Candidate(ONE_USER, BEST, bound))


def test_the_same_holds_for_a_qcqp():
    with pytest.raises(bk.BeamkitError, match="bound lies beyond"):
        verification.verify(bk.to_qcqp(ONE_USER).problem, verification.SolverResult(BEST[:, 0], 1.001), "", 0)


def test_round_off_alone_is_removed():
    verdict = verify(ONE_USER, goal_named("min-power"), Candidate(ONE_USER, BEST, 1 + 1e-12))
    assert (verdict.bound, verdict.gap_db) == (1, 0)


@pytest.mark.parametrize("weak", [1e-6, 1e-7])
def test_leakage_at_its_cap_is_not_taken_for_a_null(weak):
    ask = {"sinr_db": 10, "noise_power": 1, "primary_channels": [[1, 0]], "max_interference": 1e-3}
    design = bk.design(bk.Scenario.from_channels([[1, weak]], **ask), goal="min-leakage")
    assert design.status == "optimal"
    assert design.objective < 1e-9
    assert design.power == pytest.approx(10 / weak**2)


def test_each_stop_reason(rng):
    scenario = bk.Scenario.from_channels(gaussian(rng, 24, 6), noise_power=1)
    problem, few = bk.to_qcqp(scenario).problem, replace(bk.solvers.FppSca(), max_iterations=2)
    assert bk.design(ONE_USER).stop_reason == "proved"
    assert bk.design(scenario, effort="fast").stop_reason == "converged"
    assert bk.design(scenario, time_limit=1e-9).stop_reason == "time-limit"
    assert bk.solve(problem, callback=lambda step: True).stop_reason == "callback"
    cut_short = bk.design(scenario, method=few)
    assert cut_short.stop_reason == "iteration-limit"
    assert "at the iteration limit" in str(cut_short)
