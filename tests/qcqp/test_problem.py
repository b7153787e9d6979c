import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from beamkit import QCQP, InputError
from beamkit.qcqp.reductions import dehomogenise, homogenise, standardise
from tests.support import gaussian, planted_qcqp, seeds

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [EYE, [[1, 2], [0, 1]]]}, r"A\[1\] is not Hermitian"),
        ({"A0": [[1, 1j], [1j, 1]]}, "A0 is not Hermitian"),
        ({"A0": np.eye(3)}, r"A0 has shape \(3, 3\)"),
        ({"A": np.ones((1, 2, 3))}, "A has shape"),
        ({"A": [[[1, 0], [0, np.nan]]]}, r"A\[0, 1, 1\] is NaN"),
        ({"upper": None}, "no bounds"),
        ({"lower": 2}, r"lower\[0\] = 2 is above upper\[0\]"),
        ({"upper": [1, 2, 3]}, "upper has shape"),
        ({"upper": np.nan}, r"upper\[0\] is nan"),
        ({"b": [1, 2, 3]}, "b has shape"),
        ({"field": "reel"}, "Did you mean 'real'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        QCQP.from_matrices(**{"A0": EYE, "A": [EYE], "upper": 1, **arguments})


def test_round_off_asymmetry_is_removed():
    A = QCQP.from_matrices(EYE, [[[2, 1 + 1e-7], [1, 2]]], upper=1).A[0]
    assert np.array_equal(A, A.conj().T)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_rows_bound_squared_magnitudes(field, rng):
    F, x = gaussian(rng, 5, 3), gaussian(rng, 3)
    x = x.real if field == "real" else x
    np.testing.assert_allclose(QCQP.from_rows(F, lower=1, field=field).values(x), np.abs(F @ x) ** 2)


@given(seed=seeds)
def test_gradients_are_those_of_the_values(seed):
    rng = np.random.default_rng(seed)
    arguments, x = planted_qcqp(rng)
    problem, step = QCQP.from_matrices(**arguments), gaussian(rng, len(x))
    change = (problem.values(x + step) - problem.values(x - step)) / 2
    np.testing.assert_allclose((problem.gradients(x).conj() @ step).real, change, atol=1e-10)


@given(seed=seeds)
def test_violation_has_no_units(seed):
    rng = np.random.default_rng(seed)
    arguments, _ = planted_qcqp(rng, linear=False)
    arguments["upper"][0] = 0
    x, unit = gaussian(rng, 4), 10 ** rng.uniform(-9, 9)
    rescaled = arguments | {key: unit * arguments[key] for key in ("lower", "upper")}
    violation = QCQP.from_matrices(**rescaled).violation(x * unit**0.5)
    assert violation == pytest.approx(QCQP.from_matrices(**arguments).violation(x))


@given(seed=seeds)
def test_scaling_and_homogenising_have_a_way_back(seed):
    rng = np.random.default_rng(seed)
    arguments, x = planted_qcqp(rng)
    problem = QCQP.from_matrices(**arguments)
    reduction = standardise(problem)
    z = reduction.forward(x)
    np.testing.assert_allclose(reduction.back(z), x)
    np.testing.assert_allclose(reduction.problem.values(z) * reduction.units, problem.values(x))
    assert reduction.problem.objective(z) * reduction.cost_unit == pytest.approx(problem.objective(x))

    lifted = np.append(x, 1) * np.exp(2j)
    np.testing.assert_allclose(dehomogenise(lifted), x)
    np.testing.assert_allclose(homogenise(problem).values(lifted), [*problem.values(x), 1])


def test_the_span_keeps_every_value_with_fewer_unknowns(rng):
    problem = QCQP.from_rows(1e-6 * gaussian(rng, 3, 20), lower=[1, 2, 3], A0=np.eye(20))
    reduction, z = standardise(problem), gaussian(rng, 3)
    assert reduction.problem.size == 3
    x = reduction.back(z)
    np.testing.assert_allclose(problem.values(x), reduction.problem.values(z) * reduction.units)
    assert problem.objective(x) == pytest.approx(reduction.problem.objective(z) * reduction.cost_unit)
    np.testing.assert_allclose(reduction.forward(x), z)


def test_sparse_matrices_state_the_same_problem():
    A0, A = np.diag([1.0, 2]), np.array([[0, 1j], [-1j, 3]])
    problem = QCQP.from_matrices(sparse.csr_matrix(A0), [sparse.coo_array(A), EYE], upper=1)
    assert np.array_equal(problem.A0, A0)
    assert np.array_equal(problem.A, [A, EYE])
    assert QCQP.from_rows(sparse.csr_array(A0), lower=1).values([1, 1]) == pytest.approx([1, 4])
