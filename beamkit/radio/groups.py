"""Which group each user belongs to, from every way to say so."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Index, Mask
from beamkit.radio.checks import read_only

Labels = tuple[int | str, ...]


def group_labels(groups: Any, num_users: int, num_antennas: int) -> tuple[Labels, Index]:
    """The sorted distinct labels as plain integers or strings, and each user's position among them."""
    if groups is None:
        return (0,), read_only(np.zeros(num_users, dtype=np.intp))
    given = label_list(groups, num_users)
    if len(given) != num_users:
        hint = (
            " That is the number of antennas: the channels must be (users, antennas), so try their transpose."
            if len(given) == num_antennas
            else " Give one label per user."
        )
        if any(isinstance(label, list | tuple | range | dict) for label in given):
            hint = " Give each user's label, as in [0, 0, 1, 1], and not each group's users."
        raise InputError(f"groups has {len(given)} labels for {num_users} users.{hint}")
    if not set(map(type, given)) <= {int}:
        given = [_plain_label(label, f"The group label of user {user}") for user, label in enumerate(given)]
        if len(set(map(type, given))) > 1:
            raise InputError("groups mixes integers and strings; use labels of one kind.")
    return _numbered(tuple(given))


@lru_cache(maxsize=16)
def _numbered(given: Labels) -> tuple[Labels, Index]:
    labels = tuple(sorted(set(given)))
    column = {label: index for index, label in enumerate(labels)}
    return labels, read_only(np.array([column[label] for label in given], dtype=np.intp))


def own_columns(membership: Index, columns: int, streams: int = 1) -> Mask:
    """`(links, columns)`, read-only: the columns of the weights that carry each link's streams."""
    return _own_columns(membership.tobytes(), columns, streams)


@lru_cache(maxsize=4)
def _own_columns(membership: bytes, columns: int, streams: int) -> Mask:
    return read_only(np.frombuffer(membership, np.intp)[:, None] == np.arange(columns) // streams)


def label_list(groups: Any, num_users: int) -> list[Any]:
    """One label per user, from a list, text with commas, `"unicast"` or a number of groups."""
    if isinstance(groups, str):
        groups = _from_text(groups)
    if isinstance(groups, list | tuple | range):
        return list(groups)
    labels = groups if hasattr(groups, "resolve_conj") else np.asarray(groups)
    if labels.ndim and math.prod(labels.shape) in labels.shape:
        return list(labels.reshape(-1).tolist())
    count = None if labels.ndim else labels.item()
    if str(count).lower() == "unicast":
        return list(range(num_users))
    if isinstance(count, bool) or not isinstance(count, int | float) or count % 1 != 0:
        given = f"has shape {tuple(labels.shape)}" if labels.ndim else f"is {groups!r:.60}"
        raise InputError(
            f'groups {given}; give a number of groups, "unicast", or one label per user as in [0, 0, 1, 1].'
        )
    if not 1 <= count <= num_users:
        raise InputError(f"groups is {count}, but {num_users} users make between 1 and {num_users} groups.")
    return (np.arange(num_users) * int(count) // num_users).tolist()


def distinct_labels(given: Any, name: str) -> Labels:
    """One label or several, none of them twice, as plain integers or strings."""
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    labels = tuple(_plain_label(label, f"A label in {name}") for label in listed)
    if not 0 < len(set(labels)) == len(labels):
        raise InputError(f"{name} is {list(labels)}; list at least one group, and each group once.")
    return labels


def per_group(by_group: Mapping[Any, Any], name: str, labels: Labels) -> list[Any]:
    """Values that were given for each group's label, in the order of `labels`."""
    values, known = {str(label): value for label, value in by_group.items()}, list(map(str, labels))
    if stray := [label for label in values if label not in known]:
        raise unknown_choice(f"group in {name}", stray[0], known)
    if missing := [label for label in known if label not in values]:
        raise InputError(f"{name} has no value for group {missing[0]!r}.")
    return [values[label] for label in known]


@lru_cache(maxsize=16)
def _from_text(text: str) -> Any:
    """The list in `"0,0,1,1"` or `"a a b"`, or the one number or word in `"3"` or `"unicast"`."""
    parts = [
        part.strip() for part in re.split("[,;]" if re.search("[,;]", text) else r"\s+", text.strip("[] "))
    ]
    if not all(parts):
        raise InputError(f"groups has an empty label in {text!r:.60}.")
    numeric = all(re.fullmatch(r"[+-]?\d{1,18}", part) for part in parts)
    labels = [int(part) if numeric else part for part in parts]
    return tuple(labels) if len(labels) > 1 else labels[0]


def _plain_label(label: Any, what: str) -> int | str:
    if hasattr(label, "tolist"):  # NumPy and torch scalars, and the arrays inside a MATLAB cell
        label = label.tolist()
    if isinstance(label, list) and len(label) == 1:
        return _plain_label(label[0], what)
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, str):
        return str(label)
    if isinstance(label, int) or (isinstance(label, float) and label.is_integer()):
        return int(label)
    raise InputError(f"{what} is {label!r}; use integers or strings.")
