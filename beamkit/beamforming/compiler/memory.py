"""Refusing a scenario that would not fit in memory, before anything is allocated for it."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from beamkit.beamforming.compiler.compiled import Compiled
from beamkit.errors import InputError
from beamkit.radio.layout import weight_set_of
from beamkit.radio.scenario import Scenario, limits_of
from beamkit.solvers.structured.problem import Problem
from beamkit.text import counted, size_text

_COMPLEX = 16  # bytes
_USE_A_BASELINE = ' The baselines, such as method "rzf", need far less.'
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_room_for_rows(scenario: Scenario, compiled: Compiled | None = None) -> None:
    """Refuse a scenario whose rows and weights would not fit a few times over.

    Without `compiled` that counts the channels alone, and with it every row of the general QCQP.
    """
    rows = compiled.row_count if compiled else len(scenario.users.rows) + len(scenario.primary_users.rows)
    if (needed := 4 * _COMPLEX * rows * (scenario.num_antennas + scenario.num_groups)) > installed():
        raise too_large(scenario, needed)


def has_room_to_solve(scenario: Scenario, compiled: Compiled) -> bool:
    """Whether a method's matrices, one square block per group, would fit."""
    return _bytes_to_solve(scenario, compiled) <= installed()


def require_room_to_solve(scenario: Scenario, compiled: Compiled) -> None:
    """Refuse a scenario for which they would not."""
    require_room_for_rows(scenario, compiled)
    if not has_room_to_solve(scenario, compiled):
        raise too_large(scenario, _bytes_to_solve(scenario, compiled), _USE_A_BASELINE)


def _bytes_to_solve(scenario: Scenario, compiled: Compiled) -> float:
    rows, groups = compiled.row_count, compiled.structured.blocks
    width = min(rows + 1, compiled.structured.width)
    gradients = 3 * (groups * width) ** 2 * weight_set_of(scenario).is_phase_only  # of the equalities
    return _COMPLEX * (groups * width * (4 * width + 2 * rows) + gradients)


def require_room_to_search(scenario: Scenario, problem: Problem) -> None:
    """The same for the structured search, whose square blocks are no wider than the rows are many."""
    if (
        needed := 2 * _COMPLEX * problem.items * problem.constraints.blocks * min(_sizes(problem)) ** 2
    ) > installed():
        raise too_large(scenario, needed, _USE_A_BASELINE)


def require_room_for_codewords(scenario: Scenario, problem: Problem, pairs: int) -> None:
    """The same for the gains of so many pairs of a beam and a codeword."""
    if (needed := 3 * _COMPLEX * pairs * _sizes(problem)[0]) > installed():
        raise too_large(scenario, needed, " Fewer codewords need less too.")


def set_up_work(problem: Problem) -> float:
    """The operations of the structured search's longest step, which is to factorise one block."""
    rows, width = _sizes(problem)
    return 6.0 * rows * width * min(rows, width) * (problem.items if problem.is_band else 1)


def _sizes(problem: Problem) -> tuple[int, int]:
    serving = problem.weights.serving
    width = problem.constraints.width if serving is None else int(serving.sum(axis=0).max())
    return sum([part.row_count for part in problem.row_parts]), width


def work(compiled: Compiled) -> float:
    """A rough count of the operations in one iteration of a method."""
    rows = compiled.row_count
    width = min(rows, compiled.structured.width)
    return max(compiled.structured.blocks * width**2 * (width + rows), 1)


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
    if len(limits_of(scenario)) > (scenario.max_power is not None):
        ways.append("put max_power in place of the other limits, which add rows for each antenna")
    return InputError(f"{size} need {lack}; {', or '.join(ways)}.{more}")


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
