"""`beamkit sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from beamkit.cli import terminal
from beamkit.cli.flags import (
    OUTPUT,
    File,
    Json,
    MaxGroups,
    Overrides,
    Plot,
    Scheduler,
    SlotsFlag,
    WorkersFlag,
    option,
    scenario_flags,
)
from beamkit.errors import InputError
from beamkit.files.output import check_outputs, figure_file, figure_suffix

_PANEL = "The sweep"

Vary = Annotated[
    list[str] | None,
    option(
        "--vary",
        "KEY=VALUES",
        "As in snr_db=0:30:5 (first:last:step), method=auto,zf "
        "or scheme=one-slot,rate-splitting,time-sharing. Repeatable.",
        _PANEL,
    ),
]
Draws = Annotated[
    int | None, option("--draws", "N", "At each point; by default all items of a batch, or one.", _PANEL)
]
SeedFlag = Annotated[int | None, option("--seed", "N", "Of the draws and of the solver.", _PANEL)]
ColumnFlag = Annotated[
    str | None,
    option("--column", "NAME", "To print and plot, as in sum_rate; by default the goal's own.", OUTPUT),
]
StatisticFlag = Annotated[
    str | None,
    option("--statistic", "NAME", "mean (the default for rates) or median, over the draws.", OUTPUT),
]
OutFlag = Annotated[
    Path | None, option("--out", "FILE", "A .csv of every draw. Run again to resume.", OUTPUT)
]


@scenario_flags(without=["seed"])
def command(
    file: File,
    overrides: Overrides,
    vary: Vary = None,
    draws: Draws = None,
    seed: SeedFlag = None,
    slots: SlotsFlag = None,
    max_groups: MaxGroups = None,
    workers: WorkersFlag = None,
    scheduler: Scheduler = None,
    column: ColumnFlag = None,
    statistic: StatisticFlag = None,
    out: OutFlag = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Vary any value, goal or method over seeded Monte Carlo draws."""
    from beamkit.parallel.cluster import connect
    from beamkit.parallel.workers import check_workers
    from beamkit.sweeps.columns import column_named
    from beamkit.sweeps.result import first_failure
    from beamkit.sweeps.runner import Plan
    from beamkit.sweeps.statistics import statistic_named

    check_workers(workers, None)
    if plot:
        figure_suffix(plot)
    overrides |= {name: it for name, it in (("slots", slots), ("max_groups", max_groups)) if it is not None}
    plan = Plan(file, _varied(vary or []), overrides, draws, seed)
    chosen = column_named(column, plan.goals)  # a misspelt name is reported before the work
    if statistic is not None:
        statistic_named(statistic, chosen)
    check_outputs([path for path in (out, plot) if path], plan.inputs)
    terminal.show_notes(plan.notes, aside=True)
    with connect(scheduler) as executor:
        result = plan.run(out, terminal.is_interactive(), workers, executor)
    summary = result.summary(column, statistic=statistic)
    if as_json:
        terminal.show_json(
            {"vary": result.vary, "draws": result.draws, "rows": result.rows, "summary": summary.rows}
        )
    else:
        terminal.show("\n".join([str(summary), *first_failure(result)]))
    if plot:
        with figure_file(plot, 4.8) as ax:
            summary.plot(ax)
    if not result["found"].any():
        raise typer.Exit(terminal.NO_DESIGN)


def _varied(flags: list[str]) -> dict[str, str]:
    vary: dict[str, str] = {}
    for flag in flags:
        key, equals, values = flag.partition("=")
        name = key.strip().lstrip("-").replace("-", "_")
        if not (equals and name):
            raise InputError(f"--vary takes KEY=VALUES, such as sinr_db=0:20:5, but got {flag!r}.")
        if name in vary:
            raise InputError(f"{name} is varied twice; list all its values in one --vary.")
        vary[name] = values
    return vary
