"""Complex antenna responses on a grid of directions, and the cubic splines through them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError, warn
from beamkit.numeric import Complex, Mask, Real, as_numbers, finite
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.gridding import EDGE, REPEATED, graded, is_full_turn, merged, on_grid, on_poles, subdivided

Interval = tuple[float, float]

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
            self.is_closed or bool(end <= self.azimuth_deg[1] + EDGE)
        )

    def holds(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Any:
        """Which directions lie in this region."""
        (low, high), elevation = self.elevation_deg, np.asarray(elevation_deg)
        within = self.unwrapped(azimuth_deg) <= self.azimuth_deg[1] + EDGE
        return within & (elevation >= low - EDGE) & (elevation <= high + EDGE)

    def unwrapped(self, azimuth_deg: ArrayLike) -> Any:
        """The same azimuths, in the full turn that starts where the region does."""
        return _in_turn(azimuth_deg, self.azimuth_deg[0])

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
        cautions: What the user was warned of when it was made.
        frequency: In hertz, that for which it was read from a file.
    """

    responses: Complex
    azimuth_deg: Real
    elevation_deg: Real
    cautions: tuple[str, ...] = ()
    frequency: float | None = None
    components: ClassVar[int] = 1

    @property
    def fields(self) -> Complex:
        """The responses as `(azimuths, elevations, components, antennas)`."""
        return self.responses.reshape(*self.responses.shape[:2], self.components, -1)

    @property
    def num_antennas(self) -> int:
        """The number of patterns."""
        return int(self.fields.shape[-1])

    @cached_property
    def region(self) -> Region:
        """Where the table holds."""
        first, last = self.azimuth_deg[[0, -1]].tolist()
        low, high = self.elevation_deg[[0, -1]].tolist()
        return Region(SPHERE.azimuth_deg if is_full_turn(self.azimuth_deg) else (first, last), (low, high))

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
        azimuth_deg = _in_turn(azimuth_deg, self.azimuth_deg[0])
        values = spline(np.stack([azimuth_deg, elevation_deg], axis=-1))
        if self._zeros.any():  # a spline ripples through them
            values[self._is_among_zeros(azimuth_deg, elevation_deg)] = 0
        return values

    def fields_at(self, azimuth_deg: Real, elevation_deg: Real) -> Complex:
        """`at`, as `(..., components, antennas)`."""
        return self.at(azimuth_deg, elevation_deg).reshape(
            *azimuth_deg.shape, self.components, self.num_antennas
        )

    def refined(self) -> "ResponseTable":
        """A table of gains in steps of at most 1°, whose new values stay between their neighbours in dB.

        A spline through the few samples of a data sheet would overshoot by tens of dB. A table that a
        spline can follow stays as it is.
        """
        from scipy.interpolate import PchipInterpolator

        logs, axes = np.log(np.abs(self.responses).clip(_LEAST_AMPLITUDE)), []
        is_even = all(
            len(merged(it, REPEATED)[0]) == len(it) for it in (self.azimuth_deg, self.elevation_deg)
        )
        if is_even and all(
            (abs(np.diff(logs, axis=axis)) < _SMOOTH).all() and (it <= 10).all() for axis, it in self._steps
        ):
            return self
        for axis, angles in enumerate((self.azimuth_deg, self.elevation_deg)):
            known, is_closed = angles, axis == 0 and self.region.is_closed
            if is_closed:
                known, logs = np.concatenate([angles - 360, angles, angles + 360]), np.concatenate([logs] * 3)
            axes.append(read_only(merged(subdivided(angles, 1, is_closed=is_closed), REPEATED)[0]))
            logs = PchipInterpolator(known, logs, axis)(axes[-1]) if len(angles) > 1 else logs
        amplitudes = np.where(logs > math.log(2 * _LEAST_AMPLITUDE), np.exp(logs), 0)
        return ResponseTable(read_only(amplitudes.astype(complex)), axes[0], axes[1])

    def likely_mistake(self) -> str | None:
        """A warning of angles in radians, of lost phases, or of samples that a spline cannot follow."""
        change = max(self._changes(axis).max(initial=0.0) for axis, _ in self._steps)
        span, step = np.ptp(self.azimuth_deg), np.diff(self.azimuth_deg).max(initial=0.0)
        if step < 0.2 and (abs(span - np.pi) < 1e-3 or abs(span - 2 * np.pi) < step + 1e-3):
            return f"azimuth_deg spans {span:.3g}°. If its angles are radians, convert them to degrees."
        if self.responses[..., 0].size > 1 < self.num_antennas and not self.responses.imag.any():
            return "The responses are all real, so their phases may be lost. Give complex amplitudes."
        if change > 2 * np.sin(np.radians(_LARGEST_TURN_DEG) / 2):
            return (
                f"The responses change by more than a phase of {_LARGEST_TURN_DEG}° between neighbouring "
                "directions, so their interpolation is unreliable. Measure in finer steps, and refer the "
                "phases to the centre of the array."
            )
        return None

    @cached_property
    def _zeros(self) -> Mask:
        """`(azimuths, elevations)`: where no antenna radiates."""
        amplitudes = np.abs(self.responses).max(axis=-1)
        return amplitudes <= _ROUND_OFF * amplitudes.max()

    def _is_among_zeros(self, azimuth_deg: Real, elevation_deg: Real) -> Mask:
        """Whether each direction lies on one of those samples, or has only such samples around it."""
        around = []
        for axis, at in ((self.azimuth_deg, azimuth_deg), (self.elevation_deg, elevation_deg)):
            below, above = axis.searchsorted(at + EDGE, "right") - 1, axis.searchsorted(at - EDGE)
            around.append((below.clip(0), above % len(axis)))  # the last azimuth is next to the first
        return np.logical_and.reduce([self._zeros[corner] for corner in product(*around)])

    @property
    def _steps(self) -> list[tuple[int, Real]]:
        return [(0, np.diff(self.azimuth_deg)), (1, np.diff(self.elevation_deg))]

    def _changes(self, axis: int) -> Real:
        """For each step along an axis, the largest change of any response, relative to its antenna's peak."""
        peaks = np.abs(self.fields).max(axis=(0, 1, 2))  # of both components: the weaker may be only noise
        changes = np.abs(np.diff(self.fields, axis=axis)) / np.where(peaks > 0, peaks, 1)
        return changes.max(axis=(1 - axis, 2, 3))

    @cached_property
    def _spline(self) -> tuple[tuple[Real, ...], Complex, tuple[int, ...]]:
        """The knots, coefficients and degrees of the tensor-product spline."""
        from scipy.interpolate import make_interp_spline

        values, knots, degrees = self.responses, [], []
        for axis, angles in enumerate((self.azimuth_deg, self.elevation_deg)):
            periodic, values = axis == 0 and self.region.is_closed, np.moveaxis(values, axis, 0)
            angles, values = graded(angles, values, is_closed=periodic)
            if periodic or len(angles) == 1:  # a lone angle gives a constant
                angles, values = np.append(angles, angles[0] + 360), np.concatenate([values, values[:1]])
            degree = 3 if periodic else min(3, len(angles) - 1)
            parts = np.ascontiguousarray(values).view(float)  # SciPy's periodic splines are real
            # They also take one column at a time, so many columns are found from those of unit samples.
            units = np.eye(len(angles) - 1) if periodic and parts[0].size > len(angles) else None
            given = parts if units is None else np.vstack([units, units[0]])
            spline = make_interp_spline(angles, given, degree, bc_type="periodic" if periodic else None)
            parts = spline.c if units is None else np.tensordot(spline.c, parts[:-1], 1)
            values = np.moveaxis(np.ascontiguousarray(parts).view(complex), 0, axis)
            knots.append(spline.t)
            degrees.append(degree)
        return tuple(knots), np.ascontiguousarray(values), tuple(degrees)


