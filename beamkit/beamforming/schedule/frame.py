"""Equal slots: replace each in turn by the best one for what the others leave, and go round again."""

import numpy as np

from beamkit.beamforming.schedule.columns import Columns
from beamkit.beamforming.schedule.shares import Aim, Mixture, best_mixture
from beamkit.beamforming.schedule.slots import Slot
from beamkit.numeric import Real
from beamkit.solvers import efforts

_CURVATURE = 4.0  # of the merit around the rates of free shares; the logarithm has 1
_NO_RATE = 1e-6  # of a group's ideal rate: keeps the merit finite
_LEAST_VALUE = 0.2  # of the mean: what a group counts for if its rate has no price
_KEPT = 1e-3  # of a group's rate, while the floors of others are being met
_STEPS_PER_BALANCE = 6
_FEWEST_DESIGNS = 16
_SETTLED = 1e-4


def equal_slots(columns: Columns, aim: Aim, count: int, together: Slot | None) -> Mixture | None:
    """The best frame found, which may repeat the slot `together`.

    It may miss the floors; its prices are those for the bound.
    """
    slots, shares = columns.slots, np.full(count, 1 / count)
    if aim.is_fair and not aim.floors.any():
        room = min(1, columns.selection.room / len(aim.weights))
        ideal = room * np.log2(1 + slots.gains * slots.power / columns.selection.room)
        frame = _rounds(columns, aim, [None] * count, ideal, aim.weights, 1.0)
        prices = None
    else:
        if (free := columns.solve(aim)) is None:
            return None
        frame, prices = _rounded(columns, aim, free, count), free.prices
    if not frame:
        return None
    mix = Mixture(frame, shares, aim.weights)
    if prices is not None or slots.request.effort != "fast":
        mix = _balanced(columns, aim, mix)
    if aim.shortfall(mix.rates) and (widest := best_mixture(aim.of_floors, slots.pool)):
        safer = mix._replace(slots=_rounded(columns, aim.of_floors, widest, count))
        mix = min(mix, _balanced(columns, aim, safer), key=aim.rank)
    if together:
        mix = min(mix, mix._replace(slots=[together] * count), key=aim.rank)
    return mix._replace(prices=aim.weights / np.fmax(mix.rates, 1e-300) if prices is None else prices)


def _rounded(columns: Columns, aim: Aim, free: Mixture, count: int) -> list[Slot]:
    """Equal slots whose mean rates are near those of free shares."""
    ideal, values = free.rates, free.prices * free.rates
    first = free.shares.cumsum().searchsorted((np.arange(count) + 0.5) / count)
    is_needed = aim.floors > 0 if aim.goal.is_sum_rate else aim.weights > 0
    values = np.fmax(values, _LEAST_VALUE * (values.mean() or 1) * is_needed)
    if aim.goal.is_least_rate:  # what a group has beyond the level is worth nothing
        ideal = np.fmax(aim.value(ideal, 0.0) * aim.weights, aim.floors)
    return _rounds(
        columns, aim, [free.slots[k] for k in first], np.where(ideal > 0, ideal, 1), values, _CURVATURE
    )


def _rounds(
    columns: Columns, aim: Aim, frame: list[Slot | None], ideal: Real, values: Real, curvature: float
) -> list[Slot]:
    """Raise the sum of `values * f(mean rates / ideal)`, where the slope of `f(x)` is `x^-curvature`."""
    slots, count = columns.slots, len(frame)
    totals = sum((slot.rates for slot in frame if slot), 0 * ideal)
    has_levels = curvature > 1 and aim.goal.is_rate
    passes = efforts.SCHEDULE_PASSES[slots.request.effort] * (1 + has_levels)
    known, costs = np.zeros((0, len(ideal))), np.zeros(0)
    designs = max(count * passes, _FEWEST_DESIGNS)
    for turn in range(designs + count):  # the last pass only chooses among the slots that are known
        if has_levels and turn and not turn % count:  # as multipliers: raise those who stay behind
            values = values * (totals / ideal / count).clip(0.7, 1.4) ** (-curvature / 2)
        if old := frame[turn % count]:
            totals = (totals - old.rates).clip(0)
        others = totals / ideal / count + _NO_RATE
        if turn < designs and not (slots.request.stopped and slots.pool):
            # Half of what a slot adds, so that a price holds for the whole step.
            half = np.where(others > 2 * _NO_RATE, 0.5, 0.05) * len(ideal) / columns.selection.room / count
            power = old.power if old and aim.goal.is_total_power else None
            columns.fresh(values / ideal / (others + half) ** curvature, power)
        if not slots.pool:
            return []
        if new := slots.pool[len(known) :]:
            known = np.vstack([known, *(slot.rates / ideal / count for slot in new)])
            costs = np.r_[costs, [slot.power * aim.goal.is_total_power / count for slot in new]]
        means = others + known
        merits = np.log(means) if curvature == 1 else means ** (1 - curvature) / (1 - curvature)
        best = frame[turn % count] = slots.pool[(merits @ values - costs).argmax()]
        totals = totals + best.rates
    return [slot for slot in frame if slot]


def _balanced(columns: Columns, aim: Aim, mix: Mixture) -> Mixture:
    """Shift rate between the groups of each slot: first until the floors hold, and then for the goal."""
    best, effort = mix, columns.slots.request.effort
    for _ in range(_STEPS_PER_BALANCE * efforts.SCHEDULE_BALANCES[effort]):
        before, mix = mix, columns.balanced(aim, mix, "fast")
        if aim.shortfall(mix.rates):
            lifted = aim.of_floors._replace(weights=np.fmax(aim.floors, _KEPT * mix.rates))
            mix = columns.balanced(lifted, mix, "fast")
        best = min(best, mix, key=aim.rank)
        if np.allclose(aim.rank(mix), aim.rank(before), rtol=_SETTLED, atol=0):
            break
    return best if effort == "fast" else min(best, columns.balanced(aim, best), key=aim.rank)
