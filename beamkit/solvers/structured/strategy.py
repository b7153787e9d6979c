"""How far the search goes on a problem without phases: one descent, then the bound, then more starts.

1. Descend from zero forcing, and see what the multipliers prove. `"fast"` stops here if the point is
   feasible.
2. For a QCQP, solve the semidefinite relaxation, for the bound or for multipliers that prove infeasibility.
3. Try more starts, until the gap closes or they stop improving it.

Every step works on the items of a stack that still need it. An item's result does not depend on the others.
"""

import numpy as np

from beamkit.numeric import Complex, Mask
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.structured import starts
from beamkit.solvers.structured.bounds import capacity, multipliers
from beamkit.solvers.structured.bounds.relaxation import relax
from beamkit.solvers.structured.descender import FIRM, QUICK, SOFT, Descender
from beamkit.solvers.structured.descent import CONVERGED, COST, ROUNDS, STATUS, VIOLATION
from beamkit.solvers.structured.duality.power import is_unicast
from beamkit.solvers.structured.found import OPTIMAL, Found, Settings
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.steps.records import MAX_MARGIN
from beamkit.solvers.structured.utilities import Rates

_FAR_FROM_A_PROOF = 4e-3  # gives up about 0.01 dB, where the fast bound is about 1 dB away
_COSTLY_ROUNDS = (
    1e-2  # for rates with combiners, and a large band near its end: a round then gains about 0.2%
)
_USEFUL_GAP = 0.4  # 1.7 dB: beyond it, even the fast effort spends some time on a better bound
_NEARLY_PROVED, _FOR_A_PROOF = 0.02, 3e-5  # a gap that may close at this tolerance, for little more time
_FIRST_DESCENT = 2  # its share of the allowed work: without it there is no design at all
_REASONS = np.array(  # by a descent's status
    [StopReason.TIME_LIMIT, StopReason.CONVERGED, StopReason.ITERATION_LIMIT, StopReason.CONVERGED], object
)


def optimise(
    problem: Problem, settings: Settings, start: Complex | None = None, *, restarts: bool = True
) -> Found:
    """Take the steps of the module's description, from the beams `start`, `(items, blocks, width)`."""
    search = first_descent(problem, settings, start)
    best, layout, is_quadratic = search.best, search.layout, problem.is_quadratic
    diverged = np.zeros(len(best.state), bool)
    complete = _with_relaxation(search, diverged) if is_quadratic else _without_relaxation(search, restarts)
    rounds, statuses = best.state[:, ROUNDS : STATUS + 1].T.astype(np.intp)
    traces = best.traces[:, : max(rounds.tolist())]
    traces[..., 0] = problem.utility.values(traces[..., 0])
    duals = best.multipliers
    if problem.utility.kind == MAX_MARGIN:
        duals = np.where(search.bounds[:, None] > -np.inf, search.proofs, duals)
    duals = layout.general_multipliers(duals) if is_quadratic else duals[:, :0]
    reasons = _REASONS.take(0 * rounds if settings.clock.is_late else statuses)
    beams, bounds = layout.back(best.best), problem.utility.values(search.bounds)
    found = beams, search.feasible, bounds, duals, complete, diverged, traces, rounds, reasons
    return Found(*found, proofs=layout.general_multipliers(search.proofs) if is_quadratic else None)


def first_descent(problem: Problem, settings: Settings, start: Complex | None) -> Descender:
    """A search whose best points are those of one descent."""
    layout, is_quadratic = Layout(problem), problem.is_quadratic
    search, x = Descender(layout, settings), starts.first_point(layout, start)
    rounds = _FIRST_DESCENT * search.allowed_work / search.work(1)
    best = search.best = search.new(search.everyone, x, _first_penalty(problem, start), rounds)
    if start is not None:
        search.descend(best, 0.0, rounds=0)
    is_convex = is_quadratic and (start is not None or is_unicast(problem))
    tolerance = _FAR_FROM_A_PROOF if is_quadratic and multipliers.prove_little(layout) else QUICK
    if (problem.links.streams and problem.utility.is_rate) or (
        problem.is_band and search.is_large and start is not None
    ):
        tolerance = _COSTLY_ROUNDS
    search.descend(best, tolerance if settings.effort == "fast" and not is_convex else search.accurate)
    if search.seeks_any:
        search.resume(best, search.accurate, ~search.feasible)
    return search


