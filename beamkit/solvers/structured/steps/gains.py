"""Gain control: each phase shifter also has a real gain. The gains follow the analog phases as unknowns."""

import numpy as np

from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.structured.steps.records import Data, Shape, Values
from beamkit.solvers.structured.steps.shifters import Analog


@Step
def set_gains(item: int, shape: Shape, data: Data, v: Values, analog: Analog) -> None:
    """Give the analog stage its gains."""
    count = len(analog.gains)
    for e in range(count):
        analog.gains[e] = v.phases[count + e]


@Step
def gains_back(item: int, shape: Shape, data: Data, v: Values, analog: Analog) -> None:
    """Set the slopes against the gains."""
    count, slopes = len(analog.gains), analog.slopes
    for e in range(count):
        k, n, phase = analog.chains[e], analog.antennas[e], v.phases[e]
        v.phase_slopes[count + e] = slopes[k, 0, n] * np.cos(phase) + slopes[k, 1, n] * np.sin(phase)
