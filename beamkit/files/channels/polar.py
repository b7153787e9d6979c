"""Magnitudes and phases to complex numbers, in the units that the file or the user states."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels.options import ReadOptions, flag_of
from beamkit.files.channels.parts import polar_part
from beamkit.files.channels.variables import Caution, UndecidedError, Variable, Window
from beamkit.numeric import Complex, Real

AMPLITUDES: dict[str, Callable[[Real], Real]] = {
    "linear": np.asarray,
    "power": np.sqrt,
    "db": lambda level: 10 ** (level / 20),
    "loss-db": lambda loss: 10 ** (-loss / 20),
}
RADIANS = {"deg": np.pi / 180, "rad": 1.0}
_SPELLINGS = {"lin": "linear", "degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad"}
_ASK = {
    "magnitude_unit": "Give the unit of the magnitudes with magnitude_unit= (--magnitude-unit): 'linear' "
    "for |h|, 'power' for |h|^2, 'db' for 20 log10 |h|, or 'loss-db' for -20 log10 |h|.",
    "phase_unit": "Give the unit of the phases with phase_unit= (--phase-unit): 'deg' for degrees or 'rad' "
    "for radians.",
}


def from_polar(variable: Variable, options: ReadOptions) -> Variable:
    """The variable with its magnitudes and phases converted. One without them comes back as it is."""
    if variable.polar is None:
        options.refuse(
            *_ASK,
            reason=f"{variable} is not a pair of magnitudes and phases. Name two variables with variable= "
            "(--variable), or a 'magphase' axis with axes= (--axes), if it should be",
        )
        _refuse_single_part(variable)
        return variable
    notes = list(variable.notes)
    magnitude = _unit("magnitude_unit", options.magnitude_unit, variable.polar.magnitude, notes)
    phase = _unit("phase_unit", options.phase_unit, variable.polar.phase, notes)
    if magnitude is None or phase is None:
        asks = [ask for ask, unit in zip(_ASK.values(), (magnitude, phase), strict=True) if unit is None]
        raise UndecidedError(
            f"{variable.name} holds magnitudes and phases without a clear unit. {' '.join(asks)}"
        )
    to_amplitude, radians = AMPLITUDES[magnitude], RADIANS[phase]

    def load(window: Window) -> Complex:
        stored = variable.load(window)
        if magnitude in ("linear", "power") and (stored.real < 0).any():
            raise UndecidedError(
                f"{variable.name} has negative magnitudes, which cannot be {magnitude!r} and may be in dB. "
                + _ASK["magnitude_unit"]
            )
        amplitude = to_amplitude(stored.real)
        return np.where(amplitude == 0, 0, amplitude * np.exp(1j * radians * stored.imag))  # 0 has no phase

    notes.append(f"The magnitudes were read as {magnitude!r} and the phases as {phase!r}.")
    return replace(variable, load=load, polar=None, notes=tuple(notes))


def _unit(option: str, given: str | None, stated: str | None, notes: list[str]) -> str | None:
    """The unit that the user gives, or else the one that the file states."""
    if given is None:
        return "linear" if stated == "amplitude" else stated
    unit, known = str(given).strip().lower().replace("_", "-"), RADIANS if "phase" in option else AMPLITUDES
    if (unit := _SPELLINGS.get(unit, unit)) not in known:
        raise unknown_choice(f"{option}= ({flag_of(option)})", given, known)
    if stated not in (None, "amplitude", unit):
        notes.append(
            Caution(f"The file states the unit {stated!r}, but {option}= ({flag_of(option)}) is {unit!r}.")
        )
    return unit


def _refuse_single_part(variable: Variable) -> None:
    part = polar_part(f"{variable.leaf} {variable.unit}") if variable.is_real else None
    if part and (part.is_phase or part.unit in ("db", "loss-db")):
        holds = "phases without magnitudes" if part.is_phase else "magnitudes in dB without phases"
        raise InputError(
            f"{variable} holds {holds}. Name both: two variables with variable= (--variable), as in "
            "'H_db,H_deg', or two files, as in 'db.csv,deg.csv'."
        )
