"""Branch and bound against exhaustive search, and its promises when it is stopped or a node fails."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamkit as bk
from beamkit.solvers import BranchAndBound
from beamkit.solvers.methods import branch_and_bound
from beamkit.solvers.relaxation import nodes, tree
from beamkit.solvers.relaxation.branching import Branching
from tests.support import gaussian

GAP = 10**0.001


def multicast(seed, users=12, antennas=2, **keywords):
    F = gaussian(np.random.default_rng(seed), users, antennas)
    return F, bk.QCQP.from_rows(F, **{"lower": 1, "A0": np.eye(antennas)} | keywords)


def least_on_a_sphere(F):
    """The least power of two antennas, over a grid of all directions: an upper bound, within 1%."""
    tilt, phase = np.meshgrid(np.linspace(0, np.pi / 2, 400), np.linspace(0, 2 * np.pi, 800))
    directions = np.array([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * phase)).ravel()])
    return 1 / (np.abs(F @ directions) ** 2).min(axis=0).max()


@pytest.fixture(scope="module")
def loose():
    """A problem that takes some tens of nodes, with its relaxation's bound and its optimum."""
    _, problem = multicast(3, 16, 3)
    solution = bk.solve(problem, method="branch-and-bound")
    assert solution.status == "optimal" and solution.history[0].merit < 0.9 * solution.objective
    return problem, solution.history[0].merit, solution.objective


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["real", "complex"]))
def test_the_children_keep_every_point_and_exclude_the_nodes_solution(seed, field):
    rng = np.random.default_rng(seed)
    V, points = (array.real + 0j if field == "real" else array for array in gaussian(rng, 2, 200, 4))
    V = V[:4] * 10.0 ** rng.uniform(-3, 0, 4)
    problem = bk.QCQP.from_rows(V, lower=1, field=field)
    _, splits = Branching(problem).examine((V @ V.conj().T)[None])
    values = np.array([np.abs(points @ rows.T) ** 2 @ weights[:, 0] for rows, weights in splits])
    assert (values.min(axis=0) <= 0).all()
    assert all((np.abs(rows @ V) ** 2).sum(axis=1) @ weights[:, 0] > 0 for rows, weights in splits)


@pytest.mark.parametrize("phases", [2, 4, 8, 64])
def test_the_children_keep_every_allowed_phase_and_exclude_the_nodes_solution(phases, rng):
    points = np.column_stack([np.ones(phases), np.exp(2j * np.pi * np.arange(phases) / phases)])
    branching = Branching(bk.QCQP.from_rows(np.eye(2), lower=1, upper=1), phases)
    for z in rng.random(20) ** 0.1 * np.exp(2j * np.pi * rng.random(20)):
        X = np.array([[1, z], [z.conjugate(), 1]])
        _, splits = branching.examine(X[None])
        values = np.array([np.abs(points @ rows.T) ** 2 @ weights[:, 0] for rows, weights in splits])
        assert ((values <= 0).sum(axis=0) == 1).all()
        assert all(np.vecdot(rows, rows @ X).real @ weights[:, 0] > 0 for rows, weights in splits)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_two_antennas_against_every_direction(seed):
    F, _ = multicast(seed)
    F /= np.linalg.norm(F, axis=1, keepdims=True)  # no user dominates, so the relaxation is loose
    problem = bk.QCQP.from_rows(F, lower=1, A0=np.eye(2))
    solution, least = bk.solve(problem, method="branch-and-bound"), least_on_a_sphere(F)
    assert (solution.status, solution.stop_reason) == ("optimal", "proved")
    assert solution.history[0].merit < 0.95 * least
    assert solution.lower_bound <= least <= solution.objective * 1.01


def test_the_tree_finds_the_optimum_without_a_first_local_search(loose, monkeypatch):
    problem, _, least = loose
    monkeypatch.setattr(branch_and_bound, "search_locally", lambda run, search: None)
    solution = bk.solve(problem, method="branch-and-bound", start=np.full(3, 100))
    assert solution.history[0].objective > 100 * least
    assert solution.status == "optimal" and solution.objective <= least * GAP


def test_signs_against_every_choice(rng):
    Q = rng.standard_normal((9, 9))
    signs = np.array(list(itertools.product((1, -1), repeat=9)))
    least = np.einsum("ai,ij,aj->a", signs, Q + Q.T, signs).min()
    problem = bk.QCQP.from_rows(np.eye(9), lower=1, upper=1, A0=Q + Q.T, field="real")
    solution = bk.solve(problem, method="branch-and-bound")
    assert solution.status == "optimal" and solution.history[0].merit < 1.001 * least
    assert solution.lower_bound <= least == pytest.approx(solution.objective)


