"""Items that are designed a stack at a time against the same items designed alone."""

import pickle

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.batch import designer
from tests.support import gaussian

RNG = np.random.default_rng(1)
H = 1e-6 * gaussian(RNG, 2, 5, 4, 8)
SHARED = {"groups": ["b", "a", "a", "b"], "sinr_db": [3, 0, 5, 3], "noise_power": 1e-13}
MORE = {
    "plain": {},
    "limits": {"max_power": 5, "max_antenna_power": 0.05, "power_caps": [bk.PowerCap([0, 1], 0.04)]},
    "one primary user for all": {"primary_channels": gaussian(RNG, 8), "max_interference": 1e-3},
    "all that may vary": {
        "primary_channels": gaussian(RNG, 2, 5, 2, 8),
        "max_interference": [np.inf, 1e-3],
        "noise_power": RNG.uniform(1e-13, 2e-13, (2, 1, 4)),
    },
}


@pytest.fixture
def alone(monkeypatch):
    """The positions that were left to `design`."""
    positions, design_chunk = [], designer._design_chunk

    def noting(*arguments):
        positions.extend(item.position for item in arguments[-1])
        return design_chunk(*arguments)

    monkeypatch.setattr(designer, "_design_chunk", noting)
    return positions


@pytest.mark.parametrize("subcarriers", [None, 2])
@pytest.mark.parametrize("name", MORE)
def test_a_stacked_item_is_its_single_design(name, subcarriers, alone):
    batch = bk.design_batch(H, subcarriers=subcarriers, effort="fast", **SHARED | MORE[name])
    assert len(alone) <= batch.found.size / 2
    for item in pickle.loads(pickle.dumps(batch)).flat:
        single = bk.design(item.scenario, effort="fast")
        assert (item.status, len(item.history)) == (single.status, len(single.history))
        is_flat = item.scenario.channels.shape[:-2] == (2,) and name == "one primary user for all"
        assert ["one channel for all subcarriers" in it for it in item.warnings] == [True] * is_flat
        assert item.warnings == single.warnings
        assert item.found or item.reason == single.reason
        if item.found:
            assert (item.power, item.bound) == pytest.approx((single.power, single.bound), rel=1e-6)
            assert [cost[:2] for cost in item.costs] == [cost[:2] for cost in single.costs]
            for field, value in vars(bk.evaluate(item.scenario, item.weights)).items():
                np.testing.assert_allclose(getattr(item.metrics, field), value, rtol=1e-9, atol=1e-12)


def test_only_the_items_that_cannot_be_stacked_go_alone(alone):
    channels, noise = H.copy(), np.full((2, 5, 1), 1e-13)
    channels[0, 1, 2, 3], channels[0, 3, 1], noise[1, 0], noise[1, 2] = np.nan, 0, -1, np.inf
    batch = bk.design_batch(channels, effort="fast", **SHARED | {"noise_power": noise})
    assert sorted(alone) == np.flatnonzero(~batch.found).tolist() == [1, 3, 5, 7]


@pytest.mark.parametrize("goal", ["min-power", "max-min", "sum-rate"])
def test_the_arrays_of_a_batch_are_the_figures_of_its_designs(goal):
    H = bk.channels.rayleigh(12, 4, seed=0).reshape(3, 4, 4)
    H[1] = np.nan
    batch = bk.design_batch(H, groups=2, noise_power=1, max_power=50, goal=goal, effort="fast")
    for whole in (batch, bk.DesignBatch(batch.flat)):
        for name in ("objective", "bound", "gap_db", "rates"):
            values = getattr(whole, name)
            assert np.isnan(values[1]).all()
            np.testing.assert_allclose(values[::2], [getattr(it, name) for it in batch[::2]], atol=1e-9)
