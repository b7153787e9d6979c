"""Why there is no design: a small conflicting subset of the users and limits, and what would help."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler.rows import PRIMARY_USER, USER
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import exchange, margins
from beamkit.beamforming.loops.mask_directions import binding_directions
from beamkit.beamforming.results import hardware
from beamkit.beamforming.results.data import Conflict
from beamkit.beamforming.results.remedy import Diagnosis, Remedy
from beamkit.beamforming.results.verification import Verdict, verify
from beamkit.beamforming.schedule.remedies import for_interference
from beamkit.beamforming.search.candidate import Candidate, Duals
from beamkit.beamforming.search.request import Log, Request
from beamkit.beamforming.search.solving import extra_solves
from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.balls import RADII, radii
from beamkit.radio.layout import weight_set_of
from beamkit.radio.metrics import transmission
from beamkit.radio.power_budget import fixed_power, power_allowed, power_alone, power_limits
from beamkit.radio.scenario import Scenario, columns_for, limits_of
from beamkit.radio.stages import keeping_dead, shaping_limits, stage_violations
from beamkit.solvers import efforts
from beamkit.solvers.registry import name_of
from beamkit.text import short_name

_DEFAULT_TARGETS = " No target was given, so the status refers to the default of 0 dB."
_FAIRNESS = Remedy(
    "goal", 'the goal "max-min-rate", which is max-min fairness without targets', "max-min-rate"
)
_LEAVING_OUT = Remedy("goal", 'leaving such users out, as the goal "most-users" does', "most-users")
_BISECTIONS = 8
_AMPLE_POWER = 1e4  # times what the users need alone: the limit for lowered targets where there is none


class _Owner(NamedTuple):
    """Whom a constraint belongs to: a user or a primary user by position, or a limit by its name."""

    kind: str
    position: int = 0


def diagnose(
    scenario: Scenario, goal: Goal, verdict: Verdict, found: Candidate, request: Request
) -> tuple[Diagnosis, Conflict | None, Candidate | None]:
    """The reason for a status of `"infeasible"` or `"not-found"`, and the conflict behind the first.

    The search for lower targets may meet the given ones after all. Its weights then come third, for the
    method `"auto"` to start from. This is also how a design with the advised targets is found.
    """
    no_channel = np.flatnonzero(np.isinf(power_alone(scenario))).tolist()
    if no_channel and (not goal.chooses_users or len(no_channel) == scenario.num_users):
        have = "has" if len(no_channel) == 1 else "have"
        cause = f"No design exists: {wording.who(scenario.users, no_channel)} {have} no channel (all zero)."
        can_leave_out = len(no_channel) < scenario.num_users and not scenario.common_stream
        return Diagnosis(cause, (_LEAVING_OUT,) * can_leave_out), Conflict(tuple(no_channel)), None

    quiet = request._replace(method=request.baseline or "auto", progress=False, log=Log(), needs_weights=True)
    proved = verdict.status is Status.INFEASIBLE
    proof = found.duals if found.infeasible and found.duals and found.duals.ruled_out is not None else None
    owners = _owners(scenario, proof)
    cause, further = _failure(request), _ways_to_search_further(request)
    power = drop_db = conflict = None
    if verdict.metrics is None:
        power = _power_needed(scenario, owners, quiet)
        drop_db, start = _target_drop(scenario, quiet.with_half_the_time())
        may_start = request.method == "auto" and not (proved or margins.has_outage(scenario))
        may_start &= request.analog is None and request.reflection is None  # no band has fixed the stages
        if start and may_start and verify(scenario, goal, start).found:
            return Diagnosis(cause), None, start
    elif proved:
        drop_db = _rounded_up(-verdict.metrics.margin_db)
    if proved:
        if of_hardware := hardware.proved_cause(scenario):
            cause, conflict = of_hardware
        else:
            solved = exchange.as_solved(scenario, proof.scenario if proof else found.scenario)
            conflict, proof = _shrunk(solved, owners, proof, quiet)
            cause = _describe(scenario, conflict, proof)
        conflict = replace(conflict, power_needed=power, target_drop_db=drop_db)
    elif scenario.eirp_masks and found.weights.any() and not request.stopped:
        limits = _violated_limits(scenario, found.weights)
        cause += f" The closest weights violate {wording.joined(limits)}." * bool(limits)

    smaller = _smaller_radii(scenario, quiet.with_half_the_time())
    if verdict.metrics is not None:
        missing_db = -verdict.metrics.margin_db
        missed = "limit, but miss the targets" if scenario.num_users else "other limit, but miss the floors"
        short = f"These weights keep every {missed} by {missing_db:.3g} dB."
        short += f" {cause if proved else 'Weights that meet them were not ruled out.'}"
        if scenario.num_users and not any(scenario.has_target):
            return Diagnosis(short + _DEFAULT_TARGETS, (_FAIRNESS,)), conflict, None
        return Diagnosis(short, tuple(smaller)), conflict, None
    remedies = hardware.remedies(scenario, is_proved=proved) + _remedies(scenario, power, drop_db) + smaller
    can_drop_users = scenario.num_users > 1 and scenario.targets.all() and not fixed_power(scenario)
    can_drop_users &= not scenario.common_stream
    if goal.chooses_users:
        if conflict:  # a conflict between users would suggest that one of them can be served
            cause = "No user can be served, even alone." + f" {cause}" * (len(conflict.users) < 2)
    elif can_drop_users and (conflict is None or conflict.users):
        remedies.append(Remedy("goal", 'the goal "most-users"', "most-users"))
    groups = set(scenario.membership[[*conflict.users]] if conflict else scenario.membership)
    if len(groups) > 1 and not goal.chooses_users and (power is None or power > 2 * power_allowed(scenario)):
        remedies += for_interference(scenario, quiet)
    remedies += [] if proved else further
    return Diagnosis(cause, tuple(remedies)), conflict, None


def violated(given: Candidate) -> str:
    """What given weights violate, as a sentence."""
    scenario, weights = given.scenario, given.weights
    faults = stage_violations(scenario, weights, given.analog, given.reflection)
    metrics = given.metrics
    parts = [fault for fault, violation in faults.items() if violation > TOLERANCE]
    if len(users := np.flatnonzero(10 ** (metrics.sinr_db / 10) < scenario.targets * (1 - TOLERANCE))):
        by = "entirely" if metrics.margin_db == -math.inf else f"by up to {-metrics.margin_db:.3g} dB"
        parts.append(f"miss the target of {wording.who(scenario.users, users)} {by}")
    if len(primary := np.flatnonzero(metrics.interference > scenario.max_interference * (1 + TOLERANCE))):
        parts.append(f"exceed the cap of {wording.who(scenario.primary_users, primary)}")
    parts += [f"violate {limit}" for limit in _violated_limits(scenario, weights)]
    return f"These weights {wording.joined(parts)}."


def _violated_limits(scenario: Scenario, weights: Complex) -> list[str]:
    """Each limit that weights violate, in words."""
    sent = transmission(scenario, weights)
    return [
        kind.describe(value, position) + kind.locate(value, position, sent)
        for kind, value in limits_of(scenario)
        for name, position in kind.members(value).items()
        if np.max(kind.violation(kind.only(value, [name]), sent)) > TOLERANCE
    ]


def _limit_names(scenario: Scenario) -> list[str]:
    return [name for kind, value in limits_of(scenario) for name in kind.members(value)]


def _owners(scenario: Scenario, proof: Duals | None) -> list[_Owner]:
    """Those who take part in a certificate, or everyone.

    They come in the order in which to try without them. Limits are first, as a conflict that needs none says
    more; users follow in the order of rising dual weight.
    """
    if proof is None:
        capped = np.flatnonzero(np.isfinite(scenario.max_interference)).tolist()
        limits = [_Owner(name) for name in _limit_names(scenario)]
        users = [_Owner(USER, k) for k in range(scenario.num_users)]
        return limits + [_Owner(PRIMARY_USER, k) for k in capped] + users
    duals = proof.by_owner()
    kinds = USER, PRIMARY_USER
    weights = {_Owner(kind, k): it for kind in kinds for k, it in enumerate(duals.get(kind, ()))}
    for limit, value in limits_of(proof.scenario):
        dual = duals.get(limit.option.name, np.zeros(0))
        for name, k in limit.members(value).items():
            weights[_Owner(name)] = dual.sum() if k is None else dual[k : k + 1].sum()
    return sorted((it for it in weights if weights[it]), key=lambda it: (it.kind == USER, weights[it]))


def _shrunk(
    scenario: Scenario, owners: list[_Owner], proof: Duals | None, request: Request
) -> tuple[Conflict, Duals | None]:
    """The conflict less the owners without whom it is still proved, in steps that double while it is."""
    needed: list[_Owner] = []
    step, goal = 1, goal_named("min-power")
    quick = request._replace(method="auto", effort="fast", tree=None, needs_weights=False)
    for _ in range(min(efforts.CONFLICT_TRIALS[request.effort], extra_solves(scenario, request.effort))):
        if not owners or request.stopped:
            break
        rest = _as_conflict(scenario, needed + owners[step:])
        has_beams = len(columns_for(scenario, np.array(rest.users, np.intp))) > 0
        is_relaxation = has_beams and _keeps_moduli(scenario, rest)
        trial = exchange.search(goal, _only(scenario, rest), quick) if is_relaxation else None
        if trial and trial.infeasible:
            owners, step, proof = owners[step:], 2 * step, trial.duals
        elif step > 1:
            step //= 2
        else:
            needed, owners = [*needed, owners[0]], owners[1:]
    return _as_conflict(scenario, needed + owners), proof


def _keeps_moduli(scenario: Scenario, conflict: Conflict) -> bool:
    """A beam's modulus on more antennas, or without its taper, is no relaxation."""
    limits = set(conflict.limits)
    has_moduli = weight_set_of(scenario).is_phase_only and {"modulus", "taper", "phase_bits"} & limits
    return not has_moduli or limits.issuperset(shaping_limits(scenario))


