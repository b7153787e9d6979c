"""What the channel models share: where the users are, and the delays of their paths on subcarriers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.numeric import Complex, Real
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray, as_distance, require_array
from beamkit.radio.directions import angles
from beamkit.radio.polarisation import received
from beamkit.radio.quantities import Dimension, without_units
from beamkit.radio.squint import as_offsets, frequency_ratios

_DELAY = Dimension('a delay such as "100 ns"', {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12})
_DELAY_SPREAD, _LONGEST_SPREAD = 100e-9, 1e-3  # seconds


class Users(NamedTuple):
    """The users' places as an array sees them, and their receivers' polarisation."""

    array: AntennaArray
    azimuth: Real
    elevation: Real
    distance: Real | None
    polarisation: ArrayLike | None

    def steering(self, azimuth: Real, ratios: Real | None) -> Complex:
        """`(..., [subcarriers,] users, antennas)`, for paths at the azimuths `(..., users)`."""
        azimuth, ratio = (
            (azimuth, np.ones(())) if ratios is None else (azimuth[..., None, :], ratios[:, None])
        )
        azimuth, elevation, ratio = np.broadcast_arrays(azimuth, self.elevation, ratio)
        field = self.array._fields(azimuth, elevation, ratio, self.distance)
        return received(field, self.polarisation, self.array.slants_deg)


def as_users(
    array: AntennaArray,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    distance: ArrayLike | None,
    polarisation: ArrayLike | None,
) -> Users:
    """The checked arguments of a model. One direction may serve users at several distances."""
    require_array(array)
    azimuth, elevation = np.atleast_1d(*angles(azimuth_deg, elevation_deg, strict=True))
    if azimuth.ndim > 1 or not azimuth.size:
        raise InputError(f"Give one azimuth per user, but the angles have shape {azimuth.shape}.")
    wavelengths, count = as_distance(array, distance), len(azimuth)
    for name, value in (("distance", wavelengths), ("polarisation", polarisation)):
        shape = np.asarray(value, object).shape
        count = max((1, *shape)) if count == 1 else count
        if shape not in ((), (1,), (count,)):
            raise InputError(f"{name} has shape {shape}; give one value, or one per user ({count}).")
    return Users(array, np.resize(azimuth, count), np.resize(elevation, count), wavelengths, polarisation)


class Band(NamedTuple):
    """The subcarriers' offsets in hertz, and each user's delay spread in seconds."""

    offsets: Real
    spread: Real

    def delayed(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
        """`(..., subcarriers, users, paths)`: the factors of random delays `(..., users, paths)`."""
        delays = self.spread[:, None] * rng.exponential(size=shape)
        return np.exp(-2j * np.pi * self.offsets[:, None, None] * delays[..., None, :, :])


def as_band(offsets: ArrayLike | None, spread: ArrayLike | None, num_users: int) -> Band | None:
    """The checked arguments of a model; `None` without subcarriers."""
    if offsets is None:
        if spread is not None:
            raise InputError("delay_spread needs subcarriers; give their frequency_offsets too.")
        return None
    seconds = _DELAY_SPREAD if spread is None else without_units(spread, _DELAY, "delay_spread")
    rule = 'from 0 to 1e-3 seconds, or text such as "100 ns"'
    seconds = checks.bounded(seconds, "delay_spread", num_users, "user", 0, _LONGEST_SPREAD, rule)
    return Band(as_offsets(offsets), seconds)


def squint_ratios(array: AntennaArray, band: Band | None) -> Real | None:
    """Each subcarrier's frequency over that of the array; `None` without subcarriers."""
    if band is None:
        return None
    if (ratios := frequency_ratios(array, band.offsets)) is None:
        warn("The array has no frequency, so these channels have no beam squint.")
    return np.ones(len(band.offsets)) if ratios is None else ratios
