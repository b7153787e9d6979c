"""Rows of cells to an array: find the labels and the entries, and pair the parts of complex numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels.parts import Polar, is_lag, pair_labels, pair_names, polar_part, polar_units
from beamkit.files.channels.text import vectors
from beamkit.files.channels.text.body import Body, find_body
from beamkit.files.channels.text.labels import Column, label_columns, pair_columns
from beamkit.files.channels.text.numbers import is_complex, parse_number
from beamkit.files.channels.text.placement import Table, place
from beamkit.files.channels.text.rows import Row
from beamkit.files.channels.variables import Caution, Variable, to_complex

_CELL_UNIT = re.compile(r"^[-+\d.,e]+ ?(db|deg|°|rad)$", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def table_variable(name: str, rows: Sequence[Row], *, complete: bool = True) -> Variable:
    """The array in a table.

    Args:
        name: What to call the variable.
        rows: All of the table's rows, with its titles and comments.
        complete: Whether the last line was ended. If not, its last number may have been cut.
    """
    vectors.check_rows(rows)
    try:
        return _variable(name, rows, complete=complete)
    except InputError:
        vectors.check_cut(rows)
        raise


def _variable(name: str, rows: Sequence[Row], *, complete: bool) -> Variable:
    body = find_body(rows)
    columns, lines = columns_of(body), [row.line for row in body.rows]
    vectors.check_skipped(rows, body.rows)
    labels = label_columns(columns)
    data = [column for column in columns if column not in labels]
    vectors.check_labels(
        labels, lines, beside_complex=any(c.is_complex for c in data) or bool(pair_columns(data))
    )
    first, second, spare = _parts(data)
    table = Table(numbers_of(first, lines), [c.name for c in first], labels + spare, lines, list(body.notes))
    if second:
        table.entries = to_complex(table.entries, numbers_of(second, lines))
        polar = _units(table, "Columns", [(a.name, b.name) for a, b in zip(first, second, strict=True)])
    else:
        _refuse_odd_columns(first)
        table.notes += _cautions(first, table.entries, complete=complete)
        polar = _pair_rows(table)
    # A table of only magnitudes or only phases may be paired with another.
    names = [table.names[0], *(label.cells[0] for label in labels if label.is_text)]
    unit = next(filter(polar_part, names), "")
    return replace(place(name, table), polar=polar, unit=unit)


def columns_of(body: Body) -> list[Column]:
    """The columns, without the empty margin at the left."""
    names = body.header or [""] * len(body.rows[0].cells)
    cells = list(chain.from_iterable(row.cells for row in body.rows))
    values, size = list(chain.from_iterable(row.values for row in body.rows)), len(names)
    columns = [
        _unit_in_name(Column(k + 1, name, cells[k::size], values[k::size])) for k, name in enumerate(names)
    ]
    return columns[next(k for k, column in enumerate(columns) if column.name or any(column.cells)) :]


def _unit_in_name(column: Column) -> Column:
    """A column of cells such as `-20 dB` as one of numbers, with the unit after its name."""
    unit = _CELL_UNIT.search(column.cells[0]) if column.values[0] is None else None
    if not unit or not all(cell.endswith(unit[1]) for cell in column.cells):
        return column
    cells = [cell.removesuffix(unit[1]).strip() for cell in column.cells]
    return Column(column.number, f"{column.name} ({unit[1]})".strip(), cells, list(map(parse_number, cells)))


def _parts(data: list[Column]) -> tuple[list[Column], list[Column], list[Column]]:
    """The columns of entries or of their first parts, those of their second parts, and those left over."""
    if not data:
        raise InputError(
            "It has no column of channel entries. Write one row per user and one column per antenna."
        )
    pairs = pair_columns(data)
    if not pairs:  # two parts beside one complex column only repeat it
        real = [column for column in data if not column.is_complex]
        repeats = len(real) == 2 == len(data) - 1 and pair_columns(real)
        return ([column for column in data if column.is_complex], [], real) if repeats else (data, [], [])
    first, second = [data[k] for k, _ in pairs], [data[k] for _, k in pairs]
    paired = {*first, *second}
    stems, spare = {column.stem for column in paired}, [column for column in data if column not in paired]
    lone = [column for column in spare if column.stem in stems or not column.name]
    if not pair_names([first[0].name, second[0].name]):  # `gain` and `angle` may describe a user instead
        is_numbered = ["#" in column.stem for column in first]
        lone += [c for c in spare if "#" in c.stem or (polar_part(c.name) and not all(is_numbered))]
        if any(is_numbered) and not all(is_numbered):
            raise _unclear(first[is_numbered.index(False)])
    if lone:
        raise InputError(
            f"The header pairs the columns, but {lone[0].title} has no partner. Add or remove it."
        )
    return first, second, spare


def _pair_rows(table: Table) -> Polar | None:
    """Pair rows that are labelled as parts, such as `ue1_re` and `ue1_im`, in place. Gives their units."""
    for label in table.labels if table.entries.dtype.kind == "f" else ():
        distinct = list(dict.fromkeys(label.cells))
        if label.is_text and 2 * len(pair_labels(distinct)) == len(distinct):
            break
    else:
        return None
    keys = [key for key in table.labels if key is label or not key.is_distinct]
    others = [key.cells for key in keys if key is not label]
    links: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(table.lines)):
        links.setdefault(tuple(cells[row] for cells in others), []).append(row)
    pairs = [
        (rows[a], rows[b]) for rows in links.values() for a, b in pair_labels([label.cells[k] for k in rows])
    ]
    if lone := sorted(set(range(len(table.lines))).difference(*pairs)):
        raise InputError(
            f"The rows are paired, but line {table.lines[lone[0]]} has no partner. Add or remove it."
        )
    first, second = map(list, zip(*sorted(pairs), strict=True))
    table.entries = to_complex(table.entries[first], table.entries[second])
    table.lines = [table.lines[row] for row in first]
    table.labels = [
        replace(key, cells=[key.cells[k] for k in first], values=[key.values[k] for k in first])
        for key in table.labels
        if key is not label or len(distinct) > 2
    ]
    return _units(table, "Rows", [(label.cells[a], label.cells[b]) for a, b in pairs])


def _units(table: Table, noun: str, pairs: list[tuple[str, str]]) -> Polar | None:
    """The units of paired magnitudes and phases, or `None` for real and imaginary parts. Adds the note."""
    units = {polar_units(*names): names for names in dict.fromkeys(pairs)}
    if len(units) > 1:
        examples = " and ".join(", ".join(names) for names in list(units.values())[:2])
        raise InputError(f"{noun} {examples} state different units. Use the same units throughout.")
    (polar,) = units
    kinds = "magnitudes and phases" if polar else "real and imaginary parts"
    table.notes.append(f"{noun} were paired as {kinds}, as their labels say.")
    if polar and all(is_lag(phase) for _, phase in pairs):
        table.entries = table.entries.conj()
        table.notes.append("The phases are lags, so their signs were changed.")
    return polar


def _refuse_odd_columns(data: list[Column]) -> None:
    """Refuse named columns that would be read as antennas, but do not look like the others."""
    parts = {column: None if column.is_complex else polar_part(column.name) for column in data}
    if len({part and part[:2] for part in parts.values()}) > 1:
        for column, part in parts.items():
            if part and (part.is_phase or part.unit in ("db", "loss-db")):
                raise InputError(
                    f"{column.title.capitalize()} holds {'phases' if part.is_phase else 'decibels'}, but has "
                    "no partner. Name magnitudes and phases alike, as in 'h1 (dB),h1 (deg)', or remove it."
                )
    stem, count = Counter(column.stem for column in data).most_common(1)[0]
    odd = next((column for column in data if not column.is_complex and "#" not in column.stem), None)
    if odd and "#" in stem and count > 1:
        raise _unclear(odd)


def _unclear(column: Column) -> InputError:
    return InputError(
        f"The header does not show whether {column.title} is an antenna. "
        "Remove it, or name it like the others."
    )


def _cautions(data: list[Column], array: NDArray[Any], *, complete: bool) -> list[Caution]:
    """A warning if only the first or only the last entry is real."""
    first, last, imag = data[0].cells[0], data[-1].cells[-1], array.imag.ravel()
    if not complete and not is_complex(last) and imag.size > 1 and imag[:-1].all():
        return [Caution(f"Only the last entry, {last!r}, is real: the file may be cut short.")]
    if len(array) == 1 and first in ("0", "1") and not data[0].name and imag.size > 1 and imag[1:].all():
        return [Caution(f"The leading {first} was read as an entry. If it is a label, remove it.")]
    return []


def numbers_of(columns: list[Column], lines: list[int]) -> NDArray[Any]:
    """The columns as a matrix, which is complex only if a number is written so."""
    for column in columns:
        if None in column.values:
            row = column.values.index(None)
            raise InputError(
                f"Line {lines[row]}, {column.title}: {column.cells[row][:60]!r} is not a number. Write "
                "entries as -0.85, 0.85-0.52i, (0.85,-0.52) or 0.5∠90°, without thousands separators."
            )
    _check_decimal_marks(columns, lines)
    array = np.array([column.values for column in columns], dtype=complex).T
    return array if any(column.is_complex for column in columns) or array.imag.any() else array.real


def _check_decimal_marks(columns: list[Column], lines: list[int]) -> None:
    """Refuse commas that may group thousands rather than start the decimals."""
    commas = [
        (line, cell)
        for column in columns
        if "," in "".join(column.cells)
        for line, cell in zip(lines, column.cells, strict=True)
        if "," in cell and not (cell.startswith("(") and ";" not in cell and not cell.endswith("j)"))
    ]
    if not commas:
        return
    point = next((cell for column in columns for cell in column.cells if "." in cell), None)
    if point or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        reason = f"{point!r} has a decimal point" if point else "no other entry shows which"
        raise InputError(
            f"Line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands, and "
            f"{reason}. Write every number with a decimal point and without thousands separators."
        )
