"""Users with several antennas: their MMSE combiners and the SINR that those give.

Each link, which is a user on one subcarrier, has its own combiner. `mmse_sinr`, `decoupled`, `equalised` and
`with_combiners` also take a stack of scenarios, whose weights have a first axis of items.

Under channel error, a link's mean signal covariance is `S S^H + error_power |own columns|^2 I`, and its
interference and noise gain `error_power |other columns|^2 I`. Its rate is the sum of `log2(1 + λ)` over the
`streams` largest generalised eigenvalues of the two.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real, eigenvectors, normalised
from beamkit.radio.band import by_block, by_subcarrier
from beamkit.radio.groups import own_columns
from beamkit.radio.layout import weight_set_of
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, link_noise, with_fields
from beamkit.radio.splitting import private_streams, without_common_stream
from beamkit.radio.stages import as_seen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Combined(Receivers):
    """One row per link, which is its channel after a fixed combiner of unit length.

    Attributes:
        uncombined: The same users with all their antennas.
    """

    uncombined: Receivers

    def entry_gains(self) -> Real:
        """Those before combining, since such a combiner keeps the variance of the channel's error."""
        return self.uncombined.entry_gains()

    def take(self, users: Index) -> Receivers:
        taken = super().take(users)
        assert isinstance(taken, Combined)
        return replace(taken, uncombined=self.uncombined.take(users))


class _Whitened(NamedTuple):
    """Each link after a filter that makes its interference and noise white, and of unit power.

    Attributes:
        whitener: `(links, rx, rx)`, that filter.
        signal: `(links, rx, streams)`, the amplitudes of the link's own streams.
        error: `(links,)`, the amplitude that those streams give each antenna through the channel's error.
    """

    whitener: Complex
    signal: Complex
    error: Real | None

    def modes(self) -> tuple[Complex, Real]:
        """The `streams` strongest directions of the mean signal, as columns, and the SINR along each."""
        factor, streams = self.signal, self.signal.shape[-1]
        if self.error is not None:
            factor = np.concatenate([factor, self.error[..., None, None] * self.whitener], axis=-1)
        is_finite = np.isfinite(factor.sum(axis=(-2, -1))[..., None])
        left, values, _ = np.linalg.svd(np.where(is_finite[..., None], factor, 0), full_matrices=False)
        return left[..., :streams], np.where(is_finite, values[..., :streams] ** 2, np.nan)


def mmse_sinr(scenario: Scenario, weights: Complex, *, error_is_noise: bool = False) -> Real:
    """`(links,)`: the SINR after the MMSE combiner; with several streams, `2^rate - 1`.

    A surface must already be part of the channels.
    """
    links = _whitened(scenario, weights, error_is_noise=error_is_noise)
    sinr = _factorised(links.signal.conj().mT)[1] if links.error is None else links.modes()[1]
    return np.expm1(np.log1p(sinr).sum(axis=-1))


def stream_sinr(amplitudes: Complex, own: Index) -> Real:
    """The SINR of each `own` column after a linear MMSE receiver, for `(..., rx, columns)` over the noise."""
    signal = _factorised(np.delete(amplitudes, own, axis=-1))[0] @ amplitudes[..., own]
    inverse, excess = _factorised(signal.conj().mT)
    return excess if len(own) == 1 else (1 / np.vecdot(inverse.mT, inverse.mT).real - 1).clip(0)


def last_column_sinr(scenario: Scenario, weights: Complex) -> Real:
    """`(links,)`: that column's SINR after the MMSE combiner, with all the others as interference."""
    users = scenario.users
    received = (users.rows @ weights).reshape(*weights.shape[:-2], len(users.owner), -1, weights.shape[-1])
    received = received * link_noise(scenario, weights)[..., None, None] ** -0.5
    signal = (_factorised(received[..., :-1])[0] @ received[..., -1:])[..., 0]
    return np.vecdot(signal, signal).real


def combiner_shape(scenario: Scenario) -> tuple[int, ...]:
    """`(users, rx, streams)`, after an axis of subcarriers if the channels have one."""
    return (*scenario.channels.shape[:-1], scenario.streams or 1)


def mmse_combiners(scenario: Scenario, weights: Complex, reflection: Complex | None = None) -> Complex:
    """Of `combiner_shape`: user k estimates its streams as `combiners[k].conj().T @ y`."""
    seen = as_seen(scenario, reflection)
    if scenario.block:
        return _link_combiners(*by_subcarrier(seen, weights))
    return scenario.users.as_given(_link_combiners(seen, weights))


def unit_combiners(scenario: Scenario, weights: Complex) -> Complex:
    """`(links, rx)`: one stream's MMSE combiners at unit length, or zero for a link that gets no signal."""
    return normalised(_link_combiners(scenario, weights)[..., 0], axis=-1)


def can_rotate(scenario: Scenario) -> bool:
    """Phase-only weights, integers and codewords cannot rotate. No rotation suits several subcarriers."""
    allowed = weight_set_of(scenario)
    is_rigid = allowed.is_phase_only or allowed.bits or scenario.iq_bits or scenario.codebook is not None
    return not (is_rigid or scenario.block or len(scenario.users.owner) > scenario.num_users)


def decoupled(scenario: Scenario, weights: Complex, reflection: Complex | None = None) -> Complex:
    """Weights of the same rates and powers, with the streams of each unicast group rotated.

    The user's MMSE estimates then do not disturb each other, so it can decode each stream on its own.
    They stay as they are unless `can_rotate`.
    """
    return _rotated(scenario, weights, reflection, np.eye(scenario.streams or 1))


