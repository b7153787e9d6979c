from itertools import product
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian, sinr


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("modulus", ["constant", 0.7])
def test_moduli_are_equal_and_the_targets_hold(rng, goal, modulus):
    H, G = gaussian(rng, 3, 8), gaussian(rng, 1, 8)
    s = scenario(
        H, [0, 0, 1], sinr_db=3, modulus=modulus, max_power=9, primary_channels=G, max_interference=1
    )
    weights = bk.design(s, goal=goal).weights
    wanted = np.abs(weights[0]) if modulus == "constant" else modulus
    assert np.abs(np.abs(weights) / wanted - 1).max() < 1e-12
    assert sinr(H, [0, 0, 1], weights, 1).min() >= bk.from_db(3) * (1 - 1e-6)
    assert np.linalg.norm(G @ weights) ** 2 <= 1 + 1e-6


@pytest.mark.parametrize("method", ["auto", "mrt"])
def test_one_user_gets_every_antenna_in_phase(rng, method):
    h = gaussian(rng, 1, 6)
    gain = np.abs(h).sum() ** 2
    free = bk.design(scenario(h, modulus="constant"), method=method)
    assert (free.status, free.power) == ("optimal", pytest.approx(6 / gain, rel=1e-5))
    fixed = bk.design(scenario(h, modulus=2), goal="max-min", method=method)
    assert (fixed.status, fixed.margin_db) == ("optimal", pytest.approx(bk.to_db(4 * gain), abs=1e-4))


def test_a_numeric_modulus_fixes_the_power(rng):
    design = bk.design(scenario(gaussian(rng, 2, 6), 2, modulus=1), effort="fast")
    assert (design.status, design.power, design.costs) == ("optimal", pytest.approx(12), ())
    assert bk.design(scenario([[2]], modulus=1), goal="max-min").margin_db == pytest.approx(bk.to_db(4))


def test_three_phases_against_a_grid(rng):
    H, G = gaussian(rng, 2, 3), gaussian(rng, 3, 3)
    turns = np.exp(2j * np.pi * np.arange(180) / 180)
    grid = np.array(list(product([1], turns, turns))).T
    worst, leaked = (np.abs(H @ grid) ** 2).min(axis=0), (np.abs(G @ grid) ** 2).sum(axis=0)
    s = scenario(H, modulus=1, primary_channels=G, sinr_db=bk.to_db(worst.max() / 2))
    fairest = bk.design(s, goal="max-min")
    assert bk.to_db(2) - 1e-3 <= fairest.objective <= bk.to_db(2) + 0.1
    least, quietest = leaked[worst >= worst.max() / 2].min(), bk.design(s, goal="min-leakage")
    assert 0.95 * least <= quietest.objective <= 1.001 * least


def test_a_modulus_above_the_power_limit_is_a_conflict(rng):
    s = scenario(gaussian(rng, 4, 4), 2, sinr_db=-10, modulus=1, max_power=6)
    conflict = bk.design(s).conflict
    assert (conflict.limits, conflict.power_needed) == (("max_power", "modulus"), pytest.approx(8))
    assert bk.design(s.select(list(conflict.users)), effort="fast").status == "infeasible"
    assert bk.design(s, goal="most-users").served.sum() == 2


@pytest.mark.slow
def test_the_srocr_example():
    s = bk.load_scenario(Path(__file__).parents[2] / "scenarios" / "phase-only.toml")
    auto, srocr = (bk.design(s, goal="min-leakage", method=method) for method in ("auto", "srocr"))
    assert auto.found
    assert np.abs(srocr.weights) == pytest.approx(1, abs=1e-12)
    assert auto.bound <= auto.objective <= 1.01 * srocr.objective <= 1.2 * auto.objective
