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
from beamkit.beamforming.goals import GOALS, goal_named
from beamkit.beamforming.results.data import Conflict, Cost
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.errors import InputError
from beamkit.files.designs import figures
from beamkit.files.designs.containers import FORMAT
from beamkit.files.designs.figures import STEP_FIELDS, DesignOrBatch
from beamkit.files.designs.scenario import (
    MATRIX,
    Arrays,
    Details,
    optional,
    restore_scenario,
    scenario_arrays,
    scenario_details,
    scenario_version,
    unpadded,
)
from beamkit.numeric import as_numbers
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Status, Step, StopReason
from beamkit.radio import checks
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.scenario import Scenario, weights_shape
from beamkit.radio.stages import as_analog, as_reflection, as_seen

CONVENTION = (
    "H is (users, antennas) and weights are (antennas, groups), after any batch axes. User k receives "
    "H[k] @ weights, with no conjugate, and wants column membership[k], counted from 0. "
    "Powers are in watts, targets are linear SINR, and NaN marks what is absent."
)
_OF_A_BAND = (
    " This is a band: H_subcarriers has an axis of subcarriers there, and weights one of blocks. "
    "Subcarrier n, counted from 0, is sent with weights[n // block]; block is in details."
)
_GOALS_IN_VERSION_1 = ("min-power", "max-min", "min-leakage", "most-users")
_SAME_DB = 1e-4  # far above what another machine's rounding does to a margin
_NO_SIGNAL = 1e-12  # as an SINR or a rate
_NO_INTERFERENCE = 1e-20  # of the most that the power could cause


def to_record(result: DesignOrBatch) -> dict[str, Any]:
    """The entries of a file, in the order in which they are written."""
    designs, shape = figures.designs_of(result)
    matrices: Arrays = {}
    first, *others = (_details(design, matrices) for design in designs)
    arrays = figures.stack([_arrays(design) for design in designs], shape) | matrices
    details = {
        "shape": None if isinstance(result, Design) else shape,
        "arrays": {name: array.shape for name, array in arrays.items() if array.dtype.kind in "ifc"},
        "items": [first, *({key: it[key] for key in it if it[key] != first[key]} for it in others)],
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
        "convention": CONVENTION + _OF_A_BAND * bool(scenario.block),
    }


def from_record(arrays: Arrays, details: Details) -> DesignOrBatch:
    """The inverse of `to_record`, from its arrays of numbers and its details."""
    if "schedule" in details:
        raise InputError("It holds a schedule. Save one of its slots, as in save_design(plan[0], path).")
    shape, items = tuple(details["shape"] or ()), details["items"]
    matrices = {name: array for name, array in arrays.items() if name.startswith(MATRIX)}
    arrays = {name: array for name, array in arrays.items() if name not in matrices}
    if math.prod(shape) != len(items) or any(array.shape[: len(shape)] != shape for array in arrays.values()):
        raise ValueError("its arrays do not have the axes of its batch")
    designs = [
        _restore({name: array[*index, ...] for name, array in arrays.items()} | matrices, items[0] | item)
        for index, item in zip(np.ndindex(shape), items, strict=True)
    ]
    return designs[0] if details["shape"] is None else DesignBatch(designs, shape)


def _version(design: Design) -> int:
    if (design.scenario.streams or 1) > 1 and not design.served.all():
        return 3  # a reader of version 2 takes one column per served group
    if not (design.served.all() or goal_named(design.goal).chooses_users):
        return 3  # a schedule's slot, whose waiting groups a reader of version 2 would judge too
    return max(scenario_version(design.scenario), 1 if design.goal in _GOALS_IN_VERSION_1 else 2)


def _arrays(design: Design) -> Arrays:
    arrays = figures.figure_arrays(design) | scenario_arrays(design.scenario)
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
        "method": design.method,
        "has_weights": design.metrics is not None,
        "left_out": np.flatnonzero(~design.served).tolist(),
        **figures.explanations(design),
        **scenario_details(design.scenario, matrices),
    }


