"""What `design_torch` does: from its arguments to a batch of designs, and to their weights as a tensor."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from torch import Tensor

from beamkit.beamforming.batch.designer import design_items
from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.batch.stacked import Needs
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.errors import InputError, warn
from beamkit.gradients import support
from beamkit.gradients.transforms import first_order, tensors_in
from beamkit.gradients.weights import DEGENERATE, differentiable
from beamkit.numeric import Mask
from beamkit.radio.constraints.kind import records
from beamkit.radio.constraints.power import PowerCap
from beamkit.radio.options import OPTIONS
from beamkit.text import counted


def design_tensor(H: Any, keywords: Mapping[str, Any]) -> Tensor:
    """`design_torch`."""
    if torch.compiler.is_compiling():
        return torch.compiler.disable(design_tensor)(H, keywords)
    tensors, constants = _separated({"H": H, **keywords})
    faults: list[str] = []
    weights = first_order(lambda plain: _design(plain, constants, faults), tensors)
    if faults:
        warn(" ".join(faults))
    return weights


def _design(tensors: dict[str, Tensor], constants: Mapping[str, Any], faults: list[str]) -> Tensor:
    """The weights. `faults` takes the sentences of a warning."""
    given = {**constants, **tensors}
    if "power_caps" in tensors:
        limits = zip(constants["power_caps"], tensors["power_caps"].tolist(), strict=True)
        given["power_caps"] = [cap | {"max_power": limit} for cap, limit in limits]
    options = {name: given.pop(name) for name in support.OF_THE_DESIGN if name in given}
    H, subcarriers = given.pop("H"), given.pop("subcarriers", None)
    items = Items(H, given, subcarriers)
    if culprit := support.obstacle(options | given, (items.blank.users.rx or 1) > (items.blank.streams or 1)):
        raise InputError(
            f"No gradient flows through a design with {culprit}. Change that, or use design_batch."
        )

    batch = design_items(items, Needs(history=False, bounds=False), **options)
    found = batch.weights.reshape(len(items), *batch.weights.shape[len(items.shape) :])
    goal = goal_named(options.get("goal", DEFAULT_GOAL))
    weights, is_degenerate = differentiable(items, goal, found, tensors)
    if (is_missing := np.isnan(found.reshape(len(found), -1)[:, 0])).any():
        reason = batch[np.unravel_index(is_missing.argmax(), items.shape)].reason
        faults.append(f"{_these(is_missing, items)} no design, and so zero weights and gradient. {reason}")
    if is_degenerate.any() and any(it.requires_grad for it in tensors.values()):
        faults.append(f"{_these(is_degenerate, items)} {DEGENERATE}")
    weights = weights.reshape(batch.weights.shape)
    if not isinstance(H, Tensor):
        return weights
    return weights.to(H.device, torch.promote_types(H.dtype, torch.cfloat))


def _these(chosen: Mask, items: Items) -> str:
    first = [int(it) for it in np.unravel_index(chosen.argmax(), items.shape)]
    others = f" and {counted(chosen.sum() - 1, 'more item')} have" if chosen.sum() > 1 else " has"
    return f"Item {first}{others}" if items.shape else "These channels have"


def _separated(keywords: Mapping[str, Any]) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The keywords that are tensors, or lists with tensors, and the others. Caps with tensors are in both."""
    tensors, constants = {}, {}
    for name, value in keywords.items():
        inside = tensors_in(value)
        caps = value if isinstance(value, list | tuple) else [value]
        if name == "power_caps" and any(getattr(it, "_has_lost_gradient", False) for it in caps):
            raise InputError(
                'A PowerCap keeps no gradient. Give that cap as {"antennas": ..., "max_power": tensor}.'
            )
        if name == "power_caps" and inside:
            constants[name] = [
                it if isinstance(it, dict) else asdict(*records(it, PowerCap, name)) for it in caps
            ]
            tensors[name] = _stacked([cap.get("max_power", np.nan) for cap in constants[name]], "max_power")
        elif isinstance(value, dict) and any(it.requires_grad for it in inside):
            raise InputError(f"No gradient flows into a dictionary. Give {name} as one tensor, or as a list.")
        elif inside and not isinstance(value, dict):
            tensors[name] = _stacked(value, name)
        else:
            constants[name] = value
    return tensors, constants


def _stacked(value: Any, name: str) -> Tensor:
    """A tensor, or nested lists of tensors, numbers and text, as one tensor."""
    if isinstance(value, Tensor):
        return value
    try:
        if isinstance(value, list | tuple):
            device = next((it.device for it in tensors_in(value)), None)
            return torch.stack([_stacked(part, name).to(device) for part in value])
        return torch.from_numpy(np.array(OPTIONS[name].parse(value) if name in OPTIONS else value))
    except (TypeError, RuntimeError):
        raise InputError(f"{name} must be a tensor, or a list of tensors and numbers of one shape.") from None
