"""Scenes against the files that they come from, and each preset against its lesson."""

import queue
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk
from beamkit.cli import main
from beamkit.cli.explore import _opened
from beamkit.explorer.controls import HARDWARE
from beamkit.explorer.presets import PRESETS
from beamkit.explorer.result import AZIMUTH_DEG, design_scene
from beamkit.explorer.scene import MAX_USERS
from beamkit.explorer.worker import Worker

SCENARIOS = Path(__file__).parents[2] / "scenarios"
DEFAULT = next(iter(PRESETS.values())).scene


@pytest.mark.parametrize("name", ["covariance", "satellite", "sensing", "spectrum-sharing"])
def test_a_scene_has_the_design_of_its_file(name):
    path = SCENARIOS / f"{name}.toml"
    preset = _opened(path)
    ours, theirs = (bk.design(it, effort="fast") for it in (preset.scene.scenario(), bk.load_scenario(path)))
    assert ours.power == pytest.approx(theirs.power, rel=1e-3)
    assert "another draw" not in preset.lesson


def test_the_page_says_when_the_fading_is_not_that_of_the_file():
    assert "another draw" in _opened(SCENARIOS / "hybrid.toml").lesson


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("three-groups.toml", "no geometry"),
        ("umi.toml", "no geometry"),
        ("umi.npy", "no geometry"),
        ("massive-mimo.toml", "at most 64 antennas"),
    ],
)
def test_a_file_that_cannot_be_shown_is_one_error(name, message, capsys):
    assert main(["explore", "--no-browser", str(SCENARIOS / name)]) == 2
    error = capsys.readouterr().err
    assert name in error and message in " ".join(error.split())


def test_a_scene_cannot_grow_without_limit_or_lose_its_last_user():
    with pytest.raises(bk.InputError, match=f"at most {MAX_USERS} users"):
        replace(DEFAULT, markers=DEFAULT.users[:1] * MAX_USERS).with_another(DEFAULT.users[0])
    with pytest.raises(bk.InputError, match="at least one user"):
        PRESETS["The price of a null"].scene.with_marker(0, None)


@pytest.mark.parametrize("hardware", HARDWARE)
def test_every_hardware_serves_one_user(hardware):
    scene = PRESETS["The price of a null"].scene.with_values("max_interference", None, primary=True)
    assert design_scene(scene.with_settings(effort="fast", **HARDWARE[hardware])).power > 0


def test_a_null_costs_power_only_near_the_user():
    scene = PRESETS["The price of a null"].scene
    near = scene.with_marker(1, replace(scene.markers[1], azimuth_deg=5))
    free, far, close = (design_scene(it).power for it in (scene.with_marker(1, None), scene, near))
    assert far < 1.1 * free < close / 2


def test_zero_forcing_wastes_power_only_at_low_targets():
    low = PRESETS["Zero forcing wastes power"].scene
    low, high = (
        design_scene(it.with_settings(method="zf")).power / design_scene(it).power
        for it in (low, low.with_values("sinr_db", 30))
    )
    assert low > 2 and high < 1.05


def test_the_largest_sum_rate_leaves_out_the_far_user():
    scene = PRESETS["Sum rate or fairness"].scene
    greedy, fair = (design_scene(it).sinr_db[1] for it in (scene, scene.with_settings(goal="max-min-rate")))
    assert greedy < -40 < -15 < fair


def test_one_bit_gives_a_mirror_image_and_three_bits_do_not():
    scene = PRESETS["Coarse phase shifters"].scene
    coarse, fine = (
        np.divide(*np.interp([-20, 20], AZIMUTH_DEG, design_scene(it).eirp["video"]))
        for it in (scene, scene.with_settings(phase_bits=3))
    )
    assert coarse == pytest.approx(1) and fine < 0.1


@pytest.mark.slow
def test_a_busy_worker_takes_requests_at_once_and_skips_to_the_newest():
    scenes, results = [DEFAULT.with_values("sinr_db", level) for level in range(10)], queue.Queue()
    with closing(Worker()) as worker:
        for scene in scenes:
            worker.submit(scene, results.put)
        delivered = [results.get(timeout=180)]
        while delivered[-1].scene != scenes[-1]:
            delivered.append(results.get(timeout=180))
    assert len(delivered) <= 2
    assert delivered[-1].sinr_db.min() == pytest.approx(9, abs=1e-3)
