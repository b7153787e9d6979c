"""The lengths of an antenna array, converted to wavelengths and checked for a forgotten unit."""

from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice, warn
from beamkit.numeric import Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.link_budget import SPEED_OF_LIGHT
from beamkit.radio.quantities import FREQUENCY, Dimension, parse_quantity, split_quantity

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_WAVELENGTHS = ("wavelengths", "wavelength", "lambda", "λ")
_ARRAY_LENGTH = Dimension(
    'a length such as 0.5 (wavelengths) or "42.8 mm"', dict.fromkeys([*_METRES, *_WAVELENGTHS], 1)
)
# Distances between neighbouring antennas, in wavelengths. Half a wavelength written in metres is below
# the plausible range from 750 MHz up; written in millimetres, it is above that range up to 37 GHz.
_SAME_FREQUENCY = 0.01
_PLAUSIBLE = (0.2, 4.0)
_COMMON = (0.25, 1.0)
_NEAR_HALF = (0.4, 0.7)


class _Wavelengths(float):
    """A length in wavelengths, whatever the `unit` of the other lengths."""


HALF_WAVELENGTH = _Wavelengths(0.5)


class Lengths:
    """Reads the lengths given to one array, and records whether their unit had to be assumed."""

    def __init__(self, unit: str | None, frequency: float | str | None) -> None:
        self._unit = unit.strip().lower() if isinstance(unit, str) else unit
        if unit is not None and (not isinstance(unit, str) or self._unit not in _ARRAY_LENGTH.units):
            raise unknown_choice("unit", unit, ("wavelengths", *_METRES))
        self.frequency = self._wavelength = None
        if frequency is not None:
            hertz = frequency if isinstance(frequency, str) else checks.scalar(frequency, "frequency")
            self.frequency = checks.positive(parse_quantity(hertz, FREQUENCY), "frequency")
            self._wavelength = SPEED_OF_LIGHT / self.frequency
        self._assumed = False

    def in_wavelengths(self, value: Any, name: str) -> Real:
        """Numbers, or text with a unit, in lists of any depth."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
            value = value.tolist()
        if isinstance(value, list | tuple):
            return as_numbers([self.in_wavelengths(item, name) for item in value], name, float)
        unit = "wavelengths" if isinstance(value, _Wavelengths) else self._unit
        if isinstance(value, str):
            try:
                value, written = split_quantity(value, _ARRAY_LENGTH)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            unit = written or unit
        numbers = as_numbers(value, name, float)
        self._assumed |= unit is None
        if unit is None or unit in _WAVELENGTHS:
            return numbers
        if self._wavelength is None:
            raise InputError(
                f"{name} is in {unit}, which needs the carrier frequency. "
                'Give frequency="3.5 GHz", for example (--frequency).'
            )
        return numbers * _METRES[unit] / self._wavelength

    def warn_if_implausible(self, name: str, *distances: float) -> None:
        """Warn if lengths without a unit put neighbouring antennas implausibly close or far apart."""
        for distance in distances if self._assumed else ():
            likely = self._likely_unit(distance)
            if likely or not _within(distance, _PLAUSIBLE):
                unit = likely or ("m" if distance < 1 else "mm")
                warn(
                    f"{name} has no unit, so it is read in wavelengths, and neighbouring antennas are "
                    f"{distance:.3g} wavelengths apart; about 0.5 is usual. If it is in {unit}, give "
                    f'unit="{unit}" and the carrier frequency. If it is right, give unit="wavelengths".'
                )
                return

    def _likely_unit(self, distance: float) -> str | None:
        """The unit in which an uncommon distance is about half a wavelength, if the carrier is known."""
        if self._wavelength is not None and not _within(distance, _COMMON):
            for unit in _METRES:
                if _within(distance * _METRES[unit] / self._wavelength, _NEAR_HALF):
                    return unit
        return None


def hertz_text(hertz: float) -> str:
    """`3.5e9` as `3.5 GHz`."""
    return f"{hertz / 1e9:g} GHz" if hertz >= 1e9 else f"{hertz / 1e6:g} MHz"


def frequencies_differ(first: float, second: float) -> bool:
    """Whether a pattern for one of them is not that for the other."""
    return abs(first / second - 1) > _SAME_FREQUENCY


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= round(value, 9) <= limits[1]
