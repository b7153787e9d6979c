"""What the page shows, without a browser: its widgets are set and read in Python."""

import re
from dataclasses import replace
from html import unescape
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.models import Column, Markdown, Select

import beamkit as bk
from beamkit.beamforming.choices import METHODS
from beamkit.beamforming.designer import checked_request
from beamkit.beamforming.goals import GOALS
from beamkit.beamforming.schedule.scheduler import checked_schedule
from beamkit.cli.explore import _opened
from beamkit.explorer import keeping, tooltips
from beamkit.explorer import page as page_module
from beamkit.explorer.advice import in_page_terms
from beamkit.explorer.controls import HARDWARE, SHARING
from beamkit.explorer.page import Page
from beamkit.explorer.presets import PRESETS, Preset
from beamkit.explorer.result import design_scene
from beamkit.explorer.scene import Marker
from beamkit.explorer.summary import describe, legend

SENSING = Path(__file__).parents[2] / "scenarios/sensing.toml"
DEFAULT = next(iter(PRESETS.values())).scene
RADIUS = "primary_error_radius"
UNEQUAL = """
groups = 2
sinr_db = [3, 12]
noise_power = "-94 dBm"
max_power = "7 W"
max_antenna_power = ["1 W", "0.1 W"]
max_interference = ["-100 dBm", "-90 dBm"]
frequency = "3.5 GHz"
array = { kind = "linear", num_antennas = 2 }
channels = { model = "line-of-sight", azimuth_deg = [30, -18], distance = 300 }
primary_channels = { model = "line-of-sight", azimuth_deg = [60, -50], distance = 300 }
"""


class Opened:
    """A page that is its own worker, and designs only when told to."""

    compiling = False

    def __init__(self, preset):
        self.document = Document()
        Page(self.document, {"scene": preset}, ["min-power", "max-min"], ["auto"], self.worker)
        self.model = self.document.get_model_by_name

    def worker(self, deliver):
        self.deliver = getattr(self, "deliver", deliver)  # the first is the chosen method's
        return self

    def submit(self, scene, must_finish):
        self.scene = scene

    def cancel(self):
        pass

    def finish(self):
        self.deliver(design_scene(self.scene))
        self.tick()
        return self

    def tick(self):
        for callback in self.document.session_callbacks:
            callback.callback()

    def text(self, name):
        return self.document.select_one({"type": Markdown, "css_classes": [name]}).text


def said(scene, **settings):
    return unescape(re.sub("<.*?>", "", describe(design_scene(scene.with_settings(**settings)), None)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "attribute", "values", "on", "off"),
    [
        ("sinr_db", "targets", [10**0.3, 10**1.2], "3 to 12", "0 by default"),
        ("max_interference", "max_interference", [1e-13, 1e-12], "−100 to −90", "none"),
        ("max_antenna_power", "max_antenna_power", [1, 0.1], "20 to 30", "none"),
        ("max_power", "max_power", 7, "38.45", "none"),
    ],
)
def test_a_box_keeps_the_values_of_a_file(tmp_path, key, attribute, values, on, off):
    (tmp_path / "cell.toml").write_text(UNEQUAL)
    page = Opened(_opened(tmp_path / "cell.toml"))
    page.model(f"{key} box").active = False
    assert f"<b>{off}</b>" in page.text(key) and key not in page.scene.to_toml()
    page.model(f"{key} box").active = True
    assert f"<b>{on}</b>" in page.text(key)
    np.testing.assert_allclose(getattr(page.scene.scenario(), attribute), values)
    page.model(key).value += 1
    assert f"<b>{page.model(key).value:g}</b>".replace("-", "−") in page.text(key)


def test_the_slider_leaves_a_dead_antenna_dead(tmp_path):
    (tmp_path / "cell.toml").write_text(UNEQUAL.replace('"0.1 W"', "0"))
    page = Opened(_opened(tmp_path / "cell.toml"))
    assert "<b>30</b>" in page.text("max_antenna_power")
    page.model("max_antenna_power").value = 20
    np.testing.assert_allclose(page.scene.scenario().max_antenna_power, [0.1, 0])


def test_a_file_without_path_loss_opens_and_a_drag_makes_no_loss_negative(tmp_path):
    (tmp_path / "cell.toml").write_text(UNEQUAL.replace(", distance = 300", ""))
    page = Opened(_opened(tmp_path / "cell.toml"))
    for message in (["press", 1, 0], ["move", 2, 0.1, 0.1]):
        page.model("link").tags = message
    assert page.scene.users[0].azimuth_deg == 45
    assert page.scene.scenario().users.gains() == pytest.approx(page.scene.scenario().users.gains()[1])


