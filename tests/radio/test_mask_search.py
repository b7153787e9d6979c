"""The cost of searching and sampling a mask: its estimates and its limits."""

import tracemalloc

import numpy as np
import pytest

import beamkit as bk
from beamkit.radio import mask_sides
from beamkit.radio.constraints.masks import extremes, sides
from beamkit.radio.mask_sides import Side

SKY, CUT = bk.EirpMask((-90, 90), (10, 90), max_eirp=1, name="sky"), bk.EirpMask((0, 60), max_eirp=1)


@pytest.mark.parametrize(
    ("array", "mask", "groups", "message"),
    [
        (bk.LinearArray(8, 1e5, unit="wavelengths"), CUT, 1, r"EIRP mask 0 .* 7e\+05 wavelengths .* memory"),
        (bk.PlanarArray(128, 128), SKY, 16, 'EIRP mask "sky" .* minutes for 16,384 antennas and 16 beams'),
    ],
)
def test_a_mask_that_cannot_be_checked_is_refused(array, mask, groups, message):
    H = np.ones((groups, array.num_antennas))
    with pytest.raises(bk.InputError, match=message):
        bk.Scenario.from_channels(H, groups=groups, noise_power=1, array=array, eirp_masks=[mask])


@pytest.mark.parametrize("array", [bk.PlanarArray(24, 16), bk.LinearArray(40), bk.CircularArray(48)])
@pytest.mark.parametrize("density", [(32, 3), (4, 1)])
def test_samples_are_counted_in_advance(array, density):
    for mask, tolerance in ((CUT, 0), (SKY, 0.3)):
        (side,) = sides(mask)
        assert side.sample_count(array, density) == pytest.approx(
            len(side.samples(array, density)), tolerance
        )


def test_many_directions_take_little_memory():
    """All at once, the sums over the panel's columns would take 330 MB."""
    weights, angles = np.ones((4096, 32), complex), np.linspace(10, 90, 100)
    tracemalloc.start()
    try:
        sides(SKY)[0].excess(bk.PlanarArray(64, 64), weights, angles, angles[:, None])
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "array",
    [
        bk.PlanarArray(5, 3, order="rows-up"),
        bk.PlanarArray(1, 4),
        bk.PlanarArray(16, 9),
        bk.LinearArray(1),
        bk.LinearArray(1001),
    ],
)
def test_patterns_agree_with_steering_vectors(rng, array):
    weights = bk.channels.rayleigh(array.num_antennas, 3, seed=rng)
    angles = rng.uniform(-180, 180, (7, 1)), rng.uniform(-90, 90, 5)
    assert bk.eirp(array, weights, *angles) == pytest.approx(
        abs(array.steering(*angles) @ weights) ** 2, rel=1e-9
    )


def test_zero_weights_need_no_grid(monkeypatch):
    monkeypatch.delattr(mask_sides, "angle_grid")
    peaks = sides(SKY)[0].peaks(bk.PlanarArray(64, 64), np.zeros((4096, 2), complex))
    assert peaks.values.tolist() == [0]


def test_the_same_weights_are_searched_once(monkeypatch):
    searches, peaks = [], Side.peaks
    monkeypatch.setattr(Side, "peaks", lambda *arguments: searches.append(1) or peaks(*arguments))
    array, weights = bk.PlanarArray(4, 4), np.ones((16, 1), complex)
    first, again = extremes(SKY, array, weights), extremes(SKY, array, weights.copy())
    assert (again, len(searches)) == (first, 1)
    weights *= 2
    assert extremes(SKY, array, weights)[0].excess == pytest.approx(4 * first[0].excess)
