"""Each paper's settings and one of its figures, and the harness that reproduces the rest."""

from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from beamkit.solvers import Admm, FirstOrder, FppSca, Penalty, Srocr
from benchmarks.papers import first_order, harness
from benchmarks.papers.__main__ import main
from benchmarks.papers.instances import random_qcqp, rayleigh, secondary_multicast
from benchmarks.papers.srocr import constant_modulus

ONE_RUN = {"start": "random", "starts": 1, "rescale": False}
PLAIN = ONE_RUN | {"extrapolate": False}
PRINTED = {
    FppSca: PLAIN | {"penalty": 10, "growth": 1, "tolerance": 1e-4, "max_iterations": 30},  # section III
    Penalty: PLAIN
    | {"penalty": 10, "growth": 1, "tolerance": 1e-5, "max_iterations": 1000, "precondition": False},
    # Section 4. The steps and SVRG's stages are tested with the iterations, as is ADMM's ρ.
    FirstOrder: PLAIN
    | {"step_rule": "diminishing", "smoothing": 1e-4, "tolerance": 1e-6, "max_iterations": 1000}
    | {"step": None, "shrink": False, "shuffle": False, "precondition": False},
    # Table I and footnote 1, whose ε2 is 1e-4 on objectives of about 100.
    Srocr: {
        "step": 0.01,
        "reach": 1,
        "min_ratio": 0.999,
        "tolerance": 1e-6,
        "max_iterations": 500,
        "starts": 1,
    },
    Admm: ONE_RUN | {"rho": None, "adapt": False, "copies": "full", "search_iterations": 1000},  # Algorithm 5
}


@pytest.mark.parametrize("method", PRINTED)
def test_the_published_settings_are_the_papers(method):
    assert {name: getattr(method.published(), name) for name in PRINTED[method]} == PRINTED[method]


def draws(count):
    return map(np.random.default_rng, range(count))


def test_fpp_sca_always_serves_24_secondary_users_and_loses_at_most_2_2_db():
    method = replace(FppSca.published(), start="relaxation")
    solutions = [bk.solve(secondary_multicast(rng, 8, 24, 4), method=method) for rng in draws(12)]
    assert all(solution.history[-1].violation < 1e-6 for solution in solutions)
    assert np.mean([solution.gap_db for solution in solutions]) < 2.2


def test_the_penalty_methods_figure_1():
    """The merit falls at every iteration, to a point just short of the targets, which scaling then meets."""
    H = rayleigh(np.random.default_rng(12), 15, 4, variance=10)  # a draw with a bound near the paper's 1.16
    scenario = bk.Scenario.from_channels(H, groups=np.arange(15) // 5, sinr_db=0, noise_power=1)
    solution = bk.solve(bk.to_qcqp(scenario).problem, method=Penalty.published())
    last = solution.history[-1]
    assert (np.diff([step.merit for step in solution.history]) < 0).all()
    assert last.objective < last.merit < solution.objective
    assert solution.found
    assert solution.lower_bound == pytest.approx(1.16, rel=0.1)


def test_sgd_needs_the_fewest_passes_as_in_figure_1():
    (figures,) = harness.measure(first_order.EXPERIMENTS[0], quick=True, draws=1)["M = 100"]
    assert all(figures[name, "success"] for name in ("GD", "SGD", "SVRG"))
    assert 2 * figures["SGD", "passes"] < min(figures["GD", "passes"], figures["SVRG", "passes"])


def test_srocr_leaks_15_81_as_in_table_1():
    method = replace(Srocr.published(), step=0.1)
    solutions = [bk.solve(constant_modulus(rng, 16), method=method) for rng in draws(5)]
    assert all(solution.found and solution.history[-1].merit >= 0.999 for solution in solutions)
    mean = np.mean([solution.objective for solution in solutions])
    assert mean == pytest.approx(15.81, abs=1.8)  # one standard error; the relaxation has 11, and SDR 18


@pytest.mark.slow
def test_admm_needs_a_power_of_0_1131_as_in_table_2():
    method = replace(Admm.published(), start="zero-forcing", rescale=True)  # the same rounds, in 100 unknowns
    problems = [bk.QCQP.from_rows(rayleigh(rng, 100, 500), lower=1, A0=np.eye(500)) for rng in draws(3)]
    mean = np.mean([bk.solve(problem, method=method, effort="fast").objective for problem in problems])
    assert mean == pytest.approx(0.1131, rel=0.06)  # one draw varies by 3%, and the start is 15% above


def toss(side, rng):
    value = rng.uniform(0, side)
    return {("coin", "low"): value < 0.5, ("coin", "high value"): value if value >= 0.5 else None}


TOSSES = harness.Experiment(name="toss", title="Tosses", trial=toss, cases={"a": 1, "b": 2}, draws=(5, 3))


def test_a_draw_does_not_depend_on_how_many_are_taken():
    full, quick = harness.measure(TOSSES), harness.measure(TOSSES, quick=True)
    assert [len(draws) for draws in full.values()] == [5, 3]
    assert quick == {"a": full["a"][:2]}
    assert harness.measure(TOSSES, draws=4)["b"][:3] == full["b"]


def test_a_table_has_means_errors_counts_and_published_figures():
    published = {("m", "loss"): ["2.5"], ("cited", "loss"): ["7"]}
    experiment = harness.Experiment(name="t", title="T", trial=toss, cases={"a": 1}, published=published)
    draws = [{("m", "found"): loss is not None, ("m", "loss"): loss} for loss in (1.0, 3.0, None, None)]
    text = harness.table(experiment, {"a": draws})
    assert "4 draws" in text
    assert text.splitlines()[-3:] == [
        "| m | found | 50 ± 29% |",
        "| m | loss | 2.0 ± 1.0 (of 2) [2.5] |",
        "| cited | loss | [7] |",
    ]


def test_every_experiment_has_its_own_name_and_a_published_figure_per_case():
    known = [experiment for paper in harness.papers() for experiment in harness.experiments(paper)]
    assert len({experiment.name for experiment in known}) == len(known) > 0
    assert all(len(row) == len(each.cases) for each in known for row in each.published.values())


def test_a_quick_run_prints_its_table(capsys):
    main(["fpp-sca", "--only", "random-8", "--quick", "--draws", "1"])
    assert "| FPP-SCA, defaults | feasible | 100% |" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [["nobody"], ["srocr", "--only", "nothing"], ["--draws", "0"]])
def test_bad_arguments_are_refused(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert arguments[-1] in capsys.readouterr().err.splitlines()[-1]


def test_the_generators_make_feasible_problems(rng):
    assert bk.solve(random_qcqp(rng, 3, 30)).found
    assert constant_modulus(rng, 8).violation(np.exp(1j * np.arange(8))) < 1e-12
