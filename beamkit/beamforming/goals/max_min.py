"""The largest common margin over the targets or, without users, over the floors of the masks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.compiler.problem import problem_of
from beamkit.beamforming.compiler.relaxation import is_qcqp
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.margin_search import OPTIMAL_RATIO, MarginSearch, ceiling_without_interference
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search import baselines, solving
from beamkit.beamforming.search.candidate import Candidate, Duals, Proved
from beamkit.beamforming.search.dispatch import improved, least_power, search_problem
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Log, Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.constraints.power import TotalPower
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.power_budget import antenna_ceilings, power_allowed, power_alone, with_margin
from beamkit.radio.scenario import Scenario
from beamkit.radio.units import to_db
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.utilities import Margin, Utility

_MARGIN = Margin()
_DB_PER_LOGARITHM = 10 / math.log(10)
_RAISE_DB, _MOST_RAISES = 0.1, 6


class MaxMin(Goal):
    """Maximise the smallest `SINR / target` subject to every constraint."""

    quantity, heading, unit, column = "Margin over the targets", "Margin", "dB", "margin_db"
    limit = "no design exceeds"
    maximised, saves_power, needs_targets = True, False, False
    has_global_search = is_one_search = True

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        require_power_limit(scenario, self.name)
        if scenario.num_users:
            return
        if not any(mask.min_eirp for mask in scenario.eirp_masks):
            raise InputError(
                f'Without users, the goal "{self.name}" raises the floors of the EIRP masks, and there is '
                "none. Give users, or a mask with min_eirp."
            )
        for name in ("surface", "extra_streams"):
            if getattr(scenario, name):
                raise InputError(
                    f'Without users, the goal "{self.name}" shapes one beam of the array itself, and takes '
                    f"no {name}; leave it out."
                )

    def utility(self, scenario: Scenario) -> Utility:
        return _MARGIN

    def objective(self, scenario: Scenario, values: Real) -> Real:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(values)

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        return metrics.margin_db

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """The best weights within the limits, whether or not they meet the targets."""
        first, is_done = None, False
        if request.method == "auto":
            compiled = compile_scenario(scenario)
            problem = problem_of(scenario, compiled.structured, _MARGIN)
            memory.require_room_to_search(scenario, problem)
            found = solving.descend(problem, request, [start])
            first = self.candidate(scenario, found, 0, request.clock.seconds)
            is_done = found.complete[0] or not solving.can_fall_back(compiled, found, request)
            is_decided = found.feasible[0] and (first.infeasible or found.values[0] >= 1)
            if is_done and (is_decided or request.stopped):
                return first
        if not np.isfinite(power_alone(scenario)).all():  # a user has a zero channel
            return replace(least_power(scenario, request), bound=-math.inf)
        margins, decided = MarginSearch(self, scenario, request, first), None
        if request.baseline:
            margins.offer(*baselines.beams(request.baseline, scenario))
        elif not is_done:
            decided = _run_method(margins, request, start)
        if first is None and not (margins.finished or (request.baseline and request.effort == "fast")):
            for_bound = request._replace(method="auto", log=Log(), progress=False, needs_weights=False)
            margins.take_bound(search_problem(self, scenario, for_bound, [margins.best]))
        if decided is None and margins.margin < 1 - TOLERANCE and not request.stopped:
            # Decide whether the targets themselves can be met, which the status depends on.
            effort = "fast" if margins.ceiling < 1 else request.effort
            decided = least_power(scenario, request._replace(effort=effort), margins.best)
            margins.offer(decided.weights)
        steps = (*(first.history if first else ()), *request.log.steps)
        history = tuple(step._replace(iteration=count) for count, step in enumerate(steps, 1))
        made = _result(margins, decided or first or Candidate.silent(scenario), decided)
        return replace(made, history=history, stop_reason=request.stop_reason)

    def close_gap(self, scenario: Scenario, search: GlobalSearch, local: Candidate) -> Candidate:
        margins, decided = MarginSearch(self, scenario, search.request, local), None
        margins.close_gap(search)
        if margins.margin < 1 - TOLERANCE <= margins.ceiling and not search.request.stopped:
            decided = search.least_power(local.weights, any_will_do=True)  # decides the status
            margins.offer(decided.weights)
            if decided.feasible:
                margins.close_gap(search)
        return _result(margins, local, decided)

    def refine(self, scenario: Scenario, request: Request, found: Candidate) -> Candidate:
        """A larger margin, for as long as minimum power at higher targets finds one.

        At high SNR, the continuous max-min design spends power on nulls that the grid cannot keep.
        """
        for _ in range(_MOST_RAISES * (request.effort != "fast")):
            if request.stopped or not math.isfinite(margin_db := found.metrics.margin_db):
                break
            if not (raised := least_power(with_margin(scenario, margin_db + _RAISE_DB), request)).feasible:
                break
            found = improved(self, request._replace(effort="fast"), replace(raised, scenario=scenario))
        return found

    def candidate(self, scenario: Scenario, found: Found, item: int, seconds: float) -> Candidate:
        """A bound below 0 dB makes its multipliers a certificate that the targets cannot be met."""
        made = super().candidate(scenario, found, item, seconds)
        if is_qcqp(scenario) and made.infeasible:
            made.duals = Duals(scenario, compile_scenario(scenario), found.multipliers[item], math.inf)
        elif is_qcqp(scenario) and made.bound is None:
            made.bound = to_db(ceiling_without_interference(scenario))
        return made

    def rules_out(self, bounds: Any) -> Any:
        return bounds < -_DB_PER_LOGARITHM * TOLERANCE

    def scale(self, scenario: Scenario, weights: Complex, value: Any) -> Any:
        return _DB_PER_LOGARITHM

    def gap_db(self, value: Any, bound: Any) -> Any:
        return bound - value

    def format(self, value: float) -> str:
        return wording.decibels(value, "+")

    def achieved(self, design: DesignData) -> str:
        return f"a margin of {wording.decibels(design.objective or 0.0)}"

    def report_rows(self, design: DesignData) -> list[tuple[str, str]]:
        over = "the targets" if design.scenario.num_users else "the floors"
        rows = [(self.heading, f"{self.format(design.objective or 0.0)} over {over}")]
        if design.scenario.max_outage is not None and design.scenario.channel_error is not None:
            mean = self.format(design.margin_db or 0.0)
            rows.append(("Mean margin", f"{mean}, which takes no account of max_outage"))
        return rows


def require_power_limit(scenario: Scenario, goal: str) -> None:
    """Refuse a scenario in which a goal that gains from power could take any amount."""
    if scenario.max_power is not None or power_allowed(scenario) < math.inf:
        return
    unlimited = np.isinf(antenna_ceilings(scenario))
    lack = "this scenario has none" if unlimited.all() else f"none covers antenna {unlimited.argmax()}"
    raise InputError(
        f'The goal "{goal}" needs a power limit, and {lack}; give max_power, or limits that cover every '
        "antenna, such as max_antenna_power."
    )


def _run_method(margins: MarginSearch, request: Request, start: Candidate | None) -> Candidate | None:
    """Run the method; return the proof that the targets cannot be met, if it came across one.

    The first solve is the one that `"min-power"` would make, so that the two goals agree.
    """
    first = least_power(margins.scenario.replace(max_power=None), request.with_half_the_time(), start)
    margins.offer(*(it.weights for it in (first, start) if it))
    margins.secant_search()
    if not (first.feasible and 1 / OPTIMAL_RATIO < margins.margin < OPTIMAL_RATIO):  # it has searched there
        margins.search_further()
    if not first.infeasible:
        return None
    if first.proof and margins.scenario.max_power is not None:  # that limit has no part in the proof
        is_solved = compile_scenario(margins.scenario).kinds != TotalPower.option.name
        multipliers = np.zeros(len(is_solved))
        multipliers[is_solved] = first.proof.multipliers
        first.proof = Proved(margins.scenario, multipliers)
    return first


def _result(margins: MarginSearch, fallback: Candidate, decided: Candidate | None) -> Candidate:
    """The best weights and the ceiling. `decided` is a search for minimum power at the targets themselves."""
    infeasible = margins.ceiling < 1 - TOLERANCE or (decided is not None and decided.infeasible)
    weights = fallback.weights if margins.weights is None else margins.weights
    made = Candidate(margins.scenario, weights).with_proof_of(decided or fallback)
    proof = made.proof if infeasible and margins.ceiling >= 1 else margins.proof
    return replace(made, bound=to_db(margins.ceiling), infeasible=infeasible, proof=proof)
