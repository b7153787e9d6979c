"""A goal under a codebook: the codewords and powers, and the proof where every choice can be ruled out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from beamkit.beamforming.compiler import memory, relaxation
from beamkit.beamforming.compiler.codebook import codewords_for, nearest_allowed
from beamkit.beamforming.goals.goal import Goal, Search
from beamkit.beamforming.results.verification import best_of, rank, verify
from beamkit.beamforming.search.allocation import baseline_beams, with_best_powers
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.merit import Merit
from beamkit.beamforming.search.request import Request
from beamkit.qcqp.forms import squared
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.constraints.codebook import OFF, codewords_of
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen
from beamkit.solvers import efforts
from beamkit.solvers.methods.branch_and_bound import TreeSearch
from beamkit.solvers.relaxation.tree import Budget
from beamkit.solvers.structured import codeword_search
from beamkit.solvers.structured.codeword_search import Choices
from beamkit.solvers.structured.codeword_table import has_combiners
from beamkit.solvers.structured.codeword_tree import CodewordTree
from beamkit.solvers.structured.utilities import Own, Power

_SHARPNESS = 8.0
_FACTORS = np.array([1, 0.25, 4, 1e-3])  # on the power of a beam that moves; at 0 it could not come back
_LEAST_GAIN = 1e-6


def with_bound(
    search: Search, goal: Goal, scenario: Scenario, request: Request, start: Candidate | None
) -> Candidate:
    """Choose codewords. Unless that proves itself, the bound is that of the scenario without the codebook."""
    simpler, guide = relaxation.relaxed(scenario, request.clock), None
    earlier = start and start.as_start_for(simpler)
    inner = request.inner(method="auto" if request.is_global else request.method, tree=None)
    if _needs_guide(scenario, request):
        guide = search(goal, simpler, inner.with_half_the_time(), earlier)
    found = chosen(goal, scenario, request, [start], guide)
    verdict = verify(scenario, goal, found)
    is_settled = verdict.status in (Status.OPTIMAL, Status.INFEASIBLE)
    if guide is None and request.needs_bound and not is_settled:
        guide = search(goal, simpler, inner._replace(method="auto"), earlier)
    if guide and not is_settled and (guide.infeasible or goal.is_tighter(guide.bound, found.bound)):
        found = found.with_proof_of(guide)
    if verdict.metrics:
        request.record(verdict.objective, max(verdict.metrics.violation, 0.0), "codewords chosen")
    found = replace(found, relaxed=None if request.baseline else guide, history=tuple(request.log.steps))
    return replace(found, stop_reason=request.stop_reason) if request.stopped else found


def _needs_guide(scenario: Scenario, request: Request) -> bool:
    """Whether `chosen` needs the design that the method makes without the codebook."""
    has_more = scenario.block or scenario.common_stream or scenario.extra_streams or scenario.surface
    return not request.baseline and bool(has_more or not _searches(request))


def _searches(request: Request) -> bool:
    return request.method == "auto" or request.is_global


def chosen(
    goal: Goal,
    scenario: Scenario,
    request: Request,
    starts: Sequence[Candidate | None],
    guide: Candidate | None,
) -> Candidate:
    """The best codewords and powers found, with a bound if one is proved.

    The beams of any method but `"auto"` and branch and bound only move to their nearest codewords.
    """
    if guide and scenario.surface:  # the reflection stays, so a proof would hold for that one only
        seen = as_seen(scenario, guide.reflection)
        found = chosen(goal, seen, request._replace(needs_bound=False), starts, guide)
        return Candidate(scenario, found.weights, reflection=guide.reflection)
    problem, codewords, settings = goal.problem(scenario), codewords_for(scenario), request.settings
    if not (problem.asks_for_power or goal.is_own):
        return Candidate.silent(scenario)
    sets = [np.nan_to_num(guide.weights)] if guide else []
    if request.baseline:
        sets = list(baseline_beams(request.baseline, scenario, problem))
    if not _searches(request):
        return best_of(goal, *with_best_powers(scenario, problem, sets, settings))
    memory.require_room_for_codewords(scenario, problem, codewords.usable.size)
    tried = [
        Candidate(scenario, nearest_allowed(scenario, it.weights)) for it in starts if it and it.weights.any()
    ]
    sets += [it.weights for it in tried]
    has_table = not (goal.is_own or scenario.common_stream)
    if has_table and scenario.block:
        sets.append(codeword_search.good_choices(problem, codewords, settings).beams(codewords)[:, 0].mT)
    elif has_table:
        tried.append(Candidate(scenario, codeword_search.search(problem, codewords, settings).beams[0].T))
    if sets := [it for it in sets if it.any()]:
        tried += with_best_powers(scenario, problem, sets, settings)
    best = best_of(goal, *tried or [Candidate.silent(scenario)])
    if has_table and not (scenario.block or has_combiners(problem)):
        best = _exhausted(goal, request, best)
    if best.bound is not None or verify(scenario, goal, best).status is Status.OPTIMAL:
        return best
    return replace(_moved(goal, request, best), stop_reason=best.stop_reason)


def _exhausted(goal: Goal, request: Request, known: Candidate) -> Candidate:
    """Branch and bound, which may find a better choice; with its bound, if it comes to an end."""
    scenario, codewords = known.scenario, codewords_for(known.scenario)
    if verify(scenario, goal, known).status is Status.OPTIMAL:
        return known
    problem, words = goal.problem(scenario), codewords_of(codewords.book, known.weights)
    if not goal.maximised:
        problem = problem._replace(utility=Power(goal.cost(scenario)))
    choice = Choices(
        np.where(words == OFF, codewords.usable.argmax(axis=1), words), squared(known.weights).sum(axis=0)
    )
    effort = "fast" if known.feasible and not request.needs_bound else request.effort
    search, value = (request.branches and request.tree) or TreeSearch(), None
    tree = CodewordTree(problem, codewords, choice, request.settings, search.gap_db)
    try:
        value = tree.run(search.budget or Budget(work=efforts.CODEWORD_TREE_WORK[effort]))
    except KeyboardInterrupt:
        if not request.branches:
            raise
        request.log.reasons.append(StopReason.INTERRUPTED)
    if tree.best:
        known = best_of(goal, known, Candidate(scenario, tree.best.beams(codewords).T))
    if value is None:
        return replace(known, stop_reason=StopReason.NODE_LIMIT) if request.is_global else known
    bound = goal.worst if math.isinf(value) else float(goal.objective(scenario, np.array(value)))
    return replace(known, bound=bound, infeasible=bool(goal.rules_out(bound)))


def _moved(goal: Goal, request: Request, best: Candidate) -> Candidate:
    """Single beams move to other codewords, and then all get their best powers, for as long as that gains."""
    for _ in range(efforts.CODEWORD_PASSES[request.effort]):
        if request.stopped or not best.weights.any():
            break
        found = (_by_value if goal.is_own else _by_merit)(goal, request, best)
        if not rank(goal, found) < rank(goal, best):
            break
        best = found
    return best


def _by_merit(goal: Goal, request: Request, known: Candidate) -> Candidate:
    """One pass over the beams of all blocks, each of which takes its best codeword and level."""
    scenario, beams, codewords = known.scenario, known.beams, codewords_for(known.scenario)
    merit = Merit(goal, scenario, beams, _SHARPNESS)
    factors = _FACTORS if codewords.powers is None else _FACTORS[:1]
    usual = np.vecdot(beams, beams).real.mean(axis=0)
    for block, column in product(range(len(beams)), range(scenario.num_columns)):
        if request.stopped:
            break
        forms, words = merit.blocks[block].forms, codewords.book[:, codewords.usable[column]]
        gains = forms.per_form(forms.weights[:, column, None] * np.abs(forms.rows @ words) ** 2)
        gains += forms.loading[:, column, None]
        now = np.vdot(beams[block, column], beams[block, column]).real
        best = merit.of(block, np.zeros((len(gains), 1)))[0] - _LEAST_GAIN
        for power in factors * (now if now > _FACTORS[1] * usual[column] else usual[column]):
            changes = power * gains - merit.values[block][:, column, None]
            if (merits := merit.of(block, changes)).min() < best:
                best, word = merits.min(), merits.argmin()
                merit.change(block, column, changes[:, word])
                beams[block, column] = math.sqrt(power) * words[:, word]
    moved = Candidate(scenario, beams.mT.reshape(known.weights.shape))
    return best_of(
        goal, moved, *with_best_powers(scenario, goal.problem(scenario), [moved.weights], request.settings)
    )


def _by_value(goal: Goal, request: Request, best: Candidate) -> Candidate:
    """The same pass for the caller's objective: of a beam's better codewords, the best few get powers."""
    scenario, codewords = best.scenario, codewords_for(best.scenario)
    problem, utility = goal.problem(scenario), goal.utility(scenario)
    assert isinstance(utility, Own)
    for block, column in np.ndindex(best.beams.shape[:2]):
        beams, better = best.beams, []
        least = utility.sign * utility.function(beams)[0] if best.feasible else math.inf
        for beam in codewords.book.T[codewords.usable[column]] * np.linalg.norm(beams[block, column]):
            if request.stopped:
                return best
            beams[block, column] = beam
            if utility.sign * utility.function(beams)[0] < least:
                better.append(Candidate(scenario, beams.mT.reshape(best.weights.shape).copy()))
        if few := sorted(better, key=partial(rank, goal))[: efforts.CHOICES_POWERED[request.effort]]:
            powered = with_best_powers(scenario, problem, [it.weights for it in few], request.settings)
            best = best_of(goal, best, *few, *powered)
    return best
