"""The structured search alone, with the general methods turned off, against CVXPY and closed forms."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.beamforming.search import solving
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian, relaxation_by_cvxpy, seeds, sinr, unicast_by_cvxpy


@pytest.fixture(autouse=True, scope="module")
def no_general_methods():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "can_fall_back", lambda *_: False)
        yield


def relaxed_power(H, groups, target, antenna_limit=np.inf):
    """The semidefinite relaxation's least power, for users dealt out in turn and a noise of 1."""
    signs = np.where(np.arange(len(H))[:, None] % groups == np.arange(groups), 1 / target, -1)
    size = H.shape[1]
    A = [np.kron(np.diag(row), np.outer(h.conj(), h)) for row, h in zip(signs, H, strict=True)]
    A += [np.kron(np.eye(groups), np.diag(row)) for row in np.eye(size)]
    lower = np.r_[np.ones(len(H)), np.full(size, -np.inf)]
    upper = np.r_[np.full(len(H), np.inf), np.full(size, antenna_limit)]
    return relaxation_by_cvxpy(np.eye(groups * size), np.array(A), lower, upper)


@pytest.mark.parametrize(("antennas", "groups", "users", "share"), [(4, 1, 14, np.inf), (6, 2, 10, 1.1)])
def test_the_bound_is_the_relaxation(rng, antennas, groups, users, share):
    H = gaussian(rng, users, antennas)
    limit = share * relaxed_power(H, groups, 1.0) / antennas
    expected = relaxed_power(H, groups, 1.0, limit)
    s = scenario(H, groups, sinr_db=0, max_antenna_power=limit if limit < np.inf else None)
    assert bk.design(s, effort="fast").bound <= expected * (1 + 1e-6)
    assert expected * (1 - 2e-3) <= bk.design(s).bound <= expected * (1 + 1e-6)


def test_the_max_min_bound_is_the_target_at_which_the_relaxation_spends_all_the_power(rng):
    H = gaussian(rng, 12, 5)
    design = bk.design(scenario(H, 2, sinr_db=0, max_power=8), goal="max-min")
    assert relaxed_power(H, 2, bk.from_db(design.bound)) >= 8 * (1 - 1e-6)
    assert relaxed_power(H, 2, bk.from_db(design.bound - 0.01)) <= 8


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize("antennas", [4, 9])
def test_unicast_is_the_cone_program(rng, effort, antennas):
    H, targets_db = gaussian(rng, 4, antennas) * [[1], [10], [0.1], [1]], np.array([0.0, 12, 3, -5])
    least = unicast_by_cvxpy(H, bk.from_db(targets_db))
    s = scenario(H, 4, sinr_db=targets_db)
    cheapest = bk.design(s, effort=effort)
    fairest = bk.design(s.replace(max_power=least), goal="max-min", effort=effort)
    assert cheapest.bound <= least * (1 + 1e-6)
    assert cheapest.power == pytest.approx(least, rel=1e-5)
    assert [fairest.objective, fairest.bound] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("target_db", [-60, 10, 60])
@pytest.mark.parametrize("distance", [1, 1e-3])
def test_unicast_meets_its_targets_to_round_off(rng, target_db, distance):
    H, groups = gaussian(rng, 24, 48), rng.permutation(24)
    H[0] = H[1] + distance * H[0]
    H *= np.geomspace(1, 1e-3, 24)[:, None]
    design = bk.design(scenario(H, groups, sinr_db=target_db), effort="fast")
    assert design.status == "optimal"
    np.testing.assert_allclose(design.sinr_db, target_db, rtol=0, atol=1e-7)


@settings(max_examples=10)
@given(seeds, st.sampled_from([0, 40, 80]), st.sampled_from(["free", "per antenna", "phase-only"]))
def test_a_planted_design_is_matched_whatever_the_spread_of_gains(seed, spread_db, kind):
    rng = np.random.default_rng(seed)
    H = gaussian(rng, 6, 12) * 10 ** (rng.uniform(-spread_db, 0, (6, 1)) / 20)
    W, G, groups = np.exp(2j * np.pi * rng.random((12, 2))), gaussian(rng, 1, 12), np.arange(6) % 2
    limits = {"free": {}, "per antenna": {"max_antenna_power": 2.02}, "phase-only": {"modulus": 1.0}}[kind]
    limits |= {"primary_channels": G, "max_interference": 1.01 * np.linalg.norm(G @ W) ** 2}
    design = bk.design(scenario(H, groups, 1e-4, sinr_db=bk.to_db(sinr(H, groups, W, 1e-4)) - 0.1, **limits))
    assert design.found
    assert design.bound <= design.power <= 24 * (1 + 1e-6)


