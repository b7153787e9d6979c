"""The designs of a batch by their flat positions, with their main figures as arrays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamkit.beamforming.batch.alike import as_run
from beamkit.beamforming.batch.stacked import Finished
from beamkit.beamforming.designer import Design
from beamkit.beamforming.results import caveats
from beamkit.numeric import Complex, Index
from beamkit.radio.combining import combiner_shape
from beamkit.radio.layout import weights_shape
from beamkit.radio.scenario import Scenario


class DesignTable:
    """Filled once, and then shared by a batch and its slices.

    Args:
        count: The number of items.
        model: A scenario with their sizes and labels.
        scenario: Builds the scenario at a position, if the designs come without theirs.
        weights: Where to keep the weights, if not in a new array.

    Attributes:
        status: `None` where nothing has been added yet.
        is_added: Where something has.
        goals: The goal of each design.
    """

    def __init__(
        self,
        count: int,
        model: Scenario,
        scenario: Callable[[int], Scenario] | None = None,
        weights: Complex | None = None,
    ) -> None:
        self.labels, self._scenario = model.labels, scenario
        self.status, self.goals, self._sources = np.empty((3, count), object)
        self.is_added, self.found = np.zeros((2, count), bool)
        shape = count, *weights_shape(model)
        self.weights = np.empty(shape, complex) if weights is None else weights
        self.power, self.sinr_db = np.full(count, np.nan), np.full((count, model.num_users), np.nan)
        self.rates = np.full((count, model.num_groups), np.nan)
        self.common_rates = self.rates.copy() if model.common_stream else None
        self.objective, self.bound, self.gap_db = np.full((3, count), np.nan)
        self.has_codebook = model.codebook is not None
        self.combiner_shape = combiner_shape(model) if model.streams else None

    def add(self, position: int, design: Design) -> None:
        """Keep one design."""
        self._sources[position], self.status[position] = design, design.status
        self.goals[position], self.found[position], self.is_added[position] = design.goal, design.found, True
        self.weights[position] = complex(np.nan, np.nan)
        self.bound[position], self.gap_db[position] = design.bound, design.gap_db  # `None` becomes NaN
        if design.metrics is not None:
            self.weights[position], self.power[position] = design.closest, design.metrics.power
            self.sinr_db[position], self.rates[position] = design.metrics.sinr_db, design.metrics.rates
            self.objective[position] = design.objective
            if self.common_rates is not None:
                self.common_rates[position] = design.common_rates

    def add_stack(self, finished: Finished) -> None:
        """Keep the designs of a stack, which become objects only when they are asked for."""
        searched = finished.searched
        self._sources[searched.positions], self.goals[searched.positions] = searched, searched.goal.name
        self.is_added[positions := as_run(finished.positions)] = True
        for name, values in finished.figures.items():
            with np.errstate(over="ignore"):  # the weights of a failed search may exceed single precision
                getattr(self, name)[positions] = values

    def caveats_at(self, positions: Index) -> list[str]:
        """Those of any of the designs."""
        sources = {id(it): it for it in self._sources[positions]}
        given = {warning for source in sources.values() for warning in source.warnings}
        return [caveat for caveat in caveats.ALL if caveat in given]

    def design(self, position: int) -> Design:
        """The design at a position."""
        source = self._sources[position]
        if self._scenario is None:
            return source
        scenario = self._scenario(int(position))
        if isinstance(source, Design):
            return replace(source, scenario=scenario)
        return source.design(position, scenario)
