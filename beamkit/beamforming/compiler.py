"""From a scenario to its QCQP in the stacked-vec/Kronecker form, and back.

With `x = vec(W)`, every constraint is `sum_r sum_g D[r, g] |F[r] @ W[:, g]|^2` against a bound:

    constraint        row of F        row of D                              bound
    SINR target γ     H[k] / σ        -1/γ at the user's group, 1 elsewhere  <= -1
    interference η    g / sqrt(η)     1                                      <= 1
    power cap P       e_n / sqrt(P)   1, for each antenna under the cap      <= 1
    fixed modulus a   e_n / a         1 at one group                         = 1
    equal moduli      e_n and e_0     +1 and -1 at one group                 = 0

A covariance has one row for each column of its factor. Total power and channel error are loadings.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.beamforming import memory
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.inputs import finite
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, require_scenario

Kind = Literal["user", "primary_user", "max_antenna_power", "power_caps", "max_power", "modulus"]


class Section(NamedTuple):
    """A run of constraints of one kind, with the user, antenna, cap or beam that each belongs to."""

    kind: Kind
    owners: Index
    forms: KroneckerForms
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Compiled:
    """A scenario as a QCQP that minimises total power, in watts.

    Attributes:
        problem: Its constraints come in this order: SINR targets, interference caps, per-antenna limits,
            caps on sets of antennas, total power, moduli.
    """

    problem: QCQP
    _sections: tuple[Section, ...]

    def weights(self, x: ArrayLike) -> Complex:
        """The beamformer `(antennas, groups)` whose columns are stacked in `x`."""
        vector = finite(x, "x")
        if vector.size != self.problem.size:
            raise InputError(f"x has {vector.size} entries; this problem has {self.problem.size} unknowns.")
        return np.ascontiguousarray(vector.reshape(self.problem.forms.blocks, -1).T)

    def vector(self, weights: ArrayLike) -> Complex:
        """`vec(weights)`, the inverse of `weights`."""
        beams, shape = finite(weights, "weights"), (self.problem.forms.width, self.problem.forms.blocks)
        if beams.shape != shape and (*beams.shape, 1) != shape:
            raise InputError(f"The weights have shape {beams.shape}; give (antennas, groups) = {shape}.")
        return beams.T.ravel()


def to_qcqp(scenario: Scenario) -> Compiled:
    """Compile a scenario: `.problem` is the QCQP of least power, and `.weights(x)` the way back."""
    require_scenario(scenario)
    memory.require_room_to_compile(scenario)
    sections = tuple(section for section in _sections(scenario) if section.forms.count)
    counts = [section.forms.count for section in sections]
    problem = QCQP(
        KroneckerForms.identity(scenario.num_antennas, scenario.num_groups),
        reduce(KroneckerForms.extended, (section.forms for section in sections)),
        np.array([section.lower for section in sections]).repeat(counts),
        np.array([section.upper for section in sections]).repeat(counts),
    )
    return Compiled(problem, sections)


def stacked_rows(
    scenario: Scenario, problem: QCQP, rows: Complex, primary_rows: Complex, noise: Real
) -> Complex:
    """The rows of `to_qcqp` for a stack of scenarios that differ from one only in their channels and noise.

    Args:
        scenario: That one, which holds no covariances.
        problem: Its QCQP.
        rows: `(items, links, antennas)`, the users' channels.
        primary_rows: The same for the primary users.
        noise: `(items, users)` watts.
    """
    caps = scenario.max_interference[scenario.primary_users.owner]
    capped, links = np.isfinite(caps), rows.shape[1]
    stack = np.tile(problem.forms.factored().rows, (len(rows), 1, 1))
    stack[:, :links] = rows * (1 / np.sqrt(noise))[:, scenario.users.owner, None]
    stack[:, links : links + capped.sum()] = primary_rows[:, capped] * (1 / np.sqrt(caps[capped]))[:, None]
    return stack


def of_kind(compiled: Compiled, *kinds: Kind) -> Index:
    """The positions of the constraints of these kinds."""
    chosen = [section.kind in kinds for section in compiled._sections]
    return np.repeat(chosen, [section.forms.count for section in compiled._sections]).nonzero()[0]


def by_owner(compiled: Compiled, values: Real) -> dict[Kind, Real]:
    """One value a constraint, added up for each user, primary user, antenna, cap or beam."""
    sums: dict[Kind, Any] = {}
    first = 0
    for section in compiled._sections:
        sums[section.kind] = np.bincount(section.owners, values[first : first + section.forms.count])
        first += section.forms.count
    return sums


def received_power(receivers: Receivers, weights: Real, unit: Real) -> KroneckerForms:
    """One form a link: `sum_g weights[link, g] * (its power from beam g) / unit[link]`."""
    if len(receivers.rows) != len(unit):
        lengths = np.diff(receivers.starts)
        weights, unit = np.repeat(weights, lengths, axis=0), np.repeat(unit, lengths)
    rows = receivers.rows * (1 / np.sqrt(unit))[:, None]
    return KroneckerForms.of_rows(rows, weights, receivers.starts.copy())


def _sections(scenario: Scenario) -> Iterator[Section]:
    antennas, groups = scenario.num_antennas, scenario.num_groups
    yield _targets(scenario)
    if scenario.num_primary_users:
        owner = scenario.primary_users.owner
        caps = scenario.max_interference[owner]
        forms = received_power(scenario.primary_users, np.ones((len(owner), groups)), caps)
        (capped,) = np.isfinite(caps).nonzero()
        yield Section("primary_user", owner[capped], forms.take(capped), -np.inf, 1.0)
    if scenario.max_antenna_power is not None:
        (capped,) = np.isfinite(scenario.max_antenna_power).nonzero()
        forms = _caps(scenario, [[n] for n in capped.tolist()], scenario.max_antenna_power[capped])
        yield Section("max_antenna_power", capped, forms, -np.inf, 1.0)
    if sets := scenario.power_caps:
        forms = _caps(
            scenario, [list(cap.antennas) for cap in sets], np.array([cap.max_power for cap in sets])
        )
        yield Section("power_caps", np.arange(len(sets)), forms, -np.inf, 1.0)
    if scenario.max_power is not None:
        forms = KroneckerForms.identity(antennas, groups).scaled(np.array([1 / scenario.max_power]))
        yield Section("max_power", np.zeros(1, np.intp), forms, -np.inf, 1.0)
    if scenario.modulus is not None:
        yield _moduli(antennas, groups, scenario.modulus)


def _targets(scenario: Scenario) -> Section:
    owner = scenario.users.owner
    own = scenario.membership[owner, None] == np.arange(scenario.num_groups)
    weights, noise = np.where(own, -1 / scenario.targets[owner, None], 1.0), scenario.noise_power[owner]
    forms = received_power(scenario.users, weights, noise)
    if scenario.channel_error is not None:
        loading = weights * (scenario.error_power / noise)[:, None]
        forms = KroneckerForms(forms.rows, forms.weights, forms.starts, loading)
    return Section("user", owner, forms, -np.inf, -1.0)


def _caps(scenario: Scenario, sets: list[list[int]], limits: Real) -> KroneckerForms:
    lengths = np.array([len(antennas) for antennas in sets], np.intp)
    rows = _unit_rows([n for antennas in sets for n in antennas], scenario.num_antennas)
    rows /= np.sqrt(np.repeat(limits, lengths))[:, None]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return KroneckerForms.of_rows(rows, np.ones((len(rows), scenario.num_groups)), starts)


def _moduli(antennas: int, groups: int, modulus: str | float) -> Section:
    if isinstance(modulus, str):
        beam, antenna = np.divmod(np.arange(groups * (antennas - 1)), max(antennas - 1, 1))
        rows = _unit_rows(np.column_stack([antenna + 1, np.zeros_like(antenna)]).ravel(), antennas)
        weights = (np.eye(groups)[beam, None] * np.array([[1.0], [-1.0]])).reshape(-1, groups)
        forms = KroneckerForms.of_rows(rows, weights, np.arange(0, len(rows) + 1, 2))
        return Section("modulus", beam, forms, 0.0, 0.0)
    beam, antenna = np.divmod(np.arange(groups * antennas), antennas)
    forms = KroneckerForms.of_rows(_unit_rows(antenna, antennas) / modulus, np.eye(groups)[beam])
    return Section("modulus", beam, forms, 1.0, 1.0)


def _unit_rows(antennas: ArrayLike, width: int) -> Complex:
    return (np.asarray(antennas)[:, None] == np.arange(width)).astype(complex)
