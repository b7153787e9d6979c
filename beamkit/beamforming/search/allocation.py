"""The best powers for beams whose directions are fixed, once they are moved into the weight set."""

from collections.abc import Iterable

import numpy as np

from beamkit.beamforming.compiler.compiled import Compiled
from beamkit.beamforming.search.candidate import Candidate
from beamkit.numeric import Complex
from beamkit.qcqp.structured import Role
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario, weight_set_of
from beamkit.solvers.clock import NO_LIMIT
from beamkit.solvers.general.restoration import least_powers
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.layout import suits
from beamkit.solvers.structured.powers import best_powers
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Power

_TO_THE_END = Settings("fast", 0, NO_LIMIT)  # a search that is cut short still needs its powers


def with_best_powers(
    scenario: Scenario, problem: Problem, choices: Iterable[Complex], settings: Settings = _TO_THE_END
) -> list[Candidate]:
    """Each set of beams with the powers that are best in `problem`. A fixed modulus leaves no choice."""
    weights = weight_set_of(scenario).nearest(np.array([*choices]))
    if not fixed_power(scenario):
        weights = best_powers(problem, np.ascontiguousarray(weights.mT), settings).mT
    return [Candidate(scenario, it.copy()) for it in weights]


def with_least_powers(scenario: Scenario, compiled: Compiled, weights: Complex) -> Complex:
    """The beams with the least powers that meet the targets, or as they are if no powers do."""
    beams, constraints = weight_set_of(scenario).nearest(weights), compiled.structured
    if fixed_power(scenario) or not suits(constraints):
        return beams
    if any(part.role is Role.GENERAL for part in constraints.parts):  # more power can help with these
        (found,) = with_best_powers(scenario, Problem(constraints, Power()), [beams])
        return found.weights if found.feasible else beams
    gains = constraints.gains(beams.T, Role.TARGET)
    powers = least_powers(gains, np.full(len(gains), -1.0))
    return beams if powers is None else beams * np.sqrt(powers)
