"""Where local methods start, and the loop that tries several starts."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from beamkit.qcqp.forms import Complex, Real, adjoint
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.qcqp.reductions import typical_norm
from beamkit.solvers.landing import land
from beamkit.solvers.relaxation import gaussian, relax
from beamkit.solvers.run import Run

Start = Literal["zero-forcing", "random", "relaxation"]
Descent = Callable[[Complex], tuple[Complex, Real | None]]

_STARTS = {"fast": 1, "normal": 4, "thorough": 32}


def best_of(run: Run, kind: Start, count: int | None, descend: Descent) -> Complex | None:
    """Run `descend` from `count` starts (by default 1, 4 or 32, by effort), and return the best point.

    `descend` returns its last iterate and, if it has them, the multipliers there. Starts end early once
    the run is settled. A start that the user gave is the only one, unless `count` asks for more.
    """
    count = count or (_STARTS[run.effort] if run.start is None else 1)
    for start in islice(starting_points(run, kind), count):
        attempt(run, descend, start)
        if run.settled or run.stopped:
            break
    return None if run.best is None else run.best.x


def attempt(run: Run, descend: Descent, start: Complex, prove: bool = True) -> None:
    """Descend from one start, land, and see what the multipliers prove if this is the best point so far."""
    x, multipliers = descend(start)
    if land(run, x, multipliers) is run.best and multipliers is not None and prove:
        run.prove(multipliers)


def starting_points(run: Run, kind: Start) -> Iterator[Complex]:
    """The user's start, then the best guess of this kind, then random ones without end."""
    if run.start is not None:
        yield run.start
    if kind == "relaxation":
        relaxation = relax(run)
        yield relaxation.principal()
        while True:
            yield relaxation.draw(run.rng, 1)[0]
    if kind == "zero-forcing" and (guess := zero_forcing(run.problem)) is not None:
        yield guess
    while True:
        yield random_point(run)


def random_point(run: Run) -> Complex:
    """A Gaussian point, large enough that a constraint's typical value is that of its bound."""
    problem = run.problem
    return (
        gaussian(run.rng, (problem.size,), problem.field)
        * (typical_norm(problem) / problem.forms.blocks) ** 0.5
    )


def zero_forcing(problem: QCQP) -> Complex | None:
    """Beams that give each demand its due and nothing to the other blocks' demands, as far as they can.

    A demand is a bound that `x = 0` misses; it is read along its strongest row. The phases that a block's
    demands receive are free, and are taken from the lowest eigenvector of its part of `(F F^H)⁻¹`, which
    is what they cost. `None` for a problem that has no rows or no demands.
    """
    forms = problem.forms
    if not isinstance(forms, KroneckerForms):
        return None
    rows, blocks, amplitudes = _demands(problem, forms)
    if not len(rows):
        return None
    count, width = rows.shape
    if count > width:
        return _least_squares_beams(rows, blocks, amplitudes, forms.blocks)
    gram = rows @ adjoint(rows)
    gram.flat[:: count + 1] += 1e-13 * count
    inverse = np.linalg.inv(gram)
    wanted = np.zeros((forms.blocks, count), complex)
    for g in range(forms.blocks):
        (own,) = (blocks == g).nonzero()
        if len(own):
            size = amplitudes[own]
            lowest = lapack.zheevr(inverse[own[:, None], own] * size * size[:, None], range="I", il=1, iu=1)[
                1
            ]
            wanted[g, own] = size * _phases(lowest[:, 0])
    return (wanted @ inverse.T @ rows.conj()).ravel()


def _phases(values: Complex) -> Complex:
    values = values + 1e-100
    return values / np.abs(values)


def _demands(problem: QCQP, forms: KroneckerForms) -> tuple[Complex, Real, Real]:
    """Each demand's strongest row at unit length, the block that serves it, and the amplitude it needs."""
    index, sign, limit = problem.sides
    demand = (limit < 0) & (forms.lengths[index] > 0)
    index, sign, limit = index[demand], sign[demand], limit[demand]
    energy = np.vecdot(forms.rows, forms.rows).real
    row = forms.starts[index]
    if forms.lengths[index].max(initial=0) > 1:
        strength = energy * np.abs(forms.weights).max(axis=1)
        row = np.array(
            [a + strength[a:b].argmax() for a, b in zip(row, forms.starts[index + 1], strict=True)]
        )
    gains = forms.weights[row] * (sign * energy[row])[:, None]
    reach = gains.min(axis=1)
    useful = reach < 0
    row = row[useful]
    rows = forms.rows[row] / np.sqrt(energy[row])[:, None]
    return rows, gains.argmin(axis=1)[useful], np.sqrt(limit[useful] / reach[useful])


def _least_squares_beams(rows: Complex, blocks: Real, amplitudes: Real, count: int) -> Complex:
    """With more demands than unknowns: fit them in least squares, alternating with their free phases."""
    gram = adjoint(rows) @ rows
    fit = np.linalg.solve(gram + 1e-2 * np.eye(len(gram)), adjoint(rows))
    wanted = (blocks[:, None] == np.arange(count)) * amplitudes[:, None]
    beams = fit @ wanted
    for _ in range(10):
        beams = fit @ (wanted * _phases(rows @ beams))
    return beams.T.ravel()
