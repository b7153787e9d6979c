"""What a search hands in for verification. It cannot declare success."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from beamkit.beamforming.compiler.compiled import Compiled, by_owner
from beamkit.beamforming.compiler.rows import USER
from beamkit.deferred import deferring
from beamkit.numeric import Complex, Mask, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.solution import Step, StopReason
from beamkit.qcqp.structured import Role
from beamkit.radio.balls import first_cases
from beamkit.radio.band import band_mean
from beamkit.radio.checks import read_only
from beamkit.radio.constraints.phase_bits import PhaseBits
from beamkit.radio.layout import weight_set_of, weights_shape
from beamkit.radio.metrics import LinkMetrics, measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen, shaping_limits, shifter_gains, stage_violations


class Duals(NamedTuple):
    """The multipliers of a QCQP of minimum power: a certificate of infeasibility, or the sensitivities.

    Attributes:
        scenario: What the QCQP states, which may be a relaxation of what was asked for.
        values: One per constraint; `None` if the proof is a tree of branch and bound.
        ruled_out: The power up to which they prove that nothing is feasible, if they do.
        on_grid: Whether the proof kept to the phases that `phase_bits` allows.
    """

    scenario: Scenario
    compiled: Compiled
    values: Real | None
    ruled_out: float | None = None
    on_grid: bool = False

    def by_owner(self) -> dict[str, Real]:
        """The weight of each user, primary user and limit, by kind.

        In a certificate of infeasibility, those with any weight are infeasible by themselves. A fixed modulus
        makes every beam cost power, whoever it serves, so there each group in the certificate keeps a user.
        """
        scenario = first_cases(self.scenario)
        count = sum(len(section.owners) for section in self.compiled.sections)
        sizes = np.ones(count) if self.values is None else np.abs(self.values)
        weights = {USER: np.zeros(0)} | by_owner(self.compiled, sizes)
        weights |= {name: np.ones(1) for name in shaping_limits(scenario)}
        if self.on_grid:  # the grid has no rows either
            weights[PhaseBits.option.name] = np.array([float(self.values is None)])
        if fixed_power(scenario) and scenario.num_users:
            weights[USER] = np.pad(weights[USER], (0, scenario.num_users - len(weights[USER])))
            support = weight_set_of(scenario).support((scenario.num_antennas, scenario.num_columns))
            moduli = self.compiled.structured.positions(Role.MODULUS)
            beams = np.bincount(support.T.nonzero()[0], sizes[moduli])
            groups, firsts = np.unique(scenario.membership, return_index=True)
            without_user = np.bincount(scenario.membership, weights[USER])[groups] == 0
            weights[USER][firsts[without_user & (beams[groups] > 0)]] = np.finfo(float).tiny
        return weights


class Proved(NamedTuple):
    """The multipliers behind a bound or behind infeasibility, as `results/proof.py` reads them.

    Attributes:
        scenario: What was solved, with all that the exchange has added.
    """

    scenario: Scenario
    multipliers: Real

    @classmethod
    def of(cls, scenario: Scenario, multipliers: Real | None) -> Self | None:
        """`None` if there are no multipliers."""
        return None if multipliers is None else cls(scenario, multipliers)


@deferring("history")
@dataclass(eq=False)
class Candidate:
    """Weights, feasible or not, with what the search has proved.

    Attributes:
        scenario: What they were designed for.
        weights: `(antennas, groups * streams)`, after an axis of blocks in a band.
        bound: The proved limit on the goal's objective.
        history: How the weights were found.
        stop_reason: Why the search for them ended.
        infeasible: Whether it is proved that the request cannot be met.
        duals: The multipliers behind that proof or, if the power was minimised, those of the weights.
        served: `(users,)`, if the goal may leave users out.
        analog: `(antennas, rf_chains)`, in a hybrid array.
        reflection: `(elements,)`, with a surface.
        relaxed: The candidate for the relaxation that gave the bound, from which a later search can go on.
        outage_margin_db: The margin that holds with `max_outage`, if the goal's objective is a margin.
        proof: The multipliers behind `bound` or `infeasible`. A design keeps them only if they prove that.
    """

    scenario: Scenario
    weights: Complex
    bound: float | None = None
    history: tuple[Step, ...] = ()
    stop_reason: StopReason = StopReason.CONVERGED
    infeasible: bool = False
    duals: Duals | None = None
    served: Mask | None = None
    analog: Complex | None = None
    reflection: Complex | None = None
    relaxed: "Candidate | None" = None
    outage_margin_db: float | None = None
    proof: Proved | None = None

    @classmethod
    def silent(cls, scenario: Scenario, bound: float | None = None, *, infeasible: bool = False) -> Self:
        """Weights of zero, with stages that the hardware can take."""
        zeros = np.zeros(weights_shape(scenario), complex)
        silence = cls(scenario, zeros, bound, infeasible=infeasible)
        if scenario.rf_chains:
            silence.analog = shifter_gains(scenario).astype(complex)
        if scenario.surface:
            silence.reflection = np.ones(scenario.surface.num_elements, complex)
        return silence

    @cached_property
    def metrics(self) -> LinkMetrics:
        """What the weights give, in the scenario's units. They are read-only from then on."""
        return measure(as_seen(self.scenario, self.reflection), read_only(self.weights))

    @property
    def violation(self) -> float:
        """The largest relative violation of any target, constraint or stage."""
        stages = stage_violations(self.scenario, self.weights, self.analog, self.reflection)
        return max([self.metrics.violation, *stages.values()])

    @property
    def feasible(self) -> bool:
        """Whether the weights meet every target and constraint."""
        return self.violation <= TOLERANCE

    @property
    def beams(self) -> Complex:
        """The weights as the structured search has them."""
        return np.array(self.weights.mT, ndmin=3)

    @property
    def power(self) -> float:
        """The weights' total power."""
        return float(band_mean(self.scenario, np.vecdot(self.weights, self.weights).real).sum())

    def as_start_for(self, simpler: Scenario) -> "Candidate":
        """Where a search on the relaxation `simpler` goes on: from its earlier result, or from here."""
        start = self.relaxed or self
        return replace(start, scenario=simpler, analog=start.analog if simpler.rf_chains else None)

    def with_proof_of(self, other: "Candidate") -> "Candidate":
        """These weights with the bound of a relaxation, and with its proof of infeasibility if it has one."""
        duals = other.duals if other.infeasible else None
        return replace(self, bound=other.bound, infeasible=other.infeasible, duals=duals, proof=other.proof)
