import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0

import beamkit as bk
from beamkit.radio.arrays import array_from_dict, array_to_dict


def test_half_wavelength_line_turns_a_quarter_cycle_an_antenna_at_30_degrees():
    row = bk.LinearArray(4).steering(30)
    assert_allclose(row / row[0], [1, 1j, -1, -1j], atol=1e-14)


def test_panel_counts_down_each_column_from_the_top_left():
    positions = bk.PlanarArray(2, 2, spacing=(0.8, 0.5)).positions
    assert_allclose(positions, [[0, -0.25, 0.4], [0, -0.25, -0.4], [0, 0.25, 0.4], [0, 0.25, -0.4]])
    row = bk.PlanarArray(2, 1).steering(0, 30)
    assert row[0] / row[1] == pytest.approx(1j)  # the top antenna is nearer to a user above


def test_ring_has_a_bessel_pattern_and_half_wavelength_neighbours():
    ring = bk.CircularArray(32, radius=1.0)
    assert ring.steering(17, 40).mean() == pytest.approx(j0(2 * np.pi * np.cos(np.radians(40))))
    assert_allclose(np.linalg.norm(np.diff(bk.CircularArray(5).positions, axis=0), axis=1), 0.5)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "gain_db"),
    [(0, 0, 8), (32.5, 0, 5), (0, -32.5, 5), (65, 65, -16), (180, 0, -22), (360 - 32.5, 0, 5), (180, 180, 8)],
)
def test_38901_element_gain(azimuth, elevation, gain_db):
    row = bk.LinearArray(1, element="38.901").steering(azimuth, elevation)
    assert bk.to_db(abs(row[0]) ** 2) == pytest.approx(gain_db)


def test_ring_elements_face_outwards():
    gains = bk.to_db(abs(bk.CircularArray(4, element="38.901").steering(90)) ** 2)
    assert gains[[1, 3]] == pytest.approx([8, -22])


def test_angles_broadcast():
    panel = bk.PlanarArray(2, 3, element="38.901")
    grid = panel.steering([-10, 0, 25], [[5], [40]])
    assert grid.shape == (2, 3, 6)
    assert_allclose(grid[1, 2], panel.steering(25, 40))


@pytest.mark.parametrize(
    "array",
    [
        bk.LinearArray(3, 0.7),
        bk.PlanarArray(2, 3, (0.7, 0.5), element="38.901"),
        bk.CircularArray(6),
        bk.AntennaArray([[0, 0, 0], [1, 2, 3]], element="38.901", boresight_deg=[0, 90]),
    ],
)
def test_arrays_survive_json_and_pickle(array):
    for copy in (
        array_from_dict(json.loads(json.dumps(array_to_dict(array)))),
        pickle.loads(pickle.dumps(array)),
    ):
        assert copy == array != bk.LinearArray(3)
        assert type(copy) is type(array)
        assert_allclose(copy.steering(20, 10), array.steering(20, 10))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bk.LinearArray(0), "num_antennas"),
        (lambda: bk.PlanarArray(2, 2.5), "columns"),
        (lambda: bk.LinearArray(4, -0.5), "spacing"),
        (lambda: bk.LinearArray(4, element="38901"), "Did you mean '38.901'"),
        (lambda: bk.AntennaArray([[0, 1]]), r"\(antennas, 3\)"),
        (lambda: bk.LinearArray(4).steering([0, 1], [0, 1, 2]), "one for each azimuth"),
        (lambda: bk.LinearArray(4).steering(np.nan), "finite"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(bk.InputError, match=message):
        build()
