"""Find the block of numbers among titles, headers and blank rows.

Nothing that could be a damaged row of numbers is ever skipped: it is an error that names its line.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from beamkit.errors import InputError
from beamkit.files.channels.text.numbers import looks_numeric
from beamkit.files.channels.text.rows import Row
from beamkit.files.channels.variables import pair_names
from beamkit.files.channels.wording import counted, numbered

_INTEGER = re.compile(r"\d{1,18}")
_COMPLEX = re.compile(r"[\d.] ?\*? ?(?:im|[ij])\)?$|[+-] ?[ij]|^\(.*\d\)$", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    """Rows of equal length, the name of each column if there is a header, and notes on what was skipped."""

    rows: list[Row]
    header: list[str] | None
    notes: list[str]


def find_body(rows: Sequence[Row]) -> Body:
    """Split the rows into the numbers and what stands around them."""
    filled = [row for row in rows if not row.is_comment and any(row.cells)]
    widths = Counter(_width(row) for row in reversed(filled) if _is_numbers(row, 0))
    width = max(widths, key=lambda w: (widths[w] * w, w), default=0)
    places = [k for k, row in enumerate(filled) if _is_numbers(row, width)]
    if not places:
        raise InputError("It holds no table of numbers. Write one row a user and one column an antenna.")
    body, after = filled[places[0] : places[-1] + 1], filled[places[-1] + 1 :]
    if len(places) < len(body):
        stray = next(row for row in body if not _is_numbers(row, width))
        raise InputError(
            f"Line {stray.line} has the text {' '.join(stray.cells).strip()[:40]!r} among the rows of numbers. "
            "Keep one table a file, or start the line with # to make it a comment."
        )
    if total := next((row for row in body if _TOTAL.fullmatch(row.cells[0])), None):
        raise InputError(f"Line {total.line} is a {total.cells[0]!r} row, not a user. Remove it.")

    above = [row for row in rows if row.line < body[0].line and any(row.cells)]
    if len(body) > 1 and _is_numbered_header(body, named=_header(above, _width(body[1])) is not None):
        above, body = [*above, body[0]], body[1:]
    size = _common_length(body)
    header = _header(above, max(map(_width, body)))
    size = (
        max(size, len(header or ()))
        if len({len(row.cells) for row in body}) == 1 and header and len(header) <= len(body[0].cells)
        else size
    )
    notes = []
    if skipped := [row.line for row in (*above, *after) if not row.is_comment]:
        notes.append(f"Taken for titles or headers, not for numbers: {numbered('line', skipped)}.")
    if blank := [
        r.line for r in rows if body[0].line < r.line < body[-1].line and not (any(r.cells) or r.is_comment)
    ]:
        notes.append(f"Skipped as blank, and not counted as users: {numbered('line', blank)}.")
    body = [row if len(row.cells) == size else Row(row.line, row.cells[:size]) for row in body]
    return Body(body, header and (header + [""] * size)[:size], notes)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., written as integers."""
    return (
        len(cells) > 1
        and are_integers(cells)
        and any([int(cell) for cell in cells] == list(range(first, first + len(cells))) for first in (0, 1))
    )


def are_integers(cells: Iterable[str]) -> bool:
    """Whether every cell is nothing but digits."""
    return all(_INTEGER.fullmatch(cell) for cell in cells)


def is_complex(cell: str) -> bool:
    """Whether a number is written with an imaginary part, be it zero."""
    return _COMPLEX.search(cell) is not None or cell in ("i", "j")


def are_labels(cells: Sequence[str], others: Sequence[str], where: str) -> bool:
    """Whether an unnamed row or column of integers numbers the `others`, or is a part of the channel.

    Raises:
        InputError: If it could be either.
    """
    others = [cell for cell in others if cell not in ("", "0")]
    if not others or not are_integers(cells) or len(set(cells)) < len(cells):
        return False
    integers = sum(_INTEGER.fullmatch(cell.lstrip("+-")) is not None for cell in others)
    if not integers and any(cell.startswith("(") and cell.endswith("j)") for cell in others):
        return True  # Python writes no entry of a complex table as a bare integer
    if not integers and counts_up(cells) and len(cells) > 2:
        return True
    if integers == len(others) or not (counts_up(cells) or (not integers and len(cells) > 2)):
        return False
    raise InputError(
        f"{where} holds {', '.join(cells[:4])}{', ...' * (len(cells) > 4)}, which may be labels or channel entries. "
        f"Remove labels, or write entries with a decimal point, as in {cells[0]}.0."
    )


