"""The items of a record, as they were saved. Nothing here is verified, and no solver is loaded."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from beamkit.beamforming.goals import GOALS, OwnName
from beamkit.beamforming.results.data import Conflict, Cost, DesignData
from beamkit.errors import InputError
from beamkit.files.designs.proofs import restore_proof
from beamkit.files.designs.scenario import MATRIX, Arrays, Details, optional, restore_scenario, unpadded
from beamkit.numeric import as_numbers
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Status, Step, StopReason
from beamkit.radio import checks
from beamkit.radio.layout import weights_shape
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.stages import as_analog, as_reflection, as_seen

_Design = TypeVar("_Design", bound=DesignData)

SAME_DB = 1e-4  # far above what another machine's rounding does to a margin or a gap
_NO_SIGNAL = 1e-12  # as an SINR or a rate
_NO_INTERFERENCE = 1e-20  # of the most that the power could cause


def items_of(arrays: Arrays, details: Details) -> Iterator[tuple[tuple[int, ...], Arrays, Details]]:
    """The index, the arrays and the details of each design."""
    if "schedule" in details:
        raise InputError(
            "It holds a schedule, and only its slots can be read this way. Open it with load_design, and "
            "save each slot, as in plan[0]."
        )
    shape, items = tuple(details["shape"] or ()), details["items"]
    matrices = {name: array for name, array in arrays.items() if name.startswith(MATRIX)}
    arrays = {name: array for name, array in arrays.items() if name not in matrices}
    if math.prod(shape) != len(items) or any(array.shape[: len(shape)] != shape for array in arrays.values()):
        raise ValueError("its arrays do not have the axes of its batch")
    for index, item in zip(np.ndindex(shape), items, strict=True):
        yield index, {name: array[*index, ...] for name, array in arrays.items()} | matrices, items[0] | item


def restored(kind: type[_Design], arrays: Arrays, details: Details) -> _Design:
    """One design, without its metrics."""
    scenario = restore_scenario(arrays, details)
    if (goal := details["goal"]) not in GOALS:
        if "maximise" not in details:
            raise InputError(f"Its goal {goal!r:.40} is unknown to this beamkit. Upgrade beamkit.")
        goal = OwnName.of(goal, maximise=bool(details["maximise"]))
    served = np.ones(scenario.num_users, bool)
    served[checks.indices(details["left_out"], "left_out", scenario.num_users)] = False
    weights = as_numbers(arrays["weights" if details["has_weights"] else "closest"], "weights")
    if weights.shape != weights_shape(scenario):
        raise ValueError("its weights do not fit its scenario")
    steps = unpadded(arrays["history"]).tolist() if "history" in arrays else []
    analog, reflection = optional(arrays, "analog"), optional(arrays, "reflection")
    return kind(
        status=Status(details["status"]),
        scenario=scenario,
        goal=goal,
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
        nominal_objective=_number(optional(arrays, "nominal_objective")),
        warnings=tuple(map(str, details["warnings"])),
        seconds=float(arrays["seconds"]),
        history=tuple(Step(int(iteration), *rest) for iteration, *rest in steps),
        stop_reason=StopReason(details.get("stop_reason", StopReason.UNKNOWN)),
        proof=restore_proof(arrays),
    )


def confirmed_figures(design: DesignData, metrics: LinkMetrics, arrays: Arrays) -> dict[str, Any]:
    """The saved figures that the metrics confirm. A design keeps those, whatever this machine's rounding."""
    gains = as_seen(design.scenario, design.reflection).primary_users.gains()
    negligible = {  # a figure in a null is round-off alone, and has no relative accuracy
        **dict.fromkeys(("sinr_db", "margin_db", "rates", "common_rates"), _NO_SIGNAL),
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
    return confirmed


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
