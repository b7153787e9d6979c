"""A design or a batch as the entries of a file, and back.

Numbers are plain arrays with the batch axes in front. What is not a regular array goes into `details`:

    shape    the batch axes, or null for a lone design
    arrays   the shape of each array of numbers, which MATLAB and JSON do not always keep
    items    the first design's details, and for each later one those that differ from the first's

Text and booleans among the entries are copies, for people who open the file without beamkit.
A file has the lowest version that can hold its content, so that older releases open what they can.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit import __version__
from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import OwnName, goal_named
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.files.designs import figures
from beamkit.files.designs.containers import FORMAT
from beamkit.files.designs.figures import STEP_FIELDS, DesignOrBatch
from beamkit.files.designs.proofs import proof_arrays
from beamkit.files.designs.restoring import SAME_DB, confirmed_figures, items_of, restored
from beamkit.files.designs.scenario import (
    Arrays,
    Details,
    scenario_arrays,
    scenario_details,
    scenario_version,
)
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Status
from beamkit.radio.scenario import Scenario

CONVENTION = (
    "H is (users, antennas) and weights are (antennas, groups), after any batch axes. User k receives "
    "H[k] @ weights, with no conjugate, and wants column membership[k], counted from 0. "
    "Powers are in watts, targets are linear SINR, and NaN marks what is absent."
)
_OF_A_BAND = (
    " This is a band: H_subcarriers has an axis of subcarriers there, and weights one of blocks. "
    "Subcarrier n, counted from 0, is sent with weights[n // block]; block is in details."
)
_OF_EXTRA_STREAMS = " After the groups' columns come extra_streams that no user wants; that is in details."
_OF_A_COMMON_STREAM = " The last column is a common stream, which every user decodes first and removes."
_GOALS_IN_VERSION_1 = ("min-power", "max-min", "min-leakage", "most-users")


def to_record(result: DesignOrBatch) -> dict[str, Any]:
    """The entries of a file, in the order in which they are written."""
    designs, shape = figures.designs_of(result)
    matrices: Arrays = {}
    first, *others = (_details(design, matrices) for design in designs)
    arrays = figures.stack([_arrays(design) for design in designs], shape) | matrices
    details = {
        "shape": None if isinstance(result, Design) else shape,
        "arrays": {name: array.shape for name, array in arrays.items() if array.dtype.kind in "ifc"},
        "items": [first, *({key: it[key] for key in it if it[key] != first.get(key)} for it in others)],
    }
    copied = ["goal", "method", "groups", "names", *["stop_reason", "reason"] * isinstance(result, Design)]
    copies = {key: first[key] for key in copied if first[key] is not None}
    first_entries = heading(max(map(_version, designs)), designs[0].scenario)
    return {"weights": None, **first_entries, **copies, **arrays, "details": details}


def heading(version: int, scenario: Scenario) -> dict[str, Any]:
    """What every file says of itself."""
    return {
        "format": FORMAT,
        "version": version,
        "written_by": f"beamkit {__version__}",
        "convention": CONVENTION
        + _OF_A_BAND * bool(scenario.block)
        + _OF_EXTRA_STREAMS * bool(scenario.extra_streams)
        + _OF_A_COMMON_STREAM * scenario.common_stream,
    }


def from_record(arrays: Arrays, details: Details) -> DesignOrBatch:
    """The inverse of `to_record`, from its arrays of numbers and its details."""
    designs = [_restore(*item) for _, *item in items_of(arrays, details)]
    return designs[0] if details["shape"] is None else DesignBatch(designs, details["shape"])


def _version(design: Design) -> int:
    if isinstance(design.goal, OwnName):
        return 3
    if (design.scenario.streams or 1) > 1 and not design.served.all():
        return 3  # a reader of version 2 takes one column per served group
    if not (design.served.all() or goal_named(design.goal).chooses_users):
        return 3  # a schedule's slot, whose waiting groups a reader of version 2 would judge too
    if design.goal == "max-min" and not design.scenario.num_users:
        return 3  # a reader of version 2 has no margin over floors
    return max(scenario_version(design.scenario), 1 if design.goal in _GOALS_IN_VERSION_1 else 2)


def _arrays(design: Design) -> Arrays:
    arrays = figures.figure_arrays(design) | scenario_arrays(design.scenario) | proof_arrays(design)
    if design.metrics is None:
        arrays["closest"] = design.closest
    arrays |= {name: it for name in ("outage", "primary_outage") if (it := getattr(design, name)) is not None}
    if design.history:
        arrays["history"] = np.array([step[: len(STEP_FIELDS)] for step in design.history], float)
    return arrays


def _details(design: Design, matrices: Arrays) -> Details:
    return {
        "status": str(design.status),
        "goal": design.goal,
        **({"maximise": design.goal.maximise} if isinstance(design.goal, OwnName) else {}),
        "method": design.method,
        "has_weights": design.metrics is not None,
        "has_proof": design.multipliers is not None,
        "left_out": np.flatnonzero(~design.served).tolist(),
        **figures.explanations(design),
        **scenario_details(design.scenario, matrices),
    }


def _restore(arrays: Arrays, details: Details) -> Design:
    design = restored(Design, arrays, details)
    if not (details["has_weights"] or design.found):
        return design
    return _measured(design, arrays)


def _measured(design: Design, arrays: Arrays) -> Design:
    """The design with its metrics, if its weights confirm what the file says; otherwise only an attempt."""
    goal, power, margin_db = goal_named(design.goal), float(arrays["power"]), float(arrays["margin_db"])
    verdict = verify(
        design.scenario,
        goal,
        Candidate(
            design.scenario,
            design.closest,
            served=design.served if goal.chooses_users or not design.served.all() else None,
            analog=design.analog,
            reflection=design.reflection,
        ),
    )
    if verdict.metrics is None or (design.found and not verdict.found):
        fault = "do not meet the saved scenario"
    elif not (
        math.isclose(verdict.metrics.power, power, rel_tol=TOLERANCE)
        and math.isclose(verdict.metrics.margin_db, margin_db, abs_tol=SAME_DB)
    ):
        fault = "do not give the saved power and margin"
    else:
        return replace(
            design, metrics=replace(verdict.metrics, **confirmed_figures(design, verdict.metrics, arrays))
        )
    return Design(
        status=Status.NOT_FOUND,
        scenario=design.scenario,
        goal=design.goal,
        method=design.method,
        closest=design.closest,
        metrics=None,
        served=design.served,
        analog=design.analog,
        reflection=design.reflection,
        reason=f"The saved weights {fault}, so the file was changed or damaged. They are in `closest`.",
    )
