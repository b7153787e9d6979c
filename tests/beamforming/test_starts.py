"""A feasible start never leads to "not-found", or to a worse design."""

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from tests import planted as planting
from tests.planted import Planted
from tests.support import gaussian, sinr

HARDWARE = {
    "digital": "",
    "phase-only": "modulus",
    "quantised": "phase_bits",
    "hybrid": "rf_chains",
    "quantised hybrid": "rf_chains phase_bits",
    "surface": "surface",
    "hybrid with a surface and streams": "rf_chains surface streams=2",
}


@pytest.fixture(autouse=True)
def tight(monkeypatch):
    """Little but the start is feasible."""
    monkeypatch.setattr(planting, "ROOM", 1 + 1e-4)


def with_limits(hardware, goal):
    return Planted([*HARDWARE[hardware].split(), "max_antenna_power", "max_interference", "equality"], goal)


def assert_no_worse(planted, start, **options):
    design = bk.design(planted.scenario, goal=planted.goal, effort="fast", start=start, **options)
    assert design.found, design.reason
    assert planted.faults(planting.Point.of(design)) == []
    assert planted.loss(design.objective) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("hardware", HARDWARE)
def test_a_design_as_the_start(hardware, goal):
    planted = with_limits(hardware, goal)
    weights, analog, reflection = planted.point
    stages = {"analog": analog, "reflection": reflection if "surface" in planted.has else None}
    start = bk.Design.from_weights(planted.scenario, weights, goal, time_limit=1e-9, **stages)
    assert start.found
    assert_no_worse(planted, start)
    assert_no_worse(planted, start, time_limit=1e-9)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("hardware", ["digital", "phase-only", "quantised"])
def test_weights_as_the_start(hardware, goal):
    planted = with_limits(hardware, goal)
    assert_no_worse(planted, planted.point.weights)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("connection", "bits"), [("subarray", None), ("subarray", 2), ("full", 2)])
def test_the_weights_of_a_hybrid_array_as_the_start(rng, connection, bits, goal):
    """Weights alone give the analog stage away if each antenna, or each beam, has one chain."""
    phasors = np.exp(2j * np.pi * rng.integers(2 ** (bits or 20), size=(8, 2)) / 2 ** (bits or 20))
    if connection == "subarray":
        weights = phasors * np.eye(2).repeat(4, axis=0) @ gaussian(rng, 2, 2)
    else:
        weights = phasors * gaussian(rng, 2)
    H, primary = 3 * np.linalg.pinv(weights) + 0.1 * gaussian(rng, 2, 8), gaussian(rng, 2, 8)
    scenario = bk.Scenario.from_channels(
        H,
        groups=2,
        noise_power=1,
        sinr_db=bk.to_db(sinr(H, [0, 1], weights, 1)) - 1e-3,
        max_antenna_power=1.0001 * (np.abs(weights) ** 2).sum(axis=1),
        primary_channels=primary,
        max_interference=1.0001 * (np.abs(primary @ weights) ** 2).sum(axis=1),
        rf_chains=2,
        connection=connection,
        phase_bits=bits,
    )
    design = bk.design(scenario, goal=goal, effort="fast", start=weights)
    assert design.found and design.served.all()
