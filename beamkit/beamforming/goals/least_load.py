"""The QCQP that `"max-min"` solves at each margin: the least load that meets the raised targets.

The load is the largest share that is used of any cap or limit. Scaling the weights down shows that it
grows at least in proportion to the margin. It takes one of three forms:

- With `max_power` alone it is the power over that limit, so the problem is that of minimum power.
- With several caps it is `|s|^2`, where `s` is one more block and each cap reads `cap(W) + c <= |s|^2`.
  The small constant `c` makes each cap a target for that block, which feasibility restoration handles, and a
  small share of the power keeps the objective positive definite.
- With a fixed modulus all weights scale together, and it is the power over the fixed power. Every cap
  and modulus is then stated relative to the load.
"""

import math
from dataclasses import replace

import numpy as np

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.solution import Solution
from beamkit.qcqp.structured import Role
from beamkit.radio.power_budget import fixed_power, power_allowed, with_margin
from beamkit.radio.scenario import Scenario

_OFFSET = 0.1  # the constant `c`
_POWER_SHARE = 5e-4  # it loosens the bound by 0.002 dB at most


class LeastLoad:
    """The problem at one margin, with the maps from weights to its unknowns and back."""

    def __init__(self, scenario: Scenario, margin: float) -> None:
        self._shape, self._allowed = (scenario.num_columns, scenario.num_antennas), power_allowed(scenario)
        compiled = compile_scenario(with_margin(scenario, 10 * math.log10(margin)))
        caps = compiled.structured.positions(Role.CAP, Role.POWER)
        memory.require_room_to_solve(scenario, compiled)
        self._constraints, self._spare_block = compiled.structured, False
        self._upper, self._stated = compiled.problem.upper, np.arange(compiled.problem.count)
        self._is_relative = bool(fixed := fixed_power(scenario))
        if fixed:
            (self.problem, self._stated), self._allowed = _relative_to_power(compiled, fixed), fixed
        elif len(caps) == 1 and scenario.max_power is not None:
            self._stated = compiled.structured.positions(Role.TARGET, Role.MODULUS, Role.GENERAL)
            self.problem = compiled.problem.take(self._stated)
        else:
            self.problem, self._spare_block = _with_spare_block(compiled, self._allowed), True

    def vector(self, weights: Complex) -> Complex:
        """A starting point from weights whose load is 1."""
        x = weights.T.ravel()
        if not self._spare_block:
            return x
        width = self._shape[1]
        return np.concatenate([x, np.full(width, (self._allowed * (1 + _OFFSET) / width) ** 0.5)])

    def weights(self, solution: Solution) -> Complex:
        """The beams of a solution, at any scale."""
        return solution.x[: math.prod(self._shape)].reshape(self._shape).T

    def load(self, solution: Solution) -> float:
        """The load of a solution; `inf` if it misses a constraint."""
        if not solution.found:
            return math.inf
        if not self._spare_block:
            return self.problem.objective(solution.x) / self._allowed
        shares = self._constraints.gains(self.weights(solution).T, Role.CAP, Role.POWER)
        return float(shares.sum(axis=1).max())

    def floor(self, solution: Solution) -> float:
        """The load below which a solution proves that there is no design."""
        share = _POWER_SHARE if self._spare_block else 1.0
        cost = (solution.lower_bound or 0.0) if solution.ruled_out is None else share * solution.ruled_out
        return self.load_proved_by(cost)

    def proof(self, solution: Solution) -> Real | None:
        """The multipliers that rule out the margin at which the load of `floor` has grown to 1."""
        if solution.proof is None or not (load := self.floor(solution)):
            return None
        y, targets = np.zeros(len(self._upper)), self._constraints.positions(Role.TARGET)
        y[self._stated] = solution.proof
        if self._is_relative:  # the moduli add up to the power, to which the other constraints are relative
            moduli = self._constraints.positions(Role.MODULUS)
            y[moduli] -= np.delete(y * self._upper, targets).sum() / len(moduli)
        y[targets] /= min(load, 1.0)
        return y

    def load_proved_by(self, cost: float) -> float:
        """The load below which there is no design, if none has a lower objective than `cost`."""
        load = cost / self._allowed
        return max((load - _OFFSET) / (1 + _POWER_SHARE) if self._spare_block else load, 0.0)

    def cost_that_proves(self, load: float) -> float:
        """The inverse of `load_proved_by`."""
        return self._allowed * (load * (1 + _POWER_SHARE) + _OFFSET if self._spare_block else load)


def _with_spare_block(compiled: Compiled, allowed: float) -> QCQP:
    problem, caps = compiled.problem, compiled.structured.positions(Role.CAP, Role.POWER)
    forms = problem.forms.factored()
    weights, loading = (np.pad(part, ((0, 0), (0, 1))) for part in (forms.weights, forms.loading))
    upper = problem.upper.copy()
    loading[caps, -1], upper[caps] = -1 / allowed, -_OFFSET
    shares = np.append(np.full(forms.blocks, _POWER_SHARE), 1.0)
    cost = replace(KroneckerForms.identity(forms.width, forms.blocks + 1), loading=shares[None])
    return QCQP(cost, replace(forms, weights=weights, loading=loading), problem.lower, upper)


def _relative_to_power(compiled: Compiled, power: float) -> tuple[QCQP, Index]:
    """The problem, and which constraints it states.

    Limits on power are left out, as the moduli decide them; so is one modulus, which the rest imply.
    """
    structured = compiled.structured
    scaled = np.append(structured.positions(Role.CAP, Role.GENERAL), structured.positions(Role.MODULUS)[:-1])
    targets = structured.positions(Role.TARGET)
    problem = compiled.problem.take(stated := np.append(targets, scaled))
    forms = problem.forms.factored()
    relative: Real = np.append(np.zeros(len(targets)), problem.upper[len(targets) :])
    forms = replace(forms, loading=forms.loading - relative[:, None] / power)
    return QCQP(problem.cost, forms, problem.lower - relative, problem.upper - relative), stated
