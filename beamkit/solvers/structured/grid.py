"""Annealing for weights on a grid of phases, where every limit on power is linear in the beams' powers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, Mask
from beamkit.qcqp.forms import squared
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, Role, Rows
from beamkit.solvers import efforts
from beamkit.solvers.general import annealing
from beamkit.solvers.general.annealing import Grid
from beamkit.solvers.general.discrete import Cooling, search_grid, sweep_work
from beamkit.solvers.structured.found import Settings
from beamkit.solvers.structured.problem import Problem, power_limits
from beamkit.solvers.structured.steps import records as at

_FEWEST_STARTS, _SWEEPS_TO_SETTLE = 8, 6
_SMALL_ARRAY = 24  # up to here, annealing from scratch can beat the continuous design's neighbourhood
_AMPLE_POWER = 1e6  # times the continuous design's: the limit under which margins are compared
_OBJECTIVES = {  # with a free modulus, and with a fixed one
    at.MIN_POWER: (annealing.LEAST_COST, annealing.FIXED_COST),
    at.MAX_MARGIN: (annealing.LARGEST_MARGIN, annealing.FIXED_MARGIN),
    at.MAX_RATE: (annealing.SUM_RATE, annealing.SUM_RATE),
    at.MAX_LOG_RATE: (annealing.LOG_RATE, annealing.LOG_RATE),
}


def anneal(
    problem: Problem,
    sources: Sequence[Complex],
    settings: Settings,
    rng: np.random.Generator,
    *,
    is_long: bool,
) -> list[Complex]:
    """The best beams found near each source. Each gets one start; if `is_long`, the first gets many."""
    if not sources:
        return []
    grid, effort = _grid(problem, float(squared(sources[0]).sum())), settings.effort
    affordable = efforts.ANNEALING_WORK[effort] / sweep_work(grid)
    sweeps = int(min(affordable / _FEWEST_STARTS, efforts.ANNEALING_SWEEPS[effort]))
    quench = Cooling(min(sweeps, _SWEEPS_TO_SETTLE), 0.03, 0.01)
    coolings = [quench, quench, quench, Cooling(sweeps, 0.11, 0.015)]
    if problem.constraints.width <= _SMALL_ARRAY:
        coolings[1] = Cooling(sweeps)
    each = _SWEEPS_TO_SETTLE + sum(it.sweeps for it in coolings) / len(coolings)
    count = int(min(max(affordable / each, 1), efforts.ANNEALING_STARTS[effort]))
    found, modulus, sizes = [], problem.moduli and problem.moduli.modulus, grid.used.sum(axis=1)
    for number, beams in enumerate(sources):
        powers = np.full(len(beams), modulus**2) if modulus else squared(beams).sum(axis=1) / sizes
        starts = _turned(beams, count if is_long and not number else 1, rng)
        point = search_grid(grid, starts, powers, rng, coolings=coolings, clock=settings.clock)
        is_usable = np.isfinite(point.powers).all() and (point.powers > 0).all()
        amplitudes = np.sqrt(point.powers if is_usable else powers)[:, None] * grid.used
        found.append(amplitudes * np.exp(2j * np.pi / grid.phases * point.codes))
    return found


def _turned(beams: Complex, count: int, rng: np.random.Generator) -> Iterator[Complex]:
    """The beams, and copies with a random common phase each: equally good, but they round differently."""
    yield beams
    for _ in range(count - 1):
        yield beams * np.exp(2j * np.pi * rng.random((len(beams), 1)))


def _single(forms: KroneckerForms) -> KroneckerForms:
    """The forms without the first axis of a stack of one."""
    rows, loading = forms.rows.reshape(forms.rows.shape[-2:]), forms.loading.reshape(forms.loading.shape[-2:])
    return replace(forms, rows=rows, loading=loading)


def _without_errors(part: Rows, used: Mask) -> Rows:
    """On entries of equal moduli, a diagonal is a loading."""
    if part.errors is None or part.errors.shape[-2] > 1:
        return part.as_rows(*used.T.shape)
    loading = part.forms.loading + part.loads(used / np.sqrt(used.sum(axis=1, keepdims=True)))
    return Rows(part.role, replace(part.forms, loading=loading), part.upper)


def _grid(problem: Problem, power: float) -> Grid:
    """The problem for the annealing kernel. `power` is about that of a good design."""
    width, blocks = problem.constraints.width, problem.constraints.blocks
    utility, serving = problem.utility, problem.weights.serving
    used = np.ones((blocks, width), bool) if serving is None else serving.T.copy()
    is_fixed, levels = bool(problem.moduli and problem.moduli.modulus), utility.levels
    cost, sizes = _single(utility.form or KroneckerForms.identity(width, blocks)), used.sum(axis=1)
    kind = _OBJECTIVES[utility.kind][is_fixed]
    parts = [_without_errors(part, used) for part in problem.constraints.parts if isinstance(part, Rows)]
    shares = [np.full((int(kind == annealing.LEAST_COST), blocks), 1 / (_AMPLE_POWER * power))]
    for it in problem.constraints.parts:
        if isinstance(it, EntrySets):
            shares.append(np.add.reduceat(used.T[it.entries] / sizes, it.starts[:-1]) / it.limits[:, None])
    if len(loading := np.unique(np.concatenate(shares), axis=0)):
        parts.append(power_limits(loading[-1:] if used.all() else loading, width))
    forms = cost.scaled(1 / (power * (squared(cost.rows).sum() / width + cost.loading[:, 0])))
    for part in parts:
        forms = forms.extended(_single(part.forms))
    bounds = [(-math.inf, math.inf), *((part.lower, part.upper) for part in parts)]
    lower, upper = np.repeat(bounds, [1, *(part.size for part in parts)], axis=0).T.copy()
    owners, slopes, first = np.full(forms.count, -1), np.ones(forms.count), slice(1, 1 + parts[0].size)
    if kind != annealing.FIXED_COST and parts[0].role is Role.TARGET:
        owners[first], slopes[first] = (0, 1) if levels is None else (levels.owners, np.ravel(levels.slopes))
    return Grid(
        columns=np.ascontiguousarray(forms.rows.T),
        origin=np.zeros((blocks, len(forms.rows)), complex),
        weights=np.ascontiguousarray(forms.weights.T),
        constants=np.ascontiguousarray(sizes[:, None] * forms.loading.T),
        starts=forms.starts,
        lower=lower,
        upper=upper,
        levels=owners,
        slopes=slopes,
        priorities=np.ones(int(owners.max() >= 0)) if levels is None else levels.priorities[0].copy(),
        used=used,
        phases=problem.weights.grid,
        objective=kind,
        scalable=not is_fixed,
    )
