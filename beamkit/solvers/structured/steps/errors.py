"""A channel error that counts as noise, and differs between the antennas.

At any one point it equals a loading, so the other steps take it as one. Only its gradient differs.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Mask, Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import inner
from beamkit.solvers.structured.steps.records import TINY, Data, Shape, Values


class Errors(NamedTuple):
    """The errors of the first links. Axis 0 counts the tones of all items, or is shared by them.

    Attributes:
        covariances: `(..., links, entries)`: a variance per antenna, or a matrix with the real and the
            imaginary part of each entry side by side. One more antenna, with zeros, pads the views.
        used: `(..., links)`: where there is an error. The other links keep their loading.
        scales: A factor for each tone.
        room: For the entries of one link.
        terms: The local forms of each link.
    """

    covariances: Real
    used: Mask
    scales: Real
    room: Real
    terms: int


@Step
def measure_errors(item: int, shape: Shape, data: Data, v: Values, errors: Errors) -> None:
    """Set the loading that adds what each link's error does."""
    tones, side, room, sent = len(errors.scales), v.by_antenna.shape[1], errors.room, v.sent
    blocks, rank = len(v.powers) // tones, len(sent) // len(v.powers)
    for t in range(tones):
        at, power = (item * tones + t) % len(errors.used), TINY
        for n in range(len(room)):
            room[n] = 0.0
        for g in range(t * blocks, (t + 1) * blocks):
            antennas, size, power = shape.antennas[shape.views[g]], shape.sizes[g], power + v.powers[g]
            for k in range(size if len(room) == side else 0):
                room[np.uintp(antennas[k])] += v.energy[g, k]
            for c in range(g * rank, (g + (len(room) > side)) * rank):
                for i in range(size):
                    for k in range(size):
                        n = 2 * (antennas[i] * side + antennas[k])
                        room[n] += sent[c, 0, i] * sent[c, 0, k] + sent[c, 1, i] * sent[c, 1, k]
                        room[n + 1] += sent[c, 1, i] * sent[c, 0, k] - sent[c, 0, i] * sent[c, 1, k]
        for link in range(errors.used.shape[1]):
            load = max(errors.scales[t] * _dot(errors.covariances[at, link], room) / power, TINY)
            for local in range(link * errors.terms, (link + errors.used[at, link]) * errors.terms):
                for g in range(t * blocks, (t + 1) * blocks):
                    data.loading[item, g, local] = load


@Step
def weigh_errors(item: int, shape: Shape, data: Data, v: Values, errors: Errors) -> None:
    """Replace that loading's share of the slopes against the weights by the errors' own."""
    tones, side, room, sent = len(errors.scales), v.by_antenna.shape[1], errors.room, v.sent
    blocks, rank, slopes = len(v.powers) // tones, len(sent) // len(v.powers), v.sent_slopes
    for t in range(tones):
        at, common = (item * tones + t) % len(errors.used), 0.0
        for n in range(len(room)):
            room[n] = 0.0
        for link in range(errors.used.shape[1]):
            slope, own = 0.0, errors.covariances[at, link]
            for local in range(link * errors.terms, (link + errors.used[at, link]) * errors.terms):
                slope += v.raising_slope[shape.forms[t, local]]
            common += slope * data.loading[item, t * blocks, link * errors.terms]
            for n in range(len(room)):
                room[n] += errors.scales[t] * slope * own[n]
        for c in range(t * blocks * rank, (t + 1) * blocks * rank):
            antennas, size = shape.antennas[shape.views[c // rank]], shape.sizes[c // rank]
            for i in range(size):
                factor = (room[np.uintp(antennas[i])] if len(room) == side else 0.0) - common
                real, imag = factor * sent[c, 0, i], factor * sent[c, 1, i]
                for k in range(size if len(room) > side else 0):
                    n = 2 * (antennas[i] * side + antennas[k])
                    real += room[n] * sent[c, 0, k] - room[n + 1] * sent[c, 1, k]
                    imag += room[n] * sent[c, 1, k] + room[n + 1] * sent[c, 0, k]
                slopes[c, 0, i] += real
                slopes[c, 1, i] += imag


@inner
def _dot(first: Real, second: Real) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total
