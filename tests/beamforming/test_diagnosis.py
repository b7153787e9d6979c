import pickle

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.goals.min_power import MinPower
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian


def test_twins_among_bystanders_are_the_conflict(rng):
    H = gaussian(rng, 6, 8)
    H[4] = H[1]
    design = bk.design(scenario(H, 6, sinr_db=3, user_names=list("abcdef")))
    assert (design.status, design.lower_bound) == ("infeasible", np.inf)
    assert (design.conflict.users, design.conflict.limits, design.conflict.power_needed) == ((1, 4), (), None)
    assert design.conflict.target_drop_db == pytest.approx(3, abs=0.03)
    assert 'users 1 ("b") and 4 ("e")' in design.reason
    assert "any power up to" in design.reason
    with pytest.raises(bk.NoDesignError, match="lower by"):
        _ = design.weights


def test_a_power_limit_gets_the_power_and_the_drop_that_would_do():
    design = bk.design(scenario(np.diag([1, 0.5, 0.25, 0.25]), 4, max_power=30))
    conflict = design.conflict
    assert (conflict.users, conflict.limits) == ((2, 3), ("max_power",))
    assert conflict.power_needed == pytest.approx(37)
    assert conflict.target_drop_db == pytest.approx(bk.to_db(37 / 30), abs=0.015)
    assert "37 W" in design.reason


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", [{}, {"max_power": 4}, {"max_antenna_power": 0.7}])
def test_the_conflict_is_infeasible_and_minimal_and_the_remedies_work(seed, limit):
    s = scenario(gaussian(np.random.default_rng(seed), 6, 4), 6, sinr_db=6, **limit)
    conflict = bk.design(s).conflict
    part = s.select(list(conflict.users)).replace(
        **{key: None for key in limit if key not in conflict.limits}
    )
    assert bk.design(part, effort="fast").status == "infeasible"
    for user in range(part.num_users):
        assert bk.design(part.select(np.arange(part.num_users) != user), effort="fast").found
    assert bk.design(s.replace(sinr_db=6 - conflict.target_drop_db)).found
    assert not bk.design(s.replace(sinr_db=6.1 - conflict.target_drop_db), effort="fast").found


def test_primary_users_and_antenna_sets_are_named():
    spared = scenario(np.eye(3), 3, primary_channels=np.eye(3)[1:], max_interference=[10, 0.5], max_power=100)
    conflict = bk.design(spared).conflict
    assert (conflict.users, conflict.primary_users, conflict.limits) == ((2,), (1,), ())
    capped = bk.design(
        scenario(np.eye(3), 3, power_caps=[bk.PowerCap([0], 5), bk.PowerCap([1], 0.5, "east")])
    )
    assert (capped.conflict.users, capped.conflict.limits) == ((1,), ("power_caps[1]",))
    assert '"east"' in capped.reason


def test_every_user_without_a_channel_is_named():
    design = bk.design(scenario([[0, 0], [1, 0], [0, 0]]))
    assert design.conflict.users == (0, 2)
    assert "users 0 and 2 have no channel" in design.reason
    assert "most-users" in design.reason
    assert "most-users" not in bk.design(design.scenario.replace(common_stream=True)).reason


def test_a_fast_diagnosis_takes_one_more_solve_at_most(rng, monkeypatch):
    calls, solve = [], MinPower.optimise
    monkeypatch.setattr(MinPower, "optimise", lambda *arguments: calls.append(1) or solve(*arguments))
    design = bk.design(scenario(gaussian(rng, 6, 8), 3, sinr_db=10, max_power=1), effort="fast")
    assert design.conflict.power_needed > 1
    assert len(calls) == 2


def test_costs_are_the_slopes_of_the_power(rng):
    H, G = gaussian(rng, 3, 5) * 1e-5, gaussian(rng, 1, 5) * 1e-5

    def solved(user=(0, 0, 0), primary_user=(0,), max_antenna_power=(0,) * 5):
        s = scenario(H, 3, 1e-10, sinr_db=6 - np.array(user), primary_channels=G, max_interference=1)
        limits = bk.from_db(max_antenna_power) * [0.2, 99, 99, 99, 99]
        return bk.design(
            s.replace(max_interference=1e-11 * bk.from_db(primary_user), max_antenna_power=limits)
        )

    design = solved()
    assert {cost.kind for cost in design.costs} == {"user", "primary_user", "max_antenna_power"}
    assert sorted(design.costs, key=lambda cost: -cost.db_per_db) == list(design.costs)
    for kind, position, db_per_db in design.costs:
        step = 0.05 * np.eye({"user": 3, "primary_user": 1, "max_antenna_power": 5}[kind])[position]
        slope = bk.to_db(solved(**{kind: -step}).power / solved(**{kind: step}).power) / 0.1
        assert db_per_db == pytest.approx(slope, rel=0.02, abs=1e-3)
    assert pickle.loads(pickle.dumps(solved())).costs == design.costs


@pytest.mark.parametrize(
    ("gain", "noise_power", "max_power", "warned"),
    [
        (1e-6, 1, None, "too large"),
        (1e-6, 1, 40, "too large"),
        (1, 2e-13, None, "too small"),
        (1e-11, 2e-13, None, "beyond any transmitter"),
        (1e-6, 2e-13, None, None),
        (1, 1, None, None),
        (1, 1e-3, 1e-6, None),
    ],
)
def test_absurd_answers_get_a_warning(rng, gain, noise_power, max_power, warned):
    design = bk.design(scenario(gain * gaussian(rng, 2, 4), 2, noise_power, max_power=max_power))
    assert [warned in warning for warning in design.warnings] == [True] * bool(warned)


@pytest.mark.slow
def test_the_advised_targets_find_a_design_on_a_coarse_grid():
    loss_db = 43.329 + 30 * np.log10([300, 340, 260, 300])
    H = bk.channels.line_of_sight(bk.LinearArray(8), [35, 0.5, 0, -40], path_loss_db=loss_db)
    hard = bk.Scenario.from_channels(
        H, groups=2, sinr_db=10, noise_power="-94 dBm", max_power=10, phase_bits=2
    )
    failed = bk.design(hard)
    (drop_db,) = (it.value for it in failed._diagnosis.remedies if it.key == "sinr_db")
    assert f"targets lower by {drop_db:.2f} dB" in failed.reason
    assert bk.design(hard.replace(sinr_db=10 - drop_db)).found
