"""What the searches of one call to `design` share: the settings, the clock and the history."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from beamkit.beamforming.choices import BASELINES, BLOCK_DIAGONALISATION
from beamkit.numeric import Complex, Seed
from beamkit.progress import Update
from beamkit.qcqp.solution import Step, StopReason
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort
from beamkit.solvers.methods.branch_and_bound import BranchAndBound, TreeSearch
from beamkit.solvers.registry import GLOBAL_METHOD, Solver
from beamkit.solvers.structured.found import Settings

_BASELINES = (*BASELINES, BLOCK_DIAGONALISATION)


@dataclass(eq=False)
class Log:
    """What has happened so far.

    Attributes:
        reasons: Why each solve ended.
        update: The bar of a goal that takes many solves.
        steps: What the goal has recorded.
    """

    reasons: list[StopReason] = field(default_factory=list)
    update: Update | None = None
    steps: list[Step] = field(default_factory=list)


class Request(NamedTuple):
    """How to search.

    Attributes:
        method: A baseline's name, a method's name, or a solver.
        progress: Whether each solve shows a bar of its own.
        is_interim: Whether an outer loop will repeat these solves, so that they may stop a little early.
        tree: The gap and the budget of branch and bound, if the method or the effort asks for it.
        needs_weights: Whether anyone will read the weights; `needs_bound` says the same of the bound.
        may_meet_targets: False if a relaxation has proved that they cannot be met.
        equal_streams: Whether each user's streams will be rotated to one SINR, which then counts.
        analog: The analog stage, if a band of subcarriers has fixed it; likewise `reflection`.
    """

    method: str | Solver
    effort: Effort
    seed: Seed
    clock: Clock
    log: Log
    progress: bool = False
    is_interim: bool = False
    tree: TreeSearch | None = None
    needs_weights: bool = True
    needs_bound: bool = True
    may_meet_targets: bool = True
    equal_streams: bool = False
    analog: Complex | None = None
    reflection: Complex | None = None

    @property
    def is_global(self) -> bool:
        """Whether the method is branch and bound."""
        return self.method == GLOBAL_METHOD or isinstance(self.method, BranchAndBound)

    @property
    def branches(self) -> bool:
        """Whether branch and bound may follow the local search."""
        return self.tree is not None and not self.is_interim

    @property
    def baseline(self) -> str | None:
        """The method's name, if it is a baseline."""
        return self.method if isinstance(self.method, str) and self.method in _BASELINES else None

    @property
    def settings(self) -> Settings:
        """The same for the structured search."""
        needs = self.needs_bound, self.needs_weights, self.may_meet_targets
        return Settings(self.effort, self.seed, self.clock, self.log.update, self.is_interim, None, *needs)

    @property
    def stopped(self) -> bool:
        """Whether time is up, or Ctrl-C ended a solve."""
        return self.clock.is_late or StopReason.INTERRUPTED in self.log.reasons

    @property
    def stop_reason(self) -> StopReason:
        """Why a goal with several solves ended: the time limit if it cut any short, else as the last did."""
        reasons = self.log.reasons
        if StopReason.INTERRUPTED in reasons:
            return StopReason.INTERRUPTED
        if self.clock.is_late or StopReason.TIME_LIMIT in reasons:
            return StopReason.TIME_LIMIT
        return StopReason.CONVERGED if not reasons or reasons[-1] is StopReason.PROVED else reasons[-1]

    def with_half_the_time(self) -> "Request":
        """For a step that others must follow."""
        return self._replace(clock=self.clock.share(0.5))

    def inner(self, **changes: Any) -> "Request":
        """For a search within a step, which keeps a history of its own and shows no bar."""
        return self._replace(log=Log(self.log.reasons), progress=False, **changes)

    def record(self, objective: float, violation: float, note: str) -> None:
        """Add one solve to the goal's history, and show it."""
        steps = self.log.steps
        steps.append(Step(len(steps) + 1, self.clock.seconds, objective, violation))
        if self.log.update:
            self.log.update(len(steps), note)
