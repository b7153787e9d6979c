"""A design's proof, in a form that anyone can check without the solver.

Every claim is stated as a least power. That there is no design means that the limits allow none. A bound on a
margin or a rate means the same of the scenario whose targets are raised to it. Multipliers prove a least
power on that scenario's QCQP, by one eigenvalue problem per beam. This module must load no compiled code.
"""

import math
from typing import NamedTuple

import numpy as np

from beamkit.beamforming.compiler import relaxation
from beamkit.beamforming.compiler.compiled import Compiled, compile_scenario
from beamkit.beamforming.results.added import channels_of, directions_of, with_channels, with_directions
from beamkit.beamforming.search.candidate import Proved
from beamkit.numeric import Complex, Mask, Real
from beamkit.parallel.blas import one_blas_thread
from beamkit.qcqp.certificate import Prover
from beamkit.qcqp.reductions import standardise
from beamkit.qcqp.structured import Role
from beamkit.radio.checks import read_only
from beamkit.radio.floors import with_floors_raised
from beamkit.radio.power_budget import fixed_power, power_allowed, power_alone, with_margin
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.radio.splitting import with_sharing
from beamkit.solvers.clock import NO_LIMIT

SLACK = 1e-5
"""The share of a bound that a check leaves to round-off. A design keeps half of it for other machines."""

_MOST_WORK = 1e10  # beams times rows times the square of their span: some seconds


class Proof(NamedTuple):
    """Multipliers, with what it takes to state their QCQP from the scenario.

    Attributes:
        directions: Those in which it states the EIRP masks; see `directions_of`.
        channels: Those for which it states the users' balls; see `channels_of`.
        primary_channels: The same for the primary users.
    """

    multipliers: Real
    directions: Real | None = None
    channels: Complex | None = None
    primary_channels: Complex | None = None

    @classmethod
    def of(cls, proved: Proved | None) -> "Proof | None":
        """What is worth keeping of a search's proof."""
        if proved is None or proved.scenario.block:
            return None
        solved = proved.scenario
        channels = channels_of(solved.users), channels_of(solved.primary_users)
        return cls(proved.multipliers.copy(), directions_of(solved), *channels)


class Claim(NamedTuple):
    """No design for `scenario` has less than `power`, which is `inf` if there is said to be none at all."""

    scenario: Scenario
    power: float = math.inf


def claim_of(
    scenario: Scenario, goal: str, bound: float | None, *, infeasible: bool, slack: float = SLACK
) -> Claim | None:
    """The claim from which a design's bound and its infeasibility follow, if multipliers could prove it."""
    scenario = as_posed(scenario, goal)
    if goal == "max-min" and bound is not None and (bound < 0 or not infeasible):
        raised = with_margin if scenario.num_users else with_floors_raised
        return Claim(raised(scenario, bound + 10 * math.log10(1 + slack)))
    if infeasible and goal != "most-users":
        return Claim(scenario)
    if goal == "min-power" and bound is not None:
        return Claim(scenario, bound / (1 + slack))
    if goal == "max-min-rate" and bound is not None:
        weights = 1.0 if scenario.rate_weights is None else scenario.rate_weights[scenario.membership]
        rates = np.clip(math.log(2) * bound * weights, 1e-150, 300)
        return Claim(with_targets(scenario, np.maximum(scenario.targets, (1 + slack) * np.expm1(rates))))
    return None


def as_posed(scenario: Scenario, goal: str) -> Scenario:
    """`Goal.posed`, which would load the solvers. Under a rate goal, only a given target counts."""
    if goal in ("min-power", "max-min", "min-leakage", "most-users"):
        return scenario
    scenario = with_sharing(scenario, "sum" if goal == "sum-rate" else "fair")
    return with_targets(scenario, scenario.targets * scenario.has_target)


def is_plain(claim: Claim) -> bool:
    """Whether a claim needs no multipliers: it follows from each beam's weakest user, or from a rank."""
    scenario, needs = claim.scenario, np.zeros(claim.scenario.num_groups)
    np.maximum.at(needs, scenario.membership, power_alone(scenario))
    least = max(float(needs.max() if scenario.common_stream else needs.sum()), fixed_power(scenario) or 0.0)
    is_ruled_out = least >= claim.power or least > power_allowed(scenario) * (1 + SLACK / 10)
    return is_ruled_out or bool(len(relaxation.crowding_users(scenario)))


def stated(scenario: Scenario, proof: Proof) -> Compiled:
    """The QCQP of a proof, which relaxes the scenario. Raises `ValueError` if the proof does not fit."""
    scenario = with_channels(
        with_directions(scenario, proof.directions), proof.channels, proof.primary_channels
    )
    while not relaxation.is_simplest(scenario):
        scenario = relaxation.relaxed(scenario, NO_LIMIT)
    if not relaxation.is_qcqp(scenario):
        raise ValueError("sums of rates have no multipliers")
    compiled = compile_scenario(scenario)
    if proof.multipliers.shape != compiled.kinds.shape or not np.isfinite(proof.multipliers).all():
        raise ValueError("there is not one multiplier per constraint")
    return compiled


def proved_power(claim: Claim, compiled: Compiled, multipliers: Real) -> float | None:
    """The watts below which multipliers leave no design, or `None` unless they prove the claim.

    With no limit on power, ruling out `CEILING` times what the users need alone counts as infeasible.
    """
    with one_blas_thread():
        reduction = standardise(compiled.problem)
        prover, y = Prover(reduction.problem), multipliers / reduction.multiplier_units
        least = prover.certify(y).bound * reduction.cost_unit
        if least > power_allowed(claim.scenario):
            return math.inf
        if least >= claim.power:
            return least
        refuted = prover.prove_infeasible(y)
    least = refuted.ruled_out * float(np.min(reduction.length)) ** 2 if refuted else 0.0
    return least if refuted and (claim.power == math.inf or least >= claim.power) else None


def has_wrong_sign(compiled: Compiled, multipliers: Real) -> Mask:
    """Where a multiplier is negative, although its constraint has no lower bound."""
    return (multipliers < 0) & np.isinf(compiled.problem.lower)


def confirmed(claim: Claim | None, proof: Proof | None) -> Real | None:
    """A proof's multipliers if they prove the claim, which they do not where another bound was tighter."""
    if claim is None or proof is None:
        return None
    try:
        compiled = stated(claim.scenario, proof)
    except ValueError:
        return None
    width, blocks, rows = compiled.structured.width, compiled.structured.blocks, compiled.row_count
    if blocks * rows * min(rows, width) ** 2 > _MOST_WORK:
        return None
    y = np.where(has_wrong_sign(compiled, proof.multipliers), 0.0, proof.multipliers)
    targets = compiled.structured.positions(Role.TARGET)
    if (
        abs(y @ compiled.problem.upper) < SLACK / 8 * y[targets].sum()
    ):  # as for a margin; round-off could tip it
        y[targets] *= 1 + SLACK / 4
    return None if proved_power(claim, compiled, y) is None else read_only(y)
