"""What a band adds to the search: a start from some of its blocks, and phases on a grid."""

import numpy as np

from beamkit.numeric import Complex
from beamkit.qcqp.forms import squared
from beamkit.qcqp.structured import Role
from beamkit.solvers.structured import phase_search, strategy
from beamkit.solvers.structured.found import Found, Settings, Start
from beamkit.solvers.structured.problem import Links, Problem
from beamkit.solvers.structured.stage import Stage
from beamkit.solvers.structured.utilities import Margin

_LEAST_SINR = 1e-4  # what a link is asked for on a block that does not serve it
_COHERENCE, _FEWEST_BLOCKS = 0.98, 24  # of a sparser band's channels with their neighbours; and its size
_FEW_BLOCKS = 4  # more are each rounded at the fast effort


def optimise(problem: Problem, settings: Settings, start: Complex | None) -> Found:
    """Where neighbouring blocks have nearly one channel, each starts from the beams of a sparser band."""
    if start is None and (step := _coherent_blocks(problem)) > 1:
        count, block = (problem.items - 1) // step, problem.links.block  # the last block may be short
        links = problem.links._replace(subcarriers=count * block)
        sparse = problem.item(slice(step // 2, count * step, step))._replace(items=count, links=links)
        found = strategy.optimise(
            sparse, settings._replace(needs_bound=False, clock=settings.clock.share(0.5))
        )
        start = found.beams[np.minimum(np.arange(problem.items) // step, count - 1)]
        return strategy.optimise(problem, settings, start, restarts=settings.effort == "thorough")
    return strategy.optimise(problem, settings, start)


def _coherent_blocks(problem: Problem) -> int:
    """The most blocks in a row, of some odd numbers, for which the middle one's channels can stand."""
    rows = problem.row_parts[0].forms.rows
    step = (problem.items - 1) // _FEWEST_BLOCKS if problem.targets is not None else 0
    while (step := step - 1 + step % 2) > 1:
        middle, last = rows[step // 2 : -1 - step // 2 : step], rows[step - 1 : -1 : step]
        shared = np.abs(np.vecdot(middle, last)).sum()
        if shared**2 > _COHERENCE * squared(middle).sum() * squared(last).sum():
            return step
        step = 2 * step // 3
    return 1


def on_phase_grid(problem: Problem, settings: Settings, guide: Start) -> Found:
    """The best beams found near the continuous `guide`, whose reflection stays.

    Each block seeks the largest margin over the SINRs that the guide gives it, with the guide's power.
    The beams' powers are then set over the whole band.
    """
    reflections = None if guide.reflection is None else np.tile(guide.reflection, (problem.items, 1))
    seen, stage = problem if reflections is None else problem.seen(reflections), Stage.of(problem)
    assert stage is not None
    beams = guide.beams.copy()
    if seen.targets is not None:
        sinr = np.expm1(seen.link_rates(guide.beams)).clip(_LEAST_SINR)
        quick = settings._replace(
            effort=settings.effort if problem.items <= _FEW_BLOCKS else "fast", report=None
        )
        for block in np.flatnonzero(beams.any(axis=(1, 2))).tolist():
            if settings.clock.is_late:
                break
            alone = _of_block(seen, block, guide.beams[block]).with_targets(sinr[block])
            found = phase_search.optimise(alone, quick, [Start(guide.beams[block, None])])
            private = slice(len(beams[block]) - problem.links.has_common if found.beams.any() else 0)
            beams[block, private] = found.beams[0, private]
    analogs = stage.nearest(np.where(beams.any(axis=2, keepdims=True), beams, 1).mT, problem.weights.grid)
    fixed, bases = stage.fixed(seen, analogs)
    start = np.abs(beams @ (bases.conj() / squared(bases).sum(axis=1, keepdims=True))) + 0j
    found = strategy.optimise(fixed, settings._replace(needs_bound=False), start, restarts=False)
    return found._replace(beams=np.abs(np.nan_to_num(found.beams)) @ bases.mT, reflection=reflections)


def _of_block(problem: Problem, block: int, beams: Complex) -> Problem:
    """The largest margin on one block, under its own constraints and the power of `beams`."""
    targets, *others = problem.item(block).constraints.parts
    own = [it for it in others if it.role not in (Role.POWER, Role.TARGET)]
    alone = problem._replace(utility=Margin(), links=Links(problem.links.streams), items=1)
    return alone.with_parts(targets, *own).within_power(np.array([squared(beams).sum() * (1 + 1e-9)]))
