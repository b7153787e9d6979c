"""Masks on subcarriers and bands, against arrays that are built anew for each frequency."""

import cvxpy as cp
import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.loops import mask_directions
from beamkit.radio.mask_sides import Side
from tests.support import gaussian

CARRIER, OFFSETS = 28e9, np.linspace(-1e9, 1e9, 5)
LINE, NOTCH = bk.LinearArray(8, frequency=CARRIER), bk.EirpMask((50, 60), max_eirp=1e-3)
FINE, SLACK = np.linspace(50, 60, 201), 10**0.001


def rows(angles, offsets=OFFSETS):
    return np.array([bk.LinearArray(8, 0.5 * (1 + it / CARRIER)).steering(angles) for it in offsets])


def keywords(**changes):
    ask = {"groups": 2, "sinr_db": 10, "noise_power": 1, "array": LINE, "eirp_masks": [NOTCH]}
    return ask | {"frequency_offsets": OFFSETS} | changes


def worst(weights, offsets=OFFSETS):
    """The largest EIRP over the ceiling on each subcarrier."""
    return (abs(rows(FINE, offsets) @ weights) ** 2).sum(axis=-1).max(axis=-1) / NOTCH.max_eirp


H = rows([-10, 25])


def test_one_beamformer_keeps_the_mask_on_each_subcarrier_and_is_optimal():
    """With one user at broadside of a real channel, the problem is a cone program."""
    design = bk.design(bk.Scenario.from_subcarriers(rows([0]), **keywords(groups=1)))
    w = cp.Variable(8, complex=True)
    limits = [cp.real(cp.sum(w)) >= 10**0.5, cp.abs(rows(FINE[::5]).reshape(-1, 8) @ w) <= 1e-3**0.5]
    least = cp.Problem(cp.Minimize(cp.sum_squares(w)), limits).solve(cp.CLARABEL)
    assert worst(design.weights).max() <= SLACK and not design.warnings
    assert design.power == pytest.approx(least, 3e-3) and design.bound <= least * 1.001


def test_weights_for_the_carrier_alone_are_found_out():
    flat = bk.design(bk.Scenario.from_subcarriers(H, **keywords(frequency_offsets=None)), effort="fast")
    scenario, excess = bk.Scenario.from_subcarriers(H, **keywords()), worst(flat.weights)
    assert bk.evaluate(scenario, flat.weights).violation + 1 == pytest.approx(excess.max() / SLACK, 1e-4)
    given = bk.Design.from_weights(scenario, flat.weights)
    assert f"{28 + OFFSETS[excess.argmax()] / 1e9:g} GHz" in given.reason and not given.found


