"""Tables of modulation and coding schemes (MCS), and the options that choose from one."""

import json
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import finite
from beamkit.radio import checks
from beamkit.radio.declaration import Option
from beamkit.radio.quantities import FREQUENCY, PROBABILITY

Table = str | tuple[tuple[float, ...], ...]
"""A table's name, or the checked rows of the user's own."""

DEFAULT_TABLE, DEFAULT_BLER = "nr-64qam", 0.1
MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
_MOST_BITS, _LEAST_OUTAGE = 10, 1e-4


class Scheme(NamedTuple):
    """On a Gaussian channel, its block error rate is `Q((SNR - threshold_db) / spread_db)`."""

    name: str
    bits: int
    code_rate: float
    threshold_db: float
    spread_db: float = 0.0


# From benchmarks/mcs_thresholds.py: bits, 1024 x code rate, threshold and spread in dB.
_NR = (
    (2, 120, -6.25, 0.65), (2, 157, -5.16, 0.58), (2, 193, -4.27, 0.54), (2, 251, -3.01, 0.49),
    (2, 308, -1.97, 0.45), (2, 379, -0.80, 0.42), (2, 449, 0.19, 0.39), (2, 526, 1.16, 0.37),
    (2, 602, 2.05, 0.35), (2, 679, 2.97, 0.33), (4, 340, 3.13, 0.33), (4, 378, 3.90, 0.33),
    (4, 434, 4.83, 0.31), (4, 490, 5.75, 0.31), (4, 553, 6.77, 0.30), (4, 616, 7.75, 0.29),
    (4, 658, 8.38, 0.29), (6, 438, 8.83, 0.28), (6, 466, 9.40, 0.28), (6, 517, 10.41, 0.27),
    (6, 567, 11.39, 0.26), (6, 616, 12.34, 0.25), (6, 666, 13.38, 0.25), (6, 719, 14.25, 0.24),
    (6, 772, 15.28, 0.24), (6, 822, 16.18, 0.23), (6, 873, 17.28, 0.23), (6, 910, 18.10, 0.23),
    (6, 948, 19.19, 0.23), (8, 682.5, 18.37, 0.25), (8, 711, 18.81, 0.26), (8, 754, 19.75, 0.26),
    (8, 797, 20.77, 0.26), (8, 841, 21.84, 0.26), (8, 885, 22.85, 0.26), (8, 916.5, 23.75, 0.27),
    (8, 948, 24.67, 0.27),
)  # fmt: skip
_NOT_IN_256QAM = {(2, 157), (2, 251), (2, 379), (2, 526), (2, 679), (4, 340), (6, 438), (6, 910), (6, 948)}

# The ideal Es/N0 in dB of normal frames: ETSI EN 302 307-1, table 13, and EN 302 307-2, table 20a.
_DVB = {
    (2, "QPSK"): {
        "2/9": -2.85, "1/4": -2.35, "13/45": -2.03, "1/3": -1.24, "2/5": -0.30, "9/20": 0.22, "1/2": 1.00,
        "11/20": 1.45, "3/5": 2.23, "2/3": 3.10, "3/4": 4.03, "4/5": 4.68, "5/6": 5.18, "8/9": 6.20,
        "9/10": 6.42,
    },
    (3, "8APSK"): {"5/9-L": 4.73, "26/45-L": 5.13},
    (3, "8PSK"): {
        "3/5": 5.50, "23/36": 6.12, "2/3": 6.62, "25/36": 7.02, "13/18": 7.49, "3/4": 7.91, "5/6": 9.35,
        "8/9": 10.69, "9/10": 10.98,
    },
    (4, "16APSK"): {
        "1/2-L": 5.97, "8/15-L": 6.55, "5/9-L": 6.84, "26/45": 7.51, "3/5-L": 7.41, "3/5": 7.80,
        "28/45": 8.10, "23/36": 8.38, "2/3-L": 8.43, "2/3": 8.97, "25/36": 9.27, "13/18": 9.71, "3/4": 10.21,
        "7/9": 10.65, "4/5": 11.03, "5/6": 11.61, "77/90": 11.99, "8/9": 12.89, "9/10": 13.13,
    },
    (5, "32APSK"): {
        "2/3-L": 11.10, "32/45": 11.75, "11/15": 12.17, "3/4": 12.73, "7/9": 13.05, "4/5": 13.64,
        "5/6": 14.28, "8/9": 15.69, "9/10": 16.05,
    },
    (6, "64APSK"): {"32/45-L": 13.98, "11/15": 14.81, "7/9": 15.47, "4/5": 15.87, "5/6": 16.55},
    (7, "128APSK"): {"3/4": 17.73, "7/9": 18.53},
    (8, "256APSK"): {
        "29/45-L": 16.98, "2/3-L": 17.24, "31/45-L": 18.10, "32/45": 18.59, "11/15-L": 18.84, "3/4": 19.57,
    },
}  # fmt: skip