def equalised(scenario: Scenario, weights: Complex) -> Complex:
    """`decoupled`, and then rotated so that a user's streams have one SINR after LMMSE equalisation.

    A unitary DFT gives each stream the mean of the decoupled streams' squared errors.
    """
    return _rotated(scenario, weights, None, np.fft.fft(np.eye(scenario.streams or 1), norm="ortho"))


def _rotated(
    scenario: Scenario, weights: Complex, reflection: Complex | None, mixing: Complex | Real
) -> Complex:
    if scenario.common_stream:
        private = _rotated(without_common_stream(scenario), weights[..., :-1], reflection, mixing)
        return np.concatenate([private, weights[..., -1:]], axis=-1)
    if scenario.block == 1:
        return _rotated(by_block(as_seen(scenario, reflection)), weights, None, mixing)
    if not can_rotate(scenario):
        return weights
    links = _whitened(as_seen(scenario, reflection), weights)
    signal = links.signal
    if links.error is not None:
        left, sinr = links.modes()
        signal = left.conj().mT @ signal / np.sqrt(1 + sinr)[..., None]
    alone = np.bincount(scenario.membership)[scenario.membership] == 1
    own = signal[..., alone, :, :]
    rotations = eigenvectors(own.conj().mT @ own) @ mixing
    rotated = weights.copy()
    _by_group(scenario, rotated).swapaxes(-3, -2)[..., scenario.membership[alone], :, :] @= rotations
    return rotated


def _by_group(scenario: Scenario, values: np.ndarray) -> np.ndarray:
    """A view of the groups' own among `(..., columns)`, as `(..., groups, streams)`."""
    groups, streams = scenario.num_groups, scenario.streams or 1
    return values[..., : groups * streams].reshape(*values.shape[:-1], groups, streams)


def with_combiners(scenario: Scenario, combiners: Complex) -> Scenario:
    """The single-antenna scenario that fixed combiners make. They are `(links, rx)`, of unit length.

    A surface must already be part of the channels.
    """
    users, starts = scenario.users, np.arange(len(combiners) + 1)
    by_link = users.rows.reshape(*users.rows.shape[:-2], *combiners.shape, scenario.num_antennas)
    rows = (combiners.conj()[:, None] @ by_link)[..., 0, :]
    combined = Combined(rows, starts, users.owner, names=users.names, uncombined=users)
    return with_users(scenario, combined if users.kind == "mimo" else replace(combined, kind=users.kind))


def with_users(scenario: Scenario, users: Receivers) -> Scenario:
    """The scenario with these receivers in place of its users with several antennas, and one stream."""
    return with_fields(scenario, users=users, streams=None)


def _link_combiners(scenario: Scenario, weights: Complex) -> Complex:
    """`(links, rx, streams)`: the MMSE estimator within the strongest directions, which gives the rate."""
    if scenario.common_stream:  # these are for the groups' own streams, once it is removed
        scenario, weights = private_streams(scenario, weights)
    links = _whitened(scenario, weights)
    left, sinr = links.modes()
    return links.whitener.conj().mT @ (left / (1 + sinr)[..., None, :]) @ (left.conj().mT @ links.signal)


def _whitened(scenario: Scenario, weights: Complex, *, error_is_noise: bool = False) -> _Whitened:
    users, columns = scenario.users, weights.shape[-1]
    membership, noise, error = scenario.membership[users.owner], link_noise(scenario, weights), None
    if scenario.channel_error is not None:
        power = np.vecdot(weights.mT, weights.mT).real
        is_own = own_columns(membership, columns, scenario.streams or 1).T
        noise = noise + scenario.error_power * (power @ (~is_own | error_is_noise))
        error = None if error_is_noise else np.sqrt(scenario.error_power * (power @ is_own))
    received, scale = users.images(weights), noise[..., None, None] ** -0.5
    received = received.reshape(*received.shape[:-2], len(membership), users.rx or 1, columns) * scale
    by_group = _by_group(scenario, received).swapaxes(-3, -2)
    own = (..., np.arange(len(membership)), membership, slice(None), slice(None))
    signal, by_group[own] = by_group[own], 0
    whitener = _factorised(received)[0]
    return _Whitened(whitener * scale, whitener @ signal, error)


def _factorised(amplitudes: Complex) -> tuple[Complex, Real]:
    """`L^-1` and `diag(L)^2 - 1` for each matrix `A` of a stack, where `L L^H = I + A A^H` is triangular.

    Modified Gram-Schmidt on the rows of `[A, I]` keeps the noise beside strong interference, which forming
    `A A^H` would lose. Each step serves the whole stack, which is quicker than LAPACK on small matrices.
    """
    size, width = amplitudes.shape[-2:]
    rows, excess = np.zeros((*amplitudes.shape[:-1], width + size), complex), np.empty(amplitudes.shape[:-1])
    rows[..., :width] = amplitudes
    for i in range(size):
        row, later = rows[..., i : i + 1, :], rows[..., i + 1 :, :]
        excess[..., i : i + 1] = np.vecdot(row, row).real
        row[..., width + i] = 1  # only now, so that a small excess keeps its digits
        row *= (1 + excess[..., i, None, None]) ** -0.5
        later -= np.vecdot(row, later)[..., None] * row
    return rows[..., width:], excess
