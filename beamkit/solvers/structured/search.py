"""The one entry to the default method: an exact shortcut if there is one, or else the descent."""

from collections.abc import Sequence

import numpy as np

from beamkit.numeric import Complex
from beamkit.qcqp.structured import EntrySets, Rows
from beamkit.solvers.efforts import Effort
from beamkit.solvers.structured import band, max_min_rate, phase_search, strategy
from beamkit.solvers.structured.duality import power, rates
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.taper import search_with_taper
from beamkit.solvers.structured.utilities import Own, Power

_WIDE = 48
_MOST_NORMALISATIONS, _SAME_UNIT = 8, 3.0


@np.errstate(all="ignore")  # an item that fails holds NaN, and ends as not feasible
def search(problem: Problem, settings: Settings, starts: Sequence[Start] = ()) -> Found:
    """Optimise a problem or a stack. One with phases tries every start, and any other the first."""
    if (moduli := problem.moduli) and moduli.taper is not None:
        return search_with_taper(search, problem, settings, starts)
    if isinstance(problem.utility, Own):
        return _normalising(problem, problem.utility, settings._replace(needs_bound=False), starts)
    return _search(problem, settings, starts)


def _normalising(problem: Problem, utility: Own, settings: Settings, starts: Sequence[Start]) -> Found:
    """Tolerances and penalties need the objective's scale near the optimum, which quick searches find."""
    utility = utility.normalised(starts[0].beams)
    for _ in range(_MOST_NORMALISATIONS):
        found = _search(problem._replace(utility=utility), settings._replace(effort="fast"), starts)
        if settings.clock.is_late or not found.feasible.any():
            break
        stages = (None if it is None else it[0] for it in (found.analog, found.reflection))
        starts = [Start(found.beams, *stages), starts[-1]]
        old, utility = utility, utility.normalised(found.beams)
        moved = abs(utility.offset - old.offset)
        if max(old.unit, moved) / _SAME_UNIT < utility.unit < _SAME_UNIT * old.unit:
            break
    if settings.effort == "fast" or settings.clock.is_late:
        return found
    return _search(problem._replace(utility=utility), settings, starts)


def _search(problem: Problem, settings: Settings, starts: Sequence[Start]) -> Found:
    if problem.is_band and problem.weights.grid and problem.weights.wiring is None:
        continuous = problem._replace(weights=problem.weights._replace(grid=0))
        found = _search(continuous, settings._replace(needs_bound=False), starts[::-1])
        reflection = None if found.reflection is None else found.reflection[0]
        return band.on_phase_grid(problem, settings, Start(found.beams, None, reflection))
    if problem.has_phases:
        return phase_search.optimise(problem, settings, starts)
    return _without_phases(problem, settings, starts[0].beams if starts else None)


def _without_phases(problem: Problem, settings: Settings, start: Complex | None) -> Found:
    if problem.is_band:
        return band.optimise(problem, settings, start)
    if not problem.utility.is_rate:
        exact = power.solve(problem, settings) or _without_sets(problem, settings, start)
    elif max_min_rate.suits(problem):
        return max_min_rate.optimise(problem, settings, start, _without_phases)
    else:
        exact = rates.solve(problem, settings, start)
    if exact is not None and np.count_nonzero(exact.complete) == problem.items:
        return exact
    found = strategy.optimise(problem, settings, start)
    if exact is not None:
        room = max(exact.traces.shape[1] - found.traces.shape[1], 0)
        found = found._replace(traces=np.pad(found.traces, ((0, 0), (0, room), (0, 0))))
        found.fill(exact.complete, exact)
    return found


def _without_sets(problem: Problem, settings: Settings, start: Complex | None) -> Found | None:
    """The minimum power without the limits on sets of entries, which is complete where it keeps them anyway.

    Those limits make every entry an unknown; without them a wide problem shrinks to the span of its rows.
    """
    parts = problem.constraints.parts
    if problem.constraints.width < _WIDE or not (isinstance(problem.utility, Power) and problem.is_quadratic):
        return None
    sets, rest = [it for it in parts if isinstance(it, EntrySets)], problem.row_parts
    is_wide = problem.constraints.width >= 4 * sum(part.row_count for part in rest)
    if not (sets and is_wide and problem.is_plain and len(sets) + len(rest) == len(parts)):
        return None
    relaxed, keeps = problem.with_parts(*rest), np.ones(problem.items, bool)
    efforts: tuple[Effort, ...] = ("fast", settings.effort)
    for effort in dict.fromkeys(efforts):  # the quick search shows whether the other is worth its time
        found = _without_phases(relaxed, settings._replace(effort=effort, is_infeasible=None), start)
        energy = np.vecdot(found.beams.mT, found.beams.mT).real
        for it in sets:
            keeps &= (np.add.reduceat(energy[:, it.entries], it.starts[:-1], axis=1) <= it.limits).all(axis=1)
        if not keeps.any():
            return None
    is_kept = np.repeat([isinstance(it, Rows) for it in parts], [it.size for it in parts])
    multipliers, proofs = np.zeros((2, problem.items, len(is_kept)))
    multipliers[:, is_kept], proofs[:, is_kept] = found.multipliers, found.proofs
    return found._replace(multipliers=multipliers, proofs=proofs, complete=found.complete & keeps)
