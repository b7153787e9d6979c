"""Both kinds of form against the same operations on their full matrices."""

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import block_diag

from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.kronecker import KroneckerForms
from tests.support import gaussian, hermitian, seeds


def kronecker(rng):
    count, width, blocks = rng.integers(1, 5, 3)
    starts = np.concatenate([[0], np.cumsum(rng.integers(0, rng.choice([2, 9]), count))])
    loading = rng.standard_normal((count, blocks)) * rng.integers(2)
    rows, weights = gaussian(rng, starts[-1], width), rng.standard_normal((starts[-1], blocks))
    matrices = [
        np.kron(np.diag(loading[i]), np.eye(width))
        + sum(
            np.kron(np.diag(weights[r]), np.outer(rows[r].conj(), rows[r])) for r in range(*starts[i : i + 2])
        )
        for i in range(count)
    ]
    return KroneckerForms(rows, weights, starts, loading), np.array(matrices)


def dense(rng):
    matrices = hermitian(rng, *rng.integers(1, 5, 2))
    matrices = matrices.real.copy() if rng.integers(2) else matrices
    return DenseForms(matrices), matrices


def definite(rng, forms):
    roots = gaussian(rng, forms.blocks, forms.width, forms.width)
    return roots @ roots.conj().mT + np.eye(forms.width)


@pytest.mark.parametrize("make", [kronecker, dense])
@given(seed=seeds)
def test_every_operation_matches_the_full_matrices(make, seed):
    rng = np.random.default_rng(seed)
    forms, A = make(rng)
    x, y = gaussian(rng, A.shape[1]), rng.standard_normal(len(A))
    X, Z = definite(rng, forms), definite(rng, forms)
    AX, AZ = A @ block_diag(*X), A @ block_diag(*Z)
    pairs = [
        (forms.dense(), A),
        (forms.factored().dense(), A),
        (forms.products(x), A @ x),
        (forms.block_values(x).sum(axis=1), (A @ x @ x.conj()).real),
        (forms.block_values(np.stack([x, 2 * x]))[1], 4 * forms.block_values(x)),
        (block_diag(*forms.weighted_sum(y)), np.tensordot(y, A, 1)),
        (forms.traces(X), np.einsum("ijj->i", AX).real),
        (forms.schur(X, Z), np.einsum("iab,jba->ij", AX, AZ).real),
        (forms.scaled(y).dense(), y[:, None, None] * A),
        (forms.take(np.array([-1 % len(A), 0, 0])).dense(), A[[-1, 0, 0]]),
        (forms.extended(KroneckerForms.identity(forms.width, forms.blocks)).dense()[-1], np.eye(len(x))),
    ]
    for actual, expected in pairs:
        np.testing.assert_allclose(actual, expected, atol=1e-8)
    lowest, highest = forms.extremes
    spectrum = np.linalg.eigvalsh(A)
    assert (lowest.min(axis=1) <= spectrum[:, 0] + 1e-12).all()
    assert (highest.max(axis=1) >= spectrum[:, -1] - 1e-12).all()
