"""The cases that the exchange added to a scenario, as plain arrays, and back.

A proof on some cases of a constraint holds for the constraint itself. So the way back checks every case.
"""

import itertools
from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.radio import balls
from beamkit.radio.constraints import masks
from beamkit.radio.constraints.masks import SampledMask
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario
from beamkit.radio.subcarriers import block_ratios

_ROUND_OFF = 1e-9  # of a radius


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
            count += int(np.count_nonzero(side.region.holds(at[:, 0], at[:, 1]) & is_used))
        sampled.append(SampledMask(mask, position, tuple(own)))
    if count < len(directions):
        raise ValueError("a direction lies outside its mask")
    return scenario.replace(eirp_masks=sampled)


def channels_of(receivers: Receivers) -> Complex | None:
    """`(links, 1 + antennas)`: each channel from a ball, after the position of that ball's receiver."""
    if not isinstance(receivers, balls.Cases):
        return None
    return np.column_stack([receivers.origins[receivers.owner], receivers.rows])


def with_channels(scenario: Scenario, users: Complex | None, primary_users: Complex | None) -> Scenario:
    """The inverse of `channels_of`. Raises `ValueError` unless each channel lies in its ball."""
    if users is None and primary_users is None:
        return balls.scaled_to_the_edge(scenario) if balls.radii(scenario) else scenario
    if scenario.surface or scenario.block:
        raise ValueError("a proof for a surface or a band takes no added channels")
    return balls.with_cases(
        scenario,
        _cases(scenario.users, scenario.error_radius, users),
        _cases(scenario.primary_users, scenario.primary_error_radius, primary_users),
    )


def _cases(receivers: Receivers, radius: Real | None, channels: Complex | None) -> balls.Cases | None:
    if channels is None:
        return None
    if radius is None or channels.shape[1:] != (1 + receivers.rows.shape[1],):
        raise ValueError("the added channels belong to no balls")
    origins, rows = channels[:: receivers.subcarriers or 1, 0], channels[:, 1:].astype(complex, order="C")
    if set(origins) != set(range(len(receivers))):
        raise ValueError("the added channels are not those of the receivers")
    cases = balls.as_cases(receivers).take(origins.real.astype(np.intp))
    assert isinstance(cases, balls.Cases)
    reach = radius[cases.origins[cases.owner]] * np.linalg.norm(cases.rows, axis=1) * (1 + _ROUND_OFF)
    if rows.shape != cases.rows.shape or not (np.linalg.norm(rows - cases.rows, axis=1) <= reach).all():
        raise ValueError("an added channel lies outside its ball")
    return replace(cases, rows=rows)
