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
from beamkit.radio.arrays import AntennaArray, scaled
from beamkit.radio.constraints.kind import ConstraintKind, Transmission, records
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.directions import unit_vectors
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
from beamkit.radio.squint import CARRIER, gigahertz
from beamkit.text import counted, short_name

TOLERANCE_DB = 0.01
"""By how much the EIRP may pass a mask's limit between the directions that a solver was given."""

# Samples per lobe for one range of angles, and for two.
_SEARCH_DENSITY = (32, 10)
COMPILED_DENSITY = (32, 3)
_FEWEST_SEARCHED, _FEWEST_SAMPLED = 49, 5  # along one range of angles
_REFINEMENT = 1.7  # the directions that a search tries over those of its grid; more if peaks form ridges
_MOST_WORK = 6e11  # of one subcarrier's search: about a minute
_SEARCHED_AT_ONCE = 2**18  # directions of several subcarriers
_CONTENDERS = 0.3  # of the ceiling or the highest sample: a lower lobe cannot reach either between samples


@dataclass(frozen=True, init=False)
class EirpMask:
    """A ceiling, a floor or both on the EIRP of all beams together, in every direction of a range:

        min_eirp <= sum over the groups g of |array.steering(azimuth, elevation) @ w_g|^2 <= max_eirp

    It holds to 0.01 dB everywhere in the range, and not only at samples. The scenario needs an `array`.
    With `frequency_offsets` and an array that has a `frequency`, it holds on each subcarrier.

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


def each_block(weights: Complex, values: Real, axes: int = 1) -> Iterator[tuple[Complex, Real]]:
    """Each block's weights with its values, which have so many `axes` and may be shared by all blocks."""
    blocks = weights.reshape(-1, *weights.shape[-2:])
    return zip(blocks, np.broadcast_to(values, (len(blocks), *values.shape[-axes:])), strict=True)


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
        directions: For each of its sides, as `Side.samples` gives them.
    """

    position: int
    directions: tuple[Real, ...]

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, mask: EirpMask, position: int, directions: tuple[Real, ...]) -> None:
        self.__dict__.update(vars(mask), position=position, directions=directions)


class Extreme(NamedTuple):
    """Where the EIRP comes nearest to one side of a mask, or passes it most.

    Attributes:
        ratio: The frequency there, over that of the array.
        block: The block of a band; otherwise `None`.
    """

    side: Side
    excess: float
    azimuth_deg: float
    elevation_deg: float
    ratio: float
    block: int | None

    @property
    def eirp(self) -> float:
        """In watts."""
        return self.side.limit / self.excess if self.side.is_floor else self.side.limit * self.excess


def sides(mask: EirpMask) -> list[Side]:
    """Its ceiling and its floor, as far as it has them."""
    region = Region(mask.azimuth_deg, mask.elevation_deg)
    limits = ((mask.max_eirp, False), (mask.min_eirp, True))
    return [Side(region, limit, is_floor) for limit, is_floor in limits if limit is not None]


def sampled_sides(mask: EirpMask, array: AntennaArray, ratios: Real) -> Iterator[tuple[Side, Real]]:
    """Each side of a mask with the directions in which a QCQP states it."""
    for k, side in enumerate(sides(mask)):
        if isinstance(mask, SampledMask):
            yield side, mask.directions[k]
        else:
            yield side, side.samples(array, COMPILED_DENSITY, ratios)


def extremes(mask: EirpMask, array: AntennaArray, weights: Complex, ratios: Real = CARRIER) -> list[Extreme]:
    """The worst direction for each side of a mask, over its whole range and all subcarriers."""
    entries = np.asarray(weights, complex).tobytes()
    return [
        _extreme(side, array, weights.shape, entries, ratios.tobytes(), ratios.shape[-1])
        for side in sides(mask)
    ]


@lru_cache(maxsize=16)  # the status, the reason and the report all ask, and a search can take seconds
def _extreme(
    side: Side, array: AntennaArray, shape: tuple[int, ...], entries: bytes, ratios: bytes, per_block: int
) -> Extreme:
    blocks = each_block(
        np.frombuffer(entries, complex).reshape(shape), np.frombuffer(ratios).reshape(-1, per_block)
    )
    found = [side.peaks(array, beams, math.inf, own) for beams, own in blocks]
    block = int(np.argmax([it.values[0] for it in found]))
    azimuth, elevation, ratio = found[block].directions_deg[0].tolist()
    return Extreme(
        side, float(found[block].values[0]), azimuth, elevation, ratio, block if shape[:-2] else None
    )


def title(mask: EirpMask, position: int | None) -> str:
    """What messages call a mask."""
    return f'EIRP mask "{short_name(mask.name)}"' if mask.name else f"EIRP mask {position}"


def direction_text(array: AntennaArray, azimuth_deg: float, elevation_deg: float, ratio: float) -> str:
    """`azimuth 20.0°, elevation 0.0°`, and the frequency if it is not the array's own."""
    frequency = f", {gigahertz(ratio * array.frequency)}" if array.frequency and ratio != 1 else ""
    return f"azimuth {azimuth_deg:z.1f}°, elevation {elevation_deg:z.1f}°{frequency}"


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
    assert sent.array is not None and sent.ratios is not None
    if isinstance(mask, SampledMask):
        return np.max(
            [
                side.excess(sent.array, beams, *at.T).max()
                for side, directions in sampled_sides(mask, sent.array, sent.ratios)
                for beams, at in each_block(sent.weights, directions, axes=2)
            ]
        )
    worst = np.max([it.excess for it in extremes(mask, sent.array, sent.weights, sent.ratios)])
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
        assert sent.array is not None and sent.ratios is not None
        found = extremes(value[position or 0], sent.array, sent.weights, sent.ratios)
        worst = max(found, key=lambda it: it.excess)
        by = f"by {10 * math.log10(worst.excess):.3g} dB " if worst.excess < 1 / checks.TINY else ""
        block = "" if worst.block is None else f", in block {worst.block}"
        direction = direction_text(sent.array, worst.azimuth_deg, worst.elevation_deg, worst.ratio)
        return f" {by}at {direction}{block}"

    def groups_needed(
        self, value: tuple[EirpMask, ...], labels: tuple[int | str, ...]
    ) -> Collection[int | str]:
        return labels if any(mask.min_eirp for mask in value) else ()
