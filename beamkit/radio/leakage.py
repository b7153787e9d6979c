"""The interference that all primary users receive together."""

import numpy as np

from beamkit.numeric import Complex
from beamkit.radio.balls import by_shares, with_worst_primary_users
from beamkit.radio.band import band_mean, by_subcarrier
from beamkit.radio.metrics import link_interference
from beamkit.radio.scenario import Scenario


def leakage(scenario: Scenario, weights: Complex) -> float:
    """The watts that all primary users receive together; with subcarriers, on the average one."""
    scenario = by_shares(with_worst_primary_users(scenario, weights))
    if scenario.block:
        stack, weights = by_subcarrier(scenario, weights)
        return float(link_interference(stack, weights).sum()) / len(weights)
    return float(link_interference(scenario, weights).sum()) / primary_subcarriers(scenario)


def most_leakage(scenario: Scenario, weights: Complex) -> float:
    """What the same power could cause, if it were aimed at the primary users."""
    power = band_mean(scenario, (weights * weights.conj()).real).sum()
    return float(scenario.primary_users.gains().sum() * power) / primary_subcarriers(scenario)


def primary_subcarriers(scenario: Scenario) -> int:
    """Those of the primary users; 1 in a surface's relaxation, which has no primary users."""
    return int(np.bincount(scenario.primary_users.owner).max(initial=1))
