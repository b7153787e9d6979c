"""`save_design` and `load_design`."""

import numpy as np

from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.designer import Design
from beamkit.beamforming.schedule.result import Schedule
from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.choice import candidates, choose
from beamkit.files.channels.formats.detect import open_file
from beamkit.files.channels.options import ReadOptions
from beamkit.files.channels.polar import from_polar
from beamkit.files.designs import schedules
from beamkit.files.designs.containers import WRITERS, read_record, reading, saved_record, whole
from beamkit.files.designs.figures import designs_of, metric_rows
from beamkit.files.designs.phase_codes import code_rows
from beamkit.files.designs.record import from_record, to_record
from beamkit.files.output import StrPath, as_path, atomic_write, suffix_of
from beamkit.files.plain import write_csv
from beamkit.numeric import Complex, as_numbers

BARE_SUFFIXES = (".npy", ".csv")
SUFFIXES = (*WRITERS, *BARE_SUFFIXES)


def save_design(
    design: Design | DesignBatch | Schedule,
    path: StrPath,
    *,
    metrics_only: bool = False,
    phase_codes: bool = False,
) -> None:
    """Write a design, a batch or a schedule. The file appears whole or not at all.

    The ending of `path` says what is written. `.npz`, `.mat` and `.json` hold everything, with the scenario,
    and `load_design` reads them. `.npy` and `.csv` hold the bare weights, with NaN for an item that has
    none; in CSV a row is an antenna, a column a group, and blocks and items follow each other.

    Args:
        design: What `design`, `design_batch` or `schedule` returned, feasible or not.
        path: The file.
        metrics_only: Write a `.csv` table with a row for each user, in place of the weights.
        phase_codes: Write a `.csv` table for hardware, with the code and the amplitude of each setting.

    Raises:
        NoDesignError: If the bare weights are asked of a design that has none.
    """
    if isinstance(design, Schedule):
        if metrics_only or phase_codes:
            raise InputError("metrics_only and phase_codes are tables of one slot; save plan[0], and so on.")
        write = WRITERS[suffix_of(path, WRITERS, "a schedule")]
        with atomic_write(path) as file:
            write(schedules.to_record(design), file)
        return
    if not isinstance(design, Design | DesignBatch):
        raise InputError(f"save_design takes a design or a batch and then a path, but got {design!r:.60}.")
    if isinstance(design, DesignBatch) and 0 in design.shape:
        raise InputError("The batch is empty, so there is nothing to save.")
    if metrics_only and phase_codes:
        raise InputError("Give metrics_only or phase_codes, and not both: each is a table of its own.")
    if phase_codes:
        suffix_of(path, [".csv"], "phase codes")
        write_csv(path, code_rows(design))
    elif metrics_only:
        suffix_of(path, [".csv"], "metrics")
        write_csv(path, metric_rows(design))
    elif (suffix := suffix_of(path, SUFFIXES, "a design")) == ".csv":
        rows = design.weights.reshape(-1, design.weights.shape[-1]).tolist()
        write_csv(path, rows)
    else:
        with atomic_write(path) as file:
            if suffix == ".npy":
                np.save(file, design.weights)
            else:
                WRITERS[suffix](to_record(design), file)


def load_design(path: StrPath) -> Design | DesignBatch | Schedule:
    """Read a design, a batch or a schedule from a `.npz`, `.mat` or `.json` file that `save_design` wrote.

    The link metrics are computed again from the weights. If those miss their scenario, or the saved power
    and margin, the design has the status `"not-found"` and a `reason`, and they are in `closest`.

    Args:
        path: The file. Its format is told from its content, and nothing in it is unpickled.

    Raises:
        InputError: If the file is damaged, too large, of a newer version, or not a saved design.
    """
    with reading(path):
        arrays, details = saved_record(as_path(path))
        return (schedules.from_record if schedules.KEY in details else from_record)(arrays, details)


def read_start(path: StrPath) -> Design | Complex:
    """A single saved design if it has an analog stage or a reflection, and otherwise the file's weights."""
    with reading(path):
        if (record := read_record(as_path(path))) and isinstance(saved := from_record(*record), Design):
            return saved.closest if saved.analog is None and saved.reflection is None else saved
    return read_weights(path)


def read_weights(path: StrPath) -> Complex:
    """The weights in a saved design, or its closest attempt; or the one complex array of any other file."""
    with reading(path):
        if (record := read_record(as_path(path))) is not None:
            designs, shape = designs_of(from_record(*record))
            return np.reshape([design.closest for design in designs], (*shape, *designs[0].closest.shape))
        with open_file(as_path(path)) as contents:
            found = candidates(contents.variables, covariances=False)
            named = [v for v in found if v.name.lower().startswith("w")]
            if len(found := named or found) != 1:
                raise InputError("It does not hold one array of weights. Save them alone, or as `weights`.")
            variable = from_polar(choose(contents.variables, found[0].name, covariances=False), ReadOptions())
            limits.check_entries(variable.shape, "It", "Check that it holds weights.")
            return as_numbers(whole(variable), "weights")
