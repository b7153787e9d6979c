"""Bands in scenario files, on the command line, in batches, sweeps, saved files and plots."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beamkit as bk
from beamkit.beamforming.results import caveats
from beamkit.files.scenarios import load_request

FILES = Path(__file__).parents[1] / "files"
ASK = {"groups": 2, "noise_power": 1, "max_power": 4, "goal": "sum-rate", "effort": "fast"}
FLAGS = "--groups 2 --noise-power 1 --max-power 4 --goal sum-rate --effort fast"


def draw(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def sinr(H, weights, block):
    """`(subcarriers, 2)`, for two users with a beam each."""
    power = abs(H @ weights.repeat(block, axis=0)[: len(H)]) ** 2
    own = power.diagonal(axis1=1, axis2=2)
    return own / (power.sum(axis=2) - own + 1)


def test_a_file_of_subcarriers_is_a_band_only_with_block(cli):
    np.save("h.npy", H := draw(0, 5, 2, 3))
    np.save("g.npy", G := draw(1, 5, 1, 3))
    line = f"design h.npy {FLAGS} --primary-channels g.npy --max-interference 0.1"
    result = cli(f"{line} --block 2 --out w.csv --out w.npy")
    W = np.load("w.npy")
    assert W.shape == (3, 3, 2) and "5 subcarriers in 3 blocks" in result.out and "mean rate" in result.out
    assert (abs(G @ W.repeat(2, axis=0)[:5]) ** 2).sum(axis=2).max() <= 0.1 * (1 + 1e-6)
    again = cli(f"{line} --block 2 --start w.csv --json").json()
    assert again["objective"] >= np.log2(1 + sinr(H, W, 2)).mean(axis=0).sum() - 1e-9
    assert cli(f"{line} --subcarrier-block 2 --json").json()["shape"] == [3]
    assert np.shape(cli(f"design h.npy {FLAGS} --subcarriers --json").json()["weights"]["real"]) == (3, 2)
    assert "and not both" in cli(f"{line} --block 2 --subcarrier-block 2").err
    np.save("flat.npy", H[0])
    assert "needs an axis of subcarriers" in cli(f"design flat.npy {FLAGS} --block 2").err


def test_a_batch_of_bands_and_its_sweep(cli):
    arrays = {"h": draw(0, 2, 5, 2, 3), "g": draw(1, 5, 1, 3), "i": draw(2, 4, 3), "r": draw(3, 2, 5, 2, 4)}
    for name, values in arrays.items():
        np.save(name, values)
    H, G, incident, reflected = arrays.values()
    line = f"h.npy {FLAGS} --primary-channels g.npy --surface incident=i.npy,reflected=r.npy"
    assert cli(f"design {line} --block 2 --out b.mat").status == 0
    batch = bk.load_design("b.mat")
    assert batch.weights.shape == (2, 3, 3, 2)
    for k, design in enumerate(batch):
        seen = H[k] + (reflected[k] * design.reflection) @ incident
        assert_allclose(design.rates, np.log2(1 + sinr(seen, design.weights, 2)).mean(axis=0))
        assert_array_equal(design.scenario.primary_channels, G)
    rows = cli(f"sweep {line} --vary block=2 --json").json()["rows"]
    assert_allclose([row["objective"] for row in rows], batch.objective)


def test_a_faulty_band_leaves_the_others_and_their_starts():
    H, keywords = draw(0, 2, 5, 2, 3), ASK | {"block": 2, "frequency_offsets": 1e6 * np.arange(5)}
    H[0, 3, 1, 2] = np.nan
    batch = bk.design_batch(H, **keywords)
    assert batch.found.tolist() == [False, True] and "subcarrier 3" in batch[0].reason
    assert batch[0].closest.shape == (3, 3, 2) and batch[1].scenario.frequency_offsets[4] == 4e6
    assert bk.design_batch(H, start=batch.weights, **keywords).objective[1] >= batch.objective[1]
    with pytest.raises(bk.InputError, match="and not both"):
        bk.design_batch(H, subcarriers=2, **keywords)


def test_the_models_of_a_band_draw_on_its_subcarriers():
    path, offsets = FILES / "scenarios" / "version-2-band.toml", [-1e7, 0, 1e7]
    scenario, array = bk.load_scenario(path), bk.LinearArray(4, frequency=28e9)
    users = bk.channels.rician(array, [0, 40], seed=0, frequency_offsets=offsets, delay_spread=5e-8)
    assert_allclose(scenario.channels, users)
    assert_allclose(
        scenario.primary_channels, bk.channels.line_of_sight(array, [-30], frequency_offsets=offsets)
    )
    assert scenario.block == 2
    assert load_request(path, {"primary_channels.kind": "channels"}).scenario().primary_channels.ndim == 2
    mimo = {"streams": 2, "channels.model": "rayleigh", "channels.num_receive_antennas": 2}
    surface = {"surface.num_elements": 5} | {
        f"surface.{it}.model": "rayleigh" for it in ("incident", "reflected")
    }
    assert load_request(path, mimo | surface).scenario().surface.reflected.shape == (3, 2, 2, 5)
    with pytest.raises(bk.InputError, match="evenly spaced"):
        load_request(path, {"frequency_offsets": "{count = 0, spacing = '1 MHz'}"})


def test_the_explorer_refuses_a_band(cli):
    pytest.importorskip("bokeh")
    assert "at one frequency" in cli(f"explore {FILES}/scenarios/version-2-band.toml --no-browser").err


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
def test_a_kept_band_opens_and_is_saved_whole(tmp_path, suffix):
    design = bk.load_design(FILES / "designs" / "version-3-band.json")
    assert (design.status, design.scenario.block, design.weights.shape) == ("feasible", 2, (2, 3, 2))
    assert design.combiners.shape == (3, 2, 2, 1) and design.digital.shape == (2, 2, 2)
    bk.save_design(design, path := tmp_path / f"band.{suffix}")
    again = bk.load_design(path)
    for name in ("weights", "analog", "digital", "reflection", "combiners", "sinr_db", "power"):
        assert_array_equal(getattr(again, name), getattr(design, name))
    assert_array_equal(again.scenario.surface.reflected, design.scenario.surface.reflected)
    assert again.scenario.frequency_offsets.tolist() == [-1e6, 0, 1e6]


def test_the_page_draws_sinr_and_power_against_frequency():
    H, offsets = draw(0, 3, 2, 3), [1e6, -1e6, 0]
    W = np.exp(0.5j * np.pi * np.arange(12).reshape(2, 3, 2) ** 2)
    scenario = bk.Scenario.from_band(H, 2, groups=2, noise_power=1, frequency_offsets=offsets, phase_bits=2)
    page = bk.plots.summary(bk.Design.from_weights(scenario.replace(sinr_db=-30), W, time_limit=0.01))
    levels, powers = page.axes[:2]
    assert_allclose(levels.lines[1].get_xydata().T, [[-1, 0, 1], bk.to_db(sinr(H, W, 2)[[1, 2, 0], 1])])
    assert_allclose(powers.patches[1].get_data().values, 6)
    assert_allclose(powers.patches[1].get_data().edges, [-1.5, -0.5, 0.5, 1.5])


def test_the_outage_of_a_band_says_what_it_assumes():
    scenario = bk.Scenario.from_band(draw(0, 3, 1, 2), noise_power=1, channel_error=0.01)
    assert any("same on all subcarriers" in it for it in caveats.of_scenario(scenario))
    assert not any("same on all" in it for it in caveats.of_scenario(scenario.replace(block=None)))
