"""Runs a function that mixes NumPy and autograd under any of PyTorch's ways to take a first gradient.

The tensors inside `torch.func.grad` have no values that NumPy could read, except in a `Function`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from beamkit.errors import InputError

_SECOND = "A design has no second derivatives here. Take one gradient, or detach the design's inputs."


def first_order(
    function: Callable[[dict[str, Tensor]], Tensor],
    tensors: Mapping[str, Tensor],
    objection: str | None = None,
) -> Tensor:
    """`function(tensors)`, in which `requires_grad` says which gradients may be asked for.

    Such a tensor is contiguous there, so each entry has its own gradient. With an `objection`, none needs
    a gradient, and asking for one raises `InputError`.
    """
    wanted = {name for name, it in tensors.items() if it.requires_grad}
    call = _Call(function, list(tensors), wanted, torch.is_grad_enabled() and not objection, objection)
    return _Forward.apply(call, *(it.to_dense() if it.is_sparse else it for it in tensors.values()))


def tensors_in(value: Any) -> list[Tensor]:
    """Those in nested lists and dictionaries."""
    if isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
        return [it for part in parts for it in tensors_in(part)]
    return [value] if isinstance(value, Tensor) else []


@dataclass
class _Call:
    function: Callable[[dict[str, Tensor]], Tensor]
    names: list[str]
    wanted: set[str]
    records: bool
    objection: str | None
    inputs: dict[str, Tensor] = field(default_factory=dict)
    output: Any = None


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(call: _Call, *tensors: Tensor) -> Tensor:
        with torch.inference_mode(False), torch.enable_grad():
            for name, it in zip(call.names, tensors, strict=True):
                is_wanted = call.records and (it.requires_grad or name in call.wanted)
                call.inputs[name] = it.detach().contiguous().requires_grad_() if is_wanted else it.detach()
            call.output = call.function(call.inputs)
        return call.output.detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.call = inputs[0]
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        call, needed = ctx.call, ctx.needs_input_grad[1:]
        names = tuple(name for name, is_needed in zip(call.names, needed, strict=True) if is_needed)
        if not all(call.inputs[name].requires_grad for name in names):
            raise InputError(call.objection or _SECOND)
        found = iter(_Backward.apply(call, names, gradient, *ctx.saved_tensors))
        return None, *(next(found) if it else None for it in needed)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        raise InputError("A design has no forward-mode gradient. Use backward, torch.func.grad or jacrev.")

    @staticmethod
    def vmap(*arguments: Any) -> None:
        raise InputError("A design does not run under vmap. Give its input a batch axis instead.")


class _Backward(torch.autograd.Function):
    """It takes the call's tensors too, so that a second derivative against them arrives here."""

    @staticmethod
    def forward(
        call: _Call, names: tuple[str, ...], gradient: Tensor, *tensors: Tensor
    ) -> tuple[Tensor, ...]:
        inputs = [call.inputs[name] for name in names]
        if not call.output.requires_grad:
            return tuple(map(torch.zeros_like, inputs))
        return torch.autograd.grad(call.output, inputs, gradient, retain_graph=True, materialize_grads=True)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> None:
        raise InputError(_SECOND)

    @staticmethod
    def vmap(
        info: Any, axes: Any, call: _Call, names: tuple[str, ...], gradients: Tensor, *tensors: Tensor
    ) -> Any:
        each = (_Backward.apply(call, names, it, *tensors) for it in gradients.unbind(axes[2]))
        return tuple(map(torch.stack, zip(*each, strict=True))), 0
