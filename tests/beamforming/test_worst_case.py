"""Designs for every channel in a ball, against closed forms, the S-lemma and a search of the ball."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from beamkit.beamforming.loops import exchange
from beamkit.beamforming.search.arguments import checked_request
from beamkit.radio.trust_region import lowest_step
from benchmarks.uncertainty import s_lemma
from tests.support import gaussian

SLACK = 1 + 1e-5


def searched(value, centre, radius, rng):
    """The least value that a shrinking random search finds within each row's ball."""
    size = radius * np.linalg.norm(centre, axis=-1, keepdims=True)
    best = np.zeros_like(centre)
    for spread in np.geomspace(1, 0.01, 25):
        errors = best + spread * gaussian(rng, 60, *centre.shape)
        errors /= np.linalg.norm(errors, axis=-1, keepdims=True)
        errors[0] = best
        best = np.take_along_axis(errors, value(centre + size * errors).argmin(axis=0)[None, ..., None], 0)[0]
    return value(centre + size * best)


def worst_sinr(H, groups, W, radius, rng):
    own = np.arange(W.shape[-1]) == np.array(groups)[:, None]

    def sinr(channels):
        received = np.abs(channels @ W) ** 2
        return (received * own).sum(-1) / ((received * ~own).sum(-1) + 1)

    return searched(sinr, H, radius, rng)


def worst_interference(G, W, radius, rng):
    return -searched(lambda channels: -(np.abs(channels @ W) ** 2).sum(-1), G, radius, rng)


def shared(seed=0, **keywords):
    H, G = np.split(gaussian(np.random.default_rng(seed), 4, 5), [3])
    keywords = {"groups": [0, 1, 0], "sinr_db": 5, "max_interference": 0.1, "max_power": 15} | keywords
    return bk.Scenario.from_channels(
        H, noise_power=1, primary_channels=G, error_radius=0.05, primary_error_radius=0.05, **keywords
    )


def assert_holds(design, rng):
    scenario, W = design.scenario, design.weights
    H, G = scenario.channels, scenario.primary_channels
    if surface := scenario.surface:
        H = H + (surface.reflected * design.reflection) @ surface.incident
    sinr = worst_sinr(H, scenario.membership, W, scenario.error_radius[:, None], rng)
    sinr = (
        np.expm1(np.log1p(sinr).mean(axis=0))
        if scenario.block
        else sinr.reshape(-1, scenario.num_users).min(0)
    )
    assert design.found, design.reason
    assert (sinr * SLACK >= scenario.targets)[design.served].all()
    assert (sinr * SLACK >= bk.from_db(design.sinr_db)).all()
    assert sinr[design.served] == pytest.approx(bk.from_db(design.sinr_db)[design.served], rel=0.05)
    G = np.broadcast_to(G, (*H.shape[:-2], *G.shape[-2:]))
    received = worst_interference(G, W, scenario.primary_error_radius[:, None], rng).max()
    assert 0.95 * design.interference[0] < received <= design.interference[0] * SLACK
    assert design.interference <= scenario.max_interference * SLACK


@pytest.mark.parametrize("along", [0, 1e-200, 1e-14, 1e-8])
def test_the_hard_case(along):
    form, centre = np.diag([-1.0, 3.0]) + 0j, np.array([along, 1]) + 0j
    x = centre + lowest_step(form, centre, np.array(1.0))
    assert np.abs(x) ** 2 == pytest.approx([7 / 16, 1 / 16], abs=1e-7)


def test_the_worst_case_at_exact_nulls():
    scenario = bk.Scenario.from_channels(
        np.eye(3)[:2],
        groups=2,
        noise_power=1,
        primary_channels=[0, 0, 2],
        error_radius=[0.1, 0],
        primary_error_radius=3,
    )
    angles = np.linspace(0, np.pi, 100_001)
    least = (100 * (1 - 0.1 * np.cos(angles)) ** 2 / (1 + 400 * (0.1 * np.sin(angles)) ** 2)).min()
    metrics = bk.evaluate(scenario, np.eye(3)[:, :2] * [10, 20])
    assert bk.from_db(metrics.sinr_db) == pytest.approx([least, 400], rel=1e-8)
    assert metrics.interference == pytest.approx([(3 * 2 * 20) ** 2])
    assert bk.evaluate(scenario, np.full((3, 2), np.nan)).violation == np.inf
    assert bk.evaluate(scenario, np.zeros((3, 2))).margin_db == -np.inf


