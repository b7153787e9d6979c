"""Sorting the items of a batch, without reading or copying large arrays where that can be avoided."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Index


def distinct(key: NDArray[Any], *arrays: NDArray[Any]) -> tuple[Index, Index]:
    """Where each distinct entry first occurs, in order; and which one each entry is.

    `key` holds one number per entry. `arrays` are compared only where the keys are equal.
    """
    everyone, order, first = np.arange(len(key)), key.argsort(), np.empty(len(key), np.intp)
    starts = np.flatnonzero(np.append(True, key[order[1:]] != key[order[:-1]]))
    first[order] = np.minimum.reduceat(order, starts).repeat(np.diff(starts, append=len(key)))
    for values in arrays:
        if not values.size or not len(later := np.flatnonzero(first != everyone)):
            continue
        rows = _as_bytes(values.take(later, axis=0))
        if (differs := rows != _as_bytes(values.take(first[later], axis=0))).any():
            others = differs.any(axis=1)
            later, rows = later[others], np.hstack([_as_bytes(first[later[others]]), rows[others]])
            _, at, kinds = np.unique(rows.view(f"V{rows.shape[1]}")[:, 0], True, True)
            first[later] = later[at[kinds]]
    is_first = first == everyone
    return np.flatnonzero(is_first), (is_first.cumsum() - 1)[first]


def equal_sets(count: int, *arrays: NDArray[Any]) -> list[Index]:
    """The `count` positions along the first axis, in one set for each distinct content."""
    kinds = distinct(np.zeros(count), *arrays)[1]
    return np.split(kinds.argsort(kind="stable"), np.bincount(kinds).cumsum()[:-1])


def as_run(positions: Index) -> slice | Index:
    """The flattened positions, as a slice if they follow one another, which is much quicker as an index."""
    flat = positions.ravel()
    return slice(flat[0], flat[-1] + 1) if len(flat) and (np.diff(flat) == 1).all() else flat


def taken(values: NDArray[Any], positions: Index) -> NDArray[Any]:
    """`values[positions]`, which is a view if the positions follow one another."""
    run = as_run(positions)
    return values[run].reshape(positions.shape + values.shape[1:])


def _as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.uint8)