def _width(row: Row) -> int:
    """The number of cells up to the last that is not empty."""
    return next((k for k in range(len(row.cells), 0, -1) if row.cells[k - 1]), 0)


def _is_numbers(row: Row, width: int) -> bool:
    """Whether the row is data, sound or damaged, in a table of this width (0 if not yet known)."""
    cells = [(cell, value) for cell, value in zip(row.cells, row.values, strict=True) if cell]
    numbers = [cell for cell, value in cells if value is not None]
    if len(numbers) == len(cells):
        return True
    if any(
        is_complex(cell) and looks_numeric(cell)
        for cell, value in cells
        if value is not None or " " not in cell
    ):
        return True
    if width and len(row.cells) < width:  # a title, unless a row was cut within a number
        return looks_numeric(cells[0][0]) and not any(
            re.search(r"[^\W\d]{2}|\d[-/.:]\d+[-/.:]\d+\b(?![.,])", c) for c, _ in cells
        )
    if numbers and counts_up(numbers) and cells[0][1] is None and len(numbers) == len(cells) - 1:
        return True  # `user,0,1,2`: left to `_is_numbered_header`
    starts_with_number = cells[0][1] is not None and cells[0][0] not in ("i", "j")
    return 2 * len(numbers) > len(cells) or (2 * len(numbers) == len(cells) and starts_with_number)


def _is_numbered_header(body: list[Row], *, named: bool) -> bool:
    """Whether the first row numbers the columns, as pandas writes `,0,1,2`."""
    first, width = body[0], max(map(_width, body[1:]))
    cells = first.cells[: _width(first)]
    margin = next((k for k in range(width) if any(row.cells[k : k + 1] != [""] for row in body)), 0)
    corner, rest = cells[margin], cells[margin + 1 :]
    others = [cell for row in body[1:] for cell in row.cells[margin + 1 :]]
    column = [cell for row in body[1:] for cell in row.cells[margin : margin + 1]]
    if rest and are_integers(rest):
        if corner == "" and (counts_up(rest) or are_integers(column) or not any(map(looks_numeric, column))):
            return True
        if first.values[margin] is None and counts_up(rest):
            return are_integers(column) or not are_integers(cell.lstrip("-") for cell in others if cell)
    if len(cells) == width - 1:  # no corner above the index, as in R and in a printed data frame
        return counts_up(cells) and (are_integers(column) or not any(map(looks_numeric, column)))
    if named or len(cells) != width:
        return False
    return are_labels(cells[margin:], [*column, *others], f"Line {first.line}")


def _common_length(body: list[Row]) -> int:
    """The number of columns, not counting empty ones at the right. Every row must reach it."""
    widths = Counter(map(_width, body))
    size = max(widths)
    if short := next((row for row in body if len(row.cells) < size), None):
        usual = max(widths, key=lambda width: (widths[width], width))
        odd = short if usual == size else next(row for row in body if _width(row) == size)
        other = next(row for row in body if _width(row) == usual)
        raise InputError(
            f"Line {odd.line} has {counted(_width(odd), 'cell')}, but line {other.line} has {usual}. Give every "
            "row the same length, and check that the file is complete and that no number contains the separator."
        )
    return size


def _header(above: list[Row], width: int) -> list[str] | None:
    """The names of the columns: a line that marks real and imaginary parts, or else the nearest that fits."""
    fitting = [
        [""] * (width - len(row.cells)) + row.cells
        for row in reversed(above[-4:])
        if (len(row.cells) == width - 1 and not row.is_comment and _is_family(row.cells))
        or (
            len(row.cells) >= width
            and (_width(row) >= width - 1 > 0)
            and (not row.is_comment or _is_family(row.cells))
            and sum(map(bool, row.cells)) > (width > 2)
        )
    ]
    fitting = [names for names in fitting if not any(names[width:]) or _is_family(names)]
    return next((names for names in fitting if pair_names(names)), fitting[0] if fitting else None)


def _is_family(cells: list[str]) -> bool:
    """Whether cells read as column names, such as `h0 h1` or `re im`, rather than as words of a title."""
    stems = Counter(re.sub(r"\d+", "#", cell) for cell in cells if re.search(r"\d", cell))
    return max(stems.values(), default=0) > max(1, len(cells) / 3) or 4 * len(pair_names(cells)) >= len(cells)
