"""The data that a design holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.beamforming.results.proof import SLACK, Proof, claim_of, confirmed
from beamkit.beamforming.results.remedy import Diagnosis
from beamkit.deferred import deferring
from beamkit.errors import NoDesignError
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.solution import FOUND, Status, Step, StopReason
from beamkit.radio.combining import mmse_combiners
from beamkit.radio.constraints.codebook import codewords_of
from beamkit.radio.hardware import digital_stage
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import iq_step_of


@dataclass(frozen=True)
class Conflict:
    """Users and limits that cannot all be satisfied, even with everything else removed.

    Attributes:
        users: Their rows of `H`.
        primary_users: Their positions among the primary users.
        limits: The keywords of the limits involved, such as `"max_power"` or `"constraints[1]"`.
        power_needed: Watts with which a design exists once the power limits are lifted, if one does.
        target_drop_db: A design exists if every target drops by this much, if any drop will do.
    """

    users: tuple[int, ...] = ()
    primary_users: tuple[int, ...] = ()
    limits: tuple[str, ...] = ()
    power_needed: float | None = None
    target_drop_db: float | None = None


class Cost(NamedTuple):
    """The sensitivity of the power to one target or limit, from its multiplier.

    Attributes:
        kind: `"user"`, `"primary_user"`, or the keyword of a limit.
        position: Which user, primary user, antenna or cap.
        db_per_db: The dB of power saved for each dB by which it is relaxed, to first order.
    """

    kind: str
    position: int
    db_per_db: float


@deferring("costs", "warnings", "history", "reference_objective", "nominal_objective", "proof")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignData:
    """The fields and figures of a `Design`."""

    status: Status
    scenario: Scenario
    goal: str
    method: str
    closest: Complex
    metrics: LinkMetrics | None
    served: NDArray[np.bool_]
    objective: float | None = None
    bound: float | None = None
    gap_db: float | None = None
    lower_bound: float | None = None
    reason: str | None = None
    conflict: Conflict | None = None
    costs: tuple[Cost, ...] = ()
    outage: Real | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    history: tuple[Step, ...] = ()
    stop_reason: StopReason = StopReason.UNKNOWN
    analog: Complex | None = None
    reflection: Complex | None = None
    reference_objective: float | None = None
    primary_outage: Real | None = None
    nominal_objective: float | None = None
    proof: Proof | None = None
    _diagnosis: Diagnosis | None = None  # what `reason` was written from; it is not saved

    @property
    def found(self) -> bool:
        """Whether the status is `"optimal"` or `"feasible"`."""
        return self.status in FOUND

    @property
    def weights(self) -> Complex:
        """`(antennas, groups * streams)`. User k receives `H[k] @ weights`. May raise `NoDesignError`."""
        if self.metrics is None:
            raise NoDesignError(self.reason or "No feasible design was found.")
        return self.closest

    @cached_property
    def multipliers(self) -> Real | None:
        """The proof of `bound`, or that there is no design; `None` if multipliers alone do not give it.

        There is one per constraint of `to_qcqp(scenario).problem`, after any hardware is relaxed, and with
        the cases that the exchange added. A bound on a margin or a rate is proved as the infeasibility of
        targets that are raised to it. They are checked when they are first read.
        """
        infeasible = self.status is Status.INFEASIBLE
        claim = claim_of(self.scenario, self.goal, self.bound, infeasible=infeasible, slack=SLACK / 2)
        return confirmed(claim, self.proof)

    @property
    def combiners(self) -> Complex | None:
        """`(users, rx, streams)`, the MMSE combiners; `None` unless the scenario comes from `from_mimo`.

        User k estimates its streams as `combiners[k].conj().T @ y`. With no weights, raises `NoDesignError`.
        """
        return mmse_combiners(self.scenario, self.weights, self.reflection) if self.scenario.streams else None

    @property
    def digital(self) -> Complex | None:
        """`(rf_chains, groups)` in a hybrid array, where `analog @ digital` is `closest`."""
        return None if self.analog is None else digital_stage(self.analog, self.closest)

    @property
    def iq_step(self) -> float | None:
        """With `iq_bits`: the weights, or `digital` in a hybrid array, are integers times this step.

        A taper is a further factor on the weights.
        """
        if not (self.scenario.iq_bits and self.metrics):
            return None
        return iq_step_of(self.scenario, self.closest, self.analog)

    @property
    def codewords(self) -> Index | None:
        """With a codebook, `(groups,)`: each beam is a positive multiple of that column, or -1 if it is off.

        Like the weights, it has an entry for each stream, and in a band a first axis of blocks.
        """
        book = self.scenario.codebook
        return codewords_of(book, self.closest) if book is not None and self.metrics else None

    @property
    def groups(self) -> tuple[int | str, ...]:
        """The label of each column of the weights."""
        return self.scenario.labels

    @property
    def power(self) -> float | None:
        """The total power in watts."""
        return self.metrics.power if self.metrics else None

    @property
    def margin_db(self) -> float | None:
        """The worst served user's SINR over its target."""
        return self.metrics.margin_db if self.metrics else None

    @property
    def sinr_db(self) -> Real | None:
        """`(users,)`."""
        return self.metrics.sinr_db if self.metrics else None

    @property
    def rates(self) -> Real | None:
        """`(groups,)` bit/s/Hz, set by each group's worst served user."""
        return self.metrics.rates if self.metrics else None

    @property
    def common_rates(self) -> Real | None:
        """`(groups,)` bit/s/Hz with a common stream: each group's share of it, which `rates` includes."""
        return self.metrics.common_rates if self.metrics else None

    @property
    def interference(self) -> Real | None:
        """`(primary users,)` watts."""
        return self.metrics.interference if self.metrics else None

    @property
    def antenna_power(self) -> Real | None:
        """`(antennas,)` watts."""
        return self.metrics.antenna_power if self.metrics else None

    def __repr__(self) -> str:
        power = "" if self.power is None else f", {self.power:.4g} W"
        return f"<Design: {self.status}{power}>"
