"""Patterns that are stored as plain arrays, as in `.npy`, MAT and HDF5, and the angles of their axes.

Scenario files may name such an array with the options of a channel file, so it is opened as one.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.arranging import Reading, arrange
from beamkit.files.channels.choice import choose
from beamkit.files.channels.names import angle_of, may_be_angle
from beamkit.files.channels.options import ReadOptions
from beamkit.files.channels.reading import files_of, interpret, opened
from beamkit.files.patterns.angles import KEYS, agree, check_agreement, kind_of
from beamkit.files.patterns.formats import TABLE, naming, open_pattern
from beamkit.files.patterns.samples import NoAnglesError, reworded
from beamkit.numeric import Real


def read_stored(key: str, path: Path, **keywords: Any) -> Reading:
    """The array for a key of a scenario file. NaN stays in it, as a missing sample."""
    with naming(first := files_of(path)[0]), suppress(NoAnglesError):
        if (name := open_pattern(first)[0]) != TABLE:
            raise InputError(f"Its format is {name}, and not a plain array. Give it alone, without options.")
    try:
        return _read(key, path, ReadOptions(**keywords))
    except InputError as error:
        name, colon, message = str(error).partition(f"{path.name}: ")
        raise InputError(name + colon + reworded(message)) from None


def _read(key: str, path: Path, options: ReadOptions) -> Reading:
    is_real = not key.endswith("responses")
    with opened(path, options) as contents:
        own = next((it.name for it in contents.variables if it.leaf == key and is_real), None)
        chosen = choose(
            contents.variables, options.variable or own, covariances=False, units_given=options.units_given
        )
        if is_real and chosen.is_real:  # a name in dB or degrees is then no part of a complex number
            chosen = replace(chosen, name="values", unit="")
        return arrange(interpret(chosen, contents, options, covariances=False)[1], options)


def own_angles(reading: Reading, given: Mapping[str, Any]) -> dict[str, Real]:
    """The angles of each row of a pattern, as far as its file labels them. The file decides the order."""
    shape, own = reading.array.shape[:-1], {}
    for name, (axis, values) in reading.coordinates.items():
        degrees = np.degrees(values) if values is not None and "rad" in name.lower() else values
        key, degrees = _matched(name, degrees, given)
        if key:
            degrees = np.ravel(given.get(key, ())) if degrees is None else degrees
            if len(degrees) != shape[axis]:
                raise InputError(f"{key} must give the {shape[axis]} angles of the pattern's axis {name!r}.")
            own[key] = degrees[np.indices(shape)[axis].ravel()]
    return own


def _matched(name: str, degrees: Real | None, given: Mapping[str, Any]) -> tuple[str | None, Real | None]:
    """Which angle a coordinate is: by its name, or else because it has the values given for that angle."""
    if angle := angle_of(name):
        if (key := f"{angle}_deg") in given and degrees is not None:
            check_agreement(key, name, degrees, given[key])
        return key, degrees
    keys = [key for key in KEYS if key in given and degrees is not None and agree(degrees, given[key])]
    if len(keys) == 1:
        return keys[0], degrees
    is_zenith = kind_of(name) in ("theta", "zenith") and "elevation_deg" in given
    if is_zenith and degrees is not None and agree(90 - degrees, given["elevation_deg"]):
        return "elevation_deg", 90 - degrees
    if may_be_angle(name):
        raise InputError(
            f"It is not clear which angle {name!r} is in the pattern's file. Rename it to azimuth or "
            "elevation (90° minus a zenith angle), or give its values as azimuth_deg or elevation_deg."
        )
    return None, None
