"""Arrays with evenly spaced antennas: on a line, on a panel or on a ring."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Real, as_count
from beamkit.radio import checks
from beamkit.radio.arrays import DEFAULT_ORDER, AntennaArray
from beamkit.radio.elements import ElementLike
from beamkit.radio.polarisation import as_slants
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


class _UniformArray(AntennaArray):
    """An array that has one antenna per slant in each of its places."""

    def _fill(
        self,
        places: Real,
        lengths: Lengths,
        element: ElementLike,
        slants_deg: ArrayLike | None,
        boresight_deg: ArrayLike = 0.0,
    ) -> None:
        slants = as_slants(slants_deg)
        count = len(slants or (0,))
        if slants and (count > 2 or (count == 2 and (slants[0] - slants[1]) % 180 == 0)):
            raise InputError(
                f"slants_deg is {slants!r:.60}; give one slant, or two different ones such as (-45, 45). "
                "For one slant per antenna, use AntennaArray."
            )
        facing = np.resize(boresight_deg, count * len(places))
        self._place(np.tile(places, (count, 1)), lengths, element, facing, slants)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LinearArray(_UniformArray):
    """A uniform linear array (ULA) along y, centred on the origin; broadside is azimuth 0.

    Args:
        num_antennas: The number of antennas per slant. Their y rises with the index.
        spacing: Between neighbours: wavelengths, or text with a unit such as `"42.8 mm"`.
        element: As in `AntennaArray`.
        unit: As in `AntennaArray`.
        frequency: As in `AntennaArray`.
        slants_deg: As in `PlanarArray`.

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
    _KIND, _KEYS = "linear", ("num_antennas", "spacing")

    def __init__(
        self,
        num_antennas: int,
        spacing: float | str = HALF_WAVELENGTH,
        *,
        element: ElementLike = "isotropic",
        unit: str | None = None,
        frequency: float | str | None = None,
        slants_deg: ArrayLike | None = None,
    ) -> None:
        size, lengths = as_count(num_antennas, "num_antennas"), Lengths(unit, frequency)
        spacing = checks.positive(lengths.in_wavelengths(spacing, "spacing"), "spacing")
        self._fill(_panel(1, size, 0, spacing, DEFAULT_ORDER), lengths, element, slants_deg)
        self.__dict__.update(spacing=spacing)
        if size > 1:
            lengths.warn_if_implausible("spacing", spacing)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PlanarArray(_UniformArray):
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
        slants_deg: One polarisation slant, or two such as `(-45, 45)`; see `AntennaArray`. Two double the
            antennas: all of the first slant, then all of the second, as in Sionna.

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
    _KIND, _KEYS = "planar", ("rows", "columns", "spacing", "order")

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
        slants_deg: ArrayLike | None = None,
    ) -> None:
        rows, columns = as_count(rows, "rows"), as_count(columns, "columns")
        if not isinstance(order, str) or order.lower() not in ORDER_NAMES:
            raise unknown_choice("element order", order, ORDER_NAMES)
        order, lengths = _GENERATOR_ORDERS.get(order.lower(), order.lower()), Lengths(unit, frequency)
        given = lengths.in_wavelengths(spacing, "spacing")
        both = checks.one_each(given, "spacing", 2, "of vertical and horizontal")
        vertical, horizontal = (checks.positive(value, "spacing") for value in both)
        self._fill(_panel(rows, columns, vertical, horizontal, order), lengths, element, slants_deg)
        self.__dict__.update(rows=rows, columns=columns, spacing=(vertical, horizontal), order=order)
        lengths.warn_if_implausible("spacing", *both[[rows > 1, columns > 1]])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CircularArray(_UniformArray):
    """A horizontal uniform circular array (UCA).

    Antenna n lies at, and faces, the azimuth `360 n / num_antennas` degrees.

    Args:
        num_antennas: The number of antennas per slant.
        radius: Wavelengths, or text with a unit. By default neighbours are half a wavelength apart.
        element: As in `AntennaArray`.
        unit: As in `AntennaArray`.
        frequency: As in `AntennaArray`.
        slants_deg: As in `PlanarArray`.

    Examples:
        >>> import beamkit as bk
        >>> bk.CircularArray(4, element="38.901").boresight_deg.tolist()
        [0.0, 90.0, 180.0, 270.0]
    """

    radius: float
    _KIND, _KEYS = "circular", ("num_antennas", "radius")

    def __init__(
        self,
        num_antennas: int,
        radius: float | str | None = None,
        *,
        element: ElementLike = "isotropic",
        unit: str | None = None,
        frequency: float | str | None = None,
        slants_deg: ArrayLike | None = None,
    ) -> None:
        size, lengths = as_count(num_antennas, "num_antennas"), Lengths(unit, frequency)
        chord = 2 * np.sin(np.pi / max(size, 2))  # between neighbours on a ring of radius 1
        given = 0.5 / chord if radius is None else lengths.in_wavelengths(radius, "radius")
        radius = checks.positive(given, "radius")
        azimuth = 2 * np.pi * np.arange(size) / size
        positions = radius * np.column_stack([np.cos(azimuth), np.sin(azimuth), np.zeros(size)])
        self._fill(positions, lengths, element, slants_deg, np.degrees(azimuth))
        self.__dict__.update(radius=radius)
        if size > 1:
            lengths.warn_if_implausible("radius", radius * chord)


def _panel(rows: int, columns: int, vertical: float, horizontal: float, order: str) -> Real:
    lines, direction = order.split("-")
    row, column = np.unravel_index(
        np.arange(rows * columns), (rows, columns), order="F" if lines == "columns" else "C"
    )
    if direction == "up":
        row = rows - 1 - row
    y, z = horizontal * (column - (columns - 1) / 2), vertical * ((rows - 1) / 2 - row)
    return np.column_stack([np.zeros_like(y), y, z])
