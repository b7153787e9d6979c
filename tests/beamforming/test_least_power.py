"""The default design against answers that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamkit as bk
from tests.support import gaussian, seeds, sinr, unicast_by_cvxpy


def design(H, effort="normal", **keywords):
    return bk.design(bk.Scenario.from_channels(H, **{"noise_power": 1} | keywords), effort=effort)


def test_one_user_needs_the_target_times_the_noise_over_the_gain():
    made = design(1e-5 * np.array([0.0769, 0.1227, 0.1227, 0.2260]), sinr_db=10, noise_power=1.3122e-13)
    assert made.status == "optimal"
    assert made.power == pytest.approx(0.1507, abs=5e-5)


def test_weights_are_the_conjugate_of_the_channel():
    (first,), (second,) = design([[1, 1j]]).weights
    assert second / first == pytest.approx(-1j)


def test_a_gap_that_cannot_close_is_not_called_optimal():
    made = design(np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5)
    assert made.status == "feasible"
    assert made.power == pytest.approx(3 + 3**0.5, rel=1e-6)
    assert made.lower_bound == pytest.approx(2, rel=1e-4)


def test_two_groups_on_one_channel():
    H = [[1, 1j], [1, 1j]]
    assert design(H, groups=[0, 1], sinr_db=-3).power == pytest.approx(1.00476, rel=1e-5)
    made = design(H, groups=[0, 1], sinr_db=3)
    assert (made.status, made.lower_bound, made.conflict.users) == ("infeasible", np.inf, (0, 1))
    with pytest.raises(bk.NoDesignError) as error:
        _ = made.weights
    assert error.value.reason == made.reason


@given(seed=seeds)
def test_units_phases_order_and_precision_do_not_change_the_power(seed):
    rng = np.random.default_rng(seed)
    H, groups, order = gaussian(rng, 6, 8), np.arange(6) % 2, rng.permutation(6)
    made = design(H, groups=groups, sinr_db=5)
    rescaled = design(H * 1e-6, groups=groups, sinr_db=5, noise_power=1e-12)
    assert rescaled.power == pytest.approx(made.power, rel=1e-6)
    turned = H * np.exp(2j * np.pi * rng.random((6, 1)))
    for channels, labels in ((turned, groups), (H[order], groups[order]), (H.astype(np.complex64), groups)):
        other = design(channels, groups=labels, sinr_db=5)
        assert made.status != "optimal" or abs(10 * np.log10(other.power / made.power)) <= 0.01


@pytest.mark.parametrize(
    ("users", "sinr_db", "cap"), [(4, 10, None), (6, 0, None), (3, 5, 1.0), (6, 10, None)]
)
def test_unicast_equals_the_cone_program(users, sinr_db, cap, rng):
    H = gaussian(rng, users, 4)
    least = unicast_by_cvxpy(H, np.full(users, 10 ** (sinr_db / 10)), cap)
    made = design(H, groups=range(users), sinr_db=sinr_db, max_antenna_power=cap)
    assert made.status == ("infeasible" if least == np.inf else "optimal")
    assert least == np.inf or made.power == pytest.approx(least, rel=1e-5)


@pytest.mark.slow
@given(seed=seeds, sinr_db=st.sampled_from([-10, 0, 10, 40]), unicast=st.booleans())
def test_awkward_scenarios_work_with_the_defaults(seed, sinr_db, unicast):
    rng = np.random.default_rng(seed)
    antennas, users = rng.choice([1, 2, 6]), rng.integers(1, 8)
    H = gaussian(rng, users, antennas) * 10 ** rng.uniform(-7, -3, (users, 1))
    H[-1] = H[rng.integers(users)]
    groups = np.arange(users) % (users if unicast else 2)
    limit = 10 ** rng.uniform(-12, 12)
    made = design(H, groups=groups, sinr_db=sinr_db, noise_power=1e-13, max_power=limit)
    assert made.status in (("optimal", "infeasible") if unicast else ("optimal", "feasible", "infeasible"))
    if made.found:
        assert sinr(H, groups, made.weights, 1e-13).min() >= 10 ** (sinr_db / 10) * (1 - 1e-6)
        assert made.lower_bound <= made.power <= limit * (1 + 1e-6)


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize("angle", [1e-3, 1e-6])
def test_nearly_parallel_users_are_told_apart(angle, effort):
    scenario = bk.Scenario.from_channels([[1, 0], [1, angle]], groups=[0, 1], sinr_db=10, noise_power=1)
    assert bk.design(scenario, effort=effort).power == pytest.approx(18 / angle**2, rel=1e-4)
    assert bk.lower_bound(scenario) < np.inf


@pytest.mark.parametrize(("users", "antennas", "sinr_db"), [(4, 2, 0), (8, 4, 0), (11, 1, -10)])
def test_targets_that_only_infinite_power_could_meet_are_infeasible(users, antennas, sinr_db, rng):
    H = gaussian(rng, users, antennas)
    assert design(H, "fast", groups=range(users), sinr_db=sinr_db).status == "infeasible"
    assert design(H, groups=range(users), sinr_db=sinr_db - 1e-3).status == "optimal"


def test_a_user_with_no_channel_is_named():
    made = design([[1, 0], [0, 0], [1, 1]])
    assert (made.status, made.conflict.users) == ("infeasible", (1,))
    assert "user 1" in made.reason.lower()


def test_the_same_seed_gives_the_same_design_and_the_input_stays(rng):
    H, start = gaussian(rng, 16, 4), gaussian(rng, 4, 1)
    kept = H.copy(), start.copy()
    first, second = (
        bk.design(bk.Scenario.from_channels(H, noise_power=1), start=start, seed=7) for _ in "ab"
    )
    assert np.array_equal(first.weights, second.weights)
    assert np.array_equal(H, kept[0])
    assert np.array_equal(start, kept[1])
