"""Antenna arrays and their steering vectors, in Sionna's coordinate system.

An array faces +x, with z up. The azimuth turns from +x towards +y and the elevation rises from the
horizon, so a direction is `u = (cos el cos az, cos el sin az, sin el)`. Lengths are stored in wavelengths.
"""

import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Real, as_count, as_numbers
from beamkit.radio import checks
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.elements import Element, ElementLike, as_element, element_response
from beamkit.radio.quantities import FREQUENCY, without_units
from beamkit.radio.response_table import ResponseTable, elevation_fault, response_table
from beamkit.radio.wavelengths import HALF_WAVELENGTH, Lengths

# How a panel numbers its antennas: the lines that are filled one after another, and the vertical direction.
_ORDERS = ("columns-down", "columns-up", "rows-down", "rows-up")
_GENERATOR_ORDERS = {
    "sionna": "columns-down",
    "matlab": "columns-down",
    "quadriga": "columns-up",
    "deepmimo": "rows-up",
}
ORDER_NAMES = (*_GENERATOR_ORDERS, *_ORDERS)
DEFAULT_ORDER = "columns-down"
_WIDEST_RATIO = 20  # a frequency further from the carrier is an offset, or has another unit


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AntennaArray(Frozen):
    """Antennas at any positions.

    Lengths are in wavelengths, unless `unit` says otherwise or they are text with a unit, such as
    `"42.8 mm"`. Lengths without a unit give a warning if they look like metres or millimetres.

    Args:
        positions: `(antennas, 3)`: x, y and z.
        element: `"isotropic"`; `"38.901"` for the 8 dBi, 65 degree element of 3GPP TR 38.901, Table 7.3-1;
            a function from arrays of azimuth and elevation in degrees to the amplitude, `sqrt(gain)`, which
            may be complex and is sampled at every degree; or a table on a grid, as a dictionary of
            `azimuth_deg`, `elevation_deg`, and `gain_dbi` or complex `responses`. Boresight is at (0, 0).
        boresight_deg: The azimuth that the elements face: one value, or one per antenna.
        unit: Of lengths given as plain numbers: `"wavelengths"`, `"m"`, `"cm"` or `"mm"`.
        frequency: The carrier, in hertz or as text such as `"3.5 GHz"`. Metric lengths and beam squint need
            it. Arrays are equal if their lengths in wavelengths are, whatever their carriers.

    Examples:
        >>> import beamkit as bk
        >>> pair = bk.AntennaArray([[0, 0, 0], [0, 15, 0]], unit="cm", frequency="1 GHz")
        >>> pair.positions[1].round(2).tolist()
        [0.0, 0.5, 0.0]
    """

    positions: Real
    element: Element
    boresight_deg: Real
    if TYPE_CHECKING:
        frequency: float | None
    else:  # not a dataclass field: stored sweeps carry a digest of the fields
        frequency = None

    def __init__(
        self,
        positions: ArrayLike,
        *,
        element: ElementLike = "isotropic",
        boresight_deg: ArrayLike = 0.0,
        unit: str | None = None,
        frequency: float | str | None = None,
    ) -> None:
        lengths = Lengths(unit, frequency)
        self._place(lengths.in_wavelengths(positions, "positions"), lengths, element, boresight_deg)
        if unit is None:
            lengths.warn_if_implausible("positions", *_neighbour_distance(self.positions))

    def _place(
        self, points: Real, lengths: Lengths, element: ElementLike, boresight_deg: ArrayLike = 0.0
    ) -> None:
        if points.ndim != 2 or points.shape[1] != 3 or not len(points):
            raise InputError(f"positions must be (antennas, 3), but has shape {points.shape}.")
        if not (finite := np.isfinite(points).all(axis=1)).all():
            raise InputError(f"The position of antenna {finite.argmin()} is not finite.")
        element = as_element(element.element if isinstance(element, MeasuredArray) else element)
        facing = checks.bounded(
            boresight_deg, "boresight_deg", len(points), "antenna", -360, 360, "within ±360 degrees"
        )
        if isinstance(element, ResponseTable) and np.ptp(facing) and not element.region.is_closed:
            raise InputError(
                f"The antennas face different ways, so element must cover every azimuth, but its table has "
                f"{element.region}."
            )
        self.__dict__.update(positions=read_only(points), element=element, boresight_deg=facing)
        self.__dict__.update(frequency=lengths.frequency)

    @property
    def num_antennas(self) -> int:
        """The number of antennas."""
        return len(self.positions)

    def steering(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, *, frequency: ArrayLike | None = None
    ) -> Complex:
        """The row of `H` of a line-of-sight user with no path loss: `sqrt(gain) exp(+j 2π p·u)`.

        The gain of weights `w` in that direction is `|steering @ w|^2`, so the conjugate of a
        steering vector is the beam that points there.

        Args:
            azimuth_deg: One or more directions.
            elevation_deg: One for all, or one per azimuth.
            frequency: In hertz or as text, if it is not the array's own. The elements' pattern stays.

        Returns:
            `(..., antennas)`, where `...` is the shape to which the angles and the frequency broadcast.
        """
        azimuth, elevation = angles(azimuth_deg, elevation_deg, strict=isinstance(self, MeasuredArray))
        return self._steering(azimuth, elevation, frequency_ratio(self, frequency, azimuth.shape))

    def _steering(self, azimuth: Real, elevation: Real, ratio: Real) -> Complex:
        """`steering` without its checks, at `ratio` times the array's frequency."""
        direction = unit_vectors(azimuth, elevation)
        facing = self.boresight_deg if np.ptp(self.boresight_deg) else self.boresight_deg[:1]
        response = np.exp(2j * np.pi * (direction * ratio[..., None] @ self.positions.T))
        response *= element_response(self.element, direction, facing)
        return response

    def __repr__(self) -> str:
        keywords = array_to_dict(self, np.shape)
        keywords["element"] = self.element if isinstance(self.element, str) else "tabulated"
        keywords |= {"frequency": self.frequency} if self.frequency else {}
        if keywords.pop("kind") == "free-form":
            return f"<AntennaArray: {self.num_antennas} {keywords['element']} elements>"
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in keywords.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AntennaArray) and array_to_dict(self) == array_to_dict(other)

    def __hash__(self) -> int:
        return hash(self.num_antennas)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LinearArray(AntennaArray):
    """A uniform linear array (ULA) along y, centred on the origin; broadside is azimuth 0.

    Args:
        num_antennas: The number of antennas. Their y rises with the index.
        spacing: Between neighbours: wavelengths, or text with a unit such as `"42.8 mm"`.
        element: As in `AntennaArray`.
        unit: As in `AntennaArray`.
        frequency: As in `AntennaArray`.

    Examples:
        >>> import beamkit as bk
        >>> array = bk.LinearArray(8, "42.8 mm", frequency="3.5 GHz")
        >>> round(array.spacing, 2)
        0.5
        >>> beam = array.steering(30).conj() / 8**0.5  # unit power, towards 30 degrees
        >>> print(round(abs(array.steering(30) @ beam) ** 2, 6))
        8.0
    """

    spacing: float

    def __init__(
        self,
        num_antennas: int,
        spacing: float | str = HALF_WAVELENGTH,
        *,
        element: ElementLike = "isotropic",
        unit: str | None = None,
        frequency: float | str | None = None,
    ) -> None:
        size, lengths = as_count(num_antennas, "num_antennas"), Lengths(unit, frequency)
        spacing = checks.positive(lengths.in_wavelengths(spacing, "spacing"), "spacing")
        self._place(_panel(1, size, 0, spacing, DEFAULT_ORDER), lengths, element)
        self.__dict__.update(spacing=spacing)
        if size > 1:
            lengths.warn_if_implausible("spacing", spacing)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PlanarArray(AntennaArray):
    """A uniform planar array (UPA) in the y-z plane, centred on the origin.

    `order` must match the source of the channels. In every order, y rises with the column.

    | `order` | Same as | Antennas are numbered |
    |---|---|---|
    | `"columns-down"` | `"sionna"`, `"matlab"` | Column by column, each from the top down |
    | `"columns-up"` | `"quadriga"` | Column by column, each from the bottom up |
    | `"rows-down"` | | Row by row, from the top row down |
    | `"rows-up"` | `"deepmimo"` | Row by row, from the bottom row up |

    Args:
        rows: The number of antennas along z.
        columns: The number of antennas along y.
        spacing: One length, or (vertical, horizontal): wavelengths, or text with a unit.
        element: As in `AntennaArray`.
        order: The element order, or the name of the channel generator that uses it.
        unit: As in `AntennaArray`.
        frequency: As in `AntennaArray`.

    Examples:
        The y and z of each antenna, for DeepMIMO's shape `[2, 2]`:

        >>> import beamkit as bk
        >>> bk.PlanarArray(2, 2, order="deepmimo").positions[:, 1:].tolist()
        [[-0.25, -0.25], [0.25, -0.25], [-0.25, 0.25], [0.25, 0.25]]
    """

    rows: int
    columns: int
    spacing: tuple[float, float]
    # Not a dataclass field: stored sweeps carry a digest of the fields, and `positions` implies the order.
    order = DEFAULT_ORDER

    def __init__(
        self,
        rows: int,
        columns: int,
        spacing: float | str | tuple[float | str, float | str] = HALF_WAVELENGTH,
        *,
        element: ElementLike = "isotropic",
        order: str = DEFAULT_ORDER,
        unit: str | None = None,
        frequency: float | str | None = None,
    ) -> None:
        rows, columns = as_count(rows, "rows"), as_count(columns, "columns")
        if not isinstance(order, str) or order.lower() not in ORDER_NAMES:
            raise unknown_choice("element order", order, ORDER_NAMES)
        order, lengths = _GENERATOR_ORDERS.get(order.lower(), order.lower()), Lengths(unit, frequency)
        given = lengths.in_wavelengths(spacing, "spacing")
        both = checks.one_each(given, "spacing", 2, "of vertical and horizontal")
        vertical, horizontal = (checks.positive(value, "spacing") for value in both)
        self._place(_panel(rows, columns, vertical, horizontal, order), lengths, element)
        self.__dict__.update(rows=rows, columns=columns, spacing=(vertical, horizontal), order=order)
        lengths.warn_if_implausible("spacing", *both[[rows > 1, columns > 1]])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CircularArray(AntennaArray):
    """A horizontal uniform circular array (UCA).

    Antenna n lies at, and faces, the azimuth `360 n / num_antennas` degrees.

    Args:
        num_antennas: The number of antennas.
        radius: Wavelengths, or text with a unit. By default neighbours are half a wavelength apart.
        element: As in `AntennaArray`.
        unit: As in `AntennaArray`.
        frequency: As in `AntennaArray`.

    Examples:
        >>> import beamkit as bk
        >>> bk.CircularArray(4, element="38.901").boresight_deg.tolist()
        [0.0, 90.0, 180.0, 270.0]
    """

    radius: float

    def __init__(
        self,
        num_antennas: int,
        radius: float | str | None = None,
        *,
        element: ElementLike = "isotropic",
        unit: str | None = None,
        frequency: float | str | None = None,
    ) -> None:
        size, lengths = as_count(num_antennas, "num_antennas"), Lengths(unit, frequency)
        chord = 2 * np.sin(np.pi / max(size, 2))  # between neighbours on a ring of radius 1
        given = 0.5 / chord if radius is None else lengths.in_wavelengths(radius, "radius")
        radius = checks.positive(given, "radius")
        azimuth = 2 * np.pi * np.arange(size) / size
        positions = radius * np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(size)])
        self._place(positions, lengths, element, np.degrees(azimuth))
        self.__dict__.update(radius=radius)
        if size > 1:
            lengths.warn_if_implausible("radius", radius * chord)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MeasuredArray(AntennaArray):
    """An array that is known by each antenna's measured or simulated response, coupling included.

    `steering` interpolates the responses by cubic splines. A direction outside their range is an error.
    The antennas' `positions` are not known, and are NaN. It has one frequency, and so no beam squint.

    Args:
        responses: `(directions, antennas)` complex amplitudes, whose squares are gains over an isotropic
            antenna: the rows that `steering` gives. With the angles of each axis, also
            `(azimuths, elevations, antennas)`.
        azimuth_deg: The azimuth of each direction. The directions, in any order, must form a grid.
        elevation_deg: The elevation of each; by default all are 0.

    Examples:
        >>> import numpy as np, beamkit as bk
        >>> line, azimuths = bk.LinearArray(4), np.arange(-90, 91, 2)
        >>> measured = bk.MeasuredArray(line.steering(azimuths), azimuths)
        >>> np.allclose(measured.steering(33.3), line.steering(33.3))
        True
    """

    element: ResponseTable

    def __init__(
        self, responses: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike | None = None
    ) -> None:
        table = response_table(responses, azimuth_deg, elevation_deg)
        table.warn_of_mistakes()
        size = table.responses.shape[-1]
        self.__dict__.update(
            positions=read_only(np.full((size, 3), np.nan)),
            element=table,
            boresight_deg=read_only(np.zeros(size)),
        )

    def _steering(self, azimuth: Real, elevation: Real, ratio: Real) -> Complex:
        return self.element.at(azimuth, elevation)

    def __repr__(self) -> str:
        return f"<MeasuredArray: {self.num_antennas} antennas, {self.element.region}>"


