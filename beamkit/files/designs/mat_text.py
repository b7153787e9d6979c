"""Text in a MAT v7 file, stored as UTF-16 as MATLAB stores it.

SciPy writes only UTF-8, of which Octave reads one byte per character, and so cuts non-ASCII text short.
"""

import re
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16 = 1, 5, 6, 14, 15, 17  # the format's data types
_CELL, _CHAR = 1, 4  # its array classes
_BEYOND_MATLAB = re.compile("[^\x01-\ud7ff\ue000-\uffff]")


def text_variable(name: str, texts: NDArray[Any]) -> bytes:
    """A compressed variable, in this machine's byte order as SciPy writes: one text, or a cell of them."""
    if texts.ndim:
        cells = b"".join(_characters("", text) for text in texts.ravel(order="F"))
        matrix = _matrix(name, _CELL, np.atleast_2d(texts).shape, cells)
    else:
        matrix = _characters(name, texts.item())
    packed = zlib.compress(matrix)
    return struct.pack("=II", _COMPRESSED, len(packed)) + packed


def _characters(name: str, text: str) -> bytes:
    units = _BEYOND_MATLAB.sub("\ufffd", text).encode("utf-16")[2:]  # without the byte order mark
    return _matrix(name, _CHAR, (1, len(text)) if text else (0, 0), _element(_UTF16, units))


def _matrix(name: str, kind: int, shape: tuple[int, ...], content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", kind, 0))
    size = _element(_INT32, np.array(shape, np.int32).tobytes())
    return _element(_MATRIX, flags + size + _element(_INT8, name.encode()) + content)


def _element(code: int, data: bytes) -> bytes:
    return struct.pack("=II", code, len(data)) + data + bytes(-len(data) % 8)
