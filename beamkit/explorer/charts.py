"""The pattern, and each user's SINR beside its target. A second method is dashed or hollow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Range1d

from beamkit.explorer.cuts import MaskSide, wrapped
from beamkit.explorer.result import AZIMUTH_DEG, Result
from beamkit.explorer.style import GREY, INK, colour, fill, plain_figure

_RANGE_DB, _HEADROOM_DB = 60, 15
_OFF_THE_AXIS_DB = 1000
_MARGIN = 22  # pixels to the right of a chart, for half of its last tick label


class _EirpChart:
    """EIRP against an angle, with what some masks forbid."""

    def __init__(self, name: str, x_label: str) -> None:
        columns = ("left", "right", "top", "bottom", "x", "y", "text", "anchor", "offset")
        self._masks = ColumnDataSource({column: [] for column in columns}, name=name)
        self._totals = ColumnDataSource({"xs": [], "ys": []}, name=f"totals in {name}")
        self._x, self._y = Range1d(-90, 90), Range1d(-20, 40)
        self.plot = plot = plain_figure(
            x_range=self._x, y_range=self._y, x_axis_label=x_label, y_axis_label="EIRP (dBm)"
        )
        plot.xaxis.ticker = list(range(-180, 181, 30))
        plot.xgrid.visible = False
        plot.min_border_right = _MARGIN
        plot.quad(source=self._masks, color=GREY, fill_alpha=0.15)
        plot.multi_line(source=self._totals, color=GREY, line_width=5, line_alpha=0.6, line_cap="round")
        labels = plot.text(source=self._masks, anchor="anchor", y_offset="offset", text_font_size="12px")
        labels.level = "annotation"
        labels.glyph.update(
            padding=1, text_color=INK, background_fill_color="white", background_fill_alpha=0.7
        )

    def _show_masks(self, span_deg: int, sides: Sequence[MaskSide]) -> None:
        """Shade what each forbids, and draw the sum of the beams, which is what a mask limits."""
        rows, xs, ys = [], [], []
        for side in sides:
            limit = float(_dbm(side.limit))
            sign, beyond = ("≥", -_OFF_THE_AXIS_DB) if side.is_floor else ("≤", _OFF_THE_AXIS_DB)
            text = f"{side.name[:20]} {sign} {round(limit, 1):zg}".replace(" -", " −")
            place = ("top_center", 5) if side.is_floor else ("bottom_center", -5)
            for angles in (side.angles_deg + turn for turn in (-360, 0, 360)):
                left, right = max(angles[0], -span_deg), min(angles[-1], span_deg)
                if left < right or (left == right and len(angles) == 1):
                    bottom, top = sorted((limit, beyond))
                    rows.append((left, right, top, bottom, (left + right) / 2, limit, text, *place))
                    if side.eirp is not None:  # each point twice, so that a single one shows as a dot
                        xs.append(angles.repeat(2))
                        ys.append(_dbm(side.eirp).repeat(2))
        fill(self._masks, **{name: [row[k] for row in rows] for k, name in enumerate(self._masks.data)})
        fill(self._totals, xs=xs, ys=ys)


class Pattern(_EirpChart):
    """Each group's EIRP against the azimuth, with a line at each user, and the masks that lie on this cut."""

    def __init__(self) -> None:
        super().__init__("masks", "Azimuth (°)")
        self._curves = [
            ColumnDataSource({"xs": [], "ys": [], "colour": []}, name=it) for it in ("beams", None)
        ]
        self._directions = ColumnDataSource({"x": [], "colour": []})
        self._own = ColumnDataSource({"x": [], "y": [], "colour": []}, name="own beams")
        plot = self.plot
        plot.vspan("x", source=self._directions, line_color="colour", line_dash="dotted", line_width=1.5)
        for source, dash in zip(self._curves, ("solid", "dashed"), strict=True):
            plot.multi_line("xs", "ys", source=source, color="colour", line_width=2, line_dash=dash)
        plot.scatter(source=self._own, size=9, fill_color="colour", line_color="white")

    def show(self, span_deg: int, first: Result, second: Result | None) -> None:
        sides = [side for side in first.masks if side.is_on_cut]
        if any(np.abs(wrapped(side.angles_deg)).min() > span_deg for side in sides):
            span_deg = 180
        shown, scene = np.abs(AZIMUTH_DEG) <= span_deg, first.scene
        limits = [_dbm(side.limit) for side in sides]
        peaks = [limit + 5 for limit in limits]  # room for the label
        for source, result in zip(self._curves, (first, second), strict=True):
            beams = result.eirp if result else {}
            levels = [_dbm(watts[shown]) for watts in beams.values()]
            peaks += [level.max() for level in levels]
            colours = [colour((result or first).scene, group) for group in beams]
            fill(source, xs=[AZIMUTH_DEG[shown]] * len(levels), ys=levels, colour=colours)
        x = [wrapped(marker.azimuth_deg) for marker in scene.markers]
        colours = [colour(scene, marker.group) for marker in scene.markers]
        fill(self._directions, x=x, colour=colours)
        own = [_dbm(watts) for watts in first.own_eirp] if np.ptp(first.elevations_deg) else []
        fill(self._own, x=x[: len(own)], y=own, colour=colours[: len(own)])
        self._show_masks(span_deg, sides)
        self._x.update(start=-span_deg, end=span_deg)
        if peaks:
            top = self._y.end  # a new range costs a new layout, so keep one that still fits
            if not top - _HEADROOM_DB < max(peaks) < top:
                top = _next_step(max(peaks), 10)
            self._y.update(start=min([top - _RANGE_DB, *(limit - 10 for limit in limits)]), end=top)


