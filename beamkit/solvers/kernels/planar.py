"""Complex linear algebra on planar arrays, for kernels that make many small products.

A planar array is `(vectors, 2, length)`: the real parts of a vector, and then its imaginary parts. Such loops
compile to plain SIMD code, which on a few columns is up to three times as fast as BLAS, and takes no lock.
"""

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.solvers.kernels.jit import inner, kernel, routine

_FACTORS_AT_ONCE = 4  # more would not stay in the cache
_DEPENDENT = 2e-15  # a vector that orthogonalisation shrinks by this factor was round-off


def to_planar(vectors: Complex) -> Real:
    """`(..., length)` complex as a new `(..., 2, length)` real array."""
    return vectors[..., None].view(float).mT.copy()


def to_complex(planar: Real) -> Complex:
    """The inverse of `to_planar`."""
    return planar.mT.copy().view(complex)[..., 0]


@inner
def multiply(A: Real, X: Real, Y: Real) -> None:
    """`Y[c] = A @ X[c]`, for the matrix whose rows are the vectors of `A`."""
    last = len(A) - 1
    for i in range(0, len(A), 2):  # two rows at a time share the loads of X
        j = min(i + 1, last)
        for c in range(len(X)):
            i_real = i_imag = j_real = j_imag = 0.0
            for k in range(A.shape[2]):
                real, imag = X[c, 0, k], X[c, 1, k]
                i_real += A[i, 0, k] * real - A[i, 1, k] * imag
                i_imag += A[i, 0, k] * imag + A[i, 1, k] * real
                j_real += A[j, 0, k] * real - A[j, 1, k] * imag
                j_imag += A[j, 0, k] * imag + A[j, 1, k] * real
            Y[c, 0, i], Y[c, 1, i], Y[c, 0, j], Y[c, 1, j] = i_real, i_imag, j_real, j_imag


@routine
def adjoint(A: Real) -> Real:
    """The conjugate transpose."""
    result = np.empty((A.shape[2], 2, len(A)))
    for i in range(len(A)):
        for k in range(A.shape[2]):
            result[k, 0, i], result[k, 1, i] = A[i, 0, k], -A[i, 1, k]
    return result


@routine
def adjoint_each(A: Real, result: Real) -> None:
    """`adjoint` for each matrix of a stack."""
    for m in range(len(A)):
        for i in range(A.shape[1]):
            for k in range(A.shape[3]):
                result[m, k, 0, i], result[m, k, 1, i] = A[m, i, 0, k], -A[m, i, 1, k]


@inner
def weighted_gram(A: Real, weights: Real, M: Real) -> None:
    """The lower triangle of `M = A @ diag(weights) @ A^H`."""
    for i in range(len(A)):
        for j in range(0, i + 1, 2):
            k = min(j + 1, i)
            j_real = j_imag = k_real = k_imag = 0.0
            for r in range(A.shape[2]):
                real, imag = weights[r] * A[i, 0, r], weights[r] * A[i, 1, r]
                j_real += real * A[j, 0, r] + imag * A[j, 1, r]
                j_imag += imag * A[j, 0, r] - real * A[j, 1, r]
                k_real += real * A[k, 0, r] + imag * A[k, 1, r]
                k_imag += imag * A[k, 0, r] - real * A[k, 1, r]
            M[i, 0, j], M[i, 1, j], M[i, 0, k], M[i, 1, k] = j_real, j_imag, k_real, k_imag


@inner
def cholesky(M: Real) -> bool:
    """Replace the lower triangle of `M` by `L` with `M = L L^H`; false if `M` is not positive definite.

    The diagonal is stored as its reciprocal.
    """
    for j in range(len(M)):
        scale = 0.0
        for i in range(j, len(M)):
            real, imag = M[i, 0, j], M[i, 1, j]
            for k in range(j):
                real -= M[i, 0, k] * M[j, 0, k] + M[i, 1, k] * M[j, 1, k]
                imag -= M[i, 1, k] * M[j, 0, k] - M[i, 0, k] * M[j, 1, k]
            if i == j:
                if not real > 0:
                    return False
                scale, real, imag = 1 / np.sqrt(real), 1.0, 0.0
            M[i, 0, j], M[i, 1, j] = real * scale, imag * scale
    return True


