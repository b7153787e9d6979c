"""The planar routines against NumPy. They run uncompiled here; the searches test them compiled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamkit.solvers.kernels import planar
from beamkit.solvers.kernels.planar import to_complex, to_planar
from tests.support import gaussian, seeds

sizes = st.integers(1, 5)


@given(seeds, sizes, sizes, sizes)
def test_products(seed, rows, columns, vectors):
    rng = np.random.default_rng(seed)
    A, X, weights = gaussian(rng, rows, columns), gaussian(rng, vectors, columns), rng.normal(size=columns)
    Y, M = np.empty((vectors, 2, rows)), np.zeros((rows, 2, rows))
    planar.multiply.py_func(to_planar(A), to_planar(X), Y)
    planar.weighted_gram.py_func(to_planar(A), weights, M)
    assert np.allclose(to_complex(Y), X @ A.T)
    assert np.allclose(to_complex(M), np.tril(A * weights @ A.conj().T))
    assert np.array_equal(to_complex(planar.adjoint(to_planar(A))), A.conj().T)


@pytest.mark.slow
@given(seeds, sizes)
def test_cholesky_solves_and_refuses_an_indefinite_matrix(seed, size):
    rng = np.random.default_rng(seed)
    root, X = gaussian(rng, size, size + 2), gaussian(rng, 3, size)
    M = root @ root.conj().T
    factor, solved = to_planar(M), to_planar(X)
    assert planar.cholesky.py_func(factor)
    planar.solve.py_func(factor[None], solved)
    assert np.allclose(to_complex(solved) @ M.T, X)
    assert not planar.cholesky.py_func(to_planar(M - 1.001 * np.linalg.eigvalsh(M)[0] * np.eye(size)))


@given(seeds, st.sampled_from([1.0, 1e-6, 0.0]))
def test_rows_become_orthonormal_however_close_they_are(seed, distance):
    V = gaussian(np.random.default_rng(seed), 4, 6)
    V[2] = 1j * V[0] + distance * V[2]
    Q, L = to_planar(V[None]), np.zeros((1, 4, 2, 4))
    planar.orthogonalise_each(Q, L)
    Q, L = to_complex(Q[0]), to_complex(L[0])
    assert np.allclose(L @ Q, V, atol=1e-13)
    assert np.allclose(Q @ Q.conj().T, np.diag([1, 1, distance > 0, 1]), atol=1e-13)
