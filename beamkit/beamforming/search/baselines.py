"""The textbook beams: maximum ratio, zero forcing, regularised zero forcing and block diagonalisation."""

from collections.abc import Iterator

import numpy as np

from beamkit.beamforming.choices import BLOCK_DIAGONALISATION
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real, normalised
from beamkit.qcqp.forms import adjoint
from beamkit.radio.balls import first_cases
from beamkit.radio.band import by_block
from beamkit.radio.constraints.serving import clusters
from beamkit.radio.layout import group_antennas, stream_columns, weight_set_of
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario
from beamkit.solvers.structured.directions import Directions

_RIDGES, _RIDGES_OF_A_BAND = 24, 6
_RANK = 1e-12
_NEGLIGIBLE = 1e-7  # beside 1: too small to have a reliable phase, or to tell two singular values apart


def beams(name: str, scenario: Scenario, ridges: int = _RIDGES) -> Iterator[Complex]:
    """Each set of `directions` of one scenario, as its weights. In a band each block has its own beams."""
    scenario = first_cases(scenario)  # the beams are those for the estimates
    if scenario.block:
        blocks = directions(name, by_block(scenario, repeats=True), _RIDGES_OF_A_BAND).dense()
        return map(np.ascontiguousarray, blocks.swapaxes(0, 1).mT)
    return map(np.ascontiguousarray, directions(name, scenario, ridges).dense()[0].mT)


def directions(name: str, scenario: Scenario, ridges: int = _RIDGES) -> Directions:
    """A baseline's beams for a scenario or a stack, before their powers are allocated.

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
    users, streams = scenario.users, scenario.streams or 1
    serving = weight_set_of(scenario).support((scenario.num_antennas, scenario.num_columns))
    rows = users.rows.reshape(-1, *users.rows.shape[-2:])
    if users.rx:
        channels = _middle_links(users, rows)
        rows = _modes(
            _block_diagonal(scenario, channels) if name == BLOCK_DIAGONALISATION else channels, streams
        )
    else:
        rows = _strongest_rows(users, rows)
    columns = stream_columns(scenario, scenario.membership)
    rows = _aligned(
        scenario, rows * scenario.noise_power.repeat(streams, axis=-1)[..., None] ** -0.5, columns, serving
    )
    primary = np.broadcast_to(it := _primary_rows(scenario), (len(rows), *it.shape[-2:]))
    wanted = np.sqrt(scenario.targets).repeat(streams, axis=-1)[..., None, :]
    made = Directions.zeros(len(rows), ridges + 1 if name == "rzf" else 1, serving)
    for antennas, own_columns in clusters(serving):
        is_summed = columns == own_columns[:, None]
        (own,), local = is_summed.any(axis=0).nonzero(), rows[..., antennas]
        unicast = _unicast_beams(name, local, primary[..., antennas], own, ridges)
        reached = np.vecdot(local[:, None, own].conj(), unicast).real
        unicast *= (wanted[..., own] / np.where(reached > 0, reached, np.inf))[..., None]
        summed = np.tensordot(is_summed[:, own], unicast, (1, 2))
        made.values[:, :, own_columns, : local.shape[2]] = np.moveaxis(summed, 0, 2)
    return made


def _aligned(scenario: Scenario, rows: Complex, columns: Index, serving: Mask) -> Complex:
    """The rows, each turned so that the rows of a beam receive their strongest common direction in phase.

    A lone row keeps its phase, which its beam undoes, unless the beam's own phases will be rounded.
    """
    turns, allowed = np.ones(rows.shape[:2], complex), weight_set_of(scenario)
    for column in np.flatnonzero(np.bincount(columns) > (not (allowed.is_phase_only or allowed.bits))):
        own = columns == column
        turns[:, own] = np.exp(
            -1j * _common_phases(normalised(rows[:, own][..., serving[:, column]], axis=2))
        )
    return rows * turns[..., None]


def _common_phases(rows: Complex) -> Real:
    """The phase at which each unit row receives the rows' top singular vector. It turns with that row alone.

    Where this leaves a choice, as between orthogonal rows, the phases of the rows' first entries settle it.
    """
    first = np.take_along_axis(rows, (np.abs(rows) > _NEGLIGIBLE).argmax(axis=2, keepdims=True), axis=2)
    # Whole radians never cancel in a sum.
    reference = np.exp(1j * (np.angle(first) + np.arange(rows.shape[1])[:, None]))
    left, values, _ = np.linalg.svd(rows, full_matrices=False)
    top = left * (values >= values[:, :1] * (1 - _NEGLIGIBLE))[:, None]
    received = top @ (adjoint(top) @ reference)
    return np.angle(np.where(np.abs(received) > _NEGLIGIBLE, received, reference))[..., 0]


def _unicast_beams(name: str, rows: Complex, primary: Complex, own: Index, ridges: int) -> Complex:
    """`(items, sets, own, antennas)`: the directions of the unicast beams to the rows `own`."""
    if name not in ("zf", "rzf"):
        return rows[:, None, own].conj()
    stack = np.concatenate([rows, primary], axis=1)
    if name == "zf":  # at unit length, so that no weak user is taken for round-off
        stack = normalised(stack if stack.shape[1] <= stack.shape[2] else rows, axis=2)
    left, values, right = np.linalg.svd(stack, full_matrices=False)
    top = np.where(values[:, :1] > 0, values[:, :1], 1)
    values = np.where(values > _RANK * top, values / top, np.inf)  # the others get a gain of 0
    ridge = np.zeros((len(rows), 1))
    if name == "rzf":
        least = 1e-3 * values.min(axis=1, keepdims=True).clip(max=1) ** 2
        ridge = np.hstack([ridge, least * (10 / least) ** np.linspace(0, 1, ridges)])
    gains = 1 / (values[:, None] + ridge[..., None] / values[:, None])
    mixes = (left[:, None, own] * gains[:, :, None]).reshape(len(rows), -1, values.shape[1])
    return (mixes @ right).conj().reshape(*ridge.shape, len(own), rows.shape[2])


def _block_diagonal(scenario: Scenario, channels: Complex) -> Complex:
    """The channels in the null space of other groups' users and, if there is room, of the primary users."""
    streams, items, width = scenario.streams or 1, len(channels), channels.shape[3]
    primary = np.broadcast_to(it := scenario.primary_users.rows, (items, *it.shape[-2:]))
    projected, serving = np.zeros_like(channels), group_antennas(scenario)
    for group in np.unique(scenario.membership):
        (own,) = (scenario.membership == group).nonzero()
        antennas = np.arange(width) if serving is None else np.flatnonzero(serving[:, group])
        seen = channels[..., antennas]
        nulled = np.delete(seen, own, axis=1).reshape(items, -1, len(antennas))
        if (room := len(antennas) - (others := nulled.shape[1])) < 1:
            raise InputError(
                f"Block diagonalisation needs more antennas than other groups' users have ({others}), "
                f'but group {scenario.labels[group]!r} has {len(antennas)}. Use the method "rzf" or "auto".'
            )
        if room - primary.shape[1] >= streams:
            nulled = np.concatenate([nulled, primary[..., antennas]], axis=1)
        _, values, span = np.linalg.svd(normalised(nulled, axis=2), full_matrices=False)
        span, local = span * (values > _RANK)[..., None], seen[:, own].reshape(items, -1, len(antennas))
        free = local - local @ adjoint(span) @ span
        free *= (np.abs(free).max(axis=(1, 2)) > _RANK * np.abs(local).max(axis=(1, 2)))[:, None, None]
        by_antenna = free.reshape(items, len(own), -1, len(antennas))
        projected[:, own[:, None, None], np.arange(channels.shape[2])[:, None], antennas] = by_antenna
    return projected


