"""SINRs, antenna powers and interference of a design, against their targets and limits."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import mcs
from beamkit.errors import InputError
from beamkit.numeric import Real
from beamkit.plots import style
from beamkit.plots.design_data import (
    MAX_NAMED_GROUPS,
    group_name,
    has_beams,
    metrics_of,
    require_design,
    titled,
)
from beamkit.radio.layout import live_of
from beamkit.radio.metrics import constraint_levels
from beamkit.radio.receivers import Receivers
from beamkit.radio.units import to_db, to_dbm

_MAX_NAMED = 32  # users whose names fit along an axis
_MAX_BARS = 64  # bars that are drawn with gaps between them
_MAX_CAPS = 4
_MAX_CONSTRAINTS = 8
_OFF_SCALE_DB = 60.0  # this far under the lowest target or cap, a value would distort the scale


def sinr(design: Design, ax: Axes | None = None) -> Axes:
    """Each user's SINR against its target, in dB.

    Users who were left out are crosses along the bottom, and users in a proved conflict are circled.
    Under channel error, bars on a second axis give each user's outage.

    Args:
        design: If it is not feasible, its closest attempt is drawn.
        ax: Where to draw; by default on a new figure.
    """
    require_design(design, "sinr")
    if not design.scenario.num_users:
        raise InputError("The scenario has no users, so there is no SINR to draw; try beam_pattern.")
    ax, scenario, values = style.axes(ax), design.scenario, metrics_of(design).sinr_db
    linear, size = goal_named(design.goal).posed(scenario).targets, style.marker_size(scenario.num_users)
    targets = to_db(linear[linear > 0])
    shown = design.served & (values > (targets.min() if len(targets) else values.max()) - _OFF_SCALE_DB)
    legend: list[style.Entry] = []
    schemes = mcs.of_design(design).name if scenario.mcs and design.metrics else None
    for column in np.unique(scenario.membership[shown]):
        users = np.flatnonzero(shown & (scenario.membership == column))
        (line,) = ax.plot(users, values[users], ls="", ms=size, mew=0, zorder=3, **style.series(column))
        legend.append(
            (line, group_name(design, column) + ("" if schemes is None else f": {schemes[column]}"))
        )
    if scenario.num_groups > MAX_NAMED_GROUPS:
        legend.clear()
    if len(targets):
        legend.append(_limit_line(ax, to_db(linear), "target"))
    if design.conflict and (conflicting := [user for user in design.conflict.users if shown[user]]):
        (rings,) = ax.plot(conflicting, values[conflicting], "o", ms=size + 5, mfc="none", mec=style.ALERT)
        legend.append((rings, "in the conflict"))
    conflict = np.isin(np.arange(scenario.num_users), design.conflict.users if design.conflict else ())
    for label, marker, colour, absent in (
        ("left out", "x", style.INK, ~design.served),
        (
            "no signal" if has_beams(design) else "not tried",
            "v",
            style.INK,
            design.served & ~shown & ~conflict,
        ),
        ("in the conflict, no signal", "X", style.ALERT, design.served & ~shown & conflict),
    ):
        if absent.any():
            line = style.mark_along_bottom(ax, np.flatnonzero(absent), marker, colour)
            legend.append((line, f"{label} ({absent.sum()})"))
    _set_axes(ax, scenario.users, np.concatenate([targets, values[shown]]))
    if design.outage is not None:
        legend += _outage(ax, np.where(design.served, design.outage, 0), scenario.max_outage)
    label = "SINR (dB)" if scenario.channel_error is None else "Mean SINR (dB)"
    label = label if scenario.error_radius is None else "Guaranteed SINR (dB)"
    label = "Equivalent SINR (dB)" if (scenario.streams or 1) > 1 else label
    label = "SINR of the mean rate (dB)" if scenario.block else label
    label = "SINR of the whole rate (dB)" if scenario.common_stream else label
    return style.finish(
        ax, titled(design, "SINR against target" if len(targets) else "SINR"), "User", label, legend
    )


def antenna_power(design: Design, ax: Axes | None = None) -> Axes:
    """Each antenna's power over all beams, against its limit, in watts.

    The title gives the total and its limit. Of the caps on sets of antennas, the four closest to
    their limit are coloured, and the legend gives their power.

    Args:
        design: If it is not feasible, its closest attempt is drawn.
        ax: Where to draw; by default on a new figure.
    """
    require_design(design, "antenna_power")
    ax, scenario, metrics = style.axes(ax), design.scenario, metrics_of(design)
    powers, caps = metrics.antenna_power, scenario.power_caps
    _bars(ax, powers, style.GREY if caps else style.COLOURS[0])
    loads = [(cap.name or f"cap {i}", cap, powers[list(cap.antennas)].sum()) for i, cap in enumerate(caps)]
    tightest = sorted(loads, key=lambda load: -load[2] / load[1].max_power)[:_MAX_CAPS]
    tightest.sort(key=lambda load: (-len(load[1].antennas), load[1].antennas))  # a set inside another on top
    legend: list[style.Entry] = []
    for colour, (name, cap, used) in zip(style.COLOURS, tightest, strict=False):
        bars = _bars(ax, powers * np.isin(np.arange(len(powers)), cap.antennas), colour)
        legend.append((bars, f"{style.literal(name)}: {_power_of_limit(used, cap.max_power)}"))
    if (limits := scenario.max_antenna_power) is not None and np.isfinite(limits[limits > 0]).any():
        legend.append(_limit_line(ax, np.where(limits > 0, limits, np.inf), "per-antenna limit"))
    if (live := live_of(scenario)) is not None:
        legend.append((style.mark_along_bottom(ax, np.flatnonzero(~live), "x", style.INK), "dead"))
    style.count_along_x(ax, len(powers))
    style.plain_numbers(ax)
    ax.set_ylim(bottom=0)
    quantity = "Mean antenna power" if scenario.block else "Antenna power"
    title = titled(design, f"{quantity}, {_power_of_limit(metrics.power, scenario.max_power)}")
    style.finish(ax, title, "Antenna", "Power (W)", legend).grid(False, axis="x")
    return ax


def interference(design: Design, ax: Axes) -> Axes:
    """What each primary user receives against its cap, in dBm."""
    values, caps = to_dbm(metrics_of(design).interference), to_dbm(design.scenario.max_interference)
    capped = np.isfinite(caps)
    shown = values > (caps.min() - _OFF_SCALE_DB if capped.any() else -np.inf)
    (line,) = ax.plot(np.flatnonzero(shown), values[shown], ls="", zorder=3, **style.series(0))
    legend: list[style.Entry] = [(line, "received")]
    if capped.any():
        legend.append(_limit_line(ax, caps, "cap"))
    if not shown.all():
        legend.append((style.mark_along_bottom(ax, np.flatnonzero(~shown), "v", style.INK), "negligible"))
    _set_axes(ax, design.scenario.primary_users, np.concatenate([caps[capped], values[shown]]))
    title = "Interference" if design.scenario.primary_error_radius is None else "Worst-case interference"
    title += " on the worst subcarrier" * bool(design.scenario.block)
    return style.finish(ax, titled(design, title), "Primary user", "Power (dBm)", legend)


def own_constraints(design: Design, ax: Axes) -> Axes:
    """The tightest constraints against their bounds. Each has its own scale, since their units may differ."""
    levels = constraint_levels(design.scenario, design.closest)
    shown = sorted(levels, key=lambda level: level.slack)[:_MAX_CONSTRAINTS]
    entries: dict[str, Artist] = {}
    for row, level in enumerate(shown):
        value = level.value / level.scale
        low = -2.0 if level.lower is None else level.lower / level.scale
        high = 2.0 if level.upper is None else level.upper / level.scale
        entries["allowed"] = ax.barh(row, high - low, 0.4, low, color="#D5D5D5")[0]
        ax.vlines([low, high], row - 0.2, row + 0.2, color=style.INK, lw=1.1)
        (entries["value"],) = ax.plot(value, row, ls="", zorder=3, **style.series(0))
    negative = any((it or 0) < 0 for level in shown for it in level[1:])
    ax.set(xlim=(-1.15 if negative else -0.15, 1.15), ylim=(len(shown) - 0.5, -0.5))
    ax.set_yticks(range(len(shown)), [f"{style.literal(it.name, 16)}: {it.value:.4g}" for it in shown])
    title = "Constraints" if len(shown) == len(levels) else f"The {len(shown)} tightest constraints"
    legend: list[style.Entry] = [(artist, label) for label, artist in entries.items()]
    return style.finish(ax, titled(design, title), "Relative to the largest of value and bounds", "", legend)


def _bars(ax: Axes, heights: Real, colour: str) -> StepPatch:
    """A bar at each position, all in one patch, which stays fast for thousands of them."""
    half = 0.4 if len(heights) <= _MAX_BARS else 0.5
    edges = (np.arange(len(heights))[:, None] + [-half, half]).ravel()
    with_gaps = np.column_stack([heights, np.zeros(len(heights))]).ravel()[:-1]
    return ax.stairs(with_gaps, edges, fill=True, color=colour, lw=0)


def _limit_line(ax: Axes, limits: Real, label: str) -> style.Entry:
    """One step for each position, with a gap where its limit is infinite."""
    edges = (np.arange(len(limits))[:, None] + [-0.5, 0.5]).ravel()
    heights = np.repeat(np.where(np.isfinite(limits), limits, np.nan), 2)
    return ax.plot(edges, heights, color=style.INK, ls="--", lw=1.1)[0], label


def _set_axes(ax: Axes, receivers: Receivers, decibels: Real) -> None:
    """Name the receivers along x, and pad the y axis so that round-off does not look like a violation."""
    style.count_along_x(ax, len(receivers))
    if receivers.names and len(receivers) <= _MAX_NAMED:
        names = [style.literal(name or index, 16) for index, name in enumerate(receivers.names)]
        rotate = len(names) * max(map(len, names)) > 50
        ax.set_xticks(range(len(names)), names, rotation=90 if rotate else 0)
    if len(decibels):
        room = max(2.0, 0.12 * np.ptp(decibels))
        ax.set_ylim(decibels.min() - room, decibels.max() + room)


def _outage(ax: Axes, outage: Real, limit: float | None) -> list[style.Entry]:
    """Bars of outage on a second axis, behind what `ax` shows."""
    back = ax.twinx()
    ax.set_zorder(back.get_zorder() + 1)
    ax.patch.set_visible(False)
    bars = _bars(back, 100 * outage, "#D5D5D5")
    legend: list[style.Entry] = [(bars, "outage")]
    if limit is not None:
        legend.append((back.axhline(100 * limit, color=style.GREY, ls=":"), "outage limit"))
    back.set_ylim(0, min(100, 300 * max(outage.max(), limit or 0.01)))
    back.set_ylabel("Outage (%)", fontsize=style.SMALL + 1)
    back.tick_params(labelsize=style.SMALL, color=style.GREY)
    back.spines[["top", "left", "bottom"]].set_visible(False)
    back.spines["right"].set_color(style.GREY)
    return legend


def _power_of_limit(power: float, limit: float | None) -> str:
    return style.watts(power) + ("" if limit is None else f" of {style.watts(limit)}")
