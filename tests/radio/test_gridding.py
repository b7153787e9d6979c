"""Untidy samples of a line of antennas, against its steering vectors."""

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
        (np.append(TURN, 10.25), 0.6, "rises well above the samples between azimuth 8°"),
        (np.delete(TURN[:90], range(41, 47)), 1, "no samples.* between azimuth 80° and 94°"),
    ],
)
def test_a_warning_where_the_data_does_not_carry_the_interpolation(azimuths, factor, message):
    responses = LINE.steering(azimuths)
    responses[-1] *= factor
    with pytest.warns(UserWarning, match=message):
        bk.MeasuredArray(responses, azimuths)
