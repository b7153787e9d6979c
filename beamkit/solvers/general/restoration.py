"""Feasibility restoration, the last step of every method: from a nearly feasible point to a feasible one."""

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.kernels.blas import dgesv
from beamkit.solvers.kernels.jit import inner, kernel
from beamkit.solvers.run import Candidate, Run

_EXACT = 1e-10  # a violation that needs no correction
_NEAR = 1e-2  # the largest violation that Gauss-Newton steps are trusted to remove


def restore_feasibility(run: Run, x: Complex, multipliers: Real | None = None) -> Candidate:
    """Offer the run `x` with its least block powers or, if it is nearly feasible, moved onto its bounds."""
    problem = run.problem
    if not np.vdot(x, x).real < 1e200:
        return run.offer(x)
    if (powered := with_least_powers(problem, x)) is not None:
        if problem.violation(powered) <= _EXACT:
            costs_more = problem.objective(powered) > (1 + _NEAR**2) * problem.objective(x)
            if costs_more and _shares_a_floor(problem, x):
                run.offer(project(problem, x, run=run), multipliers)
            return run.offer(powered, multipliers)
        x = min(x, powered, key=problem.violation)
    return run.offer(project(problem, x, run=run), multipliers)


def _shares_a_floor(problem: QCQP, x: Complex) -> bool:
    """Whether several blocks help one constraint. Giving it to one of them need not cost least."""
    index, sign, _ = problem.sides
    return bool(((problem.forms.block_values(x)[index] * sign[:, None] < 0).sum(axis=1) > 1).any())


def with_least_powers(problem: QCQP, x: Complex) -> Complex | None:
    """`x` with each block scaled to the least power that meets the bounds which `x = 0` violates.

    With the directions fixed the constraints are linear in the powers, and the least powers are best
    for the objective and for every cap at once. `None` if there are none, or if shrinking would not help.
    """
    if not problem.homogeneous or problem.cost is None:
        return None
    if not problem.norm_weight and (problem.cost.block_values(x) < 0).any():
        return None
    index, sign, limit = problem.sides
    powers = least_powers(problem.forms.block_values(x)[index] * sign[:, None], limit)
    return None if powers is None else (x.reshape(len(powers), -1) * np.sqrt(powers)[:, None]).ravel()


def least_powers(gains: Real, limit: Real) -> Real | None:
    """For `(sides, blocks)` gains, the least `p` with `gains @ p <= limit` where `limit < 0`, if any.

    Each such row is a target for the block with its most negative gain. Policy iteration solves for the
    most demanding row of each block until none changes: the linear program's solution, in a few small solves.
    """
    powers, exists = least_powers_of_each(gains[None], limit)
    return powers[0] if exists[0] else None


def least_powers_of_each(gains: Real, limit: Real) -> tuple[Real, Mask]:
    """`least_powers` for a stack of gains, and where there are any."""
    items, _, blocks = gains.shape
    powers, policies, exists = (
        np.zeros((items, blocks)),
        np.full((items, 2, blocks), -1),
        np.empty(items, bool),
    )
    _iterate_each(
        np.ascontiguousarray(gains), limit, powers, policies, np.empty((blocks + 1, blocks)), exists
    )
    return powers, exists


@kernel
def _iterate_each(
    gains: Real, limit: Real, powers: Real, policies: Index, system: Real, exists: Mask
) -> None:
    for item in range(len(gains)):
        exists[item] = _iterate_policies(gains[item], limit, powers[item], policies[item], system)


@inner
def _iterate_policies(gains: Real, limit: Real, powers: Real, policies: Index, system: Real) -> bool:
    count, blocks = gains.shape
    wanted, binding, pivots = system[blocks], policies[0], policies[1]
    for _ in range(100):
        changed, failed = False, False
        for g in range(blocks):
            wanted[g] = powers[g] * (1 + 1e-12)
            failed |= not (powers[g] >= 0) & (powers[g] < np.inf)
        for j in range(count):
            own, load = 0, -limit[j]
            for g in range(blocks):
                own = g if gains[j, g] < gains[j, own] else own
            for g in range(blocks):
                load += 0.0 if g == own else gains[j, g] * powers[g]
            gain = -gains[j, own]
            failed |= (limit[j] < 0) & (not gain > 0)
            if (limit[j] < 0) & (load > gain * wanted[own]) & (j != binding[own]):
                wanted[own], binding[own], changed = load / gain, j, True
        if failed | (not changed):
            return not failed
        for g in range(blocks):
            j = binding[g]
            scale = 0.0 if j < 0 else (1 + 1e-13) / gains[j, g]  # more, so that round-off leaves it feasible
            for h in range(blocks):
                system[h, g] = 1.0 if h == g else scale * gains[j, h]
            powers[g] = scale * limit[j]
        if dgesv((blocks, 1, system, blocks, pivots, powers, blocks)):
            break
    return False


def project(problem: QCQP, x: Complex, within: float = _NEAR, run: Run | None = None) -> Complex:
    """Move a point whose violation is at most `within` onto its bounds, by least-norm Gauss-Newton steps."""
    index, sign, limit = problem.sides
    best, least = x, np.inf
    held = (problem.lower == problem.upper)[index] & (sign > 0)
    other_half = (problem.lower == problem.upper)[index] & (sign < 0)
    for _ in range(12):
        violations = problem.misses(x)
        violation = violations.max(initial=0.0)
        if violation < least:
            best, least = x, violation
        held |= (violations > 0) & ~other_half
        if violation <= 1e-3 * _EXACT or least > within or not violation < np.inf or held.sum() > 2000:
            break
        if run is not None and not run.has_time_for(8.0 * held.sum() ** 2 * problem.size):
            break
        part = problem.take(index[held])
        slopes = np.ascontiguousarray(part.gradients(x)).view(float)
        lengths = np.linalg.norm(slopes, axis=1) + 1e-150
        wanted = (sign[held] * limit[held] - part.values(x)) / lengths
        x = x + np.linalg.lstsq(slopes / lengths[:, None], wanted, rcond=1e-10)[0].view(complex)
    return best
