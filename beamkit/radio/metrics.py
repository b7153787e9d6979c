"""What any weights achieve in a scenario, in the user's units."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.deferred import deferring, later, unread
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, as_numbers, where
from beamkit.radio.balls import with_worst_primary_users, with_worst_users
from beamkit.radio.band import band_mean, by_subcarrier
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.combining import last_column_sinr, mmse_sinr
from beamkit.radio.constraints.kind import Level, Transmission
from beamkit.radio.estimates import primary_error_power
from beamkit.radio.groups import own_columns
from beamkit.radio.layout import serving_of, weights_shape
from beamkit.radio.scenario import Scenario, limits_of, link_noise, require_scenario
from beamkit.radio.splitting import common_shares, private_streams
from beamkit.radio.stages import as_reflection, as_seen
from beamkit.radio.subcarriers import block_ratios

_TARGET_ROUND_OFF = 5e-7  # half of what verification allows
_WIDEST_DB = 20.0  # by which weights are scaled to meet their targets


@deferring("sinr_db", "rates", "antenna_power")
@dataclass(frozen=True, eq=False)
class LinkMetrics(Frozen):
    """The link budget of one set of weights. With subcarriers, each figure is the worst one's.

    In a band, rates and powers are means over the subcarriers, and `sinr_db` is `2^rate - 1`.
    Under an error radius, SINRs, rates and interference are those of the worst channels in the balls.

    Attributes:
        sinr_db: `(users,)`. Under channel error, the mean signal over the mean interference and noise.
            With several antennas, after the MMSE combiner; with several streams, `2^rate - 1`.
        rates: `(groups,)` bit/s/Hz, `log2(1 + SINR)` of the group's worst user.
        interference: `(primary users,)` watts; under `primary_channel_error`, on average.
        antenna_power: `(antennas,)` watts.
        power: The total power in watts.
        margin_db: The least of the users' SINRs over their targets; with several streams, of `2^rate - 1`.
        violation: The largest relative violation of any target or constraint. It is at most 0 when all
            hold, and `inf` for weights that are not finite.
        common_rates: `(groups,)` with a common stream: each one's share of its rate. `rates` includes it,
            and `sinr_db` is `2^rate - 1` with that share.
    """

    sinr_db: Real
    rates: Real
    interference: Real
    antenna_power: Real
    power: float
    margin_db: float
    violation: float
    common_rates: Real | None = None


def evaluate(scenario: Scenario, weights: ArrayLike, *, reflection: ArrayLike | None = None) -> LinkMetrics:
    """The SINRs, rates, interference and powers that `weights` give, wherever they came from.

    Args:
        scenario: The users and limits.
        weights: `(antennas, groups)`, with columns in the order of `scenario.labels`; `(antennas,)`
            will do for one group. With several streams, `(antennas, groups * streams)`.
            In a band, a first axis counts the blocks.
            The stages of a hybrid array are checked by `Design.from_weights`.
        reflection: `(elements,)`, which a scenario with a surface needs.

    Examples:
        >>> import beamkit as bk
        >>> scenario = bk.Scenario.from_channels([[1, 1]], sinr_db=3, noise_power=1)
        >>> print(f"{bk.evaluate(scenario, [1, 1]).margin_db:.2f} dB")
        3.02 dB
    """
    require_scenario(scenario)
    return measure(as_seen(scenario, as_reflection(scenario, reflection)), as_weights(scenario, weights))


def transmission(scenario: Scenario, weights: Complex) -> Transmission:
    """What the kinds of constraint are told about weights."""
    antenna_power = later(_antenna_power, scenario if scenario.block else None, weights)
    entries = weights.mT.reshape(*weights.shape[:-2], weights.shape[-2] * weights.shape[-1])
    power = band_mean(scenario, np.vecdot(entries, entries).real)[()]
    ratios = block_ratios(scenario) if scenario.eirp_masks else None
    serving, streams, taper = serving_of(scenario), scenario.streams or 1, scenario.taper
    return Transmission(
        weights, antenna_power, power, scenario.labels, scenario.array, serving, ratios, streams, taper
    )


def _antenna_power(band: Scenario | None, weights: Complex) -> Real:
    powers = np.vecdot(weights, weights).real
    return read_only(band_mean(band, powers) if band else powers)


def constraint_levels(scenario: Scenario, weights: Complex) -> list[Level]:
    """What `weights` give for the constraints that the link metrics do not show, with their bounds."""
    sent = transmission(scenario, weights)
    return [level for kind, value in limits_of(scenario) for level in kind.levels(value, sent)]


@np.errstate(all="ignore")  # zero weights give -inf dB, and NaN weights NaN
def measure(scenario: Scenario, weights: Complex, *, targets: bool = True) -> LinkMetrics:
    """`evaluate` without the checks. For a stack of scenarios, each figure has a first axis of items.

    With `targets=False` the violation is that of the other constraints alone.
    """
    sent, sinr, shares = transmission(scenario, weights), _sinr(scenario, weights), None
    if scenario.common_stream:
        nats = common_shares(scenario, np.log1p(sinr), common_nats(scenario, weights).min())
        sinr, shares = np.expm1(np.log1p(sinr) + nats[scenario.membership]), read_only(nats / math.log(2))
    ratios = np.where(scenario.targets > 0, sinr / scenario.targets, math.inf)
    margin = np.minimum.reduce(ratios.T.copy(), initial=math.inf)  # it is slow along a short last axis
    violation = 1 - margin if targets else np.full_like(margin, -math.inf)
    for kind, value in limits_of(scenario):
        excess = kind.violation(value, sent)
        violation = np.maximum(violation, np.max(excess) if scenario.block else excess)
    interference = sinr[..., :0]
    if scenario.num_primary_users:
        interference = _interference(scenario, weights)
        violation = np.maximum(violation, (interference / scenario.max_interference).max(axis=-1) - 1)
    violation = where(sent.power + violation < math.inf, violation, math.inf)
    scalars: Any = sent.power, 10 * np.log10(margin), violation
    power, margin_db, violation = scalars if sinr.ndim > 1 else map(float, scalars)
    return LinkMetrics(
        later(_decibels, sinr),
        later(_rates, scenario.membership, scenario.num_groups, sinr),
        read_only(interference),
        unread(sent, "antenna_power"),
        power,
        margin_db,
        violation,
        shares,
    )


def rates_with_error_as_noise(scenario: Scenario, weights: Complex) -> Real:
    """`(groups,)`: rates that are achievable under channel error, since all of it is counted as noise."""
    return _rates(scenario.membership, scenario.num_groups, _sinr(scenario, weights, error_is_noise=True))


def _interference(scenario: Scenario, weights: Complex) -> Real:
    """What each primary user receives, on its worst subcarrier."""
    scenario = with_worst_primary_users(scenario, weights)
    if scenario.block:
        return _interference(*by_subcarrier(scenario, weights)).max(axis=0)
    return scenario.primary_users.per_user(link_interference(scenario, weights), np.maximum)


def link_interference(scenario: Scenario, weights: Complex) -> Real:
    """`(..., links)`: the mean watts at each link of the primary users. Not for a band."""
    primary, error = scenario.primary_users, scenario.primary_channel_error
    received = primary.received(weights).sum(axis=-1)
    if error is None:
        return received
    power = np.vecdot(weights, weights).real.sum(axis=-1, keepdims=True)
    return received + primary_error_power(primary, error) * power


def _sinr(scenario: Scenario, weights: Complex, *, error_is_noise: bool = False) -> Real:
    return _by_user(scenario, link_sinr(scenario, weights, error_is_noise=error_is_noise))


def _by_user(scenario: Scenario, sinr: Real) -> Real:
    """The links' SINRs as each user's: that of its worst subcarrier or, in a band, of its mean rate."""
    if scenario.block:
        return np.expm1(np.log1p(sinr).reshape(scenario.num_users, -1).mean(axis=1))
    return scenario.users.per_user(sinr, np.minimum)


def common_nats(scenario: Scenario, weights: Complex) -> Real:
    """`(users,)`: the rate at which each can decode the common stream."""
    return np.log1p(_by_user(scenario, common_sinr(scenario, weights)))


def common_sinr(scenario: Scenario, weights: Complex) -> Real:
    """Each link's SINR for the common stream, which every other column disturbs."""
    scenario = with_worst_users(scenario, weights, for_common=True)
    if scenario.block:
        return common_sinr(*by_subcarrier(scenario, weights)).T.ravel()
    if scenario.streams:
        return last_column_sinr(scenario, weights)
    received = scenario.users.received(weights)
    return received[..., -1] / (received[..., :-1].sum(axis=-1) + link_noise(scenario, weights))


