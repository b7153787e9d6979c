"""NumPy's `.npy` and `.npz`. Only headers are read until an array is asked for, and never a pickle."""

import zipfile
from collections.abc import Iterator
from math import prod
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.variables import PICKLE_ADVICE, Variable, Window, array_variables

MAGIC = b"\x93NUMPY"

_SPARSE_MEMBERS = {"data.npy", "format.npy", "shape.npy"}
_OBJECT_ADVICE = f"It is an object array, and so a pickle, {PICKLE_ADVICE}."


def npy_variables(file: IO[bytes], size: int) -> Iterator[Variable]:
    """The array of a `.npy` file, or its arrays if `numpy.save` was called on it more than once."""
    start = 0
    while start < size:
        file.seek(start)
        shape, order, dtype = _header(file)
        if dtype.hasobject:
            raise InputError(_OBJECT_ADVICE)
        offset = file.tell()
        end = offset + prod(shape) * dtype.itemsize
        file.seek(min(end, size))
        if end > size or (end < size and file.read(len(MAGIC)) != MAGIC):
            raise ValueError(f"its header declares {end:,} bytes, but it has {size:,}")
        name = "array" if (start, end) == (0, size) else f"array_at_{start}"

        def load(window: Window, layout: Any = (dtype, "r", offset, shape, order)) -> NDArray[Any]:
            return np.asarray(np.memmap(file, *layout))[window]  # type: ignore[call-overload]

        yield from array_variables(name, shape, dtype, load, sliceable=True)
        start = end


def npz_variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """The arrays of a `.npz` file."""
    if set(archive.namelist()) >= _SPARSE_MEMBERS:
        raise InputError(
            "It is a SciPy sparse matrix. Save it in full: numpy.save('H.npy', load_npz(path).toarray())."
        )
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        with archive.open(member) as file:
            if name == member.filename and file.peek(len(MAGIC))[: len(MAGIC)] != MAGIC:  # type: ignore[attr-defined]
                yield Variable(name, (), "not an array")
                continue
            shape, _, dtype = _header(file)
            declared = file.tell() + prod(shape) * dtype.itemsize
        if dtype.hasobject:
            yield Variable(name, shape, "pickled objects", advice=_OBJECT_ADVICE)
            continue
        if declared != member.file_size:
            raise ValueError(f"{name} declares {declared:,} bytes, but has {member.file_size:,}")

        def load(window: Window, member: zipfile.ZipInfo = member) -> NDArray[Any]:
            limits.check_bytes(member.file_size, limits.MAX_UNPACKED_BYTES, "The array")
            with archive.open(member) as file:
                return npy_format.read_array(file, allow_pickle=False)[window]

        yield from array_variables(name, shape, dtype, load)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], str, np.dtype[Any]]:
    major, _ = npy_format.read_magic(file)
    start = file.tell()
    if major > 1 and int.from_bytes(file.read(4), "little") > 2**16:  # NumPy would read it all, then object
        raise ValueError("its header is too long")
    file.seek(start)
    read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, "F" if fortran else "C", dtype
