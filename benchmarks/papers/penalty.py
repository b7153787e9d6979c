"""Gharanjik, Shankar, Soltanalian and Ottersten (2016): the multigroup multicast example of section IV."""

from functools import partial

import numpy as np

import beamkit as bk
from beamkit.solvers import Penalty, Sdr
from benchmarks.papers.harness import Experiment, Figures, outcome
from benchmarks.papers.instances import rayleigh

_BOUND = "Relaxation"
_SDR = "SDR, 1,000 draws"
_PUBLISHED = "Penalty, published settings"
_DEFAULTS = "Penalty, defaults"


def _trial(sinr_db: float, rng: np.random.Generator) -> Figures:
    bound = np.inf
    while bound == np.inf:  # only problems whose relaxation is feasible
        channels = rayleigh(rng, 15, 4, variance=10.0)
        scenario = bk.Scenario.from_channels(
            channels, groups=np.arange(15) // 5, sinr_db=sinr_db, noise_power=1.0
        )
        bound = bk.lower_bound(scenario)
    solve = partial(bk.solve, bk.to_qcqp(scenario).problem, seed=rng)
    published = solve(method=Penalty.published(), effort="fast")
    merits = np.array([step.merit for step in published.history])
    solutions = {
        _SDR: solve(method=Sdr(draws=1000)),
        _PUBLISHED: published,
        _DEFAULTS: solve(method="penalty"),
    }
    figures: Figures = {(_BOUND, "power"): bound}
    for name, solution in solutions.items():
        figures |= outcome(name, solution, bound)
        if name == _PUBLISHED:
            # A step that raised the merit would be dropped, and would repeat the one before it.
            figures[name, "merit falls at every iteration"] = bool((np.diff(merits) < 0).all())
            figures[name, "iterations"] = len(merits)
            figures[name, "p before scaling, dB over the bound"] = 10 * np.log10(
                solution.history[-1].objective / bound
            )
    return figures


EXPERIMENTS = [
    Experiment(
        name="multigroup",
        title="4 antennas, 3 groups, 15 users",
        trial=_trial,
        cases={"SINR 0 dB": 0.0},
        published={
            (_BOUND, "power"): ["1.16, one draw"],
            (_SDR, "loss, dB"): ["0.72, one draw"],
            (_PUBLISHED, "loss, dB"): ["0.22, one draw"],
        },
    )
]
