"""FPP-SCA's outer loop: where to linearise next, when to raise the penalty, and when to stop."""

from typing import NamedTuple

import numpy as np

from beamkit.qcqp.forms import Complex, Real
from beamkit.solvers.compiled import ADJOINT, inner, kernel
from beamkit.solvers.fpp_sca.dual_newton import VIOLATION, Workspace, linearised, solve_subproblem
from beamkit.solvers.packed import Packed, multiply

PENALTY, COST, SLACK, STREAK, CHANGE, SETTLED = range(6)


class Pursuit(NamedTuple):
    """The settings and the state of one run.

    Attributes:
        X: The last accepted iterate.
        state: The penalty, the last cost and slack, the extrapolated steps in a row, the last relative
            gain, and whether the run has settled.
        growth: The factor by which the penalty rises while slacks remain.
        proximal: The weight of `|W - Z|^2`, which makes the subproblem strictly convex where `A0` does not.
        tolerance: Stop when the cost falls by less than this.
        relative: Whether the tolerance is a fraction of the cost.
        extrapolate: Whether to linearise ahead of the last iterate.
        satisfy: Whether to stop at the first feasible point.
    """

    X: Complex
    state: Real
    growth: float
    proximal: float
    tolerance: float
    relative: bool
    extrapolate: bool
    satisfy: bool


def initial_state(penalty: float) -> Real:
    """The `state` of a run that has not begun."""
    return np.array([penalty, np.inf, np.inf, 0.0, 1.0, 0.0])


@inner
def advance(w: Workspace, run: Pursuit, cost: float) -> bool:
    """Judge the subproblem's solution `w.W`, set the next `w.Z`, and return whether the run is over.

    Linearising anywhere gives an inner approximation, so a point ahead of the iterate is safe; a step
    from there that raises the cost is dropped and taken again from the iterate.
    """
    state = run.state
    gain = state[COST] - cost
    accepted = state[STREAK] < 2 or gain >= 0
    slack = 0.0  # what linearisation alone does not explain: on an equality it always leaves some
    for j in range(len(w.y) - 1):
        if w.y[j] > 0.99 * state[PENALTY] and w.excess[j] > 1e-8 * w.size[j]:
            slack += w.excess[j] if w.slope[j] < 1.5 * w.excess[j] else 0.0
    done = not abs(cost) < 1e30
    if accepted:
        scale = abs(cost) + 1e-10
        change = abs(gain) / scale if run.relative else abs(gain)
        done |= change <= run.tolerance and (state[CHANGE] <= 10 * run.tolerance or not run.extrapolate)
        state[COST], state[CHANGE] = cost, abs(gain) / scale
        state[STREAK] += run.extrapolate
        if slack > 0 and run.growth > 1:
            if state[PENALTY] > 1e4 * (1 + abs(w.excess[-1])) or state[PENALTY] > 1e16:
                done |= change <= 1e-4
            elif slack > 0.7 * state[SLACK] or done:
                state[PENALTY] *= run.growth
                state[COST], state[STREAK], done = np.inf, 0, not abs(cost) < 1e30
        state[SLACK] = slack if slack > 0 else np.inf
        done |= run.satisfy and w.dials[VIOLATION] <= 1e-10
    else:
        state[STREAK] = 0
    momentum = (state[STREAK] - 1) / (state[STREAK] + 1) if state[STREAK] > 1 and not done else 0.0
    for g in range(len(w.W)):
        for k in range(w.W.shape[1]):
            new = w.W[g, k] if accepted else run.X[g, k]
            w.Z[g, k] = new + momentum * (new - run.X[g, k])
            run.X[g, k] = new
    return done


@kernel
def pursue(p: Packed, w: Workspace, run: Pursuit, trace: Real, final: bool) -> tuple[int, bool]:
    """Take up to `len(trace)` iterations; return how many, and whether the run is over.

    Each row of `trace` gets the objective, the violation and the penalised cost. Subproblems are solved
    only as exactly as the progress calls for, except that the last one of a run, or of a `final` call,
    is solved to round-off.
    """
    for taken in range(len(trace)):
        last = run.state[SETTLED] > 0 or (final and taken == len(trace) - 1)
        tolerance = 1e-10 if last or not run.extrapolate else min(0.03, 1e-6 + 0.3 * run.state[CHANGE] ** 0.5)
        if last:
            run.state[STREAK] = 0
        cost = solve_subproblem(p, w, run.state[PENALTY], run.proximal, tolerance)
        trace[taken, 0], trace[taken, 1], trace[taken, 2] = w.excess[-1], w.dials[VIOLATION], cost
        run.state[SETTLED] = advance(w, run, cost)
        if last or (run.state[SETTLED] > 0 and not run.extrapolate):
            return taken + 1, True
    return len(trace), False


@kernel
def accept(p: Packed, w: Workspace, run: Pursuit) -> tuple[float, bool]:
    """Take another solver's solution, in `w.W` and `w.y`; return its cost and whether the run is over."""
    multiply(p.columns, np.intp(ADJOINT), w.Z, w.FZ, 0.0)
    cost = linearised(p, w, run.proximal)
    return cost, advance(w, run, cost)