def link_sinr(scenario: Scenario, weights: Complex, *, error_is_noise: bool = False) -> Real:
    """The linear SINR of each link, which is a user on one subcarrier; `2^rate - 1` with several streams."""
    scenario = with_worst_users(scenario, weights)
    if scenario.block:
        return link_sinr(*by_subcarrier(scenario, weights), error_is_noise=error_is_noise).T.ravel()
    if scenario.common_stream:
        return link_sinr(*private_streams(scenario, weights), error_is_noise=error_is_noise)
    if scenario.streams:
        return mmse_sinr(scenario, weights, error_is_noise=error_is_noise)
    users = scenario.users
    received, noise = users.received(weights), link_noise(scenario, weights)
    if error_is_noise:
        noise = noise + scenario.error_power * np.vecdot(weights, weights).real.sum(axis=-1, keepdims=True)
    elif scenario.channel_error is not None:
        received += scenario.error_power[..., None] * np.vecdot(weights.mT, weights.mT).real[..., None, :]
    own = own_columns(users.per_link(scenario.membership), weights.shape[-1])
    signal = np.vecdot(received, own)
    if users.interfered:  # the total minus the signal would cancel at high SINR
        noise = noise + np.vecdot(received, ~own)
    return signal / noise


@np.errstate(all="ignore")
def _decibels(sinr: Real) -> Real:
    return read_only(10 * np.log10(sinr))


