"""Figures of designs. Each draws on the `ax` that it is given, or on a new one, and returns it."""

from beamkit.plots.levels import antenna_power, sinr
from beamkit.plots.maps import beam_focus, beam_map
from beamkit.plots.methods import comparison, convergence
from beamkit.plots.page import summary
from beamkit.plots.patterns import beam_pattern
from beamkit.plots.timeline import schedule

__all__ = [
    "antenna_power",
    "beam_focus",
    "beam_map",
    "beam_pattern",
    "comparison",
    "convergence",
    "schedule",
    "sinr",
    "summary",
]
