import numpy as np
import pytest
from scipy.optimize import linprog

import beamkit as bk
from beamkit.beamforming.choices import BASELINES
from beamkit.solvers.structured import powers
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian


def alignment(a, b):
    return np.abs((a.conj() * b).sum(axis=0)) / np.linalg.norm(a, axis=0) / np.linalg.norm(b, axis=0)


def test_unicast_zero_forcing_is_the_pseudo_inverse(rng):
    H, noise = gaussian(rng, 4, 6) * [[1], [1e-4], [1], [30]], np.array([1, 2, 3, 4])
    design = bk.design(scenario(H, 4, noise_power=noise, sinr_db=10), method="zf")
    assert design.weights == pytest.approx(np.linalg.pinv(H) * np.sqrt(10 * noise), rel=1e-6)
    assert design.method == "zf"


@pytest.mark.parametrize("method", ["mrt", "zf"])
def test_a_group_beam_sums_its_unicast_beams_and_gets_the_least_power(rng, method):
    H, targets_db, groups = gaussian(rng, 4, 24), np.array([0, 3, -2, 1]), np.array([0, 0, 1, 1])
    targets, own = bk.from_db(targets_db), groups[:, None] == np.arange(2)
    F = H.copy()
    F[1::2] *= np.exp(1j * np.angle(np.vecdot(H[1::2], H[::2])))[:, None]  # each pair in phase
    unicast = F.conj().T if method == "mrt" else np.linalg.pinv(F)
    beams = unicast / np.diag(F @ unicast) * targets**0.5 @ own
    gains = np.abs(H @ beams) ** 2 * np.where(own, -1 / targets[:, None], 1)
    least = linprog(np.linalg.norm(beams, axis=0) ** 2, gains, -np.ones(4)).fun
    design = bk.design(scenario(H, groups, sinr_db=targets_db), method=method)
    assert alignment(design.weights, beams) == pytest.approx(1)
    assert design.power == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("sinr_db", [-15, 0, 30])
def test_regularising_lies_between_the_optimum_and_the_other_two(rng, sinr_db):
    s = scenario(gaussian(rng, 4, 4), 4, sinr_db=sinr_db)
    power = {method: bk.design(s, method=method).power or np.inf for method in ("auto", *BASELINES)}
    assert power["auto"] * (1 - 1e-5) <= power["rzf"] <= 1.01 * min(power["zf"], power["mrt"])


def test_zero_forcing_shares_a_power_limit_equally_in_margin(rng):
    H = gaussian(rng, 3, 5)
    design = bk.design(scenario(H, 3, max_power=40), goal="max-min", method="zf")
    assert design.margin_db == pytest.approx(bk.to_db(40 / np.linalg.norm(np.linalg.pinv(H)) ** 2), abs=1e-6)


def test_zero_forcing_nulls_primary_users(rng):
    s = scenario(gaussian(rng, 3, 6), 3, primary_channels=gaussian(rng, 2, 6), max_interference=1e-9)
    assert bk.design(s, method="zf").interference.max() < 1e-20


def test_a_baseline_that_fails_is_infeasible_only_with_a_proof(rng):
    failed = bk.design(scenario(gaussian(rng, 4, 4), 4, sinr_db=20), method="mrt")
    assert (failed.status, failed.conflict) == ("not-found", None)
    assert 'method "auto"' in failed.reason
    assert bk.design(scenario([[1, 1j], [1, 1j]], 2, sinr_db=3), method="zf").status == "infeasible"


def test_zero_forcing_serves_as_many_users_as_there_are_antennas(rng):
    s = scenario(gaussian(rng, 5, 3), 5, sinr_db=20)
    assert bk.design(s, goal="most-users", method="zf").served.sum() == 3


@pytest.mark.parametrize("snr_db", [60, 90, 120])
def test_rzf_becomes_zero_forcing_at_high_snr(snr_db):
    H = bk.channels.rayleigh(4, 4, seed=0)
    scenario = bk.Scenario.from_channels(H, groups="unicast", noise_power=1, max_power=10 ** (snr_db / 10))
    rzf, zf = (bk.design(scenario, goal="sum-rate", method=it).objective for it in ("rzf", "zf"))
    assert rzf >= zf * (1 - 1e-6)


@pytest.mark.parametrize("goal", ["sum-rate", "proportional-fair"])
def test_among_many_beams_the_fast_search_of_ridges_finds_the_best(rng, goal, monkeypatch):
    s = scenario(gaussian(rng, 18, 20), 18, sinr_db=None, max_power=10)
    narrowed = bk.design(s, goal=goal, method="rzf", effort="fast").objective
    monkeypatch.setattr(powers, "_FEW_BEAMS", 18)
    assert narrowed == pytest.approx(bk.design(s, goal=goal, method="rzf", effort="fast").objective, rel=1e-4)


def turned(H, rng):
    return H * np.exp(2j * np.pi * rng.random((*H.shape[:-1], 1)))


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("groups", [2, 6])
@pytest.mark.parametrize(
    ("build", "shape", "options"),
    [
        (bk.Scenario.from_channels, (6, 8), {}),
        (bk.Scenario.from_channels, (6, 8), {"phase_bits": 2}),
        (bk.Scenario.from_subcarriers, (3, 6, 8), {}),
        (bk.Scenario.from_mimo, (6, 2, 16), {"streams": 1}),
        (bk.Scenario.from_mimo, (6, 2, 16), {"streams": 2}),
    ],
)
def test_the_receivers_phases_change_nothing(rng, method, groups, build, shape, options):
    H = gaussian(rng, *shape)
    scenarios = (build(h, groups=groups, noise_power=1, max_power=10, **options) for h in (H, turned(H, rng)))
    a, b = (bk.design(s, goal="max-min-rate", method=method, effort="fast").objective for s in scenarios)
    assert a == pytest.approx(b, rel=1e-3)


def test_nor_do_they_where_a_group_has_no_common_direction(rng):
    H = np.vstack([np.eye(4)[:2], gaussian(rng, 2, 4)])
    a, b = (bk.design(scenario(h, 2, sinr_db=-15), method="mrt").power for h in (H, turned(H, rng)))
    assert a == pytest.approx(b)


@pytest.mark.parametrize("method", BASELINES)
def test_users_with_one_channel_but_opposite_signs_cost_the_power_of_one(method):
    h = np.array([1, 2j, -2])
    assert bk.design(scenario([h, -h, 1j * h]), method=method).power == pytest.approx(1 / 9)
