"""What a design's reader should know beside its figures: what costs power, and what looks absurd."""

import numpy as np

from beamkit.beamforming.budget import fixed_power
from beamkit.beamforming.compiler import by_owner, to_qcqp
from beamkit.beamforming.result import Cost
from beamkit.numeric import Complex, Index, Real
from beamkit.radio.scenario import Scenario

_LEAST_COST = 1e-4
_LEAST_WATTS, _MOST_WATTS = 1e-7, 1e6  # a total power between these needs no second look


def costs(scenario: Scenario, weights: Complex, multipliers: Real, users: Index | None) -> tuple[Cost, ...]:
    """The dB of power that each target and cap costs for each dB, the dearest first.

    A cap's multiplier is the power's slope against the logarithm of the cap. A target scales only the
    signal's term, which is `1 + interference / noise` where it binds. Multipliers that do not add up to the
    power belong to the relaxation and not to these weights, and give no costs.

    Args:
        scenario: What was solved for least power.
        weights: The solution.
        multipliers: One a constraint of `to_qcqp(scenario)`.
        users: The position of each of its users in the whole scenario, if some were left out.
    """
    compiled, links = to_qcqp(scenario), len(scenario.users.owner)
    shares = multipliers / np.vdot(weights, weights).real
    if fixed_power(scenario) or abs(shares @ compiled.problem.upper + 1) > 0.01:
        return ()
    shares[:links] *= -compiled.problem.forms.block_values(compiled.vector(weights))[:links].min(axis=1)
    found = [
        Cost(kind, position if users is None or kind != "user" else int(users[position]), share)
        for kind, values in by_owner(compiled, shares).items()
        for position, share in enumerate(values.tolist())
        if share > _LEAST_COST and kind != "modulus"
    ]
    return tuple(sorted(found, key=lambda cost: -cost.db_per_db))


def warnings(scenario: Scenario, least_power: float | None) -> tuple[str, ...]:
    """Signs that values are in the wrong units. `least_power` is the design's power, if it was minimised."""
    found = _absurd_budget(scenario, least_power)
    if scenario.channel_error is not None and (error := scenario.channel_error.max()) >= 1:
        found += (
            f"channel_error is {error:.3g}, so the error is as strong as the channel or stronger. "
            "It is a ratio: an error 20 dB under the channel is 0.01, or -20 dB.",
        )
    return found


def _absurd_budget(scenario: Scenario, least_power: float | None) -> tuple[str, ...]:
    """Signs that channels and noise are in different units, or that the power is beyond any transmitter."""
    if least_power is not None and _LEAST_WATTS < least_power < _MOST_WATTS:
        return ()
    gains = scenario.users.gains()
    if not gains.any():
        return ()
    gain, noise = float(np.median(gains[gains > 0])), float(np.median(scenario.noise_power))
    facts = f"a typical user's channel gain is {10 * np.log10(gain):.0f} dB and its noise {noise:.3g} W"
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
