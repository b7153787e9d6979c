"""Text to columns of numbers. NumPy reads a tidy block; any other is split into cells, line by line."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.formats.detect import count_cells
from beamkit.files.channels.names import may_be_angle
from beamkit.files.channels.text.body import Body, find_body
from beamkit.files.channels.text.labels import Column
from beamkit.files.channels.text.numbers import looks_numeric
from beamkit.files.channels.text.rows import Row, split_rows
from beamkit.files.channels.text.table import columns_of, numbers_of
from beamkit.files.patterns.samples import DAMAGED, SMALLER, LayoutError, NoAnglesError, reworded
from beamkit.numeric import Real
from beamkit.text import counted

_HEAD_LINES = 100
_HEAD = re.compile(rf"(?:.*\n?){{0,{_HEAD_LINES}}}")
_PADDED = re.compile(r"(?<=[\w)]) +(?=\[[^\d\]]*\]|\([^\d)]{1,8}\))|(?<=[^\d ]) +(?=[)\]])")


@dataclass(frozen=True, eq=False)
class Series:
    """One column, as numbers or as cells that are checked only if the column is used."""

    name: str
    content: NDArray[Any] | Column
    lines: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.lines or self.values)

    @property
    def values(self) -> NDArray[Any]:
        """Its numbers, with NaN for an empty cell."""
        content = self.content
        return numbers_of([content], list(self.lines))[:, 0] if isinstance(content, Column) else content

    @property
    def is_complex(self) -> bool:
        return isinstance(self.content, Column) and self.content.is_complex

    @property
    def is_real(self) -> bool:
        return not isinstance(self.content, Column) or not (self.is_complex or None in self.content.values)

    def keys(self) -> Real:
        """Real numbers that say which sample a row is, so that none may be missing."""
        values = self.values
        if len(bad := np.flatnonzero(~np.isfinite(values) | np.iscomplex(values))):
            where = f"Line {self.lines[bad[0]]}" if self.lines else f"Row {bad[0] + 1} of the numbers"
            raise LayoutError(
                f"{where} has no real number under {self.name!r}. Fill it in, or remove the row."
            )
        return values.real


def head_of(text: str) -> str:
    """The first lines, which hold any header."""
    return _HEAD.match(text)[0]  # type: ignore[index]


def column_names(text: str) -> list[str]:
    """The header of a table, found from its first lines alone."""
    return _body(_rows(head_of(text))).header or []


def table_columns(text: str, row: str = "direction") -> list[Series]:
    """The columns of a table. Errors call what a line holds `row`."""
    with suppress(InputError):  # the first lines may all be comments
        body = _body(_rows(head_of(text)))
        first = body.rows[0]
        if (numbers := _tidy(text.split("\n", first.line - 1)[-1], len(first.cells))) is not None:
            return list(map(Series, body.header or [""] * len(first.cells), numbers.T))
    try:
        body = _body(_rows(text))
    except limits.TooLargeError:
        raise
    except InputError as error:  # it may be JSON or Octave's text
        raise NoAnglesError(reworded(str(error), row)) from None
    lines = [it.line for it in body.rows]
    return [Series(it.name, it, lines) for it in columns_of(body)]


def block_numbers(text: str, start: int, end: int, width: int, count: int | None = None) -> Real:
    """The rows of `width` numbers in `text[start:end]`, of which there must be `count`."""
    if (numbers := _tidy(text[start:end], width)) is None:
        rows = [row for row in _rows(text[start:end]) if row.width and not row.is_comment]
        for row in rows:
            if row.width != width or any(it is None or it.imag for it in row.values[:width]):
                line = text.count("\n", 0, start) + row.line
                raise InputError(
                    f"Line {line} is {' '.join(row.cells)[:60]!r}, but must be {counted(width, 'number')}. "
                    + DAMAGED
                )
        numbers = np.array([row.values[:width] for row in rows], complex).real.reshape(-1, width).copy()
    if count is not None and len(numbers) != count:
        line = text.count("\n", 0, start) + 1
        raise InputError(
            f"The block at line {line} has {counted(len(numbers), 'row')}, but must have {count:,}. {DAMAGED}"
        )
    return numbers


def _tidy(text: str, width: int) -> Real | None:
    """The numbers, if every line has `width` of them with one separator."""
    for separator in (None, ",", ";") if re.match(r"\s*[-+.\d]", text) else ():
        with suppress(ValueError):
            numbers = np.loadtxt(io.BytesIO(text.encode()), delimiter=separator, comments=None, ndmin=2)
            return numbers if numbers.shape[1] == width else None
    return None


def _rows(text: str) -> list[Row]:
    """The rows, after closing the gaps in names such as `Abs(Phi  ) [dBi ]`."""
    if max(count_cells(text), text.count("\n")) > limits.MAX_TEXT_CELLS:
        raise limits.TooLargeError(
            f"It has over {limits.MAX_TEXT_CELLS:,} cells, which is the limit unless all are plain numbers. "
            f"Check that it is not damaged. {SMALLER}"
        )
    head = head_of(text)
    return split_rows(_PADDED.sub("", head) + text[len(head) :])


def _body(rows: list[Row]) -> Body:
    """As `find_body`. The header may also be a comment, as `numpy.savetxt` writes it."""
    is_named = any(may_be_angle(row.cells[0]) for row in rows[:_HEAD_LINES] if row.width)
    rows = [row for row in rows if set(row.cells) != {"-"}]  # units of pure numbers
    body = find_body(rows, is_named=is_named)
    above = [row for row in rows if row.line < body.rows[0].line and row.width == len(body.rows[0].cells)]
    if body.header or not above or any(map(looks_numeric, above[-1].cells)):
        return body
    return Body(body.rows, above[-1].cells[: above[-1].width], body.notes)
