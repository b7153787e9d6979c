"""The rate goals, against closed forms, convex programs and planted designs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

import beamkit as bk
from beamkit.beamforming.batch import designer
from tests.beamforming.goal_cases import RATE_GOALS, scenario
from tests.support import gaussian, seeds, sinr

every_goal = pytest.mark.parametrize("goal", RATE_GOALS)
GAINS, WEIGHTS = np.array([4.0, 1.0, 0.05]), np.array([1.0, 2.0, 1.5])


def utility(goal, rates, weights):
    if goal == "proportional-fair":
        return np.prod(rates ** (weights / weights.sum()))
    return rates @ weights if goal == "sum-rate" else (rates / weights).min()


def group_rates(H, groups, W):
    values = sinr(H, groups, W, 1)
    return np.log2(1 + np.array([values[groups == g].min() for g in range(W.shape[1])]))


def best_of_parallel_channels(goal, power):
    """Each goal's optimality condition gives the powers from one level, which the total power fixes."""

    def powers(level):
        if goal == "sum-rate":
            return np.maximum(WEIGHTS * level - 1 / GAINS, 0)
        if goal == "max-min-rate":
            return ((1 + level) ** WEIGHTS - 1) / GAINS
        snr = [brentq(lambda s, c=c: (1 + s) * np.log1p(s) - c, 0, 1e9) for c in level * WEIGHTS * GAINS]
        return snr / GAINS

    level = brentq(lambda it: powers(it).sum() - power, 0, 1e7, xtol=1e-16)
    return utility(goal, np.log2(1 + GAINS * powers(level)), WEIGHTS)


@every_goal
@pytest.mark.parametrize("power", [1e-4, 3, 1e4])
@pytest.mark.parametrize("route", ["uplink", "descent", "mrt"])
def test_parallel_channels_reach_their_closed_form(goal, power, route):
    slack = {"max_antenna_power": 2 * power} if route == "descent" else {}
    s = scenario(np.diag(GAINS**0.5), 3, max_power=power, rate_weights=WEIGHTS, **slack)
    design = bk.design(s, goal=goal, method="mrt" if route == "mrt" else "auto")
    best = best_of_parallel_channels(goal, power)
    assert design.objective == pytest.approx(best, rel=2e-3)
    assert design.bound >= best * (1 - 1e-9)
    assert design.status == "optimal" or (goal, route) == ("max-min-rate", "mrt")


def test_the_bound_is_the_capacity_of_the_dual_uplink(rng):
    H = gaussian(rng, 3, 2)

    def loss(powers):  # successive decoding, the largest weight last
        order = np.argsort(-WEIGHTS)
        sums = np.cumsum([powers[k] * np.outer(H[k].conj(), H[k]) for k in order], axis=0)
        return -np.diff(np.linalg.slogdet(np.eye(2) + sums)[1], prepend=0) @ WEIGHTS[order] / np.log(2)

    total = {"type": "eq", "fun": lambda powers: powers.sum() - 10}
    capacity = -minimize(loss, np.full(3, 3.0), bounds=[(0, 10)] * 3, constraints=total, tol=1e-12).fun
    design = bk.design(scenario(H, 3, max_power=10, rate_weights=WEIGHTS), goal="sum-rate")
    assert capacity * (1 - 1e-9) <= design.bound <= capacity * 1.001


@every_goal
def test_one_user_with_antenna_limits_is_proved_optimal(goal, rng):
    h = gaussian(rng, 1, 6)
    design = bk.design(scenario(h, max_antenna_power=0.5), goal=goal)
    assert design.status == "optimal"
    assert design.objective == pytest.approx(np.log2(1 + 0.5 * abs(h).sum() ** 2), rel=1e-4)


