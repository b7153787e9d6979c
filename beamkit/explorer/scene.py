"""What the page edits: users at positions, and the other keys of a scenario file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import numpy as np
import tomli_w

import beamkit as bk
from beamkit.beamforming.choices import DESIGN_KEYWORDS, SCHEDULE_KEYWORDS
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.radio.options import OPTIONS

MAX_ANTENNAS, MAX_USERS, MAX_PRIMARY_USERS = 64, 24, 8
TOP_KEYS = {
    name: option.axes[0] == "primary users"
    for name, option in OPTIONS.items()
    if option.axes and option.axes[0] in ("users", "primary users")
}
"""The keys at the top of a file that have a value per user or, where true, per primary user."""
TABLE_KEYS = ("elevation_deg", "k_factor_db", "spread_deg", "polarisation")
"""Those in a table of channels, beside the position and the name."""

Label = int | str


class Level(NamedTuple):
    """A target or limit that has a slider: its name, its unit, its usual ends and its first value."""

    title: str
    unit: str
    low: float
    high: float
    usual: float


LEVELS = {
    "sinr_db": Level("SINR target", "dB", -10, 30, 10),
    "max_power": Level("Total power limit", "dBm", 0, 50, 30),
    "max_antenna_power": Level("Limit per antenna", "dBm", -10, 40, 15),
    "max_interference": Level("Interference cap", "dBm", -140, -70, -110),
    "primary_error_radius": Level("Primary error radius", "%", 0, 50, 5),
}


@dataclass(frozen=True)
class Marker:
    """A user or, with no group, a primary user.

    Attributes:
        azimuth_deg: Its direction from the array.
        distance: In metres.
        group: The label of its group.
        name: Its name, or `""`.
        values: Its entry in each key that may differ between users, such as `sinr_db` or `elevation_deg`.
        row: Its place among the rows that a model draws. It stays, and so does its random fading.
    """

    azimuth_deg: float
    distance: float
    group: Label | None = None
    name: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    row: int = 0

    @property
    def is_primary(self) -> bool:
        return self.group is None

    def with_value(self, key: str, value: Any) -> Self:
        """The same marker with another value; `None` removes it."""
        return replace(self, values=_updated(self.values, {key: value}))


@dataclass(frozen=True)
class Scene:
    """An immutable scene of limited size.

    Attributes:
        markers: The users, then the primary users.
        settings: The rest of the scenario file, as its nested tables. `schedule` is no key of a file, but
            asks for time sharing.
        groups: Every label used so far. Its place here sets a group's colour, also after others are emptied.
        off: Keys that are left out of the file. Their values are kept, so they can be turned on again.
    """

    markers: tuple[Marker, ...]
    settings: Mapping[str, Any]
    groups: tuple[Label, ...] = ()
    off: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        labels = (*self.groups, *(marker.group for marker in self.markers if marker.group is not None))
        object.__setattr__(self, "groups", tuple(dict.fromkeys(labels)))
        ordered = sorted(self.markers, key=lambda marker: (marker.is_primary, marker.row))
        object.__setattr__(self, "markers", tuple(ordered))
        if not self.users:
            raise bk.InputError("A scene needs at least one user.")
        array = self.settings["array"]
        require_small(array.get("num_antennas", 1), len(self.users), len(self.primary_users))

    @property
    def users(self) -> tuple[Marker, ...]:
        return tuple(marker for marker in self.markers if not marker.is_primary)

    @property
    def primary_users(self) -> tuple[Marker, ...]:
        return tuple(marker for marker in self.markers if marker.is_primary)

    @property
    def used_groups(self) -> list[Label]:
        return list(dict.fromkeys(marker.group for marker in self.markers if marker.group is not None))

    @property
    def shares_time(self) -> bool:
        return "schedule" in self.settings

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `design`, or of `schedule`."""
        keys = DESIGN_KEYWORDS + SCHEDULE_KEYWORDS * self.shares_time
        return {"goal": self.goal.name} | {key: self.settings[key] for key in keys if key in self.settings}

    @property
    def method(self) -> str:
        return self.settings.get("method", "auto")

    @property
    def goal(self) -> Goal:
        return goal_named(self.settings.get("goal", DEFAULT_GOAL))

    def is_on(self, key: str) -> bool:
        """Whether one of the `LEVELS` applies."""
        return key not in self.off and bool(self.levels(key))

    def levels(self, key: str) -> list[float]:
        """Every value of one of the `LEVELS` in its slider's unit, also if it is turned off."""
        values = [marker.values[key] for marker in self.markers if key in marker.values]
        if LEVELS[key].unit != "dBm":
            return values if LEVELS[key].unit == "dB" else [round(100 * it, 6) for it in values]
        given = self.settings.get(key, values)
        return [  # a limit is in watts, or is text in dBm
            float(it.removesuffix(" dBm")) if isinstance(it, str) else round(float(bk.to_dbm(it)), 2)
            for it in (given if isinstance(given, list) else [given])
            if it != 0  # a dead antenna
        ]

    def caption(self, index: int) -> str:
        """What the page calls a marker. The numbers are those of a design's report."""
        marker, number = self.markers[index], index - len(self.users)
        if marker.is_primary:
            return marker.name or f"primary {number}"
        return f"{index} {marker.name}".strip()

    def unused_group(self) -> Label:
        """A label that no user has."""
        used = {str(user.group) for user in self.users}
        numbered = all(isinstance(label, int) for label in self.groups)
        fresh = (number if numbered else f"group {number}" for number in count(len(self.groups)))
        return next(label for labels in (self.groups, fresh) for label in labels if str(label) not in used)

    def with_settings(self, **changes: Any) -> Self:
        """Other top-level keys; `None` removes one."""
        return replace(self, settings=_updated(self.settings, changes))

    def with_antennas(self, count: int) -> Self:
        return self.with_settings(array={**self.settings["array"], "num_antennas": count})

    def with_marker(self, index: int, marker: Marker | None) -> Self:
        """One marker replaced or, with `None`, removed."""
        middle = () if marker is None else (marker,)
        return replace(self, markers=(*self.markers[:index], *middle, *self.markers[index + 1 :]))

    def with_values(self, key: str, value: Any) -> Self:
        """One value for every user or every primary user, whichever the key is for."""
        changed = (m.with_value(key, value) if m.is_primary == TOP_KEYS[key] else m for m in self.markers)
        return replace(self, markers=tuple(changed))

    def with_another(self, like: Marker) -> Self:
        """One more marker like the given one, in the widest free direction within 60° of boresight."""
        taken = np.sort(np.clip([-60, 60, *(marker.azimuth_deg for marker in self.markers)], -60, 60))
        widest = np.diff(taken).argmax()
        azimuth, distance = round(float(taken[widest : widest + 2].mean()), 1), like.distance
        peers = self.primary_users if like.is_primary else self.users
        if peers and taken[widest + 1] - taken[widest] < 20:  # it needs a distance of its own to be seen
            others = np.array([it.distance * np.exp(1j * np.radians(it.azimuth_deg)) for it in self.markers])
            choices = max(it.distance for it in peers) * np.array([1, 0.85, 0.7, 0.55])
            room = np.abs(choices[:, None] * np.exp(1j * np.radians(azimuth)) - others).min(axis=1)
            distance = float(f"{choices[room.argmax()]:.3g}")
        rows = {it.row for it in peers}
        row = max(rows, default=-1) + 1
        if row >= MAX_USERS:  # only now does it take the fading of a user who was removed
            row = next(it for it in count() if it not in rows)
        added = replace(like, azimuth_deg=azimuth, distance=distance, name="", row=row)
        return replace(self, markers=(*self.markers, added))

    def to_toml(self) -> str:
        """The scenario file."""
        left_out = {*self.off, "schedule", *(() if self.shares_time else SCHEDULE_KEYWORDS)}
        document = {**self.settings, **self.options, "version": 2, "groups": [it.group for it in self.users]}
        if "rate_weights" in document:  # a weight per label, of which some may have no users now
            weights = document["rate_weights"]
            document["rate_weights"] = {str(u.group): weights.get(str(u.group), 1.0) for u in self.users}
        for name, markers in (("channels", self.users), ("primary_channels", self.primary_users)):
            table = document.pop(name)
            if markers:
                document |= _columns(markers, TOP_KEYS)
                document[name] = _placed(table, markers)
        text = tomli_w.dumps({key: value for key, value in document.items() if key not in left_out})
        return "# Run this with beamkit schedule.\n" * self.shares_time + text

    def scenario(self) -> "bk.Scenario":
        """The scenario. It is read from the scene's own file, so that a download cannot differ from it."""
        return load_text(self.to_toml())


