"""What any weights achieve in a scenario, in the user's units."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, as_numbers
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.scenario import Scenario, require_scenario

_MODULUS_ROUND_OFF = 8 * float(np.finfo(float).eps)  # |exp(jθ)| itself is 1 only to this accuracy


@dataclass(frozen=True, eq=False)
class LinkMetrics(Frozen):
    """The link budget of one set of weights. With subcarriers, each figure is the worst one's.

    Attributes:
        sinr_db: `(users,)`. Under channel error, the mean signal over the mean interference and noise.
        rates: `(groups,)` bit/s/Hz, `log2(1 + SINR)` of the group's worst user.
        interference: `(primary users,)` watts.
        antenna_power: `(antennas,)` watts.
        power: Watts in all.
        margin_db: The least of the users' SINRs over their targets.
        violation: The largest relative miss of any target, cap or modulus. It is at most 0 when all
            hold, and `inf` for weights that are not finite.
    """

    sinr_db: Real
    rates: Real
    interference: Real
    antenna_power: Real
    power: float
    margin_db: float
    violation: float


def evaluate(scenario: Scenario, weights: ArrayLike) -> LinkMetrics:
    """The SINRs, rates, interference and powers that `weights` give, wherever they came from.

    Args:
        scenario: The users and limits.
        weights: `(antennas, groups)`, with columns in the order of `scenario.labels`; `(antennas,)`
            will do for one group.
    """
    require_scenario(scenario)
    beams = as_weights(scenario, weights)
    primary = scenario.primary_users
    with np.errstate(all="ignore"):  # zero weights give -inf dB, and NaN weights NaN
        leaked = primary.received(beams) if scenario.num_primary_users else None
        *arrays, power, margin_db, violation = _figures(
            scenario, beams, scenario.users.received(beams), leaked, scenario.noise_power
        )
    sinr_db, rates, interference, antenna_power = map(read_only, arrays)
    violation = float(violation) if math.isfinite(power + violation) else math.inf
    return LinkMetrics(sinr_db, rates, interference, antenna_power, float(power), float(margin_db), violation)


def evaluate_stack(
    scenario: Scenario, beams: Complex, rows: Complex, primary_rows: Complex, noise_power: Real
) -> LinkMetrics:
    """`evaluate` with other channels and noise. These arguments, and the figures, gain a first axis."""
    leaked = np.abs(primary_rows @ beams) ** 2 if scenario.num_primary_users else None
    return LinkMetrics(*_figures(scenario, beams, np.abs(rows @ beams) ** 2, leaked, noise_power))


def _figures(
    scenario: Scenario, beams: Complex, received: Real, leaked: Real | None, noise: Real
) -> tuple[Any, ...]:
    """The fields of `LinkMetrics`, from the power that each link takes from each beam."""
    owner, entry_power = scenario.users.owner, np.abs(beams) ** 2
    antenna_power = entry_power.sum(axis=-1)
    power = antenna_power.sum(axis=-1)
    if scenario.channel_error is not None:
        received = received + scenario.error_power[:, None] * entry_power.sum(axis=-2, keepdims=True)
    own = scenario.membership[:, None] == np.arange(scenario.num_groups)
    signal = received[..., np.arange(len(owner)), scenario.membership[owner]]
    others = np.where(own[owner], 0.0, received).sum(axis=-1)  # total minus own would cancel at high SINR
    sinr = scenario.users.per_user(signal / (others + noise[..., owner]), np.minimum)
    margin = (sinr / scenario.targets).min(axis=-1)
    misses = [1 - margin, *_power_misses(scenario, entry_power, antenna_power, power)]
    interference = antenna_power[..., :0]
    if leaked is not None:
        interference = scenario.primary_users.per_user(leaked.sum(axis=-1), np.maximum)
        misses.append((interference / scenario.max_interference).max(axis=-1) - 1)
    rates = np.log1p(np.where(own, sinr[..., None], np.inf).min(axis=-2)) / math.log(2)
    violation = reduce(np.maximum, misses)
    return 10 * np.log10(sinr), rates, interference, antenna_power, power, 10 * np.log10(margin), violation


def as_weights(scenario: Scenario, weights: ArrayLike, name: str = "weights") -> Complex:
    """A private `(antennas, groups)` copy of what a caller gave as `name`."""
    beams = as_numbers(weights, name)
    shape = (scenario.num_antennas, scenario.num_groups)
    if beams.shape == shape or (*beams.shape, 1) == shape:
        return beams.reshape(shape)
    hint = " Try their transpose." if beams.shape == shape[::-1] else ""
    raise InputError(f"{name} has shape {beams.shape}; give (antennas, groups) = {shape}.{hint}")


def _power_misses(scenario: Scenario, entry_power: Real, antenna_power: Real, power: Real) -> list[Real]:
    """The relative excess over each kind of limit on the weights themselves."""
    misses = [
        antenna_power[..., list(cap.antennas)].sum(axis=-1) / cap.max_power - 1 for cap in scenario.power_caps
    ]
    if scenario.max_power is not None:
        misses.append(power / scenario.max_power - 1)
    if scenario.max_antenna_power is not None:
        misses.append((antenna_power / scenario.max_antenna_power).max(axis=-1) - 1)
    if scenario.modulus is not None:
        moduli = np.sqrt(entry_power)
        wanted = moduli.max(axis=-2, keepdims=True) if scenario.modulus == "constant" else scenario.modulus
        spread = np.abs(moduli - wanted) / np.where(wanted, wanted, 1)
        misses.append(spread.max(axis=(-2, -1)) - _MODULUS_ROUND_OFF)
    return misses
