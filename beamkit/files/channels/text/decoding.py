"""Bytes to plain characters, whatever the encoding and the line ends."""

import math
import re
from typing import TYPE_CHECKING

from beamkit.errors import InputError

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

# Latin-1 decodes any bytes, and so stands for the other legacy code pages.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\r\f\x85\u2028\u2029", "\n")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_DECORATION = re.compile(r"^```\w* *$|\x1b\[[\d;]*m", re.MULTILINE)  # code fences and terminal colours
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def decode(data: bytes) -> str:
    """The text, with plain line ends, spaces, quotes and minus signs.

    Numbers are written the same in every legacy code page, so a wrong guess among those can change
    only titles and labels.
    """
    text = str(detect(data)).replace("\r\n", "\n").translate(PLAIN).rstrip("\x1a")
    if "```" in text or "\x1b" in text:
        text = _DECORATION.sub("", text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"It is damaged or of an unknown format: as text, line {line} has the control character "
            f"{control[0]!r}. Save the channel as .npy, .npz, MAT, HDF5, NetCDF, .xlsx or text. Raw I/Q "
            "samples have no shape: load them with numpy.fromfile, reshape them, and use numpy.save."
        )
    return text


def detect(data: bytes) -> "CharsetMatch":
    """The documented encoding that gives the most plain ASCII, with its text as `str(match)`.

    The library's own thresholds and ranking are made for prose. They refuse or garble many tables of numbers.
    """
    from charset_normalizer import from_bytes

    def rank(match: "CharsetMatch") -> tuple[float, int]:
        start = str(match)[:4096]
        plain = len(re.findall("[ -~]", start)) - start.count("\0")
        return plain / (len(start) or 1), -_ENCODINGS.index(match.encoding)

    matches = from_bytes(
        data,
        cp_isolation=_ENCODINGS,
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    )
    return max((it for match in matches for it in (match, *match.submatch)), key=rank)
