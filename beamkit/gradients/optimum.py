"""Newton steps to the exact local optimum beside a design, and the gradient of that optimum."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from beamkit.gradients.data import Data, take
from beamkit.gradients.derivatives import Point, derivatives
from beamkit.gradients.program import Program
from beamkit.gradients.system import System
from beamkit.numeric import Mask, gaussian
from beamkit.parallel.blas import one_blas_thread

# All of these are relative.
_NEAR, _ACTIVE = 0.05, 1e-5  # the slack of a row that a step may reach, and of one that is taken to bind
_LAST_STEP = 1e-6  # it leaves an error of about its square
_LONGEST_STEP = 0.2
_OFF = 1e-6  # a group's rate, below which the sum rate has left it out
_LOSS = 1e-4  # of the objective: a design may use the tolerance of its constraints
_KINK = 1e-9  # a row whose slack and multiplier are both smaller is about to start or to stop binding
_REACH = 10  # times the length of a step: by how much it may change a slack
_SETTLED = 100  # a last step is this many times shorter than the inverse of the gain
_SINGULAR = 1e8  # the gain of a system that is taken to have no unique solution
_MOST_STEPS = 16
_CHUNK = 2**18  # entries of the largest arrays, which bounds the working memory


class Optimum(NamedTuple):
    """What the Newton steps found.

    Attributes:
        is_unique: `(items,)`: whether they reached an isolated optimum. Only those items have a gradient.
        is_kink: Whether its constraints are dependent, or one is about to start or to stop binding.
    """

    point: Point
    is_unique: Mask
    is_kink: Mask


@torch.no_grad()
def polish(program: Program, beams: Tensor, data: Data) -> Optimum:
    """The optimum beside some beams that are nearly optimal."""
    with one_blas_thread(), np.errstate(all="ignore"):
        parts = [_polish(program, beams[it], take(data, it)) for it in _chunks(program, data)]
    points, is_unique, is_kink = zip(*parts, strict=True)
    point = Point._make(map(torch.cat, zip(*points, strict=True)))
    return Optimum(point, np.concatenate(is_unique), np.concatenate(is_kink))


def _polish(program: Program, beams: Tensor, data: Data) -> Optimum:
    first, rows = program.best_levels(beams, data), program.rows(data)
    is_on = torch.ones_like(first, dtype=torch.bool)
    point = Point(beams.clone(), first.clone(), torch.zeros_like(rows.offset), rows.present.clone(), is_on)
    is_unique, is_kink, is_flat = np.zeros((3, len(beams)), bool)
    left = np.arange(len(beams))
    for step in range(_MOST_STEPS):
        own = take(data, left)
        moved, length, gains = _step(program, _switched_off(program, take(point, left), own), own, not step)
        for whole, part in zip(point, moved, strict=True):
            whole[left] = part
        is_done = (length < _LAST_STEP) & (step > 0)
        is_flat[left] |= ~(gains[0] < _SINGULAR)
        is_unique[left], is_kink[left] = is_done & ~is_flat[left], gains[1] > _SINGULAR
        if not len(left := left[~is_done & ~is_flat[left] & np.isfinite(length)]):
            break
    with torch.enable_grad():
        (slopes,) = torch.autograd.grad(program.cost(first.requires_grad_(), data).sum(), first)
    is_as_good = (slopes * (point.levels - first)).sum(1) < _LOSS
    return Optimum(point, is_unique & is_as_good.numpy(), is_kink)


def _switched_off(program: Program, point: Point, data: Data) -> Point:
    """Without the groups to which the sum rate gives nothing. All their users' rows would bind."""
    if not program.goal.is_sum_rate:
        return point
    has_floor = [data.targets[:, program.membership == it].any(1) for it in range(program.num_groups)]
    is_on = (point.levels > _OFF * point.levels.amax(1, keepdim=True)) | torch.stack(has_floor, 1)
    beams = point.beams * is_on.repeat_interleave(program.streams, 1)[:, None, :, None]
    return point._replace(beams=beams, levels=point.levels * is_on, is_on=is_on)


