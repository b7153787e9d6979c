"""MAT v5 to v7, as laid out in MathWorks' "MAT-File Format".

`scipy.io.loadmat` cannot serve here: it shows what a struct or cell holds only by allocating all of
it, and a damaged type code crashes the interpreter. This module walks the tags instead, and loads
one array when asked.
"""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.files.channels import limits
from beamkit.files.channels.variables import Variable, Window, element_name, to_complex

OBJECT_ADVICE = (
    "Only MATLAB can read it. Save a plain array: table2array(T) for a table, gather(A) for a gpuArray."
)

_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _UINT64, _OPAQUE = 1, 2, 4, 5, 7, 15, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_CHUNK = 2**20


class _Stream:
    """The bytes of one top-level element, inflated on the way if it is compressed."""

    def __init__(self, file: IO[bytes], start: int, end: int, order: str, *, compressed: bool) -> None:
        self.order = order
        self._file, self._start, self._end, self._compressed = file, start, end, compressed
        self._verified = not compressed
        self._rewind()

    def _rewind(self) -> None:
        self.position, self._source, self._inflater = 0, self._start, zlib.decompressobj()

    def _raw(self, count: int) -> bytes:
        self._file.seek(self._source)
        data = self._file.read(max(0, min(count, self._end - self._source)))
        self._source += len(data)
        return data

    def _some(self, count: int) -> bytes:
        """Up to `count` bytes, and none only at the end."""
        data = b"" if self._compressed else self._raw(count)
        while self._compressed and not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._raw(2**14)
            data = self._inflater.decompress(packed, count)
            if not packed:
                break
        self.position += len(data)
        return data

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (chunk := self._some(min(count - len(data), _CHUNK))):
                raise EOFError("a variable is incomplete")
            data += chunk
        return data

    def seek(self, position: int) -> None:
        if not self._compressed:
            self.position, self._source = position, self._start + position
        elif position < self.position:
            self._rewind()
        while self.position < position:
            self.read(min(position - self.position, _CHUNK))

    def verify(self) -> None:
        """Inflate to the end, once, so that zlib compares its checksum."""
        while not self._verified and self._some(_CHUNK):
            limits.check_bytes(self.position, limits.MAX_UNPACKED_BYTES, "A variable")
        self._verified = True

    def element(self, most: int) -> tuple[int, bytearray]:
        """The type and bytes of the next data element, which may not be longer than `most`."""
        self.read(-self.position % 8)
        tag = self.read(8)
        code, length = struct.unpack(self.order + "II", tag)
        if code >> 16:  # up to four bytes are packed into the tag
            return code & 0xFFFF, tag[4 : 4 + (code >> 16)]
        if length > most:
            raise ValueError("an element is longer than its array allows")
        return code, self.read(length)

    def numbers(self, most: int) -> NDArray[Any]:
        """The next element as numbers, in whichever type MATLAB found smallest."""
        code, data = self.element(8 * most)
        if code not in _DTYPES:
            raise ValueError(f"{code} is no type of number")
        return np.frombuffer(data, self.order + _DTYPES[code])


def variables(file: IO[bytes], size: int) -> Iterator[Variable]:
    """Every array of a MAT file, with those inside its structs and cells."""
    file.seek(126)
    order, start = "<" if file.read(2) == b"IM" else ">", 128
    while start < size:
        file.seek(start)
        code, length = struct.unpack(order + "II", file.read(8))
        end, compressed = start + 8 + length, code == _COMPRESSED
        if end > size:
            raise EOFError(f"it should have at least {end:,} bytes, but has {size:,}")
        yield from _matrix(_Stream(file, start + 8 * compressed, end, order, compressed=compressed), "", 0)
        start = end


def _matrix(stream: _Stream, path: str, depth: int) -> Iterator[Variable]:
    """The variables in the array at the stream's position. A nested one leaves the stream after it."""
    stream.read(-stream.position % 8)
    code, length = struct.unpack(stream.order + "II", stream.read(8))
    end = stream.position + length
    if code != _MATRIX or depth > limits.MAX_DEPTH:
        raise ValueError("an array's tag is wrong, or it is nested too deeply")
    if length == 0:
        yield Variable(path, (), "empty")
        return
    flags = int(stream.numbers(2)[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(map(int, stream.numbers(64)))
    own_name = stream.element(2**12)[1].decode("utf-8", "replace")
    name = path or own_name
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has a negative size")
    if not name:  # MATLAB's private store for objects and function handles
        return
    if 0 in shape:
        yield Variable(name, shape, "empty")
    elif kind in (_CELL, _STRUCT):
        yield from _members(stream, name, shape, depth, is_struct=kind == _STRUCT)
    elif kind == _CHAR or flags & _LOGICAL_FLAG:
        yield Variable(name, shape, "text" if kind == _CHAR else "logical")
    elif _SPARSE <= kind <= _UINT64:
        is_complex = bool(flags & _COMPLEX_FLAG)
        load = partial(_load, stream, stream.position, shape, is_complex, kind == _SPARSE)
        number = "complex" if is_complex else "real" if kind <= _SINGLE else "integer"
        yield Variable(name, shape, number, load, matlab=True)
    else:
        yield Variable(name, (), "MATLAB object", advice=OBJECT_ADVICE)
    if depth:
        limits.check_bytes(end, limits.MAX_UNPACKED_BYTES // 2, f"The struct or cell around {name}")
        if end < stream.position:
            raise ValueError(f"{name} is longer than it declares")
        stream.seek(end)


def _members(
    stream: _Stream, name: str, shape: tuple[int, ...], depth: int, *, is_struct: bool
) -> Iterator[Variable]:
    suffixes = [""]
    if is_struct:
        width, names = int(stream.numbers(1)[0]), stream.element(_CHUNK)[1]
        fields = (names[k : k + width].split(b"\0")[0] for k in range(0, len(names), max(width, 1)))
        suffixes = ["." + field.decode("utf-8", "replace") for field in fields]
    if not suffixes:
        yield Variable(name, shape, "struct without fields")
        return
    limits.check_count(prod(shape) * len(suffixes))
    for position in range(prod(shape)):
        element = name if is_struct and prod(shape) == 1 else element_name(name, shape, position)
        for suffix in suffixes:
            yield from _matrix(stream, element + suffix, depth + 1)


def _load(
    stream: _Stream, position: int, shape: tuple[int, ...], is_complex: bool, is_sparse: bool, window: Window
) -> NDArray[Any]:
    stream.seek(position)
    most = max(prod(shape) + 1, _CHUNK) if is_sparse else prod(shape)  # `spalloc` may reserve spare room
    indices = [stream.numbers(most) for _ in range(2 * is_sparse)]
    values = stream.numbers(most)
    if is_complex:
        imag = stream.numbers(most)
        values = to_complex(values, imag.reshape(values.shape))
    stream.verify()
    return (
        densify(shape, indices[0], indices[1], values) if is_sparse else values.reshape(shape, order="F")
    )[window]


def densify(
    shape: tuple[int, ...], rows: NDArray[Any], starts: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    """The full matrix for MATLAB's compressed columns, every index checked."""
    count = int(starts[-1])
    if (
        len(starts) != shape[1] + 1
        or starts[0] != 0
        or np.any(starts[1:] < starts[:-1])
        or count > len(values)
    ):
        raise ValueError("a sparse matrix has bad column pointers")
    columns = np.repeat(np.arange(shape[1]), np.diff(starts).astype(np.intp))
    matrix = np.zeros(shape, values.dtype)
    matrix[rows[:count].astype(np.uint64), columns] = values[:count]
    return matrix
