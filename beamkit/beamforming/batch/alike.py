"""Finds the entries of a first axis that are equal, without reading the large ones that plainly differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Index


def distinct(key: NDArray[Any], *arrays: NDArray[Any]) -> tuple[Index, Index]:
    """Where each distinct entry first occurs, in order; and which one each entry is.

    `key` holds one number per entry. `arrays` are compared only where the keys are equal.
    """
    everyone = np.arange(len(key))
    _, first, kinds = np.unique(key, return_index=True, return_inverse=True)
    first = first[kinds]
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
    kinds = distinct(np.zeros(count, bool), *arrays)[1]
    return np.split(kinds.argsort(kind="stable"), np.bincount(kinds).cumsum()[:-1])


def _as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.uint8)