def _step(program: Program, point: Point, data: Data, is_first: bool) -> tuple[Point, Any, Any]:
    """The next point, the step's length, and the system's gains in the beams and in the multipliers.

    The first step finds only the multipliers.
    """
    at = derivatives(program, point, data, is_first=is_first)
    units = at.units.numpy()
    excess = at.excess.numpy() / units
    active = excess > -_ACTIVE if is_first else point.active.numpy() & (excess > -1)
    rng, shape = np.random.default_rng(0), point.beams.shape
    probe = gaussian(rng, shape[1:], "complex")
    sides = np.broadcast_to(np.stack([0 * probe, probe], axis=1), (*shape[:2], 2, *shape[2:]))
    system = System(at, active | (excess > -_NEAR), sides)
    change, active = system.minimise(excess, at.level_gradient.numpy(), active)

    length = np.maximum(_largest(change.beams), _largest(change.levels * point.is_on.numpy()))
    share = 0 * length if is_first else np.minimum(_LONGEST_STEP / _largest(change.beams), 1)
    moved = Point(
        point.beams + torch.from_numpy(share[:, None, None, None] * change.beams),
        point.levels * torch.from_numpy(1 + share[:, None] * change.levels),
        torch.from_numpy(change.rows / units),
        torch.from_numpy(active),
        point.is_on,
    )
    no_rows, no_levels = 0 * excess, 0 * change.levels
    in_beams = system.solve(1, no_rows, no_levels, active).beams
    in_rows = system.solve(0, no_rows + rng.standard_normal(excess.shape[1]), no_levels, active).rows
    is_weak = (np.maximum(abs(excess), change.rows) < _KINK + _REACH * length[:, None]).any(axis=1)
    gains = _largest(in_beams), np.where(is_weak, np.inf, _largest(in_rows))
    # A system looks regular beside a singular point, so its gain counts once the step can hardly change it.
    drift = _largest(change.rows - point.multipliers.numpy() * units) * (gains[1] < _SINGULAR)
    return moved, np.maximum(length, _LAST_STEP * _SETTLED * gains[0] * np.maximum(length, drift)), gains


def _largest(values: np.ndarray) -> np.ndarray:
    return abs(values).reshape(len(values), -1).max(axis=1)


def _chunks(program: Program, data: Data) -> Iterator[slice]:
    count, blocks, subcarriers, users, rx, antennas = data.channels.shape
    rows = 2 * subcarriers * users * rx**2 + data.limits.shape[1] + data.primary.shape[2] + antennas
    size = max(_CHUNK // (blocks * rows * program.num_groups * program.streams * antennas), 1)
    return (slice(first, first + size) for first in range(0, count, size))


class OptimalBeams(torch.autograd.Function):
    """The beams of an isolated optimum, as a function of the fields of its `Data`.

    Their free phases and rotations stay as they are, so what follows must not depend on those.
    """

    @staticmethod
    def forward(ctx: Any, program: Program, point: Point, *data: Tensor) -> Tensor:
        ctx.program, ctx.point = program, point
        ctx.save_for_backward(*data)
        return point.beams.clone()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        data, needed = Data._make(it.detach() for it in ctx.saved_tensors), ctx.needs_input_grad[2:]
        with one_blas_thread(), np.errstate(all="ignore"):
            parts = [
                _pull_back(ctx.program, take(ctx.point, it), take(data, it), gradient[it], needed)
                for it in _chunks(ctx.program, data)
            ]
        found = map(torch.cat, zip(*parts, strict=True))
        return None, None, *(next(found) if it else None for it in needed)


def _pull_back(
    program: Program, point: Point, data: Data, gradient: Tensor, needed: tuple[bool, ...]
) -> tuple[Tensor, ...]:
    """Solve for the adjoint of the optimality conditions, and differentiate those against the data."""
    at = derivatives(program, point, data)
    active, side = point.active.numpy(), gradient.numpy(force=True)[:, :, None]
    adjoint = System(at, active, side).solve(0, 0.0 * active, 0 * point.levels.numpy(), active)
    with torch.enable_grad():
        inputs = [it.requires_grad_() for it, is_needed in zip(data, needed, strict=True) if is_needed]
        beams, levels, multipliers = unknowns = [it.clone().requires_grad_() for it in point[:3]]
        excess = program.excess(program.figures(beams, data), levels, data, program.rows(data))
        lagrangian = program.cost(levels, data).sum() + (multipliers * excess).sum()
        conditions = torch.autograd.grad(lagrangian, unknowns, create_graph=True)
        on_beams, on_rows, on_levels = (-torch.from_numpy(it) for it in adjoint)
        along = on_beams, on_levels * point.levels, on_rows / at.units
        return torch.autograd.grad(conditions, inputs, along, materialize_grads=True)
