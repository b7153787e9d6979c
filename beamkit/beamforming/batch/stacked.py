"""Designs made a stack at a time, so that nearly all the time is spent outside the interpreter lock.

An item that its stack does not finish is left to `design`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamkit.beamforming.batch.items import Items, ItemStack
from beamkit.beamforming.designer import Design, conclude
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops.margins import Outcome
from beamkit.beamforming.results.verification import assess
from beamkit.beamforming.search import solving
from beamkit.beamforming.search.request import Log, Request
from beamkit.numeric import Index
from beamkit.parallel.blas import one_blas_thread
from beamkit.qcqp.solution import Status, StopReason
from beamkit.radio.combining import decoupled
from beamkit.radio.metrics import measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import has_hardware
from beamkit.solvers.clock import NO_LIMIT, Clock
from beamkit.solvers.structured.found import Found

# Sizes count an item's channel entries times its groups.
_LEAST_STACK, _LARGEST_STACK = 2**13, 2**17
_FEWEST_STACKS = 8  # so that workers finish at nearly the same time


@dataclass(frozen=True, eq=False)
class Finished:
    """The items of a stack that need no more search. Each array has an entry for each of `positions`.

    Attributes:
        figures: What `DesignTable` keeps of them, under the same names.
        first_rounds: How many steps of each history were dropped to save memory.
        seconds: An item's share of the stack's time.
    """

    goal: Goal
    request: Request
    positions: Index
    found: Found
    figures: dict[str, np.ndarray]
    first_rounds: Index
    seconds: float

    def design(self, position: int, scenario: Scenario) -> Design:
        """One of them, as `design` would return it."""
        item = int(np.searchsorted(self.positions, position))
        candidate = self.goal.candidate(self.goal.posed(scenario), self.found, item, self.seconds)
        skipped = int(self.first_rounds[item])
        candidate.history = tuple(it._replace(iteration=it.iteration + skipped) for it in candidate.history)
        with one_blas_thread():
            made = conclude(scenario, self.goal.posed(scenario), self.goal, self.request, Outcome(candidate))
        return replace(made, seconds=self.seconds)


def stacks(items: Items, goal: Goal, request: Request) -> Iterator[ItemStack]:
    """The batch in stacks, or nothing if it does not suit. Who will do them plays no part in their size."""
    blank = items.blank
    has_loops = has_hardware(blank) or blank.eirp_masks or (blank.streams and not goal.is_rate)
    if has_loops or request.tree or not goal.is_one_search or (goal.is_total_power and fixed_power(blank)):
        return
    if items.stackable and solving.can_descend(goal.problem(goal.posed(blank)), request):
        size = blank.users.rows.size * blank.num_groups
        wanted = max(len(items) // _FEWEST_STACKS, _LEAST_STACK // size)
        count = max(min(wanted, _LARGEST_STACK // size, 512), 1)
        for first in range(0, len(items), count):
            if len((stack := items.stack(np.arange(first, min(first + count, len(items))))).positions):
                yield stack


def finish(
    goal: Goal, request: Request, stack: ItemStack, *, whole: bool, accept_misses: bool
) -> Finished | None:
    """Design a stack, and verify each result in the user's units. `whole` keeps every step of the histories.

    The whole stack gets the time limit of one item. If that cuts it short, its items are left to `design`.
    """
    clock = Clock.start(request.clock.deadline - request.clock.began)
    request, scenario = request._replace(clock=clock, log=Log()), goal.posed(stack.scenario)
    with one_blas_thread(), np.errstate(all="ignore"):
        found = solving.descend(goal.problem(scenario, len(stack.positions)), request)
        if request.stop_reason is StopReason.TIME_LIMIT:
            return None
        weights, bounds = np.ascontiguousarray(found.beams.mT), goal.objective(scenario, found.bounds)
        if (scenario.streams or 1) > 1:
            weights = decoupled(scenario, np.nan_to_num(weights))
        metrics = measure(scenario, weights)
        is_infeasible = goal.rules_out(bounds)
        result = assess(scenario, goal, weights, metrics, bounds, infeasible=is_infeasible)
    is_searched = found.complete & result.usable & (scenario.users.gains() > 0).all(axis=1)
    is_undecided = result.status == Status.NOT_FOUND
    is_done = is_searched & ~is_undecided & np.isfinite(bounds)
    if accept_misses:
        is_done |= is_searched & is_undecided | ~result.usable & goal.needs_targets
    (kept,) = is_done.nonzero()
    if not len(kept):
        return None
    found = found.take(kept)
    first_rounds = found.rounds * 0 if whole else found.rounds - 1
    if not whole:
        last_steps = found.traces[np.arange(len(kept)), first_rounds, None]
        found = found._replace(traces=last_steps, rounds=found.rounds - first_rounds)
    figures = {
        "status": result.status,
        "weights": weights,
        "power": np.asarray(metrics.power),
        "sinr_db": metrics.sinr_db,
        "rates": metrics.rates,
        "objective": np.where(result.usable, result.objective, np.nan),
        "bound": np.where(result.usable, result.bound, bounds),
        "gap_db": np.where(result.usable, result.gap_db, np.nan),
    }
    figures = {name: values[kept] for name, values in figures.items()}
    request, seconds = request._replace(clock=NO_LIMIT), clock.seconds / len(stack.positions)
    return Finished(goal, request, stack.positions[kept], found, figures, first_rounds, seconds)
