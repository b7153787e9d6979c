"""The best shares of time for given slots, and the prices of the rates there: one linear program."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.rates import RateGoal
from beamkit.beamforming.schedule.slots import Slot
from beamkit.numeric import Real
from beamkit.qcqp.problem import TOLERANCE

_STEPS = 0.004 * 2.0 ** np.arange(11)
_CORNERS = np.exp([*-_STEPS[::-1], 0, *_STEPS])  # of the chords that stand for a logarithm, around 1
_LEAST_SHARE = 1e-12


class Aim(NamedTuple):
    """A goal on the mean rates, with each group's weight in it, and its floor in bit/s/Hz or 0."""

    goal: Goal
    weights: Real
    floors: Real

    @property
    def is_fair(self) -> bool:
        """Whether the goal is proportional fairness."""
        return self.goal.is_rate and not (self.goal.is_sum_rate or self.goal.is_least_rate)

    @property
    def of_floors(self) -> "Aim":
        """The largest common multiple of the floors."""
        return Aim(goal_named("max-min-rate"), self.floors, 0 * self.floors)

    def value(self, rates: Real, power: float) -> float:
        """The objective, over the groups that have a weight."""
        if not isinstance(self.goal, RateGoal):
            return power
        return float(self.goal.kind.of(rates[self.weights > 0], self.weights[self.weights > 0]))

    def shortfall(self, rates: Real) -> float:
        """The largest part of a floor that is missing; 0 if all hold."""
        missing = float(((self.floors - rates) / np.where(self.floors > 0, self.floors, 1)).max())
        return missing * (missing > TOLERANCE)

    def rank(self, mix: "Mixture") -> tuple[float, float]:
        """Lower is better."""
        value = self.value(mix.rates, mix.power)
        return self.shortfall(mix.rates), -value if self.goal.maximised else value

    def worth(self, slot: Slot, prices: Real) -> float:
        """What a slot brings at these prices, less its power if that is the cost."""
        return float(prices @ slot.rates) - slot.power * self.goal.is_total_power


class Mixture(NamedTuple):
    """Slots with their shares of the time, and what a little more of each mean rate would be worth."""

    slots: list[Slot]
    shares: Real
    prices: Real

    @property
    def rates(self) -> Real:
        return self.shares @ np.array([slot.rates for slot in self.slots])

    @property
    def power(self) -> float:
        return float(self.shares @ [slot.power for slot in self.slots])


def best_mixture(aim: Aim, pool: Sequence[Slot], near: Mixture | None = None) -> Mixture | None:
    """The best mixture of the pool's slots, unless none meets the floors. It has few slots, as a vertex.

    Proportional fairness takes chords of the logarithm, which are shortest at the rates of `near`.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    if not pool:
        return None
    rates, powers = np.array([slot.rates for slot in pool]).T, np.array([slot.power for slot in pool])
    groups, weights = len(rates), aim.weights / aim.weights.max()
    units = rates.mean(axis=1) if near is None else np.fmax(near.rates, 1e-3 * rates.mean(axis=1))
    units = np.where(units > 0, units, rates.max())
    # The further unknowns use up the mean rates, in these units, and each has a gain.
    uses, gains, ends, scale = sparse.csr_array((groups, 0)), np.zeros(0), np.zeros(0), 1.0
    costs = np.zeros(len(pool))
    if aim.goal.is_total_power:
        scale = near.power if near else float(np.median(powers))
        costs = powers / scale
    elif aim.goal.is_sum_rate:
        uses, gains = sparse.eye_array(groups), weights * units / (weights @ units)
        ends = np.full(groups, math.inf)
    elif aim.goal.is_least_rate:
        uses = sparse.csr_array((weights / units / (weights / units).max())[:, None])
        gains, ends = np.ones(1), np.full(1, math.inf)
    else:
        lengths = np.diff(_CORNERS, prepend=0)
        slopes = np.diff(np.log(_CORNERS), prepend=np.log(_CORNERS[0]) - 10) / lengths
        uses = sparse.kron(sparse.eye_array(groups), np.ones((1, len(lengths))))
        gains, ends = np.outer(weights, slopes).ravel(), np.tile(lengths, groups)
    (floored,) = aim.floors.nonzero()
    reach = sparse.csr_array(-rates[floored] / aim.floors[floored, None])
    solved = linprog(
        np.r_[costs, -gains],
        sparse.block_array([[sparse.csr_array(-rates / units[:, None]), uses], [reach, None]]),
        np.r_[np.zeros(groups), -np.ones(len(floored))],
        np.r_[np.ones(len(pool)), 0 * gains][None],
        [1],
        np.c_[np.zeros(len(pool) + len(ends)), np.r_[np.full(len(pool), math.inf), ends]],
    )
    if not solved.success:
        return None
    duals, shares = (-solved.ineqlin.marginals).clip(0) * scale, solved.x[: len(pool)]
    prices = duals[:groups] / units
    prices[floored] += duals[groups:] / aim.floors[floored]
    (used,) = (shares > _LEAST_SHARE).nonzero()
    return Mixture([pool[k] for k in used], shares[used] / shares[used].sum(), prices)
