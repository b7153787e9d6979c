"""The weighted minimum mean square error (WMMSE) iteration, for the sum rate of unicast users.

Christensen, Agarwal, de Carvalho and Cioffi, IEEE Trans. Wireless Commun. 7(12), 2008. It alternates between
the users' MMSE receivers, the weights of their errors, and the beams that minimise the weighted errors. The
beams are `F^H X`, so only the Gram matrix of the rows `F` is needed.
"""

import numpy as np

from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import adjoint
from beamkit.qcqp.solution import StopReason
from beamkit.solvers import efforts
from beamkit.solvers.clock import Clock


def wmmse(
    channels: Complex, weights: Real, start: Complex, effort: efforts.Effort, clock: Clock
) -> tuple[Complex, list[float], StopReason]:
    """Iterate from `start`, at any scale.

    Args:
        channels: `(users, rx, width)`, for a noise and a total power of 1.
        weights: Of the users' rates.
        start: `(width, users * streams)`.
        effort: It sets the tolerance.
        clock: The iteration ends with it.

    Returns:
        The beams like `start`, the weighted sum rate in nats at each iteration, and why it ended.
    """
    (users, rx, width), streams = channels.shape, start.shape[1] // len(channels)
    rows, everyone = channels.reshape(-1, width), np.arange(users)
    gram, others = rows @ adjoint(rows), 1 - np.eye(users).repeat(streams, axis=1)[:, None]
    received, power = rows @ start, np.vdot(start, start).real
    X, reason = None, StopReason.ITERATION_LIMIT
    rates: list[float] = []
    for _ in range(efforts.WMMSE_ITERATIONS[effort]):
        signal = received.reshape(users, rx, users, streams)[everyone, :, everyone]
        interference = received.reshape(users, rx, -1) * others
        covariance = interference @ adjoint(interference) + power * np.eye(rx)  # the power scales the noise
        filters = _solve(covariance, signal)
        inverse_errors = np.eye(streams) + adjoint(signal) @ filters
        rates.append(float(weights @ np.linalg.slogdet(inverse_errors).logabsdet))
        if not rates[-1] - (rates[-2] if len(rates) > 1 else 0) > efforts.WMMSE_TOLERANCE[effort] * rates[-1]:
            reason = StopReason.CONVERGED
            break
        if clock.is_late:
            reason = StopReason.TIME_LIMIT
            break
        weighted = weights[:, None, None] * filters  # the combiners times the weights of their errors
        combiners = _solve(inverse_errors, adjoint(filters))
        loads, wanted = weighted @ combiners, np.zeros((users, rx, users, streams), complex)
        wanted[everyone, :, everyone], ridge = weighted, np.einsum("kaa->", loads).real
        system = (loads @ gram.reshape(users, rx, -1)).reshape(gram.shape) + ridge * np.eye(len(gram))
        X = np.linalg.solve(system, wanted.reshape(len(gram), -1))
        received = gram @ X
        power = np.vdot(X, received).real
    beams = start if X is None else adjoint(rows) @ X
    return beams / np.linalg.norm(beams), rates, reason


def _solve(A: Complex, B: Complex) -> Complex:
    return np.asarray(B / A if A.shape[-1] == 1 else np.linalg.solve(A, B), complex)
