"""What a report says of an error radius: the nominal figures beside the guaranteed ones, and the cost."""

import math
from collections.abc import Iterator

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.data import DesignData
from beamkit.radio.balls import nominal, radii
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen


def at_the_estimates(design: DesignData, name: str) -> LinkMetrics | None:
    """What the weights give if the estimates are exact; `None` unless the radius `name` makes that differ."""
    if name not in radii(design.scenario):
        return None
    return measure(nominal(as_seen(design.scenario, design.reflection)), design.closest)


def ball_rows(scenario: Scenario) -> list[tuple[str, str]]:
    """The row of a report that states the balls, if there are any."""
    balls = []
    for name, values in radii(scenario).items():
        sizes = " to ".join(f"{100 * it:.3g}%" for it in np.unique([values.min(), values.max()]))
        balls.append(f"{sizes} of each {'primary ' * name.startswith('primary')}user's estimate")
    return [("Guarantee", f"for every channel within {wording.joined(balls)}")] if balls else []


def report_rows(design: DesignData, goal: Goal) -> Iterator[tuple[str, str]]:
    """The balls, and what they cost against a design for the estimates."""
    yield from (rows := ball_rows(design.scenario))
    if not rows or (value := design.objective) is None or (reference := design.nominal_objective) is None:
        return
    cost = ""
    if goal.maximised:
        cost = goal.format(max(reference - value, 0)).lstrip("+")
    elif goal.is_total_power and not math.isnan(loss := float(goal.gap_db(value, reference))):
        cost = wording.decibels(max(loss, 0))
    yield "Without it", goal.format(reference) + f"; the guarantee costs {cost}" * bool(cost)
