"""Phase retrieval by consensus ADMM: Huang and Sidiropoulos (2016), section V-C."""

import math
from collections.abc import Iterator
from itertools import islice
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Seed, gaussian
from beamkit.parallel.blas import one_blas_thread
from beamkit.progress import progress_bar
from beamkit.qcqp import inputs
from beamkit.qcqp.problem import TOLERANCE
from beamkit.qcqp.reductions import Reduction
from beamkit.qcqp.solution import Solution, Status, Step, StopReason
from beamkit.solvers.driver import check_settings
from beamkit.solvers.methods.admm.agent import Agent
from beamkit.solvers.methods.admm.diagonal import Copies, Diagonalised, diagonalise
from beamkit.solvers.methods.admm.measurements import Measurements, Signal
from beamkit.solvers.methods.admm.method import Admm, take_rounds
from beamkit.solvers.methods.admm.rounds import Centre
from beamkit.solvers.run import Callback, Run

_PRECISION = 1e-9  # of the fit, or with Gaussian noise of the last step


def retrieve_phase(
    F: ArrayLike,
    intensities: ArrayLike,
    *,
    noise_bound: ArrayLike | None = None,
    noise_std: float | None = None,
    signal: Signal = "complex",
    sparsity: int | None = None,
    start: ArrayLike | None = None,
    starts: int | None = None,
    copies: Copies = "local",
    max_iterations: int = 5000,
    seed: Seed = 0,
    time_limit: float | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    l1_weight: float = 0.0,
) -> Solution:
    """Find a signal `x` from `intensities = |F @ x|^2`, up to its global phase.

    Huang and Sidiropoulos (2016): iteration (14) without noise, (16) for bounded noise, and (21) for
    Gaussian noise. The paper's settings are `copies="full", starts=1, max_iterations=100_000`.

    Args:
        F: `(m, n)`, one row per measurement.
        intensities: `(m,)`.
        noise_bound: The most by which an intensity can be off, such as half a quantisation step; a scalar
            or `(m,)`.
        noise_std: The standard deviation of Gaussian noise on the intensities. The estimate is then that of
            least squares; this value serves to judge it, and to guide further starts.
        signal: What is known of `x`: `"complex"`, `"real"` or `"non-negative"`.
        sparsity: The most entries of `x` that are not zero.
        start: A first point, `(n,)`, in place of the spectral one.
        starts: The most starts to try; all but the first are random. `None` is 4, or 1 with a `start`.
        copies: As for `Admm`.
        max_iterations: The most rounds from one start.
        seed: The same seed gives the same result.
        time_limit: Seconds, after which the best point so far is returned.
        progress: Show a progress bar on standard error.
        callback: Called with each `Step`; if it returns `True`, the search stops.
        l1_weight: λ of a penalty `λ sum |x_i|`, which favours a sparse `x` when `sparsity` is not known. With
            `noise_std` it is added to half the squared misfit. Otherwise it is the only cost, and suits
            values of about a tenth of the largest entry of `x`.

    Returns:
        The status is `"feasible"` if `x` explains the intensities, and otherwise `"not-found"`. That is,
        each is met within `noise_bound`, to 1e-6 of itself or of their mean; or the squared misfits add
        up to no more than noise of `noise_std` would in all but one case in a million, and the objective
        is half that sum, plus any penalty. With too few measurements,
        signals other than the true one explain them too.
    """
    began = perf_counter()
    check_settings("normal", seed, time_limit, callback)
    method = Admm(copies=copies, starts=starts, max_iterations=max_iterations)
    data = Measurements.checked(F, intensities, noise_bound, noise_std, signal, sparsity, l1_weight)
    size = data.F.shape[1]
    first = None if start is None else inputs.finite(start, "start")
    if first is not None and first.shape != (size,):
        raise InputError(f"start has shape {first.shape}; give it the shape ({size},).")

    with one_blas_thread(), progress_bar(progress, "phase retrieval") as update:

        def show(step: Step) -> None:
            update(step.iteration, f"violation {step.violation:.1e}")

        given, shown = Reduction(data.problem(2 * _PRECISION)), show if progress else None
        run = Run(given, start=first, seed=seed, time_limit=time_limit, callback=callback, on_progress=shown)
        x, reason = min(_estimates(method, data, run), key=lambda estimate: data.violation(estimate[0]))
    violation, misfit = data.violation(x), 0.0 if noise_std is None else data.misfit(x)
    return Solution(
        status=Status.FEASIBLE if violation <= TOLERANCE else Status.NOT_FOUND,
        x=run.restored(x),
        objective=misfit / 2 + data.l1_weight * float(np.abs(x).sum()),
        violation=violation,
        lower_bound=None,
        multipliers=None,
        ruled_out=None,
        method=method.name,
        seconds=perf_counter() - began,
        history=tuple(run.history),
        stop_reason=run.stop_reason if run.stopped else reason,
    )


def _estimates(method: Admm, data: Measurements, run: Run) -> Iterator[tuple[Complex, StopReason]]:
    """The last iterate from each start and why it is the last, until one explains the intensities."""
    diagonal = diagonalise(run.problem, method.copies)._replace(least_unit=data.unit)

    def descend(constraints: Diagonalised, x: Complex, tolerance: float, max_violation: float) -> Complex:
        agent = Agent(constraints, method.copies)
        centre = Centre.at(run.problem, x, max_violation)._replace(
            tolerance=tolerance,
            real=data.signal != "complex",
            least=0.0 if data.signal == "non-negative" else -math.inf,
            sparsity=data.sparsity or 0,
        )
        centre = centre.with_metric(_metric_for_priors(agent.restart(1.0), data))
        centre = centre._replace(threshold=data.l1_weight * centre.step / (2 * (constraints.softness or 1.0)))
        run.stop(take_rounds(agent, centre, run, method.max_iterations))
        return centre.X.ravel()

    for restart, x in enumerate(islice(_starts(data, run), method.starts or (4 if run.start is None else 1))):
        if data.noise_std is None:
            x = descend(diagonal, x, math.inf, _PRECISION)
        else:
            y, width = data.intensities, 4 * data.noise_std
            if restart:  # least squares stops at the nearest local minimum, and hard bounds do not
                x = descend(diagonal._replace(lower=y - width, upper=y + width), x, math.inf, _PRECISION)
            rho = 1.1 * float((np.abs(y) * diagonal.norms[:, 0]).max())  # Appendix B
            x = x if run.stopped else descend(diagonal._replace(softness=rho), x, _PRECISION, math.inf)
        yield x, run.stop_reason
        if run.stopped or data.violation(x) <= TOLERANCE:
            return


def _metric_for_priors(metric: Complex, data: Measurements) -> Complex:
    """A metric, no less than `M`, in which the x-update under the priors acts on each entry alone."""
    if metric.ndim and (data.sparsity or data.l1_weight or data.signal == "non-negative"):
        return np.array(np.linalg.eigvalsh(metric)[-1], complex)
    return metric.real.astype(complex) if data.signal == "real" else metric


def _starts(data: Measurements, run: Run) -> Iterator[Complex]:
    yield data.spectral_start() if run.start is None else run.start
    while True:
        yield data.fitted(gaussian(run.rng, (run.problem.size,), run.problem.field))
