"""Measured arrays and element patterns."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import beamkit as bk
from tests.support import gaussian

LINE, FRONT = bk.LinearArray(4), np.arange(-90, 91, 3)


def test_a_coupled_panel_is_interpolated_in_both_angles_from_rows_in_any_order(rng):
    panel, coupling = bk.PlanarArray(3, 4), np.eye(12) + 0.1 * gaussian(rng, 12, 12)
    axes = np.arange(-60, 61, 4), np.arange(-30, 46, 5)
    azimuth, elevation = rng.permutation(np.reshape(np.meshgrid(*axes), (2, -1)), axis=1)
    measured = bk.MeasuredArray(panel.steering(azimuth, elevation) @ coupling, azimuth, elevation)
    between, W = (rng.uniform(-60, 60, 50), rng.uniform(-30, 45, 50)), gaussian(rng, 12, 2)
    assert_allclose(measured.steering(*between), panel.steering(*between) @ coupling, atol=2e-3)
    assert_allclose(bk.eirp(measured, W, *between), abs(measured.steering(*between) @ W) ** 2)
    on_axes = bk.MeasuredArray(panel.steering(axes[0][:, None], axes[1]) @ coupling, *axes)
    assert_allclose(on_axes.steering(*between), measured.steering(*between))
    assert pickle.loads(pickle.dumps(measured)) == measured != panel


@pytest.mark.parametrize("azimuth", [np.arange(0, 360, 5), np.arange(-180, 181, 5)])
def test_a_full_turn_has_no_seam_and_gives_the_ideal_figures(azimuth):
    ring, elevation = bk.CircularArray(6), np.arange(-90, 91, 5)
    measured = bk.MeasuredArray(ring.steering(azimuth[:, None], elevation), azimuth, elevation)
    seams = [-181, -2, 178, 358, 722]
    assert_allclose(measured.steering(seams, 12), ring.steering(seams, 12), atol=1e-4)
    ideal, found = (bk.beam_metrics(it, ring.steering(178).conj()) for it in (ring, measured))
    for name in ("azimuth_deg", "directivity_dbi", "azimuth_width_deg", "sidelobe_db"):
        assert getattr(found, name) == pytest.approx(getattr(ideal, name), abs=0.01)


def test_a_sector_may_be_written_across_zero_and_ends_where_it_was_measured():
    measured = bk.MeasuredArray(LINE.steering(FRONT), FRONT % 360)
    assert_allclose(measured.steering([-90, -1, 359]), LINE.steering([-90, -1, -1]), atol=1e-4)
    beam = bk.beam_metrics(measured, np.ones(4))
    assert beam.sidelobe_db == pytest.approx(-11.30, abs=0.01)
    assert np.isnan([beam.directivity_dbi, beam.elevation_width_deg]).all()
    for direction in [(90.1, 0), (180, 0), (0, 1)]:
        with pytest.raises(bk.InputError, match=r"outside .*azimuth -90° to 90°, elevation 0°"):
            measured.steering(*direction)


def test_an_element_as_a_function_or_a_table_turns_with_its_boresight():
    def gain_dbi(azimuth, elevation):
        return 3 + 6 * np.cos(np.radians(azimuth - 20)) * np.cos(np.radians(elevation))

    azimuth, elevation = np.arange(0, 360, 5), np.arange(-90, 91, 5)
    table = {
        "azimuth_deg": azimuth,
        "elevation_deg": elevation,
        "gain_dbi": gain_dbi(azimuth[:, None], elevation),
    }
    amplitudes = 10 ** (gain_dbi(33.3 - np.array([0, 90, 180, 270]), -12.5) / 20)
    for element in (table, lambda az, el: 10 ** (gain_dbi(az, el) / 20)):
        expected = amplitudes * bk.CircularArray(4).steering(33.3, -12.5)
        assert_allclose(bk.CircularArray(4, element=element).steering(33.3, -12.5), expected, rtol=1e-5)


def test_coarse_samples_give_a_warning():
    with pytest.warns(UserWarning, match="finer steps"):
        bk.MeasuredArray(bk.LinearArray(32).steering(FRONT), FRONT)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bk.MeasuredArray(LINE.steering(FRONT).T, FRONT), "transpose"),
        (lambda: bk.MeasuredArray(np.ones((0, 2)), []), "responses has shape"),
        (
            lambda: bk.MeasuredArray([1, 1, 1j, -1], [0, 5, 0, 5]),
            "azimuth 5°, elevation 0° is given more than once",
        ),
        (
            lambda: bk.MeasuredArray(np.ones((3, 2)), [0, 5, 5], [0, 0, 9]),
            "azimuth 0° is missing at elevation 9°",
        ),
        (lambda: bk.MeasuredArray(np.ones((2, 2)), [0, 0], [80, 100]), "zenith"),
        (lambda: bk.MeasuredArray([[1], [np.nan]], [0, 5]), "NaN, first at azimuth 5°"),
        (lambda: bk.LinearArray(2, element=lambda az: az), "must take arrays of azimuths and elevations"),
        (lambda: bk.LinearArray(2, element=lambda az, el: az**0.5), "not finite at azimuth -180°"),
        (lambda: bk.LinearArray(2, element={"azimuth_deg": [0], "gain_db": [0]}), "Did you mean 'gain_dbi'"),
        (lambda: bk.CircularArray(3, element={"azimuth_deg": [0, 9], "gain_dbi": [0, 0]}), "every azimuth"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(bk.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("azimuths", "gains"),
    [
        ([-180, -70, -60, 0, 60, 70, 180], [-20, -20, 5, 8, 5, -20, -20]),
        ([-180, -90, -60, -30, 0, 30, 60, 90, 180], [-25, -15, -3, 4, 6, 4, -3, -15, -25]),
        ([-60, -10, 0, 60], [-3, 7, 8, -30]),
    ],
)
def test_a_coarse_table_of_gains_stays_between_its_samples(azimuths, gains):
    array = bk.LinearArray(1, element={"azimuth_deg": azimuths, "gain_dbi": gains})
    for k in range(len(gains) - 1):
        between = 20 * np.log10(abs(array.steering(np.linspace(*azimuths[k : k + 2], 500))[:, 0]))
        assert_allclose(between[[0, -1]], gains[k : k + 2], atol=1e-6)
        assert min(gains[k : k + 2]) - 0.2 < between.min() <= between.max() < max(gains[k : k + 2]) + 0.2


def test_likely_mistakes_in_a_pattern_get_a_warning():
    azimuths = np.arange(-90, 91, 2)
    responses = bk.LinearArray(4).steering(azimuths)
    with pytest.warns(UserWarning, match="radians"):
        bk.MeasuredArray(responses, np.radians(azimuths))
    with pytest.warns(UserWarning, match="all real"):
        bk.MeasuredArray(abs(responses), azimuths)
    with pytest.warns(UserWarning, match="gains in dBi"):
        bk.LinearArray(4, element=lambda az, el: 8 - np.minimum(12 * (az / 65) ** 2, 30))


def patch(azimuth, elevation):
    return np.cos(np.radians(azimuth)).clip(0) * np.cos(np.radians(elevation))


@pytest.mark.slow
@pytest.mark.parametrize("azimuth", [90, 90.5, 93.3, 120, 179.5, 180, -179.5, -90])
def test_where_an_element_radiates_nothing_no_user_can_be_served(azimuth):
    turn, coarse = np.arange(-180, 180, 2), np.arange(-180, 180, 30)
    for array in (
        bk.LinearArray(4, element=patch),
        bk.LinearArray(
            4, element={"azimuth_deg": coarse, "gain_dbi": np.where(abs(coarse) < 90, 5, -np.inf)}
        ),
        bk.MeasuredArray(LINE.steering(turn) * patch(turn, 0)[:, None], turn),
    ):
        H = array.steering([61.5, azimuth])
        assert H.all(axis=1).tolist() == H.any(axis=1).tolist() == [True, False]
        assert not bk.eirp(array, np.ones(4), azimuth).any()
    assert bk.design(bk.Scenario.from_channels(H, groups=2, noise_power=1)).status == "infeasible"
