"""The designs of a batch by their flat positions, with their main figures as arrays."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from beamkit.beamforming.result import Design
from beamkit.numeric import Real
from beamkit.qcqp.solution import Status
from beamkit.radio.scenario import Scenario

if TYPE_CHECKING:
    from beamkit.beamforming.batch.stacked import Settled


class Store:
    """Filled once, and then shared by a batch and its slices.

    Args:
        count: The number of items.
        model: A scenario with their sizes and labels.
        scenario: Builds the scenario at a position, if the designs come without theirs.

    Attributes:
        status: `""` where nothing has been added yet.
        objectives: For each goal but `"min-power"`, what its designs achieve; NaN at all other positions.
    """

    def __init__(
        self, count: int, model: Scenario, scenario: Callable[[int], Scenario] | None = None
    ) -> None:
        self.labels, self._scenario = model.labels, scenario
        self.status = np.zeros(count, f"U{max(map(len, Status))}")
        self.weights = np.full((count, model.num_antennas, model.num_groups), complex(np.nan, np.nan))
        self.power, self.sinr_db = np.full(count, np.nan), np.full((count, model.num_users), np.nan)
        self.objectives: dict[str, Real] = {}
        self._sources = np.empty(count, object)

    def add(self, position: int, design: Design) -> None:
        """Keep one design."""
        self._sources[position], self.status[position] = design, design.status.value
        if design.metrics is not None:
            self.weights[position], self.power[position] = design.closest, design.metrics.power
            self.sinr_db[position] = design.metrics.sinr_db
            if design.goal != "min-power":
                if design.goal not in self.objectives:
                    self.objectives[design.goal] = np.full(len(self.power), np.nan)
                self.objectives[design.goal][position] = design.objective

    def add_stack(self, settled: "Settled") -> None:
        """Keep the designs of a stack, which become objects only when they are asked for."""
        at = settled.positions
        self._sources[at] = settled
        self.status[at] = np.where(settled.optimal, Status.OPTIMAL.value, Status.FEASIBLE.value)
        self.weights[at], self.power[at] = settled.weights, settled.metrics.power
        self.sinr_db[at] = settled.metrics.sinr_db

    def design(self, position: int) -> Design:
        """The design at a position."""
        source = self._sources[position]
        if self._scenario is None:
            return source
        scenario = self._scenario(int(position))
        return (
            replace(source, scenario=scenario)
            if isinstance(source, Design)
            else source.design(position, scenario)
        )
