import json
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0

import beamkit as bk
from beamkit.radio.array_kinds import array_from_dict
from beamkit.radio.arrays import array_to_dict


def test_half_wavelength_line_turns_a_quarter_cycle_an_antenna_at_30_degrees():
    row = bk.LinearArray(4).steering(30)
    assert_allclose(row / row[0], [1, 1j, -1, -1j], atol=1e-14)


def test_panel_counts_down_each_column_from_the_top_left():
    positions = bk.PlanarArray(2, 2, spacing=(0.8, 0.5)).positions
    assert_allclose(positions, [[0, -0.25, 0.4], [0, -0.25, -0.4], [0, 0.25, 0.4], [0, 0.25, -0.4]])
    row = bk.PlanarArray(2, 1).steering(0, 30)
    assert row[0] / row[1] == pytest.approx(1j)  # the top antenna is nearer to a user above


def test_ring_has_a_bessel_pattern_and_half_wavelength_neighbours():
    ring = bk.CircularArray(32, radius=1.0, unit="wavelengths")
    assert ring.steering(17, 40).mean() == pytest.approx(j0(2 * np.pi * np.cos(np.radians(40))))
    assert_allclose(np.linalg.norm(np.diff(bk.CircularArray(5).positions, axis=0), axis=1), 0.5)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "gain_db"),
    [(0, 0, 8), (32.5, 0, 5), (0, -32.5, 5), (65, 65, -16), (180, 0, -22), (360 - 32.5, 0, 5), (180, 180, 8)],
)
@pytest.mark.filterwarnings("ignore:elevation_deg holds 180")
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
        bk.PlanarArray(2, 3, order="deepmimo"),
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
        (lambda: bk.LinearArray(4, element=38.901), "Did you mean '38.901'"),
        (lambda: bk.LinearArray(4, element=np.ones((4, 360))), "element must be .* ndarray"),
        (lambda: bk.CircularArray(4, element=bk.LinearArray(2)), "element must be .* LinearArray"),
        (lambda: bk.PlanarArray(2, 2, order="deep-mimo"), "Did you mean 'deepmimo'"),
        (lambda: bk.PlanarArray(2, 2, order=np.arange(4)), "element order"),
        (lambda: bk.LinearArray(4, "42.8 mm"), "spacing is in mm, which needs the carrier frequency"),
        (lambda: bk.LinearArray(4, "2 inch", frequency=1e9), "spacing: Expected a length"),
        (lambda: bk.LinearArray(4, "42.8 mm", frequency=3.5), "Add the unit"),
        (lambda: bk.LinearArray(4, 1, unit=np.ones(2)), "Unknown unit"),
        (lambda: bk.AntennaArray([[0, 1, 2], [0, 1]]), "regular array"),
        (lambda: bk.AntennaArray([[0, 1]]), r"\(antennas, 3\)"),
        (lambda: bk.LinearArray(4).steering([0, 1], [0, 1, 2]), "one for each azimuth"),
        (lambda: bk.LinearArray(4).steering(np.nan), "finite"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(bk.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("orders", "y", "z"),
    [  # 2 rows and 3 columns, in quarters of a wavelength
        (["Sionna", "matlab", "columns-down"], [-2, -2, 0, 0, 2, 2], [1, -1, 1, -1, 1, -1]),
        (["QuaDRiGa", "columns-up"], [-2, -2, 0, 0, 2, 2], [-1, 1, -1, 1, -1, 1]),  # from quadriga-lib 0.12
        (["DeepMIMO", "rows-up"], [-2, 0, 2, -2, 0, 2], [-1, -1, -1, 1, 1, 1]),
        (["rows-down"], [-2, 0, 2, -2, 0, 2], [1, 1, 1, -1, -1, -1]),
    ],
)
def test_element_order_of_each_generator(orders, y, z):
    for order in orders:
        panel = bk.PlanarArray(2, 3, order=order)
        assert (4 * panel.positions[:, 1:].T).tolist() == [y, z]
        assert panel.order == orders[-1]


@pytest.mark.parametrize(
    ("build", "unit"),
    [
        (lambda: bk.LinearArray(8, 0.0428), "m"),
        (lambda: bk.LinearArray(8, "42.8"), "mm"),
        (lambda: bk.PlanarArray(2, 4, (0.5, 5.35)), "mm"),
        (lambda: bk.CircularArray(8, 0.056), "m"),
        (lambda: bk.AntennaArray(np.outer([0, 0, 1, 1, 2, 2], [0, 0.0428, 0])), "m"),
        (lambda: bk.LinearArray(8, 0.214, frequency="700 MHz"), "m"),
        (lambda: bk.LinearArray(8, 2.5, frequency=6e9), "cm"),
    ],
)
def test_metric_lengths_without_a_unit_warn_once_at_the_callers_line(build, unit):
    with pytest.warns(UserWarning, match=f'read in wavelengths.*unit="{unit}"') as seen:
        build()
    assert [warning.filename for warning in seen] == [__file__]


def test_plausible_or_confirmed_lengths_do_not_warn():
    with warnings.catch_warnings(action="error"):
        bk.LinearArray(8, 0.5, frequency="28 GHz")
        bk.LinearArray(8, 4)
        bk.PlanarArray(1, 8, (0.01, 0.25))
        bk.CircularArray(256, 20)
        bk.AntennaArray([[0, 0, 0], [0, 0, 0]])
        sparse = bk.LinearArray(8, "10 λ")
        assert array_from_dict(array_to_dict(sparse)) == bk.LinearArray(8, 10, unit="wavelengths")


def test_metric_lengths_are_converted_at_the_carrier():
    carrier = 2.99792458e9  # a wavelength of 10 cm
    assert bk.LinearArray(2, unit="mm", frequency=carrier).spacing == 0.5  # the default is not in mm
    assert bk.LinearArray(2, "50 mm", frequency=carrier).spacing == pytest.approx(0.5)
    assert bk.PlanarArray(2, 2, ("0,07 m", 0.5), frequency=carrier).spacing == pytest.approx((0.7, 0.5))
    assert bk.CircularArray(8, 12, unit="cm", frequency="2997.92458 MHz").radius == pytest.approx(1.2)
    assert_allclose(bk.AntennaArray([[0.1, "2cm", 0]], unit="m", frequency=carrier).positions, [[1, 0.2, 0]])


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [(bk.LinearArray, (5, "5 mm")), (bk.PlanarArray, (2, 3, "5 mm")), (bk.CircularArray, (5, "5 mm"))],
)
def test_another_frequency_is_that_of_the_same_antennas_in_metres(kind, sizes):
    low, high = (kind(*sizes, element="38.901", frequency=it) for it in ("28 GHz", "31 GHz"))
    weights, at = low.steering(40, 10).conj(), ([-20, 35], [0, 25])
    assert np.allclose(low.steering(*at, frequency="31 GHz"), high.steering(*at))
    both = [np.abs(it.steering(*at) @ weights) ** 2 for it in (low, high)]
    assert np.allclose(bk.eirp(low, weights, *at, frequency=[[28e9], [31e9]])[..., 0], both)
    found, expected = bk.beam_metrics(low, weights, frequency=31e9), bk.beam_metrics(high, weights)
    assert np.allclose(list(vars(found).values()), list(vars(expected).values()), atol=1e-2, equal_nan=True)


@pytest.mark.parametrize(
    ("array", "frequency", "message"),
    [
        (bk.LinearArray(2), 1e9, "needs the carrier of the array"),
        (bk.LinearArray(2, frequency=28e9), 2e8, "not an offset"),
        (bk.LinearArray(2, frequency=28e9), [28e9] * 3, r"frequency has shape \(3,\)"),
        (bk.MeasuredArray(np.full((5, 2), 1j), np.arange(5)), 1e9, "one frequency only"),
    ],
)
def test_a_frequency_that_cannot_be_used_is_refused(array, frequency, message):
    with pytest.raises(bk.InputError, match=message):
        array.steering([0, 1], frequency=frequency)
