"""Semidefinite relaxation with Gaussian randomisation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import dehomogenise
from beamkit.qcqp.relaxation import Relaxation
from beamkit.qcqp.solution import StopReason
from beamkit.solvers import efforts
from beamkit.solvers.general.restoration import restore_feasibility, with_least_powers
from beamkit.solvers.methods import options
from beamkit.solvers.relaxation.sdp import relax, size_objection
from beamkit.solvers.run import Run


@dataclass(frozen=True, kw_only=True)
class Sdr:
    """Solve the relaxation, then keep the best of its top eigenvectors and of Gaussian draws from it.

    It takes any QCQP whose relaxation is bounded. Each draw gets the least power per block that meets the
    constraints, and no local search. Sidiropoulos, Davidson and Luo (2006) for one group; Karipidis,
    Sidiropoulos and Luo (2008) for several.

    Attributes:
        draws: How many. `None` takes 100, 1,000 or 10,000, by effort.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.Sdr(draws=100)).objective, 2)
        0.5
    """

    name: ClassVar[str] = "sdr"

    draws: int | None = None

    def __post_init__(self) -> None:
        options.counts(self, "draws")

    def objection(self, problem: QCQP) -> str | None:
        """Why this method cannot take the problem, or `None`."""
        return size_objection(problem)

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Return the best draw."""
        relaxation = bounded_relaxation(run, self.name)
        going = run.record(restore_feasibility(run, relaxation.principal()).x)
        left = self.draws or efforts.SDR_DRAWS[run.effort]
        while left and going and run.best is not None and not run.settled:
            draws = relaxation.draw(run.rng, min(left, 50))
            for draw in np.ascontiguousarray(draws):
                powered = with_least_powers(problem, draw)
                run.offer(draw if powered is None else powered)
            left -= len(draws)
            going = run.record(run.best.x)
        run.stop(StopReason.CONVERGED if relaxation.solved else StopReason.NUMERICAL_TROUBLE)
        return None if run.best is None else run.best.x


def bounded_relaxation(run: Run, method: str) -> Relaxation:
    """Solve the relaxation for a method that cannot work without it, and refuse one that is unbounded."""
    relaxation = relax(run)
    if not (relaxation.solved or run.stopped or run.bound > -np.inf or run.prover.bounded):
        raise InputError(
            f"{method} cannot take this problem: its semidefinite relaxation is unbounded. Add a constraint "
            "that limits |x|^2, or use auto, fpp-sca, admm or first-order."
        )
    if not run.problem.homogeneous and relaxation.solved:  # the mean is optimal if the problem is convex
        restore_feasibility(run, dehomogenise(relaxation.X[0, :, -1]))
    return relaxation
