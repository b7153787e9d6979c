"""Rows of cells to an array: pair real and imaginary columns, and place the entries as their labels say."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.dimensions import role_of
from beamkit.files.channels.text.body import Body, find_body
from beamkit.files.channels.text.labels import Column, label_columns, pair_columns, spans_grid, stem_of
from beamkit.files.channels.text.numbers import is_complex
from beamkit.files.channels.text.rows import Row
from beamkit.files.channels.variables import (
    Caution,
    Variable,
    in_memory,
    is_imaginary_first,
    names_phase,
    to_complex,
)
from beamkit.numeric import Index
from beamkit.text import listed

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def table_variable(name: str, rows: Sequence[Row], *, complete: bool = True) -> Variable:
    """The array in a table.

    Args:
        name: What to call the variable.
        rows: All of the table's rows, with its titles and comments.
        complete: Whether the last line was ended. If not, its last number may have been cut.
    """
    body = find_body(rows)
    columns, lines = _columns(body), [row.line for row in body.rows]
    labels = label_columns(columns)
    real, imag, spare = _parts([column for column in columns if column not in labels])
    labels += spare
    array, notes = _numbers(real, lines), list(body.notes)
    if imag:
        array = to_complex(array, _numbers(imag, lines))
        notes.append("Columns were paired as real and imaginary parts, as their header says.")
    else:
        _refuse_strangers(real)
        notes += _doubts(real, array, complete=complete)
    if order := _header_order(real):
        array = array[:, order]
        notes.append("The columns were put in the order of the numbers in their names.")

    if keys := _keys(labels, real):
        names = [key.name or key.title for key in keys]
        notes.append(f"Each line was placed by its {listed(names)}.")
        array = _pivot(keys, array[:, 0] if len(real) == 1 else array, lines)
        dimensions = (*names, _role([column.name for column in real]) or "column")[: array.ndim]
    else:
        dimensions = ("antenna", "user") if _is_transposed(labels, real) else ()
    if rest := [label.title for label in labels if label not in keys]:
        notes.append(f"Taken for labels, not for channel entries: {listed(rest)}.")
    return in_memory(name, array, dimensions=dimensions, notes=tuple(notes))


def _columns(body: Body) -> list[Column]:
    """The columns, without the empty margin at the left."""
    names = body.header or [""] * len(body.rows[0].cells)
    cells = list(chain.from_iterable(row.cells for row in body.rows))
    values, size = list(chain.from_iterable(row.values for row in body.rows)), len(names)
    columns = [Column(k + 1, name, cells[k::size], values[k::size]) for k, name in enumerate(names)]
    return columns[next(k for k, column in enumerate(columns) if column.name or any(column.cells)) :]


def _parts(data: list[Column]) -> tuple[list[Column], list[Column], list[Column]]:
    """The columns of entries or of their real parts, those of imaginary parts, and those left over."""
    if not data:
        raise InputError(
            "It has no column of channel entries. Write one row a user and one column an antenna."
        )
    pairs = pair_columns(data)
    if not pairs:
        return data, [], []
    real, imag = [data[k] for k, _ in pairs], [data[k] for _, k in pairs]
    paired = {*real, *imag}
    stems, spare = {column.stem for column in paired}, [column for column in data if column not in paired]
    if lone := next((column for column in spare if column.stem in stems or not column.name), None):
        raise InputError(
            f"The header pairs real and imaginary parts, but {lone.title} has no partner. Add or remove it."
        )
    return real, imag, spare


def _refuse_strangers(data: list[Column]) -> None:
    """Refuse named columns that would pass for antennas, but do not look like the others."""
    if polar := next((c for c in data if names_phase(c.name) and not c.is_complex), None):
        raise InputError(
            f"{polar.title.capitalize()} holds phases. Convert the entries to real and imaginary parts."
        )
    stem, count = Counter(column.stem for column in data).most_common(1)[0]
    odd = next((column for column in data if not column.is_complex and "#" not in column.stem), None)
    if odd and "#" in stem and count > 1:
        raise InputError(
            f"The header does not show whether {odd.title} is an antenna. "
            "Remove it, or name it like the others."
        )


def _doubts(data: list[Column], array: NDArray[Any], *, complete: bool) -> list[Caution]:
    """What to say of a first or last entry that alone is real."""
    first, last, imag = data[0].cells[0], data[-1].cells[-1], array.imag.ravel()
    if not complete and not is_complex(last) and imag.size > 1 and imag[:-1].all():
        return [Caution(f"Only the last entry, {last!r}, is real: the file may be cut short.")]
    if len(array) == 1 and first in ("0", "1") and not data[0].name and imag.size > 1 and imag[1:].all():
        return [Caution(f"The leading {first} was read as an entry. If it is a label, remove it.")]
    return []


def _header_order(data: list[Column]) -> list[int]:
    """The order that sorts columns named like `h1, h10, h2`. Empty if they are sorted or not so named."""
    if len({column.stem for column in data}) > 1:
        return []
    numbers = [[int(digits) for digits in re.findall(r"\d{1,18}", column.name)] for column in data]
    if any(len(found) != 1 for found in numbers) or numbers == sorted(numbers):
        return []
    is_distinct = len({found[0] for found in numbers}) == len(numbers)
    return sorted(range(len(data)), key=numbers.__getitem__) if is_distinct else []


def _numbers(columns: list[Column], lines: list[int]) -> NDArray[Any]:
    """The columns as a matrix, which is complex only if a number is written so."""
    for column in columns:
        if None in column.values:
            row = column.values.index(None)
            raise InputError(
                f"Line {lines[row]}, {column.title}: {column.cells[row][:60]!r} is not a number. Write "
                "entries as -0.85, 0.85-0.52i or (0.85,-0.52), without units or thousands separators."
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
        doubt = f"{point!r} has a decimal point" if point else "no other entry shows which"
        raise InputError(
            f"Line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands, and "
            f"{doubt}. Write every number with a decimal point and without thousands separators."
        )


def _keys(labels: list[Column], data: list[Column]) -> list[Column]:
    """The labels that are axes of their own, if a line is less than one user's whole channel."""
    named = [label for label in labels if role_of(label.name)]
    repeats = any(role_of(k.name) in ("user", "antenna") and len(set(k.cells)) < len(k.cells) for k in named)
    if len(named) > 1 and (len(data) == 1 or repeats):
        keys = named
    else:
        keys = labels[:2] if spans_grid(labels[:2]) else []
    if keys and len(data) > 1 and not any(key.name for key in keys):
        raise InputError(
            "Its first two columns number the lines, but nothing says what they count. Name the columns in a "
            "header such as 'user,antenna,re,im' or 'drop,user,h1,h2'."
        )
    return keys


