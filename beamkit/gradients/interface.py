"""`design_torch`, which imports PyTorch only when it is called."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from beamkit.errors import BeamkitError

if TYPE_CHECKING:
    from torch import Tensor


class MissingTorchError(BeamkitError, ImportError):
    """PyTorch is not installed."""


def design_torch(H: Any, **keywords: Any) -> "Tensor":
    """The weights of `design_batch` as a differentiable function, for PyTorch.

    Newton steps take each design to the exact local optimum, which is verified again. The gradient is that
    of this optimum. It flows to `H`, to `primary_channels`, and to the targets, noise, limits, rate weights
    and channel errors that are tensors. A `PowerCap` holds a plain number; for a gradient, give the cap as
    `{"antennas": ..., "max_power": tensor}`.

    Each beam arrives with phase 0 at the first user of its group, on the first subcarrier of its block.
    Several streams are first rotated so that this user can decode each on its own, the strongest first;
    stream `s` then arrives with phase 0 at the user's antenna `s`.

    An item without a design has zero weights and a zero gradient. A degenerate optimum has the gradient of
    one side, or zero if it is not unique. A call gives one warning for all such items.

    Args:
        H: As in `design_batch`; the batch axes may be absent.
        **keywords: Those of `design_batch`.

    Returns:
        `(..., [blocks,] antennas, groups * streams)`, on the device and in the precision of `H`.

    Raises:
        InputError: For a goal, method or option that has no gradient, such as `"most-users"` or
            `phase_bits`; and when a second derivative is taken.
    """
    if not find_spec("torch"):
        raise MissingTorchError("design_torch needs PyTorch. Run: pip install torch")
    from beamkit.gradients.batch import design_tensor

    return design_tensor(H, keywords)
