"""What a link simulation measured."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from beamkit.plots import style
from beamkit.plots.subject import MOST_NAMED_GROUPS

if TYPE_CHECKING:
    from beamkit.link.result import Simulation


def block_errors(simulation: "Simulation", ax: Axes | None = None) -> Axes:
    """Each user's block error rate and its interval, against its measured SINR.

    A logarithmic axis has no zero, so a user with no errors is a hollow triangle at the top of its interval.
    """
    ax, scenario = style.axes(ax), simulation.scenario
    sinr_db, bler, (low, high) = simulation.sinr_db, simulation.bler, simulation.bler_interval.T
    heard, size = np.isfinite(sinr_db), style.marker_size(scenario.num_users)
    legend: list[style.Entry] = []
    for column, (label, form) in enumerate(zip(simulation.groups, simulation.formats, strict=True)):
        look, members = style.series(column), heard & (scenario.membership == column)
        erring, clean = members & (bler > 0), members & (bler == 0)
        ax.vlines(sinr_db[erring], low[erring], high[erring], color=look["color"], lw=1, alpha=0.5)
        (line,) = ax.plot(sinr_db[erring], bler[erring], ls="", ms=size, mew=0, **look)
        ax.plot(sinr_db[clean], high[clean], "v", ms=size, mfc="none", color=look["color"])
        legend.append((line, f"group {style.literal(label)}: {form.modulation.upper()} ({form.k}, {form.n})"))
    if scenario.num_groups > MOST_NAMED_GROUPS:
        legend.clear()
    if (bler == 0).any():
        (key,) = ax.plot([], [], "v", ms=size, mfc="none", color=style.INK)
        legend.append((key, "no errors: the rate is below this"))
    ax.set_ylim(0.2 / simulation.blocks, 1.3)
    ax.set_yscale("log")
    if heard.any():
        ax.set_xlim(sinr_db[heard].min() - 0.5, sinr_db[heard].max() + 0.5)
    title = f"Block errors in {simulation.blocks} blocks, with 95% intervals"
    title += "" if heard.all() else f" ({(~heard).sum()} with no signal not shown)"
    return style.finish(ax, title, "Measured SINR (dB)", "Block error rate", legend)
