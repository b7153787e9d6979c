"""Refuse vectors in one cell, as pandas writes arrays. Their entries would be lost as titles or labels."""

import re
from collections.abc import Sequence

from beamkit.errors import InputError
from beamkit.files.channels.text.labels import Column
from beamkit.files.channels.text.numbers import DIGITS, UNIT
from beamkit.files.channels.text.rows import ONE_PER_CELL, Row

_END = 100  # characters at each end of a cell, which are enough to tell
_NUMBER = rf"[-+]?{DIGITS}{UNIT}?"
_COMPLEX = re.compile(rf"(?<![\w.]){DIGITS} *[+-] *-?{DIGITS} ?{UNIT}(?!\w)|\d ?∠", re.IGNORECASE)
_CUT = re.compile(r"[\[{(][^\]})]*\d[^\]})]*$|^[^\[{]*\d[^\[{]*[\]}]")  # a number and half of its brackets
_BRACKETED = re.compile(r"[\[{] *(?:np\.\w+)?[-+(.]*\d[^\]}]*[\]}]?")
_JOINED = re.compile(rf"[,;|]{_NUMBER}$|^{_NUMBER}[,;|]", re.IGNORECASE)  # as in `a,0.5`
_SEVERAL = re.compile(rf"(?:^|[\[{{(]) *{_NUMBER}\)?[\s,;|]+(?:[\w.]*\()?{_NUMBER}(?![\w:/-])", re.IGNORECASE)


def check_rows(rows: Sequence[Row]) -> None:
    """Refuse a cell of text with a complex number in brackets, also in a row that may pass for a title."""
    for row in rows:
        if None in row.values and not row.is_comment:
            for cell in row.cells:
                if "[" in cell and _COMPLEX.search(cell[:_END]):
                    raise _vector(row.line, cell)


def check_cut(rows: Sequence[Row]) -> None:
    """Refuse rows if the last has a vector that was split into cells. In another it may be a title."""
    rows = [row for row in rows if not row.is_comment]
    if rows and _cut_vector(rows[-1]):
        raise next(_vector(row.line, text) for row in rows if (text := _cut_vector(row))) from None


def check_skipped(rows: Sequence[Row], body: Sequence[Row]) -> None:
    """Refuse split vectors if some rows of them passed for titles, and would be lost."""
    if _cut_vector(body[0]):
        read = {row.line for row in body}
        check_cut([row for row in rows if row.line not in read and _cut_vector(row)])


def _cut_vector(row: Row) -> str | None:
    is_cut = any(cell.count("[") + cell.count("{") > cell.count("]") + cell.count("}") for cell in row.cells)
    found = _BRACKETED.search(" ".join(row.cells)) if is_cut else None
    return found[0] if found else None


def check_labels(labels: Sequence[Column], lines: Sequence[int], *, beside_complex: bool) -> None:
    """Refuse labels that hold entries. Beside complex entries, real vectors are positions or the like."""
    for label in labels:
        patterns = [_COMPLEX, _CUT, *[_JOINED] * (not label.name), *[_SEVERAL] * (not beside_complex)]
        texts = {c: line for c, v, line in zip(label.cells, label.values, lines, strict=True) if v is None}
        for cell, line in texts.items():
            ends = cell if len(cell) < 2 * _END else cell[:_END] + cell[-_END:]
            if any(pattern.search(ends) for pattern in patterns):
                raise _vector(line, cell)


def _vector(line: int, cell: str) -> InputError:
    return InputError(f"Line {line}: {cell[:40]!r} seems to hold a vector, or a part of one. {ONE_PER_CELL}")
