"""Ceilings and floors on the EIRP over ranges of directions."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.constraints.kind import ConstraintKind, Transmission, records
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.mask_sides import Side
from beamkit.radio.patterns import MOST_SAMPLES, apertures, coverage
from beamkit.radio.quantities import ANGLE, POWER, without_units
from beamkit.radio.response_table import Interval, Region
from beamkit.radio.squint import CARRIER, gigahertz
from beamkit.text import counted, short_name

TOLERANCE_DB = 0.01
"""By how much the EIRP may pass a mask's limit between the directions that a solver was given."""

COMPILED_DENSITY = (32, 3)  # samples per lobe, for one range of angles and for two
_MOST_WORK = 6e11  # of one subcarrier's search: about a minute


@dataclass(frozen=True, init=False)
class EirpMask:
    """A ceiling, a floor or both on the EIRP of all beams together, in every direction of a range:

        min_eirp <= sum over the groups g of ‖array.fields(azimuth, elevation) @ w_g‖^2 <= max_eirp

    It holds to 0.01 dB everywhere in the range, and not only at samples. The scenario needs an `array`.
    With `frequency_offsets` and an array that has a `frequency`, it holds on each subcarrier. The EIRP is
    that of the far field, and adds the powers of both polarisations.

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


def each_block(weights: Complex, values: Real, axes: int = 1) -> Iterator[tuple[Complex, Real]]:
    """Each block's weights with its values, which have so many `axes` and may be shared by all blocks."""
    blocks = weights.reshape(-1, *weights.shape[-2:])
    return zip(blocks, np.broadcast_to(values, (len(blocks), *values.shape[-axes:])), strict=True)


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


def worst_excess(mask: EirpMask, sent: Transmission) -> float:
    """The largest factor by which the EIRP passes a limit: at a mask's samples, or else anywhere."""
    assert sent.array is not None and sent.ratios is not None
    if isinstance(mask, SampledMask):
        return np.max(
            [
                side.excess(sent.array, beams, *at.T).max()
                for side, directions in sampled_sides(mask, sent.array, sent.ratios)
                for beams, at in each_block(sent.weights, directions, axes=2)
            ]
        )
    return np.max([it.excess for it in extremes(mask, sent.array, sent.weights, sent.ratios)])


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
        allowed = [1 if isinstance(mask, SampledMask) else 1 + self.tolerance for mask in value]
        return np.max(np.divide([worst_excess(mask, sent) for mask in value], allowed)) - 1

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
