"""The positions of antennas from a table."""

import re
from pathlib import Path
from typing import Any

from beamkit.errors import InputError
from beamkit.files.patterns.columns import table_columns
from beamkit.files.patterns.formats import naming, read_text

_COORDINATE = re.compile(r"(?:pos(?:ition)?|location)?[ _]?([xyz])(?:[ _(\[/]+(\w+)[)\]]?)?")


def read_positions(path: Path) -> list[list[Any]]:
    """`(antennas, 3)` numbers; or text with a unit, if the header has one, as in `x [mm]`."""
    with naming(path):
        columns = table_columns(read_text(path), "antenna")
        matches = [(found, it) for it in columns if (found := _COORDINATE.fullmatch(it.name.lower()))]
        named = {found[1]: (it, found[2]) for found, it in matches}
        if len(columns) == 3 and not any(it.name for it in columns):
            named = {axis: (it, None) for axis, it in zip("xyz", columns, strict=True)}
        if not named or len(named) < len(matches):
            raise InputError("It must have one row per antenna, and one column each named x, y and z.")
        lengths = {
            axis: [f"{value} {unit}" if unit else value for value in column.keys().tolist()]
            for axis, (column, unit) in named.items()
        }
    zeros = ["0 wavelengths"] * len(columns[0])
    return [list(row) for row in zip(*(lengths.get(axis, zeros) for axis in "xyz"), strict=True)]
