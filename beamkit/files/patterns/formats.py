"""Open a pattern file, and tell its format from its content."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.formats import excel
from beamkit.files.channels.formats.detect import opened_bytes, parsing
from beamkit.files.channels.formats.far_fields import LISTING, pattern_format
from beamkit.files.channels.text.decoding import decode
from beamkit.files.patterns.msi import read_msi
from beamkit.files.patterns.samples import SMALLER, NoAnglesError, Samples
from beamkit.files.patterns.solvers import read_ffd, read_ffs
from beamkit.files.patterns.tables import read_table
from beamkit.numeric import Real
from beamkit.text import printable

TABLE = "pattern table"
_READERS = {"CST .ffs": read_ffs, "HFSS .ffd": read_ffd, "MSI (Planet)": read_msi}
# Suffixes count only where the content says nothing, as that of a damaged file may.
_SUFFIXES = {".ffs": "CST .ffs", ".ffd": "HFSS .ffd", ".msi": "MSI (Planet)", ".pln": "MSI (Planet)"}
_SUFFIXES |= {".grd": "GRASP", ".sph": "GRASP", ".ffe": "FEKO", ".pafx": "Planet .pafx"}
_NOT_TEXT = (
    "It is damaged, or is neither text nor a workbook of one sheet. For arrays in a .mat, .npz or HDF5 file, "
    "use MeasuredArray, or responses in a scenario file."
)


class UnreadFormatError(InputError):
    """The file is a pattern, in a format that is not read."""


@np.errstate(all="ignore")
def read_samples(
    name: str, text: str, frequency: float | None, given: Mapping[str, Real], *, in_dbi: bool = False
) -> list[Samples]:
    """The ports in a text of the format `name`. `read_table` explains the last two arguments."""
    if name not in _READERS:
        found = read_table(text, frequency, given, is_cst=name == LISTING, in_dbi=in_dbi)
    elif given:
        raise InputError(f"It has its own angles; leave {' and '.join(given)} out.")
    else:
        found = [_READERS[name](text, frequency)]
    if any((abs(it.values) > 1e100).any() for it in found):
        raise InputError("It holds an infinite or enormous value. Write NaN for a missing sample.")
    return found


def open_pattern(path: Path) -> tuple[str, str]:
    """The name of a file's format, and its text. A known format that is not read is refused."""
    by_suffix = _SUFFIXES.get(path.suffix.lower(), TABLE)
    try:
        text = read_text(path)
    except NoAnglesError:
        if by_suffix in (TABLE, *_READERS):
            raise
        text = ""
    if (name := pattern_format(text) or by_suffix) not in (TABLE, LISTING, *_READERS):
        raise UnreadFormatError(
            f"Its format is {name}, which beamkit does not read. Export the far field as HFSS .ffd, "
            "CST .ffs, MSI, or a table over theta and phi."
        )
    return name, text


def read_text(path: Path) -> str:
    """The text of a file, which may be compressed, or that of a workbook's only sheet."""
    with ExitStack() as stack, parsing():
        file = opened_bytes(path, stack)
        if not (head := file.read(4096)):
            raise InputError("It is empty. Copy or save it again.")
        if head.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if "xl/workbook.xml" not in archive.namelist() or len(sheets := excel.texts(archive)) != 1:
                raise NoAnglesError(_NOT_TEXT)
            return sheets[0]
        _decoded(head)  # a binary file is refused as that, whatever its size
        if file.seek(0, 2) > limits.MAX_TEXT_BYTES:
            raise InputError(f"It is too large: the limit is {limits.MAX_TEXT_BYTES >> 20} MiB. {SMALLER}")
        file.seek(0)
        return _decoded(file.read())


def _decoded(data: bytes) -> str:
    try:
        return decode(data)
    except InputError:
        raise NoAnglesError(_NOT_TEXT) from None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put a file's name before every `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(printable(f"{path}: {error}")) from error.__cause__
