"""A ceiling or a floor of an EIRP mask: the search for its worst directions, and its samples."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray, scaled
from beamkit.radio.directions import unit_vectors
from beamkit.radio.patterns import (
    PatternGrid,
    Peaks,
    angle_grid,
    apertures,
    chebyshev_points,
    flops_per_direction,
    grid_shape,
    radiated_in_parts,
)
from beamkit.radio.response_table import Region
from beamkit.radio.squint import CARRIER

# Samples per lobe for one range of angles, and for two.
_SEARCH_DENSITY = (32, 10)
_FEWEST_SEARCHED, _FEWEST_SAMPLED = 49, 5  # along one range of angles
_REFINEMENT = 1.7  # the directions that a search tries over those of its grid; more if peaks form ridges
_SEARCHED_AT_ONCE = 2**18  # directions of several subcarriers
_CONTENDERS = 0.3  # of the ceiling or the highest sample: a lower lobe cannot reach either between samples


class Side(NamedTuple):
    """The ceiling or the floor of a mask. A `ratio` is a subcarrier's frequency over that of the array."""

    region: Region
    limit: float
    is_floor: bool

    def excess(
        self, array: AntennaArray, weights: Complex, azimuth: Real, elevation: Real, ratio: Real | float = 1.0
    ) -> Real:
        """The factor by which the EIRP passes the limit in each direction; at most 1 where it keeps it."""
        excess = np.empty(np.broadcast(azimuth, elevation, ratio).shape)
        for part, power in radiated_in_parts(array, weights, azimuth, elevation, ratio):
            share = power.sum(axis=-1) / self.limit
            excess.reshape(-1)[part] = 1 / np.maximum(share, checks.TINY) if self.is_floor else share
        return excess

    def peaks(
        self, array: AntennaArray, weights: Complex, above: float = 1.0, ratios: Real = CARRIER
    ) -> Peaks:
        """The local maxima of the excess on each subcarrier: the highest, and all `above` a level."""
        ratios = np.unique(ratios)
        count = max(_SEARCHED_AT_ONCE // self.search_size(array), 1)
        found = [
            self._peaks(array, weights, above, ratios[k : k + count]) for k in range(0, len(ratios), count)
        ]
        directions, values = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-values, kind="stable")
        return Peaks(directions[order], values[order])

    def _peaks(self, array: AntennaArray, weights: Complex, above: float, ratios: Real) -> Peaks:
        centre = np.array([[*np.mean(self.region, axis=1), ratios[0]]])
        excess = partial(self.excess, array, weights)
        if not weights.any():  # no direction differs from another
            return Peaks(centre, excess(*centre.T))
        widest = scaled(array, ratios[-1])
        azimuth, elevation = angle_grid(widest, self.region, _SEARCH_DENSITY[self._is_area], _FEWEST_SEARCHED)
        azimuth = azimuth if self.region.is_closed else chebyshev_points(azimuth)
        elevation = chebyshev_points(elevation)
        values = excess(azimuth, elevation[:, None], ratios[:, None, None]).T
        grid = PatternGrid(excess, self.region, (azimuth, elevation, ratios), values)
        if not np.isfinite(grid.values).all():
            return Peaks(centre, grid.values.max(keepdims=True).ravel())
        lowest = 0.0 if self.is_floor else _CONTENDERS * min(grid.values.max(), above)  # a null can be narrow
        starts = grid.local_maxima() & (grid.values >= lowest)
        return grid.refined(starts | grid.near_highest())

    def search_size(self, array: AntennaArray) -> int:
        """The directions in the grid from which `peaks` starts."""
        return math.prod(grid_shape(array, self.region, _SEARCH_DENSITY[self._is_area], _FEWEST_SEARCHED))

    def search_work(self, array: AntennaArray, columns: int) -> float:
        """About how long `peaks` takes per subcarrier, as floating-point operations at 1e10 per second."""
        return _REFINEMENT * self.search_size(array) * flops_per_direction(array, columns)

    def samples(self, array: AntennaArray, density: tuple[float, float], ratios: Real = CARRIER) -> Real:
        """`([blocks,] samples, 3)` azimuths, elevations and ratios, from `([blocks,] subcarriers)` ratios.

        There are `density` per lobe, for one range of angles and for two.
        """
        angles = self._angles(array, density)
        chosen = self._sampled_ratios(array, density, ratios, len(angles))
        columns = np.broadcast_arrays(*angles.T, chosen[..., None])
        return np.stack(columns, axis=-1).reshape(*ratios.shape[:-1], -1, 3)

    def sample_count(self, array: AntennaArray, density: tuple[float, float], ratios: Real = CARRIER) -> int:
        """How many `samples` a block has: exactly for one range of angles, and roughly for two."""
        count = self._angle_count(array, density)
        return count * self._sampled_ratios(array, density, ratios, count).shape[-1]

    def _sampled_ratios(
        self, array: AntennaArray, density: tuple[float, float], ratios: Real, angles: int
    ) -> Real:
        """So many subcarriers that the squint between two of them is no wider than the mask."""
        moved = round(density[self._is_area] * squint_in_lobes(array, ratios))
        return spread(ratios, 1 + math.ceil(moved / angles))

    def _angles(self, array: AntennaArray, density: tuple[float, float]) -> Real:
        per_lobe = density[self._is_area]
        azimuth, elevation = angle_grid(array, self.region, per_lobe * (1 + self._is_area), _FEWEST_SAMPLED)
        kept = np.arange(azimuth.size * elevation.size)
        if self._is_area:  # even angles crowd towards the poles and the array's edge: keep one per cell
            cells = np.zeros(len(kept), np.int64)
            for coordinate in _cell_coordinates(array, per_lobe, azimuth, elevation):
                index = np.rint(coordinate).astype(np.int64).ravel()
                cells = cells * (np.ptp(index) + 1) + (index - index.min())
            kept = np.sort(np.unique(cells, return_index=True)[1])
        return np.column_stack([azimuth[kept // elevation.size], elevation[kept % elevation.size]])

    def _angle_count(self, array: AntennaArray, density: tuple[float, float]) -> int:
        per_lobe = density[self._is_area]
        count = math.prod(grid_shape(array, self.region, per_lobe * (1 + self._is_area), _FEWEST_SAMPLED))
        if not self._is_area:
            return count
        # A surface meets about as many cells as its three projections and half of its edge do together.
        azimuth, elevation = (np.linspace(*interval, 33) for interval in self.region)
        points = np.stack(list(_cell_coordinates(array, per_lobe, azimuth, elevation)), axis=-1)
        across, up = np.diff(points, axis=0), np.diff(points, axis=1)
        edge = np.abs(across[:, [0, -1]]).sum() + np.abs(up[[0, -1]]).sum()
        return min(count, math.ceil(np.abs(np.cross(across[:, 1:], up[1:])).sum() + edge / 2 + 1))

    @property
    def _is_area(self) -> bool:
        return all(low < high for low, high in self.region)


def squint_in_lobes(array: AntennaArray, ratios: Real) -> float:
    """The most that a pattern moves between subcarriers with the same weights."""
    return float(np.linalg.norm(apertures(array)) * np.ptp(ratios, axis=-1).max())


def spread(ratios: Real, count: int) -> Real:
    """At most `count` of each block's subcarriers, evenly from the lowest to the highest."""
    total = ratios.shape[-1]
    return np.sort(ratios)[..., np.linspace(0, total - 1, min(count, total)).round().astype(int)]


def _cell_coordinates(array: AntennaArray, per_lobe: float, azimuth: Real, elevation: Real) -> Iterator[Real]:
    """x, y and z of a grid of directions, in units within which the pattern changes little."""
    horizon, meridian = unit_vectors(azimuth, 0 * azimuth), unit_vectors(0 * elevation, elevation)
    horizon[:, 2], meridian[:, 1] = 1, meridian[:, 0]
    for axis, scale in enumerate(per_lobe * apertures(array) + 1):
        yield np.outer(horizon[:, axis], meridian[:, axis]) * scale
