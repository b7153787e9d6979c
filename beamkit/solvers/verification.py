"""From a solver's result to a `Solution`, recomputed on the problem as it was given. No solver does this."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any, NamedTuple

from numpy.typing import NDArray

from beamkit.numeric import Real
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.reductions import gap_scale
from beamkit.qcqp.solution import (
    Solution,
    Status,
    Step,
    StopReason,
    checked_bound,
    is_optimal,
    stop_reason_of,
)


class SolverResult(NamedTuple):
    """A point and what is proved, in the units of the problem as it was given.

    Attributes:
        bound: No feasible point has a lower objective; `-inf` if nothing is proved.
        ruled_out: The `|x|^2` up to which there is proved to be no feasible point, if that counts as none.
        unbounded: Whether `x` lies on a path along which the objective has no lower limit.
        proof: The multipliers behind the bound.
    """

    x: NDArray[Any]
    bound: float = -math.inf
    multipliers: Real | None = None
    history: Sequence[Step] = ()
    stop_reason: StopReason = StopReason.CONVERGED
    ruled_out: float | None = None
    unbounded: bool = False
    proof: Real | None = None


def verify(problem: QCQP, found: SolverResult, method: str, began: float) -> Solution:
    """The solution, with its status."""
    objective, violation, bound = problem.objective(found.x), problem.violation(found.x), found.bound
    if violation > TOLERANCE:
        status = Status.NOT_FOUND if found.ruled_out is None else Status.INFEASIBLE
    elif found.unbounded:
        status, objective = Status.UNBOUNDED, -math.inf
    elif problem.cost is None or found.ruled_out is not None:
        status, bound = Status.FEASIBLE, -math.inf
    else:
        scale = gap_scale(problem, found.x)
        bound = float(checked_bound(bound, objective, scale, violation))
        status = Status.OPTIMAL if is_optimal(objective, bound, scale) else Status.FEASIBLE
    known = status is Status.INFEASIBLE or (problem.cost is not None and bound > -math.inf)
    return Solution(
        status=status,
        x=found.x,
        objective=objective,
        violation=violation,
        lower_bound=bound if known else None,
        multipliers=found.multipliers,
        ruled_out=found.ruled_out if status is Status.INFEASIBLE else None,
        method=method,
        seconds=perf_counter() - began,
        history=tuple(found.history),
        stop_reason=stop_reason_of(status, found.stop_reason),
        proof=found.proof if known else None,
    )
