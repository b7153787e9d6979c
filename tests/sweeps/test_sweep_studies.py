import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays
from matplotlib.figure import Figure
from scipy import stats

import beamkit as bk
from beamkit.sweeps.rows import Figures
from beamkit.sweeps.statistics import common_draws

NAN = np.nan


def sweep_of(vary, powers):
    """A sweep with these powers, `(*points, draws)`, and the same numbers as its rates."""
    powers = np.array(powers, float)
    rows = [Figures("not-found" if np.isnan(it) else "optimal", it, sum_rate=it) for it in powers.flat]
    return bk.Sweep(vary, powers.shape[-1], rows, "min-power")


@pytest.mark.parametrize(
    ("limits", "gain"),
    [({}, 25), ({"max_power": 40}, 25), ({"max_antenna_power": 3}, (3 + 4) ** 2 / 2)],
)
def test_snr_is_the_power_allowed_over_the_noise(limits, gain):
    scenario = bk.Scenario.from_channels([3.0, 4.0], noise_power=0.7, **limits)
    for source in (scenario, lambda rng: scenario):
        rates = bk.sweep(source, {"snr_db": "0:20:20"}, goal="max-min")["sum_rate"][:, 0]
        np.testing.assert_allclose(rates, np.log2(1 + gain * np.array([1, 100])), rtol=1e-4)


def test_a_file_needs_no_noise_for_a_sweep_of_the_snr(tmp_path):
    np.save(tmp_path / "H.npy", [[[3, 4j]], [[1j, 0]]])
    result = bk.sweep(tmp_path / "H.npy", {"snr_db": [10]}, goal="max-min")
    np.testing.assert_allclose(result["sum_rate"], np.log2([[251, 11]]), rtol=1e-4)


def test_a_function_keeps_its_own_meaning_of_snr():
    def cell(rng, snr_db):
        return bk.Scenario.from_channels([1.0], noise_power=snr_db)

    assert bk.sweep(cell, {"snr_db": [5]})["power"].item() == pytest.approx(5, rel=1e-5)


def test_intervals_are_students_and_wilsons(rng):
    rates = rng.exponential(size=(2, 10))
    rates[1, 8:] = NAN
    result = sweep_of({"snr_db": (0, 5)}, rates)
    summary = result.summary("sum_rate")
    for point, draws in enumerate([rates[0], rates[1, :8]]):
        expected = [draws.mean(), *stats.ttest_1samp(draws, 0).confidence_interval()]
        assert [summary.value[point], summary.low[point], summary.high[point]] == pytest.approx(expected)
    share = result.summary("found")
    np.testing.assert_allclose(
        [share.value, share.low, share.high], [[100, 80], [72.25, 49.02], [100, 94.33]], atol=0.01
    )


@pytest.mark.parametrize("statistic", ["mean", "median"])
@pytest.mark.parametrize("x_axis", [{}, {"sinr_db": (0, 5)}])
def test_a_method_gains_nothing_by_failing_on_the_hard_draws(statistic, x_axis):
    best = [1, 2, 3, 40, 50]
    powers = [best, [1.1, 2.1, 3.1, NAN, NAN], [1.2, NAN, NAN, NAN, NAN]]
    result = sweep_of({**x_axis, "method": ("auto", "zf", "mrt")}, [powers] * 2 if x_axis else powers)
    summary = result.summary(statistic=statistic)
    np.testing.assert_allclose(summary.value.reshape(-1, 3)[0], [2, 2.1, NAN])
    assert summary.draws.reshape(-1, 3)[0].tolist() == [3, 3, 0] and "left out" in str(result)

    figure = Figure()
    ax = result.plot(statistic=statistic, ax=figure.add_axes((0.1, 0.1, 0.8, 0.8)))
    figure.draw_without_rendering()
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(np.unique(drawn[~np.isnan(drawn)]), bk.to_dbm([2, 2.1]))
    share = figure.axes[1]
    assert {value for line in share.lines for value in line.get_ydata()} == {100, 60, 20}
    assert share.get_position().y0 == pytest.approx(0.1) and share.get_position().y1 < ax.get_position().y0


@settings(max_examples=40, derandomize=True, deadline=None)
@given(arrays(bool, (2, 3, 6)))
def test_compared_points_use_the_same_draws_or_none(known):
    used = common_draws(known, (1,))
    assert not (used & ~known).any()
    for draws, has_value in zip(used, known, strict=True):
        assert len({row.tobytes() for row in draws if row.any()}) <= 1
        assert (draws.sum(axis=1).max() >= has_value.all(axis=0).sum()).all()


def test_an_interval_that_reaches_zero_watts_runs_to_the_bottom_of_the_plot():
    ax = sweep_of({"sinr_db": (0, 5)}, [[1, 100], [2, 2.1]]).plot(statistic="mean", ax=Figure().add_subplot())
    band = ax.collections[-1].get_paths()[0].vertices
    assert band[band[:, 0] == 0, 1].min() == pytest.approx(ax.get_ylim()[0])
    assert len(ax.figure.axes) == 1  # every draw was served


def test_the_objective_is_named_by_its_goal():
    scenario = bk.Scenario.from_channels([3.0, 4.0], noise_power=1)
    ax = bk.sweep(scenario, {"snr_db": [0, 5]}, goal="max-min").plot("bound", ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("SNR (dB)", "Margin over the targets, proved bound (dB)")


def test_a_sweep_says_once_what_a_later_point_leaves_out():
    scenario = bk.Scenario.from_channels([[1, 1]], noise_power=1)
    with pytest.warns(UserWarning, match="error counts as signal") as caught:
        bk.sweep(scenario, {"channel_error": [0, 0.1, 0.2]})
    assert len(caught) == 1
