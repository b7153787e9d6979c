"""Constraints in the coordinates where each is diagonal, as the plain arrays that the kernels read."""

from typing import Literal, NamedTuple

import numpy as np

from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.forms import adjoint, norms
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.methods.set_up import check_time, factor_in_time
from beamkit.solvers.run import Run

Copies = Literal["local", "full"]


class Diagonalised(NamedTuple):
    """Constraint `i` bounds `sum λ[k, g] |t[k, g]|^2 - 2 Re(conj(b[k]) t[k, g])` over its coordinates `k`.

    Coordinate `k` of block `g` is `gain[k]` times entry `source[k]` of `F x_g` followed by `x_g` itself.

    Attributes:
        columns: `conj(F)`, with rows of length 1.
        eigenvalues: `λ`, as `(coordinates, blocks)`.
        linear: `b`, as `(coordinates,)`.
        starts: Constraint `i` owns the coordinates `starts[i]:starts[i + 1]`.
        norms: `|A_i|` and `|b_i|`, as `(m, 2)`, which scale the violation of a bound of zero.
        least_unit: A violation is relative to its bound, or to this if it is larger.
        softness: How far a bound moves per unit of its scaled multiplier; 0 for hard constraints.
    """

    columns: Complex
    source: Index
    gain: Real
    eigenvalues: Real
    linear: Complex
    starts: Index
    lower: Real
    upper: Real
    norms: Real
    least_unit: float = 0.0
    softness: float = 0.0


def diagonalise(problem: QCQP, copies: Copies, run: Run | None = None) -> Diagonalised:
    """Give each constraint its coordinates.

    Full copies need orthonormal ones, for the projection to be Euclidean. Local copies take the rows as
    they are, each weighted by its share of its form, and a loading as one more copy of the whole block.
    """
    factor_in_time(problem.forms, run)
    forms, factored = problem.forms, problem.forms.factored()
    if isinstance(forms, KroneckerForms) and (copies == "full" or problem.b is not None):
        factored = _eigenvector_rows(forms, run)
    if problem.b is not None:
        factored = _spanning(factored, problem.b, run)
    lengths = np.linalg.norm(factored.rows, axis=1)
    rows = factored.rows / np.where(lengths > 0, lengths, 1.0)[:, None]
    loaded = np.flatnonzero(factored.loading.any(axis=1))
    owner = np.append(np.repeat(np.arange(forms.count), factored.lengths), np.repeat(loaded, forms.width))
    source = np.append(np.arange(len(rows)), len(rows) + np.tile(np.arange(forms.width), len(loaded)))
    loading = np.repeat(factored.loading[loaded], forms.width, axis=0)
    eigenvalues = np.concatenate([factored.weights * lengths[:, None] ** 2, loading])
    share, linear = np.ones(len(owner)), np.zeros(len(owner), complex)
    if problem.b is not None:
        linear = (rows * problem.b[owner]).sum(axis=1)
    elif copies == "local":
        strength, strongest = np.abs(eigenvalues).max(axis=1), np.full(forms.count, 1e-300)
        np.maximum.at(strongest, owner, strength)
        share = strength / strongest[owner]
    (kept,) = share.nonzero()
    kept = kept[np.argsort(owner[kept], kind="stable")]
    columns, starts = np.conjugate(rows, order="C"), np.searchsorted(owner[kept], np.arange(forms.count + 1))
    gain, eigenvalues = np.sqrt(share[kept]), np.ascontiguousarray(eigenvalues[kept] / share[kept, None])
    lower, upper = np.array([problem.lower, problem.upper], float)
    sizes = np.column_stack([norms(forms), problem.linear_norms])
    return Diagonalised(columns, source[kept], gain, eigenvalues, linear[kept], starts, lower, upper, sizes)


def _eigenvector_rows(forms: KroneckerForms, run: Run | None) -> KroneckerForms:
    """The same forms with no loading, and with each block's eigenvectors for rows."""
    if forms.one_row_each and not forms.loaded:
        return forms
    rows, weights = [], []
    for i in range(forms.count):
        form = forms.take(np.array([i]))
        if len(form.rows) > 1 or form.loaded:
            check_time(run)
            blocks = form.weighted_sum(np.ones(1))
            values, vectors = np.linalg.eigh(blocks if blocks.imag.any() else blocks.real)
            kept = np.abs(values) > 1e-15 * forms.width * np.abs(values).max(axis=1, keepdims=True)
            own = np.eye(forms.blocks)[kept.nonzero()[0]]
            form = KroneckerForms.of_rows(adjoint(vectors)[kept], own * values[kept][:, None])
        rows.append(form.rows)
        weights.append(form.weights)
    return _stacked(rows, weights)


def _spanning(forms: KroneckerForms, b: Complex, run: Run | None) -> KroneckerForms:
    """Orthogonal rows with one more, of weight zero, wherever they do not span a part of the linear term."""
    rows, weights = np.split(forms.rows, forms.starts[1:-1]), np.split(forms.weights, forms.starts[1:-1])
    for i, term in enumerate(b):
        check_time(run)
        rest = term - np.linalg.pinv(rows[i]) @ (rows[i] @ term) if len(rows[i]) < forms.width else 0 * term
        if np.linalg.norm(rest) > 1e-12 * np.linalg.norm(term):
            rows[i], weights[i] = np.vstack([rows[i], rest.conj()]), np.vstack([weights[i], [0.0]])
    return _stacked(rows, weights)


def _stacked(rows: list[Complex], weights: list[Real]) -> KroneckerForms:
    starts = np.cumsum([0, *map(len, rows)])
    return KroneckerForms.of_rows(np.concatenate(rows).astype(complex), np.concatenate(weights), starts)
