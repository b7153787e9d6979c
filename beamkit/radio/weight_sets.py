"""The weights that an array's hardware can produce."""

from dataclasses import dataclass

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, nearest_codes

FREE = "free"
"""The `modulus` of gain control."""

_ROUND_OFF = 8 * float(np.finfo(float).eps)  # |exp(jθ)| itself is 1 only to this accuracy
_SINGLE_ROUND_OFF = 3e-7  # of the largest part: integers that were stored in single precision still count
_PARTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class WeightSet:
    """The allowed weights, `(antennas, groups * streams)`. Each method also takes a stack of them.

    Attributes:
        serving: `(antennas, groups)`, or `None` for all. A group's streams are exactly 0 on other antennas.
        is_phase_only: Whether each column has one amplitude on all its serving antennas.
        modulus: That amplitude, if it is fixed. Otherwise each column's power is free.
        bits: If given, the phases lie on the grid `2πk / 2**bits`.
        taper: `(antennas,)`: a factor on that amplitude for each antenna. It is 0 only where none serves.
    """

    serving: Mask | None = None
    is_phase_only: bool = False
    modulus: float | None = None
    bits: int | None = None
    taper: Real | None = None

    def support(self, shape: tuple[int, ...]) -> Mask:
        """`(antennas, columns)`: where such weights may differ from 0. A common stream has every group's."""
        if self.serving is None:
            return np.ones(shape[-2:], bool)
        streams, common = divmod(shape[-1], self.serving.shape[-1])
        own = self.serving.repeat(streams, axis=-1)
        return np.hstack([own, own.any(axis=-1, keepdims=True)]) if common else own

    def nearest(self, weights: Complex) -> Complex:
        """Allowed weights with the nearest phases. A free amplitude is fitted on the serving antennas."""
        if self.is_phase_only:
            shape = self.support(weights.shape) * (1.0 if self.taper is None else self.taper[:, None])
            fitted = (np.abs(weights) * shape).sum(axis=-2, keepdims=True) / (shape**2).sum(axis=0)
            weights = (self.modulus or fitted) * shape * nearest_phasors(weights, self.bits)
        elif self.bits:
            weights = np.abs(weights) * nearest_phasors(weights, self.bits)
        return weights if self.serving is None else np.where(self.support(weights.shape), weights, 0)

    def modulus_violation(self, weights: Complex) -> Real:
        """The largest relative error of the modulus on any serving antenna."""
        moduli, serving = np.abs(before_taper(weights, self.taper)), self.support(weights.shape)
        wanted = self.modulus or (moduli * serving).max(axis=-2, keepdims=True)
        errors = np.abs(moduli - wanted) / np.where(wanted, wanted, 1)
        return (errors * serving).max(axis=(-2, -1)) - _ROUND_OFF


def weight_set(
    serving: Mask | None, modulus: str | float | None, bits: int | None = None, taper: Real | None = None
) -> WeightSet:
    """The set that a scenario's checked options stand for."""
    fixed = None if isinstance(modulus, str) else modulus
    return WeightSet(serving, modulus not in (None, FREE), fixed, bits, taper)


def live_antennas(taper: Real | None, limits: Real | None) -> Mask | None:
    """`(antennas,)`: where neither `taper` nor `max_antenna_power` is 0; `None` if that is everywhere."""
    live = None
    for values in taper, limits:
        if values is not None and np.count_nonzero(values) < values.size:
            live = (values.reshape(-1, values.shape[-1])[0] != 0) & (True if live is None else live)
    return live


def leak(weights: Complex, allowed: Mask) -> Real:
    """The largest weight that is not `allowed` to differ from 0, over the largest of all."""
    outside = np.where(allowed, 0, np.abs(weights)).max(axis=(-2, -1))
    return outside / np.where(outside > 0, np.abs(weights).max(axis=(-2, -1)), 1)


def before_taper(weights: Complex, taper: Real | None) -> Complex:
    """The weights over the taper, where that is not 0."""
    return weights if taper is None else weights / np.where(taper > 0, taper, 1)[:, None]


def phase_codes(values: Complex, bits: int) -> Index:
    """For each entry, the `k` from 0 to `2**bits - 1` for which `2πk / 2**bits` is nearest to its phase."""
    return nearest_codes(values, 2**bits)


def phasors(codes: Index, bits: int) -> Complex:
    """`exp(2πj codes / 2**bits)`, which is exact at the four right angles."""
    quarters, rest = np.divmod(4 * codes, 2**bits)
    return np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(0.5j * np.pi / 2**bits * rest)


def nearest_phasors(values: Complex, bits: int | None) -> Complex:
    """Entries of modulus 1 with the nearest phases that shifters of `bits` have; `None` is any phase."""
    return phasors(phase_codes(values, bits), bits) if bits else np.exp(1j * np.angle(values))


def off_grid(values: Complex, bits: int) -> Real:
    """Each entry's distance in radians from the nearest phase of the grid, less round-off."""
    return np.abs(np.angle(values * nearest_phasors(values, bits).conj())) * (values != 0) - _ROUND_OFF


def iq_codes(values: Complex, bits: int) -> Complex:
    """The nearest values whose real and imaginary parts are signed integers of `bits`."""
    parts = np.rint(np.ascontiguousarray(values, complex).view(float))
    return np.maximum(np.minimum(parts, 2 ** (bits - 1) - 1), -(2 ** (bits - 1))).view(complex)


def iq_step(values: Complex, bits: int) -> float | None:
    """The largest step of which all `values` are such multiples, or `None`. For zeros alone it is 1.

    The largest part is some whole number of steps. Each such number is tried, on more and more of the parts.
    """
    parts, half = np.ascontiguousarray(values, complex).view(float).ravel(), 2 ** (bits - 1)
    if not 0 < (peak := np.abs(parts).max()) < np.inf:
        return None if peak else 1.0
    parts, counts = parts[parts != 0] / peak, np.arange(1.0, half + 1)
    counts, errors, done = counts[:, None], np.zeros(half), 0
    while done < len(parts) and len(counts):
        some = parts[done : (done := done + max(1, _PARTS_AT_ONCE // len(counts)))]
        codes = np.rint(some * counts).clip(-half, half - 1)
        errors = np.maximum(errors, np.abs(codes / counts - some).max(axis=1))
        counts, errors = counts[errors <= _SINGLE_ROUND_OFF], errors[errors <= _SINGLE_ROUND_OFF]
    return float(peak / counts[np.argmax(errors <= 2 * errors.min() + 1e-12), 0]) if len(counts) else None
