"""An objective of the caller's own, and the checks of what its function returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.goals import GOALS, OwnName
from beamkit.errors import InputError
from beamkit.numeric import Complex, gaussian

_DIRECTIONS = 4
_STEPS = (1e-5, 1e-7, 1e-3, 1e-2)  # of the weights' length; the long ones suit single precision
_AGREEMENT = 0.01
_CONVENTION = "d/dRe + j d/dIm, which is 2 W for the power |W|^2"
_MISTAKES = {  # the factor that corrects each, and whether it takes the conjugate
    "is the conjugate of the right one": (1, True),
    "is half of the right one, as the derivative against conj(W) is": (2, False),
    "is half the conjugate of the right one, as the derivative against W is": (2, True),
    "is twice the right one": (0.5, False),
    "has the wrong sign (it is that of the value, also with maximise=True)": (-1, False),
}


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """A goal of your own: a smooth function of the weights, optimised under all of a scenario's constraints.

    As under the rate goals, a target counts only if it was given. There is no bound, so the status is at best
    `"feasible"`. The gradient is checked against finite differences before the search.

    Args:
        function: Takes weights of the shape of `Design.weights`. Returns the real value, and its gradient
            `d/dRe + j d/dIm` in the weights' shape. Both must be finite for random weights. The search passes
            over weights for which the value is infinite, or a `LinAlgError` is raised.
        maximise: Whether a larger value is better.
        name: What `Design.goal` and reports call it; by default, the function's name.

    Examples:
        >>> import beamkit as bk
        >>> power = bk.Objective(lambda W: ((abs(W) ** 2).sum(), 2 * W), name="power")
        >>> scenario = bk.Scenario.from_channels([[1, 1]], sinr_db=10, noise_power=1)
        >>> print(f"{bk.design(scenario, goal=power).objective:.3f}")
        5.000
    """

    function: Callable[[Complex], tuple[Any, ArrayLike]]
    maximise: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        _require_function(self.function)
        if not isinstance(self.maximise, bool | np.bool_):
            raise InputError(f"maximise must be True or False, but is {self.maximise!r:.60}.")
        name = _name_of(self.function) if self.name is None else self.name
        if not (isinstance(name, str) and name.strip() and name.isprintable()) or name in GOALS:
            raise InputError(
                f"name is {name!r:.60}; give one line of text that no built-in goal has as its name."
            )
        vars(self)["name"] = OwnName.of(name, maximise=bool(self.maximise))

    @classmethod
    def from_torch(
        cls, function: Callable[[Any], Any], maximise: bool = False, name: str | None = None
    ) -> Self:
        """An objective whose gradient PyTorch finds.

        Args:
            function: Takes the weights as a `complex128` tensor on the CPU, and returns a real scalar tensor.
            maximise: As for `Objective`.
            name: As for `Objective`.
        """
        _require_function(function)
        return cls(partial(_by_autograd, function), maximise, _name_of(function) if name is None else name)

    def __str__(self) -> str:
        return str(self.name)

    def __repr__(self) -> str:
        return f"<Objective: {'maximise' if self.maximise else 'minimise'} {self.name}>"


def _require_function(function: object) -> None:
    if not callable(function):
        raise InputError(f"An Objective needs a function of the weights, but got {function!r:.60}.")


def _name_of(function: object) -> str:
    name = str(getattr(function, "__name__", ""))
    return name if name.isidentifier() else "objective"


def _by_autograd(function: Callable[[Any], Any], weights: Complex) -> tuple[Any, Complex]:
    import torch

    with torch.inference_mode(False), torch.enable_grad():
        tensor = torch.from_numpy(weights).requires_grad_()
        try:
            value = function(tensor)
        except torch.linalg.LinAlgError as error:
            raise np.linalg.LinAlgError from error
        if not (torch.is_tensor(value) and value.numel() == 1 and value.is_floating_point()):
            raise InputError(
                f"The function of Objective.from_torch must return one real number as a tensor, but returned "
                f"{value!r:.60}. Use .sum() or .real."
            )
        slopes = torch.autograd.grad(value, tensor, allow_unused=True)[0] if value.requires_grad else None
    if slopes is None:
        raise InputError(
            "The value of Objective.from_torch has no gradient against the weights. Compute it from them "
            "with torch operations alone, without detach, item or NumPy."
        )
    return value.item(), slopes.numpy(force=True)


def evaluated(objective: Objective, weights: Complex) -> tuple[float, Complex]:
    """The value and the gradient, which need not be finite. The function gets a copy of the weights."""
    try:
        result, who = objective.function(np.array(weights, order="C")), f'The objective "{objective}"'
    except np.linalg.LinAlgError:  # as where two quantised beams are equal
        return -np.inf if objective.maximise else np.inf, np.zeros_like(weights)
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise InputError(
            f"{who} must return (value, gradient), but returned {result!r:.60}. For a PyTorch function that "
            "returns the value alone, use Objective.from_torch."
        )
    value, gradient = map(np.asarray, result)
    if value.size != 1 or value.dtype.kind not in "fiu":
        raise InputError(f"{who} must return one real number as its value, but returned {result[0]!r:.60}.")
    if gradient.dtype.kind not in "cfiu":
        raise InputError(
            f"{who} must return an array of numbers as its gradient, but returned {result[1]!r:.60}."
        )
    if gradient.shape != weights.shape:
        raise InputError(
            f"{who} returned a gradient of shape {gradient.shape}; give that of the weights, {weights.shape}."
        )
    return float(value.item()), gradient.astype(complex)


def require_finite(objective: Objective, what: str, numbers: float | Complex, where: str) -> None:
    """Refuse a value or a gradient that is NaN or infinite."""
    if not np.isfinite(numbers).all():
        fault = "NaN" if np.isnan(numbers).any() else "infinite"
        raise InputError(
            f'The {what} of the objective "{objective}" is {fault} for {where}. It must be finite there: '
            "look at its logarithms, roots and inverses."
        )


def check_gradient(objective: Objective, weights: Complex) -> None:
    """Raise `InputError` unless central differences in a few directions confirm the gradient at `weights`."""
    value, gradient = evaluated(objective, weights)
    require_finite(objective, "value", value, "random weights")
    require_finite(objective, "gradient", gradient, "random weights")
    directions = gaussian(np.random.default_rng(1), (_DIRECTIONS, *weights.shape), "complex")
    directions *= np.linalg.norm(weights) / np.sqrt(weights.size)

    def error(slopes: Complex, differences: Any) -> float:
        stated = (directions.reshape(_DIRECTIONS, -1).conj() @ slopes.ravel()).real
        return float(np.abs(stated - differences).max() / (np.abs([stated, differences]).max() or 1.0))

    measured = []
    for step in _STEPS:
        up, down = ([evaluated(objective, weights + it * d)[0] for d in directions] for it in (step, -step))
        measured.append(np.subtract(up, down) / (2 * step))
        if error(gradient, measured[-1]) <= _AGREEMENT:
            return
    for mistake, (factor, conjugates) in _MISTAKES.items():
        if any(
            error(factor * (gradient.conj() if conjugates else gradient), it) <= _AGREEMENT for it in measured
        ):
            raise InputError(f'The gradient of the objective "{objective}" {mistake}. Return {_CONVENTION}.')
    is_automatic = getattr(objective.function, "func", None) is _by_autograd
    raise InputError(
        f'The gradient of the objective "{objective}" does not agree with finite differences of its value. '
        + f"Return {_CONVENTION}. " * (not is_automatic)
        + "The value must be smooth at random weights, which the inverse of a singular matrix is not."
    )
