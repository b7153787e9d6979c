"""The channels that a table of a scenario file stands for: a file, written values or a model."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels import read
from beamkit.files.channels.arranging import Reading
from beamkit.files.channels.impulse import NoPathsError
from beamkit.files.channels.options import READ_OPTIONS, flag_of
from beamkit.files.channels.reading import files_of
from beamkit.files.channels.selection import select_users
from beamkit.files.scenarios import drawing
from beamkit.files.scenarios.schema import ChannelsTable
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio.arrays import AntennaArray

_OF_ANY_SOURCE = ("kind", "users", "names", "azimuth_deg", "elevation_deg", "frequency_offsets")
_ITEM_AXES = {
    "channels": ("users", "antennas"),
    "covariances": ("users", "antennas", "antennas"),
    "subcarriers": ("subcarriers", "users", "antennas"),
}


@dataclass(frozen=True)
class TableContext:
    """What the rest of the scenario tells a channel table.

    Attributes:
        folder: Where relative paths start.
        array: The scenario's array.
        num_antennas: The number of antennas, if already known.
        frequency: The carrier in hertz.
        rng: What a model draws from.
        keep_rx: Whether users keep their antennas, as they do with `streams`.
        in_band: Whether the scenario is a band. A table that has no `kind` is then on the subcarriers,
            if its source allows.
        offsets: The band's `frequency_offsets`, at which a model or an impulse response is taken.
    """

    folder: Path
    array: AntennaArray | None
    num_antennas: int | None
    frequency: float | None
    rng: np.random.Generator
    keep_rx: bool = False
    in_band: bool = False
    offsets: Any = None


@dataclass(frozen=True)
class ChannelSource:
    """The channels of one table.

    Attributes:
        values: The batch axes, if any, and then one item of `kind`.
        kind: `"channels"`, `"covariances"`, `"subcarriers"` or `"mimo"`, which is channels with `has_rx`.
        origin: Where they came from, in a few words.
        kept: Each user's number in the source, if only some were selected.
        num_stored: How many users the source has, if only some were selected.
        azimuth_deg: The users' azimuths, where a model placed them.
        random: Whether another seed would give other values.
        paths: The files that were read.
        notes: The reader's decisions and warnings.
        has_rx: Whether an axis of receive antennas follows that of the users.
    """

    values: Complex
    kind: str
    origin: str
    kept: tuple[int, ...] | None = None
    num_stored: int = 0
    azimuth_deg: Real | None = None
    random: bool = False
    paths: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    has_rx: bool = False

    @property
    def axes(self) -> tuple[str, ...]:
        """Those of one item."""
        *first, last = _ITEM_AXES["channels" if self.kind == "mimo" else self.kind]
        return (*first, *["rx"] * self.has_rx, last)

    @property
    def user_axis(self) -> int:
        return self.axes.index("users") - len(self.axes)

    @property
    def num_users(self) -> int:
        return int(self.values.shape[self.user_axis])

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.values.shape[: -len(self.axes)]

    def for_kept(self, value: Any, name: str) -> Any:
        """A list with an entry for every user of the source, cut down to the selected users."""
        if self.kept is None or not isinstance(value, list | np.ndarray):
            return value
        if len(value) != self.num_stored:
            if len(value) in (1, len(self.kept)):
                return value
            raise InputError(
                f"{name} has {len(value)} entries; give one for each of the {len(self.kept)} users that "
                f"users (--users) keeps, or for each of all {self.num_stored}."
            )
        selected = [value[user] for user in self.kept]
        if isinstance(value, list) and len(value) == len(selected) and value != selected:
            raise InputError(
                f"users (--users) changes the users' order, so the list {value!r:.60} could follow the old "
                "order or the new. List the users in rising order."
            )
        return selected

    def item(self, index: int) -> "ChannelSource":
        """One item of the batch, counting through its axes as if flattened."""
        return replace(
            self, values=pick(self.values, self.batch_shape, index), origin=f"{self.origin}, item {index}"
        )


def pick(values: Complex, batch_shape: tuple[int, ...], index: int) -> Complex:
    """Item `index` of `values`, whose leading axes are `batch_shape`."""
    size = int(np.prod(batch_shape))
    if not 0 <= index < size:
        raise InputError(f"index is {index}, but the batch has {size} items, counted from 0.")
    return values[np.unravel_index(index, batch_shape)] if batch_shape else values


def load_source(table: ChannelsTable, context: TableContext) -> ChannelSource:
    """Read, parse or draw the channels of `table`."""
    sources = list(table.given("file", "values", "model"))
    if len(sources) != 1:
        found = f", not {' and '.join(sources)}" if sources else ""
        raise InputError(f"Give one of file, values or model{found}.")
    own = {"file": ("file", *READ_OPTIONS), "values": ("values", "conjugate")}.get(sources[0])
    if stray := [
        key
        for key in table.given()
        if key not in (*_OF_ANY_SOURCE, *(own or drawing.model_keys(table.model)))
    ]:
        what = {"file": "a file", "values": "written values"}.get(sources[0], f"the model {table.model!r}")
        raise InputError(f"{stray[0]} does not apply to channels from {what}; leave it out.")
    if may_vary := context.in_band and table.kind is None:
        table = _on_subcarriers(table, context)
    if has_rx := context.keep_rx:
        if table.kind == "covariances":
            raise InputError(
                'streams needs the users\' antennas, which kind = "covariances" hides; leave one out.'
            )
        is_wideband = table.kind == "subcarriers" or (table.model and table.frequency_offsets is not None)
        table = table.model_copy(update={"kind": "subcarriers" if is_wideband else "mimo"})
    if table.file is not None:
        return _read(table, locate(table.file, context.folder), has_rx=has_rx, may_be_flat=may_vary)
    if table.model is None:
        source = _written(table, has_rx=has_rx)
    else:
        values, kind, azimuth = drawing.draw_model(
            table, context.array, context.num_antennas, context.frequency, context.rng, has_rx=has_rx
        )
        origin = f"the {table.model} model"
        is_random = drawing.is_random(table)
        source = ChannelSource(values, kind, origin, azimuth_deg=azimuth, random=is_random, has_rx=has_rx)
    if table.users is None:
        return source
    kept = select_users(table.users, source.num_users)
    values = source.values.take(kept, axis=source.user_axis)
    return replace(source, values=values, kept=tuple(kept.tolist()), num_stored=source.num_users)


def _on_subcarriers(table: ChannelsTable, context: TableContext) -> ChannelsTable:
    """A band's table as one of subcarriers, unless its source has one channel for all of them."""
    offsets = context.offsets if table.frequency_offsets is None else table.frequency_offsets
    if table.model:
        is_flat = offsets is None or drawing.gives_covariances(table, has_rx=context.keep_rx)
    else:
        is_flat = not table.file and as_numbers(_numbers(table.values), "values").ndim < 3 + context.keep_rx
    return (
        table if is_flat else table.model_copy(update={"kind": "subcarriers", "frequency_offsets": offsets})
    )