@pytest.mark.parametrize("offsets", [OFFSETS, None])
def test_each_block_of_a_band_keeps_the_mask_on_its_own_subcarriers(offsets):
    design = bk.design(bk.Scenario.from_band(H, 2, **keywords(frequency_offsets=offsets)), effort="fast")
    excess = worst(design.weights[np.arange(5) // 2], 0 * OFFSETS if offsets is None else OFFSETS)
    assert design.found and 0.9 < excess[::2].min() <= excess.max() <= SLACK
    assert ("Block" if offsets is None else "Frequency") in str(design)
    if offsets is not None:  # a block does not pay for the subcarriers of others
        assert worst(design.weights[-1])[0] > 2


def test_a_break_between_the_subcarriers_that_are_searched_first_is_found(monkeypatch):
    monkeypatch.setattr(mask_directions, "_SUBCARRIERS_PER_LOBE", 1e-3)
    monkeypatch.setattr(mask_directions, "_FIRST_DENSITY", (1e-3, 1e-3))
    offsets = 4 * OFFSETS
    ask = keywords(groups=1, eirp_masks=[bk.EirpMask(55, max_eirp=1e-4)], frequency_offsets=offsets)
    weights = bk.design(bk.Scenario.from_subcarriers(rows([0]), **ask), effort="fast").weights
    assert (abs(rows([55], offsets) @ weights) ** 2).max() <= 1e-4 * SLACK


def test_many_subcarriers_are_all_searched_only_once(monkeypatch):
    searched, peaks, offsets = [], Side._peaks, np.linspace(-1e9, 1e9, 300)
    monkeypatch.setattr(Side, "_peaks", lambda *given: searched.append(len(given[-1])) or peaks(*given))
    synthesis = [bk.EirpMask(0, min_eirp=10), NOTCH]
    scenario = bk.Scenario([], noise_power=None, array=LINE, eirp_masks=synthesis, frequency_offsets=offsets)
    assert worst(bk.design(scenario, effort="fast").weights, offsets[::13]).max() <= SLACK
    assert searched.count(300) == len(synthesis)


@pytest.mark.parametrize("is_floor", [False, True])
def test_the_worst_direction_of_a_panel_over_blocks_and_subcarriers(rng, is_floor):
    limit = {"min_eirp": 1e3} if is_floor else {"max_eirp": 1e-3}
    mask, weights = bk.EirpMask((20, 30), (10, 20), **limit), gaussian(rng, 2, 6, 2)
    panel = bk.PlanarArray(2, 3, element="38.901", frequency=CARRIER)
    ask = keywords(array=panel, eirp_masks=[mask], frequency_offsets=3 * OFFSETS, sinr_db=-200)
    violation = bk.evaluate(bk.Scenario.from_band(gaussian(rng, 5, 2, 6), 3, **ask), weights).violation
    panels = (bk.PlanarArray(2, 3, 0.5 * (1 + 3 * it / CARRIER), element="38.901") for it in OFFSETS)
    grid = np.linspace(20, 30, 41)[:, None], np.linspace(10, 20, 41)
    eirp = np.array([(abs(it.steering(*grid) @ weights[k // 3]) ** 2).sum(-1) for k, it in enumerate(panels)])
    assert (violation + 1) * SLACK == pytest.approx(1e3 / eirp.min() if is_floor else eirp.max() / 1e-3, 1e-3)


def test_a_batch_cuts_the_offsets_per_block_and_saves_them(tmp_path):
    batch = bk.design_batch(H, subcarriers=3, effort="fast", workers=1, **keywords())
    assert worst(batch.weights[np.arange(5) // 3]).max() <= SLACK
    bk.save_design(batch, tmp_path / "batch.npz")
    last = bk.load_design(tmp_path / "batch.npz")[1]
    assert last.scenario.frequency_offsets.tolist() == [5e8, 1e9] and last.scenario.array.frequency == CARRIER
    plain = bk.design_batch(H[:4], subcarriers=2, **keywords(eirp_masks=None, frequency_offsets=OFFSETS[:4]))
    assert plain.found.all() and plain[1].scenario.frequency_offsets.tolist() == [0, 5e8]


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({}, None),
        ({"frequency_offsets": None}, "give frequency_offsets"),
        ({"array": bk.LinearArray(8)}, "give the array a frequency"),
        ({"array": bk.LinearArray(8), "frequency_offsets": 0 * OFFSETS}, None),
        ({"array": bk.MeasuredArray(LINE.steering(np.arange(91)), np.arange(91))}, "a measured array"),
    ],
)
def test_the_caveat_appears_where_it_is_true(changes, remedy):
    design = bk.Design.from_weights(bk.Scenario.from_subcarriers(H, **keywords(**changes)), np.ones((8, 2)))
    found = [it for it in design.warnings if "at one frequency" in it]
    assert [remedy in it for it in found] == [True] * bool(remedy)


@pytest.mark.parametrize(
    ("offsets", "message"),
    [
        (OFFSETS[:4], r"one offset for each subcarrier .*\(5\)"),
        (0, r"one offset for each subcarrier .*\(5\)"),
        ([0, 1, 2, np.nan, 4], r"frequency_offsets.* (subcarrier |\[)?3"),
        (CARRIER + OFFSETS, "no band around the array's 28 GHz"),
        (["1 W"] * 5, "frequency_offsets: Expected a frequency"),
    ],
)
def test_offsets_that_do_not_fit_are_refused(offsets, message):
    with pytest.raises(bk.InputError, match=message):
        bk.Scenario.from_band(H, **keywords(frequency_offsets=offsets))
    with pytest.raises(bk.InputError, match="frequency_offsets"):
        bk.design_batch(H, subcarriers=2, **keywords(frequency_offsets=offsets))


def test_offsets_need_subcarriers():
    with pytest.raises(bk.InputError, match="axis of subcarriers"):
        bk.Scenario.from_channels(H[0], noise_power=1).replace(frequency_offsets=["1 MHz"])
    with pytest.raises(bk.InputError, match="axis of subcarriers"):
        bk.design_batch(H, **keywords())
