"""How good many changes to one block's beams would be, if all weights were then scaled in the best way.

Every signal, interference, limit and cost is a quadratic form that adds up over the beams. The common factor
on the powers is `exp(τ)`: ceilings bound `τ` from above, and targets and floors from below. The largest of
several terms is smoothed, so that a change is rewarded for helping any that is nearly the largest.
The merit only guides a search, whose results are verified.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.compiler.problem import with_elements
from beamkit.beamforming.compiler.rows import sections
from beamkit.beamforming.goals.goal import Goal
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.forms import adjoint
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import Role
from beamkit.radio.band import block_shares
from beamkit.radio.metrics import measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.solvers.structured.utilities import Rates

_PENALTY = 30.0  # on the overlap of the bounds on τ, against the logarithm of the objective
_LEAST_SLOPE = 0.03  # of a link's log SINR over τ, which interference takes towards 0
_TINY = 1e-30


class Block(NamedTuple):
    """The forms of one block: `links` signals, as many interferences, the limits, and last the cost.

    Attributes:
        bounds: `(limits,)`: each limit's form is at most this, which is -1, 0 or 1.
        is_mean: `(limits,)`: whether that holds for the mean over the blocks, and not for each.
        share: The block's weight in such a mean; `link_share` is each link's weight in its rate.
    """

    forms: KroneckerForms
    links: int
    bounds: Real
    is_mean: Mask
    share: float
    link_share: float


class Merit:
    """The merit around some weights, `(blocks, columns, antennas)`. Lower is better.

    Attributes:
        values: For each block, `(forms, columns)`: what each beam adds to each form.
    """

    def __init__(self, goal: Goal, scenario: Scenario, beams: Complex, sharpness: float) -> None:
        """`scenario` has no surface."""
        self._goal, self._sharpness, self._utility = goal, sharpness, goal.utility(scenario)
        self._is_scale_fixed = bool(fixed_power(scenario))
        self.blocks = list(_blocks(scenario, beams, self._utility.form))
        owners = np.arange(scenario.num_users) if scenario.block else scenario.users.owner  # of the rates
        self._targets, self._groups = scenario.targets[owners], scenario.membership[owners]
        self._rates, self._common = len(owners) * (1 + scenario.common_stream), None
        if scenario.common_stream:  # its rates follow the others, and each group keeps its fraction of them
            given = measure(scenario, beams.mT if scenario.block else beams[0].T).common_rates
            assert given is not None
            self._common = (given / (given.sum() + _TINY))[self._groups, None]
        self.values = [it.forms.block_values(x.ravel()) for it, x in zip(self.blocks, beams, strict=True)]
        self._totals, raised = (self._sum_of_shares(factor) for factor in (1.0, np.exp(0.1)))
        self._slopes = np.maximum((self._levels(raised) - self._levels(self._totals)) / 0.1, _LEAST_SLOPE)

    def of(self, block: int, changes: Real) -> Real:
        """`(changes,)`, for `(forms, changes)` that would be added to a block's forms."""
        own, now = self.blocks[block], self.values[block].sum(axis=1, keepdims=True)
        values = now + changes
        totals = self._totals + self._shares(own, values) - self._shares(own, now)
        loads = values[2 * own.links : -1]
        loads[own.is_mean] = totals[self._rates : -1]
        loads += 1 - own.bounds[:, None]
        levels, has_target = self._levels(totals), self._targets > 0
        misses = np.log(self._targets[has_target, None]) - levels[has_target]
        needs = [loads[own.bounds < 0] - 1, misses / self._slopes[has_target]][: 1 + self._goal.needs_targets]
        low = self._largest(np.vstack(needs))
        high = -np.log(np.maximum(self._largest(loads[own.bounds >= 0]), _TINY))
        if self._is_scale_fixed:
            low, high = np.maximum(low, 0), np.minimum(high, 0)
        penalty = _PENALTY * np.maximum(low - high, 0)
        if self._goal.is_own:  # the weights are near their best, so the scale should stay
            return penalty + np.maximum(low, 0) - np.minimum(high, 0)
        if not self._goal.maximised:
            return penalty + low + np.log(np.maximum(totals[-1], _TINY))
        if not isinstance(self._utility, Rates):
            return penalty + self._largest(misses - self._slopes * high)
        levels = levels + self._slopes * high
        worst = [-self._largest(-levels[self._groups == it]) for it in np.unique(self._groups)]
        return penalty - np.log(self._utility.of(np.logaddexp(0, worst).T, self._utility.weights) + _TINY)

    def change(self, block: int, column: int, changes: Real) -> None:
        """Add `(forms,)` to what one beam gives."""
        own, values = self.blocks[block], self.values[block]
        self._totals -= self._shares(own, values.sum(axis=1, keepdims=True))
        values[:, column] += changes
        self._totals += self._shares(own, values.sum(axis=1, keepdims=True))

    def power_range(self) -> tuple[float, float]:
        """The least and the largest factor on all powers that the floors and ceilings allow."""
        low, high = 0.0, np.inf
        for own, values in zip(self.blocks, self.values, strict=True):
            loads = values[2 * own.links : -1].sum(axis=1)
            loads[own.is_mean] = self._totals[self._rates : -1, 0]
            low = max(low, (-1 / loads[(own.bounds < 0) & (loads < 0)]).max(initial=0))
            high = min(high, (1 / loads[(own.bounds > 0) & (loads > 0)]).min(initial=np.inf))
        return (1.0, 1.0) if self._is_scale_fixed else (low, high)

    def _shares(self, own: Block, values: Real) -> Real:
        """What a block adds to each rate, to each limit on a mean, and to the cost."""
        signal, interference, rest = values[: own.links], values[own.links :], values[2 * own.links :]
        rates = np.log1p(np.maximum(signal, 0) / (1 + np.maximum(interference[: own.links], 0)))
        rates = rates.reshape(count := self._rates, own.links // max(count, 1), values.shape[1])
        means = own.share * rest[np.append(own.is_mean, True)]
        return np.vstack([own.link_share * rates.sum(axis=1), means])

    def _sum_of_shares(self, factor: float) -> Real:
        pairs = zip(self.blocks, self.values, strict=True)
        return np.sum([self._shares(own, factor * it.sum(axis=1, keepdims=True)) for own, it in pairs], 0)

    def _levels(self, totals: Real) -> Real:
        """The logarithm of each `exp(rate) - 1`."""
        rates = totals[: len(self._targets)]
        if self._common is not None:
            rates = rates - self._common * self._largest(-totals[len(rates) : self._rates])
        return np.log(np.expm1(np.maximum(rates, _TINY)))

    def _largest(self, values: Real) -> Real:
        top = values.max(axis=0, initial=np.log(_TINY) / _LEAST_SLOPE)
        terms = np.exp(np.maximum(self._sharpness * (values - top), -50))
        return top + np.log(np.maximum(terms.sum(axis=0), 1)) / self._sharpness


def _blocks(scenario: Scenario, beams: Complex, cost: KroneckerForms | None) -> Iterator[Block]:
    (_, columns, antennas), streams = beams.shape, scenario.streams
    stack = with_elements(with_targets(scenario, np.ones(scenario.num_users)))
    parts = (it.part for it in sections(stack, antennas) if it.part.role is not Role.MODULUS)
    limits = [part.as_rows(antennas, columns) for part in parts]
    links, limits = limits[: 1 + scenario.common_stream], limits[1 + scenario.common_stream :]
    sides = [(it, sign) for it in limits for sign in (1, -1) if sign > 0 or it.lower > -np.inf]
    sizes = [it.size for it, _ in sides]
    bounds = np.repeat([it.upper if sign > 0 else -it.lower for it, sign in sides], sizes)
    is_mean = np.repeat([it.role is Role.POWER for it, _ in sides], sizes).astype(bool)
    shares = block_shares(scenario) if scenario.block else np.ones(1)
    for block, (own, share) in enumerate(zip(beams, shares, strict=True)):
        heard = reduce(KroneckerForms.extended, (_item(it.forms, block) for it in links))
        heard = _by_stream(heard, own, streams) if streams else heard
        forms = [
            replace(heard, weights=(sign * heard.weights).clip(0), loading=(sign * heard.loading).clip(0))
            for sign in (-1, 1)
        ]
        for rows, sign in sides:
            limit, units = _item(rows.forms, block), np.ones(rows.size)
            if not rows.upper:  # a bound of 0 sets no unit
                units = np.ptp(limit.extremes, axis=0) @ np.vecdot(own, own).real + _TINY
            forms.append(limit.scaled(sign / units))
        power = KroneckerForms.identity(antennas, columns)
        forms.append(_item(cost, block).scaled(np.array([1 / share])) if cost else power)
        link_share = 1 / scenario.num_subcarriers if scenario.block else 1.0
        yield Block(reduce(KroneckerForms.extended, forms), heard.count, bounds, is_mean, share, link_share)


def _item(forms: KroneckerForms, block: int) -> KroneckerForms:
    """One block's forms, from a stack of them or from forms that all share."""
    arrays: Any = forms.rows, forms.weights, forms.loading
    rows, weights, loading = (it[block] if it.ndim > 2 else it for it in arrays)
    return KroneckerForms(rows, weights, forms.starts, loading)


def _by_stream(links: KroneckerForms, beams: Complex, streams: int) -> KroneckerForms:
    """Links of several antennas as one row per stream, after the combiners that suit these beams best."""
    rows, signs = links.rows.reshape(links.count, -1, links.width), links.weights[links.starts[:-1]]
    images, loads = rows @ beams.T, links.loading * np.vecdot(beams, beams).real
    signal, others = (
        (images * used[:, None]) @ adjoint(images)
        + (noise + np.abs(loads * used).sum(axis=1))[:, None, None] * np.eye(rows.shape[1])
        for used, noise in ((signs < 0, 0), (signs > 0, 1))
    )
    whitener: Any = np.linalg.inv(np.linalg.cholesky(others))
    combiners = adjoint(np.linalg.eigh(whitener @ signal @ adjoint(whitener))[1][..., -streams:]) @ whitener
    rows = (combiners / np.linalg.norm(combiners, axis=-1, keepdims=True) @ rows).reshape(-1, links.width)
    weights, loading = signs.repeat(streams, axis=0), links.loading.repeat(streams, axis=0)
    return KroneckerForms(rows, weights, np.arange(len(rows) + 1), loading)
