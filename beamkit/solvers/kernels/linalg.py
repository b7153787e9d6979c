"""The dense linear algebra of the kernels: plain loops on small matrices, BLAS and LAPACK on the rest.

On a small matrix a library call costs more than its arithmetic, and takes a lock that threads then queue for.
Vectors are rows. A Hermitian matrix and its Cholesky factor `L` are held as Fortran's lower triangle, so that
`S[k, i]` with `i >= k` is the entry in row `i` and column `k`.
"""

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.solvers.kernels import blas
from beamkit.solvers.kernels.blas import ADJOINT, LEFT, LOWER, PLAIN, TRANSPOSE
from beamkit.solvers.kernels.jit import inner

SMALL = 12


@inner
def dot(a: Complex, i: int, b: Complex, j: int) -> float:
    """`Re(a[i]^H b[j])`."""
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k].real * b[j, k].real + a[i, k].imag * b[j, k].imag
    return total


@inner
def add_outer_products(V: Complex, count: int | np.intp, keep: float, S: Complex) -> None:
    """`S = keep * S + sum v v^H` over the first `count` rows of `V`; `keep` is 0 or 1."""
    n = len(S)
    if n > SMALL:
        blas.zherk((LOWER, PLAIN, n, count, 1.0, V, n, keep, S, n))
        return
    for i in range(n):
        for k in range(i + 1):
            total = S[k, i] if keep else 0j
            for c in range(count):
                total += V[c, i] * V[c, k].conjugate()
            S[k, i] = total


@inner
def add_inner_products(V: Complex, gain: float, keep: float, H: Real) -> None:
    """`H[a, b] = keep * H[a, b] + gain * Re(V[a]^H V[b])` for `b >= a`; `keep` is 0 or 1."""
    count, n = V.shape
    if count * n > SMALL**2:  # read as reals, the rows have twice the length
        blas.dsyrk((LOWER, TRANSPOSE, count, 2 * n, gain, V, 2 * n, keep, H, count))
        return
    for b in range(count):
        for a in range(b + 1):
            H[a, b] = (H[a, b] if keep else 0.0) + gain * dot(V, a, V, b)


@inner
def cholesky(S: Complex, n: int) -> bool:
    """Factorise the leading `n x n` part in place; false if it is not positive definite."""
    if n > SMALL:
        return blas.zpotrf((LOWER, n, S, len(S))) == 0
    for i in range(n):
        for j in range(i + 1):
            total = S[j, i]
            for k in range(j):
                total -= S[k, i] * S[k, j].conjugate()
            S[j, i] = total * (1 / S[j, j].real) if j < i else complex(np.sqrt(total.real), 0.0)
        if not S[i, i].real > 0:
            return False
    return True


@inner
def solve_factor(S: Complex, V: Complex, whole: np.bool_) -> None:
    """Replace each row `v` of `V` by `L⁻¹ v` or, if `whole`, by `(L L^H)⁻¹ v`."""
    count, n = V.shape
    if n > SMALL:
        side = len(S)
        for turn in range(2 if whole else 1):
            how = ADJOINT if turn else PLAIN
            if count == 1:
                blas.ztrsv((LOWER, how, PLAIN, n, S, side, V, 1))
            else:
                blas.ztrsm((LEFT, LOWER, how, PLAIN, n, count, 1.0, S, side, V, n))
        return
    for i in range(n):
        scale = 1 / S[i, i].real
        for c in range(count):
            total = V[c, i]
            for k in range(i):
                total -= S[k, i] * V[c, k]
            V[c, i] = total * scale
    for i in range(n - 1 if whole else -1, -1, -1):
        scale = 1 / S[i, i].real
        for c in range(count):
            total = V[c, i] * scale
            V[c, i] = total
            for k in range(i):
                V[c, k] -= S[k, i].conjugate() * total


@inner
def solve_definite(M: Real, n: int, x: Real) -> bool:
    """Solve with the leading `n x n` part of `M`, in place; false if it is not positive definite."""
    if n > SMALL:
        return blas.dposv((LOWER, n, 1, M, len(M), x, len(M))) == 0
    for k in range(n):
        if not M[k, k] > 0:
            return False
        for j in range(k + 1, n):
            share = M[k, j] / M[k, k]
            x[j] -= share * x[k]
            for i in range(j, n):
                M[j, i] -= share * M[k, i]
    for k in range(n - 1, -1, -1):
        x[k] /= M[k, k]
        for j in range(k):
            x[j] -= M[j, k] * x[k]
    return True
