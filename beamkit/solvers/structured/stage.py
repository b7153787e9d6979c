"""The analog stage of a problem: how it is wired, a first setting, and the problem that a fixed one leaves.

Weights on a grid of phases are such a stage too, with one chain for each beam.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, gaussian, normalised
from beamkit.solvers.structured.problem import Problem

_ONE_SHIFTER = 1.05  # above a beam's largest weight, so that its two chains differ in every phase
_DEPENDENT = 1e-8  # a direction of the stage that is this weak would need huge digital weights


def on_grid(values: Complex, size: int) -> Complex:
    """The nearest entries of modulus 1 on a grid of `size` phases, or of any phase for 0. Zeros stay."""
    step, angles = 2 * np.pi / (size or 1), np.angle(values)
    return (values != 0) * np.exp(1j * (step * np.rint(angles / step) if size else angles))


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
        has_gains: Whether each phase shifter also has a gain of its own.
    """

    wiring: Mask
    feeds: Index
    is_digital: bool
    has_gains: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Stage | None":
        """The stage, if the problem has one."""
        weights, blocks = problem.weights, np.arange(problem.constraints.blocks)[:, None]
        if weights.wiring is None:
            everywhere = np.ones((problem.constraints.width, len(blocks)), bool)
            served = everywhere if weights.serving is None else weights.serving
            return (
                cls(served, blocks, is_digital=False, has_gains=weights.has_gains) if weights.grid else None
            )
        chains = weights.wiring.shape[1]
        is_single = problem.moduli is not None and weights.wiring[weights.wiring.any(axis=1)].all()
        feeds = blocks % chains if is_single else np.tile(np.arange(chains), blocks.shape)
        return cls(weights.wiring, feeds, is_digital=True, has_gains=weights.has_gains)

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
            span = np.linalg.svd(beams, full_matrices=False).U[:, :chains]
            alone = len(span.T) * self.has_gains  # with gain control, one chain gives any column
            guess = np.hstack([span[:, :alone], two_chains_each(span[:, alone:], chains - alone)])
        else:
            guess = np.linalg.svd(self.wiring.T[..., None] * beams, full_matrices=False).U[..., 0].T
        return self.nearest(guess)

    def nearest(self, values: Complex, size: int = 0) -> Complex:
        """The settings with the nearest phases of a grid of `size`, or of any for 0."""
        gains = np.abs(values) if self.has_gains else 1.0
        return self.wiring * gains * on_grid(np.where(values == 0, 1, values), size)

    def angles(self, analog: Complex) -> Real:
        """The unknowns of a setting: its phases, and then any gains, for chains of length 1."""
        entries = normalised(analog, axis=0).T[self.wiring.T]
        return np.concatenate([np.angle(entries), np.abs(entries)]) if self.has_gains else np.angle(entries)

    def settings(self, phasors: Complex) -> Complex:
        """The inverse of `angles`, from `exp(1j * angles)`; also for a stack."""
        analogs, count = np.zeros((*phasors.shape[:-1], *self.wiring.shape), complex), self.wiring.sum()
        gains = np.angle(phasors[..., count : 2 * count]) if self.has_gains else 1.0
        analogs.mT[..., self.wiring.T] = phasors[..., :count] * gains
        return analogs

    def fixed(self, problem: Problem, analogs: Complex) -> tuple[Problem, Complex]:
        """The stack of problems that these settings leave, and the bases in which their beams are stated."""
        is_live, moduli = self.wiring.sum(axis=0) > 0, problem.moduli  # a subarray may be dead
        if not self.is_orthogonal:
            vectors, values, _ = np.linalg.svd(analogs, full_matrices=False)
            bases = vectors * (values > _DEPENDENT * values[:, :1])[:, None]
        elif moduli and moduli.modulus:
            bases = analogs
        elif moduli and not self.is_single:  # subarrays of any sizes share one factor
            bases = analogs / np.sqrt(self.wiring.sum() / is_live.sum())
        else:
            bases = normalised(analogs, axis=1)
        used = None if is_live.all() else is_live[:, None].repeat(len(self.feeds), axis=1)
        used = np.arange(bases.shape[2])[:, None] == self.feeds.T if self.is_single else used
        return problem.within(bases, used), bases
