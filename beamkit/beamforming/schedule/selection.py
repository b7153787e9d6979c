"""Which groups to try together: greedy selection under zero forcing (Dimić and Sidiropoulos, 2005)."""

import numpy as np

from beamkit.beamforming.schedule.slots import Slot, Slots
from beamkit.beamforming.search.candidate import Candidate
from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real, normalised
from beamkit.qcqp.forms import squared
from beamkit.radio.layout import live_of
from beamkit.radio.metrics import measure
from beamkit.radio.power_budget import power_limits
from beamkit.radio.scenario import Scenario, limits_of
from beamkit.radio.stages import as_seen, has_hardware

GREEDY = "greedy-zf"

_DEPENDENT = 1e-12  # of a row's energy: with less outside the span of the others, it cannot be nulled
_FIRST_RATE = 1e-6  # what each user has received before the first slot


def greedy(rows: Complex, prices: Real, most: int, spare: int = 0) -> tuple[Index, int]:
    """Add the row that most raises the sum of `prices * rates`, while one does, and then `spare` more.

    The beams force zeros, and share a power of 1 equally. Returns the rows in that order, and how many of
    them raised the sum.
    """
    most = min(most, *rows.shape)
    rest, energy = rows.copy(), np.vecdot(rows, rows).real  # each row is `mixes @ rows[chosen] + rest`
    mixes, chosen = np.zeros((len(rows), most), complex), np.zeros(most, np.intp)
    costs, least, best, gainful = np.zeros(most), _DEPENDENT * energy, -1.0, 0
    for count in range(most):
        is_free = energy > least
        if count == gainful + spare + 1 or not is_free.any():
            return chosen[:count], gainful
        own = 1 / np.where(is_free, energy, 1)  # the power that a beam needs for an SNR of 1
        others = costs[:count] + squared(mixes[:, :count]) * own[:, None]
        values = np.log1p(1 / (count + 1) / others) @ prices[chosen[:count]]
        values += prices * np.log1p(energy / (count + 1))
        new = chosen[count] = np.where(is_free, values, -1).argmax()
        if values[new] > best and gainful == count:
            best, gainful = values[new], count + 1
        costs[:count], costs[count] = others[new], own[new]
        along = rest @ (rest[new].conj() * own[new])
        rest -= along[:, None] * rest[new]
        mixes -= along[:, None] * mixes[new]
        mixes[:, count], energy = along, np.vecdot(rest, rest).real
    return chosen, gainful


class Selection:
    """Sets of groups that are worth a design. Each group stands as one row, along its strongest direction.

    Attributes:
        room: How many groups can keep clear of each other's users.
    """

    def __init__(self, slots: Slots) -> None:
        scenario, self._slots = slots.scenario, slots
        seen = as_seen(scenario, Candidate.silent(scenario).reflection).users
        owners = seen.owner.repeat(np.diff(seen.starts))
        groups = np.where(slots.reached, scenario.membership, -1)[owners]
        rows = normalised(seen.rows, axis=1)
        if len(groups) == scenario.num_groups == len(slots.live):
            rows = rows[groups.argsort()]
        else:
            rows = np.array(
                [np.linalg.svd(rows[groups == it], full_matrices=False).Vh[0] for it in slots.live]
            )
        self._rows = rows * np.sqrt(slots.gains)[:, None]
        streams, width = scenario.streams or 1, scenario.rf_chains or scenario.num_antennas
        nulls = streams * np.count_nonzero(slots.reached) / len(slots.live)
        self._most = min(slots.most, max(width // streams, 1))
        self.room = min(self._most, 1 + int(max(width - streams, 0) / nulls))

    def sets(self, prices: Real) -> list[Index]:
        """A few more groups than zero forcing would take, since a design can leave some out."""
        rows = self._rows * np.sqrt(self._slots.power)
        order, _ = greedy(rows, prices, self._most, spare=self._most // 8)
        sizes = {len(order), min(self.room, len(order))} - {0}
        return [np.sort(order[:size]) for size in sorted(sizes)]


def require_plain(scenario: Scenario) -> None:
    """Refuse what the usual scheduler knows nothing of."""
    is_unicast = scenario.num_users == scenario.num_groups == len(np.unique(scenario.membership))
    only_power = len(limits_of(scenario)) == len(power_limits(scenario))
    if not (is_unicast and only_power and scenario.users.kind == "channel") or has_hardware(scenario):
        raise InputError(
            f'The method "{GREEDY}" takes one user with one channel per group, a digital array, and only '
            'power limits and interference caps. Use "auto", or "zf" for zero-forcing beams in each slot.'
        )


def usual_schedule(slots: Slots, weights: Real, count: int) -> list[Slot]:
    """In each slot, greedy selection at the prices `weights / rate so far`, and zero forcing.

    The beams have equal powers, as high as the limits allow.
    """
    scenario, totals, made = slots.scenario, np.full(len(weights), _FIRST_RATE), list[Slot]()
    users = scenario.membership.argsort()[slots.live]
    rows = scenario.users.rows[users] * np.sqrt(slots.power / scenario.noise_power[users])[:, None]
    live = np.ones(scenario.num_antennas, bool) if (own := live_of(scenario)) is None else own
    rows = rows * live
    for _ in range(count):
        order, size = greedy(rows, weights / totals, slots.most)
        groups = np.sort(order[:size])
        part, beams = slots.part(groups, weights), np.linalg.pinv(normalised(rows[groups], axis=1))
        beams = normalised(beams * live[:, None], axis=0) * np.sqrt(slots.power / size)
        beams /= np.sqrt(1 + measure(part, beams).violation)
        if slot := slots.add(groups, part, Candidate(part, beams)):
            made.append(slot)
            totals += slot.rates
        if slots.request.stopped:
            break
    return [made[k % len(made)] for k in range(count)] if made else []
