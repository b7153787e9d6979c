"""How summaries and plots name the numeric columns of a sweep."""

from collections.abc import Sequence
from typing import NamedTuple

from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.errors import unknown_choice

_RATE = "bit/s/Hz"
_COLUMNS = {
    "power": ("Total power", "W"),
    "lower_bound": ("Lower bound on the power", "W"),
    "interference": ("Total interference", "W"),
    "margin_db": ("Worst margin over the targets", "dB"),
    "gap_db": ("Gap to the proved bound", "dB"),
    "sum_rate": ("Sum rate", _RATE),
    "mcs_rate": ("Sum rate of the MCS", _RATE),
    "served": ("Users served", ""),
    "seconds": ("Time", "s"),
    "found": ("Draws served", "%"),
}
_OF_THE_GOAL = {"objective": "{}", "bound": "{}, proved bound"}


class Column(NamedTuple):
    """A column's name in the table, what it holds in words, and its unit, which is empty for a count."""

    name: str
    quantity: str
    unit: str

    @property
    def usual_statistic(self) -> str:
        """The mean of a rate, as in papers. Otherwise the median: one deep fade can dominate a mean."""
        return "mean" if self.unit in (_RATE, "%") else "median"


def column_named(name: str | None, goal_names: Sequence[str]) -> Column:
    """A column of a sweep over these goals; by default, the one that compares their designs."""
    goals = [goal_named(goal) for goal in goal_names]
    if name is None:
        shared = goal_named(DEFAULT_GOAL).column if any(goal.saves_power for goal in goals) else "sum_rate"
        name = goals[0].column if len(goals) == 1 else shared
    if name in _COLUMNS:
        return Column(name, *_COLUMNS[name])
    if name not in _OF_THE_GOAL:
        raise unknown_choice("numeric column", name, [*_COLUMNS, *_OF_THE_GOAL])
    if len(goals) > 1:
        return Column(name, name.capitalize(), "")
    unit = "" if goals[0].chooses_users else goals[0].unit
    return Column(name, _OF_THE_GOAL[name].format(goals[0].quantity), unit)
