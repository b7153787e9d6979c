"""A common stream in the report, the figures, saved designs, batches and sweeps."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamkit as bk
from beamkit import plots

FLAGS = "--common-stream --groups unicast --noise-power 1 --max-power 100 --goal max-min-rate --effort fast"


@pytest.fixture(scope="module")
def given():
    """Private rates of 1 and 2, and a common rate of 2."""
    scenario = bk.Scenario.from_channels(
        np.eye(2), groups=2, noise_power=1, max_power=22, common_stream=True, array=bk.LinearArray(2)
    )
    return bk.Design.from_weights(scenario, np.sqrt([[1, 0, 6], [0, 3, 12]]), "max-min-rate")


def test_the_report_has_both_rates_and_the_common_beam(given):
    lines = [" ".join(line.replace("bit/s/Hz", "").split()) for line in str(given).splitlines()]
    first = lines.index("Group Users Target Private rate Common rate Rate Power") + 1
    rows = ["0 1 none 1.00 1.50 2.50 1 W", "1 1 none 2.00 0.50 2.50 3 W", "common 2 2.00 18 W"]
    assert lines[first : first + 3] == rows


def test_the_pattern_shows_the_common_beam(given):
    ax = plots.beam_pattern(given, Figure().add_subplot(), groups="common", quantity="eirp")
    assert "common stream" in [text.get_text() for text in ax.get_legend().get_texts()]
    peak = max(np.max(line.get_ydata()) for line in ax.lines)
    assert peak == pytest.approx(bk.to_dbm((6**0.5 + 12**0.5) ** 2), abs=0.01)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_saved_design_keeps_its_shares(given, tmp_path, suffix):
    bk.save_design(given, tmp_path / f"split.{suffix}")
    loaded = bk.load_design(tmp_path / f"split.{suffix}")
    assert loaded.scenario.common_stream and loaded.common_rates == pytest.approx([1.5, 0.5])


def test_a_saved_sum_rate_keeps_its_own_way_of_sharing(given, cli):
    scenario = given.scenario.replace(rate=1, rate_weights=[1, 2])
    bk.save_design(bk.Design.from_weights(scenario, given.weights, "sum-rate"), "split.npz")
    assert bk.load_design("split.npz").common_rates == pytest.approx([0, 2])
    assert cli("verify split.npz").status == 0


def test_the_flag_designs_and_saves_a_batch(cli, rng):
    np.save("drops.npy", rng.normal(size=(2, 4, 2, 2)).view(complex)[..., 0])
    shown = cli(f"design drops.npy {FLAGS} --workers 1 --json --out split.npz --metrics split.csv").json()
    batch = bk.load_design("split.npz")
    assert np.load("split.npz")["version"] == 3 and batch.weights.shape == (2, 2, 5)
    assert batch.common_rates.sum(axis=1).min() > 1
    np.testing.assert_allclose(shown["common_rates"], batch.common_rates)
    rows = csv.DictReader(Path("split.csv").read_text().splitlines())
    np.testing.assert_allclose([float(row["common_rate"]) for row in rows], batch.common_rates.ravel())
