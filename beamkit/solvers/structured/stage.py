"""The analog stage of a problem: how it is wired, a first setting, and the problem that a fixed one leaves.

Weights on a grid of phases are such a stage too, with one chain for each beam.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, gaussian, normalised
from beamkit.solvers.structured.problem import Problem

_ONE_SHIFTER = 1.05  # above a beam's largest weight, so that its two chains differ in every phase
_DEPENDENT = 1e-8  # a direction of the stage that is this weak would need huge digital weights


def two_chains_each(weights: Complex, chains: int) -> Complex:
    """Two chains for each column as far as they reach, and then beams of the DFT.

    Any weight is the sum of two of equal modulus (Zhang, Molisch and Kung, 2005).
    """
    largest = _ONE_SHIFTER * np.abs(weights).max(axis=0)
    spread = np.arccos(np.abs(weights) / np.where(largest > 0, largest, 1))
    spare = 2 * np.pi / len(weights) * np.outer(np.arange(len(weights)), np.arange(chains))
    return np.exp(1j * np.hstack([np.angle(weights) + spread, np.angle(weights) - spread, spare])[:, :chains])


class Stage(NamedTuple):
    """An analog stage.

    Attributes:
        wiring: `(width, chains)`: where it has phase shifters.
        feeds: `(blocks, inputs)`: the chains that each beam drives. Equal moduli allow one per antenna.
        is_digital: Whether each beam's own phase is free, as it is behind a digital stage.
    """

    wiring: Mask
    feeds: Index
    is_digital: bool

    @classmethod
    def of(cls, problem: Problem) -> "Stage | None":
        """The stage, if the problem has one."""
        weights, blocks = problem.weights, np.arange(problem.constraints.blocks)[:, None]
        if weights.wiring is None:
            everywhere = np.ones((problem.constraints.width, len(blocks)), bool)
            served = everywhere if weights.serving is None else weights.serving
            return cls(served, blocks, is_digital=False) if weights.grid else None
        chains = weights.wiring.shape[1]
        is_single = problem.moduli is not None and weights.wiring.all()
        feeds = blocks % chains if is_single else np.tile(np.arange(chains), blocks.shape)
        return cls(weights.wiring, feeds, is_digital=True)

    @property
    def is_single(self) -> bool:
        """Whether each beam drives one chain."""
        return self.feeds.shape[1] == 1

    @property
    def is_orthogonal(self) -> bool:
        """Whether the chains of each beam share no antenna."""
        return self.is_single or bool(self.wiring.sum(axis=1).max() == 1)

    def fitted(self, weights: Complex, rng: np.random.Generator | None = None) -> Complex:
        """A setting whose span is near the columns of `weights`. With `rng`, it is a random one."""
        beams, chains = normalised(weights, axis=0), self.wiring.shape[1]
        if self.is_single and chains > 1:
            guess = np.ones(self.wiring.shape, complex)
            guess[:, self.feeds[::-1, 0]] = beams[:, : len(self.feeds)][:, ::-1]
            guess += 0 if rng is None else np.abs(guess).mean(axis=0) * gaussian(rng, guess.shape, "complex")
        elif rng is not None:
            guess = beams @ gaussian(rng, (beams.shape[1], chains), "complex")
            guess += np.abs(guess).mean() * gaussian(rng, guess.shape, "complex")
        elif not self.is_orthogonal:
            guess = two_chains_each(np.linalg.svd(beams, full_matrices=False).U[:, :chains], chains)
        else:
            guess = np.linalg.svd(self.wiring.T[..., None] * beams, full_matrices=False).U[..., 0].T
        return np.exp(1j * np.angle(guess)) * self.wiring

    def fixed(self, problem: Problem, analogs: Complex) -> tuple[Problem, Complex]:
        """The stack of problems that these settings leave, and the bases in which their beams are stated."""
        if not self.is_orthogonal:
            vectors, values, _ = np.linalg.svd(analogs, full_matrices=False)
            bases = vectors * (values > _DEPENDENT * values[:, :1])[:, None]
        else:
            bases = analogs if problem.moduli and problem.moduli.modulus else normalised(analogs, axis=1)
        used = np.arange(bases.shape[2])[:, None] == self.feeds.T if self.is_single else None
        return problem.within(bases, used), bases
