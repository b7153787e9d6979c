"""Which designs have a gradient. Whatever is not listed here is refused."""

from collections.abc import Mapping
from typing import Any

from beamkit.beamforming.choices import DESIGN_KEYWORDS
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.radio.options import OPTIONS

GOALS = ("min-power", "max-min", "sum-rate", "proportional-fair", "max-min-rate")
DIFFERENTIABLE = (
    *("H", "primary_channels", "sinr_db", "rate", "rate_weights", "noise_power"),
    *("max_power", "max_antenna_power", "power_caps", "max_interference"),
    *("channel_error", "primary_channel_error", "error_covariance"),
)
"""The inputs to which a gradient flows."""

OF_THE_DESIGN = (*DESIGN_KEYWORDS, "progress", "workers", "executor")
"""The keywords of `design_batch` that say how to design, and are no part of an item."""

_CONSTANT = (
    *OF_THE_DESIGN,
    *("groups", "streams", "block", "subcarriers", "serving_antennas", "start"),
    *("array", "frequency_offsets", "mcs", "bler", "bandwidth"),
    *("user_names", "directions_deg", "primary_names", "primary_directions_deg"),
)


def obstacle(keywords: Mapping[str, Any], has_spare_antennas: bool) -> str | None:
    """What, among the keywords of `design_batch`, leaves a design without a gradient.

    `has_spare_antennas` says whether a user has more antennas than streams.
    """
    goal, method = keywords.get("goal", DEFAULT_GOAL), keywords.get("method", "auto")
    if (name := goal_named(goal).name) not in GOALS:
        return f'the goal "{name}"'
    if method != "auto":
        return f'the method "{getattr(method, "name", method)}"'
    for name, value in keywords.items():
        is_given = OPTIONS[name].is_set(value) if name in OPTIONS else value is not None
        is_empty = isinstance(value, list | tuple) and not value
        if name not in (*DIFFERENTIABLE, *_CONSTANT) and is_given and not is_empty:
            return name
    if has_spare_antennas and keywords.get("channel_error") is not None:
        return "channel_error for users with more antennas than streams"
    return None
