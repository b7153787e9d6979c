"""The key and the flag `frequency_offsets`, for a file of subcarriers, an impulse response and a model."""

import numpy as np
import pytest

import beamkit as bk
from beamkit.files.scenarios import load_request

FLAGS = {"kind": "subcarriers", "noise_power": 1, "frequency_offsets": "-1MHz,0,1MHz"}


@pytest.mark.parametrize("axes", ["subcarrier,user,antenna", "path,user,antenna"])
def test_the_flag_places_the_subcarriers_of_a_file(tmp_path, axes):
    np.savez(tmp_path / "h.npz", h=np.ones((3, 2, 4), complex), tau=1e-7 * np.arange(3))
    delays = {"delays": "tau"} if "path" in axes else {}
    if not delays:
        np.savez(tmp_path / "h.npz", h=np.ones((3, 2, 4), complex))
    scenario = load_request(tmp_path / "h.npz", FLAGS | delays | {"axes": axes}).scenario()
    assert scenario.frequency_offsets.tolist() == [-1e6, 0, 1e6] and scenario.channels.shape == (3, 2, 4)


def test_a_model_draws_at_the_offsets_and_the_flag_wins(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'noise_power = 1\nfrequency = "28 GHz"\nfrequency_offsets = [0, "1 GHz"]\n[array]\nkind = "linear"\n'
        'num_antennas = 4\n[channels]\nmodel = "geometric"\nazimuth_deg = [0, 40]\ndelay_spread = "5 ns"'
    )
    array, band = bk.LinearArray(4, frequency=28e9), {"frequency_offsets": [0, 1e9], "delay_spread": 5e-9}
    assert np.allclose(bk.load_scenario(path).channels, bk.channels.geometric(array, [0, 40], seed=0, **band))
    assert load_request(path, FLAGS).scenario().frequency_offsets.tolist() == [-1e6, 0, 1e6]


@pytest.mark.parametrize(
    ("shape", "overrides", "axes"),
    [
        ((6, 2, 4), {"block": 2}, "subcarrier,user,antenna"),
        ((6, 2, 4), {"kind": "subcarriers"}, "subcarrier,user,antenna"),
        ((3, 6, 2, 4), {"block": 2}, "batch,subcarrier,user,antenna"),
        ((6, 2, 4), {}, "batch,user,antenna"),
    ],
)
def test_the_note_on_unnamed_axes_names_the_subcarriers(tmp_path, shape, overrides, axes):
    np.save(tmp_path / "H.npy", np.full(shape, 1 + 1j))
    notes = load_request(tmp_path / "H.npy", {"noise_power": 1, **overrides}).notes
    assert f"were read as {axes}." in " ".join(notes)
