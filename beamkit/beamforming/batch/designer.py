"""`design_batch`."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.batch import band, stacked
from beamkit.beamforming.batch.items import Item, Items, ItemStack
from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.batch.stacked import Needs
from beamkit.beamforming.batch.table import DesignTable
from beamkit.beamforming.designer import Design, design, run_request
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.objective import Objective
from beamkit.beamforming.search.arguments import checked_request, checked_start
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Seed
from beamkit.parallel.blas import one_blas_thread
from beamkit.parallel.workers import check_workers, chunked, failure, spread
from beamkit.progress import progress_bar
from beamkit.qcqp.solution import Status, StopReason, pass_on_interrupt
from beamkit.radio.combining import equalised
from beamkit.radio.layout import weights_shape
from beamkit.radio.metrics import as_weights
from beamkit.radio.scenario import Scenario
from beamkit.radio.surface import Surface
from beamkit.solvers.efforts import Effort
from beamkit.solvers.registry import Solver, name_of

_WHOLE_HISTORIES = 256  # a history can outweigh the rest of a design a hundredfold
_CHANNELS_PER_CHUNK = 2**14  # entries of H: a large item is a chunk of its own


class _Failure(NamedTuple):
    reason: str
    bad_input: str | None


def design_batch(
    H: ArrayLike,
    *,
    subcarriers: int | None = None,
    block: int | None = None,
    streams: int | None = None,
    goal: str | Objective = "min-power",
    method: str | Solver = "auto",
    effort: Effort = "normal",
    start: ArrayLike | None = None,
    seed: Seed = 0,
    time_limit: float | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Any = None,
    **keywords: Any,
) -> DesignBatch:
    """Design a beamformer for each item of a batch of channels: drops, time slots, subcarriers.

    The result does not depend on `workers` or `executor`, unless a `time_limit` cuts a search short.
    An item that cannot be designed gets a `reason`, and the others go on; a mistake that all items
    share raises `InputError`. In a batch of more than 256 items, each `history` keeps only its last step.

    `sinr_db`, `rate`, `rate_weights`, `noise_power`, `channel_error`, `max_interference`, `max_power`,
    `max_antenna_power`, `primary_channels`, `primary_covariances` and `start` may vary over the batch.
    Put batch axes, which broadcast, in front of those that the value has in one scenario: a
    `noise_power` of shape `(..., users)` or `(..., 1)`. A vector is always one value per user.

    Args:
        H: `(..., users, antennas)`, an array or a torch tensor. A memory-mapped array is read a chunk at a
            time, and again whenever the result is indexed, so leave its file as it is.
        subcarriers: Design one beamformer for each block of this many entries of the last batch axis, which
            meets every target and cap on each of them. That axis of the result counts blocks, of which
            the last may be short. `primary_channels` has the axes of `H`; other keywords, the result's.
            The blocks along that axis share one analog stage, and one reflection of a surface.
        block: In place of `subcarriers`: each item is a whole band, as in `Scenario.from_band`. `H` is then
            `(..., subcarriers, users, antennas)`, and `start` and the weights have an axis of blocks after
            the batch axes. Other channels that have batch axes have that of the subcarriers too.
        streams: Streams per group. `H` is then `(..., users, rx, antennas)`, as in `Scenario.from_mimo`.
        goal: As in `design`.
        method: As in `design`.
        effort: As in `design`.
        start: First weights, `(antennas, groups)` for all or `(..., antennas, groups)`. An item whose start
            is all NaN has none, so the `weights` of an earlier batch will do.
        seed: Every item is designed with this seed.
        time_limit: Seconds for each item.
        progress: Show a progress bar on standard error.
        workers: How many threads; `None` is one per core or, for an `Objective`, only the caller's.
            With `executor`, how many chunks it holds at once.
        executor: A `distributed.Client` or a `concurrent.futures.Executor` to work on, in place of threads.
        **keywords: Those of `Scenario.from_channels`, such as `groups`, `sinr_db` and `noise_power`.

    Examples:
        >>> import beamkit as bk
        >>> H = bk.channels.rayleigh(4, 8, num_draws=10, seed=0)
        >>> batch = bk.design_batch(H, groups=2, sinr_db=10, noise_power=1)
        >>> batch.weights.shape, bool(batch.found.all())
        ((10, 8, 2), True)
    """
    items = Items(H, {**keywords, "start": start, "streams": streams, "block": block}, subcarriers)
    options: dict[str, Any] = {"goal": goal, "method": method, "effort": effort, "time_limit": time_limit}
    needs = Needs(history=len(items) <= _WHOLE_HISTORIES)
    return design_items(
        items, needs, seed=seed, progress=progress, workers=workers, executor=executor, **options
    )


def design_items(
    items: Items,
    needs: Needs,
    *,
    seed: Seed = 0,
    progress: bool = False,
    workers: int | None = None,
    executor: Any = None,
    out: Complex | None = None,
    **options: Any,
) -> DesignBatch:
    """`design_batch` on checked input. `options` are the other keywords of `design`.

    `out`, `(items, antennas, columns)` in any precision and order, takes the weights once they are verified.
    """
    check_workers(workers, executor)
    if seed is None or isinstance(seed, np.random.Generator):  # a shared stream would depend on the order
        seed = int(np.random.default_rng(seed).integers(2**63))
    options["seed"] = seed
    first = items[0]
    chosen, request = checked_request(items.blank, **options)
    request = request._replace(needs_bound=needs.bounds, equal_streams=needs.equal_streams)
    workers = 1 if chosen.is_own and workers is None and executor is None else workers
    if first.start is not None:
        as_weights(items.blank, first.start, "start")

    table = DesignTable(len(items), items.blank, items.scenario, out)
    bad_input, done, missing = [], 0, 0
    with one_blas_thread(), progress_bar(progress, "Designing", len(items)) as update:
        work: Any = partial(_finish_stacks, chosen, request, needs)
        stacks = ([stack] for stack in stacked.stacks(items, chosen, request, is_shared=workers != 1))
        with closing(spread(work, stacks, lambda stack, error: None, workers, executor)) as results:
            for _, finished in results:
                if finished is not None:
                    table.add_stack(finished)
                    update(done := done + len(finished.positions), "")

        if left := np.flatnonzero(~table.is_added).tolist():
            check_options(items.blank, **options)
        chunks = chunked(map(items.__getitem__, left), len(left), _CHANNELS_PER_CHUNK // first.channels.size)
        if (bands := items.bands) is not None:
            chunks = ([items[position] for position in positions] for positions in bands)
        work = partial(_design_chunk, options, needs, bands is not None)
        with closing(spread(work, chunks, _failed, workers, executor)) as outcomes:
            for item, outcome in outcomes:
                if isinstance(outcome, _Failure):
                    bad_input += [(item.position, outcome.bad_input)] if outcome.bad_input else []
                    outcome = _untried(items.blank, chosen, request, outcome.reason)
                table.add(item.position, outcome)
                missing += not outcome.found
                update(done := done + 1, f"{missing} without a design" if missing else "")
    if len(bad_input) == len(items):
        raise InputError(f"No item of the batch can be designed. The first: {min(bad_input)[1]}")
    return DesignBatch._view(table, np.arange(len(items)).reshape(items.shape))


def check_options(scenario: Scenario, **options: Any) -> None:
    """Check the keywords of `design`, and whether the method takes the scenario, without solving it."""
    if isinstance(options.get("goal"), Objective):  # which would be optimised even without channels
        checked_request(scenario, **options)
        return
    no_channels = replace(scenario.users, rows=np.zeros_like(scenario.users.rows))
    blank = Scenario._from_fields({**vars(scenario), "users": no_channels}, {})
    if surface := blank.surface:
        blank = blank.replace(surface=Surface(surface.incident, 0 * surface.reflected))
    design(blank, **options)


def _finish_stacks(
    goal: Goal, request: Request, needs: Needs, chunk: list[ItemStack]
) -> list[stacked.Finished | None]:
    try:
        return [stacked.finish(goal, request, it, needs) for it in chunk]
    except np.linalg.LinAlgError:  # one by one, the item at fault gets its reason
        return [None] * len(chunk)


def _design_chunk(
    options: Mapping[str, Any], needs: Needs, is_band: bool, chunk: list[Item]
) -> list[Design | _Failure]:
    """The designs without their scenarios, which the batch can build again from its input."""
    outcomes: list[Design | _Failure] = []
    stages = band.shared_stages(chunk, options) if is_band else None
    for item in chunk:
        try:
            start = None if item.start is None or np.isnan(item.start).all() else item.start
            goal, request = checked_request(scenario := item.scenario(), **options)
            needs_bound = needs.bounds or needs.second_try  # a reason cites it
            request = request._replace(needs_bound=needs_bound, equal_streams=needs.equal_streams)
            if stages is not None:  # the bound still holds for all stages
                request = request._replace(analog=stages.analog, reflection=stages.reflection)
            made = run_request(scenario, goal, request, checked_start(scenario, start))
            pass_on_interrupt(made.stop_reason)
            history = made.history if needs.history else made.history[-1:]
            if needs.equal_streams and made.metrics:  # a rotation changes none of its figures
                made = replace(made, closest=equalised(scenario, made.closest))
            outcomes.append(replace(made, scenario=None, history=history))  # type: ignore[arg-type]
        except Exception as error:
            outcomes.append(_failed(item, error))
    return outcomes


def _failed(item: Item, error: BaseException) -> Any:
    return _Failure(failure(error), str(error) if isinstance(error, InputError) else None)


def _untried(blank: Scenario, goal: Goal, request: Request, reason: str) -> Design:
    return Design(
        status=Status.NOT_FOUND,
        scenario=blank,
        goal=goal.name,
        method=name_of(request.method),
        closest=np.zeros(weights_shape(blank), complex),
        metrics=None,
        served=np.ones(blank.num_users, bool),
        reflection=np.ones(blank.surface.num_elements, complex) if blank.surface else None,
        reason=reason,
        stop_reason=StopReason.NOT_RUN,
    )
