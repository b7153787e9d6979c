"""FPP-SCA's outer loop: where to linearise next, when to raise the penalty, and when to stop."""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.solvers.kernels.blas import ADJOINT
from beamkit.solvers.kernels.jit import inner, kernel
from beamkit.solvers.kernels.packed import Packed, dot, measure, multiply
from beamkit.solvers.methods.fpp_sca.dual_newton import PAUSED_AT, VIOLATION, Workspace, linearised, maximise

# The entries of a run's state: the penalty, the last cost and slack, the number of extrapolated steps in a
# row, the last relative change of the cost, and the stage.
PENALTY, COST, SLACK, STREAK, CHANGE, STAGE = range(6)
RUNNING, FINISHING, CONVERGED, EXHAUSTED, DIVERGED = range(5)

_SLOW_FALL = 0.7  # slacks that keep more than this share per iteration need a higher penalty
_MAX_PENALTY = 1e4  # times the objective, which then no longer affects the step
_STALLED = 1e-4  # at that penalty, a smaller change of the cost means a local minimum of the slacks
_RUNAWAY = 100.0  # an infeasible step that multiplies |x|^2 by this follows an unbounded penalised cost
_EXACT, _ROUGHEST = 1e-10, 0.03  # the range of a subproblem's tolerance, which follows the progress


class PursuitOptions(NamedTuple):
    """The options of `FppSca`, as the kernels read them.

    Attributes:
        proximal: The weight of `|W - Z|^2`, which makes the subproblem strictly convex where `A0` does not.
        rescale: Whether the tolerance is a fraction of the cost.
        any_point: Whether to stop at the first feasible point.
    """

    growth: float
    tolerance: float
    proximal: float
    rescale: bool
    extrapolate: bool
    any_point: bool


def initial_state(penalty: float) -> Real:
    """The state of a run that has not begun."""
    return np.array([penalty, np.inf, np.inf, 0.0, 1.0, RUNNING], float)


@inner
def _advance(w: Workspace, rule: PursuitOptions, X: Complex, state: Real, cost: float) -> bool:
    """Accept or reject the subproblem's solution `w.W`, set the next `w.Z`, and return whether to stop.

    Linearising anywhere gives an inner approximation, so a point ahead of the iterate `X` is safe; a step
    from there that raises the cost is taken again from the iterate. A concave objective can fall faster
    than any penalty rises, so a long step out of the feasible set is taken again with a higher penalty.
    """
    penalty, streak, gain = state[PENALTY], state[STREAK], state[COST] - cost
    slack, capped = 0.0, False
    for j in range(len(w.y) - 1):
        excess = w.excess[j]
        violated = (w.y[j] > 0.99 * penalty) & (excess > 1e-8 * w.size[j])
        capped |= violated
        if violated & (w.slope[j] < 1.5 * excess):  # on an equality, linearisation alone leaves some slack
            slack += excess
    can_rise = (penalty <= _MAX_PENALTY * (1 + abs(w.excess[-1]))) & (penalty <= 1e16)
    expansion, done = -_RUNAWAY, False
    for g in range(len(X)):
        expansion += dot(w.W, g, w.W, g) - _RUNAWAY * dot(X, g, X, g)
    accepted = (streak < 2) | (gain >= 0)
    if capped & can_rise & (rule.growth > 1) & (w.excess[-1] < 0) & (expansion > 0):
        state[PENALTY], state[COST], accepted = penalty * rule.growth, np.inf, False
    if accepted:
        share, tolerance = abs(gain) / (abs(cost) + 1e-10), rule.tolerance
        change = share if rule.rescale else abs(gain)
        done = (change <= tolerance) & ((state[CHANGE] <= 10 * tolerance) | (not rule.extrapolate))
        state[COST], state[CHANGE] = cost, share
        streak += rule.extrapolate
        if (slack > 0) & (rule.growth > 1):
            if not can_rise:
                done |= change <= _STALLED
            elif (slack > _SLOW_FALL * state[SLACK]) | done:
                state[PENALTY], state[COST], streak, done = penalty * rule.growth, np.inf, 0.0, False
        state[SLACK] = slack if slack > 0 else np.inf
        done |= rule.any_point & (w.scalars[VIOLATION] <= _EXACT)
    else:
        streak = 0.0
    state[STREAK] = streak
    momentum = (streak - 1) / (streak + 1) if (streak > 1) & (not done) else 0.0
    for g in range(len(X)):
        for k in range(X.shape[1]):
            old = X[g, k]
            new = w.W[g, k] if accepted else old
            w.Z[g, k], X[g, k] = new + momentum * (new - old), new
    return done


@kernel
def pursue(
    p: Packed, w: Workspace, rule: PursuitOptions, X: Complex, state: Real, trace: Real, left: int, most: int
) -> int:
    """Take up to `len(trace)` of the `left` iterations, from the last accepted iterate `X`; return how many.

    Each row of `trace` gets the objective, the violation and the penalised cost. Subproblems are solved only
    as exactly as the progress calls for, but the last one to round-off. One that takes `most` Newton steps
    is paused until the next call.
    """
    for taken in range(len(trace)):
        finishing = state[STAGE] == FINISHING
        last = finishing | (taken == left - 1)
        rough = 1e-6 + 0.3 * state[CHANGE] ** 0.5
        rough = rough if rough < _ROUGHEST else _ROUGHEST
        tolerance = _EXACT if last | (not rule.extrapolate) else rough
        state[STREAK] *= not last
        cost = maximise(p, w, state[PENALTY], rule.proximal, tolerance, most)
        if w.scalars[PAUSED_AT] > 0:
            return taken
        trace[taken, 0], trace[taken, 1], trace[taken, 2] = w.excess[-1], w.scalars[VIOLATION], cost
        done = _advance(w, rule, X, state, cost)
        if not abs(cost) < 1e30:
            state[STAGE] = DIVERGED
        elif finishing | (done & (last | (not rule.extrapolate))):
            state[STAGE] = CONVERGED
        elif last | done:
            state[STAGE] = EXHAUSTED if last else FINISHING
        if state[STAGE] >= CONVERGED:
            return taken + 1
    return len(trace)


@kernel
def accept(p: Packed, w: Workspace, rule: PursuitOptions, X: Complex, state: Real) -> float:
    """Take another solver's solution, in `w.W` and `w.y`, as one iteration of `pursue`. Return its cost."""
    multiply(p.columns, np.intp(ADJOINT), w.Z, w.FZ, 0.0)
    w.scalars[VIOLATION] = measure(p, w.W, w.FW, w.excess, w.size)
    cost = linearised(p, w, rule.proximal)
    state[STAGE] = CONVERGED if _advance(w, rule, X, state, cost) else RUNNING
    return cost
