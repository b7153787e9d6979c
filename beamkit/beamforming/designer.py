"""`design`, `lower_bound`, and the `Design` that they are about."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming.compiler import memory, relaxation
from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.objective import Objective
from beamkit.beamforming.loops import exchange, margins
from beamkit.beamforming.loops.margins import Outcome
from beamkit.beamforming.results import advice, caveats, report
from beamkit.beamforming.results.data import Cost, DesignData
from beamkit.beamforming.results.diagnosis import diagnose, violated
from beamkit.beamforming.results.proof import Proof
from beamkit.beamforming.results.reference import nominal_objective, reference_objective
from beamkit.beamforming.results.verification import Verdict, rank, verify
from beamkit.beamforming.search import dispatch
from beamkit.beamforming.search.arguments import checked_request, checked_start
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Log, Request
from beamkit.deferred import later, unread
from beamkit.numeric import Seed, finite
from beamkit.parallel.blas import one_blas_thread
from beamkit.progress import progress_bar
from beamkit.qcqp.solution import Status, StopReason, stop_reason_of
from beamkit.radio.balls import radii
from beamkit.radio.layout import kept_columns
from beamkit.radio.metrics import as_weights, meets_target
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario, columns_for, require_scenario
from beamkit.radio.stages import as_analog, as_reflection, as_seen, has_hardware
from beamkit.solvers import driver
from beamkit.solvers.clock import NO_LIMIT
from beamkit.solvers.efforts import Effort
from beamkit.solvers.registry import Solver, name_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
        outage: `(users,)`: under channel error, the probability that each misses its target; `None` if
            there was no time to measure it.
        primary_outage: `(primary users,)`: the same for each cap, under `primary_channel_error`.
        warnings: Anything that makes the answer suspect, and what its checks left out.
        seconds: The time taken.
        history: One `Step` per iteration of the last solve, or per solve if the goal takes many.
        stop_reason: Why the search ended.
        analog: `(antennas, rf_chains)` in a hybrid array: entries of modulus 1, or 0 where nothing is wired
            or the antenna is dead. Under a taper their moduli are the taper; under gain control, at most 1.
        reflection: `(elements,)` with a surface, of modulus 1.
        reference_objective: With quantised weights, a codebook, `rf_chains` or a surface: that of a design
            for an unquantised, fully digital array without a surface, if one was found. `from_weights` leaves
            that search until this is first read.
        nominal_objective: With an error radius: the objective of a design for the estimates alone, which is
            searched when this is first read.
        proof: What `multipliers` is made from, with the cases that the exchange added.
    """

    def __post_init__(self) -> None:
        """However a design was made or loaded, its warnings say what its checks left out."""
        # A batch stores its designs without their scenarios.
        if self.scenario is not None and (found := caveats.of_design(self, goal_named(self.goal))):
            vars(self)["warnings"] = tuple(dict.fromkeys((*self.warnings, *found)))

    @classmethod
    def from_weights(
        cls,
        scenario: Scenario,
        weights: ArrayLike,
        goal: str | Objective = "min-power",
        *,
        analog: ArrayLike | None = None,
        reflection: ArrayLike | None = None,
        time_limit: float | str | None = None,
    ) -> "Design":
        """Verify weights from anywhere, and prove how far they are from the best possible.

        The result has the report, plots and saved file of any design. The weights are not changed. If they
        violate a constraint, the status is `"not-found"`, or `"infeasible"` if no weights can meet them all;
        the weights are then in `closest`. Under `"most-users"`, the outage is checked for every user whose
        mean SINR meets its target, which can be more users than a design with these weights served.

        Args:
            scenario: The users, their targets and the limits.
            weights: `(antennas, groups)`.
            goal: What the weights are judged by, as in `design`.
            analog: `(antennas, rf_chains)`, which a hybrid array needs. The digital stage follows from it.
            reflection: `(elements,)`, which a scenario with a surface needs.
            time_limit: Seconds for the outage and the bound, after which the best bound so far is kept.

        Examples:
            >>> import beamkit as bk
            >>> scenario = bk.Scenario.from_channels([[1, 1]], noise_power=1)
            >>> one_antenna = bk.Design.from_weights(scenario, [1, 0])
            >>> print(f"{one_antenna.status}, {one_antenna.gap_db:.2f} dB above the minimum power")
            feasible, 3.01 dB above the minimum power
        """
        chosen, request = checked_request(scenario, goal, time_limit=time_limit)
        request = request._replace(needs_weights=False)
        given = Candidate(chosen.posed(scenario), as_weights(scenario, finite(weights, "weights")))
        given.analog, given.reflection = as_analog(scenario, analog), as_reflection(scenario, reflection)
        with one_blas_thread():
            outcome = _judged(chosen, given, request)
            given = outcome.candidate.with_proof_of(_proof(chosen, given.scenario, request))
            outcome = outcome._replace(candidate=given)
            return conclude(scenario, chosen.posed(scenario), chosen, request, outcome, is_given=True)

    def __str__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)


