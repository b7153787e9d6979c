"""Setting up the x-update."""

import math

import numpy as np

from beamkit.numeric import Complex
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.admm.rounds import Centre

_NONE = np.empty((0, 0, 0), complex)


def centre_at(problem: QCQP, x: Complex, slack: float) -> Centre:
    """A centre that seeks a point of violation `slack` from `x`. It needs `with_metric` before a round."""
    X = np.array(x, complex).reshape(problem.forms.blocks, -1)
    cost = _NONE
    if problem.cost is not None and not problem.norm_weight:
        cost = np.conjugate(problem.cost.weighted_sum(np.ones(1)), order="C")
        cost = cost[:1] if (cost == cost[0]).all() else cost
    linear = np.zeros_like(X) if problem.b0 is None else np.array(problem.b0, complex).reshape(X.shape)
    return Centre(
        X=X,
        pull=np.zeros_like(X),
        work=np.zeros_like(X),
        cost=cost,
        weight=float(problem.norm_weight),
        linear=linear,
        aim=0.0,
        inverse=_NONE,
        step=0.0,
        tolerance=math.inf,
        slack=float(slack),
    )


def with_metric(centre: Centre, metric: Complex, proximal: float = 0.0) -> Centre:
    """The centre with `(A0 + M + proximal I)⁻¹` in place, for `M` as the agents give it.

    A proximal term moves no fixed point. A trace of one is always there, for directions that nothing sees.
    """
    shift = proximal + centre.aim * centre.weight
    cost = centre.cost if centre.aim else _NONE
    if not metric.ndim and not len(cost):
        return centre._replace(inverse=_NONE, step=1 / (float(metric.real) + shift))
    identity = np.eye(centre.X.shape[1])
    total = metric.conj() if metric.ndim else metric * identity
    total = total + cost if len(cost) else total[None]
    shift += 1e-13 * len(identity) * (np.abs(total).max() or 1.0)
    return centre._replace(inverse=np.ascontiguousarray(np.linalg.inv(total + shift * identity)))
