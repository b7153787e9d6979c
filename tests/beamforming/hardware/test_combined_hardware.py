"""Hybrid arrays and surfaces together with masks, bands and the order of the users."""

import numpy as np
import pytest

import beamkit as bk
from tests.planted import is_on_grid
from tests.support import gaussian, sinr


@pytest.mark.parametrize("connection", ["full", "subarray"])
@pytest.mark.parametrize("seed", range(2))
def test_the_order_of_the_users_hardly_changes_a_hybrid_arrays_rate(seed, connection):
    rng = np.random.default_rng(seed)
    H, rates = gaussian(rng, 6, 16) * np.geomspace(1, 0.2, 6)[:, None], []
    for order in np.arange(6), np.arange(6)[::-1], rng.permutation(6):
        scenario = bk.Scenario.from_channels(
            H[order], groups="unicast", noise_power=1, max_power=30, rf_chains=4, connection=connection
        )
        weights = bk.design(scenario, goal="sum-rate").weights
        rates.append(np.log2(1 + sinr(H[order], np.arange(6), weights, 1)).sum())
    assert min(rates) >= 0.98 * max(rates)


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_a_quantised_hybrid_array_keeps_a_mask_that_tapered_beams_keep(effort):
    """Each planted beam adds two chains of 4 bits into a window that is nearly Hann's."""
    array, groups, sky = bk.LinearArray(16), [0, 1], np.linspace(20, 50, 601)
    H, turn = array.steering([-25.0, 0.0]), np.arccos(np.hanning(18)[1:-1, None])
    phases = np.hstack([turn - np.angle(H.T), -turn - np.angle(H.T)])
    planted = np.exp(1j * np.pi / 8 * np.rint(phases * 8 / np.pi)) @ np.vstack([np.eye(2)] * 2) / 5

    def highest_eirp(weights):
        return (np.abs(array.steering(sky) @ weights) ** 2).sum(axis=1).max()

    targets, ceiling = sinr(H, groups, planted, 1) / 1.5, 1.5 * highest_eirp(planted)
    free = bk.Scenario.from_channels(H, groups=groups, noise_power=1, sinr_db=bk.to_db(targets), array=array)
    assert highest_eirp(bk.design(free).weights) > ceiling
    hardware = {"rf_chains": 4, "phase_bits": 4}
    design = bk.design(
        free.replace(eirp_masks=[bk.EirpMask((20, 50), max_eirp=ceiling)], **hardware), effort=effort
    )
    assert design.found
    assert highest_eirp(design.weights) <= ceiling * bk.from_db(0.01)
    assert (sinr(H, groups, design.weights, 1) >= targets * (1 - 1e-5)).all()
    assert is_on_grid(design.analog, 4)
    assert np.allclose(design.analog @ design.digital, design.weights)
    assert design.bound <= design.power <= np.linalg.norm(planted) ** 2


def test_a_line_of_sight_surface_serves_one_beam_and_the_reason_names_its_rank(rng):
    """All users hear one mixture of the beams, so their `SINR / (1 + SINR)` add up to less than 1."""
    surface = bk.Surface(np.outer(gaussian(rng, 8), gaussian(rng, 4)), gaussian(rng, 2, 8))
    blocked = bk.Scenario.from_channels(np.zeros((2, 4)), groups=2, noise_power=1, surface=surface)
    design = bk.design(blocked.replace(sinr_db=0.5))
    assert (design.status, design.conflict.users) == ("infeasible", (0, 1))
    assert "have rank 1 together" in design.reason and "need a rank of 2" in design.reason
    assert bk.design(blocked.replace(sinr_db=-0.5), effort="fast").found


@pytest.mark.parametrize("goal", ["min-power", "sum-rate"])
def test_the_blocks_of_a_band_share_one_reflection(rng, goal):
    H, incident, reflected = 0.3 * gaussian(rng, 6, 2, 3), gaussian(rng, 8, 3), gaussian(rng, 2, 8)
    request = {"subcarriers": 2, "groups": 2, "noise_power": 1, "goal": goal, "effort": "fast"}
    request |= {"sinr_db": 3} if goal == "min-power" else {"max_power": 1}
    batch = bk.design_batch(H, surface=bk.Surface(incident, reflected), **request)
    reflection = batch[0].reflection
    assert batch.found.tolist() == [True] * 3
    assert np.allclose(np.abs(reflection), 1)
    for block, design in zip(H.reshape(3, 2, 2, 3), batch, strict=True):
        assert np.array_equal(design.reflection, reflection)
        worst = sinr(block + reflected * reflection @ incident, [0, 1], design.weights, 1).min(axis=0)
        assert np.log2(1 + worst) == pytest.approx(design.metrics.rates)
    sign = 1 if goal == "min-power" else -1
    for drawn in np.exp(2j * np.pi * rng.random((5, 8))):
        fixed = bk.design_batch(H + reflected * drawn @ incident, **request)
        assert not sign * fixed.objective.sum() < sign * batch.objective.sum()


def test_quantised_beams_of_one_antenna_each_need_only_their_powers():
    cells = {"groups": 2, "serving_antennas": np.eye(2, dtype=bool), "sinr_db": 10, "noise_power": 1}
    design = bk.design(bk.Scenario.from_channels([[1j, 0.1], [0.1, 1]], phase_bits=2, **cells))
    assert design.power == pytest.approx(2 * 10 / (1 - 10 * 0.1**2), rel=1e-5)