def design(
    scenario: Scenario,
    *,
    goal: str | Objective = "min-power",
    method: str | Solver = "auto",
    effort: Effort = "normal",
    start: "ArrayLike | Design | None" = None,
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
            target is a floor, and counts only if it was given. Or an `Objective` of your own.
        method: A method's name, one of the baselines `"mrt"`, `"zf"`, `"rzf"` and `"bd"`, a solver
            from `beamkit.solvers`, or your own `Solver`.
        effort: `"fast"` (one start, and only the bound from its multipliers), `"normal"` or `"thorough"`.
        start: Weights to start from, `(antennas, groups)`, or a design, which also has its analog stage and
            reflection. The result is no worse than a feasible start. Baselines ignore it.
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
    chosen, request = checked_request(scenario, goal, method, effort, seed, time_limit)
    return run_request(scenario, chosen, request, checked_start(scenario, start), progress=progress)


def run_request(
    scenario: Scenario, goal: Goal, request: Request, start: Candidate | None, *, progress: bool = False
) -> Design:
    """`design`, for a request that is checked."""
    posed = goal.posed(scenario)
    start = start and replace(start, scenario=posed)
    is_one_solve = goal.is_total_power and not (margins.has_outage(scenario) or exchange.is_needed(scenario))
    if progress and is_one_solve and relaxation.is_qcqp(scenario) and request.tree is None:
        request, progress = request._replace(progress=True), False  # the solve shows a bar of its own
    bar = progress_bar(True, goal.name) if progress else nullcontext()
    try:
        with one_blas_thread(), bar as request.log.update:
            given = _judged(goal, start, request) if start and _competes(start, request) else None
            outcome = margins.search(goal, posed, request, start)
            if given is not None:
                outcome = _better(goal, given, outcome)
            if request.stop_reason in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED):
                outcome.candidate.stop_reason = request.stop_reason
            return conclude(scenario, posed, goal, request, outcome)
    except MemoryError:
        raise memory.too_large(scenario) from None


def _competes(start: Candidate, request: Request) -> bool:
    """Whether the caller's start could be the answer: it has its stages, and no band has fixed others."""
    is_whole = start.reflection is not None or not start.scenario.surface
    return is_whole and not request.baseline and request.analog is None and request.reflection is None


def _judged(goal: Goal, given: Candidate, request: Request) -> Outcome:
    """The caller's weights, with the users whom they serve and, under channel error, their outage."""
    scenario = given.scenario
    if goal.chooses_users:
        given = replace(given, served=meets_target(as_seen(scenario, given.reflection), given.weights))
    if not margins.has_outage(scenario) or verify(scenario, goal, given).metrics is None:
        return Outcome(given)
    return margins.check(goal, given, request)


def _better(goal: Goal, given: Outcome, searched: Outcome) -> Outcome:
    """The caller's start with the search's proof, if it is the better result or the closer attempt."""
    start, found = given.candidate, searched.candidate
    key, found_key = rank(goal, start), rank(goal, replace(found, scenario=start.scenario))
    is_unconfirmed = searched.reason == margins.UNCONFIRMED
    if key[0] or (given.reason and not (found_key[0] or is_unconfirmed)):
        return searched
    if not searched.reason and found_key <= key:
        return searched
    start = replace(start.with_proof_of(found), history=found.history, stop_reason=found.stop_reason)
    return given._replace(candidate=start)


def _proof(goal: Goal, scenario: Scenario, request: Request) -> Candidate:
    """A candidate for its bound alone. Masks count where they matter to the design that gives the bound."""
    simpler = scenario
    while relaxation.keeps_the_weights(simpler) and exchange.is_needed(scenario):
        simpler = relaxation.relaxed(simpler, request.clock)
    found = exchange.search(goal, simpler, request)
    if simpler is scenario or found.infeasible or radii(scenario):
        return found
    solved = exchange.as_solved(scenario, found.scenario)
    return dispatch.search(goal, solved, request, replace(found, relaxed=found))


