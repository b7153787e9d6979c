"""The arguments of a block's call as tensors. Unlike `as_numbers`, these functions keep gradients."""

from collections.abc import Sequence
from typing import Any

import torch

from beamkit.errors import InputError
from beamkit.numeric import is_traced_pair


def as_tensor(value: Any, name: str) -> torch.Tensor:
    """A tensor, or nested lists of them, as one."""
    try:
        if not isinstance(value, list | tuple):
            return torch.as_tensor(value)
        parts = torch.stack([as_tensor(part, name) for part in value])
    except (TypeError, RuntimeError):
        raise InputError(f"{name} must be a tensor, or a list of tensors of one shape.") from None
    return torch.complex(*parts) if is_traced_pair(value) else parts


def as_channel(value: Any, name: str) -> torch.Tensor:
    """`as_tensor`, and ray tracing's (real, imaginary) pair as a batch of one."""
    h = as_tensor(value, name)
    return h[None] if h.ndim == 6 and is_traced_pair(value) else h


def broadcast_powers(value: Any, shape: Sequence[int], name: str) -> torch.Tensor:
    """Powers, checked and broadcast to `shape` from its first axes, which is Sionna's rule."""
    powers = as_tensor(value, name)
    if powers.is_complex() or not (powers.isfinite() & (powers >= 0)).all():
        raise InputError(f"{name} must hold finite powers of 0 or more, in watts and not in dB.")
    try:
        return powers[(..., *[None] * (len(shape) - powers.ndim))].broadcast_to(tuple(shape))
    except RuntimeError:
        raise InputError(
            f"{name} has shape {list(powers.shape)}; give {list(shape)} or its first axes, "
            "with 1 for any along which it stays the same."
        ) from None
