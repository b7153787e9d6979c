"""What `design_batch` returns."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.result import Design
from beamkit.errors import InputError
from beamkit.qcqp.forms import Complex, Real
from beamkit.qcqp.solution import Status
from beamkit.radio.checks import read_only
from beamkit.radio.scenario import Scenario

_REASONS_SHOWN = 3


class DesignBatch:
    """Designs laid out along batch axes, and their figures as read-only arrays.

    It is indexed as a NumPy array of that shape is: one item is a `Design`, and a slice, a mask or a
    partial index is a batch. `len` and iteration follow the first axis; `flat` visits every design.

    An item that could not be tried, such as one with a NaN channel, has the status `"not-found"` and a
    `reason` that says why. If no scenario can hold its input, its `scenario` has all-zero channels.

    Under `"max-min"`, an item whose best margin is negative is not `found`, yet has its weights and figures.

    A batch holds nothing but its designs and its shape, so `DesignBatch(batch.flat, batch.shape)`
    rebuilds it, also from designs that were stored and loaded.

    Args:
        designs: In C order. They have the same numbers of users, antennas and groups.
        shape: The batch axes; one axis if not given.
    """

    def __init__(self, designs: Iterable[Design], shape: Iterable[int] | None = None) -> None:
        listed = list(designs)
        axes = (len(listed),) if shape is None else tuple(shape)
        if not listed or not all(isinstance(design, Design) for design in listed):
            raise InputError("A DesignBatch is made of one or more Design objects; see design_batch.")
        if math.prod(axes) != len(listed) or min(axes, default=1) < 1:
            raise InputError(f"{len(listed)} designs do not fill a batch of shape {axes}.")
        if len({(design.scenario.num_users, design.closest.shape) for design in listed}) > 1:
            raise InputError(
                "The designs of a batch must have the same numbers of users, antennas and groups."
            )
        self._designs = listed
        self._positions = np.arange(len(listed)).reshape(axes)
        self._model: Scenario = listed[0].scenario
        self._items: Items | None = None

    @classmethod
    def _assemble(cls, designs: list[Design], positions: NDArray[Any], model: Scenario, items: Any) -> Self:
        """A batch of `designs[positions]`. With `items`, each scenario is built only when it is asked for."""
        batch = cls.__new__(cls)
        batch._designs, batch._positions, batch._model, batch._items = designs, positions, model, items
        return batch

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes."""
        return self._positions.shape

    @property
    def groups(self) -> tuple[int | str, ...]:
        """The label of each column of the weights."""
        return self._model.labels

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """`(...)` strings: `"optimal"`, `"feasible"`, `"infeasible"` or `"not-found"`."""
        return read_only(np.array([str(design.status) for design in self._stored()], str).reshape(self.shape))

    @cached_property
    def found(self) -> NDArray[np.bool_]:
        """`(...)`: which items have a feasible design."""
        return read_only(np.isin(self.status, [str(Status.OPTIMAL), str(Status.FEASIBLE)]))

    @cached_property
    def weights(self) -> Complex:
        """`(..., antennas, groups)`, NaN where there is no design. Users receive `H @ weights`."""
        shape = (self._model.num_antennas, self._model.num_groups)
        return self._gather(lambda design: design.closest, shape, complex(math.nan, math.nan))

    @cached_property
    def power(self) -> Real:
        """`(...)` watts, NaN where there is no design."""
        return self._gather(lambda design: design.power, (), math.nan)

    @cached_property
    def sinr_db(self) -> Real:
        """`(..., users)`, NaN where there is no design. In a block of subcarriers, the worst one's."""
        return self._gather(lambda design: design.sinr_db, (self._model.num_users,), math.nan)

    @property
    def flat(self) -> Iterator[Design]:
        """Every design, in C order."""
        return map(self._design, self._positions.flat)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        positions = self._positions[index]
        if not isinstance(positions, np.ndarray):
            return self._design(positions)
        return self._assemble(self._designs, positions, self._model, self._items)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<DesignBatch: shape {self.shape}, {self.found.sum()} of {self.found.size} found>"

    def __str__(self) -> str:
        counts = Counter(design.status for design in self._stored())
        tally = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
        lines = [f"Batch of {' x '.join(map(str, self.shape)) or 1}: {tally or 'empty'}"]
        if self.found.any():
            low, median, high = np.percentile(self.power[self.found], [0, 50, 100])
            lines.append(f"Power: median {median:.4g} W, from {low:.4g} to {high:.4g} W")
        missing = np.argwhere(~self.found)
        for index in missing[:_REASONS_SHOWN]:
            lines.append(f"Item {index.tolist()}: {self._designs[self._positions[*index]].reason}")
        if len(missing) > _REASONS_SHOWN:
            lines.append(f"Without a design: {len(missing) - _REASONS_SHOWN} more; each has its reason.")
        return "\n".join(lines)

    def _stored(self) -> Iterator[Design]:
        return (self._designs[position] for position in self._positions.flat)

    def _design(self, position: Any) -> Design:
        design = self._designs[position]
        return (
            design if self._items is None else replace(design, scenario=self._items.scenario(int(position)))
        )

    def _gather(self, read: Callable[[Design], Any], shape: tuple[int, ...], absent: complex) -> NDArray[Any]:
        values = np.full((self._positions.size, *shape), absent)
        for row, design in enumerate(self._stored()):
            if design.metrics is not None:
                values[row] = read(design)
        return read_only(values.reshape((*self.shape, *shape)))
