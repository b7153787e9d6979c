"""What people use in place of beamkit, written as well as we know how. Needs the extra `bench`.

A peer takes a `Draw` and does its set-up, which is not timed; it returns the call to time. That call gives
weights or, for a relaxation, a bound. Channels are already divided by the noise amplitude, and designs start
from zero forcing. The general solvers also get power in a unit that suits the data.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from benchmarks.families import Draw

Design = Callable[[], np.ndarray]
Bound = Callable[[], float]


def _zero_forcing(H: np.ndarray, draw: Draw) -> np.ndarray:
    lengths = np.linalg.norm(H, axis=1, keepdims=True)
    return np.linalg.pinv(H / lengths, rcond=1e-6) @ (draw.own * 10 ** (draw.sinr_db / 20) / lengths)


def _scaled(draw: Draw) -> tuple[np.ndarray, np.ndarray, float]:
    """`H`, `S` and an amplitude: `W / amplitude` must have `(S * |H @ W|^2).sum(1) >= 1`."""
    target = 10 ** (draw.sinr_db / 10)
    amplitude = target**0.5 / np.linalg.norm(draw.H, axis=1).min()
    return draw.H * amplitude, np.where(draw.own, 1 / target, -1.0), amplitude


def ecos_loop(draw: Draw) -> Design:
    """FPP-SCA as its paper sets it (λ = 10, 30 iterations, watts), on one parametrised CVXPY model."""
    import cvxpy as cp

    H, target = draw.H, 10 ** (draw.sinr_db / 10)
    (users, antennas), groups = H.shape, draw.own.shape[1]
    real = np.block([[H.real, -H.imag], [H.imag, H.real]])

    def run() -> np.ndarray:
        V, slack = cp.Variable((2 * antennas, groups)), cp.Variable(users, nonneg=True)
        slope, level = cp.Parameter(2 * users), cp.Parameter(users)
        received, own = real @ V, np.tile(draw.own, (2, 1))
        tangent = cp.multiply(slope, cp.sum(cp.multiply(own, received), axis=1))
        allowed = tangent[:users] + tangent[users:] - level + slack
        leaks = cp.multiply(~own, received)
        rotated = cp.hstack(
            [leaks[:users], leaks[users:], cp.reshape((allowed - 1) / 2, (users, 1), order="C")]
        )
        targets = cp.SOC((allowed + 1) / 2, rotated, axis=1) if groups > 1 else allowed >= 0
        problem = cp.Problem(cp.Minimize(cp.sum_squares(V) + 10 * cp.sum(slack)), [targets])
        W, before = _zero_forcing(H, draw), np.inf
        for _ in range(30):
            signal = (H @ W)[draw.own]
            slope.value = 2 / target * np.concatenate([signal.real, signal.imag])
            level.value = np.abs(signal) ** 2 / target + 1
            try:
                problem.solve(cp.ECOS if cp.ECOS in cp.installed_solvers() else cp.CLARABEL)
            except cp.SolverError:
                break
            if V.value is None:
                break
            W, power = V.value[:antennas] + 1j * V.value[antennas:], np.sum(V.value**2)
            if abs(power - before) < 1e-4:
                break
            before = power
        return W

    return run


def ipopt(draw: Draw) -> Design:
    """IPOPT through CasADi, with exact first and second derivatives."""
    import casadi

    H, signs, amplitude = _scaled(draw)
    (users, antennas), start = H.shape, _zero_forcing(H, draw)
    V = casadi.MX.sym("V", 2 * antennas, signs.shape[1])
    squares = casadi.mtimes(casadi.DM(np.block([[H.real, -H.imag], [H.imag, H.real]])), V) ** 2
    margins = casadi.sum2(casadi.DM(signs) * (squares[:users, :] + squares[users:, :]))
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500}}
    solver = casadi.nlpsol(
        "beams", "ipopt", {"x": casadi.vec(V), "f": casadi.sumsqr(V), "g": margins}, options
    )

    def run() -> np.ndarray:
        found = solver(x0=np.vstack([start.real, start.imag]).ravel("F"), lbg=1)["x"].full()
        real, imag = np.split(found.reshape(V.shape, order="F"), 2)
        return amplitude * (real + 1j * imag)

    return run


def slsqp(draw: Draw) -> Design:
    """SciPy's SLSQP, with exact gradients."""
    H, signs, amplitude = _scaled(draw)
    start = _zero_forcing(H, draw)

    def received(v: np.ndarray) -> np.ndarray:
        return H @ v.view(complex).reshape(start.shape)

    targets = {
        "type": "ineq",
        "fun": lambda v: np.vecdot(signs, np.abs(received(v)) ** 2) - 1,
        "jac": lambda v: (
            np.einsum("kn,kg->kng", H.conj(), 2 * signs * received(v)).reshape(len(H), -1).view(float)
        ),
    }

    def run() -> np.ndarray:
        first, options = start.flatten().view(float), {"maxiter": 500, "ftol": 1e-7}
        v = minimize(
            lambda v: v @ v, first, jac=lambda v: 2 * v, method="SLSQP", constraints=targets, options=options
        ).x
        return amplitude * v.view(complex).reshape(start.shape)

    return run


def scs(draw: Draw) -> Bound:
    """The relaxation in CVXPY with SCS."""
    import cvxpy as cp

    H, signs, amplitude = _scaled(draw)
    outer = np.einsum("km,kn->kmn", H, H.conj()).reshape(len(H), -1)

    def run() -> float:
        blocks = [cp.Variable((H.shape[1], H.shape[1]), hermitian=True) for _ in signs.T]
        margins = sum(
            cp.real((s[:, None] * outer) @ cp.vec(X, order="C")) for s, X in zip(signs.T, blocks, strict=True)
        )
        power = cp.Minimize(cp.real(sum(map(cp.trace, blocks))))
        return amplitude**2 * cp.Problem(power, [margins >= 1, *(X >> 0 for X in blocks)]).solve(cp.SCS)

    return run


def qics_bound(draw: Draw) -> Bound:
    """The relaxation in QICS, an interior-point solver with complex cones of its own."""
    import qics

    H, signs, amplitude = _scaled(draw)
    (users, antennas), groups = H.shape, signs.shape[1]
    matrices = np.einsum("kg,km,kn->kgmn", signs, H.conj(), H).reshape(users, -1)
    identities = np.tile(np.eye(antennas, dtype=complex).ravel(), groups)
    model = qics.Model(
        c=np.concatenate([identities.view(float), np.zeros(users)]).reshape(-1, 1),
        A=np.hstack([np.ascontiguousarray(matrices).view(float), -np.eye(users)]),
        b=np.ones((users, 1)),
        cones=[qics.cones.PosSemidefinite(antennas, True) for _ in range(groups)]
        + [qics.cones.NonNegOrthant(users)],
    )
    return lambda: amplitude**2 * qics.Solver(model, verbose=0).solve()["p_obj"]
