"""The other columns of a table as fields or gains, in the units that their names state."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.files.channels.names import label_order
from beamkit.files.channels.parts import is_lag, is_swapped, pair_labels, pair_names, polar_part
from beamkit.files.channels.polar import AMPLITUDES, RADIANS
from beamkit.files.channels.text.labels import stem_of
from beamkit.files.channels.variables import Caution, to_complex
from beamkit.files.patterns.columns import Series
from beamkit.files.patterns.samples import DIPOLE_DBI, LayoutError, per_volt, volts_note
from beamkit.numeric import Complex, Real
from beamkit.text import listed

_COMPONENTS = (r"(?i:theta|θ|(?<![a-z])e_?th?(?![a-z]))", r"(?i:phi|[φϕ]|(?<![a-z])e_?ph?(?![a-z]))")
_OTHER_BASIS = re.compile(r"(?i)cross|co.?pol|x.?pol|left|right|[lr]hcp|horiz|verti|ludwig|l3|e_?(theta|phi)")
_UNPAIRED = re.compile(r"(?i)\d|(?<![a-z])(re|im)(al|ag)?(?![a-z])")
_VOLTS = re.compile(r"(?i)[(\[](?:db\(?)?([kmuµμ]?)v(?:/m)?\)?[)\]]$")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3}
_UNSCALED = "Its volts were read as roots of gains, since they are not named as theta and phi components."
_UNITLESS = "Its fields name no volts, so their squared magnitudes were taken as gains."
_GAIN = re.compile(r"(?i)gain|grlz|dir")


def read_quantities(
    columns: list[Series], notes: list[str], *, is_cst: bool
) -> tuple[Complex, bool, list[Series]]:
    """Both field components if the table has them, or else one response per port, or else gains.

    Gives the values as in `Samples`, whether they have phases, and the columns that were not used.
    CST feeds 0.5 W, and its first column says what the components are of.
    """
    watts = 0.5 if is_cst else 1.0
    suffix = " gain" if is_cst and columns and _GAIN.search(columns[0].name) else ""
    parts = [
        [replace(it, name=re.sub(name, "", it.name) + suffix) for it in columns if re.search(name, it.name)]
        for name in _COMPONENTS
    ]
    if not all(parts):  # a lone theta or phi may be a phase
        parts = []
    rest = [it for it in columns if not (parts and re.search("|".join(_COMPONENTS), it.name))]
    try:
        fields = [_responses(part, watts)[0] for part in parts]
    except LayoutError as error:  # as a plain array, the components would be taken for antennas
        raise InputError(f"In the theta and phi components: {error}") from None
    if any(fields):
        theta, phi = map(len, fields)
        if theta != phi:
            raise InputError(f"It has {theta} theta components, but {phi} of phi. Add the others.")
        has_phase, spare = True, rest
    else:
        responses, spare = _responses(rest, None)
        if has_phase := bool(responses):
            if other := next((it for it in rest if it not in spare and _OTHER_BASIS.search(it.name)), None):
                advice = "If it is a field component, export those of theta and phi."
                notes.append(Caution(f"{other.name!r} was read as a port. {advice}"))
        else:
            responses, spare = _gains(rest, parts, watts)
        fields = [responses]
    used = [it for it in columns if it not in spare]
    if spare:
        notes.append(f"Not used: {listed([repr(it.name) for it in spare])}.")
    if "dir" in (columns if is_cst else used)[0].name.lower():
        notes.append("It holds the directivity, which leaves out the antenna's losses.")
    if any(_VOLTS.search(it.name) for it in used):
        notes.append(Caution(_UNSCALED) if has_phase and len(fields) == 1 else volts_note(watts))
    elif has_phase and not (suffix or any(_GAIN.search(it.name) for it in used)):
        notes.append(_UNITLESS + " If they are volts, add [V] to their names." * (len(fields) == 2))
    return np.array(fields, complex).transpose(2, 0, 1), has_phase, spare


def _responses(columns: list[Series], watts: float | None) -> tuple[list[Complex], list[Series]]:
    """Each port's complex values, in the order of the numbers in their names, and the other columns."""
    names = [it.name for it in columns]
    if stems := {stem_of(it.name) for it in columns if it.is_complex}:
        groups: Sequence[tuple[int, ...]] = [(k,) for k, name in enumerate(names) if stem_of(name) in stems]
    else:
        groups = [(1, 0)] if len(names) == 2 and is_swapped(*names) else pair_labels(names)
    paired = {k for group in groups for k in group}
    spare = [it for k, it in enumerate(columns) if k not in paired]
    others = [repr(names[group[0]]) for group in groups if _OTHER_BASIS.search(names[group[0]])]
    for column in spare if groups else ():
        if stems or polar_part(column.name) or _UNPAIRED.search(column.name):
            if others:
                raise LayoutError(
                    f"It has the field components {listed(others)}. Export those of theta and phi instead, "
                    "or the total gain alone."
                )
            raise LayoutError(f"The column {column.name!r} has no partner. Add it, or remove the column.")
    order = label_order([names[group[0]] for group in groups]) if groups else []
    return [_joined([columns[k] for k in groups[n]], watts) for n in order or range(len(groups))], spare


