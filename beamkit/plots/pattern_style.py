"""How cuts and maps of beam patterns show masks, users and angles."""

from typing import Any

import numpy as np
from matplotlib.ticker import MultipleLocator

from beamkit.beamforming.designer import Design
from beamkit.plots import style
from beamkit.radio.mask_sides import Side
from beamkit.radio.response_table import Interval
from beamkit.radio.units import to_dbm

CEILING, FLOOR = "#B2182B", "#542788"
BELOW_MASKS_DB = 10
_MAX_NAMED_MASKS = 4


def mask_label(name: str, side: Side, count: int) -> str:
    """What a legend calls one of `count` ceilings and floors."""
    if count > _MAX_NAMED_MASKS:
        return "EIRP floor" if side.is_floor else "EIRP ceiling"
    limit = f"{round(to_dbm(side.limit), 1):zg}".replace("-", "−")
    return f"{style.literal(name, 18)} {'≥' if side.is_floor else '≤'} {limit} dBm"


def angle_ticks(angles: Interval) -> MultipleLocator:
    """At most seven round ticks."""
    return MultipleLocator(next(step for step in (1, 2, 5, 10, 15, 30, 60) if 6 * step >= np.ptp(angles)))


def user_style(design: Design, column: int) -> dict[str, Any]:
    """The markers of a group's users, as keywords of `Axes.plot`."""
    size = style.marker_size(design.scenario.num_users)
    return {"ls": "", "ms": size, "mec": "white", "mew": (size - 2) / 6, **style.series(column)}


def degrees(angle: float) -> str:
    """An angle as text."""
    return f"{angle + 0.0:.3g}°".replace("-", "−")
