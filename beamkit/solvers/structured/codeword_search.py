"""Good codewords for a stack of problems, by K-best search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.solvers import efforts
from beamkit.solvers.structured.codeword_table import Codewords, Table
from beamkit.solvers.structured.descender import ranked
from beamkit.solvers.structured.directions import Directions
from beamkit.solvers.structured.found import Found, Settings
from beamkit.solvers.structured.powers import powers_from
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Rates

_LARGEST_TABLE = 2**20


class Choices(NamedTuple):
    """Codewords and their powers. A beam that is off has any codeword, and no power."""

    words: Index
    powers: Real

    def beams(self, codewords: Codewords) -> Complex:
        """With one more last axis, of entries."""
        return codewords.book.T[self.words] * np.sqrt(self.powers)[..., None]


def search(problem: Problem, codewords: Codewords, settings: Settings) -> Found:
    """For each item, the best of `good_choices` with its best powers. Nothing is proved."""
    choices = good_choices(problem, codewords, settings)
    beams, states = powered(problem, codewords, choices, settings)
    best = np.arange(problem.items), ranked(states)[:, 0]
    return Found.unproved(problem, beams[best], np.abs(states[best][:, 0]), settings.clock)


@np.errstate(all="ignore")
def good_choices(problem: Problem, codewords: Codewords, settings: Settings) -> Choices:
    """`(items, choices, blocks)`, the best first. The blocks of a band count as separate problems."""
    found = [_k_best(Table(part, codewords), settings) for part in _in_parts(problem, codewords)]
    return Choices(*map(np.concatenate, zip(*found, strict=True)))


def _in_parts(problem: Problem, codewords: Codewords) -> Iterator[Problem]:
    """A few items at a time, so that their tables stay small."""
    rows = sum(part.row_count + part.size for part in problem.constraints.parts)
    count = max(1, _LARGEST_TABLE // (rows * codewords.usable.size))
    for first in range(0, problem.items, count):
        items = np.arange(first, min(first + count, problem.items))
        part = problem.item(slice(first, first + count))
        yield part._replace(items=len(items), utility=part.utility.take(items * (not problem.is_band)))


def _k_best(table: Table, settings: Settings) -> Choices:
    """Beam after beam, try its most promising codewords in each of the choices kept; and then once more."""
    lists, item = _short_lists(table, settings), np.arange(table.items)[:, None]
    work = 2 * table.blocks * lists.shape[2] * table.size
    most = min(max(1, efforts.CODEWORD_GAINS[settings.effort] // work), efforts.CHOICES_KEPT[settings.effort])
    words = np.full((table.items, 1, table.blocks), table.free)
    for step in range(2 * table.blocks - 1):
        block = step % table.blocks
        words[:, :, block] = table.free
        is_repeat = np.tril((words[:, :, None] == words[:, None]).all(axis=3), -1).any(axis=2)
        tried = lists[:, block, :1] if settings.clock.is_late else lists[:, block]
        words = words.repeat(tried.shape[1], axis=1)
        words[:, :, block] = np.tile(tried, is_repeat.shape[1])
        worth, powers = _rated(table, words)
        worth[is_repeat.repeat(tried.shape[1], axis=1)] = -np.inf
        kept = np.argsort(-worth, axis=1, kind="stable")[:, :most]
        words, powers = words[item, kept], powers[item, kept]
        if settings.clock.is_late and step >= table.blocks - 1:
            break
    kept = np.arange(efforts.CHOICES_POWERED[settings.effort]).clip(max=words.shape[1] - 1)
    return Choices(np.where(words == table.off, lists[:, None, :, 0], words)[:, kept], powers[:, kept])


def _short_lists(table: Table, settings: Settings) -> Index:
    """`(items, blocks, codewords)`: those that leak least for their signal, and those with most signal.

    These measures know nothing of floors or of combiners, which therefore get the whole book.
    """
    signal, ratio = (np.where(table.codewords.usable, it, -np.inf) for it in table.promises())
    count = min(efforts.CODEWORDS_TRIED[settings.effort], table.free)
    if (table.bounds < 1).any() or table.streams > 1:
        count = table.free
    half = -(-count // 2)
    order = np.argpartition(-ratio, half - 1, axis=2)[..., :half]
    order = np.take_along_axis(order, np.argsort(-np.take_along_axis(ratio, order, axis=2), axis=2), axis=2)
    np.put_along_axis(signal, order, np.nan, axis=2)  # which sorts last
    more = np.argpartition(-signal, count - half, axis=2)[..., : count - half]
    is_sum = isinstance(table.utility, Rates) and not table.utility.serves_all
    has_spare_beams = table.streams > 1 or len(set(table.owners)) < table.blocks
    may_be_off = (is_sum or has_spare_beams) and table.codewords.powers is None
    return np.concatenate([order, more, np.full((*order.shape[:2], int(may_be_off)), table.off)], axis=2)


def _rated(table: Table, words: Index) -> tuple[Real, Real]:
    """`Table.rate` for `(items, choices, blocks)`."""
    items, flat = np.arange(table.items).repeat(words.shape[1]), words.reshape(-1, table.blocks).T.copy()
    step = table.at_once
    spans = (slice(first, first + step) for first in range(0, len(items), step))
    worth, powers = map(np.hstack, zip(*(table.rate(items[it], flat[:, it]) for it in spans), strict=True))
    return worth.reshape(words.shape[:2]), np.nan_to_num(powers.T).reshape(words.shape)


@np.errstate(all="ignore")
def powered(
    problem: Problem, codewords: Codewords, choices: Choices, settings: Settings
) -> tuple[Complex, Real]:
    """The beams of each choice after a descent on its powers, and their states for `ranked`."""
    if codewords.powers is not None:  # they come in order
        return choices.beams(codewords), np.zeros((*choices.words.shape[:2], 2))
    beams = codewords.book.T[choices.words] * (choices.powers > 0)[..., None]
    directions = Directions.of(beams, np.ones(beams.shape[:1:-1], bool))
    settings = settings._replace(needs_bound=False)
    return powers_from(problem, directions, choices.powers, settings, restarts=False)
