"""Scenario files, saved designs, codes and plots for features together, from weights that are given."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk
from beamkit.files.scenarios import load_request
from beamkit.qcqp.solution import Status
from beamkit.radio.layout import weight_set_of


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def given_design(rng, **keywords):
    """Three users with two antennas on two subcarriers, with a surface and channel error."""
    scenario = bk.Scenario.from_subcarriers(
        gaussian(rng, 2, 3, 2, 4),
        streams=2,
        groups=2,
        rate=1e-3,
        noise_power=1,
        channel_error=0.01,
        array=bk.LinearArray(4),
        surface=bk.Surface(gaussian(rng, 5, 4), gaussian(rng, 3, 2, 5)),
        **keywords,
    )
    analog, reflection = np.ones((4, 1), complex) if scenario.rf_chains else None, np.ones(5, complex)
    weights = weight_set_of(scenario).nearest(
        gaussian(rng, 4, 4) if analog is None else analog @ gaussian(rng, 1, 4)
    )
    metrics = bk.evaluate(scenario, weights, reflection=reflection)
    return bk.Design(
        status=Status.FEASIBLE,
        scenario=scenario,
        goal="min-power",
        method="auto",
        closest=weights,
        metrics=metrics,
        objective=metrics.power,
        served=np.ones(3, bool),
        analog=analog,
        reflection=reflection,
    )


CELLS = {"serving_antennas": {0: "0-2", 1: "2-3"}, "phase_bits": 2}
HYBRID = {"rf_chains": 1, "modulus": 1}


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
@pytest.mark.parametrize("hardware", [CELLS, HYBRID])
def test_a_design_is_saved_whole(rng, tmp_path, suffix, hardware):
    design = given_design(rng, **hardware)
    bk.save_design(design, path := tmp_path / f"design.{suffix}")
    loaded = bk.load_design(path)
    assert loaded.found
    assert np.array_equal(loaded.scenario.channels, design.scenario.channels)
    assert np.array_equal(loaded.sinr_db, design.sinr_db)
    if suffix == "npz":
        with np.load(path) as saved:
            assert saved["combiners"].shape == (2, 3, 2, 2)


def test_leaving_users_out_with_several_streams_needs_version_3(rng, tmp_path):
    design = replace(given_design(rng), goal="most-users")
    for served, version in (([True, True, True], 2), ([True, True, False], 3)):
        bk.save_design(replace(design, served=np.array(served)), path := tmp_path / f"{version}.json")
        assert json.loads(path.read_text())["version"] == version


def test_a_design_of_version_3_opens():
    design = bk.load_design(Path(__file__).parent / "designs" / "version-3-design.json")
    assert (design.status, design.goal, design.served.tolist()) == ("feasible", "most-users", [False, True])
    assert design.rates == pytest.approx([0, 2])


@pytest.mark.parametrize(("hardware", "stage"), [(CELLS, "weights"), (HYBRID, "digital")])
def test_codes_give_back_every_stream(rng, tmp_path, hardware, stage):
    design = given_design(rng, **hardware)
    bk.save_design(design, path := tmp_path / "codes.csv", phase_codes=True)
    rows = [it for it in csv.DictReader(path.read_text("utf-8-sig").splitlines()) if it["stage"] == stage]
    values = [float(it["amplitude"]) * np.exp(1j * np.radians(float(it["phase_deg"]))) for it in rows]
    assert np.reshape(values, (-1, 4)) == pytest.approx(getattr(design, stage))


def test_the_summary_shows_a_row_of_phases_per_stream(rng):
    figure = bk.plots.summary(given_design(rng, **CELLS))
    (phases,) = (ax for ax in figure.axes if ax.get_ylabel() == "Stream")
    assert phases.images[0].get_array().count(axis=1).tolist() == [3, 3, 2, 2]


def test_a_file_holds_subcarriers_and_receive_antennas(rng, tmp_path):
    H, G, R = gaussian(rng, 5, 2, 3, 2, 4), gaussian(rng, 6, 4), gaussian(rng, 3, 2, 6)
    for name, values in zip("HGR", (H, G, R), strict=True):
        np.save(tmp_path / f"{name}.npy", values)
    (path := tmp_path / "band.toml").write_text(
        """
        streams = 2
        noise_power = 1
        [channels]
        file = "H.npy"
        axes = "subcarrier,drop,user,rx,antenna"
        kind = "subcarriers"
        index = 1
        users = [0, 2]
        [surface]
        incident = "G.npy"
        reflected = { file = "R.npy", axes = "user,rx,antenna" }
        """
    )
    request = load_request(path)
    assert "on 5 subcarriers, with 2 antennas per user" in request.notes[0]
    assert np.array_equal(request.scenario().channels, H[:, 1, [0, 2]])
    assert np.array_equal(request.scenario().surface.reflected, R[[0, 2]])


@pytest.mark.parametrize(
    ("channels", "shape"),
    [
        ('model = "rayleigh"\nnum_users = 3\nnum_antennas = 4\nnum_receive_antennas = 2', (3, 2, 4)),
        ('kind = "subcarriers"\nvalues = [[[[1], [2]]], [[[3], [4]]]]', (2, 1, 2, 1)),
    ],
)
def test_a_model_of_a_surface_follows_the_receive_antennas(tmp_path, channels, shape):
    surface = 'num_elements = 6\nincident = { model = "rayleigh" }\nreflected = { model = "rayleigh" }'
    (path := tmp_path / "a.toml").write_text(
        f"streams = 1\nnoise_power = 1\n[channels]\n{channels}\n[surface]\n{surface}"
    )
    scenario = bk.load_scenario(path)
    assert (scenario.channels.shape, scenario.surface.reflected.shape) == (shape, (*shape[-3:-1], 6))