def lower_bound(scenario: Scenario) -> float:
    """The power in watts below which no design meets the scenario, or `inf` if none does.

    It is the value of the semidefinite relaxation (SDR), to 1e-4, and never above it. EIRP masks count in
    the directions that a quick design finds to matter. With `from_mimo` and on a band, interference is left
    out. It holds for every analog stage and reflection.

    Examples:
        >>> import beamkit as bk
        >>> round(bk.lower_bound(bk.Scenario.from_channels([[1, 1j]], sinr_db=10, noise_power=1)), 3)
        5.0
    """
    require_scenario(scenario)
    memory.require_room_for_rows(scenario)
    if len(relaxation.crowding_users(scenario)):
        return math.inf
    least = fixed_power(scenario) or 0.0  # the relaxation of a surface forgets the moduli
    # In these cases the search's multipliers add to the bound.
    if (scenario.streams or 1) > 1 or relaxation.has_sums(scenario) or radii(scenario):
        goal, request = checked_request(scenario)
        with one_blas_thread():
            return max(least, _proof(goal, scenario, request._replace(needs_weights=False)).bound or 0.0)
    while not relaxation.is_qcqp(scenario):
        scenario = relaxation.relaxed(scenario, NO_LIMIT)
    if scenario.eirp_masks:
        goal, request = checked_request(scenario, effort="fast")
        with one_blas_thread():
            scenario = exchange.as_solved(scenario, exchange.search(goal, scenario, request).scenario)
    compiled = compile_scenario(scenario)
    memory.require_room_to_solve(scenario, compiled)
    return max(least, driver.bound(compiled.problem))


def conclude(
    scenario: Scenario,
    posed: Scenario,
    goal: Goal,
    request: Request,
    outcome: Outcome,
    *,
    is_given: bool = False,
) -> Design:
    """Verify a candidate, and say why if it is not feasible. `is_given`: its weights are the caller's."""
    candidate, outage, reason, primary_outage = outcome
    verdict, conflict, diagnosis = verify(posed, goal, candidate), None, None
    if verdict.found and reason:  # the outage is too high
        failed = Verdict(Status.NOT_FOUND, None, bound=verdict.bound)
        verdict = failed if goal.needs_targets else verdict._replace(status=Status.NOT_FOUND)
    elif is_given and verdict.status is Status.NOT_FOUND:
        reason = violated(candidate)
    elif not verdict.found and (is_given or not reason):
        diagnosis, conflict, start = diagnose(posed, goal, verdict, candidate, request)
        if start:
            outcome = _better(goal, Outcome(start), margins.search(goal, posed, request, start))
            return conclude(scenario, posed, goal, request, outcome)
        reason = diagnosis.reason
    has_costs = verdict.found and goal.saves_power and not request.baseline
    least_power = verdict.metrics.power if verdict.metrics and goal.saves_power else None
    reference = None
    if has_hardware(scenario) and not request.stopped:
        known = candidate.relaxed if request.needs_weights else None
        arguments = goal, scenario, request, verdict, known, request.clock.left
        reference = later(reference_objective, *arguments) if is_given else reference_objective(*arguments)
    nominal = None
    if radii(scenario) and verdict.metrics and not request.stopped:
        robust = Candidate(
            scenario, candidate.weights, analog=candidate.analog, reflection=candidate.reflection
        )
        settings = request._replace(method=request.baseline or "auto", log=Log(), tree=None)
        nominal = later(nominal_objective, goal, robust, settings, request.clock.left)
    return Design(
        status=verdict.status,
        scenario=scenario,
        goal=goal.name,
        method="given" if is_given else name_of(request.method),
        closest=candidate.weights,
        metrics=verdict.metrics,
        served=np.ones(scenario.num_users, bool) if candidate.served is None else candidate.served,
        objective=verdict.objective,
        bound=verdict.bound,
        gap_db=verdict.gap_db,
        lower_bound=verdict.bound if goal.is_total_power else None,
        reason=reason,
        conflict=conflict,
        _diagnosis=diagnosis,
        costs=_sensitivities(candidate) if has_costs else (),
        outage=outage,
        primary_outage=primary_outage,
        warnings=later(advice.warnings, scenario, least_power),
        seconds=request.clock.seconds,
        history=unread(candidate, "history"),
        analog=candidate.analog,
        reflection=candidate.reflection,
        reference_objective=reference,
        nominal_objective=nominal,
        proof=later(Proof.of, candidate.proof),
        stop_reason=StopReason.NOT_RUN if is_given else stop_reason_of(verdict.status, candidate.stop_reason),
    )


def _sensitivities(found: Candidate) -> tuple[Cost, ...]:
    duals, weights, users = found.duals, found.weights, None
    if duals is None or duals.values is None:
        return ()
    if found.served is not None:
        weights = weights[:, kept_columns(found.scenario, columns_for(found.scenario, found.served))]
        users = np.flatnonzero(found.served)
    return later(advice.sensitivities, duals.scenario, weights, duals.values, users)
