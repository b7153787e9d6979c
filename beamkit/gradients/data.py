"""The numbers of a batch as tensors, in units in which the noise, the power and every limit are 1."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.goals.goal import Goal
from beamkit.numeric import Index

_Fields = TypeVar("_Fields", bound=tuple)


class Data(NamedTuple):
    """Each field has a first axis of items. Outside a band there is one block.

    Attributes:
        channels: `(blocks, subcarriers, users, rx, antennas)`. Zeros fill up a short block.
        error_covariance: `(users, antennas, antennas)`, or its diagonal as `(users, 1, antennas)`.
        error_power: `(blocks, subcarriers, users)`, as in `Scenario`.
        primary: `(blocks, primary links, antennas)`.
        primary_error_power: `(blocks, primary links)`.
        limits: `(limits, antennas)`: what a unit of each antenna's power takes of each power limit.
        targets: `(users,)` linear SINR, or 0 for none.
        rate_weights: `(groups,)`.
        shares: `(blocks, subcarriers)`: each one's share of a band, or else 1; 0 where it only fills up.
        serving: `(groups, antennas)` booleans.
    """

    channels: Tensor
    error_covariance: Tensor
    error_power: Tensor
    primary: Tensor
    primary_error_power: Tensor
    limits: Tensor
    targets: Tensor
    rate_weights: Tensor
    shares: Tensor
    serving: Tensor

    @property
    def block_shares(self) -> Tensor:
        """`(items, blocks)`, which add up to 1."""
        return self.shares.sum(-1).clamp(max=1)


def take(fields: _Fields, items: Any) -> _Fields:
    """Some items of a named tuple whose fields all have a first axis of items."""
    return type(fields)(*(it[items] for it in fields))


def data_of(items: Items, goal: Goal, tensors: Mapping[str, Tensor], positions: Index, unit: Tensor) -> Data:
    """The items at `positions`, for weights that are measured in the amplitude `unit` of each.

    `tensors` stand in for `H` and for keywords, in the same shapes; under `"power_caps"`, for their limits.
    """
    read, blank = _Reader(items, tensors, positions), items.blank
    users, antennas, watts = blank.num_users, blank.num_antennas, unit[:, None] ** 2
    gains = watts / read.each("noise_power", users, 1)
    channels = read.channels("H", users, blank.users.rx or 1, antennas)
    channels = channels * gains.sqrt()[:, None, None, :, None, None]
    error_power = read.each("channel_error", users, 0)[:, None, None] * squared(channels).mean((-2, -1))

    count, primary = blank.num_primary_users, channels[:, :, :1, :0, 0]
    if count:
        scale = unit[:, None] * read.each("max_interference", count, math.inf).rsqrt()
        primary = read.channels("primary_channels", count, antennas) * scale[:, None, None, :, None]
    primary_error = read.each("primary_channel_error", count, 0)[:, None, None] * squared(primary).mean(-1)

    targets = torch.from_numpy(goal.posed(blank).targets.copy()).expand(len(positions), -1)
    if (decibels := read.given("sinr_db")) is not None:
        targets = 10 ** (_one_each(decibels, users) / 10)
    elif (rates := read.given("rate")) is not None:
        targets = torch.expm1(math.log(2) * _one_each(rates, users))

    present = read.in_blocks(torch.from_numpy(np.ones(read.leading)))
    serving = read.each("serving_antennas", antennas * blank.num_groups, 1)
    per_antenna = read.each("max_antenna_power", antennas, math.inf)
    is_live = per_antenna > 0
    return Data(
        channels=channels,
        error_covariance=_error_covariance(read, users, antennas) * gains[..., None, None],
        error_power=error_power,
        primary=primary.flatten(2, 3),
        primary_error_power=primary_error.flatten(2),
        limits=_limits(read, per_antenna.where(is_live, math.inf)) * watts[..., None],
        targets=targets,
        rate_weights=read.each("rate_weights", blank.num_groups, 1),
        shares=present / blank.num_subcarriers if blank.block else present,
        serving=(serving.unflatten(1, (antennas, -1)).mT != 0) & is_live[:, None],
    )


def squared(values: Tensor) -> Tensor:
    """The squared modulus, which unlike `abs` has second derivatives at zero."""
    return (values * values.conj()).real


class _Reader:
    """Reads `H` and the keywords in double precision, with a first axis of the chosen items."""

    def __init__(self, items: Items, tensors: Mapping[str, Tensor], positions: Index) -> None:
        self.blank, self._items, self._positions = items.blank, items, torch.from_numpy(positions)
        self._values, self._first = items.given, items[0].keywords
        self._tensors = {name: it for name, it in tensors.items() if name in self._values}
        self.leading = self._values["H"].shape[: -3 if items.blank.streams else -2]

    def given(self, name: str) -> Tensor | None:
        """A value that is a tensor or an array, with the axes that it has in one item."""
        if (values := self._whole(name)) is None:
            return None
        own = 1 if name == "power_caps" else np.ndim(self._first[name])
        shape = values.shape[values.ndim - own :]
        return values.expand((*self._items.shape, *shape)).reshape(len(self._items), *shape)[self._positions]

    def each(self, name: str, count: int, absent: float) -> Tensor:
        """`(items, count)`. Text and dictionaries are taken as the scenario read them."""
        if (values := self.given(name)) is None:
            shared = vars(self.blank)[name]
            shared = [cap.max_power for cap in shared] if name == "power_caps" else shared
            values = torch.from_numpy(np.array([absent if shared is None else shared], float))
        return _one_each(values, count).expand(len(self._positions), count)

    def channels(self, name: str, *own: int) -> Tensor:
        """`(items, blocks, subcarriers, *own)`. A primary user's one channel counts once in each block."""
        values = self._whole(name)
        assert values is not None
        axes = self._values["H"].ndim - len(self.leading) if name == "H" else 2
        spread = values.to(torch.cdouble).expand(*self.leading, *(own[:1] + own[1 - axes :]))
        cut = self.in_blocks(spread.reshape(*self.leading, *own))
        return cut[:, :, :1] if name != "H" and values.shape[-3:-2] in ((), (1,)) else cut

    def in_blocks(self, values: Tensor) -> Tensor:
        """Values with the axes of `H` up to its subcarriers, as `(items, blocks, subcarriers, ...)`."""
        size, own = self.blank.block or self._items.subcarriers, values.shape[len(self.leading) :]
        values = values.reshape(-1, self.leading[-1] if size else 1, *own)
        size = min(size or 1, values.shape[1])
        filling = values.new_zeros(len(values), -values.shape[1] % size, *own)
        return torch.cat([values, filling], 1).reshape(len(self._items), -1, size, *own)[self._positions]

    def _whole(self, name: str) -> Tensor | None:
        if (values := self._tensors.get(name)) is None:
            if not isinstance(array := self._values.get(name), np.ndarray):
                return None
            if name == "primary_channels" and array.ndim > 2 and not array.strides[-3]:
                array = array[..., :1, :, :]  # it was broadcast
            values = torch.from_numpy(np.array(array))
        return values.to("cpu", torch.cdouble if values.is_complex() else torch.double)


