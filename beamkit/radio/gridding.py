"""Measured samples on a grid of directions, though some are repeated, jittered or missing."""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, equal_columns
from beamkit.text import counted

DECIMALS = 4  # of a degree: angles that were stored in single precision still fall on one grid
EDGE = 10.0**-DECIMALS

_LOST_DEG = 30  # the widest gap that two lost samples may leave in a full turn
_LEAST_FILLED = 0.6  # of a grid; if its cells are emptier, the angles are jittered or form no grid
_LONGEST_RUNS = (1, 3, 8)  # of missing samples that are interpolated, the short ones first
# Shares of the peak amplitude: a reading's distance from the mean of its repeats, and a spline's overshoot.
_NOISY, _CONTRADICTORY, _OVERSHOOT = 0.05, 0.25, 0.15
_UNEVEN, _HOLE = 3.1, 4.5  # times a neighbouring step, and times both


class Closeness(NamedTuple):
    """Angles count as one if they span at most this share of the steps beside them, and these degrees."""

    share: float
    degrees: float


REPEATED, JITTERED = Closeness(0.1, 0.5), Closeness(0.4, 2.0)


class Grid(NamedTuple):
    """`(azimuths, elevations, columns)` values, their rising angles, and what a user should be warned of."""

    values: Complex
    azimuth_deg: Real
    elevation_deg: Real
    cautions: list[str]

    def angles(self, axis: int) -> Real:
        """Those of an axis of `values`."""
        return self.elevation_deg if axis else self.azimuth_deg


