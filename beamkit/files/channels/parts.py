"""Names for the two parts of a complex number: real and imaginary, or magnitude and phase."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

# Real and imaginary markers. `I` and `Q` come last, since `i` is first of all imaginary.
_MARKERS = (
    *(("real", imag) for imag in ("imaginary", "imag", "img", "im")),
    *((real, "quadrature") for real in ("in-phase", "in_phase", "inphase")),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
)
_KEYWORDS = {  # longer words first
    "amplitude": "magnitudes?|magn|mag|amplitudes?|ampl|amp|abs|modulus|mod|envelope|betrag",
    "power": "powers?|pwr|squared",
    "loss": "pathloss|loss|attenuation|pl|il",
    "level": "gains?|level",
    "absolute": "db(?:fs|[mwvc])",  # a level, which is a gain only relative to what was sent
    "db": "dbi|db|decibels?",
    "linear": "linear|lin",
    "log": "log",
    "deg": "degrees?|degs?",
    "rad": "radians?|rads?",
    "phase": "phases?|pha|phs|phi|ph|theta|angles?|ang|arg|winkel",
}
_KEYWORD = re.compile("|".join(f"(?P<{meaning}>{words})" for meaning, words in _KEYWORDS.items()))
_COMPOUND = re.compile(rf"h?(?:{'|'.join(_KEYWORDS.values())})+h?")  # `hmag`, `phasedeg`
_RADIUS = re.compile(r"r|rho|ρ|a|ma|norm", re.IGNORECASE)  # a magnitude only if a phase follows
_SYMBOLS = {
    r"\|([^|]*)\|": r" abs \1 ",
    r"\^ ?2|\*\*2|²": " squared ",
    r"20 ?\*? ?log_?10": " db ",
    r"10 ?\*? ?log_?10": " level ",
    r"[∠∡]|^ *<(?![^>]*>)": " angle ",
    "π": " pi ",
    "[°º˚]": " deg ",
    "[φϕΦθ]": " phi ",
    r"dB(FS|[mWVic](?![a-z]))?": r" db\1 ",
    r"(?<=[a-z])(?=[A-Z][a-z]|H\b)|(?<=[A-Z])(?=[A-Z][a-z])": " ",
}


class PolarPart(NamedTuple):
    """What a name such as `h1 (dB)` says.

    Attributes:
        is_phase: Whether it names phases rather than magnitudes.
        unit: A value of `magnitude_unit` or `phase_unit`, or `None` if the name states none. `amplitude`
            stands for a name such as `abs` without a unit, which is linear unless a value is negative.
        subject: The other words, which a magnitude shares with its phase.
    """

    is_phase: bool
    unit: str | None
    subject: tuple[str, ...]


class Polar(NamedTuple):
    """The units that a file states for its magnitudes and phases, as in `PolarPart`."""

    magnitude: str | None = None
    phase: str | None = None


def pair_names(names: Sequence[str]) -> list[tuple[int, int]]:
    """Positions of names that differ only as real and imaginary part, in the order of the real ones.

    `H_r` and `H_i`, `csi_real` and `csi_imag`, `Re(h1)` and `Im(h1)`, `I0` and `Q0` are all pairs.
    Repeated names, as in the header `re,im,re,im`, pair up in order.
    """
    free: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        free.setdefault(name.lower(), []).append(position)
    pairs = []
    for real, imag in _MARKERS:
        for name, positions in free.items():
            start = name.find(real)
            while start >= 0 and positions:
                partners = free.get(name[:start] + imag + name[start + len(real) :], [])
                while positions and partners:
                    pairs.append((positions.pop(0), partners.pop(0)))
                start = name.find(real, start + 1)
    return sorted(pairs)


def pair_polar(names: Sequence[str]) -> list[tuple[int, int]]:
    """Positions of the magnitudes and phases of the same subject, such as `|h1|` and `∠h1 (deg)`."""
    parts = [polar_part(name) for name in names]
    if not any(part and part.is_phase for part in parts):
        return []
    free: dict[tuple[str, ...], list[int]] = {}
    for position, part in enumerate(parts):
        if part and not part.is_phase:
            free.setdefault(part.subject, []).append(position)
    for position, part in enumerate(parts):  # `h1` beside `h1_phase`
        if not part and (subject := _words(names[position])[1]):
            free.setdefault(subject, []).append(position)
    return sorted(
        (free[part.subject].pop(0), position)
        for position, part in enumerate(parts)
        if part and part.is_phase and free.get(part.subject)
    )


def pair_labels(names: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs of either kind among the labels of a table. There, `S21 (dB), Phase` pair up by their place."""
    if pairs := pair_names(names):
        return pairs
    pairs = pair_polar(names)
    taken = {position for pair in pairs for position in pair}
    parts = [
        polar_part(name) or (PolarPart(False, None, ()) if _RADIUS.fullmatch(name) else None)
        for name in names
    ]
    for position, (left, right) in enumerate(pairwise(parts)):
        if left and right and right.is_phase > left.is_phase and taken.isdisjoint((position, position + 1)):
            numbers = [[word for word in part.subject if word.isdigit()] for part in (left, right)]
            if numbers[1] in ([], numbers[0]):
                pairs.append((position, position + 1))
    return sorted(pairs)


