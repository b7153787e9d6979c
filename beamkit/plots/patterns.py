"""Beam patterns: a cut, and a table of the beams' figures."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from beamkit.beamforming.designer import Design
from beamkit.beamforming.results import pattern_report
from beamkit.errors import InputError
from beamkit.numeric import Real
from beamkit.plots import style
from beamkit.plots.design_data import MAX_NAMED_GROUPS, group_name, titled
from beamkit.plots.pattern_data import (
    NULL_DB,
    Beams,
    Groups,
    Quantity,
    chosen_beams,
    decibels,
    has_height,
    named_sides,
    tightest,
)
from beamkit.plots.pattern_style import (
    BELOW_MASKS_DB,
    CEILING,
    FLOOR,
    angle_ticks,
    degrees,
    mask_label,
    user_style,
)
from beamkit.radio import checks
from beamkit.radio.mask_sides import Side
from beamkit.radio.response_table import Interval
from beamkit.radio.subcarriers import on_subcarrier
from beamkit.radio.units import to_dbm

_AXES = ("Azimuth", "Elevation")
_PRIMARY_DASHES = (":", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_SUM = "#BBBBBB"
_MAX_TABULATED = 4
_IN_THE_CUT_DEG = 0.5  # a receiver this near to an elevation cut is marked on it


def beam_pattern(
    design: Design,
    ax: Axes | None = None,
    *,
    groups: Groups = None,
    elevation_deg: float | None = None,
    range_db: float = 50.0,
    azimuth_deg: float | None = None,
    polar: bool = False,
    quantity: Quantity | None = None,
    subcarrier: int | None = None,
) -> Axes:
    """A cut through each group's pattern, with the EIRP masks that it crosses.

    A user whose direction is known is marked at the level that its own beam has in that direction, and
    a primary user by a line. A flat array is drawn over ±90°, unless a user or a mask is behind it; a
    measured one over its range; and any other over ±180°.

    Args:
        design: Its scenario must have an `array`.
        ax: Where to draw; by default on a new figure.
        groups: The labels of the groups to draw; by default all.
        elevation_deg: Where to cut. By default each beam is cut at the median elevation of its users
            or, where that is not known, through its peak. With masks, all beams share one cut.
        range_db: The range of the axis below the highest level. It grows to show every mask.
        azimuth_deg: Cut through the elevations at this azimuth instead.
        polar: Draw in polar coordinates, as on any polar `ax`.
        quantity: `"gain"`, which is the EIRP per watt in dBi, or `"eirp"` in dBm, which shows the
            masks. By default the EIRP if there are masks.
        subcarrier: The one to draw, in a band or under beam squint. By default it is a middle one, and a
            shade shows the range over the band: of each beam or, with masks, of their sum.
    """
    beams = chosen_beams(design, groups, quantity, "beam_pattern", subcarrier)
    if azimuth_deg is None and elevation_deg is None and not np.ptp(beams.region.azimuth_deg):
        azimuth_deg = beams.region.azimuth_deg[0]  # the array was measured in one vertical cut
    dynamic_range, axis = checks.positive(range_db, "range_db"), int(azimuth_deg is not None)
    cuts = _cuts(beams, azimuth_deg, elevation_deg)
    angles = beams.angles(axis, per_lobe=12, fewest=721, most=7201)
    if angles[0] == angles[-1]:
        raise InputError(f"The antenna pattern is known at {beams.region} only, so it has no such cut.")
    is_own_figure = ax is None
    ax = style.axes(ax, polar=polar or getattr(ax, "name", None) == "polar")
    place: Callable[[ArrayLike], Real] = np.radians if ax.name == "polar" else np.asarray
    curves, shared = _curves(beams, beams, cuts, axis, angles), len(set(cuts)) == 1
    masks = _crossed(beams, axis, cuts[0] if shared else 0.0) if beams.is_eirp else []
    others = beams.over_the_band() if subcarrier is None and len(cuts) else ()
    band = [curves, *(_curves(it, beams, cuts, axis, angles) for it in others)]
    band = [decibels((10 ** (it / 10)).sum(axis=1, keepdims=True)) for it in band] if masks else band
    limits = [to_dbm(side.limit) for _, side in masks]
    top = float(max([np.max(band), *limits]) if len(cuts) else max(limits, default=0.0))
    bottom = min([top - dynamic_range, *(limit - BELOW_MASKS_DB for limit in limits)])
    levels = bottom, top + 0.07 * (top - bottom)
    lowest = bottom if ax.name == "polar" else NULL_DB  # a negative radius would come out on the other side

    legend: list[style.Entry] = []
    few = len(cuts) <= MAX_NAMED_GROUPS
    for k, (column, curve) in enumerate(zip(beams.columns, curves.T.clip(lowest), strict=True)):
        look = style.series(column)
        dashes = "--" if few and column // len(style.COLOURS) % 2 else "-"
        line = {"color": look["color"], "lw": 1.5 if few else 0.7, "alpha": 1 if few else 0.45}
        ax.plot(place(angles), curve, dashes, **line)
        if len(users := _on_cut(beams.users_of(column), axis, cuts[k])):
            marks = beams.levels(users[:, 0], users[:, 1], [k])[:, 0].clip(bottom)
            ax.plot(place(users[:, axis]), marks, zorder=3, **user_style(design, column))
        where = "" if shared else f", el. {degrees(cuts[k])}"
        handle = Line2D([], [], ls=dashes, color=look["color"], marker=look["marker"] if len(users) else "")
        legend += [(handle, group_name(design, column) + where)] * few
    if masks and len(cuts) > 1:
        legend.append((ax.plot(place(angles), band[0].clip(lowest), color=_SUM, lw=4, zorder=1.8)[0], "sum"))
    if len(band) > 1 and (masks or few):
        colours = [_SUM] if masks else [style.series(column)["color"] for column in beams.columns]
        ranges = np.clip([np.min(band, axis=0), np.max(band, axis=0)], lowest, None)
        for colour, (low, high) in zip(colours, ranges.transpose(2, 0, 1), strict=True):
            ax.fill_between(place(angles), low, high, color=colour, alpha=0.4 if masks else 0.2, lw=0)
        legend.append((Patch(fc=(_SUM, 0.4)), "over the band"))
    legend += _shade_masks(ax, beams, masks, axis, levels, place)
    legend += _mark_unserved(ax, beams, axis, cuts[0] if shared else 0.0, place)

    named = shared and (cuts[0] or axis)
    at = f"{',' if beams.where else ' at'} {_AXES[1 - axis].lower()} {degrees(cuts[0])}" if named else ""
    title = titled(design, f"Far-field pattern{beams.where}{at}")
    if ax.name == "polar":
        _polar_frame(ax, axis, beams.region[axis], levels)
        if is_own_figure:
            style.fit_figure_to_sector(ax, legend)
        return style.finish(ax, title, f"{beams.label} against {_AXES[axis].lower()}", "", legend)
    ax.set(xlim=beams.region[axis], ylim=levels)
    ax.xaxis.set_major_locator(angle_ticks(beams.region[axis]))
    return style.finish(ax, title, f"{_AXES[axis]} (°)", beams.label, legend)


def elevation_cut(design: Design, ax: Axes) -> Axes:
    """The cut through the tightest direction of the masks that have a range of elevations."""
    found = (it for it, _ in tightest(design) if np.ptp(it.side.region.elevation_deg))
    worst = max(found, key=lambda it: it.excess)
    azimuth = np.clip(round(worst.azimuth_deg), *worst.side.region.azimuth_deg)
    return beam_pattern(design, ax, azimuth_deg=azimuth)


def beam_table(design: Design, ax: Axes) -> Axes:
    """The figures of the strongest beams, as in the report."""
    header, rows = pattern_report.beams(design, _MAX_TABULATED)
    cells = [["Group", *(style.literal(row[0], 9) for row in rows)]] + [
        [header[k], *(row[k].replace("-", "−") for row in rows)] for k in range(1, len(header))
    ]
    width = min(0.25 * len(cells[0]), 1.0)
    table = ax.table(cells, cellLoc="right", edges="", bbox=Bbox.from_bounds(0, 0, width, 1))
    table.auto_set_font_size(False)
    table.set_fontsize(style.SMALL + 1)
    for (row, column), cell in table.get_celld().items():
        cell.set(edgecolor=style.FAINT if row else style.GREY)
        cell.visible_edges = "B"
        cell.get_text().set_horizontalalignment("right" if column else "left")
    _, weights, where = on_subcarrier(design.scenario, design.closest)
    which = f"{len(rows)} strongest beams" if weights.any(axis=0).sum() > len(rows) else "beams"
    style.finish(ax, titled(design, f"Far-field figures of the {which}{where}"), "", "").set_axis_off()
    return ax


def _curves(beams: Beams, drawn: Beams, cuts: Real, axis: int, angles: Real) -> Real:
    """`(angles, groups)`: the levels of `beams` along the cuts of the groups that are `drawn`."""
    curves, present = np.full((len(angles), len(cuts)), NULL_DB), np.isin(drawn.columns, beams.columns)
    for cut in np.unique(cuts[present]):
        azimuth, elevation = (cut, angles) if axis else (angles, cut)
        curves[:, present & (cuts == cut)] = beams.levels(azimuth, elevation, cuts[present] == cut)
    return curves


def _cuts(beams: Beams, azimuth_deg: float | None, elevation_deg: float | None) -> Real:
    """The angle at which to cut each beam."""
    count = len(beams.columns)
    if azimuth_deg is not None and elevation_deg is not None:
        raise InputError("Give azimuth_deg or elevation_deg, and not both: a cut holds one of them fixed.")
    for name, given, largest in (("azimuth_deg", azimuth_deg, 360), ("elevation_deg", elevation_deg, 90)):
        if given is not None:
            rule = f"within ±{largest} degrees"
            return checks.bounded(given, name, 1, "cut", -largest, largest, rule).repeat(count)
    users = [beams.users_of(column) for column in beams.columns]
    cuts = np.array([np.median(group[:, 1]) if len(group) else np.nan for group in users])
    if has_height(beams.array) and (unknown := np.isnan(cuts)).any():
        azimuth, elevation = (beams.angles(axis, per_lobe=4, fewest=91, most=721) for axis in (0, 1))
        levels = beams.levels(azimuth, elevation[:, None], unknown)
        cuts[unknown] = elevation[levels.max(axis=1).argmax(axis=0)].round()
    cuts = np.nan_to_num(cuts).clip(*beams.region.elevation_deg)
    ranges = [side.region.elevation_deg for _, side in named_sides(beams.design) if beams.is_eirp]
    if not (ranges and count):
        return cuts
    # A mask limits the sum of the beams, so they need one cut: their own, or that of a mask at one elevation.
    fixed, middle = [low for low, high in ranges if low == high], float(np.median(cuts))
    return np.full(count, min(fixed, key=lambda it: abs(it - middle), default=middle))


def _crossed(beams: Beams, axis: int, cut: float) -> list[tuple[str, Side]]:
    """The ceilings and floors that a cut passes through."""

    def is_crossed(side: Side) -> bool:
        return bool(side.region.holds(*np.roll([side.region[axis][0], cut], axis)))

    return [(name, side) for name, side in named_sides(beams.design) if is_crossed(side)]


def _shade_masks(
    ax: Axes,
    beams: Beams,
    masks: list[tuple[str, Side]],
    axis: int,
    levels: Interval,
    place: Callable[[ArrayLike], Real],
) -> list[style.Entry]:
    """Shade what each mask forbids: the levels above a ceiling, and those below a floor."""
    legend: dict[str, Patch] = {}
    for name, side in masks:
        colour, limit = FLOOR if side.is_floor else CEILING, to_dbm(side.limit)
        for low, high in beams.spans(side, axis):
            angles = place(np.linspace(low, high, 181 if low < high else 1))
            ax.fill_between(angles, limit, levels[not side.is_floor], color=colour, alpha=0.12, lw=0)
            marker = "" if low < high else "^" if side.is_floor else "v"
            ax.plot(angles, np.full(len(angles), limit), color=colour, lw=1.4, marker=marker, zorder=2.5)
            legend[mask_label(name, side, len(masks))] = Patch(fc=(colour, 0.12), ec=colour)
    return [(patch, label) for label, patch in legend.items()]


def _on_cut(directions: Real, axis: int, cut: float) -> Real:
    """The directions to mark: all against azimuth, and against elevation those at the cut's azimuth."""
    off = np.abs((directions[:, 0] - cut + 180) % 360 - 180)
    return directions[off <= _IN_THE_CUT_DEG] if axis else directions[np.isfinite(off)]


