"""`eirp` and `beam_metrics` against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.signal.windows import chebwin
from scipy.special import diric

import beamkit as bk
from tests.support import gaussian


def half_power_sine(size):
    """Where the pattern of a uniform half-wavelength line falls to half, as the sine of the angle."""
    return brentq(lambda u: diric(np.pi * u, size) ** 2 - 0.5, 0, 1.5 / size)


def mean_of_isotropic(array, w):
    """The mean of the pattern on the sphere: the mutual resistances of isotropic sources are sinc(2 d)."""
    distances = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    return (w.conj() @ np.sinc(2 * distances) @ w).real


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(1, 5), st.sampled_from(["sionna", "quadriga", "deepmimo", "rows-down"]))
def test_eirp_is_the_squared_product_with_the_steering_vector(rows, columns, order):
    rng = np.random.default_rng(rows)
    panel = bk.PlanarArray(rows, columns, (0.7, 0.5), element="38.901", order=order)
    W, azimuth, elevation = gaussian(rng, rows * columns, 2), rng.uniform(-180, 180, (3, 1)), [-70, 10]
    for array in (panel, bk.LinearArray(rows * columns, 0.6, element="38.901")):
        assert_allclose(
            bk.eirp(array, W, azimuth, elevation), abs(array.steering(azimuth, elevation) @ W) ** 2
        )


@pytest.mark.parametrize(("size", "angle"), [(16, 0), (16, 35), (100, -12.3)])
def test_a_uniform_line(size, angle):
    line = bk.LinearArray(size)
    beam = bk.beam_metrics(line, 3 * line.steering(angle).conj())
    edges = np.degrees(np.arcsin(np.sin(np.radians(angle)) + half_power_sine(size) * np.array([-1, 1])))
    sidelobe = bk.to_db((diric(np.linspace(2, 4, 9999) * np.pi / size, size) ** 2).max())
    found = [
        beam.azimuth_deg,
        beam.elevation_deg,
        beam.directivity_dbi,
        beam.azimuth_width_deg,
        beam.sidelobe_db,
    ]
    assert_allclose(np.ravel(found), [angle, 0, bk.to_db(size), np.ptp(edges), sidelobe], atol=2e-3)
    assert beam.eirp == pytest.approx(9 * size**2)


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize("level_db", [25, 60])
def test_a_dolph_chebyshev_taper(level_db):
    size, ratio = 20, 10 ** (level_db / 20)
    taper = chebwin(size, level_db)
    peak, half = (np.cosh(np.arccosh(it) / (size - 1)) for it in (ratio, ratio / 2**0.5))
    width = 2 * np.degrees(np.arcsin(2 * np.arccos(half / peak) / np.pi))
    beam = bk.beam_metrics(bk.LinearArray(size), taper)
    expected = [-level_db, width, bk.to_db(taper.sum() ** 2 / (taper**2).sum())]
    assert_allclose(
        np.ravel([beam.sidelobe_db, beam.azimuth_width_deg, beam.directivity_dbi]), expected, atol=2e-3
    )


def test_a_panel():
    panel = bk.PlanarArray(6, 12)
    W = panel.steering([0, 25], [0, -15]).conj().T
    beam = bk.beam_metrics(panel, W)
    assert_allclose([beam.azimuth_deg, beam.elevation_deg], [[0, 25], [0, -15]], atol=2e-3)
    widths = [2 * np.degrees(np.arcsin(half_power_sine(size))) for size in (12, 6)]
    assert_allclose([beam.azimuth_width_deg[0], beam.elevation_width_deg[0]], widths, atol=2e-3)
    assert_allclose(beam.sidelobe_db, -12.426, atol=2e-3)  # that of six uniform elements
    assert_allclose(bk.from_db(beam.directivity_dbi), [72**2 / mean_of_isotropic(panel, w) for w in W.T])


def test_of_a_level_ridge_the_point_nearest_to_boresight_is_the_peak():
    column = bk.PlanarArray(8, 1)
    beam = bk.beam_metrics(column, column.steering(30, -5).conj())
    assert (beam.azimuth_deg[0], beam.elevation_deg[0]) == pytest.approx((0, -5), abs=2e-3)


def test_a_ring_is_searched_all_round():
    ring = bk.CircularArray(24)
    w = ring.steering(179).conj()
    beam = bk.beam_metrics(ring, w)
    assert (beam.azimuth_deg[0], beam.eirp[0]) == pytest.approx((179, 24**2), abs=5e-3)
    assert beam.sidelobe_db == pytest.approx(-7.9, abs=0.01)  # the second peak of the Bessel function J0
    assert bk.from_db(beam.directivity_dbi) == pytest.approx(24**2 / mean_of_isotropic(ring, w))


@pytest.mark.parametrize("positions", [[[0, 0, 0]], [[0, 0, 0], [1, 0, 1]]])
def test_a_short_dipole(positions):
    array = bk.AntennaArray(positions, element=lambda az, el: np.cos(np.radians(el)), unit="wavelengths")
    beam = bk.beam_metrics(array, np.eye(len(positions), 1))
    assert (bk.from_db(beam.directivity_dbi[0]), beam.elevation_width_deg[0]) == pytest.approx(
        (1.5, 90), 1e-4
    )
    assert (beam.azimuth_deg[0], beam.sidelobe_db[0]) == (0, -np.inf)
    assert np.isnan(beam.azimuth_width_deg)


def test_the_38901_element_has_its_stated_widths():
    beam = bk.beam_metrics(bk.LinearArray(1, element="38.901"), [1])
    assert_allclose(
        [beam.azimuth_width_deg, beam.elevation_width_deg], 65 * (bk.to_db(2) / 3) ** 0.5, rtol=1e-4
    )


def test_a_grating_lobe_is_a_sidelobe_and_a_silent_beam_has_no_figures():
    line = bk.LinearArray(8, 1.0, unit="wavelengths")
    beam = bk.beam_metrics(line, np.outer(line.steering(-50).conj(), [1, 0]))
    assert beam.azimuth_deg[0] == pytest.approx(np.degrees(np.arcsin(1 - np.sin(np.radians(50)))), abs=2e-3)
    assert (beam.sidelobe_db[0], beam.eirp[1]) == pytest.approx((0, 0), abs=1e-5)
    assert np.isnan([beam.azimuth_deg[1], beam.directivity_dbi[1], beam.sidelobe_db[1]]).all()


def test_antennas_far_apart_are_refused_and_left_out_of_a_report():
    sites = bk.AntennaArray([[0, 0, 0], [4e3, 3e3, 50]], unit="wavelengths")
    with pytest.raises(bk.InputError, match="too many lobes"):
        bk.beam_metrics(sites, [1, 1])
    design = bk.Design.from_weights(bk.Scenario.from_channels([1, 1], noise_power=1, array=sites), [1, 1])
    assert "too many lobes" in str(design)


@pytest.mark.parametrize(
    ("array", "weights", "message"),
    [(None, [1], "antenna array"), (3, np.ones((2, 3)), "transpose"), (2, [1, np.nan], "NaN")],
)
def test_bad_input(array, weights, message):
    with pytest.raises(bk.InputError, match=message):
        bk.beam_metrics(array and bk.LinearArray(array), weights)


def test_a_line_of_isotropic_antennas_has_no_elevation_width():
    line = bk.LinearArray(8)
    assert np.isnan(bk.beam_metrics(line, line.steering([7, 40]).conj().T).elevation_width_deg).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "direction"),
    [
        ([[1, 0, 0], [0, 1, 0]], (30, 60)),
        ([[1, 0, 0], [0, 1, 0]], (-170, 50)),
        ([[1, 0, 0], [0, 0, 1]], (70, -20)),
        ([[0.6, 0, 0.8], [0, 1, 0]], (10, -30)),
        ([[0.6, -0.8, 0], [0, 0, 1]], (50, 10)),
        ([[1, 0, 0], [8, 0, 0]], (60, 0)),
    ],
)
def test_a_mirror_image_is_neither_the_beam_nor_a_sidelobe(axes, direction):
    array = bk.AntennaArray((np.indices((8, 8)).reshape(2, -1).T / 2 @ axes + 3).round(4))
    beam = bk.beam_metrics(array, array.steering(*direction).conj())
    assert (beam.azimuth_deg[0], beam.elevation_deg[0]) == pytest.approx(direction, abs=0.05)
    assert beam.sidelobe_db[0] == pytest.approx(
        -12.8 if np.linalg.matrix_rank(axes) == 2 else -13.25, abs=0.05
    )


def test_a_horizontal_panel_points_where_its_elements_do():
    positions = np.indices((8, 8, 1)).reshape(3, -1).T / 2
    ceiling = bk.AntennaArray(positions, element=lambda az, el: np.sin(np.radians(-el)).clip(0))
    assert bk.beam_metrics(ceiling, ceiling.steering(30, -60).conj()).elevation_deg[0] < -59
    zenith = bk.beam_metrics(bk.AntennaArray(positions), np.ones(64))
    upright = bk.beam_metrics(bk.PlanarArray(8, 8), np.ones(64))
    assert zenith.elevation_deg[0] == pytest.approx(90, abs=0.01)
    assert_allclose(zenith.sidelobe_db, upright.sidelobe_db, atol=0.01)
    assert_allclose(zenith.elevation_width_deg, upright.elevation_width_deg, atol=0.1)


def test_a_ring_has_its_beam_above():
    ring = bk.CircularArray(16)
    beam = bk.beam_metrics(ring, ring.steering(100, 50).conj())
    assert (beam.azimuth_deg[0], beam.elevation_deg[0]) == pytest.approx((100, 50), abs=0.05)
    assert beam.sidelobe_db[0] == pytest.approx(-7.9, abs=0.1)  # the first sidelobe of J0
