"""Phase shifters of a few bits: every phase lies on a grid."""

from typing import Any

from beamkit.numeric import Real
from beamkit.radio.checks import whole_number
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.weight_sets import WeightSet, off_grid

_MOST_BITS = 20  # a finer grid is within the tolerance of verification


def checked_bits(value: Any, name: str) -> int:
    """The number of bits of a phase shifter."""
    return whole_number(value, name, _MOST_BITS, "For continuous phases, leave it out.")


def _phase_bits(value: Any, sizes: Sizes) -> int:
    return checked_bits(value, "phase_bits")


class PhaseBits(ConstraintKind):
    """Every weight has a phase of `2πk / 2**phase_bits`. In a hybrid array, the analog stage has instead."""

    option = Option(
        "phase_bits",
        "Phase shifters of this many bits: of the weights, or the analog stage.",
        _phase_bits,
        metavar="BITS",
    )

    def violation(self, value: int, sent: Transmission) -> Real:
        serving = WeightSet(sent.serving).support(sent.weights.shape)
        return off_grid(sent.weights * serving, value).max(axis=(-2, -1))

    def describe(self, value: int, position: int | None) -> str:
        return f"the {value}-bit phase grid"