@pytest.mark.slow
@every_goal
@pytest.mark.parametrize("modulus", [None, "constant", 0.5])
@settings(max_examples=10)
@given(seed=seeds, limit=st.integers(0, 4), users=st.sampled_from([3, 5]), floors=st.booleans())
def test_a_planted_design_never_beats_the_bound(goal, modulus, seed, limit, users, floors):
    """The plant is a good design for looser limits, which are then tightened until it just keeps them."""
    rng = np.random.default_rng(seed)
    H, G = gaussian(rng, users, 4) * 10 ** rng.uniform(-1.5, 1.5), gaussian(rng, 1, 4)
    groups, weights = np.arange(users) % 3, rng.uniform(0.5, 2, 3)
    loose = scenario(H, groups, max_power=3, rate_weights=weights, modulus=modulus)
    W = bk.design(loose, goal=goal, effort="fast").weights
    powers, reached = (abs(W) ** 2).sum(axis=1) * (1 + 1e-9), sinr(H, groups, W, 1)
    limits = [
        {"max_power": powers.sum()},
        {"max_antenna_power": powers},
        {"power_caps": [bk.PowerCap([0, 1], powers[:2].sum()), bk.PowerCap([1, 2, 3], powers[1:].sum())]},
        {"max_power": 4, "primary_channels": G, "max_interference": 1.0001 * (abs(G @ W) ** 2).sum()},
        {"max_power": 3.0001, "constraints": [bk.QuadraticConstraint(np.eye(4), upper=3.0001, groups=[0])]},
    ][limit]
    if floors and reached.min() > 1e-6:
        limits["sinr_db"] = bk.to_db(reached) - 1
    s = scenario(H, groups, rate_weights=weights, modulus=modulus, **limits)
    design = bk.design(s, goal=goal, effort="fast")
    assert design.status != "infeasible"
    assert design.bound >= utility(goal, group_rates(H, groups, W), weights) * (1 - 1e-8)
    if design.found:
        assert design.objective == pytest.approx(
            utility(goal, group_rates(H, groups, design.weights), weights)
        )


def test_a_target_counts_only_where_it_was_given():
    strong, weak = [[2, 0]], [[0, 0.5]]

    def powers(s):
        return (abs(bk.design(s, goal="sum-rate").weights) ** 2).sum(axis=0)

    free = scenario(np.array(strong + weak), 2, max_power=1)
    assert powers(free) == pytest.approx([1, 0], abs=1e-6)
    assert powers(free.replace(max_power=2).select([1, 0])) == pytest.approx([2, 0], abs=1e-6)
    assert powers(free.replace(sinr_db=-10).select([1, 0])) == pytest.approx([0.6, 0.4], abs=1e-3)
    mixed = bk.Scenario([bk.MulticastGroup(strong), bk.MulticastGroup(weak, -7)], noise_power=1, max_power=1)
    assert powers(mixed)[1] == pytest.approx(4 * bk.from_db(-7), rel=1e-3)  # the other gets under 0 dB
    refused = bk.design(mixed.replace(max_power=0.5), goal="sum-rate")
    assert (refused.status, refused.conflict.users) == ("infeasible", (1,))
    assert refused.conflict.power_needed == pytest.approx(4 * bk.from_db(-7), rel=1e-3)


def test_a_fixed_modulus_beyond_the_limit_is_infeasible_without_any_user(rng):
    design = bk.design(scenario(gaussian(rng, 2, 3), 2, modulus=5, max_power=1), goal="sum-rate")
    assert (design.status, "max_power" in design.conflict.limits) == ("infeasible", True)


def test_proportional_fairness_leaves_the_even_optimum_when_users_outnumber_antennas(rng):
    s = scenario(gaussian(rng, 8, 4), 8, max_power=1e6)
    assert bk.design(s, goal="proportional-fair").objective > 1.1  # equal SINRs cannot exceed 1 bit/s/Hz