def load_other(table: ChannelsTable, context: TableContext, key: str, title: str) -> ChannelSource:
    """As `load_source`, for a table other than `[channels]`. Its notes begin with `title`."""
    try:
        source = load_source(table, context)
    except InputError as error:
        raise InputError(_with_flags_of(key, str(error))) from None
    return replace(source, notes=tuple(f"{title}: {_with_flags_of(key, note)}" for note in source.notes))


def _with_flags_of(key: str, text: str) -> str:
    """The reader's advice for the table `key`. The flags that it names would change `[channels]` instead."""
    for name in READ_OPTIONS:
        text = text.replace(f"({flag_of(name)})", f"(--set {key}.{name}=...)")
        text = text.replace(f"({flag_of(name)} ", f"(--set {key}.{name}=")
    return re.sub(r"\(--(covariances|subcarriers)\)", rf"(--set {key}.kind=\1)", text)


def load_matrix(given: Any, kind: str, folder: Path, key: str) -> tuple[Complex, tuple[Path, ...]]:
    """The matrix `key` and its files, from written values, a path, or a table like `[channels]`."""
    if isinstance(given, list):
        return as_numbers(_numbers(given), "The matrix"), ()
    reading, paths = read_matrix(given, folder, key, partial(read, covariances=kind == "covariances"))
    values = reading.array
    return values[0] if values.shape[:-2] == (1,) else values, paths


