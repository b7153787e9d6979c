"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import unknown_choice
from beamkit.qcqp.solution import FOUND
from beamkit.sweeps.columns import column_named
from beamkit.sweeps.grid import Label, describe
from beamkit.sweeps.rows import Figures, column_names
from beamkit.sweeps.summary import SweepSummary
from beamkit.text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sweep:
    """The table of a sweep, with one row for each draw at each point.

    `result["power"]` is a column as an array with one axis for each varied name, in order, and a last axis
    of draws; `result["found"]` is the mask of those with a design. Absent figures are NaN.

    | Column | Meaning |
    |---|---|
    | `status`, `reason`, `seconds` | As in `Design` |
    | `power`, `lower_bound` | Watts |
    | `objective`, `bound`, `gap_db`, `margin_db` | As in `Design` |
    | `sum_rate` | Bit/s/Hz, summed over the groups |
    | `mcs_rate` | The same for the chosen MCS; only with `mcs` |
    | `interference` | Watts, summed over the primary users |
    | `served` | How many users are served |

    Attributes:
        vary: The values of each varied name, as the table writes them.
        draws: How many draws each point has.
    """

    def __init__(
        self,
        vary: Mapping[str, tuple[Label, ...]],
        draws: int,
        rows: Sequence[Figures],
        goal: str | Sequence[str],
        columns: Sequence[str] | None = None,
    ) -> None:
        self.vary, self.draws, self._rows = dict(vary), draws, rows
        self._goals = [goal] if isinstance(goal, str) else list(goal)
        self._columns = columns or column_names(has_mcs=False)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table as `pandas.DataFrame` takes it: the varied values, `draw`, and the columns."""
        keys = product(*self.vary.values(), range(self.draws))
        return [
            dict(zip([*self.vary, "draw", *self._columns], [*key, *figures], strict=False))
            for key, figures in zip(keys, self._rows, strict=True)
        ]

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column == "found":
            return np.isin(self["status"], list(map(str, FOUND)))
        if column not in self._columns:
            raise unknown_choice("column", column, [*self._columns, "found"])
        values = [getattr(figures, column) for figures in self._rows]
        return np.array(values).reshape(*map(len, self.vary.values()), self.draws)

    def summary(self, column: str | None = None, *, statistic: str | None = None) -> SweepSummary:
        """A statistic of a column over the draws, at each point. Printed, it is a table.

        Points that share a value of the first numeric varied name are compared on the same draws: those
        for which they all have a design. A point with under half as many designs as the best of them is
        left out.

        Args:
            column: A numeric column, or `"found"` for the percentage of draws with a design. By default,
                what the goal optimises.
            statistic: `"mean"`, with its 95% confidence interval, or `"median"`, with the quartiles. By
                default, the mean of a rate and the median of anything else.

        Returns:
            An object with the arrays `value`, `low`, `high` and `draws` (how many were used), which have
            one axis for each varied name, and with the same as `rows` for `pandas.DataFrame`.
        """
        chosen, found = column_named(column, self._goals), self["found"]
        if chosen.name == "found":
            values = 100.0 * found
        else:
            values = np.where(np.isnan(self["power"]), np.nan, self[chosen.name])
        return SweepSummary(self.vary, chosen, statistic, values, found)

    def plot(
        self, column: str | None = None, *, statistic: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw `summary` against the first numeric varied name, with one curve for each value of the others.

        If some draws have no design, a panel below shows the share that each curve served. With nothing
        varied, it draws the distribution over the draws.

        Args:
            column: As in `summary`.
            statistic: As in `summary`.
            ax: Where to draw; a new figure if not given. The lower panel takes part of its space.
        """
        return self.summary(column, statistic=statistic).plot(ax)

    def __repr__(self) -> str:
        sizes = [f"{len(labels)} {name}" for name, labels in self.vary.items()]
        return f"<Sweep: {' x '.join([*sizes, counted(self.draws, 'draw')])}>"

    def __str__(self) -> str:
        return "\n".join([str(self.summary()), *first_failure(self)])


def first_failure(result: Sweep) -> list[str]:
    """A line on the first draw without a design, or no line if all have one."""
    found = result["found"]
    if found.all():
        return []
    *point, draw = index = np.unravel_index(found.argmin(), found.shape)
    labels = [values[at] for values, at in zip(result.vary.values(), point, strict=True)]
    place = describe([*result.vary, "draw"], (*labels, int(draw)))
    return [f"The first without a design is {place}: {result['reason'][index]}"]
