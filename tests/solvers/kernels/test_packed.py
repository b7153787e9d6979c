"""The kernels' products with a problem's rows against NumPy."""

import numpy as np
import pytest

from beamkit.solvers.kernels import packed
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN
from tests.support import gaussian


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "blocks"), [(4, 2), (60, 1), (60, 2)])
def test_rows_multiply_both_ways(rows, blocks, rng):
    F, W, Y = gaussian(rng, rows, 3), gaussian(rng, blocks, 3), np.full((blocks, rows), np.nan, complex)
    packed.multiply(F.conj(), ADJOINT, W, Y, 0.0)
    np.testing.assert_allclose(Y, W @ F.T)
    expected = W + Y @ F.conj()
    packed.multiply(F.conj(), PLAIN, Y, W, 1.0)
    np.testing.assert_allclose(W, expected)
