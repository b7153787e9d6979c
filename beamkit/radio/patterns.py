"""What an array radiates in each direction, and the search for the peaks of a pattern."""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, finite
from beamkit.radio.arrays import AntennaArray, MeasuredArray, frequency_ratio, require_array
from beamkit.radio.directions import angles, unit_vectors
from beamkit.radio.elements import element_field
from beamkit.radio.polarisation import slanted
from beamkit.radio.response_table import SPHERE, Region, ResponseTable
from beamkit.radio.uniform_arrays import LinearArray, PlanarArray

Pattern = Callable[..., Real]  # a value for each azimuth and elevation, and for any further coordinate

MOST_SAMPLES = 2**23
"""The largest grid of directions; its search takes about half a gigabyte."""

_ENTRIES_AT_ONCE = 2**18  # of steering vectors
_STARTS_AT_ONCE = 2**14  # of a compass search
_HALVINGS = 11  # of a grid's step: a peak is then located to 1e-4 of a lobe, and its value to 1e-7
_MOST_MOVES = 60
_RISE = 0.25  # of a second difference: twice what a parabola can rise above its nearest sample
_SLIGHT = 1e-5  # a smaller relative rise is of no interest
_ROUND_OFF = 1e-12  # a smaller relative difference is a plateau


def eirp(
    array: AntennaArray,
    weights: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike = 0.0,
    *,
    frequency: ArrayLike | None = None,
) -> Real:
    """The equivalent isotropically radiated power (EIRP) of each beam, in watts, of both polarisations:

        (abs(array.fields(azimuth_deg, elevation_deg) @ weights) ** 2).sum(axis=-2)

    Args:
        array: The antennas.
        weights: `(antennas, groups)`, or `(antennas,)` for one beam.
        azimuth_deg: One or more directions.
        elevation_deg: One for all, or one per azimuth. The two angles broadcast.
        frequency: As in `steering`; by default the array's own.

    Returns:
        `(directions, groups)`; for a grid of angles, its axes and then the groups.

    Examples:
        One watt from eight antennas gives eight watts of EIRP, and a null at 30 degrees:

        >>> import numpy as np, beamkit as bk
        >>> bk.eirp(bk.LinearArray(8), np.ones(8) / 8**0.5, [0, 30]).round(6).tolist()
        [[8.0], [0.0]]
    """
    beams, (azimuth, elevation) = beams_for(array, weights), angles(azimuth_deg, elevation_deg)
    return radiated(array, beams, azimuth, elevation, frequency_ratio(array, frequency, azimuth.shape))


def beams_for(array: AntennaArray, weights: ArrayLike) -> Complex:
    """A checked `(antennas, groups)` copy of weights for an array."""
    require_array(array)
    beams = finite(weights, "weights")
    if beams.ndim not in (1, 2) or len(beams) != array.num_antennas:
        hint = " Try their transpose." if beams.shape[1:] == (array.num_antennas,) else ""
        hint = " Of a band, give one block." if beams.ndim == 3 else hint
        raise InputError(
            f"weights has shape {beams.shape}; give (antennas, groups) = ({array.num_antennas}, ...).{hint}"
        )
    return beams if beams.ndim == 2 else beams[:, None]


def radiated(
    array: AntennaArray,
    beams: Complex,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    ratio: ArrayLike = 1.0,
) -> Real:
    """`eirp` without its checks, at `ratio` times the array's frequency.

    The steering vectors are never all in memory.
    """
    shape = np.broadcast(azimuth_deg, elevation_deg, ratio).shape
    power = np.empty((math.prod(shape), beams.shape[1]))
    if beams.size:
        for part, values in radiated_in_parts(array, beams, azimuth_deg, elevation_deg, ratio):
            power[part] = values
    return power.reshape(*shape, beams.shape[1])


