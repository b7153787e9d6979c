"""Consensus ADMM's options, and its two phases."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from beamkit.qcqp.forms import Complex, Real
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.reductions import cost_scale
from beamkit.solvers import options
from beamkit.solvers.admm.agent import Agent, Team, take_rounds, P
from beamkit.solvers.admm.centre import centre_at, with_metric
from beamkit.solvers.admm.layout import Copies, lay_out
from beamkit.solvers.landing import with_least_powers
from beamkit.solvers.run import Run
from beamkit.solvers.starts import Start, best_of, random_point


@dataclass(frozen=True, kw_only=True)
class Admm:
    name: ClassVar[str] = "admm"

    rho: float | None = None
    adapt: bool = True
    copies: Copies = P.get("copies", "local")
    tolerance: float = P.get("tol", 1e-5)
    max_iterations: int = P.get("it", 5000)
    search_iterations: int = P.get("search", 1000)
    restarts: int = 0
    start: Start = "zero-forcing"
    starts: int | None = None
    rescale: bool = True
    executor: Any = None

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Run from each start, and return the best point."""
        team = Agent(lay_out(problem, self.copies), self.copies)
        return best_of(run, self.start, self.starts, lambda x: self._descend(team, run, x))

    def _descend(self, team: Team, run: Run, x: Complex) -> tuple[Complex, Real]:
        problem = run.problem
        if (powered := with_least_powers(problem, x)) is not None and problem.violation(powered) < 1e-3:
            x = powered
        length = float(np.linalg.norm(x)) or 1.0
        curvature = cost_scale(problem, length) / length**2 or 1.0
        unit = team.restart(1.0)
        n = problem.forms.width
        spread = np.linalg.eigvalsh(unit) if unit.ndim else unit.real
        base = curvature / np.mean(spread)
        rho = self.rho or P.get("rho", 3) * curvature * np.mean(1 / (spread + 1e-8)) if unit.ndim else 2*problem.count**.5
        metric = team.restart(rho)
        centre = with_metric(centre_at(problem, x, 1e-3 if problem.cost else 1e-8), metric)
        if problem.violation(x) > centre.slack:
            take_rounds(team, centre, run, self.search_iterations)
        if problem.cost is None:
            return centre.X.ravel(), None
        proximal = 2 * max(-run.prover.cost_floor, 0)
        centre = centre._replace(aim=1.0, tolerance=self.tolerance, slack=100 * self.tolerance)
        done = 0
        while done < self.max_iterations:
            count = min(max(P.get("ep", 15), done // P.get("div", 10)), self.max_iterations - done)
            centre = with_metric(centre, metric, proximal)
            if take_rounds(team, centre, run, count):
                break
            done += count
            metric = team.retune(P.get("floor", 0.3) * base * (1 + done / P.get("rise", 1e9)), 1e10 * base)
        return centre.X.ravel(), team.multipliers()
