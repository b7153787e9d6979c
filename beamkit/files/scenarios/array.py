"""The antenna array that the table `[array]` of a scenario file describes."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.arranging import Reading
from beamkit.files.channels.names import angle_of, may_be_angle
from beamkit.files.scenarios.schema import MAX_ANTENNAS, ArrayTable
from beamkit.files.scenarios.sources import load_matrix, read_matrix
from beamkit.numeric import Real
from beamkit.radio.array_kinds import ARRAY_KINDS
from beamkit.radio.arrays import AntennaArray, MeasuredArray
from beamkit.radio.quantities import ANGLE, parse_quantity

_OPTIONAL = ("spacing", "radius", "boresight_deg", "order", "elevation_deg")
_ANGLES = ("azimuth_deg", "elevation_deg")
_RANGE = ("start", "stop", "step")
_MOST_ANGLES = 36_001  # a full turn in hundredths of a degree


def build_array(
    table: ArrayTable, frequency: float | None, folder: Path, name: str = "array"
) -> tuple[AntennaArray, list[Path]]:
    """The array of the table `name` at the carrier frequency, and the files that its patterns came from."""
    given, (array_type, keys) = table.given(), ARRAY_KINDS[table.kind]
    del given["kind"]
    allowed = keys + (
        ("phi_responses",) if array_type is MeasuredArray else ("slants_deg", "unit", "element")
    )
    if stray := [key for key in given if key not in allowed]:
        raise InputError(
            f"A {table.kind} array takes {', '.join(allowed[:-1])} and {allowed[-1]}, but not {stray[0]}."
        )
    paths: list[Path] = []
    if array_type is MeasuredArray:
        given = _pattern(given, folder, paths, name)
    if missing := [key for key in keys if key not in (*given, *_OPTIONAL)]:
        raise InputError(f"A {table.kind} array needs {' and '.join(missing)}.")
    if (table.rows or 1) * (table.columns or 1) > MAX_ANTENNAS:
        raise InputError(f"{table.rows} x {table.columns} antennas are over the limit of {MAX_ANTENNAS:,}.")
    if array_type is MeasuredArray:
        return MeasuredArray(**given), paths
    if isinstance(table.element, dict):
        given["element"] = _pattern(table.element, folder, paths, f"{name}.element")
    return array_type(**given, frequency=frequency), paths


def _pattern(table: dict[str, Any], folder: Path, paths: list[Path], name: str) -> dict[str, Any]:
    """The arrays of a pattern, each from written values, a range or a file, which is added to `paths`."""
    arrays: dict[str, Any] = {}
    labelled = None
    for key, given in table.items():
        try:
            if isinstance(given, dict) and given.keys() & _RANGE:
                values: Any = _range(given)
            elif isinstance(given, int | float | list):
                values, _ = load_matrix(
                    given if isinstance(given, list) else [given], "channels", folder, f"{name}.{key}"
                )
            else:
                reading, files = read_matrix(given, "channels", folder, f"{name}.{key}")
                values = reading.array[0] if reading.array.shape[:-2] == (1,) else reading.array
                labelled = labelled if key in _ANGLES else (key, reading)
                paths += files
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        arrays[key] = values if np.iscomplex(values).any() else values.real
    if labelled and (angles := _own_angles(labelled[1], arrays)):
        key, reading = labelled
        return arrays | angles | {key: arrays[key].reshape(-1, reading.array.shape[-1])}
    return arrays


def _own_angles(reading: Reading, given: Mapping[str, Any]) -> dict[str, Real]:
    """The angles of each row of a pattern, as far as its file labels them. The file decides the order."""
    shape, own = reading.array.shape[:-1], {}
    for name, (axis, values) in reading.coordinates.items():
        degrees = np.degrees(values) if values is not None and "rad" in name.lower() else values
        if key := _key_of(name, degrees, given):
            degrees = np.ravel(given.get(key, ())) if degrees is None else degrees
            if len(degrees) != shape[axis]:
                raise InputError(f"{key} must give the {shape[axis]} angles of the pattern's axis {name!r}.")
            own[key] = degrees[np.indices(shape)[axis].ravel()]
    return own


def _key_of(name: str, degrees: Real | None, given: Mapping[str, Any]) -> str | None:
    """Which angle a coordinate is: by its name, or else because it has the values given for that angle."""

    def agrees(key: str) -> bool:
        ours, theirs = (np.unique(np.round(it, 3)) for it in (np.asarray(degrees), given[key]))
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=0.01)

    if angle := angle_of(name):
        if (key := f"{angle}_deg") in given and degrees is not None and not agrees(key):
            raise InputError(
                f"{key} differs from {name!r} in the pattern's file, which runs from {degrees.min():g}° to "
                f"{degrees.max():g}°. Leave {key} out to use the file's angles."
            )
        return key
    keys = [key for key in _ANGLES if key in given and degrees is not None and agrees(key)]
    if len(keys) != 1 and may_be_angle(name):
        raise InputError(
            f"It is not clear which angle {name!r} is in the pattern's file. Rename it to azimuth or "
            "elevation (90° minus a zenith angle), or give its values as azimuth_deg or elevation_deg."
        )
    return keys[0] if len(keys) == 1 else None


def _range(given: dict[str, Any]) -> Real:
    if given.keys() == set(_RANGE):
        start, stop, step = (parse_quantity(given[key], ANGLE) for key in _RANGE)
        steps = (stop - start) / step if step else math.inf
        if 0 <= steps < _MOST_ANGLES and abs(steps - round(steps)) < 1e-6:
            return np.linspace(start, stop, round(steps) + 1)
    raise InputError(
        "Write a range as {start = -90, stop = 90, step = 2}: whole steps must lead from start to stop, "
        f"which is included, in at most {_MOST_ANGLES:,} angles."
    )
