"""What a design says beside its figures: the sensitivity of its power, and warnings about units."""

import math
from statistics import median

import numpy as np

from beamkit.beamforming.compiler.compiled import by_owner, compile_scenario
from beamkit.beamforming.compiler.rows import USER
from beamkit.beamforming.results import caveats
from beamkit.beamforming.results.data import Cost
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.structured import Role
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario

_LEAST_SENSITIVITY = 1e-4
_LEAST_WATTS, _MOST_WATTS = 1e-7, 1e6  # a total power between these needs no second look


def sensitivities(
    scenario: Scenario, weights: Complex, multipliers: Real, users: Index | None
) -> tuple[Cost, ...]:
    """The dB of power saved per dB by which each target or limit is relaxed, the largest first.

    A limit's multiplier is the power's slope against the logarithm of the limit. A target scales only the
    signal's term, which is `1 + interference / noise` where it is active. Multipliers that do not add up to
    the power belong to the relaxation and not to these weights, and give no sensitivities.

    Args:
        scenario: What was solved for minimum power.
        weights: The solution.
        multipliers: One per constraint of `to_qcqp(scenario)`.
        users: The position of each of its users in the whole scenario, if some were left out.
    """
    compiled, power = compile_scenario(scenario), np.vdot(weights, weights).real
    problem = compiled.structured
    shares, bounds = multipliers / (power or np.inf), np.ones(len(multipliers))
    targets, general = problem.positions(Role.TARGET), problem.positions(Role.GENERAL)
    bounds[targets], bounds[general] = -1, problem.bounds(Role.GENERAL)[1]
    bounds[problem.positions(Role.MODULUS)] = 0
    if fixed_power(scenario) or abs(shares @ bounds + 1) > 0.01:
        return ()
    shares = np.abs(shares * bounds)
    shares[targets] *= -problem.gains(weights.T, Role.TARGET).min(axis=1, initial=0.0)
    found = [
        Cost(kind, position if users is None or kind != USER else int(users[position]), share)
        for kind, values in by_owner(compiled, shares).items()
        for position, share in enumerate(values.tolist())
        if share > _LEAST_SENSITIVITY
    ]
    return tuple(sorted(found, key=lambda cost: -cost.db_per_db))


def warnings(scenario: Scenario, least_power: float | None) -> tuple[str, ...]:
    """Signs of wrong units, and caveats. `least_power` is the design's power, if it was minimised."""
    found = _implausible_units(scenario, least_power)
    if scenario.channel_error is not None and (error := scenario.channel_error.max()) >= 1:
        found += (
            f"channel_error is {error:.3g}, so the error is as strong as the channel or stronger. "
            "It is a ratio: an error 20 dB under the channel is 0.01, or -20 dB.",
        )
    return found + caveats.of_scenario(scenario)


def _implausible_units(scenario: Scenario, least_power: float | None) -> tuple[str, ...]:
    """Signs that channels and noise are in different units, or that the power is beyond any transmitter."""
    if least_power is not None and _LEAST_WATTS < least_power < _MOST_WATTS:
        return ()
    gains = scenario.users.gains()
    if not gains.any():
        return ()
    gain, noise = median(gains[gains > 0].tolist()), median(scenario.noise_power.tolist())
    facts = f"a typical user's channel gain is {10 * math.log10(gain):.0f} dB and its noise {noise:.3g} W"
    if gain < 1e-4 and noise > max(1e-6, 1e4 * gain):
        thermal = "the thermal noise in watts, such as -97 dBm (2e-13 W)"
        return (f"The noise looks too large: {facts}. Channels with path loss need {thermal}.",)
    if gain > 1e-2 and noise < 1e-9 * gain:
        return (f"The noise looks too small: {facts}. Channels without path loss need a noise near 1.",)
    if least_power is not None and least_power >= _MOST_WATTS:
        return (
            f"A power of {least_power:.3g} W is beyond any transmitter: {facts}. Check the units, and look "
            "for very weak users or for users of different groups with nearly the same channel.",
        )
    return ()
