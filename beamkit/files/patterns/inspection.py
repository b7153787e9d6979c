"""What `beamkit inspect` says of a pattern."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from beamkit.errors import InputError
from beamkit.files.patterns.angles import KEYS, kind_of
from beamkit.files.patterns.columns import column_names
from beamkit.files.patterns.formats import TABLE, UnreadFormatError, open_pattern, read_samples
from beamkit.files.patterns.reading import Ports, port_files
from beamkit.files.patterns.samples import ANY_FREQUENCY
from beamkit.radio.directions import unit_vectors
from beamkit.radio.response_table import Region, ResponseTable
from beamkit.radio.wavelengths import hertz_text
from beamkit.text import counted, listed

_FEWEST_DIRECTIONS = 8  # fewer rows with an azimuth are taken for users
_SHOWN_PORTS = 8


def content_of(path: Path) -> Literal["pattern", "channels", "either"]:
    """What a file holds. Complex rows in even steps of an angle may also be the channels of users."""
    kinds: set[str | None] = set()
    try:
        name, text = open_pattern(port_files(path)[0])
        if name != TABLE:
            return "pattern"
        if not any(kinds := set(map(kind_of, column_names(text)))):
            return "channels"
        samples = read_samples(name, text, ANY_FREQUENCY, {})[0]
    except InputError as error:
        return "either" if any(kinds) else "pattern" if isinstance(error, UnreadFormatError) else "channels"
    if not samples.header.has_phase or samples.values.shape[1] == 2:
        return "pattern"
    steps = np.diff(max((np.unique(it.round()) for it in samples[:2]), key=len))
    is_even = len(steps) + 1 >= _FEWEST_DIRECTIONS and np.mean(abs(steps / np.median(steps) - 1) < 0.35) > 0.8
    return "either" if is_even else "channels"


def inspect_pattern(path: Path, boresight: str, frequency: str | None) -> dict[str, Any]:
    """The facts of a pattern file, or of all that match a `*`. Of several frequencies, the middle one."""
    ports = Ports(port_files(path), boresight, frequency, any_frequency=True)
    header, table = ports.headers[0], ports.tables[0]
    complex_kind = "theta and phi components" if table.components == 2 else "complex responses"
    return {
        "path": str(path),
        "format": ports.format,
        "frequency": header.frequency,
        "frequencies": list(header.frequencies),
        "boresight": boresight,
        "holds": complex_kind if header.has_phase else "gains without phases",
        **table.region._asdict(),
        "peaks": [peak for it in ports.tables for peak in peaks(it)],
        "notes": ports.lines(cautions=False),
        "warnings": ports.lines(cautions=True),
    }


def peaks(table: ResponseTable) -> list[dict[str, float]]:
    """Each port's largest sample. Of equal ones, that which is nearest to boresight."""
    azimuth, elevation = np.meshgrid(table.azimuth_deg, table.elevation_deg, indexing="ij")
    forward, found = unit_vectors(azimuth, elevation)[..., 0], []
    for fields in np.moveaxis(table.fields, -1, 0):
        gains = (abs(fields) ** 2).sum(axis=-1)
        at = np.where(gains >= gains.max() * (1 - 1e-6), forward, -2).argmax()
        found.append(
            {
                "gain_dbi": float(10 * np.log10(max(gains.max(), 1e-30))),
                "azimuth_deg": float(180 - (180 - azimuth.flat[at]) % 360),
                "elevation_deg": float(elevation.flat[at]) + 0.0,
            }
        )
    return found


def peak_lines(found: list[dict[str, float]]) -> list[str]:
    """The peaks in words, with advice if they lie far from boresight."""
    lines = [
        f"Peak gain{f' of port {k}' * (len(found) > 1)}: {it['gain_dbi']:.2f} dBi at azimuth "
        f"{it['azimuth_deg']:g}°, elevation {it['elevation_deg']:g}°"
        for k, it in enumerate(found[:_SHOWN_PORTS])
    ]
    if len(found) > _SHOWN_PORTS:
        lines.append(f"--json gives all {len(found)} ports.")
    if all(unit_vectors(*(np.array(it[key]) for key in KEYS))[0] < 0.5 for it in found):
        lines.append(
            "That is far from boresight. If the antenna faces another axis of the file, set boresight."
        )
    return lines


def report_text(facts: dict[str, Any]) -> str:
    """The facts for a reader."""
    lines = [f"{counted(len(facts['peaks']), 'port')}, with {facts['holds']}"]
    if held := facts["frequencies"]:
        others = f", of {listed([hertz_text(it) for it in held])}" * (len(held) > 1)
        lines.append(f"Frequency: {hertz_text(facts['frequency'])}{others}")
    lines.append(
        f"With boresight {facts['boresight']}: {Region(facts['azimuth_deg'], facts['elevation_deg'])}"
    )
    lines += [*peak_lines(facts["peaks"]), *facts["notes"], *(f"Warning: {it}" for it in facts["warnings"])]
    return "\n  ".join([f"{facts['path']}: {facts['format']}", *lines])
