"""Find the block of numbers among titles, headers and blank rows.

Nothing that could be a damaged row of numbers is ever skipped: it is an error that names its line.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from beamkit.errors import InputError
from beamkit.files.channels.names import numbered_axes
from beamkit.files.channels.parts import pair_labels
from beamkit.files.channels.text.header import find_header, is_axis_name, is_axis_row, is_family, is_unit_row
from beamkit.files.channels.text.labels import are_integers, are_labels, counts_up, is_numbering
from beamkit.files.channels.text.numbers import is_complex, is_like_number, looks_numeric
from beamkit.files.channels.text.rows import Row
from beamkit.files.channels.variables import Caution
from beamkit.text import counted, numbered

_TOTAL = re.compile(r"(grand )?total:?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    """Rows of equal length, the name of each column if there is a header, and notes on what was skipped."""

    rows: list[Row]
    header: list[str] | None
    notes: list[str]


def find_body(rows: Sequence[Row], *, is_named: bool = False) -> Body:
    """Split the rows into the numbers and what stands around them.

    If the columns are known to be named, a first row such as `0,1` does not number them.
    """
    body = _block([row for row in rows if not row.is_comment and row.width])
    if total := next((row for row in body if _TOTAL.fullmatch(row.cells[0])), None):
        raise InputError(f"Line {total.line} is a {total.cells[0]!r} row, not a user. Remove it.")
    above = [row for row in rows if row.line < body[0].line and row.width]
    if not is_named and len(body) > 1 and _is_numbered_header(body, find_header(above, body[1].width)):
        above, body = [*above, body[0]], body[1:]
    size = _common_length(body)
    header = find_header(above, size)
    if header:  # a named column stays even if it is empty, so that its entries count as missing
        size = min(max(size, Row(0, header).width), *(len(row.cells) for row in body))
    return Body(
        [row if len(row.cells) == size else Row(row.line, row.cells[:size]) for row in body],
        header and header[:size],
        _notes(rows, body[0].line, body[-1].line),
    )


def _block(filled: list[Row]) -> list[Row]:
    """The one run of rows of numbers."""
    known = _known_rows(filled)

    def is_data(row: Row, width: int) -> bool:
        return known[row.line] if row.line in known else _is_numbers(row, width)

    widths = Counter(row.width for row in filled if is_data(row, 0))
    width = max(widths, key=lambda w: (widths[w] * w, w), default=0)
    places = [k for k, row in enumerate(filled) if is_data(row, width)]
    if not places:
        raise InputError(
            "It holds no table of numbers. Write one row per user and one column per antenna, with one entry "
            "per cell."
        )
    first, *rest = filled[places[0] : places[-1] + 1]
    if len(places) > 1 and are_integers(filter(looks_numeric, first.cells)):
        gives_shape = width > 2 and first.values[: first.width] == (len(rest), width)
        is_above_header = places[1] > places[0] + 1 and (rest[0].line in known or pair_labels(rest[0].cells))
        if gives_shape or is_above_header:
            places = places[1:]
    block = filled[places[0] : places[-1] + 1]
    if len(places) < len(block):
        stray = next(row for row in block if not is_data(row, width))
        raise InputError(
            f"Line {stray.line} has the text {' '.join(stray.cells).strip()[:40]!r} among the numbers. "
            "Keep one table per file, or start the line with # to make it a comment."
        )
    return block


def _known_rows(filled: list[Row]) -> dict[int, bool]:
    """Lines that are data (`True`) or header (`False`) whatever their share of numbers.

    Rows of units and rows such as `antenna,2,1` are header. Under a header that names two axes, a row that
    ends in a number is data, however many of its cells are names.
    """
    starts = Counter(row.cells[0] for row in filled)
    known, long_width = {}, 0
    for above, row in zip([None, *filled], filled, strict=False):
        cells, first = row.cells[: row.width], row.values[0]
        if first is None or first != first or cells[0] == "1":  # most rows start with another number
            is_dashes = (
                above
                and _is_dashes(row)
                and (above.line in known or not any(map(looks_numeric, above.cells)))
            )
            is_axes = is_axis_row(cells) and (not cells[0] or starts[cells[0]] == 1)
            if is_dashes or is_axes or is_unit_row(cells):
                known[row.line] = False
            if not long_width and row.width > 2 and sum(map(is_axis_name, cells[:8])) > 1:
                long_width = row.width
                continue
        if row.width == long_width and looks_numeric(cells[-1]) and row.values[row.width - 1] is not None:
            known.setdefault(row.line, True)
    return known


def _is_dashes(row: Row) -> bool:
    return set(row.cells) <= {"", "-"}


def _notes(rows: Sequence[Row], first: int, last: int) -> list[str]:
    """What was skipped around and between lines `first` and `last`."""
    inside = [row for row in rows if first <= row.line <= last]
    notes: list[str] = []
    if titles := [r.line for r in rows if r.width and not r.is_comment and not first <= r.line <= last]:
        notes.append(f"Taken for titles or headers, not for numbers: {numbered('line', titles)}.")
    header = [row for row in rows if row.line < first and row.width][-2:]
    if len(header) == 2 and _is_dashes(header[1]) and not any(map(is_axis_name, header[0].cells)):
        notes.append(Caution(f"The dashes of line {header[1].line} were taken for units, not for a user."))
    if blank := [row.line for row in inside if not (row.width or row.is_comment)]:
        notes.append(f"Skipped as blank, and not counted as users: {numbered('line', blank)}.")
    blocks = [len(list(run)) for is_comment, run in groupby(inside, lambda r: r.is_comment) if not is_comment]
    if len(blocks) > 1 and min(blocks) == max(blocks) > 1:
        notes.append(
            Caution(
                f"Comments split the rows into {len(blocks)} blocks of {blocks[0]}, which were read as one "
                "table. If they are separate matrices, keep one per file."
            )
        )
    return notes


def _is_numbers(row: Row, width: int) -> bool:
    """Whether the row is data, valid or damaged, in a table of this width (0 if not yet known)."""
    if None not in row.values:
        return True
    cells = [(cell, value) for cell, value in zip(row.cells, row.values, strict=True) if cell]
    numbers = [cell for cell, value in cells if value is not None or is_like_number(cell)]
    if any(is_complex(c) and looks_numeric(c) for c, value in cells if value is not None or " " not in c):
        return True
    if len(row.cells) < width:  # a title, unless a row was cut within a number
        return len(numbers) >= len(cells) - (len(cells[-1][0]) < 3) and is_like_number(cells[0][0])
    if counts_up(numbers) and [cell for cell, _ in cells[-len(numbers) :]] == numbers:
        return True  # `user,0,1,2`: left to `_is_numbered_header`
    if numbers:  # labels such as `UE1,ant1` do not make it a title
        cells = [(cell, value) for cell, value in cells if value is not None or not numbered_axes(cell)]
    if 2 * len(numbers) != len(cells):
        return 2 * len(numbers) > len(cells)
    starts_with_number = cells[0][1] is not None and cells[0][0] not in ("i", "j", "-")
    return starts_with_number and not are_integers(numbers)


def _is_numbered_header(body: list[Row], header: list[str] | None) -> bool:
    """Whether the first row numbers the columns, as pandas writes `,0,1,2`."""
    first, width = body[0], max(row.width for row in body[1:])
    margin = next((k for k in range(width) if any(row.cells[k : k + 1] != [""] for row in body)), 0)
    cells = first.cells[margin : first.width]
    column = [cell for row in body[1:] for cell in row.cells[margin : margin + 1]]
    is_indexed = are_integers(column) or not any(map(looks_numeric, column))
    corner = next((k for k, cell in enumerate(cells) if are_integers([cell])), 0)
    others = (cell for row in body[1:] for cell in row.cells[margin + corner :])
    if corner and are_integers(cells[corner:]) and not any(map(looks_numeric, cells[:corner])):
        if not any(cells[:corner]):
            return is_indexed or is_numbering(cells[corner:])
        if is_numbering(cells[corner:]) or (are_integers(column) and len(set(cells)) == len(cells)):
            return are_integers(column) or not are_integers(cell.lstrip("-") for cell in others if cell)
    if first.width == width - 1:  # no corner above the index, as in R and in a printed data frame
        return is_indexed and are_integers(cells) and (is_numbering(cells) or cells == ["0"])
    if header and is_family(header):
        return False
    return first.width == width and are_labels(cells, others, f"Line {first.line}")


def _common_length(body: list[Row]) -> int:
    """The number of columns, not counting empty ones at the right. Every row must reach it."""
    widths = Counter(row.width for row in body)
    size = max(widths)
    if short := next((row for row in body if len(row.cells) < size), None):
        usual = max(widths, key=lambda width: (widths[width], width))
        odd = short if usual == size else next(row for row in body if row.width == size)
        other = next(row for row in body if row.width == usual)
        raise InputError(
            f"Line {odd.line} has {counted(odd.width, 'cell')}, but line {other.line} has {usual}. "
            "Give every row the same length, or start a title with #. Check that the file is complete, and "
            "that no number contains the separator."
        )
    return size
