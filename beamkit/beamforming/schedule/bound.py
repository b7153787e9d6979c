"""What no schedule exceeds. At any prices, no mean of slots is worth more than the best slot."""

import math

import numpy as np

from beamkit.beamforming.compiler import relaxation
from beamkit.beamforming.loops import exchange
from beamkit.beamforming.schedule.shares import Aim
from beamkit.beamforming.schedule.slots import LEAST_PRICE, SUM_RATE, Slots
from beamkit.beamforming.search.candidate import Candidate
from beamkit.numeric import Real
from beamkit.radio.constraints import KINDS
from beamkit.radio.power_budget import power_limits
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import has_hardware, keeping_dead
from beamkit.solvers.structured.bounds import capacity
from beamkit.solvers.structured.utilities import BITS_PER_NAT

_ROUND_OFF = 1 + 1e-9
_LEVELS, _POWERS = 50, 18  # steps of two bisections
_POWER_RANGE = 1e-9  # the least power tried, over the largest
_MOST_TO_SEARCH = 1e7  # rows times columns times antennas


def proved_bound(slots: Slots, aim: Aim, prices: Real, power: float) -> float:
    """A bound on the objective, which is the goal's worst if no schedule meets the floors.

    Under minimum power, it is sought up to `power`.
    """
    prices = (prices / prices.max()).clip(LEAST_PRICE) if prices.any() else np.ones(len(prices))
    needed, ceiling = float(prices @ aim.floors), _Ceiling(slots)
    if aim.goal.is_total_power:
        low, high = _POWER_RANGE * power, power
        for _ in range(_POWERS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if ceiling.at(prices, middle) < needed else (low, middle)
        return low if low > _POWER_RANGE * power else 0.0
    bound = _largest_utility(aim, prices, ceiling.within_limits(prices))
    if aim.goal.is_sum_rate or slots.request.stopped or slots.request.effort == "fast":
        return bound
    even = np.sqrt(prices)  # the bound's own rates are more even than the schedule's
    return min(bound, _largest_utility(aim, even, ceiling.at(even, slots.allowed)))


def _largest_utility(aim: Aim, prices: Real, most: float) -> float:
    """Of rates above the floors with `prices @ rates <= most`."""
    if (spare := most - prices @ aim.floors) < 0:
        return -math.inf
    if aim.goal.is_sum_rate:
        return float(aim.weights @ aim.floors + spare * (aim.weights / prices).max())
    direction = aim.weights / prices if aim.is_fair else aim.weights
    level = most / (prices @ direction)
    for _ in prices:  # Newton's method, from above
        is_free = level * direction >= aim.floors
        if is_free.all() or not direction[is_free].any():
            break
        level = (spare + prices[is_free] @ aim.floors[is_free]) / (prices[is_free] @ direction[is_free])
    return aim.value(np.fmax(level * direction, aim.floors), 0.0)


class _Ceiling:
    """Bounds on the sum of `prices * rates`, for prices of at most 1."""

    def __init__(self, slots: Slots) -> None:
        self._slots, self._everyone = slots, np.arange(len(slots.live))
        self._request = slots.request.inner(method="auto", effort="fast", tree=None, needs_weights=False)

    def within_limits(self, prices: Real) -> float:
        """In any slot. Other limits than the total power count by the multipliers of a search."""
        slots = self._slots
        bound, whole = self.at(prices, slots.allowed), self._whole(prices, slots.allowed, has_limits=True)
        has_others = len(power_limits(whole)) > 1 or whole.num_primary_users or whole.eirp_masks
        size = len(whole.users.rows) * whole.num_columns * whole.num_antennas
        if not has_others or size > _MOST_TO_SEARCH or slots.request.stopped:
            return bound
        found = exchange.search(SUM_RATE, whole, self._request)
        return min(bound, _ROUND_OFF * (found.bound or math.inf))

    def at(self, prices: Real, power: float) -> float:
        """Of any schedule with this mean power. Both bounds are concave in the power."""
        whole = self._whole(prices, power, has_limits=False)
        settings = self._request._replace(effort="normal").settings
        nats = capacity.bound(SUM_RATE.problem(whole), Candidate.silent(whole).beams, None, settings)[0]
        return _ROUND_OFF * float(np.fmin(BITS_PER_NAT * nats, self._apart(prices, power)))

    def _whole(self, prices: Real, power: float, *, has_limits: bool) -> Scenario:
        """A scenario of all groups that allows every slot: without hardware, or what a zero beam breaks."""
        whole = self._slots.part(self._everyone, prices, power=math.inf)
        kept = ["serving_antennas"]
        kept += [kind.option.name for kind, _ in power_limits(whole)] + ["eirp_masks"] if has_limits else []
        changes = {name: None for name in KINDS if name not in kept} | {"max_power": power}
        if power < self._slots.allowed:  # a mean power: with this error, a bound need not be concave in it
            changes["error_covariance"] = None
        whole = keeping_dead(whole, **changes, rf_chains=None, connection=None, max_outage=None)
        whole = whole if has_limits else whole.select(primary_users=np.zeros(0, np.intp))
        while has_hardware(whole):
            whole = relaxation.relaxed(whole, self._request.clock)
        return whole

    def _apart(self, prices: Real, power: float) -> float:
        """Water-filling without interference, over the best `max_groups`. Any water level gives a bound."""
        slots, streams = self._slots, self._slots.scenario.streams or 1
        if slots.most == len(prices):
            return math.inf
        worth, floors = BITS_PER_NAT * streams * prices, streams / slots.gains
        low, high, bound = (floors / worth).min(), ((power + floors) / worth).max(), math.inf
        for _ in range(_LEVELS):
            level = math.sqrt(low * high)
            powers = (level * worth - floors).clip(0)
            values = worth * np.log1p(powers / floors) - powers / level
            best = np.argpartition(-values, slots.most)[: slots.most]
            bound = min(bound, values[best].sum() + power / level)
            low, high = (level, high) if powers[best].sum() < power else (low, level)
        return bound
