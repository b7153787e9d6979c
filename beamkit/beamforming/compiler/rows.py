"""Each kind of constraint as rows of the QCQP.

With `x = vec(W)`, every constraint is `sum_r sum_g D[r, g] |F[r] @ W[:, g]|^2` against a bound:

    constraint        row of F            row of D                               bound
    SINR target γ     H[k] / σ            -1/γ at the user's group, 1 elsewhere  <= -1
    interference η    g / sqrt(η)         1                                      <= 1
    power cap P       e_n / sqrt(P)       1, for each antenna under the cap      <= 1
    fixed modulus a   e_n / a             1 at one group                         = 1
    equal moduli      e_n and e_0         +1 and -1 at one group                 = 0
    own constraint    eigenvectors of A   ±eigenvalues / |bound|                 <= -1, 0 or 1
    EIRP ceiling E    a / sqrt(E)         1, for each sampled direction          <= 1
    EIRP floor E      a / sqrt(E)         -1                                     <= -1

Under a taper t, the moduli have e_n / t_n in place of e_n.
A covariance has one row for each column of its factor, and a direction one row `a` for each field component.
Total power and channel error are multiples of the identity, and so is an `error_covariance` per user; any
other stays a matrix beside the targets' rows.
The same code compiles a stack of scenarios, whose arrays have a first axis of items.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, EqualModuli, Part, Role, Rows
from beamkit.radio.balls import origins
from beamkit.radio.constraints.codebook import Codebook
from beamkit.radio.constraints.iq_bits import IqBits
from beamkit.radio.constraints.masks import EirpMask, EirpMasks, sampled_sides
from beamkit.radio.constraints.modulus import Modulus
from beamkit.radio.constraints.phase_bits import PhaseBits
from beamkit.radio.constraints.power import AntennaPower, PowerCap, PowerCaps, TotalPower
from beamkit.radio.constraints.quadratic import (
    QuadraticConstraint,
    QuadraticConstraints,
    columns_of,
    covers_all,
)
from beamkit.radio.constraints.serving import ServingAntennas
from beamkit.radio.constraints.taper import Taper
from beamkit.radio.estimates import as_matrices, primary_error_power
from beamkit.radio.groups import own_columns
from beamkit.radio.layout import weight_set_of
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, limits_of
from beamkit.radio.subcarriers import block_ratios

USER, PRIMARY_USER = "user", "primary_user"

Shape = tuple[int, int]  # of the weights
Compilation = Iterator[tuple[Index, Part]]  # parts, each with the owner of each of its constraints


class Section(NamedTuple):
    """Constraints of one kind.

    Attributes:
        kind: `USER`, `PRIMARY_USER` or the keyword of a kind of constraint.
        owners: The user, antenna, cap or beam that each belongs to.
    """

    kind: str
    owners: Index
    part: Part


def sections(scenario: Scenario, antennas: int) -> Iterator[Section]:
    """All the constraints of a scenario, with one block for each stream of each group."""
    users, rows = sinr_constraints(scenario)
    yield Section(USER, origins(scenario.users, users), rows)
    if scenario.common_stream:
        yield Section(USER, *_common_links(scenario))
    if scenario.num_primary_users:
        users, rows = _interference(scenario)
        yield Section(PRIMARY_USER, origins(scenario.primary_users, users), rows)
    for kind, value in limits_of(scenario):
        for owners, part in _COMPILERS[type(kind)](scenario, value, (antennas, scenario.num_columns)):
            yield Section(kind.option.name, owners, part)


def _received_power(receivers: Receivers, weights: Real, unit: Real, loading: Real) -> KroneckerForms:
    """One form per link: `sum_g weights[link, g] * (its power from beam g) / unit[link]`."""
    if receivers.starts[-1] != len(receivers.owner):
        lengths = np.diff(receivers.starts)
        weights, unit = np.repeat(weights, lengths, axis=-2), np.repeat(unit, lengths, axis=-1)
    rows = receivers.rows.view(float) * (unit**-0.5)[..., None]
    return KroneckerForms(rows.view(complex), weights, receivers.starts.copy(), loading)


def sinr_constraints(scenario: Scenario) -> tuple[Index, Rows]:
    """One constraint per link of each user whose target is above 0. Those are the same throughout a stack."""
    users = scenario.users
    links: Any = slice(None)
    owner = users.owner
    if np.count_nonzero(scenario.targets) < scenario.targets.size:
        is_kept = scenario.targets.reshape(-1, len(users))[0] > 0
        users, links = users.take(is_kept.nonzero()[0]), is_kept[owner]
        owner = owner[links]
    own = own_columns(scenario.membership[owner], scenario.num_columns, scenario.streams or 1)
    weights = np.where(own, -1 / scenario.targets.take(owner, -1)[..., None], float(users.interfered))
    if scenario.common_stream:  # it has been removed
        weights[..., -1] = 0
    noise = scenario.noise_power.take(owner, -1)
    loading = np.zeros(own.shape)
    if scenario.channel_error is not None:
        loading = weights * (scenario.error_power[..., links] / noise)[..., None]
    return owner, _targets(scenario, owner, _received_power(users, weights, noise, loading))


def _targets(scenario: Scenario, owner: Index, forms: KroneckerForms) -> Rows:
    """The forms of these users' links as targets, with any error that counts as noise."""
    if scenario.error_covariance is None:
        return Rows(Role.TARGET, forms, -1.0)
    errors = (as_matrices(scenario.error_covariance) / scenario.noise_power[..., None, None]).take(owner, -3)
    if errors.shape[-1] > 1:
        return Rows(Role.TARGET, forms, -1.0, errors=errors)
    if scenario.channel_error is not None:  # with a surface, its loading is relative to the channel
        return Rows(Role.TARGET, forms, -1.0, errors=errors.repeat(_antennas(scenario), axis=-1))
    return Rows(Role.TARGET, replace(forms, loading=forms.loading + errors[..., 0]), -1.0)


