"""One row of a sweep's table: what is kept of a design."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.designer import Design
from beamkit.beamforming.results import mcs
from beamkit.beamforming.schedule.result import Schedule
from beamkit.errors import InputError
from beamkit.parallel.workers import failure
from beamkit.qcqp.solution import Status, pass_on_interrupt
from beamkit.radio.scenario import Scenario
from beamkit.sweeps.schemes import solve


class Figures(NamedTuple):
    """The columns after the varied values and the draw; `Sweep` describes them. NaN is an absent figure."""

    status: str
    power: float = math.nan
    lower_bound: float = math.nan
    objective: float = math.nan
    bound: float = math.nan
    gap_db: float = math.nan
    margin_db: float = math.nan
    sum_rate: float = math.nan
    interference: float = math.nan
    served: float = math.nan
    seconds: float = math.nan
    reason: str = ""
    mcs_rate: float = math.nan


def column_names(*, has_mcs: bool) -> tuple[str, ...]:
    """Those of a sweep's table, which has the last one only if a scenario has an MCS table."""
    return Figures._fields if has_mcs else Figures._fields[:-1]


class SweepJob(NamedTuple):
    """One draw at one point. `scenario` is the exception that was raised if it could not be built."""

    point: int
    draw: int
    scenario: Scenario | Exception
    options: Mapping[str, Any]


class JobResult(NamedTuple):
    """What comes back of a job; `refusal` is the message if its input was refused."""

    figures: Figures
    refusal: str | None = None


def run_jobs(jobs: list[SweepJob]) -> list[JobResult]:
    """Design each job. One that fails gets a reason, and the rest go on."""
    reports = []
    for job in jobs:
        try:
            if isinstance(job.scenario, Exception):
                raise job.scenario
            made = solve(job.scenario, job.options)
            pass_on_interrupt(made.stop_reason)
            reports.append(JobResult(_figures(made) if isinstance(made, Design) else _means(made)))
        except Exception as error:
            reports.append(failed(job, error))
    return reports


def failed(job: SweepJob, error: BaseException) -> JobResult:
    """The report of a job that raised `error`."""
    figures = Figures(str(Status.NOT_FOUND), reason=_one_line(failure(error)))
    return JobResult(figures, str(error) if isinstance(error, InputError) else None)


def _figures(made: Design) -> Figures:
    names = ("power", "lower_bound", "objective", "bound", "gap_db", "margin_db", "seconds")
    known: dict[str, Any] = {
        name: float(value) for name in names if (value := getattr(made, name)) is not None
    }
    if made.margin_db == math.inf:  # there is no target
        del known["margin_db"]
    if made.metrics is not None:
        known["sum_rate"] = float(made.metrics.rates.sum())
        known["served"] = int(np.count_nonzero(made.served))
        if made.scenario.mcs:
            known["mcs_rate"] = float(mcs.of_design(made).efficiency.sum())
        if made.metrics.interference.size:
            known["interference"] = float(made.metrics.interference.sum())
    return Figures(str(made.status), reason=_one_line(made.reason or ""), **known)


def _means(plan: Schedule) -> Figures:
    """A schedule's own figures, and the means of its slots' others."""
    row = Figures(str(plan.status), seconds=plan.seconds, reason=_one_line(plan.reason or ""))
    if (rates := plan.rates) is None:
        return row
    slots = [_figures(slot) for slot in plan]
    known = {name: plan.shares @ [getattr(it, name) for it in slots] for name in ("interference", "mcs_rate")}
    known |= {name: getattr(plan, name) for name in ("power", "objective", "bound", "gap_db")}
    known |= {"sum_rate": rates.sum(), "lower_bound": plan.bound if plan.goal == "min-power" else None}
    figures: dict[str, Any] = {name: float(value) for name, value in known.items() if value is not None}
    return row._replace(
        **figures, served=int(np.count_nonzero(plan.served & (rates > 0)[plan.scenario.membership]))
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())
