"""Links whose rate is a mean of `log(1 + SINR)` over several terms, and the combiners that make those terms.

A user's best combiners are the generalised eigenvectors of its signal against its interference and noise.
Each then gives one term, and the terms' rates add up to the log-determinant. An eigenvalue is stationary in
its eigenvector, so the gradient with the combiners held fixed is exact.

Streams that are rotated to one SINR each have the mean of the terms' squared errors, `1 / (1 + SINR)`.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.kernels.chains import Step
from beamkit.solvers.kernels.jit import inner
from beamkit.solvers.structured.steps.curvature import set_bends
from beamkit.solvers.structured.steps.records import TINY, Data, Shape, Values

_ROUND_OFF = 1e-15  # of the interference; added to the noise, so that no covariance is singular
_MOST_SWEEPS = 12
_USUAL_RX = 2  # with a constant count of antennas, the compiler unrolls the loops over them


class Means(NamedTuple):
    """Constraint `links[k]` reads `expm1(shares[k] * sum of its terms' rates) >= Data.targets[item, k]`.

    Attributes:
        terms: `(links, terms)`: the forms of each.
        is_equalised: Whether each term's rate is that of the mean squared error of all of them.
        slopes: Room for each link's slope against its mean rate.
        parts: `(links, terms)`: room for the slope of the sum of rates against each term's own rate.
    """

    links: Index
    terms: Index
    shares: Real
    is_equalised: bool
    slopes: Real
    parts: Real


class Combining(NamedTuple):
    """The receivers with several antennas.

    Attributes:
        firsts: The first local form of each. It has one per stream, and they hold its rows.
        combiners: `(tones, receivers, streams, rx)`, complex rows of unit length, or zero.
        covariance: Room for a complex `(rx, rx)`, and `signal` for `(streams + rx, rx)`.
    """

    firsts: Index
    combiners: np.ndarray
    covariance: np.ndarray
    signal: np.ndarray


@Step
def average(item: int, shape: Shape, data: Data, v: Values, means: Means) -> None:
    """State each link as the plain SINR target with the same value, and the same slope against the scale."""
    terms, count = means.terms, means.terms.shape[1]
    for k in range(len(terms)):
        rate = slope = signal = strength = error = gain = 0.0
        for term in terms[k, : count * means.is_equalised]:
            total = 1 + v.raising[term] + v.lowering[term]
            error, gain = error + (1 + v.raising[term]) / total, gain + v.lowering[term] / total
        for t, term in enumerate(terms[k]):
            disturbance, wanted = 1 + v.raising[term], v.lowering[term]
            if means.is_equalised:
                means.parts[k, t] = count * disturbance / ((disturbance + wanted) * error)
            rate += np.log1p(gain / error if means.is_equalised else wanted / disturbance)
            slope += means.parts[k, t] * wanted / (disturbance * (disturbance + wanted))
            signal, strength = signal + wanted, strength + v.strength[term]
        j, share = means.links[k], means.shares[k]
        sinr = np.expm1(share * rate) + TINY
        disturbance = max(sinr / ((1 + sinr) * share * slope + TINY), 1.0)
        v.raising[j], v.lowering[j] = disturbance - 1, disturbance * sinr / data.targets[item, k]
        v.strength[j] = strength * (v.lowering[j] / (signal + TINY)) + TINY
        means.slopes[k] = disturbance * (1 + sinr) * share / data.targets[item, k]


@Step
def average_back(item: int, shape: Shape, data: Data, v: Values, means: Means) -> None:
    """Pass each link's slope on to its terms."""
    for k in range(len(means.terms)):
        price = v.lowering_slope[means.links[k]] * means.slopes[k]
        for t, term in enumerate(means.terms[k]):
            disturbance, wanted = 1 + v.raising[term], v.lowering[term]
            v.lowering_slope[term] = means.parts[k, t] * price / (disturbance + wanted)
            v.raising_slope[term] = v.lowering_slope[term] * wanted / disturbance