# Each kind of array by its name in files: its class, and the keywords besides `element` that rebuild it.
ARRAY_KINDS: dict[str, tuple[type[AntennaArray], tuple[str, ...]]] = {
    "linear": (LinearArray, ("num_antennas", "spacing")),
    "planar": (PlanarArray, ("rows", "columns", "spacing", "order")),
    "circular": (CircularArray, ("num_antennas", "radius")),
    "measured": (MeasuredArray, ("responses", "azimuth_deg", "elevation_deg")),
    "free-form": (AntennaArray, ("positions", "boresight_deg")),
}


def require_array(array: object) -> None:
    """Refuse anything but an `AntennaArray`."""
    if not isinstance(array, AntennaArray):
        hint = " Convert Sionna's with beamkit.link.to_array." if hasattr(array, "ant_pol1") else ""
        raise InputError(
            f"array must be an antenna array such as LinearArray(8), but is {array!r:.60}.{hint}"
        )


def frequency_ratio(array: AntennaArray, frequency: ArrayLike | None, shape: tuple[int, ...] = ()) -> Real:
    """A caller's `frequency` over that of the array. It must broadcast with angles of this `shape`."""
    if frequency is None:
        return np.ones(())
    if isinstance(array, MeasuredArray):
        raise InputError("A MeasuredArray is known at one frequency only; leave frequency out.")
    if array.frequency is None:
        raise InputError(
            'frequency needs the carrier of the array; build it as in LinearArray(8, frequency="28 GHz").'
        )
    hertz = as_numbers(without_units(frequency, FREQUENCY, "frequency"), "frequency", float)
    ratio = np.asarray(hertz / array.frequency)
    if not (is_near := (ratio * _WIDEST_RATIO >= 1) & (ratio <= _WIDEST_RATIO)).all():
        raise InputError(
            f"frequency is {hertz.flat[is_near.argmin()]:g} Hz, but that of the array is {array.frequency:g} "
            "Hz. Give the frequency itself in hertz, and not an offset."
        )
    try:
        np.broadcast_shapes(shape, ratio.shape)
    except ValueError:
        raise InputError(
            f"frequency has shape {ratio.shape} and the angles {shape}; for every direction at each "
            "frequency, give frequency[:, None]."
        ) from None
    return ratio


