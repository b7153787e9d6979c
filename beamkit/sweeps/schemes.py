"""`scheme`: whether a sweep's point is one slot, rate splitting or time sharing."""

from collections.abc import Mapping
from typing import Any

from beamkit.beamforming.batch.designer import check_options
from beamkit.beamforming.choices import SCHEDULE_KEYWORDS
from beamkit.beamforming.designer import Design, design
from beamkit.beamforming.goals import DEFAULT_GOAL
from beamkit.beamforming.schedule.result import Schedule
from beamkit.beamforming.schedule.scheduler import checked_schedule, schedule
from beamkit.errors import unknown_choice
from beamkit.radio.scenario import Scenario

SCHEME = "scheme"
SCHEMES = {  # whether each has a common stream, and whether it shares time
    "one-slot": (False, False),
    "rate-splitting": (True, False),
    "time-sharing": (False, True),
    "both": (True, True),
}


def checked_scheme(name: Any) -> tuple[bool, bool]:
    """Its entry of `SCHEMES`."""
    if not isinstance(name, str) or name not in SCHEMES:
        raise unknown_choice(SCHEME, name, SCHEMES)
    return SCHEMES[name]


def with_sharing(options: Mapping[str, Any], *, shares_time: bool) -> dict[str, Any]:
    """The keywords of `schedule`, which always hold `slots`, or those of `design`."""
    if shares_time:
        return {"slots": None, **options}
    return {name: value for name, value in options.items() if name not in SCHEDULE_KEYWORDS}


def check(scenario: Scenario, options: Mapping[str, Any]) -> None:
    """Refuse what `solve` would, without solving."""
    if options.keys() & SCHEDULE_KEYWORDS:
        checked_schedule(scenario, **{"goal": DEFAULT_GOAL, **options})
    else:
        check_options(scenario, **options)


def solve(scenario: Scenario, options: Mapping[str, Any]) -> Design | Schedule:
    """All points of a sweep have the same default goal."""
    keywords: dict[str, Any] = {"goal": DEFAULT_GOAL, **options}
    return (schedule if options.keys() & SCHEDULE_KEYWORDS else design)(scenario, **keywords)
