"""What people use in place of beamkit, written as well as we know how. Needs the extra `bench`.

A peer takes a `Draw` and does its set-up, which is not timed; it returns the call to time. That call gives
weights or, for a relaxation, a bound. Channels are already divided by the noise amplitude, and designs start
from zero forcing. The general solvers also get power in a unit that suits the data.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.families import Draw

Design = Callable[[], np.ndarray]
Bound = Callable[[], float]

_QUIET_IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500}}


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


def _symbols(H: np.ndarray, groups: int) -> tuple[Any, Any]:
    """CasADi's real parts of the weights over their imaginary parts, and the received powers."""
    import casadi

    V = casadi.MX.sym("V", 2 * H.shape[1], groups)
    squares = casadi.mtimes(casadi.DM(np.block([[H.real, -H.imag], [H.imag, H.real]])), V) ** 2
    return V, squares[: len(H), :] + squares[len(H) :, :]


def _to_unknowns(W: np.ndarray) -> np.ndarray:
    return np.vstack([W.real, W.imag]).ravel("F")


def _to_weights(unknowns: np.ndarray, groups: int) -> np.ndarray:
    real, imag = np.split(unknowns.reshape(-1, groups, order="F"), 2)
    return real + 1j * imag


def ipopt(draw: Draw) -> Design:
    """IPOPT through CasADi, with exact first and second derivatives."""
    import casadi

    H, signs, amplitude = _scaled(draw)
    (V, received), start = _symbols(H, signs.shape[1]), _to_unknowns(_zero_forcing(H, draw))
    model = {"x": casadi.vec(V), "f": casadi.sumsqr(V), "g": casadi.sum2(casadi.DM(signs) * received)}
    solver = casadi.nlpsol("beams", "ipopt", model, _QUIET_IPOPT)
    return lambda: amplitude * _to_weights(solver(x0=start, lbg=1)["x"].full(), V.shape[1])


def ipopt_max_min(draw: Draw, max_power: float = 0, max_antenna_power: float = 0) -> Design:
    """IPOPT on the worst SINR, under one of the two limits. On its logarithm, IPOPT is slower and fails."""
    import casadi

    antennas, groups = draw.H.shape[1], draw.own.shape[1]
    shares = np.ones((1, antennas)) / max_power if max_power else np.eye(antennas) / max_antenna_power
    (V, received), level = _symbols(draw.H, groups), casadi.MX.sym("level")
    signal, interference = (casadi.sum2(casadi.DM(1.0 * mask) * received) for mask in (draw.own, ~draw.own))
    loads = casadi.mtimes(casadi.sparsify(casadi.DM(np.tile(shares, 2))), casadi.sum2(V**2))
    limits = casadi.vertcat(signal - level * (interference + 1), 1 - loads)
    model = {"x": casadi.vertcat(casadi.vec(V), level), "f": -level, "g": limits}
    solver = casadi.nlpsol("beams", "ipopt", model, _QUIET_IPOPT)

    def at_the_limit(W: np.ndarray) -> np.ndarray:
        return W / np.max(shares @ np.vecdot(W, W).real) ** 0.5

    first = at_the_limit(_zero_forcing(draw.H, draw))
    start = np.append(_to_unknowns(first), draw.worst_sinr(first))
    return lambda: at_the_limit(_to_weights(solver(x0=start, lbg=0)["x"].full()[:-1], groups))


def ipopt_splitting(draw: Draw, max_power: float) -> Design:
    """IPOPT on the least rate with a common stream, from a strong common beam and weak zero forcing."""
    import casadi

    H, groups = draw.H, draw.own.shape[1]
    (V, received), shares = _symbols(H, groups + 1), casadi.MX.sym("shares", groups)
    level, heard = casadi.MX.sym("level"), casadi.sum2(received[:, :groups]) + 1
    disturbance = casadi.sum2(casadi.DM(1.0 * ~draw.own) * received[:, :groups]) + 1
    private = casadi.log(heard / disturbance) + casadi.mtimes(casadi.DM(1.0 * draw.own), shares) - level
    common = casadi.log1p(received[:, groups] / heard) - casadi.sum1(shares)
    limits = casadi.vertcat(private, common, shares, 1 - casadi.sumsqr(V) / max_power)
    model = {"x": casadi.vertcat(casadi.vec(V), shares, level), "f": -level, "g": limits}
    solver = casadi.nlpsol("beams", "ipopt", model, _QUIET_IPOPT | {"expand": True})
    own = _zero_forcing(H, draw)
    first = np.column_stack([0.1 * own / np.linalg.norm(own), np.linalg.svd(H).Vh[0].conj()])
    start = np.append(_to_unknowns(first * max_power**0.5 / np.linalg.norm(first)), np.zeros(groups + 1))

    def run() -> np.ndarray:
        W = _to_weights(solver(x0=start, lbg=0)["x"].full()[: -groups - 1], groups + 1)
        return W * max_power**0.5 / np.linalg.norm(W)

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


def slsqp_phase_only(draw: Draw) -> Design:
    """SLSQP on each beam's phases and power, with exact gradients."""
    H, signs, amplitude = _scaled(draw)
    start = _zero_forcing(H, draw)
    groups = start.shape[1]

    def phasors(v: np.ndarray) -> np.ndarray:
        return np.exp(1j * v[groups:].reshape(start.shape)) / len(start) ** 0.5

    def jacobian(v: np.ndarray) -> np.ndarray:
        received = H @ (U := phasors(v))
        by_phase = -2 * (H[:, :, None] * U * (signs * v[:groups] * received.conj())[:, None]).imag
        return np.hstack([signs * np.abs(received) ** 2, by_phase.reshape(len(H), -1)])

    def margins(v: np.ndarray) -> np.ndarray:
        return (signs * np.abs(H @ phasors(v)) ** 2) @ v[:groups] - 1

    def run() -> np.ndarray:
        first = np.append(np.linalg.norm(start, axis=0) ** 2, np.angle(start))
        cost = (np.arange(len(first)) < groups) / first[:groups].sum()
        v = minimize(
            lambda v: cost @ v,
            first,
            jac=lambda v: cost,
            method="SLSQP",
            bounds=[(0, None)] * groups + [(None, None)] * start.size,
            constraints={"type": "ineq", "fun": margins, "jac": jacobian},
            options={"maxiter": 500, "ftol": 1e-7},
        ).x
        return amplitude * phasors(v) * v[:groups] ** 0.5

    return run


def duality(draw: Draw) -> Design:
    """Unicast by uplink-downlink duality in NumPy, on the users' Gram matrix. It verifies nothing."""
    H, target = draw.H, 10 ** (draw.sinr_db / 10)

    def run() -> np.ndarray:
        gram = H @ H.conj().T
        uplink = target / gram.diagonal().real
        for _ in range(200):
            inverse = np.linalg.inv(gram + np.diag(1 / uplink))
            change = target / (uplink / inverse.diagonal().real - 1)
            uplink *= change
            if np.abs(change - 1).max() < 1e-6:
                break
        beams = H.conj().T @ inverse
        coupling = np.where(draw.own, 1 / target, -1) * np.abs(H @ beams) ** 2
        return beams * np.linalg.solve(coupling, np.ones(len(H))) ** 0.5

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