def _in_turn(azimuth_deg: ArrayLike, first: float) -> Any:
    return (np.asarray(azimuth_deg) - (first - EDGE)) % 360 + (first - EDGE)


def elevation_fault(elevation_deg: Real) -> str | None:
    """What to say of an elevation past the zenith or the nadir, if there is one."""
    if not len(beyond := elevation_deg[np.abs(elevation_deg) > 90 + EDGE]):
        return None
    return (
        f"elevation_deg holds {beyond[np.abs(beyond).argmax()]:g}, but is measured from the horizon, within "
        "±90 degrees. For a zenith angle θ, give 90 - θ."
    )


def response_table(
    responses: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike | None = None,
    components: int = 1,
    *,
    gains: bool = False,
) -> ResponseTable:
    """A checked table, from the arguments of `MeasuredArray`. `on_grid` explains the last two."""
    values = as_numbers(responses, "responses")
    if len(infinite := np.argwhere(np.isinf(values))):
        raise InputError(f"responses{infinite[0].tolist()} is infinite. Write NaN for a missing sample.")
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
    if fault := elevation_fault(elevation := on_poles(elevation)):
        raise InputError(fault)
    elevation = np.broadcast_to(elevation, count)
    grid = on_grid(values.reshape(count, -1), azimuth, elevation, components, gains=gains)
    for caution in grid.cautions:
        warn(caution)
    table = ResponseTable(read_only(grid.values), read_only(grid.azimuth_deg), read_only(grid.elevation_deg))
    return replace(table.refined() if gains else table, cautions=tuple(grid.cautions))
