"""The antenna array that the table `[array]` of a scenario file describes."""

from pathlib import Path

from beamkit.errors import InputError
from beamkit.files.scenarios.patterns import ArrayFiles
from beamkit.files.scenarios.schema import MAX_ANTENNAS, ArrayTable
from beamkit.radio.array_kinds import ARRAY_KINDS
from beamkit.radio.arrays import AntennaArray, MeasuredArray

_OPTIONAL = ("spacing", "radius", "boresight_deg", "order")


def build_array(
    table: ArrayTable, frequency: float | None, folder: Path, name: str = "array"
) -> tuple[AntennaArray, list[Path]]:
    """The array of the table `name` at the carrier frequency, and the files that its patterns came from."""
    given, (array_type, keys) = table.given(), ARRAY_KINDS[table.kind]
    del given["kind"]
    allowed = keys + (
        ("phi_responses", "positions", "unit")
        if array_type is MeasuredArray
        else ("slants_deg", "unit", "element")
    )
    if stray := [key for key in given if key not in allowed]:
        raise InputError(
            f"A {table.kind} array takes {', '.join(allowed[:-1])} and {allowed[-1]}, but not {stray[0]}."
        )
    files = ArrayFiles(name, folder, frequency)
    if array_type is MeasuredArray:
        return files.measured(given), files.paths
    if missing := [key for key in keys if key not in (*given, *_OPTIONAL)]:
        raise InputError(f"A {table.kind} array needs {' and '.join(missing)}.")
    if (table.rows or 1) * (table.columns or 1) > MAX_ANTENNAS:
        raise InputError(f"{table.rows} x {table.columns} antennas are over the limit of {MAX_ANTENNAS:,}.")
    readers = {"element": files.element, "positions": files.positions}
    given |= {key: read(given[key]) for key, read in readers.items() if key in given}
    return array_type(**given, frequency=frequency), files.paths
