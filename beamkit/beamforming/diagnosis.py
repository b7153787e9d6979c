"""Why there is no design: a small set of users and limits that clash, and what would help."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.budget import POWER_LIMITS, fixed_power, power_allowed, power_alone
from beamkit.beamforming.compiler import Kind, by_owner
from beamkit.beamforming.goals import max_min
from beamkit.beamforming.marking import Marks, mark
from beamkit.beamforming.result import Conflict
from beamkit.beamforming.search import Attempt, Search
from beamkit.qcqp.forms import Real
from beamkit.qcqp.solution import Status
from beamkit.radio.scenario import Scenario
from beamkit.solvers.registry import name_of

_MOST_TRIALS = {"fast": 0, "normal": 24, "thorough": 400}
_AMPLE_POWER = 1e4  # times what the users need alone: the limit for lowered targets where there is none


class _Party(NamedTuple):
    """A user, a primary user or a limit."""

    kind: Kind
    position: int = 0


def blame(attempt: Attempt) -> dict[Kind, Real]:
    """The weight of each user, primary user and limit in the proof that an attempt is infeasible.

    Those with any weight are infeasible by themselves. A numeric modulus makes every beam cost power,
    whoever it serves, so there each group keeps a user.
    """
    scenario, multipliers = attempt.scenario, attempt.solution.multipliers
    count = attempt.compiled.problem.count
    weights = by_owner(attempt.compiled, np.ones(count) if multipliers is None else np.abs(multipliers))
    if fixed_power(scenario) and "modulus" in weights and weights["modulus"].any():
        firsts = np.unique(scenario.membership, return_index=True)[1]
        unblamed = np.bincount(scenario.membership, weights["user"]) == 0
        weights["user"][firsts[unblamed & (weights["modulus"] > 0)]] = np.finfo(float).tiny
    return weights


def diagnose(
    scenario: Scenario, goal: str, marks: Marks, attempt: Attempt | None, search: Search
) -> tuple[str, Conflict | None]:
    """The reason for a status of `"infeasible"` or `"not-found"`, and the conflict behind the first."""
    deaf = np.flatnonzero(np.isinf(power_alone(scenario))).tolist()
    if deaf and (goal != "most-users" or len(deaf) == scenario.num_users):
        have = "has" if len(deaf) == 1 else "have"
        cause = f"No design exists: {wording.listed(scenario.users, deaf)} {have} no channel (all zero)."
        remedy = 'leaving such users out, as the goal "most-users" does.'
        return cause + (wording.WOULD_HELP + remedy) * (goal != "most-users"), Conflict(tuple(deaf))

    helper = replace(search, method=search.baseline or "auto", progress=False, update=None, steps=[])
    conflict = None
    if marks.status is Status.INFEASIBLE:
        conflict, ruled_out = _conflict(scenario, attempt, helper, shrink=marks.metrics is None)
        cause = _clash(scenario, conflict, ruled_out)
        cause = f"No user can be served, even alone. {cause}" if goal == "most-users" else cause
    else:
        cause = _failure(search)
    if marks.metrics is not None:
        return _best_margin_falls_short(marks.metrics.margin_db, cause, conflict)

    power, drop_db = _power_needed(scenario, conflict, helper), _target_drop(scenario, helper)
    remedies = _remedies(scenario, search, power, drop_db, proved=conflict is not None)
    reason = cause + (f"{wording.WOULD_HELP}{'; or '.join(remedies)}." if remedies else "")
    return reason, conflict and replace(conflict, power_needed=power, target_drop_db=drop_db)


def _best_margin_falls_short(
    margin_db: float, cause: str, conflict: Conflict | None
) -> tuple[str, Conflict | None]:
    short = f"These weights keep every limit, but miss the targets by {-margin_db:.3g} dB."
    if conflict is None:
        return f"{short} Weights that meet them were not ruled out.", None
    return f"{short} {cause}", replace(conflict, target_drop_db=_rounded_up(-margin_db))


def _conflict(
    scenario: Scenario, attempt: Attempt | None, search: Search, shrink: bool
) -> tuple[Conflict, float]:
    """The parties to a proof, less those it can do without, and the power up to which it holds."""
    if attempt is None or not attempt.refuted:
        return _as_conflict(_everyone(scenario)), math.inf
    weights = {
        _Party(kind, position): float(weight)
        for kind, values in blame(attempt).items()
        for position, weight in enumerate(
            values if kind not in ("max_antenna_power", "modulus") else [values.sum()]
        )
        if weight
    }
    # Limits go first: a clash that needs none is the more telling. Users go from the least blamed up.
    open_parties = sorted(weights, key=lambda party: (party.kind == "user", weights[party]))
    needed: list[_Party] = []
    ruled_out, prover = attempt.solution.ruled_out, replace(search, method="auto")
    stride = 1
    for _ in range(shrink * min(_MOST_TRIALS[search.effort], search.extra_solves(scenario))):
        if not open_parties or search.stopped:
            break
        rest = _as_conflict(needed + open_parties[stride:])
        trial = prover.least_power(_only(scenario, rest), None, "fast") if rest.users else None
        if trial is not None and trial.refuted:
            open_parties, stride, ruled_out = open_parties[stride:], 2 * stride, trial.solution.ruled_out
        elif stride > 1:
            stride //= 2
        else:
            needed.append(open_parties.pop(0))
    return _as_conflict(needed + open_parties), ruled_out or math.inf


def _everyone(scenario: Scenario) -> list[_Party]:
    limits: tuple[Kind, ...] = ("max_power", "max_antenna_power", "modulus")
    return [
        *(_Party("user", k) for k in range(scenario.num_users)),
        *(_Party("primary_user", k) for k in np.flatnonzero(np.isfinite(scenario.max_interference)).tolist()),
        *(_Party("power_caps", k) for k in range(len(scenario.power_caps))),
        *(_Party(kind) for kind in limits if getattr(scenario, kind) is not None),
    ]


def _as_conflict(parties: list[_Party]) -> Conflict:
    def of(kind: Kind) -> tuple[int, ...]:
        return tuple(sorted(party.position for party in parties if party.kind == kind))

    plain: tuple[Kind, ...] = ("max_power", "max_antenna_power", "modulus")
    limits = (*(kind for kind in plain if of(kind)), *(f"power_caps[{k}]" for k in of("power_caps")))
    return Conflict(of("user"), of("primary_user"), limits)


def _only(scenario: Scenario, conflict: Conflict) -> Scenario:
    """The scenario with nothing but a conflict's users and limits."""
    lifted = {
        key: None for key in ("max_power", "max_antenna_power", "modulus") if key not in conflict.limits
    }
    caps = [cap for k, cap in enumerate(scenario.power_caps) if f"power_caps[{k}]" in conflict.limits]
    part = scenario.select(np.array(conflict.users), np.array(conflict.primary_users, int))
    return part.replace(power_caps=caps, **lifted)


