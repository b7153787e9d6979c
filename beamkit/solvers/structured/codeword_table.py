"""What each codeword adds to each form of a problem. With the codewords chosen, all is linear in the powers.

A *choice* gives each beam a codeword. Many are handled at once, along the last axis of every array.
"""

from typing import Any, NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, normalised
from beamkit.qcqp.forms import squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, Role, Rows
from beamkit.solvers.general.restoration import least_powers_of_each
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.starts import regularised
from beamkit.solvers.structured.utilities import Margin, Power, Rates, WeightedMinimum

_STEPS, _DAMPING = 3, 0.75  # of power control; undamped, two beams that disturb each other would oscillate
_AT_ONCE = 2**17  # gains that fit the cache
_SLACK = 1e-7
_TINY = 1e-100


class Codewords(NamedTuple):
    """What the beams may be.

    Attributes:
        book: `(width, codewords)`, of length 1.
        usable: `(blocks, codewords)`.
        powers: `(blocks,)`, if they are fixed.
    """

    book: Complex
    usable: Mask
    powers: Real | None = None


class Gains(NamedTuple):
    """Those of some choices, per watt and in units of the noise or the limit.

    Attributes:
        items: `(choices,)`: whom each belongs to.
        signal: `(links, choices)`.
        disturbance: `(links, blocks, choices)`; `loads` has the limits in place of the links.
        cost: `(blocks, choices)`.
        images: With combiners, the amplitudes `(links, rx, blocks, choices)`. The disturbance is then white.
    """

    items: Index
    signal: Real
    disturbance: Real
    loads: Real
    cost: Real
    images: Complex | None


def has_combiners(problem: Problem) -> bool:
    """Whether a link's rate is not that of one SINR, in which its rows add up."""
    links, streams = problem.targets, problem.links.streams
    if not streams or links is None:
        return False
    return streams > 1 or (links.starts[1] > 1 and problem.constraints.blocks > 1)


