"""The check of a saved design: its weights, figures, status and proof, with no search and no solver loaded.

The goals load the solvers, so their objectives are stated here a second time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.goals import OwnName
from beamkit.beamforming.results import proof
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.results.verification import served_metrics
from beamkit.files.designs.containers import read_copy, reading, saved_record
from beamkit.files.designs.restoring import SAME_DB, confirmed_figures, items_of, restored
from beamkit.files.designs.scenario import Arrays, Details, optional, unpadded
from beamkit.files.output import StrPath, as_path
from beamkit.numeric import Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import OPTIMAL_DB, Status
from beamkit.radio.floors import violation_of_limits, with_floor_margin
from beamkit.radio.leakage import leakage, most_leakage
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.stages import as_seen, stage_violations

_FIGURES = ("sinr_db", "rates", "interference", "antenna_power", "power", "margin_db")
_DERIVED = ("combiners", "digital", "iq_step", "codewords", "common_rates")
_NULL = 1e-14  # of the leakage that the power could cause
_RATE_UTILITIES: dict[str, Callable[[Real, Real], Any]] = {
    "sum-rate": lambda rates, weights: rates @ weights,
    "proportional-fair": lambda rates, weights: np.prod(rates ** (weights / weights.sum())),
    "max-min-rate": lambda rates, weights: min(rates / weights),
}


class Result(StrEnum):
    """What became of one claim."""

    CONFIRMED = "confirmed"
    UNCHECKED = "not checked"
    FAILED = "failed"


class Finding(NamedTuple):
    """One claim of a file, what became of it, and why."""

    subject: str
    result: Result
    text: str


def audit(path: StrPath) -> dict[tuple[int, ...], list[Finding]]:
    """The findings on each design of a file, by its index in the batch; that of a lone design is `()`."""
    with reading(path), np.errstate(all="ignore"):
        record = saved_record(as_path(path))
        if "schedule" in record[1]:
            return {(): list(_of_schedule(*record, str(read_copy(as_path(path), "status").item()).strip()))}
        items = list(items_of(*record))
        statuses, founds = (read_copy(as_path(path), name).ravel().tolist() for name in ("status", "found"))
        return {
            index: list(_findings(arrays, details, str(status).strip(), bool(found)))
            for (index, arrays, details), status, found in zip(items, statuses, founds, strict=True)
        }


def _of_schedule(arrays: Arrays, details: Details, status: str) -> Iterator[Finding]:
    """Loading a schedule verifies each slot, and computes its figures again."""
    from beamkit.files.designs import schedules  # which loads the solvers

    plan = schedules.from_record(arrays, details)
    if plan.status != status or (not plan.found and "weights" in arrays):
        yield Finding("Slots", Result.FAILED, f'they do not give the status "{status}" and the saved rates')
    elif plan.found:
        yield Finding("Slots", Result.CONFIRMED, "each keeps every limit, and gives its rates")
        for name in ("rates", "power", "objective"):
            if not np.allclose(arrays[name], getattr(plan, name), rtol=TOLERANCE, atol=0):
                yield Finding("Figures", Result.FAILED, f"{name} does not follow from the slots")
    yield Finding("Bound", Result.UNCHECKED, "a schedule keeps no multipliers")


def _findings(arrays: Arrays, details: Details, status: str, found: bool) -> Iterator[Finding]:
    design = restored(DesignData, arrays, details)
    if (status, found) != (design.status, design.found):
        yield Finding("Status", Result.FAILED, "the file's copies of it differ")
    if details["has_weights"]:
        yield from _with_weights(design, arrays)
    elif design.found or any(optional(arrays, it) is not None for it in ("weights", "objective", *_FIGURES)):
        yield Finding(
            "Weights", Result.FAILED, "the file says both that there are some and that there are none"
        )
    if design.lower_bound != (design.bound if design.goal == "min-power" else None):
        yield Finding("Bound", Result.FAILED, "lower_bound differs from bound")
    if details.get("has_proof") and design.proof is None:
        yield Finding("Bound", Result.FAILED, "the multipliers are gone")
    else:
        yield from _of_proof(design, is_old="has_proof" not in details)
    unchecked = {
        f'the value of the objective "{design.goal}", as a file cannot hold its function': (
            isinstance(design.goal, OwnName) and design.objective is not None
        ),
        "the outage, which comes from random draws": any(
            it is not None for it in (design.outage, design.primary_outage)
        ),
        "the reference design": design.reference_objective is not None,
        "the nominal design": design.nominal_objective is not None,
        "the sensitivities": design.costs,
        "the conflict and its remedies": design.conflict,
    }
    if any(unchecked.values()):
        yield Finding("Other", Result.UNCHECKED, "; ".join(text for text, it in unchecked.items() if it))


def _with_weights(design: DesignData, arrays: Arrays) -> Iterator[Finding]:
    """Under `"max-min"`, weights that miss the targets are a result too."""
    scenario, weights = proof.as_posed(design.scenario, design.goal), design.closest
    stages = stage_violations(scenario, weights, design.analog, design.reflection)
    if faults := [fault for fault, violation in stages.items() if not violation <= TOLERANCE]:
        yield Finding("Weights", Result.FAILED, f"they {faults[0]}")
        return
    seen = as_seen(scenario, design.reflection)
    waits = ~design.served  # in a slot of a schedule, users without a target may wait
    is_slot = design.goal == "sum-rate" and waits.any() and not scenario.targets[waits].any()
    chooses = design.goal == "most-users" or is_slot
    metrics = served_metrics(seen, weights, design.served) if chooses else measure(seen, weights)
    metrics = with_floor_margin(seen, weights, metrics) if design.goal == "max-min" else metrics
    needs_targets = design.found or design.goal != "max-min"
    violation = metrics.violation if needs_targets else violation_of_limits(seen, weights)
    if violation <= TOLERANCE:
        kept = "every target and limit" if needs_targets else "every limit"
        yield Finding("Weights", Result.CONFIRMED, f"they keep {kept}, with {metrics.power:.6g} W")
    else:
        yield Finding("Weights", Result.FAILED, f"they break a target or a limit by {100 * violation:.3g}%")
    design = replace(design, metrics=metrics)
    confirmed = confirmed_figures(design, metrics, arrays)
    wrong = [it for it in _FIGURES if it not in confirmed]
    wrong += [
        it for it in _DERIVED if it in arrays and not _is_same(optional(arrays, it), getattr(design, it))
    ]
    wrong += [] if _has_its_objective(design, metrics) else ["objective"]
    wrong += [] if chooses or design.served.all() else ["served"]
    if wrong:
        yield Finding("Figures", Result.FAILED, f"the weights and channels do not give {', '.join(wrong)}")
    else:
        yield Finding("Figures", Result.CONFIRMED, "the weights and channels give them")
        yield _of_status(design, metrics)


def _is_same(saved: Any, own: Any) -> bool:
    if saved is None or own is None:
        return saved is own
    saved = unpadded(saved)
    return saved.shape == np.shape(own) and bool(np.abs(saved - own).max() <= TOLERANCE * np.abs(own).max())


def _has_its_objective(design: DesignData, metrics: LinkMetrics) -> bool:
    scenario, saved = design.scenario, design.objective
    if saved is None or isinstance(design.goal, OwnName):  # the latter is listed as not checked
        return saved is not None
    if design.goal == "max-min":  # the margin that holds with `max_outage` is below that of the mean
        excess = saved - metrics.margin_db
        return saved == metrics.margin_db or (excess if scenario.max_outage else abs(excess)) <= SAME_DB
    if design.goal == "min-leakage":
        leaked, null = _leakage(design)
        return math.isclose(saved, leaked, rel_tol=TOLERANCE, abs_tol=TOLERANCE * null)
    if design.goal in _RATE_UTILITIES:
        groups = np.unique(scenario.membership)
        weights = np.ones(scenario.num_groups) if scenario.rate_weights is None else scenario.rate_weights
        own = _RATE_UTILITIES[design.goal](metrics.rates[groups], weights[groups])
        return math.isclose(saved, own, rel_tol=TOLERANCE, abs_tol=1e-12)
    own = design.served.sum() if design.goal == "most-users" else metrics.power
    return math.isclose(saved, own, rel_tol=TOLERANCE)


def _leakage(design: DesignData) -> tuple[float, float]:
    """The watts at all primary users, on the average subcarrier, and those that count as none."""
    seen = as_seen(design.scenario, design.reflection)
    return leakage(seen, design.closest), _NULL * most_leakage(seen, design.closest)


def _of_status(design: DesignData, metrics: LinkMetrics) -> Finding:
    """The status and the gap must be those of the objective and the bound."""
    value, bound, gap_db = design.objective or 0.0, design.bound, None
    is_minimised = design.goal in ("min-power", "min-leakage")
    better, worse = (value, bound) if is_minimised else (bound, value)
    if better is not None and worse is not None:
        if better < worse:
            return Finding("Status", Result.FAILED, "the weights do better than the bound")
        if design.goal == "max-min":
            gap_db = better - worse
        elif design.goal != "most-users" and 0 < worse <= better < math.inf:
            gap_db = 10 * math.log10(better / worse)
    saved = design.gap_db
    if (saved is None) != (gap_db is None) or not math.isclose(saved or 0, gap_db or 0, abs_tol=SAME_DB):
        return Finding("Status", Result.FAILED, "gap_db is not the distance from the objective to the bound")
    is_closed = bound == value or (saved is not None and saved <= OPTIMAL_DB)
    if not design.found:
        is_right = metrics.violation > TOLERANCE or bool(design.scenario.max_outage and design.reason)
    elif design.status is Status.OPTIMAL:
        is_right = is_closed or (design.goal == "min-leakage" and value <= _leakage(design)[1])
    else:
        is_right = not is_closed
    if not is_right:
        return Finding("Status", Result.FAILED, f"the weights and the bound do not make it {design.status}")
    return Finding(
        "Status",
        Result.CONFIRMED,
        f"{design.status}{', given the bound' * (design.status is Status.OPTIMAL)}",
    )


def _of_proof(design: DesignData, *, is_old: bool) -> Iterator[Finding]:
    infeasible, bound = design.status is Status.INFEASIBLE, design.bound
    subject, claim = "Bound", proof.claim_of(design.scenario, design.goal, bound, infeasible=infeasible)
    text = _claim_text(design)
    if design.proof is not None:
        try:
            yield from _by_multipliers(text, claim, design.proof)
        except ValueError as fault:
            yield Finding(subject, Result.FAILED, str(fault))
    elif (claim is not None and proof.is_plain(claim)) or (not infeasible and _is_trivial(design)):
        yield Finding(subject, Result.CONFIRMED, f"{text}, which takes no multipliers")
    elif infeasible or bound is not None:
        why = (
            "a file of an older release has no multipliers"
            if is_old
            else "it has no multipliers, as after branch and bound, or where no small QCQP gave it"
        )
        yield Finding(subject, Result.UNCHECKED, f"that {text}: {why}")


def _by_multipliers(text: str, claim: proof.Claim | None, saved: proof.Proof) -> Iterator[Finding]:
    """Raises `ValueError` with the reason if they are no proof."""
    if claim is None:
        raise ValueError("there are multipliers, but nothing for them to prove")
    compiled = proof.stated(claim.scenario, saved)
    if proof.has_wrong_sign(compiled, saved.multipliers).any():
        raise ValueError("a multiplier is negative")
    if (power := proof.proved_power(claim, compiled, saved.multipliers)) is None:
        raise ValueError(f"the multipliers do not prove that {text}")
    yield Finding("Bound", Result.CONFIRMED, f"{text}, by {len(saved.multipliers):,} multipliers")
    if power < claim.power:
        yield Finding("Bound", Result.UNCHECKED, f"designs of more than {power:.3g} W, which round-off hides")


def _is_trivial(design: DesignData) -> bool:
    return design.bound == {"min-leakage": 0, "most-users": design.scenario.num_users}.get(
        design.goal, math.nan
    )


def _claim_text(design: DesignData) -> str:
    bound, goal = design.bound, design.goal
    if design.status is Status.INFEASIBLE and not (goal == "max-min" and bound is not None and bound < 0):
        return "no design meets the targets"
    words = {
        "min-power": "needs less than {:.6g} W",
        "min-leakage": "leaks less than {:.6g} W",
        "max-min": "has a margin above {:+.4f} dB",
        "most-users": "serves more than {:.0f} users",
    }
    return "no design " + words.get(goal, "exceeds {:.6g} bit/s/Hz").format(bound or 0)
