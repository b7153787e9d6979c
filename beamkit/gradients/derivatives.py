"""The first and second derivatives of a `Program`, in the structure that makes its linear systems cheap.

Autograd differentiates the program against its quadratic forms and levels, which are few. The forms'
derivatives against the beams are written out here. A gradient `g` means that `d` adds `Re(g^H d)`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from beamkit.gradients.data import Data, squared
from beamkit.gradients.program import Program, antenna_prices

_TINY = 1e-200


class Point(NamedTuple):
    """Each field has a first axis of items.

    Attributes:
        beams: `(blocks, columns, antennas)`.
        levels: `(levels,)`.
        multipliers: `(rows,)`, which are 0 unless the row is `active`.
        is_on: `(levels,)`: false for a group that the sum rate leaves out. Its beams and level stay 0.
    """

    beams: Tensor
    levels: Tensor
    multipliers: Tensor
    active: Tensor
    is_on: Tensor


class Derivatives(NamedTuple):
    """Each field has a first axis of items.

    Blocks of a band do not interact in the Lagrangian's Hessian. That of one block is `matrices`, applied to
    each column of a group, plus the real outer products of `left` and `right`.

    Attributes:
        excess: `(rows,)`; -1 for a row that does not count.
        units: `(rows,)`: the excess that stands for a relative error of 1.
        jacobian: `(blocks, rows of a block, columns, antennas)`.
        level_jacobian: `(rows, levels)`. Here and below, a level is measured relative to its value.
        level_gradient: `(levels,)`, of the cost.
        level_curvature: `(levels,)`, of the Lagrangian.
        matrices: `(blocks, groups, antennas, antennas)`.
        left: `(blocks, terms, columns, antennas)`, as is `right`.
        free: `(columns, antennas)`: the weights that may change.
    """

    excess: Tensor
    units: Tensor
    jacobian: Tensor
    level_jacobian: Tensor
    level_gradient: Tensor
    level_curvature: Tensor
    matrices: Tensor
    left: Tensor
    right: Tensor
    free: Tensor


def derivatives(program: Program, point: Point, data: Data, *, is_first: bool = False) -> Derivatives:
    """At a point. With `is_first`, whose multipliers are unknown, a definite matrix replaces the Hessian."""
    beams, rows, heard = point.beams, program.rows(data), program.heard()
    forms = program.forms(beams, data)
    factors = torch.linalg.cholesky_ex(forms.covariances).L
    identity = torch.from_numpy(np.eye(factors.shape[-1], dtype=complex)).expand_as(factors)
    whitener = torch.linalg.solve_triangular(factors, identity, upper=False)

    # Each covariance changes by L M L^H, with its factor L. That keeps M near 1 at any SNR.
    change = torch.zeros_like(factors.real).flatten(-3).requires_grad_()
    powers, interference = (it.requires_grad_() for it in forms[1:])
    with torch.enable_grad():
        moved = forms.covariances + factors @ _hermitian(change.view(factors.shape)) @ factors.mH
        nats = program.nats(moved)
        slopes = _gradient(nats, change)
        excess = program.excess((nats, powers, interference), point.levels, data, rows)
        bends = torch.stack([_gradient(it, change, False) for it in slopes.unbind(-1)], -1)
        prices, power_prices, cap_prices = torch.autograd.grad(
            excess, (nats, powers, interference), point.multipliers
        )
    slopes, excess = slopes.detach(), excess.detach()

    channels, noise = whitener @ data.channels[..., None, :, :], _coordinates(whitener @ whitener.mH)
    terms = _covariance_gradients(channels, whitener @ program.images(beams, data))
    if data.error_covariance.any() or data.error_power.any():
        terms += noise.flatten(-2)[..., None, None] * _noise_gradients(beams, data, heard)[..., None, :, :]
    terms = terms.flatten(4, 5)
    leaks = (beams @ data.primary.mT).mT[..., None] * data.primary.conj()[..., None, :]
    jacobian = program.loads(
        _combined(slopes[..., None, :], terms)[..., 0, :, :],
        2 * antenna_prices(data)[..., None, :] * beams[:, :, None],
        2 * (leaks + data.primary_error_power[..., None, None] * beams[:, :, None]),
        data,
    )

    weights = (prices[..., None] * slopes).view(factors.shape)
    if is_first:  # the matrix of the uplink MMSE receiver, for equal powers
        weights = identity.real * torch.from_numpy(np.array([0, 1 / prices[0].numel()]))[:, None, None]
        power_prices = torch.zeros_like(power_prices).index_fill(2, torch.from_numpy(np.array([0])), 1)
    matrices = _matrices(program, data, channels, weights, noise, power_prices, cap_prices)
    shift, radial = _shift(beams.unflatten(2, (-1, program.streams)))
    left = torch.cat([terms.flatten(2, 4), radial], 2)
    right = torch.cat([_combined(prices[..., None, None] * bends, terms).flatten(2, 4), -radial / 4], 2)

    levels, of_level = point.levels, torch.from_numpy(rows.level[:, None] == np.arange(point.levels.shape[1]))
    counts = rows.present & (point.is_on[:, rows.level] | (rows.factor == 0))
    rise, bend = _slopes(lambda it: program.bounds(rows, it), levels[:, rows.level])
    gradient, curvature = _slopes(lambda it: program.cost(it, data), levels)
    curvature = curvature - (point.multipliers * bend) @ of_level.double()
    sizes = rows.offset.abs() + (rows.factor * levels[:, rows.level]).abs()
    is_on = point.is_on.expand(-1, program.num_groups)[..., None]
    return Derivatives(
        excess=torch.where(counts, excess, -1),
        units=torch.where(counts, -torch.expm1(-sizes), 1),
        jacobian=jacobian,
        level_jacobian=-rise[..., None] * of_level * levels[:, None],
        level_gradient=gradient * levels,
        level_curvature=torch.where(point.is_on & (not is_first), curvature * levels**2, 1),
        matrices=matrices + shift,
        left=left,
        right=right,
        free=(data.serving & is_on).repeat_interleave(program.streams, 1),
    )


def _matrices(
    program: Program,
    data: Data,
    channels: Tensor,
    weights: Tensor,
    noise: Tensor,
    power_prices: Tensor,
    cap_prices: Tensor,
) -> Tensor:
    """The sum of the forms' own Hessians, each times the Lagrangian's slope against it."""
    heard = program.heard()[..., :: program.streams]
    weighted = torch.einsum("ibkutrn,utg->ibgkutrn", _hermitian(weights) @ channels, heard.cdouble())
    of_links = channels.flatten(2, 5).mH[:, :, None] @ weighted.flatten(3, 6)
    shared = data.primary.mH @ (cap_prices[..., None] * data.primary)
    noise_prices = (weights * noise).sum((-2, -1))
    errors = torch.einsum(
        "ibu,iumn->ibmn", noise_prices.sum((2, 4)).to(data.error_covariance), data.error_covariance
    )
    diagonal = power_prices[..., None, :] @ antenna_prices(data)
    diagonal = diagonal + (cap_prices * data.primary_error_power).sum(2)[..., None, None]
    diagonal = (
        diagonal + torch.einsum("ibkut,ibku,utg->ibg", noise_prices, data.error_power, heard)[..., None]
    )
    shared, diagonal = (shared, diagonal + errors) if errors.shape[2] == 1 else (shared + errors, diagonal)
    of_links.diagonal(0, -2, -1).add_(diagonal)
    return 2 * (of_links + shared[:, :, None])


def _shift(beams: Tensor) -> tuple[Tensor, Tensor]:
    """What makes the Hessian regular, for `(items, blocks, groups, streams, antennas)`.

    A group's matrix is zero along its own beams `W`, so it gains `W W^H` at unit power. That adds
    `|W^H dW|^2` to the Hessian. Its skew-Hermitian part holds the free phases and rotations, and stays.
    The terms that are returned take its Hermitian part out again.
    """
    unit = beams * (squared(beams).sum((-2, -1), keepdim=True) + _TINY).rsqrt()
    groups, streams = beams.shape[2:4]
    columns = torch.from_numpy(np.eye(groups * streams, dtype=complex)).unflatten(0, (groups, streams))
    return unit.mT @ unit.conj(), _covariance_gradients(unit.conj(), columns).flatten(2, 3)


def _covariance_gradients(channels: Tensor, images: Tensor) -> Tensor:
    """`(..., rx * rx, columns, antennas)`: the gradients of the `_coordinates` of `images @ images^H`."""
    halves = images[..., None, :, :, None] * ((1 + 1j) * channels.conj())[..., :, None, None, :]
    return (halves - 1j * halves.transpose(-4, -3)).flatten(-4, -3)


def _noise_gradients(beams: Tensor, data: Data, heard: Tensor) -> Tensor:
    """`(items, blocks, subcarriers, users, 2, columns, antennas)`: of what errors add to each covariance."""
    errors, beams = data.error_covariance[:, None], beams[:, :, None]
    through = beams * errors if errors.shape[-2] == 1 else beams @ errors.mT
    own = (data.error_power[..., None, None] * heard)[..., None] * beams[:, :, None, None]
    return 2 * (through[:, :, None, :, None] + own)


def _coordinates(hermitian: Tensor) -> Tensor:
    """Real matrices with the same inner products. `_hermitian` is the inverse."""
    return hermitian.real + hermitian.imag


def _hermitian(coordinates: Tensor) -> Tensor:
    return torch.complex(coordinates + coordinates.mT, coordinates - coordinates.mT) / 2


def _combined(weights: Tensor, gradients: Tensor) -> Tensor:
    """Real `(..., m, n)` times `(..., n, columns, antennas)`."""
    return (weights.cdouble() @ gradients.flatten(-2)).unflatten(-1, gradients.shape[-2:])


def _gradient(values: Tensor, against: Tensor, create_graph: bool = True) -> Tensor:
    """That of the sum, which is that of each value where they depend on separate inputs."""
    if not values.requires_grad:
        return torch.zeros_like(against)
    return torch.autograd.grad(
        values.sum(), against, retain_graph=True, create_graph=create_graph, materialize_grads=True
    )[0]


@torch.enable_grad()
def _slopes(function: Callable[[Tensor], Tensor], at: Tensor) -> tuple[Tensor, Tensor]:
    """The first and second derivative of a function that acts on each entry."""
    at = at.detach().requires_grad_()
    slope = _gradient(function(at), at)
    return slope.detach(), _gradient(slope, at, False)
