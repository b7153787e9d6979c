"""Samples in a file's frame, as a table in beamkit's: boresight along +x, and z up."""

import math
from collections.abc import Sequence

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels.variables import Caution
from beamkit.files.patterns.samples import Samples
from beamkit.numeric import Complex, Mask, Real
from beamkit.radio.directions import angles_of, unit_vectors
from beamkit.radio.elements import table_of
from beamkit.radio.gridding import EDGE, on_grid, on_poles
from beamkit.radio.response_table import ResponseTable

# The file's axes that become x, y and z: a turn about z, or else about y.
_FRAMES = {"+x": "+x+y+z", "-x": "-x-y+z", "+y": "+y-x+z", "-y": "-y+x+z", "+z": "+z+y-x", "-z": "-z+y+x"}
_WIDEST_DEG = 45  # between the azimuths of a grid; with more, it is only a few cuts
_FINEST_DEG = 0.25  # of a grid that is turned
_THIN = 0.005  # of their extent: directions that are this close to a plane are a cut


def rotation_of(boresight: object) -> Real:
    """The matrix that takes a file's vectors to beamkit's frame."""
    name = str(boresight).strip().lower().replace("−", "-")
    if not (axes := _FRAMES.get(name, _FRAMES.get(f"+{name}"))):
        raise unknown_choice("boresight", boresight, _FRAMES)
    return np.array([float(f"{axes[k]}1") * np.eye(3)["xyz".index(axes[k + 1])] for k in (0, 2, 4)])


def tabulate(samples: Samples, rotation: Real, notes: list[str]) -> ResponseTable:
    """The samples on a grid of azimuths and elevations, after `rotation`."""
    rotation = rotation @ samples.header.axes
    azimuth, elevation, values = samples.azimuth_deg, on_poles(samples.elevation_deg), samples.values
    is_tilted, passes_pole = rotation[2, 2] < 1 - 1e-9, abs(elevation).max() > 90 + EDGE
    if (is_tilted or passes_pole) and (cut := _cut(unit_vectors(azimuth, elevation) @ rotation.T, notes)):
        kept, *angles = cut
        values = _turned(values[kept], (azimuth[kept], elevation[kept]), angles, rotation)
        (azimuth, elevation), is_tilted = angles, False
    else:
        if not is_tilted:
            azimuth = azimuth + np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0]))
        if passes_pole:
            azimuth, elevation, values = _folded(azimuth, elevation, values)
    _, components, ports = values.shape
    is_gain = not samples.header.has_phase
    grid = on_grid(values.reshape(len(values), -1), azimuth, elevation, components, gains=is_gain)
    notes += map(Caution, grid.cautions)
    if min(grid.values.shape[:2]) > 1 and (step := np.diff(grid.azimuth_deg).min()) > _WIDEST_DEG:
        notes.append(Caution(f"Its cuts are {step:g}° apart, so do not rely on the pattern between them."))
    fields = grid.values.reshape(*grid.values.shape[:2], components, ports)
    table = table_of(fields, grid.azimuth_deg, grid.elevation_deg)
    table = table.refined() if is_gain else table
    return _resampled(table, rotation) if is_tilted else table


def _turned(values: Complex, old: Sequence[Real], new: Sequence[Real], rotation: Real) -> Complex:
    """Theta and phi components at the `old` angles, as those at the `new` ones. A lone one stays."""
    return values if values.shape[-2] == 1 else _basis(*new) @ rotation @ _basis(*old).mT @ values


def _basis(azimuth: Real, elevation: Real) -> Real:
    """`(..., 2, 3)`: the unit vectors of theta and phi, which at a pole and past it follow the angles."""
    return np.stack(
        [unit_vectors(azimuth, elevation - 90), unit_vectors(azimuth + 90, 0 * elevation)], axis=-2
    )


def _folded(azimuth: Real, elevation: Real, values: Complex) -> tuple[Real, Real, Complex]:
    """Samples past a pole as those of the opposite azimuth. A pole itself belongs to both."""
    elevation = (elevation + 180) % 360 - 180
    near, far = abs(elevation) <= 90 + EDGE, abs(elevation) >= 90 - EDGE
    return (
        np.concatenate([azimuth[near], azimuth[far] + 180]),
        np.concatenate([elevation[near], np.copysign(180, elevation[far]) - elevation[far]]),
        np.concatenate([values[near], values[far] * (-1 if values.shape[1] == 2 else 1)]),
    )


def _cut(directions: Real, notes: list[str]) -> tuple[Mask, Real, Real] | None:
    """If the directions lie in the horizontal plane or in a vertical one: which to keep, and their angles."""
    x, y, z = directions.T
    tolerance = _THIN * np.ptp(directions, axis=0).max() + 1e-9
    if abs(z).max() <= tolerance:
        return np.ones(len(z), bool), np.degrees(np.arctan2(y, x)), 0 * z
    widest = np.hypot(x, y).argmax()
    bearing = 90 - (90 - np.degrees(np.arctan2(y[widest], x[widest])).round(4)) % 180  # of the half in front
    along, across = (directions @ unit_vectors(bearing + turn, np.zeros(())) for turn in (0, 90))
    if abs(across).max() > tolerance:
        return None
    if along.max() <= 1e-9:
        bearing, along = bearing + 180, -along
    if not (kept := along >= -1e-9).all():
        notes.append(Caution(f"It is one vertical cut, of which the half at azimuth {bearing:g}° was kept."))
    return kept, np.full(kept.sum(), bearing), np.degrees(np.arctan2(z, abs(along)))[kept]


def _resampled(table: ResponseTable, rotation: Real) -> ResponseTable:
    """The turned pattern, as far around boresight as it covers every direction."""
    step = np.median(np.diff(table.elevation_deg)) if len(table.elevation_deg) > 1 else 1
    count = math.ceil(90 / max(_FINEST_DEG, min(step, max(1, step / 2))) - 1e-6)  # steps in a right angle
    axes = [np.linspace(-end, end, count * end // 45 + 1).round(4) for end in (180, 90)]
    new = list(np.meshgrid(axes[0][:-1], axes[1], indexing="ij"))
    directions = unit_vectors(*new) @ rotation
    azimuth, elevation = angles_of(directions)
    is_pole = np.hypot(directions[..., 0], directions[..., 1]) < 1e-9
    old = [np.where(is_pole, table.azimuth_deg[0], azimuth), elevation]
    # Take the directions that are nearer to boresight, in both angles, than any that it does not cover.
    reach = np.maximum(*np.abs(new))[~table.region.holds(*old)].min(initial=np.inf)
    box = np.ix_(abs(axes[0][:-1]) < reach, abs(axes[1]) < reach)
    old, new = [it[box] for it in old], [it[box] for it in new]
    if old[0].size < 2:
        raise InputError(
            f"It covers only {table.region} of its own frame, and not the directions around its boresight. "
            "Check boresight, or export a wider range."
        )
    return table_of(_turned(table.fields_at(*old), old, new, rotation), new[0][:, 0], new[1][0])
