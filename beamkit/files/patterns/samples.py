"""What every pattern file is reduced to."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real
from beamkit.radio.wavelengths import hertz_text
from beamkit.text import listed

DIPOLE_DBI = 2.15
ANY_FREQUENCY = math.inf
SMALLER = "Export fewer frequencies or ports per file, or wider steps."
DAMAGED = "The file is damaged or cut short; export it again."

_FREE_SPACE_OHMS = 376.730
_FURTHEST = 0.1  # share of the wanted frequency, by which the nearest of several may miss it


class LayoutError(InputError):
    """The file is not a table whose columns this reader knows. It may still hold a plain array."""


class NoAnglesError(LayoutError):
    """Nothing in the file shows that it is a pattern."""


@dataclass(frozen=True)
class Header:
    """What a file says about its samples.

    Attributes:
        has_phase: If not, the values are the roots of gains.
        frequency: That of the samples, in hertz.
        frequencies: All that the file holds.
        axes: As columns, the axes of the samples in the file's global frame.
        origin: The point of that frame to which the phases are referred, in metres.
        notes: What was assumed. A `Caution` is also a warning.
    """

    has_phase: bool = True
    frequency: float | None = None
    frequencies: Sequence[float] = ()
    axes: Real = field(default_factory=lambda: np.eye(3))
    origin: Real = field(default_factory=lambda: np.zeros(3))
    notes: Sequence[str] = ()


class Samples(NamedTuple):
    """The fields of some ports in the same directions, in the file's own frame.

    Attributes:
        azimuth_deg: Phi of each direction.
        elevation_deg: 90° minus theta, which may run past a pole.
        values: `(directions, components, ports)`, whose squares add up to the gain; NaN where missing.
            Two components are theta and phi.
    """

    azimuth_deg: Real
    elevation_deg: Real
    values: Complex
    header: Header


def reworded(message: str, row: str = "direction") -> str:
    """A message of the channel reader, for a table with one `row` where channels have a user."""
    message = re.sub(r"\buser(?=,\w)|(?<=\w,)user\b", "azimuth", message)  # in a list of axes or columns
    return re.sub(r"(?<= )user( and one column per antenna)?(?=s?[ .,])", row, message)


def per_volt(watts: float) -> float:
    """The root of the gain, for each volt of the peak field times the distance."""
    return math.sqrt(2 * math.pi / (_FREE_SPACE_OHMS * watts))


def volts_note(watts: float) -> str:
    """The assumption of `per_volt`, for a file that does not state its power."""
    return f"The fields were taken as peak values at 1 m, for {watts:g} W fed to the port."


def nearest(frequencies: Sequence[float], wanted: float | None) -> int:
    """Which of a file's frequencies to read. `ANY_FREQUENCY` takes the middle one."""
    if bad := [it for it in frequencies if not 0 < it < math.inf]:
        raise InputError(f"It states the frequency {bad[0]:g} Hz. {DAMAGED}")
    if len(frequencies) < 2 or wanted == ANY_FREQUENCY:
        return len(frequencies) // 2
    held = f"It holds the frequencies {listed([hertz_text(it) for it in frequencies])}"
    if wanted is None:
        raise InputError(f"{held}. Choose one with frequency= (--frequency).")
    best = int(np.argmin(np.abs(np.array(frequencies) - wanted)))
    if abs(frequencies[best] - wanted) > _FURTHEST * wanted:
        raise InputError(f"{held}, but none near {hertz_text(wanted)}. Give one of them as frequency.")
    return best
