"""Items that are designed a stack at a time against the same items designed alone."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.beamforming.batch import designer
from beamkit.beamforming.batch.alike import distinct
from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.batch.stacked import Needs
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
            for field, value in asdict(bk.evaluate(item.scenario, item.weights)).items():
                own = getattr(item.metrics, field)
                assert own is None if value is None else np.allclose(own, value, rtol=1e-9, atol=1e-12)


MIMO = gaussian(RNG, 4, 2, 2, 6)
CELLS = np.arange(6)[:, None] // 3 == np.arange(2)
FEATURES = {
    "one stream": (MIMO, {"streams": 1}),
    "two streams": (MIMO, {"streams": 2}),
    "no combiner": (MIMO[:, :, :1], {"streams": 1}),
    "channel error": (MIMO[:, :, 0], {"channel_error": [[0.01], [0], [0.05], [0.02]]}),
    "serving antennas": (MIMO[:, :, 0], {"serving_antennas": [CELLS, ~CELLS, CELLS, CELLS]}),
    "some limits": (
        MIMO[:, :, 0],
        {"max_antenna_power": [[np.inf] * 6, [2] * 6, *[[np.inf] * 5 + [0.01]] * 2]},
    ),
}


@pytest.mark.parametrize("goal", ["min-power", "max-min", "sum-rate"])
@pytest.mark.parametrize("name", FEATURES)
def test_every_feature_stacks_and_agrees_with_design(name, goal, alone):
    channels, keywords = FEATURES[name]
    common = {"groups": 2, "noise_power": 1, "max_power": [9, 10, 11, 12], "goal": goal, "effort": "fast"}
    batch = bk.design_batch(channels, rate=None if goal == "sum-rate" else 1, **common, **keywords)
    assert not alone and batch.found.all()
    for item, objective in zip(batch.flat, batch.objective, strict=True):
        single = bk.design(item.scenario, goal=goal, effort="fast")
        assert (item.status, item.warnings) == (single.status, single.warnings)
        expected = single.objective, single.objective, single.bound
        assert (objective, item.objective, item.bound) == pytest.approx(expected, rel=1e-5)
        assert item.outage == pytest.approx(single.outage, abs=1e-3)


@pytest.mark.parametrize(("goal", "groups"), [("min-power", 2), ("max-min", 2), ("sum-rate", 4)])
def test_starts_stack_and_are_never_lost(goal, groups, alone):
    common = {"groups": groups, "noise_power": 1e-13, "max_power": 5, "goal": goal}
    earlier = bk.design_batch(H[0], **common)
    start = earlier.weights.copy()
    start[1], start[2] = np.nan, start[3]
    batch = bk.design_batch(H[0], start=start, effort="fast", **common)
    assert not alone
    gains = (batch.objective - earlier.objective) * (-1 if goal == "min-power" else 1)
    assert (gains[[0, 3, 4]] >= -1e-13).all()
    for item, first in zip(batch.flat, start, strict=True):
        single = bk.design(
            item.scenario, goal=goal, effort="fast", start=None if np.isnan(first).all() else first
        )
        assert item.objective == pytest.approx(single.objective, rel=1e-5)


def test_a_stack_whose_codewords_are_rated_in_parts_keeps_each_item_s_limits(alone):
    rng, book = np.random.default_rng(0), np.fft.fft(np.eye(2048)[:8])
    channels, limits = gaussian(rng, 40, 1, 8), rng.uniform(1, 2, (40, 8))
    items = Items(channels, {"noise_power": 1, "codebook": book, "max_antenna_power": limits}, None)
    batch = designer.design_items(items, Needs(bounds=False), goal="max-min", effort="fast", workers=1)
    best = (np.abs(channels[:, 0] @ book) ** 2).max(axis=1) * limits.min(axis=1)
    assert not alone and batch.sinr_db[:, 0] == pytest.approx(10 * np.log10(best), abs=1e-3)


@pytest.mark.parametrize("goal", ["min-power", "max-min", "sum-rate", "proportional-fair"])
@pytest.mark.parametrize(
    ("method", "streams"), [("mrt", None), ("zf", None), ("rzf", None), ("rzf", 2), ("bd", 2)]
)
def test_a_baseline_on_a_stack_is_that_of_design(method, streams, goal, alone):
    caps = [bk.PowerCap(range(3), 1), bk.PowerCap(range(3, 6), 1)]
    keywords = {"groups": 2, "noise_power": 1, "streams": streams, "power_caps": caps}
    keywords |= {"serving_antennas": None if streams else CELLS, "rate": 0.3 if "min" in goal else None}
    items = Items(MIMO if streams else MIMO[:, :, 0], keywords, None, np.linspace(3, 20, 8).reshape(4, 2))
    options = {"goal": goal, "method": method, "effort": "fast"}
    batch = designer.design_items(items, Needs(bounds=False), **options)
    assert not alone and items.scenario(3).power_caps[1].max_power == 20
    for position in (0, 3):
        single = bk.design(items.scenario(position), **options)
        stacked = bk.Design.from_weights(single.scenario, batch.weights[position], goal)
        assert stacked.objective == pytest.approx(single.objective, rel=1e-4)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 1)] * 4), min_size=1, max_size=20))
def test_equal_entries_are_those_that_a_dictionary_finds(entries):
    values = np.array(entries)
    firsts, kinds = distinct(values[:, 0], values[:, 1:3] * 1j, values[:, 3] > 0)
    assert [entries[it] for it in firsts] == list(dict.fromkeys(entries))
    assert firsts[kinds].tolist() == [entries.index(it) for it in entries]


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


@pytest.mark.parametrize("goal", ["min-power", "sum-rate"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_only_some_primary_users_may_have_a_cap(rng, goal, order):
    channels, primary = gaussian(rng, 2, 4, 6), np.asarray(gaussian(rng, 3, 6), order=order)
    keywords = {"groups": 2, "noise_power": 1, "max_power": 50, "primary_channels": primary}
    keywords["max_interference"] = [0.2, np.inf, 0.1]
    batch = bk.design_batch(channels, goal=goal, effort="fast", **keywords)
    received = (abs(primary @ batch.weights) ** 2).sum(axis=2)
    assert batch.found.all() and (received[:, ::2] <= np.array([0.2, 0.1]) * (1 + 1e-6)).all()
    assert (received[:, 1] > 0.2).any()
