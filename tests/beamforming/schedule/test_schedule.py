"""Time sharing, against closed forms, planted schedules and the usual scheduler."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import beamkit as bk
from benchmarks.schedules import POWER, SLOTS, greedy_rates

GAINS = np.array([1.0, 4.0, 9.0])
ALONE = np.log2(1 + 20 * GAINS)
H = bk.channels.rayleigh(4, 2, seed=3)
PLAIN = {"groups": "unicast", "noise_power": 1, "max_power": 20}


def unicast(channels=H, **keywords):
    return bk.Scenario.from_channels(channels, **PLAIN | keywords)


def one_antenna(**keywords):
    return unicast(np.sqrt(GAINS)[:, None], **keywords)


def rates_of(channels, groups, weights):
    received = np.abs(channels @ weights) ** 2
    signal = received[np.arange(len(groups)), groups]
    rates = np.log2(1 + signal / (1 + received.sum(axis=1) - signal))
    return np.array([rates[groups == it].min() for it in range(weights.shape[1])])


@pytest.mark.parametrize(
    ("goal", "keywords", "best"),
    [
        ("max-min-rate", {}, 1 / (1 / ALONE).sum()),
        ("max-min-rate", {"rate_weights": [3, 1, 2]}, 1 / ([3, 1, 2] / ALONE).sum()),
        ("max-min-rate", {"rate": [3, 0, 0]}, (1 - 3 / ALONE[0]) / (1 / ALONE[1:]).sum()),
        ("proportional-fair", {}, (ALONE / 3).prod() ** (1 / 3)),
        ("sum-rate", {"rate": [1, 2, 0]}, 3 + ALONE[2] * (1 - 1 / ALONE[0] - 2 / ALONE[1])),
    ],
)
def test_single_groups_take_turns_as_in_closed_form(goal, keywords, best):
    plan = bk.schedule(one_antenna(**keywords), goal=goal, max_groups=1, effort="fast")
    assert plan.objective == pytest.approx(best, rel=1e-4)
    assert best * (1 - 1e-9) <= plan.bound <= 1.15 * best


def test_least_mean_power_of_equal_users_is_that_of_their_total_rate():
    plan = bk.schedule(unicast([[2], [2j], [-2]], rate=[1, 2, 0.5], max_power=None), goal="min-power")
    best = (2**3.5 - 1) / 4
    assert plan.rates == pytest.approx([1, 2, 0.5])
    assert 0.99 * best < plan.bound <= best <= plan.objective * (1 + 1e-6) < 1.005 * best


def test_least_mean_power_in_two_equal_slots():
    plan = bk.schedule(unicast([[1], [2]], rate=1.5), goal="min-power", slots=2, effort="fast")
    assert plan.objective == pytest.approx((7 + 7 / 4) / 2, rel=1e-4)


def test_floors_beyond_the_capacity_are_proved_infeasible():
    plan = bk.schedule(one_antenna(rate=3), effort="fast")
    reach = brentq(lambda rate: ((2**rate - 1) * 2 ** (rate * np.arange(3)) / GAINS).sum() - 20, 0, 3)
    assert (plan.status, plan.rates, len(plan)) == ("infeasible", None, 0)
    assert reach / 3 <= float(plan.reason.split("more than ")[1].split("%")[0]) / 100 < 1
    assert "Would help" in str(plan)
    with pytest.raises(bk.NoDesignError, match="No schedule"):
        _ = plan.weights


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["max-min-rate", "proportional-fair", "sum-rate", "min-power"]))
def test_a_planted_schedule_never_beats_the_bound(seed, goal):
    rng = np.random.default_rng(seed)
    groups, most = np.arange(6) // rng.integers(1, 3), int(rng.integers(1, 3))
    count, channels = groups.max() + 1, bk.channels.rayleigh(6, 3, seed=seed)
    slots = np.zeros((count, 3, count), complex)
    for k, weights in enumerate(slots):
        served = (k + np.arange(most)) % count
        weights[:, served] = np.linalg.pinv(channels[groups.searchsorted(served)])
        weights *= rng.uniform(3, 10) / np.linalg.norm(weights)
    shares, powers = rng.dirichlet(np.full(count, 3)), (np.abs(slots) ** 2).sum(axis=(1, 2))
    rates = shares @ [rates_of(channels, groups, it) for it in slots]
    scenario = unicast(channels, groups=groups, max_power=powers.max(), rate=0.7 * rates[groups])
    plan = bk.schedule(scenario, goal=goal, max_groups=most, effort="fast")
    assert plan.rates == pytest.approx(plan.shares @ [rates_of(channels, groups, it) for it in plan.weights])
    assert (plan.rates >= 0.7 * rates * (1 - 1e-6)).all()
    assert plan.weights.any(axis=1).sum(axis=1).max() <= most
    assert (np.abs(plan.weights) ** 2).sum(axis=(1, 2)).max() <= powers.max() * (1 + 1e-6)
    if goal == "min-power":
        assert plan.bound <= plan.objective <= shares @ powers
    else:
        planted = {"sum-rate": rates.sum(), "max-min-rate": rates.min()}.get(
            goal, rates.prod() ** (1 / count)
        )
        assert 0.97 * planted <= plan.objective and max(planted, plan.objective) <= plan.bound


def test_the_baseline_is_the_usual_scheduler_and_the_search_beats_it():
    channels = bk.channels.rayleigh(12, 4, seed=0) * np.logspace(0, -1, 12)[:, None]
    scenario, usual = unicast(channels, max_power=POWER), greedy_rates(channels)
    baseline = bk.schedule(scenario, goal="proportional-fair", slots=SLOTS, method="greedy-zf")
    assert baseline.rates == pytest.approx(usual, rel=1e-5)
    plan = bk.schedule(scenario, goal="proportional-fair", slots=SLOTS, effort="fast")
    assert plan.shares.tolist() == [1 / SLOTS] * SLOTS
    assert plan.objective > 1.02 * baseline.objective


def test_a_user_without_a_channel_is_named_and_changes_nothing_else():
    more = np.vstack([H, np.zeros((2, 2))])
    plan = bk.schedule(unicast(more, groups=[0, 1, 2, 3, 3, 4], rate=0.1), effort="fast")
    assert plan.objective == pytest.approx(bk.schedule(unicast(rate=0.1), effort="fast").objective, rel=1e-2)
    assert plan.served.tolist() == [True] * 4 + [False] * 2 and plan.rates[4] == 0
    assert "users 4 and 5" in plan.warnings[0] and "users 4 and 5" in str(plan)
    assert bk.schedule(unicast(0 * H)).status == "infeasible"


FEATURES = {
    "caps": lambda: unicast(max_antenna_power=6, primary_channels=[[1, 0.3j]], max_interference=2),
    "fixed modulus": lambda: unicast(modulus=2.0),
    "hybrid": lambda: unicast(rf_chains=1),
    "surface": lambda: unicast(surface=bk.Surface(H[:2], H[::-1])),
    "band": lambda: bk.Scenario.from_band([H, H[::-1]], **PLAIN),
    "streams": lambda: bk.Scenario.from_mimo(np.stack([H, H[::-1].conj()], axis=1), 2, **PLAIN),
    "common stream": lambda: unicast(common_stream=True),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_slot_is_a_design_for_the_users_that_it_serves(feature):
    scenario = FEATURES[feature]().select([0, 1, 2])
    plan = bk.schedule(scenario, goal="proportional-fair", slots=3, max_groups=2, effort="fast")
    assert 0 < plan.objective <= plan.bound
    for slot, rates in zip(plan, plan.slot_rates, strict=True):
        is_used = np.r_[slot.served.repeat(scenario.streams or 1), [True] * scenario.common_stream] > 0
        part = scenario.select(slot.served).replace(rate=rates[slot.served])
        own = bk.evaluate(part, slot.weights[..., is_used], reflection=slot.reflection)
        assert slot.found and own.violation < 1e-6 and not slot.weights[..., ~is_used].any()
        assert slot.rates == pytest.approx(rates) and own.rates == pytest.approx(rates[slot.served])


def test_with_max_outage_the_rates_of_a_slot_hold_that_often():
    plan = bk.schedule(unicast(H[:3], channel_error=0.05, max_outage=0.1), goal="sum-rate", effort="fast")
    spread = np.sqrt(0.05 * (np.abs(H[:3]) ** 2).mean(axis=1, keepdims=True))
    true = H[:3] + spread * bk.channels.rayleigh(3, 2, num_draws=2000, seed=1)
    drawn = np.array([rates_of(it, np.arange(3), plan.weights[0]) for it in true])
    assert 0.06 < (drawn < plan.slot_rates[0]).mean(axis=0).max() < 0.11


def test_a_start_is_kept_and_a_time_limit_still_gives_slots():
    first = bk.schedule(unicast(), effort="fast")
    late = bk.schedule(unicast(), start=first, time_limit=1e-6)
    assert late.stop_reason == "time-limit" and late.objective >= first.objective * (1 - 1e-9)


@pytest.mark.parametrize(
    ("scenario", "keywords", "message"),
    [
        (unicast(), {"goal": "most-users"}, "goal for one slot"),
        (unicast(), {"method": "sdr"}, "method of a schedule"),
        (unicast(), {"slots": 0}, "slots must be"),
        (unicast(), {"slots": 3, "max_groups": 1}, "cannot serve 4 groups"),
        (unicast(), {"start": H}, "start must be a Schedule"),
        (unicast(max_power=None), {}, "needs a power limit"),
        (unicast(), {"method": "greedy-zf", "goal": "min-power"}, "uses all the power"),
        (unicast(groups=2), {"method": "greedy-zf"}, "one user with one channel per group"),
    ],
)
def test_what_has_no_meaning_is_refused(scenario, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.schedule(scenario, **keywords)


def test_the_diagnosis_offers_time_sharing_and_a_common_stream_only_where_they_help():
    reason = bk.design(unicast([[1], [1j]], rate=1.5)).reason  # together they need 7 W
    assert "time sharing" in reason and "common stream" in reason
    reason = bk.design(unicast([[1], [1j]], rate=1.5, max_power=6.9)).reason
    assert "time sharing" not in reason and "common stream" not in reason
