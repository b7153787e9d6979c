"""The linear system of the optimality conditions, reduced to its constraints and levels.

Its unknowns are changes of the beams, the multipliers and the levels. Each block's Hessian is inverted by one
small factorisation per group and the Woodbury identity. Multipliers are in the `units` of their rows.
"""

from typing import Any, NamedTuple

import numpy as np

from beamkit.gradients.derivatives import Derivatives
from beamkit.numeric import Complex, Index, Mask, Real

_RIDGE = 1e-12  # keeps a singular system solvable; its solution is then large, which shows it
_ROUND_OFF = 1e-11
_MOST_PIVOTS = 40


class Change(NamedTuple):
    """A solution of the system, or its right side. Each field has a first axis of items."""

    beams: Complex
    rows: Real
    levels: Real


class System:
    """The system of some `candidates` among the rows, `(items, rows)`, for some right sides in the beams.

    `sides` is `(items, blocks, count, columns, antennas)`.
    """

    def __init__(self, derivatives: Derivatives, candidates: Mask, sides: Complex) -> None:
        at = Derivatives._make(it.numpy(force=True) for it in derivatives)
        count, blocks, local = at.jacobian.shape[:3]
        self._items, self._size = np.arange(count)[:, None], candidates.shape[1]
        self._rows = _first(candidates)
        self._is_candidate = candidates[self._items, self._rows]

        caps = (self._size - local) // max(blocks - 1, 1)  # a block's own rows, which come last
        row_of = np.arange(local) + caps * np.arange(blocks)[:, None] * (np.arange(local) >= local - caps)
        chosen = _first(candidates[:, row_of])
        row = row_of[np.arange(blocks)[:, None], chosen]
        scale = (candidates / at.units)[self._items[..., None], row]
        jacobian = _rows_of(at.jacobian, chosen) * (scale[..., None, None] * at.free[:, None, None])
        self._place = (candidates.cumsum(axis=1) - 1)[self._items[..., None], row].clip(0)

        solved = _flat(_solve_hessian(at, np.concatenate([jacobian, sides * at.free[:, None, None]], axis=2)))
        self._shape, known = sides.shape[3:], chosen.shape[2]
        self._directions, self._free_changes = solved[:, :, :known], solved[:, :, known:]
        products, size = _flat(jacobian) @ solved.mT, self._rows.shape[1]
        entries = (self._items[..., None] * size + self._place)[..., None]
        schur = _sums(entries * size + self._place[:, :, None], products[..., :known], (count, size, size))
        width = sides.shape[2]
        self._free_rows = _sums(
            entries * width + np.arange(width), products[..., known:], (count, size, width)
        )
        levels = (at.level_jacobian / at.units[..., None])[self._items, self._rows]
        curvature = at.level_curvature[..., None] * np.eye(levels.shape[2])
        self._matrix = np.block([[-schur, levels], [levels.mT, curvature]])

    def solve(self, side: int, rows: Real, levels: Real, active: Mask) -> Change:
        """For one of the `sides` and these other parts, with the `active` rows as equations."""
        right = self._right(side, rows, levels)
        return self._change(side, self._solve(slice(None), right, active[self._items, self._rows]))

    def minimise(self, excess: Real, gradient: Real, active: Mask) -> tuple[Change, Mask]:
        """The step of the quadratic model, whose first side must be zero; and the rows that then bind.

        `Change.rows` holds the new multipliers. The `active` rows are a guess, changed one at a time.
        """
        right, size = self._right(0, -excess, -gradient), self._rows.shape[1]
        binds = active[self._items, self._rows] & self._is_candidate
        found, left = np.empty_like(right), np.arange(len(right))
        for _ in range(_MOST_PIVOTS):
            found[left] = self._solve(left, right[left], binds[left])
            after = (self._matrix[left] @ found[left, :, None])[:, :size, 0] - right[left, :size]
            negative = np.where(binds[left], -found[left, :size], 0)
            broken = np.where(self._is_candidate[left] & ~binds[left], after, 0)
            faults = np.where((negative > _ROUND_OFF).any(axis=1, keepdims=True), negative, broken)
            is_wrong = faults.max(axis=1) > _ROUND_OFF
            if not len(left := left[is_wrong]):
                break
            binds[left, faults[is_wrong].argmax(axis=1)] ^= True
        found[left] = np.nan
        return self._change(0, found), self._in_all_rows(binds)

    def _right(self, side: int, rows: Real, levels: Real) -> Real:
        return np.hstack([rows[self._items, self._rows] - self._free_rows[..., side], levels])

    def _solve(self, items: Any, right: Real, binds: Mask) -> Real:
        counts = np.pad(binds, ((0, 0), (0, right.shape[1] - binds.shape[1])), constant_values=True)
        matrix = _restricted(self._matrix[items], counts)
        right = np.where(counts, right, 0)[..., None]
        ridge = _RIDGE * np.where(np.arange(right.shape[1]) < binds.shape[1], -1, 1)
        regular = matrix + ridge * np.eye(len(ridge)) * (1 + abs(matrix))
        return _solved(regular, right)[..., 0]

    def _change(self, side: int, found: Real) -> Change:
        size = self._rows.shape[1]
        multipliers = found[self._items[..., None], self._place]
        beams = self._free_changes[:, :, side] - (multipliers[:, :, None] @ self._directions)[:, :, 0]
        beams = beams.view(complex).reshape(*beams.shape[:2], *self._shape)
        return Change(beams, self._in_all_rows(found[:, :size]), found[:, size:])

    def _in_all_rows(self, values: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(values), self._size), values.dtype)
        spread[self._items, self._rows] = values
        return spread


