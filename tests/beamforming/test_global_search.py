"""Branch and bound for each goal, against a search over every direction of two antennas."""

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers.relaxation import nodes
from tests.support import gaussian

H, PRIMARY = np.split(gaussian(np.random.default_rng(0), 15, 2), [12])
H = H / np.linalg.norm(H, axis=1, keepdims=True)  # no user dominates, so the relaxation is loose
TILT, PHASE = np.meshgrid(np.linspace(0, np.pi / 2, 401), np.linspace(0, 2 * np.pi, 801))
DIRECTIONS = np.array([np.cos(TILT).ravel(), (np.sin(TILT) * np.exp(1j * PHASE)).ravel()])
WORST_GAIN = (np.abs(H @ DIRECTIONS) ** 2).min(axis=0)


def scenario(**keywords):
    return bk.Scenario.from_channels(H, noise_power=1, **keywords)


def margin_db(power):
    return 10 * np.log10((power * WORST_GAIN).max())


CASES = {
    "power": ("min-power", {}, 1 / WORST_GAIN.max()),
    "margin": ("max-min", {"max_power": 50}, margin_db(50)),
    "margin per antenna": ("max-min", {"max_antenna_power": 20}, margin_db(20 / abs(DIRECTIONS**2).max(0))),
    "leakage": (
        "min-leakage",
        {"primary_channels": PRIMARY, "max_interference": 1e4},
        ((np.abs(PRIMARY @ DIRECTIONS) ** 2).sum(axis=0) / WORST_GAIN).min(),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"method": "branch-and-bound", "effort": "fast"}, {"effort": "thorough"}])
@pytest.mark.parametrize("name", CASES)
def test_each_goal_is_proved_optimal(name, how):
    goal, keywords, best = CASES[name]
    assert bk.design(scenario(**keywords), goal=goal).gap_db > 0.1
    design = bk.design(scenario(**keywords), goal=goal, **how)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(best, rel=6e-3)
    assert design.bound >= best if goal == "max-min" else design.bound <= best
    if "method" in how:
        assert design.history[-1].merit == pytest.approx(design.bound)


def test_a_power_limit_between_the_relaxation_and_the_optimum_is_proved_infeasible():
    limited = scenario(max_power=0.98 / WORST_GAIN.max())
    assert bk.lower_bound(limited) < np.inf
    for goal in ("min-power", "max-min"):
        assert bk.design(limited, goal=goal, method="branch-and-bound", effort="fast").status == "infeasible"


def test_the_node_limit_holds_for_the_whole_call():
    method = bk.solvers.BranchAndBound(max_nodes=5)
    design = bk.design(scenario(max_power=50), goal="max-min", method=method, effort="fast")
    assert design.stop_reason == "node-limit" and design.history[-1].iteration <= 5
    assert "node limit" in str(design)


def test_ctrl_c_ends_one_design_with_its_result_and_a_batch_without(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(nodes, "solve_node", interrupt)
    design = bk.design(scenario(), method="branch-and-bound", effort="fast")
    assert (design.status, design.stop_reason) == ("feasible", "interrupted")
    assert design.bound == pytest.approx(bk.lower_bound(scenario()), rel=1e-3)
    with pytest.raises(KeyboardInterrupt):
        bk.design_batch(np.stack([H, H]), noise_power=1, method="branch-and-bound", workers=1)
    with pytest.raises(KeyboardInterrupt):
        bk.design(scenario(), effort="thorough")


def test_a_goal_without_a_global_search_is_refused():
    with pytest.raises(bk.InputError, match=r'serves the goals "min-power".*not "most-users"'):
        bk.design(scenario(), goal="most-users", method="branch-and-bound")


def test_the_plot_shows_both_bounds_against_time():
    from matplotlib.figure import Figure

    design = bk.design(scenario(), method="branch-and-bound", effort="fast")
    best, bound = bk.plots.convergence(design, Figure().add_subplot()).lines
    assert list(bound.get_xdata()) == [step.seconds for step in design.history]
    assert (best.get_ydata()[-1], bound.get_ydata()[-1]) == pytest.approx((design.power, design.bound))
    with pytest.raises(bk.InputError, match="needs results of branch-and-bound"):
        bk.plots.convergence(bk.design(scenario()), Figure().add_subplot(), quantity="bounds")
