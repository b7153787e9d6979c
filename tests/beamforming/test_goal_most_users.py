from functools import reduce
from itertools import combinations
from operator import or_

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beamkit as bk
from beamkit.beamforming.goals.hitting_set import hitting_set, smallest_hitting_size
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian, sinr


def most_users(s, **options):
    return bk.design(s, goal="most-users", **options)


@pytest.mark.slow
@pytest.mark.parametrize(("groups", "max_power"), [(7, None), (7, 10), (3, 30), (1, 3)])
@pytest.mark.parametrize("seed", range(2))
def test_no_larger_subset_can_be_served(seed, groups, max_power):
    rng = np.random.default_rng(seed)
    H, targets_db = gaussian(rng, 7, 3) * rng.uniform(0.3, 1, (7, 1)), rng.uniform(0, 8, 7)
    s = scenario(H, groups, sinr_db=targets_db, max_power=max_power)
    design = most_users(s)
    count = design.served.sum()
    assert (design.status, design.objective, design.bound) == ("optimal", count, count)
    assert (sinr(H, s.membership, design.weights, 1) >= s.targets * (1 - 1e-6))[design.served].all()
    assert count < 7
    for users in combinations(range(7), count + 1):
        assert not bk.design(s.select(list(users)), effort="fast").found


def test_orthogonal_users_are_served_from_the_cheapest_up_and_only_they_count():
    design = most_users(scenario(np.diag([1, 0.5, 0, 0.25, 1]), [0, 1, 1, 2, 3], max_power=7))
    assert design.served.tolist() == [True, True, False, False, True]
    assert (design.status, design.power) == ("optimal", pytest.approx(6))
    assert not design.weights[:, 2].any()
    assert design.rates == pytest.approx([1, 1, 0, 1])
    assert design.margin_db == pytest.approx(0, abs=1e-6)
    assert design.costs[0].position == 1
    assert {cost.position for cost in design.costs} == {0, 1, 4}
    assert "users 2 and 3" in str(design)


def test_when_all_fit_it_is_the_design_of_least_power(rng):
    s = scenario(gaussian(rng, 6, 8), 3, sinr_db=5)
    assert most_users(s).power == pytest.approx(bk.design(s).power, rel=3e-3)


def test_when_nobody_fits_there_is_no_design():
    design = most_users(scenario(np.eye(2), 2, max_power=0.5))
    assert (design.status, design.bound, design.served.any()) == ("infeasible", 0, False)
    assert "No user can be served" in design.reason


@given(st.lists(st.integers(1, 2**8 - 1), max_size=12))
def test_the_fewest_members_that_hitting_set_clashes(clashes):
    fewest = min(bits.bit_count() for bits in range(2**8) if all(bits & clash for clash in clashes))
    assert smallest_hitting_size(clashes) == fewest
    chosen, _ = hitting_set(clashes, fewest)
    assert all(chosen & clash for clash in clashes)
    assert chosen.bit_count() == fewest
    assert not chosen & ~reduce(or_, clashes, 0)


def test_a_crowd_is_bounded_by_the_antennas_in_few_solves(rng):
    """Each lit group takes 10/11 of an antenna, so 4 antennas light 4.4 pairs at most."""
    s = bk.Scenario.from_channels(
        gaussian(rng, 600, 4), groups=np.arange(600) // 2, sinr_db=10, noise_power=1
    )
    design = most_users(s, effort="fast")
    assert 4 <= design.served.sum() <= design.bound == 8
    assert len(design.history) < 40


def test_users_whom_the_beams_nearly_reach_come_first():
    """One watt serves user 0 and the 30 weak users behind it, or else just two of the 20 stronger ones."""
    H = np.zeros((51, 22))
    H[0, 0], H[1:21, 1:21], H[21:, 0] = 3, 1.5 * np.eye(20), np.linspace(1.05, 1.4, 30)
    design = most_users(bk.Scenario.from_channels(H, noise_power=1, max_power=1), effort="fast")
    assert design.served[21:].all() and design.served.sum() == 31


@pytest.mark.slow
def test_one_beam_for_equally_strong_users_serves_far_more_than_a_blind_one():
    """A blind beam of this power reaches 1/e of them, or 110, give or take 8."""
    H = bk.channels.rayleigh(300, 16, seed=1)
    design = most_users(bk.Scenario.from_channels(H, sinr_db=10, noise_power=1, max_power=10), effort="fast")
    assert (np.abs(H @ design.weights[:, 0]) ** 2 >= 10 * (1 - 1e-6)).sum() == design.served.sum() >= 160


def test_a_beam_of_fixed_modulus_stays_on_only_if_a_constraint_depends_on_it():
    floor = bk.QuadraticConstraint(np.diag([0, 1]), lower=0.5, groups="b")
    H = [[3, 3], [1e-3, 0], [0, 1e-3]]
    s = bk.Scenario.from_channels(H, groups=list("abc"), noise_power=1, modulus=1, constraints=floor)
    design = most_users(s)
    assert design.served.tolist() == [True, False, False]
    assert np.abs(design.weights) == pytest.approx(np.array([[1, 1, 0]] * 2))
