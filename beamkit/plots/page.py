"""A design on one page."""

import io
import math
import textwrap
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamkit.beamforming import wording
from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import hardware
from beamkit.errors import InputError
from beamkit.plots import style
from beamkit.plots.band import power_over_band, sinr_over_band
from beamkit.plots.design_data import has_beams, require_design
from beamkit.plots.levels import antenna_power, interference, own_constraints, sinr
from beamkit.plots.maps import beam_focus, beam_map
from beamkit.plots.methods import convergence
from beamkit.plots.pattern_data import has_height
from beamkit.plots.patterns import beam_pattern, beam_table, elevation_cut
from beamkit.plots.phases import shifter_phases, surface_phases
from beamkit.radio.beam_figures import is_affordable
from beamkit.radio.focusing import fitted_distances
from beamkit.radio.metrics import constraint_levels
from beamkit.text import counted

_WIDTH, _ROW, _LINE = 11.0, 3.3, 0.19  # inches
_COLUMNS_OF_TEXT = 135


class _Page(Figure):
    """A figure that a notebook can show although pyplot does not hold it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def summary(design: Design, figure: Figure | None = None) -> Figure:
    """One page with the status and every plot that the scenario allows.

    Beam patterns and their figures need an array, and the map needs a panel. The near field is drawn if a
    user is in it, interference if there are primary users, constraints if the scenario has its own, and
    convergence if there is a history.
    A band has its SINRs and powers against frequency.
    Without a feasible design, the page gives the reason and draws the closest attempt.

    Args:
        design: One design; of a batch, pick an item.
        figure: An empty figure to fill, such as `pyplot.figure()` for a window. By default a new one that
            pyplot does not hold: it shows in a notebook, has `savefig`, and needs no closing.

    Examples:
        >>> import beamkit as bk
        >>> H = bk.channels.rayleigh(4, 8, seed=0)
        >>> design = bk.design(bk.Scenario.from_channels(H, sinr_db=10, noise_power=1))
        >>> bk.plots.summary(design).axes[0].get_ylabel()
        'SINR (dB)'
    """
    require_design(design, "summary")
    if figure is None:
        figure = _Page()
    elif not isinstance(figure, Figure):
        raise InputError(f"summary fills a whole Matplotlib Figure, but got a {type(figure).__name__}.")
    panels, lines = _panels(design), _description(design)
    rows, head = math.ceil(len(panels) / 2), 0.55 + _LINE * len(lines)
    height = head + _ROW * rows
    figure.set_size_inches(_WIDTH, height)
    figure.set_layout_engine("constrained", rect=(0.01, 0, 0.98, 1 - head / height), w_pad=0.1, h_pad=0.1)
    colour = style.INK if design.found else style.ALERT
    figure.text(0.02, 1 - 0.15 / height, _headline(design), va="top", size=15, weight="bold", color=colour)
    figure.text(0.02, 1 - 0.5 / height, "\n".join(lines), va="top", size=9.5, linespacing=1.4)
    grid = figure.add_gridspec(rows, 2)
    spare = len(panels) % 2  # with an odd number, the first panel takes a whole row
    for index, draw in enumerate(panels):
        draw(design, figure.add_subplot(grid[0, :] if index < spare else grid[index + spare]))
    return figure


def _panels(design: Design) -> list[Callable[[Design, Axes], Axes]]:
    array, masks = design.scenario.array, design.scenario.eirp_masks
    wanted: list[tuple[Callable[[Design, Axes], Axes], bool]] = [
        (beam_pattern, array is not None),
        (beam_map, array is not None and has_height(array)),
        (beam_focus, not all(map(math.isnan, fitted_distances(design.scenario)))),
        (elevation_cut, any(low < high for low, high in (mask.elevation_deg for mask in masks))),
        (beam_table, array is not None and is_affordable(array, design.scenario.num_columns)),
        (sinr_over_band, bool(design.scenario.block and design.scenario.num_users)),
        (power_over_band, bool(design.scenario.block)),
        (sinr, design.scenario.num_users > 0),
        (interference, design.scenario.num_primary_users > 0),
        (antenna_power, True),
        (shifter_phases, bool(design.scenario.phase_bits or design.scenario.rf_chains)),
        (surface_phases, design.reflection is not None),
        (own_constraints, bool(constraint_levels(design.scenario, design.closest))),
        (convergence, len(design.history) > 1),
    ]
    if not has_beams(design):
        return [sinr if design.scenario.num_users else beam_pattern]
    return [draw for draw, possible in wanted if possible]


def _headline(design: Design) -> str:
    if (metrics := design.metrics) is None or not design.found:
        return "No design: proved infeasible" if design.status == "infeasible" else "No design was found"
    achieved = goal_named(design.goal).achieved(design)
    prefix = f"{achieved} with " if achieved else ""
    return f"{design.status.capitalize()} design: {prefix}{wording.watts(metrics.power)}"


def _description(design: Design) -> list[str]:
    scenario = design.scenario
    sizes = {
        "antenna": scenario.num_antennas,
        "user": scenario.num_users,
        "group": scenario.num_groups,
        "primary user": scenario.num_primary_users,
        "subcarrier": scenario.block and scenario.num_subcarriers,
        "block": scenario.block and len(design.closest),
    }
    facts = [counted(size, noun) for noun, size in sizes.items() if size]
    facts += [*hardware.parts(scenario), f"goal {design.goal}", f"method {design.method}"]
    if design.gap_db is not None:
        facts.append(f"{abs(design.gap_db):.2f} dB from the proved bound")
    paragraphs = ["  ·  ".join(facts), design.reason or "", *(f"Warning: {text}" for text in design.warnings)]
    return [
        style.literal(line, None)
        for paragraph in paragraphs
        for line in textwrap.wrap(paragraph, _COLUMNS_OF_TEXT, max_lines=4, placeholder=" …")
    ]
