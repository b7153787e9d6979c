"""A band: each block of subcarriers has its own beamformer, and a codeword spans them all.

The compiler and the link metrics take a stack of scenarios, so they see a band as a stack of its blocks.
"""

from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, Real, nearest_codes
from beamkit.radio.layout import weight_set_of
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, with_fields
from beamkit.radio.squint import in_blocks
from beamkit.radio.weight_sets import phasors


def by_block(scenario: Scenario, block: int | None = None, *, repeats: bool = False) -> Scenario:
    """A stack with an item for each block, whose users have a link for each of its subcarriers.

    A short last block is filled up with zero channels or, with `repeats`, with its last subcarrier.
    Primary users who have one channel for the band keep it. Any surface is left as it is.
    """
    block, offsets = block or scenario.block or 1, scenario.frequency_offsets
    users, primary = scenario.users, scenario.primary_users
    return with_fields(
        scenario,
        block=None,
        frequency_offsets=None if offsets is None else in_blocks(offsets, block),
        users=_in_blocks(users, block, repeats),
        primary_users=_in_blocks(primary, block, repeats) if primary.kind == "subcarriers" else primary,
        error_power=_cut(scenario.error_power.reshape(len(users), -1, 1, 1), block, repeats)[..., 0],
    )


def by_subcarrier(scenario: Scenario, weights: Complex) -> tuple[Scenario, Complex]:
    """A stack with an item for each subcarrier, and the weights of each."""
    return by_block(scenario, 1), weights[np.arange(scenario.num_subcarriers) // (scenario.block or 1)]


def block_shares(scenario: Scenario) -> Real:
    """`(blocks,)`: the share of the band that each takes."""
    return (
        np.bincount(np.arange(scenario.num_subcarriers) // (scenario.block or 1)) / scenario.num_subcarriers
    )


def band_mean(scenario: Scenario, values: Real) -> Real:
    """The mean over the subcarriers of values with a first axis of blocks; without a band, the values."""
    return np.tensordot(block_shares(scenario), values, 1) if scenario.block else values


def received(scenario: Scenario, weights: Complex) -> Real:
    """`(links, columns)`: the watts that each of the users' links takes from each column, band or not."""
    if not scenario.block:
        return scenario.users.received(weights)
    stack, weights = by_subcarrier(scenario, weights)
    return stack.users.received(weights).swapaxes(0, 1).reshape(-1, weights.shape[-1])


def side_by_side(weights: Complex) -> Complex:
    """The columns of all blocks as one matrix; without a band, the weights."""
    return np.concatenate(list(weights), axis=1) if weights.ndim > 2 else weights


def with_continuous_phase(scenario: Scenario, weights: Complex) -> Complex:
    """Each beam turned so that its inner product with that of the block before is positive.

    That changes no SINR and no power. A beam on a grid of phases turns by whole steps, and a codeword not.
    """
    if scenario.codebook is not None:
        return weights
    overlaps, bits = np.vecdot(weights[1:].mT, weights[:-1].mT), weight_set_of(scenario).bits
    if bits:
        turns = phasors(nearest_codes(overlaps, 2**bits).cumsum(axis=0), bits)
    else:
        turns = np.exp(1j * np.angle(overlaps).cumsum(axis=0))
    return np.concatenate([weights[:1], weights[1:] * turns[:, None]])


def _in_blocks(receivers: Receivers, block: int, repeats: bool) -> Receivers:
    count, rx = len(receivers), receivers.rx or 1
    rows = _cut(receivers.rows.reshape(count, -1, rx, receivers.rows.shape[1]), block, repeats)
    owner = np.arange(count).repeat(block)
    return replace(receivers, rows=rows, starts=np.arange(len(owner) + 1) * rx, owner=owner)


def _cut(values: np.ndarray, block: int, repeats: bool) -> np.ndarray:
    """`(users, subcarriers, rx, width)` as `(blocks, users * block * rx, width)`."""
    if missing := -values.shape[1] % block:
        values = np.pad(values, ((0, 0), (0, missing), (0, 0), (0, 0)), "edge" if repeats else "constant")
    count, subcarriers, rx, width = values.shape
    return (
        values.reshape(count, -1, block * rx, width).swapaxes(0, 1).reshape(subcarriers // block, -1, width)
    )
