"""The best powers for beams whose directions are fixed, once they are moved into the weight set."""

from collections.abc import Iterable, Iterator

import numpy as np

from beamkit.beamforming.compiler.codebook import nearest_allowed
from beamkit.beamforming.compiler.compiled import Compiled
from beamkit.beamforming.search import baselines
from beamkit.beamforming.search.candidate import Candidate
from beamkit.numeric import Complex, normalised
from beamkit.qcqp.structured import Role
from beamkit.radio.band import with_continuous_phase
from beamkit.radio.layout import weight_set_of
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.solvers.clock import NO_LIMIT
from beamkit.solvers.general.restoration import least_powers
from beamkit.solvers.structured.descender import ranked
from beamkit.solvers.structured.directions import Directions
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.layout import suits
from beamkit.solvers.structured.powers import best_powers, best_powers_over_band
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.search import search
from beamkit.solvers.structured.utilities import Own, Power

_TO_THE_END = Settings("fast", 0, NO_LIMIT)  # a search that is cut short still needs its powers


def with_best_powers(
    scenario: Scenario, problem: Problem, choices: Iterable[Complex], settings: Settings | None = None
) -> list[Candidate]:
    """Each set of beams with the powers that are best in `problem`. A fixed modulus leaves no choice."""
    weights = nearest_allowed(scenario, np.array([*choices]))
    if not fixed_power(scenario):
        weights = _powered(scenario, problem, weights, settings)
    return [
        Candidate(scenario, with_continuous_phase(scenario, it) if scenario.block else it.copy())
        for it in weights
    ]


def _powered(scenario: Scenario, problem: Problem, weights: Complex, settings: Settings | None) -> Complex:
    narrows, settings = settings is not None and settings.effort == "fast", settings or _TO_THE_END
    if isinstance(problem.utility, Own):
        return np.array([_for_own_utility(problem, problem.utility, it, settings) for it in weights])
    support = weight_set_of(scenario).support(weights.shape)
    if scenario.block:
        given = Directions.of(weights.swapaxes(0, 1).mT, support)
        return np.array([*best_powers_over_band(problem, given, settings)]).mT
    given = Directions.of(weights.mT[None], support)
    return best_powers(problem, given, settings, narrows=narrows)[0].dense()[0].mT


def _for_own_utility(problem: Problem, utility: Own, weights: Complex, settings: Settings) -> Complex:
    """One set of beams, with the powers to which a descent leads from theirs."""
    units = normalised(beams := np.array(weights.mT, ndmin=3), axis=2)
    scalar = Directions.of(units[:, None], np.ones(weights.shape[-2:], bool)).problem_of_powers(problem)
    start = Start(np.linalg.norm(beams, axis=2, keepdims=True) * np.eye(beams.shape[1], dtype=complex))
    found = search(scalar._replace(utility=utility.along(units)), settings._replace(effort="fast"), [start])
    return (units * np.abs(np.nan_to_num(found.beams)).sum(axis=2, keepdims=True)).mT.reshape(weights.shape)


def baseline_beams(name: str, scenario: Scenario, problem: Problem) -> Iterator[Complex]:
    """A baseline's sets of beams for the problem of one scenario."""
    return baselines.beams(name, _for_baselines(scenario, problem))


def _for_baselines(scenario: Scenario, problem: Problem) -> Scenario:
    """A baseline weighs its users by their targets. For a utility of the rates, all weigh the same."""
    return with_targets(scenario, np.ones(scenario.num_users)) if problem.utility.is_rate else scenario


def baseline_on_stack(name: str, scenario: Scenario, problem: Problem, settings: Settings) -> Found:
    """For each item, the best of a baseline's sets of beams with its best powers. Nothing is proved."""
    utility, allowed = problem.utility, weight_set_of(scenario)
    choices = baselines.directions(name, _for_baselines(scenario, problem))
    if allowed.is_phase_only or scenario.codebook is not None:
        weights = nearest_allowed(scenario, choices.dense().mT)
        choices = Directions.of(weights.mT, allowed.support(weights.shape))
    search = settings if utility.is_rate or scenario.streams else _TO_THE_END  # as for one scenario
    powered, states = best_powers(problem, choices, search, narrows=settings.effort == "fast")
    best = ranked(states)[:, :1]
    costs = np.take_along_axis(states[..., 0], best, axis=1)[:, 0]
    return Found.unproved(problem, powered.chosen(best).dense()[:, 0], np.abs(costs), settings.clock)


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
