"""The near field of an array: how far it reaches, and the users whose channels lie in it."""

import numpy as np

from beamkit.numeric import Mask, Real
from beamkit.radio.arrays import AntennaArray, MeasuredArray
from beamkit.radio.directions import angles_of, near_paths, unit_vectors
from beamkit.radio.patterns import coverage
from beamkit.radio.response_table import SPHERE
from beamkit.radio.scenario import Scenario
from beamkit.radio.squint import frequency_ratios

_REFINED = 41  # distances between the neighbours of the best of a coarse search
_CLEAR_FIT = 0.85  # of a channel's power; a Rician factor of 10 dB leaves 0.91
_PLANE_FIT = 0.75  # a channel of which a plane wave explains more is in the far field
_LEAST_SIZE = 8  # wavelengths; on a smaller array, a few plane waves often look like a spherical one


def near_field_range(array: AntennaArray) -> tuple[float, float]:
    """In wavelengths: from the array's size about the origin to its Fraunhofer distance; a decade or more."""
    size = max(_size(array.positions), 1.0)
    return size, max(2 * size**2, 10 * size)


def is_covered(array: AntennaArray, azimuth: Real, elevation: Real, distance: float) -> Mask:
    """The points that every antenna sees in a direction in which its pattern is known."""
    if (known := coverage(array)).contains(SPHERE):
        return np.ones(azimuth.shape, bool)
    own = near_paths(array.positions, unit_vectors(azimuth, elevation), np.array(distance))[0]
    return known.holds(*angles_of(own)).all(axis=-1)


def fitted_distances(scenario: Scenario) -> Real:
    """For each user, the distance in wavelengths at which a point in its direction has its channel.

    It is NaN if no point fits clearly better than the far field, or if the direction is not known.
    Small arrays, and those whose pattern does not cover the sphere, are not searched.
    """
    array, users = scenario.array, scenario.users
    fitted = np.full(len(users), np.nan)
    if array is None or users.directions_deg is None or isinstance(array, MeasuredArray):
        return fitted
    centred = array.positions - array.positions.mean(axis=0)
    if _size(centred) < _LEAST_SIZE or not coverage(array).contains(SPHERE):
        return fitted
    size = near_field_range(array)[0]
    middle, ratios = users.subcarriers // 2, frequency_ratios(array, scenario.frequency_offsets)
    ratio = np.array(1.0 if ratios is None else ratios[middle])
    coarse = np.linspace(1 / size, 0, int(size), endpoint=False)  # inverse distances, several per focus

    def fit(user: int, direction: Real, distances: Real) -> Real:
        """The share of the channel's power that a receiver of some polarisation has at each distance."""
        link = np.searchsorted(users.owner, user) + middle
        rows = users.rows[users.starts[link] : users.starts[link + 1]]
        field = array._fields(direction[0], direction[1], ratio, distances)
        explained = np.linalg.norm(rows @ np.linalg.pinv(field) @ field, axis=(1, 2))
        return (explained / (np.linalg.norm(rows) or 1)) ** 2

    for user, direction in enumerate(users.directions_deg):
        if np.isfinite(direction).all() and fit(user, direction, np.array([np.inf]))[0] < _PLANE_FIT:
            shares = fit(user, direction, 1 / coarse)
            if shares.max() > _CLEAR_FIT:
                around = coarse[np.clip(shares.argmax() + np.array([-1, 1]), 0, len(coarse) - 1)]
                tried = 1 / np.linspace(around[0], around[1], _REFINED)
                fitted[user] = tried[fit(user, direction, tried).argmax()]
    return fitted


def _size(positions: Real) -> float:
    """The diameter of the sphere about the origin that holds them."""
    return 2 * float(np.linalg.norm(positions, axis=1).max())
