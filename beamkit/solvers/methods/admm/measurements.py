"""The data of phase retrieval: their checks, the spectral start, and how well a signal explains them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Real, is_whole
from beamkit.qcqp import inputs
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.problem import QCQP

Signal = Literal["complex", "real", "non-negative"]

_FALSE_ALARM = 1e-6  # the chance that Gaussian noise leaves the true signal a misfit that is refused


@dataclass(frozen=True, eq=False)
class Measurements:
    """Intensities, with what is known of their noise and of the signal, as `retrieve_phase` takes them."""

    F: Complex
    intensities: Real
    noise_bound: Real
    noise_std: float | None
    signal: Signal
    sparsity: int | None
    l1_weight: float

    @classmethod
    def checked(
        cls,
        F: Any,
        intensities: Any,
        noise_bound: Any,
        noise_std: Any,
        signal: Any,
        sparsity: Any,
        l1_weight: Any = 0.0,
    ) -> Self:
        """Measurements from the user's arguments."""
        rows, y = inputs.squares(F, real=False).rows, inputs.finite(intensities, "intensities", float)
        count, size = rows.shape
        if y.shape not in ((count,), (count, 1)):
            raise InputError(f"intensities has shape {y.shape}; give {count} values, one for each row of F.")
        if noise_bound is not None and noise_std is not None:
            raise InputError("Both noise_bound and noise_std are given; choose one model of the noise.")
        bound = inputs.finite(0.0 if noise_bound is None else noise_bound, "noise_bound", float)
        if bound.shape not in ((), (count,)) or (bound < 0).any():
            raise InputError(f"noise_bound is {noise_bound!r:.60}; give 0 or more, once or {count} times.")
        if noise_std is not None:
            spread = inputs.finite(noise_std, "noise_std", float)
            if spread.ndim or spread <= 0:
                raise InputError(f"noise_std is {noise_std!r:.60}; give one number above zero.")
            noise_std = float(spread)
        elif (negative := np.flatnonzero(y.ravel() + bound < 0)).size:
            raise InputError(
                f"intensities[{negative[0]}] is {y.flat[negative[0]]:g}, which no signal can give; "
                "if the measurements are noisy, give noise_std or a noise_bound that covers it."
            )
        if signal not in get_args(Signal):
            raise unknown_choice("signal", signal, get_args(Signal))
        if sparsity is not None and not (is_whole(sparsity) and 0 < sparsity <= size):
            raise InputError(f"sparsity is {sparsity!r:.60}; give a whole number from 1 to {size}, or None.")
        weight = inputs.finite(l1_weight, "l1_weight", float)
        if weight.ndim or weight < 0:
            raise InputError(f"l1_weight is {l1_weight!r:.60}; give one number, 0 or more.")
        return cls(rows, y.ravel(), bound, noise_std, signal, sparsity and int(sparsity), float(weight))

    @property
    def unit(self) -> float:
        """The mean intensity. A violation is relative to it where the intensity itself is smaller."""
        return float(np.abs(self.intensities).mean()) or 1.0

    def problem(self, margin: float) -> QCQP:
        """Problem (15), with each interval narrowed by the relative `margin` as far as its width allows."""
        y = self.intensities
        width = np.maximum(self.noise_bound - margin * np.maximum(y + self.noise_bound, self.unit), 0)
        forms, real = inputs.squares(self.F, real=False), self.signal != "complex"
        return QCQP(None, forms, y - width, y + width, field="real" if real else "complex")

    def misfit(self, x: Complex) -> float:
        """The sum of the squared errors in the intensities."""
        return float(((squared(self.F @ x) - self.intensities) ** 2).sum())

    def violation(self, x: Complex) -> float:
        """By how much, relatively, `x` differs from the intensities beyond what the noise allows."""
        if self.noise_std is not None:
            worst = self.misfit(x) / (self.noise_std**2 * chdtri(len(self.F), _FALSE_ALARM)) - 1
        else:
            errors = np.abs(squared(self.F @ x) - self.intensities) - self.noise_bound
            worst = (errors / np.maximum(self.intensities, self.unit)).max()
        return math.inf if math.isnan(worst) else max(float(worst), 0.0)

    def spectral_start(self) -> Complex:
        """The top eigenvector of `sum_i y_i a_i a_i^H`; for a sparse signal, on its likeliest support."""
        x = np.zeros(self.F.shape[1], complex)
        support = np.arange(len(x))
        if self.sparsity:
            energy = squared(self.F)
            support = np.argsort(self.intensities @ energy / (energy.sum(axis=0) + 1e-300))[-self.sparsity :]
        rows, top = self.F[:, support], len(support) - 1
        matrix = (adjoint(rows) * self.intensities) @ rows
        _, vector = eigh(matrix if self.signal == "complex" else matrix.real, subset_by_index=(top, top))
        x[support] = vector.T
        return self.fitted(x)

    def fitted(self, x: Complex) -> Complex:
        """`x` scaled to give the mean intensity, with the sign that a non-negative signal would have."""
        given = float(squared(self.F @ x).mean())
        scale = math.sqrt(float(np.abs(self.intensities).mean()) / given) if given else 0.0
        return x * math.copysign(scale, x.real.sum())
