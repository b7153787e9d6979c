"""The discrete values that the entries of beams may take, in units of one step."""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from beamkit.numeric import Complex, Mask, Real
from beamkit.radio.weight_sets import iq_codes, phasors

_UNIT_MOVES = np.array([1, -1, 1j, -1j])[:, None, None]
_LARGEST_RADIUS = 511  # larger circles have few more points, and take long to count
_SCALES = np.geomspace(1, 4, 15)  # of the largest part, over the largest integer
_SAMPLE = 4096  # entries that choose among those


class Alphabet(Protocol):
    """What one block's beams, `(columns, entries)`, may be."""

    def nearest(self, values: Complex, entries: slice = slice(None)) -> Complex:
        """The nearest allowed values for `(..., columns, entries)`, which may be only some of the entries."""

    def neighbours(self, beams: Complex) -> Complex:
        """`(moves, columns, entries)`: the values to which each entry could move."""


class Integers(NamedTuple):
    """Signed integers of `bits` for I and for Q where `used`, and 0 elsewhere.

    With `phase_bits`, which is 1 or 2, they lie on the real axis or on both axes.
    """

    bits: int
    used: Mask
    phase_bits: int | None = None

    def nearest(self, values: Complex, entries: slice = slice(None)) -> Complex:
        if self.phase_bits:
            is_real = (np.abs(values.real) >= np.abs(values.imag)) | (self.phase_bits == 1)
            values = np.where(is_real, values.real, 1j * values.imag)
        return iq_codes(values, self.bits) * self.used[:, entries]

    def neighbours(self, beams: Complex) -> Complex:
        return self.nearest(beams + _UNIT_MOVES)


class Circles(NamedTuple):
    """Integers of one modulus for each beam: `points` is `(columns, points)`, padded with infinity."""

    points: Complex
    used: Mask

    def nearest(self, values: Complex, entries: slice = slice(None)) -> Complex:
        index = np.abs(values[..., None] - self.points[:, None]).argmin(axis=-1)
        return self.points[np.arange(len(self.points))[:, None], index] * self.used[:, entries]

    def neighbours(self, beams: Complex) -> Complex:
        index = np.abs(beams[..., None] - self.points[:, None]).argsort(axis=-1)[..., 1:3]
        near = self.points[np.arange(len(self.points))[:, None], np.moveaxis(index, -1, 0)]
        return np.where(self.used & np.isfinite(near), near, beams)


def integer_step(beams: Complex, bits: int) -> float:
    """The step with the least squared error of rounding. With few bits, it clips the largest entries."""
    steps = np.abs([beams.real, beams.imag]).max() / (2 ** (bits - 1) - 1) / _SCALES[:, None]
    sample = beams.ravel()[np.abs(beams).argsort(axis=None)[:: -(1 + beams.size // _SAMPLE)]]
    errors = np.linalg.norm(steps * iq_codes(sample / steps, bits) - sample, axis=1)
    return float(steps[errors.argmin(), 0])


def circle_step(beams: Complex, bits: int, phase_bits: int | None) -> float:
    """The step that puts the largest modulus on the largest of the circles with most points."""
    radii, counts = _circles(bits, phase_bits)
    return float(np.abs(beams).max() / radii[counts == counts.max()][-1])


def circles(beams: Complex, used: Mask, bits: int, phase_bits: int | None) -> Circles:
    """For each beam, the circle with the least squared error of modulus and phase together."""
    radii, counts = _circles(bits, phase_bits)
    phase_errors = (used.sum(axis=1) > 1).any() * (2 * np.pi / counts) ** 2 / 12
    found = []
    for modulus in np.abs(beams).max(axis=1):
        radius = radii[((radii - modulus) ** 2 + modulus**2 * phase_errors).argmin()]
        if phase_bits:
            found.append(radius * phasors(np.arange(2**phase_bits), phase_bits))
            continue
        x = np.arange(-int(radius), int(radius) + 1)
        y = np.sqrt(round(radius**2) - x**2)
        upper = (x + 1j * y)[y % 1 == 0]
        found.append(np.unique([upper, upper.conj()]))
    points = np.full((len(found), max(map(len, found))), complex(np.inf))
    for row, own in zip(points, found, strict=True):
        row[: len(own)] = own
    return Circles(points, used)


@cache
def _circles(bits: int, phase_bits: int | None) -> tuple[Real, Real]:
    """The radii of the circles through integers of `bits`, and how many points each has."""
    sides = np.arange(min(2 ** (bits - 1) - 1, np.inf if phase_bits else _LARGEST_RADIUS) + 1, dtype=int)
    if phase_bits:
        return sides.astype(float), np.full(len(sides), 2.0**phase_bits)
    counts = 4.0 * np.bincount((sides[1:, None] ** 2 + sides**2).ravel())[: (sides[-1] + 1) ** 2]
    counts[0] = 1
    (squares,) = counts.nonzero()
    return np.sqrt(squares), counts[squares].astype(float)
