"""The scene from above: the array, the beams, and markers that can be dragged."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d

from beamkit.explorer.result import AZIMUTH_DEG, Result
from beamkit.explorer.scene import Scene
from beamkit.explorer.style import ALERT, FAINT, FONT_SIZE, GREY, INK, colour, fill, plain_figure

_NEAREST = 0.08  # how near a marker may come to the array, as a share of the view's radius
_MOST_NAMED = 10  # with more users, only the selected one shows its name
_FILL = 0.18  # the opacity of a beam's inside


class TopView:
    """The array is at the origin and faces right. The edge of the view has radius 1.

    Attributes:
        plot: The figure.
        markers: The source of the markers.
        span_deg: The largest azimuth shown: 90, or 180 if there is something to see behind the array.
    """

    def __init__(self) -> None:
        self.span_deg, self._reach, self._power = 90, 1.0, 1.0
        self._grid = ColumnDataSource({"xs": [], "ys": []})
        self._notes = ColumnDataSource({"x": [], "y": [], "text": [], "anchor": []})
        self._corners = ColumnDataSource({"x": [], "y": []})
        self._antennas = ColumnDataSource({"x": [], "y": []})
        self._beams = [ColumnDataSource({"xs": [], "ys": [], "colour": []}) for _ in range(2)]
        columns = ("x", "y", "colour", "shape", "number", "caption", "flagged", "selected")
        self.markers = markers = ColumnDataSource({column: [] for column in columns}, name="markers")

        self.plot = plot = plain_figure(name="top view", match_aspect=True, outline_line_color=None)
        plot.axis.visible = plot.grid.visible = False
        plot.styles = {"touch-action": "none", "user-select": "none"}
        corners = plot.scatter(source=self._corners, alpha=0)
        plot.x_range = DataRange1d(renderers=[corners], range_padding=0)
        plot.y_range = DataRange1d(renderers=[corners], range_padding=0)
        plot.multi_line("xs", "ys", source=self._grid, color=FAINT)
        plot.text(source=self._notes, anchor="anchor", padding=3, color=GREY, text_font_size="12px")
        style: dict[str, Any] = {"xs": "xs", "ys": "ys", "color": "colour", "line_width": 2}
        self._filled = plot.patches(source=self._beams[0], fill_alpha=_FILL, **style).glyph
        plot.multi_line(source=self._beams[1], line_dash="dashed", **style)
        plot.scatter(source=self._antennas, marker="square", size=4, color=INK)
        plot.scatter(source=markers, size=36, color=ALERT, fill_alpha="flagged", line_alpha=0)
        plot.scatter(source=markers, size=29, color=INK, fill_alpha=0, line_alpha="selected", line_width=2)
        plot.scatter(source=markers, size=21, marker="shape", fill_color="colour", line_color="white")
        numbers = plot.text(text="number", source=markers, anchor="center", text_font_size="12px")
        numbers.glyph.update(text_color="white", text_font_style="bold")
        plot.text(text="caption", source=markers, x_offset=19, anchor="center_left", text_font_size=FONT_SIZE)

    def fit(self, scene: Scene) -> None:
        """Choose the scale for a new scene. It then stays, so that nothing moves under the pointer."""
        distances = [marker.distance for marker in scene.markers]
        behind = any(math.cos(math.radians(marker.azimuth_deg)) < 0 for marker in scene.markers)
        self.span_deg = 180 if behind or scene.settings["array"]["kind"] not in ("linear", "planar") else 90
        self._power = 1.0 if max(distances) < 5 * min(distances) else 0.5  # near users stay apart
        unit = 10.0 ** math.floor(math.log10(max(distances)))
        self._reach = unit * next(
            n for n in (1.2, 1.6, 2, 3, 4, 6, 8, 12) if n * unit > 1.05 * max(distances)
        )

        rings = self._reach * np.array([0.25, 0.5, 0.75, 1])
        arc = np.linspace(-self.span_deg, self.span_deg, 121)
        spokes = [angle for angle in range(-150, 181, 30) if abs(angle) <= self.span_deg]
        lines = [_xy(arc, self._radius(ring)) for ring in rings] + [_xy(a, np.arange(2)) for a in spokes]
        self._grid.data = {"xs": [x for x, _ in lines], "ys": [y for _, y in lines]}
        notes = [(0, -self._radius(ring), _length(ring), "bottom_left") for ring in rings]
        notes += [(*_xy(a, 1.06), f"{a}°".replace("-", "−"), "center") for a in spokes if abs(a) != 90]
        self._notes.data = dict(zip(self._notes.data, map(list, zip(*notes, strict=True)), strict=True))
        self._corners.data = {"x": [-0.04 if self.span_deg == 90 else -1.12, 1.12], "y": [-1.05, 1.05]}

    def show_array(self, positions: Any) -> None:
        """Draw the antennas, enlarged to be seen."""
        centred = positions[:, :2] - positions[:, :2].mean(axis=0)
        x, y = centred.T * min(0.04, 0.16 / (np.abs(centred).max() or 1))
        fill(self._antennas, x=x.tolist(), y=y.tolist())

    def show_markers(self, scene: Scene, selected: int | None, flagged: Collection[int]) -> None:
        markers, indices = scene.markers, range(len(scene.markers))
        x, y = self._places(scene)
        fill(
            self.markers,
            x=x.tolist(),
            y=y.tolist(),
            colour=[colour(scene, marker.group) for marker in markers],
            shape=["triangle" if marker.is_primary else "circle" for marker in markers],
            number=["" if marker.is_primary else str(index) for index, marker in enumerate(markers)],
            caption=[_caption(scene, index, is_selected=index == selected)[:20] for index in indices],
            flagged=[0.45 * (index in flagged) for index in indices],
            selected=[float(index == selected) for index in indices],
        )

    def dim_beams(self, opacity: float) -> None:
        self._filled.update(fill_alpha=_FILL * opacity, line_alpha=opacity)

    def show_beams(self, *results: Result | None) -> None:
        """Draw the beams of both methods to one scale. The cube root of the EIRP keeps sidelobes visible."""
        peak = max((watts.max() for r in results if r for watts in r.eirp.values()), default=0) or 1
        shown = np.abs(AZIMUTH_DEG) <= self.span_deg
        for source, result in zip(self._beams, results, strict=True):
            data: dict[str, list[Any]] = {"xs": [], "ys": [], "colour": []}
            for group, watts in result.eirp.items() if result else ():
                assert result is not None
                x, y = _xy(AZIMUTH_DEG[shown], 0.97 * np.cbrt(watts[shown] / peak))
                data["xs"].append(x)
                data["ys"].append(y)
                data["colour"].append(colour(result.scene, group))
            fill(source, **data)

    def position(self, x: float, y: float) -> tuple[float, float]:
        """The azimuth and distance of a point, kept inside the view and rounded for a readable file."""
        azimuth = min(max(math.degrees(math.atan2(y, x)), -self.span_deg), self.span_deg)
        distance = self._reach * min(max(math.hypot(x, y), _NEAREST), 1) ** (1 / self._power)
        return round(azimuth, 1), float(f"{distance:.3g}")

    def _radius(self, distance: Any) -> Any:
        return (distance / self._reach) ** self._power

    def _places(self, scene: Scene) -> tuple[Any, Any]:
        azimuths, distances = np.array([(m.azimuth_deg, m.distance) for m in scene.markers]).T
        return _xy(azimuths, self._radius(distances))


def _caption(scene: Scene, index: int, *, is_selected: bool) -> str:
    if scene.markers[index].is_primary:
        return scene.caption(index)
    return scene.markers[index].name if is_selected or len(scene.users) <= _MOST_NAMED else ""


def _xy(azimuth_deg: Any, radius: Any) -> tuple[Any, Any]:
    return radius * np.cos(np.radians(azimuth_deg)), radius * np.sin(np.radians(azimuth_deg))


def _length(metres: float) -> str:
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
