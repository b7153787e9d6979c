"""The settings of a design's phase shifters and surface, for the summary page."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from beamkit.beamforming.designer import Design
from beamkit.numeric import Complex, Real
from beamkit.plots import style
from beamkit.plots.design_data import titled
from beamkit.radio.band import side_by_side

_QUARTERS = (0, 90, 180, 270)
_MOST_SHADES = 4  # bits whose levels can still be told apart by colour


def shifter_phases(design: Design, ax: Axes) -> Axes:
    """The phase of each shifter: of the analog stage in a hybrid array, and otherwise of each weight."""
    values = side_by_side(design.closest) if design.analog is None else design.analog
    bits = design.scenario.phase_bits
    step = 360 / 2**bits if bits and bits <= _MOST_SHADES else 0
    colours = colormaps["twilight_shifted"](
        np.linspace(0, 1, round(360 / step) if step else 256, endpoint=False)
    )
    image = ax.imshow(
        np.ma.masked_where(values.T == 0, _degrees(values.T)),
        cmap=ListedColormap(colours),
        vmin=-step / 2,
        vmax=360 - step / 2,
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, ticks=_QUARTERS[:: 2 if bits == 1 else 1], label="Phase (degrees)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    column = "Stream" if (design.scenario.streams or 1) > 1 else "Group"
    column += "s of each block in turn" * bool(design.scenario.block)
    column += ", then the extra streams" * bool(design.scenario.extra_streams)
    column += ", then the common stream" * design.scenario.common_stream
    title, rows = ("Phases of the weights", column) if design.analog is None else ("Analog stage", "RF chain")
    style.finish(ax, titled(design, title), "Antenna", rows)
    ax.grid(visible=False)
    return ax


def surface_phases(design: Design, ax: Axes) -> Axes:
    """The phase with which each element of the surface reflects."""
    assert design.reflection is not None
    count = len(design.reflection)
    ax.plot(_degrees(design.reflection), ls="", ms=style.marker_size(count), mew=0, **style.series(0))
    style.count_along_x(ax, count)
    ax.set(ylim=(-15, 375), yticks=(*_QUARTERS, 360))
    return style.finish(ax, titled(design, "Reflection"), "Element", "Phase (degrees)")


def _degrees(values: Complex) -> Real:
    return np.degrees(np.angle(values)).round(6) % 360
