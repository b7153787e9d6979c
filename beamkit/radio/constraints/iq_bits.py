"""Fixed-point weights: real and imaginary parts are signed integers, times one step."""

from typing import Any

import numpy as np

from beamkit.numeric import Real
from beamkit.radio.checks import whole_number
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.weight_sets import before_taper, iq_step

_MOST_BITS = 16  # with more, any weights come too near to some integers for verification to tell


def _iq_bits(value: Any, sizes: Sizes) -> int:
    return whole_number(value, "iq_bits", _MOST_BITS, "For unquantised weights, leave it out.", least=2)


class IqBits(ConstraintKind):
    """The weights, or in a hybrid array the digital stage, are integers of `iq_bits` times one step."""

    option = Option(
        "iq_bits",
        "I and Q are signed integers of this many bits: of the weights, or the digital stage.",
        _iq_bits,
        metavar="BITS",
        version=3,
    )

    def violation(self, value: int, sent: Transmission) -> Real:
        """1 if no step fits. The blocks of a band share the step, and a taper follows the integers."""
        step = iq_step(before_taper(sent.weights, sent.taper), value)
        return np.full(sent.weights.shape[:-2], float(step is None))

    def describe(self, value: int, position: int | None) -> str:
        return f"the grid of {value}-bit I and Q"
