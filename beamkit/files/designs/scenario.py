"""A scenario as named arrays and details, and back, to the last bit.

Targets stay linear and covariances stay factored, because converting either would round it.
"""

from dataclasses import asdict, replace
from functools import partial
from hashlib import sha256
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.radio import checks, receivers
from beamkit.radio.array_kinds import array_from_dict
from beamkit.radio.arrays import AntennaArray, array_to_dict
from beamkit.radio.declaration import Option
from beamkit.radio.layout import live_of
from beamkit.radio.options import FIELDS
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario
from beamkit.radio.weight_sets import FREE

Arrays = dict[str, NDArray[Any]]
Details = dict[str, Any]

_ENTRIES = {
    "channel": "H",
    "subcarriers": "H_subcarriers",
    "covariance": "covariance_factors",
    "mimo": "H_mimo",
}
_READERS = {"channel": receivers.from_channels, "mimo": receivers.from_mimo}
_NUMERIC = [option.name for option in FIELDS if option.axes is not None]
_IN_DETAILS = [option for option in FIELDS if option.axes is None and option.name != "array"]
MATRIX = "matrix_"  # starts the name of each array of a record; it has no batch axes


def scenario_version(scenario: Scenario) -> int:
    """The first version that holds a scenario. Version 1 has no empty group, no table and no target of 0."""
    versions = [option.version for option in FIELDS if option.is_set(getattr(scenario, option.name))]
    versions += [2] if scenario.array and not isinstance(scenario.array.element, str) else []
    versions += [3] if scenario.array and scenario.array._components == 2 else []
    versions += [] if scenario.targets.all() else [2]
    versions += [3] if scenario.modulus == FREE or live_of(scenario) is not None else []
    return max(*versions, 1 if len(np.unique(scenario.membership)) == scenario.num_groups else 2)


def scenario_arrays(scenario: Scenario) -> Arrays:
    """The numbers of a scenario. What it does not have is left out."""
    values = {"membership": scenario.membership, "targets": scenario.targets}
    for name in _NUMERIC:
        if (value := getattr(scenario, name)) is not None and np.size(value):
            values[name] = np.asarray(value, complex if np.iscomplexobj(value) else float)
    values |= _receiver_arrays(scenario.users, "")
    if scenario.num_primary_users:
        values |= _receiver_arrays(scenario.primary_users, "primary_")
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def scenario_details(scenario: Scenario, matrices: Arrays) -> Details:
    """The rest of a scenario, in types that JSON can hold. The arrays of its records go into `matrices`."""
    return {
        "groups": scenario.labels,
        "names": scenario.users.names,
        "primary_names": scenario.primary_users.names,
        "without_target": [user for user, is_given in enumerate(scenario.has_target) if not is_given],
        "kind": scenario.users.kind,
        "primary_kind": scenario.primary_users.kind if scenario.num_primary_users else None,
        **{it.name: _saved(it, getattr(scenario, it.name), matrices) for it in _IN_DETAILS},
        **_array_details(scenario.array, matrices),
        "array_frequency": scenario.array and scenario.array.frequency,
    }


def restore_scenario(arrays: Arrays, details: Details) -> Scenario:
    """The inverse of the two functions above. Every value is checked as if a user had given it."""
    users = _restore_receivers(arrays, details, "", "user")
    num_antennas = users.rows.shape[1]
    keywords = {name: optional(arrays, name) for name in _NUMERIC}
    for option in _IN_DETAILS:
        saved = details[option.name] if option.version == 1 else details.get(option.name)
        keywords[option.name] = _restored(option, saved, arrays)
    keywords["array"] = details["array"] and _restore_array(
        details.get("panel") or details["array"], details.get("array_frequency"), num_antennas, arrays
    )
    if keywords["frequency_offsets"] is not None:  # the last block of a batch may be short
        keywords["frequency_offsets"] = unpadded(keywords["frequency_offsets"])
    primary = receivers.no_primary_users(num_antennas)
    if details["primary_kind"]:
        primary = _restore_receivers(arrays, details, "primary_", "primary user")
        keywords["max_interference"] = arrays["max_interference"][: len(primary)]
    labels, membership = tuple(details["groups"]), arrays["membership"]
    if (
        membership.shape != (len(users),)
        or not np.isin(membership, range(len(labels))).all()
        or not all(isinstance(label, int | str) for label in labels)
        or primary.rows.shape[1] != num_antennas
    ):
        raise ValueError("its groups, users and antennas do not fit together")
    without_target = set(checks.indices(details.get("without_target", ()), "without_target", len(users)))
    fields = {
        "has_target": tuple(user not in without_target for user in range(len(users))),
        "users": users,
        "primary_users": primary,
        "labels": labels,
        "membership": checks.read_only(membership.astype(np.intp)),
        "targets": checks.bounded(
            arrays["targets"],
            "targets",
            len(users),
            "user",
            checks.TINY,
            checks.HUGE,
            "positive or 0",
            also=0.0,
        ),
    }
    return Scenario._from_fields(fields, keywords)