def on_grid(
    rows: Complex, azimuth: Real, elevation: Real, components: int = 1, *, gains: bool = False
) -> Grid:
    """One row per direction, in any order, as a grid. NaN is a missing sample.

    Args:
        rows: `(directions, columns)`.
        azimuth: Of each row, in degrees.
        elevation: Of each row.
        components: 2 if the columns are theta components and then phi components.
        gains: Whether the rows are magnitudes alone. Two close angles may then state an edge, and stay apart.
    """
    lost = []
    if (is_empty := np.isnan(rows).all(axis=1)).any():
        if 2 * is_empty.sum() >= len(rows):
            where = _direction(azimuth[is_empty][0], elevation[is_empty][0])
            raise InputError(f"Half of the samples or more are empty or NaN, first at {where}. Fill them in.")
        lost = [_missing(azimuth[is_empty], elevation[is_empty])]
        rows, azimuth, elevation = rows[~is_empty], azimuth[~is_empty], elevation[~is_empty]
    azimuth, elevation = _rising_turn(azimuth), elevation.round(DECIMALS)
    (azimuths, column), (elevations, level) = _axes(azimuth, elevation, gains=gains)
    cell, shape = column * len(elevations) + level, (len(azimuths), len(elevations))
    if len(filled := np.unique(cell)) < _LEAST_FILLED * shape[0] * shape[1]:
        first = np.setdiff1d(np.arange(len(filled) + 1), filled)[0]
        raise _no_grid(azimuths[first // shape[1]], elevations[first % shape[1]])
    grid = Grid(_means(rows, cell, shape), azimuths, elevations, [])
    if len(filled) < len(rows):
        _check_repeats(grid, rows, column, level)
    _spread_poles(grid, components)
    if (holes := np.nonzero(np.isnan(grid.values).any(axis=-1)))[0].size:
        lost = [_missing(azimuths[holes[0]], elevations[holes[1]])]
        _fill(grid, gains=gains)
    grid.cautions.extend(lost)
    for axis, offsets in enumerate((azimuth - azimuths[column], elevation - elevations[level])):
        if shape[axis] > 1 and not gains:
            if offsets.any():  # move each sample to its grid point, to first order
                shifts = np.nan_to_num(_means(offsets[:, None], cell, shape))
                grid.values[:] -= shifts * np.gradient(grid.values, grid.angles(axis), axis=axis)
            _check_steps(grid, axis)
    return grid


def is_full_turn(azimuths: Real) -> bool:
    """Whether the gap between the ends is like any other, or is what a lost sample or two would leave."""
    if len(gaps := np.diff(azimuths)) < 2:
        return False
    widest = max(1.05 * gaps.max(), min(3.2 * np.median(gaps), _LOST_DEG))
    return bool(azimuths[0] + 360 - azimuths[-1] <= widest + 2 * EDGE)


def merged(angles: Real, closeness: Closeness) -> tuple[Real, Index]:
    """Rising angles with the mean for each group of close ones, and where each of the given ones went."""
    gaps = np.concatenate([[np.inf], np.diff(angles), [np.inf]])
    is_joined = np.zeros(len(angles), bool)  # to the angle before it
    for widest_gap in closeness.degrees * 0.7 ** np.arange(30):
        bounds = np.flatnonzero(gaps > widest_gap)
        starts, ends = bounds[:-1], bounds[1:]
        beside = np.minimum(gaps[starts], gaps[ends])
        if len(starts) == 1:  # only jitter makes one angle of a whole axis, and then little of it
            beside[:] = 1 if closeness is JITTERED else 0
        is_group = angles[ends - 1] - angles[starts] <= np.minimum(
            closeness.share * beside, closeness.degrees
        )
        is_joined |= np.repeat(is_group, ends - starts) & (gaps[:-1] <= widest_gap)
    group = np.cumsum(~is_joined) - 1
    return (np.bincount(group, angles) / np.bincount(group)).round(DECIMALS), group


def subdivided(angles: Real, per_degree: float, *, is_closed: bool = False) -> Real:
    """Rising angles with more between them, at least `per_degree`; in a closed turn also after the last."""
    ends = np.append(angles, angles[0] + 360) if is_closed else angles
    steps = (np.linspace(a, b, math.ceil((b - a) * per_degree), endpoint=False) for a, b in pairwise(ends))
    return np.unique(np.concatenate([angles, *steps]).round(DECIMALS))


def graded(angles: Real, values: Complex, *, is_closed: bool = False) -> tuple[Real, Complex]:
    """Samples along the first axis, with more in each step that is far wider than its neighbour.

    A spline would carry the slope between two close samples, which is mostly noise, across the wide step.
    The new samples halve their way to the close ones. They lie on a polynomial through the step's ends and
    two more samples on each side, which are at least half the step apart.
    """
    from scipy.interpolate import KroghInterpolator

    turns = (-360, 0, 360) if is_closed else (0,)
    around = np.concatenate([[-np.inf], np.add.outer(turns, angles).ravel(), [np.inf]])
    steps, starts = np.diff(around), 1 + len(angles) * is_closed + np.arange(len(angles) - (not is_closed))
    least, most = np.sort(steps[starts] / steps[[starts - 1, starts + 1]], axis=0)
    is_lost = (least > _UNEVEN) & (most < _LONGEST_RUNS[-1] + 2)  # a few samples, which a spline bridges best
    added, parts = [angles], [values]
    for k in starts[(most > _UNEVEN) & ~is_lost]:
        step, near = steps[k], [k, k + 1]
        for _ in range(2):
            below, above = around[near[0]] - step / 2, around[near[-1]] + step / 2
            near = [around.searchsorted(below, "right") - 1, *near, around.searchsorted(above)]
        known = np.array(near)[np.isfinite(around[near])]
        left, right = (0.5 ** np.arange(2, np.log2(step / min(step, steps[k + side]))) for side in (-1, 1))
        shares = np.concatenate([left, [0.5], 1 - right])
        curve = KroghInterpolator((around[known] - around[k]) / step, values[(known - 1) % len(angles)])
        added.append(around[k] + step * shares)
        parts.append(curve(shares))
    if len(added) == 1:
        return angles, values
    angles, order = np.unique(np.concatenate(added), return_index=True)
    return angles, np.concatenate(parts)[order]


def on_poles(elevation: Real) -> Real:
    """The elevations, with those that differ from a pole only by jitter moved onto it."""
    distinct, position = np.unique(elevation.round(DECIMALS), return_inverse=True)
    centres, group = merged(distinct, JITTERED)
    poles = 180 * np.floor(centres / 180) + 90
    spread = np.sqrt(np.bincount(group, (distinct - centres[group]) ** 2) / np.bincount(group))
    is_pole = abs(centres - poles) < np.maximum(0.9 * spread, 0.01 * np.diff(centres).min(initial=5))
    return np.where(is_pole[group[position]], poles[group[position]], elevation)


def _rising_turn(azimuth: Real) -> Real:
    """The same azimuths, within the full turn that starts at the end of their widest gap."""
    turned = ((azimuth + 180).round(DECIMALS) % 360).round(DECIMALS)
    distinct = np.unique(turned)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    first = distinct[(gaps >= gaps.max() - 2 * EDGE).argmax()]
    return (turned + 360 * (turned < first) - 180).round(DECIMALS)


def _axes(azimuth: Real, elevation: Real, *, gains: bool) -> list[tuple[Real, Index]]:
    """The angles of each axis, and each sample's position among them."""
    exact = [np.unique(it, return_inverse=True) for it in (azimuth, elevation)]
    (azimuths, column), (elevations, level) = exact
    filled = len(np.unique(column * len(elevations) + level)) / (len(azimuths) * len(elevations))
    if gains and filled == 1:
        return exact
    axes = []
    for angles, position in exact:
        group = merged(angles, JITTERED if filled < _LEAST_FILLED else REPEATED)[1][position]
        order = np.lexsort((position, group))
        counts = np.bincount(group)  # the median, so that one stray reading does not move a line of the grid
        middle = [
            angles[position[order[counts.cumsum() - 1 - half]]] for half in (counts // 2, (counts - 1) // 2)
        ]
        axes.append((np.mean(middle, axis=0).round(DECIMALS), group))
    return axes


def _means(rows: Complex | Real, cell: Index, shape: tuple[int, int]) -> Complex:
    """The mean of the rows in each cell; NaN where there is none."""
    from scipy.sparse import csr_array

    adding = csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))), (shape[0] * shape[1], len(cell)))
    if (is_missing := np.isnan(rows)).any():
        sums, counts = adding @ np.where(is_missing, 0, rows), adding @ ~is_missing
    else:
        sums, counts = adding @ rows, adding.sum(axis=1)[:, None]
    sums *= 1 / np.where(counts > 0, counts, np.nan)
    return sums.reshape(*shape, -1)