def _as_conflict(scenario: Scenario, owners: list[_Owner]) -> Conflict:
    users = tuple(sorted(it.position for it in owners if it.kind == USER))
    primary = tuple(sorted(it.position for it in owners if it.kind == PRIMARY_USER))
    return Conflict(users, primary, tuple(name for name in _limit_names(scenario) if _Owner(name) in owners))


def _only(scenario: Scenario, conflict: Conflict) -> Scenario:
    """The scenario with nothing but a conflict's users and limits."""
    part = scenario.select(np.array(conflict.users, np.intp), np.array(conflict.primary_users, np.intp))
    limits = {kind.option.name: kind.only(value, conflict.limits) for kind, value in limits_of(part)}
    return part.replace(**limits)


def _describe(scenario: Scenario, conflict: Conflict, proof: Duals | None) -> str:
    ruled_out = (proof and proof.ruled_out) or math.inf
    places = binding_directions(proof) if proof else {}
    limits = [
        wording.limit(scenario, name) + (f" (most of all at {places[name]})" if name in places else "")
        for name in conflict.limits
    ]
    if primary := conflict.primary_users:
        caps = "cap" if len(primary) == 1 else "caps"
        limits.append(f"the interference {caps} of {wording.who(scenario.primary_users, primary)}")
    up_to = f" with any power up to {ruled_out:.3g} W" if ruled_out < math.inf else ""
    involved = zip(RADII, (conflict.users, conflict.primary_users), strict=True)
    balls = [
        name for name, who in involved if name in radii(scenario) and radii(scenario)[name][[*who]].any()
    ]
    up_to += f", for every channel that {wording.joined(balls)} allow{'s' * (len(balls) == 1)}" * bool(balls)
    if not conflict.users:
        return f"No design meets {wording.joined(limits)}{' together' * (len(limits) > 1)}{up_to}."
    users = wording.who(scenario.users, conflict.users) + " together" * (len(conflict.users) > 1)
    if limits:
        return f"No design serves {users} within {wording.joined(limits)}{up_to}."
    up_to = " at any power" * (ruled_out == math.inf) + up_to
    return f"No design serves {users}{up_to}: their beams interfere too much."


