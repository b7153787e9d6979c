"""How the five methods end: the deadline during their set-up, and the reason that they give."""

from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers import Admm, FirstOrder, FppSca, Penalty, Srocr, retrieve_phase
from tests.support import gaussian, hermitian


@pytest.mark.parametrize("method", ["fpp-sca", "admm", "penalty"])
def test_set_up_gives_up_when_time_is_out(method, rng, monkeypatch):
    """Of a large stack of dense constraints, no more than the first part is factored."""
    problem = bk.QCQP.from_matrices(np.eye(20), hermitian(rng, 1000, 20), lower=1)
    factored, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda A: factored.append(len(A)) or eigh(A))
    assert not bk.solve(problem, method=method, time_limit=1e-9).found
    assert sum(factored) < 1000


@pytest.mark.parametrize("method", [FppSca, Admm, Penalty, FirstOrder, Srocr])
def test_each_method_says_why_it_stopped(method, rng):
    loose = bk.QCQP.from_rows(gaussian(rng, 40, 3), lower=1, A0=np.eye(3))
    tight = bk.QCQP.from_rows(gaussian(rng, 1, 3), lower=1, A0=np.eye(3))
    assert bk.solve(tight, method=method()).stop_reason == "proved"
    for reason, keywords in {
        "converged": {},
        "iteration-limit": {"method": method(max_iterations=2)},
        "callback": {"callback": lambda step: True},
        "time-limit": {"time_limit": 1e-9},
    }.items():
        assert bk.solve(loose, **{"method": method(), "effort": "fast"} | keywords).stop_reason == reason


def test_the_reason_also_holds_for_a_point_from_the_middle_of_a_descent(rng):
    """So small a ρ makes the second phase collapse, and the first phase's point stays the best."""
    problem = bk.QCQP.from_rows(gaussian(rng, 16, 3), lower=1, A0=np.eye(3))
    solution = bk.solve(problem, method=Admm(rho=1e-3, adapt=False, max_iterations=20), effort="fast")
    assert (solution.status, solution.stop_reason) == ("feasible", "iteration-limit")


def test_divergence_is_numerical_trouble(rng):
    b = -np.eye(2) / 2
    box = bk.QCQP.from_matrices(-np.eye(2), np.zeros((2, 2, 2)), b=b, lower=1, upper=2, field="real")
    steep = bk.QCQP.from_rows(100 * gaussian(rng, 8, 3), lower=1, upper=1)
    for problem, method in (box, replace(FppSca.published(), penalty=0.1)), (steep, FirstOrder.published()):
        solution = bk.solve(problem, method=method, start=np.full(problem.size, 3), effort="fast")
        assert (solution.status, solution.stop_reason) == ("not-found", "numerical-trouble")


def test_phase_retrieval_says_why_it_stopped(rng):
    F = gaussian(rng, 40, 6)
    intensities = np.abs(F @ gaussian(rng, 6)) ** 2
    for reason, keywords in {
        "converged": {},
        "iteration-limit": {"max_iterations": 2},
        "callback": {"callback": lambda step: True},
        "time-limit": {"time_limit": 1e-9},
    }.items():
        assert retrieve_phase(F, intensities, **keywords).stop_reason == reason
