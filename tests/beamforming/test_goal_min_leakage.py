import numpy as np
import pytest
from scipy.linalg import eigh, null_space

import beamkit as bk
from tests.beamforming.goal_cases import scenario, unicast_optimum
from tests.planted import Planted
from tests.support import gaussian


def min_leakage(s, **options):
    return bk.design(s, goal="min-leakage", **options)


def test_of_the_beams_that_leak_nothing_the_cheapest_wins(rng):
    h, G = gaussian(rng, 1, 6), gaussian(rng, 2, 6)
    design = min_leakage(scenario(h, sinr_db=10, primary_channels=G))
    assert (design.status, design.bound) == ("optimal", 0)
    assert design.objective < 1e-20
    assert design.power == pytest.approx(10 / np.linalg.norm(h @ null_space(G)) ** 2, rel=1e-6)


def test_one_user_among_many_primary_users_takes_the_generalised_eigenvector(rng):
    h, G = gaussian(rng, 1, 3), gaussian(rng, 5, 3)
    design = min_leakage(scenario(h, primary_channels=G))
    least = 1 / eigh(h.conj().T @ h, G.conj().T @ G, eigvals_only=True)[-1]
    assert design.status == "optimal"
    assert design.bound <= least * (1 + 1e-9)
    assert design.objective == pytest.approx(least, rel=1e-5)
    assert design.objective == pytest.approx(design.interference.sum())


@pytest.mark.parametrize("room", [None, 1.05, 1e9])
def test_a_singular_leakage_matches_the_cone_program(rng, room):
    H, G = gaussian(rng, 3, 5), gaussian(rng, 3, 5)
    s = scenario(H, 3, sinr_db=10, primary_channels=G)
    max_power = room and room * bk.design(s).power
    design = min_leakage(s.replace(max_power=max_power))
    limit = min(max_power or 1e6, 1e6) ** 0.5
    least = unicast_optimum(
        H, 10, lambda cp, W: cp.norm(G @ W, "fro"), lambda cp, W: [cp.norm(W, "fro") <= limit]
    )
    assert design.status == "optimal"
    assert design.bound * (1 - 1e-6) <= least**2 == pytest.approx(design.objective, rel=1e-3)


def test_ties_go_to_less_power_when_some_leakage_is_forced():
    H = np.array([[1, 0, 0], [0, 1, 1]])
    design = min_leakage(scenario(H, primary_channels=[[0.5, 0, 0]]))
    assert design.status == "optimal"
    assert (design.objective, design.power) == pytest.approx((0.25, 1.5), rel=1e-4)


def test_targets_that_cannot_be_met_are_diagnosed(rng):
    design = min_leakage(scenario([[1, 1j], [1, 1j]], 2, sinr_db=3, primary_channels=[[1, 0]]))
    assert (design.status, design.conflict.users) == ("infeasible", (0, 1))


def test_it_needs_primary_users():
    with pytest.raises(bk.InputError, match="needs primary users"):
        min_leakage(scenario([[1, 0]]))


@pytest.mark.parametrize(
    ("features", "seed"),
    [
        (("streams=2", "surface"), 97),  # its relaxation has no primary users
        (("subcarriers", "streams=2", "phase_bits"), 123),  # only the search for minimum power finds one
    ],
)
def test_it_finds_a_design_where_minimum_power_does(features, seed):
    planted = Planted(features, "min-leakage", seed)
    planted.check(min_leakage(planted.scenario, effort="fast"))
