"""Caps at primary users whose channels are estimates, against draws of the true channels."""

import numpy as np
import pytest

import beamkit as bk
from tests.support import gaussian

ERROR, CAP = 0.02, 0.2


def sharing(rng, tones=None, primary_tones=None, **keywords):
    H, G = (gaussian(rng, *([it] if it else []), count, 6) for it, count in ((tones, 3), (primary_tones, 1)))
    build = bk.Scenario.from_band if tones else bk.Scenario.from_channels
    limits = {"max_interference": CAP, "primary_channel_error": ERROR, "max_power": 30}
    return build(H, groups=[0, 1, 0], noise_power=0.3, primary_channels=G, **limits | keywords)


def interference(rng, design, draws=20_000):
    """`(subcarriers, draws)`."""
    G, W = design.scenario.primary_channels.reshape(-1, 1, 6), design.weights.reshape(-1, 6, 2)
    spreads = np.sqrt(ERROR * np.mean(np.abs(G) ** 2, axis=2, keepdims=True))
    return (np.abs((G + spreads * gaussian(rng, draws, 6)) @ W) ** 2).sum(axis=2)


def test_a_cap_holds_on_average(rng, tmp_path):
    design = bk.design(sharing(rng), goal="max-min")
    bk.save_design(design, tmp_path / "design.npz")
    design, drawn = bk.load_design(tmp_path / "design.npz"), interference(rng, design)
    assert design.metrics.interference == pytest.approx(CAP, rel=1e-3) == pytest.approx(drawn.mean(), 0.03)
    assert design.primary_outage == pytest.approx((drawn > CAP).mean(), abs=0.02)
    assert "often exceeded" in design.warnings[0] and "Cap outage" in str(design)
    given = bk.Design.from_weights(design.scenario.replace(max_outage=0.05), design.weights)
    assert not given.found and "primary user 0 an outage" in given.reason


@pytest.mark.parametrize(
    ("goal", "keywords"),
    [
        ("min-power", {"sinr_db": 3}),
        ("max-min", {"channel_error": 0.01}),
        ("sum-rate", {}),
        ("sum-rate", {"tones": 2}),
        ("max-min", {"tones": 2, "primary_tones": 2}),
    ],
)
def test_a_cap_holds_with_the_probability_that_is_asked(rng, goal, keywords):
    design = bk.design(sharing(rng, max_outage=0.05, **keywords), goal=goal, effort="fast")
    outage = (interference(rng, design) > CAP).mean(axis=1).max()
    assert design.found and 0.02 < outage < 0.055
    assert design.primary_outage == pytest.approx(outage, abs=0.01)


def test_no_null_removes_the_error():
    scenario = bk.Scenario.from_channels([[1, 0]], noise_power=1, primary_channels=[[0, 2]])
    uncertain = scenario.replace(primary_channel_error=0.1)  # 0.2 W per watt, and the user needs 1 W
    design = bk.design(uncertain, goal="min-leakage")
    assert design.objective == pytest.approx(0.2, rel=1e-4) and design.status == "optimal"
    assert bk.design(uncertain.replace(max_interference=0.19)).status == "infeasible"
    rare = bk.design(uncertain.replace(max_interference=0.3, max_outage=0.05))
    assert rare.status == "not-found" and "primary user 0" in rare.reason
    assert rare.primary_outage == pytest.approx(np.exp(-1.5), abs=0.02)


@pytest.mark.parametrize("error", ["channel_error", "primary_channel_error"])
def test_a_relative_error_through_a_surface_has_no_unit(rng, error):
    (H, G), paths = gaussian(rng, 2, 2, 3), gaussian(rng, 3, 2, 2)

    def margin(unit):
        surface = bk.Surface(paths[0] @ H, unit * paths[1], unit * paths[2])
        limits = {"noise_power": unit**2, "max_interference": unit**2, "max_power": 10, error: 0.1}
        scenario = bk.Scenario.from_channels(
            unit * H, groups=2, primary_channels=unit * G, surface=surface, **limits
        )
        return bk.design(scenario, goal="max-min", effort="fast").objective

    assert margin(2.0**-10) == pytest.approx(margin(1), abs=0.05)
