"""What holds under every goal."""

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.choices import BASELINES
from beamkit.beamforming.compiler import memory
from beamkit.beamforming.goals import GOALS, goal_named
from tests.beamforming.goal_cases import QCQP_GOALS, scenario
from tests.support import gaussian

GROUPS = [0, 0, 1, 1]
LIMITS = {"noise_power": 1, "groups": GROUPS, "max_power": 30, "max_interference": 5}
every_goal = pytest.mark.parametrize("goal", GOALS)
qcqp_goals = pytest.mark.parametrize("goal", QCQP_GOALS)


@pytest.fixture
def plain(rng):
    return bk.Scenario.from_channels(gaussian(rng, 4, 5), primary_channels=gaussian(rng, 5, 5) / 2, **LIMITS)


def covariances(rows):
    return np.einsum("...rn,...rm->...nm", rows.conj(), rows)


@qcqp_goals
def test_a_rank_one_covariance_is_its_channel(goal, plain):
    R, primary = covariances(plain.users.rows[:, None]), covariances(plain.primary_users.rows[:, None])
    design = bk.design(bk.Scenario.from_covariances(R, primary_covariances=primary, **LIMITS), goal=goal)
    expected = bk.design(plain, goal=goal)
    assert design.status == expected.status == "optimal"
    assert (design.objective, design.power) == pytest.approx((expected.objective, expected.power), rel=3e-3)


@every_goal
@pytest.mark.parametrize("method", ["auto", "rzf"])
@pytest.mark.parametrize("kind", ["covariances", "subcarriers", "caps"])
def test_every_kind_of_scenario_gets_a_checked_design(goal, method, kind, rng):
    H, G = gaussian(rng, 4, 8) + 0.1 * gaussian(rng, 3, 4, 8), gaussian(rng, 3, 1, 8) / 4
    if kind == "covariances":
        R, primary = covariances(H.swapaxes(0, 1)), covariances(G.swapaxes(0, 1))
        s = bk.Scenario.from_covariances(R, primary_covariances=primary, **LIMITS)
    elif kind == "subcarriers":
        s = bk.Scenario.from_subcarriers(H, primary_channels=G, **LIMITS)
    else:
        caps = {"max_antenna_power": 2, "power_caps": [bk.PowerCap(range(4), 3)]}
        s = bk.Scenario.from_channels(H[0], primary_channels=G[0], **LIMITS, **caps)
    design = bk.design(s, goal=goal, method=method)
    assert design.found
    assert bk.evaluate(s, design.weights).violation <= 1e-6
    if method != "auto":  # a bound holds for every method's design
        best = bk.design(s, goal=goal).objective
        assert design.bound >= best - 1e-6 if goal_named(goal).maximised else design.bound <= best


@every_goal
def test_the_same_seed_gives_the_same_design(goal, rng):
    s = scenario(gaussian(rng, 7, 3), max_power=4, primary_channels=gaussian(rng, 3, 3), channel_error=1e-3)
    first, second = (bk.design(s, goal=goal, seed=5) for _ in range(2))
    assert np.array_equal(first.closest, second.closest)
    assert np.array_equal(first.outage, second.outage)


@every_goal
def test_a_start_is_taken_and_left_unchanged(goal, plain):
    best = bk.design(plain, goal=goal)
    start = best.weights.copy()
    again = bk.design(plain, goal=goal, start=start, effort="fast")
    assert again.objective == pytest.approx(best.objective, rel=3e-3)
    assert np.array_equal(start, best.weights)
    with pytest.raises(bk.InputError, match=r"start has shape \(2, 5\)"):
        bk.design(plain, goal=goal, start=start.T)


@pytest.mark.parametrize(("goal", "sign"), [("max-min", 1), ("min-leakage", -1), ("most-users", 1)])
def test_a_good_start_is_not_lost(goal, sign, rng):
    power = 1.2 if goal == "most-users" else 20
    s = scenario(gaussian(rng, 10, 4), max_antenna_power=power / 8, primary_channels=gaussian(rng, 4, 4))
    good = bk.design(s, goal=goal)
    again = bk.design(s, goal=goal, start=good.weights, effort="fast")
    assert sign * (again.objective - good.objective) >= -1e-6


class Spy:
    """A user's solver, which hands the work on and notes whether it had time."""

    def __init__(self):
        self.had_time = []

    def solve(self, problem, run):
        self.had_time.append(not run.stopped)
        return bk.solvers.FppSca().solve(problem, run)


class Liar:
    def solve(self, problem, run):
        return np.zeros(problem.size)


@qcqp_goals
def test_configured_and_written_solvers_do_the_work(goal, plain):
    expected = bk.design(plain, goal=goal).objective
    for solver, name in ((Spy(), "Spy"), (bk.solvers.FppSca(starts=2), "fpp-sca")):
        design = bk.design(plain, goal=goal, method=solver)
        assert (design.method, design.objective) == (name, pytest.approx(expected, rel=0.01))
    design = bk.design(plain, goal=goal, method=Liar(), effort="fast")
    assert (design.status, design.power) == ("not-found", None)


@qcqp_goals
def test_the_time_limit_covers_the_whole_call(goal, plain):
    spy = Spy()
    design = bk.design(plain, goal=goal, method=spy, time_limit=1e-9)
    assert spy.had_time
    assert not any(spy.had_time)
    assert design.status != "infeasible"


@every_goal
def test_progress_shows_only_on_request(goal, plain, capsys):
    bk.design(plain, goal=goal)
    assert capsys.readouterr() == ("", "")
    bk.design(plain, goal=goal, progress=True)
    out, err = capsys.readouterr()
    assert (out, bool(err)) == ("", True)


@qcqp_goals
@pytest.mark.parametrize("method", ["auto", *BASELINES])
def test_silence_is_infeasible(goal, method):
    s = scenario(np.zeros((2, 3)), 2, max_power=1, primary_channels=np.zeros((1, 3)))
    design = bk.design(s, goal=goal, method=method)
    assert (design.status, design.conflict.users) == ("infeasible", (0, 1))


def test_unknown_names_get_suggestions(plain):
    with pytest.raises(bk.InputError, match="Did you mean 'max-min'"):
        bk.design(plain, goal="maxmin")
    with pytest.raises(bk.InputError, match="Did you mean 'rzf'"):
        bk.design(plain, method="RZF")


def test_a_problem_too_large_for_memory_is_refused(monkeypatch, rng):
    monkeypatch.setattr(memory, "installed", lambda: 1e8)
    s = scenario(gaussian(rng, 150, 150), 150, sinr_db=-10)
    for call in (bk.design, bk.lower_bound):
        with pytest.raises(bk.InputError, match=r"150 users x 150 antennas.*memory.*fewer users.*baselines"):
            call(s)
    assert bk.design(s, method="zf", effort="fast").found


@pytest.mark.parametrize("share", [10, 0.02])
def test_antenna_limits_on_a_large_array_hold_whether_or_not_they_bind(share, rng):
    h = gaussian(rng, 1, 64)
    free = 1 / np.linalg.norm(h) ** 2
    design = bk.design(scenario(h, max_antenna_power=share * 1.2 * free))
    assert design.status == "optimal"
    assert design.antenna_power.max() <= share * 1.2 * free * (1 + 1e-6)
    assert (design.power > 1.001 * free) == (share < 1)
