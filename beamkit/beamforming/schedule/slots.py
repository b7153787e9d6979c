"""One slot: the one search, on the scenario of the groups that are served in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamkit.beamforming.choices import BLOCK_DIAGONALISATION
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.loops import margins
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.radio.layout import kept_columns, weights_shape
from beamkit.radio.power_budget import power_allowed, power_alone
from beamkit.radio.scenario import Scenario, columns_for, with_fields, with_targets
from beamkit.solvers.efforts import Effort

SUM_RATE = goal_named("sum-rate")
LEAST_PRICE = 1e-6  # relative to the largest

_NO_SIGNAL = 1e90  # watts for a rate of 1 bit/s/Hz; the rate goals take such a user to have no channel
_UNUSED = 1e-7  # of a slot's largest rate: a group with less waits


class Slot(NamedTuple):
    """Verified beams for some groups. Groups are counted among those that can be reached.

    Attributes:
        groups: Those that are served, in rising order.
        rates: Of all groups. With `max_outage`, those that hold with that probability.
        beams: The `columns` of the weights; the others are zero.
    """

    groups: Index
    rates: Real
    power: float
    beams: Complex
    columns: Index
    analog: Complex | None
    reflection: Complex | None


def reached_users(scenario: Scenario) -> Mask:
    """The users who have a channel."""
    return power_alone(with_targets(scenario, np.ones(scenario.num_users))) < _NO_SIGNAL


def with_rates(scenario: Scenario, rates: Real) -> Scenario:
    """The scenario whose only targets are these rates of its groups."""
    targets = np.expm1(np.log(2) * rates[scenario.membership])
    return with_fields(scenario, targets=targets, has_target=tuple(map(bool, targets)))


class Slots:
    """Designs the slots of a scenario, and keeps them all.

    Attributes:
        scenario: Without its targets, which are on the mean rates.
        reached: The users who have a channel.
        live: The positions of their groups in the scenario.
        gains: The SNR per watt that no beam exceeds for each of those groups.
        most: The groups that a slot may serve.
        power: The watts that a slot may use, unless `design` is told otherwise.
    """

    def __init__(self, scenario: Scenario, request: Request, max_groups: int | None) -> None:
        self.scenario = with_rates(scenario, np.zeros(scenario.num_groups))
        self.request, self.reached = request, reached_users(scenario)
        self.live = np.unique(scenario.membership[self.reached])
        self.most = min(max_groups or len(self.live), len(self.live))
        self.power = self.allowed = power_allowed(scenario)
        self.pool: list[Slot] = []
        self._needed = np.isin(np.arange(scenario.num_groups), columns_for(scenario, self.live[:0]))
        streams, unit = scenario.streams or 1, with_targets(scenario, np.ones(scenario.num_users))
        self.gains = streams * (2 ** (1 / streams) - 1) / self.largest_by_group(power_alone(unit))

    def largest_by_group(self, values: Real) -> Real:
        """Of values of all users that are not negative."""
        largest = np.zeros(self.scenario.num_groups)
        np.maximum.at(largest, self.scenario.membership[self.reached], values[self.reached])
        return largest[self.live]

    def spread(self, values: Real, rest: float = 0.0) -> Real:
        """Values of the groups that can be reached, as values of all groups."""
        spread = np.full(self.scenario.num_groups, rest)
        spread[self.live] = values
        return spread

    def users(self, groups: Index) -> Mask:
        """Those whom a slot for these groups serves."""
        is_served = np.zeros(self.scenario.num_groups, bool)
        is_served[self.live[groups]] = True
        return self.reached & is_served[self.scenario.membership]

    def kept(self, groups: Index) -> Index:
        """The positions of the groups in their `part`: those, and any whose beam a constraint needs."""
        is_kept = self._needed.copy()
        is_kept[self.live[groups]] = True
        return is_kept.nonzero()[0]

    def columns(self, groups: Index) -> Index:
        """Those of the weights that their `part` has."""
        return kept_columns(self.scenario, self.kept(groups))

    def weights(self, slot: Slot) -> Complex:
        """With a zero column for each group that waits."""
        weights = np.zeros(weights_shape(self.scenario), complex)
        weights[..., slot.columns] = slot.beams
        return weights

    def candidate(self, slot: Slot, part: Scenario) -> Candidate:
        """A slot's beams, for a `part` of its groups."""
        weights = self.weights(slot)[..., self.columns(slot.groups)]
        return Candidate(part, weights, analog=slot.analog, reflection=slot.reflection)

    def part(
        self, groups: Index, prices: Real, floors: Real | None = None, power: float | None = None
    ) -> Scenario:
        """The scenario of some groups, with `prices` as the weights of their rates."""
        part, kept = self.scenario.select(self.users(groups)), self.kept(groups)
        prices = self.spread((prices / (prices[groups].max() or 1)).clip(LEAST_PRICE, 1), LEAST_PRICE)
        part = with_fields(part, rate_weights=prices[kept])
        if (power := power or self.power) < self.allowed:
            part = part.replace(max_power=power)
        return part if floors is None else with_rates(part, self.spread(floors)[kept])

    def design(
        self,
        groups: Index,
        prices: Real,
        *,
        goal: str = SUM_RATE.name,
        floors: Real | None = None,
        power: float | None = None,
        start: Slot | None = None,
        effort: Effort = "fast",
    ) -> Slot | None:
        """The best slot found for some groups, by default for the sum of `prices * rates`.

        `start` must serve the same groups.
        """
        chosen = goal_named(goal)
        part = chosen.posed(self.part(groups, prices, floors, power))
        request = self.request.inner(effort=effort, tree=None, needs_bound=False)
        first = start and self.candidate(start, part)
        try:
            outcome = margins.search(chosen, part, request, first, measures=False)
        except InputError:
            if request.method != BLOCK_DIAGONALISATION or len(groups) == 1:
                raise
            return None  # too many groups for it
        return None if outcome.reason else self.add(groups, part, outcome.candidate)

    def adopt(self, given: Candidate) -> None:
        """Keep a slot of another schedule, if it keeps the limits here."""
        (groups,) = np.isin(self.live, self.scenario.membership[given.served]).nonzero()
        if 0 < len(groups) <= self.most:
            weights = given.weights[..., self.columns(groups)]
            part = self.part(groups, np.ones(len(self.live)))
            self.add(groups, part, replace(given, weights=weights, served=None))

    def add(self, groups: Index, part: Scenario, found: Candidate) -> Slot | None:
        """Keep beams for `part` as a slot, if they keep its limits. Groups without a rate then wait."""
        if found.scenario is not part or found.bound is not None or found.infeasible:
            found = replace(found, scenario=part, bound=None, infeasible=False)
        if not found.feasible:
            return None
        held = margins.rates_that_hold(found, self.request) if part.max_outage else found.metrics.rates
        if held is None or not held.max() > 0:
            return None
        rates, columns = np.zeros(self.scenario.num_groups), self.columns(groups)
        rates[self.kept(groups)] = held
        rates = rates[self.live]
        if len(used := groups[rates[groups] > _UNUSED * rates.max()]) < len(groups):
            fewer = replace(found, weights=found.weights[..., columns.searchsorted(self.columns(used))])
            is_same = np.count_nonzero(fewer.weights) == np.count_nonzero(found.weights)
            if is_same and not part.common_stream:  # which those who wait need not decode
                groups = used
            elif slot := self.add(used, part.select(self.users(used)[self.users(groups)]), fewer):
                return slot
        beams = found.weights, columns, found.analog, found.reflection
        self.pool.append(Slot(groups, rates, found.metrics.power, *beams))
        if self.request.log.update:
            self.request.log.update(len(self.pool), "slots tried")
        return self.pool[-1]
