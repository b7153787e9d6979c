"""The items of a batch: which channels and keywords make the scenario at each position."""

import math
import mmap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from inspect import signature
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamkit.beamforming.batch.alike import equal_sets, taken
from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Index, Real, as_count, as_numbers, finite
from beamkit.radio import checks
from beamkit.radio.balls import RADII
from beamkit.radio.constraints.power import with_limits
from beamkit.radio.options import FIELDS, OPTIONS
from beamkit.radio.scenario import Scenario
from beamkit.radio.stacks import is_absent, is_dead, stack_scenarios
from beamkit.radio.surface import as_surface, batch_item

# The keywords that may vary over a batch, and the axes that each has in one item.
_AXES = {name: option.axes for name, option in OPTIONS.items() if option.axes is not None} | {
    "primary_channels": ("primary users", "antennas"),
    "primary_covariances": ("primary users", "antennas", "antennas"),
    "start": ("antennas", "groups"),
}
_STRUCTURAL = ("serving_antennas", "taper")  # the items of a stack share them
_COMPLEX = ("H", "primary_channels", "primary_covariances", "start", "error_covariance")
_KEYWORDS = [
    *list(signature(Scenario.from_channels).parameters)[1:],
    "streams",
    "block",
    "frequency_offsets",
    "start",
]


class Item(NamedTuple):
    """All that a worker needs to build one scenario.

    Attributes:
        position: Its place in the flattened batch.
        channels: `(users, antennas)`, or `(users, rx, antennas)` with `streams`; a block or a band has
            a first axis of subcarriers.
        keywords: Those of `Scenario.from_channels`.
        start: The user's first weights, or `None`.
    """

    position: int
    channels: NDArray[Any]
    keywords: dict[str, Any]
    start: NDArray[Any] | None

    def scenario(self) -> Scenario:
        has_rx = "streams" in self.keywords
        if self.channels.ndim > 2 + has_rx:
            return Scenario.from_subcarriers(self.channels, **self.keywords)
        build: Callable[..., Scenario] = Scenario.from_mimo if has_rx else Scenario.from_channels
        return build(self.channels, **self.keywords)

    def with_zero_channels(self) -> Scenario:
        """The scenario with every channel zero, which checks the keywords alone."""
        given = self.keywords.keys() & {"primary_channels", "primary_covariances"}
        keywords = self.keywords | {key: np.zeros(self.keywords[key].shape) for key in given}
        return self._replace(channels=np.zeros(self.channels.shape), keywords=keywords).scenario()


class ItemStack(NamedTuple):
    """Several items as one scenario, whose channels and varying options have a first axis of items."""

    positions: Index
    scenario: Scenario
    start: Complex | None


