"""From the weights of a batch of designs to a tensor with their gradient."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.goals.goal import Goal
from beamkit.gradients.data import Data, data_of, take
from beamkit.gradients.optimum import OptimalBeams, polish
from beamkit.gradients.phases import with_fixed_phases
from beamkit.gradients.program import Program
from beamkit.numeric import Complex, Index, Mask
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.metrics import measure

DEGENERATE = (
    "a degenerate optimum, where the weights may have no derivative. Their gradient is finite, but may hold "
    "only in some directions. It is zero if the optimum is not unique, or if the search stopped far from it, "
    "which a higher effort avoids."
)


def differentiable(
    items: Items, goal: Goal, weights: Complex, tensors: Mapping[str, Tensor], *, equal_streams: bool = False
) -> tuple[Tensor, Mask]:
    """The exact optima beside `weights`, as functions of `data_of`'s `tensors`; and which are degenerate.

    `weights` has one axis of items, and NaN where there is no design. The result is zero there, and is in
    double precision on the CPU. `equal_streams` is that of `Needs`.
    """
    blank, flat = items.blank, weights.reshape(len(weights), -1)
    result, is_degenerate = torch.from_numpy(np.zeros(weights.shape, complex)), np.zeros(len(weights), bool)
    positions = np.flatnonzero(np.isfinite(flat).all(axis=1) & flat.any(axis=1))
    if not len(positions):
        return result, is_degenerate
    given = torch.from_numpy(weights[positions].astype(complex))
    given = given.reshape(len(positions), -1, *weights.shape[-2:]).mT.contiguous()
    unit = given.flatten(2).norm(dim=2).square().mean(1).sqrt()
    data, scale = data_of(items, goal, tensors, positions, unit), unit[:, None, None, None]
    has_floors = goal.is_rate and bool(data.targets.any())
    program = Program(
        goal, blank.membership.copy(), blank.streams or 1, bool(blank.block), has_floors, equal_streams
    )

    def as_weights(beams: Tensor) -> Tensor:
        return (beams * scale).mT.reshape(-1, *weights.shape[1:])

    beams, constants = given / scale, Data._make(it.detach() for it in data)
    point, is_unique, is_kink = polish(program, beams, constants)
    is_unique &= _is_verified(items, goal, positions, as_weights(point.beams).numpy())
    is_open = np.zeros(len(positions), bool)
    if len(kept := np.flatnonzero(~is_unique)):
        beams[kept] = with_fixed_phases(program, beams[kept], take(constants, kept))[0]
    if len(moved := np.flatnonzero(is_unique)):
        own = take(data, moved)
        optimal = OptimalBeams.apply(program, take(point, moved), *own)
        beams[moved], is_open[moved] = with_fixed_phases(program, optimal, own)
    result[positions], is_degenerate[positions] = as_weights(beams), ~is_unique | is_kink | is_open
    return result, is_degenerate


def _is_verified(items: Items, goal: Goal, positions: Index, weights: Complex) -> Mask:
    """Where the weights of the items at `positions` meet their constraints, in the user's units."""
    violations, is_measured = np.empty(len(positions)), np.zeros(len(positions), bool)
    for model, family in items.families() if items.stackable else ():
        if len((stack := items.stack(np.intersect1d(family, positions), model)).positions):
            at = positions.searchsorted(stack.positions)
            metrics = measure(goal.posed(stack.scenario), weights[at], targets=goal.needs_targets)
            violations[at], is_measured[at] = metrics.violation, True
    for item in np.flatnonzero(~is_measured):
        scenario = goal.posed(items.scenario(positions[item]))
        violations[item] = measure(scenario, weights[item], targets=goal.needs_targets).violation
    return violations <= TOLERANCE
