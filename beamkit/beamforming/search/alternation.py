"""A named method for users with several antennas and one stream: alternate with their MMSE combiners.

With fixed combiners the users have one antenna each, so every method applies. The MMSE combiners lower no
SINR, so the weights of one round are a feasible start for the next. Plain alternation creeps, so the
combiners are extrapolated for as long as that gains.
"""

from dataclasses import replace

import numpy as np

from beamkit.beamforming.goals.goal import Goal, Search
from beamkit.beamforming.results.verification import rank
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, normalised
from beamkit.qcqp.solution import StopReason
from beamkit.radio.combining import unit_combiners, with_combiners
from beamkit.radio.scenario import Scenario
from beamkit.solvers import efforts

_EXTRAPOLATION = 0.75  # of the combiners' last move


def alternate(
    search: Search,
    goal: Goal,
    scenario: Scenario,
    request: Request,
    start: Candidate | None,
    guide: Candidate | None,
) -> Candidate:
    """The best weights found. They have no bound, since each round's holds for its combiners alone.

    The first combiners are those of `guide` or, with none, the users' strongest directions. The first round
    has the whole effort, and quick ones follow until they stop gaining.
    """

    def solve(combiners: Complex, start: Candidate | None, effort: efforts.Effort) -> Candidate:
        start = start if start and start.weights.any() else None
        fixed = with_combiners(scenario, combiners)
        return Candidate(scenario, search(goal, fixed, request.inner(effort=effort), start).weights)

    def recorded_rank(found: Candidate) -> tuple[float, float]:
        miss, cost = rank(goal, found)
        if not miss:
            value = -cost if goal.maximised else cost
            request.record(value, 0.0, goal.format(value))
        return miss, cost

    channels = scenario.users.rows.reshape(len(scenario.users.owner), -1, scenario.num_antennas)
    combiners = np.linalg.svd(channels, full_matrices=False).U[..., 0]
    combiners = _followed(scenario, guide.weights, combiners) if guide else combiners
    best = solve(combiners, start, request.effort)
    best_rank, gain = recorded_rank(best), efforts.COMBINER_GAIN[request.effort]
    last = combiners = _followed(scenario, best.weights, combiners)
    reason = StopReason.CONVERGED if request.effort == "fast" else StopReason.ITERATION_LIMIT
    for _ in range(efforts.COMBINER_ROUNDS[request.effort]):
        if request.stopped:
            reason = StopReason.TIME_LIMIT
            break
        current, (old_miss, old_cost) = combiners, best_rank
        found = solve(normalised(current + _EXTRAPOLATION * (current - last), axis=1), best, "fast")
        miss, cost = recorded_rank(found)
        if (miss, cost) < best_rank:
            best, best_rank, combiners = found, (miss, cost), _followed(scenario, found.weights, current)
        is_cheaper = not miss and cost < old_cost - gain * goal.scale(scenario, found.weights, abs(cost))
        if is_cheaper or miss < (1 - gain) * old_miss:
            last = current
        elif last is current:  # even a round without extrapolation gained too little
            reason = StopReason.CONVERGED
            break
        else:
            last = combiners
    return replace(best, history=tuple(request.log.steps), stop_reason=reason)


def _followed(scenario: Scenario, weights: Complex, old: Complex) -> Complex:
    """The unit-length MMSE combiners `(links, rx)` of some weights. A user with no signal keeps its `old`."""
    if not np.isfinite(weights).all():
        return old
    new = unit_combiners(scenario, weights)
    phases = np.exp(1j * np.angle(np.vecdot(new, old)))[:, None]  # so that differences have a meaning
    return np.where(new.any(axis=1, keepdims=True), new * phases, old)