def scaled(array: AntennaArray, ratio: float) -> AntennaArray:
    """The same antennas at `ratio` times their frequency, which multiplies their lengths in wavelengths."""
    if ratio == 1:
        return array
    moved = copy(array)
    for name in vars(array).keys() & {"positions", "spacing", "radius", "frequency"}:
        value = vars(array)[name]
        vars(moved)[name] = tuple(it * ratio for it in value) if isinstance(value, tuple) else value * ratio
    return moved


def array_to_dict(array: AntennaArray, store: Callable[[Complex], Any] = np.ndarray.tolist) -> dict[str, Any]:
    """An array as its `kind` and its constructor's keywords, in types that JSON can hold.

    Lengths are in wavelengths, and the default element order is left out. `store` gives what stands for the
    complex responses of a table.
    """
    element: Any = array.element
    if isinstance(element, ResponseTable):
        axes = {"azimuth_deg": element.azimuth_deg.tolist(), "elevation_deg": element.elevation_deg.tolist()}
        element = {"responses": store(element.responses), **axes}
    kind, keys = next((kind, keys) for kind, (cls, keys) in ARRAY_KINDS.items() if isinstance(array, cls))
    if isinstance(array, MeasuredArray):
        return {"kind": kind, **element}
    keywords = {key: np.asarray(getattr(array, key)).tolist() for key in keys} | {"element": element}
    return {"kind": kind} | {key: value for key, value in keywords.items() if value != DEFAULT_ORDER}


