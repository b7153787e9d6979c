"""Where the descent starts, and the one loop over further starts."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count

import numpy as np

from beamkit.numeric import Complex, Index, Mask, Real, eigenvectors, equal_columns, normalised
from beamkit.qcqp.forms import adjoint, squared
from beamkit.qcqp.structured import Role
from beamkit.solvers import efforts
from beamkit.solvers.clock import Clock
from beamkit.solvers.general import zero_forcing
from beamkit.solvers.kernels.planar import to_complex, to_planar
from beamkit.solvers.structured.descender import QUICK, SOFT, Descender
from beamkit.solvers.structured.descent import ROUNDS
from beamkit.solvers.structured.found import OPTIMAL
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.problem import Problem
from beamkit.solvers.structured.utilities import Margin, Own, Power, Rates

WAVE = 4  # starts per item in one call of the descent

_PERTURBATION = 1e-2  # of a start's power, so that it reaches floors and fills empty blocks
_PRIVATE = 0.05  # the amplitude of the groups' own beams beside a common one
_QUIET = 0.01  # the amplitude of a group that a start leaves out; at 0 its gradient would vanish
_USUAL_ROUNDS = 15
_LOOSE_SHARE = 0.3  # of what a step may spend: with a loose bound, the starts never end early
_STARTS_IF_INFEASIBLE = 4  # without a relaxation; after these, a search for a margin settles feasibility


def repeat(
    attempt: Callable[[Index, int], tuple[Mask, Real]],
    patience: Callable[[], Real],
    work: Real,
    size: int,
    clock: Clock,
) -> None:
    """Try waves of `size` starts on each item, until so many in a row gain nothing that more will not.

    Args:
        attempt: Tries the wave of a given number on some items. Returns where it gained, and its work.
        patience: For each item, how many starts in a row may gain nothing; 0 once it needs no more.
        work: What each item may spend.
        size: The starts in a wave.
        clock: The loop ends with it.
    """
    idle = np.zeros(len(work))
    for wave in count(1):
        (items,) = ((idle < patience()) & (work > 0)).nonzero()
        if not len(items) or clock.is_late:
            return
        gained, spent = attempt(items, wave)
        idle[items] = np.where(gained, 0, idle[items] + size)
        work[items] -= spent


def restart(search: Descender, which: Index, columns: Complex | None) -> None:
    """Improve the best points of the items `which`. A wider gap to a relaxation gets more starts.

    `columns` is `(which, blocks, rank, width)`: the factor of the relaxation's solution, to draw starts from.
    Without it they are regularised zero forcing, which needs a firmer penalty at low rates.
    """
    effort, round_work = search.settings.effort, search.work(1)
    is_margin = isinstance(search.layout.problem.utility, Margin)
    varied = _scattered if isinstance(search.layout.problem.utility, Own) else _varied

    def attempt(some: Index, wave: int) -> tuple[Mask, Real]:
        items = which[some]
        if columns is None:
            x, penalty = varied(search, items, wave), (2.0, 1.0)[wave % 2]
        else:
            x, penalty = _drawn(search, items, columns[some], 99 + wave), (SOFT, 1.0)[wave % 2]
        tried = search.descend(search.new(items.repeat(WAVE), x, penalty), QUICK)
        search.starts += WAVE
        return search.adopt(items, tried), tried.state[:, ROUNDS].reshape(-1, WAVE).sum(axis=1) * round_work

    def patience() -> Real:
        gaps, feasible = search.gaps[which], search.feasible[which]
        if columns is None:
            usual = efforts.STARTS_WITHOUT_RELAXATION[effort]
            missing = efforts.STARTS_IF_INFEASIBLE[effort] + usual if is_margin else _STARTS_IF_INFEASIBLE
            most = np.where(search.misses_targets[which], missing, usual)
        else:
            by_gap = efforts.STARTS_PER_DB[effort] * np.minimum(10 / np.log(10) * gaps, 1)
            most = by_gap.clip(efforts.FEWEST_STARTS[effort])
            most[~feasible] = efforts.STARTS_IF_INFEASIBLE[effort]
        return most * ~(gaps <= OPTIMAL) * search.settings.needs_beams

    allowed = search.allowed_work - WAVE * _USUAL_ROUNDS * round_work / 2
    allowed = _LOOSE_SHARE * search.allowed_work if columns is None else allowed
    repeat(attempt, patience, np.full(len(which), allowed), WAVE, search.settings.clock)


def first_point(layout: Layout, start: Complex | None) -> Real:
    """The given beams or zero forcing, perturbed where an entry or a block could be stuck at zero."""
    problem, share = layout.problem, _PERTURBATION**10
    if start is not None:
        x = layout.forward(start)
    elif problem.is_plain and not problem.utility.is_rate:
        x = zero_forcing.beams(layout.data.rows[:, 0], layout.data.weights, layout.outline.target_rows)
        if not (layout.has_floors or layout.has_moduli):
            return x
    else:
        x, share = layout.forward(regularised(problem)[:, 0]), 1e-6
        x = _with_aligned_phases(layout, x) if problem.is_band else x
    return perturbed(layout, x, _PERTURBATION if layout.has_floors and start is None else share)


def _with_aligned_phases(layout: Layout, x: Real) -> Real:
    """A band's beams along those of zero forcing, whose phases suit multicast, where there is room for it."""
    problem, (blocks, rows) = layout.problem, layout.data.weights.shape[1:]
    targets = np.arange(0, problem.constraints.parts[0].size, problem.links.block)
    if (
        problem.links.streams
        or problem.weights.serving is not None
        or not x.shape[1] < len(targets) <= x.shape[3]
    ):
        return x
    weights = layout.data.weights.reshape(problem.items, blocks // problem.items, rows)
    beams = zero_forcing.beams(layout.data.rows[0], weights, targets)
    beams *= np.sqrt(
        (x * x).sum(axis=(2, 3), keepdims=True) / (beams * beams).sum(axis=(2, 3), keepdims=True)
    )
    return np.where(np.isfinite(beams), beams, x)


def perturbed(layout: Layout, x: Real, share: float) -> Real:
    """Planar beams `(..., blocks, 2, width)` plus fixed noise of a `share` of their power, and none empty."""
    powers = (x * x).sum(axis=(-2, -1), keepdims=True)
    largest = powers.max(axis=None if layout.problem.is_band else -3, keepdims=True)
    empty = (1e-12 if layout.problem.utility.is_rate else _PERTURBATION) * largest + (largest == 0)
    noise = _pattern(x.shape[-3], x.shape[-1])
    if layout.outline.entries is not None:
        noise = noise * (np.arange(x.shape[-1]) < layout.shape.sizes[: len(noise), None, None])
    return x + np.sqrt(np.where(powers > 0, share * powers, empty)) * noise


def regularised(
    problem: Problem, items: Index | slice = slice(None), wanted: Complex | None = None
) -> Complex:
    """`(items, starts, blocks, width)`: RZF beams along each link's strongest modes, which avoid the caps.

    `wanted` is `(starts, links)`: the relative amplitudes with which they reach the links; by default 1.
    """
    links, streams, width = problem.targets, problem.links.streams, problem.constraints.width
    count, starts = len(np.arange(problem.items)[items]), 1 if wanted is None else len(wanted)
    if links is None:
        return np.zeros((count, starts, problem.constraints.blocks, width), complex)

    def chosen(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (problem.items, *values.shape[-2:]))[items]

    firsts = links.starts[: -1 : problem.links.block]
    weights = chosen(links.weights)[:, firsts]
    blocks = ((weights[0] < 0).argmax(axis=1)[:, None] + np.arange(streams or 1)).ravel()
    rows = chosen(links.rows)
    if streams:
        rows = rows.reshape(count, -1, links.starts[1], width)[:, :: problem.links.block]
        strongest = eigenvectors(rows @ adjoint(rows))[..., :streams]
        rows = (adjoint(strongest) @ rows).reshape(count, -1, width)
    else:
        rows = rows[:, firsts]
    wanted = np.ones((1, len(blocks)), complex) if wanted is None else wanted.repeat(streams or 1, axis=1)
    powers = np.ones((count, 1, 1)) * squared(wanted)
    if not problem.utility.is_rate:
        targets = np.expm1(np.log1p(-1 / weights.min(axis=2)) / (streams or 1)).repeat(streams or 1, axis=1)
        gains = squared(rows).sum(axis=2)
        powers *= np.nan_to_num(targets / (gains.mean(axis=0) if problem.is_band else gains), posinf=0.0)[
            :, None
        ]
    if not isinstance(problem.utility, Power):
        powers *= problem.power_allowed()[items, None, None] / powers.sum(axis=2, keepdims=True)
    scaled = [rows[:, None] * np.sqrt(powers)[..., None]]
    for part in problem.row_parts:
        if part.role is Role.CAP and part.row_count:
            caps = chosen(part.forms.rows * np.sqrt(part.forms.weights.max(axis=-1))[..., None])
            scaled.append(caps[:, None] * np.sqrt(powers.sum(axis=2) / part.row_count)[..., None, None])
    rows, amplitudes = np.concatenate(scaled, axis=2), np.sign(wanted) * np.sqrt(powers)
    beams, serving = (
        np.zeros((count, starts, problem.constraints.blocks, width), complex),
        problem.weights.serving,
    )
    for antennas, served in equal_columns(np.ones(beams.shape[:1:-1], bool) if serving is None else serving):
        is_own = blocks == served[:, None]
        (own,) = is_own.any(axis=0).nonzero()
        unicast = _regularised_inverse(rows.take(antennas, axis=3), own)
        unicast *= (amplitudes[..., own] / np.sqrt(np.vecdot(unicast, unicast).real + 1e-300))[..., None]
        beams[:, :, served[:, None], antennas] = is_own[:, own] @ unicast
    if problem.links.has_common:  # along the strongest direction of all users, with most of the power
        common = np.linalg.svd(normalised(scaled[0], axis=3), full_matrices=False).Vh[:, :, 0].conj()
        turned = np.sign(wanted).conj()[:, None] @ normalised(scaled[0], axis=3).conj() / len(blocks)
        beams[:, :, -1] = (common + turned[:, :, 0]) * np.sqrt(powers.sum(axis=2, keepdims=True))
        beams[:, :, :-1] *= _PRIVATE
    return beams


def _regularised_inverse(rows: Complex, chosen: Index) -> np.ndarray:
    """For the chosen rows of `F`, the columns of `F^H (F F^H + I)⁻¹`."""
    is_wide = rows.shape[2] <= rows.shape[3]
    gram = rows @ adjoint(rows) if is_wide else adjoint(rows) @ rows
    gram += (1 + 1e-12 * np.trace(gram, axis1=2, axis2=3).real[..., None, None]) * np.eye(gram.shape[2])
    if is_wide:
        return np.linalg.solve(gram, rows)[:, :, chosen].conj()
    return np.linalg.solve(gram, adjoint(rows[:, :, chosen])).mT.copy()


def _drawn(search: Descender, items: Index, columns: Complex, wave: int) -> Real:
    """For each item, two draws from the relaxation and two perturbed copies of the best point."""
    _, blocks, rank, width = columns.shape
    best = to_complex(search.best.best[items].reshape(-1, blocks, 2, width))
    noise = search.noise(wave, WAVE, blocks, rank + width)
    draws = np.einsum("wgr,igrn->iwgn", noise[:2, :, :rank], columns)
    spread = search.layout.spread(best)[:, None]
    copies = best[:, None] + spread * np.array([0.5, 1.0])[:, None, None] * noise[2:, :, rank:]
    return to_planar(np.concatenate([draws, copies], axis=1))


def _varied(search: Descender, items: Index, wave: int) -> Real:
    """RZF with new phases. Under a sum of rates two starts leave groups out; one is near the best point."""
    layout, problem = search.layout, search.layout.problem
    utility, links = problem.utility, problem.constraints.parts[0].size // problem.links.block
    wanted = np.sign(search.noise(3 * wave, WAVE, links))
    if isinstance(utility, Rates) and not utility.serves_all:
        groups = utility.weights.shape[1]
        ranks = np.abs(search.noise(3 * wave + 1, WAVE, groups)).argsort().argsort()
        left_out = np.array([1, 1 + wave % max(groups - 1, 1), 0, 0])[:, None]
        wanted *= np.where(ranks < left_out, _QUIET, 1)[:, utility.groups]
    stacked = slice(None) if problem.is_band else items
    starts = to_complex(layout.forward(regularised(problem, stacked, wanted), stacked))
    best = to_complex(np.nan_to_num(search.best.best[items]).reshape(len(starts), starts.shape[2], 2, -1))
    starts[:, 3] = best + 0.5 * starts[:, 3]
    # Combiners can align interference in many ways, which only beams far from the strongest modes reach.
    shares = np.array([0.05, 1.0, 0.5, 0.05] if problem.links.streams or layout.has_floors else [0.05] * WAVE)
    starts += shares[:, None, None] * layout.spread(starts) * search.noise(3 * wave + 2, *starts.shape[1:])
    x = perturbed(layout, to_planar(starts), 0.0)
    return x.swapaxes(0, 1).copy() if problem.is_band else x


def _scattered(search: Descender, items: Index, wave: int) -> Real:
    """Where nothing is known of the objective: two random starts, and two at some distance from the best."""
    sizes = search.layout.shape.sizes[:, None]
    best = to_complex(np.nan_to_num(search.best.best[items]).reshape(len(items), 1, len(sizes), 2, -1))
    size = np.sqrt(squared(best).sum(axis=(2, 3), keepdims=True) / sizes.sum())
    noise = search.noise(3 * wave, WAVE, *best.shape[2:]) * (np.arange(best.shape[3]) < sizes)
    kept, added = np.array([[0, 0, 1, 1], [1, 0.5, 1, 0.3]])[..., None, None]
    return to_planar(kept * best + added * size * noise)


@lru_cache(maxsize=16)
def _pattern(blocks: int, width: int) -> Real:
    """Fixed random beams of about unit power."""
    return np.random.default_rng(0).standard_normal((blocks, 2, width)) / (2 * width) ** 0.5
