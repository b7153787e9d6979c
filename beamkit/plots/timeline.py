"""Who is served when."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from beamkit.beamforming.schedule.result import Schedule
from beamkit.errors import InputError, NoDesignError
from beamkit.plots import style
from beamkit.text import counted

_MOST_LABELS = 16
_MOST_EDGES = 64  # slots, or groups, between which lines are drawn


def schedule(plan: Schedule, ax: Axes | None = None) -> Axes:
    """A row for each group, coloured by its rate in the slots that serve it, with its mean rate on the right.

    Args:
        plan: What `beamkit.schedule` returned.
        ax: Where to draw; by default a new figure.

    Raises:
        NoDesignError: If no schedule was found.
    """
    if not isinstance(plan, Schedule):
        raise InputError(f"plots.schedule takes a Schedule, but got a {type(plan).__name__}.")
    if (means := plan.rates) is None:
        raise NoDesignError(plan.reason or "No schedule was found.")
    ax, count = style.axes(ax), len(plan.groups)
    mesh = ax.pcolormesh(
        np.r_[0, plan.shares.cumsum()],
        np.arange(count + 1) - 0.5,
        np.ma.masked_equal(plan.slot_rates.T, 0),
        cmap="viridis",
        vmin=0,
        edgecolors="white" if max(count, len(plan)) <= _MOST_EDGES else "none",
        linewidth=0.6,
    )
    ax.figure.colorbar(mesh, ax=ax, label="Rate in the slot (bit/s/Hz)").ax.tick_params(labelsize=style.SMALL)
    rows = range(0, count, -(-count // _MOST_LABELS))
    ax.set_yticks(rows, [style.literal(plan.groups[k], 16) for k in rows])
    ax.set_ylim(count - 0.5, -0.5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, [f"{means[k]:.3g}" for k in rows], fontsize=style.SMALL)
    right.set_ylabel("Mean rate (bit/s/Hz)", fontsize=style.SMALL + 1)
    style.finish(ax, f"Who is served when: {counted(len(plan), 'slot')}, {plan.goal}", "Time", "Group")
    ax.grid(visible=False)
    return ax
