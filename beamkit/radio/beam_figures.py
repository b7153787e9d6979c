"""The figures of a beam: its peak, directivity, half-power widths and sidelobe level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beamkit.numeric import Complex, Mask, Real
from beamkit.radio.array_kinds import array_from_dict
from beamkit.radio.arrays import AntennaArray, MeasuredArray, array_to_dict, frequency_ratio, scaled
from beamkit.radio.checks import Frozen, read_only, scalar
from beamkit.radio.directions import unit_vectors
from beamkit.radio.mirrors import Mirrors
from beamkit.radio.patterns import (
    MOST_SAMPLES,
    Pattern,
    PatternGrid,
    angle_grid,
    apertures,
    beams_for,
    coverage,
    grid_shape,
    is_flat,
    is_line,
    lobes_deg,
    radiated,
    work_per_direction,
)
from beamkit.radio.response_table import SPHERE, Region

_PER_LOBE = 5  # samples; the highest is then within 1 dB of its lobe's peak
_CONTENDERS = 0.6  # of the highest sample: lower lobes cannot be the highest
_MOST_CONTENDERS = 200
_EQUAL = 1e-6  # peaks this close in power are equally high
_AFFORDABLE_WORK = 1e8
_SPARE_NODES = 90  # of the quadrature, for the element's pattern


@dataclass(frozen=True, eq=False)
class BeamMetrics(Frozen):
    """The figures of some beams. Each is `(groups,)`, with NaN where a beam has no such figure.

    Attributes:
        azimuth_deg: The azimuth of the peak.
        elevation_deg: Its elevation.
        eirp: The EIRP there, in watts.
        directivity_dbi: That EIRP over its mean on the sphere. A measured pattern must cover the sphere.
        azimuth_width_deg: Between the half-power points at the peak's elevation.
        elevation_width_deg: Between the half-power points at the peak's azimuth. A line of isotropic antennas
            has none.
        sidelobe_db: The highest other lobe, relative to the peak; `-inf` if there is none.
    """

    azimuth_deg: Real
    elevation_deg: Real
    eirp: Real
    directivity_dbi: Real
    azimuth_width_deg: Real
    elevation_width_deg: Real
    sidelobe_db: Real


def beam_metrics(
    array: AntennaArray, weights: ArrayLike, *, frequency: float | str | None = None
) -> BeamMetrics:
    """Each beam's peak EIRP and its direction, directivity, half-power widths and sidelobe level.

    A line or a panel is searched in front of it only, a line at elevation 0, and a measured array over its
    measured range. Other arrays in one plane may radiate alike to both sides; the beam is then the one in
    front, or else above, and its mirror image is no sidelobe. Of equal peaks, the one nearest to boresight
    counts. Ripple above half power belongs to the main lobe; any other local maximum is a sidelobe, even if
    it serves a second user of the group.

    Args:
        array: The antennas.
        weights: `(antennas, groups)`, or `(antennas,)` for one beam.
        frequency: In hertz or as text; by default the array's own.

    Examples:
        >>> import numpy as np, beamkit as bk
        >>> beam = bk.beam_metrics(bk.LinearArray(16), np.ones(16))
        >>> print(beam.directivity_dbi.round(2), beam.azimuth_width_deg.round(2), beam.sidelobe_db.round(2))
        [12.04] [6.36] [-13.15]
    """
    beams = beams_for(array, weights)
    array = scaled(array, scalar(frequency_ratio(array, frequency), "frequency"))
    largest = np.abs(beams).max(axis=0)
    beams /= np.where(largest > 0, largest, 1)
    azimuth, elevation, peak, *rest = np.array(list(_all_figures(array, beams))).reshape(-1, 6).T
    with np.errstate(all="ignore"):
        directivity = 10 * np.log10(np.where(peak > 0, peak, np.nan) / _mean_eirp(array, beams))
    return BeamMetrics(*map(read_only, (azimuth, elevation, peak * largest**2, directivity, *rest)))


def is_affordable(array: AntennaArray, beams: int) -> bool:
    """Whether `beam_metrics` takes no more than a few seconds, so that a report may call it unasked."""
    samples = math.prod(grid_shape(array, _searched_region(array), _PER_LOBE))
    return samples <= MOST_SAMPLES and samples * work_per_direction(array, beams) <= _AFFORDABLE_WORK


def _searched_region(array: AntennaArray) -> Region:
    """Where the peak and the sidelobes of a beam are looked for."""
    known = coverage(array)
    if not is_flat(array):
        return known
    (first, last), (low, high) = (-90.0, 90.0) if known.is_closed else known.azimuth_deg, known.elevation_deg
    front = (max(first, -90.0), min(last, 90.0)) if first < 90 else (first, last)
    return Region(front, (min(max(0.0, low), high),) * 2 if is_line(array) else (low, high))


def _all_figures(array: AntennaArray, beams: Complex) -> Iterator[tuple[float, ...]]:
    """Each beam's figures. As many beams as fit in memory share one grid's steering vectors."""
    region, mirrors = _searched_region(array), Mirrors(array)
    azimuth, elevation = axes = angle_grid(array, region, _PER_LOBE)
    count = MOST_SAMPLES // (len(azimuth) * len(elevation))
    for first in range(0, beams.shape[1], count):
        values = radiated(array, beams[:, first : first + count], azimuth[:, None], elevation)
        for k in range(values.shape[-1]):
            pattern = partial(_pattern, array, beams[:, [first + k]])
            yield _figures(
                array, pattern, PatternGrid(pattern, region, axes, values[..., k]), region, mirrors
            )


def _pattern(array: AntennaArray, beam: Complex, azimuth: Real, elevation: Real) -> Real:
    return radiated(array, beam, azimuth, elevation)[..., 0]


def _figures(
    array: AntennaArray, pattern: Pattern, grid: PatternGrid, region: Region, mirrors: Mirrors
) -> tuple[float, ...]:
    """One beam's figures, less the directivity."""
    if not grid.values.any():
        return math.nan, math.nan, 0.0, math.nan, math.nan, math.nan
    maxima = grid.local_maxima()
    directions, values = grid.refined(_contenders(grid, maxima))
    highest = directions[values >= values[0] * (1 - _EQUAL)]
    images = max(map(mirrors.images, highest), key=lambda found: unit_vectors(*found[0])[0])
    images[:, 0] = region.unwrapped(images[:, 0]) if len(images) > 1 else images[:, 0]
    peak, main = images[0], _main_lobe(grid, region, images, values[0])
    others = grid.refined(_contenders(grid, maxima & ~main))
    sidelobe = others.values[~main[_nearest_sample(grid, others.directions_deg)]].max(initial=0.0)
    widths = (_width_deg(array, pattern, peak, axis, values[0] / 2) for axis in (0, 1))
    return *peak, values[0], *widths, 10 * math.log10(sidelobe / values[0]) if sidelobe else -math.inf