def _nr(bits: int, rate: float, threshold_db: float, spread_db: float) -> Scheme:
    return Scheme(f"{MODULATIONS[bits]} {rate:g}/1024", bits, rate / 1024, threshold_db, spread_db)


_DVB_SCHEMES = [
    Scheme(f"{name} {rate}", bits, float(Fraction(rate.removesuffix("-L"))), threshold_db)
    for (bits, name), rates in _DVB.items()
    for rate, threshold_db in rates.items()
]
TABLES = {  # NR's are those of 3GPP TS 38.214, tables 5.1.3.1-1 and -2
    "nr-64qam": tuple(_nr(*row) for row in _NR if row[0] <= 6),
    "nr-256qam": tuple(_nr(*row) for row in _NR if row[:2] not in _NOT_IN_256QAM),
    "dvb-s2x": tuple(sorted(_DVB_SCHEMES, key=lambda it: it.bits * it.code_rate)),
}


def schemes(table: Table) -> tuple[Scheme, ...]:
    """The rows of a table, in the order of their indices."""
    if isinstance(table, str):
        return TABLES[table]
    return tuple(Scheme(f"{bits:g} bits x {rate:.3g}", int(bits), rate, *rest) for bits, rate, *rest in table)


def as_table(value: Any, name: str) -> Table:
    """A table from a caller: a name, or rows, which a flag gives as text."""
    if isinstance(value, str) and not value.lstrip().startswith("["):
        if (table := value.strip().lower()) not in TABLES:
            raise unknown_choice("MCS table", value, TABLES)
        return table
    with suppress(TypeError, ValueError):
        value = json.loads(value)
    rows = finite(value, name)
    if rows.ndim != 2 or not len(rows) or rows.shape[1] not in (3, 4) or rows.imag.any():
        raise InputError(
            f"{name} must be a table's name, or rows of (bits per symbol, code rate, threshold in dB) "
            "such as [[2, 0.5, 1.0], [4, 0.5, 6.5]]."
        )
    for index, (bits, rate, _, *spread) in enumerate(rows.real):
        if bits not in np.arange(1, _MOST_BITS + 1) or not 0 < rate <= 1 or min(spread, default=0) < 0:
            raise InputError(
                f"Row {index} of {name} is {rows.real[index].tolist()}; give 1 to {_MOST_BITS} bits per "
                "symbol, a code rate above 0 and up to 1, a threshold in dB, and any spread as 0 or more."
            )
    return tuple(map(tuple, rows.real.tolist()))


def _bler(value: Any, sizes: object = None) -> float:
    if not 1e-5 <= (bler := checks.scalar(value, "bler")) <= 0.5:
        raise InputError(f"bler must lie between 1e-5 and 0.5, as 0.1 for 10%, but is {bler:g}.")
    return bler


def as_bler(value: Any) -> float:
    """A block error rate from a caller."""
    return _bler(_BLER.parse(value))


def require_table(fields: Mapping[str, Any]) -> None:
    """Refuse a scenario's `bler` or `bandwidth` if no MCS can be chosen with it."""
    if fields["mcs"] is None:
        name = "bler" if fields["bler"] else "bandwidth"
        raise InputError(
            f'{name} is for the choice of an MCS; give a table too, as in mcs="nr-64qam" (--mcs).'
        )
    offsets, bandwidth = fields["frequency_offsets"], fields["bandwidth"] or np.inf
    if offsets is not None and np.ptp(offsets) > bandwidth * (1 + 1e-9):
        raise InputError(
            f"bandwidth is {bandwidth:g} Hz, but frequency_offsets span {np.ptp(offsets):g} Hz. "
            "Give the width of the whole band."
        )
    if fields["channel_error"] is not None or fields["users"].kind == "covariance":
        require_countable(fields["max_outage"] or fields["bler"] or DEFAULT_BLER)


def require_countable(outage: float) -> None:
    """Refuse an outage that would take too many draws."""
    if outage < _LEAST_OUTAGE:
        raise InputError(
            f"An outage of {outage:g} is too rare to choose an MCS by Monte Carlo; "
            f"give a max_outage, or else a bler, of {_LEAST_OUTAGE:g} or more."
        )


_BLER = Option(
    "bler",
    "The block error rate that the MCS may have; 0.1 by default.",
    _bler,
    PROBABILITY,
    metavar="P",
    topic="other",
    version=3,
)
MCS_OPTIONS = (
    Option(
        "mcs",
        f"Report each group's MCS from this table: {', '.join(TABLES)}, or rows of your own.",
        lambda value, sizes: as_table(value, "mcs"),
        metavar="TABLE",
        topic="other",
        version=3,
    ),
    _BLER,
    Option(
        "bandwidth",
        "Take the thermal noise of this band, as in 20MHz. With --mcs, it gives the Mbit/s.",
        lambda value, sizes: checks.positive(value, "bandwidth"),
        FREQUENCY,
        metavar="HZ",
        topic="targets",
        version=3,
    ),
)
