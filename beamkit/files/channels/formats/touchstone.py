"""Touchstone files of versions 1 and 2, read by scikit-rf."""

import io
import re
from collections.abc import Iterator
from math import isqrt

from beamkit.errors import InputError
from beamkit.files.channels.variables import Caution, Variable, in_memory

_SUFFIX = re.compile(r"\.[sgyzh](\d{1,6})p")
# The fields of the option line in the order that scikit-rf needs, and their defaults.
_FIELDS = {"[kmg]?hz": "ghz", "[syzgh]": "s", "db|ma|ri": "ma"}
_FIELD = rf"\b(?:{'|'.join(_FIELDS)})\b"
_RESISTANCES = r"\br(?![a-z])(?:[ \t]*[-+(.\d][-+.\dej)]*+)*+"
_OPTION_LINE = re.compile(rf"^[ \t]*#((?:[ \t]*(?:{_FIELD}|{_RESISTANCES}))*)[ \t]*(?:!.*)?$", re.I | re.M)
_MIXED_MODE_PORTS = re.compile(r"\[mixed-mode order\][^\[]*\b[dc]\d")
_MIXED_MODE_COMMENT = re.compile(r"\bs_?[dc][dc]_?\d|mixed[- ]?mode", re.IGNORECASE)
_SINGLE_ENDED = "Export single-ended S-parameters, or convert them with scikit-rf's Network.gmm2se."


def recognises(text: str, suffix: str) -> bool:
    """Whether the text is Touchstone, by its file's ending, its keywords or its option line."""
    head = text[: 2**20].lower()
    if _SUFFIX.fullmatch(suffix) or "[number of ports]" in head:
        return True
    options = _OPTION_LINE.search(head)
    return bool(
        options and (suffix == ".ts" or (len(options[1].split()) > 2 and re.search(_FIELD, options[1])))
    )


def variables(text: str, suffix: str) -> Iterator[Variable]:
    """The S-parameters, as `(frequency, receiving port, sending port)`."""
    try:
        from skrf.io import Touchstone
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("skrf"):
            raise
        raise InputError(
            "It is a Touchstone file, which needs scikit-rf: pip install '.[touchstone]' in beamkit's "
            "checkout. Then give antenna_ports= (--antenna-ports) and user_ports= (--user-ports)."
        ) from None
    mentions_mixed_mode = "[mixed-mode order]" not in text.lower() and _MIXED_MODE_COMMENT.search(text)
    text = re.sub(r"!.*|(?s:\[begin information\].*?(?:\[end information\]|\Z))", "", text.lower())
    if _MIXED_MODE_PORTS.search(text):
        raise InputError(f"It has mixed-mode ports, which are neither antennas nor users. {_SINGLE_ENDED}")
    text = _OPTION_LINE.sub(_in_order, text)
    if re.search(r"\[matrix format\]\s*(lower|upper)", text):  # symmetric, so the order means nothing
        text = text.replace("21_12", "12_21")
    ports = _count_ports(text, suffix)
    if not 0 < ports**2 < len(text):
        raise ValueError(f"it has too few numbers for {ports} ports")
    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"  # scikit-rf takes the number of ports from the name
    network = Touchstone(stream)
    if network.parameter != "s":
        raise InputError(f"It holds {network.parameter.upper()}-parameters. Export it as S-parameters.")
    hertz, matrices = network.get_sparameter_arrays()
    if not len(hertz) or network.frequency_nb not in (None, len(hertz)):
        raise ValueError(f"it has {len(hertz)} frequencies")
    notes = [f"Its frequencies run from {hertz[0] / 1e9:.9g} GHz (item 0) to {hertz[-1] / 1e9:.9g} GHz."]
    if "#" not in text:
        notes.append(
            Caution("It has no option line, and was read as '# GHz S MA R 50'. If it differs, add one.")
        )
    if mentions_mixed_mode:
        doubt = "Its comments mention mixed-mode parameters, but its ports were read as single-ended."
        notes.append(Caution(f"{doubt} If they are not: {_SINGLE_ENDED}"))
    yield in_memory("S", matrices, is_network=True, notes=tuple(notes))


def _in_order(options: re.Match[str]) -> str:
    """The standard allows the fields in any order. The resistance does not change the S-parameters read."""
    fields = ((re.search(rf"\b(?:{f})\b", options[1]) or [default])[0] for f, default in _FIELDS.items())
    return f"# {' '.join(fields)} r 50"


def _count_ports(text: str, suffix: str) -> int:
    """From the keyword, the file's ending, or else the 1 + 2 n^2 numbers of the first frequency."""
    if stated := re.search(r"\[number of ports\]\s*(\d{1,6})", text) or _SUFFIX.fullmatch(suffix):
        return int(stated[1])
    total = 0
    for line in re.finditer(r"^[ \t]*[-+.\d].*", text, re.MULTILINE):
        count = len(line[0].split())
        if total and count % 2:  # only a line that starts with a frequency has an odd count
            break
        total += count
    return isqrt(total // 2)
