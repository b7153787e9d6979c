"""Bounds for problems without a semidefinite relaxation: utilities of the rates, and links with combiners.

A utility lies under its tangent, which is a weighted sum of the rates. Under the one limit of
`water_filling`, two channels carry at least that weighted sum:

- Each group without interference. Its rate is at most that of any weighted mean of its links.
- One link of each group under dirty-paper coding (Weingarten, Steinberg and Shamai, 2006). That is the
  weighted sum rate of the dual uplink, which is concave, so its tangent anywhere is a bound.
"""

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.forms import adjoint
from beamkit.solvers import efforts
from beamkit.solvers.kernels.planar import to_planar
from beamkit.solvers.structured.bounds import water_filling
from beamkit.solvers.structured.bounds.water_filling import ROUND_OFF, Whitened, best_rates
from beamkit.solvers.structured.descender import Descender
from beamkit.solvers.structured.duality import uplink
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Margin, Rates

_VALUE_AND_SLACK = np.array([1 + 1e-12, 1.0])
_LARGEST_TRACE = 1e9  # of the uplink's covariance; beyond it, round-off would hide the noise
_UPLINK_ROUND_OFF = 1e-6  # of a log-determinant below that, per dimension
_GRACE_SECONDS = 0.3  # a bound that takes less is worth it even when time is up
_UPLINK_GAP = 1e-3  # relative; the steps end here


def prove(search: Descender) -> None:
    """Raise the bounds of a search by what its best points' multipliers prove."""
    layout, best, utility = search.layout, search.best, search.layout.problem.utility
    if search.settings.needs_bound:
        multipliers = best.multipliers.copy()
        if isinstance(utility, Rates):
            multipliers[:, : len(utility.groups)] = best.y[:, : len(utility.groups)]
        multipliers = layout.general_multipliers(multipliers)
        bounds = bound(layout.problem, layout.back(best.best), multipliers, search.settings)
        search.bounds = np.fmax(search.bounds, utility.costs(bounds))


def bound(problem: Problem, beams: Complex, multipliers: Real | None, settings: Settings) -> Real:
    """A bound on the utility of each item, from any multipliers in the order of the general QCQP."""
    utility = problem.utility
    with np.errstate(all="ignore"):
        if problem.targets is None or not settings.clock.has_time_for(_modes_work(problem), _GRACE_SECONDS):
            return utility.values(np.full(1 if problem.is_band else problem.items, -np.inf))
        if isinstance(utility, Rates):
            return largest_utility(problem, beams, multipliers, settings)
        if isinstance(utility, Margin):
            return water_filling.largest_margin(problem, multipliers, settings.effort)
        powers = water_filling.least_power(problem, multipliers, settings.effort)
        return np.where(powers < np.inf, 0.0, powers) if utility.form else powers


def _modes_work(problem: Problem) -> float:
    rows, width = sum(part.row_count for part in problem.row_parts), problem.constraints.width
    return 30.0 * rows * width * min(rows, width) * (problem.items if problem.is_band else 1)


def largest_utility(problem: Problem, beams: Complex, multipliers: Real | None, settings: Settings) -> Real:
    """A bound on the utility of each item's rates, which is tightest near `beams`.

    `multipliers` are in the order of the general QCQP. Those of the links must be for their rates.
    """
    links, utility = problem.targets, problem.utility
    assert links is not None and isinstance(utility, Rates)
    count, groups = len(utility.groups), utility.weights.shape[1]
    rates, block = np.fmax(utility.least_by_group(problem.rates(beams)), 1e-100), problem.links.block
    prices, members = np.ones((len(rates), count)), utility.groups[:, None] == np.arange(groups)
    if multipliers is not None:
        prices = np.nan_to_num(multipliers[: len(rates), : count * block : block], posinf=0).clip(1e-100)
    by_group = prices @ members
    tangents = np.fmax(utility.tangents(rates, by_group), 1e-100)
    rx = links.starts[-1] // count if problem.links.streams else 1
    can_code = (
        links.starts[-1] == count * rx and not ((links.loading < 0).any() or problem.is_band) and groups > 1
    )
    # Coding lets all antennas serve all users, and costs the cube of a network's size.
    can_code &= problem.weights.serving is None or groups**3 <= efforts.CAPACITY_WORK[settings.effort]
    bounds, shares = np.full(len(rates), np.inf), prices / by_group[:, utility.groups]
    # The means have no mode for a common stream, and with so many groups they seldom beat the coding.
    is_crowded = can_code and settings.effort == "fast" and groups > problem.constraints.width
    has_means = not (problem.links.has_common and (problem.links.streams or is_crowded))
    for view in water_filling.limits(problem, multipliers, settings.effort):
        gains, weakest = _group_modes(problem, view, members, shares if has_means else None)
        bounds = np.fmin(bounds, utility.of(_alone(gains), utility.weights))
        bounds = np.fmin(bounds, np.fmin.reduce(np.vecdot(tangents, best_rates(gains, tangents))))
        if can_code and settings.clock.has_time_for(30.0 * (rx * groups) ** 3 * groups ** (rx > 1)):
            chosen = view.rows.reshape(len(beams), count, rx, -1)[np.arange(len(beams))[:, None], weakest]
            bounds = np.fmin(bounds, _dirty_paper(chosen, tangents, settings))
        if settings.clock.is_late:
            break
    return bounds * (1 + 1e-12) / (problem.links.subcarriers or 1)


def _alone(gains: Real) -> Real:
    """The rate of each group or link if it had all the power."""
    if gains.shape[-1] == 1:
        return np.log1p(gains[..., 0])
    return best_rates(gains[..., None, :], np.ones(1))[..., 0]


