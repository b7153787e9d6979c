"""Blocks of constraints held by the workers of a Dask cluster: Huang and Sidiropoulos (2016), section IV-C.

Each worker keeps an `Agent` as a Dask actor. In a round it gets `x`, and sends back one vector of that
size and two numbers, however many constraints it holds.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.errors import BeamkitError, InputError
from beamkit.numeric import Complex, Real
from beamkit.qcqp.problem import QCQP
from beamkit.solvers.methods.admm import rounds
from beamkit.solvers.methods.admm.agent import Agent
from beamkit.solvers.methods.admm.diagonal import Copies, diagonalise

_TIMEOUT = 1.0  # seconds of silence from a worker, after which the scheduler is asked if it still runs
_ROUND_TRIP = 4e7  # operations that take about as long as a round's messages


def check_client(executor: object) -> None:
    """Refuse an executor that is not a Dask client. If Dask was never imported, it cannot be one."""
    if not isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        raise InputError(
            f"Admm's executor is {executor!r:.60}; give a dask distributed.Client "
            "(pip install '.[cluster]' in beamkit's checkout), or None to stay in this process."
        )


@contextmanager
def distribute(client: Any, problem: QCQP, copies: Copies) -> Iterator["Workers"]:
    """Share the constraints among the client's workers, and release them afterwards."""
    if client.status != "running":
        raise InputError(f"Admm's executor is {client.status}; give a client that is running.")
    addresses = sorted(client.nthreads())[: problem.count]
    if not addresses:
        raise InputError("Admm's executor has no workers; start some, or call its wait_for_workers first.")
    constraints, futures = replace(problem, cost=None, b0=None), []
    try:
        for place, address in enumerate(addresses):
            # Constraints of one kind come together, so sharing them in turn evens out the work.
            block = constraints.take(np.arange(place, problem.count, len(addresses)))
            with _naming_the_worker(address):
                (sent,) = client.scatter([block], workers=[address], hash=False, timeout=5 * _TIMEOUT)
            diagonal = client.submit(diagonalise, sent, copies, workers=[address], pure=False)
            futures.append(client.submit(Agent, diagonal, copies, actor=True, workers=[address], pure=False))
        with client.as_current():  # an actor talks through the current client, which need not be this one
            yield Workers(client, dict(zip(addresses, futures, strict=True)), problem.count)
    finally:
        if client.status == "running":
            client.cancel(futures)


class Workers:
    """The agents on a cluster. Every method is that of `Agent`, summed over the workers."""

    def __init__(self, client: Any, futures: dict[str, Any], count: int) -> None:
        self._client, self._count = client, count
        self._actors = {address: self._await(address, future) for address, future in futures.items()}
        self._work = max(self._ask("work")) + _ROUND_TRIP

    def restart(self, rho: float) -> Complex:
        return np.sum(self._ask("restart", rho), axis=0)

    def adapt_rho(self, least: float, margin: float) -> Complex:
        return np.sum(self._ask("adapt_rho", least, margin), axis=0)

    def advance(self, centre: rounds.Centre, trace: Real) -> tuple[int, bool]:
        for done in range(len(trace)):
            objective, moved, power = rounds.update(centre)
            parts, residuals, violations = zip(*self._ask("sweep", centre.X), strict=True)
            centre.rhs[:] = sum(parts)
            residual, violation = sum(residuals), max(violations)
            trace[done] = objective, violation, residual
            if rounds.finished(centre.tolerance, centre.max_violation, moved + residual, power, violation):
                return done + 1, True
        return len(trace), False

    def multipliers(self) -> Real:
        multipliers = np.empty(self._count)
        for place, block in enumerate(self._ask("multipliers")):
            multipliers[place :: len(self._actors)] = block
        return multipliers

    def work(self) -> float:
        return self._work

    def _ask(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method of every agent at once, and return the answers in the order of the workers."""
        calls = {}
        for address, actor in self._actors.items():
            with _naming_the_worker(address):
                calls[address] = getattr(actor, method)(*arguments)
        return [self._await(address, call) for address, call in calls.items()]

    def _await(self, address: str, call: Any) -> Any:
        """The result of a call, for as long as its worker runs. Dask alone would wait for it to return."""
        with _naming_the_worker(address):
            while True:
                try:
                    return call.result(timeout=_TIMEOUT)
                except TimeoutError:
                    if address not in self._client.nthreads():
                        raise OSError("it has left the cluster") from None


@contextmanager
def _naming_the_worker(address: str) -> Iterator[None]:
    """Turn whatever goes wrong in talking to a worker into one error that names it."""
    try:
        yield
    except Exception as error:
        raise BeamkitError(
            f"Distributed ADMM stopped, as the worker at {address} failed or was lost with its constraints "
            f"({type(error).__name__}: {error}). Solving again uses the workers that are there then; each "
            "needs this version of beamkit."
        ) from error
