"""The pattern, and each user's SINR beside its target. A second method is dashed or hollow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Range1d

from beamkit.explorer.result import AZIMUTH_DEG, MaskSide, Result
from beamkit.explorer.style import GREY, INK, colour, fill, plain_figure

_RANGE_DB, _HEADROOM_DB = 60, 15
_OFF_THE_AXIS_DB = 1000
_MARGIN = 22  # pixels to the right of a chart, for half of its last tick label


class Pattern:
    """Each group's EIRP against the azimuth, with a line at each user, and what the masks forbid."""

    def __init__(self) -> None:
        self._curves = [ColumnDataSource({"xs": [], "ys": [], "colour": []}) for _ in range(2)]
        self._directions = ColumnDataSource({"x": [], "colour": []})
        columns = ("left", "right", "top", "bottom", "x", "y", "text", "anchor", "offset")
        self._masks = ColumnDataSource({column: [] for column in columns}, name="masks")
        self._totals = ColumnDataSource({"xs": [], "ys": []})
        self._x, self._y = Range1d(-90, 90), Range1d(-20, 40)
        self.plot = plot = plain_figure(
            x_range=self._x, y_range=self._y, x_axis_label="Azimuth (°)", y_axis_label="EIRP (dBm)"
        )
        plot.xaxis.ticker = list(range(-180, 181, 30))
        plot.xgrid.visible = False
        plot.min_border_right = _MARGIN
        plot.quad(source=self._masks, color=GREY, fill_alpha=0.15)
        plot.multi_line("xs", "ys", source=self._totals, color=GREY, line_width=5, line_alpha=0.6)
        plot.vspan("x", source=self._directions, line_color="colour", line_dash="dotted", line_width=1.5)
        for source, dash in zip(self._curves, ("solid", "dashed"), strict=True):
            plot.multi_line("xs", "ys", source=source, color="colour", line_width=2, line_dash=dash)
        labels = plot.text(source=self._masks, anchor="anchor", y_offset="offset", text_font_size="12px")
        labels.glyph.update(padding=1, text_color=INK, background_fill_color="white")

    def show(self, span_deg: int, first: Result, second: Result | None) -> None:
        if any(np.abs(_wrapped(side.azimuth_deg)).min() > span_deg for side in first.masks):
            span_deg = 180
        shown, scene = np.abs(AZIMUTH_DEG) <= span_deg, first.scene
        limits = [_dbm(side.limit) for side in first.masks]
        peaks = [limit + 5 for limit in limits]  # room for the label
        for source, result in zip(self._curves, (first, second), strict=True):
            beams = result.eirp if result else {}
            levels = [_dbm(watts[shown]) for watts in beams.values()]
            peaks += [level.max() for level in levels]
            colours = [colour((result or first).scene, group) for group in beams]
            fill(source, xs=[AZIMUTH_DEG[shown]] * len(levels), ys=levels, colour=colours)
        fill(
            self._directions,
            x=[_wrapped(marker.azimuth_deg) for marker in scene.markers],
            colour=[colour(scene, marker.group) for marker in scene.markers],
        )
        self._show_masks(span_deg, first.masks)
        self._x.update(start=-span_deg, end=span_deg)
        if peaks:
            top = self._y.end  # a new range costs a new layout, so keep one that still fits
            if not top - _HEADROOM_DB < max(peaks) < top:
                top = _next_step(max(peaks), 10)
            self._y.update(start=min([top - _RANGE_DB, *(limit - 10 for limit in limits)]), end=top)

    def _show_masks(self, span_deg: int, sides: Sequence[MaskSide]) -> None:
        """Shade what each forbids, and draw the sum of the beams, which is what a mask limits."""
        rows, xs, ys = [], [], []
        for side in sides:
            limit = float(_dbm(side.limit))
            sign, beyond = ("≥", -_OFF_THE_AXIS_DB) if side.is_floor else ("≤", _OFF_THE_AXIS_DB)
            text = f"{side.name[:20]} {sign} {round(limit, 1):zg}".replace(" -", " −")
            place = ("top_center", 5) if side.is_floor else ("bottom_center", -5)
            for azimuth in (side.azimuth_deg + turn for turn in (-360, 0, 360)):
                left, right = max(azimuth[0], -span_deg), min(azimuth[-1], span_deg)
                if left < right or (left == right and len(azimuth) == 1):
                    bottom, top = sorted((limit, beyond))
                    rows.append((left, right, top, bottom, (left + right) / 2, limit, text, *place))
                    if side.eirp is not None:
                        xs.append(azimuth)
                        ys.append(_dbm(side.eirp))
        fill(self._masks, **{name: [row[k] for row in rows] for k, name in enumerate(self._masks.data)})
        fill(self._totals, xs=xs, ys=ys)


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
        plot.text(source=self._rates, anchor="bottom_center", y_offset=-8, text_font_size="13px")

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
        users, form = range(len(rates)), "{:.2f} bit/s/Hz" if len(rates) <= 4 else "{:.1f}"
        texts = [form.format(rate) for rate in rates]
        diamonds = dict(zip(others["x"], others["y"], strict=True))
        heights = [max(tops.get(user, bottom), diamonds.get(user, bottom)) for user in users]
        fill(self._rates, x=list(users), y=heights, text=texts)
        notes = ["line: its target"] * bool(targets["x"]) + ["number: rate in bit/s/Hz"] * (len(rates) > 4)
        self.plot.xaxis.axis_label = f"User ({'; '.join(notes)})" if notes else "User"
        self._x.end = len(scene.users) - 0.4
        room = 0.15 * (max(levels) - bottom) * bool(rates)
        self._y.update(start=bottom, end=_next_step(max(levels) + room, 5))


def _dbm(watts: Any) -> Any:
    return 10 * np.log10(watts + 1e-30) + 30


def _wrapped(azimuth_deg: Any) -> Any:
    return (azimuth_deg + 180) % 360 - 180


def _numbered(levels: Any) -> dict[str, Any]:
    """The finite levels, with their users' numbers."""
    users = [] if levels is None else np.flatnonzero(np.isfinite(levels)).tolist()
    return {"x": users, "y": [round(float(levels[user]), 2) for user in users]}


def _next_step(level: float, step: int) -> int:
    """A round limit a little above `level`, so that an axis seldom changes during a drag."""
    return step * math.ceil((level + 1) / step)
