"""`[surface]`: its three channels, each from written values, a file or a model."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.files.scenarios.array import build_array
from beamkit.files.scenarios.schema import ChannelsTable, SurfaceTable
from beamkit.files.scenarios.sources import ChannelSource, TableContext, load_other
from beamkit.radio.surface import CHANNELS, ONE_FOR_THE_BAND, Surface


class LoadedSurface(NamedTuple):
    """A surface, and where each of its channels came from."""

    surface: Surface
    sources: dict[str, ChannelSource]
    paths: list[Path]


def load_surface(
    table: SurfaceTable,
    context: TableContext,
    receivers: dict[str, ChannelSource | None],
    index: int | None,
    stream: Callable[[int | None, int], np.random.Generator],
) -> LoadedSurface:
    """Read or draw the surface.

    Args:
        table: Its keys.
        context: That of the transmit array, which sends the incident wave to each element as to a user.
        receivers: For `reflected` and `primary_reflected`, the direct channels that they go with.
        index: The item that was picked from a batch of those.
        stream: The random numbers for a table's own seed and its number.
    """
    array, paths = (
        build_array(table.array, context.frequency, context.folder, "surface.array")
        if table.array
        else (None, [])
    )
    elements = array.num_antennas if array else table.num_elements
    if elements != (table.num_elements or elements):
        raise InputError(f"num_elements is {table.num_elements}, but its array has {elements}; leave it out.")
    sources = {}
    for number, name in enumerate(CHANNELS):
        if (given := getattr(table, name)) is None:
            continue
        direct = receivers.get(name)
        if name != "incident" and direct is None:
            raise InputError(f"{name} is given, but there are no primary users; give [primary_channels] too.")
        own = replace(context, rng=stream(given.seed, 2 + number), keep_rx=bool(direct and direct.has_rx))
        own = own if direct is None else replace(own, array=array, num_antennas=elements)
        try:
            sources[name] = _channel(name, given, own, elements, direct, index)
        except InputError as error:
            where = "[array]" if direct is None else "[surface.array]"
            raise InputError(f"{name}: {str(error).replace('[array]', where)}") from None
        elements = sources["incident"].num_users
    values: dict[str, Any] = {name: source.values for name, source in sources.items()}
    paths += [path for source in sources.values() for path in source.paths]
    return LoadedSurface(Surface(**values, phase_bits=table.phase_bits), sources, paths)


def _channel(
    name: str,
    table: ChannelsTable,
    context: TableContext,
    elements: int | None,
    direct: ChannelSource | None,
    index: int | None,
) -> ChannelSource:
    """One channel, with a row for each element or, given the `direct` channels, for each of their users."""
    if table.model and table.num_users is None:
        if (count := elements if direct is None else direct.num_stored or direct.num_users) is None:
            raise InputError("A model needs the size of the surface: give num_elements in [surface].")
        table = table.model_copy(update={"num_users": count})
    if direct and direct.has_rx and table.model == "rayleigh" and table.num_receive_antennas is None:
        table = table.model_copy(update={"num_receive_antennas": direct.values.shape[-2]})
    if table.axes:  # the elements receive the incident wave as users do, and send it on as antennas do
        role = "user" if direct is None else "antenna"
        axes = table.axes if role in table.axes.lower() else re.sub(r"(?i)\belements?\b", role, table.axes)
        table = table.model_copy(update={"axes": axes})
    source = load_other(table, context, f"surface.{name}", f"The surface's {name} channel")
    if source.kind == "covariances" or (source.kind == "subcarriers" and not context.in_band):
        hint = f"{ONE_FOR_THE_BAND} Or design a band, with block (--block)." * (source.kind == "subcarriers")
        raise InputError(f'A surface needs plain channels, not {source.kind}; give kind = "channels".{hint}')
    if direct is None and source.num_users != (elements or source.num_users):
        raise InputError(f"It has {source.num_users} rows, but the surface has {elements} elements.")
    if source.batch_shape and (index is not None or np.prod(source.batch_shape) == 1):
        source = source.item(index if index and np.prod(source.batch_shape) > 1 else 0)
    if context.in_band and source.batch_shape and source.kind != "subcarriers":
        raise InputError("In a band, a batch needs an axis of subcarriers too. Or pick an item with index.")
    if direct and direct.kept is not None and source.kept is None and source.num_users == direct.num_stored:
        source = replace(source, values=source.values.take(direct.kept, axis=source.user_axis))
    return source
