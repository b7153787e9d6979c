"""`schedule`."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming import refusals, wording
from beamkit.beamforming.choices import SCHEDULE_GOALS, SCHEDULE_METHODS
from beamkit.beamforming.compiler import memory
from beamkit.beamforming.designer import checked_request
from beamkit.beamforming.goals import GOALS, goal_named
from beamkit.beamforming.loops import margins
from beamkit.beamforming.results import advice
from beamkit.beamforming.results.remedy import Diagnosis, Remedy
from beamkit.beamforming.schedule import selection
from beamkit.beamforming.schedule.bound import proved_bound
from beamkit.beamforming.schedule.columns import Columns
from beamkit.beamforming.schedule.frame import equal_slots
from beamkit.beamforming.schedule.result import Schedule, floors_of, slot_scenario
from beamkit.beamforming.schedule.shares import Aim, Mixture, best_mixture
from beamkit.beamforming.schedule.slots import SUM_RATE, Slot, Slots, reached_users, with_rates
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Real, Seed, as_count
from beamkit.parallel.blas import one_blas_thread
from beamkit.progress import progress_bar
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import OPTIMAL_DB, Status, StopReason, checked_bound, stop_reason_of
from beamkit.radio.checks import read_only
from beamkit.radio.scenario import Scenario, limits_of, require_scenario
from beamkit.solvers.efforts import Effort
from beamkit.text import counted

_SEARCH_SHARE = 0.8  # of a time limit; the rest is for the bound
_MOST_SLOTS = 10_000
_USUAL_SLOTS = 40  # of the greedy scheduler, or one per group if there are more


def schedule(
    scenario: Scenario,
    *,
    goal: str = "max-min-rate",
    slots: int | None = None,
    max_groups: int | None = None,
    method: str = "auto",
    effort: Effort = "normal",
    start: Any = None,
    seed: Seed = 0,
    time_limit: float | str | None = None,
    progress: bool = False,
) -> Schedule:
    """Share time between sets of groups, where one slot cannot serve them all well.

    Targets are floors on the mean rates. Every other constraint holds in each slot. A user with no channel is
    left out, and named in the warnings.

    Args:
        scenario: The users, their targets and the limits.
        goal: `"max-min-rate"`, `"proportional-fair"` or `"sum-rate"`, of the mean rates; or `"min-power"`,
            the least mean power for the targets' rates.
        slots: So many equal slots. By default the shares are free, and there are about as many as groups.
        max_groups: The most groups in one slot.
        method: `"auto"`; a baseline of `design`, for the beams of each slot; or `"greedy-zf"`, the usual
            proportional-fair scheduler with greedy selection, zero forcing and equal powers.
        effort: `"fast"`, `"normal"` or `"thorough"`.
        start: A schedule for the same groups and antennas. Those of its slots that keep the limits are tried.
        seed: The same seed gives the same schedule.
        time_limit: Seconds for the whole call, after which the best schedule so far is returned.
        progress: Show a progress bar on standard error.

    Examples:
        >>> import beamkit as bk
        >>> scenario = bk.Scenario.from_channels([[1], [1]], groups=2, noise_power=1, max_power=15)
        >>> plan = bk.schedule(scenario)
        >>> print(plan.status, plan.shares.round(2), plan.rates.round(2))
        optimal [0.5 0.5] [2. 2.]
    """
    request = checked_schedule(scenario, goal, slots, max_groups, method, effort, seed, time_limit)
    if start is not None and not (isinstance(start, Schedule) and _fits(start, scenario)):
        raise InputError("start must be a Schedule for the same users, groups, antennas and hardware.")
    plan = Schedule(
        status=Status.NOT_FOUND,
        scenario=scenario,
        goal=goal,
        method=method,
        slots=slots and int(slots),
        max_groups=max_groups and int(max_groups),
        warnings=_warnings(scenario),
    )
    bar = progress_bar(True, goal) if progress else nullcontext()
    try:
        with one_blas_thread(), bar as request.log.update:
            plan = _searched(plan, request, start)
    except MemoryError:
        raise memory.too_large(scenario) from None
    return replace(plan, seconds=request.clock.seconds)


def checked_schedule(
    scenario: Scenario,
    goal: str = SCHEDULE_GOALS[0],
    slots: int | None = None,
    max_groups: int | None = None,
    method: str = "auto",
    effort: Effort = "normal",
    seed: Seed = 0,
    time_limit: float | str | None = None,
) -> Request:
    """Refuse what `schedule` does not take. The clock starts here."""
    require_scenario(scenario)
    if isinstance(goal, str) and goal in GOALS and goal not in SCHEDULE_GOALS:
        raise InputError(f'"{goal}" is a goal for one slot. A schedule takes {", ".join(SCHEDULE_GOALS)}.')
    for name, value, choices in ("goal", goal, SCHEDULE_GOALS), ("method", method, SCHEDULE_METHODS):
        if not isinstance(value, str) or value not in choices:
            raise unknown_choice(f"{name} of a schedule", value, choices)
    if not scenario.num_users:
        raise InputError("A schedule needs users, and this scenario has none; use design for a pattern.")
    if slots is not None and as_count(slots, "slots") > _MOST_SLOTS:
        raise InputError(f"slots is {slots}; give at most {_MOST_SLOTS:,}, or leave it out for free shares.")
    most = math.inf if max_groups is None else as_count(max_groups, "max_groups")
    # max_outage needs no targets here: it applies to the rates of each slot.
    posed = with_rates(scenario, np.ones(scenario.num_groups)) if goal_named(goal).is_rate else scenario
    chosen, request = checked_request(posed, goal, "auto", effort, seed, time_limit)
    needs = floors_of(scenario, goal) > 0
    needs[scenario.membership[reached_users(scenario)]] |= not chosen.is_sum_rate
    if (slots or math.inf) * most < needs.sum():
        raise InputError(
            f"{counted(slots or 0, 'slot')} of at most {counted(max_groups or 0, 'group')} cannot serve "
            f"{needs.sum()} groups. Raise slots or max_groups."
        )
    if method == selection.GREEDY:
        if not chosen.is_rate:
            raise InputError(f'The method "{method}" uses all the power; give a rate goal, or use "auto".')
        selection.require_plain(scenario)
    elif method != "auto":
        refusals.require_method(SUM_RATE, scenario, method)
    return request._replace(method="auto" if method == selection.GREEDY else method, tree=None)


def aim_of(scenario: Scenario, goal: str) -> Aim:
    """The goal on the groups that can be reached."""
    live, chosen = np.unique(scenario.membership[reached_users(scenario)]), goal_named(goal)
    given = scenario.rate_weights if chosen.is_rate else None
    return Aim(chosen, np.ones(len(live)) if given is None else given[live], floors_of(scenario, goal)[live])


def _fits(start: Schedule, scenario: Scenario) -> bool:
    given, own = Candidate.silent(start.scenario), Candidate.silent(scenario)
    names = "weights", "analog", "reflection"
    shapes = [[np.shape(getattr(it, name)) for name in names] for it in (given, own)]
    return shapes[0] == shapes[1] and np.array_equal(start.scenario.membership, scenario.membership)


def _warnings(scenario: Scenario) -> tuple[str, ...]:
    (left_out,) = (~reached_users(scenario)).nonzero()
    who = wording.who(scenario.users, left_out.tolist())
    named = f"Left out, with no channel (all zero): {who}. The rates, targets and bound are the others'."
    return (named,) * (0 < len(left_out) < scenario.num_users) + advice.warnings(scenario, None)


def _searched(plan: Schedule, request: Request, start: Schedule | None) -> Schedule:
    scenario = plan.scenario
    if not reached_users(scenario).any():
        return replace(plan, status=Status.INFEASIBLE, reason="No user has a channel: all are zero.")
    aim = aim_of(scenario, plan.goal)
    slots = Slots(scenario, request._replace(clock=request.clock.share(_SEARCH_SHARE)), plan.max_groups)
    if plan.method == selection.GREEDY:
        count = plan.slots or max(_USUAL_SLOTS, len(slots.live))
        made = selection.usual_schedule(slots, aim.weights, count)
        mix = Mixture(made, np.full(count, 1 / count), aim.weights) if made else None
        prices = aim.weights / np.fmax(mix.rates, 1e-300) if mix and not aim.goal.is_sum_rate else aim.weights
    else:
        for given in start._beams if start is not None else ():
            slots.adopt(given)
        columns = Columns(slots)
        together = columns.together(aim, always=plan.slots == 1)
        mix = equal_slots(columns, aim, plan.slots, together) if plan.slots else columns.solve(aim)
        prices = mix.prices if mix else columns.prices
    plan, slots.request = replace(plan, stop_reason=slots.request.stop_reason), request
    if mix is None or aim.shortfall(mix.rates):
        return _without_result(plan, slots, aim, prices, mix)
    beams = {id(slot): _in_full(slots, slot) for slot in mix.slots}
    if reason := next((it.reason for it in beams.values() if it.reason), None):
        return replace(plan, reason=reason)
    plan = replace(
        plan,
        shares=read_only(mix.shares),
        slot_rates=read_only(np.array([slots.spread(slot.rates) for slot in mix.slots])),
        slot_power=read_only(np.array([slot.power for slot in mix.slots])),
        _beams=tuple(beams[id(slot)].candidate for slot in mix.slots),
        _outages=tuple(beams[id(slot)].outage for slot in mix.slots),
    )
    return judged(plan, proved_bound(slots, aim, prices, mix.power))


def _in_full(slots: Slots, slot: Slot) -> margins.Outcome:
    """A slot in the scenario of all users, with its outage if that is limited."""
    scenario = slot_scenario(slots.scenario, slots.spread(slot.rates))
    beams = Candidate(scenario, read_only(slots.weights(slot)), served=slots.users(slot.groups))
    beams.analog, beams.reflection = slot.analog, slot.reflection
    if not scenario.max_outage:
        return margins.Outcome(beams)
    part = slots.part(slot.groups, slot.rates, slot.rates)
    _, own, reason, *_ = margins.check(SUM_RATE, slots.candidate(slot, part), slots.request)
    outage = np.zeros(scenario.num_users)
    outage[beams.served] = 0 if own is None else own
    return margins.Outcome(
        beams, None if own is None else outage, reason and "A slot could not be confirmed to keep max_outage."
    )


def judged(plan: Schedule, bound: float | None) -> Schedule:
    """A schedule whose slots are verified, with its objective, its bound and its status."""
    scenario, aim = plan.scenario, aim_of(plan.scenario, plan.goal)
    rates = (plan.shares @ plan.slot_rates)[np.unique(scenario.membership[plan.served])]
    if aim.shortfall(rates):
        return Schedule(
            **{name: getattr(plan, name) for name in ("scenario", "goal", "method", "slots", "max_groups")},
            status=Status.NOT_FOUND,
            reason="The slots miss a target.",
        )
    value, sign = aim.value(rates, float(plan.shares @ plan.slot_power)), -1 if aim.goal.maximised else 1
    slack = max([TOLERANCE, *(kind.tolerance or 0 for kind, _ in limits_of(scenario))])
    limit = sign * checked_bound(sign * (math.nan if bound is None else bound), sign * value, value, slack)
    gap_db = float(aim.goal.gap_db(value, limit))
    status = Status.OPTIMAL if gap_db <= OPTIMAL_DB else Status.FEASIBLE
    return replace(
        plan,
        status=status,
        objective=value,
        bound=float(limit) if 0 < limit < math.inf else None,
        gap_db=None if math.isnan(gap_db) else gap_db,
        stop_reason=stop_reason_of(status, plan.stop_reason),
    )


def _without_result(plan: Schedule, slots: Slots, aim: Aim, prices: Real, mix: Mixture | None) -> Schedule:
    """Why no schedule meets the floors, with a proof if these prices give one."""
    if aim.floors.any() and slots.allowed < math.inf:
        part = proved_bound(slots, aim.of_floors, prices * (aim.floors > 0), slots.allowed)
        if part < 1 - TOLERANCE:
            cause = f"No schedule within the limits reaches more than {math.ceil(1000 * part) / 10:g}% of"
            looser = Remedy("targets", "lower targets"), Remedy("limits", "looser limits")
            why = Diagnosis(f"{cause} the targets' rates.", looser)
            return replace(plan, status=Status.INFEASIBLE, reason=why.reason, _diagnosis=why)
    what = (
        "schedule was found that meets the targets" if slots.pool else "slot was found that keeps the limits"
    )
    remedies = [Remedy("design", "design, which says which limits conflict")]
    if aim.floors.any() and (best := mix or best_mixture(aim.of_floors, slots.pool)):
        part = aim.of_floors.value(best.rates, 0.0)
        lower = f"targets of {math.floor(100 * part)}% of these rates" if part >= 0.01 else "lower targets"
        remedies = [Remedy("targets", lower)]
    remedies += [Remedy("slots", "more slots, or free shares")] * bool(plan.slots and mix)
    remedies += [Remedy("method", 'method "auto"', "auto")] * (plan.method != "auto")
    remedies += [Remedy("time_limit", "a longer time limit")] * (plan.stop_reason is StopReason.TIME_LIMIT)
    why = Diagnosis(f"No {what}, and none was ruled out.", tuple(remedies))
    return replace(plan, reason=why.reason, _diagnosis=why)