@pytest.mark.slow
def test_linear_terms_against_every_corner(rng):
    """With a zero diagonal, a corner of the box is optimal."""
    Q, b0 = np.triu(rng.standard_normal((8, 8)), 1), 0.1 * rng.standard_normal(8)
    problem = bk.QCQP.from_matrices(Q + Q.T, [], b0=b0, bounds=(-1, 1), field="real")
    least = min(problem.objective(np.array(x, complex)) for x in itertools.product((1, -1), repeat=8))
    solution = bk.solve(problem, method="branch-and-bound")
    assert solution.status == "optimal" and solution.history[-1].iteration > 1
    assert solution.lower_bound <= least == pytest.approx(solution.objective)


@pytest.mark.parametrize("A0", [np.eye(2), None, -np.eye(2)])
def test_it_proves_infeasibility_where_the_relaxation_cannot(A0):
    """No vector in the plane has the same gain in three directions 60° apart, but the identity matrix has."""
    rows = [[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 60, 120])]
    problem = bk.QCQP.from_rows(rows, lower=1, upper=2, A0=A0, field="real")
    assert bk.solve(problem, method="sdr", effort="fast").status == "not-found"
    assert bk.solve(problem, method="branch-and-bound", effort="fast").status == "infeasible"
    wider = bk.QCQP.from_rows(rows, lower=1, upper=4.01, A0=A0, field="real")
    assert bk.solve(wider, method="branch-and-bound", effort="fast").found


def interrupt(step):
    if step.iteration > 1:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"method": BranchAndBound(max_nodes=20)}, "node-limit"),
        ({"method": BranchAndBound(gap_db=0.3)}, "converged"),
        ({"callback": lambda step: step.iteration > 1}, "callback"),
        ({"callback": interrupt}, "interrupted"),
    ],
)
def test_an_early_end_leaves_a_point_and_a_true_bound(loose, keywords, reason):
    problem, relaxed, least = loose
    solution = bk.solve(problem, **{"method": "branch-and-bound", "effort": "fast"} | keywords)
    assert (solution.status, solution.stop_reason) == ("feasible", reason)
    assert relaxed * 1.001 < solution.lower_bound < least
    assert solution.history[-1].merit == pytest.approx(solution.lower_bound)
    assert (np.diff([step.merit for step in solution.history]) >= 0).all()


@pytest.mark.parametrize("rubbish", [np.nan, 1e6])
def test_a_node_that_fails_keeps_its_parents_bound(loose, monkeypatch, rubbish):
    problem, relaxed, _ = loose
    calls, solve_node = itertools.count(), nodes.solve_node

    def failing(p, w, X, s, y, *rest):
        ended = solve_node(p, w, X, s, y, *rest)
        if next(calls) == 5:
            X[:], y[:] = np.nan, rubbish
        return ended

    monkeypatch.setattr(nodes, "solve_node", failing)
    solution = bk.solve(problem, method="branch-and-bound", effort="fast")
    assert (solution.status, solution.stop_reason) == ("feasible", "numerical-trouble")
    assert solution.lower_bound == pytest.approx(relaxed, rel=1e-6)


def test_with_no_memory_to_spare_it_goes_depth_first_to_the_same_proof(loose, monkeypatch):
    problem, _, least = loose
    monkeypatch.setattr(tree, "_MOST_BYTES", -1)
    monkeypatch.setattr(tree.heapq, "heappush", None)
    solution = bk.solve(problem, method="branch-and-bound", effort="fast")
    assert solution.status == "optimal" and solution.lower_bound <= least


def test_thorough_effort_proves_what_normal_effort_cannot(loose):
    problem, _, least = loose
    assert bk.solve(problem).status == "feasible"
    solution = bk.solve(problem, effort="thorough")
    assert solution.status == "optimal" and solution.lower_bound <= least


def test_the_bar_shows_the_gap(loose, capsys):
    bk.solve(loose[0], method=BranchAndBound(max_nodes=1), effort="fast", progress=True)
    assert "dB" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"gap_db": 0}, {"max_nodes": 0}, {"max_nodes": 2.5}])
def test_bad_options_are_refused(options):
    with pytest.raises(bk.InputError, match=next(iter(options))):
        BranchAndBound(**options)