class Items:
    """The checked input of `design_batch`, from which any item is cut when it is needed.

    `cap_limits`, `(..., caps)`, gives each item its own limits for the `power_caps` among the keywords.

    Attributes:
        shape: The batch axes; with `subcarriers`, the last one counts blocks.
        blank: A scenario with the batch's sizes and keywords, whose channels are all zero.
    """

    def __init__(
        self,
        H: ArrayLike,
        keywords: Mapping[str, Any],
        subcarriers: int | None,
        cap_limits: Real | None = None,
    ) -> None:
        self._channels = _kept(H, "H")
        self._block = None if subcarriers is None else as_count(subcarriers, "subcarriers")
        self._has_rx = keywords.get("streams") is not None
        self._is_band = keywords.get("block") is not None
        if self._block and self._is_band:
            raise InputError(
                "Give block for one design of each whole band, or subcarriers for a separate design of each "
                "block, and not both."
            )
        axes = [
            *["subcarriers"] * (bool(self._block) or self._is_band),
            "users",
            *["rx"] * self._has_rx,
            "antennas",
        ]
        if self._channels.ndim < len(axes) or not self._channels.size:
            wanted, given = ", ".join(axes), self._channels.shape
            raise InputError(f"H must be (..., {wanted}) with no empty axis, but has shape {given}.")
        self._leading = self._channels.shape[: -2 - self._has_rx]  # with every subcarrier, and not blocks
        self.shape: tuple[int, ...] = self._leading[:-1] if self._is_band else self._leading
        if self._block:
            self.shape = (*self.shape[:-1], -(-self.shape[-1] // self._block))
        self._common: dict[str, Any] = {"noise_power": None}  # the scenario says how to give it
        self._varying: dict[str, NDArray[Any]] = {}
        for key, value in keywords.items():
            self._add(key, value)
        if cap_limits is not None:
            self._varying["power_caps"] = cap_limits
        self.blank = self._first_blank(range(len(self)))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, position: int) -> Item:
        index: tuple[Any, ...] = np.unravel_index(position, self.shape)
        span = index
        if self._block:
            span = (*index[:-1], slice(index[-1] * self._block, (index[-1] + 1) * self._block))
        keywords = dict(self._common)
        for key, values in self._varying.items():
            keywords[key] = values[span if key in ("primary_channels", "frequency_offsets") else index]
        if "power_caps" in self._varying:
            keywords["power_caps"] = with_limits(self._common["power_caps"], keywords["power_caps"])
        if "surface" in keywords:
            shape = self._leading if self._is_band else self.shape
            keywords["surface"] = batch_item(
                keywords["surface"], shape, index, has_rx=self._has_rx, in_blocks=bool(self._block)
            )
        start = keywords.pop("start", None)
        return Item(position, self._channels[span], keywords, start)

    @property
    def given(self) -> dict[str, Any]:
        """`H` and the keywords, with the batch axes where they vary; `power_caps` is then their limits."""
        return {"H": self._channels, **self._common, **self._varying}

    @property
    def subcarriers(self) -> int | None:
        """As in `design_batch`."""
        return self._block

    @property
    def bands(self) -> list[range] | None:
        """On subcarriers, the positions of the blocks that share each analog stage and reflection."""
        if not (self._block and (self.blank.rf_chains or self.blank.surface)):
            return None
        return [range(first, first + self.shape[-1]) for first in range(0, len(self), self.shape[-1])]

    @property
    def stackable(self) -> bool:
        """Whether the items differ only in what a stack of scenarios can hold."""
        given = {*self._common, *self._varying}
        return (
            bool(self.shape)
            and given.isdisjoint({"surface", "primary_covariances", "block", *RADII})
            and not {"sinr_db", "rate"} <= given
            and all(it.dtype.kind != "c" or name in _COMPLEX for name, it in self._varying.items())
        )

    def families(self) -> Iterator[tuple[Scenario, Index]]:
        """The positions of the items with the same constraints and kind of start, and their `blank`."""
        marks = []
        for name, values in self._varying.items():
            if name == "start":
                marks.append(_has_start(values))
            elif OPTIONS.get(name) in FIELDS and name not in ("error_covariance", "frequency_offsets"):
                marks.append(values if name in _STRUCTURAL else is_absent(name, values))
                marks.append(is_dead(name, values))
        sets = equal_sets(len(self), *(it.reshape(len(self), -1) for it in marks if it.any()))
        for positions in sets:
            with suppress(InputError):  # each of these gets its reason when it is designed alone
                yield self.blank if len(sets) == 1 else self._first_blank(positions), positions

    def stack(self, positions: Index, model: Scenario) -> ItemStack:
        """The items at `positions`, of the family of `model`, less short blocks and faulty items."""
        length = len(model.users.owner) // model.num_users
        if self._block:
            ends = positions % self.shape[-1] * self._block + length
            positions = positions[ends <= self._leading[-1]]
        index = np.unravel_index(positions, self.shape)
        last = index[-1][:, None] * (self._block or 1) + np.arange(length)
        span = (*(axis[:, None] for axis in index[:-1]), last)

        def rows(channels: NDArray[Any]) -> Complex:
            count = math.prod(channels.shape[len(self._leading) : -1]) * length
            shape = len(positions), count, channels.shape[-1]
            if channels.flags.c_contiguous and channels.size:
                flat = channels.reshape(-1, *channels.shape[len(self._leading) :])
                chosen = taken(flat, np.ravel_multi_index(span, self._leading))
            else:
                chosen = channels[span]
            return np.array(chosen.swapaxes(1, 2), complex, order="C").reshape(shape)

        if "primary_channels" in self._varying:
            primary = rows(self._varying["primary_channels"])
        else:
            shared = self._common.get("primary_channels", model.primary_users.rows).astype(complex)
            shape = model.primary_users.rows.shape
            primary = np.broadcast_to(shared.reshape(shape), (len(positions), *shape))
        start = self._varying["start"][index] if "start" in self._varying else self._common.get("start")
        usable = np.ones(len(positions), bool)
        if start is not None:
            shape = model.num_antennas, model.num_columns
            start = np.broadcast_to(start.reshape(-1, *shape), (len(positions), *shape)).astype(complex)
            usable = np.isfinite(start).all(axis=(1, 2)) | np.isnan(start).all(axis=(1, 2))
        names = self._varying.keys() & OPTIONS.keys() - {*_STRUCTURAL, "frequency_offsets"}
        values = {name: self._varying[name][index] for name in names}
        valid, scenario = stack_scenarios(model, rows(self._channels), primary, values, usable)
        has_start = start is not None and _has_start(start := start[valid]).any()
        return ItemStack(positions[valid], scenario, start if has_start else None)

    def scenario(self, position: int) -> Scenario:
        """The scenario of an item; `blank` if it has none, as with a NaN channel."""
        try:
            return self[position].scenario()
        except InputError:
            return self.blank

    def _add(self, key: str, value: Any) -> None:
        if key not in _KEYWORDS:
            raise unknown_choice("keyword", key, _KEYWORDS)
        if value is None:
            return
        value = OPTIONS[key].parse(value) if key in OPTIONS else value
        axes = (*["blocks"] * (self._is_band and key == "start"), *_AXES.get(key, ()))
        if key == "surface":  # it cannot change, and its channels may have the batch axes
            self._common[key] = as_surface(value)
        elif key == "frequency_offsets":
            self._varying[key] = self._offsets(value)
        elif key not in _AXES or isinstance(value, dict):
            self._common[key] = tuple(value) if isinstance(value, Iterator) else deepcopy(value)
        elif (values := _kept(value, key)).ndim <= (count := self._own_axes(key, values.shape, axes)):
            is_array = values.ndim or key in _COMPLEX
            self._common[key] = values if is_array else checks.scalar(values, key)
        else:
            batch = self._leading if key == "primary_channels" else self.shape
            own = values.shape[values.ndim - count :]
            try:
                self._varying[key] = np.broadcast_to(values, (*batch, *own))
            except ValueError:
                wanted = ", ".join([*map(str, batch), *axes])
                raise InputError(
                    f"{key} has shape {values.shape}. To vary it over the batch, give the shape ({wanted}), "
                    "with 1 for any axis along which it stays the same."
                ) from None

    def _own_axes(self, key: str, shape: tuple[int, ...], axes: tuple[str, ...]) -> int:
        """How many an item's value has. An `error_covariance` begins with the batch's, if that fits."""
        if key == "error_covariance":
            batch, own = shape[: len(self.shape)], shape[len(self.shape) :]
            users, antennas = self._channels.shape[-2 - self._has_rx], self._channels.shape[-1]
            fits = own[:1] in ((1,), (users,)) and own[1:] in ((), (1,), (antennas,), (antennas, antennas))
            if fits and all(size in (1, full) for size, full in zip(batch, self.shape, strict=True)):
                return len(own)
        return len(axes)

    def _offsets(self, value: Any) -> NDArray[Any]:
        """One offset for each subcarrier of the whole batch."""
        if not (self._block or self._is_band):
            raise InputError(
                "frequency_offsets needs an axis of subcarriers in H; give block or subcarriers."
            )
        offsets = np.atleast_1d(finite(value, "frequency_offsets", float))
        if offsets.shape not in (self._leading, self._leading[-1:]):
            raise InputError(
                f"frequency_offsets has shape {offsets.shape}; give one offset for each subcarrier of H "
                f"({self._leading[-1]})."
            )
        return np.broadcast_to(offsets, self._leading)

    def _first_blank(self, positions: Iterable[int]) -> Scenario:
        """Keywords that no item accepts are the caller's mistake, and not that of one item.

        Not every goal takes a user without a target, so an item in which all have one is preferred.
        """
        first: InputError | None = None
        blank: Scenario | None = None
        tries = None if self._varying.keys() - {"primary_channels", "primary_covariances"} else 1
        for position in islice(positions, tries):
            try:
                blank = self[position].with_zero_channels()
            except InputError as error:
                first = first or error
                continue
            if blank.targets.all() or self._varying.keys().isdisjoint({"sinr_db", "rate"}):
                break
        if blank is not None:
            return blank
        for key, value in self._common.items():  # a vector of one value per item is a likely mistake
            if len(_AXES.get(key, ())) == 1 and np.shape(value) == self.shape and key in str(first):
                raise InputError(f"{first} For one value per item, give it the shape {(*self.shape, 1)}.")
        raise InputError(str(first))


def _has_start(start: NDArray[Any]) -> Any:
    """For each item, whether its first weights are neither all zero nor all NaN."""
    return (np.abs(start) > 0).any(axis=(-2, -1))


def _kept(value: Any, name: str) -> NDArray[Any]:
    """An array that later writes by the caller cannot reach; one that is mapped from a file is not copied."""
    if not isinstance(value, np.ndarray) or np.ma.isMaskedArray(value) or value.dtype.kind not in "biufc":
        return as_numbers(value, name, complex if name in _COMPLEX else float)
    owner: Any = value
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    if isinstance(owner, mmap.mmap) or (isinstance(owner, np.ndarray) and not owner.flags.writeable):
        return np.asarray(value)
    distinct = tuple(slice(None) if stride else slice(1) for stride in value.strides)
    return np.broadcast_to(np.array(value[distinct]), value.shape)
