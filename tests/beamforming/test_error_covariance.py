"""An error that counts as noise, against cone programs and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.batch import stacked
from tests.support import gaussian

SHAPES = ["per user", "per link", "full"]
SERVING = np.array([[1, 1, 1, 0, 0], [0, 1, 1, 1, 1], [1, 0, 1, 1, 1]], bool).T


def drawn(rng, shape, users=3, antennas=5):
    """An `error_covariance`, and a factor `E` of each user's matrix, which receives `|E @ w|^2`."""
    if shape == "full":
        factors = 0.15 * gaussian(rng, users, 2, antennas)
        return factors.conj().mT @ factors, factors
    variances = rng.uniform(0, 0.1, users if shape == "per user" else (users, antennas))
    return variances, np.sqrt(variances).reshape(users, 1, -1) * np.eye(antennas)


def rates(H, factors, W, noise):
    """Of unicast users with channels `(users, rx, antennas)`."""
    found, streams = [], W.shape[1] // len(H)
    for k, (h, E) in enumerate(zip(H, factors, strict=True)):
        others = np.delete(h @ W, slice(k * streams, (k + 1) * streams), axis=1)
        floor = (noise + np.linalg.norm(E @ W) ** 2) * np.eye(len(h))
        total, rest = (np.linalg.det(it @ it.conj().T + floor).real for it in (h @ W, others))
        found.append(np.log2(total / rest))
    return np.array(found)


def least_power(H, factors, target, noise, serving=None):
    W = cp.Variable((H.shape[1], len(H)), complex=True)
    rest = [
        cp.hstack([h @ W, cp.vec(E @ W, order="F"), [noise**0.5]]) for h, E in zip(H, factors, strict=True)
    ]
    cones = [cp.norm(it) <= (1 + 1 / target) ** 0.5 * cp.real(H[k] @ W[:, k]) for k, it in enumerate(rest)]
    cones += [] if serving is None else [W[~serving] == 0]
    return cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve(solver="CLARABEL") ** 2


def unicast(H, errors, **keywords):
    return bk.Scenario.from_channels(
        H, groups="unicast", noise_power=0.3, error_covariance=errors, **keywords
    )


@pytest.mark.parametrize("serving", [None, SERVING], ids=["all antennas", "clusters"])
@pytest.mark.parametrize("shape", SHAPES)
def test_least_power_and_largest_margin_are_those_of_a_cone_program(rng, shape, serving):
    H, (errors, factors) = gaussian(rng, 3, 5), drawn(rng, shape)
    scenario = unicast(H, errors, sinr_db=3, serving_antennas=serving)
    least = least_power(H, factors, 10**0.3, 0.3, serving)
    design = bk.design(scenario)
    assert design.status == "optimal" and design.bound <= least * (1 + 1e-6)
    assert design.power == pytest.approx(least, rel=2e-3)
    assert bk.lower_bound(scenario) == pytest.approx(least, rel=1e-3)
    assert bk.design(scenario, method="fpp-sca", effort="fast").power == pytest.approx(least, rel=1e-2)
    margin = bk.design(scenario.replace(max_power=least, sinr_db=0), goal="max-min")
    assert margin.status == "optimal" and margin.objective - 1e-4 <= 3 <= margin.bound + 1e-4


def test_no_power_overcomes_the_error():
    design = bk.design(unicast([[1, 1]], [[0.5, 0.25]], sinr_db=8))  # the SINR stays below 2 + 4
    assert design.status == "infeasible"
    assert bk.design(design.scenario.replace(sinr_db=7.7)).status == "optimal"


@pytest.mark.parametrize("method", ["auto", "wmmse", "zf"])
def test_at_full_power_one_variance_per_user_is_more_noise(rng, method):
    H, (errors, _) = gaussian(rng, 3, 5), drawn(rng, "per user")
    scenario = unicast(H, errors, max_power=20)
    noisier = scenario.replace(error_covariance=None, noise_power=0.3 + 20 * errors)
    design, same = (bk.design(it, goal="sum-rate", method=method) for it in (scenario, noisier))
    assert (design.objective, design.bound) == pytest.approx((same.objective, same.bound), rel=2e-3)


