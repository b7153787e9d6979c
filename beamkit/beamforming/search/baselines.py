"""The textbook beams: maximum ratio, zero forcing, regularised zero forcing and block diagonalisation."""

from collections.abc import Iterator

import numpy as np

from beamkit.beamforming.choices import BLOCK_DIAGONALISATION
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real, normalised
from beamkit.qcqp.forms import adjoint
from beamkit.radio.constraints.serving import clusters
from beamkit.radio.receivers import Receivers, from_mimo
from beamkit.radio.scenario import Scenario, stream_columns

_RANK = 1e-12
_NEGLIGIBLE = 1e-7  # beside 1: too small to have a reliable phase, or to tell two singular values apart


def beams(name: str, scenario: Scenario, ridges: int = 24) -> Iterator[Complex]:
    """A baseline's beams, `(antennas, groups)`, before their powers are allocated.

    A group's beam is the sum of its users' unicast beams, each scaled so that it alone gives its user
    the target over the noise, and turned so that they add up coherently whatever each receiver's own phase.
    With `F` the channels in units of their noise amplitude, the unicast beams are the columns of
    `F^H` (`"mrt"`), of its pseudo-inverse (`"zf"`), or of `F^H (F F^H + α I)⁻¹` (`"rzf"`).
    The first two give one set of beams. The third gives one for `α = 0`, which high SNRs need, and for
    each of `ridges` values from nearly zero forcing to nearly maximum ratio, for the goal to choose from.

    `"rzf"` counts primary users among the rows of `F`, in units of their caps; `"zf"` nulls them when
    there are antennas enough. A covariance or a wideband user is represented by its strongest direction.
    With `serving_antennas`, each cluster of antennas does all this on its own part of the channels.

    A user with several antennas has one row of `F` per stream, along its strongest modes. `"bd"` (Spencer,
    Swindlehurst and Haardt, 2004) takes those modes within the null space of all other groups' antennas.
    """
    users = scenario.users
    streams = scenario.streams or 1
    if name == BLOCK_DIAGONALISATION:
        users, name = _block_diagonal(scenario, users), "mrt"
    rows = _modes(_middle_links(users), streams) if users.rx else _strongest_rows(users)
    rows = rows / np.sqrt(scenario.noise_power).repeat(streams)[:, None]
    columns = stream_columns(scenario, scenario.membership)
    rows = _aligned(scenario, rows, columns)
    for inverse in _inverses_by_cluster(name, scenario, rows, ridges):
        unicast = inverse[:, : len(rows)]
        reached = np.einsum("kn,nk->k", rows, unicast).real
        amplitudes = np.sqrt(scenario.targets).repeat(streams) / np.where(reached > 0, reached, np.inf)
        summed = np.zeros((scenario.num_columns, scenario.num_antennas), complex)
        np.add.at(summed, columns, (unicast * amplitudes).T)
        yield np.ascontiguousarray(summed.T)


