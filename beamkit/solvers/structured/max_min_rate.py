"""Max-min fairness as the largest margin over the SINRs of one common rate, which has a relaxation.

If no margin exceeds `m`, some group has at most `m` times its SINR. With equal weights any rate will do;
otherwise a descent finds it first. One group is a special case, whatever the utility.
"""

from collections.abc import Callable

import numpy as np

from beamkit.numeric import Complex
from beamkit.solvers.structured import strategy
from beamkit.solvers.structured.bounds import capacity
from beamkit.solvers.structured.found import OPTIMAL, Found, Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Margin, Rates, WeightedMinimum

_MOST_SEARCHES = 3  # a second is needed only if the first finds other beams
_SAME = np.exp(OPTIMAL)


def suits(problem: Problem) -> bool:
    """Whether the utility depends only on the lowest weighted rate, and the margin is a QCQP."""
    utility = problem.utility
    assert isinstance(utility, Rates)
    is_lowest = isinstance(utility, WeightedMinimum) or utility.weights.shape[1] == 1
    return is_lowest and not problem.links.are_means


def optimise(
    problem: Problem,
    settings: Settings,
    start: Complex | None,
    search: Callable[[Problem, Settings, Complex | None], Found],
) -> Found:
    """Maximise the utility, where `search` finds the largest margin."""
    utility = problem.utility
    assert isinstance(utility, Rates)
    weights, beams, best, proofs = utility.weights, start, None, None
    is_equal = bool((weights == weights[:, :1]).all())
    targets, bounds = np.ones(weights.shape), np.full(len(weights), np.inf)
    for _ in range(_MOST_SEARCHES):
        if not is_equal:
            best = _better(best, strategy.optimise(problem, settings, beams, restarts=False))
            bounds = np.fmin(bounds, best.bounds)
            targets = np.expm1(np.fmax(best.values, 1e-100)[:, None] * weights)
        posed = problem if is_equal else problem.with_targets(targets[:, utility.groups])
        found = search(posed._replace(utility=Margin()), settings, start)
        ceilings = np.log1p(found.bounds[:, None] * targets)
        ceiling = utility.of(ceilings, weights) if is_equal else (ceilings / weights).max(axis=1)
        proofs = found.proofs if (ceiling < bounds).any() else proofs
        bounds = np.fmin(bounds, ceiling)
        values = utility.of(utility.least_by_group(problem.rates(found.beams)), weights)
        has_gained = found.feasible & (values > (np.inf if best is None else best.values * _SAME))
        best = _better(best, Found.of(found.beams, found.feasible, values, bounds, settings.clock))
        beams = found.beams
        if not has_gained.any() or len(weights) > 1 or settings.clock.is_late:
            break
    assert best is not None
    if settings.needs_bound and not (bounds <= best.values * _SAME).all():
        bounds = np.fmin(bounds, capacity.bound(problem, best.beams, None, settings))
    complete = best.feasible & (~has_gained | (len(weights) == 1))
    return best._replace(bounds=bounds, proofs=proofs, complete=complete)


def _better(old: Found | None, new: Found) -> Found:
    """For each item the better beams, with a history of one step."""
    values, feasible, beams = new.values, new.feasible, new.beams
    if old is not None:
        kept = ~new.feasible | (old.feasible & (old.values >= values))
        values, beams = np.where(kept, old.values, values), np.where(kept[:, None, None], old.beams, beams)
        feasible = feasible | old.feasible
    traces = np.column_stack([values, np.zeros(len(values)), values])[:, None]
    return new._replace(beams=beams, feasible=feasible, traces=traces, rounds=np.ones(len(values), np.intp))