def _placed(table: Mapping[str, Any], markers: Sequence[Marker]) -> dict[str, Any]:
    """A table of channels with its users. A random model also draws the rows that no marker has now."""
    rows, placed = {marker.row: marker for marker in markers}, dict(table)
    drawn = max(table.get("num_users", 0), markers[-1].row + 1)
    if leaves_rows := table["model"] != "line-of-sight" and drawn > len(markers):
        placed["users"] = list(rows)
        markers = [rows.get(row, markers[0]) for row in range(drawn)]
    placed["azimuth_deg"] = [marker.azimuth_deg for marker in markers]
    placed["distance"] = [marker.distance for marker in markers]
    if leaves_rows or any(marker.name for marker in markers):  # or reports would name users by their rows
        placed["names"] = [marker.name for marker in markers]
    return placed | _columns(markers, TABLE_KEYS)


def _columns(markers: Sequence[Marker], keys: Collection[str]) -> dict[str, Any]:
    """The markers' values of some keys: a list for each, or one value where all are equal."""
    columns = {key: [marker.values[key] for marker in markers] for key in markers[0].values if key in keys}
    return {key: values if len(set(values)) > 1 else values[0] for key, values in columns.items()}


def load_text(text: str) -> "bk.Scenario":
    """The scenario in the text of a file that refers to no other file."""
    with TemporaryDirectory(prefix="beamkit-") as folder:
        path = Path(folder, "scene.toml")
        path.write_text(text, encoding="utf-8")
        try:
            return bk.load_scenario(path)
        except bk.InputError as error:
            raise bk.InputError(str(error).removeprefix(f"{path}: ")) from None


def require_small(antennas: int, users: int, primary_users: int) -> None:
    """Refuse a scene that is too large to follow a drag."""
    for size, limit, noun in (
        (antennas, MAX_ANTENNAS, "antennas"),
        (users, MAX_USERS, "users"),
        (primary_users, MAX_PRIMARY_USERS, "primary users"),
    ):
        if size > limit:
            raise bk.InputError(
                f"The explorer takes at most {limit} {noun}, not {size}. For more, use beamkit design."
            )


def _updated(mapping: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in {**mapping, **changes}.items() if value is not None}
