"""Every goal as one smooth program: minimise `cost(levels)` subject to `loads(beams) <= bounds(levels)`.

A level is the power, the margin, the least rate or a group's rate. The beams are the columns of the weights,
`(items, blocks, columns, antennas)`, and enter only through quadratic forms. Rates are in nats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from beamkit.beamforming.goals.goal import Goal
from beamkit.gradients.data import Data, squared
from beamkit.numeric import Index


class Forms(NamedTuple):
    """The quadratic forms of the beams. Each field begins with `(items, blocks)`.

    Attributes:
        covariances: `(subcarriers, users, 2, rx, rx)`: of all that a link receives; without its signal.
        powers: `(1 + limits,)`: the block's part of the total power, and of each power limit.
        interference: `(primary links,)`.
    """

    covariances: Tensor
    powers: Tensor
    interference: Tensor


class Rows(NamedTuple):
    """The constraints. The bound of each is `offset + factor * level`, with `log1p` for a margin.

    Attributes:
        offset: `(items, rows)`, as are `factor` and `present`.
        present: Whether the row counts.
        level: `(rows,)`: the level of each.
    """

    offset: Tensor
    factor: Tensor
    present: Tensor
    level: Index


@dataclass(frozen=True, eq=False)
class Program:
    """What all items of a batch share.

    Attributes:
        membership: `(users,)`, the group of each.
        has_floors: Whether it is a rate goal, and any target is given.
        is_equalised: Whether a user's streams are rotated to one SINR, whose rate then counts.
    """

    goal: Goal
    membership: Index
    streams: int
    is_band: bool
    has_floors: bool
    is_equalised: bool

    @property
    def num_groups(self) -> int:
        return int(self.membership.max()) + 1

    @property
    def is_margin(self) -> bool:
        return not self.goal.needs_targets

    @property
    def has_group_levels(self) -> bool:
        return self.goal.is_rate and not self.goal.is_least_rate

    def heard(self) -> Tensor:
        """`(users, 2, columns)`: 1 for the columns that make up each of a link's two covariances."""
        others = self.membership[:, None] != np.arange(self.num_groups).repeat(self.streams)
        return torch.from_numpy(np.stack([np.ones(others.shape), others], axis=1))

    def images(self, beams: Tensor, data: Data) -> Tensor:
        """`(items, blocks, subcarriers, users, 2, rx, columns)`: the amplitudes in each covariance."""
        received = (data.channels.flatten(2, 4) @ beams.mT).unflatten(2, data.channels.shape[2:5])
        return received[..., None, :, :] * self.heard()[:, :, None]

    def forms(self, beams: Tensor, data: Data) -> Forms:
        images, sent = self.images(beams, data), squared(beams)
        if data.error_covariance.shape[-2] == 1:
            errors = sent.sum(2) @ data.error_covariance[:, :, 0].mT
        else:
            errors = torch.einsum("ibcm,iumn,ibcn->ibu", beams.conj(), data.error_covariance, beams).real
        heard_power = torch.einsum("ibc,utc->ibut", sent.sum(3), self.heard())
        noise = 1 + errors[:, :, None, :, None] + data.error_power[..., None] * heard_power[:, :, None]
        identity = torch.from_numpy(np.eye(images.shape[-2]))
        leaked = squared(data.primary @ beams.mT).sum(3)
        return Forms(
            covariances=images @ images.mH + noise[..., None, None] * identity,
            powers=(antenna_prices(data) * sent.sum(2, keepdim=True)).sum(3),
            interference=leaked + data.primary_error_power * sent.sum((2, 3))[..., None],
        )

    def nats(self, covariances: Tensor) -> Tensor:
        """The rate of each link."""
        if (rx := covariances.shape[-1]) == 1:
            total, rest = covariances[..., 0, 0].real.unbind(-1)
            return (total / rest).log()
        if self.is_equalised:
            ratio = torch.linalg.solve_ex(*covariances.unbind(-3)).result
            errors = ratio.diagonal(0, -2, -1).real.sum(-1) - (rx - self.streams)
            return -self.streams * (errors / self.streams).log()
        total, rest = torch.linalg.cholesky_ex(covariances).L.diagonal(0, -2, -1).real.unbind(-2)
        return 2 * (total / rest).log().sum(-1)

    def loads(self, nats: Tensor, powers: Tensor, interference: Tensor, data: Data) -> Tensor:
        """`(items, blocks, rows of a block, ...)`. This is linear, and so takes gradients as well as values.

        The rows are the rates; with floors, the rates again and one row per group; the powers; the caps.
        """
        weighted = -nats * data.shares.reshape(*data.shares.shape, *[1] * (nats.ndim - 3))
        rates = weighted.sum(2) if self.is_band else weighted.flatten(2, 3)
        floors = [rates, rates.new_zeros(*rates.shape[:2], self.num_groups, *rates.shape[3:])]
        return torch.cat([rates, *floors * self.has_floors, powers, interference], 2)

    def rows(self, data: Data) -> Rows:
        """In the order of `loads`, with the caps of each block in turn."""
        count, users = data.targets.shape
        sent = data.shares[:, 0, :1] if self.is_band else data.shares[:, 0]
        is_link = (sent > 0).repeat_interleave(users, 1)
        owner = np.tile(np.arange(users), sent.shape[1])
        group, floor = self.membership[owner], data.targets.log1p()[:, owner]

        def part(size: int, offset: Tensor | int, factor: Tensor | int, present: Tensor | bool) -> Tensor:
            zeros = floor.new_zeros(count, size)
            return torch.stack([zeros + offset, zeros + factor, zeros + present])

        if self.goal.is_total_power:
            parts = [part(len(owner), -floor, 0, is_link)]
        elif self.has_group_levels:
            parts = [part(len(owner), 0, -1, is_link)]
        else:
            asked = data.targets[:, owner] if self.is_margin else data.rate_weights[:, group]
            parts = [part(len(owner), 0, -asked, is_link)]
        levels = [group]
        if self.has_floors:
            # A floor that a whole group shares bounds its level, or else the rows would be dependent.
            shared = least(floor, group, self.num_groups) * self.has_group_levels
            parts.append(part(len(owner), -floor, 0, is_link & (floor > shared[:, group])))
            parts.append(part(self.num_groups, -shared, 1, shared > 0))
            levels += [group, np.arange(self.num_groups)]
        parts.append(part(1, 0, int(self.goal.is_total_power), self.goal.is_total_power))
        parts.append(part(data.limits.shape[1] + data.primary.shape[1:3].numel(), 1, 0, True))
        offset, factor, present = torch.cat(parts, 2)
        level = np.concatenate(levels) * self.has_group_levels
        return Rows(offset, factor, present > 0, np.pad(level, (0, offset.shape[1] - len(level))))

    def bounds(self, rows: Rows, levels: Tensor) -> Tensor:
        """`(items, rows)`, for the level of each row."""
        change = rows.factor * levels
        return rows.offset + (-torch.log1p(-change) if self.is_margin else change)

    def cost(self, levels: Tensor, data: Data) -> Tensor:
        """`(items, levels)`: the terms of the objective, scaled so that it changes as a logarithm does."""
        if not self.has_group_levels:
            return levels / levels.detach() * (-1 if self.goal.maximised else 1)
        if self.goal.is_sum_rate:
            return -data.rate_weights * levels / (data.rate_weights * levels).sum(1, keepdim=True).detach()
        return -data.rate_weights * levels.log() / data.rate_weights.sum(1, keepdim=True).detach()

    def figures(self, beams: Tensor, data: Data) -> tuple[Tensor, Tensor, Tensor]:
        """The links' rates, the powers and the interference."""
        forms = self.forms(beams, data)
        return self.nats(forms.covariances), forms.powers, forms.interference

    def excess(
        self, figures: tuple[Tensor, Tensor, Tensor], levels: Tensor, data: Data, rows: Rows
    ) -> Tensor:
        """`(items, rows)`: how far each load is above its bound."""
        loads = self.loads(*figures, data)
        shared, caps = loads.tensor_split([loads.shape[2] - data.primary.shape[2]], 2)
        return torch.cat([shared.sum(1), caps.flatten(1)], 1) - self.bounds(rows, levels[:, rows.level])

    def best_levels(self, beams: Tensor, data: Data) -> Tensor:
        """`(items, levels)`: what some beams achieve."""
        figures, rows = self.figures(beams, data), self.rows(data)
        if self.goal.is_total_power:
            return figures[1][..., :1].sum(1)
        count = self.num_groups if self.has_group_levels else 1
        nats = -self.excess(figures, data.targets.new_zeros(len(beams), count), data, rows)
        reached = (nats.expm1() if self.is_margin else nats) / -rows.factor
        return least(torch.where(rows.present & (rows.factor < 0), reached, torch.inf), rows.level, count)


def antenna_prices(data: Data) -> Tensor:
    """`(items, blocks, 1 + limits, antennas)`: what each antenna's power adds to `Forms.powers`."""
    with_total = torch.cat([torch.ones_like(data.limits[:, :1]), data.limits], 1)
    return data.block_shares[..., None, None] * with_total[:, None]


def least(values: Tensor, sets: Index, count: int) -> Tensor:
    """`(items, count)`: the least of `(items, len(sets))` in each set."""
    return torch.stack([values[:, np.flatnonzero(sets == it)].amin(1) for it in range(count)], 1)
