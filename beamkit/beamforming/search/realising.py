"""From the weights of a fully digital array to those that phase shifters give, without a search."""

from dataclasses import replace

import numpy as np

from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex
from beamkit.radio.band import side_by_side
from beamkit.radio.hardware import digital_stage
from beamkit.radio.layout import weight_set_of
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import nearest_analog
from beamkit.radio.weight_sets import before_taper
from beamkit.solvers.structured.stage import two_chains_each


def exactly(scenario: Scenario, request: Request, guide: Candidate | None) -> Candidate | None:
    """The relaxation's own weights, if an analog stage may be chosen that gives them."""
    if guide and request.analog is None and (analog := exact_analog(scenario, guide.weights)) is not None:
        return replace(guide, scenario=scenario, analog=analog, relaxed=guide)
    return None


def nearest(proof: Candidate, guide: Candidate | None) -> Candidate:
    """The proof, with the weights nearest to those of the relaxation that the hardware can give."""
    if guide is None:
        return proof
    weights, analog = weight_set_of(proof.scenario).nearest(np.nan_to_num(guide.weights)), proof.analog
    if analog is not None:
        beams = side_by_side(weights)
        analog = nearest_analog(proof.scenario, beams[:, np.arange(analog.shape[1]) % beams.shape[1]])
        weights = analog @ digital_stage(analog, weights)
    return replace(proof, weights=weights, analog=analog, reflection=guide.reflection)


def exact_analog(scenario: Scenario, weights: Complex) -> Complex | None:
    """An analog stage that can give any such weights exactly, if there is one."""
    weights = side_by_side(weights)
    (antennas, columns), chains = weights.shape, scenario.rf_chains or 0
    if chains == antennas:  # both matrices are regular, and on every grid
        return nearest_analog(scenario, 2 * np.tri(antennas, dtype=complex) - 1)
    if scenario.connection != "full" or scenario.phase_bits or chains < 2 * columns:
        return None
    untapered = before_taper(np.nan_to_num(weights), scenario.taper)
    return nearest_analog(scenario, two_chains_each(untapered, chains))