def _check_repeats(grid: Grid, rows: Complex, column: Index, level: Index) -> None:
    """Refuse or warn of readings of one direction that differ by more than noise."""
    cell = column * len(grid.elevation_deg) + level
    repeated = np.flatnonzero(np.bincount(cell)[cell] > 1)
    distances = np.nan_to_num(abs(rows[repeated] - grid.values[column[repeated], level[repeated]])).max(
        axis=1
    )
    share = distances / (np.nanmax(abs(rows)) or 1)
    if share.max() > _NOISY:
        worst = repeated[share.argmax()]
        where = _direction(grid.azimuth_deg[column[worst]], grid.elevation_deg[level[worst]])
        start = f"The direction at {where} is given more than once, with values that differ from their mean"
        # Two patterns in one table repeat most directions. The ends of a full turn repeat only a few.
        if share.max() > _CONTRADICTORY and len(repeated) > max(0.9 * len(rows), 2 * len(grid.elevation_deg)):
            raise InputError(
                f"{start}. Give one frequency and polarisation; several elevations need elevation_deg."
            )
        grid.cautions.append(f"{start} by {share.max():.0%} of the peak. The mean is used; check them.")


def _spread_poles(grid: Grid, components: int) -> None:
    """Give every azimuth the sample of a pole that has only one. Its components turn with the azimuth."""
    for level in np.flatnonzero(abs(grid.elevation_deg) >= 90 - EDGE):
        ring = grid.values[:, level]
        if len(known := np.flatnonzero(~np.isnan(ring).all(axis=1))) == 1:
            ring[:] = ring[known]
            if components == 2:
                turn = np.radians(grid.azimuth_deg - grid.azimuth_deg[known])[:, None]
                cosine, sine = np.cos(turn), np.sin(turn) * np.sign(grid.elevation_deg[level])
                theta, phi = np.split(ring, 2, axis=1)
                ring[:] = np.hstack([cosine * theta + sine * phi, cosine * phi - sine * theta])


