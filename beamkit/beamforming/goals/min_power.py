"""The least total power that meets every target."""

import math

from beamkit.beamforming.budget import fixed_power
from beamkit.beamforming.marking import Outcome
from beamkit.beamforming.search import Search
from beamkit.qcqp.forms import Complex
from beamkit.radio.scenario import Scenario


def pursue(scenario: Scenario, search: Search, start: Complex | None) -> Outcome:
    """One solve. A numeric modulus fixes the power, so any feasible design is then optimal."""
    attempt = search.least_power(scenario, start)
    refuted = attempt.refuted
    bound = math.inf if refuted else fixed_power(scenario) or attempt.solution.lower_bound
    return Outcome(attempt.weights, bound, attempt.solution.history, refuted, attempt)
