"""The state of one solve: its limits, its history, the best point and the best proof so far."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.numeric import Complex, Real, Seed
from beamkit.qcqp.certificate import Certificate, Prover
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.products import Products, Strengthened
from beamkit.qcqp.reductions import Reduction, gap_scale
from beamkit.qcqp.relaxation import Relaxation
from beamkit.qcqp.solution import Step, StopReason, is_optimal, steps
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort

Callback = Callable[[Step], object]

_WORK_PER_CALL = 2e9  # floating-point operations: about a tenth of a second


def asks_to_stop(callback: Callback, step: Step, x: NDArray[Any]) -> bool:
    """Show a callback a step with its iterate. Only `True` stops a method, and no other truthy answer."""
    answer = callback(step._replace(x=x))
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Candidate(NamedTuple):
    """A point, with its objective and violation, the multipliers there, and why its descent ended."""

    x: Complex
    objective: float
    violation: float
    multipliers: Real | None
    reason: StopReason | None = None

    @property
    def feasible(self) -> bool:
        return self.violation <= TOLERANCE / 2  # half, to leave room for round-off on the way back

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasible points by their objective, then the rest by their violation."""
        return (0.0, self.objective) if self.feasible else (self.violation, self.objective)


class Run:
    """What a solver is given beside the problem. It reports to the run, which verifies its points.

    A solver of your own needs only `start`, `rng`, `effort`, `record` and `stop`.

    Attributes:
        problem: The problem that the solver was handed.
        start: The user's starting point for that problem, or `None`.
        effort: `"fast"`, `"normal"` or `"thorough"`.
    """

    def __init__(
        self,
        reduction: Reduction,
        *,
        effort: Effort = "normal",
        start: Complex | None = None,
        seed: Seed = 0,
        time_limit: float | None = None,
        callback: Callback | None = None,
        on_progress: Callable[[Step], None] | None = None,
        began: float | None = None,
    ) -> None:
        self.problem = reduction.problem
        self.start = None if start is None else reduction.forward(start)
        self.effort = effort
        self.prover = Prover(self.problem)
        self.best: Candidate | None = None
        self.certificate = Certificate()
        self.relaxation: Relaxation | None = None
        self.strengthened: Strengthened | None = None
        self._reason: StopReason | None = None  # `None` while a descent is under way
        self.history: list[Step] = []
        self._reduction, self._seed = reduction, seed
        self._callback, self._on_progress = callback, on_progress
        began = began or Clock.start().began
        self.clock = Clock(began, math.inf if time_limit is None else began + time_limit)
        self._halted: StopReason | None = None
        self._recorded = self.clock.seconds

    def stop(self, reason: StopReason) -> None:
        """Say why the last descent ended. The reason stays with the points offered during and after it."""
        self._reason = reason
        if self.best is not None and self.best.reason is None:
            self.best = self.best._replace(reason=reason)

    def conclude(self, reason: StopReason) -> None:
        """Say why the whole search ended, in place of why the descent to the best point did."""
        self._reason = reason
        self.best = self.best and self.best._replace(reason=reason)

    @cached_property
    def products(self) -> Products:
        """The products of the problem's linear inequalities, which tighten its relaxation."""
        return Products(self.problem)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The only source of randomness that a solver should use."""
        return np.random.default_rng(self._seed)

    @property
    def stopped(self) -> bool:
        """Whether time is up, or the callback or the user asked to stop."""
        return self._halted is not None or self.clock.is_late

    def has_time_for(self, work: float) -> bool:
        """Whether `work` operations, which cannot be interrupted, would keep the time limit."""
        return self.clock.has_time_for(work)

    @property
    def stop_reason(self) -> StopReason:
        """Why the search ended, if it ends now without a proof."""
        if self.stopped:
            return self._halted or StopReason.TIME_LIMIT
        return (self._reason if self.best is None else self.best.reason) or StopReason.CONVERGED

    def record(self, x: NDArray[Any], merit: float = math.nan) -> bool:
        """Add an iteration to the history, and return whether to go on."""
        x = np.asarray(x, complex).ravel()
        if not np.isfinite(x).all():
            return False
        return self.record_many(np.array([[self.problem.objective(x), self.problem.violation(x), merit]]), x)

    def record_many(self, trace: Real, x: Complex) -> bool:
        """`record` for a compiled loop: `trace` has rows (objective, violation, merit), and ends at `x`."""
        now, unit = self.clock.seconds, (self._reduction.cost_unit, 1.0, 1.0)
        self.history += steps(trace * unit, now, self._recorded, len(self.history))
        self._recorded, self._reason = now, None
        if len(trace):
            self._report(x)
        return not self.stopped

    def record_bounds(self, nodes: int) -> None:
        """Add a step of branch and bound to the history: the best point, with the bound as its merit."""
        best, unit = self.best or self.offer(np.zeros(self.problem.size)), self._reduction.cost_unit
        self._recorded = self.clock.seconds
        bound = min(self.bound, best.objective) if best.feasible else self.bound
        self.history.append(Step(nodes, self._recorded, best.objective * unit, best.violation, bound * unit))
        self._report(best.x)

    def _report(self, x: Complex) -> None:
        if self._on_progress:
            self._on_progress(self.history[-1])
        if self._callback and asks_to_stop(self._callback, self.history[-1], self.restored(x)):
            self.halt(StopReason.CALLBACK)

    def halt(self, reason: StopReason) -> None:
        """End the run for good, as when its time is up."""
        self._halted = self._halted or reason

    @property
    def time_left(self) -> float:
        """Seconds; `inf` with no time limit."""
        return self.clock.left

    @contextmanager
    def off_the_record(self) -> Iterator[None]:
        """Keep the iterations of a search within a method from the history, the bar and the callback."""
        kept = self.history, self._callback, self._on_progress
        self.history, self._callback, self._on_progress = [], None, None
        try:
            yield
        finally:
            self.history, self._callback, self._on_progress = kept

    def scaled_objective(self, value: float) -> float:
        """A value of the user's objective, as one of `problem`'s."""
        return value / self._reduction.cost_unit

    def stride(self, work: float, most: int) -> int:
        """How many iterations of `work` operations each a compiled loop may take before it reports.

        That is one if there is a callback, and otherwise the whole `iteration_budget`.
        """
        return 1 if self._callback else self.iteration_budget(work, most)

    def iteration_budget(self, work: float, most: int) -> int:
        """Up to `most` iterations of `work` operations: so few that Ctrl-C and the time limit act soon."""
        allowed = _WORK_PER_CALL * min(1.0, 2 * self.time_left)
        return int(max(1, min(most, allowed // max(work, 1.0))))

    spell = iteration_budget  # its name in release 0.1

    def aside(self, reduction: Reduction) -> "Run":
        """A run on another problem, with this one's effort and deadline and a history of its own."""
        return Run(reduction, effort=self.effort, time_limit=self.time_left)

    def restored(self, x: Complex) -> NDArray[Any]:
        """A point of `problem`, as a point of the user's problem."""
        x = self._reduction.back(x)
        return x.real.copy() if self.problem.field == "real" else x

    def offer(self, x: NDArray[Any], multipliers: Real | None = None) -> Candidate:
        """Evaluate a point, and keep it if it is the best so far."""
        x = np.array(x.real if self.problem.field == "real" else x, complex).ravel()
        if np.vdot(x, x).real < 1e200:
            objective, violation = self.problem.objective(x), self.problem.violation(x)
            candidate = Candidate(x, objective, violation, multipliers, self._reason)
        else:
            candidate = Candidate(np.zeros_like(x), math.inf, math.inf, None, StopReason.NUMERICAL_TROUBLE)
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        if candidate.feasible:
            self.withdraw_refutation()
        return candidate

    def prove(self, multipliers: Real) -> None:
        """See what some multipliers prove, and keep it if it is the best so far."""
        forms = self.problem.forms
        work = 10.0 * forms.blocks * forms.width**2 * (10 * forms.width + forms.count)
        if self.certificate.infeasible or not self.has_time_for(work):
            return
        certificate = None if self.feasible else self.prover.prove_infeasible(multipliers)
        self.accept(certificate or self.prover.certify(multipliers))

    def accept(self, certificate: Certificate) -> None:
        """Keep a certificate if it proves more than the best so far."""
        if certificate.bound > self.certificate.bound:
            self.certificate = certificate

    def withdraw_refutation(self) -> None:
        """A feasible point overrules a proof of infeasibility up to a ceiling; a bound remains."""
        if self.certificate.infeasible:
            multipliers = self.certificate.multipliers
            self.certificate = Certificate() if multipliers is None else self.prover.certify(multipliers)

    @property
    def feasible(self) -> bool:
        """Whether a feasible point is in hand."""
        return self.best is not None and self.best.feasible

    @property
    def bound(self) -> float:
        """The best proved lower bound."""
        return max(self.certificate.bound, self.prover.trivial_bound)

    @property
    def settled(self) -> bool:
        """Whether nothing is left to find: the best point is proved optimal, or none can exist."""
        if self.best is None or not self.best.feasible:
            return self.certificate.infeasible
        if self.problem.cost is None:
            return True
        return is_optimal(self.best.objective, self.bound, gap_scale(self.problem, self.best.x))
