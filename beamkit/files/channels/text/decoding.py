"""Bytes to plain characters, whatever the encoding and the line ends."""

import codecs
import re

from beamkit.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\r\f\x85\u2028\u2029", "\n")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def decode(data: bytes) -> str:
    """The text, with plain line ends, spaces, quotes and minus signs.

    Numbers are spelt alike in every legacy code page, so a wrong guess among those can change
    only titles and labels.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    text = data.decode(encoding, "replace").replace("\r\n", "\n").translate(_PLAIN).rstrip("\x1a")
    if _CONTROL.search(text):
        raise InputError(
            "It is damaged, or in a format that beamkit does not know. Save the channel as .npy, .npz, MAT, "
            "HDF5, NetCDF, .xlsx or text. Raw samples have no shape: load them with numpy.fromfile first."
        )
    return text


def _unmarked(data: bytes) -> str:
    head = data[:4096]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
