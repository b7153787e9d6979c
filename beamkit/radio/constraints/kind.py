"""What every kind of constraint provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from beamkit.deferred import deferring
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.declaration import Option


@deferring("antenna_power")
@dataclass(eq=False)
class Transmission:
    """Weights and their powers in watts. For a stack of designs, each array has a first axis of items."""

    weights: Complex
    antenna_power: Real
    power: Real
    labels: tuple[int | str, ...]
    array: AntennaArray | None = None
    serving: Mask | None = None  # without the dead antennas
    ratios: Real | None = None  # of the subcarriers' frequencies to the array's, if there are masks
    streams: int = 1  # per group
    taper: Real | None = None


class Level(NamedTuple):
    """What weights give for one constraint, and its bounds. Reports and plots list these."""

    name: str
    value: float
    lower: float | None
    upper: float | None

    @property
    def scale(self) -> float:
        """The largest magnitude among the value and the bounds, or 1 if all are zero."""
        return max(abs(it or 0.0) for it in (self.value, self.lower, self.upper)) or 1.0

    @property
    def slack(self) -> float:
        """The distance to the nearest bound, over `scale`; negative if that bound is violated."""
        bounds = ((1, self.lower), (-1, self.upper))
        return min(sign * (self.value - it) for sign, it in bounds if it is not None) / self.scale


class ConstraintKind(ABC):
    """One kind of constraint. Each method takes `value`, which is what the scenario holds for its option.

    An option that is a list of records has one member per record. A diagnosis lifts each on its own, and
    names it as in `"constraints[1]"`. Any other option is lifted as a whole.

    Attributes:
        option: Its declaration.
        tolerance: The relative excess that `violation` lets pass, if the constraint cannot be met exactly.
    """

    option: ClassVar[Option]
    tolerance: ClassVar[float] = 0.0

    @abstractmethod
    def violation(self, value: Any, sent: Transmission) -> Real:
        """The largest relative violation, which is at most 0 if the constraint holds."""

    @abstractmethod
    def describe(self, value: Any, position: int | None) -> str:
        """Words for a report, such as "the power limit of 2 W": for one member, or with `None` for all."""

    def locate(self, value: Any, position: int | None, sent: Transmission) -> str:
        """Words to follow `describe` that say where weights violate a member, if it holds in many places."""
        return ""

    def levels(self, value: Any, sent: Transmission) -> list[Level]:
        """The values to show against their bounds, if the link metrics do not show them."""
        return []

    def members(self, value: Any) -> dict[str, int | None]:
        """What a diagnosis can lift: each name in `Conflict.limits`, with its position."""
        name = self.option.name
        return {f"{name}[{k}]": k for k in range(len(value))} if self.option.record else {name: None}

    def only(self, value: Any, names: Collection[str]) -> Any:
        """The option's value with every member lifted that is not in `names`."""
        kept = [position for name, position in self.members(value).items() if name in names]
        if self.option.record:
            return [value[position] for position in kept]
        return value if kept else None

    def groups_needed(self, value: Any, labels: tuple[int | str, ...]) -> Collection[int | str]:
        """The groups whose beams must stay in the scenario even if they have no users."""
        return ()


class PowerLimit(ConstraintKind):
    """A constraint that limits transmit power and nothing else."""

    @abstractmethod
    def ceilings(self, value: Any, antennas: int) -> Real:
        """`(antennas,)`: the watts that each antenna may send if the others send nothing."""

    @abstractmethod
    def total(self, value: Any, ceilings: Real) -> float:
        """An upper bound on the total power, given the `ceilings` of all limits together."""


def records(value: Any, kind: type, name: str) -> tuple[Any, ...]:
    """One object of `kind` or several, as a tuple. A dictionary stands for an object's arguments."""
    items = tuple(value) if np.iterable(value) and not isinstance(value, dict | str) else (value,)
    try:
        items = tuple(kind(**item) if isinstance(item, dict) else item for item in items)
    except TypeError as error:
        raise InputError(
            f"A dictionary in {name} must hold the arguments of {kind.__name__}: {error}."
        ) from None
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{name} must hold {kind.__name__} objects, but holds {item!r:.60}.")
    return items