def array_from_dict(description: dict[str, Any], load: Callable[[Any], Any] = np.asarray) -> AntennaArray:
    """The inverse of `array_to_dict`, where `load` is that of `store`."""
    keywords = dict(description)
    kind = keywords.pop("kind", None)
    if kind not in ARRAY_KINDS:
        raise unknown_choice("kind of array", kind, ARRAY_KINDS)
    if kind == "measured":
        return MeasuredArray(**keywords | {"responses": load(keywords["responses"])})
    if isinstance(table := keywords.get("element"), dict):
        keywords["element"] = table | {"responses": load(table["responses"])}
    return ARRAY_KINDS[kind][0](**keywords, unit="wavelengths")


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
        warnings.warn(fault, stacklevel=3)
    try:
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    except ValueError:
        raise InputError(
            f"azimuth_deg has shape {azimuth.shape} and elevation_deg {elevation.shape}; "
            "give one elevation for all, or one for each azimuth."
        ) from None
    return azimuth, elevation


def unit_vectors(azimuth_deg: Real, elevation_deg: Real) -> Real:
    """`(..., 3)`: the directions as x, y and z."""
    az, el = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)


def _neighbour_distance(positions: Real) -> list[float]:
    """The median distance to the nearest antenna in another place; empty if all share one place."""
    from scipy.spatial import KDTree

    places = np.unique(positions, axis=0)
    return [float(np.median(KDTree(places).query(places, k=[2])[0]))] if len(places) > 1 else []


def _panel(rows: int, columns: int, vertical: float, horizontal: float, order: str) -> Real:
    lines, direction = order.split("-")
    row, column = np.unravel_index(
        np.arange(rows * columns), (rows, columns), order="F" if lines == "columns" else "C"
    )
    if direction == "up":
        row = rows - 1 - row
    y, z = horizontal * (column - (columns - 1) / 2), vertical * ((rows - 1) / 2 - row)
    return np.column_stack([np.zeros_like(y), y, z])
