"""Antenna arrays and their steering vectors, in Sionna's frame and element order.

An array faces +x, with z up. The azimuth turns from +x towards +y and the elevation rises from the
horizon, so a direction is `u = (cos el cos az, cos el sin az, sin el)`. Lengths are in wavelengths.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.checks import Frozen, read_only

Element = Literal["isotropic", "38.901"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AntennaArray(Frozen):
    """Antennas at any positions.

    Args:
        positions: `(antennas, 3)`: x, y and z in wavelengths.
        element: `"isotropic"`, or `"38.901"` for the 8 dBi, 65 degree element of 3GPP TR 38.901,
            Table 7.3-1.
        boresight_deg: The azimuth that the elements face, for all or one an antenna.
    """

    positions: Real
    element: Element
    boresight_deg: Real

    def __init__(
        self, positions: ArrayLike, *, element: Element = "isotropic", boresight_deg: ArrayLike = 0.0
    ) -> None:
        points = as_numbers(positions, "positions", float)
        if points.ndim != 2 or points.shape[1] != 3 or not len(points):
            raise InputError(
                f"positions must be (antennas, 3), in wavelengths, but has shape {points.shape}."
            )
        if not (finite := np.isfinite(points).all(axis=1)).all():
            raise InputError(f"The position of antenna {finite.argmin()} is not finite.")
        if element not in get_args(Element):
            raise unknown_choice("element", element, get_args(Element))
        facing = checks.bounded(
            boresight_deg, "boresight_deg", len(points), "antenna", -360, 360, "within ±360 degrees"
        )
        self.__dict__.update(positions=read_only(points), element=element, boresight_deg=facing)

    @property
    def num_antennas(self) -> int:
        """How many antennas there are."""
        return len(self.positions)

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Complex:
        """The row of `H` of a line-of-sight user with no path loss: `sqrt(gain) exp(+j 2π p·u)`.

        The gain of weights `w` in that direction is `|steering @ w|^2`, so the conjugate of a
        steering vector is the beam that points there.

        Returns:
            `(..., antennas)`, where `...` is the shape to which the two angles broadcast.
        """
        azimuth, elevation = angles(azimuth_deg, elevation_deg)
        az, el = np.radians(azimuth), np.radians(elevation)
        direction = np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)
        response = np.exp(2j * np.pi * (direction @ self.positions.T))
        if self.element == "38.901":
            # Past the zenith, an elevation looks backwards: take both angles from the direction itself.
            x, y, z = np.moveaxis(direction, -1, 0)[..., None]
            off_axis = np.degrees(np.arctan2(y, x)) - self.boresight_deg
            response *= _amplitude_38901((off_axis + 180) % 360 - 180, np.degrees(np.arcsin(z)))
        return response

    def __repr__(self) -> str:
        keywords = array_to_dict(self)
        if keywords.pop("kind") == "free-form":
            return f"<AntennaArray: {self.num_antennas} {self.element} elements>"
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in keywords.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AntennaArray) and array_to_dict(self) == array_to_dict(other)

    def __hash__(self) -> int:
        return hash((self.num_antennas, self.element))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LinearArray(AntennaArray):
    """Evenly spaced antennas along y, centred on the origin; broadside is azimuth 0.

    Args:
        num_antennas: How many. Their y rises with the index.
        spacing: Between neighbours, in wavelengths.
        element: `"isotropic"` or `"38.901"`.
    """

    spacing: float

    def __init__(self, num_antennas: int, spacing: float = 0.5, *, element: Element = "isotropic") -> None:
        spacing = checks.positive(spacing, "spacing")
        super().__init__(_panel(1, checks.count(num_antennas, "num_antennas"), 0, spacing), element=element)
        self.__dict__.update(spacing=spacing)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PlanarArray(AntennaArray):
    """A panel in the y-z plane, centred on the origin.

    Antenna `row + column * rows` is counted down the first column, then down the next: row 0 is on
    top, and y rises with the column.

    Args:
        rows: Antennas in a column.
        columns: Antennas in a row.
        spacing: In wavelengths: one number, or (vertical, horizontal).
        element: `"isotropic"` or `"38.901"`.
    """

    rows: int
    columns: int
    spacing: tuple[float, float]

    def __init__(
        self,
        rows: int,
        columns: int,
        spacing: float | tuple[float, float] = 0.5,
        *,
        element: Element = "isotropic",
    ) -> None:
        rows, columns = checks.count(rows, "rows"), checks.count(columns, "columns")
        both = checks.one_each(spacing, "spacing", 2, "of vertical and horizontal")
        vertical, horizontal = (checks.positive(value, "spacing") for value in both)
        super().__init__(_panel(rows, columns, vertical, horizontal), element=element)
        self.__dict__.update(rows=rows, columns=columns, spacing=(vertical, horizontal))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CircularArray(AntennaArray):
    """A horizontal ring. Antenna n lies at, and faces, the azimuth `360 n / num_antennas` degrees.

    Args:
        num_antennas: How many.
        radius: In wavelengths; by default neighbours are half a wavelength apart.
        element: `"isotropic"` or `"38.901"`.
    """

    radius: float

    def __init__(
        self, num_antennas: int, radius: float | None = None, *, element: Element = "isotropic"
    ) -> None:
        size = checks.count(num_antennas, "num_antennas")
        radius = checks.positive(0.25 / np.sin(np.pi / max(size, 2)) if radius is None else radius, "radius")
        azimuth = 2 * np.pi * np.arange(size) / size
        positions = radius * np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(size)])
        super().__init__(positions, element=element, boresight_deg=np.degrees(azimuth))
        self.__dict__.update(radius=radius)


# Each kind of array by its name in files: its class, and the keywords besides `element` that rebuild it.
KINDS: dict[str, tuple[type[AntennaArray], tuple[str, ...]]] = {
    "linear": (LinearArray, ("num_antennas", "spacing")),
    "planar": (PlanarArray, ("rows", "columns", "spacing")),
    "circular": (CircularArray, ("num_antennas", "radius")),
    "free-form": (AntennaArray, ("positions", "boresight_deg")),
}


def require_array(array: object) -> None:
    """Refuse anything but an `AntennaArray`."""
    if not isinstance(array, AntennaArray):
        raise InputError(f"array must be an antenna array such as LinearArray(8), but is {array!r:.60}.")


def array_to_dict(array: AntennaArray) -> dict[str, Any]:
    """An array as its `kind` and its constructor's keywords, in types that JSON can hold."""
    kind, keys = next((kind, keys) for kind, (cls, keys) in KINDS.items() if isinstance(array, cls))
    return {"kind": kind} | {key: np.asarray(getattr(array, key)).tolist() for key in (*keys, "element")}


