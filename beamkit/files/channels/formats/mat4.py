"""MAT v4: a plain sequence of matrices, each behind five integers and its name."""

import struct
from collections.abc import Iterator
from typing import IO, Any

from numpy.typing import NDArray

from beamkit.files.channels.variables import Variable, Window

_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_HEADER_BYTES = 20


def recognises(head: bytes) -> bool:
    """Whether these first bytes are a matrix header. The format has no signature."""
    return _header(head) is not None


def variables(file: IO[bytes]) -> Iterator[Variable]:
    """The matrices of a MAT v4 file."""
    from scipy.io import loadmat, whosmat

    complex_flags = list(_complex_flags(file))
    for (name, shape, kind), is_complex in zip(whosmat(file), complex_flags, strict=True):

        def load(window: Window, name: str = name) -> NDArray[Any]:
            matrix = loadmat(file, variable_names=[name])[name]
            return (matrix.toarray() if hasattr(matrix, "toarray") else matrix)[window]

        if kind == "char":
            yield Variable(name, (), "text")
        else:
            yield Variable(
                name, tuple(map(int, shape)), "complex" if is_complex else "real", load, matlab=True
            )


def _complex_flags(file: IO[bytes]) -> Iterator[bool]:
    """Whether each matrix is complex, which SciPy tells only by loading it. Checks each length too."""
    size, start = file.seek(0, 2), 0
    while start < size:
        file.seek(start)
        header = _header(file.read(_HEADER_BYTES))
        if header is None or (start := start + header[0]) > size:
            raise ValueError("a matrix is incomplete")
        yield header[1]


def _header(head: bytes) -> tuple[int, bool] | None:
    """A matrix's length in bytes and whether it is complex, or `None` if this is no header."""
    for machine, order in enumerate("<>" if len(head) >= _HEADER_BYTES else ""):
        code, rows, columns, imaginary, name_bytes = struct.unpack_from(order + "5I", head)
        precision, form = divmod(code - 1000 * machine, 10)
        if 0 <= precision < len(_ITEM_BYTES) and form <= 2 and imaginary <= 1 and 0 < name_bytes <= 256:
            length = _HEADER_BYTES + name_bytes + rows * columns * _ITEM_BYTES[precision] * (1 + imaginary)
            return length, bool(imaginary) or (form == 2 and columns == 4)  # sparse: row, column, re, im
    return None
