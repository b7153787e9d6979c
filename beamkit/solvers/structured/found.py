"""What a search is given beside its problem, and what it returns."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, Seed
from beamkit.qcqp.solution import OPTIMAL_DB, StopReason
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort
from beamkit.solvers.structured.problem import Problem

OPTIMAL = 0.98 * OPTIMAL_DB * math.log(10) / 10
"""The logarithm of the ratio to a bound at which a search ends, with some room for round-off."""


class Settings(NamedTuple):
    """How a search runs.

    Attributes:
        report: Called now and then with the number of starts so far, and a note.
        is_interim: Whether the problem is one of many in an outer loop, so that the last digits can wait.
        is_infeasible: For a single problem, tells whether multipliers of its general form prove that.
        needs_bound: Whether anyone will read the bound; `needs_beams` says the same of the beams.
        may_meet_targets: False if a relaxation has proved that no margin reaches 1.
    """

    effort: Effort
    seed: Seed
    clock: Clock
    report: Callable[[int, str], None] | None = None
    is_interim: bool = False
    is_infeasible: Callable[[Real], bool] | None = None
    needs_bound: bool = True
    needs_beams: bool = True
    may_meet_targets: bool = True


class Start(NamedTuple):
    """A point to search from: `beams` as `(items, blocks, width)`, and the phases that are known."""

    beams: Complex
    analog: Complex | None = None
    reflection: Complex | None = None


class Found(NamedTuple):
    """One entry per item. Whether the beams are feasible is for the caller to verify.

    Attributes:
        beams: `(items, blocks, width)`.
        feasible: Whether the search took them to be so.
        bounds: The proved limit on the utility.
        multipliers: In the order of the general QCQP: for power those of the beams, for a margin those of the
            bound. No columns if the problem is no QCQP.
        complete: Whether all that the effort calls for has worked, so that no other method need be asked.
        diverged: Whether the constraints seem to conflict, even when they are relaxed.
        traces: `(items, rounds, 3)`: the best utility so far, its violation, and the merit.
        rounds: How many of those rows are filled.
        reasons: Why the descent that found the beams ended.
        analog: `(items, width, chains)`, if there is such a stage.
        reflection: `(items, elements)`, with a surface.
        proofs: The multipliers behind the bounds, in the same order, if there are any.
    """

    beams: Complex
    feasible: Mask
    bounds: Real
    multipliers: Real
    complete: Mask
    diverged: Mask
    traces: Real
    rounds: Index
    reasons: np.ndarray
    analog: Complex | None = None
    reflection: Complex | None = None
    proofs: Real | None = None

    @classmethod
    def of(
        cls,
        beams: Complex,
        feasible: Mask,
        values: Real,
        bounds: Real,
        clock: Clock,
        duals: Real | None = None,
    ) -> "Found":
        """A result whose history is one step."""
        count = len(beams)
        traces, reasons, diverged = np.zeros((count, 1, 3)), np.empty(count, object), np.zeros(count, bool)
        traces[:, 0, 0] = traces[:, 0, 2] = values
        reasons[:] = StopReason.TIME_LIMIT if clock.is_late else StopReason.CONVERGED
        own, rounds = traces[:, 0, :0] if duals is None else duals, np.ones(count, np.intp)
        return cls(beams, feasible, bounds, own, feasible, diverged, traces, rounds, reasons, proofs=duals)

    @classmethod
    def unproved(cls, problem: Problem, beams: Complex, values: Real, clock: Clock) -> "Found":
        """The same without a bound, for beams that no other method is to improve."""
        everywhere = np.ones(problem.items, bool)
        return cls.of(beams, everywhere, values, problem.utility.values(-np.inf * everywhere), clock)

    @classmethod
    def nothing(cls, problem: Problem, clock: Clock) -> "Found":
        """The result of a search for which there is no time."""
        beams = np.zeros((problem.items, problem.constraints.blocks, problem.constraints.width), complex)
        values, bounds = (problem.utility.values(np.full(problem.items, it)) for it in (np.inf, -np.inf))
        return cls.of(beams, np.zeros(problem.items, bool), values, bounds, Clock(clock.began, clock.began))

    @property
    def values(self) -> Real:
        """The utility of the beams."""
        return self.traces[np.arange(len(self.rounds)), self.rounds - 1, 0]

    def take(self, items: Index) -> "Found":
        """Some of the items."""
        return Found._make(None if values is None else values[items] for values in self)

    def fill(self, where: Mask, other: "Found") -> None:
        """Take the items of `other` at `where`. Its history must be no longer."""
        for own, values in zip(self, other, strict=True):
            if own is not None and values is not None:
                index: Any = where, *map(slice, values.shape[1:])
                own[index] = values[where]