def test_an_overdue_result_is_dimmed_and_compiling_is_named_only_when_true(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(page_module, "monotonic", lambda: now[0])
    page = Opened(Preset(DEFAULT, "")).finish()

    def dimmed_after(seconds):
        now[0] += seconds
        page.tick()
        return any(float(it.styles.get("opacity", 1)) < 1 for it in page.document.select({"type": Column}))

    page.document.select_one({"type": Select, "title": "Effort"}).value = "thorough"
    assert [dimmed_after(seconds) for seconds in (0.1, 0.3, 2)] == [False, True, True]
    assert "Designing" in page.text("notice") and "compiled" not in page.text("notice")
    page.compiling = True
    assert dimmed_after(1) and "compiled" in page.text("notice")
    page.finish()
    assert not dimmed_after(5) and "Designing" not in page.text("notice")


def test_the_rates_are_named_and_shown_per_user():
    preset = PRESETS["Sum rate or fairness"]
    page, rates = Opened(preset).finish(), np.log2(1 + bk.from_db(design_scene(preset.scene).sinr_db))
    assert page.model("rates").data["text"] == [f"{rate:.2f} bit/s/Hz" for rate in rates]
    assert f"sum rate {rates.sum():.2f}" in page.text("summary")
    fair = said(preset.scene, goal="max-min-rate")
    ((least, total),) = re.findall(r"minimum rate (\S+) .* sum rate (\S+)", fair)
    assert float(total) == pytest.approx(3 * float(least), abs=0.02)


def test_masks_are_drawn_with_the_sum_that_they_limit():
    page = Opened(_opened(SENSING)).finish()
    masks = page.model("masks").data
    assert (masks["left"], masks["right"]) == ([0, 40], [25, 65])
    assert (masks["top"][0], masks["bottom"][1]) == pytest.approx((40, 10))
    road, building = design_scene(page.scene).masks
    assert bk.to_dbm([road.eirp.min(), building.eirp.max()]) == pytest.approx([40, 10], abs=0.1)
    assert "group 0" in legend(page.scene)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("min-power", "radar: −110.0 dBm (cap −110 dBm)"),
        ("most-users", "Optimal · users served: 6 of 6 · no design serves more than 6 users"),
        ("min-leakage", "Optimal · no leakage"),
        ("max-min", " · margin +"),
        ("max-min-rate", " · minimum rate "),
    ],
)
def test_the_summary_of_a_goal(goal, words):
    text = said(DEFAULT, goal=goal)
    assert words in text and "no gap" not in text


def test_advice_names_the_controls():
    bare = DEFAULT.with_marker(6, None).with_settings(max_power=None)
    assert 'give "Total power limit"' in said(bare, goal="max-min")
    assert '"Add primary user"' in said(bare, goal="min-leakage")
    assert 'with RF chains (under "Hardware")' in said(DEFAULT, method="zf", rf_chains=4)
    assert 'more RF chains than 2 under "Hardware"' in said(DEFAULT, rf_chains=2, effort="fast")
    both = said(PRESETS["Users too close"].scene, max_antenna_power="30 dBm")
    assert 'untick "Total power limit" and "Limit per antenna"' in both


@pytest.mark.slow
def test_no_refusal_of_the_controls_names_a_keyword():
    bare, refusals = DEFAULT.with_marker(6, None).with_settings(max_power=None), set()
    for scene, hardware, sharing in product((DEFAULT, bare), HARDWARE.values(), SHARING.values()):
        scenario = scene.with_settings(**hardware, **sharing).scenario()
        for goal, method in product(GOALS, tooltips.METHODS):
            try:
                (checked_schedule if "schedule" in sharing else checked_request)(
                    scenario, goal, method=method
                )
            except bk.InputError as error:
                refusals.add(in_page_terms(str(error)))
    assert len(refusals) > 20 and [it for it in refusals if "_" in it] == []


def test_every_method_on_the_page_is_explained():
    assert set(tooltips.METHODS) == set(METHODS) - {"bd"}


def test_missed_targets_are_the_headline_although_there_are_weights():
    text = said(PRESETS["Users too close"].scene, goal="max-min")
    assert text.startswith("InfeasiblePower 10 W") and "margin −" in text.replace("-", "−")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["common stream", "time sharing"])
def test_the_advised_way_of_sharing_gives_a_design(name):
    scene = PRESETS["Users too close"].scene
    assert f'choose {name} under "Sharing"' in said(scene)
    assert said(scene, **SHARING[name]).startswith("Power")


def test_the_advised_radius_gives_a_design():
    scene = PRESETS["An uncertain radar"].scene.with_values("max_interference", "-89 dBm")
    advised = re.search(r'set "Primary error radius" to (\S+) %', said(scene.with_values(RADIUS, 0.5)))
    assert said(scene.with_values(RADIUS, float(advised[1]) / 100)).startswith("Power")


def test_the_advised_radius_raises_none_of_several():
    """The slider gives all primary users one radius, and this deep null can bear none."""
    scene = PRESETS["An uncertain radar"].scene.with_values("max_interference", "-89 dBm")
    exact = Marker(40, 300, values={"max_interference": "-130 dBm", RADIUS: 0}, row=1)
    scene = replace(scene, markers=(*scene.with_values(RADIUS, 0.5).markers, exact))
    advised = re.search(r'set "Primary error radius" to (\S+) %', said(scene))
    assert said(scene.with_values(RADIUS, float(advised[1]) / 100)).startswith("Power")


def test_a_kept_scene_returns_unless_its_preset_has_changed_or_it_is_damaged():
    name, preset = next(iter(PRESETS.items()))
    edited = DEFAULT.with_marker(1, None).with_antennas(9).with_settings(phase_bits=2, max_power=None)
    kept = keeping.Kept(name, replace(edited, off=frozenset({"sinr_db"})), "zf")
    text = keeping.as_text(kept, PRESETS)
    assert keeping.from_text(text, PRESETS) == kept
    assert keeping.from_text(text, {name: preset._replace(scene=edited)}) is None
    for damaged in (text[:-9], "[]", text.replace('{"sinr_db"', '{"file"')):
        assert keeping.from_text(damaged, PRESETS) is None