def test_it_proves_that_two_users_on_one_channel_conflict(rng):
    H = gaussian(rng, 6, 8)
    H[1] = H[0]
    design = bk.design(scenario(H, 2, sinr_db=3, max_antenna_power=10))
    assert design.status == "infeasible"
    assert design.conflict.users == (0, 1)


@pytest.mark.parametrize("effort", ["fast", "normal"])
def test_a_batch_with_limits_per_item_equals_single_designs(rng, effort):
    H, limits = gaussian(rng, 3, 6, 8), np.array([0.1, 1, 10])
    request = {"groups": [0, 1] * 3, "sinr_db": 0, "noise_power": 1}
    choices = {"goal": "max-min", "effort": effort}
    batch = bk.design_batch(H, max_antenna_power=limits[:, None], **request, **choices)
    for h, limit, design in zip(H, limits, batch, strict=True):
        alone = bk.design(bk.Scenario.from_channels(h, max_antenna_power=limit, **request), **choices)
        assert design.objective == pytest.approx(alone.objective, abs=0.01)
        assert (np.abs(design.closest) ** 2).sum(axis=1).max() == pytest.approx(limit)


@pytest.mark.parametrize("limit", [{"max_antenna_power": 1.0}, {"modulus": 1.0}])
def test_memory_grows_with_the_antennas_and_not_with_their_square(rng, limit):
    def peak(antennas):
        s = scenario(gaussian(rng, 4, antennas), 2, **limit)
        tracemalloc.start()
        try:
            assert bk.design(s, goal="max-min", effort="fast").found
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(8)  # loads the kernels
    assert peak(1600) < 12 * peak(200)


@pytest.mark.parametrize("goal", ["min-power", "max-min", "sum-rate"])
def test_a_cap_that_nothing_reaches_does_not_stall_the_descent(goal):
    plain = bk.Scenario.from_channels(
        bk.channels.rayleigh(8, 8, seed=1), groups=2, noise_power=1, max_power=100, sinr_db=0
    )
    capped = bk.Scenario.from_channels(
        plain.channels,
        groups=2,
        noise_power=1,
        max_power=100,
        sinr_db=0,
        primary_channels=np.zeros((1, 8)),
        max_interference=1,
    )
    free, same = (bk.design(it, goal=goal, effort="fast") for it in (plain, capped))
    assert same.objective == pytest.approx(free.objective, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_stream_that_is_only_round_off_adds_no_rate(seed):
    """Two streams through a channel of rank 1 carry what one does: `log2(1 + P σ²)`."""
    rng = np.random.default_rng(seed)
    H = np.outer(gaussian(rng, 2), gaussian(rng, 6))
    design = bk.design(bk.Scenario.from_mimo(H[None], 2, noise_power=1, rate=12), effort="fast")
    assert design.power == pytest.approx((2**12 - 1) / np.linalg.norm(H) ** 2, rel=1e-3)


@pytest.mark.parametrize("cap", [1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize("apart_deg", [6, 10])
def test_a_deep_null_beside_the_user_is_kept(cap, apart_deg):
    """The beam has two components: the most along the primary channel that the cap allows, and the rest."""
    h, g = bk.LinearArray(8).steering([0, apart_deg])
    along = abs(np.vdot(g, h)) / np.linalg.norm(g)
    allowed = cap**0.5 / np.linalg.norm(g)
    least = allowed**2 + (10**0.5 - along * allowed) ** 2 / (np.vdot(h, h).real - along**2)
    design = bk.design(scenario([h], 1, sinr_db=10, primary_channels=[g], max_interference=cap))
    assert design.power == pytest.approx(least, rel=1e-5)