def _solve_hessian(at: Any, sides: Complex) -> Complex:
    chosen = _first(at.right.any(axis=(3, 4)))
    left, right = (_rows_of(it, chosen) * at.free[:, None, None] for it in (at.left, at.right))
    both = np.concatenate([left, sides], axis=2)
    groups, antennas = at.matrices.shape[2:4]
    matrices = _restricted(at.matrices, at.free[:, None, :: both.shape[3] // groups])
    by_group = both.reshape(*both.shape[:3], groups, -1, antennas).swapaxes(2, 3)
    solved = _solved(
        matrices + _RIDGE * np.eye(antennas), by_group.reshape(*matrices.shape[:3], -1, antennas).mT
    )
    solved = _flat(solved.mT.reshape(by_group.shape).swapaxes(2, 3).reshape(both.shape))
    products, terms = _flat(right) @ solved.mT, chosen.shape[2]
    amounts = _solved(products[..., :terms] + (1 + _RIDGE) * np.eye(terms), products[..., terms:])
    return (solved[:, :, terms:] - amounts.mT @ solved[:, :, :terms]).view(complex).reshape(sides.shape)


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """`np.linalg.solve`, with NaN for an item that is singular."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(sides, np.nan)
        return np.stack(list(map(_solved, matrices, sides)))


def _restricted(matrices: np.ndarray, kept: Mask) -> np.ndarray:
    """The identity in place of the other rows and columns."""
    return np.where(kept[..., None] & kept[..., None, :], matrices, np.eye(kept.shape[-1]))


def _first(mask: Mask) -> Index:
    """Along the last axis, where a mask is true; then other places, so that all have as many."""
    return np.argsort(~mask, axis=-1, kind="stable")[..., : max(mask.sum(axis=-1).max(), 1)]


def _rows_of(gradients: Complex, chosen: Index) -> Complex:
    items, blocks, _ = np.ix_(*map(range, chosen.shape))
    return gradients[items, blocks, chosen]


def _flat(gradients: Complex) -> Real:
    """The last two axes as one real vector."""
    return np.ascontiguousarray(gradients).reshape(*gradients.shape[:-2], -1).view(float)


def _sums(places: Index, values: Real, shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(places.ravel(), values.ravel(), np.prod(shape)).reshape(shape)
