"""Free shares, by column generation: mix the slots found so far, and design more at that mixture's prices."""

import math
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np

from beamkit.beamforming.loops import margins
from beamkit.beamforming.schedule.selection import Selection
from beamkit.beamforming.schedule.shares import Aim, Mixture, best_mixture
from beamkit.beamforming.schedule.slots import Slot, Slots
from beamkit.numeric import Index, Real
from beamkit.radio.metrics import measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.stages import as_seen, has_hardware
from beamkit.solvers import efforts
from beamkit.solvers.efforts import Effort

_REDESIGNED = 3  # of a mixture's slots, in each round
_SCALES = 2.0 ** np.array([0, -2, -1, -0.4, -0.15, -0.05, 0.05, 0.15, 0.4, 1, 2])  # of a slot's power
_POWER_STEP, _POWER_STEPS, _ROUNDS_PER_STEP = 4.0, 20, 3
_FEW_GROUPS = 8  # for so many, one slot for all is always tried
_MEMORY = 0.75  # with more, the weight of earlier prices in those for new sets
_SLOW_DESIGNS = 3  # hardware, masks, bands and outage get this many times fewer rounds


class Columns:
    """The search for slots.

    Attributes:
        prices: Those of the last mixture, even if it missed the floors.
    """

    def __init__(self, slots: Slots) -> None:
        self.slots, self.selection, self.prices = slots, Selection(slots), np.ones(len(slots.live))
        scenario, self._effort = slots.scenario, slots.request.effort
        is_slow = has_hardware(scenario) or scenario.block or margins.repeats(scenario)
        self._rounds = efforts.SCHEDULE_ROUNDS[self._effort] // (_SLOW_DESIGNS if is_slow else 1)
        self._turn, self._smooth = 0, slots.gains**-0.5

    def solve(self, aim: Aim) -> Mixture | None:
        """The best mixture found that meets the floors."""
        if aim.goal.is_total_power:
            self.reaches(aim, self._rounds)
        else:
            self._cover(aim.weights * (aim.floors > 0) if aim.goal.is_sum_rate else aim.weights)
            if aim.floors.any():
                self._generate(aim.of_floors, self._rounds, enough=1.0)
        mix = self._generate(aim, self._rounds)
        for _ in range(efforts.SCHEDULE_BALANCES[self._effort] if mix else 0):
            assert mix is not None
            self.balanced(aim, mix)
            mix = best_mixture(aim, self.slots.pool, mix) or mix
        return mix

    def together(self, aim: Aim, *, always: bool = False) -> Slot | None:
        """The design of one slot for all, where that may be the best schedule."""
        slots, count = self.slots, len(aim.weights)
        if count > slots.most or (count > max(self.selection.room, _FEW_GROUPS) and not always):
            return None
        everyone = np.arange(count)
        return slots.design(everyone, aim.weights, goal=aim.goal.name, floors=aim.floors, effort=self._effort)

    def fresh(self, prices: Real, power: float | None = None) -> list[Slot]:
        """Slots for the groups that selection picks."""
        made = (self.slots.design(groups, prices, power=power) for groups in self.selection.sets(prices))
        return [slot for slot in made if slot]

    def balanced(self, aim: Aim, mix: Mixture, effort: Effort | None = None) -> Mixture:
        """Each slot designed for the goal itself, with its part of each group's weight and floor."""
        means, made = np.fmax(mix.rates, 1e-300), dict[int, Slot]()
        for slot in mix.slots:
            if id(slot) in made or self.slots.request.stopped:
                continue
            parts = slot.rates / means
            new = self.slots.design(
                slot.groups,
                aim.weights * (1 if aim.goal.is_sum_rate else parts),
                goal=aim.goal.name,
                floors=aim.floors * parts,
                power=math.inf,
                start=slot,
                effort=effort or self._effort,
            )
            made[id(slot)] = new or slot
        return mix._replace(slots=[made.get(id(slot), slot) for slot in mix.slots])

    def _cover(self, wanted: Real) -> None:
        """Add slots until every group that is wanted has a rate in one. What is left is served alone."""
        slots, is_missing = self.slots, wanted > 0
        while is_missing.any() and not (slots.request.stopped and slots.pool):
            prices = is_missing / np.log1p(slots.gains * slots.power)
            made = self.fresh(prices + 1e-2 * prices[is_missing].min())
            if not any(slot.rates[is_missing].any() for slot in made):
                alone = np.flatnonzero(is_missing)[:1]
                slots.design(alone, prices, effort=self._effort)
                is_missing[alone] = False
            for slot in made:
                is_missing[slot.rates > 0] = False
        if not slots.pool:
            self.fresh(self.prices)

    def reaches(self, aim: Aim, rounds: int) -> bool:
        """Whether some mixture meets the floors, once the slots' power is raised as far as needed."""
        slots = self.slots
        power = float((np.expm1(np.log(2) * aim.floors) / slots.gains).sum())
        for step in range(_POWER_STEPS):
            power *= _POWER_STEP ** (1 + step // 5)
            slots.power = slots.allowed if fixed_power(slots.scenario) else min(power, slots.allowed)
            is_last = slots.power == slots.allowed or slots.request.stopped
            self._cover(aim.floors)
            mix = self._generate(aim.of_floors, rounds if is_last else _ROUNDS_PER_STEP, enough=1.0)
            if mix and not aim.shortfall(mix.rates):
                return True
            if is_last:
                break
        return False

    def _generate(self, aim: Aim, rounds: int, enough: float = math.inf) -> Mixture | None:
        slots, tolerance = self.slots, efforts.SCHEDULE_TOLERANCE[self._effort]
        mix = best_mixture(aim, slots.pool)
        for _ in range(rounds):
            if mix is None or slots.request.stopped or aim.value(mix.rates, mix.power) > enough:
                break
            prices, size = mix.prices, mix.power if aim.goal.is_total_power else mix.prices @ mix.rates
            level = max(aim.worth(slot, prices) for slot in slots.pool) + tolerance * size
            found = chain([*self._near(aim, mix)], self._further(aim, mix))  # the latter only until one gains
            gains = any(slot and aim.worth(slot, prices) > level for slot in found)
            before, mix = mix, best_mixture(aim, slots.pool, mix) or mix
            if not gains and (not aim.is_fair or np.allclose(mix.rates, before.rates, rtol=0.02, atol=0)):
                break
        self.prices = self.prices if mix is None else mix.prices
        return mix

    def _near(self, aim: Aim, mix: Mixture) -> Iterator[Slot | None]:
        """New sets, each at prices that are lower for those just served, and some slots of the mixture."""
        prices, means = mix.prices, np.fmax(mix.rates, 1e-300)
        count = -(-len(prices) // self.selection.room)
        if is_many := len(prices) > _FEW_GROUPS:  # the program's prices then jump, and many are 0
            smooth = self._smooth * (prices @ means) / (self._smooth @ means)
            prices = self._smooth = (
                _MEMORY * smooth + (1 - _MEMORY) * prices if prices.any() else self._smooth
            )
        for _ in range(2 * count if is_many else 1):
            for slot in self.fresh(prices, self._power_for(aim, mix, self._next(mix))):
                prices = prices / (1 + 0.3 * slot.rates / means / count)
                yield slot
            if self.slots.request.stopped:
                return
        for _ in mix.slots[:_REDESIGNED]:
            slot = self._next(mix)
            yield self.slots.design(
                slot.groups, mix.prices, power=self._power_for(aim, mix, slot), start=slot
            )

    def _further(self, aim: Aim, mix: Mixture) -> Iterator[Slot | None]:
        """Each slot of the mixture again, and then the sets that differ from one by a group or two."""
        slots, prices = self.slots, mix.prices
        powers = [self._power_for(aim, mix, slot) for slot in mix.slots]
        own = ((slot.groups, power, slot) for slot, power in zip(mix.slots, powers, strict=True))
        tried, most = {tuple(slot.groups) for slot in mix.slots}, efforts.SCHEDULE_NEIGHBOURS[self._effort]
        others = [self._neighbours(slot.groups, prices) for slot in mix.slots]

        def new() -> Iterator[tuple[Index, float | None, None]]:
            for sets in zip_longest(*others):
                for groups, power in zip(sets, powers, strict=True):
                    if groups is not None and tuple(groups) not in tried:
                        tried.add(tuple(groups))
                        yield groups, power, None

        for groups, power, start in chain(islice(own, most), islice(new(), most)):
            if slots.request.stopped:
                return
            yield slots.design(groups, prices, power=power, start=start)

    def _neighbours(self, groups: Index, prices: Real) -> Iterator[Index]:
        """With one group more, fewer or exchanged. Groups of a high value come in first, and go out last."""
        order = np.argsort(-prices * np.log1p(self.slots.gains * self.slots.power))
        is_in = np.isin(order, groups)
        for rank, new in enumerate([*order[~is_in], None]):
            added = groups if new is None else np.union1d(groups, new)
            if new is not None and len(added) <= self.slots.most:
                yield added
            for old in order[is_in][::-1]:
                if new is not None:
                    yield added[added != old]
                if rank == 0 and len(groups) > 1:
                    yield groups[groups != old]

    def _next(self, mix: Mixture) -> Slot:
        self._turn += 1
        return mix.slots[self._turn % len(mix.slots)]

    def _power_for(self, aim: Aim, mix: Mixture, slot: Slot) -> float | None:
        """If power is the cost, the one at which a slot's beams would be worth most."""
        if not aim.goal.is_total_power or fixed_power(self.slots.scenario):
            return None
        found = self.slots.candidate(slot, self.slots.part(slot.groups, mix.prices))
        seen, prices = as_seen(found.scenario, slot.reflection), mix.prices[slot.groups]
        served = np.unique(seen.membership)
        rates = np.array([measure(seen, found.weights * it**0.5).rates[served] for it in _SCALES])
        return float(slot.power * _SCALES[(rates @ prices - slot.power * _SCALES).argmax()])
