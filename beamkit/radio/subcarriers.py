"""What a scenario's subcarriers radiate: the weights of each, and the array at its frequency."""

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Real, as_count
from beamkit.radio.arrays import AntennaArray, scaled
from beamkit.radio.scenario import Scenario
from beamkit.radio.squint import CARRIER, frequency_ratios, gigahertz


def weights_axes(scenario: Scenario) -> tuple[int, ...]:
    return ()


def block_ratios(scenario: Scenario) -> Real:
    """`([blocks,] subcarriers)`: the frequencies that share each beamformer, over that of the array."""
    ratios = frequency_ratios(scenario.array, scenario.frequency_offsets)
    return CARRIER if ratios is None else ratios


def distinct_patterns(scenario: Scenario) -> range:
    """The subcarriers whose patterns can differ."""
    return range(block_ratios(scenario).size)


def on_subcarrier(
    scenario: Scenario, weights: Complex, subcarrier: int | None = None
) -> tuple[AntennaArray, Complex, str]:
    """The array and the weights of a subcarrier, by default the middle one, and words that say which it is.

    There are no words if all subcarriers have the same pattern.
    """
    array, offsets = scenario.array, scenario.frequency_offsets
    assert array is not None
    count = max(scenario.users.subcarriers, 1) if offsets is None else len(offsets)
    if subcarrier is None:
        subcarrier = count // 2 if offsets is None else int(np.argsort(offsets)[count // 2])
    elif (subcarrier := as_count(subcarrier, "subcarrier", 0)) >= count:
        raise InputError(f"subcarrier is {subcarrier}, but the scenario has {count}, counted from 0.")
    if (ratios := frequency_ratios(array, offsets)) is None:
        return array, weights, ""
    array = scaled(array, ratios[subcarrier])
    return array, weights, f" at {gigahertz(array.frequency or 0)}"
