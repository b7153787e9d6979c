"""Objectives of the caller's own, against closed forms, exhaustive search and CVXPY."""

import itertools
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh
from scipy.special import lambertw

import beamkit as bk
from beamkit.cli import main
from tests.planted import FEATURES, Planted, Point
from tests.support import gaussian, seeds, sinr, unicast_by_cvxpy

ROOT = Path(__file__).parents[2]
H = bk.channels.rayleigh(2, 4, seed=0)


def power(W):
    return np.linalg.norm(W) ** 2, 2 * W


def gain(W):
    return np.linalg.norm(H @ W) ** 2, 2 * H.conj().T @ H @ W


def nats(row, W):
    total = 1 + np.linalg.norm(row @ W) ** 2
    return np.log(total), 2 * row.conj().T @ row @ W / total


def distance_to(wanted, scale=1.0, offset=0.0):
    return bk.Objective(lambda W: (offset + scale * power(W - wanted)[0], 2 * scale * (W - wanted)))


def scenario(channels=H, **keywords):
    return bk.Scenario.from_channels(channels, groups=len(channels), noise_power=1, **keywords)


GAIN, STRONGEST = bk.Objective(gain, maximise=True), np.linalg.norm(H, 2) ** 2


def best_secrecy(limit):
    user, spy = (np.eye(4) + limit * np.outer(row.conj(), row) for row in H)
    return np.log(eigvalsh(user, spy)[-1])


def test_the_secrecy_rate_is_a_generalised_eigenvalue():
    def secrecy(W):
        return [a - b for a, b in zip(nats(H[:1], W), nats(H[1:], W), strict=True)]

    design = bk.design(scenario(H[:1], max_power=10), goal=bk.Objective(secrecy, maximise=True))
    assert (design.status, design.goal, design.bound) == ("feasible", "secrecy", None)
    assert design.objective == secrecy(design.weights)[0] == pytest.approx(best_secrecy(10), abs=1e-5)


def test_energy_efficiency_leaves_power_unused():
    def efficiency(W):
        (rate, slope), watts = nats(H[:1], W), 1 + power(W)[0]
        return rate / watts, slope / watts - 2 * W * rate / watts**2

    design = bk.design(scenario(H[:1], max_power=1e4), goal=bk.Objective(efficiency, maximise=True))
    g = power(H[0])[0]
    assert design.power == pytest.approx(np.expm1(1 + lambertw((g - 1) / np.e).real) / g, rel=1e-3)


@given(seeds, st.integers(-12, 12), st.sampled_from([0, 1e3]), st.sampled_from([0.25, 4, 1e4]))
def test_the_projection_on_the_power_limit_at_any_scale(seed, decades, offset, room):
    rng = np.random.default_rng(seed)
    wanted = gaussian(rng, 4, 2) * 10 ** rng.uniform(-4, 4)
    size, scale = power(wanted)[0], 10.0**decades
    goal = distance_to(wanted, scale / size, offset * scale)
    weights = bk.design(scenario(max_power=room * size), goal=goal).weights
    assert power(weights - min(room, 1) ** 0.5 * wanted)[0] < 1e-5 * size


def test_phase_only_weights_take_the_wanted_phases(rng):
    wanted = gaussian(rng, 4, 2)
    weights = bk.design(scenario(modulus=0.5), goal=distance_to(wanted)).weights
    assert_allclose(weights, 0.5 * wanted / abs(wanted), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("limit", [{"modulus": 0.5}, {"max_power": 100}], ids=["fixed", "free"])
def test_quantised_phases_against_every_choice(seed, limit):
    wanted = gaussian(np.random.default_rng(seed), 4, 2)
    beams = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=4)))
    along = (beams.conj() @ wanted).real.max(axis=0)
    amplitudes = limit.get("modulus", along / 4)
    best = power(wanted)[0] + np.sum(4 * amplitudes**2 - 2 * amplitudes * along)
    design = bk.design(scenario(phase_bits=2, **limit), goal=distance_to(wanted))
    assert design.objective == pytest.approx(best, rel=1e-3)


def test_other_starts_leave_a_local_optimum():
    """Of `(x^2 - 1)^2 + x / 4`, with x the real part of a weight. The start is at its worse minimum."""

    def wells(W):
        x = W.real.item()
        return (x**2 - 1) ** 2 + x / 4, np.full((1, 1), 4 * x * (x**2 - 1) + 1 / 4)

    one, goal = scenario(np.ones((1, 1)), max_power=4), bk.Objective(wells)
    assert bk.design(one, goal=goal, start=[[1]], effort="fast").weights.real > 0
    assert bk.design(one, goal=goal, start=[[1]]).weights.real == pytest.approx(-1.03, abs=0.01)


