"""Branch and bound with quantised phases, against every choice of phases."""

import itertools

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.search import dispatch
from beamkit.beamforming.search.candidate import Candidate
from beamkit.solvers import efforts

TARGET, MODULUS, POWER = 0.5, 0.9, 20
H, PRIMARY = bk.channels.rayleigh(4, 3, seed=1), bk.channels.rayleigh(2, 3, seed=9)
LIMITS = {
    "min-power": {},
    "max-min": {"max_power": POWER},
    "min-leakage": {"primary_channels": PRIMARY, "max_interference": 1e6},
}


def beams(antennas, bits):
    codes = np.array([(0, *rest) for rest in itertools.product(range(2**bits), repeat=antennas - 1)])
    return np.exp(2j * np.pi * codes / 2**bits)


def exhaustive(goal, bits, groups, modulus):
    """The optimum over every choice of beams, whose powers come from a fixed-point iteration."""
    W = np.array(list(itertools.product(beams(3, bits), repeat=groups)))
    gains, leaks = np.abs(W @ H.T) ** 2, (np.abs(W @ PRIMARY.T) ** 2).sum(axis=2)
    own = np.arange(groups)[:, None] == np.arange(len(H)) % groups
    powers = np.full(leaks.shape, MODULUS**2)

    def margins():
        received = gains * powers[:, :, None]
        return (received * own).sum(axis=1) / (1 + (received * ~own).sum(axis=1)) / TARGET

    for _ in range(300 * (modulus == "constant")):
        powers = np.minimum(powers * (own / margins()[:, None]).max(axis=2), 1e9)
        if goal == "max-min":
            powers *= POWER / (3 * powers.sum(axis=1, keepdims=True))
    if goal == "max-min":
        return 10 * np.log10(margins().min(axis=1).max())
    costs = (powers * (3 if goal == "min-power" else leaks)).sum(axis=1)
    return costs[margins().min(axis=1) > 1 - 1e-9].min(initial=np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("modulus", ["constant", MODULUS])
@pytest.mark.parametrize(("bits", "groups"), [(1, 1), (3, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("goal", LIMITS)
def test_the_tree_finds_and_proves_the_optimum_from_a_poor_design(goal, bits, groups, modulus, monkeypatch):
    def poor(goal, scenario, *_):
        return Candidate(scenario, np.full((3, groups), MODULUS + 0j))

    monkeypatch.setattr(dispatch, "search_problem", poor)
    scenario = bk.Scenario.from_channels(
        H,
        groups=np.arange(len(H)) % groups,
        noise_power=1,
        sinr_db=10 * np.log10(TARGET),
        phase_bits=bits,
        modulus=modulus,
        **LIMITS[goal],
    )
    design = bk.design(scenario, goal=goal, method="branch-and-bound", effort="fast")
    best = exhaustive(goal, bits, groups, modulus)
    if best == np.inf or best < 0:
        assert design.status == "infeasible"
    else:
        assert design.status == "optimal"
        assert design.bound >= best - 1e-9 if goal == "max-min" else design.bound <= best * (1 + 1e-9)
        assert design.objective == pytest.approx(best, abs=0.01 if goal == "max-min" else 3e-3 * best)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"method": "branch-and-bound"}, {"effort": "thorough"}])
def test_a_power_limit_that_only_the_grid_exceeds_is_proved_infeasible(how):
    channels = bk.channels.rayleigh(6, 5, seed=0)
    scenario = bk.Scenario.from_channels(channels, noise_power=1, phase_bits=2)
    least = 5 / (np.abs(beams(5, 2) @ channels.T) ** 2).min(axis=1).max()
    design = bk.design(scenario, **how)
    assert design.status == "optimal" and design.bound <= least == pytest.approx(design.power)

    limited = scenario.replace(max_power=0.9)
    assert bk.lower_bound(limited) < 0.9 < least
    design = bk.design(limited, **how)
    assert design.status == "infeasible" and {"max_power", "phase_bits"} <= set(design.conflict.limits)


@pytest.mark.slow
def test_a_thorough_search_that_runs_out_of_nodes_keeps_the_trees_bound(monkeypatch):
    monkeypatch.setattr("beamkit.beamforming.search.arguments.THOROUGH_WORK", 1e9)
    for table in efforts.ANNEALING_WORK, efforts.ANNEALING_SWEEPS, efforts.ANNEALING_STARTS:
        monkeypatch.setitem(table, "thorough", table["normal"])
    channels = bk.channels.rayleigh(8, 8, seed=0)
    scenario = bk.Scenario.from_channels(channels, noise_power=1, phase_bits=2)
    design = bk.design(scenario, effort="thorough")
    least = 8 / (np.abs(beams(8, 2) @ channels.T) ** 2).min(axis=1).max()
    assert (design.status, design.stop_reason) == ("feasible", "node-limit")
    continuous = bk.design(scenario.replace(phase_bits=None, modulus="constant"))
    assert continuous.power < design.bound < least == pytest.approx(design.power)
