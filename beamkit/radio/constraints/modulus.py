"""Phase-only beams: the weights must lie in a weight set."""

from typing import Any

from beamkit.errors import InputError
from beamkit.numeric import Real
from beamkit.radio import checks
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.quantities import NUMBER, parse_quantity
from beamkit.radio.weight_sets import FREE, weight_set


def _modulus(value: Any, sizes: Sizes) -> str | float:
    if not isinstance(value, str | bool):
        return checks.positive(value, "modulus")
    if (word := str(value).strip().lower()) in ("constant", FREE):
        return word
    try:
        return checks.positive(parse_quantity(value, NUMBER), "modulus")
    except InputError:
        raise InputError(
            f'modulus must be "constant", "free" or a positive number, but is {value!r}.'
        ) from None


class Modulus(ConstraintKind):
    """A column has one `|w|` on all its serving antennas: free with `"constant"`, or the given number.

    `"free"` is no constraint. It gives phase shifters gain control.
    """

    option = Option(
        "modulus",
        "Phase-only beams, with a free amplitude or with this one; free gives phase shifters gain control.",
        _modulus,
        metavar="constant|free|X",
        version=1,
    )

    def violation(self, value: str | float, sent: Transmission) -> Real:
        return weight_set(sent.serving, value, taper=sent.taper).modulus_violation(sent.weights)

    def describe(self, value: str | float, position: int | None) -> str:
        return "the phase-only constraint"
