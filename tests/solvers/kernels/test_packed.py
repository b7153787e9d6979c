"""The kernels' products with a problem's rows against NumPy."""

import numpy as np
import pytest

from beamkit.solvers.kernels import packed
from beamkit.solvers.kernels.blas import ADJOINT, PLAIN
from tests.support import gaussian


@pytest.mark.parametrize("blocks", [1, 2])
def test_rows_multiply_both_ways(blocks, rng):
    F, W, Y = gaussian(rng, 4, 3), gaussian(rng, blocks, 3), np.full((blocks, 4), np.nan, complex)
    packed.multiply(F.conj(), ADJOINT, W, Y, 0.0)
    np.testing.assert_allclose(Y, W @ F.T)
    expected = W + Y @ F.conj()
    packed.multiply(F.conj(), PLAIN, Y, W, 1.0)
    np.testing.assert_allclose(W, expected)
