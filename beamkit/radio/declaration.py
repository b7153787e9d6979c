"""How an option of a scenario is declared. `radio/options.py` lists the declarations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from beamkit.radio.groups import per_group
from beamkit.radio.quantities import NUMBER, Dimension, without_units


class Sizes(NamedTuple):
    """The sizes and labels against which an option's value is checked."""

    users: int
    antennas: int
    primary_users: int
    labels: tuple[int | str, ...]
    rx: int | None = None
    subcarriers: int = 0


@dataclass(frozen=True)
class Option:
    """One keyword of a scenario. Its TOML key, flag, batch axes and saved entry follow from this.

    Attributes:
        name: The keyword.
        help: One line for the command line's help.
        check: Turns a value without units into the read-only value that a scenario holds.
        unit: How text such as `"-97 dBm"` is read. Without one, `check` must read the text of a flag.
        axes: The axes of a numeric value in one scenario. Such a value may vary over a batch, and is saved
            as an array; booleans then reach `check` as 0 and 1. With `None`, the value is saved as JSON.
        metavar: What the flag's value looks like in the help; `None` for a switch.
        flag: The flag without its dashes, if it differs from the keyword.
        topic: Where the command line's help lists it.
        record: For a list of objects, their dataclass. Its fields are its arguments, which take text with
            units. In a file each object is a table, and its flag takes `key=value, key=value`.
        single: Whether the value is one such object, and not a list.
        matrices: The record's fields that hold arrays, and how a file with one is read.
        is_matrix: Whether the value is itself one array, which is the same throughout a batch.
        shorthand: Two fields of the record, if its flag also takes `first=second`.
        restrict: `for_groups`, for a value that refers to groups other than by an axis.
        default: What a scenario holds if the option is not given.
        version: The first version of the saved design that can hold it.
    """

    name: str
    help: str
    check: Callable[[Any, Sizes], Any]
    unit: Dimension | None = None
    axes: tuple[str, ...] | None = None
    _: KW_ONLY
    metavar: str | None = "VALUE"
    flag: str | None = None
    topic: Literal["targets", "limits", "other"] = "limits"
    record: type | None = None
    single: bool = False
    matrices: Mapping[str, Literal["channels", "covariances"]] = field(default_factory=dict, hash=False)
    is_matrix: bool = False
    shorthand: tuple[str, str] | None = None
    restrict: Callable[[Any, Sizes, Sequence[int]], Any] | None = None
    default: Any = None
    version: int = 2

    def parse(self, value: Any) -> Any:
        """`value` with its text read as numbers in the base unit."""
        unit = self.unit or (NUMBER if self.axes is not None else None)
        return value if unit is None else without_units(value, unit, self.name)

    def is_set(self, value: Any) -> bool:
        """Whether a scenario's value differs from the default."""
        return value is not None and (isinstance(value, np.ndarray) or value != self.default)

    def for_groups(self, value: Any, sizes: Sizes, columns: Sequence[int]) -> Any:
        """The value if only the groups in `columns` are sent, each with its column as its label."""
        if self.restrict:
            return self.restrict(self.check(value, sizes), sizes, columns)
        if self.axes and "groups" in self.axes:
            if isinstance(value, dict):
                value = self.parse(per_group(value, self.name, sizes.labels))
            return np.take(self.check(value, sizes), columns, axis=self.axes.index("groups"))
        return value
