"""Which users, which item of the batch and which transmitter were asked for."""

import re
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels.variables import UndecidedError
from beamkit.numeric import Index, is_whole
from beamkit.text import counted, ranges, shape_text

Users = Sequence[int] | Sequence[bool] | NDArray[Any] | str

_EXCEPT = "except:"
_FORMS = "Write '0-9,12' to keep users, or 'except:3,7' to leave some out; they count from 0."


def select_users(users: Users, count: int) -> Index:
    """The row numbers that `users` keeps out of `count`, in the order asked for."""
    rows = _parse(users, count) if isinstance(users, str) else _from_array(users, count)
    if not rows.size:
        raise InputError(f"users= (--users) leaves no user. {_FORMS}")
    numbers, repeats = np.unique(rows, return_counts=True)
    if repeats.max() > 1:
        raise InputError(f"users= (--users) names user {numbers[repeats.argmax()]} more than once.")
    return rows


def users_text(kept: Sequence[int], count: int) -> str:
    """The shorter of the two strings that select these rows."""
    direct = ",".join(ranges(kept))
    if list(kept) != sorted(kept) or len(kept) == count:
        return direct
    return min(direct, _EXCEPT + ",".join(ranges(np.setdiff1d(np.arange(count), kept).tolist())), key=len)


def select_item(index: int, batch_shape: tuple[int, ...]) -> list[int]:
    """The place of item `index` on each batch axis, counting with the last axis fastest."""
    items = prod(batch_shape)
    if not is_whole(index) or not 0 <= index < items:
        holds = f"a batch of {shape_text(batch_shape)}" if batch_shape else "one item, not a batch"
        raise InputError(f"index= (--index) is {index!r}, but the file holds {holds}. Give 0 to {items - 1}.")
    return [int(index) // prod(batch_shape[k + 1 :]) % length for k, length in enumerate(batch_shape)]


def select_transmitter(tx: int | str | None, count: int) -> int | None:
    """The transmitter to keep out of `count`, or `None` to join the antennas of them all."""
    advice = f"Pick one with tx= (--tx) from 0 to {count - 1}, or give 'join' to use them as one array."
    if tx is None and count > 1:
        raise UndecidedError(f"It has {count} transmitters. {advice}")
    if tx is None or (isinstance(tx, str) and tx == "join"):
        return None
    number: Any = int(tx) if isinstance(tx, str) and re.fullmatch(r"\d{1,18}", tx) else tx
    if not is_whole(number) or not 0 <= number < count:
        advice = advice if count > 1 else "Leave it out, or name the tx axis in axes= (--axes)."
        raise InputError(f"tx= (--tx) is {tx!r}, but the file has {counted(count, 'transmitter')}. {advice}")
    return int(number)


def _parse(text: str, count: int) -> Index:
    body = text.strip().lower()
    spans = []
    for part in body.removeprefix(_EXCEPT).split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:-\s*(\d{1,18})\s*)?", part)
        if match is None or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"users= (--users) cannot be {text!r}. {_FORMS}")
        last = int(match[2] or match[1])
        _check_row(last, count)
        spans.append(np.arange(int(match[1]), last + 1))
    rows = np.concatenate(spans)
    return np.setdiff1d(np.arange(count), rows) if body.startswith(_EXCEPT) else rows


def _from_array(users: Any, count: int) -> Index:
    try:
        rows = np.atleast_1d(np.asarray(users))
    except (TypeError, ValueError):
        rows = np.array([None])
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise InputError(
            f"users must be row numbers, a boolean mask or a string, but got {users!r:.60}. {_FORMS}"
        )
    if rows.dtype.kind == "b":
        if len(rows) != count:
            raise InputError(
                f"The users mask has length {len(rows)}, but the file has {counted(count, 'user')}."
            )
        return np.flatnonzero(rows)
    for row in (rows.min(), rows.max()) if rows.size else ():
        _check_row(int(row), count)
    return rows.astype(np.intp)


def _check_row(row: int, count: int) -> None:
    if not 0 <= row < count:
        raise InputError(
            f"users= (--users) names user {row}, but the file has {counted(count, 'user')}, "
            f"0 to {count - 1}. If it should have more, check axes= (--axes)."
        )