def _mark_unserved(
    ax: Axes, beams: Beams, axis: int, cut: float, place: Callable[[ArrayLike], Real]
) -> list[style.Entry]:
    """A line at each primary user, and a cross on the axis at each user who was left out.

    Names go into the legend, where they cannot cover the nulls.
    """
    legend: dict[str, Line2D] = {}
    design, primary = beams.design, beams.design.scenario.primary_users
    names = primary.names if primary.names and len(primary) <= len(_PRIMARY_DASHES) else [""] * len(primary)
    dashes = dict(zip(dict.fromkeys(names), cycle(_PRIMARY_DASHES)))
    for name, direction in zip(names, beams.directions(primary), strict=True):
        for angle in place(_on_cut(direction[None], axis, cut)[:, axis]):
            line = ax.axvline(angle, color=style.GREY, ls=dashes[name], lw=1.1, zorder=1.5)
            legend[style.literal(name, 18) or "primary user"] = line
    if len(left_out := _on_cut(beams.known(design.scenario.users, ~design.served), axis, cut)):
        legend["left out"] = style.mark_along_bottom(ax, place(left_out[:, axis]), "x", style.GREY)
    return [(line, label) for label, line in legend.items()]


def _polar_frame(ax: Any, axis: int, angles: Interval, levels: Interval) -> None:
    """Azimuths as seen from above, with boresight at the top; elevations as seen from the side."""
    ax.set_theta_zero_location("E" if axis else "N")
    ticks = np.arange(np.ceil(angles[0] / 30) * 30, angles[1] + (np.ptp(angles) < 360), 30)
    ax.set_xticks(np.radians(ticks), [degrees(tick) for tick in ticks])
    ax.set(xlim=np.radians(angles), ylim=levels)
    ax.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], prune="lower"))