def _middle_links(users: Receivers, rows: Complex) -> Complex:
    """`(items, users, rx, antennas)`; with subcarriers, the channels of the middle one."""
    by_user = rows.reshape(len(rows), len(users), -1, users.rx or 1, rows.shape[2])
    return by_user[:, :, by_user.shape[2] // 2]


def _modes(channels: Complex, streams: int) -> Complex:
    """`(items, users * streams, antennas)`: each user's channel along its strongest directions."""
    left, values, right = np.linalg.svd(channels, full_matrices=False)
    # Each mode has the phase at which the user's first antenna receives it.
    gains = values * (values > _RANK * values[..., :1]) * np.exp(1j * np.angle(left[..., 0, :]))
    return (gains[..., None] * right)[..., :streams, :].reshape(len(channels), -1, channels.shape[3])


def _strongest_rows(users: Receivers, rows: Complex) -> Complex:
    """One row per user: its channel, or the top eigenpair of its covariance averaged over its links."""
    if rows.shape[1] == len(users):
        return rows
    first_links = np.searchsorted(users.owner, np.arange(1, len(users)))
    strongest = []
    for own in np.split(rows, users.starts[first_links], axis=1):
        _, values, right = np.linalg.svd(own, full_matrices=False)
        phases = np.exp(1j * np.angle(np.vecdot(right[:, 0], own[:, 0])))  # in phase with the first row
        strongest.append(right[:, 0] * (phases * values[:, 0])[:, None])
    return np.stack(strongest, axis=1) / np.sqrt(np.bincount(users.owner))[:, None]


def _primary_rows(scenario: Scenario) -> Complex:
    """The primary users' rows in units of their caps, or of the users' least noise where they have none."""
    primary, caps = scenario.primary_users, scenario.max_interference
    units = np.where(np.isfinite(caps), caps, scenario.noise_power.min(axis=-1, keepdims=True))
    return (
        primary.rows / np.sqrt(units[..., primary.owner].repeat(np.diff(primary.starts), axis=-1))[..., None]
    )
