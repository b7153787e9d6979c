"""The one search for a goal on any scenario.

A QCQP goes to the goal, which takes every method. Any other scenario is relaxed by one feature, and searched
in the same way: that gives its bound, and often a start. Then its own `Problem` is searched.
A goal that chooses users, or that is the caller's own, takes any scenario and comes back here for each solve.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from beamkit.beamforming.compiler import memory, relaxation
from beamkit.beamforming.compiler.floors import floors_as_users, in_order_of_masks
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops.rounding import rounded
from beamkit.beamforming.results.verification import best_of, verify
from beamkit.beamforming.search import codewords, realising, solving
from beamkit.beamforming.search.allocation import baseline_beams, with_best_powers
from beamkit.beamforming.search.alternation import alternate
from beamkit.beamforming.search.candidate import Candidate, Proved
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Request
from beamkit.qcqp.solution import Status
from beamkit.radio.power_budget import fixed_power, power_alone
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen, has_hardware, uneven_grid
from beamkit.solvers.structured.bounds import capacity

_MOST_WEIGHTS_TO_PROVE = 24  # on a grid; with more, the budget of `"thorough"` seldom closes the gap


def search(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """The best weights found for a scenario as the goal poses it, and a bound. Masks count at samples."""
    if goal.raises_floors(scenario):
        return _over_floors(goal, scenario, request, start)
    if scenario.iq_bits and not goal.chooses_users:
        return _by_rounding(goal, scenario, request, start)
    if goal.chooses_users or goal.is_own or relaxation.is_qcqp(scenario):
        return _globally(goal, scenario, request, goal.optimise(scenario, request, start))
    if relaxation.needs_no_combiners(scenario) and not request.baseline and request.method != "wmmse":
        same = relaxation.relaxed(scenario, request.clock)
        return replace(search(goal, same, request, start), scenario=scenario)
    if goal.is_rate and not has_hardware(scenario):
        return goal.optimise(scenario, request, start)
    if np.isinf(power_alone(scenario)).any():  # a user with a target has a zero channel
        return Candidate.silent(scenario, None if goal.is_rate else goal.worst, infeasible=True)
    if scenario.codebook is not None:
        return codewords.with_bound(search, goal, scenario, request, start)
    if _branches_on_grid(goal, scenario, request):
        return _globally_on_grid(goal, scenario, request, start)
    return _from_relaxation(goal, scenario, request, start)


def least_power(scenario: Scenario, request: Request, start: Candidate | None = None) -> Candidate:
    """A local search for minimum power, as one of several solves."""
    return search(goal_named(DEFAULT_GOAL), scenario, request._replace(tree=None, needs_weights=True), start)


def search_problem(
    goal: Goal, scenario: Scenario, request: Request, starts: Sequence[Candidate | None]
) -> Candidate:
    """The structured search on the goal's problem or, for a baseline, on the powers of its beams."""
    if scenario.codebook is not None:
        return codewords.chosen(goal, scenario, request, starts, starts[-1])
    if scenario.surface and scenario.surface.incident.ndim > 2 and scenario.block != 1:
        return _through_varying_surface(goal, scenario, request, starts)
    problem = goal.problem(scenario)
    if not (problem.asks_for_power or goal.is_own):
        return Candidate.silent(scenario)
    memory.require_room_to_search(scenario, problem)
    if request.baseline:
        return _by_baseline(goal, scenario, request, starts[-1] if scenario.phase_bits else None)
    if scenario.rf_chains and request.analog is not None:
        problem = problem._replace(weights=problem.weights._replace(analog=request.analog))
    if scenario.surface and request.reflection is not None:
        fixed, starts = request.reflection[None], [it and replace(it, reflection=None) for it in starts]
        found = solving.descend(problem.seen(fixed), request, starts)._replace(reflection=fixed)
    else:
        found = solving.descend(problem, request, starts)
    if np.count_nonzero(found.beams):
        return goal.candidate(scenario, found, 0, request.clock.seconds)
    is_infeasible = bool(goal.rules_out(goal.objective(scenario, found.bounds[0])))
    return replace(Candidate.silent(scenario), stop_reason=found.reasons[0], infeasible=is_infeasible)


