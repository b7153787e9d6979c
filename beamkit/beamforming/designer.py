"""`design`, `lower_bound`, and the `Design` that they are about."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming import advice, exchange, loops, memory, outage, report, wording
from beamkit.beamforming.choices import BASELINES, BLOCK_DIAGONALISATION, METHODS
from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.context import Context
from beamkit.beamforming.diagnosis import diagnose, violated
from beamkit.beamforming.goals import GOALS, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.hardware import hybrid, surface
from beamkit.beamforming.hardware import loop as hardware
from beamkit.beamforming.mimo import loop as mimo
from beamkit.beamforming.outcome import Outcome
from beamkit.beamforming.reference import reference_objective
from beamkit.beamforming.result import Conflict, Cost, DesignData
from beamkit.beamforming.verification import Verdict, verify
from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Complex, Real, Seed, finite
from beamkit.parallel.blas import one_blas_thread
from beamkit.progress import progress_bar
from beamkit.qcqp.solution import Status, StopReason, stop_reason_of
from beamkit.radio.metrics import as_weights, meets_target
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.quantities import TIME, without_units
from beamkit.radio.scenario import Scenario, require_purpose, require_scenario
from beamkit.radio.stages import as_analog, as_reflection, has_hardware
from beamkit.solvers import driver
from beamkit.solvers.registry import Solver, name_of, resolve
from beamkit.solvers.run import Effort


class Design(DesignData):
    """A beamformer with its link metrics and its proof, or the reason why there is none.

    `print` shows its report.

    Every figure is recomputed from the weights, in the scenario's units. With no feasible design the
    figures are `None`; `evaluate(scenario, closest)` gives those of the best attempt. The one
    exception is `"max-min"` with a negative margin: the status says that the targets are missed, but the
    best-margin weights, which keep every limit, are still in `weights` and have their figures.

    Attributes:
        status: `"optimal"`, `"feasible"`, `"infeasible"` or `"not-found"`.
        scenario: What was asked for.
        goal: What was optimised.
        method: The name of the method asked for.
        closest: `(antennas, groups)`: the weights or, with no feasible design, the best attempt.
        metrics: The link metrics of the weights; `None` exactly when there are no weights.
        served: `(users,)` booleans; all true except under `"most-users"`.
        objective: The goal's own value: watts of power or leakage, dB of margin, users served, or bit/s/Hz.
        bound: The proved limit on that value.
        gap_db: The distance between the two.
        lower_bound: Under `"min-power"`, the proved minimum power in watts; `inf` when infeasible.
        reason: Why there is no design.
        conflict: The users and limits that cannot be satisfied together, when that is proved.
        costs: Where power is minimised, its sensitivity to each target and limit, the largest first.
        outage: `(users,)`: under channel error, the probability that each misses its target.
        warnings: Anything that makes the answer suspect, and what its checks left out.
        seconds: The time taken.
        history: One `Step` per iteration of the last solve, or per solve if the goal takes many.
        stop_reason: Why the search ended.
        analog: `(antennas, rf_chains)` in a hybrid array: entries of modulus 1, or 0 where nothing is wired.
        reflection: `(elements,)` with a surface, of modulus 1.
        reference_objective: With `phase_bits`, `rf_chains` or a surface: the objective of a design for a
            fully digital array without a surface, if one was found.
    """

    @classmethod
    def from_weights(
        cls,
        scenario: Scenario,
        weights: ArrayLike,
        goal: str = "min-power",
        *,
        analog: ArrayLike | None = None,
        reflection: ArrayLike | None = None,
    ) -> "Design":
        """Verify weights from anywhere, and prove how far they are from the best possible.

        The result has the report, plots and saved file of any design. The weights are not changed. If they
        violate a constraint, the status is `"not-found"`, or `"infeasible"` if no weights can meet them all;
        the weights are then in `closest`.

        Args:
            scenario: The users, their targets and the limits.
            weights: `(antennas, groups)`.
            goal: What the weights are judged by, as in `design`.
            analog: `(antennas, rf_chains)`, which a hybrid array needs. The digital stage follows from it.
            reflection: `(elements,)`, which a scenario with a surface needs.

        Examples:
            >>> import beamkit as bk
            >>> scenario = bk.Scenario.from_channels([[1, 1]], noise_power=1)
            >>> one_antenna = bk.Design.from_weights(scenario, [1, 0])
            >>> print(f"{one_antenna.status}, {one_antenna.gap_db:.2f} dB above the minimum power")
            feasible, 3.01 dB above the minimum power
        """
        chosen, context = checked_request(scenario, goal, "auto", "normal", 0, None)
        given = as_weights(scenario, finite(weights, "weights"))
        stages = as_analog(scenario, analog), as_reflection(scenario, reflection)
        with one_blas_thread():
            best = loops.optimise(chosen, scenario, context, None)
            served = meets_target(scenario, given) if chosen.chooses_users else None
            outcome = Outcome(given, best.bound, (), StopReason.NOT_RUN, best.infeasible, served=served)
            outcome.analog, outcome.reflection = stages
            verdict, outages, reason, conflict = verify(scenario, chosen, outcome), None, None, None
            if verdict.metrics is not None and scenario.channel_error is not None:
                outcome, outages, reason = outage.check(chosen, chosen.posed(scenario), outcome, context)
                verdict = verify(scenario, chosen, outcome)
            if verdict.status is Status.INFEASIBLE:
                reason, conflict = diagnose(chosen.posed(scenario), chosen, verdict, best.attempt, context)
            elif not verdict.found:
                reason = violated(chosen.posed(scenario), outcome)
        made = _assemble(scenario, chosen, "given", outcome, verdict, context, reason, conflict, outages)
        return replace(made, stop_reason=StopReason.NOT_RUN)

    def __str__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)


def design(
    scenario: Scenario,
    *,
    goal: str = "min-power",
    method: str | Solver = "auto",
    effort: Effort = "normal",
    start: ArrayLike | None = None,
    seed: Seed = 0,
    time_limit: float | str | None = None,
    progress: bool = False,
) -> Design:
    """Design one beam per group, verify it in the scenario's units, and prove how good it is.

    With the default goal, this solves

        minimise    sum over the groups g of |w_g|^2
        subject to  |H[k] @ w_g|^2 >= target_k * (sum over i != g of |H[k] @ w_i|^2 + noise_k)

    for every user k of every group g, within the scenario's limits. A request that cannot be met is not an
    error: the design's `status` and `reason` say so.

    Args:
        scenario: The users, their targets and the limits.
        goal: `"min-power"`; `"max-min"`, the largest common margin over the targets within the limits;
            `"min-leakage"`, the least total interference at the primary users; `"most-users"`; or a rate
            goal: `"sum-rate"`, `"proportional-fair"` or `"max-min-rate"` (max-min fairness), under which a
            target is a floor, and counts only if it was given.
        method: A method's name, one of the baselines `"mrt"`, `"zf"`, `"rzf"` and `"bd"`, a solver
            from `beamkit.solvers`, or your own `Solver`.
        effort: `"fast"` (one start, and only the bound from its multipliers), `"normal"` or `"thorough"`.
        start: Weights to start from, `(antennas, groups)`. They need not be feasible; baselines ignore them.
        seed: The same seed gives the same design.
        time_limit: Seconds for the whole call, after which the best design so far is returned.
        progress: Show a progress bar on standard error.

    Examples:
        >>> import beamkit as bk
        >>> scenario = bk.Scenario.from_channels([[1, 0], [0, 2]], groups=2, sinr_db=10, noise_power=1)
        >>> design = bk.design(scenario)
        >>> print(f"{design.status}, {design.power:.2f} W, weights {design.weights.shape}")
        optimal, 12.50 W, weights (2, 2)
    """
    chosen, context = checked_request(scenario, goal, method, effort, seed, time_limit)
    first = None if start is None else as_weights(scenario, finite(start, "start"), "start")
    return run_request(scenario, chosen, context, first, progress=progress)


def run_request(
    scenario: Scenario, chosen: Goal, context: Context, first: Complex | None, *, progress: bool = False
) -> Design:
    """`design`, for a request that is checked."""
    one_solve = chosen.is_total_power and scenario.channel_error is None and not loops.any_applies(scenario)
    context.progress = progress and one_solve and context.tree is None
    bar = progress_bar(progress, chosen.name) if progress and not context.progress else nullcontext()
    try:
        with one_blas_thread(), bar as context.update:
            outages = reason = None
            if scenario.channel_error is None:
                outcome = loops.optimise(chosen, scenario, context, first)
            else:
                outcome, outages, reason = outage.optimise(chosen, chosen.posed(scenario), context, first)
            if context.stop_reason in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED):
                outcome = replace(outcome, stop_reason=context.stop_reason)
            return conclude(scenario, chosen, context, outcome, reason, outages)
    except MemoryError:
        raise memory.too_large(scenario) from None


def lower_bound(scenario: Scenario) -> float:
    """The power in watts below which no design meets the scenario, or `inf` if none does.

    It is the value of the semidefinite relaxation (SDR), to 1e-4, and never above it. EIRP masks count in
    the directions that a quick design finds to matter. With `from_mimo`, interference is left out.
    It holds for every analog stage and reflection.

    Examples:
        >>> import beamkit as bk
        >>> round(bk.lower_bound(bk.Scenario.from_channels([[1, 1j]], sinr_db=10, noise_power=1)), 3)
        5.0
    """
    require_scenario(scenario)
    memory.require_room_for_rows(scenario)
    if scenario.streams == 1:
        scenario = mimo.relaxed(scenario)
    elif scenario.streams:
        return design(scenario).lower_bound or 0.0
    if len(hybrid.crowding_users(scenario)):
        return math.inf
    if scenario.surface:
        bound = lower_bound(surface.relaxation(scenario))
        return max(bound, fixed_power(scenario) or 0.0)
    if exchange.applies(scenario):
        goal, context = checked_request(scenario, "min-power", "auto", "fast", 0, None)
        with one_blas_thread():
            scenario = exchange.as_solved(scenario, loops.optimise(goal, scenario, context, None).attempt)
    compiled = compile_scenario(scenario)
    memory.require_room_to_solve(scenario, compiled.structured)
    return driver.bound(compiled.problem)


def checked_request(
    scenario: Scenario,
    goal: str,
    method: str | Solver,
    effort: Effort,
    seed: Seed,
    time_limit: float | str | None,
) -> tuple[Goal, Context]:
    """The goal and the settings that the arguments of `design` stand for. The clock starts here."""
    began = perf_counter()
    require_scenario(scenario)
    require_purpose(scenario)
    chosen = goal_named(goal)
    if not isinstance(method, str):
        resolve(method)
    elif method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    seconds = without_units(time_limit, TIME, "time_limit")
    driver.check_settings(effort, seed, seconds)
    if not scenario.num_users and (chosen.maximised or method in BASELINES):
        what = f'The goal "{goal}"' if chosen.maximised else f'The method "{method}"'
        raise InputError(
            f"{what} needs users, and this scenario has none; leave it out to shape the pattern."
        )
    chosen.require_targets(scenario)
    chosen.check(scenario)
    hardware.check(chosen, scenario, method)
    memory.require_room_for_rows(scenario)
    context = Context(method, effort, seed, began, math.inf if seconds is None else began + seconds)
    if context.is_global and not chosen.has_global_search:
        able = wording.joined([f'"{name}"' for name in GOALS if goal_named(name).has_global_search])
        raise InputError(
            f'branch-and-bound serves the goals {able}, but not "{goal}"; use the method "auto".'
        )
    if scenario.streams or method == BLOCK_DIAGONALISATION:
        mimo.check(chosen, scenario, method)
    elif method != "auto" and not context.is_global:
        chosen.require_method(scenario, method)
    return chosen, context.with_tree()


def conclude(
    scenario: Scenario,
    goal: Goal,
    context: Context,
    outcome: Outcome,
    reason: str | None = None,
    outages: Real | None = None,
) -> Design:
    """Verify an outcome, and diagnose it if it is not feasible and has no `reason` yet."""
    verdict, conflict = verify(scenario, goal, outcome), None
    if reason is None and not verdict.found:
        reason, conflict = diagnose(goal.posed(scenario), goal, verdict, outcome.attempt, context)
    outcome = replace(outcome, attempt=None) if context.baseline else outcome
    return _assemble(
        scenario, goal, name_of(context.method), outcome, verdict, context, reason, conflict, outages
    )


def _assemble(
    scenario: Scenario,
    goal: Goal,
    method: str,
    outcome: Outcome,
    verdict: Verdict,
    context: Context,
    reason: str | None,
    conflict: Conflict | None,
    outages: Real | None,
) -> Design:
    """The design for a verified outcome. A `reason` beside feasible weights is an outage that is too high."""
    if reason is not None and verdict.found:
        failed = Verdict(Status.NOT_FOUND, None, bound=verdict.bound)
        verdict = failed if goal.needs_targets else verdict._replace(status=Status.NOT_FOUND)
    return Design(
        status=verdict.status,
        scenario=scenario,
        goal=goal.name,
        method=method,
        closest=outcome.weights,
        metrics=verdict.metrics,
        served=np.ones(scenario.num_users, bool) if outcome.served is None else outcome.served,
        objective=verdict.objective,
        bound=verdict.bound,
        gap_db=verdict.gap_db,
        lower_bound=verdict.bound if goal.is_total_power else None,
        reason=reason,
        conflict=conflict,
        costs=_sensitivities(outcome) if verdict.found and goal.saves_power else (),
        outage=outages,
        warnings=advice.warnings(
            scenario, verdict.metrics.power if verdict.metrics and goal.saves_power else None
        ),
        seconds=perf_counter() - context.began,
        history=outcome.history,
        analog=outcome.analog,
        reflection=outcome.reflection,
        reference_objective=reference_objective(goal, scenario, context, verdict)
        if has_hardware(scenario)
        else None,
        stop_reason=stop_reason_of(verdict.status, outcome.stop_reason),
    )


def _sensitivities(outcome: Outcome) -> Callable[[], tuple[Cost, ...]] | tuple[()]:
    attempt = outcome.attempt
    if attempt is None or attempt.result.multipliers is None:
        return ()
    users = None if outcome.served is None else np.flatnonzero(outcome.served)
    return partial(advice.sensitivities, attempt.scenario, attempt.weights, attempt.result.multipliers, users)
