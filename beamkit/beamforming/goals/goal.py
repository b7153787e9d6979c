"""What every goal provides: a utility, a bound and its words."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler.problem import constraints_of, problem_of
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search.candidate import Candidate, Proved
from beamkit.beamforming.search.global_search import GlobalSearch
from beamkit.beamforming.search.request import Request
from beamkit.deferred import later
from beamkit.errors import InputError
from beamkit.numeric import Complex, Mask, Real, where
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.solution import Step, steps
from beamkit.radio.band import with_continuous_phase
from beamkit.radio.combining import decoupled
from beamkit.radio.layout import weight_set_of
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import nearest_analog
from beamkit.radio.weight_sets import nearest_phasors
from beamkit.solvers.structured.found import Found
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Utility


@dataclass(frozen=True)
class Goal(ABC):
    """What is optimised, and how results speak of it. The defaults suit a power in watts that is minimised.

    Attributes:
        name: As `design` takes it.
        quantity: The objective in words, for the axis of a plot.
        heading: The same in one word, for a table.
        unit: The objective's unit.
        column: The column of a sweep that shows it.
        limit: How a report states the bound, as in "no design needs less than".
        history_label: What the history's objective is, if it is not the goal's own.
        maximised: Whether a larger objective is better.
        is_total_power: Whether the objective is `Design.power`.
        is_rate: Whether it is a utility of the rates.
        is_own: Whether it is a function of the caller's, which may depend on anything in the weights.
        has_optional_targets: Whether a target counts only if it was given.
        saves_power: Whether the design uses no more power than it needs.
        needs_targets: Whether weights that miss a target are no result. If not, the objective is a margin.
        chooses_users: Whether users may be left out.
        has_global_search: Whether it provides `close_gap`, and so takes branch and bound.
        is_one_search: Whether one search of `problem` is all that it takes, so that batches can stack it.
        is_sum_rate: Whether it is the sum of the rates; `is_least_rate` says the same of their minimum.
    """

    name: str

    quantity: ClassVar[str]
    heading: ClassVar[str]
    unit: ClassVar[str] = "W"
    column: ClassVar[str]
    limit: ClassVar[str]
    history_label: ClassVar[str | None] = None
    maximised: ClassVar[bool] = False
    is_total_power: ClassVar[bool] = False
    is_rate: ClassVar[bool] = False
    is_own: ClassVar[bool] = False
    has_optional_targets: ClassVar[bool] = False
    saves_power: ClassVar[bool] = True
    needs_targets: ClassVar[bool] = True
    chooses_users: ClassVar[bool] = False
    has_global_search: ClassVar[bool] = False
    is_one_search: ClassVar[bool] = False
    is_sum_rate: ClassVar[bool] = False
    is_least_rate: ClassVar[bool] = False

    # The utility.

    def check(self, scenario: Scenario) -> None:
        """Raise `InputError` if the scenario lacks what this goal needs."""
        if np.count_nonzero(scenario.targets) < scenario.num_users:
            who = wording.who(scenario.users, np.flatnonzero(scenario.targets == 0).tolist())
            raise InputError(
                f'The goal "{self.name}" needs a target for every user, but there is none for {who}. Give '
                'one, leave such users out, or use "sum-rate", "proportional-fair" or "max-min-rate".'
            )

    def raises_floors(self, scenario: Scenario) -> bool:
        """Whether the objective is a margin over the floors of the masks, for lack of users."""
        return not (scenario.num_users or self.needs_targets)

    def posed(self, scenario: Scenario) -> Scenario:
        """The scenario as this goal reads it: a target that does not count is 0."""
        return scenario

    @abstractmethod
    def utility(self, scenario: Scenario) -> Utility:
        """What the structured search optimises."""

    def cost(self, scenario: Scenario) -> KroneckerForms | None:
        """The form that a minimised objective is, without any term that breaks ties; `None` is the power."""
        return self.utility(scenario).form

    def problem(self, scenario: Scenario, items: int = 1) -> Problem:
        """The problem of a scenario, or of a stack of `items`."""
        return problem_of(scenario, constraints_of(scenario), self.utility(scenario), items)

    def objective(self, scenario: Scenario, values: Real) -> Real:
        """Values of that utility, or bounds on it, in this goal's unit."""
        return values

    @abstractmethod
    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        """The objective of verified weights; an array for a stack."""

    def fingerprint(self, scenario: Scenario) -> list[Real]:
        """What tells this goal from another of the same name, so that a sweep resumes only its own table."""
        return []

    # The search and the bound.

    @abstractmethod
    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """Search for the best weights by any method, and prove a bound, where the scenario is a QCQP.

        A rate goal gets any scenario without hardware. With `chooses_users` or `is_own`, hardware comes too.
        """

    def close_gap(self, scenario: Scenario, search: GlobalSearch, local: Candidate) -> Candidate:
        """Improve the weights and the bound of `optimise` by branch and bound, if `has_global_search`."""
        return local

    def refine(self, scenario: Scenario, request: Request, found: Candidate) -> Candidate:
        """What more this goal can do for weights on a grid of phases."""
        return found

    def candidate(self, scenario: Scenario, found: Found, item: int, seconds: float) -> Candidate:
        """One item of a search on `problem`."""
        history = later(self._history, scenario, found.traces[item, : found.rounds[item]], seconds)
        made = Candidate(
            scenario, (found.beams if scenario.block else found.beams[item]).mT.copy(), history=history
        )
        bound = float(self.objective(scenario, found.bounds[item]))
        made.bound = None if math.isnan(bound) or bound == (math.inf if self.maximised else 0.0) else bound
        made.stop_reason, made.infeasible = found.reasons[item], bool(self.rules_out(bound))
        made.proof = None if found.proofs is None else Proved(scenario, found.proofs[item])
        if found.analog is not None and scenario.rf_chains:
            made.analog = nearest_analog(scenario, found.analog[item])
            made.weights *= weight_set_of(scenario).support(made.weights.shape)  # which had round-off
        if found.reflection is not None and scenario.surface:
            made.reflection = nearest_phasors(found.reflection[item], scenario.surface.phase_bits)
        if scenario.phase_bits and not scenario.rf_chains:
            made.weights = np.abs(made.weights) * nearest_phasors(made.weights, scenario.phase_bits)
        if (scenario.streams or 1) > 1 and made.weights.any() and not self.is_own:
            made.weights = decoupled(scenario, made.weights, made.reflection)
        if scenario.block and not self.is_own:
            made.weights = with_continuous_phase(scenario, made.weights)
        return made

    def _history(self, scenario: Scenario, trace: Real, seconds: float) -> tuple[Step, ...]:
        return tuple(steps(np.column_stack([self.objective(scenario, trace[:, 0]), trace[:, 1:]]), seconds))

    @property
    def worst(self) -> float:
        """The bound of a scenario that has no design."""
        return -math.inf if self.maximised else math.inf

    def is_tighter(self, bound: float | None, other: float | None) -> bool:
        """Whether a bound says more than another."""
        other = -self.worst if other is None else other
        return bound is not None and (bound < other if self.maximised else bound > other)

    def rules_out(self, bounds: Any) -> Any:
        """Where a bound on the objective proves that the targets cannot be met."""
        return bounds == self.worst

    def scale(self, scenario: Scenario, weights: Complex, value: Any) -> Any:
        """The size against which round-off in the objective is measured."""
        return value

    def gap_db(self, value: Any, bound: Any) -> Any:
        """How far an objective is from a bound; NaN where that has no meaning."""
        better, worse = (bound, value) if self.maximised else (value, bound)
        is_known = (better > 0) & (better < math.inf) & (worse > 0) & (worse < math.inf)
        return 10 * np.log10(where(is_known, better, math.nan) / where(is_known, worse, 1.0))

    def is_exact(self, scenario: Scenario, weights: Complex, value: Any, bound: Any) -> Any:
        """Whether the weights are optimal for a reason that the gap does not show."""
        return False

    # The words.

    @property
    def axis_label(self) -> str:
        """The objective with its unit, unless it is a count."""
        return self.quantity if self.chooses_users else f"{self.quantity} ({self.unit})"

    def format(self, value: float) -> str:
        """An objective or a bound, with its unit."""
        return f"{value:.4g} {self.unit}"

    def achieved(self, design: DesignData) -> str:
        """What a design with weights achieves, for a title; empty if that is its power."""
        return ""

    def report_rows(self, design: DesignData) -> list[tuple[str, str]]:
        """The report's lines on the objective of a design with weights, beside its power."""
        return [] if self.is_total_power else [(self.heading, wording.watts(design.objective or 0.0))]


Search = Callable[[Goal, Scenario, Request, Candidate | None], Candidate]
