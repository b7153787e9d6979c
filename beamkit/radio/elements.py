"""The pattern of one antenna element: built in, or from a function or a table."""

from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, unknown_choice, warn
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio.checks import read_only
from beamkit.radio.response_table import ResponseTable, response_table

ElementName = Literal["isotropic", "38.901"]
Element = ElementName | ResponseTable
ElementLike = Element | Callable[[Real, Real], ArrayLike] | Mapping[str, Any]

_TABLE_KEYS = ("azimuth_deg", "elevation_deg", "gain_dbi", "responses", "phi_responses")


class FieldTable(ResponseTable):
    """A table whose columns are the theta component of each antenna's field, and then the phi component."""

    components = 2


def table_of(fields: Complex, azimuth_deg: Real, elevation_deg: Real) -> ResponseTable:
    """The table whose `fields` these are, without checks."""
    kind = FieldTable if fields.shape[2] == 2 else ResponseTable
    responses = fields.reshape(*fields.shape[:2], -1)
    return kind(read_only(responses), read_only(azimuth_deg), read_only(elevation_deg))


def pattern_table(
    responses: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike | None,
    phi_responses: ArrayLike | None,
) -> ResponseTable:
    """A checked table of one field component or of both, from the arguments of `MeasuredArray`."""
    if phi_responses is None:
        return response_table(responses, azimuth_deg, elevation_deg)
    theta, phi = as_numbers(responses, "responses"), as_numbers(phi_responses, "phi_responses")
    if theta.shape != phi.shape:
        raise InputError(
            f"responses has shape {theta.shape} and phi_responses {phi.shape}; give both components of the "
            "field in the same shape."
        )
    both = np.concatenate([theta, phi], axis=-1) if theta.ndim > 1 else np.column_stack([theta, phi])
    table = response_table(both, azimuth_deg, elevation_deg, components=2)
    return FieldTable(table.responses, table.azimuth_deg, table.elevation_deg, table.cautions)


def as_element(given: object) -> Element:
    """What an array holds for its `element`. A function becomes a table, which can be saved and compared."""
    if isinstance(given, PurePath) or (isinstance(given, str) and PurePath(given).suffix[1:2].isalpha()):
        raise InputError(f"element is the name of a file; give read_element({str(given)!r}).")
    if isinstance(given, str | float):  # the number 38.901 gets a suggestion
        if given not in get_args(ElementName):
            raise unknown_choice("element", given, get_args(ElementName))
        return given  # type: ignore[return-value]
    if callable(given):
        table = _from_function(given)
    elif isinstance(given, Mapping):
        table = _from_mapping(given)
    elif isinstance(given, ResponseTable):
        table = given
    else:
        raise InputError(
            'element must be "isotropic", "38.901", a function of azimuth and elevation, or a dictionary '
            f"with azimuth_deg, elevation_deg and gain_dbi, but has the type {type(given).__name__}. For a "
            "pattern per antenna, use MeasuredArray."
        )
    if (count := table.num_antennas) != 1:
        raise InputError(f"element holds {count} patterns; give one for all antennas, or use MeasuredArray.")
    return table


def element_field(element: Element, direction: Real, boresight_deg: Real) -> Complex | Real:
    """An element's field `(..., components, antennas)` in unit directions `(..., antennas, 3)`.

    One direction or one boresight stands for all antennas.
    """
    if isinstance(element, str) and element == "isotropic":
        return np.ones((1, 1))
    # Past the zenith, an elevation looks backwards: take both angles from the direction itself.
    x, y, z = np.moveaxis(direction, -1, 0)
    azimuth = (np.degrees(np.arctan2(y, x)) - boresight_deg + 180) % 360 - 180
    elevation = np.broadcast_to(np.degrees(np.arcsin(z.clip(-1, 1))), azimuth.shape)
    if isinstance(element, ResponseTable):
        return element.at(azimuth, elevation).mT
    return _amplitude_38901(azimuth, elevation)[..., None, :]


def _amplitude_38901(azimuth_deg: Real, elevation_deg: Real) -> Real:
    """The square root of the element gain of TR 38.901, Table 7.3-1."""
    loss_db = 12 * (azimuth_deg / 65) ** 2 + 12 * (elevation_deg / 65) ** 2
    return 10 ** ((8 - np.minimum(loss_db, 30)) / 20)


def _from_function(pattern: Callable[..., Any]) -> ResponseTable:
    """The function at every whole degree."""
    azimuth, elevation = np.arange(-180.0, 180), np.arange(-90.0, 91)
    grid = np.meshgrid(azimuth, elevation, indexing="ij")
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(as_numbers(pattern(*grid), "Its result"), grid[0].shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The element function must take arrays of azimuths and elevations in degrees, and return an "
            f"amplitude for each direction, but failed: {error}"
        ) from error
    if len(bad := np.argwhere(~np.isfinite(values))):
        raise InputError(
            f"The element function is not finite at azimuth {azimuth[bad[0, 0]]:g}°, elevation "
            f"{elevation[bad[0, 1]]:g}°. It must cover the sphere; return 0 where nothing is radiated."
        )
    if not values.imag.any() and -values.real.min() > 1.5 * values.real.max():
        warn(
            f"The element function returns values down to {values.real.min():.3g}, which are read as "
            "amplitudes. If they are gains in dBi, return 10 ** (gain / 20)."
        )
    return response_table(values[..., None], azimuth, elevation)


def _from_mapping(table: Mapping[str, Any]) -> ResponseTable:
    if stray := [key for key in table if key not in _TABLE_KEYS]:
        raise unknown_choice("key of element", stray[0], _TABLE_KEYS)
    if "azimuth_deg" not in table or ("gain_dbi" in table) == ("responses" in table):
        raise InputError("A table for element needs azimuth_deg, and either gain_dbi or complex responses.")
    if "gain_dbi" in table and "phi_responses" in table:
        raise InputError("phi_responses needs the theta component as complex responses, and not gain_dbi.")
    if "gain_dbi" in table:
        values = 10 ** (as_numbers(table["gain_dbi"], "gain_dbi", float) / 20)
    else:
        values = as_numbers(table["responses"], "responses")
    azimuth, elevation = table["azimuth_deg"], table.get("elevation_deg", 0.0)

    def as_column(values: Complex | Real) -> Complex | Real:
        if values.shape == (np.size(azimuth), np.size(elevation)):
            return values[..., None]
        return values.T if values.ndim == 2 and len(values) == 1 else values  # a file holds a vector as a row

    if "gain_dbi" in table:
        return response_table(as_column(values), azimuth, elevation, gains=True)
    phi = as_column(as_numbers(table["phi_responses"], "phi_responses")) if "phi_responses" in table else None
    return pattern_table(as_column(values), azimuth, elevation, phi)
