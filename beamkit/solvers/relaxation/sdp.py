"""The semidefinite relaxation of a run's problem: its bound, or its certificate of infeasibility."""

import numpy as np

from beamkit.numeric import Index, gaussian
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import factored_if_sparse, homogenise
from beamkit.qcqp.relaxation import Relaxation
from beamkit.solvers.relaxation.balancing import balanced
from beamkit.solvers.relaxation.interior_point import Iterate, iterates
from beamkit.solvers.run import Run

_TOLERANCE = 1e-7
ALL_AT_ONCE = 500  # with more constraints than this, only those that matter enter the program
_MOST_ENTRIES = 2e7  # in the blocks of X; the method holds about twenty arrays of that size


def size_objection(problem: QCQP) -> str | None:
    """Why the relaxation would not fit in a few gigabytes, or `None` if it does."""
    if problem.forms.blocks * problem.forms.width**2 <= _MOST_ENTRIES:
        return None
    return f"its relaxation, with blocks of side {problem.forms.width}, would not fit in memory"


def affordable(run: Run) -> bool:
    """Whether a bound is worth its time at this effort: up to about a minute, or a hundred when thorough."""
    forms = factored_if_sparse(run.problem).forms
    count = min(forms.count, 4 * ALL_AT_ONCE)
    rows = len(forms.rows) * count / max(forms.count, 1) if isinstance(forms, KroneckerForms) else np.inf
    schur = min(rows**2, (min(rows, count * forms.width) + count**2) * forms.width) * forms.width
    work = forms.blocks * (30 * forms.width**3 + schur)
    return size_objection(run.problem) is None and work <= (1e12 if run.effort == "thorough" else 1e10)


def lift(problem: QCQP) -> QCQP:
    """The homogeneous problem whose relaxation is solved. Proofs are checked on `problem` itself."""
    return homogenise(factored_if_sparse(problem))


def relax(run: Run) -> Relaxation:
    """Solve the relaxation, once per run, and hand the run whatever its multipliers prove.

    With many constraints it solves for a subset, adds those that the solution violates most, and repeats.
    """
    if run.relaxation is not None:
        return run.relaxation
    lifted = lift(run.problem)
    chosen, value = _first_subset(run, lifted), -np.inf
    while True:
        last = _follow_path(run, lifted, chosen)
        solved = last.error < 1e-3
        if len(chosen) == lifted.count or run.stopped or run.certificate.infeasible:
            break
        values = lifted.forms.traces(last.X)
        violations = np.maximum(values - lifted.upper, lifted.lower - values)
        violations[chosen] = 0
        worst = np.argsort(-violations)[: max(ALL_AT_ONCE // 2, len(chosen) // 4)]
        if violations[worst[0]] <= 1e-4:
            break
        weight = np.abs(last.multipliers[chosen])
        idle = (weight < 1e-6 * weight.max()) & (lifted.lower != lifted.upper)[chosen]
        rising, value = solved and last.dual > value + 1e-3 * abs(last.dual), last.dual  # so it cannot cycle
        chosen = np.union1d(chosen[~idle] if rising else chosen, worst[violations[worst] > 0])
    if not (solved or run.feasible or run.certificate.infeasible or run.stopped):
        multipliers = balanced(run.problem, last.multipliers[: run.problem.count])
        if multipliers is not None:
            run.prove(multipliers)
    run.relaxation = Relaxation(run.problem, last.X, solved and not run.certificate.infeasible)
    return run.relaxation


def _first_subset(run: Run, lifted: QCQP) -> Index:
    if lifted.count <= max(ALL_AT_ONCE, 2 * lifted.forms.width):
        return np.arange(lifted.count)
    index = lifted.sides.index
    guess = gaussian(run.rng, (run.problem.size,), lifted.field) if run.best is None else run.best.x
    guess = guess if run.problem.homogeneous else np.append(guess, 1)
    return np.union1d(index[np.argsort(-lifted.misses(guess))[:ALL_AT_ONCE]], [lifted.count - 1])


def _follow_path(run: Run, lifted: QCQP, chosen: Index) -> Iterate:
    """The most accurate iterate on the `chosen` constraints, with its multipliers spread over all."""
    count, best, multipliers = run.problem.count, None, np.zeros(lifted.count)
    for step in iterates(lifted if len(chosen) == lifted.count else lifted.take(chosen)):
        multipliers[chosen] = step.multipliers
        if best is None or step.error < best.error:
            best = step._replace(multipliers=multipliers.copy())
        if step.dual > 10 * abs(step.primal) and not run.feasible:  # the dual diverges
            run.prove(multipliers[:count])
        if step.error < _TOLERANCE or run.stopped or run.certificate.infeasible:
            break
    if best is None:  # a method that works in the user's units can meet data too extreme for one step
        X = np.tile(np.eye(lifted.forms.width, dtype=complex), (lifted.forms.blocks, 1, 1))
        return Iterate(X, multipliers, np.inf, -np.inf, np.inf)
    if best.error >= _TOLERANCE:
        run.prove(multipliers[:count])
    run.prove(best.multipliers[:count])
    return best
