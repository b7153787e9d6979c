"""A problem for the penalty method: no linear terms, the objective `|x|^2`, and weighted constraints."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, eigh

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import totals
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import dehomogenise, homogenise, standardise
from beamkit.solvers.kernels.packed import pack
from beamkit.solvers.methods.penalty.updates import Whitened
from beamkit.solvers.methods.set_up import check_time, factor_in_time
from beamkit.solvers.run import Run


def objective_blocks(problem: QCQP) -> Complex:
    """The blocks of `A0`. With no objective, the least `|x|^2` is sought."""
    cost = problem.cost or KroneckerForms.identity(problem.forms.width, problem.forms.blocks)
    return cost.weighted_sum(np.ones(1))


def _centred(problem: QCQP, centre: Complex) -> QCQP:
    """The problem in `x - centre`, where `centre` minimises the objective."""
    values, b = problem.values(centre), -problem.gradients(centre) / 2
    return replace(problem, lower=problem.lower - values, upper=problem.upper - values, b0=None, b=b)


class Whitening:
    """The change of variables that leads to equation (11), and the way back.

    With linear terms the origin moves to the objective's minimum. The terms that remain go into one more
    unknown of modulus 1, which costs about as much as the rest will. `least_power` underestimates `p`.
    """

    def __init__(self, problem: QCQP, run: Run) -> None:
        self._problem, self._run, self._metric = problem, run, objective_blocks(problem)
        self._units: Real | float = 1.0
        if not problem.homogeneous:
            b0 = np.zeros(problem.size, complex) if problem.b0 is None else problem.b0
            self._centre = np.linalg.solve(self._metric[0], b0).astype(complex)
            scaled = standardise(_centred(problem, self._centre))
            problem, self._length, self._units = scaled.problem, scaled.length, scaled.multiplier_units
            A0 = objective_blocks(problem)[0]
            self._metric = block_diag(A0, np.trace(A0) / len(A0))[None]
        lifted = homogenise(replace(problem, cost=None))
        factor_in_time(lifted.forms, run)
        index, sign, limit = lifted.sides
        equal = (lifted.lower == lifted.upper)[index]
        kept = ~equal | (sign > 0)
        index, sign, limit, self._equal = index[kept], sign[kept], limit[kept], equal[kept]
        self._packed = pack(lifted)._replace(form=index, sign=sign, limit=limit)
        forms = lifted.forms.factored()
        self._magnitudes = replace(forms, weights=np.abs(forms.weights), loading=np.abs(forms.loading))
        inverse = np.linalg.inv(self._metric)
        plain = problem.homogeneous and (problem.cost is None or problem.norm_weight)  # a multiple of I
        energies = np.vecdot(forms.rows, inverse[:, :1, :1] * forms.rows if plain else forms.rows @ inverse)
        per_row, per_block = energies.real.T, np.linalg.trace(inverse).real
        self._sizes, traces = (  # tr(A A0⁻¹), for A⁺ + A⁻ and for A
            (each.per_form(each.weights * per_row).sum(axis=1) + each.loading @ per_block)[index]
            for each in (self._magnitudes, forms)
        )
        largest = (self._sizes + np.sign(limit) * sign * traces) / 2
        floors = ((limit < 0) | self._equal) & (largest > 0)
        self.least_power = float((np.abs(limit[floors]) / largest[floors]).max(initial=0.0)) or 1.0

    def model(self, power: float | None) -> Whitened:
        """Weigh the constraints, and find the basis.

        Given an estimate of `p`, each is divided by the trace of `A⁺ + A⁻`, and a loose cap by more, since
        its slack would shorten every step. With `None`, each is divided by its bound, as in the paper.
        """
        packed = self._packed
        if power is None:
            units = np.where(packed.limit != 0, np.abs(packed.limit), self._sizes)
        else:
            units = np.maximum(self._sizes, len(packed.limit) * packed.limit / power)
        weights = 1 / np.where(units > 0, units, 1.0)
        check_time(self._run)
        total = self._magnitudes.weighted_sum(self._per_form(weights))
        real = self._problem.field == "real"
        spectra, bases = np.empty(total.shape[:2]), np.empty(total.shape, complex)
        for g, (S, A0) in enumerate(zip(total, self._metric, strict=True)):
            check_time(self._run)
            spectra[g], bases[g].T[:] = eigh(S.real, A0.real) if real else eigh(S, A0)
        weighted = packed._replace(sign=packed.sign * weights, limit=packed.limit * weights)
        return Whitened(weighted, self._equal, bases, np.maximum(spectra, 0.0))

    def power(self, x: Complex) -> float:
        """`p` at a point of the problem."""
        beams = self._lifted(x)
        return float(np.vdot(beams, self._metric @ beams).real)

    def forward(self, model: Whitened, x: Complex) -> Complex:
        """A point of the problem, as `(blocks, width)` in the model's coordinates."""
        return (model.basis.conj() @ (self._metric @ self._lifted(x)))[..., 0]

    def back(self, model: Whitened, point: Complex) -> Complex:
        """The inverse of `forward`."""
        x = (point[:, None, :] @ model.basis).ravel()
        return x if self._problem.homogeneous else self._centre + self._length * dehomogenise(x)

    def multipliers(self, model: Whitened, lengths: Real, eta_q: float) -> Real:
        """Each constraint's multiplier at a stationary point of the merit, given `η / p` there."""
        y = 2 * eta_q * (lengths[0] - lengths[1]) / (lengths.sum(axis=0) + 1e-300)
        y = np.where(model.equal, y, np.maximum(y, 0)) * model.packed.sign
        return self._per_form(y)[: self._problem.count] * self._units

    def _per_form(self, values: Real) -> Real:
        return totals(self._packed.form, values, self._magnitudes.count)

    def _lifted(self, x: Complex) -> Complex:
        if not self._problem.homogeneous:
            x = np.append((x - self._centre) / self._length, 1)
        return x.reshape(len(self._metric), -1, 1)
