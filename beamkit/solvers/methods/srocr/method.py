"""SROCR's options, its step rule, and its form for a QCQP, on the structured relaxation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import Reduction, dehomogenise, homogenise
from beamkit.qcqp.solution import StopReason
from beamkit.solvers import efforts
from beamkit.solvers.general.restoration import project, restore_feasibility
from beamkit.solvers.methods import options
from beamkit.solvers.methods.sdr import bounded_relaxation
from beamkit.solvers.methods.srocr.relaxed import Relaxed, Vectors
from beamkit.solvers.relaxation.sdp import relax, size_objection
from beamkit.solvers.run import Run

_ROUND_OFF = 1e-9  # a change of `w` that no convex solver resolves
_STALLED = 1e-2  # a step halved to this share of the first one from its point will not become feasible


@dataclass(frozen=True, kw_only=True)
class Srocr:
    """Sequential rank-one constraint relaxation.

    Finds a local minimum of any QCQP whose semidefinite relaxation is bounded.
    It solves the relaxation, then solves it repeatedly with `u^H X u >= w tr X`, where `u` is the top
    eigenvector of the last `X`, and `w` is the last `λ_max / tr X` plus a step δ. An infeasible step keeps
    `X` and halves δ. Cao, Thompson and Poor (2017), Algorithm 1, with one such constraint per group.
    A step's merit in the history is the least `λ_max / tr X` of any block.

    Attributes:
        step: δ. Smaller is slower and usually better.
        reach: The largest share of the way left to `w = 1` that one step may take. At `w = 1` the direction
            is frozen, so below 1 it can turn to the end.
        min_ratio: ε1. Stop once `λ_max / tr X` has reached this and the objective has converged.
        tolerance: ε2. The objective has converged when it changes by less than this fraction.
        max_iterations: The most convex problems from one start.
        starts: How many starts to try; after the first, the first `u` is a random draw from the relaxation.
            `None` tries up to 1 or 4 until one is feasible, or all of 16, by effort.

    Examples:
        >>> import beamkit as bk
        >>> problem = bk.QCQP.from_rows([[2, 0], [1, 1j]], lower=1, A0=[[1, 0], [0, 1]])
        >>> round(bk.solve(problem, method=bk.solvers.Srocr(step=0.1)).objective, 2)
        0.5
    """

    name: ClassVar[str] = "srocr"

    step: float = 0.05
    reach: float = 0.5
    min_ratio: float = 0.99999
    tolerance: float = 1e-4
    max_iterations: int = 500
    starts: int | None = None

    def __post_init__(self) -> None:
        options.positive(self, "step", "reach", "min_ratio", "tolerance")
        options.counts(self, "max_iterations", "starts")
        for name in ("step", "reach", "min_ratio"):
            if (value := getattr(self, name)) > 1:
                raise InputError(f"Srocr's {name} is {value!r}; give a number above zero and at most 1.")

    @classmethod
    def published(cls) -> Self:
        """The paper's settings for its best results, with its ε2 as a fraction. Vary them with `replace`.

        δ is 0.01, `reach` is 1 and `min_ratio` is 0.999. The tolerance of 1e-6 stands for the paper's
        absolute 1e-4, on objectives of 15 to 150.
        """
        return cls(step=0.01, reach=1.0, min_ratio=0.999, tolerance=1e-6, starts=1)

    def objection(self, problem: QCQP) -> str | None:
        """Why this method cannot take the problem, or `None`."""
        return size_objection(problem)

    def solve(self, problem: QCQP, run: Run) -> Complex | None:
        """Tighten the relaxation from each start, and return the best point."""
        relaxation, lifted = bounded_relaxation(run, self.name), homogenise(problem)
        if run.start is not None:
            restore_feasibility(run, run.start)
        first, program = _relaxed(lifted, relaxation.X), partial(_solve_step, run, lifted)
        going = _report(run, first) and relaxation.solved
        if not relaxation.solved:
            run.stop(StopReason.NUMERICAL_TROUBLE)
        for attempt in range((self.starts or efforts.SROCR_STARTS[run.effort]) if going else 0):
            directions = first.random_directions(run.rng) if attempt else _given_directions(run, first)
            last, reason = tighten(self, program, first, directions, partial(_report, run))
            run.stop(reason)
            if last.ratio() >= self.min_ratio and not run.stopped:  # the other eigenvalues are left to repair
                within = (1 - self.min_ratio) * problem.size
                restore_feasibility(run, project(problem, _point(problem, last), within=within))
            enough = run.feasible and self.starts is None and run.effort != "thorough"
            if enough or run.settled or run.stopped:
                break
        return None if run.best is None else run.best.x


Program = Callable[[Vectors, float], Relaxed | None]
"""Solves problem (12) for the directions `u` and the weight `w`; `None` if it has no solution."""


def tighten(
    rule: Srocr, program: Program, current: Relaxed, directions: Vectors, report: Callable[[Relaxed], bool]
) -> tuple[Relaxed, StopReason]:
    """Raise `w` in `u^H X u >= w tr X` until `X` has rank one, or no step is feasible. Say where it ended.

    It begins at `current`, the solution for `w = 0`, with `directions` as `u`. All blocks share the `w` of
    the one furthest from rank one, so that the others can still turn. `report` gets each solution or,
    after an infeasible step, the one kept, and returns whether to go on.
    """
    weight = ratio = current.ratio(directions)
    step, converged = rule.step, weight > 1 - _ROUND_OFF
    for _ in range(0 if converged else rule.max_iterations):
        longest = min(rule.step, weight + rule.reach * (1 - weight) - ratio)
        rise, change = min(step, longest), 0.0  # negative where X is ahead of the weight, and may turn
        solved = program(directions, ratio + rise)  # (15), then (12)
        if solved is not None and solved.ratio(directions) >= ratio + rise - abs(rise) / 2:
            change, current, step = abs(solved.objective - current.objective), solved, rule.step  # (13)
            directions, weight, ratio = current.directions, ratio + rise, current.ratio()
        else:
            while step >= max(rise, _ROUND_OFF):  # (14), without solving twice for the same weight
                step /= 2
        converged = ratio >= rule.min_ratio and change <= rule.tolerance * abs(current.objective)
        converged |= weight > 1 - _ROUND_OFF or step < max(_STALLED * longest, _ROUND_OFF)
        if not report(current) or converged:
            break
    return current, StopReason.CONVERGED if converged else StopReason.ITERATION_LIMIT


def _solve_step(run: Run, lifted: QCQP, directions: Vectors, weight: float) -> Relaxed | None:
    """Problem (12): the relaxation of `lifted` with `|u^H x|^2 - w |x|^2 >= 0` added for each block."""
    blocks = len(directions)
    own = np.eye(blocks) / max(1 - weight, 1e-6)  # so that a violation is relative to `1 - w`
    cones = KroneckerForms(np.conj(directions).astype(complex), own, np.arange(blocks + 1), -weight * own)
    lower, upper = np.append(lifted.lower, np.zeros(blocks)), np.append(lifted.upper, np.full(blocks, np.inf))
    tightened = replace(lifted, forms=lifted.forms.extended(cones), lower=lower, upper=upper)
    relaxation = relax(run.aside(Reduction(tightened)))  # what it proves holds for this step alone
    return _relaxed(lifted, relaxation.X) if relaxation.solved else None


def _relaxed(lifted: QCQP, X: Complex) -> Relaxed:
    cost = lifted.cost or KroneckerForms.identity(X.shape[1], len(X))
    return Relaxed(list(X.real if lifted.field == "real" else X), float(cost.traces(X)[0]))


def _point(problem: QCQP, relaxed: Relaxed) -> Complex:
    x = np.concatenate(relaxed.factors).astype(complex)
    return x if problem.homogeneous else dehomogenise(x)


def _report(run: Run, relaxed: Relaxed) -> bool:
    """Record an iterate and offer it, so that a stopped run has a point. Return whether to go on."""
    x = _point(run.problem, relaxed)
    run.record(x, relaxed.ratio())
    restore_feasibility(run, x)
    return not (run.stopped or run.settled)


def _given_directions(run: Run, first: Relaxed) -> Vectors:
    """The blocks of the user's start at unit length, or the top eigenvectors where there is none."""
    top = first.directions
    if run.start is None:
        return top
    x = run.start if run.problem.homogeneous else np.append(run.start, 1)
    blocks = (x.real if run.problem.field == "real" else x).reshape(len(top), -1)
    lengths = np.linalg.norm(blocks, axis=1)
    return [block / length if length else u for block, length, u in zip(blocks, lengths, top, strict=True)]
