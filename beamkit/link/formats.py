"""The modulation and code of each group."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import as_count, is_whole
from beamkit.radio import checks
from beamkit.radio.mcs_tables import MODULATIONS, Table, schemes
from beamkit.text import counted

BITS_PER_SYMBOL = {name.lower(): bits for bits, name in MODULATIONS.items()}
_MIN_BITS, _MAX_BITS = 12, 8448  # of information, in a codeword of 3GPP TS 38.212
_MAX_BITS_AT_LOW_RATE = 3824  # below the rate 1/3, which only base graph 2 reaches


class Format(NamedTuple):
    """How one group's data is sent: `k` bits in a codeword of `n`, on symbols of the `modulation`."""

    modulation: str
    k: int
    n: int


def formats(labels: Sequence[int | str], modulation: Any, code_rate: Any, symbols: int) -> tuple[Format, ...]:
    """Each group's format, from the arguments of `simulate`."""
    symbols = as_count(symbols, "symbols")
    names = _per_group("qpsk" if modulation is None else modulation, "modulation", labels, "qpsk")
    rates = _per_group(0.5 if code_rate is None else code_rate, "code_rate", labels, 0.5)
    return tuple(_format(name, _rate(rate), symbols) for name, rate in zip(names, rates, strict=True))


def mcs_formats(
    labels: Sequence[int | str], table: Table, mcs: Any, symbols: int
) -> tuple[tuple[Format, ...], tuple[int, ...]]:
    """Each group's format and index in a table. The index -1 stands for the row of the lowest threshold."""
    if table == "dvb-s2x":
        raise InputError(
            "Sionna has no DVB-S2X code to simulate; give an NR table, or modulation and code_rate."
        )
    rows, indices = schemes(table), []
    for given in _per_group(mcs, "mcs", labels, 0):
        index = int(given) if isinstance(given, str) and given.strip().isdecimal() else given
        if not (is_whole(index) and -1 <= index < len(rows)):
            raise InputError(f"The MCS index is {given!r:.40}; give one from 0 to {len(rows) - 1}.")
        indices.append(int(index if index >= 0 else np.argmin([row.threshold_db for row in rows])))
    names = [MODULATIONS.get(rows[index].bits, rows[index].name) for index in indices]
    return formats(labels, names, [rows[index].code_rate for index in indices], symbols), tuple(indices)


def _per_group(value: Any, name: str, labels: Sequence[int | str], default: Any) -> list[Any]:
    if isinstance(value, Mapping):
        for label in value:
            if label not in labels:
                raise unknown_choice(f"group in {name}:", label, map(repr, labels))
        return [value.get(label, default) for label in labels]
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if len(values) not in (1, len(labels)):
        raise InputError(
            f"{name} has {len(values)} values for {counted(len(labels), 'group')}; "
            "give one value, or one per group."
        )
    return values * (len(labels) // len(values))


def _rate(value: Any) -> float:
    if isinstance(value, str | Fraction):
        with suppress(ValueError, ArithmeticError):
            value = float(Fraction(value))
    rate = checks.scalar(value, "code_rate")
    if not 0 < rate <= 948 / 1024:
        raise InputError(f"code_rate is {rate:g}; the 5G LDPC code has rates above 0 and up to 0.925.")
    return rate


def _format(modulation: Any, rate: float, symbols: int) -> Format:
    name = str(modulation).strip().lower().replace("-", "")
    if name not in BITS_PER_SYMBOL:
        raise unknown_choice("modulation", modulation, BITS_PER_SYMBOL)
    n = symbols * BITS_PER_SYMBOL[name]
    least = -(-n // 5) if rate >= 0.2 else 0  # rounding must not lead to repetition, or past the highest rate
    k = min(max(round(rate * n), least), n * 948 // 1024)
    max_bits = _MAX_BITS if 3 * k >= n else _MAX_BITS_AT_LOW_RATE
    if not _MIN_BITS <= k <= max_bits:
        raise InputError(
            f"{symbols} symbols of {name} at the rate {rate:g} carry {k} bits, but a codeword takes "
            f"{_MIN_BITS} to {max_bits}. Use {'fewer' if k > max_bits else 'more'} symbols."
        )
    return Format(name, k, n)
