"""Ceilings and floors on the EIRP over ranges of directions."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray, unit_vectors
from beamkit.radio.constraints.kind import ConstraintKind, Transmission, records
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.patterns import (
    MOST_SAMPLES,
    PatternGrid,
    Peaks,
    angle_grid,
    apertures,
    chebyshev_points,
    coverage,
    flops_per_direction,
    grid_shape,
    radiated_in_parts,
)
from beamkit.radio.quantities import ANGLE, POWER, without_units
from beamkit.radio.response_table import Interval, Region
from beamkit.text import counted, short_name

TOLERANCE_DB = 0.01
"""By how much the EIRP may pass a mask's limit between the directions that a solver was given."""

# Samples per lobe for one range of angles, and for two.
_SEARCH_DENSITY = (32, 10)
_COMPILED_DENSITY = (32, 3)
_FEWEST_SEARCHED, _FEWEST_SAMPLED = 49, 5  # along one range of angles
_REFINEMENT = 1.7  # the directions that a search tries over those of its grid; more if peaks form ridges
_MOST_WORK = 6e11  # of one search: about a minute
_CONTENDERS = 0.3  # of the ceiling or the highest sample: a lower lobe cannot reach either between samples


@dataclass(frozen=True, init=False)
class EirpMask:
    """A ceiling, a floor or both on the EIRP of all beams together, in every direction of a range:

        min_eirp <= sum over the groups g of |array.steering(azimuth, elevation) @ w_g|^2 <= max_eirp

    It holds to 0.01 dB everywhere in the range, and not only at samples. The scenario needs an `array`.

    Args:
        azimuth_deg: One angle, or `(from, to)`. A range through the back is `(150, 210)`. By default, all.
        elevation_deg: One angle, or `(from, to)`.
        max_eirp: The ceiling in watts, or text such as `"20 dBm"`.
        min_eirp: The floor.
        name: What reports call it.

    Examples:
        One user at broadside, with at most 1 mW of EIRP beyond 20 degrees:

        >>> import numpy as np, beamkit as bk
        >>> array = bk.LinearArray(16)
        >>> mask = bk.EirpMask(azimuth_deg=(20, 90), max_eirp="1 mW")
        >>> H = array.steering([0.0])
        >>> scenario = bk.Scenario.from_channels(H, sinr_db=10, noise_power=1, array=array, eirp_masks=[mask])
        >>> weights = bk.design(scenario).weights
        >>> print(f"{1e3 * bk.eirp(array, weights, np.linspace(20, 90, 7001)).max():.2f} mW")
        1.00 mW
    """

    azimuth_deg: Interval
    elevation_deg: Interval
    max_eirp: float | None
    min_eirp: float | None
    name: str | None

    def __init__(
        self,
        azimuth_deg: float | tuple[float, float] = (-180, 180),
        elevation_deg: float | tuple[float, float] = 0.0,
        max_eirp: float | str | None = None,
        min_eirp: float | str | None = None,
        name: str | None = None,
    ) -> None:
        who = "an EIRP mask" if name is None else f'EIRP mask "{name}"'
        azimuth = _interval(azimuth_deg, f"azimuth_deg of {who}", 360)
        elevation = _interval(elevation_deg, f"elevation_deg of {who}", 90)
        ceiling, floor = _limit(max_eirp, f"max_eirp of {who}"), _limit(min_eirp, f"min_eirp of {who}")
        if ceiling is None and floor is None:
            raise InputError(f"There is no limit in {who}; give max_eirp, min_eirp or both.")
        if ceiling is not None and floor is not None and floor > ceiling:
            raise InputError(
                f"In {who}, min_eirp = {floor:g} W is above max_eirp = {ceiling:g} W; swap or correct them."
            )
        name = None if name is None else str(name)
        self.__dict__.update(
            azimuth_deg=azimuth, elevation_deg=elevation, max_eirp=ceiling, min_eirp=floor, name=name
        )