def _first_penalty(problem: Problem, start: Complex | None) -> float:
    """A low rate grows in proportion to the power, which a soft penalty cannot hold back.

    With more links than antennas, the start leaves some of them with no rate at all.
    """
    if start is not None:
        return FIRM
    if isinstance(problem.utility, Rates):
        return FIRM if len(problem.utility.groups) > problem.constraints.width else 2.0
    return SOFT if problem.is_quadratic else 1.0


def _with_relaxation(search: Descender, diverged: Mask) -> Mask:
    """Steps 2 and 3 for a QCQP. Sets `diverged`, and returns where nothing is left for another method."""
    best, is_fast = search.best, search.settings.effort == "fast"
    if search.settings.needs_bound or not is_fast:
        multipliers.prove(search, best)
    gaps = search.gaps.tolist()
    if max(gaps) <= OPTIMAL and not search.seeks_any:
        return search.feasible
    if is_fast and search.settings.needs_bound and not search.settings.clock.is_late:
        if any(near := [OPTIMAL < gap < _NEARLY_PROVED for gap in gaps]):
            multipliers.prove(search, search.resume(best, _FOR_A_PROOF, near), np.flatnonzero(near))
        is_loose = max(gaps) > _USEFUL_GAP and multipliers.is_margin_over_sets(search.layout)
        if is_loose and len(far := np.flatnonzero((search.gaps > _USEFUL_GAP) & search.feasible)):
            relax(search, far, _USEFUL_GAP)
    complete = search.feasible if is_fast else search.feasible & (search.gaps <= OPTIMAL)
    if np.count_nonzero(complete) == len(complete):
        return complete
    best.best[np.isnan(best.best)] = 0  # as with a zero channel
    diverged |= np.isinf(best.state[:, VIOLATION]) | search.proves_infeasible()
    items = np.flatnonzero(~complete & ~diverged & (search.gaps > 0))
    if len(items) and not search.settings.clock.is_late:
        columns, solved, diverged[items] = relax(search, items)
        diverged |= search.proves_infeasible()
        starts.restart(search, items[~diverged[items]], columns[~diverged[items]])
        complete[items] = is_fast | (solved & (best.state[items, STATUS] == CONVERGED))
    return search.feasible & (complete | (search.gaps <= OPTIMAL))


def _without_relaxation(search: Descender, restarts: bool) -> Mask:
    """Step 3, between two looks at the capacity. A feasible point is sought by way of the largest margin."""
    problem, settings, costs = search.layout.problem, search.settings, search.best.state[:, COST].copy()
    capacity.prove(search)
    if restarts:
        starts.restart(search, np.flatnonzero(search.bounds < np.inf), None)
    missing = ~search.feasible & (search.bounds < np.inf)
    if missing.any() and not settings.clock.is_late and (easier := problem.for_feasibility()) is not None:
        found = optimise(easier, settings._replace(needs_bound=False, is_infeasible=None))
        if (missing := missing & found.feasible).any():
            x = starts.first_point(search.layout, found.beams).reshape(len(missing), -1)[missing]
            tried = search.descend(search.new(missing.nonzero()[0], x, FIRM), 0.0, rounds=0)
            search.adopt(tried.items, search.descend(tried, QUICK))
    if (search.best.state[:, COST] != costs).any():
        capacity.prove(search)
    search.best.best[np.isnan(search.best.best)] = 0
    return search.feasible