class OtherMasks(_EirpChart):
    """The masks above or below the pattern's cut, against the elevation. Without any, it is hidden."""

    def __init__(self) -> None:
        super().__init__("other masks", "Elevation (°); worst azimuth")
        self.plot.visible = False

    def show(self, result: Result) -> None:
        sides = [side for side in result.masks if not side.is_on_cut]
        self.plot.visible = bool(sides)
        self._show_masks(90, sides)
        if limits := [_dbm(side.limit) for side in sides]:
            self._y.update(start=-_next_step(10 - min(limits), 10), end=_next_step(max(limits) + 10, 10))


class SinrBars:
    """A bar per user, and a black line at its target. Under a rate goal, its rate is written on it."""

    def __init__(self) -> None:
        self._bars = ColumnDataSource({"x": [], "bottom": [], "top": [], "colour": []})
        self._targets, self._second = (ColumnDataSource({"x": [], "y": []}) for _ in range(2))
        self._rates = ColumnDataSource({"x": [], "y": [], "text": []}, name="rates")
        self._x, self._y = Range1d(-0.6, 0.6), Range1d(0, 15)
        self.plot = plot = plain_figure(x_range=self._x, y_range=self._y, y_axis_label="SINR (dB)")
        plot.min_border_right = _MARGIN
        plot.xaxis.ticker = list(range(100))
        plot.xgrid.visible = False
        plot.vbar(x="x", bottom="bottom", top="top", width=0.6, source=self._bars, color="colour", alpha=0.8)
        plot.rect("x", "y", 0.8, 3, height_units="screen", source=self._targets, color=INK, line_width=0)
        plot.scatter(source=self._second, marker="diamond", size=16, fill_color="white", line_color=INK)
        self._rate_text = plot.text(source=self._rates, y_offset=-8, text_font_size="13px").glyph

    def show(self, first: Result, second: Result | None) -> None:
        scene = first.scene
        sinrs, targets = _numbered(first.sinr_db), _numbered(first.targets_db)
        others = _numbered(second.sinr_db if second else None)
        levels = [0, *targets["y"], *(level for level in sinrs["y"] + others["y"] if level > -30)]
        bottom = -_next_step(-min(levels), 5)
        tops = {user: max(level, bottom) for user, level in zip(sinrs["x"], sinrs["y"], strict=True)}
        colours = [colour(scene, scene.users[user].group) for user in tops]
        fill(self._bars, x=list(tops), bottom=[bottom] * len(tops), top=list(tops.values()), colour=colours)
        fill(self._targets, **targets)
        fill(self._second, **others)
        rates = [first.rates[u.group] for u in scene.users if scene.goal.is_rate and u.group in first.rates]
        is_crowded = len(rates) > 8  # the numbers then stand upright
        self._rate_text.update(
            angle=math.pi / 2 * is_crowded, anchor="center_left" if is_crowded else "bottom_center"
        )
        users, form = range(len(rates)), "{:.2f} bit/s/Hz" if len(rates) <= 3 else "{:.1f}"
        texts = [form.format(rate) for rate in rates]
        heights = [tops.get(user, bottom) for user in users]
        for user, level in zip(others["x"], others["y"], strict=True):  # a number must not hide a diamond
            if user in users and 0 < level - heights[user] < 0.12 * (max(levels) - bottom):
                heights[user] = level
        fill(self._rates, x=list(users), y=heights, text=texts)
        notes = ["line: its target"] * bool(targets["x"]) + ["number: bit/s/Hz"] * (len(rates) > 3)
        self.plot.xaxis.axis_label = f"User ({'; '.join(notes)})" if notes else "User"
        keys = {key for result in (first, second) if result for key in result.scene.settings}
        self.plot.yaxis.axis_label = "Equivalent " * bool(keys & {"schedule", "common_stream"}) + "SINR (dB)"
        self._x.end = len(scene.users) - 0.4
        room = (0.25 if is_crowded else 0.15) * (max(levels) - bottom) * bool(rates)
        self._y.update(start=bottom, end=_next_step(max(levels) + room, 5))


def _dbm(watts: Any) -> Any:
    return 10 * np.log10(watts + 1e-30) + 30


def _numbered(levels: Any) -> dict[str, Any]:
    """The finite levels, with their users' numbers."""
    users = [] if levels is None else np.flatnonzero(np.isfinite(levels)).tolist()
    return {"x": users, "y": [round(float(levels[user]), 2) for user in users]}


def _next_step(level: float, step: int) -> int:
    """A round limit a little above `level`, so that an axis seldom changes during a drag."""
    return step * math.ceil((level + 1) / step)
