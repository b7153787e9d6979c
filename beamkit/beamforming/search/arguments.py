"""The arguments of `design`, checked: the goal, the request and the start."""

import math
from typing import Any, cast

import numpy as np

from beamkit.beamforming import refusals
from beamkit.beamforming.choices import METHODS
from beamkit.beamforming.compiler import memory
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.objective import Objective
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Log, Request
from beamkit.errors import unknown_choice
from beamkit.numeric import Seed, finite
from beamkit.radio.metrics import as_weights
from beamkit.radio.quantities import TIME, without_units
from beamkit.radio.scenario import Scenario, require_purpose, require_scenario
from beamkit.radio.stages import analog_of
from beamkit.solvers import driver
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort
from beamkit.solvers.general.strategy import THOROUGH_WORK
from beamkit.solvers.methods.branch_and_bound import BranchAndBound, TreeSearch
from beamkit.solvers.registry import Solver, resolve
from beamkit.solvers.relaxation.tree import Budget


def checked_request(
    scenario: Scenario,
    goal: str | Objective = DEFAULT_GOAL,
    method: str | Solver = "auto",
    effort: Effort = "normal",
    seed: Seed = 0,
    time_limit: float | str | None = None,
) -> tuple[Goal, Request]:
    """The goal and the settings that the arguments of `design` stand for. The clock starts here."""
    began = Clock.start().began
    require_scenario(scenario)
    require_purpose(scenario)
    chosen = goal_named(goal)
    if not isinstance(method, str):
        resolve(method)
    elif method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    seconds = without_units(time_limit, TIME, "time_limit")
    driver.check_settings(effort, seed, seconds)
    refusals.require_taken(chosen, scenario, method)
    memory.require_room_for_rows(scenario)
    clock = Clock(began, math.inf if seconds is None else began + seconds)
    request = Request(method, effort, seed, clock, Log())
    if request.is_global:
        tree = cast(BranchAndBound, resolve(method)).search(effort, clock.left)
        return chosen, request._replace(tree=tree)
    if method == "auto" and effort == "thorough":
        return chosen, request._replace(tree=TreeSearch(budget=Budget(work=THOROUGH_WORK)))
    return chosen, request


def checked_start(scenario: Scenario, start: Any) -> Candidate | None:
    """What a caller gave as `start`, with those of its stages that fit the scenario."""
    if start is None:
        return None
    is_design = isinstance(start, DesignData)
    weights = as_weights(scenario, finite(start.closest if is_design else start, "start"), "start")
    first, chains = Candidate(scenario, weights), scenario.rf_chains
    if is_design and scenario.surface and np.shape(start.reflection) == (scenario.surface.num_elements,):
        first.reflection = start.reflection
    if is_design and np.shape(start.analog) == (scenario.num_antennas, chains):
        first.analog = start.analog if start.scenario.connection == scenario.connection else None
    if chains and first.analog is None:
        first.analog = analog_of(scenario, weights)
    return first
