"""Channels that are known to lie in a ball around their estimate: the worst of them, and finite samples.

Each link, which is a receiver on one subcarrier, has a ball of its own. Only the part of an error in the span
of the beams matters, so the worst case is a problem with one unknown per beam.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.radio.groups import own_columns
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, taken, with_fields
from beamkit.radio.surface import Surface
from beamkit.radio.trust_region import lowest_step

RADII = ("error_radius", "primary_error_radius")
_SETTLED = 1e-6  # a step that lowers no SINR by more is the last; they converge quadratically
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cases(Receivers):
    """Receivers with exact channels, each of which lies in the ball of a receiver of another scenario.

    Attributes:
        origins: `(cases,)`, the position of that receiver. There is one case for each, in order, before any
            has a second.
        shares: `(cases,)`, the weight of each in the leakage. Those of one receiver add up to 1.
    """

    origins: Index
    shares: Real

    def take(self, users: Index) -> "Cases":
        kept = super().take(users)
        assert isinstance(kept, Cases)
        return replace(kept, origins=self.origins[users], shares=self.shares[users])


def radii(scenario: Scenario) -> dict[str, Real]:
    """The radii of a scenario by their keywords, where any is above 0."""
    return {name: it for name in RADII if (it := getattr(scenario, name)) is not None and it.any()}


def nominal(scenario: Scenario, **changes: object) -> Scenario:
    """The scenario with its channels taken as exact, and with other fields changed unchecked."""
    return with_fields(scenario, **dict.fromkeys(RADII), **changes)


def origins(receivers: Receivers, positions: Index) -> Index:
    """The receivers that those at `positions` stand for: themselves, unless they are `Cases`."""
    return receivers.origins[positions] if isinstance(receivers, Cases) else positions


def with_worst_users(scenario: Scenario, weights: Complex, *, for_common: bool = False) -> Scenario:
    """The scenario with each of the users' links at the channel that has the least SINR.

    A surface must already be part of the channels. If a group has several columns, their powers add up.
    A common stream has other worst channels than the private ones. Users know theirs, and remove it exactly.
    """
    if scenario.error_radius is None or not scenario.error_radius.any():
        return scenario
    weights = weights[..., :-1] if scenario.common_stream and not for_common else weights
    users, columns = scenario.users, weights.shape[-1]
    each = (lambda values: values) if scenario.block else users.per_link
    own = own_columns(
        each(scenario.membership), columns, columns // (scenario.num_columns - scenario.common_stream)
    )
    own = np.broadcast_to(np.arange(columns) == columns - 1, own.shape) if for_common else own
    search = partial(_least_sinr, own, each(scenario.noise_power))
    worst = _moved(scenario, users, each(scenario.error_radius), weights, search)
    return with_fields(scenario, users=worst, error_radius=None)


def with_worst_primary_users(scenario: Scenario, weights: Complex) -> Scenario:
    """The same for the channels through which the primary users receive most."""
    if (radius := scenario.primary_error_radius) is None or not radius.any():
        return scenario
    primary = _on_each_subcarrier(scenario)
    worst = _moved(scenario, primary, radius if scenario.block else primary.per_link(radius), weights, _most)
    return with_fields(scenario, primary_users=worst, primary_error_radius=None)


def scaled_to_the_edge(scenario: Scenario) -> Scenario:
    """Exact channels that lie in the balls whatever a surface reflects: the weakest and the strongest.

    Those are the users' channels times `1 - radius`, and the primary users' times `1 + radius`.
    """
    given, surface = radii(scenario), scenario.surface
    weaker = 1 - given.get(RADII[0], np.zeros(scenario.num_users))
    stronger = 1 + given.get(RADII[1], np.zeros(scenario.num_primary_users))
    if surface:
        to_users = surface.reflected * weaker.reshape(-1, *[1] * (1 + bool(scenario.users.rx)))
        to_primary = None if (it := surface.primary_reflected) is None else it * stronger[:, None]
        surface = Surface(surface.incident, to_users, to_primary, surface.phase_bits)
    primary = _on_each_subcarrier(scenario) if RADII[1] in given else scenario.primary_users
    users, primary = _scaled(scenario.users, weaker), _scaled(primary, stronger)
    return nominal(scenario, users=users, primary_users=primary, surface=surface)


def as_cases(receivers: Receivers) -> Cases:
    """Each receiver as the one case of itself."""
    given = {it.name: getattr(receivers, it.name) for it in fields(Receivers)}
    return Cases(**given, origins=np.arange(len(receivers)), shares=np.ones(len(receivers)))


def with_cases(scenario: Scenario, users: Cases | None, primary_users: Cases | None) -> Scenario:
    """The scenario with exact cases in place of its receivers, each with the options of its origin."""
    kept = [None if it is None else it.origins for it in (users, primary_users)]
    given = {"users": users, "primary_users": primary_users}
    return nominal(taken(scenario, *kept), **{name: it for name, it in given.items() if it is not None})


def first_cases(scenario: Scenario) -> Scenario:
    """The scenario with one case for each receiver, whose channel has the direction of its estimate."""
    sides = scenario.users, scenario.primary_users
    kept = [np.unique(it.origins) if isinstance(it, Cases) else None for it in sides]
    return scenario if all(it is None for it in kept) else taken(scenario, *kept)


def by_shares(scenario: Scenario) -> Scenario:
    """The scenario whose primary users together receive what their cases do on average."""
    if not isinstance(primary := scenario.primary_users, Cases):
        return scenario
    return with_fields(scenario, primary_users=_scaled(primary, np.sqrt(primary.shares)))


def _scaled(receivers: Receivers, factors: Real) -> Receivers:
    by_row = factors[receivers.owner].repeat(np.diff(receivers.starts))
    return replace(receivers, rows=receivers.rows * by_row[:, None])


def _on_each_subcarrier(scenario: Scenario) -> Receivers:
    """The primary users. In a band each block has other worst channels, so all get a link per subcarrier."""
    primary, count = scenario.primary_users, scenario.num_subcarriers
    if not scenario.block or primary.subcarriers:
        return primary
    rows, owner = primary.rows.repeat(count, axis=0), primary.owner.repeat(count)
    return replace(primary, rows=rows, starts=np.arange(len(rows) + 1), owner=owner, kind="subcarriers")


_Search = Callable[[Complex, Complex, Real], Complex]
"""From beams `([items,] rank, columns)`, and estimates and radii in their basis, to the errors."""


def _moved(
    scenario: Scenario, links: Receivers, radius: Real, weights: Complex, search: _Search
) -> Receivers:
    """The links with the errors that `search` finds. Weights that are not finite have no worst case."""
    rows = links.rows
    basis, beams = np.linalg.qr(weights if np.isfinite(np.vdot(weights, weights)) else np.zeros_like(weights))
    if scenario.block:
        blocks = np.arange(links.subcarriers) // scenario.block
        rows, basis, beams = links.as_given(rows), basis[blocks], beams[blocks]
    rows = rows + search(beams, rows @ basis, radius * np.linalg.norm(rows, axis=-1)) @ basis.conj().mT
    return replace(links, rows=rows.swapaxes(0, 1).reshape(links.rows.shape) if scenario.block else rows)


def _most(beams: Complex, centre: Complex, radius: Real) -> Complex:
    return lowest_step(-(beams @ beams.conj().mT)[..., None, :, :], centre, radius)


def _least_sinr(own: np.ndarray, noise: Real, beams: Complex, centre: Complex, radius: Real) -> Complex:
    """Dinkelbach's method: a channel with an SINR below γ makes `signal - γ interference` least.

    It starts from the error that leaves the least signal.
    """

    def sinr(error: Complex) -> Real:
        received = np.abs((centre + error) @ beams) ** 2
        return np.vecdot(received, own) / (np.vecdot(received, ~own) + noise)

    wanted = own @ beams.conj().mT
    length = np.linalg.norm(wanted, axis=-1, keepdims=True)
    wanted /= np.where(length > 0, length, 1)
    along = np.vecdot(wanted, centre)
    best = -(np.minimum(radius, np.abs(along)) * np.exp(1j * np.angle(along)))[..., None] * wanted
    least, by_link = sinr(best), beams[..., None, :, :]
    for _ in range(_MOST_STEPS * (beams.shape[-1] > 1)):
        form = (by_link * np.where(own, 1, -least[..., None])[..., None, :]) @ by_link.conj().mT
        found = sinr(error := lowest_step(np.nan_to_num(form), centre, radius))
        best = np.where((found < least)[..., None], error, best)
        if not (found < least * (1 - _SETTLED)).any():
            break
        least = np.minimum(found, least)
    return best
