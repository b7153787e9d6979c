"""What the page edits: users at positions, and the other keys of a scenario file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import tomli_w

import beamkit as bk
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.radio.balls import RADII

MAX_ANTENNAS, MAX_USERS, MAX_PRIMARY_USERS = 64, 24, 8
DESIGN_KEYS = ("goal", "method", "effort", "seed", "time_limit")
TOP_KEYS = ("sinr_db", "noise_power", "channel_error", "max_interference", *RADII)
"""The keys with one value per user or primary user that stand at the top of a file, not in a table."""

Label = int | str


@dataclass(frozen=True)
class Marker:
    """A user or, with no group, a primary user.

    Attributes:
        azimuth_deg: Its direction from the array.
        distance: In metres.
        group: The label of its group.
        name: Its name, or `""`.
        values: Its entry in each key that may differ between users, such as `sinr_db` or `elevation_deg`.
    """

    azimuth_deg: float
    distance: float
    group: Label | None = None
    name: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)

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
        settings: The rest of the scenario file, as its nested tables.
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
        object.__setattr__(self, "markers", tuple(sorted(self.markers, key=lambda marker: marker.is_primary)))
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
    def options(self) -> dict[str, Any]:
        """The keywords of `design`."""
        return {key: self.settings[key] for key in DESIGN_KEYS if key in self.settings}

    @property
    def method(self) -> str:
        return self.settings.get("method", "auto")

    @property
    def goal(self) -> Goal:
        return goal_named(self.settings.get("goal", DEFAULT_GOAL))

    def levels(self, key: str) -> list[float]:
        """Every value of a target in dB, or of a limit in dBm, also if it is turned off."""
        values = [marker.values[key] for marker in self.markers if key in marker.values]
        if key == "sinr_db":
            return values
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

    def with_marker(self, index: int, marker: Marker | None) -> Self:
        """One marker replaced or, with `None`, removed."""
        middle = () if marker is None else (marker,)
        return replace(self, markers=(*self.markers[:index], *middle, *self.markers[index + 1 :]))

    def with_values(self, key: str, value: Any, *, primary: bool = False) -> Self:
        """One value for every user, or for every primary user."""
        changed = (m.with_value(key, value) if m.is_primary == primary else m for m in self.markers)
        return replace(self, markers=tuple(changed))

    def with_another(self, like: Marker) -> Self:
        """One more marker like the given one, in the widest free direction within 60° of boresight."""
        taken = np.sort(np.clip([-60, 60, *(marker.azimuth_deg for marker in self.markers)], -60, 60))
        widest = np.diff(taken).argmax()
        added = replace(like, azimuth_deg=round(float(taken[widest : widest + 2].mean()), 1), name="")
        return replace(self, markers=(*self.markers, added))

    def to_toml(self) -> str:
        """The scenario file."""
        document = {**self.settings, "version": 2, "groups": [user.group for user in self.users]}
        if "rate_weights" in document:  # a weight per label, of which some may have no users now
            weights = document["rate_weights"]
            document["rate_weights"] = {str(u.group): weights.get(str(u.group), 1.0) for u in self.users}
        for name, markers in (("channels", self.users), ("primary_channels", self.primary_users)):
            table = dict(document.pop(name))
            if not markers:
                continue
            table["azimuth_deg"] = [marker.azimuth_deg for marker in markers]
            table["distance"] = [marker.distance for marker in markers]
            if any(marker.name for marker in markers):
                table["names"] = [marker.name for marker in markers]
            for key in markers[0].values:
                values = [marker.values[key] for marker in markers]
                (document if key in TOP_KEYS else table)[key] = values if len(set(values)) > 1 else values[0]
            document[name] = table
        return tomli_w.dumps({key: value for key, value in document.items() if key not in self.off})

    def scenario(self) -> "bk.Scenario":
        """The scenario. It is read from the scene's own file, so that a download cannot differ from it."""
        return load_text(self.to_toml())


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
