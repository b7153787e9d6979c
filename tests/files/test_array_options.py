"""Element order and metric lengths in scenario files, flags, saved designs and sweeps."""

import json
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk
from beamkit.cli import main
from beamkit.radio.array_kinds import array_from_dict
from beamkit.sweeps.digest import digest


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deepmimo_row(azimuth_deg, elevation_deg):
    """A direct path to DeepMIMO's panel of shape [4, 2], which counts along y first and then upwards."""
    z, y = np.divmod(np.arange(8), 4)
    az, el = np.radians([azimuth_deg, elevation_deg])
    return np.exp(1j * np.pi * (y * np.cos(el) * np.sin(az) + z * np.sin(el)))


def test_a_null_aimed_by_direction_holds_on_deepmimos_channel():
    np.save("h.npy", [deepmimo_row(10, -5)])
    Path("s.toml").write_text(
        'noise_power = 1\nsinr_db = 10\nmax_interference = 1e-4\nfrequency = "2.99792458 GHz"\n'
        '[channels]\nfile = "h.npy"\n'
        '[primary_channels]\nmodel = "line-of-sight"\nazimuth_deg = [25]\nelevation_deg = -20\n'
        '[array]\nkind = "planar"\nrows = 2\ncolumns = 4\norder = "DeepMIMO"\nspacing = "50 mm"\n'
    )
    weights = bk.design(bk.load_scenario("s.toml")).weights
    assert abs(deepmimo_row(25, -20) @ weights).item() ** 2 == pytest.approx(1e-4, rel=1e-2)


def test_flags_set_the_order_and_spacing_and_doubts_are_shown(capsys):
    np.save("h.npy", deepmimo_row(10, -5).reshape(1, 1, 8, 1))
    line = "design h.npy --axes deepmimo --noise-power 1 --array 2x4 --out d.npz"
    assert main(f"{line} --spacing 0.0428".split()) == 0
    said = capsys.readouterr()
    assert "--element-order deepmimo" in said.out
    assert "0.0428 wavelengths apart" in said.err

    assert main(f"{line} --element-order deepmimo --spacing 60mm,42.8mm --frequency 3.5GHz".split()) == 0
    said = capsys.readouterr()
    assert "--element-order" not in said.out
    assert "wavelengths" not in said.err
    panel = bk.load_design("d.npz").scenario.array
    assert (panel.order, panel.spacing) == ("rows-up", pytest.approx((0.7, 0.5), abs=1e-3))


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
def test_a_saved_panel_keeps_its_order_and_version_1_readers_get_its_positions(suffix):
    panel = bk.PlanarArray(2, 4, element="38.901", order="quadriga")
    design = bk.design(bk.Scenario.from_channels([panel.steering(10)], noise_power=1, array=panel))
    bk.save_design(design, f"d.{suffix}")
    assert bk.load_design(f"d.{suffix}").scenario.array == panel
    if suffix == "json":
        saved = json.loads(Path("d.json").read_text(encoding="utf-8"))
        entry = saved["details"]["items"][0]["array"]
        assert (saved["version"], entry["kind"]) == (1, "free-form")
        np.testing.assert_array_equal(array_from_dict(entry).steering(20, 10), panel.steering(20, 10))


def test_sweeps_stored_by_the_first_release_still_recognise_their_arrays():
    assert digest([bk.PlanarArray(2, 3), bk.LinearArray(3), bk.CircularArray(5)]) == "7559e1ddbd40"
    assert digest(bk.PlanarArray(2, 3, order="deepmimo")) != digest(bk.PlanarArray(2, 3))