def _pivot(keys: list[Column], entries: NDArray[Any], lines: list[int]) -> NDArray[Any]:
    """The array with one axis a key. What no line gives is missing."""
    places = tuple(_places(key, lines) for key in keys)
    shape = tuple(int(place.max()) + 1 for place in places)
    limits.check_entries(shape + entries.shape[1:], "The array that the table's labels span")
    flat = np.ravel_multi_index(places, shape)
    repeats = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
    if repeats.size:
        names = listed([key.name for key in keys])
        raise InputError(
            f"Line {lines[repeats[0]]} repeats the {names} of an earlier line. Give each entry once."
        )
    array = np.full(shape + entries.shape[1:], np.nan, entries.dtype)
    array[places] = entries
    return array


def _places(key: Column, lines: list[int]) -> Index:
    """Each line's place on the key's axis: numbers ascend, and names keep the order of their first use."""
    if (row := next((k for k, value in enumerate(key.values) if value != value), None)) is not None:
        raise InputError(f"Line {lines[row]} has no value in {key.title}. Fill it in, or remove the line.")
    if None not in key.values:
        return np.unique(np.real(np.array(key.values)), return_inverse=True)[1]
    names = list(dict.fromkeys(key.cells))
    if is_imaginary_first(names):
        names.reverse()
    order = {name: place for place, name in enumerate(names)}
    return np.array([order[cell] for cell in key.cells])


def _role(names: Sequence[str]) -> str | None:
    """`user` for names like `h_ue3`, `antenna` for names like `Ant 3 (re)`, and otherwise `None`."""
    words = {word for stem in set(map(stem_of, names)) for word in re.findall(r"[a-z]+(?=[ _-]?#)", stem)}
    roles = {role_of(word) for word in words} & {"user", "antenna"}
    return roles.pop() if len(roles) == 1 else None


def _is_transposed(labels: list[Column], data: list[Column]) -> bool:
    """Whether the header or the labels show that the rows are antennas, or the columns users."""
    across = _role([column.name for column in data])
    down = {role_of(label.name) or _role(label.cells) for label in labels}
    return "user" not in down and (across == "user" or ("antenna" in down and across is None))
