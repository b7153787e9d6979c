"""`beamkit design`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from beamkit.cli import terminal
from beamkit.cli.flags import (
    OUTPUT,
    SOLVING,
    File,
    Json,
    Overrides,
    Plot,
    Scheduler,
    WorkersFlag,
    option,
    scenario_flags,
)
from beamkit.errors import InputError, NoDesignError
from beamkit.files.output import check_outputs, figure_suffix, suffix_of, write_figure
from beamkit.solvers.registry import GLOBAL_METHOD

if TYPE_CHECKING:
    from beamkit.beamforming.batch.result import DesignBatch
    from beamkit.files.scenarios import Request

OutFlag = Annotated[
    list[Path] | None,
    option("--out", "FILE", "All as .npz, .mat or .json; bare weights as .npy or .csv. Repeatable.", OUTPUT),
]
Metrics = Annotated[Path | None, option("--metrics", "FILE", "A .csv with a row for each user.", OUTPUT)]
Codes = Annotated[
    Path | None,
    option("--phase-codes", "FILE", "A .csv of phase codes and amplitudes, for hardware.", OUTPUT),
]
StartFlag = Annotated[
    Path | None, option("--start", "FILE", "First weights: bare, or a saved design.", SOLVING)
]
SubcarrierBlock = Annotated[
    int | None,
    option(
        "--subcarrier-block",
        "N",
        "A separate design for each N entries of the last batch axis. For a whole band, use --block.",
        SOLVING,
    ),
]


@scenario_flags()
def command(
    file: File,
    overrides: Overrides,
    start: StartFlag = None,
    subcarrier_block: SubcarrierBlock = None,
    workers: WorkersFlag = None,
    scheduler: Scheduler = None,
    out: OutFlag = None,
    metrics: Metrics = None,
    phase_codes: Codes = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design the beams for a scenario, or for every item of a batch. Flags override the file."""
    from beamkit.beamforming.designer import design
    from beamkit.files.designs.containers import check_room
    from beamkit.files.designs.figures import json_fields
    from beamkit.files.designs.phase_codes import require_codes
    from beamkit.files.designs.storing import read_start, read_weights
    from beamkit.files.scenarios import load_request
    from beamkit.parallel.workers import check_workers

    check_workers(workers, None)
    outputs = _outputs(out or [], metrics, phase_codes, plot)
    request = load_request(file, overrides)
    if subcarrier_block is not None and "block" in request.keywords:
        raise InputError(
            "Give block (--block) for one design of the whole band, or --subcarrier-block for a separate "
            "design of each block, and not both. --block none removes it from a scenario file."
        )
    if phase_codes:
        require_codes(request.keywords)
    check_outputs([path for path, _ in outputs], [*request.paths, *filter(None, [start])])
    for path in out or []:
        check_room(path, request.channels.size)
    is_batch = bool(request.batch_shape) or subcarrier_block is not None
    if is_batch and plot:
        raise InputError("--plot draws one design, but this is a batch. Pick an item with --index.")
    if scheduler is not None and not is_batch:
        terminal.tell("Warning: --scheduler spreads a batch; this one design is made here.")
    read = read_weights if is_batch else read_start
    options = {**request.options, "start": None if start is None else _unstacked(read(start), request)}

    result: Any
    if is_batch:
        result = _design_batch(
            request, options | {"subcarriers": subcarrier_block, "workers": workers}, scheduler
        )
    elif options.get("method") == GLOBAL_METHOD:
        result = design(request.scenario(), **options, progress=terminal.is_interactive())
    else:
        with terminal.spinner("Designing"):
            result = design(request.scenario(), **options)

    deliver(result, outputs, request.notes, json_fields if as_json else None)


Output = tuple[Path, Callable[[Any, Path], None]]


def _outputs(
    out: list[Path], metrics: Path | None, phase_codes: Path | None, plot: Path | None
) -> list[Output]:
    """Each file to write, with its ending checked, and the function that writes it."""
    from beamkit.files.designs.storing import SUFFIXES, save_design

    outputs: list[Output] = []
    for path in out:
        suffix_of(path, SUFFIXES, "a design")
        outputs.append((path, save_design))
    if metrics:
        suffix_of(metrics, [".csv"], "metrics")
        outputs.append((metrics, partial(save_design, metrics_only=True)))
    if phase_codes:
        suffix_of(phase_codes, [".csv"], "phase codes")
        outputs.append((phase_codes, partial(save_design, phase_codes=True)))
    if plot:
        figure_suffix(plot)
        outputs.append((plot, _draw))
    return outputs


def _leading(request: "Request") -> tuple[int, ...]:
    """The axes in front of the users: those of the batch, and the subcarriers."""
    return (
        ()
        if request.kind == "covariances"
        else request.channels.shape[: -2 - ("streams" in request.keywords)]
    )


def _unstacked(start: Any, request: "Request") -> Any:
    """First weights with their axes of items and blocks, which follow each other in CSV."""
    leading, antennas = _leading(request), request.channels.shape[-1]
    if leading and np.ndim(start) == 2 and start.size and len(start) > antennas:
        count, rest = divmod(len(start), antennas * math.prod(leading[:-1]))
        return start if rest else start.reshape(*leading[:-1], count, antennas, -1)
    return start


def _design_batch(request: "Request", options: dict[str, Any], scheduler: str | None) -> "DesignBatch":
    from beamkit.beamforming.batch.designer import design_batch
    from beamkit.parallel.cluster import connect

    if not _leading(request):
        raise InputError("--subcarrier-block needs channels with an axis of subcarriers, and no --index.")
    with connect(scheduler) as executor:
        keywords = {**request.keywords, **options, "progress": terminal.is_interactive()}
        return design_batch(request.channels, executor=executor, **keywords)


def deliver(
    result: Any, outputs: list[Output], notes: Sequence[str], json_fields: Callable[[Any], Any] | None
) -> None:
    """Write every file that can be written, print the result as text or JSON, and then report any fault."""
    faults = []
    for path, write in outputs:
        try:
            write(result, path)
        except NoDesignError:
            stale = " The file of that name is an older one." if path.exists() else ""
            terminal.tell(f"Warning: There are no weights to write to {path}.{stale}")
        except InputError as error:
            faults.append(str(error))
    terminal.show_notes(notes, aside=json_fields is not None)
    if json_fields:
        terminal.show_json(json_fields(result))
    else:
        terminal.show(f"\n{result}")
    if faults:
        raise InputError(" ".join(faults))
    if not np.all(result.found):
        raise typer.Exit(terminal.NO_DESIGN)


def _draw(result: Any, path: Path) -> None:
    from beamkit.plots import summary

    write_figure(summary(result), path)
    if result.scenario.array is None:
        terminal.tell(
            f"Note: {path.name} has no beam pattern, which needs the antennas' geometry. Give --array "
            f"{result.scenario.num_antennas} for a line, --array 8x4 for a panel, or [array] in a file."
        )
