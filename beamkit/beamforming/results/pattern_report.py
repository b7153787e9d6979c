"""The figures of a design's beams and masks, as tables for the report and the summary page."""

import math

import numpy as np

from beamkit.beamforming.results.data import DesignData
from beamkit.radio.beam_figures import beam_metrics, is_affordable
from beamkit.radio.constraints.masks import extremes
from beamkit.radio.splitting import COMMON, extra_labels
from beamkit.radio.squint import frequency_ratios, gigahertz
from beamkit.radio.subcarriers import block_ratios, on_subcarrier
from beamkit.radio.units import to_dbm
from beamkit.text import short_name

Row = tuple[str, ...]

_BEAMS = ("Beam", "Peak EIRP", "Azimuth", "Elevation", "Directivity", "Az. width", "El. width", "Sidelobes")


def beams(design: DesignData, most: int) -> tuple[Row, list[Row]]:
    """A header, and a row for each of the `most` strongest beams; no rows without an array.

    The header names the subcarrier, if that matters. Where the search would take long, there is no header,
    and one row says so.
    """
    if design.scenario.array is None:
        return _BEAMS, []
    array, weights, where = on_subcarrier(design.scenario, design.closest)
    power = np.vecdot(weights.T, weights.T).real
    if not (shown := sorted(k for k in np.argsort(-power, kind="stable")[:most] if 0 < power[k] < math.inf)):
        return _BEAMS, []
    if not is_affordable(array, len(shown)):
        return (), [("Beams", "too many lobes to search here; call beam_metrics")]
    it = beam_metrics(array, weights[:, shown])
    columns = (
        (to_dbm(it.eirp), " dBm"),
        (it.azimuth_deg, "°"),
        (it.elevation_deg, "°"),
        (it.directivity_dbi, " dBi"),
        (it.azimuth_width_deg, "°"),
        (it.elevation_width_deg, "°"),
        (it.sidelobe_db, " dB"),
    )
    return (f"Far-field beam{where}", *_BEAMS[1:]), [
        (_beam_name(design, column), *(_figure(values[k], unit) for values, unit in columns))
        for k, column in enumerate(shown)
    ]


def masks(design: DesignData) -> tuple[Row, list[Row], list[float]]:
    """A header, a row for each ceiling and floor at its worst direction, and the excess in each row."""
    scenario, array = design.scenario, design.scenario.array
    is_squinted = frequency_ratios(array, scenario.frequency_offsets) is not None
    header = ("EIRP mask", "Limit", "Worst EIRP", "Azimuth", "Elevation")
    further = ("Frequency",) if is_squinted else ("Block",) if scenario.block else ()
    rows: list[Row] = []
    excess = []
    for position, mask in enumerate(scenario.eirp_masks):
        assert array is not None
        for it in extremes(mask, array, design.closest, block_ratios(scenario)):
            limit = f"at {'least' if it.side.is_floor else 'most'} {to_dbm(it.side.limit):z.2f} dBm"
            angles = _figure(it.azimuth_deg, "°"), _figure(it.elevation_deg, "°")
            where = gigahertz(it.ratio * (array.frequency or 0)) if is_squinted else str(it.block)
            row = short_name(mask.name or position), limit, f"{to_dbm(it.eirp):z.2f} dBm", *angles
            rows.append(row + (where,) * len(further))
            excess.append(it.excess)
    return header + further, rows, excess


def _beam_name(design: DesignData, column: int) -> str:
    group, stream = divmod(column, streams := design.scenario.streams or 1)
    if group >= len(design.groups):
        return (*extra_labels(design.scenario), COMMON)[column - streams * len(design.groups)]
    return short_name(design.groups[group]) + f"/{stream}" * (streams > 1)


def _figure(value: float, unit: str) -> str:
    return f"{value:z.1f}{unit}" if math.isfinite(value) else "-"