def _over_floors(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """The margin of a scenario without users, which is over the floors of its masks."""
    same = floors_as_users(scenario)
    found = search(goal, same, request, start and replace(start, scenario=same))
    proof = found.proof and Proved(scenario, in_order_of_masks(scenario, found.proof.multipliers))
    return replace(found, scenario=scenario, duals=None, proof=proof)


def _through_varying_surface(
    goal: Goal, scenario: Scenario, request: Request, starts: Sequence[Candidate | None]
) -> Candidate:
    """A block's problem has one incident channel. So the reflection is found with a block per subcarrier."""
    reflection = next((it.reflection for it in starts if it and it.reflection is not None), None)
    if reflection is None:
        reflection = search_problem(
            goal, scenario.replace(block=1), request.with_half_the_time(), []
        ).reflection
    seen = as_seen(scenario, reflection)
    found = search_problem(goal, seen, request, [it and replace(it, reflection=None) for it in starts])
    return replace(found, scenario=scenario, reflection=reflection, bound=None, infeasible=False)


def improved(goal: Goal, request: Request, known: Candidate, *other_starts: Candidate | None) -> Candidate:
    """The better of some weights and of what the structured search makes of them."""
    return best_of(goal, known, search_problem(goal, known.scenario, request, [known, *other_starts]))


def _by_baseline(goal: Goal, scenario: Scenario, request: Request, guide: Candidate | None) -> Candidate:
    """A baseline's best set of beams or, on a grid of phases, the rounding of its continuous `guide`."""
    problem = goal.problem(scenario)
    choices = [guide.weights] if guide else baseline_beams(str(request.baseline), scenario, problem)
    problem = problem._replace(weights=problem.weights._replace(grid=0))
    best = best_of(goal, *with_best_powers(scenario, problem, choices, request.settings))
    bounds = capacity.bound(problem, best.beams, None, request.settings)
    bound = float(goal.objective(scenario, bounds[0]))
    return replace(best, bound=bound if 0 < abs(bound) < math.inf else None, stop_reason=request.stop_reason)


def _from_relaxation(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """Solve the relaxation, and then, unless that settles the matter, the scenario itself."""
    proof = _relaxed(goal, scenario, request, start)
    guide = proof.relaxed if relaxation.keeps_the_weights(scenario) else None
    if exact := realising.exactly(scenario, request, guide):
        return replace(exact, bound=proof.bound, infeasible=proof.infeasible)
    is_proved = has_hardware(scenario) or (scenario.streams == 1 and not relaxation.has_sums(scenario))
    needs_search = request.needs_weights or not is_proved
    if (proof.infeasible and goal.needs_targets) or not needs_search:
        return realising.nearest(proof, guide)
    if has_hardware(scenario) or request.baseline or request.method == "auto":
        request = request._replace(may_meet_targets=request.may_meet_targets and not proof.infeasible)
        found = _by_descent(goal, scenario, request, start, guide)
    else:
        found = _by_alternation(goal, scenario, request, start)
    proves_more = found.infeasible > proof.infeasible or goal.is_tighter(found.bound, proof.bound)
    if proves_more and not has_hardware(scenario):  # by the search's own multipliers
        proof = replace(proof, bound=found.bound, infeasible=found.infeasible or proof.infeasible)
    return replace(found.with_proof_of(proof), relaxed=proof.relaxed)


def _by_rounding(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """Solve the relaxation, which gives the bound, and round its weights."""
    simpler, inner = relaxation.relaxed(scenario, request.clock), request.with_half_the_time()
    guide = search(goal, simpler, inner, start and start.as_start_for(simpler))
    found = replace(guide, scenario=scenario)
    if request.needs_weights:
        found = rounded(search, goal, scenario, request, start, guide)
    return replace(found.with_proof_of(guide), relaxed=guide)


def _by_descent(
    goal: Goal, scenario: Scenario, request: Request, start: Candidate | None, guide: Candidate | None
) -> Candidate:
    """The structured search. If it has no result, it goes on from the design of minimum power."""
    own = request._replace(needs_bound=request.needs_bound and not has_hardware(scenario))
    found = search_problem(goal, scenario, own, [start, guide])
    may_exist = request.needs_weights and request.may_meet_targets and not found.infeasible
    if may_exist and not (goal.is_total_power or request.stopped or verify(scenario, goal, found).metrics):
        least = replace(least_power(scenario, request.inner(), start), history=())
        found = improved(goal, own, least).with_proof_of(found) if least.feasible else found
    if scenario.phase_bits and not (request.baseline or request.is_interim or scenario.rf_chains):
        found = replace(goal.refine(scenario, request.inner(), found), history=found.history)
    return found


def _by_alternation(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """Rounds without a feasible design lead nowhere, so a second try takes combiners that have one."""
    rounds = partial(alternate, search, goal, scenario, request, start)
    found = rounds(guide=start)
    if request.stopped or verify(scenario, goal, found).metrics:
        return found
    return rounds(guide=least_power(scenario, request.inner(method="auto")))


def _relaxed(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """Zero weights with all that the relaxation proves, and its candidate in `relaxed`."""
    proof, keeps_weights = Candidate.silent(scenario), relaxation.keeps_the_weights(scenario)
    if relaxation.is_simplest(scenario):  # its search proves a bound of its own
        return proof if goal.maximised else replace(proof, bound=0.0)
    bounds_the_goal = scenario.surface or scenario.streams == 1 or not goal.maximised
    if keeps_weights or (request.needs_bound and bounds_the_goal):
        inner = request.inner().with_half_the_time()
        if not keeps_weights:
            inner = inner._replace(method="auto", tree=None, needs_weights=False)
        elif scenario.surface and realising.exact_analog(scenario, proof.weights) is None:
            inner = inner._replace(effort="fast")
        earlier = start and (start.relaxed or (start if keeps_weights else None))
        simpler = search(goal, relaxation.relaxed(scenario, inner.clock.share(0.5)), inner, earlier)
        proof = replace(proof.with_proof_of(simpler), relaxed=simpler)
    if scenario.surface and not keeps_weights:
        proof.duals = None  # they belong to other antennas
        if goal.is_total_power and not proof.infeasible:
            proof.bound = fixed_power(scenario) or proof.bound
    if len(relaxation.crowding_users(scenario)):
        proof = replace(proof, infeasible=True, duals=None, bound=proof.bound if goal.maximised else math.inf)
    if not goal.needs_targets:
        margin_db = relaxation.crowded_margin_db(scenario)
        proof.bound = margin_db if goal.is_tighter(margin_db, proof.bound) else proof.bound
    return proof


def _globally(goal: Goal, scenario: Scenario, request: Request, local: Candidate) -> Candidate:
    """Branch and bound after a local search, if the method or the effort asks for it."""
    if not (request.branches and goal.has_global_search):
        return local
    tree, found = GlobalSearch(scenario, request, goal.gap_db), local
    if tree.is_needed(local):
        found = replace(goal.close_gap(scenario, tree, local), stop_reason=request.stop_reason)
    return replace(found, history=tuple(tree.steps) if request.is_global else local.history)


def _branches_on_grid(goal: Goal, scenario: Scenario, request: Request) -> bool:
    if not (scenario.phase_bits and request.branches and goal.has_global_search):
        return False
    if scenario.rf_chains or scenario.surface or scenario.streams or relaxation.has_sums(scenario):
        return False
    if uneven_grid(scenario):
        return False
    return request.is_global or scenario.num_antennas * scenario.num_columns <= _MOST_WEIGHTS_TO_PROVE


def _globally_on_grid(goal: Goal, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """`"thorough"` branches after a search of normal effort, and anneals on only if a gap is left."""
    is_cut_short = request.effort == "thorough" and not request.is_global
    first = request._replace(tree=None, effort="normal" if is_cut_short else request.effort)
    local = _from_relaxation(goal, scenario, first, start)
    if local.infeasible and goal.needs_targets:
        return local
    found = _globally(goal, scenario, request, local)
    if not found.infeasible:
        found.duals = None  # the tree's say nothing about a design on the grid
    elif goal.needs_targets:
        return found
    if not is_cut_short or request.stopped or verify(scenario, goal, found).status is Status.OPTIMAL:
        return found
    return replace(improved(goal, request, found, local.relaxed).with_proof_of(found), history=found.history)