@pytest.mark.slow
def test_targets_and_antenna_limits_against_cvxpy():
    limit = 0.9 * bk.design(scenario(sinr_db=10)).antenna_power.max()
    design = bk.design(scenario(sinr_db=10, max_antenna_power=limit), goal=bk.Objective(power))
    assert design.objective == pytest.approx(unicast_by_cvxpy(H, [10, 10], limit), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_the_power_as_an_objective_is_minimum_power_with_each_feature(feature):
    planted = Planted([feature], "min-power", extra=FEATURES.index(feature) % 2)
    design = bk.design(planted.scenario, goal=bk.Objective(power))
    assert planted.faults(Point.of(design)) == []
    assert design.objective <= 1.03 * bk.design(planted.scenario).power


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"common_stream": True}, {"error_radius": 0.1}, {"block": 2}], ids=str)
def test_the_same_with_a_common_stream_a_ball_or_a_band(rng, keywords):
    build, channels = (
        (bk.Scenario.from_band, gaussian(rng, 4, 2, 4))
        if "block" in keywords
        else (bk.Scenario.from_channels, H)
    )
    posed = build(channels, groups=2, noise_power=1, rate=1, extra_streams=1, **keywords)
    assert bk.design(posed, goal=bk.Objective(power)).power == pytest.approx(bk.design(posed).power, rel=2e-3)


@pytest.mark.slow
def test_targets_are_met_where_the_common_stream_is_best_left_off():
    channels = gaussian(np.random.default_rng(0), 3, 8)
    posed = bk.Scenario.from_channels(
        channels, groups=3, noise_power=1, rate=1, max_power=10, common_stream=True
    )
    assert bk.design(posed, goal=bk.Objective(power)).power == pytest.approx(bk.design(posed).power, rel=0.01)


def test_targets_out_of_reach_are_proved_infeasible():
    design = bk.design(scenario(sinr_db=30, max_power=1), goal=GAIN)
    assert (design.status, design.objective) == ("infeasible", None)