def optional(arrays: Arrays, name: str) -> Any:
    """An array, or `None` where it is left out or all NaN."""
    return None if name not in arrays or np.isnan(arrays[name]).all() else arrays[name]


def unpadded(array: NDArray[Any]) -> NDArray[Any]:
    """An array without the NaN that filled its axes up to those of a larger one."""
    present, axes = ~np.isnan(array), set(range(array.ndim))
    if present.all():
        return array
    ends = (
        np.flatnonzero(present.any(axis=tuple(axes - {axis}))).max(initial=-1) + 1 for axis in sorted(axes)
    )
    return array[tuple(map(slice, ends))]


def _entry(matrices: Arrays, array: NDArray[Any]) -> str:
    """The name under which an array is put into `matrices`."""
    name = MATRIX + sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:16]
    matrices[name] = array
    return name


def _saved(option: Option, value: Any, matrices: Arrays) -> Any:
    """A value for the details. A record names its arrays, and each distinct array is saved once."""
    if option.is_matrix and value is not None:
        return _entry(matrices, value)
    if option.record is None or value is None:
        return value
    saved = [
        {
            key: _entry(matrices, it) if key in option.matrices and it is not None else it
            for key, it in asdict(record).items()
        }
        for record in ([value] if option.single else value)
    ]
    return saved[0] if option.single else saved


def _restored(option: Option, saved: Any, arrays: Arrays) -> Any:
    if option.is_matrix and saved is not None:
        return arrays[saved]
    if option.record is None or saved is None:
        return saved
    records = [
        it | {key: arrays[it[key]] for key in option.matrices if it[key] is not None}
        for it in ([saved] if option.single else saved)
    ]
    return records[0] if option.single else records


def _receiver_arrays(users: Receivers, prefix: str) -> dict[str, Any]:
    values, num_antennas = users.rows, users.rows.shape[1]
    if users.kind in ("subcarriers", "mimo"):
        values = users.as_array()
    elif users.kind == "covariance":
        ranks = np.diff(users.starts)
        values = np.full((len(users), ranks.max(), num_antennas), complex(np.nan, np.nan))
        values[np.arange(ranks.max()) < ranks[:, None]] = users.rows
    return {prefix + _ENTRIES[users.kind]: values, f"{prefix}directions_deg": users.directions_deg}


def _restore_receivers(arrays: Arrays, details: Details, prefix: str, noun: str) -> Receivers:
    kind = details[f"{prefix}kind"]
    name = prefix + _ENTRIES[kind]
    values = unpadded(arrays[name])
    if kind == "covariance":
        present = ~np.isnan(values).all(axis=2)
        if not present[:, 0].all():
            raise ValueError(f"{name} has a {noun} with no rows")
        users = replace(
            receivers.from_channels(values[present], name, noun),
            starts=np.cumsum([0, *present.sum(axis=1)]),
            owner=np.arange(len(values)),
            kind=kind,
        )
    elif kind == "subcarriers":
        users = receivers.from_subcarriers(
            values, name, noun, has_rx=not prefix and bool(details.get("streams"))
        )
    else:
        users = _READERS[kind](values, name, noun)
    directions = optional(arrays, f"{prefix}directions_deg")
    return users.described(
        details[f"{prefix}names"], None if directions is None else directions[: len(users)]
    )


def _array_details(array: AntennaArray | None, matrices: Arrays) -> Details:
    """The entries `array` and `panel`.

    The first release knows one element order. A panel in another is saved in `array` by its positions,
    which every release reads correctly, and in `panel` by its rows, columns and order.
    """
    if array is None:
        return {"array": None, "panel": None}
    store = partial(_entry, matrices)
    if "order" not in (description := array_to_dict(array, store)) or array.slants_deg:
        return {"array": description, "panel": None}
    positions = AntennaArray(array.positions, element=array.element, unit="wavelengths")
    return {"array": array_to_dict(positions, store), "panel": description}


def _restore_array(
    description: Details, frequency: float | None, num_antennas: int, arrays: Arrays
) -> AntennaArray:
    if prod(int(description.get(key, 1)) for key in ("num_antennas", "rows", "columns")) > num_antennas:
        raise ValueError("its array has more antennas than its channels")  # before they are allocated
    return array_from_dict(description | ({"frequency": frequency} if frequency else {}), arrays.__getitem__)
