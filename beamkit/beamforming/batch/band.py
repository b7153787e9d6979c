"""Hardware on subcarriers: the one analog stage and the one reflection that serve all blocks of a band."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beamkit.beamforming.batch.items import Item
from beamkit.beamforming.compiler import relaxation
from beamkit.beamforming.compiler.problem import sharing_stages
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import exchange
from beamkit.beamforming.results.verification import verify
from beamkit.beamforming.search.arguments import checked_request
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.realising import exact_analog
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.radio.power_budget import with_margin
from beamkit.radio.scenario import Scenario
from beamkit.radio.splitting import without_common_stream
from beamkit.solvers.clock import Clock
from beamkit.solvers.structured.found import Start
from beamkit.solvers.structured.search import search

_EASIER_DB = -30.0  # on targets that no block meets without its common stream


def shared_stages(band: Sequence[Item], options: Mapping[str, Any]) -> Candidate | None:
    """The stages that serve most blocks and then give the best total objective.

    Blocks with faulty input, or without even a fully digital design, have no say. `None` if all are faulty.
    The search has one common rate, and each block would need its own, so it leaves a common stream out.
    """
    if not (scenarios := _scenarios(band)):
        return None
    scenarios = [it.replace(iq_bits=None) for it in scenarios]  # each block is rounded afterwards
    goal, request = checked_request(scenarios[0], **options)
    if goal.is_own and scenarios[0].common_stream:
        raise InputError(
            "With subcarriers and shared stages, an Objective cannot take common_stream. Give block in place "
            "of subcarriers."
        )
    request = request._replace(clock=Clock.start(request.clock.left * len(band) / 2))  # half the band's time
    posed = [without_common_stream(goal.posed(it)) for it in scenarios]
    blocks = _guided(goal, posed, request)
    if scenarios[0].common_stream and not blocks:
        blocks = _guided(goal, [with_margin(it, _EASIER_DB) for it in posed], request)
    stages = Candidate.silent(scenarios[0])
    if not blocks:
        return stages
    stages.analog = exact_analog(stages.scenario, np.hstack([guide.weights for _, guide in blocks]))
    if stages.analog is not None and stages.reflection is None:
        return stages
    problems = [goal.problem(exchange.as_solved(scenario, None)) for scenario, _ in blocks]
    sizes = [[part.row_count for part in problem.constraints.parts] for problem in problems]
    alike = [k for k, size in enumerate(sizes) if size == sizes[0]]  # only those make a stack
    scenario, guide = blocks[0]
    start = Start(np.array([blocks[k][1].weights.T for k in alike]), None, guide.reflection)
    found = search(sharing_stages([problems[k] for k in alike]), request.settings, [start])
    return goal.candidate(scenario, found, 0, 0.0)


def _guided(goal: Goal, blocks: list[Scenario], request: Request) -> list[tuple[Scenario, Candidate]]:
    return [(it, guide) for it in blocks if (guide := _guide(goal, it, request))]


def _guide(goal: Goal, scenario: Scenario, request: Request) -> Candidate | None:
    """A quick design for one block on a fully digital array, if there is one."""
    digital = relaxation.relaxed(scenario, request.clock) if scenario.rf_chains else scenario
    quick = request.inner(effort="fast", needs_bound=False).with_half_the_time()
    found = exchange.search(goal, digital, quick)
    return found if verify(digital, goal, found).metrics is not None and found.weights.any() else None


def _scenarios(band: Sequence[Item]) -> list[Scenario]:
    """The valid blocks. A short last one repeats its subcarriers, so that all have one shape."""
    found, length = [], len(band[0].channels)
    for item in band:
        repeated, keywords = np.arange(length) % len(item.channels), dict(item.keywords)
        if np.ndim(keywords.get("primary_channels", 0)) == 3:
            keywords["primary_channels"] = keywords["primary_channels"][repeated]
        if "frequency_offsets" in keywords:
            keywords["frequency_offsets"] = keywords["frequency_offsets"][repeated]
        try:
            found.append(item._replace(channels=item.channels[repeated], keywords=keywords).scenario())
        except InputError:  # the block gets that as its reason when it is designed
            continue
    return found
