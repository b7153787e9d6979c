"""Quantities as people type them: "-97 dBm", "40 W", "3,5 GHz", "5%"."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from beamkit.errors import InputError
from beamkit.radio.units import from_db, from_dbm

_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | {"μ": "u"})  # NFKC has made the micro sign a mu
_QUANTITY = re.compile(r"([+-]?) ?((?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)?|inf(?:inity)?) ?(\D*)", re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ _'](?=\d{3}(?!\d))")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_LEAST_BARE_HERTZ = 1e3  # a smaller number without a unit was meant in MHz or GHz


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity.

    Attributes:
        example: What a message asks for.
        units: Each unit in lower case, with its factor or the function that converts it. A bare
            number is already in the unit whose factor is 1.
        absent: The number that `None` and `"none"` stand for, if they are allowed.
    """

    example: str
    units: dict[str, float | Callable[[float], float]]
    absent: float | None = None


POWER = Dimension(
    'a power such as "40 W", "200 mW" or "-97 dBm"',
    {"w": 1, "watt": 1, "watts": 1, "kw": 1e3, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12, "fw": 1e-15}
    | {"dbm": from_dbm, "dbmw": from_dbm, "dbw": from_db},
)
FREQUENCY = Dimension(
    'a frequency such as "3.5 GHz"', {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
)
LENGTH = Dimension('a distance such as "150 m" or "2 km"', {"m": 1, "km": 1e3, "cm": 1e-2})
TIME = Dimension(
    'a time such as "30 s" or "200 ms"', {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600}
)
ANGLE = Dimension('an angle such as 30 or "30 deg"', {"deg": 1, "degrees": 1, "°": 1, "rad": math.degrees})
DECIBELS = Dimension('decibels such as 10 or "10 dB"', {"db": 1})
SINR_TARGET = Dimension(DECIBELS.example, DECIBELS.units, absent=-math.inf)
RATIO = Dimension('a ratio such as 0.01, "1%" or "-20 dB"', {"%": 1e-2, "db": from_db})
VARIANCE = Dimension('an absolute variance such as 1e-12 or "-120 dB"', {"db": from_db})
PROBABILITY = Dimension('a probability such as 0.05 or "5%"', {"%": 1e-2})
SHARE = Dimension('a share such as 0.05 or "5%"', {"%": 1e-2})
RATE = Dimension(
    'a rate such as 2 or "2 bit/s/Hz"',
    dict.fromkeys(("bit/s/hz", "bits/s/hz", "b/s/hz", "bps/hz"), 1),
    absent=0.0,
)
NUMBER = Dimension("a number", {})


def parse_quantity(value: object, dimension: Dimension) -> float:
    """A number, or text with an optional unit, in the dimension's base unit (watts, hertz, ...).

    Units are read in any case, with or without a space. A decimal comma, a typographic minus sign
    and either spelling of micro are understood. What could be read in two ways is refused.
    """
    if dimension.absent is not None and str(value).strip().lower() == "none":
        return dimension.absent
    unit = ""
    if isinstance(value, str):
        number, unit = split_quantity(value, dimension)
        convert = dimension.units[unit] if unit else 1
        result = convert(number) if callable(convert) else number * convert
    elif isinstance(value, Real) and not isinstance(value, bool):
        result = float(str(value)) if isinstance(value, int) else float(value)  # a huge integer becomes inf
    else:
        raise InputError(f"Expected {dimension.example}, but got {value!r:.60}.")
    if math.isnan(result):
        raise InputError(f"Expected {dimension.example}, but got NaN.")
    if dimension is POWER and result < 0:
        raise InputError(f'A power in watts cannot be negative. If it is in dBm, write "{result:g} dBm".')
    if dimension is RATIO and result < 0:
        raise InputError(f'A ratio cannot be negative. If it is in dB, write "{result:g} dB".')
    if dimension is FREQUENCY and 0 < result < _LEAST_BARE_HERTZ and not unit:
        raise InputError(f'A bare {result:g} would be hertz. Add the unit, as in "{result:g} MHz" or GHz.')
    return result


def split_quantity(text: str, dimension: Dimension) -> tuple[float, str]:
    """The number in `text`, and its unit in lower case; the unit is empty if none is written."""
    plain = " ".join(unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_SIGNS).split())
    match = _QUANTITY.fullmatch(_SPACED_THOUSANDS.sub("", plain))
    unreadable = InputError(f"Expected {dimension.example}, but got {text!r:.60}.")
    if not match:
        raise unreadable
    sign, digits, unit = match.groups()
    if unit == "MW" and dimension is POWER:
        raise InputError(f'{text!r} is in megawatts. Write "mW" for milliwatts, or use "kW".')
    unit = unit.lower().replace(" ", "")
    if unit and unit not in dimension.units:
        raise unreadable
    if _MAYBE_THOUSANDS.fullmatch(digits):
        raise InputError(
            f"{text!r} could mean {digits.replace(',', '')} or {digits.replace(',', '.')}; write one of them."
        )
    try:
        return float(sign + digits.replace(",", ".")), unit
    except ValueError:
        raise unreadable from None


def without_units(value: object, dimension: Dimension, name: str) -> Any:
    """`value` with any text in it, also inside lists, read as a number. Errors name it as `name`."""
    if isinstance(value, list | tuple):
        return [without_units(item, dimension, name) for item in value]
    if not isinstance(value, str):
        return dimension.absent if value is None else value
    try:
        return parse_quantity(value, dimension)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
