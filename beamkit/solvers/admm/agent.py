"""A block of constraints with its duals. All that it tells the centre each round is their sums."""

from typing import Protocol

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.solvers.admm import rounds
from beamkit.solvers.admm.layout import Copies, Layout
from beamkit.solvers.run import Run

_STRAIN = 0.25  # how far towards its pole a multiplier is held; rounds turn unstable at 1/2
_FASTEST = 3.0  # the largest factor by which a ρ changes at a time


class Team(Protocol):
    """All the constraints of a problem, wherever they are held. The methods are those of `Agent`."""

    def restart(self, rho: float) -> Complex: ...

    def retune(self, least: float, caution: float) -> Complex: ...

    def advance(self, centre: rounds.Centre, trace: Real) -> tuple[int, bool]: ...

    def multipliers(self) -> Real: ...

    def work(self) -> float: ...


class Agent:
    """Holds some constraints, and their duals: the agent of Huang and Sidiropoulos (2016), section IV-C."""

    def __init__(self, layout: Layout, copies: Copies) -> None:
        self._layout, self._copies = layout, copies
        lengths = np.diff(layout.starts)
        count, blocks = len(lengths), layout.eigenvalues.shape[1]
        self._owner = np.repeat(np.arange(count), lengths)
        self._lowest, self._highest = np.zeros((2, count))
        np.minimum.at(self._lowest, self._owner, layout.eigenvalues.min(axis=1))
        np.maximum.at(self._highest, self._owner, layout.eigenvalues.max(axis=1))
        images, longest = np.zeros((blocks, len(layout.columns)), complex), blocks * lengths.max(initial=0)
        self._duals = rounds.Duals(
            u=np.zeros(layout.eigenvalues.shape, complex),
            rho=np.zeros(count),
            multipliers=np.zeros(count),
            peaks=np.zeros(count),
            images=images,
            forces=images.copy(),
            eigenvalues=np.zeros(longest),
            moves=np.zeros(longest, complex),
        )

    def restart(self, rho: float) -> Complex:
        """Clear the duals and give every constraint this ρ; return their share of `M`."""
        duals = self._duals
        duals.u[:], duals.multipliers[:], duals.peaks[:], duals.rho[:] = 0, 0, 0, rho
        return self._metric()

    def retune(self, least: float, caution: float) -> Complex:
        """Move each ρ towards what its constraint's multiplier calls for; return their share of `M`.

        A projection jumps when `μ` reaches its pole `-1/λ`, and the true multiplier is `ρ μ`. So too
        small a ρ leaves no fixed point, while too large a one holds `x` back.

        Args:
            least: No ρ goes below this.
            caution: 1 or more. Each ρ aims this many times higher, and falls more slowly.
        """
        duals = self._duals
        concave = np.where(duals.peaks > 0, -self._lowest, self._highest)
        strain = np.abs(duals.peaks) * np.where(concave > 0, concave, self._highest - self._lowest)
        change = np.clip(caution * strain / _STRAIN, _FASTEST ** -(caution**-3), _FASTEST)
        change = np.clip(duals.rho * change, least, 1e14 * least) / duals.rho
        duals.rho[:] *= change
        duals.u[:] /= change[self._owner, None]
        duals.multipliers[:] /= change
        duals.peaks[:] = 0
        return self._metric()

    def sweep(self, X: Complex) -> tuple[Complex, float, float]:
        """One round's work here: the pull on `x`, `sum |z_i - x|^2`, and the violation of `x`."""
        pull = np.empty(X.shape, complex)
        return pull, *rounds.sweep(self._layout, self._duals, X.copy(), pull)

    def advance(self, centre: rounds.Centre, trace: Real) -> tuple[int, bool]:
        """Whole rounds, as `rounds.iterate` takes them, for an agent that holds every constraint."""
        return rounds.iterate(centre, self._layout, self._duals, trace)

    def multipliers(self) -> Real:
        """The multipliers of the QCQP, which are `ρ μ` by the paper's Appendix A."""
        return self._duals.rho * self._duals.multipliers

    def work(self) -> float:
        """Roughly, the operations in one round."""
        return 24.0 * self._layout.columns.size * len(self._duals.images) + 400.0 * self._duals.u.size + 1e4

    def _metric(self) -> Complex:
        """`sum_i ρ_i` times what copy `i` covers: `(width, width)`, or for full copies a multiple of `I`."""
        if self._copies == "full":
            return np.array(self._duals.rho.sum(), complex)
        columns, source, gain = self._layout[:3]
        rows, width = columns.shape
        weights = np.bincount(source, self._duals.rho[self._owner] * gain**2, rows + width)
        return (columns.T * weights[:rows]) @ columns.conj() + np.diag(weights[rows:])


def take_rounds(team: Team, centre: rounds.Centre, run: Run, count: int) -> bool:
    """Take up to `count` rounds and record them; return whether they came to an end, or must."""
    work = team.work()
    while count:
        trace = np.empty((run.stride(work, count), 3))
        taken, over = team.advance(centre, trace)
        count -= taken
        if not run.record_many(trace[:taken], centre.X.ravel()) or over:
            return True
    return False
