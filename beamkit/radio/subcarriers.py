"""What a scenario's subcarriers radiate: the weights of each, and the array at its frequency."""

from typing import NamedTuple

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, is_whole
from beamkit.radio.arrays import AntennaArray, scaled
from beamkit.radio.scenario import Scenario
from beamkit.radio.squint import CARRIER, frequency_ratios, gigahertz, in_blocks

_IDLE = 1e-6  # of a beam's largest power in any block


class Radiator(NamedTuple):
    """One subcarrier's array and weights, and words such as " at 28 GHz" if others have other patterns."""

    array: AntennaArray
    weights: Complex
    where: str


def block_ratios(scenario: Scenario) -> Real:
    """`([blocks,] subcarriers)`: the frequencies that share each beamformer, over that of the array."""
    ratios = frequency_ratios(scenario.array, scenario.frequency_offsets)
    return CARRIER if ratios is None else in_blocks(ratios, scenario.block) if scenario.block else ratios


def on_subcarrier(scenario: Scenario, weights: Complex, subcarrier: int | None = None) -> Radiator:
    """What one subcarrier radiates. By default it is the middle one of those that carry the most beams."""
    array, offsets, where = scenario.array, scenario.frequency_offsets, ""
    assert array is not None
    candidates = np.arange(scenario.num_subcarriers) if offsets is None else np.argsort(offsets)
    if subcarrier is None:
        if scenario.block:
            power = np.vecdot(weights.mT, weights.mT).real
            beams = (power > _IDLE * power.max(axis=0)).sum(axis=1)[candidates // scenario.block]
            candidates = candidates[beams == beams.max()]
        subcarrier = int(candidates[len(candidates) // 2])
    elif not (is_whole(subcarrier) and 0 <= subcarrier < len(candidates)):
        raise InputError(f"subcarrier is {subcarrier!r:.40}; give a number from 0 to {len(candidates) - 1}.")
    if scenario.block:
        weights, where = weights[int(subcarrier) // scenario.block], f" on subcarrier {subcarrier}"
    if (ratios := frequency_ratios(array, offsets)) is not None:
        array = scaled(array, float(ratios[int(subcarrier)]))
        where = f" at {gigahertz(array.frequency or 0)}"
    return Radiator(array, weights, where)
