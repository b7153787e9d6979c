"""Consensus ADMM's options, and its two phases."""

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.reductions import cost_scale, objective_size
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.general.restoration import restore_feasibility, with_least_powers
from beamkit.solvers.general.starts import Start, best_of, random_point
from beamkit.solvers.methods import options
from beamkit.solvers.methods.admm import cluster
from beamkit.solvers.methods.admm.agent import Agent
from beamkit.solvers.methods.admm.diagonal import Copies, diagonalise
from beamkit.solvers.methods.admm.rounds import Centre
from beamkit.solvers.methods.set_up import OutOfTime
from beamkit.solvers.run import Run

Agents = Agent | cluster.Workers

_PERIOD = 20  # the fewest rounds between two changes of ρ, so that the multipliers can follow
_FIRST_RHO = 30  # for local copies, times the curvature: high, since a low ρ collapses x before it can adapt
_CYCLING, _MARGIN_GROWTH = 0.8, 1.3  # rounds that keep more of their violation cycle, and then every ρ rises
_RHO_STEADY = 0.7  # a ρ that still falls by more than this may be the only reason for short steps


@dataclass(frozen=True, kw_only=True)
class Admm:
    """Consensus ADMM: each constraint projects a copy of `x` on its own set, and `x` reconciles the copies.

    Finds a local minimum of any QCQP: minimise `f_0(x)` subject to `lower_i <= f_i(x) <= upper_i`.
    Huang and Sidiropoulos (2016), iteration (4), in two phases (section IV-B): the first seeks a feasible
    point and ignores the objective, and the second lowers the objective from there.

    With local copies, an SINR constraint copies only the one number per group that it sees. The x-update is
    then a least-squares fit with one matrix of antennas x antennas, which undoes the users' correlation.
    Full copies need only O(m + n) memory beside the data, but on strongly correlated users with path loss
    they stay several dB above the optimum.

    A projection on a non-convex set jumps when its multiplier reaches a pole, so a small ρ makes the rounds
    cycle, and a large one slows them. With `adapt`, each ρ holds its multiplier a quarter of the way to the
    pole, and all rise when the rounds stall.

    With an `executor`, each worker gets its block of constraints once, and factors it. In each round it gets
    `x`, and returns one such vector and two numbers. When ρ changes, after 20 rounds and then ever less
    often, it returns a matrix of antennas x antennas, or one number with full copies. At the end it returns
    its multipliers. The iterates are those of one process up to round-off, which a run that does not converge
    can amplify. If a worker dies, a `BeamkitError` names it. Workers that join are used from the next solve.

    Attributes:
        rho: ρ at the start. `None` takes it from the data; for full copies and least norm, `2 sqrt(m)`.
        adapt: Give each constraint its own ρ, which follows its multiplier.
        copies: `"full"` gives each constraint a copy of all of `x`, as in the paper, and needs no matrix.
            `"local"` gives it a copy of only the coordinates that it sees, which takes far fewer rounds.
        tolerance: Stop when `x` moves, and the copies differ from it, by less than this fraction of `|x|`.
        max_iterations: The most rounds of the second phase, or of the first if there is no objective.
        search_iterations: The most rounds of the first phase before it starts afresh from a random point.
        restarts: How often it may do so. If all fail, the second phase runs from the start itself.
        start: The first start, when none is given: `"zero-forcing"`, `"random"` or `"relaxation"`.
        starts: How many starts to try. `None` leaves it to the effort.
        executor: A `distributed.Client`. Each of its workers then holds a block of the constraints.
        rescale: Work on the scaled and reduced problem, so that no option depends on the data's units.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.Admm(copies="full")).objective, 2)
        0.5
    """

    name: ClassVar[str] = "admm"

    rho: float | None = None
    adapt: bool = True
    copies: Copies = "local"
    tolerance: float = 1e-5
    max_iterations: int = 5000
    search_iterations: int = 200
    restarts: int = 1
    start: Start = "zero-forcing"
    starts: int | None = None
    executor: Any = None
    rescale: bool = True

    def __post_init__(self) -> None:
        options.positive(self, "rho", "tolerance")
        options.counts(self, "max_iterations", "search_iterations", "starts")
        options.at_least(self, 0, "restarts")
        options.choices(self, "copies", "start")
        if self.executor is not None:
            cluster.check_client(self.executor)

    @classmethod
    def published(cls) -> Self:
        """The paper's Algorithms 4 and 5; Algorithm 3 has `rho=1` as well. Vary them with `replace`.

        The copies are full, ρ stays at `2 sqrt(m)`, and the first phase has 1,000 rounds. The paper gives no
        other limits; here they are a tolerance of 1e-6, 20,000 rounds and 20 restarts.
        """
        paper = cls(adapt=False, copies="full", search_iterations=1000, **options.UNSCALED_SINGLE_START)
        return replace(paper, tolerance=1e-6, max_iterations=20_000, restarts=20)

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Run from each start, and return the best point."""
        with suppress(OutOfTime), self._agents(problem, run) as agents:
            return best_of(run, self.start, self.starts, _Phases(self, agents, run))
        return None

    def _agents(self, problem: QCQP, run: Run) -> AbstractContextManager[Agents]:
        if self.executor is None or not problem.count:
            return nullcontext(Agent(diagonalise(problem, self.copies, run), self.copies))
        return cluster.distribute(self.executor, problem, self.copies)


def take_rounds(agents: Agents, centre: Centre, run: Run, count: int) -> StopReason:
    """Take up to `count` rounds, record them, and say why they ended."""
    work, finished = agents.work(), False
    while count and not (finished or run.stopped):
        trace = np.empty((run.stride(work, count), 3))
        taken, finished = agents.advance(centre, trace)
        count -= taken
        run.record_many(trace[:taken], centre.X.ravel())
    if not np.vdot(centre.X, centre.X).real < 1e100:
        return StopReason.NUMERICAL_TROUBLE
    return StopReason.CONVERGED if finished else StopReason.ITERATION_LIMIT


class _Phases:
    """Both phases from one start: called with it, returns the last iterate and the multipliers there."""

    def __init__(self, method: Admm, agents: Agents, run: Run) -> None:
        self._method, self._agents, self._run = method, agents, run
        self._near = 100 * method.tolerance  # a violation that feasibility restoration removes
        # At ρ = 1, the eigenvalues of M are the total weight of the copies in each direction that they cover.
        metric = agents.restart(1.0)
        weights = np.atleast_1d(np.linalg.eigvalsh(metric) if metric.ndim else metric.real)
        weights = weights[weights > 1e-13 * weights.max()] if weights.any() else np.ones(1)
        self._weight = float(weights.mean())
        self._first_rho = _FIRST_RHO * float(np.mean(1 / weights)) if metric.ndim else 2 * self._weight**0.5

    def __call__(self, start: Complex) -> tuple[Complex, Real | None]:
        method, run = self._method, self._run
        rho, minimising = method.rho or self._first_rho * self._curvature(start), run.problem.cost is not None
        count = method.search_iterations if minimising else method.max_iterations
        centre, metric, reason = self._search(start, rho, self._near if minimising else TOLERANCE / 10, count)
        if run.stopped or not minimising:
            run.stop(reason)
            return centre.X.ravel(), None
        if reason is StopReason.CONVERGED:
            restore_feasibility(run, centre.X.ravel())
        else:
            centre, metric = Centre.at(run.problem, start, self._near), self._agents.restart(rho)
        run.stop(self._minimise(centre._replace(cost_factor=1.0, tolerance=float(method.tolerance)), metric))
        return centre.X.ravel(), self._agents.multipliers()

    def _search(self, x: Complex, rho: float, near: float, count: int) -> tuple[Centre, Complex, StopReason]:
        """The first phase: where it ended, `M`, and why. It converges at a violation of `near`."""
        run, problem = self._run, self._run.problem
        for tried in range(1 + int(self._method.restarts)):
            powered = with_least_powers(problem, x)
            x = powered if powered is not None and problem.violation(powered) <= near else x
            centre, metric = Centre.at(problem, x, near), self._agents.restart(rho)
            if problem.violation(x) <= near:
                return centre, metric, StopReason.CONVERGED
            reason = take_rounds(self._agents, centre.with_metric(metric), run, count)
            if run.offer(centre.X).violation <= 2 * near:
                return centre, metric, StopReason.CONVERGED
            if run.stopped:
                break
            # Where x gives a lower bound under half its amplitude, the copy flips sign each round and its
            # residual cancels out. That happens less often from a larger point.
            x = random_point(run) * 2.0 ** (1 + tried % 5)
        return centre, metric, reason

    def _minimise(self, centre: Centre, metric: Complex) -> StopReason:
        """The second phase, in periods of growing length with ρ fixed in each."""
        agents, run, limit = self._agents, self._run, self._method.max_iterations
        proximal = 2 * max(-run.prover.cost_floor, 0.0)  # keeps the x-update convex
        began, x = len(run.history), centre.X.ravel()
        margin, last_level, last_worst = 1.0, math.inf, math.inf
        while (done := len(run.history) - began) < limit:
            count = min(max(_PERIOD, done // 10), limit - done) if self._method.adapt else limit
            reason = take_rounds(agents, centre.with_metric(metric, proximal), run, count)
            if run.stopped or not self._method.adapt or reason is StopReason.NUMERICAL_TROUBLE:
                return reason
            period = run.history[began + done :]
            level = sum(step.objective for step in period) / len(period)
            worst = max(step.violation for step in period)
            if level >= last_level and worst > max(_CYCLING * last_worst, self._near):
                margin *= _MARGIN_GROWTH
                restore_feasibility(run, x)
            last_level, last_worst = level, worst
            least = 2 * margin * self._curvature(x) / self._weight
            before, metric = np.abs(metric).max(), agents.adapt_rho(least, margin)
            if reason is StopReason.CONVERGED and np.abs(metric).max() >= _RHO_STEADY * before:
                return reason
        return StopReason.ITERATION_LIMIT

    def _curvature(self, x: Complex) -> float:
        """The size of the objective's terms at `x` over `|x|^2`, which is the unit of ρ."""
        problem, power = self._run.problem, float(np.vdot(x, x).real)
        return (objective_size(problem, x) / power if power else cost_scale(problem, 1.0)) or 1.0
