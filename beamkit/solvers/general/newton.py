"""A primal-dual interior-point method for a local optimum: Newton steps, for many coupled equalities.

On problems such as AC power flow, first-order steps need thousands of iterations and FPP-SCA's are tiny.
This takes some tens, each with one dense factorisation. It follows Wächter and Biegler (2006), with a filter
line search but no restoration phase. The equalities are regularised, so that they may depend on each other
and a Cholesky factorisation shows whether the Hessian needs a shift.
"""

import numpy as np
from scipy.linalg import lapack

from beamkit.numeric import Complex, Real
from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.forms import norms, totals
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.solution import StopReason
from beamkit.solvers.run import Run

_MOST_UNKNOWNS = 1000
_MOST_ITERATIONS = 150
_HIGH_BARRIER, _LOW_BARRIER = 0.1, 1e-5
_TOLERANCE = 1e-9
_FLOOR = 1e-3  # an objective or its slope counts as no smaller than this share of what its terms could be
_DUAL_RIDGE = 1e-9  # on the equalities
_LEAST_STEP = 1e-6  # a shorter one means that the iterates are stuck at an infeasible point
_SPREAD = 1e10  # the most by which a product of slack and multiplier may differ from the barrier


class _Model:
    """The problem in real unknowns, as `excess(v) = 0` on the equalities and `<= 0` on the rest."""

    def __init__(self, problem: QCQP, start: Complex) -> None:
        self._problem, self._real = problem, problem.field == "real"
        index, sign, limit = problem.sides
        equal = (problem.lower == problem.upper)[index]
        kept = ~equal | (sign > 0)
        self._index, self._limit, self.equal = index[kept], (sign * limit)[kept], equal[kept]
        size = problem.size
        self._cost = np.zeros((size, size)) if problem.A0 is None else problem.A0
        self._b0 = np.zeros(size) if problem.b0 is None else problem.b0
        # Each function is divided by its slope at the start, or by a typical one where that is small.
        typical = np.linalg.norm(start) / size**0.5 or 1.0
        slopes = np.linalg.norm(problem.gradients(start), axis=1) + 2 * norms(problem.forms) * typical
        self._scale = sign[kept] / (slopes[self._index] + 1e-100)
        slope = 2 * np.abs(self._cost @ start - self._b0).max() + _FLOOR * np.abs(self._cost).max() * typical
        self._cost_scale = 1 / (slope or 1.0)

    def vector(self, x: Complex) -> Real:
        return x.real if self._real else np.concatenate([x.real, x.imag], axis=-1)

    def point(self, v: Real) -> Complex:
        return np.asarray(v if self._real else v[: len(v) // 2] + 1j * v[len(v) // 2 :], complex)

    def values(self, v: Real) -> tuple[float, Real]:
        """The objective and each excess."""
        x = self.point(v)
        excess = self._scale * (self._problem.values(x)[self._index] - self._limit)
        return self._cost_scale * self._problem.objective(x), excess

    def derivatives(self, v: Real, y: Real) -> tuple[Real, Real, Real]:
        """The objective's gradient, the constraints' Jacobian and the Hessian of the Lagrangian."""
        x = self.point(v)
        gradient = 2 * self._cost_scale * self.vector(self._cost @ x - self._b0)
        jacobian = self._scale[:, None] * self.vector(self._problem.gradients(x))[self._index]
        H = 2 * self._cost_scale * (self._cost + self._problem.forms.weighted_sum(self.multipliers(y))[0])
        return gradient, jacobian, H.real if self._real else np.block([[H.real, -H.imag], [H.imag, H.real]])

    def multipliers(self, y: Real) -> Real:
        """One per constraint of the problem, in its units."""
        return totals(self._index, y * self._scale / self._cost_scale, self._problem.count)


def takes(problem: QCQP) -> bool:
    """Whether the problem has general constraints, and is small enough to factorise."""
    general = isinstance(problem.forms, DenseForms) or problem.b is not None
    return general and problem.count > 0 and problem.size <= _MOST_UNKNOWNS


def suits(problem: QCQP) -> bool:
    """Whether the problem also has equalities, on which first-order steps are slow."""
    return takes(problem) and bool((problem.lower == problem.upper).any())


def descend(run: Run, start: Complex, *, stay_near: bool = False) -> tuple[Complex, Real] | None:
    """A local optimum near `start` and its multipliers, or `None` if the iterates do not converge.

    A high first barrier converges most surely, but pulls the start towards the centre of the feasible set.
    `stay_near` takes a low one.
    """
    barrier = _LOW_BARRIER if stay_near else _HIGH_BARRIER
    model = _Model(run.problem, start)
    free, v, shift = ~model.equal, model.vector(start), 0.0
    cost, excess = model.values(v)
    s = np.where(free, np.maximum(-excess, min(1e-2, 10 * barrier)), 0.0)
    y = np.divide(barrier, s, where=free, out=np.zeros_like(s))
    dominated: list[tuple[float, float]] = []
    for _ in range(_MOST_ITERATIONS):
        gradient, J, H = model.derivatives(v, y)
        residual, stationarity = excess + s, gradient + y @ J
        size = max(1.0, np.abs(y).mean() / 100)
        error = max(np.abs(stationarity).max() / size, np.abs(residual).max())
        last = _TOLERANCE * min(max(abs(cost), _FLOOR), 1.0)
        while max(error, np.abs(s * y - barrier)[free].max(initial=0.0) / size) <= max(
            10 * barrier, _TOLERANCE
        ):
            if barrier <= last:
                run.stop(StopReason.CONVERGED)
                return model.point(v), model.multipliers(y)
            barrier, dominated = max(last, min(barrier / 5, barrier**1.5)), []

        # Each multiplier's step is `stiffness * (J dv + offset)`.
        divisor = np.where(free, y, 1.0)
        stiffness = 1 / (s / divisor + _DUAL_RIDGE)
        offset = np.where(free, excess + barrier / divisor, excess)
        factor, shift = _factorise(H + (J.T * stiffness) @ J, shift)
        if factor is None:
            return None
        dv = lapack.dpotrs(factor, -stationarity - (stiffness * offset) @ J, lower=True)[0]
        dy = stiffness * (J @ dv + offset)
        ds = np.where(free, (barrier - s * dy) / divisor - s, 0.0)

        keep = min(0.01, barrier)
        length, dual_length = _longest_step(s[free], ds[free], keep), _longest_step(y[free], dy[free], keep)
        miss, merit = np.abs(residual).sum(), cost - barrier * np.log(s[free]).sum()
        dominated.append(((1 - 1e-5) * miss, merit - 1e-8 * miss + 1e-13 * abs(merit)))
        while True:
            cost, excess = model.values(v + length * dv)
            slack = s + length * ds
            new_miss, new_merit = np.abs(excess + slack).sum(), cost - barrier * np.log(slack[free]).sum()
            if new_miss < 10 * max(miss, 1.0) and all(new_miss < a or new_merit < b for a, b in dominated):
                break
            if (length := length / 2) < _LEAST_STEP:
                if len(dominated) == 1:
                    return None
                dominated, length = dominated[-1:], _longest_step(s[free], ds[free], keep)
        v, s, y = v + length * dv, slack, y + np.where(free, dual_length, length) * dy
        y[free] = y[free].clip(barrier / (_SPREAD * s[free]), _SPREAD * barrier / s[free])
        if not run.record(model.point(v), new_merit):
            return model.point(v), model.multipliers(y)
    return None


def _factorise(matrix: Real, last_shift: float) -> tuple[Real | None, float]:
    """The Cholesky factor of `matrix` plus as small a shift of its diagonal as it needs, and that shift."""
    shift = last_shift / 4 if last_shift > 1e-8 else 0.0
    while shift < 1e12:
        factor, failed = lapack.dpotrf(matrix + shift * np.eye(len(matrix)), lower=True, clean=False)
        if not failed:
            return factor, shift
        shift = 8 * shift or 1e-6
    return None, shift


def _longest_step(values: Real, steps: Real, keep: float) -> float:
    """Up to 1, so that each positive value keeps the share `keep` of itself."""
    return (1 - keep) / max(float((-steps / values).max(initial=0.0)), 1 - keep)
