import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.numeric import gaussian
from beamkit.qcqp.reductions import Reduction
from beamkit.solvers import Admm, Run


def channels(rng, *shape):
    return gaussian(rng, shape, "complex")


def test_the_published_rounds_are_algorithm_4(rng):
    H = channels(rng, 7, 4)
    w = channels(rng, 4)
    w /= np.abs(H @ w).min()
    steps = []
    problem = bk.QCQP.from_rows(H, lower=1, A0=np.eye(4))
    bk.solve(problem, method=replace(Admm.published(), max_iterations=30), start=w, callback=steps.append)

    z, u, rho = np.tile(w, (7, 1)), np.zeros((7, 4), complex), 2 * 7**0.5  # every copy in full, as in (8)
    assert len(steps) == 30
    for step in steps:
        w = (z + u).sum(axis=0) / (7 + 1 / rho)
        seen = (H * (w - u)).sum(axis=1)
        lift = np.maximum(1 - abs(seen), 0) * seen / abs(seen) / (abs(H) ** 2).sum(axis=1)
        z = w - u + lift[:, None] * H.conj()
        u += z - w
        assert step.x == pytest.approx(w, rel=1e-9)
        assert (step.objective, step.violation) == pytest.approx((problem.objective(w), problem.violation(w)))


def test_unicast_is_optimal_with_gains_80_db_apart_and_proves_it(rng):
    H = (channels(rng, 5, 6) + 3 * channels(rng, 1, 6)) * np.logspace(-3, -7, 5)[:, None]
    scenario = bk.Scenario.from_channels(H, groups=range(5), sinr_db=10, noise_power=1e-13)
    design = bk.design(scenario, method="admm", effort="fast")
    assert design.status == "optimal"
    assert design.power == pytest.approx(bk.lower_bound(scenario), rel=1e-4)


@pytest.mark.parametrize("copies", ["local", "full"])
@pytest.mark.parametrize(
    "extra",
    [{"channel_error": 0.02}, {"max_antenna_power": 0.45}, {"max_power": 50.0}, {"covariances": True}],
    ids=lambda extra: next(iter(extra)),
)
def test_every_kind_of_form_reaches_the_relaxation(rng, copies, extra):
    common = {"groups": range(3), "sinr_db": 3, "noise_power": 1.0}
    if "covariances" in extra:
        B = channels(rng, 3, 6, 2)
        scenario = bk.Scenario.from_covariances(B @ B.conj().swapaxes(1, 2), **common)
    else:
        scenario = bk.Scenario.from_channels(channels(rng, 3, 6), **common, **extra)
    design = bk.design(scenario, method=Admm(copies=copies), effort="fast")
    assert design.power == pytest.approx(bk.lower_bound(scenario), rel=2e-3)


def test_a_phase_only_beam_to_one_user_matches_its_phases(rng):
    h = channels(rng, 1, 8)
    design = bk.design(bk.Scenario.from_channels(h, noise_power=1.0, modulus="constant"), method="admm")
    assert design.power == pytest.approx(8 / np.abs(h).sum() ** 2, rel=1e-4)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("copies", ["local", "full"])
def test_an_indefinite_objective_on_the_sphere_is_an_eigenvalue(rng, field, copies):
    B = gaussian(rng, (5, 5), field)
    problem = bk.QCQP.from_matrices(B + B.conj().T, np.eye(5), lower=1, upper=1, field=field)
    solution = bk.solve(problem, method=Admm(copies=copies))
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(B + B.conj().T)[0], rel=1e-4)
    assert np.iscomplexobj(solution.x) == (field == "complex")


def test_linear_terms_alone_make_a_linear_program():
    b = -np.array([[1.0, 2.0], [3.0, 1.0], [-1.0, 0.0], [0.0, -1.0]]) / 2
    problem = bk.QCQP.from_matrices(
        None, np.zeros((4, 2, 2)), b=b, upper=[4, 7, 0, 0], b0=[0.5, 0.5], field="real"
    )
    solution = bk.solve(problem, method="admm", effort="fast")
    assert solution.x == pytest.approx([2, 1], abs=1e-3)
    assert solution.multipliers == pytest.approx([0.4, 0.2, 0, 0], abs=1e-2)


def test_with_no_objective_it_stops_at_a_feasible_point(rng):
    F = channels(rng, 40, 8)
    y = np.abs(F @ channels(rng, 8)) ** 2
    solution = bk.solve(bk.QCQP.from_rows(F, lower=0.9 * y, upper=1.1 * y), method="admm")
    assert np.abs(np.abs(F @ solution.x) ** 2 / y - 1).max() <= 0.1 + 1e-6


def test_a_failed_first_phase_restarts_and_nothing_false_is_reported():
    problem = bk.QCQP.from_rows([[1, 0], [1, 0]], lower=[2, None], upper=[None, 1], A0=np.eye(2))
    solution = bk.solve(
        problem, method=Admm(search_iterations=7, restarts=2, max_iterations=50), effort="fast"
    )
    assert not solution.found
    assert len(solution.history) == 3 * 7 + 50
    assert bk.solve(problem, method="admm").status == "infeasible"


def test_too_small_a_rho_collapses_unless_it_adapts(rng):
    scenario = bk.Scenario.from_channels(
        channels(rng, 6, 6), groups=np.arange(6) % 3, sinr_db=10, noise_power=1.0
    )
    fixed, adapted = (
        bk.design(scenario, method=Admm(rho=1e-2, adapt=adapt, max_iterations=1000), effort="fast")
        for adapt in (False, True)
    )
    assert fixed.history[-1].violation > 0.1
    assert adapted.history[-1].violation < 1e-3


def test_neither_units_nor_a_callback_change_the_result(rng):
    F = channels(rng, 9, 5)
    plain = bk.solve(bk.QCQP.from_rows(F, lower=1, A0=np.eye(5)), method="admm", effort="fast")
    problem = bk.QCQP.from_rows(1e-7 * F, lower=1e-10, A0=3 * np.eye(5))
    scaled = bk.solve(problem, method="admm", effort="fast", callback=lambda step: None)
    assert scaled.objective == pytest.approx(3e4 * plain.objective, rel=1e-8)
    assert len(scaled.history) == len(plain.history)


def test_a_callback_stops_it(rng):
    problem = bk.QCQP.from_rows(channels(rng, 9, 5), lower=1, A0=np.eye(5))
    assert len(bk.solve(problem, method="admm", callback=lambda step: step.iteration == 25).history) == 25


def test_full_copies_need_no_matrix_of_unknowns_by_unknowns(rng):
    problem = bk.QCQP.from_rows(channels(rng, 5, 3000), lower=1, upper=2)
    Admm.published().solve(problem, Run(Reduction(problem)))  # loads the kernels
    tracemalloc.start()
    x = Admm.published().solve(problem, Run(Reduction(problem)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.violation(x) < 1e-6
    assert peak < 3000**2


@pytest.mark.parametrize(
    "option", [{"rho": 0}, {"copies": "some"}, {"restarts": -1}, {"max_iterations": 1.5}, {"executor": "tcp"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(bk.InputError, match=next(iter(option))):
        Admm(**option)
