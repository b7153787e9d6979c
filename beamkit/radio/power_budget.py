"""The power that users need and that limits allow, before any beam is designed."""

import math
from typing import Any

import numpy as np

from beamkit.numeric import Mask, Real
from beamkit.radio.constraints.kind import PowerLimit
from beamkit.radio.layout import group_antennas, live_of, weight_set_of
from beamkit.radio.scenario import Scenario, limits_of, with_targets
from beamkit.radio.stages import reflected_rows


def power_alone(scenario: Scenario) -> Real:
    """`(users,)`: no design serves a user with fewer watts than this; `inf` for a user with no channel."""
    users, streams = (
        scenario.users,
        (scenario.streams or 1) + bool(scenario.streams and scenario.common_stream),
    )
    serving = None if scenario.common_stream else group_antennas(scenario)
    gains, error = _largest_gains(scenario, serving), scenario.error_power
    if scenario.surface and scenario.channel_error is not None:  # it is relative to the combined channel
        entries = scenario.num_antennas * (users.rx or 1)
        error = scenario.channel_error[users.owner] * _largest_gains(scenario, None) / entries
    # For a given sum of the streams' SINRs, the rate is highest if they are equal.
    sinr = scenario.targets if streams == 1 else streams * np.expm1(np.log1p(scenario.targets) / streams)
    gains = users.per_user(gains + streams * error, np.maximum if scenario.block else np.minimum)
    if scenario.error_radius is not None:
        gains = gains * (1 - scenario.error_radius) ** 2
    with np.errstate(all="ignore"):
        return np.fmax(sinr * scenario.noise_power / gains, 0)  # no target needs no channel


def _largest_gains(scenario: Scenario, serving: Mask | None) -> Real:
    """`(links,)`: no reflection gives a link a higher gain from the `serving` antennas of its group."""
    users, surface = scenario.users, scenario.surface
    if serving is None and surface is None:
        return users.gains()
    if serving is None:
        serving = np.ones((scenario.num_antennas, scenario.num_groups), bool)
    groups = scenario.membership[users.owner].repeat(np.diff(users.starts))
    lengths = np.linalg.norm(users.rows * serving.T[groups], axis=-1)
    if surface:  # at best, all paths add up
        strongest = np.abs(surface.incident).reshape(-1, *surface.incident.shape[-2:]).max(axis=0)
        incident = np.sqrt(strongest**2 @ serving).T[groups]
        lengths = lengths + np.vecdot(np.abs(reflected_rows(scenario)[0]), incident)
    return np.add.reduceat(lengths**2, users.starts[:-1], axis=-1)


def power_limits(scenario: Scenario) -> list[tuple[PowerLimit, Any]]:
    """The scenario's limits on transmit power, with their values."""
    return [(kind, value) for kind, value in limits_of(scenario) if isinstance(kind, PowerLimit)]


def antenna_ceilings(scenario: Scenario) -> Real:
    """`(antennas,)`: the watts that the limits would let each antenna send alone; `inf` if none covers it."""
    live = live_of(scenario)
    ceilings = np.full(scenario.num_antennas, math.inf) if live is None else np.where(live, math.inf, 0)
    for kind, value in power_limits(scenario):
        ceilings = np.minimum(ceilings, kind.ceilings(value, len(ceilings)))
    return ceilings


def power_allowed(scenario: Scenario) -> float:
    """No design has a higher total power than this; `inf` if nothing limits it."""
    ceilings = antenna_ceilings(scenario)
    totals = (kind.total(value, ceilings) for kind, value in power_limits(scenario))
    return min([fixed_power(scenario) or math.inf, *totals])


def fixed_power(scenario: Scenario) -> float | None:
    """The watts that a fixed modulus leaves no choice about, or `None`."""
    if scenario.modulus is None:
        return None
    allowed, shape = weight_set_of(scenario), (scenario.num_antennas, scenario.num_columns)
    squares = 1 if allowed.taper is None else allowed.taper[:, None] ** 2
    return allowed.modulus and float((allowed.support(shape) * squares).sum()) * allowed.modulus**2


def with_margin(scenario: Scenario, margin_db: Real | float) -> Scenario:
    """The scenario with its targets raised by `margin_db`, for all or per user."""
    raised = np.clip(scenario.targets * 10 ** (np.clip(margin_db, -2000, 2000) / 10), 1e-150, 1e150)
    return with_targets(scenario, np.where(scenario.targets > 0, raised, 0))
