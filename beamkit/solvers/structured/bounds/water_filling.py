"""What each group could do without interference, under one limit that every feasible point keeps.

A weighted sum of the power limits and caps is one limit `sum_g w_g^H Q w_g <= 1`, and dividing the rows by
the root of `Q` makes it a total power. Water-filling over a link's strongest modes then uses it best.
In a band those are the modes of all subcarriers, as if each had a beamformer of its own.
A group's share of a common stream is at most one more stream of its own, with a part of that beam's power.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.structured import EntrySets, Role, Rows
from beamkit.solvers import efforts
from beamkit.solvers.structured.problem import Problem

ROUND_OFF = 16 * sys.float_info.epsilon  # per entry of a row
_BISECTIONS = 40  # of a margin between 1e-150 and 1e150, to 1e-9


class Whitened(NamedTuple):
    """The links where the limit is `|x|^2 <= 1`.

    Attributes:
        rows: `(items, rows, width)`. `served` has only the antennas that serve each link.
        most_power: What the limit allows.
    """

    rows: Complex
    served: Complex
    most_power: Real


def own_blocks(problem: Problem) -> Index:
    """The first block of each link's signal."""
    links = problem.targets
    assert links is not None
    return (links.weights.reshape(-1, *links.weights.shape[-2:])[0, links.starts[:-1]] < 0).argmax(axis=1)


def limits(problem: Problem, multipliers: Real | None, effort: efforts.Effort) -> Iterator[Whitened]:
    """The total power, and its means with the limits at their `multipliers`, in the order of the QCQP."""
    allowed = problem.power_allowed()
    is_limited = np.isfinite(allowed).all()
    if is_limited:
        yield _at_limit(problem, 1 / allowed[:, None], None)
    is_total = all(it.role is Role.TARGET or it.row_count == 0 for it in problem.constraints.parts)
    if multipliers is not None and not is_total and is_limited:
        diagonal, dense, total = _priced(problem, multipliers)
        for share in efforts.POWER_SHARES[effort]:
            scale = (1 - share) / total[:, None]
            scaled = None if dense is None else dense * scale[..., None]
            yield _at_limit(problem, diagonal * scale + share / allowed[:, None], scaled)


def _at_limit(problem: Problem, diagonal: Real, dense: Complex | None) -> Whitened:
    """The view under a limit. No point loses by growing to that limit, where its errors are more noise.

    A band is left out, since there each block may take any share of the limit.
    """
    view, targets = _whitened(problem, diagonal, dense), problem.row_parts[0]
    links, errors = targets.forms, targets.errors
    if problem.is_band or not (links.loaded or errors is not None):
        return view
    variances = links.loading.min(axis=-1, keepdims=True).clip(0)
    if errors is not None and errors.shape[-2] == 1:
        variances = variances + errors[..., 0, :].real
    most = diagonal if dense is None else diagonal + np.trace(dense, axis1=1, axis2=2).real[:, None]
    factors = (1 + (variances / most[:, None]).min(axis=2)).repeat(links.lengths, axis=1)[..., None] ** -0.5
    return view._replace(rows=view.rows * factors, served=view.served * factors)


def modes(problem: Problem, view: Whitened) -> Real:
    """`(items, links, streams)`: no stream gets a higher SNR from all the power, on its serving antennas."""
    links, rows, streams = problem.targets, view.served, problem.links.streams
    assert links is not None
    if streams:
        by_link = np.nan_to_num(rows).reshape(len(rows), len(links.lengths), -1, rows.shape[2])
        values = np.linalg.svdvals(by_link)
        gains = (
            values[..., : streams + problem.links.has_common] + ROUND_OFF * rows.shape[2] * values[..., :1]
        ) ** 2
    else:
        gains = np.add.reduceat(squared(rows).sum(axis=2), links.starts[:-1], axis=1)[..., None]
    return over_band(problem, gains + error_gains(problem, view)[..., None]) * (1 + ROUND_OFF * rows.shape[2])


def over_band(problem: Problem, gains: Real) -> Real:
    """In a band, gains `(items, links, streams)` as `(1, targets, modes)` at all its power, best first."""
    if not problem.is_band:
        return gains
    by_target = gains.reshape(len(gains), -1, problem.links.block * gains.shape[2]).swapaxes(0, 1)
    return -np.sort(by_target.reshape(1, len(by_target), -1) * -problem.links.subcarriers)


def error_gains(problem: Problem, view: Whitened) -> Real:
    """`(items, links)`: what a channel error can add to a link's signal."""
    links = problem.targets
    assert links is not None
    return links.loading.min(axis=-1, initial=0) / _unit_weights(problem) * view.most_power[:, None]


