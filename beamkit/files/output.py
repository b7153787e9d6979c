"""Writing files: whole or not at all, never over an input, and with faults found before the work."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from beamkit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

StrPath = str | os.PathLike[str]


def as_path(path: StrPath) -> Path:
    """A caller's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, but got {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (this one never raises)


def suffix_of(path: StrPath, suffixes: Collection[str], what: str) -> str:
    """The ending of `path` in lower case, which must be one of the `suffixes` that `what` is written as."""
    suffix = as_path(path).suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"Cannot write {what} to {path}: the name must end in one of {', '.join(suffixes)}.")
    return suffix


def check_outputs(outputs: Iterable[StrPath], inputs: Iterable[StrPath] = ()) -> None:
    """Refuse an output that cannot be written, is named twice, or is one of `inputs` under any name."""
    sources, targets = [as_path(path) for path in inputs], []
    for path in outputs:
        with writing(path):
            target = _target(path)
            for source in sources:
                if target.exists() and source.exists() and target.samefile(source):
                    raise InputError(f"Writing {path} would overwrite the input {source}. Use another name.")
            if target in targets:
                raise InputError(f"{path} is named for two outputs. Give each its own name.")
            tempfile.TemporaryFile(dir=target.parent).close()
        targets.append(target)


@contextmanager
def atomic_write(path: StrPath) -> Iterator[IO[bytes]]:
    """Yield a binary file that replaces `path` only once it is complete.

    A symbolic link is written through, and a file that is replaced keeps its permissions.
    """
    with writing(path):
        target = _target(path)
        draft = target.with_name(f".beamkit-{secrets.token_hex(8)}.part")
        try:
            with draft.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # there is no such file yet, or its file system has no permissions
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def figure_suffix(path: StrPath) -> str:
    """The ending of `path`, which must be one that a figure is written as."""
    return suffix_of(path, (".png", ".pdf", ".svg"), "a figure")


def write_figure(figure: "Figure", path: StrPath) -> None:
    """Write a figure atomically, in the format that the ending of `path` names."""
    suffix = figure_suffix(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=150)


@contextmanager
def figure_file(path: StrPath, height: float) -> Iterator["Axes"]:
    """Yield the axes of a new figure, `height` inches high, and write it once it is drawn."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, height), layout="constrained")
    yield figure.add_subplot()
    write_figure(figure, path)


def _target(path: StrPath) -> Path:
    """The file that writing `path` would create or replace."""
    target = Path(os.path.realpath(as_path(path)))
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    with suppress(FileNotFoundError):
        target.stat()  # raises for a loop of links, or a name that is too long
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder, a pipe or a device. Name a file.")
        if not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Use another name.")
    return target


@contextmanager
def writing(path: StrPath, remedy: str = "Choose another place.") -> Iterator[None]:
    """Turn a fault of the operating system into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error