@pytest.mark.slow
def test_the_example_draws_the_bounds_of_the_semidefinite_program(tmp_path, monkeypatch):
    import cvxpy as cp

    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/sensing_trade_off.py"))
    pyplot.close("all")
    assert pyplot.imread("trade_off.png").std() > 0
    assert (np.diff([design.objective for design in names["designs"]]) > 0).all()
    for design, target in list(zip(names["designs"], 2 ** names["rates"] - 1, strict=True))[::3]:
        assert sinr(names["H"], range(3), design.weights, 1).min() >= target * (1 - 1e-5)
        *beams, extra, inverse = (cp.Variable((8, 8), hermitian=True) for _ in range(5))
        R = sum(beams) + extra
        limits = [it >> 0 for it in (*beams, extra, cp.bmat([[inverse, np.eye(8)], [np.eye(8), R]]))]
        for h, X in zip(names["H"], beams, strict=True):
            limits.append(cp.real(h @ (X - target * (R - X)) @ h.conj()) >= target)
        best = cp.Problem(cp.Minimize(cp.real(cp.trace(inverse))), [*limits, cp.real(cp.trace(R)) <= 10])
        assert design.objective == pytest.approx(best.solve(cp.SCS, eps=1e-6) / 6.4, rel=2e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda W: power(W)[0], r"must return \(value, gradient\)"),
        (lambda W: (abs(W) ** 2, 2 * W), "one real number"),
        (lambda W: (1j, 2 * W), "one real number"),
        (lambda W: (1.0, None), "array of numbers"),
        (lambda W: (1.0, W.T), r"shape \(2, 4\); give that of the weights, \(4, 2\)"),
        (lambda W: (np.nan, W), "value .* is NaN"),
        (lambda W: (1.0, W * np.nan), "gradient .* is NaN"),
        (lambda W: (np.inf, W), "is infinite"),
        (lambda W: (power(W)[0], 2 * W.conj()), "is the conjugate"),
        (lambda W: (power(W)[0], W), "is half of"),
        (lambda W: (power(W)[0], W.conj()), "is half the conjugate"),
        (lambda W: (power(W)[0], 4 * W), "is twice"),
        (lambda W: (power(W)[0], -2 * W), "wrong sign"),
        (lambda W: (power(W)[0], 2 * W.real), "does not agree with finite differences"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(bk.InputError, match=f'(?=.*"mine").*{message}'):
        bk.design(scenario(max_power=1), goal=bk.Objective(function, name="mine"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.Objective("secrecy"), "needs a function"),
        (lambda: bk.Objective(power, "yes"), "True or False"),
        (lambda: bk.Objective(power, name="sum-rate"), "no built-in goal"),
        (lambda: bk.design(scenario(), goal=power), r"give Objective\(function\)"),
        (lambda: bk.design(scenario(), goal=GAIN), "needs a power limit"),
        (lambda: bk.design(scenario(sinr_db=0), goal=GAIN), "ever more power"),
        (lambda: bk.design(scenario(max_power=1), goal=GAIN, method="admm"), 'Use "auto"'),
        (lambda: bk.design(scenario(max_power=1), goal=GAIN, method="rzf"), "objective of your own"),
        (lambda: bk.design(scenario(max_power=1), goal=GAIN.name), "only the name"),
        (lambda: bk.schedule(scenario(max_power=1), goal=GAIN), "goal of a schedule"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_within_the_search_reaches_the_caller(error):
    calls = itertools.count()

    def failing(W):
        if next(calls) == 40:
            raise error
        return gain(W)

    with pytest.raises(error):
        bk.design(scenario(max_power=1), goal=bk.Objective(failing, maximise=True))
    assert next(calls) == 41


@pytest.mark.slow
@pytest.mark.xdist_group("sionna")
def test_torch_finds_the_gradient_and_its_faults_are_named(sionna_installed):
    import torch

    def secrecy(W):
        user, spy = (torch.tensor(H) @ W).abs().square().log1p()
        return user - spy

    one = scenario(H[:1], max_power=10)
    with torch.no_grad():
        design = bk.design(one, goal=bk.Objective.from_torch(secrecy, maximise=True))
    assert (design.goal, design.objective) == ("secrecy", pytest.approx(best_secrecy(10), abs=1e-5))
    for function, message in (torch.sum, "one real number"), (lambda W: W.detach().norm(), "no gradient"):
        with pytest.raises(bk.InputError, match=message):
            bk.design(one, goal=bk.Objective.from_torch(function))


def test_a_batch_calls_the_function_on_the_callers_thread():
    threads = set()

    def watched(W):
        threads.add(threading.get_ident())
        return gain(W)

    limits, goal = np.array([1.0, 2, 3]), bk.Objective(watched, maximise=True)
    batch = bk.design_batch(np.array([H] * 3), goal=goal, noise_power=1, max_power=limits)
    assert_allclose(batch.objective, STRONGEST * limits, rtol=1e-5)
    assert threads == {threading.get_ident()}
    assert f"watched: median {2 * STRONGEST:.4g}, from" in str(batch)


def test_a_sweep_resumes_only_the_table_of_its_own_function(tmp_path):
    def run(goal):
        return bk.sweep(scenario(max_power=1), {"max_power": [1, 2]}, goal=goal, out=tmp_path / "table.csv")

    for _ in range(2):
        assert_allclose(run(GAIN).summary().value, [STRONGEST, 2 * STRONGEST], rtol=1e-5)
    with pytest.raises(bk.InputError, match=r"table\.csv"):
        run(bk.Objective(power, maximise=True, name="gain"))


def test_a_scenario_file_holds_no_objective_but_a_sweep_of_it_takes_one(tmp_path, capsys):
    path = tmp_path / "own.toml"
    path.write_text('goal = "mine:power"\nnoise_power = 1\nsinr_db = 10\n[channels]\nvalues = [[1, 1]]')
    assert main(["design", str(path)]) == 2
    assert "a file cannot hold code" in " ".join(capsys.readouterr().err.split())
    table = bk.sweep(path, {"goal": ["min-power", bk.Objective(power)]})
    assert_allclose(table["objective"], 5, rtol=1e-5)
    assert [row["goal"] for row in table.rows] == ["min-power", "power"]


@pytest.mark.parametrize("suffix", [".npz", ".json", ".mat"])
def test_a_saved_design_keeps_the_name_and_the_value(tmp_path, capsys, suffix):
    design = bk.design(scenario(max_power=1, extra_streams=1), goal=GAIN)
    bk.save_design(design, path := tmp_path / f"own{suffix}")
    loaded = bk.load_design(path)
    assert (loaded.goal, loaded.objective, str(loaded)) == ("gain", design.objective, str(design))
    assert main(["verify", str(path)]) == 0
    assert 'not checked the value of the objective "gain"' in " ".join(capsys.readouterr().out.split())


def test_the_frozen_file():
    design = bk.load_design(ROOT / "tests/files/designs/version-3-objective.json")
    assert (design.goal, design.scenario.extra_streams, design.weights.shape) == ("gain", 1, (4, 3))
    assert design.objective == pytest.approx(power(design.scenario.users.rows @ design.weights)[0])
    assert "maximised" in str(design)


@pytest.mark.slow
def test_weights_that_make_a_matrix_singular_are_passed_over():
    def cramer_rao(W):
        root = np.linalg.inv(np.linalg.cholesky(W @ W.conj().T))
        inverse = root.conj().T @ root
        return inverse.trace().real, -2 * inverse @ inverse @ W

    keywords = {"groups": 2, "sinr_db": 3, "max_power": 10, "extra_streams": 2, "phase_bits": 1}
    coarse = bk.Scenario.from_channels(bk.channels.rayleigh(2, 4, seed=0), noise_power=1, **keywords)
    design = bk.design(coarse, goal=bk.Objective(cramer_rao))
    assert design.found and 4**2 / 10 <= design.objective < 10  # equal eigenvalues give the least
