"""The least total interference at the primary users; ties go to less power.

If the users can be served from the null space of the primary users' channels, with less than `CEILING` times
the minimum power, the answer is the minimum power there. Otherwise the objective is the leakage plus
`ε |W|^2`, with `ε` lowered until that term is a small share of it: that breaks ties, and keeps the objective
positive definite, which every method can take.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.beamforming.compiler.problem import with_elements
from beamkit.beamforming.compiler.public import to_qcqp
from beamkit.beamforming.compiler.serving import restricted
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.results.verification import best_of
from beamkit.beamforming.search import solving
from beamkit.beamforming.search.allocation import with_least_powers
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.dispatch import improved, least_power
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, normalised
from beamkit.qcqp.certificate import CEILING
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP, TOLERANCE
from beamkit.qcqp.solution import ABSOLUTE_GAP, OPTIMAL_DB, Step, steps
from beamkit.qcqp.structured import Role, Rows, StructuredQCQP
from beamkit.radio.balls import by_shares
from beamkit.radio.band import block_shares
from beamkit.radio.estimates import primary_error_power
from beamkit.radio.layout import serving_of, weight_set_of
from beamkit.radio.leakage import leakage, most_leakage, primary_subcarriers
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.power_budget import power_allowed, power_alone
from beamkit.radio.scenario import Scenario
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Power, Utility

_NO_LEAKAGE = 1e-14  # of the most that the power could cause
_ROUND_OFF = 1e-26  # the same share for a null that is exact to round-off: amplitudes of 1e-13
_POWER_SHARE = 1e-4  # of the objective, for the term that breaks ties
_RIDGE = 1e-9  # of the leakage's mean gain: the structured search's price on power
_LEAST_RIDGE = 1e-13  # of the leakage's largest gain; below it the objective is singular to round-off
_NULL_SPACE_WORK = 20.0  # operations per row and entry of the basis, before the first look at the clock
_MOST_ROUNDS = 6
_RANK = 1e-12


class MinLeakage(Goal):
    """Minimise the power that all primary users receive, subject to every target and constraint."""

    quantity, heading, column = "Total interference", "Leakage", "interference"
    limit = "no design leaks less than"
    has_global_search = True
    # That is the leakage with a price on power, or the power in a null space.
    history_label = "Objective of the last solve (W)"

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if not scenario.num_primary_users:
            raise InputError(
                f'The goal "{self.name}" needs primary users, and this scenario has none; give '
                "primary_channels or primary_covariances."
            )

    def utility(self, scenario: Scenario) -> Utility:
        """The leakage with a price on power, which breaks ties and keeps the cost above 0."""
        cost = _leakage_form(scenario)
        gain = float(squared(cost.rows).sum()) / scenario.num_antennas
        shares = block_shares(scenario)[:, None, None] if scenario.block else 1.0
        return Power(replace(cost, loading=cost.loading + shares * (_RIDGE * gain or 1.0)))

    def cost(self, scenario: Scenario) -> KroneckerForms:
        return _leakage_form(scenario)

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """The weights that leak least. For a baseline's directions, the least powers do."""
        alone = power_alone(scenario).sum()
        if alone == math.inf or not scenario.num_primary_users:  # a zero channel, or a surface's relaxation
            return _with_trivial_bound(least_power(scenario, request))
        compiled = to_qcqp(scenario)
        if not request.baseline:
            memory.require_room_to_solve(scenario, compiled)
        space = _Space(scenario, compiled)
        has_one_null_space = not (request.baseline or space.cost.loaded) and serving_of(scenario) is None
        nulled = _in_null_space(space, request.with_half_the_time(), start) if has_one_null_space else None
        if nulled and nulled.power < CEILING * alone:
            return nulled
        best = _feasible_design(self, space, request, start)
        if nulled and not (best.feasible and nulled.power > CEILING * best.power):
            return nulled
        if not best.feasible:
            return _with_trivial_bound(best)
        best, bound = (best, 0.0) if request.baseline else _descend(space, request, best)
        if request.method == "auto" and not has_one_null_space:
            best = improved(self, request, best)
        if request.effort != "fast" and not _is_nulled(scenario, best.weights):
            bound = _tightened(space, request, best, bound)
        return Candidate(scenario, best.weights, bound, best.history, request.stop_reason)

    def close_gap(self, scenario: Scenario, search: GlobalSearch, local: Candidate) -> Candidate:
        """Here the objective is the leakage itself, with no term that breaks ties."""
        if not local.feasible:
            if not (first := search.least_power(local.weights, any_will_do=True)).feasible:
                return _with_trivial_bound(first)
            local = Candidate(scenario, first.weights)
            if not scenario.phase_bits:  # the local search would leave the grid
                local = best_of(self, self.optimise(scenario, search.request, local), local)
        leaked, bound = leakage(scenario, local.weights), local.bound or 0.0
        if _is_nulled(scenario, local.weights) or self.gap_db(leaked, bound) <= search.gap_db:
            search.record(leaked, min(bound, leaked))
            return local
        space = _Space(scenario, compile_scenario(scenario))
        problem = space.problem(space.compiled.problem, space.basis, 0.0)
        solution = search.solve(problem, _coordinates(local, space.basis))
        found = space.candidate(solution.x, space.basis)
        is_better = found.feasible and leakage(scenario, found.weights) < leaked * (1 - _POWER_SHARE)
        proved = solution.lower_bound if solution.found else None
        return Candidate(scenario, found.weights if is_better else local.weights, max(bound, proved or 0.0))

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        return leakage(scenario, weights)

    def scale(self, scenario: Scenario, weights: Complex, value: Any) -> Any:
        return value + _NO_LEAKAGE / ABSOLUTE_GAP * most_leakage(scenario, weights)

    def is_exact(self, scenario: Scenario, weights: Complex, value: Any, bound: Any) -> Any:
        return _is_nulled(scenario, weights)

    def achieved(self, design: DesignData) -> str:
        return f"{self.format(design.objective or 0.0)} of interference"


