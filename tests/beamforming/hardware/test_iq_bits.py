"""Fixed-point weights, checked in plain NumPy, by enumeration, and against planted integers."""

import csv
from itertools import product

import numpy as np
import pytest

import beamkit as bk
from beamkit.radio.weight_sets import iq_step
from tests.support import gaussian

H = bk.channels.rayleigh(4, 8, seed=0)
CELL = bk.Scenario.from_channels(H, groups=2, sinr_db=8, noise_power=1, max_antenna_power=2)


def integers(design):
    """What is loaded, after a check that it fits the bits."""
    codes = (design.weights if design.analog is None else design.digital) / design.iq_step
    parts, half = np.array([codes.real, codes.imag]), 2 ** (design.scenario.iq_bits - 1)
    assert np.allclose(parts, parts.round(), rtol=0, atol=1e-6)
    assert -half <= parts.round().min() and parts.round().max() < half
    return codes.round()


def sinr(channels, weights):
    """Of two neighbouring users per beam."""
    received = np.abs(channels @ weights) ** 2
    signal = received[..., np.arange(4), [0, 0, 1, 1]]
    return signal / (1 + received.sum(axis=-1) - signal)


@pytest.mark.parametrize("bits", [2, 9, 16])
def test_the_step_is_found_in_single_precision(rng, bits):
    half = 2 ** (bits - 1)
    codes = rng.integers(-half, half, (40, 2)) @ [1, 1j]
    codes[:2] = -half, 1
    assert iq_step((0.37 * codes).astype(np.complex64), bits) == pytest.approx(0.37)
    assert iq_step(-0.37 * codes, bits) is None  # the largest integer is one less than `half`
    assert iq_step(gaussian(rng, 40), bits) is None


def test_given_weights_are_verified_as_loaded():
    scenario, free = CELL.replace(iq_bits=9), bk.design(CELL, effort="fast")
    assert "9-bit I and Q" in bk.Design.from_weights(scenario, free.weights).reason
    assert bk.evaluate(scenario, free.weights).violation > 1e-3
    design = bk.design(scenario, effort="fast")
    given = bk.Design.from_weights(scenario, integers(design) * design.iq_step)
    assert given.found and given.iq_step == pytest.approx(design.iq_step)
    assert free.bound * 0.999 <= design.bound <= design.power <= 1.01 * free.power
    assert design.reference_objective == pytest.approx(free.power, rel=1e-3)
    assert "Unquantised" in str(design) and free.iq_step is None


def test_two_bits_come_near_the_best_of_all_integers():
    channels = bk.channels.rayleigh(3, 3, seed=1)
    every = np.array(list(product(range(-2, 2), repeat=6)), float).view(complex)
    every = every[every.any(axis=1)]
    least = (np.linalg.norm(every, axis=1) ** 2 / (np.abs(every @ channels.T) ** 2).min(axis=1)).min()
    design = bk.design(bk.Scenario.from_channels(channels, sinr_db=0, noise_power=1, iq_bits=2))
    integers(design)
    assert design.bound <= least <= design.power * (1 + 1e-6) <= 1.05 * least


def test_a_cap_far_below_the_rounding_noise_is_kept():
    primary = bk.channels.rayleigh(1, 8, seed=2)
    scenario = CELL.replace(iq_bits=5)
    capped = bk.Scenario.from_channels(
        H, groups=2, sinr_db=8, noise_power=1, primary_channels=primary, max_interference=1e-4, iq_bits=5
    )
    design = bk.design(capped, effort="fast")
    weights = integers(design) * design.iq_step
    assert (np.abs(primary @ weights) ** 2).sum() <= 1.00001e-4 and sinr(H, weights).min() >= 10**0.8 - 1e-4
    plain = design.iq_step**2 / 6 * scenario.num_groups * np.linalg.norm(primary) ** 2
    assert plain > 30e-4


