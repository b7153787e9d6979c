"""A named method for users with several antennas and one stream: alternate with their MMSE combiners.

With fixed combiners the users have one antenna each, so every method applies. The MMSE combiners lower no
SINR, so the weights of one round are a feasible start for the next. Plain alternation creeps, so the
combiners are extrapolated for as long as that gains.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.verification import rank
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, normalised
from beamkit.qcqp.solution import StopReason
from beamkit.radio.combining import unit_combiners, with_combiners
from beamkit.radio.scenario import Scenario
from beamkit.solvers import efforts

Search = Callable[[Scenario, Request, Candidate | None], Candidate]
_EXTRAPOLATION = 0.75  # of the combiners' last move


def alternate(
    goal: Goal,
    search: Search,
    scenario: Scenario,
    request: Request,
    start: Candidate | None,
    guide: Candidate | None,
) -> Candidate:
    """The best weights found. They have no bound, since each round's holds for its combiners alone.

    The first combiners are those of `guide` or, with none, the users' strongest directions.
    """
    rounds = _Alternation(goal, search, scenario, request)
    if guide is not None:
        rounds.follow(guide.weights)
    rounds.solve(rounds.combiners, start, request.effort)
    reason = rounds.converge()
    for _ in range(efforts.FULL_SEARCHES[request.effort]):
        if request.stopped or not rounds.solve(rounds.combiners, rounds.best, request.effort):
            break
        reason = rounds.converge()
    return replace(rounds.best, history=tuple(request.log.steps), stop_reason=reason)


class _Alternation:
    """The best candidate so far, and the unit-length MMSE combiners `(links, rx)` of its weights."""

    best: Candidate

    def __init__(self, goal: Goal, search: Search, scenario: Scenario, request: Request) -> None:
        self._goal, self._search, self._scenario, self._request = goal, search, scenario, request
        self._rank: tuple[float, float] | None = None
        channels = scenario.users.rows.reshape(len(scenario.users.owner), -1, scenario.num_antennas)
        self.combiners = np.linalg.svd(channels, full_matrices=False).U[..., 0]

    def follow(self, weights: Complex) -> None:
        """Take the combiners of these weights. A user who gets no signal keeps its combiner."""
        new, old = unit_combiners(self._scenario, weights), self.combiners
        phases = np.exp(1j * np.angle(np.vecdot(new, old)))[:, None]  # so that differences have a meaning
        self.combiners = np.where(new.any(axis=1, keepdims=True), new * phases, old)

    def converge(self) -> StopReason:
        """Take quick rounds until they stop gaining."""
        last, effort = self.combiners, self._request.effort
        for _ in range(efforts.COMBINER_ROUNDS[effort]):
            if self._request.stopped:
                return StopReason.TIME_LIMIT
            current = self.combiners
            if self.solve(normalised(current + _EXTRAPOLATION * (current - last), axis=1), self.best, "fast"):
                last = current
            elif last is current:
                return StopReason.CONVERGED
            else:
                last = self.combiners
        return StopReason.CONVERGED if effort == "fast" else StopReason.ITERATION_LIMIT

    def solve(self, combiners: Complex, start: Candidate | None, effort: efforts.Effort) -> bool:
        """Search with fixed combiners, and keep the result if it is the best. Returns whether it gained."""
        goal, fixed = self._goal, with_combiners(self._scenario, combiners)
        start = start if start and start.weights.any() else None
        weights = self._search(fixed, self._request.inner(effort=effort), start).weights
        found, before = Candidate(self._scenario, weights), self._rank
        miss, cost = rank(goal, found)
        if not miss:
            value = -cost if goal.maximised else cost
            self._request.record(value, 0.0, goal.format(value))
        if before and not (miss, cost) < before:
            return False
        self.best, self._rank = found, (miss, cost)
        if np.isfinite(weights).all():
            self.follow(weights)
        gain = efforts.COMBINER_GAIN[self._request.effort]
        if before is None or miss < (1 - gain) * before[0]:
            return True
        return not miss and cost < before[1] - gain * goal.scale(self._scenario, weights, abs(cost))
