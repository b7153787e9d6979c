"""A sweep's CSV file. Each row is appended as soon as it is known, so that the sweep can resume.

The last column holds `v1-` and the digest of the sweep's settings, so the file needs no second file and any
program reads it as a plain table. A row is one line, so a kill can damage only the last line.
"""

import csv
import errno
import io
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from beamkit.errors import InputError
from beamkit.files.output import StrPath, as_path, writing
from beamkit.files.plain import csv_cell, write_csv
from beamkit.qcqp.solution import Status
from beamkit.sweeps.grid import Label
from beamkit.sweeps.rows import Figures

VERSION = 1
COLUMNS = ("draw", *Figures._fields, "sweep")

Done = dict[tuple[int, int], Figures]

_KEPT = "The rows so far are kept."
_START_OVER = "Use another name, or delete the file to start again."


class SweepFile:
    """The file of one sweep. Rows are known by the number of their point and their draw.

    Args:
        path: The file.
        names: What is varied.
        points: The labels of each point.
        draws: How many draws each point has.
        digest: Of everything that decides the results, except the number of draws.
        columns: The first fields of `Figures`, which the file has.
    """

    def __init__(
        self,
        path: StrPath,
        names: Sequence[str],
        points: Sequence[tuple[Label, ...]],
        draws: int,
        digest: str,
        columns: Sequence[str],
    ) -> None:
        self._path, self._points, self._draws = as_path(path), points, draws
        self._header, self._mark = [*names, "draw", *columns, "sweep"], f"v{VERSION}-{digest}"
        self._varied, self._columns = len(names), columns
        self._file: IO[bytes]

    @contextmanager
    def resumed(self) -> Iterator[Done]:
        """Hold the file open for `append`, and yield the rows that it has already."""
        existed = self._path.exists()
        with writing(self._path, _KEPT):
            self._file = self._path.open("a+b", buffering=0)
        with self._file:
            self._lock()
            try:
                with writing(self._path, _KEPT):
                    done, length = self._read()
                    self._file.truncate(length)
                yield done
            finally:
                if not existed and not self._file.seek(0, io.SEEK_END):
                    self._file.close()
                    self._path.unlink(missing_ok=True)

    def append(self, point: int, draw: int, figures: Figures) -> None:
        """Hand one row to the operating system."""
        with writing(self._path, _KEPT):
            data = b"" if self._file.seek(0, io.SEEK_END) else _line(self._header)
            data += _line(self._row(point, draw, figures))
            while data:
                data = data[self._file.write(data) :]

    def finish(self, done: Done) -> None:
        """Put the rows in order, so that the file does not show which worker came first."""
        write_csv(self._path, [self._header, *(self._row(*key, done[key]) for key in sorted(done))])

    def _row(self, point: int, draw: int, figures: Figures) -> list[Any]:
        return [*self._points[point], draw, *figures[: len(self._columns)], self._mark]

    def _read(self) -> tuple[Done, int]:
        """The whole rows, and the number of bytes that they and the header take."""
        self._file.seek(0)
        reader, header = io.BufferedReader(self._file), _line(self._header)  # type: ignore[type-var]
        try:
            first = reader.readline(len(header) + 8)
            if first != header and header.startswith(first):
                return {}, 0
            if _cells(first) != _cells(header):
                raise InputError(
                    f"{self._path} exists, and does not have this sweep's columns. {_START_OVER}"
                )
            numbers = {tuple(_cells(_line([*labels, 0]))[:-1]): n for n, labels in enumerate(self._points)}
            done, length = {}, len(first)
            for number, line in enumerate(reader, 2):
                if not line.endswith(b"\n"):
                    break
                length += len(line)
                if line.strip():
                    key, figures = self._parse(_cells(line), numbers, number)
                    done[key] = figures
            return done, length if first.endswith(b"\n") else 0
        finally:
            reader.detach()

    def _parse(self, cells: list[str], numbers: dict[Any, int], line: int) -> tuple[tuple[int, int], Figures]:
        if len(cells) == len(self._header) and cells[-1] != self._mark:
            if not cells[-1].startswith(f"v{VERSION}-"):
                raise InputError(
                    f"{self._path} is marked {cells[-1]!r:.40}, but this beamkit reads version {VERSION} of "
                    "sweep files. Upgrade beamkit, or use another name."
                )
            raise InputError(f"{self._path} holds a sweep with other settings or channels. {_START_OVER}")
        try:
            draw, *rest, _ = cells[self._varied :]
            key = numbers[tuple(cells[: self._varied])], int(draw)
            texts = dict(zip(self._columns, rest, strict=True))
            status, reason = str(Status(texts.pop("status"))), texts.pop("reason")
            values = {
                name: int(it) if it.isdecimal() else float(it or math.nan) for name, it in texts.items()
            }
            figures = Figures(status, reason=reason, **values)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"Line {line} of {self._path} is damaged. Delete it to have it redone."
            ) from None
        if not 0 <= key[1] < self._draws:
            raise InputError(
                f"{self._path} holds more than the {self._draws} draws asked for. Ask for as many as before, "
                "or use another name."
            )
        return key, figures

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # any other error is a file system without locks
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise InputError(f"Another sweep is writing {self._path}. Let it finish first.") from None


def _line(row: Sequence[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(map(csv_cell, row))
    return text.getvalue().encode(errors="backslashreplace")


def _cells(line: bytes) -> list[str]:
    try:
        return next(csv.reader([line.decode("utf-8-sig", errors="replace")]), [])
    except csv.Error:
        return []
