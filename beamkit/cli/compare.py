"""`beamkit compare`."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamkit.beamforming.choices import COMPARED, METHODS
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.cli import terminal
from beamkit.cli.flags import SOLVING, File, Json, Overrides, Plot, option, scenario_flags
from beamkit.errors import InputError, unknown_choice
from beamkit.files.output import check_outputs, figure_file, figure_suffix
from beamkit.progress import progress_bar
from beamkit.text import table

if TYPE_CHECKING:
    from beamkit.beamforming.designer import Design
    from beamkit.radio.scenario import Scenario

Methods = Annotated[
    list[str] | None,
    option("--method", "METHODS", f"Only these, with commas between: {', '.join(METHODS)}.", SOLVING),
]

_REPEAT_BELOW_SECONDS = 2.0  # seconds; in a longer run, the time of an import is negligible
_FIELDS = ("status", "power", "objective", "bound", "margin_db", "seconds", "reason")


@scenario_flags(without=["method"])
def command(
    file: File, overrides: Overrides, method: Methods = None, plot: Plot = None, as_json: Json = False
) -> None:
    """Run every method that takes the goal on one scenario: status, power, gap and time."""
    from beamkit.beamforming.refusals import methods
    from beamkit.files.scenarios import load_request

    names = _chosen(method or [])
    request = load_request(file, overrides)
    scenario = request.scenario()
    able = methods(goal_named(request.options.get("goal", DEFAULT_GOAL)), scenario)
    names = names or list(dict.fromkeys((*able, *COMPARED)))  # the others get a row that says why not
    if plot:
        figure_suffix(plot)
        check_outputs([plot], request.paths)
    designs, refusals = _run(scenario, names, request.options)
    if not designs:
        raise InputError(refusals[names[0]])

    goal, bound = next(iter(designs.values())).goal, _best_bound(list(designs.values()))
    rows = [
        _row(designs[name], bound) if name in designs else _refused(name, refusals[name]) for name in names
    ]
    terminal.show_notes(request.notes, aside=as_json)
    if as_json:
        terminal.show_json({"goal": goal, "bound": bound, "methods": rows})
    else:
        terminal.show(_as_text(goal, bound, rows))
    for warning in min(designs.values(), key=lambda design: design.power or math.inf).warnings:
        terminal.tell(f"Warning: {warning}")
    if plot:
        from beamkit.plots import comparison

        with figure_file(plot, 1.8 + 0.3 * len(designs)) as ax:
            comparison(designs, ax)
    if not any(design.found for design in designs.values()):
        raise typer.Exit(terminal.NO_DESIGN)


def _chosen(flags: list[str]) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for flag in flags for name in flag.split(",")]
    for name in names:
        if name not in METHODS:
            raise unknown_choice("method", name, METHODS)
    return list(dict.fromkeys(names))


def _run(
    scenario: "Scenario", names: list[str], options: Mapping[str, Any]
) -> tuple[dict[str, "Design"], dict[str, str]]:
    """Each method's design, or why it cannot take the problem."""
    designs, refusals = {}, {}
    with progress_bar(terminal.is_interactive(), "Comparing", len(names)) as update:
        for done, name in enumerate(names):
            update(done, name)
            try:
                designs[name] = _timed(scenario, {**options, "method": name})
            except InputError as error:
                refusals[name] = str(error)
            except MemoryError:
                refusals[name] = f"{name} needs more memory for this problem than there is."
        update(len(names), "")
    return designs, refusals


def _timed(scenario: "Scenario", options: Mapping[str, Any]) -> "Design":
    """A design whose `seconds` leave out the compiling, loading and importing of a first call.

    A run that included any of these is repeated if it was short, or if it had a time limit.
    """
    from numba.core.event import install_timer

    from beamkit.beamforming.designer import design

    while True:
        compiling: list[float] = []
        modules = len(sys.modules)
        with install_timer("numba:compiler_lock", compiling.append):
            made = design(scenario, **options)
        seconds = made.seconds - sum(compiling)
        warm = not compiling and len(sys.modules) == modules
        if warm or (seconds > _REPEAT_BELOW_SECONDS and "time_limit" not in options):
            return replace(made, seconds=seconds)


def _best_bound(designs: list["Design"]) -> float | None:
    """The tightest bound that any method proved. It holds for all of them."""
    tightest = min if goal_named(designs[0].goal).maximised else max
    return tightest((design.bound for design in designs if design.bound is not None), default=None)


def _row(design: "Design", bound: float | None) -> dict[str, Any]:
    gap_db = None
    if design.objective is not None and bound is not None:
        gap = float(goal_named(design.goal).gap_db(design.objective, bound))
        gap_db = None if math.isnan(gap) else gap
    return {"method": design.method, **{name: getattr(design, name) for name in _FIELDS}, "gap_db": gap_db}


def _refused(name: str, reason: str) -> dict[str, Any]:
    return {"method": name, **dict.fromkeys(_FIELDS), "status": "skipped", "reason": reason, "gap_db": None}


def _as_text(goal: str, bound: float | None, rows: list[dict[str, Any]]) -> str:
    chosen = goal_named(goal)
    heading = () if chosen.is_total_power else (chosen.heading,)
    cells = [
        [
            row["method"],
            str(row["status"]),
            *["-" if row["objective"] is None else chosen.format(row["objective"]) for _ in heading],
            _cell("{:.4g} W", row["power"]),
            _cell("{:z.3f} dB", row["gap_db"]),
            _cell("{:,.1f} ms", row["seconds"] and 1e3 * row["seconds"]),
            row["reason"] if row["status"] == "skipped" else "",
        ]
        for row in rows
    ]
    header = ["Method", "Status", *heading, "Power", "Gap", "Time", ""]
    blocks = ["", table([header, *cells], f"<<{'>' * (len(header) - 3)}<"), ""]
    if bound is not None and math.isfinite(bound):
        blocks.append(f"The best bound that any method proved for {goal} is {chosen.format(bound)}.")
    proofs = [row["reason"] for row in rows if row["status"] == "infeasible"]
    blocks += proofs[:1] or [f"{it['method']}: {it['reason']}" for it in rows if it["status"] == "not-found"]
    return "\n".join(blocks).rstrip()


def _cell(spelling: str, value: float | None) -> str:
    return "-" if value is None else spelling.format(value)