class Side(NamedTuple):
    """The ceiling or the floor of a mask."""

    region: Region
    limit: float
    is_floor: bool

    def excess(self, array: AntennaArray, weights: Complex, azimuth: Real, elevation: Real) -> Real:
        """The factor by which the EIRP passes the limit in each direction; at most 1 where it keeps it."""
        excess = np.empty(np.broadcast_shapes(np.shape(azimuth), np.shape(elevation)))
        for part, power in radiated_in_parts(array, weights, azimuth, elevation):
            ratio = power.sum(axis=-1) / self.limit
            excess.reshape(-1)[part] = 1 / np.maximum(ratio, checks.TINY) if self.is_floor else ratio
        return excess

    def peaks(self, array: AntennaArray, weights: Complex, above: float = 1.0) -> Peaks:
        """The local maxima of the excess over the whole region: the highest, and all `above` a level."""
        centre = np.array([self.region]).mean(axis=2)
        excess = partial(self.excess, array, weights)
        if not weights.any():  # no direction differs from another
            return Peaks(centre, excess(*centre.T))
        azimuth, elevation = angle_grid(array, self.region, _SEARCH_DENSITY[self._is_area], _FEWEST_SEARCHED)
        axes = azimuth if self.region.is_closed else chebyshev_points(azimuth), chebyshev_points(elevation)
        grid = PatternGrid(excess, self.region, axes, excess(axes[0], axes[1][:, None]).T)
        if not np.isfinite(grid.values).all():
            return Peaks(centre, grid.values.max(keepdims=True).ravel())
        lowest = 0.0 if self.is_floor else _CONTENDERS * min(grid.values.max(), above)  # a null can be narrow
        starts = grid.local_maxima() & (grid.values >= lowest)
        return grid.refined(starts | grid.near_highest())

    def search_size(self, array: AntennaArray) -> int:
        """The directions in the grid from which `peaks` starts."""
        return math.prod(grid_shape(array, self.region, _SEARCH_DENSITY[self._is_area], _FEWEST_SEARCHED))

    def search_work(self, array: AntennaArray, columns: int) -> float:
        """About how long `peaks` takes, as floating-point operations at 1e10 per second."""
        return _REFINEMENT * self.search_size(array) * flops_per_direction(array, columns)

    def samples(self, array: AntennaArray, density: tuple[float, float] = _COMPILED_DENSITY) -> Real:
        """`(samples, 2)` directions through the region, with `density` per lobe for one range and for two."""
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

    def sample_count(self, array: AntennaArray, density: tuple[float, float] = _COMPILED_DENSITY) -> int:
        """How many directions `samples` gives: exactly for one range of angles, and roughly for two."""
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


def _cell_coordinates(array: AntennaArray, per_lobe: float, azimuth: Real, elevation: Real) -> Iterator[Real]:
    """x, y and z of a grid of directions, in units within which the pattern changes little."""
    horizon, meridian = unit_vectors(azimuth, 0 * azimuth), unit_vectors(0 * elevation, elevation)
    horizon[:, 2], meridian[:, 1] = 1, meridian[:, 0]
    for axis, scale in enumerate(per_lobe * apertures(array) + 1):
        yield np.outer(horizon[:, axis], meridian[:, axis]) * scale


@dataclass(frozen=True, eq=False, init=False)
class SampledMask(EirpMask):
    """A mask that holds in some directions only, which is a relaxation of it.

    Attributes:
        position: Its place among the scenario's masks.
        directions: `(samples, 2)` azimuths and elevations, for each of its sides.
    """

    position: int
    directions: tuple[Real, ...]

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, mask: EirpMask, position: int, directions: tuple[Real, ...]) -> None:
        self.__dict__.update(vars(mask), position=position, directions=directions)


class Extreme(NamedTuple):
    """Where the EIRP comes nearest to one side of a mask, or passes it most."""

    side: Side
    excess: float
    azimuth_deg: float
    elevation_deg: float

    @property
    def eirp(self) -> float:
        """In watts."""
        return self.side.limit / self.excess if self.side.is_floor else self.side.limit * self.excess


def sides(mask: EirpMask) -> list[Side]:
    """Its ceiling and its floor, as far as it has them."""
    region = Region(mask.azimuth_deg, mask.elevation_deg)
    limits = ((mask.max_eirp, False), (mask.min_eirp, True))
    return [Side(region, limit, is_floor) for limit, is_floor in limits if limit is not None]


def sampled_sides(mask: EirpMask, array: AntennaArray) -> Iterator[tuple[Side, Real]]:
    """Each side of a mask with the directions in which a QCQP states it."""
    for k, side in enumerate(sides(mask)):
        yield side, mask.directions[k] if isinstance(mask, SampledMask) else side.samples(array)


def extremes(mask: EirpMask, array: AntennaArray, weights: Complex) -> list[Extreme]:
    """The worst direction for each side of a mask, over its whole range."""
    entries = np.asarray(weights, complex).tobytes()
    return [_extreme(side, array, entries) for side in sides(mask)]


@lru_cache(maxsize=16)  # the status, the reason and the report all ask, and a search can take seconds
def _extreme(side: Side, array: AntennaArray, entries: bytes) -> Extreme:
    peaks = side.peaks(array, np.frombuffer(entries, complex).reshape(array.num_antennas, -1), math.inf)
    return Extreme(side, float(peaks.values[0]), *peaks.directions_deg[0].tolist())


