"""Schedules in files, figures, commands and sweeps."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamkit as bk
from beamkit.cli import main

HERE = Path(__file__).parent
BUNDLED = str(HERE.parents[2] / "scenarios/time-sharing.toml")
TWINS = bk.Scenario.from_channels([[1], [1j]], groups=["a", "b"], noise_power=1, max_power=15)


@pytest.fixture(scope="module")
def plan():
    scenario = TWINS.replace(modulus=3.0, rate_weights=[1, 3])  # a waiting group's zeros break the modulus
    return bk.schedule(scenario, max_groups=1, effort="fast")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_a_schedule_and_its_slots_are_saved_whole(plan, suffix, tmp_path):
    path = tmp_path / f"plan{suffix}"
    bk.save_design(plan, path)
    loaded = bk.load_design(path)
    assert str(loaded) == str(plan) and np.array_equal(loaded.weights, plan.weights)
    bk.save_design(plan[1], path)
    assert bk.load_design(path).rates == pytest.approx(plan.slot_rates[1])


def test_a_file_of_version_3_still_opens():
    loaded = bk.load_design(HERE / "version-3-schedule.json")
    assert (loaded.status, loaded.groups, loaded.max_groups) == ("feasible", ("a", "b"), 1)
    assert loaded.rates == pytest.approx(np.log2(10) * np.array([0.25, 0.75]))


@pytest.mark.parametrize(("entry", "factor"), [("shares", 2), ("slot_rates", 1.01), ("slot_power", 0.5)])
def test_a_changed_file_is_no_schedule(entry, factor, tmp_path):
    document = json.loads((HERE / "version-3-schedule.json").read_text())
    document[entry] = (factor * np.array(document[entry])).tolist()
    (tmp_path / "changed.json").write_text(json.dumps(document))
    loaded = bk.load_design(tmp_path / "changed.json")
    assert loaded.status == "not-found" and "changed or damaged" in loaded.reason


@pytest.mark.parametrize("name", [None, "weights", "rates", "objective"])
def test_verify_notices_each_change_of_a_saved_schedule(plan, tmp_path, name):
    bk.save_design(plan, path := tmp_path / "plan.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | ({name: 1.01 * arrays[name]} if name else {}))
    assert main(["verify", str(path)]) == (1 if name else 0)


def test_the_plot_gives_each_slot_its_share_and_leaves_waiting_groups_blank(plan):
    (mesh,) = bk.plots.schedule(plan, Figure().add_subplot()).collections
    assert np.diff(mesh.get_coordinates()[0, :, 0]).tolist() == pytest.approx(plan.shares)
    assert np.array_equal(mesh.get_array().mask, ~plan.weights.any(axis=1).T)


def test_the_command_prints_and_saves_the_same_schedule(tmp_path, capsys):
    out = str(tmp_path / "plan.npz")
    flags = ["--goal", "proportional-fair", "--slots", "4", "--set", "max_groups=2", "--effort", "fast"]
    assert main(["schedule", BUNDLED, *flags, "--out", out, "--json"]) == 0
    printed, saved = json.loads(capsys.readouterr().out), bk.load_design(out)
    assert printed["rates"] == pytest.approx(saved.rates) and (len(saved), saved.max_groups) == (4, 2)
    assert main(["design", BUNDLED, "--set", "slots=4"]) == 2
    assert "beamkit schedule" in capsys.readouterr().err
    assert main(["design", BUNDLED, "--start", out]) == 2
    assert "holds a schedule" in capsys.readouterr().err


def test_a_sweep_compares_the_schemes():
    vary = {"snr_db": [20], "scheme": "one-slot,rate-splitting,time-sharing"}
    result = bk.sweep(TWINS, vary, goal="max-min-rate", slots=2, effort="fast", workers=1)
    shared = np.log2(101) / 2
    assert result["objective"].ravel() == pytest.approx([np.log2(1 + 50 / 51), shared, shared], rel=1e-2)


@pytest.mark.parametrize("more", [{}, {"error_radius": 0.05}, {"common_stream": True}])
def test_a_saved_slot_is_verified_though_users_wait(tmp_path, more):
    H = bk.channels.rayleigh(6, 2, seed=1)
    scenario = bk.Scenario.from_channels(H, groups=3, noise_power=1, max_power=100, **more)
    plan = bk.schedule(scenario, goal="max-min-rate", max_groups=2, effort="fast")
    assert ("within 5% of each user's estimate" in str(plan)) == ("error_radius" in more)
    bk.save_design(plan[0], path := tmp_path / "slot.npz")
    assert not plan[0].served.all() and main(["verify", str(path)]) == 0