def polar_units(first: str, second: str) -> Polar | None:
    """The units of a pair whose names say that it is a magnitude and a phase; otherwise `None`."""
    magnitude, phase = polar_part(first), polar_part(second)
    if pair_names([first, second]) or not ((phase and phase.is_phase) or (magnitude and not phase)):
        return None
    return Polar(magnitude and magnitude.unit, phase and phase.unit)


def is_swapped(first: str, second: str) -> bool:
    """Whether two names are such as `imag, real` or `phase, magnitude`."""
    if pairs := pair_names([first, second]):
        return pairs == [(1, 0)]
    is_phase = [bool(part and part.is_phase) for part in map(polar_part, (first, second))]
    return is_phase == [True, False]


def is_lag(name: str) -> bool:
    """Whether the name of a phase says that it is a lag, whose sign is the opposite."""
    return re.search(r"(?i)(?<![a-z])lag|phaselag", name) is not None


@lru_cache(maxsize=1024)
def polar_part(name: str) -> PolarPart | None:
    """What a name says if it stands for magnitudes or phases; otherwise `None`."""
    said, subject = _words(name)
    if said & {"phase", "deg", "rad"}:
        units = set() if "pi" in subject else said & {"deg", "rad"}
        return PolarPart(True, units.pop() if len(units) == 1 else None, subject)
    if not said - {"log"}:
        return None
    if "absolute" in said or said >= {"db", "linear"}:
        unit = None
    elif "db" in said or said == {"log", "amplitude"}:
        unit = "loss-db" if "loss" in said else "db"
    elif said & {"loss", "level", "log"}:
        unit = None  # a linear gain may be an amplitude or a power
    elif "power" in said:
        unit = "power" if said & {"linear", "amplitude"} else None
    else:
        unit = "linear" if "linear" in said else "amplitude"
    return PolarPart(False, unit, subject)


def _words(name: str) -> tuple[set[str], tuple[str, ...]]:
    """The meanings of the keywords in a name, and its other words."""
    for symbol, spelling in _SYMBOLS.items():
        name = re.sub(symbol, spelling, name)
    said, subject = set(), []
    for word in re.findall(r"[^\W\d_]+|\d+", name.lower()):
        if len(word) < 24 and _COMPOUND.fullmatch(word):
            said |= {str(match.lastgroup) for match in _KEYWORD.finditer(word)}
            word = _KEYWORD.sub("", word)
        if word not in ("", "in", "of", "unwrapped"):
            subject.append(word)
    return said, tuple(subject)
