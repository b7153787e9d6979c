from dataclasses import replace

import numpy as np
import pytest

import beamkit as bk
from tests.beamforming.goal_cases import scenario

H = bk.channels.rayleigh(3, 8, seed=0)
LINE = bk.LinearArray(8)
COMMON = {"groups": 2, "noise_power": 1}
NOTCH = {"array": LINE, "eirp_masks": [bk.EirpMask((58, 62), max_eirp=1e-3)]}
RADAR = {"primary_channels": H[2:], "max_interference": 0.01}


@pytest.mark.parametrize(
    ("subcarriers", "options", "words"),
    [
        (None, RADAR | {"channel_error": 0.01}, "primary users' channels were taken as exact"),
        (None, {"channel_error": 0.01}, "error counts as signal"),
        (2, NOTCH, "masks were checked at one frequency"),
        (2, RADAR, "one channel for all subcarriers"),
    ],
)
def test_every_kind_of_result_says_what_was_left_out(tmp_path, subcarriers, options, words):
    channels = np.array([H[:2], 1.1 * H[:2]])
    batch = bk.design_batch(channels, subcarriers=subcarriers, **COMMON, **options)
    s = batch[0].scenario
    design = bk.design(s)
    bk.save_design(design, tmp_path / "design.npz")
    for result in (
        design,
        batch[0],
        bk.Design.from_weights(s, design.weights),
        bk.load_design(tmp_path / "design.npz"),
    ):
        assert sum(words in warning for warning in result.warnings) == 1
        assert words in str(result)
    assert str(batch).count(words) == 1
    assert replace(design, warnings=()).warnings == design.warnings  # as from a file that holds none


def test_nothing_is_said_where_nothing_was_left_out():
    band = np.array([H, H])
    for s in (
        scenario(H[:2], 2, **RADAR, **NOTCH),
        scenario(H[:2], 2, **RADAR, channel_error=0),
        bk.Scenario.from_subcarriers(band[:, :2], primary_channels=band[:, 2:], array=LINE, **COMMON),
    ):
        assert bk.design(s).warnings == ()


def test_a_batch_gives_the_caveat_of_any_item():
    errors = np.array([0, 0, 0, 0, 0.5])[:, None]
    batch = bk.design_batch(np.array([H[:2]] * 5), channel_error=errors, **COMMON)
    assert "error counts as signal" in str(batch)
    assert "Warning" not in str(batch[:4])


def test_figures_that_max_outage_does_not_cover():
    s = scenario(H, 3, sinr_db=0, channel_error=0.01, max_outage=0.05, max_power=10)
    assert "holds at the targets only" in str(bk.design(s, goal="sum-rate"))
    assert "max_outage may need more" in str(bk.design(s.replace(max_power=0.01)))
    margin = bk.design(s, goal="max-min")
    assert "outage may exceed" not in str(margin)
    assert "outage may exceed" in str(replace(margin, objective=margin.margin_db))


def test_a_rate_from_covariances_is_not_the_mean_rate():
    s = bk.Scenario.from_covariances([np.eye(2)], noise_power=1, max_power=1)
    assert "mean rate under fading" in str(bk.design(s, goal="sum-rate"))
    assert bk.design(s).warnings == ()


def test_the_report_gives_a_rate_that_is_achievable():
    design = bk.design(scenario([[1, 1]], channel_error=0.5, max_power=4), goal="sum-rate")
    assert f"{np.log2(1 + 8 / (0.5 * 4 + 1)):.2f} bit/s/Hz by group" in str(design)
