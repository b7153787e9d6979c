"""Untidy samples of a line of antennas, against its steering vectors."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import beamkit as bk

pytestmark = pytest.mark.filterwarnings("error")
LINE, PANEL = bk.LinearArray(4), bk.PlanarArray(2, 3)
TURN, EVERY = np.arange(0, 360, 2.0), np.arange(-180, 180, 0.7)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.floats(1e-4, 0.15), st.integers(0, 179), st.integers(0, 179))
def test_a_turn_with_a_repeated_and_a_lost_sample(gap, repeated, lost):
    azimuths = np.append(np.delete(TURN, lost), TURN[repeated] + gap)
    responses = LINE.steering(azimuths)
    responses[-1] *= 1.03
    assert_allclose(bk.MeasuredArray(responses, azimuths).steering(EVERY), LINE.steering(EVERY), atol=0.04)


@pytest.mark.parametrize("step", [0.3, 0.1, 0.01])
@pytest.mark.parametrize("start", [10, 178, 180])
@pytest.mark.parametrize(("noise", "error"), [(0, 1e-4), (0.02, 0.12)])
def test_a_fine_sweep_within_a_coarse_one(rng, step, start, noise, error):
    azimuths = np.append(TURN, np.arange(start + step, start + 2 - step / 2, step))
    responses = LINE.steering(azimuths) + noise * rng.normal(size=(len(azimuths), 8)).view(complex)
    measured, near = bk.MeasuredArray(responses, azimuths), start + np.arange(-8, 10, 0.05)
    assert_allclose(measured.steering(near), LINE.steering(near), atol=error)
    assert_allclose(measured.steering(azimuths), responses, atol=1e-9)  # the fine sweep keeps its detail


def test_eight_lost_samples_are_bridged_by_a_spline():
    line, azimuths = bk.LinearArray(8), np.delete(TURN[:46], range(2, 10))
    with pytest.warns(UserWarning):
        measured = bk.MeasuredArray(line.steering(azimuths), azimuths)
    assert_allclose(measured.steering(TURN[:46]), line.steering(TURN[:46]), atol=0.45)


def test_a_fine_sweep_in_elevation_beside_a_lost_sample(rng):
    elevations = np.union1d(np.arange(-40, 41, 2), np.arange(1000, 1200) / 100)
    responses = PANEL.steering(0, elevations) + 0.02 * rng.normal(size=(len(elevations), 12)).view(complex)
    responses[elevations == 8, 0] = np.nan
    with pytest.warns(UserWarning, match="missing in 1 direction"):
        measured = bk.MeasuredArray(responses, 0 * elevations, elevations)
    near = np.arange(0, 20, 0.1)
    assert_allclose(measured.steering(0, near), PANEL.steering(0, near), atol=0.12)


@pytest.mark.parametrize("jitter", [0.001, 0.1])
def test_jitter_at_the_poles(rng, jitter):
    azimuth, elevation = (grid := np.mgrid[0:360:5, -90:91:5].reshape(2, -1)) + rng.normal(
        0, jitter, grid.shape
    )
    measured = bk.MeasuredArray(PANEL.steering(grid[0], grid[1]), azimuth, elevation)
    assert_allclose(measured.steering(0, [-90, 90]), PANEL.steering(0, [-90, 90]), atol=1e-3)
    assert "azimuth -180° to 180°, elevation -90° to 90°" in repr(measured)


@pytest.mark.parametrize(
    "elevations", [[0, 30, 60, 89, 90], [87.5, 88.5, 89.5], [k / 100 for k in range(8900, 9000)]]
)
def test_samples_that_are_meant_to_be_near_a_pole_stay(elevations):
    measured = bk.MeasuredArray(np.ones(len(elevations)), np.zeros(len(elevations)), elevations)
    assert measured.element.elevation_deg.tolist() == elevations


def test_jitter_in_both_angles(rng):
    grid = np.mgrid[0:361:5, -40:41:5].reshape(2, -1)
    azimuth, elevation = grid + rng.uniform(-0.3, 0.3, grid.shape)
    measured = bk.MeasuredArray(PANEL.steering(azimuth, elevation), azimuth, elevation)
    assert_allclose(measured.steering(EVERY, 12), PANEL.steering(EVERY, 12), atol=3e-3)


def test_missing_samples_are_filled_with_a_warning():
    responses = LINE.steering(TURN)
    responses[[0, 20, 21], 1] = np.nan
    with pytest.warns(UserWarning, match="missing in 3 directions, first at azimuth 0°"):
        measured = bk.MeasuredArray(responses, TURN, phi_responses=2 * responses)
    assert_allclose(measured.fields(EVERY)[:, 1], 2 * LINE.steering(EVERY), atol=1e-3)
    responses[30:39, 1] = np.nan
    with pytest.raises(bk.InputError, match="azimuth 60° is missing"):
        bk.MeasuredArray(responses, TURN)


@pytest.mark.parametrize(
    ("azimuths", "factor", "message"),
    [
        (np.append(TURN, 10), 0.5, "azimuth 10°, elevation 0° is given more than once"),
        (np.append(TURN, 10.7), 0.1, "rises well above the samples between azimuth 8°"),
        (np.delete(TURN[:90], range(41, 47)), 1, "no samples.* between azimuth 80° and 94°"),
    ],
)
def test_a_warning_where_the_data_does_not_carry_the_interpolation(azimuths, factor, message):
    responses = LINE.steering(azimuths)
    responses[-1] *= factor
    with pytest.warns(UserWarning, match=message):
        array = bk.MeasuredArray(responses, azimuths)
    scenario = bk.Scenario.from_channels(array.steering([0]), noise_power=1, array=array)
    (caution,) = bk.Design.from_weights(scenario, np.ones((4, 1))).warnings
    assert re.search(message, caution)
