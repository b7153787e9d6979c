"""A schedule as the entries of a saved design, and back. Its arrays have a first axis of slots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming.choices import SCHEDULE_GOALS
from beamkit.beamforming.schedule.result import Schedule, slot_scenario
from beamkit.beamforming.schedule.scheduler import judged
from beamkit.beamforming.search.candidate import Candidate
from beamkit.errors import BeamkitError, InputError
from beamkit.files.designs.record import heading
from beamkit.files.designs.scenario import (
    Arrays,
    Details,
    optional,
    restore_scenario,
    scenario_arrays,
    scenario_details,
)
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import FOUND, Status, StopReason
from beamkit.radio.checks import read_only
from beamkit.radio.metrics import as_weights
from beamkit.radio.stages import as_analog, as_reflection

KEY = "schedule"
"""The entry of `details` that tells a schedule from a design."""

_VERSION = 3
_DETAILS = ("status", "goal", "method", "slots", "max_groups", "reason", "warnings", "stop_reason")
_SCALARS = ("power", "objective", "bound", "gap_db", "seconds")
_CHANGED = "The saved slots do not keep the limits or give the saved rates: the file was changed or damaged."


def json_fields(plan: Schedule) -> dict[str, Any]:
    """What `--json` prints."""
    named = {name: getattr(plan, name) for name in (*_DETAILS, *_SCALARS, "found", "groups")}
    return dict.fromkeys(("weights", "shares", "rates")) | named | _slot_arrays(plan)


def to_record(plan: Schedule) -> dict[str, Any]:
    """The entries of a file."""
    matrices: Arrays = {}
    details = {name: getattr(plan, name) for name in _DETAILS} | scenario_details(plan.scenario, matrices)
    arrays = _slot_arrays(plan) | {name: np.array(getattr(plan, name), float) for name in _SCALARS}
    arrays |= scenario_arrays(plan.scenario) | matrices
    shapes = {name: array.shape for name, array in arrays.items()}
    copies = {"status": np.array(str(plan.status)), "goal": plan.goal, "groups": plan.groups}
    return {
        **heading(_VERSION, plan.scenario),
        **copies,
        **arrays,
        "details": {KEY: details, "arrays": shapes},
    }


def from_record(arrays: Arrays, details: Details) -> Schedule:
    """The inverse of `to_record`. Each slot is verified again."""
    saved = details[KEY]
    if saved["goal"] not in SCHEDULE_GOALS:
        raise InputError(f"Its goal {saved['goal']!r:.40} is unknown to this beamkit. Upgrade beamkit.")
    empty = Schedule(
        status=Status(saved["status"]),
        scenario=restore_scenario(arrays, saved),
        goal=saved["goal"],
        method=str(saved["method"]),
        slots=saved["slots"] and int(saved["slots"]),
        max_groups=saved["max_groups"] and int(saved["max_groups"]),
        reason=saved["reason"] and str(saved["reason"]),
        warnings=tuple(map(str, saved["warnings"])),
        seconds=float(arrays["seconds"]),
        stop_reason=StopReason(saved["stop_reason"]),
    )
    if empty.status not in FOUND:
        return empty
    figures = {name: read_only(arrays[name].astype(float)) for name in ("shares", "slot_rates", "slot_power")}
    slots = range(len(figures["shares"]))
    plan = replace(
        empty,
        **figures,  # type: ignore[arg-type]
        _beams=tuple(_beams(empty, arrays, k) for k in slots),
        _outages=tuple(arrays["outage"][k] if "outage" in arrays else None for k in slots),
    )
    try:
        if _holds(plan) and (plan := judged(plan, optional(arrays, "bound"))).found:
            return plan
    except BeamkitError:  # the slots beat the saved bound
        pass
    return replace(empty, status=Status.NOT_FOUND, reason=_CHANGED)


def _slot_arrays(plan: Schedule) -> Arrays:
    if not plan.found:
        return {}
    arrays = {
        name: getattr(plan, name) for name in ("weights", "shares", "rates", "slot_rates", "slot_power")
    }
    by_slot = {name: [getattr(it, name) for it in plan._beams] for name in ("analog", "reflection")}
    by_slot |= {"outage": [*plan._outages], "slot_served": [np.float64(it.served) for it in plan._beams]}
    return arrays | {name: np.array(values) for name, values in by_slot.items() if values[0] is not None}


def _beams(plan: Schedule, arrays: Arrays, slot: int) -> Candidate:
    scenario = slot_scenario(plan.scenario, arrays["slot_rates"][slot])
    analog, reflection = (arrays[name][slot] if name in arrays else None for name in ("analog", "reflection"))
    return Candidate(
        scenario,
        read_only(as_weights(scenario, arrays["weights"][slot])),
        served=arrays["slot_served"][slot] > 0,
        analog=as_analog(scenario, analog),
        reflection=as_reflection(scenario, reflection),
    )


def _holds(plan: Schedule) -> bool:
    """Whether the slots make one frame, keep the limits, and give at least their rates at their powers."""
    shares, most = plan.shares, plan.max_groups or math.inf
    is_frame = (shares >= 0).all() and math.isclose(shares.sum(), 1)
    is_frame = is_frame and (not plan.slots or np.allclose(shares, 1 / plan.slots))
    return bool(is_frame) and all(
        slot.metrics is not None
        and np.array_equal(slot.served, plan.served & (rates > 0)[plan.scenario.membership])
        and np.count_nonzero(rates) <= most
        and (slot.metrics.rates >= rates * (1 - TOLERANCE)).all()
        and math.isclose(slot.metrics.power, power, rel_tol=TOLERANCE)
        for slot, rates, power in zip(plan, plan.slot_rates, plan.slot_power, strict=True)
    )