def _aligned(scenario: Scenario, rows: Complex, columns: Index) -> Complex:
    """The rows, each turned so that the rows of a beam receive their strongest common direction in phase.

    A lone row keeps its phase, which its beam undoes, unless the beam's own phases will be rounded.
    """
    aligned, serving = rows.copy(), scenario.serving_antennas
    for column in np.flatnonzero(np.bincount(columns) > (scenario.modulus is None)):
        own = columns == column
        seen = rows[own] if serving is None else rows[own] * serving[:, column // (scenario.streams or 1)]
        aligned[own] *= np.exp(-1j * _common_phases(normalised(seen, axis=1)))[:, None]
    return aligned


def _common_phases(rows: Complex) -> Real:
    """The phase at which each unit row receives the rows' top singular vector. It turns with that row alone.

    Where this leaves a choice, as between orthogonal rows, the phases of the rows' first entries settle it.
    """
    first = rows[np.arange(len(rows)), (np.abs(rows) > _NEGLIGIBLE).argmax(axis=1)]
    reference = np.exp(1j * (np.angle(first) + np.arange(len(rows))))  # whole radians never cancel in a sum
    left, values, _ = np.linalg.svd(rows, full_matrices=False)
    top = left[:, values >= values[0] * (1 - _NEGLIGIBLE)]
    received = top @ (adjoint(top) @ reference)
    return np.angle(np.where(np.abs(received) > _NEGLIGIBLE, received, reference))


def _inverses_by_cluster(name: str, scenario: Scenario, rows: Complex, ridges: int) -> Iterator[Complex]:
    """`_inverses`, with each user's column taken from the antennas that serve it."""
    primary = _primary_rows(scenario)
    if scenario.serving_antennas is None:
        yield from _inverses(name, rows, primary, ridges)
        return
    inverses = np.zeros((ridges + 1 if name == "rzf" else 1, *rows.T.shape), complex)
    for antennas, groups in clusters(scenario.serving_antennas):
        (users,) = np.isin(scenario.membership, groups).repeat(scenario.streams or 1).nonzero()
        local = [it[:, users] for it in _inverses(name, rows[:, antennas], primary[:, antennas], ridges)]
        inverses[:, antennas.nonzero()[0][:, None], users] = local
    yield from inverses


def _inverses(name: str, rows: Complex, primary: Complex, ridges: int) -> Iterator[Complex]:
    """Matrices whose first columns point along the users' unicast beams."""
    stack = np.concatenate([rows, primary])
    if name == "mrt" or not stack.any():
        yield adjoint(rows)
    elif name == "zf":
        stack = stack if len(stack) <= stack.shape[1] else rows
        # At unit length, so that no weak user is taken for round-off.
        yield np.linalg.pinv(normalised(stack, axis=1), rcond=_RANK)
    else:
        left, values, right = np.linalg.svd(stack, full_matrices=False)
        rank = np.count_nonzero(values > _RANK * values[0])
        left, values, right = left[:, :rank], values[:rank], right[:rank]
        for ridge in (0, *np.geomspace(1e-3 * values[-1] ** 2, 10 * values[0] ** 2, ridges)):
            yield (adjoint(right) * (values / (values**2 + ridge))) @ adjoint(left)


def _block_diagonal(scenario: Scenario, users: Receivers) -> Receivers:
    """The channels in the null space of other groups' users and, if there is room, of the primary users."""
    channels, streams, primary = _middle_links(users), scenario.streams or 1, scenario.primary_users.rows
    projected, serving = np.zeros_like(channels), scenario.serving_antennas
    for group in np.unique(scenario.membership):
        own = scenario.membership == group
        antennas = np.ones(scenario.num_antennas, bool) if serving is None else serving[:, group]
        others = channels[~own].reshape(-1, len(antennas))
        if (room := antennas.sum() - len(others)) < 1:
            raise InputError(
                f"Block diagonalisation needs more antennas than other groups' users have ({len(others)}), "
                f'but group {scenario.labels[group]!r} has {antennas.sum()}. Use the method "rzf" or "auto".'
            )
        nulled = (np.concatenate([others, primary]) if room - len(primary) >= streams else others) * antennas
        _, values, span = np.linalg.svd(normalised(nulled, axis=1), full_matrices=False)
        span, local = span[values > _RANK], channels[own] * antennas
        free = (local - local @ adjoint(span) @ span) * antennas
        projected[own] = free * (np.abs(free).max() > _RANK * np.abs(local).max())
    return from_mimo(projected, "H")


def _middle_links(users: Receivers) -> Complex:
    """`(users, rx, antennas)`; with subcarriers, the channels of the middle one."""
    by_user = users.rows.reshape(len(users), -1, users.rx or 1, users.rows.shape[1])
    return by_user[:, by_user.shape[1] // 2]


def _modes(channels: Complex, streams: int) -> Complex:
    """`(users * streams, antennas)`: each user's channel along its strongest directions."""
    left, values, right = np.linalg.svd(channels, full_matrices=False)
    # Each mode has the phase at which the user's first antenna receives it.
    gains = values * (values > _RANK * values[:, :1]) * np.exp(1j * np.angle(left[:, 0]))
    return (gains[..., None] * right)[:, :streams].reshape(-1, channels.shape[2])


def _strongest_rows(users: Receivers) -> Complex:
    """One row per user: its channel, or the top eigenpair of its covariance averaged over its links."""
    if len(users.rows) == len(users):
        return users.rows
    first_links = np.searchsorted(users.owner, np.arange(1, len(users)))
    strongest = []
    for rows in np.split(users.rows, users.starts[first_links]):
        _, values, right = np.linalg.svd(rows, full_matrices=False)
        top = right[0] * np.exp(1j * np.angle(np.vdot(right[0], rows[0])))  # in phase with the first row
        strongest.append(top * values[0])
    return np.array(strongest) / np.sqrt(np.bincount(users.owner))[:, None]


def _primary_rows(scenario: Scenario) -> Complex:
    """The primary users' rows in units of their caps, or of the users' least noise where they have none."""
    primary, caps = scenario.primary_users, scenario.max_interference
    units = np.where(np.isfinite(caps), caps, scenario.noise_power.min())[primary.owner]
    return primary.rows / np.sqrt(np.repeat(units, np.diff(primary.starts)))[:, None]
