"""From a checked scenario file and its channels to the keywords of `Scenario.from_channels`."""

import re
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.impulse import read_offsets
from beamkit.files.scenarios.schema import ChannelsTable, ScenarioFile
from beamkit.files.scenarios.sources import ChannelSource
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.groups import group_labels, label_list, per_group
from beamkit.radio.link_budget import thermal_noise
from beamkit.radio.options import OPTIONS


def element_order_notes(file: ScenarioFile) -> list[str]:
    """A note if DeepMIMO's channels go with a panel whose element order was left at the default."""
    panel, axes = file.array, (file.channels.axes or "").strip().lower()
    if axes != "deepmimo" or panel is None or panel.order is not None or (panel.rows or 1) == 1:
        return []
    return [
        "The array has Sionna's element order, but DeepMIMO numbers a panel differently. "
        'Give array.order = "deepmimo" (--element-order deepmimo).'
    ]


def scenario_keywords(
    file: ScenarioFile, array: AntennaArray | None, users: ChannelSource, primary: ChannelSource | None
) -> dict[str, Any]:
    """Every keyword that the file sets, but for its records, with lists cut down to the selected users."""
    groups = _groups(file.groups, users)
    keywords = {name: getattr(file, name) for name, option in OPTIONS.items() if not option.record}
    keywords["noise_power"] = _noise_power(file) if users.num_users else None
    keywords["bandwidth"] = None if file.mcs is None else file.bandwidth
    for name, value in keywords.items():
        if OPTIONS[name].axes == ("users",):
            keywords[name] = _by_user(value, name, groups, users)
        elif name == "error_covariance":
            keywords[name] = users.for_kept(value, name)
        elif OPTIONS[name].axes == ("primary users",) and primary is not None:
            keywords[name] = primary.for_kept(value, name)
    keywords |= {
        "groups": groups,
        "array": array,
        "user_names": _names(file.channels, users),
        "directions_deg": _directions(file.channels, users),
    }
    offsets = file.channels.frequency_offsets
    if offsets is not None and (users.kind == "subcarriers" or file.channels.file is None):
        keywords["frequency_offsets"] = read_offsets(offsets)
    if primary is not None and file.primary_channels is not None:
        name = "primary_covariances" if primary.kind == "covariances" else "primary_channels"
        keywords[name] = primary.values
        keywords["primary_names"] = _names(file.primary_channels, primary)
        keywords["primary_directions_deg"] = _directions(file.primary_channels, primary)
    return {key: value for key, value in keywords.items() if value is not None or key == "noise_power"}


def _groups(groups: Any, users: ChannelSource) -> Any:
    """One label per selected user. A list may also have one for each user of the source."""
    if groups is None:
        return None
    listed = isinstance(groups, list) or re.search(r"[^\s,;]\s*[\s,;]\s*[^\s,;]", str(groups))
    labels = label_list(groups, users.num_users)
    return users.for_kept(labels, "groups") if listed else labels


def _by_user(targets: Any, name: str, groups: Any, users: ChannelSource) -> Any:
    """One value per selected user, from a list or from a table with a value per group label."""
    if not isinstance(targets, dict | list):
        return targets
    labels, membership = group_labels(groups, users.num_users, users.values.shape[-1])
    known = [str(label) for label in labels]
    if isinstance(targets, list):
        if len(targets) == len(known) and len(known) not in (1, users.num_users, users.num_stored):
            table = ", ".join(f"{label} = {target:g}" for label, target in zip(known, targets, strict=True))
            raise InputError(
                f"{name} has {len(targets)} values, but a list has one for each user ({users.num_users}). "
                f'For one per group, give a table: --set "{name} = {{{table}}}".'
            )
        return users.for_kept(targets, name)
    if users.kept is not None:  # selecting users may have removed a group
        targets = {label: value for label, value in targets.items() if label in known}
    by_group = per_group(targets, name, labels)
    return [by_group[column] for column in membership]


def _noise_power(file: ScenarioFile) -> Any:
    if file.noise_power is not None:
        if file.given("noise_figure_db") or (file.given("bandwidth") and file.mcs is None):
            raise InputError(
                "Give noise_power, or bandwidth and noise_figure_db, and not both. Beside noise_power, "
                "bandwidth only gives the Mbit/s of an MCS, and needs mcs (--mcs)."
            )
        return file.noise_power
    if file.bandwidth is None:
        raise InputError(
            "The noise is not given. Use --noise-dbm -97 or --noise-power 1 (watts); "
            'in a scenario file, noise_power = "-97 dBm", or bandwidth and noise_figure_db.'
        )
    return thermal_noise(file.bandwidth, file.noise_figure_db or 0.0)


def _names(table: ChannelsTable, source: ChannelSource) -> Any:
    """The names given; failing those, each user's number in the source where selecting has changed it."""
    if table.names is None and source.kept not in (None, tuple(range(source.num_users))):
        return [f"row {user}" for user in source.kept or ()]
    return source.for_kept(table.names, "names")


def _directions(table: ChannelsTable, source: ChannelSource) -> Any:
    azimuth = table.azimuth_deg if source.azimuth_deg is None else source.azimuth_deg
    if azimuth is None:
        if table.elevation_deg is not None:
            raise InputError("elevation_deg needs azimuth_deg.")
        return None
    angles = {"azimuth_deg": azimuth, "elevation_deg": table.elevation_deg or 0.0}
    return np.column_stack(
        [
            checks.one_each(source.for_kept(value, key), key, source.num_users, "user")
            for key, value in angles.items()
        ]
    )
