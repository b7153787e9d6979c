"""Complex antenna responses on a grid of directions, and the cubic splines through them."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, finite
from beamkit.radio.checks import Frozen, read_only

Interval = tuple[float, float]

_DECIMALS = 4  # of a degree: angles that were stored in single precision still fall on one grid
_EDGE = 10.0**-_DECIMALS
_SMOOTH = math.log(2) / 2  # 3 dB between neighbouring samples
_LEAST_AMPLITUDE = 1e-15  # stands for a gain of 0, which has no logarithm
_ROUND_OFF = 1e-14  # of the peak amplitude: what is left of a zero such as cos(90°)
_LARGEST_TURN_DEG = 90  # of the phase between samples; a cubic spline is then up to 3% off in amplitude


class Region(NamedTuple):
    """The directions between two azimuths and two elevations, in degrees."""

    azimuth_deg: Interval
    elevation_deg: Interval

    @property
    def is_closed(self) -> bool:
        """Whether the azimuths go all the way round."""
        return self.azimuth_deg[1] - self.azimuth_deg[0] >= 360

    def contains(self, other: "Region") -> bool:
        """Whether every direction of `other` lies in this region."""
        (first, last), (low, high) = other.azimuth_deg, other.elevation_deg
        end = self.unwrapped(first) + last - first
        return bool(self.holds(first, [low, high]).all()) and (
            self.is_closed or bool(end <= self.azimuth_deg[1] + _EDGE)
        )

    def holds(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Any:
        """Which directions lie in this region."""
        (low, high), elevation = self.elevation_deg, np.asarray(elevation_deg)
        within = self.unwrapped(azimuth_deg) <= self.azimuth_deg[1] + _EDGE
        return within & (elevation >= low - _EDGE) & (elevation <= high + _EDGE)

    def unwrapped(self, azimuth_deg: ArrayLike) -> Any:
        """The same azimuths, in the full turn that starts where the region does."""
        first = self.azimuth_deg[0] - _EDGE
        return (np.asarray(azimuth_deg) - first) % 360 + first

    def __str__(self) -> str:
        spans = (f"{low:g}°" if low == high else f"{low:g}° to {high:g}°" for low, high in self)
        return "azimuth {}, elevation {}".format(*spans)


SPHERE = Region((-180.0, 180.0), (-90.0, 90.0))


@dataclass(frozen=True, eq=False, repr=False)
class ResponseTable(Frozen):
    """Responses at every pair of some azimuths and elevations.

    Attributes:
        responses: `(azimuths, elevations, antennas)` complex amplitudes.
        azimuth_deg: Rising, over less than a full turn.
        elevation_deg: Rising.
    """

    responses: Complex
    azimuth_deg: Real
    elevation_deg: Real

    @cached_property
    def region(self) -> Region:
        """Where the table holds. Azimuths close the circle if the gap between the ends is like any other."""
        first, last = self.azimuth_deg[[0, -1]].tolist()
        gaps = np.diff(self.azimuth_deg)
        closed = len(gaps) > 1 and first + 360 - last <= gaps.max() + 2 * _EDGE
        low, high = self.elevation_deg[[0, -1]].tolist()
        return Region((first, first + 360 if closed else last), (low, high))

    @cached_property
    def apertures(self) -> Real:
        """The width and height in wavelengths of an array whose responses would vary as fast as these."""
        rates = [(self._changes(axis) / np.radians(steps)).max(initial=0.0) for axis, steps in self._steps]
        return np.array(rates) / np.pi

    def at(self, azimuth_deg: Real, elevation_deg: Real, weights: Complex | None = None) -> Complex:
        """`(..., antennas)` responses or, with `weights`, their product with those."""
        from scipy.interpolate import NdBSpline

        region = self.region
        if not (inside := region.holds(azimuth_deg, elevation_deg)).all():
            azimuth, elevation = (it.flat[inside.argmin()] for it in (azimuth_deg, elevation_deg))
            raise InputError(
                f"The direction at azimuth {azimuth:g}°, elevation {elevation:g}° is outside the range of "
                f"the antenna pattern ({region}). Keep to that range, or give a pattern that covers more."
            )
        knots, coefficients, degrees = self._spline
        spline = NdBSpline(knots, coefficients if weights is None else coefficients @ weights, degrees)
        azimuth_deg = region.unwrapped(azimuth_deg)
        values = spline(np.stack([azimuth_deg, elevation_deg], axis=-1))
        if self._zeros.any():  # a spline ripples through them
            values[self._is_among_zeros(azimuth_deg, elevation_deg)] = 0
        return values

    def refined(self) -> "ResponseTable":
        """A table of gains in steps of at most 1°, whose new values stay between their neighbours in dB.

        A spline through the few samples of a data sheet would overshoot by tens of dB. A table that a
        spline can follow stays as it is.
        """
        from scipy.interpolate import PchipInterpolator

        logs, axes = np.log(np.abs(self.responses).clip(_LEAST_AMPLITUDE)), []
        if all(
            (abs(np.diff(logs, axis=axis)) < _SMOOTH).all() and (it <= 10).all() for axis, it in self._steps
        ):
            return self
        for axis, angles in enumerate((self.azimuth_deg, self.elevation_deg)):
            known, ends = angles, angles
            if axis == 0 and self.region.is_closed:
                known, logs = np.concatenate([angles - 360, angles, angles + 360]), np.concatenate([logs] * 3)
                ends = np.append(angles, angles[0] + 360)
            steps = (np.linspace(a, b, math.ceil(b - a), endpoint=False) for a, b in pairwise(ends))
            axes.append(read_only(np.unique(np.concatenate([angles, *steps]).round(_DECIMALS))))
            logs = PchipInterpolator(known, logs, axis)(axes[-1]) if len(angles) > 1 else logs
        amplitudes = np.where(logs > math.log(2 * _LEAST_AMPLITUDE), np.exp(logs), 0)
        return ResponseTable(read_only(amplitudes.astype(complex)), *axes)

    def warn_of_mistakes(self) -> None:
        """Warn of angles in radians, of lost phases, and of samples that a spline cannot follow."""
        change = max(self._changes(axis).max(initial=0.0) for axis, _ in self._steps)
        span, step = np.ptp(self.azimuth_deg), np.diff(self.azimuth_deg).max(initial=0.0)
        if step < 0.2 and (abs(span - np.pi) < 1e-3 or abs(span - 2 * np.pi) < step + 1e-3):
            message = f"azimuth_deg spans {span:.3g}°. If its angles are radians, convert them to degrees."
        elif self.responses[..., 0].size > 1 < self.responses.shape[-1] and not self.responses.imag.any():
            message = "The responses are all real, so their phases may be lost. Give complex amplitudes."
        elif change > 2 * np.sin(np.radians(_LARGEST_TURN_DEG) / 2):
            message = (
                f"The responses change by more than a phase of {_LARGEST_TURN_DEG}° between neighbouring "
                "directions, so their interpolation is unreliable. Measure in finer steps, and refer the "
                "phases to the centre of the array."
            )
        else:
            return
        warnings.warn(message, stacklevel=3)

    @cached_property
    def _zeros(self) -> Mask:
        """`(azimuths, elevations)`: where no antenna radiates."""
        amplitudes = np.abs(self.responses).max(axis=-1)
        return amplitudes <= _ROUND_OFF * amplitudes.max()

    def _is_among_zeros(self, azimuth_deg: Real, elevation_deg: Real) -> Mask:
        """Whether each direction lies on one of those samples, or has only such samples around it."""
        around = []
        for axis, at in ((self.azimuth_deg, azimuth_deg), (self.elevation_deg, elevation_deg)):
            below, above = axis.searchsorted(at + _EDGE, "right") - 1, axis.searchsorted(at - _EDGE)
            around.append((below.clip(0), above % len(axis)))  # the last azimuth is next to the first
        return np.logical_and.reduce([self._zeros[corner] for corner in product(*around)])

    @property
    def _steps(self) -> list[tuple[int, Real]]:
        return [(0, np.diff(self.azimuth_deg)), (1, np.diff(self.elevation_deg))]

    def _changes(self, axis: int) -> Real:
        """For each step along an axis, the largest change of any response, relative to its own peak."""
        peaks = np.abs(self.responses).max(axis=(0, 1))
        changes = np.abs(np.diff(self.responses, axis=axis)) / np.where(peaks > 0, peaks, 1)
        return changes.max(axis=(1 - axis, 2))

    @cached_property
    def _spline(self) -> tuple[tuple[Real, ...], Complex, tuple[int, ...]]:
        """The knots, coefficients and degrees of the tensor-product spline."""
        from scipy.interpolate import make_interp_spline

        values, knots, degrees = self.responses, [], []
        for axis, angles in enumerate((self.azimuth_deg, self.elevation_deg)):
            periodic, values = axis == 0 and self.region.is_closed, np.moveaxis(values, axis, 0)
            if periodic or len(angles) == 1:  # a lone angle gives a constant
                angles, values = np.append(angles, angles[0] + 360), np.concatenate([values, values[:1]])
            degree = 3 if periodic else min(3, len(angles) - 1)
            parts = np.ascontiguousarray(values).view(float)  # SciPy's periodic splines are real
            spline = make_interp_spline(angles, parts, degree, bc_type="periodic" if periodic else None)
            values = np.moveaxis(np.ascontiguousarray(spline.c).view(complex), 0, axis)
            knots.append(spline.t)
            degrees.append(degree)
        return tuple(knots), np.ascontiguousarray(values), tuple(degrees)


def elevation_fault(elevation_deg: Real) -> str | None:
    """What to say of an elevation past the zenith or the nadir, if there is one."""
    if not len(beyond := elevation_deg[np.abs(elevation_deg) > 90 + _EDGE]):
        return None
    return (
        f"elevation_deg holds {beyond[np.abs(beyond).argmax()]:g}, but is measured from the horizon, within "
        "±90 degrees. For a zenith angle θ, give 90 - θ."
    )


def response_table(
    responses: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike | None = None
) -> ResponseTable:
    """A checked table, from the arguments of `MeasuredArray`."""
    values = finite(responses, "responses")
    azimuth = finite(azimuth_deg, "azimuth_deg", float).ravel()
    elevation = finite(0.0 if elevation_deg is None else elevation_deg, "elevation_deg", float).ravel()
    values = values[:, None] if values.ndim == 1 else values
    if values.shape[:-1] == (len(azimuth), len(elevation)):
        azimuth, elevation = (it.ravel() for it in np.meshgrid(azimuth, elevation, indexing="ij"))
    count = len(azimuth)
    if not values.size or values.shape[-1:] != (values.size / count,) or len(elevation) not in (1, count):
        hint = " Try their transpose." if values.shape[1:] == (count,) else ""
        raise InputError(
            f"responses has shape {values.shape}, for {count} azimuths and {len(elevation)} elevations. Give "
            "(directions, antennas) and the angles of each direction, or (azimuths, elevations, antennas) "
            f"and the angles of each axis.{hint}"
        )
    if fault := elevation_fault(elevation):
        raise InputError(fault)
    return _on_grid(values.reshape(count, -1), azimuth, np.broadcast_to(elevation, count))


def _on_grid(rows: Complex, azimuth: Real, elevation: Real) -> ResponseTable:
    """One row per direction, in any order, as a table. The two rows at -180° and 180° are averaged."""
    directions, repeats = np.unique(np.column_stack([azimuth, elevation]), axis=0, return_counts=True)
    if repeats.max() > 1:
        twice = directions[repeats.argmax()]
        raise InputError(
            f"The direction at azimuth {twice[0]:g}°, elevation {twice[1]:g}° is given more than once. Give "
            "each once, for one frequency and polarisation; several elevations need elevation_deg."
        )
    azimuths, column = _azimuth_axis(azimuth)
    elevations, level = np.unique(elevation.round(_DECIMALS), return_inverse=True)
    cell = column * len(elevations) + level
    filled, counts = np.unique(cell, return_counts=True)
    if len(filled) < len(azimuths) * len(elevations):
        empty = np.setdiff1d(np.arange(len(filled) + 1), filled)[0]
        raise InputError(
            "The directions must form a grid, with every azimuth at every elevation, but azimuth "
            f"{azimuths[empty // len(elevations)]:g}° is missing at elevation "
            f"{elevations[empty % len(elevations)]:g}°."
        )
    sums = np.zeros((len(filled), rows.shape[1]), complex)
    np.add.at(sums, cell, rows)
    sums /= counts[:, None]
    responses = sums.reshape(len(azimuths), len(elevations), -1)
    return ResponseTable(read_only(responses), read_only(azimuths), read_only(elevations))


def _azimuth_axis(azimuth: Real) -> tuple[Real, Index]:
    """The distinct azimuths, rising from the end of their widest gap, and each one's position among them."""
    distinct, position = np.unique(
        ((azimuth + 180).round(_DECIMALS) % 360).round(_DECIMALS), return_inverse=True
    )
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    first = int((gaps >= gaps.max() - 2 * _EDGE).argmax())
    rising = np.concatenate([distinct[first:], distinct[:first] + 360]) - 180
    return rising.round(_DECIMALS), (position - first) % len(distinct)