def test_max_min_explains_a_target_that_nobody_set():
    s = scenario(np.eye(2), 2, max_power=1)
    design = bk.design(s, goal="max-min")
    assert design.status == "infeasible"
    assert "default of 0 dB" in str(design)
    assert '"max-min-rate"' in str(design)
    assert "max-min-rate" not in str(bk.design(s.replace(sinr_db=0), goal="max-min"))
    for method in "auto", "fpp-sca", "zf":
        fair = bk.design(s, goal="max-min-rate", method=method)
        assert (fair.status, fair.objective) == ("optimal", pytest.approx(np.log2(1.5), rel=1e-4))


@every_goal
@pytest.mark.parametrize("method", ["auto", "zf"])
def test_a_user_without_a_channel_leaves_the_others_served(goal, method):
    s = scenario(np.diag([1.0, 0.0]), 2, max_power=3)
    design = bk.design(s, goal=goal, method=method)
    assert design.status == "optimal"
    assert design.rates == pytest.approx([2, 0], abs=1e-3)
    assert bk.design(s.select([1]), goal=goal, method=method).objective == 0
    assert bk.design(s.replace(rate=0.1), goal=goal, method=method).conflict.users == (1,)


def test_wmmse_is_the_published_iteration(rng):
    H, W = gaussian(rng, 3, 4), gaussian(rng, 4, 3)
    s = scenario(H, 3, max_power=10, rate_weights=WEIGHTS)
    design = bk.design(s, goal="sum-rate", method="wmmse", start=W)
    for step in design.history[:5]:  # in the antennas' space, as Christensen et al. write it
        W = W * 10**0.5 / np.linalg.norm(W)
        assert step.objective == pytest.approx(group_rates(H, np.arange(3), W) @ WEIGHTS)
        Y = H @ W
        A = np.diag(Y.diagonal().conj() / (1 + (abs(Y) ** 2).sum(axis=1)))
        E = np.diag(WEIGHTS / (1 - (A @ Y).diagonal().real))
        loads = A.conj() @ E @ A
        W = np.linalg.solve(
            H.conj().T @ loads @ H + loads.trace() / 10 * np.eye(4), H.conj().T @ A.conj() @ E
        )
    assert design.objective == pytest.approx(design.history[-1].objective)
    assert bk.design(s, goal="sum-rate").objective >= design.objective * (1 - 1e-6)


def test_a_start_at_a_local_optimum_is_kept(rng):
    s = scenario(gaussian(rng, 12, 6), 12, max_power=1000)
    good = bk.design(s, goal="sum-rate", effort="thorough")
    assert bk.design(s, goal="sum-rate", effort="fast", start=good.weights).objective >= good.objective - 1e-6


@pytest.mark.parametrize(
    ("keywords", "request_", "message"),
    [
        ({}, {"method": "admm"}, "admm cannot take.*Use auto, wmmse, mrt, zf, rzf"),
        ({"sinr_db": 0}, {"method": "wmmse"}, "exact channels. Use auto, mrt"),
        ({}, {"method": "wmmse", "goal": "min-power"}, "Use auto, fpp-sca"),
        ({"max_power": None}, {}, "needs a power limit"),
        ({"channel_error": 0.1, "max_outage": 0.1}, {}, "Give sinr_db, rate or mcs"),
        ({"rate_weights": [1, 0]}, {}, "rate_weights must be positive.*group 1"),
    ],
)
def test_what_is_not_supported_is_refused(keywords, request_, message):
    with pytest.raises(bk.InputError, match=message):
        bk.design(scenario(np.eye(2), 2, **{"max_power": 1} | keywords), **{"goal": "sum-rate"} | request_)


@every_goal
@pytest.mark.parametrize(
    "keywords", [{"groups": 4}, {"groups": 2, "max_antenna_power": 3, "sinr_db": -10, "rate_weights": [1, 2]}]
)
def test_a_batch_is_designed_in_stacks_like_its_items(goal, keywords, rng, monkeypatch):
    H, powers = gaussian(rng, 5, 4, 6), np.linspace(5, 10, 5)
    options = {"goal": goal, "effort": "fast"}
    alone = [
        bk.design(scenario(h, max_power=p, **keywords), **options) for h, p in zip(H, powers, strict=True)
    ]
    monkeypatch.setattr(designer, "_design_chunk", lambda *_: pytest.fail("An item was left to `design`."))
    keywords = keywords | {"groups": np.arange(4) % keywords["groups"]}
    batch = bk.design_batch(H, noise_power=1, max_power=powers, **keywords, **options)
    for item, expected in zip(batch, alone, strict=True):
        assert (item.objective, item.bound) == pytest.approx((expected.objective, expected.bound), rel=1e-4)


