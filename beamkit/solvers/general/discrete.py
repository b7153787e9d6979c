"""Local search over unknowns with a few phases each: quantised phase shifters, and signs in binary QCQPs.

Each of several starts is rounded to the grid, and improved by single-entry moves until none helps. Most
starts are annealed on the way (Kirkpatrick, Gelatt and Vecchi, 1983), because the worst of many constraints
makes local optima plentiful.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamkit.numeric import Complex, Index, Real, nearest_codes
from beamkit.qcqp.forms import norms
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.clock import NO_LIMIT, Clock
from beamkit.solvers.general.annealing import COST, FIXED_COST, FULL_PENALTY, PENALTY, VIOLATION, Grid, anneal

_MOST_DESCENTS = 60  # sweeps without heat, which end as soon as one finds no move
_QCQP_SWEEPS = 50  # of annealing, from each start
_WORK_PER_CALL = 1e8  # floating-point operations: about a tenth of a second


class Cooling(NamedTuple):
    """A geometric schedule of temperatures, which are shares of what a move typically loses."""

    sweeps: int
    hottest: float = 0.6
    coldest: float = 0.04


class GridPoint(NamedTuple):
    """A point of a `Grid`. Of two points, the one with the lower `rank` is better.

    Attributes:
        codes: `(blocks, width)`.
        powers: `(blocks,)`.
        rank: The violation, and the cost.
    """

    codes: Index
    powers: Real
    rank: tuple[float, float]


def sweep_work(grid: Grid) -> float:
    """About how many floating-point operations one sweep takes."""
    (blocks, rows), forms, width = grid.origin.shape, len(grid.upper), len(grid.columns)
    return (2.0 * blocks * width + 40) * (100 + 10 * rows + 8 * blocks * forms + blocks**3)


def search_grid(
    grid: Grid,
    starts: Iterable[Complex],
    powers: Real,
    rng: np.random.Generator,
    *,
    coolings: Sequence[Cooling],
    clock: Clock,
) -> GridPoint:
    """The best point found from the roundings of `starts`, each `(blocks, width)`; there must be one.

    The first start only descends, so the result is no worse than its rounding. The others take turns at
    the `coolings` first. When the time is up, the search ends with what it has.
    """
    found: list[GridPoint] = []
    for start, cooling in zip(starts, chain([Cooling(0)], cycle(coolings)), strict=False):
        found.append(_annealed(grid, start, powers, rng, cooling, clock))
        if clock.is_late:
            break
    return min(found, key=lambda point: point.rank)


def _annealed(
    grid: Grid, start: Complex, powers: Real, rng: np.random.Generator, cooling: Cooling, clock: Clock
) -> GridPoint:
    """One start's sweeps, in calls so short that Ctrl-C and the deadline act soon."""
    heats = np.geomspace(cooling.hottest, cooling.coldest, cooling.sweeps)
    heats = np.append(heats, np.zeros(_MOST_DESCENTS))
    codes, powers, state = np.ascontiguousarray(nearest_codes(start, grid.phases)), powers.copy(), np.zeros(6)
    state[PENALTY] = FULL_PENALTY
    per_call = max(1, int(min(_WORK_PER_CALL / sweep_work(grid), cooling.sweeps + 4)))
    for first in range(0, len(heats), per_call):
        part = heats[first : first + per_call]
        draws = rng.standard_exponential((len(part), *codes.shape))
        if anneal(grid, codes, powers, state, part, draws) or clock.is_late:
            break
    violation, cost = (math.inf if math.isnan(it) else float(it) for it in state[[VIOLATION, COST]])
    return GridPoint(codes, powers, (violation, cost))


def search_qcqp(
    problem: QCQP,
    starts: Iterable[Complex],
    rng: np.random.Generator,
    *,
    phases: int = 2,
    centre: ArrayLike = 0.0,
    radius: ArrayLike = 1.0,
    clock: Clock = NO_LIMIT,
) -> Complex:
    """`search_grid` for a QCQP whose unknowns are `centre + radius * exp(2πjk / phases)`, entry by entry.

    The defaults are signs, and a centre and a radius of 0.5 are zeros and ones. Leave out of `problem` the
    constraints that only say so: they would cost time. The caller must verify the result.

    Examples:
        >>> import numpy as np, beamkit as bk
        >>> cut = bk.QCQP.from_matrices([[0, 1], [1, 0]], [], field="real")
        >>> search_qcqp(cut, [np.ones(2)], np.random.default_rng(0)).real
        array([-1.,  1.])
    """
    middle, size = np.broadcast_to(centre, problem.size), np.broadcast_to(radius, problem.size)
    grid, one = _grid_of(problem, middle, size, phases), np.ones(1)
    offsets = ((start - middle)[None] for start in starts)
    codes = search_grid(grid, offsets, one, rng, coolings=[Cooling(_QCQP_SWEEPS)], clock=clock).codes[0]
    return middle + size * np.exp(2j * np.pi / phases * codes).round(15)


def _grid_of(problem: QCQP, centre: Complex, radius: Real, phases: int) -> Grid:
    """The problem as one block, with each form divided by its largest bound or, with none, by its size."""
    size = problem.size
    cost = problem.cost or KroneckerForms.identity(problem.forms.width, problem.forms.blocks)
    forms = cost.factored().extended(problem.forms.factored())
    b = np.zeros((forms.count, size), complex)
    b[0], b[1:] = (0 if it is None else it for it in (problem.b0, problem.b))
    lower, upper = np.append(-np.inf, problem.lower), np.append(np.inf, problem.upper)
    length = float(np.linalg.norm(np.abs(centre) + radius))
    sizes = np.append(norms(cost), norms(problem.forms)) * length**2 + 2 * np.linalg.norm(b, axis=1) * length
    bounds = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
    units = np.where(bounds > 0, bounds, np.where(sizes > 0, sizes, 1.0))

    rows, weights, blocks = [], [], np.eye(forms.blocks)
    for j in range(forms.count):
        own = slice(*forms.starts[j : j + 2])
        loading = forms.loading[j].repeat(forms.width)
        # -2 Re(b^H x) = |b| (|u^H x - t|^2 - |u^H x + t|^2) / (2t), for u = b / |b| and any t.
        gain = float(np.linalg.norm(b[j]))
        linear = np.tile(b[j].conj() / (gain or 1), (2 * (gain > 0), 1))
        signs = np.array([1.0, -1.0])[: len(linear)]
        squares = np.concatenate([np.kron(blocks, forms.rows[own]), np.eye(size)[loading != 0]])
        shifts = np.append(np.zeros(len(squares)), -length * signs)
        rows.append(np.column_stack([np.concatenate([squares, linear]), shifts]))
        factors = [forms.weights[own].T.ravel(), loading[loading != 0], signs * gain / (2 * length)]
        weights.append(np.concatenate(factors) / units[j] * (j > 0 or problem.cost is not None))
    F = np.concatenate(rows)
    return Grid(
        columns=np.ascontiguousarray((F[:, :-1] * radius).T),
        origin=(F @ np.append(centre, 1))[None],
        weights=np.concatenate(weights)[None],
        constants=np.zeros((1, forms.count)),
        starts=np.cumsum([0, *map(len, rows)]),
        lower=lower / units,
        upper=upper / units,
        levels=np.full(forms.count, -1),
        slopes=np.ones(forms.count),
        priorities=np.zeros(0),
        used=np.ones((1, size), bool),
        phases=phases,
        objective=FIXED_COST,
        scalable=False,
    )