@inner
def solve(factors: Real, X: Real) -> None:
    """Replace each vector of `X` by its solution. Each of the `cholesky` factors serves an equal run."""
    run = len(X) // len(factors)
    for first in range(0, len(factors), _FACTORS_AT_ONCE):
        last = min(first + _FACTORS_AT_ONCE, len(factors))
        _substitute(factors[first:last], X[first * run : last * run], run)


@inner
def _substitute(factors: Real, X: Real, run: int) -> None:
    n = X.shape[2]
    for i in range(n):  # the vectors take turns, so that the processor overlaps their dependent steps
        for g in range(len(factors)):
            for c in range(np.uintp(g * run), np.uintp((g + 1) * run)):
                real, imag = X[c, 0, i], X[c, 1, i]
                for k in range(i):
                    real -= factors[g, i, 0, k] * X[c, 0, k] - factors[g, i, 1, k] * X[c, 1, k]
                    imag -= factors[g, i, 0, k] * X[c, 1, k] + factors[g, i, 1, k] * X[c, 0, k]
                X[c, 0, i], X[c, 1, i] = real * factors[g, i, 0, i], imag * factors[g, i, 0, i]
    for done in range(n):
        j = np.uintp(n - 1 - done)
        for g in range(len(factors)):
            for c in range(np.uintp(g * run), np.uintp((g + 1) * run)):
                real, imag = X[c, 0, j] * factors[g, j, 0, j], X[c, 1, j] * factors[g, j, 0, j]
                X[c, 0, j], X[c, 1, j] = real, imag
                for k in range(j):
                    X[c, 0, k] -= factors[g, j, 0, k] * real + factors[g, j, 1, k] * imag
                    X[c, 1, k] -= factors[g, j, 0, k] * imag - factors[g, j, 1, k] * real


@inner
def orthogonalise(V: Real, L: Real) -> None:
    """Replace the rows of `V` by orthonormal rows `Q`, and set the lower triangle of `L` so that `V = L Q`.

    A row that depends on those before it becomes zero. `L` must be zero at the start. This is Gram-Schmidt,
    repeated for a row that lost most of its length.
    """
    for i in range(len(V)):
        first = length = 0.0
        for turn in range(3):
            for j in range(i if turn else 0):
                real = imag = 0.0
                for k in range(V.shape[2]):
                    real += V[i, 0, k] * V[j, 0, k] + V[i, 1, k] * V[j, 1, k]
                    imag += V[i, 1, k] * V[j, 0, k] - V[i, 0, k] * V[j, 1, k]
                L[i, 0, j] += real
                L[i, 1, j] += imag
                for k in range(V.shape[2]):
                    V[i, 0, k] -= real * V[j, 0, k] - imag * V[j, 1, k]
                    V[i, 1, k] -= real * V[j, 1, k] + imag * V[j, 0, k]
            length = 0.0
            for k in range(V.shape[2]):
                length += V[i, 0, k] ** 2 + V[i, 1, k] ** 2
            if not turn:
                first = length
            elif length > 0.1 * first:
                break
        L[i, 0, i] = np.sqrt(length) if length > _DEPENDENT**2 * first else 0.0
        scale = 1 / L[i, 0, i] if L[i, 0, i] > 0 else 0.0
        for k in range(V.shape[2]):
            V[i, 0, k] *= scale
            V[i, 1, k] *= scale


@kernel
def orthogonalise_each(V: Real, L: Real) -> None:
    """`orthogonalise` for each item of a stack."""
    for item in range(len(V)):
        orthogonalise(V[item], L[item])


@routine
def scaled_copy(source: Real, factor: float, target: Real) -> None:
    """`target = factor * source`. The two may be the same array."""
    for c in range(len(source)):
        for part in range(2):
            for k in range(source.shape[2]):
                target[c, part, k] = factor * source[c, part, k]


@inner
def dot(a: Real, b: Real) -> float:
    """The inner product of two real vectors."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@routine
def copy(source: Real, target: Real) -> None:
    """`target[:] = source`, for real vectors."""
    for k in range(len(source)):
        target[k] = source[k]


@routine
def add(target: Real, factor: float, source: Real) -> None:
    """`target += factor * source`, for real vectors."""
    for k in range(len(target)):
        target[k] += factor * source[k]
