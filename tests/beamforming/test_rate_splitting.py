"""`common_stream`, against rates in plain NumPy, SLSQP, closed forms and planted designs."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import beamkit as bk
from tests.support import gaussian

GROUPS = np.array([0, 0, 1, 1, 2, 2])
GOALS = ("min-power", "sum-rate", "proportional-fair", "max-min-rate")
ARRAY = bk.LinearArray(3)


def channels(seed, *shape):
    return gaussian(np.random.default_rng(seed), *shape or (6, 3))


def split(H, **keywords):
    given = {"groups": GROUPS, "noise_power": 1, "max_power": 100, "common_stream": True} | keywords
    return bk.Scenario.from_channels(H, **given)


def link_rates(H, W, groups=GROUPS, error=0.0):
    """Each user's common and private rate: the mean over subcarriers, for `H` of `(tones, users, rx, N)`."""
    H = H[None, :, None] if H.ndim == 2 else H
    received, columns = H @ W[..., None, :, :], np.arange(W.shape[-1])
    noise = (1 + error * np.linalg.norm(W) ** 2) * np.eye(H.shape[2])
    private = columns < columns[-1]
    heard = [received * it for it in (1, private, (private & (columns != groups[:, None]))[:, None])]
    logs = [np.linalg.slogdet(it @ it.conj().mT + noise).logabsdet.mean(axis=0) for it in heard]
    return -np.diff(logs, axis=0) / np.log(2)


def confirm(design, H, **keywords):
    """Assert that every user decodes the shares, and that the rates are the private ones plus those."""
    common, private = link_rates(H, design.weights, **keywords)
    assert design.common_rates.min() >= 0 and design.common_rates.sum() <= common.min() + 1e-9
    assert design.rates == pytest.approx(private.reshape(-1, 2).min(axis=1) + design.common_rates)


def test_slsqp_cannot_improve_the_least_rate():
    H = channels(0)
    design = bk.design(split(H), goal="max-min-rate")
    confirm(design, H)

    def room(x):
        W = x[4:].view(complex).reshape(3, 4)
        common, private = link_rates(H, 10 * W / np.linalg.norm(W))
        return np.r_[x[1:4], common - x[1:4].sum(), private + x[1:4][GROUPS] - x[0]]

    start = np.r_[np.zeros(4), (design.weights + 0.1 * channels(1, 3, 4)).ravel().view(float)]
    peer = minimize(lambda x: -x[0], start, method="SLSQP", constraints={"type": "ineq", "fun": room})
    assert design.objective == pytest.approx(-peer.fun, rel=1e-3)
    assert design.objective > bk.design(split(H, common_stream=False), goal="max-min-rate").bound


@pytest.mark.parametrize("rates", [[0.01, 0.02, 0.01], [1, 2, 1], [4, 4, 4]])
def test_users_with_one_channel_need_the_power_of_one_user_with_all_their_rates(rates):
    scenario = split(np.tile([1, 1j], (3, 1)), groups="unicast", rate=rates, max_power=None)
    design = bk.design(scenario, effort="fast")
    assert design.power == pytest.approx((2 ** sum(rates) - 1) / 2, rel=3e-3)
    assert 0 < bk.lower_bound(scenario) <= design.power


@pytest.mark.parametrize("seed", range(3))
def test_minimum_power_finds_the_rate_that_the_power_can_give(seed):
    scenario = split(channels(seed, 12, 4), groups=6)
    rate = bk.design(scenario, goal="max-min-rate", effort="fast").objective
    design = bk.design(scenario.replace(rate=0.9 * rate), effort="fast")
    assert design.found and design.power < 85


def planted(kind, seed, snr_db):
    """A scenario whose floors a random split just keeps; its channels; and that split's rates and power."""
    rng = np.random.default_rng(seed)
    tones, rx = 1 + (kind == "band"), 1 + (kind == "mimo")
    W = gaussian(rng, tones, 3, 4) * rng.uniform(0.1, 1, 4) * [1, 1, 1, 3]
    serving = ~np.eye(3, dtype=bool)
    W[..., :3] *= serving if kind == "serving" else 1
    W = np.sign(W) if kind == "modulus" else W
    H = (gaussian(rng, tones, 6, rx, 3) + 2 * np.sign(W[:, None, None, :, 3]).conj()) * 10 ** (snr_db / 20)
    error = 0.05 * 10 ** (snr_db / 10) * (kind == "estimates")
    common, private = link_rates(H, W, error=error)
    rates = private.reshape(-1, 2).min(axis=1) + rng.dirichlet(np.ones(3)) * common.min()
    by_antenna, primary = (np.abs(W) ** 2).sum(axis=2).mean(axis=0), gaussian(rng, 1, 3)
    leaked = np.linalg.norm(primary @ W[0]) ** 2
    keywords = {"groups": GROUPS, "noise_power": 1, "max_power": by_antenna.sum(), "common_stream": True}
    keywords |= {"rate": 0.8 * rates[GROUPS]} | {
        "limits": {"max_antenna_power": by_antenna, "primary_channels": primary, "max_interference": leaked},
        "own": {"constraints": [bk.QuadraticConstraint(primary.conj().T @ primary, upper=leaked)]},
        "serving": {"serving_antennas": serving},
        "modulus": {"modulus": 1, "max_power": None},
        "estimates": {"error_covariance": np.full(6, error)},
    }.get(kind, {})
    if kind == "band":
        return bk.Scenario.from_band(H[:, :, 0], **keywords), H, error, rates, by_antenna.sum()
    scenario = bk.Scenario.from_mimo(H[0], **keywords) if rx > 1 else split(H[0, :, 0], **keywords)
    return scenario, H, error, rates, by_antenna.sum()


