"""Each feature's relaxation: a simpler scenario in which every goal reaches at least as much.

They apply one after another, until a QCQP is left. So every combination has a bound without code of its own.
"""

import math
from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.radio import receivers
from beamkit.radio.balls import RADII
from beamkit.radio.combining import with_combiners, with_users
from beamkit.radio.constraints import KINDS
from beamkit.radio.estimates import least_variance
from beamkit.radio.layout import group_antennas, weight_set_of
from beamkit.radio.power_budget import power_allowed
from beamkit.radio.scenario import Scenario, with_fields
from beamkit.radio.stages import has_hardware, reflected_rows
from beamkit.radio.weight_sets import FREE, WeightSet
from beamkit.solvers.clock import Clock

_ALIGNMENTS = 12  # steps of the power method, for each row's largest gain
_RANK = 6  # of the relaxation behind that gain; a lower one can only make it looser
_MOST_ROWS = 2000  # with more, each keeps its simple bound
_ROUND_OFF = 1e-10
_DEPENDENT = 1e-14  # of the largest singular value
_NO_ARRAY = dict.fromkeys([*KINDS, "array", "surface", "max_interference", "channel_error", "max_outage"])
_NO_ARRAY |= dict.fromkeys(RADII)


def is_qcqp(scenario: Scenario) -> bool:
    """Whether no feature needs relaxing."""
    return not (scenario.streams or has_sums(scenario) or has_hardware(scenario))


def has_sums(scenario: Scenario) -> bool:
    """Whether a user's rate adds up over subcarriers, or over a private and a common stream."""
    return bool(scenario.block or scenario.common_stream)


def is_simplest(scenario: Scenario) -> bool:
    """Whether `relaxed` has nothing to remove. The search on sums of rates proves its own bound."""
    return is_qcqp(scenario) or (has_sums(scenario) and not has_hardware(scenario))


def relaxed(scenario: Scenario, clock: Clock) -> Scenario:
    """The scenario without its first feature that is no QCQP."""
    if scenario.iq_bits:
        return scenario.replace(iq_bits=None)
    if keeps_the_weights(scenario):
        modulus = None if scenario.modulus == FREE else scenario.modulus
        return scenario.replace(
            codebook=None, rf_chains=None, connection=None, phase_bits=None, modulus=modulus
        )
    return _without_surface(scenario, clock) if scenario.surface else _without_combiners(scenario)


def keeps_the_weights(scenario: Scenario) -> bool:
    """Whether the weights of `relaxed` mean the same, and so are a good start."""
    return bool(
        scenario.iq_bits or scenario.rf_chains or scenario.phase_bits or scenario.codebook is not None
    )


def needs_no_combiners(scenario: Scenario) -> bool:
    """Whether `relaxed` is the same problem: with one stream, and one antenna per user or one beam."""
    is_alone = 1 in (scenario.users.rx, scenario.num_columns)
    return scenario.streams == 1 and is_alone and not (has_hardware(scenario) or has_sums(scenario))


def _without_combiners(scenario: Scenario) -> Scenario:
    """No combiner gets more than the signal of all the user's antennas, nor less than no interference.

    For a given signal, the rate is highest if the streams share it equally. So with several streams the
    targets change, and the result relaxes only the goals that take them as constraints.
    """
    users, streams = scenario.users, scenario.streams or 1
    if users.rx == 1:
        return with_combiners(scenario, np.ones((len(users.owner), 1), complex))
    kind = receivers.Receivers if scenario.num_groups + scenario.extra_streams == 1 else receivers.Isolated
    simpler = with_users(scenario, kind(users.rows, users.starts, users.owner, "covariance", users.names))
    if scenario.channel_error is not None:
        error = streams * (scenario.channel_error / (users.rx or 1))
        simpler = with_fields(simpler, channel_error=error, error_power=streams * scenario.error_power)
    if streams == 1:
        return simpler
    modulus = scenario.modulus
    if fixed := weight_set_of(scenario).modulus:  # extra streams would keep the smaller modulus
        modulus = "constant" if scenario.extra_streams else fixed * streams**0.5
    return with_fields(
        simpler,
        modulus=modulus,
        targets=streams * np.expm1(np.log1p(scenario.targets) / streams),
    )


def _without_surface(scenario: Scenario, clock: Clock) -> Scenario:
    """Each stream has an antenna of its own, which gives its users their largest gains and reaches no others.

    The total power that the limits allow is the only constraint. A common stream then gains nothing, unless
    users have antennas for one more stream.
    """
    users, gains = scenario.users, _largest_gains(scenario, clock)
    streams = (scenario.streams or 1) + bool(scenario.streams and scenario.common_stream)
    if scenario.channel_error is not None:
        gains *= 1 + scenario.channel_error[users.owner] / (scenario.num_antennas * (users.rx or 1))
    own = scenario.membership[users.owner, None] == np.arange(scenario.num_groups)
    rows = np.kron(own * np.sqrt(gains)[:, None], np.eye(streams, dtype=complex))
    kind = "channel" if users.kind == "mimo" and streams == 1 else users.kind
    starts, several = streams * np.arange(len(own) + 1), streams if streams > 1 else None
    fields = {
        "users": replace(users, rows=rows, starts=starts, kind=kind, rx=several),
        "primary_users": receivers.no_primary_users(rows.shape[1]),
        "common_stream": False,
        "extra_streams": 0,
        "streams": several,
    }
    limit = {"max_power": allowed} if (allowed := power_allowed(scenario)) < math.inf else {}
    error = None if scenario.error_covariance is None else least_variance(scenario.error_covariance)
    errors = {"error_covariance": error, "primary_channel_error": None}
    return Scenario._from_fields(vars(scenario) | fields, _NO_ARRAY | errors | limit)