def array_from_dict(description: dict[str, Any]) -> AntennaArray:
    """The inverse of `array_to_dict`."""
    keywords = dict(description)
    kind = keywords.pop("kind", None)
    if kind not in KINDS:
        raise unknown_choice("kind of array", kind, KINDS)
    return KINDS[kind][0](**keywords)


def angles(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> tuple[Real, Real]:
    """Finite azimuths and elevations, broadcast to one shape."""
    azimuth = as_numbers(azimuth_deg, "azimuth_deg", float)
    elevation = as_numbers(elevation_deg, "elevation_deg", float)
    if not (np.isfinite(azimuth).all() and np.isfinite(elevation).all()):
        raise InputError("azimuth_deg and elevation_deg must be finite.")
    try:
        azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    except ValueError:
        raise InputError(
            f"azimuth_deg has shape {azimuth.shape} and elevation_deg {elevation.shape}; "
            "give one elevation for all, or one for each azimuth."
        ) from None
    return azimuth, elevation


def _panel(rows: int, columns: int, vertical: float, horizontal: float) -> Real:
    column, row = np.divmod(np.arange(rows * columns), rows)
    y, z = horizontal * (column - (columns - 1) / 2), vertical * ((rows - 1) / 2 - row)
    return np.column_stack([np.zeros_like(y), y, z])


def _amplitude_38901(azimuth_deg: Real, elevation_deg: Real) -> Real:
    """The square root of the element gain of TR 38.901, Table 7.3-1."""
    loss_db = 12 * (azimuth_deg / 65) ** 2 + 12 * (elevation_deg / 65) ** 2
    return 10 ** ((8 - np.minimum(loss_db, 30)) / 20)
