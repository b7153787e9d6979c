"""Which columns of a table are its angles: by their names, or by the values that a scenario file gives."""

import re
from collections.abc import Mapping
from itertools import chain

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.names import angle_of, may_be_angle
from beamkit.files.channels.variables import Caution
from beamkit.files.patterns.columns import Series
from beamkit.files.patterns.samples import LayoutError, NoAnglesError
from beamkit.numeric import Real
from beamkit.radio.gridding import on_poles
from beamkit.radio.response_table import elevation_fault

KEYS = ("azimuth_deg", "elevation_deg")
_PLAIN = ("azimuth", "elevation")
_NAME_THEM = "In a header, name the angles azimuth and elevation, or theta and phi."
_SPHERICAL = re.compile(r"(?:(phi|[φϕ])|(theta|θ)|zenith)(?:angle)?(?:deg(?:rees?)?|rad(?:ians?)?|º)?")


def kind_of(name: str) -> str | None:
    """`azimuth`, `elevation`, `phi`, `theta` or `zenith`, for a name such as `Theta [deg.]`."""
    if found := _SPHERICAL.fullmatch(re.sub(r"[\W_]", "", name.lower())):
        return "phi" if found[1] else "theta" if found[2] else "zenith"
    return angle_of(name)


def take_angles(columns: list[Series], given: Mapping[str, Real], notes: list[str]) -> list[Real]:
    """The azimuth and elevation of each row. Their columns are removed from `columns`."""
    size, has_phi = len(columns[0]), any(kind_of(it.name) == "phi" for it in columns)
    # Without a phi, tools use theta for either angle.
    polar = (("phi",), ("zenith", "theta") if has_phi else ("zenith",))
    found: dict[str, Real] = {}
    for key, kinds in zip(KEYS, polar, strict=True):
        if (degrees := _take_angle(key, kinds, columns, given.get(key), notes)) is not None:
            found[key] = degrees
    for column in columns:
        kind = kind_of(column.name)
        if kind in _PLAIN or (kind and len(found) < 2) or (not found and may_be_angle(column.name)):
            raise (LayoutError if kind else NoAnglesError)(
                f"It is not clear which angle {column.name!r} is. {_NAME_THEM}"
            )
    if not found or any(np.size(given.get(key, 0)) not in (1, size) for key in KEYS if key not in found):
        raise NoAnglesError(f"It lacks a column of angles. {_NAME_THEM}")
    return [np.broadcast_to(found.get(key, np.ravel(given.get(key, 0.0))), size) for key in KEYS]


def _take_angle(
    key: str, polar: tuple[str, ...], columns: list[Series], given: Real | None, notes: list[str]
) -> Real | None:
    """One angle, from the column that has its name, or else its `given` values, or else a `polar` name."""
    named = (it for it in columns if f"{kind_of(it.name)}_deg" == key)
    spherical = [it for it in columns if kind_of(it.name) in polar]
    others = [it for it in columns if kind_of(it.name) not in _PLAIN]
    by_value = (it for it in [*spherical, *others] if given is not None and _has_values(it, given))
    plain = next(chain(named, by_value), None)
    if (column := plain or next(iter(spherical), None)) is None:
        return None
    columns.remove(column)
    degrees = _degrees(column, notes)
    if key == "elevation_deg" and plain is None:
        degrees = 90 - degrees
    elif key == "elevation_deg":
        if fault := elevation_fault(on_poles(degrees)):
            raise InputError(fault)
        if column in spherical and agree(90 - degrees, degrees):
            advice = f"If it is the angle from +z, leave {key} out."
            notes.append(Caution(f"{column.name!r} has the values of {key}, and was read as that. {advice}"))
    if given is not None:
        check_agreement(key, column.name, degrees, given)
    return degrees


def agree(ours: Real, theirs: Real) -> bool:
    """Whether two lists hold the same angles in any order, to within a fifth of a step."""
    ours, theirs = (np.unique(np.round(it, 3)) for it in (ours, theirs))
    tolerance = max(0.01, np.diff(theirs).min() / 5 if len(theirs) > 1 else 0)
    return bool(ours.size and theirs.size) and all(
        (a.searchsorted(b + tolerance, "right") > a.searchsorted(b - tolerance)).all()
        for a, b in ((ours, theirs), (theirs, ours))
    )


def check_agreement(key: str, name: str, degrees: Real, given: Real) -> None:
    """Refuse angles in a scenario file that contradict those of the pattern's file."""
    if not agree(degrees, given):
        raise InputError(
            f"{key} differs from {name!r} in the pattern's file, which gives {degrees.min():g}° to "
            f"{degrees.max():g}°. Leave {key} out to use the file's angles."
        )


def _has_values(column: Series, given: Real) -> bool:
    """A constant column of any other name may be a part of a response."""
    if not column.is_real or not np.isfinite(column.values).all():
        return False
    degrees = _degrees(column, [])
    return bool(kind_of(column.name) or np.ptp(degrees)) and agree(degrees, given)


def _degrees(column: Series, notes: list[str]) -> Real:
    values = column.keys()
    if "rad" in column.name.lower():
        return np.degrees(values)
    if np.isclose(largest := abs(values).max(), np.pi * np.array([0.5, 1, 2]), atol=2e-3).any():
        notes.append(
            Caution(f"{column.name!r} ends at {largest:.3f}°. If it is in radians, add [rad] to it.")
        )
    return values