def _antennas(scenario: Scenario) -> int:
    """Without the columns that a surface adds to the rows."""
    return scenario.surface.incident.shape[-1] if scenario.surface else scenario.num_antennas


def _common_links(scenario: Scenario) -> tuple[Index, Rows]:
    """The common stream's SINR on every link, as a target of 1."""
    users = scenario.users
    weights = np.ones((len(users.owner), scenario.num_columns))
    weights[:, -1] = -1
    forms = _received_power(users, weights, users.per_link(scenario.noise_power), np.zeros(weights.shape))
    return origins(users, users.owner), _targets(scenario, users.owner, forms)


def _interference(scenario: Scenario) -> tuple[Index, Rows]:
    capped = _limited(scenario.max_interference)
    primary = scenario.primary_users
    primary = primary if len(capped) == len(primary) else primary.take(capped)
    owners, shape = capped[primary.owner], (len(primary.owner), scenario.num_columns)
    caps, loading = scenario.max_interference[..., owners], np.zeros(shape)
    if (error := scenario.primary_channel_error) is not None and scenario.surface:  # see `Channels`
        loading = loading + error[owners, None] / _antennas(scenario)
    elif error is not None:
        loading = loading + (primary_error_power(primary, error[..., capped]) / caps)[..., None]
    return owners, Rows(Role.CAP, _received_power(primary, np.ones(shape), caps, loading), 1.0)


def _limited(limits: Real) -> Index:
    """The positions of the finite limits, which are the same for all items of a stack."""
    return np.isfinite(limits.reshape(-1, limits.shape[-1])[0]).nonzero()[0]


def _total_power(scenario: Scenario, limit: float, shape: Shape) -> Compilation:
    no_rows, groups = np.empty((0, shape[0]), complex), shape[1]
    loading = (1 / np.asarray(limit)[..., None, None]).repeat(groups, axis=-1)
    forms = KroneckerForms(no_rows, np.empty((0, groups)), np.zeros(2, np.intp), loading)
    yield np.zeros(1, np.intp), Rows(Role.POWER, forms, 1.0)


def _antenna_power(scenario: Scenario, limits: Real, shape: Shape) -> Compilation:
    antennas = _limited(np.where(limits > 0, limits, np.inf))  # a dead antenna serves no group
    yield antennas, EntrySets(np.arange(len(antennas) + 1), antennas, limits[..., antennas])


