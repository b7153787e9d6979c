"""Beam patterns as maps: over azimuth and elevation, and over azimuth and distance."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from beamkit.beamforming.designer import Design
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
    named_sides,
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
from beamkit.radio.arrays import MeasuredArray, as_distance
from beamkit.radio.focusing import fitted_distances, near_field_range
from beamkit.radio.link_budget import SPEED_OF_LIGHT
from beamkit.radio.units import to_dbm

_DRAWN_DISTANCES = 61


def beam_map(
    design: Design,
    ax: Axes | None = None,
    *,
    groups: Groups = None,
    range_db: float = 30.0,
    quantity: Quantity | None = None,
    subcarrier: int | None = None,
) -> Axes:
    """The pattern over azimuth and elevation, with the outlines of the EIRP masks.

    Args:
        design: Its scenario must have an `array`.
        ax: Where to draw; by default on a new figure.
        groups: The label of the group to draw, or several; by default all.
        range_db: The range of the colours below the highest level. It grows to show every mask's limit.
        quantity: `"gain"`, that of the strongest beam in dBi, or `"eirp"`, that of all beams together in
            dBm. By default the EIRP if there are masks.
        subcarrier: The one to draw, in a band or under beam squint; by default a middle one.
    """
    beams = chosen_beams(design, groups, quantity, "beam_map", subcarrier)
    dynamic_range = checks.positive(range_db, "range_db")
    if any(low == high for low, high in beams.region):
        raise InputError(f"The antenna pattern is known at {beams.region} only; draw it with beam_pattern.")
    azimuth = beams.angles(0, per_lobe=6, fewest=181, most=721)
    elevation = beams.angles(1, per_lobe=6, fewest=181, most=361)
    if beams.is_eirp:
        levels = beams.total(azimuth, elevation[:, None])
    else:
        levels = beams.levels(azimuth, elevation[:, None]).max(axis=-1, initial=NULL_DB)
    ax, top = style.axes(ax), float(levels.max()) if len(beams.columns) else 0.0
    limits = [to_dbm(side.limit) - BELOW_MASKS_DB for _, side in named_sides(design) if beams.is_eirp]
    x, y = ((angles[1] - angles[0]) / 2 for angles in (azimuth, elevation))  # to the pixels' edges
    image = ax.imshow(
        levels,
        cmap="viridis",
        vmin=min([top - dynamic_range, *limits]),
        vmax=top,
        origin="lower",
        extent=(azimuth[0] - x, azimuth[-1] + x, elevation[0] - y, elevation[-1] + y),
        aspect="auto",
        interpolation="bilinear",
    )
    _colour_bar(ax, image, beams.label)
    title = "All beams together" if beams.is_eirp else "Strongest beam"
    if len(beams.columns) == 1:
        title = f"Beam of {group_name(design, beams.columns[0])}"
    legend = [*_mark_directions(ax, beams), *_outline_masks(ax, beams)]
    ax.set(xlim=beams.region.azimuth_deg, ylim=beams.region.elevation_deg)
    ax.xaxis.set_major_locator(angle_ticks(beams.region.azimuth_deg))
    ax.yaxis.set_major_locator(angle_ticks(beams.region.elevation_deg))
    style.finish(
        ax, titled(design, f"{title} in the far field{beams.where}"), "Azimuth (°)", "Elevation (°)", legend
    ).grid(False)
    return ax


def beam_focus(
    design: Design,
    ax: Axes | None = None,
    *,
    groups: Groups = None,
    distance: tuple[float | str, float | str] | None = None,
    elevation_deg: float | None = None,
    range_db: float = 20.0,
    subcarrier: int | None = None,
) -> Axes:
    """The strongest beam's gain over azimuth and distance, which shows a focus in the near field.

    The gain leaves out the path loss, so far away it is that of `beam_pattern`. A user whose direction is
    known has a dotted line, and a marker if its channel clearly fits a point on that line. The map is blank
    where an antenna would need its pattern beyond the range of its table; such arrays get no markers.

    Args:
        design: Its scenario must have an `array` whose positions are known.
        ax: Where to draw; by default on a new figure.
        groups: The label of the group to draw, or several; by default all.
        distance: `(nearest, farthest)`, in wavelengths or as text such as `"2 m"`. By default from the
            array's size `D` to its Fraunhofer distance, `2 D^2` wavelengths.
        elevation_deg: Where to cut; by default at the median elevation of the users.
        range_db: The range of the colours below the highest level.
        subcarrier: The one to draw, in a band or under beam squint; by default a middle one.
    """
    beams = chosen_beams(design, groups, "gain", "beam_focus", subcarrier)
    scenario, dynamic_range = design.scenario, checks.positive(range_db, "range_db")
    array = scenario.array
    assert array is not None
    if isinstance(array, MeasuredArray):
        raise InputError("A MeasuredArray is known in the far field only; draw it with beam_pattern.")
    ends = np.asarray(near_field_range(array) if distance is None else as_distance(array, distance))
    if ends.shape != (2,) or not ends[0] < ends[1] < np.inf:
        raise InputError(f"distance is {distance!r:.60}; give (nearest, farthest), both finite.")
    users = beams.directions(scenario.users)
    shown = design.served & np.isin(scenario.membership, beams.columns) & np.isfinite(users[:, 0])
    if elevation_deg is None:
        elevation_deg = np.median(users[shown, 1]) if shown.any() else np.clip(0, *beams.region.elevation_deg)
    (cut,) = checks.bounded(elevation_deg, "elevation_deg", 1, "cut", -90, 90, "within ±90 degrees")
    azimuth = beams.angles(0, per_lobe=4, fewest=181, most=721)
    distances = np.geomspace(ends[0], ends[1], _DRAWN_DISTANCES)
    ratio = beams.array.frequency / array.frequency if beams.array.frequency and array.frequency else 1.0
    levels = np.array([beams.strongest_at(azimuth, cut, ratio * it) for it in distances])
    if np.isnan(levels).all():
        raise InputError(
            f"At elevation {cut:g}°, the antennas see these points beyond the range of their pattern "
            f"({beams.region}). Choose another elevation_deg, or give a pattern that covers more."
        )
    unit, name = (SPEED_OF_LIGHT / array.frequency, "m") if array.frequency else (1.0, "wavelengths")

    ax, top = style.axes(ax), float(np.nanmax(levels)) if len(beams.columns) else 0.0
    colours: dict[str, Any] = {"cmap": "viridis", "vmin": top - dynamic_range, "vmax": top}
    mesh = ax.pcolormesh(azimuth, unit * distances, levels, shading="gouraud", rasterized=True, **colours)
    _colour_bar(ax, mesh, beams.label)
    points = np.column_stack([users[:, 0], unit * fitted_distances(scenario)])
    ax.vlines(
        users[shown, 0], unit * ends[0], unit * ends[1], colors="white", linestyles=":", lw=0.7, alpha=0.6
    )
    legend = _mark_users(ax, beams, points)
    ax.set(xlim=beams.region.azimuth_deg, yscale="log", ylim=unit * ends)
    ax.xaxis.set_major_locator(angle_ticks(beams.region.azimuth_deg))
    ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    style.plain_numbers(ax)
    title = titled(design, f"Near field{beams.where}" + f", elevation {degrees(cut)}" * bool(cut))
    style.finish(ax, title, "Azimuth (°)", f"Distance ({name})", legend).grid(False)
    return ax


def _colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(colours, ax=ax, pad=0.02)
    bar.set_label(label, fontsize=style.SMALL + 1)
    bar.ax.tick_params(labelsize=style.SMALL)


def _outline_masks(ax: Axes, beams: Beams) -> list[style.Entry]:
    legend: dict[str, Line2D] = {}
    masks, halo = named_sides(beams.design), [patheffects.withStroke(linewidth=3, foreground="white")]
    for name, side in masks:
        low, high = side.region.elevation_deg
        for first, last in beams.spans(side, 0):
            (legend[mask_label(name, side, len(masks))],) = ax.plot(
                [first, last, last, first, first],
                [low, low, high, high, low],
                color=FLOOR if side.is_floor else CEILING,
                lw=1.4,
                marker="o" if (first, low) == (last, high) else "",
                path_effects=halo,
                clip_on=False,
            )
    return [(line, label) for label, line in legend.items()]


def _mark_users(ax: Axes, beams: Beams, points: Real) -> list[style.Entry]:
    """A marker for each served user of the beams, at `(users, 2)` points that are NaN where not known."""
    design, legend = beams.design, []
    is_drawn = design.served & np.isfinite(points).all(axis=1)
    for column in beams.columns:
        if (own := is_drawn & (design.scenario.membership == column)).any():
            (line,) = ax.plot(*points[own].T, **user_style(design, column))
            legend.append((line, group_name(design, column)))
    return list(legend) if len(beams.columns) <= MAX_NAMED_GROUPS else []


def _mark_directions(ax: Axes, beams: Beams) -> list[style.Entry]:
    """A marker on the map for each user whose direction is known."""
    design = beams.design
    legend = _mark_users(ax, beams, beams.directions(design.scenario.users))
    for label, colour, points in (
        ("left out", style.GREY, beams.known(design.scenario.users, ~design.served)),
        ("primary user", style.INK, beams.known(design.scenario.primary_users)),
    ):
        if len(points):
            legend.append((ax.plot(*points.T, "X", ms=8, color=colour, mec="white", mew=0.9)[0], label))
    return legend
