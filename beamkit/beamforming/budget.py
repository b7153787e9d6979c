"""What users need and what limits allow, before any beam is designed."""

import math

import numpy as np

from beamkit.numeric import Real
from beamkit.radio.scenario import Scenario

POWER_LIMITS = ("max_power", "max_antenna_power", "power_caps")


def power_alone(scenario: Scenario) -> Real:
    """`(users,)`: no design serves a user with fewer watts than this; `inf` for a user with no channel."""
    gains = scenario.users.per_user(scenario.users.gains() + scenario.error_power, np.minimum)
    with np.errstate(divide="ignore", over="ignore"):
        return scenario.targets * scenario.noise_power / gains


def antenna_ceilings(scenario: Scenario) -> Real:
    """`(antennas,)`: the watts that the limits would let each antenna send alone; `inf` if none covers it."""
    ceilings = np.full(scenario.num_antennas, scenario.max_power or math.inf)
    if scenario.max_antenna_power is not None:
        ceilings = np.minimum(ceilings, scenario.max_antenna_power)
    for cap in scenario.power_caps:
        ceilings[list(cap.antennas)] = np.minimum(ceilings[list(cap.antennas)], cap.max_power)
    return ceilings


def power_allowed(scenario: Scenario) -> float:
    """No design sends more watts in all than this; `inf` if nothing limits them."""
    ceilings = antenna_ceilings(scenario)
    outside = np.ones(scenario.num_antennas, bool)
    for cap in scenario.power_caps:
        outside[list(cap.antennas)] = False
    by_sets = sum(cap.max_power for cap in scenario.power_caps) + ceilings[outside].sum()
    fixed = fixed_power(scenario) or math.inf
    return float(min(scenario.max_power or math.inf, ceilings.sum(), by_sets, fixed))


def fixed_power(scenario: Scenario) -> float | None:
    """The watts that a numeric `modulus` fixes, or `None`."""
    if scenario.modulus is None or isinstance(scenario.modulus, str):
        return None
    return scenario.num_antennas * scenario.num_groups * scenario.modulus**2


def with_margin(scenario: Scenario, margin_db: Real | float) -> Scenario:
    """The scenario with its targets raised by `margin_db`, for all or one value a user."""
    return scenario.replace(sinr_db=np.clip(10 * np.log10(scenario.targets) + margin_db, -300, 300))