def _group_modes(
    problem: Problem, view: Whitened, members: np.ndarray, shares: Real | None
) -> tuple[Real, Index]:
    """Gains `(items, groups, streams)` that no group exceeds, and each group's weakest link.

    `shares` add up to 1 over the links of each group; without them, no mean of links is tried.
    """
    links = problem.targets
    by_link = water_filling.modes(problem, view)
    errors = water_filling.error_gains(problem, view)
    assert links is not None
    weakest = np.where(members.T, _alone(by_link)[:, None], np.inf).argmin(axis=2)
    gains = np.take_along_axis(by_link, weakest[..., None], axis=1)
    if shares is None:
        return gains, weakest
    block, streams, items = problem.links.block, problem.links.streams or 1, len(view.served)
    lengths = links.lengths[::block]
    link_of_row = np.arange(len(members)).repeat(lengths * block)
    for group in np.flatnonzero(lengths @ members > (lengths[0] if problem.links.streams else 1)):
        own = members[link_of_row, group]
        mean = np.nan_to_num(view.served[:, own] * np.sqrt(shares[:, link_of_row[own], None]))
        if block > 1:  # a matrix for each subcarrier
            mean = mean.reshape(items, -1, block, lengths[0], mean.shape[2]).swapaxes(1, 2)
        mean = mean.reshape(items, block, -1, mean.shape[-1])
        is_wide = mean.shape[2] <= mean.shape[3]
        values = np.linalg.eigvalsh(mean @ adjoint(mean) if is_wide else adjoint(mean) @ mean)[
            ..., : -streams - 1 : -1
        ]
        values = values + ROUND_OFF * sum(mean.shape[2:]) * values[..., :1]
        values += ((shares * members[:, group])[:, None] @ errors.reshape(items, -1, block)).mT
        values = water_filling.over_band(problem, values)[:, 0]
        is_lower = _alone(values) < _alone(gains[:, group])
        gains[is_lower, group] = values[is_lower]
    return gains, weakest


def _dirty_paper(channels: Complex, weights: Real, settings: Settings) -> Real:
    """No coding gives channels `(items, users, rx, width)` a larger sum of rates at a power of 1.

    `weights` is `(sets, items, users)`, and each item gets the least of its sets' bounds; NaN if all fail.
    """
    items, users, rx, _ = channels.shape
    if rx == 1:
        grams = to_planar(channels[:, :, 0] @ adjoint(channels[:, :, 0]))
        return of_single_antennas(grams, weights, settings.effort)
    rows = adjoint(np.linalg.qr(adjoint(np.nan_to_num(channels).reshape(items, users * rx, -1))).R)
    order = np.argsort(-weights, axis=2)
    H = np.take_along_axis(rows.reshape(1, items, users, rx, -1), order[..., None, None], axis=2)
    drops = -np.diff(np.take_along_axis(weights, order, axis=2), append=0.0)
    last = np.flatnonzero(drops.any(axis=(0, 1)))  # the users after whom a weight falls
    drops, later_than, side = drops[..., last], last.searchsorted(np.arange(users)), H.shape[-1]
    Q = np.broadcast_to(np.eye(rx) / (users * rx), (*H.shape[:-1], rx))
    bounds = np.full(weights.shape[:2], np.inf)
    is_sound = np.vecdot(rows, rows).real.sum(axis=1) < _LARGEST_TRACE
    H, is_going = H * is_sound[:, None, None, None], np.ones(bounds.shape, bool)
    for _ in range(efforts.CAPACITY_STEPS[settings.effort]):
        heard = (adjoint(H) @ Q @ H).cumsum(axis=2)[:, :, last] + np.eye(side)
        values = np.vecdot(drops, np.linalg.slogdet(heard).logabsdet)
        later = (drops[..., None, None] * np.linalg.inv(heard))[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        slopes = H @ later[:, :, later_than] @ adjoint(H)
        sizes, vectors = np.linalg.eigh(slopes)
        gaps = sizes.max(axis=(2, 3)) - (slopes.conj() * Q).real.sum(axis=(2, 3, 4))
        bounds = np.where(is_going, np.fmin(bounds, values + gaps), bounds)
        is_going = is_going & (gaps > _UPLINK_GAP * values)
        if not is_going.any() or settings.clock.is_late:
            break
        roots = vectors * np.sqrt(sizes.clip(min=0))[..., None, :] @ adjoint(vectors)
        Q = roots @ Q @ roots
        Q /= np.einsum("sikaa->si", Q).real[..., None, None, None] + 1e-300
    return np.where(is_sound, (bounds + _UPLINK_ROUND_OFF * side * weights.max(axis=2)).min(axis=0), np.nan)


def of_single_antennas(grams: Real, weights: Real, effort: efforts.Effort) -> Real:
    """`_dirty_paper` for users with one antenna, from their planar Gram matrices, by the compiled uplink."""
    sets, items, count = weights.shape
    weights = weights.reshape(-1, count)
    if sets > 1 or (weights[:, 1:] > weights[:, :-1]).any():
        order, item = (-weights).argsort(axis=1), np.arange(len(weights)) % items
        weights = np.take_along_axis(weights, order, axis=1)
        grams = np.ascontiguousarray(grams[item[:, None, None], order[..., None], :, order[:, None]].mT)
    powers, results = np.full(weights.shape, 1 / count), np.empty((len(weights), 2))
    steps = int(min(efforts.CAPACITY_STEPS[effort], 2 + efforts.CAPACITY_WORK[effort] / count**3))
    tolerance = efforts.CAPACITY_TOLERANCE[effort]
    uplink.ascend(grams, weights, uplink.CAPACITY, tolerance, steps, uplink.NO_SWITCHES, powers, results)
    return np.fmin.reduce((results @ _VALUE_AND_SLACK).reshape(sets, items))
