"""`Design.from_weights`."""

import pickle

import numpy as np
import pytest

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from beamkit.beamforming.loops import margins
from tests.support import gaussian


@pytest.fixture
def cell(rng):
    H = gaussian(rng, 4, 6)
    return bk.Scenario.from_channels(
        H[:3], groups=3, sinr_db=6, noise_power=1, primary_channels=H[3:], max_power=40
    )


@pytest.mark.parametrize("goal", GOALS)
def test_a_design_gets_its_own_figures_back(cell, goal):
    made = bk.design(cell, goal=goal)
    given = bk.Design.from_weights(cell, made.weights, goal=goal)
    assert (given.status, given.method, given.stop_reason) == (made.status, "given", "not-run")
    assert given.objective == pytest.approx(made.objective)
    assert np.array_equal(given.weights, made.weights)


def test_the_gap_of_louder_weights_is_their_extra_power(cell):
    given = bk.Design.from_weights(cell, 1.5 * bk.design(cell).weights)
    assert given.status == "feasible"
    assert given.gap_db == pytest.approx(bk.to_db(1.5**2), abs=0.01)
    assert "a gap of 3.5" in str(given)


def test_weights_that_fail_are_told_what_they_violate(cell):
    weights = bk.design(cell).weights * [1, 30, 1]
    given = bk.Design.from_weights(cell, weights)
    assert given.status == "not-found"
    assert "miss the target of users 0 and 2" in given.reason
    assert "violate the power limit of 40 W" in given.reason
    assert np.array_equal(given.closest, weights)


def test_an_impossible_scenario_is_proved_so(cell):
    given = bk.Design.from_weights(cell.replace(max_power=1e-3), np.ones((6, 3)))
    assert (given.status, given.conflict.limits) == ("infeasible", ("max_power",))


def test_an_outage_above_the_limit_is_no_design(cell):
    noisy = cell.replace(channel_error=0.01)
    on_average = bk.design(noisy).weights
    assert bk.Design.from_weights(noisy, on_average).outage.min() > 0.3
    assert bk.Design.from_weights(noisy.replace(max_outage=0.05), on_average).status == "not-found"


@pytest.mark.parametrize(
    ("weights", "message"), [(np.ones((3, 6)), "transpose"), (np.full((6, 3), np.nan), "NaN")]
)
def test_bad_weights_are_refused(cell, weights, message):
    with pytest.raises(bk.InputError, match=message):
        bk.Design.from_weights(cell, weights)


@pytest.mark.parametrize("goal", GOALS)
def test_with_no_time_the_weights_are_still_verified_and_any_bound_holds(cell, goal):
    made = bk.design(cell, goal=goal)
    given = bk.Design.from_weights(cell, made.weights, goal, time_limit=1e-9)
    assert given.found and given.objective == pytest.approx(made.objective)
    sign = 1 if goal in ("min-power", "min-leakage") else -1
    assert given.bound is None or sign * given.bound <= sign * made.objective + 1e-6


def test_a_time_limit_cuts_the_bound_short(rng):
    H, weights = gaussian(rng, 30, 6), gaussian(rng, 6)
    weights /= np.abs(H @ weights).min()
    multicast = bk.Scenario.from_channels(H, noise_power=1)
    short, ample = (bk.Design.from_weights(multicast, weights, time_limit=it) for it in (1e-9, "600 s"))
    assert (short.bound or 0) < 0.99 * ample.bound
    assert ample.bound == pytest.approx(bk.lower_bound(multicast), rel=0.01)


@pytest.mark.parametrize("time_limit", [0, -1, "soon"])
def test_a_bad_time_limit_is_refused(cell, time_limit):
    with pytest.raises(bk.InputError, match="time_limit"):
        bk.Design.from_weights(cell, np.ones((6, 3)), time_limit=time_limit)


def test_the_fully_digital_design_is_searched_only_when_it_is_read(monkeypatch):
    searches, search = [], margins.search
    monkeypatch.setattr(margins, "search", lambda *args, **keys: searches.append(1) or search(*args, **keys))
    given = bk.Design.from_weights(bk.Scenario.from_channels([[1, 2]], noise_power=1, phase_bits=1), [1, 1])
    assert given.found and not searches
    assert pickle.loads(pickle.dumps(given)).reference_objective == pytest.approx(1 / 5, rel=1e-4)