@Step
def bend_terms(item: int, shape: Shape, data: Data, v: Values, means: Means) -> None:
    """Each term takes its part of the link's stiffness. The force keeps the terms from trading freely."""
    count = means.terms.shape[1]
    for k in range(len(means.terms)):
        j = means.links[k]
        slope = means.slopes[k] / v.below[j]
        stiffness = slope * (slope * v.stiffness[j] + v.force[j] * (1 - 1 / count))
        for term in means.terms[k]:
            above = 1 + v.raising[term]
            below = above + v.lowering[term]
            set_bends(v, term, stiffness, above, below, 1 - above / below)


@Step
def combine(item: int, shape: Shape, data: Data, v: Values, receivers: Combining) -> None:
    """Find the best combiners, and replace each receiver's images by those of its terms."""
    if len(receivers.covariance) == _USUAL_RX:
        _combine(item, shape, data, v, receivers, _USUAL_RX)
    else:
        _combine(item, shape, data, v, receivers, len(receivers.covariance))


@Step
def combine_back(item: int, shape: Shape, data: Data, v: Values, receivers: Combining) -> None:
    """Turn the slopes against the terms' images into those against the antennas' images."""
    _, count, streams, rx = receivers.combiners.shape
    pulls, room = v.pulls, receivers.signal[0]
    for g in range(len(pulls)):
        for k in range(count):
            combiners, first = receivers.combiners[shape.tones[g], k], shape.starts[receivers.firsts[k]]
            for s in range(streams):
                room[s] = complex(pulls[g, 0, first + s], pulls[g, 1, first + s])
            for a in range(rx):
                total = 0j
                for s in range(streams):
                    total += combiners[s, a].conjugate() * room[s]
                pulls[g, 0, first + a], pulls[g, 1, first + a] = total.real, total.imag


