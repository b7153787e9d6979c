import numpy as np
import pytest
from scipy.optimize import least_squares

import beamkit as bk
from beamkit.numeric import gaussian
from beamkit.solvers import retrieve_phase


def measured(rng, signal, count):
    F = gaussian(rng, (count, len(signal)), "complex")
    return F, np.abs(F @ signal) ** 2


def error(x, signal):
    return np.linalg.norm(x * np.exp(1j * np.angle(np.vdot(x, signal))) - signal) / np.linalg.norm(signal)


@pytest.fixture
def rng():
    """Not the solver's default seed, whose first random start would be the signal itself."""
    return np.random.default_rng(1)


@pytest.fixture
def signal(rng):
    return gaussian(rng, (12,), "complex")


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("copies", ["local", "full"])
def test_exact_intensities_give_the_signal_at_any_scale(rng, signal, scale, copies):
    F, y = measured(rng, signal, 60)
    solution = retrieve_phase(scale * F, y, copies=copies, max_iterations=20_000)
    assert solution.status == "feasible"
    assert error(scale * solution.x, signal) < 1e-6


def test_quantised_intensities_are_all_met(rng, signal):
    F, y = measured(rng, signal, 60)
    solution = retrieve_phase(F, y.round(), noise_bound=0.5)
    assert solution.found
    assert np.abs(np.abs(F @ solution.x) ** 2 - y.round()).max() <= 0.5
    assert error(solution.x, signal) < 0.05


def test_gaussian_noise_gives_the_least_squares_estimate(rng, signal):
    F, y = measured(rng, signal, 80)
    y += 2 * rng.standard_normal(80)
    assert y.min() < 0
    fit = least_squares(lambda v: np.abs(F @ v.view(complex)) ** 2 - y, signal.view(float), ftol=1e-14)
    solution = retrieve_phase(F, y, noise_std=2)
    assert solution.found
    assert solution.objective == pytest.approx(fit.cost)
    assert solution.history[-1].objective == pytest.approx(fit.cost)
    assert error(solution.x, fit.x.view(complex)) < 1e-5


@pytest.mark.parametrize("noise", [{}, {"noise_bound": 0.01}, {"noise_std": 0.01}])
def test_more_noise_than_was_declared_is_not_found(rng, signal, noise):
    F, y = measured(rng, signal, 60)
    solution = retrieve_phase(F, y + rng.random(60), max_iterations=200, **noise)
    assert solution.status == "not-found"
    assert solution.violation > 1e-3


@pytest.mark.parametrize("kind", ["real", "non-negative"])
def test_a_real_signal_needs_fewer_measurements(rng, kind):
    signal = rng.standard_normal(24)
    signal = signal if kind == "real" else np.maximum(signal, 0)
    solution = retrieve_phase(*measured(rng, signal, 46), signal=kind)  # under 2n, too few for a complex one
    assert solution.x.dtype == float
    assert error(solution.x, signal) < 1e-6
    assert kind == "real" or solution.x.min() >= 0


@pytest.mark.parametrize("noise_std", [None, 0.02])
def test_a_sparse_signal_needs_fewer_measurements_than_unknowns(noise_std):
    rng, signal = np.random.default_rng(0), np.zeros(80, complex)
    signal[[0, 17, 79]] = 1, -1j, 0.7
    F, y = measured(rng, signal, 70)
    y += (noise_std or 0) * rng.standard_normal(70)
    solution = retrieve_phase(F, y, sparsity=3, noise_std=noise_std)
    assert np.flatnonzero(solution.x).tolist() == [0, 17, 79]
    assert error(solution.x, signal) < (noise_std or 1e-6)


def test_no_intensity_is_no_signal():
    assert not retrieve_phase(np.eye(3), np.zeros(3)).x.any()


def test_start_limits_callback_and_seed(rng, signal, capsys):
    F, y = measured(rng, signal, 60)
    assert len(retrieve_phase(F, y, start=signal).history) == 1
    assert len(retrieve_phase(F, y, callback=lambda step: step.iteration == 4).history) == 4
    assert not retrieve_phase(F, y, time_limit=1e-9).history
    first, again = (retrieve_phase(F, y + 1, max_iterations=3, starts=5, seed=7) for _ in range(2))
    assert [step.violation for step in first.history] == [step.violation for step in again.history]
    assert len(first.history) == 15
    assert not capsys.readouterr().err
    retrieve_phase(F, y, progress=True)
    assert "phase retrieval" in capsys.readouterr().err


@pytest.mark.parametrize(
    "wrong",
    [
        {"F": np.ones(3)},
        {"intensities": [1, 2]},
        {"intensities": [1, np.nan, 2]},
        {"intensities": [1, -1, 2]},
        {"intensities": [1j, 1, 1]},
        {"noise_bound": -1},
        {"noise_std": 0},
        {"noise_std": 1, "noise_bound": 1},
        {"signal": "positive"},
        {"sparsity": 4},
        {"start": [1]},
        {"starts": 0},
        {"callback": 3},
        {"seed": -1},
    ],
    ids=str,
)
def test_bad_input_is_named(wrong):
    with pytest.raises(bk.InputError, match=next(iter(wrong))):
        retrieve_phase(**{"F": np.eye(3), "intensities": np.ones(3), **wrong})


def test_an_l1_penalty_recovers_a_sparse_signal_from_too_few_measurements(rng):
    F, signal = gaussian(rng, (100, 48), "complex"), np.append(np.exp(1j * np.arange(4)), np.zeros(44))
    plain, sparse = (
        retrieve_phase(F, np.abs(F @ signal) ** 2, l1_weight=it, max_iterations=1000) for it in (0, 0.2)
    )
    assert np.abs(plain.x[4:]).max() > 0.05
    assert np.abs(sparse.x) == pytest.approx(np.abs(signal), abs=1e-5)
    assert sparse.objective == pytest.approx(0.2 * 4, rel=1e-5)


def test_with_gaussian_noise_the_l1_weight_is_that_of_the_cost():
    """`(x^2 - 4)^2 / 2 + λ x` is least at `x = 1.9` for `λ = 2 x (4 - x^2)`."""
    found = retrieve_phase([[1]], [4], noise_std=1, l1_weight=2 * 1.9 * (4 - 1.9**2))
    assert abs(found.x[0]) == pytest.approx(1.9, rel=1e-6)
    with pytest.raises(bk.InputError, match="l1_weight"):
        retrieve_phase([[1]], [4], l1_weight=-1)