def title(mask: EirpMask, position: int | None) -> str:
    """What messages call a mask."""
    return f'EIRP mask "{short_name(mask.name)}"' if mask.name else f"EIRP mask {position}"


def direction_text(azimuth_deg: float, elevation_deg: float) -> str:
    """`azimuth 20.0°, elevation 0.0°`."""
    return f"azimuth {azimuth_deg:z.1f}°, elevation {elevation_deg:z.1f}°"


def require_searchable(masks: tuple[EirpMask, ...], array: AntennaArray | None, columns: int) -> None:
    """Refuse masks in directions that have no steering vectors, or whose check takes gigabytes or minutes."""
    for position, mask in enumerate(masks):
        if array is None:
            raise InputError(
                "eirp_masks need the antennas' pattern; give the scenario an array, such as "
                "array=LinearArray(8), [array] in a file, or --array 8."
            )
        side = sides(mask)[0]
        if not (known := coverage(array)).contains(region := side.region):
            raise InputError(
                f"{title(mask, position)} ({region}) reaches outside the range of the antenna pattern "
                f"({known}). Narrow the mask, or give a pattern that covers more."
            )
        if (size := side.search_size(array)) > MOST_SAMPLES or side.search_work(array, columns) > _MOST_WORK:
            cost = "too much memory" if size > MOST_SAMPLES else "minutes"
            raise InputError(
                f"{title(mask, position)} ({region}) has too many lobes to check: an array of "
                f"{apertures(array).max():.3g} wavelengths needs {size:.2g} directions, which takes {cost} "
                f"for {counted(array.num_antennas, 'antenna')} and {counted(columns, 'beam')}. Check the "
                "unit of the array's positions, or narrow the mask."
            )


def _interval(value: Any, name: str, largest: float) -> Interval:
    ends = as_numbers(without_units(value, ANGLE, name), name, float).ravel().tolist()
    if len(ends) not in (1, 2) or not all(abs(end) <= largest for end in ends):
        raise InputError(f"{name} is {value!r:.60}; give one angle or (from, to), within ±{largest} degrees.")
    if not 0 <= ends[-1] - ends[0] <= 360:
        hint = " A range through the back is written as (150, 210)." * (largest > 90)
        raise InputError(f"{name} is {value!r:.60}; give the lower end first, and at most one turn.{hint}")
    return ends[0], ends[-1]


def _limit(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if not (limit := checks.scalar(without_units(value, POWER, name), name)):
        raise InputError(f'{name} is 0; give a power above zero, such as "-30 dBm", or None for no limit.')
    return float(checks.watts(limit, name)[0])


def _masks(value: Any, sizes: Sizes) -> tuple[EirpMask, ...]:
    return records(value, EirpMask, "eirp_masks")


def _excess(mask: EirpMask, sent: Transmission) -> float:
    """The largest factor by which the EIRP passes a limit: at samples, or anywhere beyond the tolerance."""
    assert sent.array is not None
    if isinstance(mask, SampledMask):
        sampled = sampled_sides(mask, sent.array)
        return np.max([side.excess(sent.array, sent.weights, *at.T).max() for side, at in sampled])
    worst = np.max([it.excess for it in extremes(mask, sent.array, sent.weights)])
    return worst / (1 + EirpMasks.tolerance)


class EirpMasks(ConstraintKind):
    """Each `EirpMask` holds."""

    option = Option(
        "eirp_masks",
        "Limits on the EIRP, as in azimuth_deg=[20,90],max_eirp=0dBm; also elevation_deg, min_eirp and name.",
        _masks,
        metavar="KEY=VALUE,...",
        flag="eirp-mask",
        record=EirpMask,
        default=(),
    )
    tolerance = 10 ** (TOLERANCE_DB / 10) - 1

    def violation(self, value: tuple[EirpMask, ...], sent: Transmission) -> Real:
        return np.max([_excess(mask, sent) for mask in value]) - 1

    def describe(self, value: tuple[EirpMask, ...], position: int | None) -> str:
        return title(value[position or 0], position)

    def locate(self, value: tuple[EirpMask, ...], position: int | None, sent: Transmission) -> str:
        assert sent.array is not None
        worst = max(extremes(value[position or 0], sent.array, sent.weights), key=lambda it: it.excess)
        by = f"by {10 * math.log10(worst.excess):.3g} dB " if worst.excess < 1 / checks.TINY else ""
        return f" {by}at {direction_text(worst.azimuth_deg, worst.elevation_deg)}"

    def groups_needed(
        self, value: tuple[EirpMask, ...], labels: tuple[int | str, ...]
    ) -> Collection[int | str]:
        return labels if any(mask.min_eirp for mask in value) else ()
