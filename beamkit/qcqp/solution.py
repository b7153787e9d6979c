"""The result of a solve, and the rules by which a bound proves it optimal."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import BeamkitError
from beamkit.numeric import Real

OPTIMAL_DB = 0.01
"""A feasible point this close to a proved bound is optimal."""

ABSOLUTE_GAP = 1e-6
"""So is one within this fraction of the size of the objective's terms, for objectives near or below zero."""

_LARGEST_SENSITIVITY = 1e6  # of an objective to its constraints; so high only at the edge of feasibility


class Status(StrEnum):
    """What is known about a result. Each member equals its string.

    Attributes:
        OPTIMAL: Feasible, and proved within 0.01 dB of the best possible.
        FEASIBLE: Every constraint holds to 1e-6, relative.
        INFEASIBLE: Proved to have no feasible point.
        NOT_FOUND: No feasible point was found, and none was ruled out.
        UNBOUNDED: The objective has no lower limit. Only a general QCQP can have this status.
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    NOT_FOUND = "not-found"
    UNBOUNDED = "unbounded"


class StopReason(StrEnum):
    """Why the search for a result ended. Each member equals its string.

    Attributes:
        PROVED: The result is proved optimal or infeasible, so nothing was left to find.
        CONVERGED: The method met its own stopping rule.
        ITERATION_LIMIT: The method used all its iterations before it converged.
        NODE_LIMIT: Branch and bound used all its nodes before it closed the gap.
        TIME_LIMIT: `time_limit` ran out.
        CALLBACK: The callback asked to stop.
        INTERRUPTED: Ctrl-C ended branch and bound.
        NUMERICAL_TROUBLE: Round-off or divergence allowed no further step.
        NOT_RUN: No search was made: the weights were given, or the input was refused.
        UNKNOWN: The result comes from a file that does not store the reason.
    """

    PROVED = "proved"
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration-limit"
    NODE_LIMIT = "node-limit"
    TIME_LIMIT = "time-limit"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    NUMERICAL_TROUBLE = "numerical-trouble"
    NOT_RUN = "not-run"
    UNKNOWN = "unknown"


FOUND = (Status.OPTIMAL, Status.FEASIBLE)
"""The statuses of a result that is feasible."""


class Step(NamedTuple):
    """One iteration of a method, in the problem's own units.

    Attributes:
        iteration: Counted from 1, across all starts. Branch and bound counts the nodes that it has solved.
        seconds: Since the solve began.
        objective: The objective at this iterate, feasible or not.
        violation: Its largest relative violation of any constraint.
        merit: What the method itself watches, such as its penalised cost, on the problem as it was scaled.
            For branch and bound it is the proved bound, in the objective's units.
        x: The iterate. A callback gets it; the history does not keep it.
    """

    iteration: int
    seconds: float
    objective: float
    violation: float
    merit: float = math.nan
    x: NDArray[Any] | None = None


def steps(trace: Real, until: float, since: float = 0.0, done: int = 0) -> list[Step]:
    """The rows (objective, violation, merit) of a compiled loop, spread evenly over the seconds it took."""
    pace, new = (until - since) / max(len(trace), 1), tuple.__new__
    return [new(Step, (done + i, since + i * pace, *row, None)) for i, row in enumerate(trace.tolist(), 1)]


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found, recomputed from `x` on the problem as it was given.

    Attributes:
        status: What is known about `x`.
        x: `(n,)`, real or complex. With no feasible point, the attempt that came closest. When
            unbounded, a distant feasible point with a very low objective.
        objective: Its objective; 0 when the problem has none, `-inf` when it is unbounded.
        violation: Its largest relative violation of any constraint; see `QCQP.violation`.
        lower_bound: No feasible point has a lower objective. `inf` when infeasible, `None` if there is none.
        multipliers: `(m,)`, positive on an upper bound and negative on a lower one: the fall of the
            objective for each unit by which a bound is raised. When infeasible, those of the proof.
        ruled_out: When infeasible, the `|x|^2` up to which that is proved, which may be `inf`.
        method: The name of the method asked for.
        seconds: The time taken.
        history: One `Step` per iteration.
        stop_reason: Why the search ended.
        proof: `(m,)`, the multipliers behind `lower_bound`, if those of the constraints alone prove it.
    """

    status: Status
    x: NDArray[Any] = field(repr=False)
    objective: float
    violation: float
    lower_bound: float | None
    multipliers: Real | None = field(repr=False)
    ruled_out: float | None = field(repr=False)
    method: str
    seconds: float
    history: tuple[Step, ...] = field(repr=False)
    stop_reason: StopReason = StopReason.UNKNOWN
    proof: Real | None = field(default=None, repr=False)

    @property
    def found(self) -> bool:
        """Whether the status is `"optimal"` or `"feasible"`."""
        return self.status in FOUND

    @property
    def gap_db(self) -> float | None:
        """The objective over its lower bound, where both are positive."""
        return ratio_db(self.objective, self.lower_bound) if self.found else None


def ratio_db(objective: float, bound: float | None) -> float | None:
    """`objective / bound` in dB, or `None` unless both are positive and finite."""
    if bound is None or not (0 < bound < math.inf and 0 < objective < math.inf):
        return None
    return 10 * math.log10(objective / bound)


def is_optimal(objective: float, bound: float | None, scale: float) -> bool:
    """Whether `bound` proves a feasible objective optimal; `scale` is the size of the objective's terms."""
    if bound is None or not math.isfinite(bound):
        return False
    gap = ratio_db(objective, bound)
    return (gap is not None and gap <= OPTIMAL_DB) or objective - bound <= ABSOLUTE_GAP * scale


def checked_bound(bound: Any, cost: Any, size: Any, violation: Any) -> Any:
    """A lower bound on a cost, held against the cost of a feasible point; for scalars or arrays.

    A bound may exceed that cost by round-off, and is then lowered to it. A point that uses the tolerance on
    its constraints can gain more than that; the bound then says nothing about it, and becomes NaN.

    Args:
        bound: NaN where there is none.
        cost: The objective of the point.
        size: What the excess is measured against.
        violation: The point's largest relative violation.

    Raises:
        BeamkitError: If neither explains the excess. The proof is then wrong.
    """
    excess = bound - cost
    if not np.count_nonzero(excess > 0):
        return bound
    if np.count_nonzero(excess > size * (ABSOLUTE_GAP + _LARGEST_SENSITIVITY * np.maximum(violation, 0))):
        raise BeamkitError(
            "Internal error: a proved bound lies beyond a result that was verified as feasible, so neither "
            "is returned. Please report this, with the input."
        )
    return np.where(excess > size * (10 ** (OPTIMAL_DB / 10) - 1), np.nan, np.minimum(bound, cost))[()]


def stop_reason_of(status: Status, reason: StopReason) -> StopReason:
    """`reason`, unless the status shows that nothing was left to find. Ctrl-C is never hidden."""
    is_proved = status in (Status.OPTIMAL, Status.INFEASIBLE) and reason is not StopReason.INTERRUPTED
    return StopReason.PROVED if is_proved else reason


def pass_on_interrupt(reason: StopReason) -> None:
    """Raise the Ctrl-C that ended one solve again: among many solves, it is meant for them all."""
    if reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
