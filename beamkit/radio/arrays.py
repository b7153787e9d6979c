"""Antenna arrays and their steering vectors, in Sionna's coordinate system.

An array faces +x, with z up. The azimuth turns from +x towards +y and the elevation rises from the
horizon, so a direction is `u = (cos el cos az, cos el sin az, sin el)`. Lengths are stored in wavelengths.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.directions import angles, near_paths, require_broadcast, transverse, unit_vectors
from beamkit.radio.elements import Element, ElementLike, FieldTable, as_element, element_field, pattern_table
from beamkit.radio.polarisation import as_slants, both_components, received, slanted
from beamkit.radio.quantities import FREQUENCY, without_units
from beamkit.radio.response_table import ResponseTable
from beamkit.radio.wavelengths import Lengths, frequencies_differ, hertz_text

DEFAULT_ORDER = "columns-down"  # of a panel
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
            `azimuth_deg`, `elevation_deg`, and `gain_dbi` or complex `responses`, with `phi_responses` as in
            `MeasuredArray`. Boresight is at (0, 0).
        boresight_deg: The azimuth that the elements face: one value, or one per antenna.
        unit: Of lengths given as plain numbers: `"wavelengths"`, `"m"`, `"cm"` or `"mm"`.
        frequency: The carrier, in hertz or as text such as `"3.5 GHz"`. Metric lengths and beam squint need
            it. Arrays are equal if their lengths in wavelengths are, whatever their carriers.
        slants_deg: The polarisation slant: one value, or one per antenna. It turns the element's field from
            theta (vertical) towards phi, as model 2 of TR 38.901 does.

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
        slants_deg: tuple[float, ...] | None
        _cautions: tuple[str, ...]
        _KIND: ClassVar[str]
        _KEYS: ClassVar[tuple[str, ...]]
    else:  # not dataclass fields: stored sweeps carry a digest of the fields
        frequency = slants_deg = None
        _cautions = ()
    _KIND, _KEYS = "free-form", ("positions", "boresight_deg")

    def __init__(
        self,
        positions: ArrayLike,
        *,
        element: ElementLike = "isotropic",
        boresight_deg: ArrayLike = 0.0,
        unit: str | None = None,
        frequency: float | str | None = None,
        slants_deg: ArrayLike | None = None,
    ) -> None:
        lengths, slants = Lengths(unit, frequency), as_slants(slants_deg)
        self._place(lengths.in_wavelengths(positions, "positions"), lengths, element, boresight_deg, slants)
        if slants and len(slants) not in (1, self.num_antennas):
            raise InputError(
                f"slants_deg has {len(slants)} values; give one, or one per antenna ({self.num_antennas}). "
                "A place with two slants stands twice in positions."
            )
        if unit is None:
            lengths.warn_if_implausible("positions", *_neighbour_distance(self.positions))

    def _place(
        self,
        points: Real,
        lengths: Lengths,
        element: ElementLike,
        boresight_deg: ArrayLike,
        slants_deg: tuple[float, ...] | None,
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
        if isinstance(element, ResponseTable):
            cautions, theirs, ours = element.cautions, element.frequency, lengths.frequency
            if theirs and ours and frequencies_differ(theirs, ours):
                cautions += (f"The element was read for {hertz_text(theirs)}, not {hertz_text(ours)}.",)
                warn(cautions[-1])
            self.__dict__.update(_cautions=cautions)
        self.__dict__.update(positions=read_only(points), element=element, boresight_deg=facing)
        self.__dict__.update(frequency=lengths.frequency, slants_deg=slants_deg)

    @property
    def num_antennas(self) -> int:
        """The number of antennas."""
        return len(self.positions)

    @property
    def _components(self) -> int:
        """How many field components are computed. An array with no polarisation has that of theta alone."""
        return 2 if self.slants_deg or isinstance(self.element, FieldTable) else 1

    def steering(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        frequency: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        polarisation: ArrayLike | None = None,
    ) -> Complex:
        """The row of `H` of a line-of-sight user with no path loss: `sqrt(gain) exp(+j 2π p·u)`.

        The gain of weights `w` towards that user is `|steering @ w|^2`, so the conjugate of a
        steering vector is the beam that points there.

        Args:
            azimuth_deg: One or more directions.
            elevation_deg: One for all, or one per azimuth.
            frequency: In hertz or as text, if it is not the array's own. The elements' pattern stays.
            distance: From the origin, for the near field: wavelengths of the carrier, or text such as
                `"2 m"`. An antenna `r` away then has its own direction, and in place of the plane wave the
                factor `(distance / r) exp(-j 2π (r - distance))`.
            polarisation: The receiver's: `"vertical"`, `"horizontal"`, `"rhcp"`, `"lhcp"`, or a slant in
                degrees. By default the antennas' slant if all have the same, and otherwise vertical.

        Returns:
            `(..., antennas)`, where `...` is the shape to which all arguments broadcast.
        """
        field = self._fields(*self._points(azimuth_deg, elevation_deg, frequency, distance))
        return received(field, polarisation, self.slants_deg)

    def fields(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        frequency: ArrayLike | None = None,
        distance: ArrayLike | None = None,
    ) -> Complex:
        """`(..., 2, antennas)`: the theta and phi components of each antenna's field, whose powers add.

        They are the `steering` of a vertical and of a horizontal receiver, with the same arguments. An array
        that was given no polarisation is vertical. In the near field, only an array with a polarisation has
        each antenna's field projected on the theta and phi of the origin.
        """
        return both_components(self._fields(*self._points(azimuth_deg, elevation_deg, frequency, distance)))

    def _points(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        frequency: ArrayLike | None,
        distance: ArrayLike | None,
    ) -> tuple[Real, Real, Real, Real | None]:
        """The checked arguments of `_fields`."""
        azimuth, elevation = angles(azimuth_deg, elevation_deg, strict=isinstance(self, MeasuredArray))
        ratio = frequency_ratio(self, frequency, azimuth.shape)
        return azimuth, elevation, ratio, as_distance(self, distance, np.broadcast(azimuth, ratio).shape)

    def _fields(self, azimuth: Real, elevation: Real, ratio: Real, distance: Real | None = None) -> Complex:
        """`(..., components, antennas)`: `fields` without checks, at `ratio` times the array's frequency."""
        direction = unit_vectors(azimuth, elevation)
        if distance is None:
            waves = np.exp(2j * np.pi * (direction * ratio[..., None] @ self.positions.T))
            return waves[..., None, :] * self._element_fields(direction[..., None, :])
        own, lead, nearness = near_paths(self.positions, direction, distance)
        field = self._element_fields(own)
        if self._components == 2:  # from each antenna's theta and phi to those of the origin
            field = transverse(direction) @ np.einsum("...cn,...ncx->...xn", field, transverse(own))
        waves = np.exp(2j * np.pi * ratio[..., None] * lead)
        return np.asarray((nearness * waves)[..., None, :] * field, complex)

    def _element_fields(self, direction: Real) -> Complex | Real:
        """`(..., components, antennas)`, for directions `(..., antennas, 3)`. One antenna stands for all."""
        facing = self.boresight_deg if np.ptp(self.boresight_deg) else self.boresight_deg[:1]
        field = element_field(self.element, direction, facing)
        if self.slants_deg is None:
            return field
        return slanted(field, np.repeat(self.slants_deg, self.num_antennas // len(self.slants_deg)))

    def __repr__(self) -> str:
        keywords = array_to_dict(self, np.shape)
        keywords["element"] = self.element if isinstance(self.element, str) else "tabulated"
        keywords |= {"frequency": self.frequency} if self.frequency else {}
        if keywords.pop("kind") == "free-form":
            slants = ", slanted" if self.slants_deg else ""
            return f"<AntennaArray: {self.num_antennas} {keywords['element']} elements{slants}>"
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in keywords.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AntennaArray) and array_to_dict(self) == array_to_dict(other)

    def __hash__(self) -> int:
        return hash(self.num_antennas)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MeasuredArray(AntennaArray):
    """An array that is known by each antenna's measured or simulated response, coupling included.

    `steering` interpolates the responses by cubic splines. A direction outside their range is an error.
    The antennas' `positions` are not known, and are NaN. It has one frequency, and so no beam squint.

    Args:
        responses: `(directions, antennas)` complex amplitudes, whose squares are gains over an isotropic
            antenna: the rows that `steering` gives. With the angles of each axis, also
            `(azimuths, elevations, antennas)`.
        azimuth_deg: The azimuth of each direction. The directions, in any order, must form a grid, in which
            a few samples may be repeated, jittered or missing (NaN).
        elevation_deg: The elevation of each; by default all are 0.
        phi_responses: The phi component of the field, in the same shape; `responses` is then that of theta.

    Examples:
        >>> import numpy as np, beamkit as bk
        >>> line, azimuths = bk.LinearArray(4), np.arange(-90, 91, 2)
        >>> measured = bk.MeasuredArray(line.steering(azimuths), azimuths)
        >>> np.allclose(measured.steering(33.3), line.steering(33.3))
        True
    """

    element: ResponseTable
    _KIND, _KEYS = "measured", ("responses", "azimuth_deg", "elevation_deg")

    def __init__(
        self,
        responses: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        *,
        phi_responses: ArrayLike | None = None,
    ) -> None:
        table = pattern_table(responses, azimuth_deg, elevation_deg, phi_responses)
        if mistake := table.likely_mistake():
            warn(mistake)
            table = replace(table, cautions=(*table.cautions, mistake))
        self._hold(table)

    def _hold(self, table: ResponseTable) -> None:
        size = table.num_antennas
        self.__dict__.update(
            positions=read_only(np.full((size, 3), np.nan)),
            element=table,
            _cautions=table.cautions,
            boresight_deg=read_only(np.zeros(size)),
        )

    def _fields(self, azimuth: Real, elevation: Real, ratio: Real, distance: Real | None = None) -> Complex:
        return self.element.fields_at(azimuth, elevation)

    def __repr__(self) -> str:
        return f"<MeasuredArray: {self.num_antennas} antennas, {self.element.region}>"


def measured_array(table: ResponseTable) -> MeasuredArray:
    """The array of a table that is checked already."""
    array = MeasuredArray.__new__(MeasuredArray)
    array._hold(table)
    return array


def as_distance(array: AntennaArray, distance: ArrayLike | None, shape: tuple[int, ...] = ()) -> Real | None:
    """A caller's `distance` in wavelengths. It must broadcast with angles of this `shape`."""
    if distance is None:
        return None
    if isinstance(array, MeasuredArray):
        raise InputError("A MeasuredArray is known in the far field only; leave distance out.")
    wavelengths = Lengths(None, array.frequency).in_wavelengths(distance, "distance")
    if not (wavelengths > 0).all():
        raise InputError(f"distance is {distance!r:.60}, but must be above 0; inf is the far field.")
    require_broadcast("distance", wavelengths.shape, shape)
    return wavelengths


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
    require_broadcast("frequency", ratio.shape, shape)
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
        parts = np.split(element.responses, element.components, axis=-1)
        element = dict(zip(("responses", "phi_responses"), map(store, parts), strict=False)) | axes
    if isinstance(array, MeasuredArray):
        return {"kind": array._KIND, **element}
    keywords = {key: np.asarray(getattr(array, key)).tolist() for key in array._KEYS} | {"element": element}
    if array.slants_deg:
        keywords["slants_deg"] = list(array.slants_deg)
        if "num_antennas" in keywords:
            keywords["num_antennas"] //= len(array.slants_deg)
    return {"kind": array._KIND} | {key: value for key, value in keywords.items() if value != DEFAULT_ORDER}


def _neighbour_distance(positions: Real) -> list[float]:
    """The median distance to the nearest antenna in another place; empty if all share one place."""
    from scipy.spatial import KDTree

    places = np.unique(positions, axis=0)
    return [float(np.median(KDTree(places).query(places, k=[2])[0]))] if len(places) > 1 else []
