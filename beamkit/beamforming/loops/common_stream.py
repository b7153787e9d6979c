"""Rate splitting has two kinds of local optimum: with a strong common beam, and with little or none."""

import math
from dataclasses import replace

import numpy as np

from beamkit.beamforming.compiler.relaxation import crowding_users
from beamkit.beamforming.goals.goal import Goal, Search
from beamkit.beamforming.results.verification import rank
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import normalised
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.radio.splitting import without_common_stream

_WEAK = 0.2  # the amplitude of a common beam that is added to a design, relative to all its beams


def best_of_both(
    search: Search, goal: Goal, scenario: Scenario, request: Request, start: Candidate | None
) -> Candidate:
    """The best of a `search` with the common stream, that without it, and a quick one from the latter.

    Only the first proves anything about rate splitting.
    """
    if not request.needs_weights:
        return search(goal, scenario, request, start)
    found = search(goal, scenario, request.with_half_the_time(), start)
    private = without_common_stream(scenario)
    if found.infeasible or (request.effort == "fast" and _is_out_of_reach(goal, private, found)):
        return found
    first = start and replace(start, scenario=private, weights=start.weights[..., :-1], relaxed=None)
    plain = search(goal, private, request.inner(), first)
    beam = _WEAK * math.sqrt(plain.power) * normalised(found.weights[..., -1:], -2)
    weights = np.concatenate([plain.weights, beam], axis=-1)
    weak = Candidate(scenario, weights, analog=plain.analog, reflection=plain.reflection)
    silent = replace(weak, weights=np.concatenate([plain.weights, 0 * beam], axis=-1))
    tried = [found, replace(silent, history=plain.history)]
    if plain.power and not request.stopped:
        tried.append(search(goal, scenario, request.inner(effort="fast", needs_bound=False), weak))
    best = min(tried, key=lambda it: rank(goal, replace(it, scenario=scenario)))
    return best.with_proof_of(found)


def _is_out_of_reach(goal: Goal, private: Scenario, found: Candidate) -> bool:
    """Whether the antennas are too few for private beams to meet the targets, or the least rate found."""
    if goal.is_least_rate and private.rate_weights is None and found.feasible:
        private = with_targets(private, np.full(private.num_users, 2 ** found.metrics.rates.min() - 1))
    return bool(len(crowding_users(private, private.num_antennas)))
