"""Refusing a scenario that would not fit in memory, before anything is allocated for it."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from beamkit.errors import InputError
from beamkit.radio.scenario import Scenario
from beamkit.text import counted, size_text

_COMPLEX = 16  # bytes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_room_to_compile(scenario: Scenario) -> None:
    """Refuse a scenario whose rows and weights would not fit a few times over."""
    needed = 4 * _COMPLEX * _rows(scenario) * (scenario.num_antennas + scenario.num_groups)
    if needed > installed():
        raise too_large(scenario, needed)


def require_room_to_solve(scenario: Scenario) -> None:
    """Refuse a scenario for which a method's matrices, one square block a group, would not fit."""
    rows, groups = _rows(scenario), scenario.num_groups
    width = min(rows + 1, scenario.num_antennas)
    entries = groups * width * (4 * width + 2 * rows)
    if scenario.modulus is not None:  # the gradients of one equality a weight
        entries += 3 * (groups * width) ** 2
    if _COMPLEX * entries > installed():
        require_room_to_compile(scenario)
        raise too_large(scenario, _COMPLEX * entries, ' The baselines, such as method "rzf", need far less.')


def too_large(scenario: Scenario, needed: float | None = None, more: str = "") -> InputError:
    """The error for a scenario that needs `needed` bytes, or an unknown amount that was not there."""
    size = size_text(scenario.num_users, scenario.num_antennas)
    size += f" in {counted(scenario.num_groups, 'group')}"
    lack = "more memory than is free"
    if needed is not None:
        lack = f"about {needed / 1e9:,.0f} GB of memory, and there are {installed() / 1e9:.0f} GB"
    ways = ["design for fewer users or groups at a time (Scenario.select, --users)"]
    if scenario.users.kind == "subcarriers":
        ways.append("use fewer subcarriers")
    if scenario.max_antenna_power is not None or scenario.power_caps or scenario.modulus is not None:
        ways.append("put max_power in place of the limits on antennas and moduli, which add rows for each")
    return InputError(f"{size} need {lack}; {', or '.join(ways)}.{more}")


def work(scenario: Scenario) -> float:
    """A rough count of the operations in one iteration of a method."""
    rows = _rows(scenario)
    width = min(rows, scenario.num_antennas)
    return scenario.num_groups * width**2 * (width + rows)


def _rows(scenario: Scenario) -> int:
    """At least as many rows as the compiled problem has."""
    rows = len(scenario.users.rows) + len(scenario.primary_users.rows)
    if scenario.max_antenna_power is not None:
        rows += scenario.num_antennas
    if scenario.modulus is not None:
        rows += 2 * scenario.num_antennas * scenario.num_groups
    for cap in scenario.power_caps:
        rows += len(cap.antennas)
    return rows


@cache
def installed() -> float:
    """The bytes of memory in this machine or container; `inf` where the system does not say."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
