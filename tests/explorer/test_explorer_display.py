"""What the page shows, without a browser: its widgets are set and read in Python."""

import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.models import Column, Markdown, Select

import beamkit as bk
from beamkit.cli.explore import _opened
from beamkit.explorer import page as page_module
from beamkit.explorer.page import Page
from beamkit.explorer.presets import PRESETS, Preset
from beamkit.explorer.result import design_scene
from beamkit.explorer.summary import describe, legend

SENSING = Path(__file__).parents[2] / "scenarios/sensing.toml"
DEFAULT = next(iter(PRESETS.values())).scene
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
        Page(self.document, {"scene": preset}, ["min-power", "max-min"], ["auto"], [self, self])
        self.model = self.document.get_model_by_name

    def submit(self, scene, deliver):
        self.scene, self.deliver = scene, deliver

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
    return unescape(describe(design_scene(scene.with_settings(**settings)), None))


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
    assert 'tick "Total power limit"' in said(bare, goal="max-min")
    assert 'click "Add primary user"' in said(bare, goal="min-leakage")
