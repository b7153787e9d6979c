"""Boxes, simplices and coupled equalities: their bounds, and the local search on them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.qcqp.dense import DenseForms
from beamkit.qcqp.products import Products
from beamkit.qcqp.reductions import standardise
from beamkit.solvers.general import newton
from beamkit.solvers.relaxation.sdp import lift
from beamkit.solvers.run import Run
from tests.support import gaussian


def test_a_product_of_bounds_proves_the_least_of_a_bilinear_objective():
    """`x y` on the unit square is at least 0. Without the product of `x >= 0` and `y >= 0`, only -1/8."""
    problem = bk.QCQP.from_matrices(
        [[0, 0.5], [0.5, 0]], [], b0=[-0.005, -0.005], bounds=(0, 1), field="real"
    )
    assert -1e-6 < bk.solve(problem).lower_bound <= 0


def test_a_simplex_gets_its_bound():
    """Motzkin and Straus: the least of `x^T (I + adjacency) x` is one over the stability number."""
    path = np.eye(5) + np.eye(5, k=1) + np.eye(5, k=-1)
    problem = bk.QCQP.from_matrices(
        path, np.zeros((1, 5, 5)), b=[[-0.5] * 5], lower=1, upper=1, bounds=(0, None), field="real"
    )
    solution = bk.solve(problem)
    assert solution.status == "optimal"
    assert solution.lower_bound <= 1 / 3 == pytest.approx(solution.objective)


def on_a_simplex(A, written_as="an equality"):
    ones = np.full(len(A), -0.5)
    rows = {
        "an equality": {"b": [ones], "lower": 1, "upper": 1},
        "two inequalities": {"b": [ones, -ones], "upper": [1, -1]},
        "one inequality": {"b": [ones], "upper": 1},  # the same, where the optimum is negative
    }[written_as]
    return bk.QCQP.from_matrices(A, [0 * A] * len(rows["b"]), bounds=(0, None), field="real", **rows)


@pytest.mark.slow
@pytest.mark.parametrize("written_as", ["an equality", "two inequalities", "one inequality"])
@pytest.mark.parametrize(("size", "seed"), [(3, 0), (3, 8), (5, 2), (8, 0), (8, 8)])
def test_a_simplex_against_the_stationary_point_of_every_face(size, seed, written_as):
    A = np.random.default_rng(seed).normal(size=(size, size))
    A += A.T
    faces = (np.flatnonzero(it) for it in itertools.product((0, 1), repeat=size) if any(it))
    points = (np.linalg.solve(A[np.ix_(face, face)], np.ones(len(face))) for face in faces)
    least = min(1 / z.sum() for z in points if (z / z.sum() >= 0).all())
    for method in ("auto", bk.solvers.BranchAndBound(max_nodes=50)):
        solution = bk.solve(on_a_simplex(A, written_as), method=method)
        assert solution.status == "optimal"
        assert solution.lower_bound <= least == pytest.approx(solution.objective, rel=1e-5)


@pytest.mark.slow
def test_the_tree_proves_the_stability_number_of_the_five_cycle():
    """The relaxation gives only one over the Lovász number, which is the square root of 5."""
    problem = on_a_simplex(sum(np.roll(np.eye(5), shift, axis=0) for shift in (-1, 0, 1)))
    assert bk.solve(problem).lower_bound == pytest.approx(5**-0.5, rel=1e-6)
    solution = bk.solve(problem, method=bk.solvers.BranchAndBound(max_nodes=1000))
    assert solution.status == "optimal" and solution.lower_bound <= 0.5 == pytest.approx(solution.objective)


@pytest.mark.parametrize("A0", [-np.eye(2), np.eye(2), None])
def test_products_of_bounds_prove_infeasibility(A0):
    """On the unit square, `|x|^2` is at most 2, and `x y` is at least 0."""
    square = {"bounds": (0, 1), "field": "real"}
    assert bk.solve(bk.QCQP.from_matrices(A0, [np.eye(2)], lower=2, **square)).found
    for A, lower in ((np.eye(2), 3), (np.eye(2), 2.001), (np.eye(2) - 1, 0.05)):
        solution = bk.solve(bk.QCQP.from_matrices(A0, [A], lower=lower, **square))
        assert (solution.status, solution.ruled_out) == ("infeasible", np.inf)


def test_bounds_follow_the_constraints_and_have_multipliers():
    problem = bk.QCQP.from_matrices(
        None, [], b0=[1, -2, 1], bounds=([None, -1, 0], [3, None, 2]), field="real"
    )
    solution = bk.solve(problem)
    assert solution.status in ("optimal", "feasible")
    assert solution.x == pytest.approx([3, -1, 2])
    assert solution.multipliers == pytest.approx([2, -4, 2], rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": (0, 1)}, "real unknowns"),
        ({"bounds": 1, "field": "real"}, r"give \(low, high\)"),
        ({"bounds": ([0, 2], 1), "field": "real"}, r"bounds\[0\]\[1\] = 2 is above"),
        ({"bounds": (0, [1, 1, 1]), "field": "real"}, "one per unknown"),
        ({"bounds": (np.nan, 1), "field": "real"}, "real number"),
    ],
)
def test_bad_bounds_are_refused(keywords, message):
    with pytest.raises(bk.InputError, match=message):
        bk.QCQP.from_matrices(np.eye(2), [], **keywords)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_every_product_holds_at_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    x, G = rng.standard_normal(4), rng.standard_normal((6, 4)) * (rng.random((6, 4)) < 0.6)
    A = np.zeros((6, 4, 4))
    A[0, 0, 0], G[0, 1:] = 2, 0
    values, room = A @ x @ x + G @ x, rng.choice([0, 0.5, np.inf], (2, 6))
    box = x - rng.choice([0, 1, np.inf], 4), x + rng.choice([0, 1, np.inf], 4)
    limits = {"lower": values - room[0], "upper": values + room[1], "bounds": box}
    products = Products(bk.QCQP.from_matrices(-np.ones((4, 4)), A, b=-G / 2, field="real", **limits))
    assert (products.problem.values(x + 0j) <= products.problem.upper + 1e-9).all()
    rows, weights = products.cuts(np.argwhere(np.ones((len(products.factors),) * 2)))
    assert ((weights[:, 0] * np.abs(rows @ np.append(x, 1)) ** 2).reshape(-1, 2).sum(axis=1) <= 1e-9).all()


def test_sparse_forms_have_the_values_of_their_matrices(rng):
    A = np.zeros((70, 40, 40), complex)
    for matrix in A[1:]:
        unknowns = rng.choice(40, rng.integers(1, 5), replace=False)
        matrix[np.ix_(unknowns, unknowns)] = gaussian(rng, len(unknowns), len(unknowns))
    A, b, x, y = A + A.conj().mT, gaussian(rng, 70, 40), gaussian(rng, 40), rng.standard_normal(70)
    problem = bk.QCQP.from_matrices(None, A, b=b, upper=1)
    assert isinstance(problem.forms, DenseForms) and problem.forms.sparse
    values = (A @ x @ x.conj()).real - 2 * (b.conj() @ x).real
    assert problem.values(x) == pytest.approx(values)
    assert lift(problem).values(np.append(x, 1))[:-1] == pytest.approx(values)
    assert problem.forms.weighted_sum(y)[0] == pytest.approx(np.tensordot(y, A, 1))


def power_flow(buses):
    """The least power from the first bus of a line of equal loads, and its value by a backward sweep."""
    impedance, load = (0.01 + 0.03j) / buses**2, 0.5 + 0.2j
    steps = np.diff(np.eye(buses), axis=0)
    injections = np.eye(buses)[:, :, None] * (steps.T @ steps / impedance)  # x^H A x is P - jQ
    P, Q = (injections + injections.conj().mT) / 2, 1j * (injections - injections.conj().mT) / 2
    loads = np.repeat([-load.real, -load.imag], buses - 1)
    A = np.concatenate([P[1:], Q[1:], [np.diag(np.eye(buses)[0])]])
    problem = bk.QCQP.from_matrices(P[0], A, lower=np.append(loads, 0.9), upper=np.append(loads, 1.1))
    voltage = np.full(buses, 1.1**0.5, complex)
    for _ in range(50):
        currents = np.cumsum((load / voltage[:0:-1]).conj())[::-1]
        voltage[1:] = voltage[0] - impedance * np.cumsum(currents)
    return problem, (voltage[0] * currents[0].conj()).real


def test_newtons_method_solves_a_power_flow_in_a_few_steps():
    problem, least = power_flow(6)
    run = Run(standardise(problem, 6))
    x, _ = newton.descend(run, np.full(6, 6**-0.5, complex))
    assert len(run.history) < 40 and problem.violation(run.restored(x)) < 1e-6
    assert problem.objective(run.restored(x)) == pytest.approx(least, rel=1e-6)
    assert bk.solve(problem, effort="fast", start=np.ones(6)).objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "branch-and-bound"])
def test_zeros_and_ones_under_a_budget_against_every_choice(method, rng):
    Q, costs, units = rng.standard_normal((12, 12)), rng.random(12), np.eye(12)
    A, b = np.concatenate([units[:, :, None] * units, np.zeros((1, 12, 12))]), np.vstack([units, -costs]) / 2
    limits = {"lower": [0] * 12 + [None], "upper": [0] * 12 + [2]}
    solution = bk.solve(bk.QCQP.from_matrices(Q + Q.T, A, b=b, field="real", **limits), method=method)
    choices = np.array(list(itertools.product((0, 1), repeat=12)))
    least = np.einsum("ai,ij,aj->a", choices, Q + Q.T, choices)[choices @ costs <= 2].min()
    assert solution.lower_bound <= least == pytest.approx(solution.objective)
    assert solution.status == "optimal" or method == "auto"
