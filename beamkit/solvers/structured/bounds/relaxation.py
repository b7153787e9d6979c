"""The semidefinite relaxation (SDR) as `X = V V^H` with a few columns per block (Burer and Monteiro, 2003).

The same descent finds those columns. The relaxation counts as solved only if its multipliers prove so.
"""

from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Mask
from beamkit.solvers.kernels.planar import to_complex, to_planar
from beamkit.solvers.structured.bounds.multipliers import prove
from beamkit.solvers.structured.descender import SOFT, Descender
from beamkit.solvers.structured.descent import CONVERGED, COST, DIVERGED, STATUS, VIOLATION, Descents
from beamkit.solvers.structured.found import OPTIMAL

_RANKS = {3: 5.0, 8: 30.0}  # columns per block, each with its largest penalty: a low one keeps proofs sharp
_LARGE_RANKS = (8, 6, 4, 3)  # a large problem gets one attempt, at the first of these that it can afford
_USUAL_ROUNDS = 40
_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-8)  # the proof is tried at each
_ROUGH = (2e-2, 2e-3)  # come first where a rough bound will do
_GAP = 1e-4  # between the relaxation's point and its bound, which it aims for
_NEW_COLUMN = 0.3  # the size of a random column beside the known ones


class Relaxed(NamedTuple):
    """One entry per item.

    Attributes:
        columns: `(items, blocks, rank, width)`.
        solved: Whether the bound is proved to be the relaxation's.
        diverged: Whether its constraints seem to conflict.
    """

    columns: Complex
    solved: Mask
    diverged: Mask


def relax(search: Descender, items: Index, enough: float = OPTIMAL) -> Relaxed:
    """Grow the best points of `items` into the relaxation's solutions, or until their gaps are `enough`."""
    ranks, blocks, width = _ranks(search), len(search.layout.shape.views), search.layout.outline.inputs
    columns = np.zeros((len(items), blocks, max(ranks), width), complex)
    columns[:, :, 0] = to_complex(search.best.best[items].reshape(-1, blocks, 2, width))
    solved, diverged = np.zeros((2, len(items)), bool)
    left, known = np.arange(len(items)), 1
    for rank, largest_penalty in ranks.items():
        x, these = columns[left, :, :rank], items[left]
        spread = _NEW_COLUMN * np.linalg.norm(search.layout.spread(x.swapaxes(1, 2)), axis=1)[:, :, None]
        x[:, :, known:] = spread * search.noise(rank, blocks, rank - known, width)
        relaxed = search.new(
            these, to_planar(x), SOFT, search.allowed_work / search.work(rank), largest_penalty
        )
        _converge(search, relaxed, enough)
        columns[left, :, :rank] = np.nan_to_num(to_complex(relaxed.best.reshape(*x.shape[:3], 2, width)))
        reached = relaxed.state[:, VIOLATION] <= _GAP
        solved[left] = reached & (relaxed.state[:, COST] - search.bounds[these] <= OPTIMAL / 2)
        conflict = ~reached & ~search.feasible[these]  # these multipliers may prove infeasibility
        search.best.multipliers[these[conflict]] = relaxed.multipliers[conflict]
        diverged[left] = conflict & (relaxed.state[:, STATUS] == DIVERGED)
        left, known = left[~diverged[left] & ~solved[left] & (search.gaps[these] > enough)], rank
        if not len(left) or search.settings.clock.is_late or rank >= width:
            break
    return Relaxed(columns, solved, diverged)


def _ranks(search: Descender) -> dict[int, float]:
    if not search.is_large:
        return _RANKS
    affordable = (rank for rank in _LARGE_RANKS if _USUAL_ROUNDS * search.work(rank) <= search.allowed_work)
    return {next(affordable, _LARGE_RANKS[-1]): min(_RANKS.values())}


def _converge(search: Descender, relaxed: Descents, enough: float) -> None:
    """Descend to ever smaller tolerances, until the multipliers prove the cost or the best point optimal."""
    unsolved, gap = np.ones(len(relaxed.items), bool), OPTIMAL / 4 if search.is_large else _GAP
    for tolerance in _ROUGH * (enough > OPTIMAL) + _TOLERANCES:
        prove(search, search.resume(relaxed, tolerance, unsolved), unsolved.nonzero()[0])
        unsolved &= relaxed.state[:, COST] - search.bounds[relaxed.items] > gap
        unsolved &= (relaxed.state[:, STATUS] == CONVERGED) & (search.gaps[relaxed.items] > enough)
        if not unsolved.any() or search.settings.clock.is_late:
            break