def _one_each(values: Tensor, count: int) -> Tensor:
    return values.reshape(len(values), math.prod(values.shape[1:])).expand(-1, count)


def _error_covariance(read: _Reader, users: int, antennas: int) -> Tensor:
    values = read.given("error_covariance")
    if values is None or values.ndim == 1:
        values = read.each("error_covariance", users, 0) if values is None else values[:, None]
    if values.ndim == 4:
        return ((values + values.mH) / 2).to(torch.cdouble).expand(-1, users, -1, -1)
    return values.real.reshape(*values.shape[:2], 1, -1).expand(-1, users, 1, antennas)


def _limits(read: _Reader, per_antenna: Tensor) -> Tensor:
    """`Data.limits` in watts. The first is the total power's, which is 0 if there is no such limit."""
    caps, antennas = read.blank.power_caps, per_antenna.shape[1]
    sets = [np.ones((1, antennas)), *(np.isin(np.arange(antennas), cap.antennas) for cap in caps)]
    limits = [read.each("max_power", 1, math.inf), read.each("power_caps", len(caps), math.inf)]
    if per_antenna.isfinite().any():
        sets, limits = [*sets, np.eye(antennas)], [*limits, per_antenna]
    return torch.from_numpy(np.vstack(sets)) / torch.cat(limits, 1)[..., None]
