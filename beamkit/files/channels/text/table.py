"""Rows of cells to an array: which columns are labels, which are parts of complex numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.dimensions import role_of
from beamkit.files.channels.text.body import Body, are_integers, are_labels, find_body, is_complex
from beamkit.files.channels.text.numbers import looks_numeric
from beamkit.files.channels.text.rows import Row
from beamkit.files.channels.variables import Caution, Variable, in_memory, pair_names, to_complex
from beamkit.files.channels.wording import listed, printable

_LABEL_NAME = re.compile(
    r"#|id|idx|index|no\.?|nr\.?|row|name|label|group|unnamed: ?\d+|level_\d|[xyz]_?m|(dist|sinr|snr|noise).*",
    re.IGNORECASE,
)
_POLAR = re.compile(r"(?<![a-z])(phase|angle|arg)(?![a-z])", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class _Column:
    number: int  # counted from 1, as a spreadsheet's user would
    name: str
    cells: Sequence[str]
    values: Sequence[complex | None]

    @property
    def title(self) -> str:
        return printable(f"column {self.number}" + (f" ({self.name})" if self.name else ""))

    @property
    def stem(self) -> str:
        return re.sub(r"\d+", "#", self.name.lower())

    @property
    def is_complex(self) -> bool:
        return any(is_complex(c) for c, v in zip(self.cells, self.values, strict=True) if v is not None)


def table_variable(name: str, rows: Sequence[Row], *, complete: bool = True) -> Variable:
    """The array in a table.

    Args:
        name: What to call the variable.
        rows: All of the table's rows, with its titles and comments.
        complete: Whether the last line was ended. If not, its last number may have been cut.
    """
    body = find_body(rows)
    columns = _columns(body)
    labels = _label_columns(columns, has_header=body.header is not None)
    data = [column for column in columns if not any(column is label for label in labels)]
    if not data:
        raise InputError(
            "It has no column of channel entries. Write one row a user and one column an antenna."
        )
    notes, lines = list(body.notes), [row.line for row in body.rows]
    pairs = [] if any(column.is_complex for column in data) else pair_names([column.name for column in data])
    if pairs:
        paired = {k for pair in pairs for k in pair}
        labels += _unpaired(
            [column for k, column in enumerate(data) if k not in paired], [data[k] for k in paired]
        )
        real, imag = (_numbers([data[k] for k in part], lines) for part in zip(*pairs, strict=True))
        array, data = to_complex(real, imag), [data[k] for k, _ in pairs]
        notes.append("Columns were paired as real and imaginary parts, as their header says.")
    else:
        array = _numbers(data, lines)
        _refuse_strangers(data)
    last = data[-1].cells[-1]
    if (
        not complete
        and not pairs
        and not is_complex(last)
        and array.size > 1
        and np.all(array.ravel()[:-1].imag)
    ):
        notes.append(
            Caution(f"The last entry, {last!r}, alone is real and ends no line: the file may be cut short.")
        )

    keys = [column for column in labels if role_of(column.name)]
    if len(data) == 1 and len(keys) > 1:
        notes.append(
            printable(f"Each line is one entry, placed by its {listed([key.name for key in keys])}.")
        )
        return in_memory(
            name,
            _pivot(keys, array[:, 0], lines),
            dimensions=tuple(key.name for key in keys),
            notes=tuple(notes),
        )
    if labels:
        notes.append(
            f"Taken for labels, not for channel entries: {listed([label.title for label in labels])}."
        )
    return in_memory(name, array, dimensions=_dimensions(keys, data), notes=tuple(notes))


def _columns(body: Body) -> list[_Column]:
    """The columns, without the empty margin at the left."""
    names = body.header or [""] * len(body.rows[0].cells)
    cells = zip(*(row.cells for row in body.rows), strict=True)
    values = zip(*(row.values for row in body.rows), strict=True)
    columns = [_Column(k, *parts) for k, parts in enumerate(zip(names, cells, values, strict=True), 1)]
    return columns[next(k for k, column in enumerate(columns) if column.name or any(column.cells)) :]


def _label_columns(columns: list[_Column], *, has_header: bool) -> list[_Column]:
    """Columns that name or number the rows: by their header, or by their place and content."""
    labels: list[_Column] = []
    stems = Counter(column.stem for column in columns)
    for place, column in enumerate(columns):
        is_text = all(v is None or not c for c, v in zip(column.cells, column.values, strict=True)) and any(
            column.cells
        )
        is_leading = place == len(labels) and place + 1 < len(columns)
        is_alone = stems[column.stem] == 1
        if column.is_complex:
            continue
        if (
            column.name
            and is_alone
            and "#" not in column.stem[1:]
            and role_of(column.name) not in (None, "reim")
        ):
            is_label = True
        elif _LABEL_NAME.fullmatch(column.name):
            is_label = True
        elif is_text:
            is_label = (has_header and is_alone) or (is_leading and not any(map(looks_numeric, column.cells)))
        elif not is_leading:
            is_label = False
        elif has_header and not column.name and columns[-1].name:
            is_label = True
        elif column.name and (
            not is_alone or any(place in pair for pair in pair_names([c.name for c in columns]))
        ):
            is_label = False
        else:
            others = (
                [cell for other in columns[place + 1 :] for cell in other.cells]
                if are_integers(column.cells)
                else []
            )
            is_label = are_labels(column.cells, others, column.title.capitalize())
        if is_label:
            labels.append(column)
    return labels


def _unpaired(rest: list[_Column], paired: list[_Column]) -> list[_Column]:
    """The columns beside real and imaginary ones, which are labels unless one has lost its partner."""
    stems = {column.stem for column in paired}
    if lone := next((column for column in rest if column.stem in stems or not column.name), None):
        raise InputError(
            f"The header pairs real and imaginary parts, but {lone.title} has no partner. Add or remove it."
        )
    return rest


def _refuse_strangers(data: list[_Column]) -> None:
    """Refuse named columns that would pass for antennas, but do not look like the others."""
    if polar := next(
        (column for column in data if _POLAR.search(column.name) and not column.is_complex), None
    ):
        raise InputError(
            f"{polar.title.capitalize()} holds phases. Convert magnitude and phase to real and imaginary parts."
        )
    stem, count = Counter(column.stem for column in data).most_common(1)[0]
    if "#" in stem and count > 1:
        family = {column.stem for column in data if column.is_complex or "#" in column.stem}
        if odd := next((column for column in data if column.stem not in family), None):
            raise InputError(
                f"The header does not show whether {odd.title} is an antenna. Remove it, or name it like the others."
            )


def _numbers(columns: list[_Column], lines: list[int]) -> NDArray[Any]:
    """The columns as a matrix, which is complex only if a number is written so."""
    for column in columns:
        if None in column.values:
            row = column.values.index(None)
            raise InputError(
                f"Line {lines[row]}, {column.title}: {column.cells[row][:60]!r} is not a number. Write entries "
                "as 0.85-0.52i or (0.85,-0.52), without units or thousands separators."
            )
    _check_decimal_marks(columns, lines)
    array = np.array([column.values for column in columns], dtype=complex).T
    return array if any(column.is_complex for column in columns) or array.imag.any() else array.real


def _check_decimal_marks(columns: list[_Column], lines: list[int]) -> None:
    """Refuse commas that may group thousands rather than start the decimals."""
    commas = [
        (line, cell)
        for column in columns
        for line, cell in zip(lines, column.cells, strict=True)
        if "," in cell and not (cell.startswith("(") and not cell.endswith("j)"))
    ]
    if not commas:
        return
    point = next((cell for column in columns for cell in column.cells if "." in cell), None)
    if point or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        doubt = f"{point!r} has a decimal point" if point else "no other entry shows which"
        raise InputError(
            f"Line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands, and {doubt}. "
            "Write every number with a decimal point and without thousands separators."
        )


def _pivot(keys: list[_Column], entries: NDArray[Any], lines: list[int]) -> NDArray[Any]:
    """The array for a long table, one entry a line. What no line gives is missing."""
    places = []
    for key in keys:
        if all(value is not None and value == value for value in key.values):
            places.append(np.unique(np.real(np.array(key.values)), return_inverse=True)[1])
        else:
            order = {label: place for place, label in enumerate(dict.fromkeys(key.cells))}
            places.append(np.array([order[cell] for cell in key.cells]))
    shape = tuple(int(place.max()) + 1 for place in places)
    limits.check_entries(shape, "The array that the table's labels span")
    flat = np.ravel_multi_index(places, shape)
    repeats = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])
    if repeats.size:
        names = printable(listed([key.name for key in keys]))
        raise InputError(
            f"Line {lines[repeats[0]]} repeats the {names} of an earlier line. Give each entry once."
        )
    array = np.full(prod(shape), np.nan, entries.dtype)
    array[flat] = entries
    return array.reshape(shape)


def _dimensions(keys: list[_Column], data: list[_Column]) -> tuple[str, ...]:
    """Axis names for a table whose header shows that its rows are antennas or its columns users."""
    across = {role_of(re.sub(r"(?<![a-z])(re|real|r|i)(?![a-z])", "", column.stem)) for column in data}
    down = {role_of(key.name) for key in keys}
    if "user" not in down and (across == {"user"} or (down == {"antenna"} and across != {"antenna"})):
        return ("antenna", "user")
    if len(keys) > 1 and any(
        len(set(key.cells)) < len(key.cells) for key in keys if role_of(key.name) == "user"
    ):
        names = printable(listed([key.name for key in keys]))
        raise InputError(
            f"Its rows run over {names}, so a user has several. Keep one row a user, or save an array."
        )
    return ()
