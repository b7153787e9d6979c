"""The widgets. Each turns a change into an edit of the scene, and can show a scene's value."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Button, Checkbox, Select, Slider, TextInput

import beamkit as bk
from beamkit.explorer import tooltips
from beamkit.explorer.advice import STEP
from beamkit.explorer.scene import LEVELS, MAX_ANTENNAS, TOP_KEYS, Marker, Scene
from beamkit.explorer.style import Text
from beamkit.explorer.summary import group_name

Edit = Callable[[Scene], Scene]
NO_METHOD = "none"
_AS_IN_FILE = "as in the file"
_TARGETS_DB = -50, 80
_TARGET_RANGE = "{} to {} dB".format(*_TARGETS_DB).replace("-", "−")
_BAR = "#3FB8AF"  # the colour that Bokeh gives a slider anyway, once it was disabled
_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}

HARDWARE: dict[str, dict[str, Any]] = {
    "digital": {},
    "phase only": {"modulus": "constant"},
    **{f"{bits}-bit phases": {"phase_bits": bits} for bits in (3, 2, 1)},
    **{f"{chains} RF chains": {"rf_chains": chains} for chains in (4, 2)},
    "4 subarrays": {"rf_chains": 4, "connection": "subarray"},
}
SHARING: dict[str, dict[str, Any]] = {
    "one slot": {},
    "common stream": {"common_stream": True},
    "time sharing": {"schedule": True},
}
_SHARING_KEYS = ("common_stream", "schedule")
EDITED_KEYS = (
    *("goal", "method", "effort", "max_power", "max_antenna_power", *_SHARING_KEYS),
    *dict.fromkeys(key for keys in HARDWARE.values() for key in keys),
)
"""The settings that the controls change, but for the number of antennas."""
_BY_ANTENNA = ("taper", "codebook", "serving_antennas", "power_caps", "constraints")


class Controls:
    """The controls of the whole scene.

    Args:
        goals: The goals to offer.
        methods: The methods to offer.
        edit: Takes each edit that the user makes.
    """

    def __init__(self, goals: Sequence[str], methods: Sequence[str], edit: Callable[[Edit], None]) -> None:
        efforts = {name: {"effort": name} for name in ("normal", "fast", "thorough")}
        self._choices = [
            _Choice("Goal", {goal: {"goal": goal} for goal in goals}, edit),
            _Choice("Hardware", HARDWARE, edit),
            _Choice("Method", {method: {"method": method} for method in methods}, edit),
            _Choice("Effort", efforts, edit),
            _Choice("Sharing", SHARING, edit),
        ]
        goal, hardware, method, effort, sharing = (choice.select for choice in self._choices)
        method.description = tooltips.of_menu({name: tooltips.METHODS[name] for name in methods})
        sharing.description = tooltips.of_menu(tooltips.SHARING)
        others = [NO_METHOD, *methods, *SHARING]
        self.compared = Select(title="Compare with", options=others, value=NO_METHOD, **_WIDE)
        self._antennas = Slider(
            title="Antennas", start=1, end=MAX_ANTENNAS, value=16, bar_color=_BAR, **_WIDE
        )
        self._antennas.on_change("value", lambda _, __, count: edit(lambda s: s.with_antennas(round(count))))
        self._levels = {key: _Level(key, edit) for key in LEVELS}
        self.layout = column(
            row(goal, hardware, **_WIDE),
            row(method, effort, **_WIDE),
            row(sharing, self.compared, **_WIDE),
            self._antennas,
            *(level.layout for level in self._levels.values()),
            **_WIDE,
        )

    def open(self, scene: Scene) -> None:
        """Show a newly opened scene."""
        for choice in self._choices:
            choice.show(scene)
        settings, array = scene.settings, scene.settings["array"]
        is_listed = settings.keys() & _BY_ANTENNA or isinstance(settings.get("max_antenna_power"), list)
        self._antennas.update(
            title="Antennas per slant" if "slants_deg" in array and "num_antennas" in array else "Antennas",
            value=array.get("num_antennas") or scene.scenario().num_antennas,
            disabled="num_antennas" not in array or bool(is_listed),
        )
        for key, level in self._levels.items():
            level.open(scene, on=key == "max_interference" and not scene.primary_users)

    def show(self, scene: Scene) -> None:
        """Show the targets and limits after an edit."""
        for level in self._levels.values():
            level.show(scene)

    def reach(self, values: Iterable[tuple[str, float]]) -> None:
        """Lengthen sliders, each given by its key, so that they can be set to these values."""
        for key, value in values:
            self._levels[key].reach(value)

    def other(self, scene: Scene) -> Scene | None:
        """The scene to compare with, if any."""
        if (name := self.compared.value) in SHARING:
            return scene.with_settings(**dict.fromkeys(_SHARING_KEYS) | SHARING[name])
        return None if name == NO_METHOD else scene.with_settings(method=name)

    def new_primary_user(self, scene: Scene) -> Marker:
        """One like the last primary user or, for the first, one with the values that the sliders show."""
        if scene.primary_users:
            return scene.primary_users[-1]
        values = {key: it.value for key, it in self._levels.items() if TOP_KEYS.get(key)}
        return Marker(0, scene.users[-1].distance, values={k: v for k, v in values.items() if v is not None})


class Selection:
    """The controls of the selected marker.

    Attributes:
        index: Which marker is selected, if any.
        remove: The button that removes it.
    """

    def __init__(self, edit: Callable[[Edit], None]) -> None:
        self.index: int | None = None
        self._edit = edit
        self._group = Select(**_WIDE)
        self._target = TextInput(title=f"Target ({_TARGET_RANGE})", **_WIDE)
        self.remove = Button(label="Remove")
        self._group.on_change("value", lambda _, __, label: self._change(_regrouped(label)))
        self._target.on_change("value", lambda _, __, text: self._change(_retargeted(text)))
        self.remove.on_event("button_click", lambda: self._change(lambda *_: None))
        self.layout = row(self._group, self._target, **_WIDE)

    def show(self, scene: Scene) -> None:
        marker = None if self.index is None else scene.markers[self.index]
        self.remove.disabled = marker is None
        if marker is None or marker.is_primary:
            self._group.update(title="Click a user", options=[], value="", disabled=True)
            self._target.update(value="", disabled=True)
            return
        options = [(str(label), group_name(label)) for label in scene.used_groups]
        options.append((str(scene.unused_group()), "a new group"))
        self._group.update(
            title=f"Group of user {self.index}", options=options, value=str(marker.group), disabled=False
        )
        target = None if "sinr_db" in scene.off else marker.values.get("sinr_db")
        self._target.update(value="" if target is None else f"{target:g}", disabled=target is None)

    def _change(self, changed: Callable[[Scene, Marker], Marker | None]) -> None:
        if (index := self.index) is not None:
            self._edit(lambda scene: scene.with_marker(index, changed(scene, scene.markers[index])))


class _Choice:
    """A menu whose entries each stand for some keys of the file. The first is the default."""

    def __init__(
        self, title: str, entries: Mapping[str, dict[str, Any]], edit: Callable[[Edit], None]
    ) -> None:
        self._entries, self._offered = entries, dict(entries)
        self._cleared = dict.fromkeys(key for keys in entries.values() for key in keys)
        self.select = Select(title=title, **_WIDE)
        self.select.on_change("value", lambda _, __, name: edit(lambda scene: self._chosen(scene, name)))

    def show(self, scene: Scene) -> None:
        given = {key: scene.settings[key] for key in self._cleared if key in scene.settings}
        known = not given or given in self._entries.values()
        self._offered = {**self._entries, **({} if known else {_AS_IN_FILE: given})}
        name = next(name for name, keys in self._offered.items() if keys == given or not given)
        self.select.update(options=list(self._offered), value=name)

    def _chosen(self, scene: Scene, name: str) -> Scene:
        return scene.with_settings(**self._cleared | self._offered[name])


class _Level:
    """A slider that sets every value of one of the `LEVELS`, with a box that turns it off and on."""

    def __init__(self, key: str, edit: Callable[[Edit], None]) -> None:
        self._key, self._level = key, (level := LEVELS[key])
        self._box = Checkbox(align="end", margin=(0, 0, 4, 5), name=f"{key} box")
        self._label = Text(key, "13px", margin=(3, 5, 0, 5))
        self._slider = Slider(
            start=level.low, end=level.high, value=level.usual, step=STEP, name=key, **_WIDE
        )
        self._slider.update(
            show_value=False, bar_color=_BAR, margin=(0, 5, 5, 5), css_classes=[f"{key}-slider"]
        )
        self._slider.on_change("value", lambda _, __, ___: edit(self._set))
        self._box.on_change("active", lambda _, __, ___: edit(self._switched))
        self.layout = row(self._box, column(self._label.widget, self._slider, **_WIDE), **_WIDE)

    @property
    def value(self) -> float | str | None:
        """As a file has it."""
        value = float(self._slider.value)
        by_unit: dict[str, float | str] = {"dB": value, "dBm": f"{value:g} dBm", "%": value / 100}
        return by_unit[self._level.unit] if self._box.active else None

    def open(self, scene: Scene, *, on: bool) -> None:
        """Take up a new scene. With `on`, the box is ticked even if the scene has no such key."""
        levels = list(filter(math.isfinite, scene.levels(self._key)))
        start, end = math.floor(min([self._level.low, *levels])), math.ceil(max([self._level.high, *levels]))
        self._slider.update(start=start, end=end, value=min(levels, default=self._level.usual))
        self._box.active = (on and self._key not in scene.off) or scene.is_on(self._key)

    def reach(self, value: float) -> None:
        start, end = min(self._slider.start, 10 * math.floor(value / 10)), 10 * math.ceil(value / 10)
        self._slider.update(start=start, end=max(self._slider.end, end))

    def show(self, scene: Scene) -> None:
        """The label says what holds, which is not the slider's value if that is off or values differ."""
        levels = scene.levels(self._key) or [self._slider.value]
        ends = sorted({min(levels), max(levels)})
        text = " to ".join(f"{round(end, 2):g}" if math.isfinite(end) else "none" for end in ends)
        if not self._box.active:
            text = "0 by default" if self._key == "sinr_db" and not scene.goal.is_rate else "none"
        elif len(ends) == 1 and self._slider.start <= ends[0] <= self._slider.end:
            self._slider.value = ends[0]
        self._label.show(f"{self._level.title} ({self._level.unit}): <b>{text.replace('-', '−')}</b>")
        self._slider.disabled = not self._box.active

    def _set(self, scene: Scene) -> Scene:
        if self._key in TOP_KEYS:
            return scene.with_values(self._key, self.value)
        level, given = self.value, scene.settings.get(self._key)
        if isinstance(given, list) and 0 in given:  # dead antennas stay dead
            return scene.with_settings(**{self._key: [it and level for it in given]})
        return scene.with_settings(**{self._key: level})

    def _switched(self, scene: Scene) -> Scene:
        if not self._box.active:
            return replace(scene, off=scene.off | {self._key})
        return replace(scene if scene.levels(self._key) else self._set(scene), off=scene.off - {self._key})


def _regrouped(text: str) -> Callable[[Scene, Marker], Marker]:
    def changed(scene: Scene, marker: Marker) -> Marker:
        labels = {str(label): label for label in (*scene.groups, scene.unused_group())}
        return replace(marker, group=labels[text])

    return changed


def _retargeted(text: str) -> Callable[[Scene, Marker], Marker]:
    def changed(_: Scene, marker: Marker) -> Marker:
        try:
            target = float(text.lower().strip().removesuffix("db").replace(",", ".").replace("−", "-"))
        except ValueError:
            target = math.nan
        if not _TARGETS_DB[0] <= target <= _TARGETS_DB[1]:
            raise bk.InputError(f'"{text[:20]}" is not a target. Give a number from {_TARGET_RANGE}.')
        return marker.with_value("sinr_db", target)

    return changed
