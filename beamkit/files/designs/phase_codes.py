"""The table that is loaded into hardware: the codes of the phase shifters and of I and Q, and the amplitudes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from beamkit.beamforming.designer import Design
from beamkit.errors import InputError, NoDesignError
from beamkit.files.designs.figures import DesignOrBatch, designs_of
from beamkit.numeric import Complex
from beamkit.radio.weight_sets import iq_codes, phase_codes

_COLUMNS = ("item", "stage", "row", "column", "bits", "code", "phase_deg", "amplitude")
_IQ_COLUMNS = ("iq_bits", "i", "q", "iq_step")


def require_codes(options: Mapping[str, Any]) -> None:
    """Refuse a scenario whose options name nothing that takes codes."""
    if not any(map(options.get, ("phase_bits", "iq_bits", "modulus", "rf_chains", "surface"))):
        raise InputError(
            "Phase codes need phase shifters or integer weights; give phase_bits (--phase-bits), iq_bits, "
            "modulus, rf_chains or surface."
        )


def code_rows(result: DesignOrBatch) -> list[Sequence[Any]]:
    """A header, and a row for each setting of each item that has weights."""
    designs = designs_of(result)[0]
    require_codes(vars(designs[0].scenario))
    rows = [
        (item, *row) for item, design in enumerate(designs) if design.metrics for row in _settings(design)
    ]
    if not rows:
        raise NoDesignError(designs[0].reason or "No feasible design was found.")
    header = _COLUMNS + _IQ_COLUMNS * any(it.scenario.iq_bits for it in designs)
    return [header, *(row + (None,) * (len(header) - len(row)) for row in rows)]


def _settings(design: Design) -> Iterator[tuple[Any, ...]]:
    scenario = design.scenario
    if design.analog is None or design.digital is None:
        yield from _with_integers(design, "weights", design.weights, scenario.phase_bits)
    else:
        wired = design.analog != 0
        yield from (it for it in _entries("analog", design.analog, scenario.phase_bits) if wired[it[1:3]])
        yield from _with_integers(design, "digital", design.digital, None)
    if scenario.surface and design.reflection is not None:
        yield from _entries("surface", design.reflection[:, None], scenario.surface.phase_bits)


def _with_integers(
    design: Design, stage: str, values: Complex, bits: int | None
) -> Iterator[tuple[Any, ...]]:
    """`_entries`, each followed by its I and Q if the design has those."""
    iq_bits, step = design.scenario.iq_bits, design.iq_step
    if not (iq_bits and step):
        return _entries(stage, values, bits)
    pairs = zip(_entries(stage, values, bits), iq_codes(values / step, iq_bits).flat, strict=True)
    return ((*row, iq_bits, int(code.real), int(code.imag), step) for row, code in pairs)


def _entries(stage: str, values: Complex, bits: int | None) -> Iterator[tuple[Any, ...]]:
    """Quantised entries of a column share one amplitude, to the last digit. Those that are off have 0."""
    amplitudes = np.abs(values).max(axis=0) * (values != 0) if bits else np.abs(values)
    amplitudes = np.ones(values.shape) if stage in ("analog", "surface") else amplitudes
    codes = phase_codes(values, bits or 1)
    degrees = 360 * codes / 2**bits if bits else np.degrees(np.angle(values)) % 360
    for at in np.ndindex(values.shape):
        yield stage, *at, bits, int(codes[at]) if bits else None, float(degrees[at]), float(amplitudes[at])
