"""The best powers for beams whose directions are fixed: the same search, with one unknown per beam."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from beamkit.numeric import Complex, Mask, Real, normalised
from beamkit.qcqp.forms import squared
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.structured import Role
from beamkit.solvers import efforts
from beamkit.solvers.general.restoration import least_powers_of_each
from beamkit.solvers.structured import strategy
from beamkit.solvers.structured.descender import ranked
from beamkit.solvers.structured.directions import Directions
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.starts import regularised
from beamkit.solvers.structured.utilities import Power, Rates

_QUIET = 1e-2  # the SNR of a beam that a start leaves out; at 0 its gradient would vanish
_FEW_SETS, _FEW_BEAMS = 9, 16  # up to these, all sets are tried: with few beams, they can have several peaks
_MOST_SIZES = 16  # of the sets of beams that are served: among many beams, a set grows by several at once


def best_powers(
    problem: Problem, choices: Directions, settings: Settings, *, narrows: bool
) -> tuple[Directions, Real]:
    """The beams in `choices` with the best powers found; some sets come repeatedly.

    The problem is convex in the powers for zero forcing, and in their logarithms for all but the sum rate.
    That has local optima under interference, so the search restarts, and also tries serving few beams.
    With `narrows`, sets of many beams are taken to change gradually, and only some are tried.

    Returns:
        The beams, and `(items, sets, 2)`: the cost of each set and whether it is infeasible, for `ranked`.
    """
    utility, blocks, streams = problem.utility, problem.constraints.blocks, problem.links.streams or 1
    directions, allowed = choices._replace(values=normalised(choices.values, axis=3)), problem.power_allowed()
    settings = settings._replace(needs_bound=False)
    is_fair = isinstance(utility, Rates) and utility.serves_all
    with np.errstate(all="ignore"):
        first = (
            squared(choices.values).sum(axis=3)
            if isinstance(utility, Power)
            else allowed[:, None, None] / blocks
        )
        first, has_optima = np.broadcast_to(first, choices.values.shape[:3]), streams > 1 or not is_fair
        search = partial(powers_from, problem, settings=settings, restarts=has_optima)
        if narrows and first.shape[1] > _FEW_SETS and blocks > _FEW_BEAMS and not _is_linear(problem):
            directions, powered, states = _narrowed(search, directions, first)
        else:
            powered, states = search(directions, first)
        if utility.is_rate and not is_fair and blocks > streams and not blocks % streams:
            best = directions.chosen(ranked(states)[:, :1])
            gains = squared(problem.row_parts[0].forms.rows).sum(axis=-1).max(axis=-1)
            served = _few_groups(
                _rating(best.problem_of_powers(problem)), allowed, blocks // streams, settings
            )
            quiet = _QUIET / (blocks // streams + allowed * gains)  # far under the noise, even at these gains
            shares = np.where(served, 1 / served.sum(axis=2, keepdims=True), quiet[:, None, None])
            starts = (shares * allowed[:, None, None] / streams).repeat(streams, axis=2)
            copies = best._replace(values=best.values.repeat(served.shape[1], axis=1))
            sparse, more = powers_from(problem, copies, starts, settings, restarts=False)
            powered, states = np.hstack([powered, sparse]), np.hstack([states, more])
    return choices._replace(values=powered), states


def best_powers_over_band(problem: Problem, choices: Directions, settings: Settings) -> Iterator[Complex]:
    """Each set of beams, which has an item for each block of a band, with its best powers."""
    blocks, settings = problem.constraints.blocks, settings._replace(needs_bound=False)
    for values in choices.values.swapaxes(0, 1):
        beams = choices._replace(values=normalised(values[:, None], axis=3))
        with np.errstate(all="ignore"):
            scalar = beams.problem_of_powers(problem)
            start = np.abs(regularised(scalar)[:, 0]) * np.eye(blocks, dtype=complex)
            found = strategy.optimise(scalar, settings, start, restarts=False)
        yield beams.dense()[:, 0] * np.abs(np.nan_to_num(found.beams)).sum(axis=2, keepdims=True)
        if settings.clock.is_late:
            return


def _narrowed(
    search: Callable[[Directions, Real], tuple[Complex, Real]], choices: Directions, first: Real
) -> tuple[Directions, Complex, Real]:
    """Search a few sets that lie evenly, and then both sides of the best, each time half as far away.

    That finds the best of all if they have one peak. If an item has no feasible set by then, all are tried.
    Returns the sets that were tried, and what `search` made of them.
    """
    (items, count), item = first.shape[:2], np.arange(len(first))[:, None]
    step = 2 ** (count.bit_length() - 2)
    tried = sets = np.tile(np.arange(step - 1, count, step), (items, 1))
    powered, states = search(choices.chosen(sets), first[item, sets])
    while step := step // 2:
        sets = (tried[item, ranked(states)[:, :1]] + [-step, step]).clip(0, count - 1)
        beams, more = search(choices.chosen(sets), first[item, sets])
        tried = np.hstack([tried, sets])
        powered, states = np.hstack([powered, beams]), np.hstack([states, more])
    if (is_lost := states[..., 1].all(axis=1)).any():
        beams, more = search(choices, first)
        best = ranked(more)[is_lost, 0]
        tried[is_lost, 0] = best
        powered[is_lost, 0], states[is_lost, 0] = beams[is_lost, best], more[is_lost, best]
    return choices.chosen(tried), powered, states


def _is_linear(problem: Problem) -> bool:
    """Whether the least powers that meet the targets are the best for the cost and for every limit."""
    has_floors = any(part.role is Role.GENERAL for part in problem.row_parts)
    return isinstance(problem.utility, Power) and not (problem.links.are_means or has_floors)


def powers_from(
    problem: Problem, beams: Directions, first: Real, settings: Settings, *, restarts: bool
) -> tuple[Complex, Real]:
    """The `values` of beams of length 1 with their best powers, from the powers `first`; and their states."""
    scalar, shape = beams.problem_of_powers(problem), beams.values.shape[:3]
    is_power, first = isinstance(problem.utility, Power), first.reshape(-1, shape[2])
    if _is_linear(problem):
        powers, feasible = _least_powers(scalar, first)
        amplitudes, costs = np.sqrt(powers), powers.sum(axis=1)
    else:
        start = np.sqrt(first)[..., None] * np.eye(shape[2], dtype=complex)
        found = strategy.optimise(scalar, settings, start, restarts=restarts)
        amplitudes, feasible = np.abs(found.beams.diagonal(axis1=1, axis2=2)), found.feasible
        costs = found.values if is_power else -found.values
    states = np.column_stack([np.nan_to_num(costs), ~feasible]).reshape(*shape[:2], 2)
    return beams.values * amplitudes.reshape(*shape, 1), states


def _least_powers(scalar: Problem, first: Real) -> tuple[Real, Mask]:
    """The least powers that meet the targets, or else `first`; and where those keep every limit."""
    gains = [_gains(scalar, part) for part in range(len(scalar.row_parts))]
    least, exists = least_powers_of_each(gains[0], np.full(gains[0].shape[1], -1.0))
    powers = np.where(exists[:, None], least, first)
    excess = [
        (it @ powers[..., None])[..., 0] - part.upper
        for it, part in zip(gains, scalar.row_parts, strict=True)
    ]
    return powers, np.hstack(excess).max(axis=1) <= TOLERANCE


def _gains(scalar: Problem, part: int) -> Real:
    """`(items, forms, blocks)`: the value of each form of a part, per unit of each beam's power."""
    forms = scalar.row_parts[part].forms
    gains = np.broadcast_to(forms.loading, (scalar.items, *forms.loading.shape[-2:]))
    if not forms.rows.size:
        return gains
    return gains + np.add.reduceat(forms.weights * squared(forms.rows), forms.starts[:-1], axis=1)