def test_a_mask_holds_between_its_samples():
    array, mask = bk.LinearArray(8), bk.EirpMask((30, 45), max_eirp=0.05)
    scenario = CELL.replace(iq_bits=6, array=array, eirp_masks=[mask], max_antenna_power=None, max_power=30)
    design = bk.design(scenario, goal="max-min", effort="fast")
    eirp = np.abs(array.steering(np.linspace(30, 45, 601)) @ integers(design) * design.iq_step) ** 2
    assert eirp.sum(axis=1).max() <= 0.05 * 1.003
    assert design.objective > design.reference_objective - 0.7


@pytest.mark.parametrize("method", ["zf", "fpp-sca"])
def test_a_named_method_is_rounded(method):
    design = bk.design(CELL.replace(iq_bits=7, max_antenna_power=None), method=method, effort="fast")
    assert sinr(H, integers(design) * design.iq_step).min() >= 10**0.8 - 1e-4


@pytest.mark.parametrize(
    "hardware",
    [
        {"modulus": 0.9},
        {"rf_chains": 5},
        {"rf_chains": 4, "modulus": "constant"},
        {"rf_chains": 4, "connection": "subarray", "modulus": "constant", "phase_bits": 3},
    ],
)
def test_other_hardware_keeps_its_form(hardware):
    design = bk.design(CELL.replace(iq_bits=8, **hardware), goal="max-min", effort="fast")
    stage = np.eye(8) if design.analog is None else design.analog
    weights = stage @ integers(design) * design.iq_step
    assert design.objective == pytest.approx(10 * np.log10(sinr(H, weights).min()) - 8)
    if modulus := hardware.get("modulus"):
        assert np.allclose(np.abs(weights), np.abs(weights[0]) if modulus == "constant" else modulus)
    free = bk.design(CELL.replace(**hardware), goal="max-min", effort="fast")
    assert design.objective > free.objective - 0.5
    if design.analog is not None:
        off = bk.Design.from_weights(design.scenario, free.weights, "max-min", analog=free.analog)
        assert "digital stage off the grid" in off.reason


def test_a_band_has_one_step_and_exports_each_block(rng, tmp_path):
    channels = H + 0.3 * gaussian(rng, 5, 4, 8)
    scenario = bk.Scenario.from_band(channels, block=2, groups=2, sinr_db=8, noise_power=1, iq_bits=5)
    design = bk.design(scenario, effort="fast")
    bk.save_design(design, tmp_path / "codes.csv", phase_codes=True)
    loaded = np.zeros((3, 8, 2), complex)
    for row in csv.DictReader((tmp_path / "codes.csv").read_text().splitlines()):
        at = int(row["block"]), int(row["row"]), int(row["column"])
        loaded[at] = complex(int(row["i"]), int(row["q"])) * float(row["iq_step"])
    assert np.allclose(loaded, integers(design) * design.iq_step)
    assert np.log1p(sinr(channels, loaded[[0, 0, 1, 1, 2]])).mean(axis=0).min() >= np.log1p(10**0.8) - 1e-5
    assert design.power < 1.05 * design.reference_objective
    assert bk.evaluate(scenario, loaded * np.array([1, 1, 1.1])[:, None, None]).violation > 1e-3


def test_a_common_stream_is_rounded_with_the_others():
    scenario = bk.Scenario.from_channels(H[:, :2], groups=4, noise_power=1, max_power=100, common_stream=True)
    design = bk.design(scenario.replace(iq_bits=6), goal="max-min-rate", effort="fast")
    assert integers(design)[:, -1].any() and design.objective > 0.98 * design.reference_objective


def test_a_batch_is_saved_with_its_steps(tmp_path):
    batch = bk.design_batch([H, 2 * H], groups=2, sinr_db=8, noise_power=1, iq_bits=6, effort="fast")
    bk.save_design(batch, tmp_path / "batch.npz")
    with np.load(tmp_path / "batch.npz") as saved:
        assert saved["version"] == 3 and saved["iq_step"].tolist() == [it.iq_step for it in batch]
    assert (integers(bk.load_design(tmp_path / "batch.npz")[1]) == integers(batch[1])).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"iq_bits": 1}, "from 2 to 16"),
        ({"iq_bits": 17}, "leave it out"),
        ({"iq_bits": 8, "phase_bits": 3}, "at most four phases"),
    ],
)
def test_what_has_no_meaning_is_refused(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        CELL.replace(**keywords)
