"""The solution of one convex program over positive semidefinite blocks, and how near it is to rank one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Real, gaussian

Vectors = Sequence[NDArray[Any]]

_NEGLIGIBLE = 1e-7  # a block with less than this share of the largest trace is a solver's zero


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The matrices that must have rank one in the end, the objective, and any `others` of the solution."""

    blocks: Sequence[NDArray[Any]]
    objective: float
    others: Any = None

    @cached_property
    def _spectra(self) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        return [(values.clip(min=0), vectors) for values, vectors in map(np.linalg.eigh, self.blocks)]

    @property
    def traces(self) -> Real:
        """Each block's trace."""
        return np.array([values.sum() for values, _ in self._spectra])

    @property
    def directions(self) -> Vectors:
        """Each block's top eigenvector, at unit length."""
        return [vectors[:, -1] for _, vectors in self._spectra]

    @property
    def factors(self) -> Vectors:
        """For each block, the `x` whose `x x^H` is nearest to it."""
        return [vectors[:, -1] * values[-1] ** 0.5 for values, vectors in self._spectra]

    def ratio(self, directions: Vectors | None = None) -> float:
        """The least `u^H X u / tr X` of any block; with no `directions`, that is `λ_max / tr X`."""
        pairs = zip(directions or self.directions, self.blocks, strict=True)
        along, traces = np.array([np.vdot(u, X @ u).real for u, X in pairs]), self.traces
        counted = traces > _NEGLIGIBLE * traces.max()
        return float((along[counted] / traces[counted]).min(initial=1.0))

    def random_directions(self, rng: np.random.Generator) -> Vectors:
        """A Gaussian draw from each block, at unit length. It breaks the ties on which eigenvectors stall."""
        draws = []
        for values, vectors in self._spectra:
            noise, is_complex = gaussian(rng, values.shape, "complex"), np.iscomplexobj(vectors)
            draws.append(vectors @ ((values + 1e-200) ** 0.5 * (noise if is_complex else noise.real)))
        return [draw / np.linalg.norm(draw) for draw in draws]
