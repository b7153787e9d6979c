from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ncx2

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from beamkit.beamforming.loops import outage
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian, sinr


def simulated(H, design, error):
    """Each user's outage over whole perturbed channels."""
    spread = np.sqrt(error * (np.abs(H) ** 2).mean(axis=1, keepdims=True))
    true = H + spread * gaussian(np.random.default_rng(99), 20_000, *H.shape)
    reached = sinr(np.concatenate(true), np.tile(design.scenario.membership, len(true)), design.weights, 1)
    return (reached.reshape(len(true), -1) < design.scenario.targets).mean(axis=0)


def test_one_user_against_the_noncentral_chi_square(rng):
    h = gaussian(rng, 1, 4)
    gain = np.linalg.norm(h) ** 2
    variance = 0.1 * gain / 4
    mean = bk.design(scenario(h, channel_error=0.1))
    assert (mean.status, mean.power) == ("optimal", pytest.approx(1 / (gain + variance)))
    assert mean.outage[0] == pytest.approx(
        ncx2.cdf(2 / (variance * mean.power), 2, 2 * gain / variance), abs=0.02
    )

    safe = bk.design(scenario(h, channel_error=0.1, max_outage=0.05))
    least = 2 / (variance * ncx2.ppf(0.05, 2, 2 * gain / variance))
    assert least <= safe.power <= 1.06 * least
    assert (safe.status, safe.lower_bound) == ("feasible", mean.lower_bound)


def test_the_outage_is_that_of_perturbed_channels(rng):
    H = gaussian(rng, 6, 8) * rng.uniform(0.2, 2, (6, 1))
    s = scenario(H, 3, sinr_db=8, channel_error=0.01)
    assert (design := bk.design(s)).outage == pytest.approx(simulated(H, design, 0.01), abs=0.025)
    assert np.array_equal(design.outage, bk.design(s, seed=1).outage)
    assert bk.design(s.replace(channel_error=None)).outage is None
    assert not bk.design(s.replace(channel_error=0, max_outage=0.01)).outage.any()


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("method", ["auto", "zf"])
def test_max_outage_is_met_and_the_bound_is_that_of_the_request(rng, goal, method):
    H = gaussian(rng, 4, 8)
    s = scenario(H, 2, sinr_db=8, channel_error=0.02, max_power=60, primary_channels=gaussian(rng, 1, 8))
    design = bk.design(s.replace(max_outage=0.05), goal=goal, method=method)
    assert design.outage.max() <= 0.05
    assert simulated(H, design, 0.02).max() <= 0.05
    assert design.bound == pytest.approx(bk.design(s, goal=goal, method=method).bound)


def test_an_outage_out_of_reach_is_not_called_infeasible(rng):
    s = scenario(gaussian(rng, 4, 6), 4, sinr_db=5, channel_error=0.05)
    tight = s.replace(max_power=1.1 * bk.design(s).power, max_outage=0.05)
    design = bk.design(tight)
    assert (design.status, design.power) == ("not-found", None)
    assert "outage within 5%" in design.reason
    assert bk.design(tight, goal="max-min").status == "not-found"
    fewer = bk.design(tight, goal="most-users")
    assert (fewer.status, fewer.bound) == ("feasible", 4)
    assert fewer.outage[fewer.served].max() <= 0.05


def test_covariances_and_subcarriers_of_one_channel_have_its_outage(rng):
    H, options = gaussian(rng, 2, 4), {"groups": [0, 1], "noise_power": 1, "channel_error": 0.05}
    expected = bk.design(bk.Scenario.from_channels(H, **options)).outage
    R = H.conj()[:, :, None] * H[:, None, :]
    for s in (bk.Scenario.from_covariances(R, **options), bk.Scenario.from_subcarriers([H, H], **options)):
        assert bk.design(s).outage == pytest.approx(expected, abs=0.03)


def test_an_outage_too_rare_to_simulate_is_refused():
    with pytest.raises(bk.InputError, match="too rare"):
        bk.design(scenario([[1, 0]], channel_error=0.1, max_outage=1e-9))


def test_the_margin_of_one_user_is_a_quantile_of_the_noncentral_chi_square(rng):
    h = gaussian(rng, 1, 4)
    gain = np.linalg.norm(h) ** 2
    variance = 0.1 * gain / 4
    exact = bk.to_db(10 * variance / 2 * ncx2.ppf(0.05, 2, 2 * gain / variance))
    s = scenario(h, channel_error=0.1, max_outage=0.05, max_power=10)
    made = bk.design(s, goal="max-min")
    for design in (made, bk.Design.from_weights(s, made.weights, "max-min")):
        assert exact - 0.25 < design.objective < exact
        assert (design.status, design.gap_db) == ("feasible", design.bound - design.objective)
        assert design.margin_db == pytest.approx(bk.to_db(10 * (gain + variance)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "rzf"])
