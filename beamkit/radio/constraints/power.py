"""Limits on transmit power: in total, per antenna, and on sets of antennas."""

import math
import re
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Real
from beamkit.radio import checks
from beamkit.radio.constraints.kind import PowerLimit, Transmission, records
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.quantities import POWER, without_units
from beamkit.radio.weight_sets import leak
from beamkit.text import short_name


@dataclass(frozen=True, init=False)
class PowerCap:
    """A limit on the power that a set of antennas sends together: a panel, or an access point.

    Args:
        antennas: Their positions, counted from 0, or text such as `"0-7, 16"`. Sets may overlap.
        max_power: The limit in watts, or text such as `"30 dBm"`.
        name: What reports call it.
    """

    antennas: tuple[int, ...]
    max_power: float
    name: str | None

    def __init__(
        self, antennas: Iterable[int] | ArrayLike, max_power: float | str, name: str | None = None
    ) -> None:
        who = "a power cap" if name is None else f'power cap "{name}"'
        positions = checks.indices(antenna_list(antennas), f"The antennas of {who}")
        if not len(positions):
            raise InputError(f"There are no antennas in {who}; list at least one.")
        what = f"max_power of {who}"
        self.__dict__.update(
            antennas=tuple(np.sort(positions).tolist()),
            max_power=float(
                checks.watts(checks.scalar(without_units(max_power, POWER, what), what), what)[0]
            ),
            name=None if name is None else str(name),
            _has_lost_gradient=getattr(max_power, "requires_grad", False),
        )


def with_limits(caps: Iterable[PowerCap], limits: Real) -> tuple[PowerCap, ...]:
    """The caps with other limits, unchecked: `(caps,)`, or `(items, caps)` for a stack of scenarios."""
    changed = tuple(map(copy, caps))
    for cap, limit in zip(changed, limits.T, strict=True):
        vars(cap)["max_power"] = limit if limit.ndim else float(limit)
    return changed


def antenna_list(value: Any) -> Any:
    """A list of antennas, from text such as "0-7, 16"; a range includes both its ends."""
    if isinstance(value, list) and any(isinstance(part, str) for part in value):
        value = ",".join(map(str, value))
    if not isinstance(value, str):
        return value
    antennas: list[int] = []
    for part in value.split(","):
        ends = re.fullmatch(r"\s*(\d{1,5})\s*(?:[-–]\s*(\d{1,5})\s*)?", part)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise InputError(f'Expected antennas such as "0-7" or "0-3, 8", but got {value!r:.60}.')
        antennas += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return antennas


def _total(value: Any, sizes: Sizes) -> float | None:
    limit = float(checks.watts(checks.scalar(value, "max_power"), "max_power", unlimited=True)[0])
    return limit if limit < math.inf else None


def _per_antenna(value: Any, sizes: Sizes) -> Real | None:
    name, rule = "max_antenna_power", "a positive power in watts, or 0 for a dead antenna"
    limits = checks.bounded(
        value, name, sizes.antennas, "antenna", checks.TINY, math.inf, rule, checks.DBM_HINT, also=0.0
    )
    return limits if limits.min() < math.inf else None


def _on_sets(value: Any, sizes: Sizes) -> tuple[PowerCap, ...]:
    caps = records(value, PowerCap, "power_caps")
    for index, cap in enumerate(caps):
        if cap.antennas[-1] >= sizes.antennas:
            raise InputError(
                f"Power cap {index} lists antenna {cap.antennas[-1]}, "
                f"but the antennas are numbered 0 to {sizes.antennas - 1}."
            )
    return caps


class TotalPower(PowerLimit):
    """`|W|^2 <= max_power`."""

    option = Option(
        "max_power",
        "The limit on the total power, as in 40 or 46dBm.",
        _total,
        POWER,
        axes=(),
        metavar="WATTS",
        version=1,
    )

    def violation(self, value: float, sent: Transmission) -> Real:
        return sent.power / value - 1

    def describe(self, value: float, position: int | None) -> str:
        return f"the power limit of {value:.4g} W"

    def ceilings(self, value: float, antennas: int) -> Real:
        return np.full(antennas, value)

    def total(self, value: float, ceilings: Real) -> float:
        return value


class AntennaPower(PowerLimit):
    """`|W[n]|^2 <= max_antenna_power[n]` for each antenna."""

    option = Option(
        "max_antenna_power",
        "One limit for all antennas, or one per antenna; 0 is a dead antenna.",
        _per_antenna,
        POWER,
        ("antennas",),
        metavar="WATTS",
        version=1,
    )

    def violation(self, value: Real, sent: Transmission) -> Real:
        if value.all():
            return (sent.antenna_power / value).max(axis=-1) - 1
        excess = (sent.antenna_power / np.where(value > 0, value, np.inf)).max(axis=-1) - 1
        on_dead = leak(sent.weights, value[..., None] > 0)
        return np.where(on_dead > 0, np.maximum(excess, on_dead), excess)

    def describe(self, value: Real, position: int | None) -> str:
        return "the per-antenna limits" if position is None else f"the limit on antenna {position}"

    def ceilings(self, value: Real, antennas: int) -> Real:
        return value

    def total(self, value: Real, ceilings: Real) -> float:
        return float(ceilings.sum())


class PowerCaps(PowerLimit):
    """`|W[cap.antennas]|^2 <= cap.max_power` for each cap."""

    option = Option(
        "power_caps",
        "The limit on a set of antennas, as in 0-15=10W.",
        _on_sets,
        metavar="SET=WATTS",
        flag="power-cap",
        record=PowerCap,
        shorthand=("antennas", "max_power"),
        default=(),
        version=1,
    )

    def violation(self, value: tuple[PowerCap, ...], sent: Transmission) -> Real:
        loads = (sent.antenna_power[..., list(cap.antennas)].sum(axis=-1) / cap.max_power for cap in value)
        return reduce(np.maximum, loads) - 1

    def describe(self, value: tuple[PowerCap, ...], position: int | None) -> str:
        cap = value[position or 0]
        title = f'"{short_name(cap.name)}"' if cap.name else f"antenna set {position}"
        return f"the {cap.max_power:.4g} W cap on {title}"

    def ceilings(self, value: tuple[PowerCap, ...], antennas: int) -> Real:
        ceilings = np.full(antennas, math.inf)
        for cap in value:
            np.minimum.at(ceilings, list(cap.antennas), cap.max_power)
        return ceilings

    def total(self, value: tuple[PowerCap, ...], ceilings: Real) -> float:
        outside = np.isinf(self.ceilings(value, len(ceilings)))
        return float(sum(cap.max_power for cap in value) + ceilings[outside].sum())
