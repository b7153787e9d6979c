"""Sorts resource elements into stacks of design problems with the same structure.

A job is one design: one cluster, one OFDM symbol, and the subcarriers that share a precoder. The loops here
run over structures, such as the number of scheduled users, and never over resource elements.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.batch.alike import distinct, equal_sets, taken
from beamkit.link.links import Links
from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.radio.checks import read_only


class Elements(NamedTuple):
    """What is known of each resource element of each cluster; every array has a first axis of those.

    Attributes:
        blocks: Equal numbers mark the subcarriers of one block, in one symbol and one cluster.
        users: `(links,)`, as in `Links`.
        channels: `(links, rx antennas, antennas)`, in the precision in which they were given.
        primary_channels: `(primary users, antennas)`, with no rows if there are none.
        noise_power: `(links,)` watts.
        variances: `(links, antennas)` of the channels' error; `(links, 1)` if alike, `(links, 0)` if none.
        scheduled: `(groups,)`.
        max_power: `(transmitters,)` watts.
    """

    blocks: Index
    users: Index
    channels: Complex
    primary_channels: Complex
    noise_power: Real
    variances: Real
    scheduled: Mask
    max_power: Real


class Jobs(NamedTuple):
    """Jobs of the same structure; every array has a first axis of jobs.

    Attributes:
        links: `(users,)`: the links that are served, of those in `Links`.
        users: `(users,)`: their users.
        groups: `(beams,)`: the groups that have such a link, in order.
        membership: `(users,)`: the beam of each link, which is the same in all jobs.
        channels: `(subcarriers, users, rx antennas, antennas)`.
        primary_channels: `(subcarriers, primary users, antennas)`.
        noise_power: `(users,)` watts.
        variances: As in `Elements`, for these users: the largest on any of the subcarriers.
        max_power: `(transmitters,)` watts on one subcarrier.
        is_faulty: Whether a channel that the job needs is zero or not finite.
    """

    links: Index
    users: Index
    groups: Index
    membership: Index
    channels: Complex
    primary_channels: Complex
    noise_power: Real
    variances: Real
    max_power: Real
    is_faulty: Mask

    def take(self, chosen: Index | Mask) -> "Jobs":
        """Only some of the jobs."""
        return Jobs._make(values[chosen] for values in self)


class Stack(NamedTuple):
    """Distinct jobs, and where they apply: job `job_of[i]` serves the resource elements `elements[i]`."""

    jobs: Jobs
    elements: Index
    job_of: Index


def stacks(
    elements: Elements, links: Links, has_target: Mask, *, by_group: bool, merges: bool
) -> Iterator[Stack]:
    """All the jobs in which something is scheduled.

    Args:
        elements: The resource elements.
        links: Their users and groups.
        has_target: `(users,)`. A user without one is left out quietly where it has no channel.
        by_group: Whether the jobs of a stack must serve the same groups, and not only equally many.
        merges: Whether equal jobs become one. They cannot share a gradient.
    """
    usable, channels = _usable_links(elements, links), elements.channels
    variances = elements.variances.reshape(usable.size, elements.variances.shape[2])
    primary_known: Any = np.isfinite(elements.primary_channels).all(axis=(1, 2))
    for members in _sharing_a_precoder(elements):
        first, is_known = members[:, 0], primary_known[members].all(axis=1)
        scheduled = elements.scheduled.take(first, axis=0)[:, links.groups]
        served = scheduled & usable.take(members, axis=0).all(axis=1) & is_known[:, None]
        is_faulty = ~is_known
        job, link = np.divmod(np.flatnonzero(scheduled & ~served), len(links.groups))
        is_faulty[job[has_target[elements.users[first[job], link]]]] = True
        max_power = elements.max_power.take(members, axis=0).min(axis=1)

        # Most jobs serve the same links as others, so what follows from those is found once for each kind.
        examples, kinds = distinct(np.zeros(len(served)), served)
        served, active = served[examples], np.zeros((len(examples), len(links.labels)), bool)
        kind, link = served.nonzero()
        active[kind, links.groups[link]] = True
        order = np.argsort(~served, axis=1, kind="stable")
        beams = np.where(served, active.cumsum(axis=1)[:, links.groups] - 1, -1)
        membership = np.take_along_axis(beams, order, axis=1)
        loads = active if by_group else active.reshape(len(active), links.transmitters, -1).sum(axis=2)
        groups = np.argsort(~active, axis=1, kind="stable")

        for alike in equal_sets(len(served), membership, loads):
            (rows,), users = np.isin(kinds, alike).nonzero(), served[alike[0]].sum()
            positions, used = order[:, :users].take(kinds[rows], axis=0), members[rows]
            at = used[:, :, None] * len(links.groups) + positions[:, None]
            jobs = Jobs(
                links=positions,
                users=elements.users.take(at[:, 0]),
                groups=groups[:, : active[alike[0]].sum()].take(kinds[rows], axis=0),
                membership=np.broadcast_to(membership[alike[0], :users], positions.shape),
                channels=read_only(taken(channels.reshape(-1, *channels.shape[2:]), at)),
                primary_channels=elements.primary_channels[used],
                noise_power=elements.noise_power.take(at[:, 0]),
                variances=taken(variances, at).max(axis=1),
                max_power=max_power[rows],
                is_faulty=is_faulty[rows],
            )
            key = jobs.channels.reshape(len(rows), -1)[:, -1:].real.sum(axis=1)
            chosen, job_of = distinct(key if merges else rows, *jobs)
            yield Stack(jobs if len(chosen) == len(rows) else jobs.take(chosen), used, job_of)


def with_tensors(jobs: Jobs, tensors: Any, elements: Index) -> Jobs:
    """The jobs of a `Stack` that merged none, with their numbers taken from `Elements` of tensors."""
    at = elements[:, :, None], jobs.links[:, None]
    return jobs._replace(
        channels=tensors.channels[at],
        primary_channels=tensors.primary_channels[elements],
        noise_power=tensors.noise_power[at][:, 0],
        variances=tensors.variances[at].amax(1),
        max_power=tensors.max_power[elements].amin(1),
    )


def _usable_links(elements: Elements, links: Links) -> Mask:
    """`(elements, links)`: those with finite errors and channels, not zero from their transmitter."""
    channels, (count, size, rx, _) = elements.channels, elements.channels.shape
    by_sender, own = channels.reshape(count, size, rx, links.transmitters, -1), links.senders[links.groups]
    usable = by_sender[:, np.arange(size), 0, own, 0] != 0
    with np.errstate(all="ignore"):
        doubtful = ~usable if np.isfinite(np.vdot(channels, channels)) else np.ones_like(usable)
    element, link = np.divmod(np.flatnonzero(doubtful), size)  # only these are read in full
    is_finite = np.isfinite(channels[element, link]).all(axis=(1, 2))
    usable[element, link] = is_finite & by_sender[element, link, :, own[link]].any(axis=(1, 2))
    if elements.variances.size and not np.isfinite(elements.variances.sum()):
        usable &= np.isfinite(elements.variances).all(axis=2)
    return usable


def _sharing_a_precoder(elements: Elements) -> Iterator[Index]:
    """The sets of elements that lie in one block and carry the same streams, as `(sets, size)` for each size.

    Streams on different subcarriers do not interfere, so they must not be designed together.
    """
    used = np.flatnonzero(elements.scheduled.any(axis=1))
    if not len(used):
        return
    sets = distinct(elements.blocks[used], elements.scheduled.take(used, axis=0))[1]
    order = sets.argsort(kind="stable")
    sizes = np.bincount(sets)[sets[order]]
    for size in np.bincount(sizes).nonzero()[0]:
        yield used[order[sizes == size]].reshape(-1, size)