def _contenders(grid: PatternGrid, among: Mask) -> Mask:
    """The samples that may lead to the highest peak. On a plateau, those nearest to boresight."""
    values = grid.values * (1 + 1e-9 * np.outer(*(np.cos(np.radians(axis)) for axis in grid.axes)))
    ranked = np.sort(values[among])[-_MOST_CONTENDERS:]
    return among & (values >= max(ranked[0], _CONTENDERS * ranked[-1])) if len(ranked) else among


def _nearest_sample(grid: PatternGrid, directions: Real) -> tuple[np.ndarray, ...]:
    pairs = zip(grid.axes, directions.T, strict=True)
    return tuple(np.abs(np.subtract.outer(angles, axis)).argmin(axis=-1) for axis, angles in pairs)


def _main_lobe(grid: PatternGrid, region: Region, peaks: Real, power: float) -> Mask:
    """The samples that are connected above half power to the peak, or to one of its mirror images."""
    from scipy.ndimage import label

    labels = label(grid.values >= power / 2, np.ones((3, 3)))[0]
    own = set(labels[_nearest_sample(grid, peaks)])
    if region.is_closed:  # a lobe continues from the last azimuth to the first
        seam = set(zip(labels[0], labels[-1], strict=True))
        own |= {label for pair in seam if own.intersection(pair) for label in pair}
    return np.isin(labels, list(own - {0}))


def _width_deg(array: AntennaArray, pattern: Pattern, peak: Real, axis: int, level: float) -> float:
    """The angle between the points on both sides of the peak at which a cut first falls to `level`."""
    known, step = coverage(array), lobes_deg(array)[axis] / _PER_LOBE
    centre = known.unwrapped(peak[0]) if axis == 0 else peak[1]
    if axis == 1 and is_line(array) and array.element == "isotropic":  # its beam is a cone around the line
        return math.nan
    passes_poles = not (is_line(array) or isinstance(array, MeasuredArray))
    all_round = known.is_closed if axis == 0 else known.contains(SPHERE) and passes_poles
    width = 0.0
    for side, edge in zip((-1, 1), known[axis], strict=True):
        reach = 180.0 if all_round else abs(edge - centre)

        def cut(offsets: Real, side: int = side) -> Real:
            return pattern(*(peak + side * np.outer(offsets, np.eye(2)[axis])).T)

        for end in (min(4 * _PER_LOBE * step, reach), reach):  # most beams fall within a few lobes
            offsets = np.linspace(0, end, math.ceil(end / step) + 2)
            if (below := cut(offsets) < level).any():
                break
        else:
            return math.nan
        offsets = np.linspace(offsets[below.argmax() - 1], offsets[below.argmax()], 65)
        values = cut(offsets)
        crossing = np.clip((values < level).argmax(), 1, None) - np.arange(2)
        width += float(np.interp(level, values[crossing], offsets[crossing]))
    return width


def _mean_eirp(array: AntennaArray, beams: Complex) -> Real:
    """Each beam's EIRP averaged over the sphere, which is the power that it radiates.

    The rule is Gauss-Legendre along y, and the trapezoidal rule on each circle around that axis.
    """
    from scipy.special import roots_legendre

    if not coverage(array).contains(SPHERE):
        return np.full(beams.shape[1], np.nan)
    sizes = apertures(array)
    y, shares = roots_legendre(int(np.pi * np.linalg.norm(sizes)) + _SPARE_NODES)
    turn = np.linspace(0, 2 * np.pi, int(2 * np.pi * math.hypot(*sizes[::2])) + _SPARE_NODES, endpoint=False)
    x, z = (np.outer(np.sqrt(1 - y**2), part(turn)) for part in (np.cos, np.sin))
    if is_line(array) and not array.slants_deg:  # its array factor is the same all round each circle
        isotropic = array_from_dict(array_to_dict(array, np.shape) | {"element": "isotropic"})
        factor = radiated(isotropic, beams, np.degrees(np.arcsin(y)), 0.0)
        directions = np.stack(np.broadcast_arrays(x, y[:, None], z), axis=-1)
        gain = (np.abs(array._element_fields(directions[..., None, :])) ** 2).sum(axis=-2)
        return shares @ (factor * (gain.mean(axis=1) if gain.ndim > 1 else gain)) / 2
    azimuth, elevation = np.degrees([np.arctan2(y[:, None], x), np.arcsin(z)])
    return shares @ radiated(array, beams, azimuth, elevation).mean(axis=1) / 2
