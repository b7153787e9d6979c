"""The last step of every method: from a nearly feasible point to a feasible one."""

import numpy as np

from beamkit.qcqp.forms import Complex, Real
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.compiled import dgesv, kernel
from beamkit.solvers.run import Candidate, Run

_EXACT = 1e-10
_NEAR = 1e-2


def land(run: Run, x: Complex, multipliers: Real | None = None) -> Candidate:
    """Offer the run `x` with its least block powers or, if it is nearly feasible, moved onto its bounds."""
    problem = run.problem
    if not np.vdot(x, x).real < 1e200:
        return run.offer(x)
    if (powered := with_least_powers(problem, x)) is not None:
        if problem.violation(powered) <= _EXACT:
            return run.offer(powered, multipliers)
        x = min(x, powered, key=problem.violation)
    return run.offer(project(problem, x), multipliers)


def with_least_powers(problem: QCQP, x: Complex) -> Complex | None:
    """`x` with each block scaled to the least power that meets the bounds which `x = 0` misses.

    With the directions fixed the constraints are linear in the powers, and the least powers are best
    for the objective and for every cap at once. `None` if there are none, or if shrinking would not help.
    """
    if not problem.homogeneous or problem.cost is None:
        return None
    if not problem.norm_weight and (problem.cost.block_values(x) < 0).any():
        return None
    index, sign, limit = problem.sides
    gains = np.multiply(problem.forms.block_values(x)[index], sign[:, None], order="C")
    powers = np.zeros(problem.forms.blocks)
    if not least_powers(gains, limit, powers):
        return None
    return (x.reshape(len(powers), -1) * np.sqrt(powers)[:, None]).ravel()


@kernel
def least_powers(gains: Real, limit: Real, powers: Real) -> bool:
    """Raise `powers` from zero to the least `p` with `gains @ p <= limit` wherever `limit < 0`.

    Each such row is a demand on the block with its most negative gain. Policy iteration solves for the
    neediest row of each block until none changes: the linear program's solution, in a few small solves.
    """
    count, blocks = gains.shape
    binding, wanted = np.empty(blocks, np.intp), np.empty(blocks)
    system, pivots = np.empty((blocks, blocks)), np.empty(blocks, np.intp)
    for g in range(blocks):
        binding[g] = -1
    for _ in range(100):
        changed = False
        for g in range(blocks):
            wanted[g] = powers[g] * (1 + 1e-12)
        for j in range(count):
            if limit[j] < 0:
                own, load = 0, -limit[j]
                for g in range(blocks):
                    own = g if gains[j, g] < gains[j, own] else own
                if not gains[j, own] < 0:
                    return False
                for g in range(blocks):
                    load += 0.0 if g == own else gains[j, g] * powers[g]
                if load > -gains[j, own] * wanted[own] and j != binding[own]:
                    wanted[own], binding[own], changed = load / -gains[j, own], j, True
        if not changed:
            return True
        for g in range(blocks):
            j = binding[g]
            scale = 0.0 if j < 0 else (1 + 1e-13) / gains[j, g]  # a hair more, to land on the feasible side
            for h in range(blocks):
                system[h, g] = 1.0 if h == g else scale * gains[j, h]
            powers[g] = scale * limit[j]
        if dgesv((blocks, 1, system, blocks, pivots, powers, blocks)):
            return False
        for g in range(blocks):
            if not 0 <= powers[g] < np.inf:
                return False
    return True


def project(problem: QCQP, x: Complex, within: float = _NEAR) -> Complex:
    """Move a point whose violation is at most `within` onto its bounds, by least-norm Gauss-Newton steps."""
    index, sign, limit = problem.sides
    best, least = x, np.inf
    held = (problem.lower == problem.upper)[index] & (sign > 0)
    other_half = (problem.lower == problem.upper)[index] & (sign < 0)
    for _ in range(12):
        misses = problem.misses(x)
        violation = misses.max(initial=0.0)
        if violation < least:
            best, least = x, violation
        held |= (misses > 0) & ~other_half
        if violation <= 1e-3 * _EXACT or least > within or not violation < np.inf or held.sum() > 2000:
            break
        part = problem.take(index[held])
        slopes = np.ascontiguousarray(part.gradients(x)).view(float)
        lengths = np.linalg.norm(slopes, axis=1) + 1e-150
        wanted = (sign[held] * limit[held] - part.values(x)) / lengths
        x = x + np.linalg.lstsq(slopes / lengths[:, None], wanted, rcond=1e-10)[0].view(complex)
    return best
