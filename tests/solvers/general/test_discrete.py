"""The discrete search on general QCQPs, against every choice."""

import itertools

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers.general.discrete import search_qcqp
from tests.support import gaussian


def values(A, b, X):
    return np.einsum("ki,ij,kj->k", X.conj(), A, X).real - 2 * (X @ b.conj()).real


@pytest.mark.parametrize(
    ("phases", "centre", "radius", "n"), [(2, 0, 1, 12), (2, 0.5, 0.5, 12), (4, 0, 3, 6), (8, 1, 1, 4)]
)
def test_it_finds_the_best_of_all_choices(rng, phases, centre, radius, n):
    points = centre + radius * np.exp(
        2j * np.pi / phases * np.array(list(itertools.product(range(phases), repeat=n)))
    )
    for _ in range(4):
        A, b = 1e-6 * gaussian(rng, 2, n, n), 1e-6 * gaussian(rng, 2, n)
        A = A + A.conj().mT
        costs, loads = values(A[0], b[0], points), values(A[1], b[1], points)
        limit = np.quantile(loads, 0.3)
        problem = bk.QCQP.from_matrices(A[0], A[1:], upper=limit, b0=b[0], b=b[1:])
        x = search_qcqp(
            problem, centre + gaussian(rng, 40, n), rng, phases=phases, centre=centre, radius=radius
        )
        assert problem.objective(x) == pytest.approx(costs[loads <= limit + 1e-18].min(), rel=1e-9)


def test_it_keeps_an_equality(rng):
    A = rng.normal(size=(14, 14))
    problem = bk.QCQP.from_matrices(A + A.T, [np.ones((14, 14))], lower=0, upper=0, field="real")
    signs = np.array([it for it in itertools.product((1, -1), repeat=14) if sum(it) == 0])
    x = search_qcqp(problem, rng.normal(size=(40, 14)), rng)
    assert x.sum() == 0
    assert problem.objective(x) == pytest.approx(values(A + A.T, np.zeros(14), signs).min())