def _fill(grid: Grid, *, gains: bool) -> None:
    """Interpolate each NaN along the axis where its gap is shorter. At an edge, extrapolate by one step."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    for longest, axis in product((*_LONGEST_RUNS, None), (0, 1)):
        values, angles = np.moveaxis(grid.values, axis, 0), grid.angles(axis)
        size, turns = len(angles), (-360, 0, 360) if axis == 0 and is_full_turn(angles) else (0,)
        first, angles = size * (len(turns) // 2), np.add.outer(turns, angles).ravel()
        other, column = np.nonzero(np.isnan(values).any(axis=0))
        lines = np.tile(values[:, other, column], (len(turns), 1))
        for known, alike in equal_columns(~np.isnan(lines)) if other.size else ():
            if len(known) > 1:
                holes = np.setdiff1d(first + np.arange(size), known)
                holes = holes[_can_fill(holes, known, longest)]
                x, y = angles[known], lines[known][:, alike]
                curve = PchipInterpolator(x, y.real) if gains else CubicSpline(*graded(x, y))
                values[holes[:, None] - first, other[alike], column[alike]] = curve(angles[holes])
    if len(left := np.argwhere(np.isnan(grid.values))):
        raise _no_grid(grid.azimuth_deg[left[0, 0]], grid.elevation_deg[left[0, 1]])


def _can_fill(holes: Index, known: Index, longest: int | None) -> Mask:
    """Which holes lie in a run of at most `longest`; for `None`, which lie just beyond an end."""
    if longest is None:
        return np.isin(holes, [known[0] - 1, known[-1] + 1]) & (len(known) > 3)
    return np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])[known.searchsorted(holes)] <= longest


def _check_steps(grid: Grid, axis: int) -> None:
    """Warn where uneven steps let a spline leave the samples, or leave it without any."""
    from scipy.interpolate import CubicSpline

    angles, name = grid.angles(axis), ("azimuth", "elevation")[axis]
    if (steps := np.diff(angles)).max() < 1.5 * steps.min():
        return
    values = np.moveaxis(grid.values, axis, 0)
    excess = np.zeros(len(steps))
    for line in values.swapaxes(0, 1):  # one at a time, to save memory
        between = abs(CubicSpline(*graded(angles, line))(angles[:-1] + steps / 2))
        excess = np.maximum(excess, (between - np.maximum(abs(line[:-1]), abs(line[1:]))).max(axis=1))
    beside = np.pad(steps, 1)
    holes = steps / np.maximum(beside[:-2], beside[2:])
    if excess.max() > _OVERSHOOT * abs(values).max():
        at, fault = excess.argmax(), "The interpolation rises well above the samples"
    elif holes.max() > _HOLE:
        at, fault = holes.argmax(), "The pattern has no samples, and is only interpolated,"
    else:
        return
    grid.cautions.append(
        f"{fault} between {name} {_signed(angles[at]):g}° and {_signed(angles[at + 1]):g}°, so do not rely "
        "on it there. Measure in even steps."
    )


def _signed(azimuth: float) -> float:
    return azimuth - 360 * (azimuth > 180)


def _direction(azimuth: float, elevation: float) -> str:
    return f"azimuth {_signed(azimuth):g}°, elevation {elevation:g}°"


def _missing(azimuth: Real, elevation: Real) -> str:
    return (
        f"Samples are missing in {counted(len(azimuth), 'direction')}, first at "
        f"{_direction(azimuth[0], elevation[0])}. The pattern rests on their neighbours there."
    )


def _no_grid(azimuth: float, elevation: float) -> InputError:
    return InputError(
        f"The directions must form a grid, with every azimuth at every elevation, but azimuth "
        f"{_signed(azimuth):g}° is missing at elevation {elevation:g}°, and too many beside it to "
        "interpolate. Add the samples, or keep to a range that is complete."
    )
