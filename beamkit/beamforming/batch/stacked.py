"""Designs made a stack at a time, so that nearly all the time is spent outside the interpreter lock.

An item that its stack does not finish is left to `design`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.batch.items import Items, ItemStack
from beamkit.beamforming.compiler import memory, relaxation
from beamkit.beamforming.compiler.codebook import codewords_for
from beamkit.beamforming.designer import Design, conclude
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import margins
from beamkit.beamforming.results import caveats
from beamkit.beamforming.results.verification import Verdict, assess, verify
from beamkit.beamforming.search import allocation, solving
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Log, Request
from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.parallel.blas import one_blas_thread
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.combining import decoupled, equalised
from beamkit.radio.metrics import measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import has_hardware
from beamkit.solvers.clock import NO_LIMIT, Clock
from beamkit.solvers.structured import codeword_search
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.layout import suits

# Sizes count the products of a channel entry and a weight. The largest stack still fits the cache.
_LEAST_STACK, _LEAST_FAST_STACK, _LARGEST_STACK = 2**13, 2**16, 2**19
_MOST_ITEMS = 2048
_FEWEST_STACKS = 8  # so that workers finish at nearly the same time
_RZF_SIZE = 8  # it holds many sets of beams at once


class Needs(NamedTuple):
    """What the caller of a batch wants of it.

    Attributes:
        history: Every step, and not only the last.
        bounds: Bounds, and whole designs. Without them, only an item that is not found can be indexed.
        second_try: Whether an item that misses its targets in its stack is searched again alone, or
            proved infeasible. A caller with a fallback of its own needs neither.
        equal_streams: Equal SINRs on the streams of each user, after LMMSE equalisation.
    """

    history: bool = True
    bounds: bool = True
    second_try: bool = True
    equal_streams: bool = False


@dataclass(frozen=True, eq=False)
class Searched:
    """What it takes to make designs of some items of a stack. Each array has an entry for each position.

    Attributes:
        first_rounds: How many steps of each history were dropped to save memory.
        seconds: An item's share of the stack's time.
        warnings: The caveats that all items of the stack have.
    """

    goal: Goal
    request: Request
    positions: Index
    found: Found
    first_rounds: Index
    seconds: float
    warnings: tuple[str, ...]

    def design(self, position: int, scenario: Scenario) -> Design:
        """One of them, as `design` would return it."""
        item, goal, posed = (
            int(np.searchsorted(self.positions, position)),
            self.goal,
            self.goal.posed(scenario),
        )
        candidate = goal.candidate(_as_searched(posed, self.request), self.found, item, self.seconds)
        skipped = int(self.first_rounds[item])
        history = tuple(it._replace(iteration=it.iteration + skipped) for it in candidate.history)
        outcome = margins.Outcome(replace(candidate, scenario=posed, history=history))
        with one_blas_thread():
            if margins.has_outage(scenario) and verify(posed, goal, outcome.candidate).metrics:
                outcome = margins.check(goal, outcome.candidate, self.request)
            return replace(conclude(scenario, posed, goal, self.request, outcome), seconds=self.seconds)


class Finished(NamedTuple):
    """The items of a stack that need no more search, with the figures that `DesignTable` has names for."""

    positions: Index
    figures: dict[str, np.ndarray]
    searched: Searched


def stacks(items: Items, goal: Goal, request: Request, *, is_shared: bool) -> Iterator[ItemStack]:
    """The batch in stacks, or nothing if it does not suit. They are smaller if workers share them."""
    blank = items.blank
    needs_no_proof = blank.codebook is not None and not (request.needs_bound or blank.surface)
    has_loops = (
        (has_hardware(blank) and not needs_no_proof)
        or margins.repeats(blank)
        or blank.common_stream
        or request.tree
    )
    if (
        has_loops
        or not (goal.is_one_search and items.stackable)
        or (goal.is_total_power and fixed_power(blank))
    ):
        return
    if request.method != "auto" and (request.needs_bound or not request.baseline or fixed_power(blank)):
        return
    least = _LEAST_STACK if request.effort != "fast" else _LEAST_FAST_STACK if is_shared else _LARGEST_STACK
    for model, positions in items.families():
        serving = model.serving_antennas
        size = len(model.users.rows) * int(
            model.num_antennas * model.num_groups if serving is None else serving.sum()
        )
        size *= _RZF_SIZE if request.method == "rzf" else 1
        wanted = max(len(items) // _FEWEST_STACKS, least // size)
        count = max(min(wanted, _LARGEST_STACK // size, _MOST_ITEMS), 1)
        for first in range(0, len(positions), count):
            if len((stack := items.stack(positions[first : first + count], model)).positions):
                yield stack


def finish(goal: Goal, request: Request, stack: ItemStack, needs: Needs) -> Finished | None:
    """Design a stack, and verify each result in the user's units.

    The whole stack gets the time limit of one item. If that cuts it short, its items are left to `design`.
    """
    clock = Clock.start(request.clock.deadline - request.clock.began)
    request, scenario = request._replace(clock=clock, log=Log()), goal.posed(stack.scenario)
    start = None if request.baseline else stack.start
    with one_blas_thread(), np.errstate(all="ignore"):
        found = _search(goal, _as_searched(scenario, request), request, start)
        if found is None or request.stop_reason is StopReason.TIME_LIMIT:
            return None
        bounds = goal.objective(scenario, found.bounds)
        if start is not None:
            is_kept = _is_better(goal, scenario, start, found.beams.mT)
            found = found._replace(beams=np.where(is_kept[:, None, None], start.mT, found.beams))
        weights = found.beams.mT
        if (scenario.streams or 1) > 1 and (needs.equal_streams or not request.baseline):
            weights = (equalised if needs.equal_streams else decoupled)(scenario, np.nan_to_num(weights))
        metrics = measure(scenario, weights)
        result = assess(scenario, goal, weights, metrics, bounds, infeasible=goal.rules_out(bounds))
    is_met = np.asarray(metrics.violation) <= TOLERANCE
    is_done = found.complete & result.usable
    if not needs.second_try:
        is_done |= ~result.usable & goal.needs_targets
    elif not is_met.all():  # with combiners, the proof that a reason cites is that of a relaxation
        is_done &= is_met | (result.status == Status.INFEASIBLE) & (not scenario.streams)
    if needs.bounds:
        is_done &= np.isfinite(bounds)
    if not is_done.any():
        return None
    figures = {
        "status": result.status,
        "found": is_met,
        "weights": weights,
        "power": np.asarray(metrics.power),
        "sinr_db": metrics.sinr_db,
    }
    if needs.bounds:
        figures |= {"rates": metrics.rates} | _judged_figures(result, bounds)
    kept: Any = slice(None) if is_done.all() else is_done
    (readable,) = (is_done & (needs.bounds | ~is_met)).nonzero()
    found, first_rounds = _with_history(found.take(readable), needs)
    request, seconds = request._replace(clock=NO_LIMIT), clock.seconds / len(stack.positions)
    shared = caveats.of_scenario(scenario)
    searched = Searched(goal, request, stack.positions[readable], found, first_rounds, seconds, shared)
    return Finished(stack.positions[kept], {name: it[kept] for name, it in figures.items()}, searched)


def _as_searched(scenario: Scenario, request: Request) -> Scenario:
    is_same = relaxation.needs_no_combiners(scenario) and not request.baseline
    return relaxation.relaxed(scenario, request.clock) if is_same else scenario


def _search(goal: Goal, scenario: Scenario, request: Request, start: Complex | None) -> Found | None:
    """The search that `design` begins with, and its bounds; `None` if there is no such search."""
    count = len(scenario.users.rows)
    problem = goal.problem(scenario, count)
    if not suits(problem.constraints):
        return None
    if request.baseline:
        problem = solving.as_requested(problem, request)
        return allocation.baseline_on_stack(request.baseline, scenario, problem, request.settings)
    if scenario.codebook is not None:
        return codeword_search.search(problem, codewords_for(scenario), request.settings)
    memory.require_room_to_search(scenario, problem)
    found = solving.descend(problem, request, [None if start is None else Candidate(scenario, start)])
    relaxes_the_goal = scenario.streams == 1 or (scenario.streams and not goal.maximised)
    if request.needs_bound and relaxes_the_goal and not goal.is_rate:
        simpler = goal.problem(relaxation.relaxed(scenario, request.clock), count)
        proof = solving.descend(simpler, request._replace(needs_weights=False))
        bounds = (np.fmin if goal.maximised else np.fmax)(found.bounds, proof.bounds)
        found = found._replace(bounds=bounds, proofs=proof.proofs)
    return found


def _is_better(goal: Goal, scenario: Scenario, given: Complex, found: Complex) -> Mask:
    """Where the weights `given` are a result of the goal, and a better one than those `found`."""
    new, old = (assess(scenario, goal, it, measure(scenario, it), np.nan) for it in (given, found))
    return new.usable & (
        ~old.usable | (new.objective > old.objective if goal.maximised else new.objective < old.objective)
    )


def _judged_figures(result: Verdict, bounds: Real) -> dict[str, Real]:
    return {
        "objective": np.where(result.usable, result.objective, np.nan),
        "bound": np.where(result.usable, result.bound, bounds),
        "gap_db": np.where(result.usable, result.gap_db, np.nan),
    }


def _with_history(found: Found, needs: Needs) -> tuple[Found, Index]:
    """The items with as much of their histories as is needed, and how many steps of each were dropped."""
    if needs.history:
        return found, found.rounds * 0
    dropped = found.rounds - 1
    last_steps = found.traces[np.arange(len(dropped)), dropped, None]
    return found._replace(traces=last_steps, rounds=found.rounds - dropped), dropped