def _power_needed(scenario: Scenario, owners: list[_Owner], request: Request) -> float | None:
    """The power of a design with the power limits lifted, if any of them is in the conflict."""
    limits = power_limits(scenario)
    if request.stopped or not any(_Owner(name) in owners for kind, it in limits for name in kind.members(it)):
        return None
    goal = goal_named("min-power")
    lifted = keeping_dead(scenario, **{kind.option.name: None for kind, _ in limits})
    return verify(lifted, goal, exchange.search(goal, lifted, request.with_half_the_time())).objective


def _target_drop(scenario: Scenario, request: Request) -> tuple[float | None, Candidate | None]:
    """The dB by which a design that was found within the limits misses the targets, or else that design."""
    if request.effort == "fast" or request.stopped or scenario.common_stream or not scenario.targets.any():
        return None, None
    limited = scenario
    if power_allowed(scenario) == math.inf:
        limited = scenario.replace(max_power=_AMPLE_POWER * power_alone(scenario).sum())
    goal, quick = goal_named("max-min"), request._replace(effort="fast", may_meet_targets=False)
    verdict = verify(limited, goal, best := exchange.search(goal, limited, quick))
    if verdict.found:
        return None, Candidate(scenario, best.weights, analog=best.analog, reflection=best.reflection)
    return None if verdict.metrics is None else _rounded_up(-verdict.metrics.margin_db), None


