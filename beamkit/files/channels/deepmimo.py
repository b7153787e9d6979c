"""DeepMIMO's MATLAB cells, which hold one channel per user.

From version 2 on, a channel is `(rx, antenna, subcarrier)` beside `path_params`. Version 1 has no rx. In
the time domain it is `(rx, antenna, path)`, and only then has the user a `ToA` outside `path_params`.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels.variables import Variable, Window

CELL = re.compile(r"((?:.*\.)?)user\[\d+\]\.channel")

_NOTES = (
    "These are DeepMIMO's cells, one per user.",
    "To describe its panel, give PlanarArray or [array] the order 'deepmimo'.",
)


def frequency_responses(stack: Variable, first: Variable, variables: Sequence[Variable]) -> Variable:
    """The stack of the users' OFDM channels, of which `first` is one, with its axes named."""
    dimensions: tuple[str, ...] = ("user", "rx", "antenna", "subcarrier")[: len(stack.shape)]
    if len(stack.shape) == 2:
        dimensions = ("user", "antenna")
    elif len(stack.shape) == 3 and not _has_path_params(first, variables):
        dimensions = ("user", "rx or antenna", "antenna or subcarrier")
    elif len(stack.shape) > 4:
        return stack
    return replace(stack, dimensions=dimensions, is_deepmimo=True, notes=(*stack.notes, *_NOTES))


def impulse_responses(name: str, cells: Sequence[Variable], variables: Sequence[Variable]) -> Variable | None:
    """The users' path gains with their delays, or `None` if the cells are not in the time domain.

    Users with fewer paths than others are padded with gains of 0 and delays of NaN.
    """
    by_name = {variable.name: variable for variable in variables}
    delays = [by_name[key] for cell in cells if (key := _beside(cell, "ToA")) in by_name]
    links = [cell.shape[:2] for cell in cells if cell.is_numeric]
    is_ragged = len({cell.shape for cell in cells}) > 1
    if len(delays) < len(cells) or not links or not (is_ragged or _has_path_params(cells[0], variables)):
        return None
    counts = [prod(cell.shape[2:]) if cell.is_numeric else 0 for cell in cells]
    for cell, own, count in zip(cells, delays, counts, strict=True):
        fits = (cell.shape[:2] == links[0] and len(cell.shape) < 4) if count else cell.kind == "empty"
        if not fits or (own.is_numeric and prod(own.shape) > count):
            raise InputError(f"{cell} does not fit {own} and the other users. Choose one element.")
    tau = _padded(name.removesuffix("channel") + "ToA", delays, (1, 1, max(counts)), np.nan)
    gains = _padded(name, cells, (*links[0], max(counts)), 0j)
    dimensions = ("user", "rx", "antenna", "path")
    return replace(gains, dimensions=dimensions, delays=tau, is_deepmimo=True, notes=_NOTES)


def _padded(name: str, members: Sequence[Variable], shape: tuple[int, ...], fill: complex) -> Variable:
    """The stack of arrays whose last axis, that of the paths, is filled up to `shape`."""

    def padded(member: Variable) -> NDArray[Any]:
        array = np.full(shape, fill)
        if member.is_numeric:
            paths = member.load((slice(None),) * len(member.shape)).reshape(*shape[:-1], -1)
            array[..., : paths.shape[-1]] = paths
        return array

    def load(window: Window) -> NDArray[Any]:
        return np.stack([padded(member)[window[1:]] for member in members[window[0]]])

    return Variable(name, (len(members), *shape), "complex" if isinstance(fill, complex) else "real", load)


def _beside(cell: Variable, field: str) -> str:
    return cell.name.removesuffix("channel") + field


def _has_path_params(cell: Variable, variables: Sequence[Variable]) -> bool:
    name = _beside(cell, "path_params")
    return any(variable.name.startswith(name) for variable in variables)
