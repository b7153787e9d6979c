"""Tapers, dead antennas and gain control, against closed forms, enumeration and CVXPY."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import beamkit as bk
from beamkit.cli import main
from tests.planted import is_on_grid
from tests.support import gaussian, seeds, sinr, unicast_by_cvxpy

FILES = Path(__file__).parents[2] / "files"
H = bk.channels.rayleigh(4, 8, seed=0)
TAPER = np.array([0.3, 0.6, 0, 1, 1, 0.9, 0.6, 0.3])
LIVE = TAPER > 0
DEAD = np.where(LIVE, np.inf, 0)
CELL = bk.Scenario.from_channels(H, groups=2, sinr_db=5, noise_power=1)
SUBARRAYS = {"rf_chains": 4, "connection": "subarray"}


def one_beam(channels, **keywords):
    """The design that gives each user an SNR of 1."""
    return bk.design(bk.Scenario.from_channels(channels, groups=1, sinr_db=0, noise_power=1, **keywords))


def phasors(antennas, bits):
    """Every setting of the phase shifters, as rows."""
    return np.exp(2j * np.pi * np.array(list(product(range(2**bits), repeat=antennas))) / 2**bits)


def follows(weights, taper):
    return np.allclose(np.abs(weights), np.outer(taper / taper[3], np.abs(weights[3])), rtol=1e-6, atol=0)


@given(seeds)
def test_a_tapered_beam_adds_up_in_phase_at_one_user(seed):
    rng = np.random.default_rng(seed)
    h, taper = gaussian(rng, 1, 8), rng.uniform(0.05, 1, 8) * LIVE * 10 ** rng.uniform(-6, 6)
    design, least = one_beam(h, taper=taper), (taper @ taper) / (np.abs(h[0]) @ taper) ** 2
    assert design.power == pytest.approx(least, rel=1e-3) and follows(design.weights, taper)
    assert design.status == "optimal" and design.bound <= least * (1 + 1e-9)


def test_a_numeric_modulus_multiplies_the_taper():
    design = bk.design(CELL.replace(taper=TAPER, modulus=2), goal="max-min", effort="fast")
    np.testing.assert_allclose(np.abs(design.weights), np.outer(2 * TAPER, [1, 1]))


def test_the_ends_of_a_window_are_dead_despite_round_off():
    assert np.blackman(8)[0] < 0
    assert not one_beam(H[:1], taper=np.blackman(8)).weights[[0, -1]].any()


def test_a_dead_antenna_is_as_good_as_none():
    limit = 0.3
    scenario = bk.Scenario.from_channels(
        H, groups=4, sinr_db=3, noise_power=1, max_antenna_power=limit * LIVE
    )
    design, targets = bk.design(scenario), np.full(4, 10**0.3)
    assert design.status == "optimal" and not design.weights[~LIVE].any()
    assert design.power == pytest.approx(unicast_by_cvxpy(H[:, LIVE], targets, limit), rel=3e-3)
    assert design.metrics.antenna_power.max() == pytest.approx(limit, rel=1e-2)


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf", "sdr", "fpp-sca"])
def test_a_named_method_designs_for_the_live_antennas(method):
    dead, without = (
        bk.design(bk.Scenario.from_channels(h, groups=2, sinr_db=0, noise_power=1, **own), method=method)
        for h, own in [(H[:2], {"max_antenna_power": DEAD}), (H[:2, LIVE], {})]
    )
    assert dead.power == pytest.approx(without.power, rel=3e-3) and not dead.weights[~LIVE].any()


def test_a_user_who_hears_only_a_dead_antenna_is_infeasible():
    design = one_beam([[0, 1, 0], [1, 1, 1]], max_antenna_power=[np.inf, 0, np.inf])
    assert design.status == "infeasible" and design.conflict.users == (0,)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_taper_on_a_grid_against_every_setting(seed):
    h, beams = gaussian(np.random.default_rng(seed), 3, 7), phasors(7, 2) * TAPER[:7]
    least = (TAPER[:7] @ TAPER[:7]) / (np.abs(beams @ h.T) ** 2).min(axis=1).max()
    design = one_beam(h, taper=TAPER[:7], phase_bits=2)
    assert design.bound <= least and design.power == pytest.approx(least, rel=1e-3)
    assert follows(design.weights, TAPER[:7]) and is_on_grid(design.weights, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "seed"), list(product([1, 2], range(3))))
def test_gain_control_against_every_setting(bits, seed):
    """For given phases, the best real gains are an eigenvector. Their signs are on every grid."""
    h = gaussian(np.random.default_rng(seed), 1, 6)
    rows = phasors(6, bits) * h * LIVE[:6]
    least = 1 / np.linalg.norm(np.stack([rows.real, rows.imag], axis=1), 2, axis=(1, 2)).max() ** 2
    design = one_beam(h, phase_bits=bits, modulus="free", max_antenna_power=DEAD[:6])
    assert design.bound <= least and design.power == pytest.approx(least, rel=3e-3)
    assert is_on_grid(design.weights, bits) and not design.weights[2].any()


@pytest.mark.slow
@pytest.mark.parametrize("dead", [[2], [2, 3], [0, 5]], ids=str)
def test_subarrays_with_dead_antennas_in_closed_form(dead):
    """Each subarray adds up in phase, and the digital stage is a matched filter."""
    live = ~np.isin(np.arange(8), dead)
    h, limits = np.abs(H[0]) * live, np.where(live, np.inf, 0)
    gain = (h.reshape(4, 2).sum(axis=1) ** 2 / live.reshape(4, 2).sum(axis=1).clip(1)).sum()
    for keywords, least in [
        ({"max_antenna_power": limits}, 1 / gain),
        ({"max_antenna_power": limits, "modulus": "free"}, 1 / (h @ h)),
        ({"taper": live * (1 + TAPER)}, (live @ (1 + TAPER) ** 2) / (h @ (1 + TAPER)) ** 2),
    ]:
        design = one_beam(H[:1], **SUBARRAYS, **keywords)
        assert design.power == pytest.approx(least, rel=3e-3) and design.bound <= least * (1 + 1e-9)
        assert not design.analog[dead].any() and not design.weights[dead].any()
        np.testing.assert_allclose(design.analog @ design.digital, design.weights, atol=1e-9)


@pytest.mark.slow
def test_with_gain_control_one_chain_per_beam_equals_the_digital_array():
    design = bk.design(CELL.replace(rf_chains=2, modulus="free"))
    assert design.power == pytest.approx(bk.design(CELL).power, rel=3e-3)
    np.testing.assert_allclose(np.abs(design.analog).max(axis=0), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{}, {"modulus": "free", "connection": "subarray"}], ids=["phases", "gains"]
)
def test_a_hybrid_panel_with_dead_antennas_keeps_a_sky_mask_over_a_band(keywords):
    panel, offsets = bk.PlanarArray(4, 8, frequency="28 GHz"), np.linspace(-2e8, 2e8, 8)
    h = bk.channels.geometric(panel, [-30, 20], frequency_offsets=offsets, delay_spread="20 ns", seed=0)
    keywords = keywords | {
        "eirp_masks": [bk.EirpMask((-90, 90), elevation_deg=(30, 90), max_eirp=1)],
        "max_antenna_power": np.where(np.isin(np.arange(32), [3, 17]), 0, 1),
        "frequency_offsets": offsets,
    }
    scenario = bk.Scenario.from_band(
        h, 4, groups=2, sinr_db=10, noise_power=1, array=panel, rf_chains=4, phase_bits=5, **keywords
    )
    design = bk.design(scenario, effort="fast")
    weights = (design.analog @ design.digital).repeat(4, axis=0)
    assert is_on_grid(design.analog, 5) and not weights[:, [3, 17]].any()
    assert np.log2(1 + sinr(h, [0, 1], weights, 1)).mean(axis=0).min() >= np.log2(11) - 1e-5
    azimuth, elevation = np.radians(np.mgrid[-90:91, 30:91].reshape(2, -1))
    paths = panel.positions[:, 1:] @ [np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    fields = np.exp(2j * np.pi * paths.T * (1 + offsets / 28e9)[:, None, None]) @ weights
    assert 0.98 < (np.abs(fields) ** 2).sum(axis=-1).max() <= 10**0.001


@pytest.mark.slow
@pytest.mark.parametrize("case", ["dead", "taper", "gain control", "gains in subarrays"])
def test_an_objective_finds_the_nearest_weights(rng, case):
    wanted = gaussian(rng, 8, 1)
    on_grid = 1j ** np.round(np.angle(wanted) / (np.pi / 2))
    keywords, nearest = {
        "dead": ({}, wanted),
        "taper": (
            {"taper": TAPER},
            np.sign(wanted) * TAPER[:, None] * (TAPER @ abs(wanted)) / (TAPER @ TAPER),
        ),
        "gain control": ({"modulus": "free", "phase_bits": 2}, on_grid * (wanted / on_grid).real),
        "gains in subarrays": ({"modulus": "free", **SUBARRAYS}, wanted),
    }[case]
    scenario = bk.Scenario.from_channels(H[:1], noise_power=1, max_antenna_power=99.0 * LIVE, **keywords)
    distance = bk.Objective(lambda W: (np.linalg.norm(W - wanted) ** 2, 2 * (W - wanted)))
    np.testing.assert_allclose(bk.design(scenario, goal=distance).weights, nearest * LIVE[:, None], atol=0.01)


def test_a_free_modulus_alone_changes_nothing():
    h = H.reshape(2, 2, 8) * TAPER**4  # phase-only beams would need far more power
    mimo = bk.Scenario.from_mimo(h, groups=1, streams=2, rate=1, noise_power=1)
    plain, free = (bk.design(mimo.replace(modulus=it)) for it in (None, "free"))
    assert (free.power, free.bound) == (plain.power, plain.bound)


@pytest.mark.parametrize("keywords", [{"taper": TAPER}, {"max_antenna_power": DEAD}], ids=["taper", "limit"])
def test_given_weights_must_leave_a_dead_antenna_off(keywords):
    design = bk.design(CELL.replace(**keywords), effort="fast")
    assert bk.evaluate(design.scenario, design.weights).violation <= 1e-6
    assert bk.evaluate(design.scenario, 2 * design.weights + 1e-3 * ~LIVE[:, None]).violation > 1e-5
    assert "1 dead antenna" in str(design)
    assert "dead" in [it.get_text() for it in bk.plots.antenna_power(design).get_legend().get_texts()]


def test_given_weights_must_follow_the_taper():
    weights = 2 * bk.design(CELL.replace(taper=TAPER), effort="fast").weights
    assert bk.evaluate(CELL.replace(taper=TAPER), weights).violation <= 1e-6
    assert bk.evaluate(CELL.replace(taper=TAPER**1.01), weights).violation > 1e-3


def test_dead_antennas_and_tapers_vary_over_a_batch():
    lives = np.array([LIVE, np.roll(LIVE, 1), LIVE, np.ones(8, bool), np.zeros(8, bool)])
    h = bk.channels.rayleigh(5, 8, seed=1)[:, None]
    gains = np.abs(h[:4, 0]) * lives[:4]
    limited = bk.design_batch(h, sinr_db=0, noise_power=1, max_antenna_power=10.0 * lives)
    tapered = bk.design_batch(h, sinr_db=0, noise_power=1, taper=1.0 * lives)
    np.testing.assert_allclose(limited.power[:4], 1 / (gains**2).sum(axis=1), rtol=3e-3)
    np.testing.assert_allclose(tapered.power[:4], lives[:4].sum(axis=1) / gains.sum(axis=1) ** 2, rtol=3e-3)
    assert "0 on every antenna" in limited[4].reason and "0 on every antenna" in tapered[4].reason


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"taper": TAPER}, {"max_antenna_power": DEAD}], ids=["taper", "limit"])
def test_a_schedule_and_its_bound_know_of_dead_antennas(keywords):
    scenario = bk.Scenario.from_channels(np.eye(8)[:2] + 3 * np.eye(8)[2], groups=2, noise_power=1)
    plan = bk.schedule(scenario.replace(max_power=1, **keywords), goal="sum-rate", effort="fast")
    assert plan.objective <= plan.bound < 1.5  # with antenna 2, one user alone would get log2(11)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"taper": np.zeros(8)}, "taper is 0 on every antenna"),
        ({"taper": TAPER[:7]}, "taper"),
        ({"taper": 20 * np.log10(TAPER + 0.01)}, "in dB"),
        ({"taper": TAPER * np.nan}, "taper"),
        ({"taper": TAPER * 1j}, "taper"),
        ({"taper": TAPER, "modulus": "free"}, "not supported together"),
        ({"max_antenna_power": 0}, "max_antenna_power is 0 on every antenna"),
        ({"max_antenna_power": -3}, "dBm"),
        ({"taper": TAPER, "max_antenna_power": 1.0 * ~LIVE}, "taper or max_antenna_power"),
        ({"taper": TAPER, "serving_antennas": {0: "0-7", 1: "2"}}, "serves group 1"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        CELL.replace(**keywords)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"taper": TAPER}, "taper"), ({"max_antenna_power": DEAD}, "dead"), ({"modulus": "free"}, "modulus")],
)
def test_branch_and_bound_refuses_a_grid_with_unequal_moduli(keywords, cause):
    with pytest.raises(bk.InputError, match=f"both phase_bits and {cause}"):
        bk.design(CELL.replace(phase_bits=2, **keywords), method="branch-and-bound")


def test_the_frozen_file_and_its_saved_design(tmp_path, capsys):
    path, out = FILES / "scenarios/version-2-taper.toml", tmp_path / "out.npz"
    assert main(["design", str(path), "--taper", "1,2,0,4", "--out", str(out)]) == 0
    assert main(["verify", str(out)]) == 0 and "multipliers" in capsys.readouterr().out
    for saved, taper in (out, [1, 2, 0, 4]), (FILES / "designs/version-3-taper.npz", [0.5, 1, 0, 0.5]):
        design, taper = bk.load_design(saved), np.array(taper)
        np.testing.assert_array_equal(design.scenario.taper, taper)
        assert design.power == pytest.approx(taper @ taper / taper.sum() ** 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("stage", [{}, SUBARRAYS], ids=["weights", "subarrays"])
@pytest.mark.parametrize(
    "keywords", [{"taper": TAPER}, {"modulus": "free", "max_antenna_power": DEAD}], ids=["taper", "gains"]
)
def test_the_codes_and_the_saved_design_give_the_weights(tmp_path, keywords, stage):
    design = bk.design(CELL.replace(phase_bits=4, sinr_db=0, **stage, **keywords), effort="fast")
    bk.save_design(design, tmp_path / "codes.csv", phase_codes=True)
    matrices = {"weights": np.zeros((8, 2), complex), "analog": np.zeros((8, 4), complex)}
    matrices["digital"] = np.zeros((4, 2), complex)
    for row in csv.DictReader((tmp_path / "codes.csv").read_text().splitlines()):
        degrees = 22.5 * int(row["code"]) if row["code"] else float(row["phase_deg"])
        value = float(row["amplitude"]) * np.exp(1j * np.radians(degrees))
        matrices[row["stage"]][int(row["row"]), int(row["column"])] = value
    loaded = matrices["weights"] + matrices["analog"] @ matrices["digital"]
    np.testing.assert_allclose(loaded, design.weights, atol=1e-7)
    bk.save_design(design, tmp_path / "design.npz")
    assert str(bk.load_design(tmp_path / "design.npz")) == str(design)
    assert main(["verify", str(tmp_path / "design.npz")]) == 0