def _joined(parts: list[Series], watts: float | None) -> Complex:
    """One complex column, or real and imaginary parts, or a magnitude and a phase."""
    first, last = parts[0], parts[-1]
    phase = polar_part(last.name)
    if len(parts) == 1 or pair_names([first.name, last.name]) or not phase:
        values = first.values if len(parts) == 1 else to_complex(first.values, last.values)
        return values * _volts(first.name, watts)
    if not (unit := phase.unit or ("deg" if (abs(last.values) > 7).any() else None)):
        raise LayoutError(f"The unit of {last.name!r} is not clear. Add [deg] or [rad] to its name.")
    amplitudes, radians = _amplitudes(first, watts), last.values * RADIANS[unit]
    turns = np.exp((-1j if is_lag(last.name) else 1j) * radians)
    return np.where(amplitudes == 0, 0, amplitudes * turns)  # 0 has no phase


def _gains(columns: list[Series], parts: list[list[Series]], watts: float) -> tuple[list[Any], list[Series]]:
    """Each port's amplitudes from gains without phases, and the other columns."""
    totals = [it for it in columns if _GAIN.search(it.name) or polar_part(it.name) or _VOLTS.search(it.name)]
    totals = [it for it in totals if not (_OTHER_BASIS.search(it.name) or "ratio" in it.name.lower())]
    if not totals and [len(part) for part in parts] == [1, 1]:
        return [np.hypot(*(_amplitudes(it, watts) for (it,) in parts))], columns
    if len({stem_of(it.name) for it in totals}) > 1:
        raise LayoutError(f"It has the gains {listed([repr(it.name) for it in totals])}. Keep one.")
    if not totals:
        raise LayoutError(
            "It has no column of gains or fields. Name them as in 'gain_dbi', 'ant1_re,ant1_im', "
            "'ant1 (dB),ant1 (deg)', or 're(Etheta),im(Etheta),re(Ephi),im(Ephi)'."
        )
    order = label_order([it.name for it in totals]) or range(len(totals))
    return [_amplitudes(totals[k], watts) for k in order], [it for it in columns if it not in totals]


def _amplitudes(column: Series, watts: float | None) -> Real:
    """The roots of the gains, from magnitudes in any unit."""
    name, values, part = column.name.lower(), column.values, polar_part(column.name)
    unit = part.unit if part and not part.is_phase else None
    is_gain, is_negative = _GAIN.search(name) and not _VOLTS.search(column.name), (values < 0).any()
    if "dbd" in name:
        values, unit = values + DIPOLE_DBI, "db"
    elif _VOLTS.search(column.name):
        unit = "db" if "db" in name else "linear"
    elif is_gain and "db" not in name:  # HFSS and CST write empty brackets for a ratio of powers
        unit = "db" if is_negative else "power" if re.search(r"lin|\[\]", name) else None
    if unit is None or (is_negative and "db" not in unit):
        raise LayoutError(
            f"The unit of {column.name!r} is not clear. Name it as in 'gain (dBi)', 'gain (linear)' or "
            "'amplitude'."
        )
    return AMPLITUDES.get(unit, np.asarray)(values) * _volts(column.name, watts)


def _volts(name: str, watts: float | None) -> float:
    """The factor that makes roots of gains from a column in volts; 1 for any other, or without `watts`."""
    found = _VOLTS.search(name)
    return _PREFIXES.get(found[1].lower(), 1e-6) * per_volt(watts) if found and watts else 1.0