def radiated_in_parts(
    array: AntennaArray, beams: Complex, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, ratio: ArrayLike
) -> Iterator[tuple[slice, Real]]:
    """`radiated` for a few of the flattened directions at a time, which each take milliseconds.

    On a panel, it is quickest if neighbours share their elevation.
    """
    azimuth, elevation, ratios = np.broadcast_arrays(azimuth_deg, elevation_deg, ratio)
    field_at = _field(array, beams)
    count = max(_ENTRIES_AT_ONCE // work_per_direction(array, beams.shape[1]), 1)
    for first in range(0, azimuth.size, count):
        part = slice(first, first + count)
        field = field_at(azimuth.flat[part], elevation.flat[part], ratios.flat[part])
        yield part, reduce(np.add, (it.real**2 + it.imag**2 for it in field.swapaxes(0, 1)))


def work_per_direction(array: AntennaArray, beams: int) -> int:
    """About how many complex numbers `radiated` forms for one direction."""
    beams *= array._components
    if isinstance(array, PlanarArray):
        return array.columns + array.rows * (1 + beams)
    if isinstance(array, LinearArray):
        return math.isqrt(array.num_antennas) * (2 + beams)
    return (
        4 * (1 + beams)
        if isinstance(array, MeasuredArray)
        else array._components * array.num_antennas + beams
    )


def flops_per_direction(array: AntennaArray, beams: int) -> float:
    """The time that `radiated` takes for one direction, as floating-point operations at 1e10 per second."""
    has_structure = isinstance(array, PlanarArray | LinearArray)
    per_entry = 50 if has_structure else 500
    products = 0 if isinstance(array, MeasuredArray) else array.num_antennas
    return 2500.0 + per_entry * work_per_direction(array, beams) + 2 * products * beams


def _field(array: AntennaArray, beams: Complex) -> Callable[[Real, Real, Real], Complex]:
    """`array._fields(azimuth, elevation, ratio) @ beams`, by the array's structure if that is quicker."""
    if isinstance(array, MeasuredArray):
        apart = np.asarray(np.kron(np.eye(array._components), beams), complex)
        shape = -1, array._components, beams.shape[1]
        return lambda azimuth, elevation, _: array.element.at(azimuth, elevation, apart).reshape(shape)
    if not isinstance(array, PlanarArray | LinearArray):
        return lambda *direction: np.tensordot(array._fields(*direction), beams, 1)
    slants = len(array.slants_deg or (0,))
    factors = _array_factors(array, np.hstack(np.split(beams, slants)))

    def field(azimuth: Real, elevation: Real, ratio: Real) -> Complex:
        direction = unit_vectors(azimuth, elevation)
        each = factors(direction, ratio).reshape(len(direction), slants, -1)
        element = element_field(array.element, direction[:, None], np.zeros(1))
        if array.slants_deg is None:
            return element * each
        element = slanted(element, np.array(array.slants_deg))
        return reduce(np.add, (element[..., k, None] * each[:, None, k] for k in range(slants)))

    return field


def _array_factors(array: PlanarArray | LinearArray, beams: Complex) -> Callable[[Real, Real], Complex]:
    """The fields `(directions, beams)` of isotropic antennas in the places of the first slant."""
    positions = array.positions[: len(beams)]
    if isinstance(array, PlanarArray):  # a row of columns
        order, count = np.lexsort(positions.T[::-1]), array.rows
    else:  # a line of short lines
        order, count = np.arange(len(beams)), math.isqrt(len(beams))
    positions = positions[order]
    blocks = np.zeros((-(-len(order) // count), count, beams.shape[1]), complex)
    blocks.reshape(-1, beams.shape[1])[: len(order)] = beams[order]
    lines = blocks.mT.reshape(-1, count)
    along = (positions[count - 1] - positions[0]) / max(count - 1, 1)
    across = (positions[(len(blocks) - 1) * count] - positions[0]) / max(len(blocks) - 1, 1)
    phases = 2 * np.pi * np.array([positions[0], along, across])

    def factors(direction: Real, ratio: Real) -> Complex:
        origin, inner, outer = np.exp(1j * (phases @ direction.T * ratio))
        distinct = same = np.arange(len(direction))
        if isinstance(array, PlanarArray):  # a column's sum depends on the elevation and the frequency alone
            _, distinct, same = np.unique(direction[:, 2] * ratio, return_index=True, return_inverse=True)
        sums = lines @ np.vander(inner[distinct], count, increasing=True).T
        total = np.zeros((beams.shape[1], len(direction)), complex)
        for line in sums.reshape(len(blocks), len(total), -1)[::-1]:  # Horner's rule
            total *= outer
            total += line.take(same, axis=1)
        total *= origin
        return total.T

    return factors


def coverage(array: AntennaArray) -> Region:
    """The directions in which an array has steering vectors."""
    if not isinstance(array.element, ResponseTable):
        return SPHERE
    region, turn = array.element.region, float(array.boresight_deg[0])
    first, last = region.azimuth_deg
    return region if region.is_closed else region._replace(azimuth_deg=(first + turn, last + turn))


def apertures(array: AntennaArray) -> Real:
    """The array's size along x, y and z in wavelengths, which says how fast its patterns can vary."""
    sizes = np.nan_to_num(np.ptp(array.positions, axis=0))
    return sizes + array.element.apertures[[0, 0, 1]] if isinstance(array.element, ResponseTable) else sizes


def is_flat(array: AntennaArray) -> bool:
    """Whether the antennas are known to lie in the y-z plane and to face +x."""
    return bool(np.ptp(array.positions[:, 0]) == 0) and not array.boresight_deg.any()


def is_line(array: AntennaArray) -> bool:
    """Whether they also lie along y."""
    return is_flat(array) and not np.ptp(array.positions[:, 2])


def lobes_deg(array: AntennaArray) -> tuple[float, float]:
    """The width of the narrowest ordinary sidelobe in azimuth and in elevation: `1 / aperture` radians."""
    x, y, z = apertures(array)
    # A flat array's pattern also varies with elevation, through the cosine that shortens its width.
    return math.degrees(1 / (math.hypot(x, y) + 0.5)), math.degrees(1 / (max(x, y, z) + 0.5))


def grid_shape(array: AntennaArray, region: Region, per_lobe: float, fewest: int = 33) -> tuple[int, int]:
    """How many azimuths and elevations `angle_grid` takes."""
    azimuths, elevations = (
        max(math.ceil(per_lobe * (high - low) / lobe), fewest) | 1 if low < high else 1
        for (low, high), lobe in zip(region, lobes_deg(array), strict=True)
    )
    return azimuths, elevations


def angle_grid(array: AntennaArray, region: Region, per_lobe: float, fewest: int = 33) -> tuple[Real, Real]:
    """Even steps of azimuth and of elevation through a region, its edges and its centre included."""
    azimuths, elevations = grid_shape(array, region, per_lobe, fewest)
    if azimuths * elevations > MOST_SAMPLES:
        raise InputError(
            f"An array of {apertures(array).max():.3g} wavelengths has too many lobes to search over "
            f"{region}. Check the unit of its positions, or take a smaller range of directions."
        )
    return np.linspace(*region.azimuth_deg, azimuths), np.linspace(*region.elevation_deg, elevations)


def chebyshev_points(axis: Real) -> Real:
    """As many angles over the same range, denser towards its edges, as the lobes under a deep mask are."""
    return np.interp(np.cos(np.linspace(np.pi, 0, len(axis))), [-1, 1], axis[[0, -1]])


class Peaks(NamedTuple):
    """Local maxima of a pattern, the highest first.

    Attributes:
        directions_deg: `(peaks, axes)`: azimuth, elevation, and any further coordinate of the grid.
        values: `(peaks,)`.
    """

    directions_deg: Real
    values: Real


def _with_neighbours(values: Real) -> Real:
    """The largest of each row and the rows next to it."""
    largest = np.copy(values)
    np.maximum(largest[1:], values[:-1], out=largest[1:])
    np.maximum(largest[:-1], values[1:], out=largest[:-1])
    return largest


class PatternGrid:
    """A pattern that is not negative, sampled so finely that each of its peaks shows.

    Attributes:
        axes: The azimuths and the elevations. A third axis holds separate patterns, such as subcarriers'.
        values: One per point of that grid.
    """

    def __init__(self, pattern: Pattern, region: Region, axes: tuple[Real, ...], values: Real) -> None:
        self._pattern, self._region, self.axes, self.values = pattern, region, axes, values

    def local_maxima(self) -> Mask:
        """The samples that no neighbour exceeds. An edge of the region can hold one."""
        beside = _with_neighbours(self.values)
        if self._region.is_closed:  # the first azimuth is also the last
            beside[[0, -1]] = np.maximum(beside[[0, -1]], self.values[[-2, 1]])
        around = _with_neighbours(beside.swapaxes(0, 1)).swapaxes(0, 1)
        poles = np.abs(self.axes[1]) == 90  # every azimuth meets there
        around[:, poles] = around[:, poles].max(axis=0)
        return self.values >= around * (1 - _ROUND_OFF)

    def near_highest(self) -> Mask:
        """The samples beside which the pattern curves enough to rise above the highest sample.

        Such a peak may have no local maximum among the samples: on a ridge, or next to a higher neighbour.
        """
        rise = np.zeros_like(self.values)
        for axis in np.flatnonzero(np.array(self.values.shape[:2]) > 2):
            bends = np.abs(np.diff(self.values, 2, axis))
            rise += _RISE * np.pad(bends, np.eye(rise.ndim, dtype=int)[:, [axis, axis]], "edge")
        highest = self.values.max()
        return (self.values + rise >= highest) & (rise > _SLIGHT * highest)

    def refined(self, starts: Mask) -> Peaks:
        """The peaks that a compass search reaches from some samples, without leaving the region."""
        points = np.column_stack([axis[at] for axis, at in zip(self.axes, starts.nonzero(), strict=True)])
        limits = [*self._region, (-np.inf, np.inf)][: len(self.axes)]
        values, (low, high) = self.values[starts], np.array(limits, float).T
        spacings = (np.gradient(axis) if len(axis) > 1 else np.zeros(1) for axis in self.axes)
        steps = np.column_stack([it[at] for it, at in zip(spacings, starts.nonzero(), strict=True)])
        ways = ((-1, 0, 1) if len(axis) > 1 and k < 2 else (0,) for k, axis in enumerate(self.axes))
        moves = np.array([it for it in product(*ways) if any(it)])
        if self._region.is_closed:
            low[0], high[0] = -np.inf, np.inf
        preference = 1 - _ROUND_OFF * np.abs(moves).sum(axis=-1)  # no drift along a level ridge
        halvings = np.ones(len(points), int)
        for first in range(0, len(points) if len(moves) else 0, _STARTS_AT_ONCE):
            active = np.arange(first, min(first + _STARTS_AT_ONCE, len(points)))
            for _ in range(_MOST_MOVES):
                lengths = steps[active] * 0.5 ** halvings[active, None]
                trials = (points[active, None] + moves * lengths[:, None]).clip(low, high)
                found = self._pattern(*trials.transpose(2, 0, 1))
                best = np.arange(len(active)), (found * preference).argmax(axis=1)
                better = found[best] > values[active] * (1 + _ROUND_OFF)
                points[active[better]], values[active[better]] = trials[best][better], found[best][better]
                halvings[active[~better]] += 1
                is_plateau = found.min(axis=1) >= values[active] * (1 - _ROUND_OFF)
                if not len(active := active[better | (halvings[active] <= _HALVINGS) & ~is_plateau]):
                    break
        if self._region.is_closed:
            points[:, 0] = self._region.unwrapped(points[:, 0])
        order = np.argsort(-values, kind="stable")
        return Peaks(points[order], values[order])
