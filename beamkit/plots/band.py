"""A band's SINRs and powers against frequency, for the summary page."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from beamkit.beamforming.designer import Design
from beamkit.numeric import Index, Real
from beamkit.plots import style
from beamkit.plots.design_data import MAX_NAMED_GROUPS, group_name, metrics_of, titled
from beamkit.radio.band import by_subcarrier
from beamkit.radio.metrics import link_sinr
from beamkit.radio.splitting import by_beam
from beamkit.radio.stages import as_seen
from beamkit.radio.units import to_db

_RANGE_DB = 40.0  # under the weakest user's SINR; a subcarrier without power has no level at all
_MAX_MARKERS = 32


def sinr_over_band(design: Design, ax: Axes) -> Axes:
    """On each subcarrier, the SINR of each group's weakest served user. Its other users lie in the shade."""
    scenario, means = design.scenario, metrics_of(design).sinr_db
    x, order, label = _frequencies(design, ax)
    linear = link_sinr(as_seen(scenario, design.reflection), design.closest)
    levels = to_db(linear.reshape(scenario.num_users, -1)[:, order])
    heard = design.served & np.isfinite(means)
    levels[levels < means.min(initial=np.inf, where=heard) - _RANGE_DB] = np.nan
    legend: list[style.Entry] = []
    for column in np.unique(scenario.membership[heard]):
        users = np.flatnonzero(heard & (scenario.membership == column))
        look, (low, high) = style.series(column), (it.reduce(levels[users]) for it in (np.fmin, np.fmax))
        ax.fill_between(x, low, high, color=look["color"], alpha=0.12, lw=0)
        (line,) = ax.plot(x, levels[users[means[users].argmin()]], lw=1.3, ms=_marker_size(x), **look)
        legend += [(line, group_name(design, column))] * (scenario.num_groups <= MAX_NAMED_GROUPS)
    if heard.sum() > len(np.unique(scenario.membership[heard])):
        legend.append((Patch(color=style.FAINT), "its other users"))
    quantity = "Equivalent SINR (dB)" if (scenario.streams or 1) > 1 else "SINR (dB)"
    quantity = "Private streams' SINR (dB)" if scenario.common_stream else quantity
    return style.finish(ax, titled(design, "SINR of each group's weakest user"), label, quantity, legend)


def power_over_band(design: Design, ax: Axes) -> Axes:
    """On each subcarrier, the groups' powers on top of each other, and the limit on the mean of their sum."""
    scenario, (x, order, label) = design.scenario, _frequencies(design, ax)
    weights = by_subcarrier(scenario, design.closest)[1][order]
    powers = (np.abs(by_beam(scenario, weights)) ** 2).sum(axis=(1, 3))
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.concatenate([x[:1] - half[0], x + np.append(half, half[-1])[: len(x)]])
    legend: list[style.Entry] = []
    for column, (own, top) in enumerate(zip(powers.T, powers.cumsum(axis=1).T, strict=True)):
        steps = ax.stairs(
            top, edges, baseline=top - own, fill=True, color=style.series(column)["color"], lw=0
        )
        legend += [(steps, group_name(design, column))] * (scenario.num_groups <= MAX_NAMED_GROUPS)
    if scenario.max_power is not None:
        legend.append((ax.axhline(scenario.max_power, color=style.INK, ls="--", lw=1.1), "limit on the mean"))
    style.plain_numbers(ax)
    ax.set_ylim(0, 1.08 * max(powers.sum(axis=1).max(), scenario.max_power or 0))
    return style.finish(ax, titled(design, "Power over the band"), label, "Power (W)", legend)


def _frequencies(design: Design, ax: Axes) -> tuple[Real, Index, str]:
    """The rising places of the subcarriers along x, their numbers, and the label of that axis."""
    if (offsets := design.scenario.frequency_offsets) is None:
        numbers = np.arange(design.scenario.num_subcarriers)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return numbers.astype(float), numbers, "Subcarrier"
    return np.sort(offsets) / 1e6, np.argsort(offsets), "Offset from the carrier (MHz)"


def _marker_size(x: Real) -> float:
    return 4 if len(x) <= _MAX_MARKERS else 0