def best_rates(gains: Real, weights: Real) -> Real:
    """The rates `(..., groups)` with the largest `weights @ rates`, for gains `(..., groups, modes)`."""
    worth = weights[..., None] * gains
    flat = worth.reshape(*worth.shape[:-2], -1)
    order = np.argsort(-flat, axis=-1)
    ranked = np.take_along_axis(flat, order, axis=-1)
    shares = np.take_along_axis(np.broadcast_to(weights, worth.shape[:-1]), order // worth.shape[-1], axis=-1)
    # The water level is counted from the best mode's floor, so that a low SNR keeps its digits.
    depths = (1 + (shares * (1 / ranked - 1 / ranked[..., :1])).cumsum(axis=-1)) / shares.cumsum(axis=-1)
    depth, top = np.fmin.reduce(depths, axis=-1)[..., None, None], ranked[..., :1, None]
    return np.log1p(np.fmax(worth * depth + (worth / top - 1), 0)).sum(axis=-1)


def least_power(problem: Problem, multipliers: Real | None, effort: efforts.Effort) -> Real:
    """`(items,)`: no point meets the targets with less power; `inf` if none does. Multipliers: in W."""
    none = np.zeros((problem.items, sum(part.size for part in problem.constraints.parts)))
    diagonal, dense, total = _priced(problem, none if multipliers is None else multipliers)
    plain = _power_for(problem, modes(problem, _whitened(problem, np.ones((problem.items, 1)), None)), 1.0)
    priced = _power_for(problem, modes(problem, _whitened(problem, 1 + diagonal, dense)), 1.0)
    loads = [_power_for(problem, modes(problem, view), 1.0) for view in limits(problem, multipliers, effort)]
    total = total[: len(plain)]
    is_impossible = np.fmax.reduce([0 * total, *loads]) > 1
    return np.where(is_impossible, np.inf, np.fmax(plain, priced - total * (1 + 1e-9)))


def largest_margin(problem: Problem, multipliers: Real | None, effort: efforts.Effort) -> Real:
    """`(items,)`: no point has a larger margin."""
    bounds = np.full(1 if problem.is_band else problem.items, np.inf)
    for view in limits(problem, multipliers, effort):
        gains = modes(problem, view)
        low, high = np.full((2, len(gains), 1), [[[-345.0]], [[345.0]]])
        for _ in range(_BISECTIONS if gains.shape[2] > 1 else 0):
            is_beyond = _power_for(problem, gains, np.exp(middle := (low + high) / 2))[:, None] > 1
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        margins = np.exp(high[:, 0]) if gains.shape[2] > 1 else 1 / _power_for(problem, gains, 1.0)
        bounds = np.fmin(bounds, margins)
    return bounds


def _power_for(problem: Problem, gains: Real, margins: Real | float) -> Real:
    """The sum over the groups of the power that the most demanding link needs alone."""
    firsts = slice(None, None, problem.links.block)
    floors = (problem.links.subcarriers or 1) * np.log1p(-margins / _unit_weights(problem)[..., firsts])[
        ..., None
    ]
    logs = np.log(gains / gains[..., :1])  # relative to the strongest, so that a tiny floor keeps its digits
    levels = ((floors - logs.cumsum(axis=2)) / np.arange(1, gains.shape[2] + 1)).min(axis=2, keepdims=True)
    powers = np.nansum(np.expm1(np.fmax(levels + logs, 0)) / gains, axis=2)
    powers[~(gains[..., 0] > 0)] = np.inf
    needs = np.zeros((problem.constraints.blocks, len(powers)))
    np.maximum.at(needs, own_blocks(problem)[firsts], powers.T)
    return needs.sum(axis=0) * (1 - 1e-9)


def _unit_weights(problem: Problem) -> Real:
    """Minus 1 over each link's target."""
    links = problem.targets
    assert links is not None
    return links.weights.min(axis=-1)[..., links.starts[:-1]]


def _priced(problem: Problem, multipliers: Real) -> tuple[Real, Complex | None, Real]:
    """The limits times their multipliers, as a diagonal and a matrix, and the sum of those multipliers."""
    parts, items = problem.constraints.parts, problem.items
    diagonal, total, dense = np.zeros((items, problem.constraints.width)), np.full(items, 1e-300), None
    prices, ends = np.nan_to_num(multipliers, posinf=0).clip(0), np.cumsum([part.size for part in parts])
    for part, y in zip(parts, np.split(prices, ends[:-1], axis=1), strict=True):
        price = y.sum(axis=1)
        if problem.is_band and part.role is Role.CAP:  # each block has its own, while the limit is on a mean
            y, price = y / problem.links.shares[:, None], price.sum()
        if isinstance(part, EntrySets):
            np.add.at(diagonal.T, part.entries, np.repeat(y / part.limits, np.diff(part.starts), axis=1).T)
        elif isinstance(part, Rows) and part.role in (Role.CAP, Role.POWER):
            forms = part.forms  # a cap that weighs the blocks unequally counts with its least weight
            diagonal += np.vecdot(y, forms.loading.min(axis=-1))[:, None]
            if part.row_count:
                scales = np.repeat(y, np.diff(forms.starts), axis=1) * forms.weights.min(axis=-1)
                term = adjoint(forms.rows) @ (scales[..., None] * forms.rows)
                dense = term if dense is None else dense + term
        else:
            continue
        total += price
    return diagonal, dense, total


def _whitened(problem: Problem, diagonal: Real, dense: Complex | None) -> Whitened:
    """The view under `Q = diag(diagonal) + dense`."""
    links, least = problem.targets, diagonal.min(axis=1)
    serving = None if problem.links.has_common else problem.weights.serving
    assert links is not None
    rows = np.broadcast_to(links.rows, (problem.items, *links.rows.shape[-2:]))
    both: list[np.ndarray] = (
        [rows] if serving is None else [rows, rows * serving.T[own_blocks(problem).repeat(links.lengths)]]
    )
    if dense is None:
        both = [it * diagonal[:, None] ** -0.5 for it in both]
    else:
        width = rows.shape[2]
        error = ROUND_OFF * width * np.trace(dense, axis1=1, axis2=2).real
        shrink = least / (least + 4 * error)  # so that round-off cannot raise `Q`
        Q = shrink[:, None, None] * dense + (diagonal - (shrink * error)[:, None])[..., None] * np.eye(width)
        factor = np.linalg.cholesky(Q).conj()
        both = [np.linalg.solve(factor, it.mT).mT for it in both]
    return Whitened(both[0], both[-1], 1 / least)