def _largest_gains(scenario: Scenario, clock: Clock) -> Real:
    """`(links,)`: no reflection gives a link's rows a larger sum of squares on its serving antennas.

    A row is `t @ B` for phasors `t` and its paths `B`. For any positive `d`, the Cauchy-Schwarz inequality
    gives `|t @ B|^2 <= sum(d) * |B / sqrt(d)|^2` in the spectral norm. The paths' lengths are the best `d`
    for one antenna; the multipliers of the semidefinite relaxation are the best in general. Rows for which
    there is no time keep the looser bound of the triangle inequality.
    """
    assert scenario.surface is not None
    users, gains = scenario.users, []
    incident = scenario.surface.incident.reshape(-1, *scenario.surface.incident.shape[-2:])
    serving = WeightSet(group_antennas(scenario)).support((scenario.num_antennas, scenario.num_groups)).T
    serving = serving | scenario.common_stream
    groups = scenario.membership[users.owner].repeat(np.diff(users.starts))
    for row, (reflected, group) in enumerate(zip(reflected_rows(scenario)[0], groups, strict=True)):
        arriving = incident[row // (users.rx or 1) % len(incident)]  # on this row's subcarrier
        paths = np.vstack([users.rows[row], reflected[:, None] * arriving])[:, serving[group]]
        lengths = np.linalg.norm(paths, axis=1)
        is_simple = clock.is_late or len(groups) > _MOST_ROWS or not lengths.any()
        gains.append(lengths.sum() ** 2 if is_simple else _largest_gain(paths, lengths))
    return np.add.reduceat(np.array(gains), users.starts[:-1]) * (1 + _ROUND_OFF)


def _largest_gain(paths: Complex, lengths: Real) -> float:
    unit = lengths.max()
    paths, lengths = paths[lengths > 0] / unit, lengths[lengths > 0] / unit
    pulled, sizes = np.linalg.svd(paths, full_matrices=False).U[:, :_RANK], lengths
    for _ in range(_ALIGNMENTS):
        pulled = paths @ (paths.conj().T @ (pulled / (np.linalg.norm(pulled, axis=1)[:, None] + 1e-300)))
        sizes = np.linalg.norm(pulled, axis=1)
    choices = lengths, sizes + 1e-6 * sizes.max() * lengths
    gain = min(d.sum() * np.linalg.norm(paths / np.sqrt(d)[:, None], 2) ** 2 for d in choices)
    return float(gain * unit**2)


def dimensions(scenario: Scenario) -> float:
    """The largest rank that the hardware leaves to what the users receive; `inf` if it sets no limit."""
    rank: float = scenario.rf_chains or math.inf
    if scenario.surface and len(scenario.users.rows) and not scenario.block:
        paths = np.vstack([scenario.users.rows, scenario.surface.incident])
        lengths = np.linalg.norm(paths, axis=1, keepdims=True)
        values = np.linalg.svd(paths / np.where(lengths > 0, lengths, 1), compute_uv=False)
        rank = min(rank, int((values > _DEPENDENT * values[0]).sum()))
    return rank


def crowding_users(scenario: Scenario, most: float = math.inf) -> Index:
    """Users whose targets need more `dimensions` than there are, or than `most`; or none.

    For one user of each group, the sum of `SINR / (1 + SINR)` is below that rank, if the channels are exact.
    """
    users = _most_demanding(scenario)
    shares = (scenario.targets / (1 + scenario.targets))[users]
    enough = np.flatnonzero(shares.cumsum() >= min(dimensions(scenario), most))
    return np.sort(users[: enough[0] + 1]) if len(enough) else users[:0]


def crowded_margin_db(scenario: Scenario) -> float:
    """The margin at which that sum reaches the rank."""
    targets, rank = scenario.targets[_most_demanding(scenario)], dimensions(scenario)
    low, high = -700.0, 700.0 if len(targets) > rank else math.inf
    while 1e-9 < high - low < math.inf:
        raised = targets * 10 ** ((middle := (low + high) / 2) / 10)
        low, high = (low, middle) if (raised / (1 + raised)).sum() > rank else (middle, high)
    return high


def _most_demanding(scenario: Scenario) -> Index:
    """The user with the highest target of each group, the highest first; none if the rank proves nothing."""
    order, users = np.argsort(-scenario.targets, kind="stable"), scenario.users
    has_covariances = len(users.rows) > len(users.owner) and not scenario.streams
    if has_covariances or has_sums(scenario) or scenario.channel_error is not None:
        return order[:0]
    return order[np.sort(np.unique(scenario.membership[order], return_index=True)[1])]
