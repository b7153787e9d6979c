"""Streams that no user wants, under the built-in goals."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import beamkit as bk
from beamkit.beamforming.goals import GOALS
from tests.planted import FEATURES, Planted
from tests.support import gaussian, relaxation_by_cvxpy, sinr

# Floors of 1 W in six directions that are spread evenly. `R = I` meets them with 2 W; one beam needs 3 + √3.
DIRECTIONS = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5
FLOORS = [bk.QuadraticConstraint(np.outer(a.conj(), a), lower=1) for a in DIRECTIONS]


def scenario(**keywords):
    keywords = {"noise_power": 1, "constraints": FLOORS, "extra_streams": 1} | keywords
    return bk.Scenario.from_channels([[1, 0]], **keywords)


@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(it, marks=pytest.mark.slow) for it in ("fpp-sca", "admm", "sdr"))]
)
def test_an_extra_stream_serves_the_floors(method):
    design = bk.design(scenario(), method=method)
    assert_allclose(design.weights @ design.weights.conj().T, np.eye(2), atol=5e-3)
    assert design.lower_bound <= 2 + 1e-6


def test_one_beam_alone_needs_more():
    assert bk.design(scenario(extra_streams=0)).power == pytest.approx(3 + 3**0.5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize(
    ("goal", "best"),
    [("max-min", bk.to_db(2)), ("most-users", 1), *((it, np.log2(3)) for it in list(GOALS)[4:])],
)
def test_the_user_gets_the_power_that_the_floors_leave(goal, best, effort):
    design = bk.design(scenario(max_power=3), goal=goal, effort=effort)
    assert design.objective == pytest.approx(best, abs=5e-3)
    assert design.bound >= best - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_with_enough_extra_streams_the_relaxation_is_tight(seed):
    rng = np.random.default_rng(seed)
    h, directions = gaussian(rng, 1, 3), gaussian(rng, 20, 3)
    forms, heard = directions.conj()[:, :, None] * directions[:, None], h.conj().T @ h
    A = np.array([np.kron(np.diag([1, -2]), heard), *(np.kron(np.eye(2), it) for it in forms)])
    best = relaxation_by_cvxpy(np.eye(6), A, np.r_[2, np.ones(20)], np.full(21, np.inf))
    floors = [bk.QuadraticConstraint(it, lower=1) for it in forms]
    posed = bk.Scenario.from_channels(h, sinr_db=bk.to_db(2), noise_power=1, constraints=floors)
    assert bk.design(posed.replace(extra_streams=3)).power == pytest.approx(best, rel=2e-3)
    assert bk.design(posed).power > 1.01 * best


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_each_feature_takes_them(seed, feature):
    for goal in np.take(list(GOALS), [seed, seed + 3], mode="wrap").tolist():
        planted = Planted([feature], goal, seed, extra=1)
        planted.check(bk.design(planted.scenario, goal=goal, effort="fast"))


def test_they_interfere_and_use_power(rng):
    H, W = gaussian(rng, 2, 4), gaussian(rng, 4, 4)
    metrics = bk.evaluate(bk.Scenario.from_channels(H, groups=2, noise_power=1, extra_streams=2), W)
    assert_allclose(metrics.sinr_db, bk.to_db(sinr(H, [0, 1], W, 1)))
    assert metrics.power == pytest.approx(np.linalg.norm(W) ** 2)


def test_the_report_a_batch_and_a_file_have_them():
    assert "1 extra stream" in (report := str(bk.design(scenario())))
    assert ["1", "extra", "0", "1", "W"] in [line.split() for line in report.splitlines()]
    batch = bk.design_batch([[[1, 0]], [[0, 1]]], noise_power=1, constraints=FLOORS, extra_streams=1)
    assert_allclose(batch.power, 2, rtol=1e-4)
    assert (
        bk.load_scenario(Path(__file__).parents[1] / "files/scenarios/version-2-extra.toml").num_columns == 3
    )


@pytest.mark.slow
def test_the_pattern_names_them():
    legend = bk.plots.beam_pattern(bk.design(scenario(array=bk.LinearArray(2)))).get_legend()
    pyplot.close("all")
    assert "extra 0" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize("count", [-1, 1.5, 3, True, "many"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(bk.InputError, match="extra_streams must be a whole number from 0 to 2"):
        scenario(extra_streams=count)


def test_a_baseline_is_refused():
    with pytest.raises(bk.InputError, match=r"rzf .* cannot take extra_streams"):
        bk.design(scenario(), method="rzf")