@np.errstate(all="ignore")
def _rates(membership: Index, groups: int, sinr: Real) -> Real:
    """Each group's rate, which is that of its worst user; 0 for a group without users."""
    worst = np.full((*sinr.shape[:-1], groups), np.nan)
    places = membership if sinr.ndim == 1 else np.arange(0, worst.size, groups)[:, None] + membership
    np.fmin.at(worst.reshape(-1), places.ravel(), sinr.ravel())  # a flat index is quickest
    return read_only(np.log1p(np.fmax(worst, 0)) / math.log(2))


def as_weights(scenario: Scenario, weights: ArrayLike, name: str = "weights") -> Complex:
    """A private `(antennas, groups)` copy of what a caller gave as `name`."""
    beams = as_numbers(weights, name)
    shape = weights_shape(scenario)
    if beams.shape == shape or (*beams.shape, 1) == shape:
        return beams.reshape(shape)
    if scenario.block and beams.shape == shape[1:]:  # one beamformer for all blocks
        return np.tile(beams, (shape[0], 1, 1))
    hint = " Try their transpose." if beams.shape == shape[::-1] else ""
    columns = "groups" + " * streams" * ((scenario.streams or 1) > 1)
    columns += " + extra_streams" * bool(scenario.extra_streams) + " + 1" * scenario.common_stream
    axes = f"{'blocks, ' * bool(scenario.block)}antennas, {columns}"
    raise InputError(f"{name} has shape {beams.shape}; give ({axes}) = {shape}.{hint}")


def gain_to_targets_db(scenario: Scenario, weights: Complex, *, may_lower: bool = True) -> float:
    """The gain on all weights with which they just meet the targets; 0 if no gain nearby does."""
    from scipy.optimize import brentq

    def margin_db(gain_db: float) -> float:
        return max(measure(scenario, weights * 10 ** (gain_db / 20)).margin_db, -1e3)

    least_db = -_WIDEST_DB if may_lower else 0.0
    if margin_db(_WIDEST_DB) > 0 > margin_db(least_db):
        return float(brentq(margin_db, least_db, _WIDEST_DB, xtol=1e-8))
    return 0.0


def meets_target(scenario: Scenario, weights: Complex) -> Mask:
    """The users whose targets these weights meet."""
    return 10 ** (measure(scenario, weights).sinr_db / 10) >= scenario.targets * (1 - _TARGET_ROUND_OFF)