class Table:
    """The gains of every codeword, for a stack of problems without a surface or a common stream.

    A choice's *worth* is its utility, or the inverse of a cost; if it breaks a constraint, minus the excess.

    Attributes:
        free: The codeword of a beam that is not chosen yet. It has the best gain of any in every form.
        off: That of a beam without power.
        bounds: `(limits,)`: each load is at most this, which is -1, 0 or 1.
        owners: `(links,)`: the first block of each link's signal. In a band, a user's links count as one.
        targets: `(links, items)`.
        scored: How many of the first links count in the utility. The others must meet their targets.
        is_plain: Whether every link has one SINR.
        size: The gains of one choice; `at_once` is how many choices to rate together.
    """

    def __init__(self, problem: Problem, codewords: Codewords) -> None:
        width, self.blocks, self.items = problem.constraints.width, problem.constraints.blocks, problem.items
        self.utility, self.codewords, self._book = problem.utility, codewords, codewords.book
        self.free, self.off = (count := codewords.book.shape[1]), count + 1
        self._usable = np.pad(codewords.usable, ((0, 0), (0, 2)), constant_values=True)
        self.streams, self._tones = problem.links.streams or 1, problem.links.block
        self.is_plain = not (has_combiners(problem) or problem.is_band)
        parts = [it for it in problem.constraints.parts if isinstance(it, Rows | EntrySets)]
        links = [it.as_rows(width, self.blocks).forms for it in parts if it.role is Role.TARGET]
        self._set_links(problem, links)
        sides = [side for it in parts if it.role is not Role.TARGET for side in self._sides(it)]
        self.bounds = np.repeat([bound for _, bound in sides], [len(it) for it, _ in sides])
        self._loads = self._joined([it for it, _ in sides])
        cost = self.utility.form or KroneckerForms.identity(width, self.blocks)
        self._cost = self._joined([self._of_forms(cost)])[0]
        self.size = self.blocks * (len(self._signal) * 4 ** has_combiners(problem) + len(self._loads) + 1)
        self.at_once = max(1, _AT_ONCE // self.size)

    def _set_links(self, problem: Problem, links: list[KroneckerForms]) -> None:
        def of_sign(forms: KroneckerForms, sign: int) -> Real:
            weights, loading = ((sign * it).clip(0) for it in (forms.weights, forms.loading))
            return self._of_forms(KroneckerForms(forms.rows, weights, forms.starts, loading))

        firsts = [self._stacked(it.weights)[:, it.starts[:-1]] for it in links]
        weights = np.concatenate([np.zeros((self.items, 0, self.blocks)), *firsts], axis=1)
        self._owners, targets = weights[0].argmin(axis=1), -1 / weights.min(axis=2).T
        self.owners, self.targets = self._owners[:: self._tones], targets[:: self._tones]
        self.scored = 0 if isinstance(self.utility, Power) else firsts[0].shape[1] // self._tones
        signal = [of_sign(it, -1).sum(axis=2) / self.streams for it in links]
        signal = np.concatenate([np.zeros((0, self.items, self.free)), *signal]) * targets[..., None]
        self._signal = np.concatenate([signal, *[signal.max(axis=2, keepdims=True)] * 2], axis=2)
        self._disturbance, self._images = self._joined([of_sign(it, 1) for it in links]), None
        self._heard = self._disturbance
        if has_combiners(problem):  # a beam that is not chosen yet is that of regularised zero forcing
            rows = [self._stacked(it.forms.rows) for it in problem.row_parts if it.role is Role.TARGET]
            shape = self.items, -1, self.blocks, self.free
            ideal = np.concatenate(rows, axis=1) @ normalised(regularised(problem)[:, 0], axis=2).mT
            images = (np.concatenate(rows, axis=1) @ self._book)[:, :, None].repeat(self.blocks, axis=2)
            images = np.concatenate([images.reshape(shape), *[ideal[..., None]] * 2], axis=3)
            self._images = images.swapaxes(0, 1).reshape(len(targets), -1, self._disturbance.shape[1])
            white = [self._stacked(it.loading).clip(0).swapaxes(0, 1) for it in links]
            self._disturbance = self._joined([it[..., None].repeat(self.free, axis=3) for it in white])

    def _stacked(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (self.items, *values.shape[-2:]))

    def _of_forms(self, forms: KroneckerForms) -> Real:
        """`(forms, items, blocks, codewords)`."""
        values = self._stacked(forms.loading).swapaxes(0, 1)[..., None]
        if not forms.rows.size:
            return np.broadcast_to(values, (*values.shape[:3], self.free))
        heard = self._stacked(squared(forms.rows @ self._book)).swapaxes(0, 1)
        terms = self._stacked(forms.weights).swapaxes(0, 1)[..., None] * heard[:, :, None]
        return values + (terms if len(terms) == len(values) else np.add.reduceat(terms, forms.starts[:-1]))

    def _sides(self, part: Rows | EntrySets) -> list[tuple[Real, float]]:
        """The gains of a part's constraints, with their upper bound; an equality is two."""
        if isinstance(part, Rows):
            gains = self._of_forms(part.forms)
            return [(gains, part.upper)] + ([(-gains, -part.lower)] if part.lower > -np.inf else [])
        shares = np.add.reduceat(squared(self._book)[part.entries], part.starts[:-1])
        gains = shares[:, None] / np.atleast_2d(part.limits).T[..., None]
        if np.allclose(shares, shares[:, :1], 1e-12, 0):  # with equal moduli, one limit is the tightest
            gains = gains.max(axis=0, keepdims=True)
        return [(np.broadcast_to(gains[:, :, None], (len(gains), self.items, self.blocks, self.free)), 1.0)]

    def _joined(self, tables: list[Real]) -> Real:
        """`(forms, places)`, with the two extra codewords; see `gains` for the places."""
        table = np.empty((sum(map(len, tables)), self.items, self.blocks, self.free + 2))
        if tables:
            np.concatenate(tables, out=table[..., : self.free])
        table[..., self.free :] = table[..., : self.free].min(axis=3, keepdims=True)
        return table.reshape(len(table), self.items * self.blocks * (self.free + 2))

    def gains(self, items: Index, words: Index) -> Gains:
        """Of the choices `(blocks, choices)`."""
        places = (items * self.blocks + np.arange(self.blocks)[:, None]) * (self.free + 2) + words
        signal = self._signal[np.arange(len(self._signal))[:, None], items, words[self._owners]]
        images = None if self._images is None else self._images.take(places, axis=2)
        tables = (it.take(places, axis=-1) for it in (self._disturbance, self._loads, self._cost))
        return Gains(items, signal, next(tables), next(tables), next(tables), images)

    def promises(self) -> tuple[Real, Real]:
        """`(items, blocks, codewords)`: the weakest own signal, and that over the noise and the leakage."""
        shape = self.items, self.blocks, self.free + 2
        by_link = self._signal.reshape(len(self.owners), self._tones, *shape[::2]).mean(axis=1)
        by_link, weakest = by_link / self.targets[..., None], np.ones(shape)
        for owner in np.unique(self.owners):
            weakest[:, owner : owner + self.streams] = by_link[self.owners == owner].min(axis=0)[:, None]
        noise = self.blocks * self._loads[self.bounds > 0].max(axis=0, initial=0).reshape(shape)
        leaked = self._heard.sum(axis=0).reshape(shape) * self.blocks / max(len(self._heard), 1)
        if isinstance(self.utility, Power):
            noise = np.maximum(noise, weakest[..., self.free, None])
            noise *= self._cost.reshape(shape) / (self._cost.reshape(shape).mean(axis=2, keepdims=True))
        return weakest[..., : self.free], (weakest / (noise + leaked + _TINY))[..., : self.free]

    def rate(self, items: Index, words: Index, powers: Real | None = None) -> tuple[Real, Real]:
        """The worth of choices with good powers, and those: a few steps of power control from `powers`."""
        gains, is_on = self.gains(items, words), words != self.off
        if self.codewords.powers is not None:
            powers = self.codewords.powers[:, None] * is_on
        elif isinstance(self.utility, Power):
            powers = self._for_targets(gains, is_on, powers)
        else:
            powers = self._within_limits(gains, 1.0 * is_on if powers is None else powers)
        sinr = self.sinr(gains, powers, powers)
        margins, worth = sinr / self.targets[:, items], self.worth(gains, sinr, powers)
        misses = 1 - margins[self.scored :]
        if isinstance(self.utility, Power) and not self.is_plain:  # its powers are only near the targets
            worth, misses = worth * margins.min(axis=0).clip(max=1) ** 2, misses[:0]
        excess = np.vstack([misses, _sums(gains.loads, powers) - self.bounds[:, None]]).max(axis=0, initial=0)
        worth = np.where(excess <= _SLACK, worth, -excess)
        is_usable = self._usable[np.arange(self.blocks)[:, None], words].all(axis=0)
        for apart in range(1, self.streams * (self.codewords.powers is None)):
            # No receiver can part two streams on one beam.
            own = words[np.unique(self.owners)[:, None] + np.arange(self.streams)]
            differs = (own[:, apart:] != own[:, :-apart]) | (own[:, apart:] >= self.free)
            is_usable &= differs.all(axis=(0, 1))
        return np.where(is_usable & ~np.isnan(worth), worth, -np.inf), powers

    def sinr(self, gains: Gains, powers: Real, disturbing: Real) -> Real:
        """`(links, choices)`, or `exp(rate) - 1`, if the beams disturb with other powers than they serve."""
        noise = 1 + _sums(gains.disturbance, disturbing)
        if gains.images is None:
            sinr = gains.signal * powers[self._owners] / noise
        else:
            heard = gains.images * np.sqrt(powers / noise[:, None, None])
            is_other = np.arange(self.blocks) // self.streams != self._owners[:, None] // self.streams
            sinr = np.expm1(_log_det(heard) - _log_det(heard * is_other[:, None, :, None]))
        if self._tones == 1:
            return sinr
        return np.expm1(np.log1p(sinr).reshape(len(self.owners), self._tones, -1).mean(axis=1))

    def worth(self, gains: Gains, sinr: Real, powers: Real) -> Real:
        """Whatever the constraints say."""
        utility, own = self.utility, sinr[: self.scored]
        if isinstance(utility, Margin):
            return (own / self.targets[: self.scored, gains.items]).min(axis=0)
        if isinstance(utility, Rates):
            worst = [own[utility.groups == it].min(axis=0) for it in range(utility.weights.shape[1])]
            return utility.of(np.log1p(worst).T, utility.weights[gains.items])
        return 1 / ((gains.cost * powers).sum(axis=0) + _TINY)

    def needs(self, items: Index, worth: Real) -> Real:
        """`(links, choices)`: the SINR without which a choice cannot have this worth."""
        needs, utility = self.targets[:, items], self.utility
        if isinstance(utility, WeightedMinimum):
            needs[: self.scored] = np.expm1(worth * utility.weights[items].T[utility.groups])
        else:
            needs[: self.scored] *= worth if isinstance(utility, Margin) else 0
        return needs

    @property
    def is_balanced(self) -> bool:
        """Whether the worth is that of the worst link."""
        return isinstance(self.utility, Margin | WeightedMinimum)

    def least_powers(self, gains: Gains, needs: Real) -> tuple[Real, Mask]:
        """Those that give plain links the SINRs `(links, 1 or choices)`, and where there are any."""
        (links,) = needs[:, 0].nonzero()
        forms = gains.disturbance[links]
        forms[np.arange(len(links)), self._owners[links]] -= gains.signal[links] / needs[links]
        powers, exists = least_powers_of_each(forms.transpose(2, 0, 1), np.full(len(links), -1.0))
        return powers.T, exists

    def _for_targets(self, gains: Gains, is_on: Mask, powers: Real | None) -> Real:
        """The least powers, or else some steps towards them; raised together until they reach any floors."""
        targets = self.targets[:, gains.items]
        if powers is None:
            signal = gains.signal.reshape(len(targets), self._tones, len(gains.items)).mean(axis=1)
            powers = self.by_block(np.expm1(np.log1p(targets) / self.streams) / (signal + _TINY), 0.0)
            powers *= is_on
            if not len(targets):
                powers += _TINY
            elif self.is_plain:
                least, exists = self.least_powers(gains, targets)
                powers = np.where(exists, least, powers)
            for _ in range(0 if self.is_plain else _STEPS):
                ratios = targets / (self.sinr(gains, powers, powers) + _TINY)
                powers *= self.by_block(ratios, 1.0) ** (1 / self.streams)
        reached = -_sums(gains.loads[self.bounds < 0], powers)
        return powers / np.where(reached > 0, reached, 1).min(axis=0, initial=1)

    def _within_limits(self, gains: Gains, powers: Real) -> Real:
        """Power moves to the beams whose links lack most, and all of it is used."""

        def filled(powers: Real) -> Real:
            return powers / (_sums(gains.loads[self.bounds > 0], powers).max(axis=0) + _TINY)

        powers = filled(powers)
        for _ in range(_STEPS * (self.blocks > 1) * (self.is_balanced or self.scored < len(self.owners))):
            sinr = self.sinr(gains, powers, powers) + _TINY
            ratios = self.needs(gains.items, self.worth(gains, sinr, powers)) / sinr
            if not self.is_balanced:
                ratios[: self.scored] = 1
            powers = filled(powers * self.by_block(ratios, 1.0) ** (_DAMPING / self.streams))
        return powers

    def by_block(self, values: Real, absent: float) -> Real:
        """`(blocks, choices)`: the largest among the links that each serves."""
        largest = np.full((self.blocks, values.shape[1]), absent)
        for owner in set(self.owners.tolist()):
            largest[owner : owner + self.streams] = values[self.owners == owner].max(axis=0)
        return largest


def _sums(gains: Real, powers: Real) -> Real:
    return np.einsum("fgc,gc->fc", gains, powers)


def _log_det(images: Complex) -> Real:
    """`log det(I + A A^H)` for `(links, rx, blocks, choices)`, by elimination in all matrices at once."""
    rest: Any = np.einsum("lagc,lbgc->ablc", images, images.conj())
    total = np.zeros(rest.shape[2:])
    while len(rest):
        excess = rest[0, 0].real.clip(0)
        total += np.log1p(excess)
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / (1 + excess))
    return total
