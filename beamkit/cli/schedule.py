"""`beamkit schedule`."""

from pathlib import Path
from typing import Annotated, Any

from beamkit.beamforming.choices import SCHEDULE_GOALS, SCHEDULE_METHODS
from beamkit.cli import terminal
from beamkit.cli.design import Output, deliver
from beamkit.cli.flags import (
    OUTPUT,
    SOLVING,
    File,
    Json,
    MaxGroups,
    Overrides,
    Plot,
    SlotsFlag,
    option,
    scenario_flags,
)
from beamkit.errors import NoDesignError
from beamkit.files.output import check_outputs, figure_file, figure_suffix, suffix_of

GoalFlag = Annotated[
    str | None, option("--goal", "GOAL", f"{', '.join(SCHEDULE_GOALS)}; the first by default.", SOLVING)
]
MethodFlag = Annotated[
    str | None, option("--method", "METHOD", f"{', '.join(SCHEDULE_METHODS)}; the first by default.", SOLVING)
]
OutFlag = Annotated[
    list[Path] | None, option("--out", "FILE", "The schedule as .npz, .mat or .json. Repeatable.", OUTPUT)
]


@scenario_flags(without=["goal", "method"])
def command(
    file: File,
    overrides: Overrides,
    goal: GoalFlag = None,
    method: MethodFlag = None,
    slots: SlotsFlag = None,
    max_groups: MaxGroups = None,
    out: OutFlag = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Share time between groups: who is served together, for how long, and with which beams."""
    from beamkit.beamforming.schedule.scheduler import schedule
    from beamkit.files.designs.containers import WRITERS, check_room
    from beamkit.files.designs.schedules import json_fields
    from beamkit.files.designs.storing import save_design
    from beamkit.files.scenarios import load_request

    outputs: list[Output] = [(path, save_design) for path in out or []]
    for path in out or []:
        suffix_of(path, WRITERS, "a schedule")
    if plot:
        figure_suffix(plot)
        outputs.append((plot, _draw))
    own = {"goal": goal, "method": method, "slots": slots, "max_groups": max_groups}
    given = {name: value for name, value in own.items() if value is not None}
    request = load_request(file, overrides | given, shares_time=True)
    check_outputs([path for path, _ in outputs], request.paths)
    for path in out or []:
        check_room(path, request.channels.size)
    plan = schedule(request.scenario(), **request.options, progress=terminal.is_interactive())
    deliver(plan, outputs, request.notes, json_fields if as_json else None)


def _draw(plan: Any, path: Path) -> None:
    from beamkit.plots import schedule

    if not plan.found:
        raise NoDesignError(plan.reason)
    with figure_file(path, 4.8) as ax:
        schedule(plan, ax)
