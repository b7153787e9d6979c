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
from beamkit.explorer.controls import HARDWARE, SHARING
from beamkit.explorer.presets import PRESETS
from beamkit.explorer.result import AZIMUTH_DEG, design_scene
from beamkit.explorer.scene import MAX_USERS
from beamkit.explorer.worker import Pool, Worker

SCENARIOS = Path(__file__).parents[2] / "scenarios"
DEFAULT = next(iter(PRESETS.values())).scene
CELL = """
groups = 2
noise_power = "-94 dBm"
max_power = "10 W"
frequency = "3.5 GHz"
{top}
array = {{ kind = "linear", num_antennas = 4 {array} }}
channels = {{ model = "{model}", azimuth_deg = [40, 15, -20], distance = [90, 70, 80] {channels} }}
"""


def cell(folder, top="", array="", model="line-of-sight", channels=""):
    (path := folder / "cell.toml").write_text(
        CELL.format(top=top, array=array, model=model, channels=channels)
    )
    return path


@pytest.mark.parametrize("name", ["covariance", "satellite", "sensing", "spectrum-sharing"])
def test_a_scene_has_the_design_of_its_file(name):
    path = SCENARIOS / f"{name}.toml"
    preset = _opened(path)
    ours, theirs = (bk.design(it, effort="fast") for it in (preset.scene.scenario(), bk.load_scenario(path)))
    assert ours.power == pytest.approx(theirs.power, rel=1e-3)
    assert "another draw" not in preset.lesson


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"array": ", slants_deg = [-45, 45]", "channels": ", polarisation = [45, -45, 0]"},
        {"channels": ", near_field = true"},
        {"top": "extra_streams = 1"},
        {"top": 'codebook = "dft-4"\nsinr_db = -10'},
        {"top": "taper = [0.5, 1, 1, 0]"},
        {"top": "common_stream = true\nrate = 3"},
        {"top": "error_covariance = [1e-12, 2e-12, 0]"},
        {"top": 'mcs = "nr-64qam"\nbandwidth = "20 MHz"'},
        {"top": "sinr_db = [0, 5]", "model": "rician", "channels": ", users = [0, 2]"},
    ],
    ids=str,
)
def test_an_option_of_a_file_holds_in_its_scene_and_after_edits(tmp_path, parts):
    scene = _opened(path := cell(tmp_path, **parts)).scene
    assert design_scene(scene).power == pytest.approx(bk.design(bk.load_scenario(path)).power, rel=1e-3)
    assert design_scene(scene.with_another(scene.users[-1]).with_marker(0, None)).status != "refused"


@pytest.mark.parametrize(
    ("model", "more"), [("rician", ""), ("geometric", ""), ("one-ring", ', kind = "channels"')]
)
def test_users_keep_their_fading_when_others_come_and_go(tmp_path, model, more):
    scene = _opened(cell(tmp_path, model=model, channels=more)).scene
    edited = scene.with_marker(0, None).with_another(scene.users[0]).with_another(scene.users[0])
    (tmp_path / "download.toml").write_text(edited.to_toml())
    for it in (edited, _opened(tmp_path / "download.toml").scene):
        np.testing.assert_allclose(it.scenario().users.rows[:2], scene.scenario().users.rows[1:], rtol=1e-8)


def test_a_full_scene_gives_a_new_user_the_row_of_a_removed_one(tmp_path):
    scene = _opened(cell(tmp_path, model="geometric")).scene
    while len(scene.users) < MAX_USERS:
        scene = scene.with_another(scene.users[-1])
    edited = scene.with_marker(0, None).with_another(scene.users[0])
    np.testing.assert_array_equal(edited.scenario().users.rows[1:], scene.scenario().users.rows[1:])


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


def test_a_misspelt_goal_is_not_blamed_on_other_files(tmp_path):
    with pytest.raises(bk.InputError, match=r"cell\.toml: Unknown goal 'maxmin'"):
        _opened(cell(tmp_path, top='goal = "maxmin"'))


def test_a_scene_cannot_grow_without_limit_or_lose_its_last_user():
    with pytest.raises(bk.InputError, match=f"at most {MAX_USERS} users"):
        replace(DEFAULT, markers=DEFAULT.users[:1] * MAX_USERS).with_another(DEFAULT.users[0])
    with pytest.raises(bk.InputError, match="at least one user"):
        PRESETS["The price of a null"].scene.with_marker(0, None)


@pytest.mark.parametrize("hardware", HARDWARE)
def test_every_hardware_serves_one_user(hardware):
    scene = PRESETS["The price of a null"].scene.with_values("max_interference", None)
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


def test_the_null_widens_with_the_radius_and_covers_what_is_shaded():
    scene, widths = PRESETS["An uncertain radar"].scene, []
    for radius in (0.05, 0.2, 0.35):
        result = design_scene(scene.with_values("primary_error_radius", radius))
        (shaded,) = result.masks
        assert bk.to_dbm(shaded.limit) == pytest.approx(-86 + 43.33 + 30 * np.log10(300), abs=0.01)
        # For small angles, the steering vector turns by the RMS of its phases, pi sin(angle) sqrt(63 / 12).
        assert np.radians(shaded.angles_deg[-1]) == pytest.approx(radius / np.pi / 5.25**0.5, abs=2e-3)
        widths.append(np.abs(AZIMUTH_DEG[result.eirp["video"] > shaded.limit]).min())
        near = np.abs(AZIMUTH_DEG) < 10
        assert abs(AZIMUTH_DEG[near][result.eirp["video"][near].argmin()]) < 0.5  # the null is on the radar
        assert widths[-1] > shaded.angles_deg[-1]
    assert widths[0] < widths[1] < widths[2]


@pytest.mark.slow
def test_power_helps_too_many_groups_only_with_a_common_stream_or_time_sharing(tmp_path):
    scene = PRESETS["Too many groups"].scene
    one_slot, split, shared = (
        [design_scene(scene.with_settings(**keys, max_power=it)).objective for it in ("40 dBm", "50 dBm")]
        for keys in SHARING.values()
    )
    assert one_slot[1] < 1.05 * one_slot[0] and one_slot[0] < split[0] < split[1] / 1.2
    assert shared[1] > 1.2 * shared[0] > 2 * one_slot[0]
    (tmp_path / "scene.toml").write_text(scene.with_settings(schedule=True, max_groups=1).to_toml())
    alone = design_scene(_opened(tmp_path / "scene.toml").scene)
    assert list(alone.slots.values()) == pytest.approx([1 / 6] * 6)


@pytest.mark.slow
def test_a_busy_worker_takes_requests_at_once_and_skips_to_the_newest():
    scenes, results = [DEFAULT.with_values("sinr_db", level) for level in range(10)], queue.Queue()
    with closing(Pool()) as pool:
        worker = Worker(pool, results.put)
        for scene in scenes:
            worker.submit(scene)
        delivered = [results.get(timeout=180)]
        while delivered[-1].scene != scenes[-1]:
            delivered.append(results.get(timeout=180))
    assert len(delivered) <= 2
    assert delivered[-1].sinr_db.min() == pytest.approx(9, abs=1e-3)
