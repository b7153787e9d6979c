"""One module per goal, and the one list of them. Listing the goals loads none."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Self

from beamkit.errors import InputError, unknown_choice

if TYPE_CHECKING:
    from beamkit.beamforming.goals.goal import Goal

GOALS = {
    "min-power": "min_power.MinPower",
    "max-min": "max_min.MaxMin",
    "min-leakage": "min_leakage.MinLeakage",
    "most-users": "most_users.MostUsers",
    "sum-rate": "rates.SumRate",
    "proportional-fair": "rates.ProportionalFair",
    "max-min-rate": "rates.MaxMinRate",
}
DEFAULT_GOAL = next(iter(GOALS))


class OwnName(str):
    """The name of an `Objective`, as a result holds it. It says all that reports and plots need to know."""

    maximise: bool

    @classmethod
    def of(cls, name: str, *, maximise: bool) -> Self:
        """The name of an objective that is maximised, or else minimised."""
        made = cls(name)
        made.maximise = maximise
        return made


def goal_named(name: object) -> "Goal":
    """The goal that `design` takes under this name, or for this `Objective`."""
    if isinstance(own := getattr(name, "name", name), OwnName):
        module = import_module(f"{__name__}.own")
        kind = module.MaximisedOwnGoal if own.maximise else module.OwnGoal
        return kind(own, None if own is name else name)
    if callable(name):
        raise InputError("goal is a function; give Objective(function) or Objective.from_torch(function).")
    if not isinstance(name, str) or name not in GOALS:
        own = "An Objective of your own is given in Python; a file cannot hold code."
        raise InputError(f"{unknown_choice('goal', name, GOALS)} {own}")
    return _load(name)


@cache
def _load(name: str) -> "Goal":
    module, attribute = GOALS[name].split(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)(name)