def test_one_user_pays_for_the_shortest_channel():
    scenario = bk.Scenario.from_channels([[3, 4j]], noise_power=25, error_radius="50%")
    design = bk.design(scenario)
    assert design.status == "optimal" and design.power == pytest.approx(4) == bk.lower_bound(scenario)
    assert "the guarantee costs 6.02 dB" in str(design) and "6.02 dB     0.00 dB" in str(design)
    given = bk.Design.from_weights(scenario, design.weights / 2)
    assert given.status == "not-found" and "by up to 6.02 dB" in given.reason


@pytest.mark.slow
def test_unicast_reaches_the_s_lemma_with_cases_in_the_balls():
    scenario = shared(groups=3, max_power=None)
    design, least = bk.design(scenario), s_lemma(scenario)
    assert design.status == "optimal" and design.bound <= least * 1.0001 <= design.power * 1.0002
    assert all(cost.position < 3 for cost in design.costs) and design.costs
    goal, request = checked_request(scenario)
    solved = exchange.search(goal, scenario, request).duals.scenario
    for cases, H in (solved.users, scenario.channels), (solved.primary_users, scenario.primary_channels):
        errors = np.linalg.norm(cases.rows - H[cases.origins], axis=1)
        assert (
            len(cases) > len(H) and (errors <= 0.05 * SLACK * np.linalg.norm(H[cases.origins], axis=1)).all()
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "method"),
    [
        *((goal, "auto") for goal in GOALS),
        *(("min-power", it) for it in ("fpp-sca", "penalty", "first-order", "srocr", "admm")),
    ],
)
def test_every_goal_and_method(rng, goal, method):
    assert_holds(bk.design(shared(), goal=goal, method=method, effort="fast"), rng)


def test_a_baseline_keeps_the_beams_of_the_estimates(rng):
    scenario = shared(groups=3, max_power=None, max_interference=10)
    design = bk.design(scenario, method="zf", effort="fast")
    assert_holds(design, rng)
    assert np.abs(scenario.channels @ design.weights * (1 - np.eye(3))).max() < 1e-9


@pytest.mark.parametrize(
    "feature", ["band", "subcarriers", "surface", "rf_chains", "phase_bits", "iq_bits", "mask"]
)
def test_with_other_features(rng, feature):
    keywords = {
        "surface": {"surface": bk.Surface(0.3 * gaussian(rng, 4, 5), gaussian(rng, 3, 4))},
        "iq_bits": {"iq_bits": 8, "sinr_db": 3},
        "rf_chains": {"rf_chains": 3},
        "phase_bits": {"phase_bits": 4, "max_interference": 1, "sinr_db": 0},
        "mask": {
            "array": bk.LinearArray(5),
            "eirp_masks": [bk.EirpMask((40, 50), max_eirp=3)],
            "max_power": None,
        },
    }
    scenario = shared(**keywords.get(feature, {}))
    if feature not in keywords:
        names = "max_interference", "error_radius", "primary_error_radius", "primary_channels"
        scenario = bk.Scenario.from_subcarriers(
            scenario.channels + 0.2 * gaussian(rng, 3, 3, 5),
            groups=[0, 1, 0],
            noise_power=1,
            block=1 if feature == "band" else None,
            **{name: getattr(scenario, name) for name in names},
        )
    design = bk.design(scenario, effort="fast")
    assert_holds(design, rng)
    assert 0 < design.bound <= design.power


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([0.01, 0.05, 0.15]), st.sampled_from(["min-power", "max-min"]))
def test_no_channel_in_the_ball_breaks_a_planted_design(seed, radius, goal):
    rng, groups = np.random.default_rng(seed), [0, 1, 0, 1]
    W, G = np.linalg.qr(gaussian(rng, 5, 2)).Q, gaussian(rng, 1, 5)
    H = 3 * W.conj().T[groups] + 0.4 * gaussian(rng, 4, 5)
    scenario = bk.Scenario.from_channels(
        H,
        groups=groups,
        noise_power=1,
        sinr_db=bk.to_db(worst_sinr(H, groups, W, radius, rng) / 1.1),
        primary_channels=G,
        max_interference=1.1 * worst_interference(G, W, radius, rng),
        max_power=2.1,
        error_radius=radius,
        primary_error_radius=radius,
    )
    design, planted = bk.design(scenario, goal=goal, effort="fast"), bk.evaluate(scenario, W)
    assert_holds(design, rng)
    assert design.bound <= planted.power if goal == "min-power" else design.bound >= planted.margin_db