def _smaller_radii(scenario: Scenario, request: Request) -> list[Remedy]:
    """The largest radii with which a design was found, by bisection on a factor that they all share."""
    given, quick, served = radii(scenario), request._replace(effort="fast", needs_bound=False), {}
    low, high, factor, start = 0.0, 1.0, 0.0, None
    for _ in range(_BISECTIONS if given and request.effort != "fast" else 0):
        if request.stopped:
            break
        largest = {name: float(f"{factor * it.max():.2g}") for name, it in given.items()}
        smaller = scenario.replace(**{name: it / it.max() * largest[name] for name, it in given.items()})
        if verify(
            smaller, goal_named("min-power"), found := exchange.least_power(smaller, quick, start)
        ).found:
            low, start = factor, found
            served = {name: it for name, it in largest.items() if it}
        elif not (high := factor):  # even exact channels do not help
            break
        factor = (low + high) / 2 if low else high / 3
    text = wording.joined([_radius_text(name, given[name], it) for name, it in served.items()])
    return [Remedy("radii", text, served)] if served else []


def _radius_text(name: str, given: Real, largest: float) -> str:
    return f"{name} = {largest:g}" if np.ptp(given) == 0 else f"{name} scaled down to at most {largest:g}"


def _remedies(scenario: Scenario, power: float | None, drop_db: float | None) -> list[Remedy]:
    remedies = []
    if power is not None:
        only_total = len(power_limits(scenario)) == 1 and scenario.max_power is not None
        text = f"{wording.watts(power)} {'of power' if only_total else 'with the limits lifted'}"
        remedies.append(Remedy("max_power", text, power))
    if drop_db is not None:
        remedies.append(Remedy("sinr_db", f"targets lower by {wording.decibels(drop_db)}", drop_db))
    return remedies


def _failure(request: Request) -> str:
    if request.baseline:
        beams = f'the "{request.baseline}" beams'
        return f"No powers let {beams} meet every target and cap; other beams were not ruled out."
    when = " before the time limit" if request.stop_reason is StopReason.TIME_LIMIT else ""
    return f'Method "{short_name(name_of(request.method))}" found no design{when}, and none was ruled out.'


def _ways_to_search_further(request: Request) -> list[Remedy]:
    if request.stop_reason is StopReason.TIME_LIMIT:
        return [Remedy("time_limit", "a longer time limit")]
    if request.is_global:
        return [Remedy("time_limit", "a longer search")]
    if request.method != "auto":
        return [Remedy("method", 'method "auto"', "auto")]
    return [] if request.effort == "thorough" else [Remedy("effort", "a higher effort")]


def _rounded_up(drop_db: float) -> float:
    """To the next hundredth with a little room, so that the figure as printed is enough."""
    return math.ceil(100 * drop_db + 0.2) / 100
