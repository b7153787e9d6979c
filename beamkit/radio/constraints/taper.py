"""A fixed amplitude for each antenna, which every beam follows."""

from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Real
from beamkit.radio import checks
from beamkit.radio.constraints.kind import ConstraintKind, Transmission
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.weight_sets import leak, weight_set

_ROUND_OFF = 1e-12  # of the largest entry: the ends of a Blackman window are -1e-17


def _taper(value: Any, sizes: Sizes) -> Real:
    given = checks.one_each(value, "taper", sizes.antennas, "antenna")
    largest = np.abs(given[np.isfinite(given)]).max(initial=0)
    amplitudes = np.where(np.abs(given) < _ROUND_OFF * largest, 0, given)
    rule, hint = "0 or an amplitude from 1e-30 to 1e30", "If that is in dB, convert it by 10 ** (dB / 20)."
    if not amplitudes.any():
        raise InputError("taper is 0 on every antenna; give at least one antenna an amplitude.")
    return checks.bounded(amplitudes, "taper", sizes.antennas, "antenna", 1e-30, 1e30, rule, hint, also=0.0)


class Taper(ConstraintKind):
    """Each column's moduli are proportional to `taper` on its serving antennas."""

    option = Option(
        "taper",
        "Each beam's moduli are proportional to these, one per antenna (0.5,1,1,0); 0 is a dead antenna.",
        _taper,
        axes=("antennas",),
        metavar="AMPLITUDES",
        version=3,
    )

    def violation(self, value: Real, sent: Transmission) -> Real:
        shaped = weight_set(sent.serving, "constant", taper=value).modulus_violation(sent.weights)
        return np.maximum(shaped, leak(sent.weights, value[:, None] > 0))

    def describe(self, value: Real, position: int | None) -> str:
        return "the taper"