@pytest.mark.parametrize(("sinr_db", "found"), [(0, True), (10, False), (25, False)])
def test_the_max_min_margin_holds_with_the_outage(method, sinr_db, found):
    H = bk.channels.rayleigh(6, 16, seed=0)
    s = scenario(H, 2, sinr_db=sinr_db + np.arange(6) / 2, channel_error=0.1, max_outage=0.05, max_power=10)
    design = bk.design(s, goal="max-min", method=method)
    assert (design.found, design.objective >= 0) == (found, found)
    raised = s.replace(sinr_db=bk.to_db(s.targets) + design.objective)
    assert 0.03 < simulated(H, replace(design, scenario=raised), 0.1).max() <= 0.05


def test_max_min_gives_more_to_the_user_with_the_worse_estimate():
    s = scenario(np.eye(2), 2, channel_error=[0.2, 0], max_power=100, max_outage=0.05)
    of_the_mean = bk.design(s.replace(max_outage=None), goal="max-min").weights
    design = bk.design(s, goal="max-min")
    assert design.objective > bk.Design.from_weights(s, of_the_mean, "max-min").objective + 2.5
    assert "outage may exceed" not in str(design)


@pytest.mark.parametrize("streams", [1, 2])
def test_the_outage_of_users_with_several_antennas_is_that_of_sampled_channels(rng, streams):
    H, error, draws = gaussian(rng, 2, 2, 5), 0.03, 20_000
    loose = bk.Scenario.from_mimo(H, streams, groups=2, rate=2 * streams, noise_power=1, channel_error=error)
    spread = np.sqrt(error * np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    true = H + spread * gaussian(rng, draws, *H.shape)

    def sampled(weights):
        received = true @ weights
        others = received * (np.arange(2 * streams) // streams != np.arange(2)[:, None, None])
        total, rest = (np.linalg.det(np.eye(2) + it @ it.conj().mT).real for it in (received, others))
        return (np.log2(total / rest) < 2 * streams).mean(axis=0)

    free, held = (bk.design(it, effort="fast") for it in (loose, loose.replace(max_outage=0.05)))
    assert sampled(free.weights).min() > 0.2
    assert free.outage == pytest.approx(sampled(free.weights), abs=0.025)
    assert held.outage == pytest.approx(sampled(held.weights), abs=0.01)
    assert 0.02 < sampled(held.weights).max() <= 0.05


@pytest.mark.parametrize("goal", ["min-power", "max-min"])
def test_a_start_that_keeps_max_outage_is_not_lost(rng, goal):
    H = gaussian(rng, 4, 6)
    s = scenario(H, 2, sinr_db=3, channel_error=0.02, max_outage=0.05, max_power=100)
    start = bk.design(s, goal=goal)
    hurried = bk.design(s, goal=goal, start=start, time_limit=1e-9, seed=1)
    assert hurried.found and hurried.objective == pytest.approx(start.objective, abs=0.2)
    assert simulated(H, hurried, 0.02).max() <= 0.05


def test_a_start_with_too_much_outage_is_no_answer(rng):
    s = scenario(gaussian(rng, 4, 6), 2, sinr_db=3, channel_error=0.02)
    on_average = bk.design(s)
    safe = bk.design(s.replace(max_outage=0.05), start=on_average)
    assert safe.power > on_average.power and safe.outage.max() <= 0.05


@pytest.mark.parametrize("goal", ["min-power", "max-min"])
def test_an_outage_without_time_for_its_draws_is_absent_and_not_confirmed(monkeypatch, goal):
    s = scenario([[1, 1]], channel_error=0.01, max_outage=0.01, max_power=200)
    assert bk.Design.from_weights(s, [9, 9], goal, time_limit=1e-9).found
    monkeypatch.setattr(outage, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(outage, "_LEAST_SECONDS", 0)
    given = bk.Design.from_weights(s, [9, 9], goal, time_limit=1e-9)
    for hurried in given, bk.design(s, goal=goal, start=[9, 9], time_limit=1e-9):
        assert hurried.status == "not-found" and "too few draws" in hurried.reason
        assert hurried.outage is None and (hurried.closest == 9).all()
    free = bk.Design.from_weights(s.replace(max_outage=None), [9, 9], goal, time_limit=1e-9)
    assert free.found and free.outage is None and "no time to measure the outage" in free.warnings[-1]


@pytest.mark.parametrize(("seed", "bits"), [(9, None), (118, 3)])
def test_the_verdict_on_weights_does_not_depend_on_the_seed(seed, bits):
    H = bk.channels.rayleigh(3, 8, seed=seed)
    s = scenario(H, 2, sinr_db=3, channel_error=0.01, max_outage=0.1, phase_bits=bits)
    made = bk.design(s, effort="fast", seed=3)
    given = bk.Design.from_weights(s, made.weights, time_limit=0.01)
    assert given.found and (given.outage == made.outage).all()
    assert bk.design(s, start=made, seed=5, time_limit=1e-3).power <= made.power
