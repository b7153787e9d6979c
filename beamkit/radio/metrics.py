"""What any weights achieve in a scenario, in the user's units."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, as_numbers
from beamkit.radio.checks import Complexes, Floats, Frozen, read_only
from beamkit.radio.scenario import Scenario

_MODULUS_ROUND_OFF = 8 * float(np.finfo(float).eps)  # |exp(jθ)| itself is 1 only to this accuracy
_NO_INTERFERENCE = read_only(np.zeros(0))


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

    sinr_db: Floats
    rates: Floats
    interference: Floats
    antenna_power: Floats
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
    beams = _as_weights(scenario, weights)
    with np.errstate(all="ignore"):  # zero weights give -inf dB, and NaN weights NaN
        entry_power = np.abs(beams) ** 2
        antenna_power = entry_power.sum(axis=1)
        power = float(antenna_power.sum())
        sinr = scenario.users.per_user(_link_sinr(scenario, beams, entry_power), np.minimum)
        worst = np.full(scenario.num_groups, np.inf)
        np.minimum.at(worst, scenario.membership, sinr)
        margin = (sinr / scenario.targets).min()
        misses = [1 - margin, *_power_misses(scenario, entry_power, antenna_power, power)]
        interference = _NO_INTERFERENCE
        if scenario.num_primary_users:
            primary = scenario.primary_users
            interference = read_only(primary.per_user(primary.received(beams).sum(axis=1), np.maximum))
            misses.append((interference / scenario.max_interference).max() - 1)
        return LinkMetrics(
            sinr_db=read_only(10 * np.log10(sinr)),
            rates=read_only(np.log1p(worst) / math.log(2)),
            interference=interference,
            antenna_power=read_only(antenna_power),
            power=power,
            margin_db=float(10 * np.log10(margin)),
            violation=float(max(misses)) if math.isfinite(power + sum(misses)) else math.inf,
        )


def _as_weights(scenario: Scenario, weights: ArrayLike) -> Complexes:
    if not isinstance(scenario, Scenario):
        raise InputError(f"evaluate needs a Scenario and then weights, but got a {type(scenario).__name__}.")
    beams = as_numbers(weights, "weights")
    shape = (scenario.num_antennas, scenario.num_groups)
    if beams.shape == shape or (*beams.shape, 1) == shape:
        return beams.reshape(shape)
    hint = " Try their transpose." if beams.shape == shape[::-1] else ""
    raise InputError(f"weights must be (antennas, groups) = {shape}, but have shape {beams.shape}.{hint}")


def _link_sinr(scenario: Scenario, beams: Complexes, entry_power: Floats) -> Floats:
    owner = scenario.users.owner
    received = scenario.users.received(beams)
    if scenario.channel_error is not None:
        received += np.outer(scenario.error_power, entry_power.sum(axis=0))
    own = (np.arange(len(owner)), scenario.membership[owner])
    signal = received[own]
    received[own] = 0  # total minus own would lose the interference to cancellation at high SINR
    return signal / (received.sum(axis=1) + scenario.noise_power[owner])


def _power_misses(
    scenario: Scenario, entry_power: Floats, antenna_power: Floats, power: float
) -> list[float]:
    """The relative excess over each kind of limit on the weights themselves."""
    misses = [antenna_power[list(cap.antennas)].sum() / cap.max_power - 1 for cap in scenario.power_caps]
    if scenario.max_power is not None:
        misses.append(power / scenario.max_power - 1)
    if scenario.max_antenna_power is not None:
        misses.append((antenna_power / scenario.max_antenna_power).max() - 1)
    if scenario.modulus is not None:
        moduli = np.sqrt(entry_power)
        wanted = moduli.max(axis=0) if scenario.modulus == "constant" else scenario.modulus
        misses.append((np.abs(moduli - wanted) / np.where(wanted, wanted, 1)).max() - _MODULUS_ROUND_OFF)
    return misses
