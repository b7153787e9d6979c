"""What a search hands in for verification. It cannot declare success."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamkit.beamforming.compiler.compiled import Compiled, by_owner
from beamkit.beamforming.compiler.rows import USER
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Step, StopReason
from beamkit.qcqp.structured import Role
from beamkit.radio.checks import read_only
from beamkit.radio.constraints.phase_bits import PhaseBits
from beamkit.radio.constraints.serving import ServingAntennas
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.solvers.verification import SolverResult


@dataclass(eq=False)
class Attempt:
    """One search for the minimum power that serves a scenario. Its weights need not be feasible.

    Attributes:
        on_grid: Whether the search, and so its proof, kept to the phases that `phase_bits` allows.
    """

    scenario: Scenario
    compiled: Compiled
    result: SolverResult
    weights: Complex
    on_grid: bool = False

    @cached_property
    def metrics(self) -> LinkMetrics:
        """What the weights give, in the scenario's units. They are read-only from then on."""
        return measure(self.scenario, read_only(self.weights))

    @property
    def feasible(self) -> bool:
        """Whether the weights meet every target and constraint."""
        return self.metrics.violation <= TOLERANCE

    @property
    def power(self) -> float:
        """The weights' total power."""
        return float(np.vdot(self.weights, self.weights).real)

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that no weights are feasible."""
        return self.result.ruled_out is not None and not self.feasible

    def dual_weights(self) -> dict[str, Real]:
        """The weight of each user, primary user and limit in the multipliers, by kind.

        In a certificate of infeasibility, those with any weight are infeasible by themselves. A fixed modulus
        makes every beam cost power, whoever it serves, so there each group in the certificate keeps a user.
        """
        scenario, multipliers = self.scenario, self.result.multipliers
        count = sum(len(section.owners) for section in self.compiled.sections)
        sizes = np.ones(count) if multipliers is None else np.abs(multipliers)
        weights = {USER: np.zeros(0)} | by_owner(self.compiled, sizes)
        if scenario.serving_antennas is not None:  # it has no rows of its own, and shapes all the others
            weights[ServingAntennas.option.name] = np.ones(1)
        if self.on_grid:  # the grid has no rows either; a proof without multipliers is a whole tree on it
            weights[PhaseBits.option.name] = np.array([float(multipliers is None)])
        if fixed_power(scenario) and scenario.num_users:
            weights[USER] = np.pad(weights[USER], (0, scenario.num_users - len(weights[USER])))
            beams = sizes[self.compiled.structured.positions(Role.MODULUS)].reshape(scenario.num_groups, -1)
            groups, firsts = np.unique(scenario.membership, return_index=True)
            without_user = np.bincount(scenario.membership, weights[USER])[groups] == 0
            weights[USER][firsts[without_user & beams[groups].any(axis=1)]] = np.finfo(float).tiny
        return weights


@dataclass(eq=False)
class Outcome:
    """What a goal found.

    Attributes:
        weights: `(antennas, groups)`, feasible or not.
        bound: The proved limit on the goal's objective.
        history: How the weights were found.
        stop_reason: Why the search for them ended.
        infeasible: Whether it is proved that the request cannot be met.
        attempt: The search for minimum power whose multipliers give the sensitivities or the conflict.
        served: `(users,)`, if the goal may leave users out.
        analog: `(antennas, rf_chains)`, in a hybrid array.
        reflection: `(elements,)`, with a surface.
        outage_margin_db: The margin that holds with `max_outage`, if the goal's objective is a margin.
    """

    weights: Complex
    bound: float | None = None
    history: tuple[Step, ...] = ()
    stop_reason: StopReason = StopReason.CONVERGED
    infeasible: bool = False
    attempt: Attempt | None = None
    served: Mask | None = None
    analog: Complex | None = None
    reflection: Complex | None = None
    outage_margin_db: float | None = None

    @classmethod
    def of(cls, attempt: Attempt, bound: float | None) -> "Outcome":
        """The outcome of a goal that ends with this attempt."""
        result = attempt.result
        return cls(
            attempt.weights, bound, tuple(result.history), result.stop_reason, attempt.infeasible, attempt
        )