def _set_power(scenario: Scenario, caps: tuple[PowerCap, ...], shape: Shape) -> Compilation:
    starts = np.cumsum([0, *(len(cap.antennas) for cap in caps)])
    antennas, limits = np.concatenate([cap.antennas for cap in caps]), [cap.max_power for cap in caps]
    yield np.arange(len(caps)), EntrySets(starts, antennas, np.array(limits).T)


def _moduli(scenario: Scenario, value: Any, shape: Shape) -> Compilation:
    allowed = weight_set_of(scenario)
    used = allowed.support(shape)
    counts = used.sum(axis=0) - (allowed.modulus is None)
    yield np.arange(shape[1]).repeat(counts), EqualModuli.of(allowed.modulus, used, allowed.taper)


def _quadratic(scenario: Scenario, constraints: tuple[QuadraticConstraint, ...], shape: Shape) -> Compilation:
    columns_by_group = 1.0 * own_columns(np.arange(scenario.num_groups), shape[1], scenario.streams or 1)
    for position, constraint in enumerate(constraints):
        columns = columns_by_group[columns_of(constraint, scenario.labels)]
        if covers_all(constraint, scenario.labels):
            columns[0, scenario.num_groups * (scenario.streams or 1) :] = 1
        factors = DenseForms(constraint.A.reshape(-1, *constraint.A.shape[-2:])).factored()
        blocks = columns.sum(axis=0) if constraint.A.ndim == 2 else columns.repeat(factors.lengths, axis=0)
        starts = np.array([0, len(factors.rows)])
        form = KroneckerForms.of_rows(factors.rows, factors.weights * blocks, starts)
        for rows in _one_sided(form, constraint.lower, constraint.upper):
            yield np.array([position]), rows


def _eirp(scenario: Scenario, masks: tuple[EirpMask, ...], shape: Shape) -> Compilation:
    assert scenario.array is not None
    for position, mask in enumerate(masks):
        for side, directions in sampled_sides(mask, scenario.array, block_ratios(scenario)):
            role, sign = (Role.GENERAL, -1.0) if side.is_floor else (Role.CAP, 1.0)
            fields = scenario.array._fields(*np.moveaxis(directions, -1, 0)) * side.limit**-0.5
            *blocks, count, components, antennas = fields.shape
            rows, weights = (
                fields.reshape(*blocks, -1, antennas),
                np.full((count * components, shape[1]), sign),
            )
            forms = KroneckerForms(
                rows, weights, components * np.arange(count + 1), np.zeros((count, shape[1]))
            )
            yield np.full(count, position), Rows(role, forms, sign)


def _one_sided(form: KroneckerForms, lower: float | None, upper: float | None) -> Iterator[Rows]:
    """`lower <= form <= upper` as upper bounds of -1, 0 or 1, or as one equality."""
    for sign, bound in ((1.0, upper), (-1.0, None if lower == upper else lower)):
        if bound is None:
            continue
        scaled, limit = form.scaled(np.array([sign / (abs(bound) or 1)])), float(np.sign(sign * bound))
        if lower == upper:
            yield Rows(Role.GENERAL, scaled, upper=limit, lower=limit)
        elif limit < 0 or (scaled.weights > 0).any():  # otherwise it always holds
            yield Rows(Role.CAP if limit > 0 and (scaled.weights >= 0).all() else Role.GENERAL, scaled, limit)


_COMPILERS: dict[type, Callable[[Scenario, Any, Shape], Compilation]] = {
    TotalPower: _total_power,
    AntennaPower: _antenna_power,
    PowerCaps: _set_power,
    Modulus: _moduli,
    Taper: lambda *_: iter(()),  # it is part of the moduli
    PhaseBits: lambda *_: iter(()),  # the moduli are its relaxation
    IqBits: lambda *_: iter(()),
    Codebook: lambda *_: iter(()),
    QuadraticConstraints: _quadratic,
    EirpMasks: _eirp,
    ServingAntennas: lambda *_: iter(()),  # it changes the other rows: see `serving.py`
}