def _rating(scalar: Problem) -> Callable[[Real], Real]:
    """The utility `(items, sets)` of the groups' powers `(items, sets, groups)`; streams share equally."""
    links, utility, items, streams = scalar.targets, scalar.utility, scalar.items, scalar.links.streams or 1
    assert links is not None and isinstance(utility, Rates)
    count, blocks = len(links.starts) - 1, scalar.constraints.blocks
    if scalar.links.streams:  # each beam's covariance at each link
        images = links.rows.reshape(items, count, -1, blocks).mT
        total = images[..., None] * images[..., None, :].conj()
        loads = links.loading.clip(min=0)[..., None, None] * np.eye(images.shape[3])
        is_other = (links.weights[..., links.starts[:-1], :] > 0)[..., None, None]
        terms = np.stack([total + loads, total * is_other + loads], axis=3)
    else:
        loads = links.loading.clip(min=0)
        gains = _gains(scalar, 0) - loads
        terms = np.stack([np.abs(gains) + loads, gains.clip(min=0) + loads], axis=3)[..., None, None]
    rx, order = terms.shape[-1], utility.groups.argsort(kind="stable")
    firsts = utility.groups[order].searchsorted(np.arange(utility.weights.shape[1]))
    by_group = terms[:, order].swapaxes(1, 2).reshape(items, blocks // streams, streams, -1).mean(axis=2)

    def rate(powers: Real) -> Real:
        heard = (powers @ by_group).reshape(-1, count, 2, rx, rx) + np.eye(rx)
        logs = np.linalg.slogdet(heard).logabsdet if rx > 1 else np.log(heard[..., 0, 0].real)
        rates = (logs[..., 0] - logs[..., 1]).reshape(*powers.shape[:2], count)
        rates = rates if len(firsts) == count else np.minimum.reduceat(rates, firsts, axis=2)
        return np.nan_to_num(utility.of(rates, utility.weights[:, None]))

    return rate


def _few_groups(rate: Callable[[Real], Real], total: Real, count: int, settings: Settings) -> Mask:
    """`(items, starts, count)`: the best ways found to share the power `total` equally among some groups.

    The best sets of each size grow by the groups that add most, as long as that raises the `rate`.
    """
    item, step = np.arange(len(total))[:, None], -(-count // _MOST_SIZES)
    sets, kept_sets, scores = np.zeros((len(total), 1, count), bool), list[Mask](), list[Real]()
    best, is_growing = np.full(len(total), -np.inf), np.ones(len(total), bool)
    marks = np.random.default_rng(0).integers(2**62, size=count)  # their sums tell sets apart

    def with_one_more(sets: Mask, size: int) -> tuple[Mask, Real]:
        grown = (sets[:, :, None] | np.eye(count, dtype=bool)).reshape(len(sets), -1, count)
        return grown, np.where(
            sets.reshape(len(sets), -1), -np.inf, rate(grown * total[:, None, None] / size)
        )

    for size in (*range(1, count, step), count):
        if scores and (leap := size - 1 - int(sets[0, 0].sum())):
            gains = with_one_more(sets := sets[:, :1], size - leap)[1]
            sets[item, 0, np.argsort(-gains, axis=1)[:, :leap]] = True
        grown, values = with_one_more(sets, size)
        order = np.argsort(keys := np.where(values > -np.inf, grown @ marks, 0), axis=1, kind="stable")
        is_repeat = np.diff(keys[item, order], axis=1) == 0
        values[is_repeat.nonzero()[0], order[:, 1:][is_repeat]] = -np.inf
        kept = np.argsort(-values, axis=1, kind="stable")[:, : efforts.SETS_KEPT[settings.effort]]
        scores.append(np.where(is_growing[:, None], values[item, kept], -np.inf))
        sets = grown[item, np.where(values[item, kept] > -np.inf, kept, kept[:, :1])]
        kept_sets.append(sets.copy())
        is_growing &= scores[-1][:, 0] > best
        best = np.maximum(best, scores[-1][:, 0])
        if not is_growing.any():
            break
    chosen = np.argsort(-np.hstack(scores), axis=1, kind="stable")[:, : efforts.SETS_TRIED[settings.effort]]
    return np.hstack(kept_sets)[item, chosen]
