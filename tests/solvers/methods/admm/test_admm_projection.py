"""QCQP-1 in all its cases, against strong duality: the dual is one concave function of one number."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import beamkit as bk
from beamkit.numeric import gaussian
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.solvers.methods.admm.agent import Agent
from beamkit.solvers.methods.admm.diagonal import diagonalise


def projected(problem, point):
    """From zero duals at ρ = 1, the rhs of a full copy is twice its move."""
    agent = Agent(diagonalise(problem, "full"), "full")
    agent.restart(1.0)
    rhs, _, violation = agent.sweep(np.array(point, complex).reshape(problem.forms.blocks, -1))
    assert violation == pytest.approx(problem.violation(point), rel=1e-9)
    return point + rhs.ravel() / 2


def least_squared_distance(problem, point):
    A, b = problem.A[0], np.zeros(problem.size) if problem.b is None else problem.b[0]
    (value,) = problem.values(point)
    bound = np.clip(value, problem.lower[0], problem.upper[0])
    sign = np.sign(value - bound)
    lowest = np.linalg.eigvalsh(sign * A)[0]

    def dual(share):
        mu = sign * (share / -lowest if lowest < -1e-9 else share / (1 - share))
        shifted = point + mu * b
        z = np.linalg.solve(np.eye(len(A)) + mu * A, shifted)
        return np.vdot(point, point).real - np.vdot(shifted, z).real - mu * bound

    return -minimize_scalar(lambda share: -dual(share), bounds=(0, 1), options={"xatol": 1e-12}).fun


def check(problem, point):
    z = projected(problem, point)
    assert problem.violation(z) < 1e-8
    assert np.vdot(z - point, z - point).real == pytest.approx(
        least_squared_distance(problem, point), rel=1e-5, abs=1e-9
    )
    return z


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("sense", ["upper", "lower", "equal", "between"])
@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("spectrum", [[2], [-2], [3, 1, 1, 0.1], [-1, -2], [4, 1, -1, -1], [1e3, -1e-2], []])
def test_a_dense_constraint(rng, field, sense, linear, spectrum):
    basis = np.linalg.qr(gaussian(rng, (4, 4), field))[0][:, : len(spectrum)]
    A, b = (basis * spectrum) @ basis.conj().T, linear * gaussian(rng, (4,), field)
    inside = gaussian(rng, (4,), field)
    value = np.vdot(inside, A @ inside - 2 * b).real
    lower = {"upper": None, "between": value - 0.1}.get(sense, value)
    problem = bk.QCQP.from_matrices(
        None, A, b=b, lower=lower, upper=None if sense == "lower" else value, field=field
    )
    for size in (0.1, 1, 5):
        z = check(problem, size * gaussian(rng, (4,), field))
        assert field == "complex" or not z.imag.any()


@pytest.mark.parametrize("offset", [0, 1e-14, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("spectrum", [[4, 1, -1], [4, 4, 1]])
def test_the_singular_case(spectrum, offset):
    problem = bk.QCQP.from_matrices(None, np.diag(spectrum), lower=9.0)
    check(problem, np.array([offset, 0, 0.5j]))


def test_the_singular_case_with_a_linear_term():
    problem = bk.QCQP.from_matrices(None, np.diag([2.0, 1.0]), b=[2.0, 0.3], lower=9.0)
    check(problem, np.array([1.0, 0.2j]))


def test_rank_one_keeps_the_phase_and_leaves_the_origin():
    problem = bk.QCQP.from_rows([[2.0, 0.0]], lower=36.0)
    assert projected(problem, np.array([1j, 5])) == pytest.approx([3j, 5])
    assert np.abs(projected(problem, np.zeros(2))) == pytest.approx([3, 0])


def test_a_bound_of_zero_is_a_null():
    point = np.array([1.0, 2.0, 3.0])
    for A, nearest in [(np.diag([1, 0, 0]), [0, 2, 3]), (np.diag([1, 5, 0]), [0, 0, 3])]:
        assert projected(bk.QCQP.from_matrices(None, A, upper=0), point) == pytest.approx(nearest, abs=1e-5)


@given(st.integers(0, 999), st.integers(0, 4), st.booleans())
def test_a_kronecker_constraint(seed, rows, loaded):
    rng = np.random.default_rng(seed)
    signs = np.array([-0.2, 1.0, 1.0])
    forms = KroneckerForms(
        gaussian(rng, (rows, 3), "complex"),
        signs * rng.uniform(0.5, 2, (rows, 3)),
        np.array([0, rows]),
        0.1 * signs[None] * (loaded or not rows),
    )
    check(bk.QCQP(None, forms, np.array([-np.inf]), np.array([-1.0])), gaussian(rng, (9,), "complex"))
