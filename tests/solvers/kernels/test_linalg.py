"""The kernels' loops for small matrices against NumPy."""

import numpy as np
import pytest

from beamkit.solvers.kernels import linalg, packed
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN
from tests.support import gaussian

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture
def interpreted(monkeypatch):
    monkeypatch.setattr(linalg, "dot", linalg.dot.py_func)


@pytest.mark.parametrize("n", [1, 5, linalg.SMALL])
def test_the_loops_factorise_and_solve(n, rng):
    V, B, S = gaussian(rng, 2 * n, n), gaussian(rng, 3, n), np.full((n, n), np.nan, complex)
    linalg.add_outer_products.py_func(V, n, 0.0, S)
    linalg.add_outer_products.py_func(V[n:], n, 1.0, S)
    assert linalg.cholesky.py_func(S, n)
    matrix = V.T @ V.conj()
    for whole, divisor in ((False, np.linalg.cholesky(matrix)), (True, matrix)):
        solved = B.copy()
        linalg.solve_factor.py_func(S, solved, whole)
        np.testing.assert_allclose(divisor @ solved.T, B.T, atol=1e-10)

    H, x = np.full((n, n), np.nan), B[0].real.copy()
    linalg.add_inner_products.py_func(V[:n], 2.0, 0.0, H)
    assert linalg.solve_definite.py_func(H, n, x)
    np.testing.assert_allclose(2 * (V[:n].conj() @ V[:n].T).real @ x, B[0].real, atol=1e-10)


def test_an_indefinite_matrix_is_refused():
    with np.errstate(invalid="ignore"):
        assert not linalg.cholesky.py_func(np.array([[1, 2], [2, 1]], complex), 2)
    assert not linalg.solve_definite.py_func(np.array([[1.0, 2], [2, 1]]), 2, np.ones(2))


def test_the_loops_multiply_both_ways(rng):
    F, W, Y = gaussian(rng, 4, 3), gaussian(rng, 2, 3), np.full((2, 4), np.nan, complex)
    packed.multiply.py_func(F.conj(), ADJOINT, W, Y, 0.0)
    np.testing.assert_allclose(Y, W @ F.T)
    expected = W + Y @ F.conj()
    packed.multiply.py_func(F.conj(), PLAIN, Y, W, 1.0)
    np.testing.assert_allclose(W, expected)
