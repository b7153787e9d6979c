import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.solvers.registry import METHODS
from tests.beamforming.goal_cases import scenario, unicast_optimum
from tests.support import gaussian, sinr


def max_min(s, **options):
    return bk.design(s, goal="max-min", **options)


def test_one_user_gets_all_the_power_or_every_antenna_in_phase(rng):
    h = gaussian(rng, 1, 6)
    total = max_min(scenario(h, sinr_db=3, max_power=5))
    assert total.objective == pytest.approx(bk.to_db(5 * np.linalg.norm(h) ** 2) - 3, abs=1e-6)
    each = max_min(scenario(h, sinr_db=3, max_antenna_power=2))
    assert each.objective == pytest.approx(bk.to_db(2 * np.abs(h).sum() ** 2) - 3, abs=5e-3)
    assert total.status == each.status == "optimal"
    assert each.objective == each.margin_db
    assert each.lower_bound is None


@pytest.mark.parametrize("power", [3.0, 1e3])
def test_margin_and_bound_bracket_the_cone_program(rng, power):
    H, G = gaussian(rng, 4, 3), gaussian(rng, 1, 3)
    each = power * np.array([1, 0.2, 0.6])
    limits = {"max_power": 1.5 * power, "max_antenna_power": each, "power_caps": [bk.PowerCap([0, 2], power)]}
    cell = scenario(H, 4, sinr_db=-5, primary_channels=G, max_interference=power / 4, **limits)
    design, by_margin_search = max_min(cell), max_min(cell, method="fpp-sca")

    def load(margin_db):
        def amplitude(cp, W):
            parts = [(W, 1.5 * power), (W[[0, 2]], power), (G @ W, power / 4)]
            parts += [(W[n], each[n]) for n in range(3)]
            return cp.max(
                cp.hstack([cp.norm(cp.vec(x, order="F")) * (power / cap) ** 0.5 for x, cap in parts])
            )

        return unicast_optimum(H, bk.from_db(margin_db - 5), amplitude) ** 2 / power

    for made in design, by_margin_search:
        assert made.status == "optimal"
        assert load(made.objective - 0.002) <= 1 <= load(made.bound + 0.002)
    assert len(by_margin_search.history) <= 14


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.sampled_from([None, 0.5]))
def test_the_least_power_gives_the_targets_back(seed, groups, share):
    s = scenario(gaussian(np.random.default_rng(seed), 9, 8), groups, sinr_db=6)
    if share:
        s = s.replace(max_antenna_power=share * bk.design(s, effort="fast").power)
    design = max_min(s.replace(max_power=bk.design(s).power))
    assert design.found
    assert design.margin_db == pytest.approx(0, abs=0.05)


WEIGHT_SETS = {
    "total power": {"max_power": 12.0},
    "per antenna": {"max_antenna_power": 2.0},
    "fixed modulus": {"modulus": 1.0},
    "constant modulus": {"modulus": "constant", "max_power": 12.0},
}


@pytest.mark.slow
@pytest.mark.parametrize("weights", WEIGHT_SETS)
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e-3, 1e-6]))
def test_minimum_power_never_serves_a_higher_target(weights, seed, noise):
    H = gaussian(np.random.default_rng(seed), 3, 6)
    reached = max_min(scenario(H, 2, noise, sinr_db=0, **WEIGHT_SETS[weights])).objective
    assert not bk.design(scenario(H, 2, noise, sinr_db=reached + 0.1, **WEIGHT_SETS[weights])).found


@pytest.mark.slow
@pytest.mark.parametrize(("users", "antennas", "noise"), [(2, 4, 1.0), (3, 6, 1e-4)])
def test_quantised_phases_reach_what_minimum_power_does(users, antennas, noise):
    """At the lower noise, rounding the continuous design falls 2 dB short."""
    H = bk.channels.rayleigh(users, antennas, seed=1)
    cell = bk.Scenario.from_channels(H, groups=2, noise_power=noise, phase_bits=2, max_power=16)
    assert not bk.design(cell.replace(sinr_db=bk.design(cell, goal="max-min").objective + 0.1)).found


def test_the_fast_bound_stays_near_when_gains_differ_widely():
    H = bk.channels.rayleigh(24, 64, seed=1) * np.logspace(0, 2, 24)[:, None]
    cell = bk.Scenario.from_channels(H, groups=3, noise_power=1, max_antenna_power=1)
    fast, normal = (bk.design(cell, goal="max-min", effort=it) for it in ("fast", "normal"))
    assert normal.objective < fast.bound < fast.objective + 2


def test_phase_only_beams_gain_all_that_the_noise_falls(rng):
    H = np.exp(2j * np.pi * rng.random((2, 5)))  # no entry outweighs the others, so exact nulls exist
    margins = [max_min(scenario(H, 2, noise, modulus=1.0)).objective for noise in (1e-4, 1e-6, 1e-8)]
    assert np.diff(margins) == pytest.approx([20, 20], abs=0.05)


def test_a_negative_margin_has_weights_but_is_not_called_feasible():
    H = np.array([[1, 1j], [1, 1j]])
    design = max_min(scenario(H, 2, sinr_db=3, max_power=10))
    assert (design.status, design.found) == ("infeasible", False)
    assert sinr(H, [0, 1], design.weights, 1) == pytest.approx(10 / 11, rel=1e-6)
    assert design.power == pytest.approx(10)
    assert design.objective <= design.bound < 0
    assert design.conflict.users == (0, 1)
    assert "miss the targets by 3.41 dB" in str(design)


def test_a_baseline_that_falls_short_proves_nothing(rng):
    design = max_min(scenario(gaussian(rng, 4, 4), 4, sinr_db=10, max_power=1e4), method="mrt")
    assert design.status == "not-found"
    assert design.margin_db < 0 < design.bound
    assert design.conflict is None


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_the_optimum_of_a_convex_case(rng, method):
    H = gaussian(rng, 3, 4)
    for limit in ({"max_power": 20}, {"max_antenna_power": 5}):
        s = scenario(H, 3, **limit)
        design = max_min(s, method=method)
        assert design.method == method
        assert design.margin_db == pytest.approx(max_min(s).margin_db, abs=0.05)


def test_a_method_with_no_time_still_has_weights(rng):
    cell = scenario(gaussian(rng, 5, 4), 5, sinr_db=25, max_antenna_power=1)
    assert max_min(cell, method="penalty", time_limit=1e-6).antenna_power.max() == pytest.approx(1)


def test_the_margin_does_not_depend_on_units_or_on_a_common_target(rng):
    H = gaussian(rng, 4, 6)
    plain = max_min(scenario(H, 2, max_antenna_power=1))
    scaled = max_min(scenario(H * 1e-7, 2, noise_power=1e-11, sinr_db=-20, max_antenna_power=1e3))
    assert scaled.margin_db == pytest.approx(plain.margin_db + 20, abs=0.01)


def test_it_needs_a_limit_on_every_antenna(rng):
    H = gaussian(rng, 2, 4)
    with pytest.raises(bk.InputError, match=r"needs a power limit.*max_power"):
        max_min(scenario(H, primary_channels=H[:1], max_interference=1))
    with pytest.raises(bk.InputError, match="none covers antenna 2"):
        max_min(scenario(H, power_caps=[bk.PowerCap([0, 1], 1)]))
