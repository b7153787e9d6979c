"""Directions as angles and as unit vectors, and the paths from antennas to a point in the near field."""

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.numeric import Real, as_numbers
from beamkit.radio.response_table import elevation_fault

NEAREST = 0.1
"""Wavelengths from an antenna, within which it is no point source."""


def angles(azimuth_deg: ArrayLike, elevation_deg: ArrayLike, *, strict: bool = False) -> tuple[Real, Real]:
    """Finite azimuths and elevations, broadcast to one shape.

    An elevation past ±90° is an error if `strict`. Otherwise it is a warning: a pattern's cut may go there.
    """
    azimuth = as_numbers(azimuth_deg, "azimuth_deg", float)
    elevation = as_numbers(elevation_deg, "elevation_deg", float)
    if not (np.isfinite(azimuth).all() and np.isfinite(elevation).all()):
        raise InputError("azimuth_deg and elevation_deg must be finite.")
    if fault := elevation_fault(elevation):
        if strict:
            raise InputError(fault)
        warn(fault)
    try:
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    except ValueError:
        raise InputError(
            f"azimuth_deg has shape {azimuth.shape} and elevation_deg {elevation.shape}; "
            "give one elevation for all, or one for each azimuth."
        ) from None
    return azimuth, elevation


def require_broadcast(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """Refuse an argument whose `own` shape does not broadcast with that of the angles."""
    try:
        np.broadcast_shapes(shape, own)
    except ValueError:
        raise InputError(
            f"{name} has shape {own} and the angles {shape}; for every direction at each {name}, give "
            f"{name}[:, None]."
        ) from None


def unit_vectors(azimuth_deg: Real, elevation_deg: Real) -> Real:
    """`(..., 3)`: the directions as x, y and z."""
    az, el = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)


def angles_of(direction: Real) -> tuple[Real, Real]:
    """The inverse of `unit_vectors`."""
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def transverse(direction: Real) -> Real:
    """`(..., 2, 3)`: the unit vectors of theta, which points down, and of phi, at unit directions."""
    azimuth = np.arctan2(direction[..., 1], direction[..., 0])
    phi = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)], axis=-1)
    return np.stack([np.cross(phi, direction), phi], axis=-2)


def near_paths(positions: Real, direction: Real, distance: Real) -> tuple[Real, Real, Real]:
    """The path from each antenna to the points at a distance from the origin, which may be infinite.

    Returns:
        Its direction, `(..., antennas, 3)`; by how much it is shorter than the distance, `(..., antennas)`;
        and the distance over its length.
    """
    paths = direction[..., None, :] - positions / distance[..., None, None]
    lengths = np.linalg.norm(paths, axis=-1)
    if (is_close := lengths * distance[..., None] < NEAREST).any():
        raise InputError(
            f"distance puts a point within {NEAREST} wavelengths of antenna {is_close.nonzero()[-1][0]}. It "
            'counts from the origin of the array, in wavelengths unless it is text such as "2 m".'
        )
    # As a difference of squares, so that a large distance leaves no round-off.
    lead = (2 * direction @ positions.T - (positions**2).sum(axis=-1) / distance[..., None]) / (1 + lengths)
    return paths / lengths[..., None], lead, 1 / lengths
