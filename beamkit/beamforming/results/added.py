"""The cases that the exchange added to a scenario, as plain arrays, and back.

A proof on some cases of a constraint holds for the constraint itself. So the way back checks every case.
"""

import itertools

import numpy as np

from beamkit.numeric import Real
from beamkit.radio.constraints import masks
from beamkit.radio.constraints.masks import SampledMask
from beamkit.radio.scenario import Scenario
from beamkit.radio.subcarriers import block_ratios


def directions_of(solved: Scenario) -> Real | None:
    """`(samples, 4)`: each direction after the number of its ceiling or floor, counted through all masks."""
    sides = [at for mask in solved.eirp_masks if isinstance(mask, SampledMask) for at in mask.directions]
    return np.vstack([np.insert(at, 0, k, axis=-1) for k, at in enumerate(sides)]) if sides else None


def with_directions(scenario: Scenario, directions: Real | None) -> Scenario:
    """The inverse of `directions_of`. Raises `ValueError` unless the masks hold in all these directions."""
    if directions is None:
        return scenario
    if directions.shape[1:] != (4,):
        raise ValueError("the directions do not have four columns")
    sampled, numbers, count, ratios = [], itertools.count(), 0, block_ratios(scenario).ravel()
    for position, mask in enumerate(scenario.eirp_masks):
        own = [directions[directions[:, 0] == next(numbers), 1:] for _ in masks.sides(mask)]
        for side, at in zip(masks.sides(mask), own, strict=True):
            is_used = np.isclose(at[:, 2:], ratios, rtol=1e-12, atol=0).any(axis=1)
            count += np.count_nonzero(side.region.holds(at[:, 0], at[:, 1]) & is_used)
        sampled.append(SampledMask(mask, position, tuple(own)))
    if count < len(directions):
        raise ValueError("a direction lies outside its mask")
    return scenario.replace(eirp_masks=sampled)
