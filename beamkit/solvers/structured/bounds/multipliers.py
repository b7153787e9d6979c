"""Which multipliers of a descent are tried in the certificate."""

from functools import partial

import numpy as np

from beamkit.numeric import Index, Real
from beamkit.solvers.structured.bounds import certificate
from beamkit.solvers.structured.descender import Descender
from beamkit.solvers.structured.descent import COST, Descents
from beamkit.solvers.structured.layout import Layout
from beamkit.solvers.structured.steps.records import MAX_MARGIN, MIN_POWER

_WORK = 15.0  # operations per block, over the cube of its side


def is_margin_over_sets(layout: Layout) -> bool:
    """Whether free entries maximise a margin under several limits on sets, such as one per antenna."""
    return layout.shape.objective == MAX_MARGIN and layout.shape.sets.size > 1 and not layout.has_moduli


def prove_little(layout: Layout) -> bool:
    """Whether the multipliers of a local optimum seldom come near a proof."""
    return layout.has_moduli or is_margin_over_sets(layout)


def prove(search: Descender, descents: Descents, jobs: Index | slice = slice(None)) -> None:
    """Keep what some descents' multipliers prove. Those of entries may prove more if shrunk."""
    layout, items, states = search.layout, descents.items[jobs], descents.state[jobs]
    multipliers = descents.multipliers[jobs]
    _try(search, items, multipliers, states)
    shares: tuple[float, ...] = (0.2,) if is_margin_over_sets(layout) else ()
    if layout.has_moduli or (layout.shape.sets.size and layout.shape.objective == MIN_POWER):
        shares = 0.9995, 0.99, 0.8, 0.4, 0.0
    for share in shares:
        loose = search.bounds[items] < states[:, COST] - (1 - share) / 2
        if search.settings.clock.is_late or not np.count_nonzero(loose):
            break
        _try(search, items[loose], _shrunk(layout, multipliers[loose], share), states[loose])


def _shrunk(layout: Layout, multipliers: Real, share: float) -> Real:
    """A stack's multipliers, with only `share` of those that the certificate does not scale itself.

    These are the spread among each block's moduli, and those of the sets: whole for minimum power, and
    their spread for a margin, where a set with a small multiplier would make its power nearly free.
    """
    shape, result = layout.shape, multipliers.copy()
    forms, first = len(shape.kinds), len(shape.kinds) + shape.sets.size
    if shape.objective == MIN_POWER:
        result[:, forms:first] *= share
    elif first > forms:
        sets = multipliers[:, forms:first]
        result[:, forms:first] = share * sets + (1 - share) * sets.mean(axis=1, keepdims=True)
    if layout.has_moduli:
        entries = multipliers[:, first:].reshape(len(result), len(shape.sizes), -1)
        sizes = shape.sizes[:, None]
        means = entries.sum(axis=2, keepdims=True) / sizes * (np.arange(entries.shape[2]) < sizes)
        result[:, first:] = (share * entries + (1 - share) * means).reshape(len(result), -1)
    return result


def _try(search: Descender, items: Index, multipliers: Real, states: Real) -> None:
    layout, clock = search.layout, search.settings.clock
    shape, data, errors = layout.shape, layout.data, layout.records.get("errors")
    _, blocks, rows = data.weights.shape
    # Only a target's loading or error keeps the certificate's matrices at the full width.
    is_full = data.basis.size and (errors or np.count_nonzero(data.loading < 0))
    side = (data.rows if is_full else data.reduced).shape[4]
    work = blocks * side**2 * (_WORK * side + 8.0 * rows)
    if not clock.has_time_for(work):
        return
    stop, variances = np.zeros(1), np.empty((1, 0, layout.problem.constraints.width + 1))
    if errors:
        data, variances = data._replace(loading=layout.loading), errors.fields.covariances
    known = items, multipliers, states, search.bounds, search.proofs
    clock.supervise(partial(certificate.prove, shape, data, *known, variances, stop), work * len(items), stop)
