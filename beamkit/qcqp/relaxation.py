"""A solution of the semidefinite relaxation (SDR), and points drawn from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamkit.numeric import Complex, gaussian
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import dehomogenise


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the relaxation, in which each block's `x x^H` is any positive semidefinite `X`.

    Attributes:
        problem: The problem that was relaxed.
        X: `(blocks, width, width)`; for a problem with linear terms, that of its homogenised form.
        solved: Whether `X` is the solution, and not only where the method had to stop.
    """

    problem: QCQP
    X: Complex
    solved: bool

    @cached_property
    def roots(self) -> Complex:
        """`R` with `X = R R^H` in each block; the columns are eigenvectors, the strongest last."""
        values, vectors = np.linalg.eigh(self.X.real if self.problem.field == "real" else self.X)
        return (vectors * np.sqrt(values.clip(min=0))[:, None, :]).astype(complex)

    def principal(self) -> Complex:
        """The point made of each block's top eigenvector."""
        top = self.roots[:, :, -1].ravel()
        return top if self.problem.homogeneous else dehomogenise(top)

    def draw(self, rng: np.random.Generator, count: int) -> Complex:
        """Gaussian points with second moment `X`, as `(count, n)`."""
        blocks, width, _ = self.X.shape
        noise = gaussian(rng, (blocks, width, count), self.problem.field)
        if not self.problem.homogeneous:  # given t = 1, so that the draws have the relaxation's mean
            column = self.X[0, :, -1] / self.X[0, -1, -1].real
            free = (self.roots[0] @ noise[0]).T
            return (free + (1 - free[:, -1:]) * column)[:, :-1]
        return (self.roots @ noise).reshape(blocks * width, count).T
