"""Users with several antennas and streams, against closed forms, CVXPY and planted designs."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from tests.support import gaussian

RATE_GOALS = ("sum-rate", "proportional-fair", "max-min-rate")


def mimo(H, streams=1, **keywords):
    return bk.Scenario.from_mimo(H, streams, **{"noise_power": 1} | keywords)


def user_rates(H, W, membership, streams, noise=1.0):
    rates = []
    for channel, group in zip(H, membership, strict=True):
        Y, own = channel @ W, np.arange(W.shape[1]) // streams == group
        disturbance = Y[:, ~own] @ Y[:, ~own].conj().T + noise * np.eye(len(Y))
        signal = Y[:, own] @ Y[:, own].conj().T
        rates.append(np.log2(np.linalg.det(np.eye(len(Y)) + signal @ np.linalg.inv(disturbance)).real))
    return np.array(rates)


def with_gains(rng, gains, antennas):
    """One user whose modes have these power gains."""
    left, right = (np.linalg.qr(gaussian(rng, size, len(gains))).Q for size in (len(gains), antennas))
    return (left * np.sqrt(gains) @ right.conj().T)[None]


@pytest.mark.parametrize("streams", [1, 2])
def test_metrics_and_combiners_follow_their_definitions(rng, streams):
    H, W = 1e-5 * gaussian(rng, 4, 3, 5), gaussian(rng, 5, 2 * streams)
    scenario = mimo(H, streams, groups=2, noise_power=2e-10, max_power=1e3)
    design, rates = (
        bk.Design.from_weights(scenario, W, "sum-rate"),
        user_rates(H, W, [0, 0, 1, 1], streams, 2e-10),
    )
    assert np.log2(1 + bk.from_db(design.sinr_db)) == pytest.approx(rates)
    assert design.rates == pytest.approx(rates.reshape(2, 2).min(axis=1))
    Y = H[3] @ W
    wiener = np.linalg.solve(Y @ Y.conj().T + 2e-10 * np.eye(3), Y[:, streams:])
    assert design.combiners[3] == pytest.approx(wiener)


@pytest.mark.parametrize("method", ["auto", "wmmse", "bd", "zf", "mrt"])
def test_one_user_gets_water_filling(rng, method):
    """A level of 2 W fills the modes with 1.75 W and 1 W, and leaves the third dry."""
    scenario = mimo(with_gains(rng, [4, 1, 0.25], 5), 3, max_power=2.75)
    design = bk.design(scenario, goal="sum-rate", method=method)
    assert design.status == "optimal" and (design.objective, design.bound) == pytest.approx((4, 4), rel=1e-4)


def test_the_least_power_for_a_rate_is_water_filling_too(rng):
    scenario = mimo(with_gains(rng, [4, 1, 0.25], 5), 3, rate=4)
    design = bk.design(scenario)
    assert design.status == "optimal" and "2 of 3" in str(design)
    assert (design.power, bk.lower_bound(scenario)) == pytest.approx((2.75, 2.75), rel=1e-4)


def test_capacity_under_antenna_limits_and_a_cap_is_that_of_the_convex_program(rng):
    H, primary = gaussian(rng, 1, 3, 3), gaussian(rng, 3)
    Q = cp.Variable((3, 3), hermitian=True)
    limits = [Q >> 0, cp.real(cp.diag(Q)) <= [1, 2, 4], cp.real(primary @ Q @ primary.conj()) <= 0.5]
    nats = cp.Problem(cp.Maximize(cp.log_det(np.eye(3) + H[0] @ Q @ H[0].conj().T)), limits).solve("CLARABEL")
    scenario = mimo(H, 3, max_antenna_power=[1, 2, 4], primary_channels=primary, max_interference=0.5)
    design = bk.design(scenario, goal="sum-rate")
    assert design.status == "optimal" and design.objective == pytest.approx(nats / np.log(2), rel=5e-4)


@pytest.mark.parametrize(
    ("goal", "rates"),
    [("sum-rate", [6, 2]), ("max-min-rate", [2 * np.log2(3.8)] * 2)],
)
def test_users_that_do_not_interfere_share_the_power_optimally(goal, rates):
    H = np.eye(4).reshape(2, 2, 4) * np.array([2, 1])[:, None, None]
    design = bk.design(mimo(H, 2, groups=2, max_power=5.5 if goal == "sum-rate" else 7), goal=goal)
    assert design.status == "optimal" and design.rates == pytest.approx(rates, rel=2e-3)


def test_a_tight_cap_costs_no_more_than_a_null(rng):
    H, primary = gaussian(rng, 3, 2, 7), np.eye(7)[0]
    options = {"goal": "max-min-rate", "effort": "fast"}
    capped = mimo(H, 2, groups=3, max_power=100, primary_channels=primary, max_interference=1e-6)
    nulled = mimo(H[..., 1:], 2, groups=3, max_power=100)
    assert bk.design(capped, **options).objective == pytest.approx(
        bk.design(nulled, **options).objective, rel=0.02
    )


def test_each_stream_of_a_unicast_user_can_be_decoded_on_its_own(rng):
    H = gaussian(rng, 2, 3, 4)
    design = bk.design(mimo(H, 2, groups=2, max_power=30), goal="proportional-fair", effort="fast")
    errors = 1 - np.diag(design.combiners[1].conj().T @ H[1] @ design.weights[:, 2:]).real
    assert -np.log2(errors).sum() == pytest.approx(design.rates[1])


@pytest.mark.parametrize("streams", [1, 2])
def test_block_diagonalisation_is_water_filling_in_the_null_spaces(rng, streams):
    H = gaussian(rng, 2, 2, 5)
    null_spaces = np.linalg.svd(H[::-1]).Vh[:, 2:].conj().mT
    floors = np.linalg.svd(H @ null_spaces, compute_uv=False)[:, :streams] ** -2
    scenario = mimo(H, streams, groups=2, max_power=100)
    design = bk.design(scenario, goal="sum-rate", method="bd")
    assert design.objective == pytest.approx(
        np.log2((100 + floors.sum()) / floors.size / floors).sum(), rel=1e-4
    )
    assert abs(H[0] @ design.weights[:, streams:]).max() < 1e-12
    if streams == 1:
        assert bk.design(scenario, method="bd").power == pytest.approx(floors.sum())


def test_the_default_method_keeps_up_with_wmmse(rng):
    scenario = mimo(gaussian(rng, 3, 2, 6), 2, groups=[2, 0, 1], max_power=100, rate_weights=[1, 2, 3])
    auto, wmmse = (bk.design(scenario, goal="sum-rate", method=it) for it in ("auto", "wmmse"))
    assert np.diff([step.objective for step in wmmse.history]).min() > -1e-9
    assert 0.9999 * wmmse.objective <= auto.objective <= 1.05 * wmmse.objective


@pytest.mark.parametrize("method", ["auto", "fpp-sca", "penalty", "first-order", "srocr", "admm"])
def test_combiners_serve_more_users_than_their_strongest_directions_could(method):
    """Both users hear antenna 0 best, so along those directions no power gives both 10 dB."""
    H = np.array([[[2, 0], [0, 1]], [[2, 0], [0, 1j]]])
    assert (
        bk.design(bk.Scenario.from_channels(H[:, 0], groups=2, sinr_db=10, noise_power=1)).status
        == "infeasible"
    )
    design = bk.design(mimo(H, groups=2, sinr_db=10), method=method, effort="fast")
    assert design.found and design.bound == pytest.approx(5, rel=1e-3) and design.power < 12.6


def test_one_antenna_per_user_is_the_plain_scenario(rng):
    H, keywords = gaussian(rng, 3, 1, 4), {"groups": 3, "sinr_db": 5, "noise_power": 1}
    design = bk.design(bk.Scenario.from_mimo(H, **keywords))
    assert design.status == "optimal"
    assert design.power == pytest.approx(bk.design(bk.Scenario.from_channels(H[:, 0], **keywords)).power)


@settings(max_examples=14)
@given(st.integers(0, 2**32), st.sampled_from([1, 2]), st.sampled_from([1, 2, 4]), st.integers(0, 6))
def test_no_bound_excludes_a_planted_design(seed, streams, groups, choice):
    rng = np.random.default_rng(seed)
    goals = ("min-power", *RATE_GOALS, *("max-min", "min-leakage", "most-users") * (streams == 1))
    H, primary = gaussian(rng, 4, 2, 4) * 10 ** rng.uniform(-1, 1.5, (4, 1, 1)), gaussian(rng, 4)
    serving = (rng.random((4, groups)) < 0.7) | np.eye(4, groups, dtype=bool)
    W = gaussian(rng, 4, groups * streams) * serving.repeat(streams, axis=1)
    scenario = mimo(
        H,
        streams,
        groups=groups,
        rate=0.8 * user_rates(H, W, np.arange(4) * groups // 4, streams),
        serving_antennas=serving,
        max_antenna_power=1.2 * (abs(W) ** 2).sum(axis=1) + 0.01,
        primary_channels=primary,
        max_interference=1.2 * (abs(primary @ W) ** 2).sum(),
    )
    goal = goals[choice % len(goals)]
    design, sign = (
        bk.design(scenario, goal=goal, start=W, effort="fast"),
        -1 if goal.startswith("min-") else 1,
    )
    planted = bk.Design.from_weights(scenario, W, goal)
    assert design.found and not design.weights[~serving.repeat(streams, axis=1)].any()
    assert sign * planted.objective <= sign * design.objective + 1e-6
    assert design.bound is None or sign * design.objective <= sign * design.bound


@pytest.mark.parametrize("streams", [1, 2])
def test_constraints_of_ones_own_cover_all_streams_of_their_groups(rng, streams):
    probe = gaussian(rng, 4)
    floor = bk.QuadraticConstraint(np.outer(probe.conj(), probe), lower=40, groups=[1])
    design = bk.design(
        mimo(gaussian(rng, 2, 2, 4), streams, groups=2, rate=1, constraints=[floor]), effort="fast"
    )
    assert (abs(probe @ design.weights[:, streams:]) ** 2).sum() == pytest.approx(40, rel=1e-2)


@pytest.mark.parametrize("streams", [1, 2])
def test_a_conflict_holds_for_all_combiners(streams):
    H = np.eye(4).reshape(2, 2, 4) * np.array([1, 0.1])[:, None, None]
    design = bk.design(mimo(H, streams, groups=2, rate=2, max_power=10))
    assert design.status == "infeasible" and (design.conflict.users, design.conflict.limits) == (
        (1,),
        ("max_power",),
    )
    assert design.conflict.power_needed == pytest.approx({1: 303, 2: 202}[streams], rel=1e-3)


def test_interference_alone_proves_nothing():
    """Three streams from one antenna cannot all get 10 dB, but the bound does not see interference."""
    design = bk.design(mimo(np.ones((3, 2, 1)), groups=3, sinr_db=10), effort="fast")
    assert design.status == "not-found" and design.conflict is None


@pytest.mark.parametrize("goal", RATE_GOALS)
def test_a_user_without_a_channel_gets_no_rate(rng, goal):
    design = bk.design(mimo(gaussian(rng, 2, 2, 3) * [[[1]], [[0]]], 2, groups=2, max_power=1), goal=goal)
    assert design.status == "optimal" and design.rates[1] == 0


def test_a_batch_equals_its_single_designs(rng):
    H = gaussian(rng, 3, 2, 2, 4)
    H[2, 0, 0, 0] = np.nan
    batch = bk.design_batch(
        H, streams=2, groups=2, noise_power=1, max_power=[1, 9, 1], goal="sum-rate", effort="fast"
    )
    single = bk.design(mimo(H[1], 2, groups=2, max_power=9), goal="sum-rate", effort="fast")
    assert batch.found.tolist() == [True, True, False] and np.isnan(batch.combiners[2]).all()
    assert batch.weights[1] == pytest.approx(single.weights) and batch.combiners[1] == pytest.approx(
        single.combiners
    )


H = np.ones((2, 2, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mimo(H[0]), r"\(users, rx, antennas\)"),
        (lambda: mimo(H, 3), "at most 2"),
        (lambda: mimo(H, 1.5), "streams"),
        (lambda: mimo(H, 2, sinr_db=3), "as rate"),
        (lambda: bk.Scenario.from_channels(H[0], noise_power=1).replace(streams=1), "from_mimo"),
        (lambda: bk.design(mimo(H, 2), method="admm"), "several streams"),
        (lambda: bk.design(mimo(H), method="branch-and-bound"), "cannot take"),
        (lambda: bk.design(mimo(H, max_power=1), goal="sum-rate", method="wmmse"), "cannot take"),
        (lambda: bk.design(mimo(H[..., :2], groups=2), method="bd"), "needs more antennas"),
        (lambda: bk.design(bk.Scenario.from_channels(H[0], noise_power=1), method="bd"), "from_mimo"),
        (lambda: bk.to_qcqp(mimo(H)), "no single QCQP"),
        (lambda: bk.evaluate(mimo(H, 2), np.ones(4)), r"groups \* streams"),
    ],
)
def test_what_is_not_supported_is_refused(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()


@pytest.mark.parametrize("goal", ["max-min-rate", "proportional-fair"])
def test_a_fair_bound_is_no_looser_than_the_mean_of_the_sum_rate_bound(goal):
    H = bk.channels.rayleigh(8, 8, seed=2).reshape(4, 2, 8)
    scenario = bk.Scenario.from_mimo(H, streams=2, groups=4, noise_power=1, max_power=100)
    fair, total = (bk.design(scenario, goal=it, effort="fast") for it in (goal, "sum-rate"))
    assert fair.objective <= fair.bound <= total.bound / 4 * (1 + 1e-9)


def test_the_margin_of_two_streams_is_that_of_their_rate():
    design = bk.design(mimo(np.eye(2)[None], 2, rate=2, max_power=6), goal="max-min")
    assert design.objective == pytest.approx(bk.to_db((2**4 - 1) / (2**2 - 1)), abs=0.01)


def test_two_streams_of_a_fixed_modulus_become_orthogonal():
    design = bk.design(mimo(np.eye(2)[None], 2, modulus=1), goal="sum-rate")
    assert np.abs(design.weights) == pytest.approx(1)
    assert design.objective == pytest.approx(2 * np.log2(3), abs=1e-3)


def test_the_error_of_a_channel_adds_to_its_mean_gain():
    design = bk.design(mimo(np.diag([2, 0])[None], sinr_db=10, channel_error=0.5))
    assert design.power == pytest.approx(10 / (4 + 0.5), rel=1e-4)


def test_a_block_of_subcarriers_serves_its_weakest():
    channels = np.array([1, 0.5, 2, 4])[:, None, None, None] * np.diag([1, 0.1])
    batch = bk.design_batch(channels, streams=1, subcarriers=2, noise_power=1)
    assert batch.power == pytest.approx([4, 0.25], rel=1e-4)
