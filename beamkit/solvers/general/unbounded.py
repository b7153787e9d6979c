"""Whether an objective has no lower limit: minimise it in ever larger balls, and watch what each gains."""

from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, gaussian
from beamkit.qcqp.certificate import Prover
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import cost_scale, norms_needed, standardise, typical_norm
from beamkit.solvers import efforts
from beamkit.solvers.general import lagrangian
from beamkit.solvers.general.restoration import project
from beamkit.solvers.kernels.packed import pack
from beamkit.solvers.relaxation.sdp import affordable, relax
from beamkit.solvers.run import Run

_BALLS = (1e2, 1e4, 1e6)  # |x|^2 over the most that any bound calls for; beyond, round-off hides a violation


def detect_unbounded(run: Run) -> Complex | None:
    """A distant feasible point on a path along which the objective has no lower limit, if one is found.

    The path must reach each ball's surface, and each ball must gain more than the last. The gain must come
    from directions in which the objective does not curve up, its quadratic part must level off or fall,
    and the relaxation must prove no bound.
    """
    problem = run.problem
    if problem.cost is None or run.prover.bounded:
        return None
    if run.products.problem is not problem and Prover(run.products.problem).bounded:
        return None
    squared_norm = max(typical_norm(problem), float(norms_needed(problem).max(initial=0.0)))
    for start in _directions(run):
        if run.stopped:
            break
        if (x := _follow(run, start, squared_norm)) is not None:
            if affordable(run):
                relax(run)
            return x if run.certificate.bound == -np.inf else None
    return None


def _directions(run: Run) -> Complex:
    """The direction in which the objective curves least, both ways, and then random ones."""
    random = gaussian(run.rng, (efforts.UNBOUNDED_STARTS[run.effort], run.problem.size), run.problem.field)
    flattest = run.prover.flattest_direction()
    random[:2] = 1e-3 * random[:2] / run.problem.size**0.5 + [flattest, -flattest]
    return random


def _follow(run: Run, x: Complex, squared_norm: float) -> Complex | None:
    problem, path = run.problem, []
    for ball in (growth * squared_norm for growth in _BALLS):
        found = _least_in_ball(problem, x * (ball / np.vdot(x, x).real) ** 0.5, ball)
        if found is None or np.vdot(found, found).real < 0.5 * ball:
            return None
        x = found
        path.append(x)
    earlier, later = -np.diff([problem.objective(point) for point in path])
    round_off = 1e-13 * cost_scale(problem, float(np.linalg.norm(x)))
    falls = later > max(2 * earlier, round_off) and problem.objective(x) < 0
    without_floor = run.prover.part_without_floor(path[-2]) - run.prover.part_without_floor(x) >= later / 2
    first_curvature, last_curvature = np.diff([replace(problem, b0=None).objective(point) for point in path])
    return x if falls and without_floor and last_curvature <= max(1e-6 * later, 2 * first_curvature) else None


def _least_in_ball(problem: QCQP, start: Complex, squared_norm: float) -> Complex | None:
    """A feasible local minimum with `|x|^2` up to about `squared_norm`, if one is found from `start`."""
    ball = KroneckerForms.identity(problem.forms.width, problem.forms.blocks)
    no_term = np.zeros((1, problem.size), complex)
    confined = problem.with_constraints(ball, np.array([-np.inf]), np.array([squared_norm]), no_term)
    reduction = standardise(confined, squared_norm)
    run = Run(reduction)
    x, _ = lagrangian.descend(pack(run.problem), run, reduction.forward(start))
    if not np.isfinite(x).all():
        return None
    x = project(problem, reduction.back(x), within=np.inf)
    return x if problem.violation(x) <= 1e-7 else None
