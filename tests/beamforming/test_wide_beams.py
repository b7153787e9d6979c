"""The goal "max-min" without users, which raises the floors of the masks."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import beamkit as bk
from beamkit.cli import main

LINE = bk.LinearArray(8, frequency="28 GHz")
SECTOR = bk.EirpMask((-30, 30), min_eirp=1)
TAPER = np.array([0.3, 0.6, 0, 1, 1, 0.9, 0.6, 0.3])


def raised(masks, array=LINE, method="auto", **keywords):
    scenario = bk.Scenario([], noise_power=None, array=array, eirp_masks=masks, **{"max_power": 1} | keywords)
    return bk.design(scenario, goal="max-min", method=method)


def phases(low, high):
    """`(directions, antennas)`, for a line with half a wavelength between its antennas."""
    return np.pi * np.outer(np.sin(np.radians(np.linspace(low, high, 601))), np.arange(8))


@pytest.mark.parametrize(
    ("keywords", "gain"),
    [
        ({}, 8),
        ({"max_antenna_power": 0.1 * (TAPER > 0)}, 4.9),
        ({"taper": TAPER}, TAPER.sum() ** 2 / (TAPER @ TAPER)),
        ({"array": bk.LinearArray(4, slants_deg=(-45, 45))}, 4),
    ],
    ids=["free", "dead", "taper", "two slants"],
)
def test_the_floor_in_one_direction_rises_to_the_array_gain(keywords, gain):
    design = raised([bk.EirpMask(20, min_eirp=2)], **keywords)
    assert design.status == "optimal" and design.objective == pytest.approx(bk.to_db(gain / 2), abs=0.01)
    assert design.bound >= bk.to_db(gain / 2) - 1e-9


@pytest.mark.parametrize("power", [1, 0.1], ids=["above the floor", "below it"])
def test_a_sector_under_a_ceiling_against_a_linear_program(tmp_path, capsys, power):
    """A line's pattern is linear in the weights' autocorrelation, and any positive one has weights."""

    def patterns(low, high):
        angles = phases(low, high)[:, 1:]
        return np.column_stack([np.ones(601), 2 * np.cos(angles), 2 * np.sin(angles)])

    rows = np.vstack([-patterns(-30, 30), patterns(50, 90), -patterns(-90, 90)])
    program = linprog(
        -np.eye(16)[-1],
        np.column_stack([rows, np.repeat([1, 0, 0], 601)]),
        np.repeat([0, 0.01 * power, 0], 601),
        bounds=[(0, power)] + [(None, None)] * 15,
    )
    design = raised([bk.EirpMask((50, 90), max_eirp=0.01 * power), SECTOR], max_power=power)
    reached = bk.to_db((np.abs(np.exp(1j * phases(-30, 30)) @ design.weights) ** 2).min())
    assert design.objective == pytest.approx(reached, abs=1e-3)
    assert design.objective == pytest.approx(bk.to_db(-program.fun), abs=0.02)
    assert design.bound == pytest.approx(bk.to_db(-program.fun), abs=0.02)
    assert design.found == (power == 1) and "over the floors" in str(design)
    assert "floors" in bk.plots.convergence(design).get_ylabel()
    bk.save_design(design, tmp_path / "beam.npz")
    assert main(["verify", str(tmp_path / "beam.npz")]) == 0 and "multipliers" in capsys.readouterr().out


@pytest.mark.slow
def test_floors_that_cannot_be_met_bound_the_margin():
    masks = [bk.EirpMask((-50, 50), min_eirp=1)]
    scenario = bk.Scenario([], noise_power=None, array=bk.LinearArray(16), eirp_masks=masks, max_power=0.5)
    design = bk.design(scenario, goal="max-min", effort="fast")
    assert design.status == "infeasible" and design.objective < design.bound <= 0
    assert "Far-field beam" in str(design)


@pytest.mark.slow
def test_a_wide_beam_on_a_grid_against_every_setting():
    beams = 1j ** np.array([(0, *it) for it in product(range(4), repeat=7)]) / np.sqrt(8)
    best = bk.to_db((np.abs(beams @ np.exp(1j * phases(-30, 30)[::3]).T) ** 2).min(axis=1).max())
    design = raised([SECTOR], phase_bits=2)
    assert design.objective == pytest.approx(best, abs=0.01) and design.bound >= best


def test_the_margin_is_that_of_the_worst_subcarrier():
    design = raised([bk.EirpMask((30, 50), min_eirp=1)], frequency_offsets=[-1.4e9, 0, 1.4e9])
    worst = [np.abs(np.exp(1j * it * phases(30, 50)) @ design.weights).min() ** 2 for it in (0.95, 1, 1.05)]
    assert design.objective == pytest.approx(bk.to_db(min(worst)), abs=1e-3)
    assert design.objective < raised([bk.EirpMask((30, 50), min_eirp=1)]).objective - 0.1


@pytest.mark.parametrize(
    ("masks", "keywords", "message"),
    [
        ([SECTOR], {"max_power": None}, "needs a power limit"),
        ([SECTOR], {"extra_streams": 1}, "takes no extra_streams"),
        ([SECTOR], {"method": "zf"}, "needs users"),
        ([SECTOR], {"surface": bk.Surface(np.ones((2, 8)), np.ones((0, 2)))}, "takes no surface"),
        (
            [bk.EirpMask(0, max_eirp=1)],
            {"constraints": [bk.QuadraticConstraint(np.eye(8), lower=0.1)]},
            "a mask with min_eirp",
        ),
    ],
)
def test_bad_input(masks, keywords, message):
    with pytest.raises(bk.InputError, match=message):
        raised(masks, **keywords)
