"""SROCR on QCQPs, against exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers import Srocr
from beamkit.solvers.relaxation import sdp

COARSE = Srocr(step=0.1, reach=0.9, min_ratio=0.999, tolerance=1e-2)
SIGNS = np.array(list(itertools.product([-1.0, 1.0], repeat=6)))
UNITS = np.eye(6)[:, :, None] * np.eye(6)


def rayleigh(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def multicast(H):
    return bk.QCQP.from_rows(H, lower=1, A0=np.eye(H.shape[1]))


def least_power_on_a_grid(H):
    """Two antennas: a beam is a tilt and a phase."""
    tilt, phase = np.meshgrid(np.linspace(0, np.pi / 2, 150), np.linspace(0, 2 * np.pi, 300))
    beams = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * phase)]).reshape(2, -1)
    return 1 / (abs(H @ beams) ** 2).min(axis=0).max()


@pytest.mark.parametrize(("method", "within"), [(Srocr(), 5e-3), (Srocr.published(), 0.05)])
def test_it_closes_in_on_the_optimum_where_the_relaxation_is_loose(method, within):
    H = rayleigh(7, 12, 2)
    solution = bk.solve(multicast(H), method=method)
    assert solution.objective == pytest.approx(least_power_on_a_grid(H), rel=within)
    assert solution.gap_db > 0.03
    assert solution.history[0].merit < 0.9
    assert solution.history[-1].merit >= method.min_ratio


def test_more_starts_leave_a_poor_local_optimum():
    H = rayleigh(5, 12, 2)
    one, several = (bk.solve(multicast(H), method=replace(COARSE, starts=k)).objective for k in (1, 4))
    assert 0.99 * least_power_on_a_grid(H) < several < 0.7 * one


def test_units_do_not_matter():
    H = rayleigh(3, 12, 3)
    powers = [bk.solve(multicast(s * H), method=COARSE).objective * s**2 for s in (1e-7, 1e5)]
    assert powers[0] == pytest.approx(powers[1], rel=1e-4)


def test_every_group_reaches_rank_one():
    scenario = bk.Scenario.from_channels(rayleigh(1, 16, 4), groups=np.arange(16) % 2, noise_power=1.0)
    solution = bk.solve(bk.to_qcqp(scenario).problem, method="srocr")
    assert solution.found
    assert solution.history[0].violation > 1e-2
    assert solution.history[-1].violation < 1e-3


def test_binary_least_squares_has_real_equalities_and_linear_terms():
    rng = np.random.default_rng(2)
    A, y = rng.standard_normal((8, 6)), 2 * rng.standard_normal(8)
    problem = bk.QCQP.from_matrices(A.T @ A, UNITS, lower=1, upper=1, b0=A.T @ y, field="real")
    solution = bk.solve(problem, method="srocr")
    assert len(solution.history) > 1
    assert solution.x == pytest.approx(SIGNS[np.linalg.norm(SIGNS @ A.T - y, axis=1).argmin()], abs=1e-6)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_tie_between_eigenvectors_is_broken_by_a_seeded_restart(field):
    problem = bk.QCQP.from_matrices(None, UNITS, lower=1, upper=1, field=field)
    first, second = (bk.solve(problem, method="srocr", seed=5) for _ in range(2))
    assert abs(first.x) == pytest.approx(np.ones(6), abs=1e-6)
    assert np.array_equal(first.x, second.x)


def test_a_start_chooses_among_equal_solutions():
    ring = np.roll(np.eye(6), 1, axis=0) * (np.arange(6) % 2)  # three separate pairs, each best unlike
    problem = bk.QCQP.from_matrices(ring + ring.T, UNITS, lower=1, upper=1, field="real")
    wanted = np.array([1, -1, 1, 1, -1, -1])
    solution = bk.solve(problem, method="srocr", start=wanted * np.linspace(0.5, 2, 6))
    assert abs(solution.x @ wanted) == pytest.approx(6)


def test_a_problem_that_only_the_relaxation_can_meet_is_not_found():
    F = np.array([[1, 0], [0, 1], [1, 1]])  # x1 + x2 is 0 or ±2
    problem = bk.QCQP.from_rows(F, lower=[1, 1, 2], upper=[1, 1, 2], A0=np.eye(2), field="real")
    solution = bk.solve(problem, method=Srocr(starts=2))
    assert solution.status == "not-found"
    assert solution.lower_bound == pytest.approx(2, rel=1e-5)


def test_a_point_far_from_rank_one_is_not_repaired():
    problem = bk.QCQP.from_rows(np.linalg.qr(rayleigh(2, 5, 5))[0], lower=1, upper=1)
    assert not bk.solve(problem, method=Srocr(max_iterations=1, starts=2)).found


def test_a_limit_on_the_norm_makes_an_unbounded_relaxation_usable():
    """A concave objective on a simplex, with the constraint that the error message asks for."""
    A, b = [*np.zeros((3, 2, 2)), np.eye(2)], -np.array([[1, 1], [1, 0], [0, 1], [0, 0]]) / 2
    bounds = {"lower": [1, 0, 0, None], "upper": [1, None, None, 1]}
    problem = bk.QCQP.from_matrices(-np.diag([1.0, 2]), A, b=b, field="real", **bounds)
    assert bk.solve(problem, method="srocr").x == pytest.approx([0, 1], abs=1e-2)


@pytest.mark.parametrize("method", ["srocr", "sdr"])
def test_a_linear_program_is_solved_by_the_relaxations_mean(method):
    b = -np.array([[1.0, 2], [3, 1], [-1, 0], [0, -1]]) / 2
    problem = bk.QCQP.from_matrices(
        None, np.zeros((4, 2, 2)), b=b, upper=[4, 7, 0, 0], b0=[1, 1], field="real"
    )
    assert bk.solve(problem, method=method, effort="fast").x == pytest.approx([2, 1], abs=1e-3)


def test_constraints_may_enter_a_few_at_a_time(monkeypatch):
    problem = multicast(rayleigh(4, 40, 2))
    whole = bk.solve(problem, method=COARSE)
    monkeypatch.setattr(sdp, "ALL_AT_ONCE", 16)
    assert bk.solve(problem, method=COARSE).objective == pytest.approx(whole.objective, rel=1e-2)


def test_limits_and_the_callback_stop_it_with_a_point_in_hand():
    problem = multicast(rayleigh(3, 12, 2))
    limited = bk.solve(problem, method=Srocr(max_iterations=2))
    halted = bk.solve(problem, method="srocr", callback=lambda step: step.iteration == 2)
    late = bk.solve(problem, method="srocr", time_limit=1e-9)
    assert [len(solution.history) for solution in (limited, halted, late)] == [3, 2, 1]
    assert limited.found
    assert halted.found


@pytest.mark.parametrize(
    "option", [{"step": 0}, {"step": 2}, {"reach": "1"}, {"min_ratio": 1.5}, {"starts": 0}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(bk.InputError, match=next(iter(option))):
        Srocr(**option)