def read_matrix(
    given: Any, folder: Path, key: str, reader: Callable[..., Reading]
) -> tuple[Reading, tuple[Path, ...]]:
    """All that `reader` finds in a record's file."""
    options = dict(given) if isinstance(given, dict) else {"file": given}
    if not isinstance(name := options.pop("file", None), str):
        raise InputError('Give a list of rows, a path, or a table such as {file = "A.mat", variable = "A"}.')
    if stray := [option for option in options if option not in READ_OPTIONS]:
        raise unknown_choice("key", stray[0], ["file", *READ_OPTIONS])
    path = locate(name, folder)
    try:
        return reader(path, **options), files_of(path)
    except InputError as error:
        raise InputError(_with_flags_of(key, str(error))) from None


def locate(name: str, folder: Path) -> Path:
    """The file that `name` means, also where it was written on Windows or pasted with stray spaces."""
    if os.path.lexists(folder / name):
        return folder / name
    tidy = Path(name.strip().replace("\\", "/"))
    return tidy.expanduser() if tidy.parts[:1] == ("~",) else folder / tidy


def _read(table: ChannelsTable, path: Path, *, has_rx: bool, may_be_flat: bool) -> ChannelSource:
    kind, options = table.kind or "channels", table.given(*READ_OPTIONS)
    if kind == "subcarriers":  # the reader would count through the subcarriers too
        options.pop("index", None)
    reader = partial(
        read, covariances=kind == "covariances", keep_rx=has_rx, subcarriers=kind == "subcarriers"
    )
    try:
        reading = reader(path, **options)
    except NoPathsError:  # the offsets then only say where the subcarriers lie
        if kind != "subcarriers" or options.pop("frequency_offsets", None) is None:
            raise
        reading = reader(path, **options)
    values = reading.array
    if may_be_flat and not reading.batch_axes:
        kind = "mimo" if has_rx else "channels"
    elif kind == "subcarriers":
        values = _subcarriers_last(values, reading.batch_axes)
    kept = None if table.users is None else tuple(reading.users)
    paths = files_of(path)
    origin = " and ".join(part.name for part in paths)
    source = ChannelSource(
        values, kind, origin, kept, reading.num_stored, paths=paths, notes=reading.notes, has_rx=has_rx
    )
    if table.index is None:
        return source
    return (
        source.item(table.index)
        if kind == "subcarriers"
        else replace(source, origin=f"{origin}, item {table.index}")
    )


def _subcarriers_last(values: Complex, names: tuple[str, ...]) -> Complex:
    """The batch axis that is named as a frequency, or else the last one, next to the users."""
    if not names:
        raise InputError(
            'kind is "subcarriers" (--subcarriers), but the file has only the axes of users and antennas.'
        )
    spectral = [axis for axis, name in enumerate(names) if re.search("carrier|freq", name.lower())]
    return np.moveaxis(values, spectral[0], len(names) - 1) if spectral else values


def _written(table: ChannelsTable, *, has_rx: bool) -> ChannelSource:
    values = as_numbers(_numbers(table.values), "values")
    source = ChannelSource(values, table.kind or "channels", "the scenario file", has_rx=has_rx)
    if values.ndim == len(source.axes) - 1 and source.kind != "subcarriers":
        values = values[None]
    if values.ndim != len(source.axes) or not values.size:
        raise InputError(f"values has shape {values.shape}, but must be lists of {' x '.join(source.axes)}.")
    return replace(source, values=values.conj() if table.conjugate else values)


def _numbers(value: Any) -> Any:
    """Nested lists in which text such as "0.8-0.5j" or "2i" has become complex numbers."""
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    text = "".join(str(value).split()).replace("−", "-").replace("+-", "-")
    try:
        return complex(re.sub(r"\*?[ijIJ](\)?)$", r"j\1", text))
    except ValueError:
        raise InputError(f'An entry is {value!r:.60}; write numbers such as 0.5 or "0.8-0.5j".') from None
