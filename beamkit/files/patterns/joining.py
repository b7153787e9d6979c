"""The tables of several ports as one, with the phases of their positions."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from beamkit.errors import InputError, warn
from beamkit.files.channels.limits import check_entries
from beamkit.numeric import Complex, Real
from beamkit.radio.directions import unit_vectors
from beamkit.radio.elements import table_of
from beamkit.radio.gridding import subdivided
from beamkit.radio.response_table import ResponseTable

_STEPS_PER_TURN = 10  # of the phase that positions add: a spline is then right to 0.05%


def joined(tables: list[ResponseTable], places: Real | None) -> ResponseTable:
    """The ports on the first one's grid, as far as all cover it, and with the phases of their places.

    This empties `tables`, so that no port is held twice.
    """
    if len(tables) == 1 and places is None:
        return tables.pop()
    azimuth, elevation = _common_axes(tables)
    if places is not None:
        azimuth = _finer(azimuth, places[:, :2], is_closed=all(it.region.is_closed for it in tables))
        elevation = _finer(elevation, places)
    grid, counts = np.meshgrid(azimuth, elevation, indexing="ij"), [it.num_antennas for it in tables]
    shape = (len(azimuth), len(elevation), tables[0].components, sum(counts))
    check_entries(shape, "The array", "Keep to a narrower range of angles, or to fewer ports.")
    values, roughness = np.empty(shape, complex), np.zeros(2)
    for first, last in pairwise(np.cumsum([0, *counts])):
        table = tables.pop(0)
        is_same = all(map(np.array_equal, (table.azimuth_deg, table.elevation_deg), (azimuth, elevation)))
        fields = table.fields if is_same else table.fields_at(*grid)
        if places is not None:
            shifts = np.exp(2j * np.pi * unit_vectors(*grid) @ places[first:last].T)[:, :, None]
            roughness += _roughness(fields), _roughness(fields / shifts)
            fields = fields * shifts
        values[..., first:last] = fields
    table = table_of(values, azimuth, elevation)
    if roughness[1] < 0.9 * roughness[0]:
        caution = (
            "The phases in the files seem to hold the ports' positions already, which then count twice. "
            "If the files share one origin, leave positions out."
        )
        warn(caution)
        return replace(table, cautions=(caution,))
    return table


def _common_axes(tables: list[ResponseTable]) -> tuple[Real, Real]:
    """Those angles of the first table that every table covers, to within their jitter."""
    azimuth, elevation = tables[0].azimuth_deg, tables[0].elevation_deg
    for region in {it.region for it in tables}:
        (first, last), (low, high) = region
        if not region.is_closed:
            turned = (azimuth - first + 0.1) % 360 + first - 0.1
            azimuth = np.unique(turned[turned <= last + 0.1].clip(first, last).round(4))
        elevation = np.unique(elevation[(elevation >= low - 0.1) & (elevation <= high + 0.1)].clip(low, high))
    if not (azimuth.size and elevation.size):
        raise InputError("The ports have no direction in common. Export all over the same angles.")
    return azimuth, elevation


def _finer(angles: Real, places: Real, *, is_closed: bool = False) -> Real:
    """The angles, with enough between them for the phases of these places."""
    per_degree = np.radians(_STEPS_PER_TURN * np.linalg.norm(places, axis=1).max())
    check_entries((math.ceil(360 * per_degree),), "The array", "Check the unit of positions.")
    return subdivided(angles, per_degree, is_closed=is_closed)


def _roughness(fields: Complex) -> float:
    return float(sum((abs(np.diff(fields, axis=axis)) ** 2).sum() for axis in (0, 1)))
