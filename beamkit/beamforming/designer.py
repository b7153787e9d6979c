"""`design` and `lower_bound`."""

from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.compiler import by_owner, to_qcqp
from beamkit.beamforming.result import Conflict, Design
from beamkit.errors import unknown_choice
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import OPTIMAL_DB, Status, ratio_db
from beamkit.radio.metrics import evaluate
from beamkit.radio.scenario import Scenario
from beamkit.solvers import driver
from beamkit.solvers.registry import Solver
from beamkit.solvers.run import Effort


def design(
    scenario: Scenario,
    *,
    goal: str = "min-power",
    method: str | Solver = "auto",
    effort: Effort = "normal",
    start: ArrayLike | None = None,
    seed: int | np.random.Generator | None = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """Design one beam a group, check it in the scenario's units, and prove how good it is."""
    began = perf_counter()
    if goal != "min-power":
        raise unknown_choice("goal", goal, ["min-power"])
    compiled = to_qcqp(scenario)
    solution = driver.solve(
        compiled.problem,
        method=method,
        effort=effort,
        start=None if start is None else compiled.vector(start),
        seed=seed,
        time_limit=time_limit,
        progress=progress,
    )
    weights = compiled.weights(solution.x)
    metrics, bound = evaluate(scenario, weights), solution.lower_bound
    found = metrics.violation <= TOLERANCE
    gap_db = ratio_db(metrics.power, bound) if found else None
    reason = conflict = None
    if found:
        status = Status.OPTIMAL if gap_db is not None and gap_db <= OPTIMAL_DB else Status.FEASIBLE
    elif solution.status is Status.INFEASIBLE and solution.multipliers is not None:
        carried = {
            kind: tuple(y.nonzero()[0].tolist())
            for kind, y in by_owner(compiled, abs(solution.multipliers)).items()
        }
        users, primary = carried.pop("user"), carried.pop("primary_user", ())
        conflict = Conflict(users, primary, tuple(kind for kind, owners in carried.items() if owners))
        status, reason = (
            Status.INFEASIBLE,
            f"No design serves {', '.join(map(scenario.users.describe, users))}.",
        )
    else:
        status, reason = Status.NOT_FOUND, "No design was found, and none was ruled out."
    return Design(
        status=status,
        scenario=scenario,
        goal=goal,
        method=solution.method,
        closest=weights,
        metrics=metrics if found else None,
        served=np.ones(scenario.num_users, bool),
        objective=metrics.power if found else None,
        bound=bound,
        gap_db=gap_db,
        lower_bound=bound,
        reason=reason,
        conflict=conflict,
        seconds=perf_counter() - began,
        history=solution.history,
    )


def lower_bound(scenario: Scenario) -> float:
    """The least power in watts that any design could need, from the relaxation; `inf` if there is none."""
    return driver.bound(to_qcqp(scenario).problem)
