"""Minimum power (QoS): the least total power that meets every target."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.beamforming.compiler.problem import problem_of
from beamkit.beamforming.compiler.relaxation import is_qcqp
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.verification import best_of
from beamkit.beamforming.search import baselines, solving
from beamkit.beamforming.search.allocation import with_least_powers
from beamkit.beamforming.search.candidate import Candidate, Duals, Proved
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.power_budget import fixed_power, power_alone
from beamkit.radio.scenario import Scenario
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.utilities import Margin, Power, Utility

_POWER, _ANY_MARGIN = Power(), Margin(is_enough=True)


class MinPower(Goal):
    """Minimise `|W|^2` subject to every target and constraint.

    A fixed modulus fixes the power, so any feasible design is then optimal.
    """

    quantity, heading, column = "Total power", "Power", "power"
    limit = "no design needs less than"
    is_total_power = has_global_search = is_one_search = True

    def utility(self, scenario: Scenario) -> Utility:
        return _ANY_MARGIN if fixed_power(scenario) else _POWER

    def objective(self, scenario: Scenario, values: Real) -> Real:
        return np.full_like(values, power) if (power := fixed_power(scenario)) else values

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        return metrics.power

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        found = self._least_power(scenario, request, start)
        if not found.infeasible and (power := fixed_power(scenario)):
            found.bound = power
        return found

    def _least_power(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        compiled = compile_scenario(scenario)
        if request.baseline:
            memory.require_room_for_rows(scenario, compiled)
            beams = baselines.beams(request.baseline, scenario)
            powered = (Candidate(scenario, with_least_powers(scenario, compiled, it)) for it in beams)
            weights = best_of(self, *powered).weights
            proof = solving.prove(compiled.problem, request, weights.T.ravel())
            return solving.candidate_from(scenario, compiled, proof, weights)
        problem = problem_of(scenario, compiled.structured, self.utility(scenario))
        if not solving.can_descend(problem, request):
            return _by_method(scenario, request, start)
        memory.require_room_to_search(scenario, problem)
        check = solving.InfeasibilityCheck(scenario, compiled, request)
        found = solving.descend(problem, request, [start], check)
        first = self.candidate(scenario, found, 0, request.clock.seconds, compiled)
        if not first.feasible and np.isinf(power_alone(scenario)).any():  # a user has a zero channel
            return _by_method(scenario, request, start)
        if check.proof and not first.feasible:
            proved = Proved.of(scenario, check.proof.values)
            return replace(first, bound=math.inf, infeasible=True, duals=check.proof, proof=proved)
        if (first.feasible and found.complete[0]) or not solving.can_fall_back(compiled, found, request):
            return first
        second = _by_method(scenario, request, first if first.feasible else start)
        if second.infeasible:  # feasible weights overrule a proof that holds only up to a ceiling
            return first if first.feasible else second
        tighter = max(first, second, key=lambda it: it.bound or 0)
        return replace(best_of(self, second, first), bound=tighter.bound or None, proof=tighter.proof)

    def candidate(
        self, scenario: Scenario, found: Found, item: int, seconds: float, compiled: Compiled | None = None
    ) -> Candidate:
        """With the multipliers, which give the sensitivities."""
        made = super().candidate(scenario, found, item, seconds)
        if is_qcqp(scenario) and found.multipliers.size:
            made.duals = Duals(scenario, compiled or compile_scenario(scenario), found.multipliers[item])
        return made

    def close_gap(self, scenario: Scenario, search: GlobalSearch, local: Candidate) -> Candidate:
        power, bound = local.power if local.feasible else math.inf, local.bound or 0.0
        if self.gap_db(power, bound) <= search.gap_db:
            search.record(power, min(bound, power))
            return local
        found = search.least_power(local.weights)
        bound = math.inf if found.infeasible else fixed_power(scenario) or max(bound, found.bound or 0.0)
        is_better = power == math.inf or (found.feasible and found.power < power * (1 - TOLERANCE))
        proof = local.proof if bound == local.bound else found.proof
        return replace(found if is_better else local, bound=bound, proof=proof)


def _by_method(scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    compiled = compile_scenario(scenario)
    memory.require_room_to_solve(scenario, compiled)
    solution = solving.solve(compiled.problem, request, None if start is None else start.weights.T.ravel())
    return solving.candidate_from(scenario, compiled, solution)
