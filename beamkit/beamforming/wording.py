"""How reasons, warnings and reports speak of users, limits and powers."""

import math
from collections.abc import Iterable, Sequence

from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, limits_of
from beamkit.text import short_name

WOULD_HELP = " What would help: "
"""What stands in a reason between the cause and the remedy."""

_MOST_LISTED = 24


def joined(parts: Sequence[str]) -> str:
    """`a, b and c`."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def watts(power: float) -> str:
    """`8.135 W (39.10 dBm)`."""
    return f"{power:.4g} W ({10 * math.log10(power) + 30:.2f} dBm)" if power > 0 else "0 W"


def decibels(value: float, sign: str = "") -> str:
    """`3.01 dB`, and never `-0.00 dB`."""
    return f"{value:{sign}z.2f} dB"


def who(receivers: Receivers, positions: Iterable[int]) -> str:
    """`user 3`, or `users 3 ("name"), 5 and 8`; a long list is cut short."""
    chosen, names = list(positions), receivers.names
    shown = chosen[:_MOST_LISTED]
    parts = [f'{k} ("{short_name(names[k])}")' if names and names[k] else str(k) for k in shown]
    if len(chosen) > _MOST_LISTED:
        parts.append(f"{len(chosen) - _MOST_LISTED} more")
    return f"{receivers.noun}{'' if len(chosen) == 1 else 's'} {joined(parts)}"


def limit(scenario: Scenario, name: str) -> str:
    """One of `Conflict.limits`, with its value."""
    kind, value = next((kind, value) for kind, value in limits_of(scenario) if name in kind.members(value))
    return kind.describe(value, kind.members(value)[name])
