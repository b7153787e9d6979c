"""What commands say, and how they end. Results go to standard output, all else to standard error.

Nothing is read as markup, and control characters are spelt out, so a name from a file stays text.
"""

import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TextIO

from beamkit.errors import InputError
from beamkit.text import printable

FAILED, BAD_INPUT, NO_DESIGN, INTERRUPTED = 1, 2, 3, 130


def show(text: object) -> None:
    """Print a result. A closed pipe, as after `head`, is not an error."""
    try:
        _write(sys.stdout, str(text))
    except BrokenPipeError:
        pass
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def show_json(value: Any) -> None:
    """Print a result as one strict JSON object."""
    from beamkit.files.plain import to_json

    show(to_json(value))


def tell(text: str) -> None:
    """Print a notice or an error."""
    with suppress(OSError):
        _write(sys.stderr, text)


def show_notes(notes: Sequence[str], *, aside: bool = False) -> None:
    """Print what was read, and then the reader's decisions and warnings; with `aside`, on standard error."""
    (tell if aside else show)("\n".join([f"Read {notes[0]}", *(f"  {note}" for note in notes[1:])]))


def is_interactive() -> bool:
    """Whether standard error is a terminal, and so the place for a progress bar."""
    return sys.stderr is not None and sys.stderr.isatty()


def spinner(title: str) -> AbstractContextManager[object]:
    """A spinner on a terminal, which is erased afterwards."""
    if not is_interactive():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(title, spinner="line")


@contextmanager
def session() -> Iterator[None]:
    """Show the library's notices and warnings as plain lines, on a terminal of any encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("beamkit"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # it was closed before the process began
        return
    try:
        print("\n".join(map(printable, text.split("\n"))), file=stream, flush=True)
    except OSError:
        with open(os.devnull, "wb") as sink:  # noqa: PTH123
            os.dup2(sink.fileno(), stream.fileno())  # or Python would fail again, flushing it at exit
        raise
