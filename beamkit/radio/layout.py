"""The layout of a scenario's weights: the columns of each group, and the antennas and values of each."""

import numpy as np

from beamkit.numeric import Index, Mask
from beamkit.radio.scenario import Scenario
from beamkit.radio.weight_sets import WeightSet, live_antennas, weight_set


def weights_shape(scenario: Scenario) -> tuple[int, ...]:
    """`(antennas, groups * streams)`, after an axis of blocks in a band."""
    shape = scenario.num_antennas, scenario.num_columns
    return (-(-scenario.num_subcarriers // scenario.block), *shape) if scenario.block else shape


def weight_set_of(scenario: Scenario) -> WeightSet:
    """The weights that the scenario allows. What an analog stage needs, its phase grid included, is apart."""
    bits = None if scenario.rf_chains else scenario.phase_bits
    return weight_set(serving_of(scenario), scenario.modulus, bits, scenario.taper)


def live_of(scenario: Scenario) -> Mask | None:
    """`(antennas,)`: those that are not dead; `None` if none is."""
    return live_antennas(scenario.taper, scenario.max_antenna_power)


def group_antennas(scenario: Scenario) -> Mask | None:
    """`(antennas, groups)`: the serving antennas that are not dead; `None` if all antennas serve all."""
    serving = scenario.serving_antennas
    if (live := live_of(scenario)) is None:
        return serving
    return live[:, None] & (np.ones(scenario.num_groups, bool) if serving is None else serving)


def serving_of(scenario: Scenario) -> Mask | None:
    """`group_antennas`; with extra streams, for each column. Those have the antennas of every group."""
    if (serving := group_antennas(scenario)) is None or not scenario.extra_streams:
        return serving
    others = serving.any(axis=-1, keepdims=True).repeat(scenario.extra_streams + scenario.common_stream, -1)
    return np.concatenate([serving.repeat(scenario.streams or 1, axis=-1), others], axis=-1)


def stream_columns(scenario: Scenario, groups: Index) -> Index:
    """The columns of the weights that carry the streams of the groups at these positions."""
    streams = scenario.streams or 1
    return (groups[:, None] * streams + np.arange(streams)).ravel()


def kept_columns(scenario: Scenario, groups: Index) -> Index:
    """The columns that remain if only these groups do: theirs, and those that belong to no group."""
    others = np.arange(scenario.num_groups * (scenario.streams or 1), scenario.num_columns)
    return np.append(stream_columns(scenario, groups), others)