def _clash(scenario: Scenario, conflict: Conflict, ruled_out: float) -> str:
    limits = [wording.limit(scenario, keyword) for keyword in conflict.limits]
    if conflict.primary_users:
        caps = "cap" if len(conflict.primary_users) == 1 else "caps"
        limits.append(
            f"the interference {caps} of {wording.listed(scenario.primary_users, conflict.primary_users)}"
        )
    together = " together" if len(conflict.users) > 1 else ""
    within = f" within {wording.joined(limits)}" if limits else ""
    if ruled_out < math.inf:
        within += f" with any power up to {ruled_out:.3g} W"
    elif not limits:
        within = " at any power"
    why = "" if limits else ": their beams interfere too much"
    return f"No design serves {wording.listed(scenario.users, conflict.users)}{together}{within}{why}."


def _failure(search: Search) -> str:
    if search.baseline:
        beams = f'the "{search.baseline}" beams'
        return f"No powers let {beams} meet every target and cap; other beams were not ruled out."
    when = " before the time limit" if search.stopped else ""
    return f'Method "{wording.name(name_of(search.method))}" found no design{when}, and none was ruled out.'


def _power_needed(scenario: Scenario, conflict: Conflict | None, search: Search) -> float | None:
    """The power of a design that was found with the power limits lifted."""
    limited = scenario.max_power is not None or scenario.max_antenna_power is not None or scenario.power_caps
    to_blame = conflict is None or any(keyword.startswith(POWER_LIMITS) for keyword in conflict.limits)
    if not (limited and to_blame) or search.stopped:
        return None
    attempt = search.least_power(scenario.replace(**dict.fromkeys(POWER_LIMITS)))
    return float(np.vdot(attempt.weights, attempt.weights).real) if attempt.feasible else None


def _target_drop(scenario: Scenario, search: Search) -> float | None:
    """The dB by which a design that was found within the limits misses the targets; 0 if it meets them."""
    if search.effort == "fast" or search.stopped:
        return None
    if power_allowed(scenario) == math.inf:
        scenario = scenario.replace(max_power=_AMPLE_POWER * power_alone(scenario).sum())
    marks = mark(scenario, "max-min", max_min.pursue(scenario, replace(search, effort="fast"), None))
    return None if marks.metrics is None else 0.0 if marks.found else _rounded_up(-marks.metrics.margin_db)


def _remedies(
    scenario: Scenario, search: Search, power: float | None, drop_db: float | None, proved: bool
) -> list[str]:
    remedies = []
    if drop_db == 0:
        return ['the goal "max-min" with method "auto", which meets every target here']
    if power is not None:
        only_total = scenario.max_antenna_power is None and not scenario.power_caps
        remedies.append(
            f"{wording.watts(power)} {'of power' if only_total else 'with the power limits lifted'}"
        )
    if drop_db is not None:
        remedies.append(f"targets lower by {wording.decibels(drop_db)}")
    if scenario.num_users > 1:
        remedies.append('the goal "most-users"')
    if not proved and search.stopped:
        remedies.append("a longer time limit")
    elif not proved and search.method != "auto":
        remedies.append('method "auto"')
    elif not proved and search.effort != "thorough":
        remedies.append("a higher effort")
    return remedies


def _rounded_up(drop_db: float) -> float:
    """To the next hundredth with a little room, so that the figure as printed is enough."""
    return math.ceil(100 * drop_db + 0.2) / 100
