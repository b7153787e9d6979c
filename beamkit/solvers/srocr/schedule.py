"""SROCR's step rule, for any convex program over positive semidefinite blocks.

Cao, Thompson and Poor (2017), Algorithm 1. With several blocks, each gets its own constraint (12c) and
all share the weight `w` of the block that is furthest from rank one, so that the others stay free to turn.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.solvers.relaxation import gaussian

if TYPE_CHECKING:
    from beamkit.solvers.srocr.method import Srocr

Vectors = Sequence[NDArray[Any]]

_ROUND_OFF = 1e-9  # a block with less than this share of the largest trace is zero
_STALLED = 1e-2  # of the step first tried from a point


class Relaxed(NamedTuple):
    """The solution of one convex program.

    Attributes:
        blocks: The matrices that are to reach rank one; real arrays for real ones.
        objective: The program's value.
    """

    blocks: Sequence[NDArray[Any]]
    objective: float

    def principal(self) -> tuple[Vectors, Vectors]:
        """Each block's top eigenvector: at unit length, and as the `x` whose `x x^H` is nearest the block."""
        spectra = [np.linalg.eigh(block) for block in self.blocks]
        directions = [vectors[:, -1] for _, vectors in spectra]
        return directions, [vectors[:, -1] * max(values[-1], 0) ** 0.5 for values, vectors in spectra]

    def ratio(self, directions: Vectors) -> float:
        """The least `u^H X u / tr X` of any block, which is 1 if each is rank one along its `u`."""
        traces = np.array([np.trace(block).real for block in self.blocks])
        along = np.array([np.vdot(u, X @ u).real for u, X in zip(directions, self.blocks, strict=True)])
        counted = traces > _ROUND_OFF * max(traces.max(), 0)
        return float((along[counted] / traces[counted]).min(initial=1.0))

    def random_directions(self, rng: np.random.Generator) -> Vectors:
        """A Gaussian draw from each block, at unit length. It breaks the ties on which eigenvectors stall."""
        draws = []
        for block in self.blocks:
            values, vectors = np.linalg.eigh(block)
            noise = gaussian(rng, values.shape, "complex")
            draw = vectors @ (values.clip(min=1e-200) ** 0.5 * (noise if np.iscomplexobj(block) else noise.real))
            draws.append(draw / np.linalg.norm(draw))
        return draws


Program = Callable[[Vectors, float], Relaxed | None]
"""Solves problem (12) for the directions `u` and the weight `w`; `None` if it has no solution."""


def tighten(
    rule: "Srocr", program: Program, current: Relaxed, directions: Vectors | None = None
) -> Iterator[tuple[Vectors, float]]:
    """Raise `w` in `u^H X u >= w tr X` until `X` has rank one, or no step is feasible.

    Args:
        rule: The step and the thresholds.
        program: The convex problem.
        current: Its solution at `w = 0`.
        directions: The first `u` of each block; `None` for the top eigenvectors.

    Yields:
        After each convex problem, the nearest rank-one factors and the ratio `λ_max / tr X`. An infeasible
        step yields those that it kept.
    """
    top, factors = current.principal()
    directions = top if directions is None else directions
    ratio, step = current.ratio(directions), rule.step
    for _ in range(rule.max_iterations):
        if ratio > 1 - _ROUND_OFF:
            return
        longest = min(rule.step, rule.reach * (1 - ratio))
        rise, change = min(step, longest), 0.0
        solved = program(directions, ratio + rise)  # (15), then (12)
        if solved is not None and solved.ratio(directions) >= ratio + rise / 2:
            change, current, step = abs(solved.objective - current.objective), solved, rule.step  # (13)
            directions, factors = current.principal()
            ratio = current.ratio(directions)
        else:
            while step >= rise:  # (14), without solving again for a weight that has not changed
                step /= 2
        yield factors, ratio
        if ratio >= rule.min_ratio and change <= rule.tolerance * abs(current.objective):
            return
        if step < _STALLED * longest:
            return
