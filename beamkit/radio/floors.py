"""Without users, the floors of the EIRP masks take the place of targets, and a margin is over them."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex
from beamkit.radio.constraints.masks import EirpMask, SampledMask, sides, worst_excess
from beamkit.radio.metrics import LinkMetrics, measure, transmission
from beamkit.radio.scenario import Scenario


def one_side(masks: Iterable[EirpMask], *, floors: bool) -> tuple[EirpMask, ...]:
    """The masks' floors alone, or their ceilings alone."""
    found = []
    for mask in masks:
        for position, side in enumerate(sides(mask)):
            if side.is_floor == floors:
                found.append(own := copy(mask))
                vars(own)["max_eirp" if floors else "min_eirp"] = None
                if isinstance(mask, SampledMask):
                    vars(own)["directions"] = (mask.directions[position],)
    return tuple(found)


def with_floors_raised(scenario: Scenario, margin_db: float) -> Scenario:
    """The scenario with its floors raised, even above its ceilings."""
    masks, factor = tuple(map(copy, scenario.eirp_masks)), 10 ** (min(max(margin_db, -2000), 2000) / 10)
    for mask in masks:
        vars(mask)["min_eirp"] = mask.min_eirp and mask.min_eirp * factor
    return scenario.replace(eirp_masks=masks)


def floor_margin_db(scenario: Scenario, weights: Complex) -> float:
    """The least EIRP over its floor, in any direction of the masks."""
    if not (weights.any() and np.isfinite(weights).all()):
        return -math.inf
    sent = transmission(scenario, weights)
    return -10 * math.log10(max(worst_excess(it, sent) for it in one_side(scenario.eirp_masks, floors=True)))


def with_floor_margin(scenario: Scenario, weights: Complex, metrics: LinkMetrics) -> LinkMetrics:
    """The metrics as `"max-min"` reads them."""
    return metrics if scenario.num_users else replace(metrics, margin_db=floor_margin_db(scenario, weights))


def violation_of_limits(scenario: Scenario, weights: Complex) -> float:
    """That of every constraint to which no margin applies."""
    if not scenario.num_users:
        scenario = scenario.replace(eirp_masks=one_side(scenario.eirp_masks, floors=False))
    return measure(scenario, weights, targets=False).violation
