"""The table that is loaded into hardware: the codes of the phase shifters and of I and Q, and amplitudes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from beamkit.beamforming.designer import Design
from beamkit.errors import InputError, NoDesignError
from beamkit.files.designs.figures import DesignOrBatch, designs_of
from beamkit.numeric import Complex, Real
from beamkit.radio.hardware import wiring
from beamkit.radio.layout import weight_set_of
from beamkit.radio.stages import shifter_gains
from beamkit.radio.weight_sets import FREE, before_taper, iq_codes, phase_codes

_COLUMNS = ("item", "stage", "row", "column", "bits", "code", "phase_deg", "amplitude")
_IF_NEEDED = ("block", "iq_bits", "i", "q", "iq_step")

Row = dict[str, Any]


def require_codes(options: Mapping[str, Any]) -> None:
    """Refuse a scenario whose options name nothing that takes codes."""
    has_shifters = options.get("taper") is not None or options.get("modulus") not in (None, FREE)
    if not (has_shifters or any(map(options.get, ("phase_bits", "iq_bits", "rf_chains", "surface")))):
        raise InputError(
            "Phase codes need phase shifters or integer weights; give phase_bits (--phase-bits), iq_bits, "
            "modulus, taper, rf_chains or surface."
        )


def code_rows(result: DesignOrBatch) -> list[Sequence[Any]]:
    """A header, and a row for each setting of each item that has weights."""
    designs = designs_of(result)[0]
    require_codes(vars(designs[0].scenario))
    rows = [{"item": item} | row for item, it in enumerate(designs) if it.metrics for row in _settings(it)]
    if not rows:
        raise NoDesignError(designs[0].reason or "No feasible design was found.")
    header = (*_COLUMNS, *(name for name in _IF_NEEDED if any(name in row for row in rows)))
    return [header, *(tuple(map(row.get, header)) for row in rows)]


def _settings(design: Design) -> Iterator[Row]:
    scenario, analog, digital, step = design.scenario, design.analog, design.digital, design.iq_step
    stage, values, bits = "weights", design.weights, scenario.phase_bits
    loaded, amplitudes = before_taper(values, scenario.taper), np.abs(values)
    if analog is not None and digital is not None:
        wired = wiring(scenario.num_antennas, analog.shape[1], scenario.connection)
        gains = np.abs(analog) if scenario.modulus == FREE else shifter_gains(scenario)
        yield from (it for it in _entries("analog", analog, bits, gains) if wired[it["row"], it["column"]])
        stage, values, loaded, amplitudes, bits = "digital", digital, digital, np.abs(digital), None
    elif bits and weight_set_of(scenario).is_phase_only:  # a column has one amplitude, to the last digit
        amplitudes = np.abs(loaded).max(axis=-2, keepdims=True) * (values != 0)
        amplitudes *= 1 if scenario.taper is None else scenario.taper[:, None]
    codes = iq_codes(loaded / (step or 1), scenario.iq_bits or 1)
    for row, code in zip(_entries(stage, values, bits, amplitudes), codes.flat, strict=True):
        integers = {"iq_bits": scenario.iq_bits, "i": int(code.real), "q": int(code.imag), "iq_step": step}
        yield row | integers if step else row
    if scenario.surface and design.reflection is not None:
        reflection = design.reflection[:, None]
        yield from _entries("surface", reflection, scenario.surface.phase_bits, np.ones(reflection.shape))


def _entries(stage: str, values: Complex, bits: int | None, amplitudes: Real) -> Iterator[Row]:
    codes = phase_codes(values, bits or 1)
    degrees = 360 * codes / 2**bits if bits else np.degrees(np.angle(values)) % 360
    for at in np.ndindex(values.shape):
        row: Row = dict(zip(("block", "row", "column")[-len(at) :], at, strict=True))
        row |= {"stage": stage, "bits": bits, "code": int(codes[at]) if bits else None}
        yield row | {"phase_deg": float(degrees[at]), "amplitude": float(amplitudes[at])}
