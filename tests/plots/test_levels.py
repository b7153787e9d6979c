import numpy as np
import pytest
from numpy.testing import assert_allclose

import beamkit as bk
from beamkit import plots
from beamkit.beamforming.results.data import Conflict
from beamkit.plots.levels import interference

SCENARIO = bk.Scenario.from_channels(np.eye(3), groups=[1, 0, 1], sinr_db=[3, 6, 9], noise_power=0.1)
WEIGHTS = np.array([[0, 1], [10, 1], [0, 10]])  # SINRs of 10, 100 / 1.1 and 1000


def test_sinr_and_targets(ax, designed, legend):
    first, second, target = plots.sinr(designed(SCENARIO, WEIGHTS), ax).lines
    assert_allclose(first.get_xydata(), [[1, 19.586]], atol=1e-3)
    assert_allclose(second.get_xydata(), [[0, 10], [2, 30]])
    assert_allclose(np.interp([0, 1, 2], *target.get_data()), [3, 6, 9])
    assert (legend(ax), ax.get_ylabel()) == (["group 0", "group 1", "target"], "SINR (dB)")


@pytest.mark.parametrize("goal", ["sum-rate", "proportional-fair", "max-min-rate"])
def test_under_a_rate_goal_only_given_targets_are_drawn(ax, designed, legend, goal):
    free = bk.Scenario.from_channels(np.eye(3), groups=[1, 0, 1], noise_power=0.1)
    plots.sinr(designed(free, WEIGHTS, goal=goal), ax)
    assert (legend(ax), ax.get_title("left")) == (["group 0", "group 1"], "SINR")
    ax.clear()
    plots.sinr(designed(free.replace(sinr_db=0), WEIGHTS, goal=goal), ax)
    assert (legend(ax)[-1], set(ax.lines[-1].get_ydata())) == ("target", {0})


def test_users_left_out_and_outage(ax, designed, legend):
    scenario = SCENARIO.replace(channel_error=0.01, max_outage=0.05)
    served, outage = np.array([True, False, True]), np.array([0.04, 1, 0.02])
    plots.sinr(designed(scenario, WEIGHTS, served=served, outage=outage), ax)
    assert legend(ax) == ["group 1", "target", "left out (1)", "outage", "outage limit"]
    assert ax.lines[-1].get_xdata().tolist() == [1]
    back = ax.figure.axes[1]
    assert_allclose(back.patches[0].get_data().values[::2], [4, 0, 2])
    assert (back.lines[0].get_ydata()[0], back.get_ylabel()) == (5, "Outage (%)")


def test_a_failed_attempt_says_so_and_shows_who_clashes(ax, designed, legend):
    design = designed(SCENARIO, WEIGHTS * [0, 1], status=bk.Status.INFEASIBLE, conflict=Conflict((2,)))
    plots.sinr(design, ax)
    assert legend(ax) == ["group 1", "target", "in the conflict", "no signal (1)"]
    assert_allclose(ax.lines[2].get_xydata(), [[2, 30]])
    assert "closest attempt" in ax.get_title("left")


def test_antenna_powers_and_every_kind_of_limit(ax, designed, legend):
    caps = [bk.PowerCap([0, 2], 120, "edges")]
    scenario = SCENARIO.replace(max_antenna_power=[2, np.inf, 100], max_power=300, power_caps=caps)
    everything, edges = plots.antenna_power(designed(scenario, WEIGHTS), ax).patches
    assert_allclose(everything.get_data().values[::2], [1, 101, 100])
    assert_allclose(edges.get_data().values[::2], [1, 0, 100])
    assert_allclose(ax.lines[0].get_ydata()[::2], [2, np.nan, 100])
    assert legend(ax) == ["edges: 101 W of 120 W", "per-antenna limit"]
    assert ax.get_title("left") == "Antenna power, 202 W of 300 W"


def test_interference_in_dbm(ax, designed):
    scenario = bk.Scenario.from_channels(
        [1, 0], noise_power=1, primary_channels=[[0.1, 0], [0, 1]], max_interference=[0.1, np.inf]
    )
    received, cap, null = interference(designed(scenario, [1, 0]), ax).lines
    assert_allclose(received.get_xydata(), [[0, 10]])
    assert_allclose(cap.get_ydata()[::2], [20, np.nan])
    assert null.get_xdata().tolist() == [1]
