"""Detect a file's format from its content, and list its variables."""

import bz2
import gzip
import lzma
import re
import tempfile
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.formats import (
    excel,
    hdf5,
    json_arrays,
    mat4,
    mat5,
    netcdf,
    npy,
    octave,
    pytorch,
    touchstone,
)
from beamkit.files.channels.formats.far_fields import pattern_format
from beamkit.files.channels.text.decoding import decode
from beamkit.files.channels.text.rows import split_rows
from beamkit.files.channels.text.table import table_variable
from beamkit.files.channels.variables import PICKLE_ADVICE, Variable
from beamkit.text import listed

Listing = tuple[str, Iterator[Variable]]

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_REFUSED = {
    rb"\x80[\x02-\x05]|\((dp|lp)\d+\n|cnumpy": f"It is a Python pickle, {PICKLE_ADVICE}.",
    rb"\xd0\xcf\x11\xe0": "It is an old or encrypted Excel workbook. Save it as plain .xlsx or as CSV.",
    rb"Octave-1-[LB]": "It is in Octave's own binary format. Save it again with `save -v7`.",
    rb"CDF\x05": "It is in NetCDF's CDF-5 format. Convert it with `nccopy -k netCDF-4`.",
    rb"PAR1|ARROW1": "It is a Parquet or Arrow table. Save it as CSV, or its array with numpy.save.",
    rb"%%MatrixMarket": "It is a Matrix Market file. Convert it with scipy.io.mmread and numpy.save.",
    rb"version https://git-lfs": "It is a Git LFS pointer, not the data. Fetch it with `git lfs pull`.",
    rb"(?i)\s*<(!doctype html|html)": "It is a web page, not the data. Download the raw file.",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc")


@dataclass(frozen=True)
class Contents:
    """The name of a file's format, and its variables, which can be loaded while the file is open."""

    format: str
    variables: tuple[Variable, ...]


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    """Open a file of any supported format."""
    with ExitStack() as stack:
        with parsing(), np.errstate(all="ignore"):
            name, found = _listing(opened_bytes(path, stack), path.suffix.lower(), stack)
            variables = tuple(islice(found, limits.MAX_VARIABLES + 1))
            limits.check_count(len(variables))
        yield Contents(name, variables)


@contextmanager
def parsing() -> Iterator[None]:
    """Turn whatever a parser raises, on bad bytes or when it cannot be imported, into an `InputError`.

    The libraries behind these formats raise nearly every built-in exception on a damaged file, so
    nothing narrower than `Exception` will do. The original stays attached as the cause.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise _explained(error) from error


def _explained(error: Exception) -> InputError:
    reason = str(error)[:160] or type(error).__name__
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    importing = [f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"]
    if isinstance(error, MemoryError):
        return limits.TooLargeError(f"It does not fit in memory. {limits.SAVE_AS_SLICEABLE}")
    if (
        importing
        or isinstance(error, ImportError)
        or any("importlib" in f.f_code.co_filename for f in frames)
    ):
        library = str(importing[0] if importing else getattr(error, "name", None) or "").partition(".")[0]
        return InputError(
            f"{f'The library {library}' if library else 'A library'}, which is needed to read it, failed to "
            f"load ({type(error).__name__}: {reason}). Install or upgrade that library; the file may be fine."
        )
    if isinstance(error, FileNotFoundError):
        return InputError("There is no such file. Check the path.")
    if isinstance(error, PermissionError):
        return InputError("Permission to read it was denied. Check its access rights.")
    return InputError(f"It is damaged or cut short ({reason}). Copy or save it again.")


def opened_bytes(path: Path, stack: ExitStack) -> IO[bytes]:
    """The file itself, or a temporary copy of what a gzip, bzip2 or xz file holds."""
    if path.is_dir():
        raise InputError("It is a folder. Name one file in it.")
    if path.exists() and not path.is_file():
        raise InputError("It is a pipe or a device. Save the data to a file first.")
    file = stack.enter_context(path.open("rb"))
    head = file.read(8)
    file.seek(0)
    opener = next((opener for magic, opener in _COMPRESSED.items() if re.match(magic, head)), None)
    if opener is None:
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with opener(file) as source:
        while chunk := source.read(2**20):
            copy.write(chunk)
            if copy.tell() > limits.MAX_TEXT_BYTES:
                raise limits.TooLargeError(
                    f"It unpacks to over the limit of {limits.MAX_TEXT_BYTES >> 20} MiB. Unpack it first."
                )
    copy.seek(0)
    return copy


def _listing(file: IO[bytes], suffix: str, stack: ExitStack) -> Listing:
    size = file.seek(0, 2)
    file.seek(0)
    is_hdf5 = hdf5.recognises(file, size)
    file.seek(0)
    head = file.read(4096)
    file.seek(0)
    if not head:
        raise InputError("It is empty. Copy or save it again.")
    if is_hdf5:  # first, since its user block may hold anything
        return hdf5.listing(file, stack, matlab=re.match(rb"MATLAB \d\.\d MAT-file", head) is not None)
    if head.startswith(npy.MAGIC):
        return "NumPy .npy", npy.npy_variables(file, size)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_listing(file, stack.enter_context(zipfile.ZipFile(file)))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "MAT v5 to v7", mat5.variables(file, size)
    if head.startswith(pytorch.LEGACY_MAGIC):
        return "PyTorch", pytorch.variables(file, size)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF-3", netcdf.variables(file, size, stack)
    if mat4.recognises(head):
        return "MAT v4", mat4.variables(file)
    for magic, message in _REFUSED.items():
        if re.match(magic, head):
            raise InputError(message)
    if re.match(rb"MATLAB \d\.\d MAT-file", head):
        raise ValueError("its MAT header is incomplete")
    if size > limits.MAX_TEXT_BYTES:
        decode(head)  # a large file of unknown format is refused as that, not as too much text
        limits.check_bytes(size, limits.MAX_TEXT_BYTES, "As text, it")
    try:
        return _text_listing(decode(file.read()), suffix)
    except InputError as error:
        if suffix in _BINARY_SUFFIXES:
            raise InputError(f"It does not begin as a {suffix} file does. Read as text: {error}") from None
        raise


def _zip_listing(file: IO[bytes], archive: zipfile.ZipFile) -> Listing:
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "Excel workbook", excel.variables(archive)
    if any(name.endswith("data.pkl") for name in names):
        return "PyTorch", pytorch.zip_variables(file, archive)
    if names and not any(name.endswith(".npy") for name in names):
        raise InputError(f"It is a zip archive of {listed(names, 5)}. Unpack it, or save the table as CSV.")
    return "NumPy .npz", npy.npz_variables(archive)


def _text_listing(text: str, suffix: str) -> Listing:
    if (name := pattern_format(text)) in ("CST .ffs", "HFSS .ffd", "MSI (Planet)"):
        raise InputError(
            f"It is an antenna pattern in the format {name}, and holds no channels. Use read_array or "
            "read_element, or name it under [array] in a scenario file."
        )
    limits.check_table(text.count("\n"), count_cells(text))
    if touchstone.recognises(text, suffix):
        return "Touchstone", touchstone.variables(text, suffix)
    if re.search(r"^[#%] name: .*\n[#%] type: ", text, re.MULTILINE):
        return "Octave text", octave.variables(text)
    if (document := json_arrays.parse(text)) is not None:
        return "JSON", json_arrays.variables(document)
    return "text", iter([table_variable("table", split_rows(text), complete=text.endswith("\n"))])


def count_cells(text: str) -> int:
    """About how many cells the text has, whichever its separator, without splitting it."""
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    is_blank = codes <= ord(" ")
    words = np.count_nonzero(is_blank[:-1] > is_blank[1:])
    return max(int(words), text.count("\n") + max(map(text.count, ",;\t|")))