def _is_nulled(scenario: Scenario, weights: Complex) -> bool:
    """Whether round-off explains the leakage, or it is negligible beside the power, noise and caps."""
    leaked, most = leakage(scenario, weights), most_leakage(scenario, weights)
    level = min(scenario.noise_power.min(initial=math.inf), scenario.max_interference.min(initial=math.inf))
    return leaked <= max(_ROUND_OFF * most, min(_NO_LEAKAGE * most, TOLERANCE * level))


def _leakage_form(scenario: Scenario) -> KroneckerForms:
    rows = with_elements(by_shares(scenario)).primary_users.rows / primary_subcarriers(scenario) ** 0.5
    if scenario.block and rows.ndim == 2:  # one channel for the band
        rows = rows * np.sqrt(block_shares(scenario))[:, None, None]
    count = rows.shape[-2]
    form = KroneckerForms.of_rows(rows, np.ones((count, scenario.num_columns)), np.array([0, count]))
    if (error := scenario.primary_channel_error) is None:
        return form
    powers = primary_error_power(scenario.primary_users, error)  # the search leaves out a surface's share
    if not scenario.block:
        return replace(form, loading=form.loading + powers.sum() / primary_subcarriers(scenario))
    by_tone = powers.reshape(len(error), -1).sum(axis=0) / scenario.num_subcarriers
    blocks = np.arange(scenario.num_subcarriers) // scenario.block
    by_block = np.bincount(blocks, np.broadcast_to(by_tone, len(blocks)))
    return replace(form, loading=form.loading + by_block[:, None, None])


def _with_trivial_bound(found: Candidate) -> Candidate:
    return replace(found, bound=math.inf if found.infeasible else 0.0)


def _feasible_design(goal: Goal, space: "_Space", request: Request, start: Candidate | None) -> Candidate:
    """A design of minimum power or, if that leaks less, the start with its least powers."""
    scenario = space.scenario
    best = least_power(scenario, request._replace(effort="fast"), start)
    if not (best.feasible or best.infeasible or request.effort == "fast"):
        best = least_power(scenario, request, start)
    if start is None or request.baseline:
        return best
    given = replace(best, weights=with_least_powers(scenario, space.compiled, start.weights))
    return best_of(goal, best, given) if given.feasible else best


class _Space:
    """The compiled problem with the leakage as its objective, in the directions that matter."""

    def __init__(self, scenario: Scenario, compiled: Compiled) -> None:
        self.scenario, self.compiled, self.cost = scenario, compiled, _leakage_form(scenario)
        if compiled.serving is not None:
            self.cost = cast(Rows, restricted(Rows(Role.CAP, self.cost, 1.0), compiled.serving)).forms
        self.rows = self.cost.rows
        self.basis = self.span_of(compiled.problem)

    def span_of(self, problem: QCQP) -> Complex:
        """An orthonormal basis of what the leakage and `problem` see.

        Channel error gives a user power from any direction, so then one more stands for all the rest.
        """
        forms = problem.forms.factored()
        rows = np.concatenate([self.rows, forms.rows])
        if len(rows) > forms.width and (np.count_nonzero(rows, axis=1) == 1).sum() >= forms.width:
            return np.eye(forms.width, dtype=complex)  # limits on antennas, for which no SVD is needed
        spare = int((forms.loading < 0).any())
        vectors, rank = _row_space(rows, spare)
        size = rank + spare
        return vectors[:, :size] if size < forms.width else np.eye(forms.width, dtype=complex)

    def problem(self, constraints: QCQP, basis: Complex, ridge: float) -> QCQP:
        """Least leakage plus `ridge` times the power, for beams `basis @ x`."""
        cost = replace(self.cost, rows=self.rows @ basis, loading=self.cost.loading + ridge)
        return replace(constraints, cost=cost, forms=_in_basis(constraints.forms.factored(), basis))

    def candidate(self, x: Complex, basis: Complex, history: Sequence[Step] = ()) -> Candidate:
        """A point in the coordinates of `basis`, as weights."""
        beams = basis @ x.reshape(self.scenario.num_columns, -1).T
        weights = solving.in_weight_set(self.scenario, self.compiled, beams)
        return Candidate(self.scenario, weights, 0.0, tuple(history))