@pytest.mark.parametrize("streams", [None, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_band_reports_its_achievable_rates(rng, shape, streams):
    H, (errors, factors) = gaussian(rng, 3, 3, streams or 1, 5), drawn(rng, shape)
    keywords = {"groups": "unicast", "noise_power": 0.3, "max_power": 50, "streams": streams}
    blind = bk.Scenario.from_band(H if streams else H[:, :, 0], block=2, **keywords)
    design, naive = (
        bk.design(it, goal="sum-rate", effort="fast")
        for it in (blind.replace(error_covariance=errors), blind)
    )
    ours, theirs = (
        np.mean([rates(H[t], factors, it.weights[t // 2], 0.3) for t in range(3)], axis=0)
        for it in (design, naive)
    )
    np.testing.assert_allclose(design.rates, ours, atol=1e-9)
    assert theirs.sum() < design.objective <= design.bound


def test_the_error_of_a_common_stream_is_not_removed_with_it():
    scenario = unicast([[1, 2]], [[0.5, 0.25]], common_stream=True)
    noise = 0.3 + 0.5 * 1 + 0.25 * 4  # the private stream arrives with 1 W, and the common one with 16 W
    assert bk.evaluate(scenario, np.diag([1, 2])).rates == pytest.approx(np.log2(1 + 17 / noise))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_batch_varies_it_within_its_stacks(rng, shape, monkeypatch, tmp_path):
    H, errors = gaussian(rng, 4, 3, 5), np.array([drawn(rng, shape)[0] for _ in range(4)])
    errors[3] *= -1
    finished, finish = [], stacked.Searched.__init__
    monkeypatch.setattr(stacked.Searched, "__init__", lambda *it: (finished.extend(it[3]), finish(*it))[1])
    keywords = {"groups": "unicast", "noise_power": 0.3, "sinr_db": 3, "workers": 1}
    batch = bk.design_batch(H, error_covariance=errors, **keywords)
    alone = [bk.design(unicast(H[k], errors[k], sinr_db=3)).power for k in range(3)]
    assert finished == [0, 1, 2] and "error_covariance must be" in batch[3].reason
    np.testing.assert_allclose(batch.power[:3], alone, rtol=1e-3)
    assert bk.design_batch(H, error_covariance=errors[1], **keywords).power[1] == pytest.approx(
        alone[1], 1e-3
    )
    bk.save_design(batch, tmp_path / "batch.npz")
    np.testing.assert_allclose(bk.load_design(tmp_path / "batch.npz")[2].scenario.error_covariance, errors[2])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_saved_and_reported(rng, shape, suffix, tmp_path):
    design = bk.design(unicast(gaussian(rng, 3, 5), drawn(rng, shape)[0]))
    bk.save_design(design, path := tmp_path / f"design.{suffix}")
    loaded = bk.load_design(path)
    np.testing.assert_array_equal(loaded.scenario.error_covariance, design.scenario.error_covariance)
    assert "counted as noise" in str(loaded) and not loaded.warnings


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (np.ones((5, 3)), r"has shape \(5, 3\)"),
        ([0.1, -20, 0.1], "not for user 1. If that is in dB"),
        ([0.1, 0.1, np.inf], "not for user 2"),
        ("5%", "absolute variance"),
        (np.triu(np.ones((3, 5, 5))), "Hermitian"),
        (np.ones((3, 5, 5)) - 2 * np.eye(5), "semidefinite"),
    ],
)
def test_what_is_no_covariance_is_refused(errors, message):
    with pytest.raises(bk.InputError, match=message):
        unicast(np.ones((3, 5)), errors)
