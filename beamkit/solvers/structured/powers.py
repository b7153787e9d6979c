"""The best powers for beams whose directions are fixed: the same search, with one unknown per beam."""

from collections.abc import Callable

import numpy as np

from beamkit.numeric import Complex, Mask, Real, normalised
from beamkit.qcqp.forms import squared
from beamkit.solvers import efforts
from beamkit.solvers.structured import strategy
from beamkit.solvers.structured.descender import ranked
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Power, Rates

_QUIET = 1e-2  # the SNR of a beam that a start leaves out; at 0 its gradient would vanish


def best_powers(problem: Problem, choices: Complex, settings: Settings) -> Complex:
    """The beams in `choices`, `(sets, blocks, width)`, with the best powers found; some sets come repeatedly.

    The problem is convex in the powers for zero forcing, and in their logarithms for all but the sum rate.
    That has local optima under interference, so the search restarts, and also tries serving few beams.
    """
    utility, blocks, streams = problem.utility, problem.constraints.blocks, problem.links.streams or 1
    directions, allowed = normalised(choices, axis=2), problem.power_allowed()[0]
    settings, own = settings._replace(needs_bound=False), np.eye(blocks, dtype=bool)

    def search(beams: Complex, powers: Real, *, restarts: bool) -> tuple[Complex, Real]:
        scalar = problem.within(beams.mT, own)
        found = strategy.optimise(scalar, settings, np.sqrt(powers)[..., None] * own + 0j, restarts=restarts)
        sign = 1 if isinstance(utility, Power) else -1
        states = np.column_stack([sign * np.nan_to_num(found.values), ~found.feasible])
        return beams * np.abs(found.beams).sum(axis=2, keepdims=True), states

    with np.errstate(all="ignore"):
        equal = np.full(choices.shape[:2], allowed / blocks)
        first = squared(choices).sum(axis=2) if isinstance(utility, Power) else equal
        powered, states = search(directions, first, restarts=True)
        if not isinstance(utility, Rates) or utility.serves_all or blocks == streams:
            return powered
        best = directions[ranked(states)[0]]

        def value(shares: Real) -> Real:
            beams = best * np.sqrt(shares.repeat(streams, axis=1) / streams)[..., None]
            return utility.of(utility.least_by_group(problem.rates(beams)), utility.weights[0])

        gain = squared(problem.row_parts[0].forms.rows).sum(axis=1).max()
        starts = _sparse_powers(value, blocks // streams, allowed, gain, settings.effort) / streams
        sparse, _ = search(np.tile(best, (len(starts), 1, 1)), starts.repeat(streams, axis=1), restarts=False)
        return np.concatenate([powered, sparse])


def _sparse_powers(
    value: Callable[[Real], Real], count: int, total: float, gain: float, effort: efforts.Effort
) -> Real:
    """`(starts, count)`: the best ways found to share the power `total` equally among some of the beams.

    The best sets of each size grow by one beam, as long as that raises `value`, which rates each row of
    powers. The other beams get a power that the largest `gain` leaves far under the noise.
    """
    sets: Mask = np.zeros((1, count), bool)
    scored: list[tuple[float, Mask]] = []
    for size in range(1, count + 1):
        grown = {it.tobytes(): it for it in (sets[:, None] | np.eye(count, dtype=bool))[~sets]}
        sets = np.array(list(grown.values()))
        values = np.nan_to_num(value(np.where(sets, total / size, 0.0)))
        has_gained = all(values.max() > it for it, _ in scored)
        kept = np.argsort(-values, kind="stable")[: efforts.SETS_KEPT[effort]]
        sets = sets[kept]
        scored += zip(values[kept], sets, strict=True)
        if not has_gained:
            break
    scored.sort(key=lambda pair: -pair[0])
    chosen = np.array([it for _, it in scored[: efforts.SETS_TRIED[effort]]])
    quiet = _QUIET * total / (count + total * gain)
    return np.where(chosen, total / chosen.sum(axis=1, keepdims=True), quiet)