def test_a_diagnosis_names_users_and_a_radius_that_can_be_served():
    # Two orthogonal users: the SINR tends to (1 - r^2) / r^2, which is 10 at a radius of 0.3015.
    scenario = bk.Scenario.from_channels(
        np.eye(3), groups=3, sinr_db=10, noise_power=1, error_radius=0.5
    ).select([0, 1])
    design = bk.design(scenario)
    assert design.status == "infeasible" and design.conflict.users == (0, 1)
    assert 0.27 <= float(design.reason.split("error_radius = ")[1].split(";")[0]) <= 0.3
    assert bk.design(scenario, goal="most-users", effort="fast").bound == 1


def test_a_batch_and_a_saved_design(tmp_path):
    batch = bk.design_batch(np.ones((2, 1, 2)), noise_power=2, error_radius=[[0], [0.5]])
    assert batch.power == pytest.approx([1, 4])
    radar = {"primary_channels": [[1, -1]], "primary_error_radius": [[0.1], [0.2]]}
    batch = bk.design_batch(np.ones((2, 1, 2)), noise_power=2, **radar)
    assert [it.interference[0] for it in batch.flat] == pytest.approx([0.02, 0.08])
    design = bk.design(bk.load_scenario(Path(__file__).parents[2] / "scenarios/radar.toml"), effort="fast")
    bk.save_design(design, tmp_path / "radar.npz")
    assert design.found and str(bk.load_design(tmp_path / "radar.npz")) == str(design)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"error_radius": -0.1}, "error_radius must be at least 0 and below 1.* but is -0.1"),
        ({"error_radius": [0, 1, 0]}, "but is 1 for user 1"),
        ({"primary_error_radius": -1}, "primary_error_radius must be from 0"),
        ({"channel_error": [0, 0, 0.1]}, "channel_error and error_radius both describe the error of user 2"),
    ],
)
def test_bad_radii(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        shared().replace(**keywords)


def test_what_has_no_ball_is_refused():
    for build in bk.Scenario.from_mimo, bk.Scenario.from_covariances:
        with pytest.raises(bk.InputError, match="error_radius is not supported together with"):
            build([np.eye(2)], noise_power=1, error_radius=0.1)
    with pytest.raises(bk.InputError, match="make no QCQP"):
        bk.to_qcqp(shared())


@pytest.mark.parametrize("goal", ["proportional-fair", "max-min"])
@pytest.mark.parametrize("groups", [2, 4])
def test_at_high_snr_the_design_beats_weights_for_the_estimates(goal, groups):
    H = bk.channels.rayleigh(4, 8, seed=groups // 2 % 2)
    exact = bk.Scenario.from_channels(H, groups=groups, noise_power=1, max_power=1e6)
    uncertain = exact.replace(error_radius=0.05)
    plain, robust = (bk.design(it, goal=goal, effort="fast").weights for it in (exact, uncertain))
    worst, worst_of_plain = (np.log(bk.evaluate(uncertain, it).rates).mean() for it in (robust, plain))
    assert worst > worst_of_plain


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_large_radius_wastes_no_power(seed):
    H = bk.channels.rayleigh(4, 8, seed=seed)
    scenario = bk.Scenario.from_channels(H, groups=2, sinr_db=10, noise_power=1, error_radius=0.15)
    design = bk.design(scenario, effort="fast")
    assert design.found and design.margin_db < 0.05 and design.gap_db < 1.5
