"""What `design_batch` returns."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from beamkit.beamforming.batch.alike import taken
from beamkit.beamforming.batch.table import DesignTable
from beamkit.beamforming.designer import Design
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import mcs
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.solution import Status
from beamkit.radio.checks import read_only
from beamkit.radio.constraints.codebook import OFF
from beamkit.text import shape_text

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
        sizes = {(it.scenario.num_users, it.scenario.num_groups, it.closest.shape) for it in listed}
        if len(sizes) > 1:
            raise InputError(
                "The designs of a batch need the same numbers of users, antennas, groups and blocks."
            )
        self._table = DesignTable(len(listed), listed[0].scenario)
        self._positions = np.arange(len(listed)).reshape(axes)
        for position, design in enumerate(listed):
            self._table.add(position, design)

    @classmethod
    def _view(cls, table: DesignTable, positions: NDArray[Any]) -> Self:
        batch = cls.__new__(cls)
        batch._table, batch._positions = table, positions
        return batch

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch axes."""
        return self._positions.shape

    @property
    def groups(self) -> tuple[int | str, ...]:
        """The label of each column of the weights."""
        return self._table.labels

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """`(...)` strings: `"optimal"`, `"feasible"`, `"infeasible"` or `"not-found"`."""
        return read_only(self._gather(self._table.status).astype(f"U{max(map(len, Status))}"))

    @cached_property
    def found(self) -> NDArray[np.bool_]:
        """`(...)`: which items have a feasible design."""
        return self._gather(self._table.found)

    @cached_property
    def weights(self) -> Complex:
        """`(..., [blocks,] antennas, groups * streams)`, NaN where absent. Users receive `H @ weights`."""
        return self._gather(self._table.weights)

    @cached_property
    def combiners(self) -> Complex | None:
        """`(..., users, rx, streams)`, NaN where there is no design; `None` without `streams`."""
        if (shape := self._table.combiner_shape) is None:
            return None
        listed = np.full((self._positions.size, *shape), complex(np.nan, np.nan))
        for row, design in zip(listed, self.flat, strict=True):
            if design.metrics and (combiners := design.combiners) is not None:
                row[: len(combiners)] = combiners  # the last block of subcarriers may be short
        return read_only(listed.reshape(self.shape + shape))

    @cached_property
    def codewords(self) -> Index | None:
        """`(..., [blocks,] groups * streams)`, -1 without a beam or a design; `None` without a codebook."""
        if not self._table.has_codebook:
            return None
        listed = np.full((self._positions.size, *self._table.weights[0, ..., 0, :].shape), OFF)
        for row, design in zip(listed, self.flat, strict=True):
            row[...] = OFF if (chosen := design.codewords) is None else chosen
        return read_only(listed.reshape(self.shape + listed.shape[1:]))

    @cached_property
    def power(self) -> Real:
        """`(...)` watts, NaN where there is no design."""
        return self._gather(self._table.power)

    @cached_property
    def sinr_db(self) -> Real:
        """`(..., users)`, NaN where there is no design. In a block of subcarriers, the worst one's."""
        return self._gather(self._table.sinr_db)

    @cached_property
    def rates(self) -> Real:
        """`(..., groups)` bit/s/Hz, NaN where there is no design."""
        return self._gather(self._table.rates)

    @cached_property
    def common_rates(self) -> Real | None:
        """`(..., groups)`: the shares of a common stream, which `rates` includes; `None` without one."""
        return None if self._table.common_rates is None else self._gather(self._table.common_rates)

    @cached_property
    def objective(self) -> Real:
        """`(...)` in the goal's unit, NaN where there is no design."""
        return self._gather(self._table.objective)

    @cached_property
    def bound(self) -> Real:
        """`(...)`: the proved bound on the objective, NaN where there is none."""
        return self._gather(self._table.bound)

    @cached_property
    def gap_db(self) -> Real:
        """`(...)`: the gap between the objective and its bound, NaN where there is none."""
        return self._gather(self._table.gap_db)

    @cached_property
    def multipliers(self) -> Real:
        """`(..., constraints)`: each design's proof, filled up with NaN."""
        proofs = [np.empty(0) if it.multipliers is None else it.multipliers for it in self.flat]
        listed = np.full((len(proofs), max(map(len, proofs), default=0)), np.nan)
        for row, proof in zip(listed, proofs, strict=True):
            row[: len(proof)] = proof
        return read_only(listed.reshape(self.shape + listed.shape[1:]))

    @property
    def flat(self) -> Iterator[Design]:
        """Every design, in C order."""
        return (self._table.design(int(position)) for position in self._positions.flat)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        positions = self._positions[index]
        if not isinstance(positions, np.ndarray):
            return self._table.design(positions)
        return self._view(self._table, positions)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<DesignBatch: shape {self.shape}, {self.found.sum()} of {self.found.size} found>"

    def __str__(self) -> str:
        counts = Counter(self.status.ravel().tolist())
        tally = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
        lines = [f"Batch of {shape_text(self.shape or (1,))}: {tally or 'empty'}"]
        lines += _range(self.power, "Power", "W")
        goals = self._gather(self._table.goals)
        for goal in map(goal_named, dict.fromkeys(goals.flat)):
            if not goal.is_total_power:
                lines += _range(self.objective[goals == goal.name], goal.heading, goal.unit)
        if self.found.size and next(self.flat).scenario.mcs:
            efficiencies = np.array([mcs.of_design(design).efficiency for design in self.flat])
            lines += _range(efficiencies, "MCS of a group", "bit/s/Hz")
        missing = np.argwhere(~self.found)
        for index in missing[:_REASONS_SHOWN]:
            lines.append(f"Item {index.tolist()}: {self._table.design(self._positions[*index]).reason}")
        if len(missing) > _REASONS_SHOWN:
            lines.append(f"Without a design: {len(missing) - _REASONS_SHOWN} more; each has its reason.")
        return "\n".join(lines + self._warnings())

    def _warnings(self) -> list[str]:
        """Those of the item with the median power, since wrong units are wrong for all; and all caveats."""
        if not self.power.size:
            return []
        position = self._positions.flat[self.power.argsort(axis=None)[np.isfinite(self.power).sum() // 2]]
        found = (*self._table.design(position).warnings, *self._table.caveats_at(self._positions.ravel()))
        return [f"Warning: {warning}" for warning in dict.fromkeys(found)]

    def _gather(self, values: NDArray[Any]) -> NDArray[Any]:
        return read_only(taken(values, self._positions))


def _range(values: Real, label: str, unit: str) -> list[str]:
    """A line on the values that are there, or no line if there are none."""
    if not (known := values[np.isfinite(values)]).size:
        return []
    low, median, high = np.percentile(known, [0, 50, 100])
    unit = unit and f" {unit}"
    return [f"{label}: median {median:.4g}{unit}, from {low:.4g} to {high:.4g}{unit}"]
