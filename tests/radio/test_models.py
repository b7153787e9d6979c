import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

import beamkit as bk
from beamkit import channels

LINE = bk.LinearArray(4)
DRAWS = 8000


def covariances(draws):
    return np.einsum("dki,dkj->kij", draws.conj(), draws) / len(draws)


def test_rayleigh_is_white_and_circular_with_the_path_loss():
    draws = channels.rayleigh(2, 3, path_loss_db=[0, 20], num_draws=DRAWS, seed=1) * [[1], [10]]
    assert_allclose(covariances(draws), [np.eye(3)] * 2, atol=0.05)
    assert abs((draws**2).mean()) < 0.03


def test_rician_splits_its_power_by_the_k_factor():
    draws = channels.rician(LINE, 25, k_factor_db=bk.to_db(3), num_draws=DRAWS, seed=1)
    assert_allclose(draws.mean(axis=0), np.sqrt(0.75) * channels.line_of_sight(LINE, 25), atol=0.02)
    assert draws.var(axis=0).mean() == pytest.approx(0.25, rel=0.03)


def test_a_full_ring_gives_clarkes_bessel_correlation():
    R = channels.one_ring(bk.LinearArray(64), 10, spread_deg=180)
    assert_allclose(R[0, 0], j0(np.pi * np.arange(64)), atol=1e-10)


def test_a_ring_without_spread_is_the_line_of_sight():
    h = channels.line_of_sight(LINE, 25, path_loss_db=10)[0]
    assert_allclose(channels.one_ring(LINE, 25, spread_deg=0, path_loss_db=10)[0], np.outer(h.conj(), h))


def test_geometric_and_correlated_draws_have_the_one_ring_covariance():
    R = channels.one_ring(LINE, [-30, 20], spread_deg=15)
    paths = channels.geometric(LINE, [-30, 20], spread_deg=15, num_draws=DRAWS, seed=1)
    assert_allclose(covariances(paths), R, atol=0.06)
    assert_allclose(covariances(channels.correlated_rayleigh(R, num_draws=DRAWS, seed=1)), R, atol=0.06)


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: channels.rayleigh(2, 4, seed=seed),
        lambda seed: channels.rician(LINE, [0, 9], seed=seed),
        lambda seed: channels.geometric(LINE, [0, 9], seed=seed),
        lambda seed: channels.correlated_rayleigh([np.eye(4)] * 2, seed=seed),
    ],
)
def test_seeds(draw):
    assert draw(3).shape == (2, 4)
    assert_array_equal(draw(3), draw(np.random.default_rng(3)))
    assert not np.allclose(draw(3), draw(4))


def test_link_budget():
    assert channels.path_loss_db(1000, 1e9) == pytest.approx(92.45, abs=0.005)  # Friis
    assert np.diff(channels.path_loss_db([10, 100], 1e9, exponent=3.5)) == pytest.approx(35)
    assert bk.to_dbm(channels.thermal_noise(1)) == pytest.approx(-173.975, abs=0.001)
    assert bk.to_dbm(channels.thermal_noise(10e6, 7)) == pytest.approx(-96.975, abs=0.001)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: channels.rayleigh(2, 4, seed=-1), "seed"),
        (lambda: channels.rayleigh(2, 4, path_loss_db=-100), "loss is positive"),
        (lambda: channels.rayleigh(2, 4, path_loss_db=[1, 2, 3]), "3 values"),
        (lambda: channels.rician(4, [0]), "LinearArray"),
        (lambda: channels.one_ring(LINE, []), "one azimuth per user"),
        (lambda: channels.path_loss_db(100, 3.5), "3.5e9"),
        (lambda: channels.path_loss_db([5, 0], 1e9), "distance_m"),
        (lambda: channels.thermal_noise(0), "bandwidth_hz"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()


@pytest.mark.parametrize("elevation", [120, -91, [10, 100]])
def test_an_elevation_past_the_zenith_is_taken_for_a_mistake(elevation):
    panel = bk.PlanarArray(2, 2)
    with pytest.raises(bk.InputError, match="For a zenith angle"):
        bk.channels.line_of_sight(panel, [0, 20], elevation)
    with pytest.warns(UserWarning, match="For a zenith angle"):
        panel.steering(0, elevation)
    with pytest.warns(UserWarning, match="For a zenith angle"):
        bk.eirp(panel, np.ones(4), 0, elevation)


CARRIER, OFFSETS = 28e9, np.array([-1e9, 0, 2e6])
WIDEBAND = bk.LinearArray(4, frequency=CARRIER)


def test_a_direct_path_squints():
    sines = np.outer(1 + OFFSETS / CARRIER, np.sin(np.radians([10, 50])))
    expected = np.exp(1j * np.pi * sines[..., None] * (np.arange(4) - 1.5))
    assert np.allclose(bk.channels.line_of_sight(WIDEBAND, [10, 50], frequency_offsets=OFFSETS), expected)
    band = {"frequency_offsets": OFFSETS, "seed": 0}
    assert np.allclose(bk.channels.rician(WIDEBAND, [10, 50], k_factor_db=200, **band), expected)
    H = bk.channels.geometric(WIDEBAND, [10, 50], spread_deg=0, **band)
    assert np.allclose(H / H[..., :1], expected / expected[..., :1])


def test_paths_at_the_carrier_are_those_without_subcarriers():
    H = bk.channels.geometric(WIDEBAND, [10, 50], num_draws=2, seed=3, frequency_offsets=OFFSETS)
    assert np.allclose(H[:, 1], bk.channels.geometric(WIDEBAND, [10, 50], num_draws=2, seed=3))


@pytest.mark.parametrize(
    ("model", "arguments"), [(bk.channels.rayleigh, (2, 4)), (bk.channels.geometric, (WIDEBAND, [0, 30]))]
)
def test_subcarriers_correlate_as_an_exponential_delay_profile_does(model, arguments):
    H = model(*arguments, frequency_offsets=OFFSETS, delay_spread=["30 ns", 2e-7], num_draws=3000, seed=0)
    expected = 1 / (1 + 2j * np.pi * 2e6 * np.array([3e-8, 2e-7]))
    assert np.allclose((H[:, 2] * H[:, 1].conj()).mean(axis=(0, 2)), expected, atol=0.06)


def test_what_a_band_of_channels_lacks_is_named():
    with pytest.raises(bk.InputError, match="give their frequency_offsets"):
        bk.channels.rayleigh(2, 4, delay_spread="30 ns")
    with pytest.raises(bk.InputError, match=r"delay_spread must be .* seconds"):
        bk.channels.rayleigh(2, 4, frequency_offsets=OFFSETS, delay_spread=30)
    with pytest.warns(UserWarning, match="no beam squint"):
        bk.channels.line_of_sight(bk.LinearArray(4), 0, frequency_offsets=OFFSETS)