def _restore(arrays: Arrays, details: Details) -> Design:
    scenario = restore_scenario(arrays, details)
    if details["goal"] not in GOALS:
        raise InputError(f"Its goal {details['goal']!r:.40} is unknown to this beamkit. Upgrade beamkit.")
    served = np.ones(scenario.num_users, bool)
    served[checks.indices(details["left_out"], "left_out", scenario.num_users)] = False
    has_weights = details["has_weights"]
    weights = as_numbers(arrays["weights" if has_weights else "closest"], "weights")
    if weights.shape != weights_shape(scenario):
        raise ValueError("its weights do not fit its scenario")
    steps = unpadded(arrays["history"]).tolist() if "history" in arrays else []
    analog, reflection = optional(arrays, "analog"), optional(arrays, "reflection")
    design = Design(
        status=Status(details["status"]),
        scenario=scenario,
        goal=details["goal"],
        method=str(details["method"]),
        closest=weights,
        metrics=None,
        served=served,
        objective=_number(optional(arrays, "objective")),
        bound=_number(optional(arrays, "bound")),
        gap_db=_number(optional(arrays, "gap_db")),
        lower_bound=_number(optional(arrays, "lower_bound")),
        reason=None if details["reason"] is None else str(details["reason"]),
        conflict=details["conflict"] and _conflict(details["conflict"]),
        costs=tuple(Cost(it["kind"], int(it["position"]), float(it["db_per_db"])) for it in details["costs"]),
        outage=optional(arrays, "outage"),
        primary_outage=optional(arrays, "primary_outage"),
        analog=None if analog is None else as_analog(scenario, unpadded(analog)),
        reflection=None if reflection is None else as_reflection(scenario, unpadded(reflection)),
        reference_objective=_number(optional(arrays, "reference_objective")),
        warnings=tuple(map(str, details["warnings"])),
        seconds=float(arrays["seconds"]),
        history=tuple(Step(int(iteration), *rest) for iteration, *rest in steps),
        stop_reason=StopReason(details.get("stop_reason", StopReason.UNKNOWN)),
    )
    if not (has_weights or design.found):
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
        and math.isclose(verdict.metrics.margin_db, margin_db, abs_tol=_SAME_DB)
    ):
        fault = "do not give the saved power and margin"
    else:
        return replace(design, metrics=_as_saved(design, verdict.metrics, arrays))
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


def _as_saved(design: Design, metrics: LinkMetrics, arrays: Arrays) -> LinkMetrics:
    """The metrics with each saved figure that they confirm, so that no machine's rounding changes it."""
    gains = as_seen(design.scenario, design.reflection).primary_users.gains()
    negligible = {  # a figure in a null is round-off alone, and has no relative accuracy
        **dict.fromkeys(("sinr_db", "margin_db", "rates"), _NO_SIGNAL),
        **dict.fromkeys(("power", "antenna_power"), 0.0),
        "interference": _NO_INTERFERENCE * metrics.power * gains.max(initial=0.0),
    }
    confirmed: dict[str, Any] = {}
    for name in negligible.keys() & arrays:
        saved, own = arrays[name], getattr(metrics, name)
        if saved.shape != np.shape(own) or np.iscomplexobj(saved):
            continue
        with np.errstate(over="ignore"):
            both = 10 ** (np.array([saved, own]) / 10) if name.endswith("_db") else (saved, own)
        if np.allclose(both[0], both[1], rtol=TOLERANCE, atol=negligible[name]):
            confirmed[name] = checks.read_only(saved.astype(float)) if saved.ndim else float(saved)
    return replace(metrics, **confirmed)


def _conflict(saved: Details) -> Conflict:
    return Conflict(
        tuple(map(int, saved["users"])),
        tuple(map(int, saved["primary_users"])),
        tuple(map(str, saved["limits"])),
        _number(saved["power_needed"]),
        _number(saved["target_drop_db"]),
    )


def _number(value: Any) -> float | None:
    return None if value is None else float(value)