@pytest.mark.parametrize("limit", ["max_power", "max_antenna_power"])
def test_weights_may_vary_over_a_batch(limit):
    H, weights = np.tile(np.eye(2)[:, :1], (2, 1, 1)) + 0.1, [[100, 1], [1, 1000]]
    batch = bk.design_batch(H, groups=2, noise_power=1, rate_weights=weights, goal="sum-rate", **{limit: 1})
    assert [item.rates.argmax() for item in batch] == [0, 1]


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
def test_a_saved_design_remembers_its_weights_and_who_has_a_target(suffix, tmp_path):
    groups = [bk.MulticastGroup([2, 0, 0]), bk.MulticastGroup([0, 1, 0], -7), bk.MulticastGroup([0, 0, 0.01])]
    mixed = bk.Scenario(groups, noise_power=1, max_power=1, rate_weights=WEIGHTS)
    for s in mixed, mixed.select([0, 2]):
        design = bk.design(s, goal="sum-rate")
        bk.save_design(design, tmp_path / f"rates.{suffix}")
        loaded = bk.load_design(tmp_path / f"rates.{suffix}")
        assert (loaded.found, str(loaded)) == (True, str(design))
        assert loaded.scenario.has_target == s.has_target
        assert np.array_equal(loaded.scenario.rate_weights, s.rate_weights)


def test_given_weights_are_judged_without_default_targets():
    s = scenario(np.eye(2), 2, max_power=2)
    one_user = bk.Design.from_weights(s, np.diag([0.5, 0]), goal="sum-rate")
    assert (one_user.status, one_user.bound) == ("feasible", pytest.approx(2))
    assert "target" not in bk.Design.from_weights(s, np.diag([2, 0]), goal="sum-rate").reason


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize("rx", [None, 1])
def test_mrt_is_no_worse_than_all_power_on_one_user(effort, rx):
    H, keywords = bk.channels.rayleigh(5, 5, seed=11), {"noise_power": 1, "max_power": 1000}
    build = bk.Scenario.from_mimo if rx else bk.Scenario.from_channels
    scenario = build(H[:, None] if rx else H, groups="unicast", **keywords)
    alone = np.log2(1 + 1000 * (abs(H) ** 2).sum(axis=1).max())
    assert bk.design(scenario, goal="sum-rate", method="mrt", effort=effort).objective > alone - 1e-3


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"rate": 0.1}, "with targets"), ({"rate_weights": [1, 2]}, "with unequal rate_w")],
)
@pytest.mark.parametrize("H", [np.eye(2), np.eye(2)[:, None]])
def test_a_refused_method_is_told_the_cause(H, keywords, cause):
    build = bk.Scenario.from_mimo if H.ndim == 3 else bk.Scenario.from_channels
    scenario = build(H, groups=2, noise_power=1, max_power=1, **keywords)
    with pytest.raises(bk.InputError, match=f'fpp-sca cannot take the goal "max-min-rate" {cause}'):
        bk.design(scenario, goal="max-min-rate", method="fpp-sca")


def test_an_equality_holds_under_a_rate_goal():
    first_antenna = bk.QuadraticConstraint(np.diag([1, 0]), 1, 1)
    design = bk.design(scenario(np.eye(2), 2, max_power=8, constraints=first_antenna), goal="sum-rate")
    assert design.metrics.rates == pytest.approx([1, 3], abs=1e-3)
    assert design.bound >= 4 - 1e-6
