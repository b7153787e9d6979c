"""The best codewords and powers of one problem, with a proof: branch and bound."""

import math
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Index, Mask, Real
from beamkit.solvers.relaxation.tree import Budget
from beamkit.solvers.structured.codeword_search import Choices, powered
from beamkit.solvers.structured.codeword_table import Codewords, Gains, Table
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Margin, Power

_GAIN_WORK = 64  # operations that take as long as one gain
_STEP_WORK = 2**21  # and as the fixed part of a step
_LINEAR_SHARE = 0.005  # of the gap allowed: where no box is split, a far smaller one costs nothing
_ROUND_OFF = 1e-9
_ANY_POWER, _NO_WORTH = 1e100, 1e-30


class _Nodes(NamedTuple):
    """Sets of choices: some codewords are still free, and the powers lie in a box. `(blocks, nodes)`."""

    words: Index
    low: Real
    high: Real

    def take(self, kept: Index | Mask | slice) -> "_Nodes":
        return _Nodes(self.words[:, kept], self.low[:, kept], self.high[:, kept])


class CodewordTree:
    """Branch and bound on one problem with plain links: over the codewords, and then over boxes of powers.

    A node is dropped if it cannot beat the best choice by a small gap. Its free codewords have the best gains
    of any. Its box shrinks to the least powers that the links then need, and the most that the limits leave.
    That decides a whole choice, unless there are floors or rates to trade, for which the box is split.

    Attributes:
        best: The best choice so far, if any keeps the constraints.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, problem: Problem, codewords: Codewords, known: Choices, settings: Settings, gap_db: float
    ) -> None:
        self._problem, self._settings, self._table = problem, settings, Table(problem, codewords)
        table, self._is_cost = self._table, isinstance(problem.utility, Power)
        self._is_linear = (self._is_cost or table.is_balanced) and (table.bounds > 0).all()
        self._gap = 10 ** (gap_db / 10 * (_LINEAR_SHARE if self._is_linear else 0.5))
        self._least_gain, self._worth = 10 ** (gap_db / 10 * _LINEAR_SHARE / 2), -math.inf
        self.best: Choices | None = None
        self._offer(known)

    @np.errstate(all="ignore")
    def run(self, budget: Budget) -> float | None:
        """The bound on the utility, or `None` if the budget or the time did not suffice."""
        table, fixed = self._table, self._table.codewords.powers
        ends = np.zeros(table.blocks), np.full(table.blocks, _ANY_POWER)
        low, high = ends if fixed is None else (fixed, fixed)
        stack = [_Nodes(np.full((table.blocks, 1), table.free), low[:, None], high[:, None])]
        while stack:
            count = (nodes := stack.pop()).words.shape[1]
            if self._settings.clock.is_late or not budget.take(
                count, _STEP_WORK / count + _GAIN_WORK * table.size
            ):
                return None
            stack += self._branches(*self._pruned(nodes))
        if self._is_cost:
            return 1 / (self._worth * self._gap) if self.best else math.inf
        return self._needed or -math.inf

    @property
    def _needed(self) -> float:
        """The worth that a node must promise; 0 while any choice that keeps the constraints would do."""
        is_enough = self.best is None and not isinstance(self._table.utility, Margin)
        return 0.0 if is_enough else max(self._worth * self._gap, _NO_WORTH)

    def _pruned(self, nodes: _Nodes) -> tuple[_Nodes, Gains]:
        """The nodes that may still beat the best choice, in smaller boxes and the most promising first."""
        table, (words, low, high), needed = self._table, nodes, self._needed
        gains = table.gains(items := np.zeros(words.shape[1], np.intp), words)
        is_open, needs = np.ones(len(items), bool), table.needs(items[:1], np.array([needed]))
        if needs.any():
            least, is_open = table.least_powers(gains, needs)
            low = np.maximum(low, least * (1 - _ROUND_OFF))
        loads, bounds = gains.loads, table.bounds
        if self._is_cost and needed:
            loads, bounds = np.concatenate([loads, gains.cost[None] * needed]), np.append(bounds, 1)
        slack = bounds[:, None] + _ROUND_OFF - np.minimum(loads * low, loads * high).sum(axis=1)
        room = np.where(loads > 0, slack[:, None] / loads, np.inf).min(axis=0, initial=np.inf)
        high = np.minimum(high, low + room)
        sinr = table.sinr(gains, high, low)
        promise = table.worth(gains, sinr, low)
        is_open &= (slack >= 0).all(axis=0) & (low <= high).all(axis=0) & (promise >= needed)
        is_open &= (sinr >= needs * (1 - _ROUND_OFF)).all(axis=0)
        kept = np.flatnonzero(is_open)[np.argsort(-promise[is_open], kind="stable")]
        return _Nodes(words, low, high).take(kept), table.gains(items[kept], words[:, kept])

    def _branches(self, nodes: _Nodes, gains: Gains) -> list[_Nodes]:
        """What replaces some nodes of one depth on the stack, whose last entry is taken first."""
        table, count = self._table, nodes.words.shape[1]
        if not count:
            return []
        (free,) = (nodes.words[:, 0] == table.free).nonzero()
        (words,) = table.codewords.usable[free[0]].nonzero() if len(free) else (np.arange(2),)
        now = max(1, table.at_once // len(words))
        later = [nodes.take(slice(first, first + 8 * now)) for first in range(now, count, 8 * now)][::-1]
        if len(free):
            children = nodes.take(np.arange(min(now, count)).repeat(len(words)))
            children.words[free[0]] = np.tile(words, min(now, count))
            return [*later, children]
        nodes, gains = nodes.take(slice(now)), table.gains(gains.items[:now], nodes.words[:, :now])
        # Powers count on a scale that is linear below the level at which they matter, and then logarithmic.
        forms = np.concatenate(
            [gains.disturbance, np.abs(gains.loads), gains.cost[None] * self._needed * self._is_cost]
        )
        level = 1 / np.maximum(forms.max(axis=0), table.by_block(gains.signal, 0.0)).clip(1 / _ANY_POWER)
        middle = (np.sqrt((level + nodes.low) * (level + nodes.high)) - level).clip(nodes.low, nodes.high)
        if self._improves(nodes.words, nodes.low if self._is_linear else middle):
            return [*later, nodes]
        widths = (level + nodes.high) / (level + nodes.low)
        widest = np.arange(table.blocks)[:, None] == widths.argmax(axis=0)
        low, high = np.where(widest, middle, nodes.low), np.where(widest, middle, nodes.high)
        halves = np.tile(nodes.words, 2), np.hstack([low, nodes.low]), np.hstack([nodes.high, high])
        return [*later, _Nodes(*halves)]

    def _improves(self, words: Index, powers: Real) -> bool:
        """Whether any of some choices beats the best so far. If so, it gets its best powers."""
        table = self._table
        worth, powers = table.rate(np.zeros(words.shape[1], np.intp), words, powers)
        if not worth[at := worth.argmax()] > max(self._worth, 0) * self._least_gain:
            return False
        self._worth, self.best = float(worth[at]), Choices(words[:, at], powers[:, at])
        choices = Choices(self.best.words[None, None], self.best.powers[None, None])
        beams = powered(self._problem, table.codewords, choices, self._settings)[0][0, 0]
        self._offer(self.best._replace(powers=np.vecdot(beams, beams).real))
        return True

    def _offer(self, choice: Choices) -> None:
        worth, powers = self._table.rate(np.zeros(1, np.intp), choice.words[:, None], choice.powers[:, None])
        if worth[0] >= 0 and worth[0] > self._worth:
            self._worth, self.best = float(worth[0]), Choices(choice.words, powers[:, 0])
