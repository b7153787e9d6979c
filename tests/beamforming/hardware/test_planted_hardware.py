"""Random hardware with a known design: the result can be loaded, and no bound rules the known one out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from tests.support import gaussian, seeds, sinr

RATE_GOALS = ["sum-rate", "proportional-fair", "max-min-rate"]
LIMITS = st.sets(st.sampled_from(["max_antenna_power", "primary", "floors"]))
BITS = st.sampled_from([None, 1, 2, 4])


def phasors(rng, bits, *shape):
    return np.exp(2j * np.pi * (rng.integers(2**bits, size=shape) / 2**bits if bits else rng.random(shape)))


def assert_shifters(values, bits):
    assert np.allclose(abs(values), 1, atol=1e-12)
    assert not bits or np.allclose(values ** (2**bits), 1, atol=1e-12)


def check(rng, goal, limits, W, hardware, stages):
    """Design for limits that `W` and its `stages` meet with 1 dB to spare; return any design."""
    antennas, groups = W.shape
    membership, unit = np.arange(groups + 2) % groups, 10.0 ** rng.integers(-6, 3)
    direct = unit * gaussian(rng, groups + 3, antennas)  # the last row is a primary user
    paths = np.zeros((groups + 3, 0)), np.zeros((0, antennas))
    if "reflection" in stages:
        paths = (
            unit * gaussian(rng, groups + 3, len(stages["reflection"])),
            gaussian(rng, len(stages["reflection"]), antennas),
        )
        leak = paths[0][-1:] if "primary" in limits else None
        hardware = hardware | {"surface": bk.Surface(paths[1], paths[0][:-1], leak, hardware["surface"])}

    def figures(weights, reflection):
        H = direct + (paths[0] * (0 if reflection is None else reflection)) @ paths[1]
        return (
            sinr(H[:-1], membership, weights, unit**2),
            (abs(H[-1] @ weights) ** 2).sum(),
            (abs(weights) ** 2).sum(1),
        )

    ratios, leaked, powers = (
        it * share for it, share in zip(figures(W, stages.get("reflection")), (0.8, 1.25, 1.25), strict=True)
    )
    has_targets = goal not in RATE_GOALS or "floors" in limits
    has_primary = "primary" in limits or goal == "min-leakage"
    scenario = bk.Scenario.from_channels(
        direct[:-1],
        groups=membership,
        sinr_db=bk.to_db(ratios) if has_targets else None,
        noise_power=unit**2,
        **{"max_antenna_power": powers} if "max_antenna_power" in limits else {"max_power": powers.sum()},
        **{"primary_channels": direct[-1:], "max_interference": leaked} if has_primary else {},
        **hardware,
    )
    planted = bk.Design.from_weights(scenario, W, goal, **stages)
    design = bk.design(scenario, goal=goal, effort="fast", start=W if "modulus" in hardware else None)
    sign = 1 if goal in ("min-power", "min-leakage") else -1
    assert planted.found
    assert design.status != "infeasible"
    for bound in (planted.bound, design.bound):
        assert bound is None or sign * (planted.objective - bound) >= -1e-6 * abs(bound)
    if "modulus" in hardware:  # the start is a candidate
        assert sign * (planted.objective - design.objective) >= -1e-6 * abs(planted.objective)
    if not design.found:
        return None
    reached, leaks, used = figures(design.weights, design.reflection)
    assert not has_targets or (reached >= ratios * (1 - 1e-6))[design.served].all()
    assert not has_primary or leaks <= leaked * (1 + 1e-6)
    assert (
        (used <= powers * (1 + 1e-6)).all()
        if "max_antenna_power" in limits
        else used.sum() <= powers.sum() * (1 + 1e-6)
    )
    assert design.sinr_db == pytest.approx(bk.to_db(reached), abs=1e-6) or not reached.all()
    return design


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["min-power", "max-min", "min-leakage", "most-users", *RATE_GOALS])
@settings(max_examples=3)
@given(seeds, st.integers(1, 4), st.sampled_from([None, 0.7]), LIMITS)
def test_quantised_phases(goal, seed, bits, modulus, limits):
    rng = np.random.default_rng(seed)
    W = phasors(rng, bits, 6, 2) * (modulus or rng.uniform(0.5, 2, 2))
    design = check(rng, goal, limits, W, {"phase_bits": bits, "modulus": modulus}, {})
    for beam in design.weights.T[design.weights.any(axis=0)]:
        assert_shifters(beam / (modulus or abs(beam[0])), bits)


@pytest.mark.parametrize("goal", ["min-power", "max-min", *RATE_GOALS])
@settings(max_examples=4)
@given(seeds, st.sampled_from([1, 2, 4, 8]), st.sampled_from(["full", "subarray"]), BITS, LIMITS)
def test_hybrid_arrays(goal, seed, chains, connection, bits, limits):
    rng = np.random.default_rng(seed)
    wired = (np.arange(8)[:, None] // (8 // chains) == np.arange(chains)) | (connection == "full")
    analog, hardware = wired * phasors(rng, bits, 8, chains), {"rf_chains": chains, "connection": connection}
    design = check(
        rng,
        goal,
        limits,
        analog @ gaussian(rng, chains, 2),
        hardware | {"phase_bits": bits},
        {"analog": analog},
    )
    assert design or bits
    if design:
        assert_shifters(design.analog[wired], bits)
        assert not design.analog[~wired].any()
        assert np.allclose(design.analog @ design.digital, design.weights)


@pytest.mark.parametrize("goal", ["min-power", "max-min", *RATE_GOALS])
@settings(max_examples=4)
@given(seeds, st.sampled_from([1, 5, 12]), BITS, LIMITS)
def test_surfaces(goal, seed, elements, bits, limits):
    rng = np.random.default_rng(seed)
    design = check(
        rng,
        goal,
        limits,
        gaussian(rng, 3, 2),
        {"surface": bits},
        {"reflection": phasors(rng, bits, elements)},
    )
    assert design or bits
    if design:
        assert_shifters(design.reflection, bits)