def _in_null_space(space: _Space, request: Request, start: Candidate | None) -> Candidate | None:
    """The minimum power that leaks nothing, if the method finds any."""
    vectors, count = _row_space(space.rows @ space.basis, space.basis.shape[1])
    scenario, basis = space.scenario, space.basis @ vectors[:, count:]
    work = _NULL_SPACE_WORK * space.compiled.row_count * basis.size
    if not (basis.size and request.clock.has_time_for(work)):
        return None
    rows = (part.as_rows(len(basis), scenario.num_columns) for part in space.compiled.structured.parts)
    parts = tuple(part._replace(forms=_in_basis(part.forms, basis)) for part in rows)
    problem, found = Problem(StructuredQCQP(basis.shape[1], scenario.num_columns, parts), Power()), None
    if not weight_set_of(scenario).is_phase_only and solving.can_descend(problem, request):
        first = start and Candidate(scenario, adjoint(basis) @ start.weights)
        result = solving.descend(problem, request, [first])
        if result.complete[0] or request.stopped:
            history = steps(result.traces[0, : result.rounds[0]], request.clock.seconds)
            found = space.candidate(result.beams[0], basis, history)
    if found is None:
        solution = solving.solve(problem.constraints.general, request, _coordinates(start, basis))
        found = space.candidate(solution.x, basis, solution.history)
    request.record(leakage(scenario, found.weights), 0.0, "in the null space")
    found.stop_reason = request.stop_reason
    return found if found.feasible and _is_nulled(scenario, found.weights) else None


def _descend(space: _Space, request: Request, best: Candidate) -> tuple[Candidate, float]:
    """From a feasible design, the one that leaks least, and the bound that comes with it."""
    scenario, bound, ridge = space.scenario, 0.0, math.inf
    least_ridge = _LEAST_RIDGE * float(np.vdot(space.rows, space.rows).real)
    for _ in range(_MOST_ROUNDS):
        leaked = leakage(scenario, best.weights)
        wanted = max(_POWER_SHARE * leaked / best.power, least_ridge)
        if wanted > ridge / 8 or _is_nulled(scenario, best.weights) or request.stopped:
            break
        ridge = wanted
        problem = space.problem(space.compiled.problem, space.basis, ridge)
        solution = solving.solve(problem, request, _coordinates(best, space.basis))
        if solution.found and solution.lower_bound:
            bound = max(bound, _without_ridge(space, solution.lower_bound, ridge))
        found = space.candidate(solution.x, space.basis, solution.history)
        if found.feasible and leakage(scenario, found.weights) < leaked:
            best = found
        leaked = leakage(scenario, best.weights)
        request.record(leaked, 0.0, f"leakage {leaked:.4g} W")
    return best, bound


def _without_ridge(space: _Space, bound: float, ridge: float) -> float:
    """A bound on the leakage from one on `leakage + ridge |W|^2`, if limits or the leakage bound `|W|^2`."""
    rows = space.rows @ space.basis
    is_definite = len(rows) >= rows.shape[1] and space.compiled.serving is None
    weakest = np.linalg.svd(rows, compute_uv=False)[-1] ** 2 if is_definite else 0.0
    weakest += space.cost.loading.min()
    return max(bound - ridge * power_allowed(space.scenario), bound * float(weakest / (weakest + ridge)))


def _tightened(space: _Space, request: Request, best: Candidate, bound: float) -> float:
    """The bound of the relaxation with the leakage itself as its objective.

    That objective is singular, and a constraint that costs no leakage can leave round-off in its null
    space which spoils the proof. So the constraints that do cost some are then tried alone.
    """
    enough = leakage(space.scenario, best.weights) * 10 ** (-OPTIMAL_DB / 10)
    constraints = space.compiled.problem
    for _ in range(2):
        if bound >= enough or request.stopped:
            break
        basis = space.span_of(constraints)
        solution = solving.prove(space.problem(constraints, basis, 0.0), request, _coordinates(best, basis))
        if not solution.found or solution.multipliers is None:
            break
        bound = max(bound, solution.lower_bound or 0.0)
        weight = np.abs(solution.multipliers)
        constraints = constraints.take((weight >= 1e-4 * weight.max()).nonzero()[0])
    return bound


def _row_space(rows: Complex, spare: int) -> tuple[Complex, int]:
    """Orthonormal columns that span the rows, followed by others if `spare` is not 0; and the rank."""
    unit_rows = normalised(rows, axis=1)
    _, values, right = np.linalg.svd(unit_rows, full_matrices=spare > 0 and len(rows) < rows.shape[1])
    return adjoint(right), int((values > _RANK * values[0]).sum())


def _in_basis(forms: KroneckerForms, basis: Complex) -> KroneckerForms:
    """The forms for beams `basis @ x`. A row that leaves only round-off becomes zero."""
    rows = forms.rows @ basis
    rows[np.linalg.norm(rows, axis=1) <= _RANK * np.linalg.norm(forms.rows, axis=1)] = 0
    return forms.with_rows(rows)


def _coordinates(point: Candidate | None, basis: Complex) -> Complex | None:
    return None if point is None else (adjoint(basis) @ point.weights).T.ravel()
