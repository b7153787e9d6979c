"""Beam squint: where the subcarriers lie, and how far each is from the array's frequency.

An array's lengths in wavelengths grow with the frequency, so one ratio of frequencies describes a subcarrier.
"""

from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Real, as_numbers
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.checks import read_only
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.quantities import FREQUENCY, without_units

CARRIER = read_only(np.ones(1))
"""The ratios of frequencies where there is no squint."""


def as_offsets(value: Any) -> Real:
    """A read-only vector of hertz, from numbers or text."""
    name = "frequency_offsets"
    offsets = as_numbers(without_units(value, FREQUENCY, name), name, float)
    if not offsets.size or offsets.size != max(offsets.shape, default=1):
        raise InputError(f"{name} has shape {offsets.shape}; give one offset in hertz per subcarrier.")
    if not np.isfinite(offsets).all():
        raise InputError(f"{name} must be finite, but is not for subcarrier {np.isfinite(offsets).argmin()}.")
    return read_only(offsets.ravel())


def _offsets(value: Any, sizes: Sizes) -> Real:
    offsets = as_offsets(value)
    if sizes.users and not sizes.subcarriers:
        raise InputError(
            "frequency_offsets needs channels with an axis of subcarriers; use Scenario.from_subcarriers or "
            "Scenario.from_band, or leave it out."
        )
    if sizes.users and len(offsets) != sizes.subcarriers:
        raise InputError(
            f"frequency_offsets has the length {len(offsets)}; give one offset for each subcarrier of the "
            f"channels ({sizes.subcarriers})."
        )
    return offsets


OFFSETS = Option(
    "frequency_offsets",
    "Each subcarrier's offset from the carrier, as in -1MHz,0,1MHz; an impulse response is taken there.",
    _offsets,
    FREQUENCY,
    ("subcarriers",),
    metavar="HZ",
    topic="other",
    version=3,
)


def frequency_ratios(array: AntennaArray | None, offsets: Real | None) -> Real | None:
    """Each subcarrier's frequency over the array's, or `None` if either is not known."""
    if offsets is None or array is None or array.frequency is None:
        return None
    ratios = 1 + offsets / array.frequency
    if not 0 < ratios.min() <= 1.5 or ratios.max() > 20:
        raise InputError(
            f"frequency_offsets run from {offsets.min():.4g} to {offsets.max():.4g} Hz, which is no band "
            f"around the array's {gigahertz(array.frequency)}. Give each subcarrier's frequency minus that."
        )
    return ratios


def in_blocks(values: Real, block: int) -> Real:
    """One value per subcarrier as `(blocks, block)`. A short last block repeats its last value."""
    return np.pad(values, (0, -len(values) % block), "edge").reshape(-1, block)


def gigahertz(hertz: float) -> str:
    """`28.2 GHz`, with enough digits to tell subcarriers apart."""
    return f"{hertz / 1e9:.8g} GHz"