@Step
def combine_rows(item: int, shape: Shape, data: Data, v: Values, receivers: Combining) -> None:
    """Give the preconditioner the rows after the combiners."""
    tones, count, streams, rx = receivers.combiners.shape
    reduced, spanned = data.reduced[item], v.spanned
    for frame in range(len(reduced)):
        for k in range(count):
            combiners = receivers.combiners[frame * tones // len(reduced), k]
            rows, first = reduced[frame], shape.starts[receivers.firsts[k]]
            for s in range(rx):
                for n in range(reduced.shape[3]):
                    total = 0j
                    for a in range(rx if s < streams else 0):
                        total += combiners[s, a] * complex(rows[first + a, 0, n], rows[first + a, 1, n])
                    spanned[frame, n, 0, first + s], spanned[frame, n, 1, first + s] = total.real, -total.imag


@inner
def _combine(item: int, shape: Shape, data: Data, v: Values, receivers: Combining, rx: int) -> None:
    tones, count, streams, _ = receivers.combiners.shape
    blocks, room = len(v.powers) // tones, receivers.signal[0]
    for t in range(tones):
        for k in range(count):
            combiners, first = receivers.combiners[t, k], np.uintp(shape.starts[receivers.firsts[k]])
            signals = _whiten(item, shape, data, v, receivers, t * blocks, blocks, receivers.firsts[k], rx)
            _orthogonalise(receivers.signal, signals, rx)
            _set_combiners(receivers, signals, combiners, rx)
            for g in range(np.uintp(t * blocks), np.uintp((t + 1) * blocks)):
                images = v.images[g, :, first:]
                for a in range(rx):
                    room[a] = complex(images[0, a], images[1, a])
                for s in range(rx):
                    total = 0j
                    for a in range(rx if s < streams else 0):
                        total += combiners[s, a] * room[a]
                    images[0, s], images[1, s] = total.real, total.imag


@inner
def _whiten(
    item: int,
    shape: Shape,
    data: Data,
    v: Values,
    receivers: Combining,
    block: int,
    blocks: int,
    local: int,
    rx: int,
) -> int:
    """Factorise the interference and noise as `L L^H`, and set the first signals to `L⁻¹` times the images.

    Returns how many signals there are: one per stream, and one per antenna if an error adds to them.
    """
    L, signal, images, first = receivers.covariance, receivers.signal, v.images, shape.starts[local]
    count, noise, error = 0, 1.0, 0.0
    for a in range(rx):
        for b in range(a + 1):
            L[a, b] = 0j
    for g in range(block, block + blocks):
        for a in range(rx):
            signal[count, a] = complex(images[g, 0, first + a], images[g, 1, first + a])
        load = data.loading[item, g, local] * v.powers[g]
        noise += max(load, 0.0)
        if data.weights[item, g, first] < 0:
            count, error = count + 1, error - min(load, 0.0)
            continue
        if data.weights[item, g, first] == 0:  # it has been decoded and removed
            continue
        for a in range(rx):
            for b in range(a + 1):
                L[a, b] += signal[count, a] * signal[count, b].conjugate()
    for s in range(rx if error > 0 else 0):
        for a in range(rx):
            signal[count, a] = np.sqrt(error) * (a == s)
        count += 1
    for a in range(rx):
        for b in range(a + 1):
            total = L[a, b] if b < a else L[a, a] * (1 + _ROUND_OFF * rx) + noise
            for c in range(b):
                total -= L[a, c] * L[b, c].conjugate()
            L[a, b] = total * L[b, b].real if b < a else 1 / np.sqrt(max(total.real, noise))
        for s in range(count):
            for b in range(a):
                signal[s, a] -= L[a, b] * signal[s, b]
            signal[s, a] *= L[a, a].real
    return count


@inner
def _orthogonalise(vectors: np.ndarray, count: int, rx: int) -> None:
    """Rotate pairs of the first vectors until all are orthogonal (Hestenes, 1958).

    Even one that is only round-off must be, or its combiner would receive another stream a second time.
    Only vectors beyond the dimension may be left when they have vanished.
    """
    vanished = 1e-17 * (count > rx)
    for _ in range(_MOST_SWEEPS):
        has_turned = False
        for p in range(count):
            for q in range(p):
                first, second, overlap = _energy(vectors, p, rx), _energy(vectors, q, rx), 0j
                for a in range(rx):
                    overlap += vectors[p, a].conjugate() * vectors[q, a]
                size = np.sqrt(overlap.real**2 + overlap.imag**2)
                if size > 1e-9 * np.sqrt(first * second) + vanished * (first + second) + TINY:
                    ratio, has_turned = (second - first) / (2 * size), True
                    tangent = (1.0 if ratio > 0 else -1.0) / (abs(ratio) + np.sqrt(1 + ratio**2))
                    cosine = 1 / np.sqrt(1 + tangent**2)
                    sine = overlap * (cosine * tangent / size)
                    for a in range(rx):
                        x, z = vectors[p, a], vectors[q, a]
                        vectors[p, a] = cosine * x - sine.conjugate() * z
                        vectors[q, a] = sine * x + cosine * z
        if not has_turned:
            return


@inner
def _set_combiners(receivers: Combining, count: int, combiners: np.ndarray, rx: int) -> None:
    """The strongest of the whitened signals, through `L^-H`, as rows of unit length."""
    L, signal = receivers.covariance, receivers.signal
    for s in range(len(combiners)):
        best, most = 0, 0.0
        for other in range(count):
            energy = _energy(signal, other, rx)
            if energy > most:
                best, most = other, energy
        for a in range(rx - 1, -1, -1):
            total = signal[best, a].conjugate()
            for b in range(a + 1, rx):
                total -= L[b, a] * combiners[s, b]
            combiners[s, a], signal[best, a] = total * L[a, a].real, 0j
        scale = 1 / np.sqrt(_energy(combiners, s, rx) + TINY)
        for a in range(rx):
            combiners[s, a] *= scale


@inner
def _energy(vectors: np.ndarray, row: int, rx: int) -> float:
    total = 0.0
    for a in range(rx):
        total += vectors[row, a].real ** 2 + vectors[row, a].imag ** 2
    return total
