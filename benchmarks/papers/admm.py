"""Huang and Sidiropoulos (2016): Tables I to IV, Figures 2 to 4, and the priors of section V-C."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import beamkit as bk
from beamkit.numeric import Complex, Real
from beamkit.qcqp.forms import squared
from beamkit.solvers import Admm, retrieve_phase
from beamkit.solvers.driver import bound
from beamkit.solvers.methods.admm.measurements import Measurements
from benchmarks.papers.harness import Experiment, Figures, outcome
from benchmarks.papers.instances import random_qcqp, rayleigh, secondary_multicast
from benchmarks.papers.phase_baselines import alternating_minimisation, wirtinger_flow

_PUBLISHED = "ADMM, published settings"
_DEFAULTS = "ADMM, defaults"
_AUTO = '`"auto"`'
_FLOW = "Wirtinger flow"
_ALTERNATING = "Alternating minimisation"

_SIGNAL_SIZE = 128
_NONZEROS = 8
_BASELINE_ITERATIONS = 3000


def _losses(problem: bk.QCQP, least: float, methods: dict[str, Admm], rng: np.random.Generator) -> Figures:
    """These methods from one CN(0, I) point, then the defaults. With the bound in hand, "fast" will do."""
    solve = partial(bk.solve, problem, effort="fast", seed=rng)
    start, figures = rayleigh(rng, problem.size), Figures()
    for name, method in methods.items():
        figures |= outcome(name, solve(method=method, start=start), least)
    return figures | outcome(_DEFAULTS, solve(method=Admm(starts=4)), least)


def _random(count: int, rng: np.random.Generator) -> Figures:
    problem = random_qcqp(rng, 20, count, variance=1.0)
    published = replace(Admm.published(), rho=1.0, max_iterations=5000)
    methods = {_PUBLISHED: published, "ADMM, published but ρ = 2": replace(published, rho=2.0)}
    return _losses(problem, bound(problem), methods, rng)


def _secondary(antennas: int, primary_users: int, users: int, rng: np.random.Generator) -> Figures:
    while (least := bound(problem := secondary_multicast(rng, antennas, users, primary_users))) == np.inf:
        continue  # only problems whose relaxation is feasible count
    return _losses(problem, least, {_PUBLISHED: Admm.published()}, rng)


def _multicast(antennas: int, rng: np.random.Generator) -> Figures:
    problem = bk.QCQP.from_rows(rayleigh(rng, 100, antennas), lower=1.0, A0=np.eye(antennas))
    solve = partial(bk.solve, problem, seed=rng)
    published, auto = replace(Admm.published(), start="zero-forcing"), solve()
    return {
        (_PUBLISHED, "power"): solve(method=published, effort="fast").objective,
        (_DEFAULTS, "power"): solve(method=Admm(starts=4), effort="fast").objective,
        (_AUTO, "power"): auto.objective,
        ("Relaxation", "lower bound"): auto.lower_bound,
    }


def _multicast_gap(users: int, rng: np.random.Generator) -> Figures:
    problem = bk.QCQP.from_rows(rayleigh(rng, users, 100), lower=1.0, A0=np.eye(100))
    return _losses(problem, bound(problem), {_PUBLISHED: Admm.published()}, rng)


def _sparse(ratio: float, rng: np.random.Generator) -> Figures:
    F, signal = rayleigh(rng, round(ratio * _SIGNAL_SIZE), _SIGNAL_SIZE), rayleigh(rng, _SIGNAL_SIZE)
    signal[_NONZEROS:] = 0
    priors = {
        "None": {},
        "l1 penalty, λ = 0.2": {"l1_weight": 0.2},
        "Known sparsity": {"sparsity": _NONZEROS},
    }
    admm = partial(retrieve_phase, F, squared(F @ signal), starts=1, max_iterations=1500)
    return {(name, "resolved"): _error_db(admm(**prior).x, signal) < -50 for name, prior in priors.items()}


def _measured(ratio: float, rng: np.random.Generator) -> tuple[Complex, Complex, Real]:
    F, signal = rayleigh(rng, round(ratio * _SIGNAL_SIZE), _SIGNAL_SIZE), rayleigh(rng, _SIGNAL_SIZE)
    return F, signal, squared(F @ signal)


def _estimates(published: bool, F: Complex, intensities: Real, **noise: Any) -> dict[str, Complex]:
    """From the spectral start alone: ADMM as published, or the far cheaper defaults and baselines."""
    admm = partial(retrieve_phase, F, intensities, starts=1, **noise)
    if published:
        return {_PUBLISHED: admm(copies="full", max_iterations=100_000).x}
    start = Measurements.checked(F, intensities, None, 1.0, "complex", None).spectral_start()
    return {
        _DEFAULTS: admm().x,
        _FLOW: wirtinger_flow(F, intensities, start, _BASELINE_ITERATIONS),
        _ALTERNATING: alternating_minimisation(F, intensities, start, _BASELINE_ITERATIONS),
    }


def _error_db(x: Complex, signal: Complex) -> float:
    """The squared distance at the best global phase."""
    return float(10 * np.log10(squared(x * np.sign(np.vdot(x, signal)) - signal).sum()))


def _noiseless(published: bool, ratio: float, rng: np.random.Generator) -> Figures:
    F, signal, intensities = _measured(ratio, rng)
    estimates = _estimates(published, F, intensities)
    return {(method, "resolved"): _error_db(x, signal) < -50 for method, x in estimates.items()}


def _quantised(published: bool, ratio: float, rng: np.random.Generator) -> Figures:
    F, signal, intensities = _measured(ratio, rng)
    rounded, figures = intensities.round(), Figures()
    for method, x in _estimates(published, F, rounded, noise_bound=0.5).items():
        figures[method, "violations"] = float((np.abs(squared(F @ x) - rounded) > 0.5).sum())
        figures[method, "error, dB"] = _error_db(x, signal)
    return figures


def _gaussian(published: bool, ratio: float, rng: np.random.Generator) -> Figures:
    F, signal, intensities = _measured(ratio, rng)
    spread = 0.1 * float(np.mean(intensities**2)) ** 0.5  # an SNR of 20 dB
    noisy, figures = intensities + spread * rng.standard_normal(len(F)), Figures()
    for method, x in _estimates(published, F, noisy, noise_std=spread).items():
        figures[method, "squared misfit / 1000"] = float(((squared(F @ x) - noisy) ** 2).sum()) / 1000
        figures[method, "error, dB"] = _error_db(x, signal)
    return figures


def _phase_experiments(
    name: str, title: str, trial: Any, ratios: list[float], printed: dict[tuple[str, str], list[str]]
) -> list[Experiment]:
    """One table of many draws, and one of a few with the published settings, which take 100,000 rounds."""
    return [
        Experiment(
            name=name + "-published" * published,
            title=f"Phase retrieval, n = {_SIGNAL_SIZE}, {title}" + ", published settings" * published,
            trial=partial(trial, published),
            cases={f"m = {ratio:g}n": ratio for ratio in ratios if not (published and ratio % 1)},
            published={row: cells for row, cells in printed.items() if (row[0] == _PUBLISHED) == published},
            draws=4 if published else 50,
        )
        for published in (False, True)
    ]


EXPERIMENTS = [
    Experiment(
        name="admm-random-20",
        title="Random QCQP, n = 20 (Table I)",
        trial=_random,
        cases={f"M = {count}": count for count in (32, 40, 48)},
        published={
            (_PUBLISHED, "feasible"): ["100%", "100%", "100%"],
            (_PUBLISHED, "loss, dB"): ["0.376", "0.503", "0.600"],
        },
        draws=40,
    ),
    Experiment(
        name="admm-secondary-8",
        title="Secondary multicast, n = 8, 4 primary users",
        trial=partial(_secondary, 8, 4),
        cases={f"{users} users": users for users in (12, 18, 24)},
    ),
    Experiment(
        name="admm-secondary-100",
        title="Secondary multicast, n = 100, 10 primary users (Figure 3)",
        trial=partial(_secondary, 100, 10),
        cases={f"{users} users": users for users in (30, 50, 100)},
        published={(_PUBLISHED, "feasible"): ["100%", "100%", "100%"]},
        draws=20,
    ),
    Experiment(
        name="admm-multicast",
        title="One group of 100 users (Table II)",
        trial=_multicast,
        cases={"n = 500": 500},
        published={(_PUBLISHED, "power"): ["0.1131"], ("Ten steps of SLA", "power"): ["0.1125"]},
        draws=30,
    ),
    Experiment(
        name="admm-multicast-100",
        title="One group, n = 100 (Figure 2)",
        trial=_multicast_gap,
        cases={f"{users} users": users for users in (30, 100, 200)},
        draws=10,
    ),
    Experiment(
        name="phase-sparse",
        title=f"Phase retrieval, n = {_SIGNAL_SIZE} with {_NONZEROS} entries that are not zero, by prior",
        trial=_sparse,
        cases={f"m = {ratio:g}n": ratio for ratio in (1, 1.5, 2)},
        draws=20,
    ),
    *_phase_experiments("phase", "no noise (Figure 4)", _noiseless, [5, 4, 3.5, 3, 2.5, 2], {}),
    *_phase_experiments(
        "phase-quantised",
        "rounded to integers (Table III)",
        _quantised,
        [5],
        {
            (_PUBLISHED, "violations"): ["0"],
            (_PUBLISHED, "error, dB"): ["-34"],
            (_FLOW, "violations"): ["13.3"],
            (_FLOW, "error, dB"): ["-37"],
            (_ALTERNATING, "violations"): ["143.4"],
            (_ALTERNATING, "error, dB"): ["-31"],
        },
    ),
    *_phase_experiments(
        "phase-gaussian",
        "Gaussian noise at 20 dB (Table IV)",
        _gaussian,
        [5],
        {
            (_PUBLISHED, "squared misfit / 1000"): ["6.9"],
            (_PUBLISHED, "error, dB"): ["-2.4"],
            (_FLOW, "squared misfit / 1000"): ["6.9"],
            (_FLOW, "error, dB"): ["-2.4"],
            (_ALTERNATING, "squared misfit / 1000"): ["11"],
            (_ALTERNATING, "error, dB"): ["0.4"],
        },
    ),
]
