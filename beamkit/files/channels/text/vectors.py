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
_JOINED = re.compile(rf"[,;|]{_NUMBER}$|^{_NUMBER}[,;|]", re.IGNORECASE)  # as in `a,0.5`
_SEVERAL = re.compile(rf"(?:^|[\[{{(]) *{_NUMBER}\)?[\s,;|]+(?:[\w.]*\()?{_NUMBER}(?![\w:/-])", re.IGNORECASE)


def check_rows(rows: Sequence[Row]) -> None:
    """Refuse a cell of text with a complex number in brackets, also in a row that may pass for a title."""
    for row in rows:
        if None in row.values and not row.is_comment:
            for cell in row.cells:
                if "[" in cell and _COMPLEX.search(cell[:_END]):
                    raise _vector(row.line, cell)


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
