import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import beamkit as bk
from beamkit.channels import rayleigh

GROUPS = [0, 1, 1, 0, 2]
W = rayleigh(4, 3, seed=99)


def direct_sinr(H, weights, noise):
    powers = [[abs(h @ w) ** 2 for w in weights.T] for h in H]
    return np.array(
        [p[g] / (sum(p[:g]) + sum(p[g + 1 :]) + noise) for p, g in zip(powers, GROUPS, strict=True)]
    )


@given(st.integers(0, 1000))
def test_channels_and_their_rank_one_covariances_give_the_formula(seed):
    H, G = np.split(rayleigh(7, 4, seed=seed), [5])
    R, S = (np.einsum("ki,kj->kij", rows.conj(), rows) for rows in (H, G))
    common = {"groups": GROUPS, "sinr_db": -3, "noise_power": 0.3}
    sinr = direct_sinr(H, W, 0.3)
    for scenario in (
        bk.Scenario.from_channels(H, primary_channels=G, **common),
        bk.Scenario.from_covariances(R, primary_covariances=S, **common),
    ):
        metrics = bk.evaluate(scenario, W)
        assert_allclose(bk.from_db(metrics.sinr_db), sinr)
        assert_allclose(metrics.rates, np.log2(1 + np.array([sinr[[0, 3]].min(), sinr[1:3].min(), sinr[4]])))
        assert_allclose(metrics.interference, np.linalg.norm(G @ W, axis=1) ** 2)
        assert_allclose(metrics.antenna_power, np.diag(W @ W.conj().T).real)
        assert metrics.power == pytest.approx(np.linalg.norm(W) ** 2)
        assert metrics.margin_db == pytest.approx(bk.to_db(sinr.min()) + 3)


def test_no_conjugate_is_applied():
    scenario = bk.Scenario.from_channels([1, 1j], noise_power=1)
    assert bk.evaluate(scenario, [1, -1j]).sinr_db == pytest.approx(bk.to_db(4))
    assert bk.evaluate(scenario, [1, 1j]).sinr_db == -np.inf


def test_wideband_figures_are_those_of_the_worst_subcarrier():
    H, G = np.split(rayleigh(7, 4, num_draws=3, seed=0), [5], axis=1)
    scenario = bk.Scenario.from_subcarriers(H, groups=GROUPS, noise_power=0.3, primary_channels=G)
    metrics = bk.evaluate(scenario, W)
    assert_allclose(bk.from_db(metrics.sinr_db), np.min([direct_sinr(item, W, 0.3) for item in H], axis=0))
    assert_allclose(metrics.interference, (abs(G @ W) ** 2).sum(axis=2).max(axis=0))
    chosen = bk.evaluate(scenario.select([4, 0, 1], [1]), W)
    assert_allclose(chosen.sinr_db, metrics.sinr_db[[4, 0, 1]])
    assert_allclose(chosen.interference, metrics.interference[[1]])


def test_mean_sinr_under_channel_error_matches_monte_carlo():
    H = rayleigh(5, 4, path_loss_db=[0, 3, 6, 9, 12], seed=0)
    errors = rayleigh(5, 4, num_draws=10_000, seed=1) * np.sqrt(
        0.3 * (abs(H) ** 2).mean(axis=1, keepdims=True)
    )
    mean = (abs((H + errors) @ W) ** 2).mean(axis=0)
    signal = mean[range(5), GROUPS]
    scenario = bk.Scenario.from_channels(H, groups=GROUPS, noise_power=0.1, channel_error=0.3)
    assert_allclose(
        bk.evaluate(scenario, W).sinr_db, bk.to_db(signal / (mean.sum(axis=1) - signal + 0.1)), atol=0.15
    )


def test_faint_interference_is_not_lost_beside_a_strong_signal():
    scenario = bk.Scenario.from_channels(np.eye(2), groups=[0, 1], noise_power=1e-30)
    assert_allclose(bk.evaluate(scenario, [[1, 1e-10], [1e-10, 1]]).sinr_db, 200)


@pytest.mark.parametrize(
    ("keywords", "violation"),
    [
        ({}, -8),
        ({"noise_power": 18}, 0.5),
        ({"max_power": 4}, 0.25),
        ({"max_power": 10}, -0.5),
        ({"max_antenna_power": [0.5, np.inf]}, 1),
        ({"power_caps": [bk.PowerCap([0, 1], 10), bk.PowerCap([1], 1)]}, 3),
        ({"primary_channels": [[0, 1], [5, 5]], "max_interference": [2, np.inf]}, 1),
        ({"modulus": "constant"}, 0.5),
        ({"modulus": 0.5}, 3),
    ],
)
def test_violation_is_the_largest_relative_miss(keywords, violation):
    scenario = bk.Scenario.from_channels([1, 1], **{"noise_power": 1, **keywords})
    assert bk.evaluate(scenario, [1, 2]).violation == pytest.approx(violation)


@pytest.mark.parametrize("modulus", ["constant", 1])
def test_pure_phases_meet_a_modulus_despite_round_off(modulus, rng):
    scenario = bk.Scenario.from_channels(np.eye(64)[0], noise_power=0.5, modulus=modulus)
    assert bk.evaluate(scenario, np.exp(1j * rng.uniform(0, 7, 64))).violation <= 0


@pytest.mark.parametrize(("entry", "violation"), [(np.nan, np.inf), (np.inf, np.inf), (0, 1)])
def test_useless_weights_never_pass(entry, violation):
    scenario = bk.Scenario.from_channels([1, 0], noise_power=1, modulus="constant")
    assert bk.evaluate(scenario, [0, entry]).violation == violation


def test_transposed_weights_are_named():
    scenario = bk.Scenario.from_channels(rayleigh(5, 4, seed=0), groups=GROUPS, noise_power=1)
    with pytest.raises(bk.InputError, match="transpose"):
        bk.evaluate(scenario, W.T)
