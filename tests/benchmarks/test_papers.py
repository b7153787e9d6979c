"""The harness that reproduces the papers, and a quick run of some of their experiments."""

import numpy as np
import pytest

import beamkit as bk
from benchmarks.papers import harness
from benchmarks.papers.__main__ import main
from benchmarks.papers.instances import random_qcqp
from benchmarks.papers.srocr import constant_modulus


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


def test_every_experiment_has_its_own_name_and_a_published_figure_a_case():
    known = [experiment for paper in harness.papers() for experiment in harness.experiments(paper)]
    assert len({experiment.name for experiment in known}) == len(known) > 0
    assert all(len(row) == len(each.cases) for each in known for row in each.published.values())


@pytest.mark.parametrize(
    ("paper", "experiment", "row"),
    [
        ("fpp-sca", "random-8", "| FPP-SCA, defaults | feasible | 100% |"),
        ("fpp-sca", "secondary-8", "| FPP-SCA, defaults | feasible | 100% |"),
        ("srocr", "constant-modulus", "| SROCR, published, δ = 0.01 | feasible | 100% [100%] |"),
    ],
)
def test_a_quick_run_prints_its_table(paper, experiment, row, capsys):
    main([paper, "--only", experiment, "--quick", "--draws", "1"])
    assert row in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [["nobody"], ["srocr", "--only", "nothing"], ["--draws", "0"]])
def test_bad_arguments_are_refused(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert arguments[-1] in capsys.readouterr().err.splitlines()[-1]


def test_the_generators_make_feasible_problems(rng):
    assert bk.solve(random_qcqp(rng, 3, 30)).found
    assert constant_modulus(rng, 8).violation(np.exp(1j * np.arange(8))) < 1e-12
