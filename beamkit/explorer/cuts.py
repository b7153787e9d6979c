"""The directions in which the page shows the EIRP: a cut through the users, and those of each mask."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import beamkit as bk
from beamkit.explorer.scene import Scene
from beamkit.numeric import Complex, Real

_MASK_STEPS_DEG = 0.5, 2.0  # in azimuth and in elevation
_NEAR_DEG = 0.5  # a mask that is this near to the cut counts as on it
_TURNS_DEG = np.arange(301) / 10  # from a primary user, as far as its ball of channels is followed


class MaskSide(NamedTuple):
    """The ceiling or floor of an EIRP mask, in watts.

    If the mask `is_on_cut`, `angles_deg` are azimuths, and otherwise elevations. `eirp` is that of all beams
    together at these, for the worst sample of the mask's other angle and the worst slot.
    """

    name: str
    is_floor: bool
    limit: float
    is_on_cut: bool
    angles_deg: Real
    eirp: Real | None


def directions(scenario: "bk.Scenario") -> Real:
    """`(markers, 2)`: the azimuth and the elevation of each."""
    both = scenario.users.directions_deg, scenario.primary_users.directions_deg
    return np.vstack([it for it in both if it is not None])


def cut(scenario: "bk.Scenario", azimuth_deg: Real) -> Real:
    """The elevations of a cut that passes through every marker, and is level beyond the outer ones."""
    azimuths, elevations = directions(scenario).T
    azimuths = wrapped(azimuths)
    order = azimuths.argsort()
    return np.interp(wrapped(azimuth_deg), azimuths[order], elevations[order])


def wrapped(azimuth_deg: Any) -> Any:
    """The same directions, from -180 up to 180 degrees."""
    return (azimuth_deg + 180) % 360 - 180


def mask_sides(scene: Scene, scenario: "bk.Scenario", weights: Sequence[Complex]) -> Iterator[MaskSide]:
    """Those of the scenario's masks and of its uncertain primary users. `weights` has each slot's."""
    assert scenario.array is not None
    for position, mask in enumerate([*scenario.eirp_masks, *_protected(scene, scenario)]):
        azimuth, elevation = (
            np.linspace(low, high, math.ceil((high - low) / step) + 1)
            for (low, high), step in zip((mask.azimuth_deg, mask.elevation_deg), _MASK_STEPS_DEG, strict=True)
        )
        shown = cut(scenario, azimuth)
        is_on_cut = bool(elevation[0] - _NEAR_DEG <= shown.min() and shown.max() <= elevation[-1] + _NEAR_DEG)
        angles, other_axis = (azimuth, 2) if is_on_cut else (elevation, 1)
        totals = [bk.eirp(scenario.array, it, azimuth[:, None], elevation).sum(axis=-1) for it in weights]
        for is_floor, limit, worst in ((False, mask.max_eirp, np.max), (True, mask.min_eirp, np.min)):
            if limit is not None:
                watts = worst(totals, axis=(0, other_axis)) if totals else None
                yield MaskSide(mask.name or f"mask {position}", is_floor, limit, is_on_cut, angles, watts)


def _protected(scene: Scene, scenario: "bk.Scenario") -> Iterator["bk.EirpMask"]:
    """For each uncertain primary user, the azimuths to which it could move and stay in its ball of channels.

    Its cap then limits the EIRP there, if its channel is a direct path in the far field, of one polarisation.
    """
    array, radii, table = scenario.array, scenario.primary_error_radius, scene.settings["primary_channels"]
    if array is None or radii is None or table["model"] != "line-of-sight" or table.get("near_field"):
        return
    for k, (azimuth, elevation) in enumerate(directions(scenario)[scenario.num_users :]):
        fields = np.array([array.fields(azimuth + side * _TURNS_DEG, elevation) for side in (-1, 1)])
        cap, gain = scenario.max_interference[k], np.sum(np.abs(scenario.primary_users.rows[k]) ** 2)
        is_polarised = fields[:, :, 1].any() or "polarisation" in scene.primary_users[k].values
        if radii[k] and gain and 0 < cap < math.inf and not is_polarised:
            rows = fields[:, :, 0]
            powers = np.sum(np.abs(rows) ** 2, axis=-1)
            gaps = powers + powers[0, 0] - 2 * np.abs(rows @ rows[0, 0].conj())  # squared, at the best phase
            steps = np.cumprod(gaps[:, 1:] <= radii[k] ** 2 * powers[0, 0], axis=1).sum(axis=1)
            yield bk.EirpMask(
                azimuth_deg=tuple(azimuth + _TURNS_DEG[steps] * (-1, 1)),
                elevation_deg=elevation,
                max_eirp=cap * powers[0, 0] / gain,
                name=scene.caption(scenario.num_users + k),
            )