@pytest.mark.parametrize(
    "kind", ["plain", "limits", "own", "serving", "modulus", "band", "mimo", "estimates"]
)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), snr_db=st.integers(-20, 20), goal=st.sampled_from(GOALS))
@example(seed=0, snr_db=10, goal="min-power")
def test_no_planted_split_beats_the_bound(kind, seed, snr_db, goal):
    scenario, H, error, rates, power = planted(kind, seed, snr_db)
    design = bk.design(scenario, goal=goal, effort="fast")
    assert design.found, design.reason
    confirm(design, H, error=error)
    assert (design.rates[GROUPS] >= np.log2(1 + scenario.targets) * (1 - 1e-5)).all()
    value = dict(zip(GOALS, [-power, rates.sum(), rates.prod() ** (1 / 3), rates.min()], strict=True))[goal]
    assert value <= design.bound * (-1 if goal == "min-power" else 1) + 1e-9


@pytest.mark.parametrize(
    ("goal", "keywords"),
    [
        ("sum-rate", {}),
        ("min-power", {"rate": 0.5, "array": ARRAY, "eirp_masks": [bk.EirpMask((20, 40), max_eirp=1)]}),
        ("min-leakage", {"rate": 0.5, "primary_channels": channels(2, 3, 3)}),
    ],
)
def test_it_is_never_worse_than_the_design_without_it(goal, keywords):
    scenario = split(channels(5), **keywords)
    both = [bk.design(scenario.replace(common_stream=it), goal=goal, effort="fast") for it in (True, False)]
    assert (both[0].objective - both[1].objective) * (1 if goal == "sum-rate" else -1) >= -1e-12


@pytest.mark.parametrize("goal", ["min-power", "max-min-rate"])
def test_both_streams_hold_for_every_channel_in_a_ball(rng, goal):
    H = channels(4, 3, 2)
    scenario = split(H, groups=3, error_radius=0.1, rate=1.2)
    design = bk.design(scenario, goal=goal, effort="fast")
    errors = gaussian(rng, 20000, 3, 2)
    errors *= 0.1 * np.linalg.norm(H, axis=1, keepdims=True) / np.linalg.norm(errors, axis=2, keepdims=True)
    powers = np.abs((H + errors) @ design.weights) ** 2
    heard, own = 1 + powers[..., :3].sum(axis=2), powers[:, range(3), range(3)]
    common, private = np.log2(1 + powers[..., 3] / heard).min(), np.log2(heard / (heard - own)).min(axis=0)
    assert 0.5 < design.common_rates.sum() <= common <= design.common_rates.sum() + 0.02
    assert 0 <= (room := private + design.common_rates - design.rates).min() <= room.max() <= 0.02
    assert design.rates.min() >= 1.2 - 1e-6 and "Common rate" in str(design)


def test_a_user_without_a_channel_leaves_no_common_rate():
    H = channels(5) * (np.arange(6) != 1)[:, None]
    design = bk.design(split(H), goal="sum-rate", effort="fast")
    assert design.rates[0] == 0 and not design.common_rates.any() and design.objective > 10
    assert bk.design(split(H), effort="fast").status == "infeasible"


def test_given_weights_share_the_common_rate_as_their_goal_would():
    """Private rates of 1 and 2, and a common rate of 2."""
    scenario = split(np.eye(2), groups=2, rate_weights=[1, 1.25])
    weights = np.sqrt([[1, 0, 6], [0, 3, 12]])
    fair, greedy = (bk.Design.from_weights(scenario, weights, goal) for goal in ("max-min-rate", "sum-rate"))
    assert fair.rates == pytest.approx([20 / 9, 25 / 9]) and greedy.common_rates == pytest.approx([0, 2])
    assert bk.evaluate(scenario.replace(rate=[3, 2]), weights).common_rates == pytest.approx([2, 0])
    assert bk.evaluate(scenario.select([1]), weights[:, 1:]).rates == pytest.approx([4])
    assert bk.design(scenario, goal="sum-rate", start=greedy, effort="fast").objective >= greedy.objective


def test_blocks_that_share_an_analog_stage_each_have_their_own_common_rate():
    H = channels(3, 2, 6, 3)
    keywords = {"subcarriers": 1, "groups": GROUPS, "noise_power": 1, "rf_chains": 2, "rate": 1.2}
    batch = bk.design_batch(H, common_stream=True, effort="fast", workers=1, **keywords)
    assert batch.found.all() and batch.common_rates.shape == (2, 3)
    np.testing.assert_array_equal(batch[0].analog, batch[1].analog)
    for design, own in zip(batch, H, strict=True):
        confirm(design, own)


def test_each_stream_gets_the_mcs_of_its_own_sinr():
    def index(sinr):
        alone = bk.Scenario.from_channels([[1]], noise_power=1, sinr_db=-30)
        return bk.select_mcs(bk.Design.from_weights(alone, [sinr**0.5])).index[0]

    scenario = split(np.eye(2), groups=2, max_power=1000)
    strong, weak = (
        bk.select_mcs(bk.Design.from_weights(scenario, np.sqrt([[9, 0, it], [0, 19, it]]), "sum-rate"))
        for it in (100, 1)
    )
    assert strong.groups == (0, 1, "common") and strong.index.tolist() == [index(9), index(19), index(5)]
    assert weak.index.tolist() == [index(9 / 2), index(19 / 2), -1] and "counts as noise" in weak.note


@pytest.mark.parametrize("options", [{"goal": "max-min"}, {"goal": "most-users"}, {"method": "zf"}])
def test_what_has_no_meaning_is_refused(options):
    with pytest.raises(bk.InputError, match=r"common.stream"):
        bk.design(split(channels(0)), **options)
