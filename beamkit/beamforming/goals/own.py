"""The goal that an `Objective` stands for. A target is a floor, if given, and nothing is bounded."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beamkit.beamforming.compiler import relaxation
from beamkit.beamforming.compiler.problem import constraints_of, problem_of
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.max_min import require_power_limit
from beamkit.beamforming.goals.objective import Objective, check_gradient, evaluated, require_finite
from beamkit.beamforming.goals.rates import require_targets_for_outage, with_given_targets
from beamkit.beamforming.loops.common_stream import best_of_both
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search import dispatch
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, gaussian
from beamkit.qcqp.structured import Role
from beamkit.radio.layout import weights_shape
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.power_budget import power_allowed, power_alone
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.radio.stages import as_seen
from beamkit.solvers.efforts import Effort
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.starts import regularised
from beamkit.solvers.structured.utilities import Margin, Own, Power
from beamkit.text import short_name

_NOISE = 0.03  # the amplitude of what is added to the first beams, so that no column is zero
_FAR_MORE, _CLEAR_GAIN = 1e3, 0.1  # factors on the weights, and on the size of the value
_UNLIMITED = 1e12  # times the least power that meets the constraints


@dataclass(frozen=True)
class OwnGoal(Goal):
    """Minimise the caller's function subject to every constraint and to the targets given.

    Attributes:
        given: The objective; `None` for the goal of a finished design, which has only its words.
    """

    given: Objective | None = None

    unit, column, limit = "", "objective", ""
    is_own = has_optional_targets = True
    saves_power = False

    def __post_init__(self) -> None:
        vars(self).update(quantity=short_name(self.name), heading=short_name(self.name))

    def check(self, scenario: Scenario) -> None:
        if self.given is None:
            raise InputError(f'"{self.name}" is only the name of an objective; give the Objective itself.')
        if Candidate.silent(self.posed(scenario)).feasible:
            require_power_limit(scenario, self.name)  # nothing else gives the weights a scale
        require_targets_for_outage(scenario, self.name)
        check_gradient(self.given, _sample_weights(scenario))

    def posed(self, scenario: Scenario) -> Scenario:
        return with_given_targets(scenario)

    def utility(self, scenario: Scenario) -> Own:
        is_on_grid = bool(scenario.phase_bits and not scenario.rf_chains)
        function = partial(self._of_beams, is_band=bool(scenario.block))
        return Own(function, -1.0 if self.maximised else 1.0, is_on_grid)

    def _of_beams(self, beams: Complex, *, is_band: bool) -> tuple[float, Complex]:
        """Items that are no band share their stages, and the mean of their values counts."""
        assert self.given is not None
        if is_band or len(beams) == 1:
            value, gradient = evaluated(self.given, beams.mT if is_band else beams[0].T)
            return value, gradient.mT.reshape(beams.shape)
        values, gradients = zip(*(evaluated(self.given, it.T) for it in beams), strict=True)
        return sum(values) / len(beams), np.array(gradients).mT / len(beams)

    def problem(self, scenario: Scenario, items: int = 1) -> Problem:
        """Without targets, there are no links. The steps need one form, so a slack limit may stand in."""
        problem = super().problem(scenario, items)
        if not scenario.targets.any():
            parts = (it for it in problem.constraints.parts if it.role is not Role.TARGET)
            problem = problem.with_parts(*parts)._replace(
                links=problem.links._replace(streams=0, has_common=False)
            )
        return problem if problem.row_parts else problem.within_power(2 * problem.power_allowed())

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        """NaN without the function."""
        if self.given is None:
            return math.nan
        with np.errstate(all="ignore"):
            value = evaluated(self.given, weights)[0]
        require_finite(self.given, "value", value, "weights that meet every constraint")
        return value

    def fingerprint(self, scenario: Scenario) -> list[Real]:
        return [np.array(evaluated(self.given, _sample_weights(scenario))[0])] if self.given else []

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """Minimum power settles whether there is a design, which takes no call of the function."""
        is_asked = self.problem(scenario).asks_for_power
        least = _least_power(scenario, request, start) if is_asked else Candidate.silent(scenario)
        if (is_asked and not least.feasible) or not request.needs_weights:
            return least
        first = self._first(scenario, request, start, least)
        guide = first if relaxation.keeps_the_weights(scenario) else None
        is_free = guide and request.analog is None and not scenario.surface
        if is_free and (analog := dispatch.exact_analog(scenario, first.weights)) is not None:
            return replace(first, scenario=scenario, analog=analog, relaxed=guide)
        starts = [start, first] if scenario.codebook is None else [start, least, first]
        found = dispatch.search_problem(self, scenario, request, starts)
        if not (found.feasible or request.stopped) and is_asked:
            found = dispatch.search_problem(self, scenario, request, [least])
        if not found.feasible:
            return replace(least, stop_reason=found.stop_reason)
        if power_allowed(scenario) == math.inf and self._gains_from_power(found, least):
            raise InputError(f'The objective "{self.name}" improves with ever more power; give max_power.')
        return replace(found, relaxed=guide)

    def _gains_from_power(self, found: Candidate, least: Candidate) -> bool:
        """Whether the search ran to a huge power, or stopped where far more power is clearly better."""
        assert self.given is not None
        if found.power > _UNLIMITED * least.power:
            return True
        stronger = replace(found, weights=_FAR_MORE * found.weights)
        with np.errstate(all="ignore"):
            now, then = (evaluated(self.given, it.weights)[0] for it in (found, stronger))
        return stronger.feasible and (then - now if self.maximised else now - then) > _CLEAR_GAIN * abs(now)

    def _first(
        self, scenario: Scenario, request: Request, start: Candidate | None, least: Candidate
    ) -> Candidate:
        """The design without the phase shifters if there are any, or else RZF for all users."""
        if relaxation.keeps_the_weights(scenario):
            simpler = relaxation.relaxed(scenario, request.clock)
            earlier = start and replace(start.relaxed or start, scenario=simpler, analog=None)
            return self.optimise(simpler, request.inner().with_half_the_time(), earlier)
        allowed, everyone = power_allowed(scenario), np.where(scenario.targets > 0, scenario.targets, 1.0)
        seen = with_targets(as_seen(scenario, least.reflection), everyone)
        with np.errstate(all="ignore"):
            problem = problem_of(seen, constraints_of(seen), Margin() if allowed < math.inf else Power())
            beams = np.nan_to_num(regularised(problem)[:, 0]).mT.reshape(weights_shape(scenario))
        noise = gaussian(np.random.default_rng(request.seed), beams.shape, "complex")
        beams = beams + _NOISE * (np.sqrt(np.mean(np.abs(beams) ** 2)) or 1.0) * noise
        beams *= math.sqrt(
            (allowed if allowed < math.inf else least.power) / Candidate(scenario, beams).power
        )
        return Candidate(scenario, beams, reflection=least.reflection)

    def candidate(self, scenario: Scenario, found: Found, item: int, seconds: float) -> Candidate:
        return replace(super().candidate(scenario, found, item, seconds), bound=None)

    def gap_db(self, value: Any, bound: Any) -> Any:
        return math.nan

    @property
    def axis_label(self) -> str:
        return self.quantity

    def format(self, value: float) -> str:
        return f"{value:.6g}"

    def achieved(self, design: DesignData) -> str:
        return f"{self.quantity} = {self.format(design.objective or 0.0)}"

    def report_rows(self, design: DesignData) -> list[tuple[str, str]]:
        sense = "maximised" if self.maximised else "minimised"
        return [("Objective", f"{self.format(design.objective or 0.0)}, {sense}")]


class MaximisedOwnGoal(OwnGoal):
    """The same for a function that is maximised."""

    maximised = True


def _sample_weights(scenario: Scenario) -> Complex:
    """Fixed random weights of the power that the limits allow, or else that the users need alone."""
    weights = gaussian(np.random.default_rng(0), weights_shape(scenario), "complex")
    choices = power_allowed(scenario), power_alone(scenario).sum(), 1.0
    power = next(it for it in choices if 0 < it < math.inf)
    return weights * math.sqrt(power / Candidate(scenario, weights).power)


def _least_power(scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
    """Weights that meet the constraints, or the closest ones with any proof that there are none."""
    efforts: tuple[Effort, ...] = ("fast", request.effort)
    search = partial(best_of_both, dispatch.search) if scenario.common_stream else dispatch.search
    for effort in dict.fromkeys(efforts):
        inner = request.inner(effort=effort, tree=None, needs_weights=True).with_half_the_time()
        found = search(goal_named(DEFAULT_GOAL), scenario, inner, start)
        if found.feasible or found.infeasible:
            break
    return replace(
        found, bound=None, history=(), relaxed=None, proof=found.proof if found.infeasible else None
    )
