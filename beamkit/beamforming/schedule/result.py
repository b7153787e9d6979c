"""`Schedule`: slots with their shares of the time, and its report."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import report
from beamkit.beamforming.results.guarantee import ball_rows
from beamkit.beamforming.results.remedy import Diagnosis
from beamkit.beamforming.results.report import _largest, _Table
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.schedule.slots import SUM_RATE, reached_users, with_rates
from beamkit.beamforming.search.candidate import Candidate
from beamkit.errors import NoDesignError
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.solution import FOUND, Status, StopReason
from beamkit.radio.scenario import Scenario
from beamkit.text import counted, listed, short_name

_MOST_NAMES = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule:
    """Who is served together, for how long, and with which beams; or the reason why there is no schedule.

    `print` shows its report. `plan[k]` is slot k as a `Design`, with `served` false for the users who wait.
    With no schedule there are no slots, and the figures are `None`.

    Attributes:
        status: `"optimal"`, `"feasible"`, `"infeasible"` or `"not-found"`.
        scenario: What was asked for.
        goal: What was optimised.
        method: The name of the method asked for.
        slots: The number of equal slots asked for, or `None` for free shares.
        max_groups: The limit on the groups per slot, or `None`.
        shares: `(slots,)` of the time, adding up to 1.
        slot_rates: `(slots, groups)` bit/s/Hz. With `max_outage`, the rates that hold with that probability.
        slot_power: `(slots,)` watts.
        objective: The goal's value for the mean rates, or the mean power in watts.
        bound: The proved limit on that value, for any shares.
        gap_db: The distance between the two.
        reason: Why there is no schedule.
        warnings: The users who were left out, and what the checks left out.
        seconds: The time taken.
        stop_reason: Why the search ended.
    """

    status: Status
    scenario: Scenario
    goal: str
    method: str
    slots: int | None = None
    max_groups: int | None = None
    shares: Real = field(default_factory=lambda: np.zeros(0))
    slot_rates: Real = field(default_factory=lambda: np.zeros((0, 0)))
    slot_power: Real = field(default_factory=lambda: np.zeros(0))
    objective: float | None = None
    bound: float | None = None
    gap_db: float | None = None
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    stop_reason: StopReason = StopReason.UNKNOWN
    _beams: tuple[Candidate, ...] = ()
    _outages: tuple[Real | None, ...] = ()
    _diagnosis: Diagnosis | None = None  # what `reason` was written from; it is not saved

    @property
    def found(self) -> bool:
        """Whether the status is `"optimal"` or `"feasible"`."""
        return self.status in FOUND

    @property
    def weights(self) -> Complex:
        """`(slots, antennas, groups)`, with a zero column where a group waits. May raise `NoDesignError`."""
        if not self.found:
            raise NoDesignError(self.reason or "No schedule was found.")
        return np.array([it.weights for it in self._beams])

    @property
    def rates(self) -> Real | None:
        """`(groups,)` bit/s/Hz, the means over time."""
        return self.shares @ self.slot_rates if self.found else None

    @property
    def power(self) -> float | None:
        """The mean power in watts."""
        return float(self.shares @ self.slot_power) if self.found else None

    @property
    def served(self) -> Mask:
        """`(users,)`: false for those who are left out because they have no channel."""
        return reached_users(self.scenario)

    @property
    def groups(self) -> tuple[int | str, ...]:
        """The label of each group."""
        return self.scenario.labels

    def __len__(self) -> int:
        return len(self.shares)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Design]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, slot: int) -> Design:
        beams = self._beams[operator.index(slot)]
        verdict, outage = verify(beams.scenario, SUM_RATE, beams), self._outages[slot]
        assert beams.served is not None
        return Design(
            status=verdict.status,
            scenario=beams.scenario,
            goal=SUM_RATE.name,
            method=self.method,
            closest=beams.weights,
            metrics=verdict.metrics,
            served=beams.served,
            objective=verdict.objective,
            outage=outage,
            analog=beams.analog,
            reflection=beams.reflection,
            stop_reason=self.stop_reason,
        )

    def __repr__(self) -> str:
        return f"<Schedule: {self.status}, {counted(len(self), 'slot')}>"

    def __str__(self) -> str:
        return report.tables_as_text(self.scenario, _tables(self))

    def _repr_html_(self) -> str:
        return report.tables_as_html(self.scenario, _tables(self))


def floors_of(scenario: Scenario, goal: str) -> Real:
    """`(groups,)` bit/s/Hz: the highest target among each group's users who have a channel."""
    floors, targets = np.zeros(scenario.num_groups), goal_named(goal).posed(scenario).targets
    np.maximum.at(floors, scenario.membership, np.log1p(targets * reached_users(scenario)) / math.log(2))
    return floors


def _tables(plan: Schedule) -> list[_Table]:
    goal, labels = goal_named(plan.goal), [short_name(it) for it in plan.groups]
    summary: list[tuple[str, ...]] = [*report.status_rows(plan)]
    notes = _Table((), [("Warning", it) for it in plan.warnings])
    if (rates := plan.rates) is None:
        return [it for it in (_Table((), summary), notes) if it.rows]
    floors, is_served = floors_of(plan.scenario, plan.goal), plan.slot_rates > 0
    limit = f", of at most {counted(plan.max_groups, 'group')}" if plan.max_groups else ""
    summary += [("Slots", f"{len(plan)}{' equal' * bool(plan.slots)}{limit}")]
    summary += [("Common stream", "in each slot; the rates include its shares")] * plan.scenario.common_stream
    summary += [("Mean power", wording.watts(plan.power or 0.0))]
    if goal.is_rate:
        weighted = "" if plan.scenario.rate_weights is None else ", weighted"
        summary += [(goal.heading, goal.format(plan.objective or 0.0) + weighted)]
    if (allowed := plan.scenario.max_outage) and plan.scenario.channel_error is not None:
        summary += [
            ("Outage", f"a user misses its rate in a slot with a probability of at most {allowed:.3g}")
        ]
    summary += ball_rows(plan.scenario)
    gap = "" if plan.gap_db is None else f", a gap of {plan.gap_db:z.3f} dB"
    proved = plan.bound and f"{goal.limit.replace('design', 'schedule')} {goal.format(plan.bound)}{gap}"
    summary += [("Bound", proved or "none was proved")]

    def slot(k: int) -> tuple[str, ...]:
        served = listed([labels[it] for it in np.flatnonzero(is_served[k])], _MOST_NAMES)
        return str(k), f"{100 * plan.shares[k]:.3g}%", f"{plan.slot_power[k]:.4g} W", served

    def group(k: int) -> tuple[str, ...]:
        floor = f"{floors[k]:.3g} bit/s/Hz" if floors[k] else "none"
        return labels[k], f"{plan.shares @ is_served[:, k]:.1%}", f"{rates[k]:.3g} bit/s/Hz", floor

    slots = _largest(("Slot", "Share", "Power", "Groups"), slot, plan.shares)
    groups = _largest(("Group", "Served for", "Mean rate", "Target"), group, -rates)
    return [it for it in (_Table((), summary), slots, groups, notes) if it.rows]


def slot_scenario(scenario: Scenario, rates: Real) -> Scenario:
    """What a slot's `Design` is for. Its rates are targets where they decide an outage or a common share."""
    return with_rates(scenario, rates * bool(scenario.max_outage or scenario.common_stream))
