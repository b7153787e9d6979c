"""A block of constraints with its duals. All that it tells the centre each round is their sums."""

from functools import cached_property

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.solvers.methods.admm import rounds
from beamkit.solvers.methods.admm.diagonal import Copies, Diagonalised

_POLE_SHARE = 0.25  # how far towards its pole a multiplier is held; rounds turn unstable at 1/2
_MAX_CHANGE = 3.0  # the largest factor by which a ρ changes at once; more would overshoot


class Agent:
    """Holds some constraints, and their duals: the agent of Huang and Sidiropoulos (2016), section IV-C."""

    def __init__(self, diagonal: Diagonalised, copies: Copies) -> None:
        self._diagonal, self._copies = diagonal, copies
        lengths = np.diff(diagonal.starts)
        count, blocks = len(lengths), diagonal.eigenvalues.shape[1]
        self._owner = np.repeat(np.arange(count), lengths)
        self._lowest, self._highest = np.zeros((2, count))
        np.minimum.at(self._lowest, self._owner, diagonal.eigenvalues.min(axis=1))
        np.maximum.at(self._highest, self._owner, diagonal.eigenvalues.max(axis=1))
        FX, row_rhs = np.zeros((2, blocks, len(diagonal.columns)), complex)
        u, (rho, multipliers, peaks) = np.zeros(diagonal.eigenvalues.shape, complex), np.zeros((3, count))
        eigenvalues = np.zeros(blocks * lengths.max(initial=0))
        self._duals = rounds.Duals(u, rho, multipliers, peaks, FX, row_rhs, eigenvalues, eigenvalues + 0j)

    def restart(self, rho: float) -> Complex:
        """Clear the duals and give every constraint this ρ; return their share of `M`."""
        duals = self._duals
        duals.u[:], duals.multipliers[:], duals.peaks[:], duals.rho[:] = 0, 0, 0, rho
        return rho * self._unit_metric

    def adapt_rho(self, least: float, margin: float) -> Complex:
        """Move each ρ towards what its constraint's multiplier calls for; return their share of `M`.

        A projection jumps when `μ` reaches its pole `-1/λ`, and the true multiplier is `ρ μ`. So too
        small a ρ leaves no fixed point, while too large a one makes the steps short. No ρ goes below
        `least`. With a `margin` above 1, each ρ aims that many times higher, and falls more slowly.
        """
        duals = self._duals
        concave = np.where(duals.peaks > 0, -self._lowest, self._highest)
        share = np.abs(duals.peaks) * np.where(concave > 0, concave, self._highest - self._lowest)
        change = np.clip(margin * share / _POLE_SHARE, _MAX_CHANGE ** -(margin**-3), _MAX_CHANGE)
        change = np.clip(duals.rho * change, least, 1e14 * least) / duals.rho
        duals.rho[:] *= change
        duals.u[:] /= change[self._owner, None]
        duals.multipliers[:] /= change
        duals.peaks[:] = 0
        return self._metric(duals.rho)

    def sweep(self, X: Complex) -> tuple[Complex, float, float]:
        """One round's work here: its part of `rhs`, `sum |z_i - x|^2`, and the violation of `x`."""
        rhs = np.empty(X.shape, complex)
        return rhs, *rounds.sweep(self._diagonal, self._duals, X.copy(), rhs)

    def advance(self, centre: rounds.Centre, trace: Real) -> tuple[int, bool]:
        """Whole rounds, as `rounds.iterate` takes them, for an agent that holds every constraint."""
        return rounds.iterate(centre, self._diagonal, self._duals, trace)

    def multipliers(self) -> Real:
        """The multipliers of the QCQP, which are `ρ μ` by the paper's Appendix A."""
        return self._duals.rho * self._duals.multipliers

    def work(self) -> float:
        """Roughly, the operations in one round."""
        return 24.0 * self._diagonal.columns.size * len(self._duals.FX) + 400.0 * self._duals.u.size + 1e4

    @cached_property
    def _unit_metric(self) -> Complex:
        return self._metric(np.ones(len(self._duals.rho)))

    def _metric(self, rho: Real) -> Complex:
        """`sum_i ρ_i` times what copy `i` covers: `(width, width)`, or for full copies a multiple of `I`."""
        if self._copies == "full":
            return np.array(rho.sum(), complex)
        columns, source, gain = self._diagonal[:3]
        rows, width = columns.shape
        weights = np.bincount(source, rho[self._owner] * gain**2, rows + width)
        return (columns.T * weights[:rows]) @ columns.conj() + np.diag(weights[rows:])
