"""What a design sets beside its weights: the analog stage of a hybrid array, and a surface's reflection."""

from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, finite
from beamkit.radio import hardware
from beamkit.radio.band import side_by_side
from beamkit.radio.layout import live_of
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario
from beamkit.radio.weight_sets import FREE, before_taper, iq_step, nearest_phasors


def has_hardware(scenario: Scenario) -> bool:
    """Whether the scenario has quantised phases or weights, a codebook, a hybrid array or a surface."""
    is_quantised = scenario.phase_bits or scenario.iq_bits or scenario.codebook is not None
    return bool(is_quantised or scenario.rf_chains or scenario.surface)


def uneven_grid(scenario: Scenario) -> str | None:
    """What gives the weights of a beam different choices of values under `phase_bits`, if anything does."""
    causes = {
        "serving_antennas": scenario.serving_antennas is not None,
        "taper": scenario.taper is not None,
        "dead antennas": live_of(scenario) is not None,
        'modulus "free"': scenario.modulus == FREE,
    }
    return next((name for name, is_given in causes.items() if is_given), None)


def shifter_gains(scenario: Scenario) -> Real:
    """`(antennas, rf_chains)`: the taper, or else 1, where a hybrid array feeds a live antenna; else 0."""
    gains = hardware.wiring(scenario.num_antennas, scenario.rf_chains or 0, scenario.connection).astype(float)
    for factors in (scenario.taper, live_of(scenario)):
        if factors is not None:
            gains *= factors[:, None]
    return gains


def nearest_analog(scenario: Scenario, values: Complex) -> Complex:
    """The analog stage with the nearest phases. Under gain control, each chain's largest gain is 1."""
    gains = shifter_gains(scenario)
    if scenario.modulus == FREE:
        gains = gains * np.where((gains * values).any(axis=0), np.abs(values), 1)
        gains /= np.where(gains.any(axis=0), gains.max(axis=0), 1)
    return gains * nearest_phasors(values, scenario.phase_bits)


def analog_of(scenario: Scenario, weights: Complex) -> Complex | None:
    """The analog stage behind weights whose phases show it: in subarrays, or with a chain per beam."""
    weights, wired = side_by_side(weights), shifter_gains(scenario) > 0
    columns = np.arange(wired.shape[1]) % weights.shape[1]
    if scenario.connection != "full":
        columns = (wired.T @ np.abs(weights)).argmax(axis=1)
    firsts = (wired & (weights[:, columns] != 0)).argmax(axis=0)
    analog = nearest_analog(scenario, weights[:, columns] * weights[firsts, columns].conj())
    return analog if hardware.product_violation(analog, weights) < 1e-7 else None


def iq_step_of(scenario: Scenario, weights: Complex, analog: Complex | None) -> float | None:
    """The step of the integers that come before the analog stage or the taper; `None` if no step fits."""
    if analog is None:
        return iq_step(before_taper(weights, scenario.taper), scenario.iq_bits or 0)
    return iq_step(hardware.digital_stage(analog, weights), scenario.iq_bits or 0)


def shaping_limits(scenario: Scenario) -> list[str]:
    """The options that shape other constraints: they say which weights are 0, or how moduli compare."""
    limits = scenario.max_antenna_power
    names = [name for name in ("serving_antennas", "taper") if vars(scenario)[name] is not None]
    return names + ["max_antenna_power"] * (limits is not None and not limits.all())


def keeping_dead(scenario: Scenario, **changes: Any) -> Scenario:
    """`scenario.replace`, except that dead antennas stay dead without the taper or the limits that say so."""
    limits = changes.get("max_antenna_power", scenario.max_antenna_power)
    if (live := live_of(scenario)) is not None:
        limits = np.where(live, np.inf if limits is None else limits, 0)
    return scenario.replace(**changes | {"max_antenna_power": limits})


def reflected_rows(scenario: Scenario) -> tuple[Complex, Complex]:
    """The channels from a surface, `(rows, elements)`, for each row of the users and of the primary users.

    The surface adds `(reflected * reflection) @ incident` to the rows. Where it does not reach, they are 0.
    """
    surface, primary = scenario.surface, scenario.primary_users
    assert surface is not None
    users = scenario.users
    to_users = _by_row(users, surface.reflected, 2 + bool(users.rx))
    if surface.primary_reflected is None:
        return to_users, np.zeros((len(primary.rows), surface.num_elements), complex)
    return to_users, _by_row(primary, surface.primary_reflected, 2)


def _by_row(receivers: Receivers, reflected: Complex, axes: int) -> Complex:
    by_link = reflected.swapaxes(0, 1) if reflected.ndim > axes else reflected[receivers.owner]
    return by_link.reshape(-1, reflected.shape[-1])


def as_seen(scenario: Scenario, reflection: Complex | None) -> Scenario:
    """The scenario with its surface, if any, set to `reflection` and made part of the channels."""
    if (surface := scenario.surface) is None:
        return scenario
    assert reflection is not None
    fields = dict(vars(scenario))
    for name, reflected in zip(("users", "primary_users"), reflected_rows(scenario), strict=True):
        if reflected.any():
            receivers, paths = fields[name], reflected * reflection
            if surface.incident.ndim > 2:
                paths = paths.reshape(len(receivers), receivers.subcarriers, -1, len(reflection))
            added = (paths @ surface.incident).reshape(receivers.rows.shape)
            fields[name] = replace(receivers, rows=receivers.rows + added)
    return Scenario._from_fields(fields, {"surface": None})


def stage_violations(
    scenario: Scenario, weights: Complex, analog: Complex | None, reflection: Complex | None
) -> dict[str, float]:
    """The relative violation of each thing that the hardware needs, under the words for that fault."""
    found = {}
    if scenario.rf_chains:
        gains = shifter_gains(scenario)
        if scenario.modulus == FREE and analog is not None:
            gains = gains * np.abs(analog)
        error = hardware.shifter_violation(analog, gains, scenario.phase_bits)
        found["have an analog stage that the phase shifters cannot give"] = error
        if analog is not None and error < 1:
            found["are not a product of the analog stage"] = hardware.product_violation(
                analog, side_by_side(weights)
            )
            if bits := scenario.iq_bits:
                step = iq_step_of(scenario, weights, analog)
                found[f"have a digital stage off the grid of {bits}-bit I and Q"] = float(step is None)
    if scenario.surface:
        error = hardware.shifter_violation(reflection, 1.0, scenario.surface.phase_bits)
        found["have a reflection that the surface cannot give"] = error
    return found


def as_analog(scenario: Scenario, analog: Any) -> Complex | None:
    """A private copy of the analog stage that a caller gave, which only a hybrid array takes, and needs."""
    shape = (scenario.num_antennas, scenario.rf_chains) if scenario.rf_chains else None
    return _stage(analog, "analog", "rf_chains", "antennas, rf_chains", shape)


def as_reflection(scenario: Scenario, reflection: Any) -> Complex | None:
    """The same for the reflection of a surface."""
    shape = (scenario.surface.num_elements,) if scenario.surface else None
    return _stage(reflection, "reflection", "a surface", "elements,", shape)


def _stage(value: Any, name: str, owner: str, axes: str, shape: tuple[int, ...] | None) -> Complex | None:
    if shape is None:
        if value is not None:
            raise InputError(f"{name} is given, but only a scenario with {owner} has one; leave it out.")
        return None
    if value is None:
        raise InputError(
            f"The scenario has {owner}, so the weights need their {name}: give {name}=design.{name}."
        )
    if (values := finite(value, name)).shape != shape:
        raise InputError(f"{name} has shape {values.shape}; give ({axes}) = {shape}.")
    return values
