"""What is optimised. The descent minimises a cost; values and bounds are in watts, as a ratio, or in nats."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.solvers.structured.steps.records import MAX_LOG_RATE, MAX_MARGIN, MAX_RATE, MIN_POWER

BITS_PER_NAT = 1 / math.log(2)
_ROUND_OFF = 1e-9  # of a value: with a smaller unit, its last digits would disturb the descent


class Levels(NamedTuple):
    """The margins or rates in an objective. The first targets bound them, as `slope * level <= their own`.

    Attributes:
        owners: For each of those targets, the level that it bounds.
        slopes: `(items, targets)`.
        priorities: `(items, levels)`: each level's weight.
        is_common: Whether items that share their stages also share their levels.
    """

    owners: Any = 0
    slopes: Any = 1.0
    priorities: Real = np.ones((1, 1))
    is_common: bool = False


class Utility(ABC):
    """An objective. The arrays of its methods have a first axis of items.

    Attributes:
        kind: One of the objectives in `records`.
        form: What `Power` minimises in place of `|x|^2`.
    """

    kind: ClassVar[int]
    is_rate: ClassVar[bool] = False
    form: KroneckerForms | None = None

    @property
    def levels(self) -> Levels | None:
        """`None` if every target is a constraint."""
        return None

    @abstractmethod
    def values(self, costs: Real) -> Real:
        """The objective at these costs."""

    @abstractmethod
    def costs(self, values: Real) -> Real:
        """The inverse of `values`."""

    def gaps(self, costs: Real, bounds: Real) -> Real:
        """The logarithm of the ratio between the objectives at two costs."""
        return costs - bounds

    def take(self, items: Index) -> Self:
        """The utility of some items, which may repeat."""
        return self


@dataclass(frozen=True, eq=False)
class Power(Utility):
    """The least `|x|^2`, or the least value of one positive definite `form`."""

    kind = MIN_POWER
    form: KroneckerForms | None = None

    def values(self, costs: Real) -> Real:
        return np.exp(costs)

    def costs(self, values: Real) -> Real:
        return np.log(values)


@dataclass(frozen=True, eq=False)
class Own(Utility):
    """A function of the caller's, of any sign and scale. Its cost is `asinh(sign * (value - offset) / unit)`.

    Near the offset, that has about the slope of the power's logarithm. Far from it, it grows as a logarithm,
    so that no function outweighs the constraints' penalties.

    Attributes:
        function: Gives the value and the gradient of beams `(tones, blocks, antennas)`.
        sign: -1 if it is maximised.
        is_on_grid: Whether the weights lie on a grid of phases, so that a beam has no free phase.
        bases: `(items, antennas, width)`, if the problem's beams are stated in these.
    """

    kind = MIN_POWER
    function: Callable[[Complex], tuple[float, Complex]]
    sign: float = 1.0
    is_on_grid: bool = False
    offset: float = 0.0
    unit: float = 1.0
    bases: Complex | None = None

    def values(self, costs: Real) -> Real:
        return self.offset + self.sign * self.unit * np.sinh(costs)

    def costs(self, values: Real) -> Real:
        return np.arcsinh(self.sign * (values - self.offset) / self.unit)

    def cost(self, beams: Complex, items: slice) -> tuple[float, Complex]:
        """The cost of the beams of these items, and its gradient. It is NaN unless both are finite."""
        bases = None if self.bases is None else self.bases[items]
        value, gradient = self.function(beams if bases is None else beams @ bases.mT)
        excess = self.sign * (value - self.offset) / self.unit
        gradient = gradient * (self.sign / self.unit / math.hypot(1, excess))
        cost = math.asinh(excess) if math.isfinite(excess + abs(gradient.sum())) else math.nan
        return cost, gradient if bases is None else gradient @ bases.conj()

    def along(self, units: Complex) -> Self:
        """For a problem of powers: block `g` is `units[:, g]` times the modulus of its entry `g`."""

        def function(entries: Complex) -> tuple[float, Complex]:
            value, gradient = self.function(units * np.abs(entries).sum(axis=2, keepdims=True))
            slopes = np.vecdot(units, gradient).real[..., None] * np.eye(units.shape[1])
            return value, slopes * np.exp(1j * np.angle(entries))

        return replace(self, function=function, is_on_grid=False)

    def normalised(self, beams: Complex) -> Self:
        """With the value at `beams` as the offset. The unit is such that for the power, it is the power.

        The gradient alone would vanish at an optimum within the limits, so its change with the scale counts.
        """
        (value, gradient), (_, further) = self.function(beams), self.function(1.1 * beams)
        slopes = np.linalg.norm(gradient) + 10 * np.linalg.norm(further - gradient)
        unit = max(float(slopes * np.linalg.norm(beams)) / 4, _ROUND_OFF * abs(value))
        return replace(self, offset=value, unit=unit or self.unit) if math.isfinite(value + unit) else self


@dataclass(frozen=True)
class Margin(Utility):
    """The largest common factor on the first targets.

    Attributes:
        is_enough: Whether any factor of 1 or more will do. That is the best way to a feasible point.
    """

    kind = MAX_MARGIN
    is_enough: bool = False

    @property
    def levels(self) -> Levels:
        return Levels(is_common=self.is_enough)

    def values(self, costs: Real) -> Real:
        return np.exp(-costs)

    def costs(self, values: Real) -> Real:
        return -np.log(values)


ANY_MARGIN = Margin(is_enough=True)


@dataclass(frozen=True, eq=False)
class Rates(Utility):
    """A concave function that rises with each group's rate, and in proportion to all of them.

    The first targets are the links, each with a target of 1.

    Attributes:
        groups: `(links,)`, the group of each link. A group's rate is that of its worst link.
        weights: `(items, groups)`, positive.
        streams: Per group. The descent's levels are rates per stream.
        serves_all: Whether the utility is 0 as soon as one rate is.
    """

    groups: Index
    weights: Real
    streams: int = 1
    serves_all: ClassVar[bool] = True
    is_rate: ClassVar[bool] = True
    kind: ClassVar[int] = MAX_LOG_RATE

    @staticmethod
    @abstractmethod
    def of(rates: Real, weights: Real) -> Real:
        """The utility of `rates`, whose last axis counts the groups."""

    @abstractmethod
    def tangents(self, rates: Real, prices: Real) -> Real:
        """`(sets, items, groups)`: weights whose sum of any rates is at least their utility.

        The first set touches the utility at `rates`.
        `prices` are the multipliers of the groups' rates, which decide where the utility has a corner.
        """

    @property
    def levels(self) -> Levels:
        return Levels(self.groups, 1.0, self.weights / self.weights.sum(axis=1, keepdims=True))

    def values(self, costs: Real) -> Real:
        return (np.exp(-costs).T * self._unit).T

    def costs(self, values: Real) -> Real:
        return -np.log(values / self._unit)

    @property
    def _unit(self) -> Real:
        """The utility where every level is 1."""
        return self.of(np.full(self.weights.shape, float(self.streams)), self.weights)

    def take(self, items: Index) -> Self:
        return replace(self, weights=self.weights[items])

    def least_by_group(self, values: Real) -> Real:
        """`(items, links)` as `(items, groups)`."""
        least = np.full((self.weights.shape[1], len(values)), np.inf)
        np.minimum.at(least, self.groups, values.T)
        return least.T


class WeightedSum(Rates):
    """The sum of `weights * rates`."""

    kind, serves_all = MAX_RATE, False

    @staticmethod
    def of(rates: Real, weights: Real) -> Real:
        return np.vecdot(rates, weights)

    def tangents(self, rates: Real, prices: Real) -> Real:
        return self.weights[None]

    def values(self, costs: Real) -> Real:
        return (-costs.T * self._unit).T

    def costs(self, values: Real) -> Real:
        return -values / self._unit

    def gaps(self, costs: Real, bounds: Real) -> Real:
        return np.log(bounds / np.minimum(costs, -1e-300))


class GeometricMean(Rates):
    """The geometric mean of the rates, with exponents in proportion to the weights."""

    @staticmethod
    def of(rates: Real, weights: Real) -> Real:
        with np.errstate(divide="ignore"):
            return np.exp(np.vecdot(np.log(rates), weights) / weights.sum(axis=-1))

    def tangents(self, rates: Real, prices: Real) -> Real:
        """By the inequality of the means. A bound's own rates are more even, so those are tried too."""
        points = rates ** np.array([1, 0.6, 0.3, 0])[:, None, None]
        return self.weights / points * (self.of(points, self.weights) / self.weights.sum(axis=1))[..., None]


class WeightedMinimum(Rates):
    """The least of `rates / weights`."""

    @staticmethod
    def of(rates: Real, weights: Real) -> Real:
        return (rates / weights).min(axis=-1)

    def tangents(self, rates: Real, prices: Real) -> Real:
        points = np.array([prices, np.ones_like(prices)])
        return points / np.vecdot(points, self.weights)[..., None]

    @property
    def levels(self) -> Levels:
        return Levels(0, (self.weights / self.weights.mean(axis=1, keepdims=True))[:, self.groups])

    @property
    def _unit(self) -> Real:
        return self.streams / self.weights.mean(axis=1)
