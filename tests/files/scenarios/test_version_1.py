"""The frozen files of version 1. Some keys exclude each other, so it takes four files to use them all."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

import beamkit as bk
from beamkit.files.channels.options import READ_OPTIONS
from beamkit.files.scenarios.schema import TABLES

HERE = Path(__file__).parent


def test_every_key_is_in_a_frozen_file_and_in_the_manual():
    used = {table: set() for table in TABLES.values()}
    for path in HERE.glob("version-*.toml"):
        document = tomllib.loads(path.read_text(encoding="utf-8"))
        for name, table in TABLES.items():
            found = document.get(name, {}) if name else document
            used[table].update(*(found if isinstance(found, list) else [found]))
    used[TABLES["channels"]].update(READ_OPTIONS)  # tested with the readers
    assert used == {table: set(table.model_fields) for table in used}
    manual = (HERE.parents[2] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    assert [key for keys in used.values() for key in keys - set(TABLES) if f"`{key}`" not in manual] == []


def test_channels_from_a_file(tmp_path):
    stored = np.arange(48).reshape(2, 2, 4, 3) + 1j
    np.savez(tmp_path / "cell.npz", H=stored, W=-stored)
    scenario = bk.load_scenario(shutil.copy(HERE / "version-1-files.toml", tmp_path))
    assert_array_equal(scenario.users.rows, stored[1, 0].T[[0, 2]].conj())
    assert_allclose(scenario.targets, [3, 3])
    assert (scenario.primary_users.kind, scenario.primary_users.rows.shape) == ("covariance", (2, 4))
    assert scenario.array == bk.AntennaArray([[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]], boresight_deg=90)


def test_channels_from_models():
    scenario = bk.load_scenario(HERE / "version-1-models.toml")
    rng, panel = np.random.default_rng(3), bk.PlanarArray(2, 3)
    azimuth, loss = rng.uniform(-60, 60, 2), bk.channels.path_loss_db(rng.uniform(10, 20, 2), 1e9)
    expected = bk.channels.geometric(panel, azimuth, num_paths=2, spread_deg=5, path_loss_db=loss, seed=rng)
    assert_allclose(scenario.users.rows, expected)
    assert_allclose(scenario.users.directions_deg[:, 0], azimuth)
    assert_allclose(scenario.primary_users.rows, np.full((1, 6), 10 ** (-122.448 / 20)), rtol=1e-4)
    assert_allclose(bk.to_dbm(scenario.noise_power), -96.975, atol=0.001)
    assert scenario.labels == (0, 1)


def test_covariances_on_a_ring():
    factor = bk.load_scenario(HERE / "version-1-ring.toml").users.rows
    assert (factor.conj().T @ factor)[0, 1] == pytest.approx(j0(2 * np.pi))


def test_a_panel_with_an_element_order_and_metric_lengths():
    positions = bk.load_scenario(HERE / "version-1-panel.toml").array.positions
    assert positions[:, 1:].round(9).tolist() == [[-0.25, -0.35], [0.25, -0.35], [-0.25, 0.35], [0.25, 0.35]]


def test_with_an_mcs_table_the_bandwidth_leaves_the_noise():
    scenario = bk.load_scenario(HERE / "version-2-mcs.toml")
    assert (scenario.noise_power[0], scenario.bandwidth, scenario.bler) == (1, 20e6, 0.01)
    assert scenario.mcs[1] == (4, 0.5, 6, 0.3)


def test_balls_codes_and_a_common_stream():
    balls, split = (bk.load_scenario(HERE / f"version-2-{it}.toml") for it in ("errors", "splitting"))
    assert (balls.iq_bits, *balls.error_radius, *balls.primary_error_radius) == (8, 0.03, 0.1)
    assert (split.common_stream, *split.primary_channel_error) == (True, 0.1)
    assert_allclose(split.error_covariance, 0.01)


def test_a_codebook_by_its_name():
    book = bk.load_scenario(HERE / "version-2-codebook.toml").codebook
    assert_allclose(book * 2**0.5, [[1, 1, 1, 1], [1, 1j, -1, -1j]], atol=1e-15)
