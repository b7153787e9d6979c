"""What the figures read from a design, whether or not it is feasible."""

from typing import Any

from beamkit.beamforming.designer import Design
from beamkit.errors import InputError
from beamkit.plots.style import literal
from beamkit.radio.metrics import LinkMetrics, evaluate
from beamkit.radio.splitting import extra_labels

MAX_NAMED_GROUPS = 8
"""With more groups than this, a legend of them would be too long to read."""


def require_design(design: Any, figure: str) -> None:
    """Refuse anything but one `Design`."""
    if not isinstance(design, Design):
        several = hasattr(design, "__getitem__") and not hasattr(design, "dtype")
        remedy = "Pick one, as in batch[0] (--index 0)." if several else "Make one with beamkit.design."
        raise InputError(f"{figure} draws one Design, but got a {type(design).__name__}. {remedy}")


def metrics_of(design: Design) -> LinkMetrics:
    """The metrics of the design or, where there is none, of the closest attempt."""
    return design.metrics or evaluate(design.scenario, design.closest, reflection=design.reflection)


def has_beams(design: Design) -> bool:
    """Whether there are beams to draw; there are none if infeasibility was proved before solving."""
    return bool((abs(design.closest) > 0).any())


def titled(design: Design, title: str) -> str:
    """`title`, with a warning if the weights drawn are not feasible."""
    return title if design.found else f"{title} (closest attempt)"


def group_name(design: Design, column: int) -> str:
    """What a legend calls the group at a position, or what follows the last as in `by_beam`."""
    if column >= len(design.groups):
        others = ("common stream",) * design.scenario.common_stream + extra_labels(design.scenario)
        return others[column - len(design.groups)]
    label = design.groups[column]
    return literal(label) if isinstance(label, str) else f"group {label}"
