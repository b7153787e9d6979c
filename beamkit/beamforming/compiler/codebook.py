"""A scenario's codebook, as the searches read it."""

import numpy as np

from beamkit.numeric import Complex, normalised
from beamkit.qcqp.forms import squared
from beamkit.radio.constraints.codebook import nearest_codewords, unit_beams, usable_codewords
from beamkit.radio.layout import weight_set_of
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.solvers.structured.codeword_table import Codewords


def codewords_for(scenario: Scenario) -> Codewords:
    """A scenario's codebook, with what the rest of its weight set leaves of it."""
    assert scenario.codebook is not None
    allowed, book = weight_set_of(scenario), normalised(scenario.codebook, axis=0)
    usable = usable_codewords(book, allowed, scenario.num_columns)
    if not fixed_power(scenario):
        return Codewords(book, usable)
    beams = allowed.nearest(np.ones((scenario.num_antennas, scenario.num_columns), complex))
    return Codewords(book, usable, squared(beams).sum(axis=0))


def nearest_allowed(scenario: Scenario, weights: Complex) -> Complex:
    """The nearest weights in the scenario's weight set, which may be a codebook."""
    if scenario.codebook is None:
        return weight_set_of(scenario).nearest(weights)
    book, usable, powers = codewords_for(scenario)
    lengths = np.linalg.norm(weights, axis=-2, keepdims=True) if powers is None else np.sqrt(powers)
    return unit_beams(book, nearest_codewords(book, usable, weights)) * lengths
