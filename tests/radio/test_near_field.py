"""Spherical waves, against the distances between points, from Python, files and flags."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import beamkit as bk
from beamkit.cli import main
from beamkit.radio.focusing import fitted_distances

FILES, WAVELENGTH = Path(__file__).parents[1] / "files", 299_792_458 / 28e9
LINE = bk.LinearArray(32, frequency="28 GHz")


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-180, 180), st.floats(-80, 80), st.floats(3, 1e3), st.floats(0.8, 1.2))
def test_each_antenna_has_its_own_path_and_direction(azimuth, elevation, distance, ratio):
    panel, az, el = bk.PlanarArray(3, 4, element="38.901", frequency=1e9), *np.radians([azimuth, elevation])
    point = distance * np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])
    x, y, z = paths = (point - panel.positions).T
    r = np.linalg.norm(paths, axis=0)
    gain = bk.LinearArray(1, element="38.901").steering(*np.degrees([np.arctan2(y, x), np.arcsin(z / r)]))
    expected = gain[:, 0] * distance / r * np.exp(-2j * np.pi * ratio * (r - distance))
    got = panel.steering(azimuth, elevation, distance=distance, frequency=ratio * 1e9)
    np.testing.assert_allclose(got, expected)


@pytest.mark.parametrize("distance", [1e15, np.inf])
def test_far_away_it_is_the_far_field(distance):
    ring = bk.CircularArray(5, element="38.901", slants_deg=(-45, 45))
    at = [10, 160, -75], [0, 50, -20]
    np.testing.assert_allclose(ring.fields(*at, distance=distance), ring.fields(*at), atol=1e-9)


def test_a_horizontal_field_arrives_turned_from_the_side():
    """Seen from (4, 0, 0), an antenna at y = 3 is 5 away, and its phi has the cosine 0.8 with y."""
    aside = bk.AntennaArray([[0, 3, 0]], slants_deg=90).fields(0, distance=4)
    np.testing.assert_allclose(aside, [[0], [0.8 * 0.8]], atol=1e-12)


def test_models_take_a_distance_per_user():
    distances, offsets = ["0.2 m", 90], np.array([-1e9, 1e9])
    rows = LINE.steering(15, distance=[0.2 / WAVELENGTH, 90], frequency=28e9 + offsets[:, None])
    band = {"distance": distances, "frequency_offsets": offsets}
    np.testing.assert_allclose(bk.channels.line_of_sight(LINE, 15, **band), rows)
    np.testing.assert_allclose(bk.channels.rician(LINE, 15, k_factor_db=300, **band), rows)
    factors = bk.channels.geometric(LINE, 15, spread_deg=0, seed=0, **band) / rows
    np.testing.assert_allclose(factors / factors[..., :1], 1)
    row, ring = (
        LINE.steering(15, distance=90),
        bk.channels.one_ring(LINE, 15, spread_deg=0, distance=distances),
    )
    np.testing.assert_allclose(ring[1], np.outer(row.conj(), row))


def focused(**keywords):
    H = bk.channels.line_of_sight(LINE, [10, 10], **keywords)
    scenario = bk.Scenario.from_channels(H, groups=2, noise_power=1, array=LINE, directions_deg=[10, 10])
    return bk.design(scenario.replace(sinr_db=-10), method="mrt")


def test_the_plot_shows_the_focus_and_marks_the_user():
    ax = bk.plots.beam_focus(focused(distance=[25, np.inf]), Figure().add_subplot(), groups=0)
    mesh = ax.collections[0]
    azimuth, metres = mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()]
    assert (azimuth, metres) == pytest.approx((10, 25 * WAVELENGTH), rel=0.05)
    assert mesh.get_array().max() == pytest.approx(bk.to_db(32), abs=0.2)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[10, 25 * WAVELENGTH]], rtol=0.02)


def test_the_plot_is_blank_where_an_antenna_has_no_pattern():
    line = bk.LinearArray(8, element={"azimuth_deg": [-45, 0, 45], "gain_dbi": [0, 0, 0]})
    design = bk.design(bk.Scenario.from_channels(line.steering(0), noise_power=1, array=line), method="mrt")
    mesh = bk.plots.beam_focus(design, Figure().add_subplot()).collections[0]
    azimuth, distance = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    x, y = distance * np.cos(np.radians(azimuth)), distance * np.sin(np.radians(azimuth))
    np.testing.assert_array_equal(mesh.get_array().mask, abs(y) + 1.75 > x)  # for the outermost antennas
    assert mesh.norm.vmax == pytest.approx(bk.to_db(8), abs=0.1)
    with pytest.raises(bk.InputError, match="At elevation 20°"):
        bk.plots.beam_focus(design, elevation_deg=20)


def test_a_small_array_far_from_the_origin_has_no_users_in_its_near_field():
    """Seen from there, another distance is another direction, so a plane wave would fit one."""
    aside = bk.AntennaArray(bk.LinearArray(8).positions + np.array([0, 300, 0]))
    scenario = bk.Scenario.from_channels(aside.steering(-15), noise_power=1, array=aside, directions_deg=0)
    assert np.isnan(fitted_distances(scenario)).all()


@pytest.mark.slow
def test_the_summary_has_the_near_field_only_if_a_user_is_in_it():
    for distance, is_drawn in ((25, True), (None, False)):
        labels = [ax.get_ylabel() for ax in bk.plots.summary(focused(distance=distance)).axes]
        assert ("Distance (m)" in labels) == is_drawn


def test_the_frozen_file_and_its_saved_design():
    scenario = bk.load_scenario(FILES / "scenarios/version-2-antennas.toml")
    metres, array = np.array([0.3, 1]), scenario.array
    rows = array.steering([-20, 10], distance=metres / WAVELENGTH, polarisation=[45, "rhcp"])
    np.testing.assert_allclose(scenario.channels, rows * WAVELENGTH / (4 * np.pi * metres[:, None]))
    assert (array.num_antennas, array.slants_deg) == (48, (-45, 45))
    assert bk.eirp(array, np.eye(48)[0], 0) == pytest.approx(1.25)
    saved = bk.load_design(FILES / "designs/version-3-antennas.npz")
    assert saved.scenario.array == array
    assert bk.eirp(array, saved.weights, np.linspace(40, 50, 101)).sum(axis=1).max() <= 1e-8
    sinr_db = bk.evaluate(scenario, saved.weights).sinr_db
    assert sinr_db == pytest.approx([10.0117, 10], abs=1e-4)  # only the second target binds


def test_flags(tmp_path, capsys):
    text = (
        'noise_power = 1\nfrequency = "28 GHz"\n[channels]\nmodel = "line-of-sight"\nazimuth_deg = [10, 40]\n'
    )
    (path := tmp_path / "cell.toml").write_text(text)
    line = f"design {path} --array 4 --slants-deg -45,45 --polarisation 45,lhcp --near-field --method zf"
    assert main(line.split()) == 2
    assert "near_field needs the users' distance" in capsys.readouterr().err
    assert main(f"{line} --set channels.distance=0.05 --out {tmp_path / 'out.npz'}".split()) == 0
    dual = bk.LinearArray(4, slants_deg=(-45, 45))
    rows = dual.steering([10, 40], distance=0.05 / WAVELENGTH, polarisation=[45, "lhcp"])
    saved = bk.load_design(tmp_path / "out.npz").scenario
    np.testing.assert_allclose(saved.channels, rows * WAVELENGTH / (4 * np.pi * 0.05))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LINE.steering(0, distance=0), "above 0"),
        (lambda: LINE.steering(0, distance=np.nan), "above 0"),
        (lambda: LINE.steering(90, distance=0.25), "of antenna 16"),
        (lambda: LINE.steering([0, 1], distance=[5, 6, 7]), "distance has shape"),
        (lambda: bk.LinearArray(2).steering(0, distance="2 m"), "carrier frequency"),
        (lambda: bk.MeasuredArray([[1], [1]], [0, 9]).steering(0, distance=5), "far field only"),
        (lambda: bk.channels.one_ring(LINE, [0, 1], distance=[5, 6, 7]), "one per user"),
        (lambda: bk.plots.beam_focus(focused(), distance=40), r"\(nearest, farthest\)"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()
