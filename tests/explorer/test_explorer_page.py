"""The page in a real browser, and the server behind it."""

import http.client
import re
import socket
from itertools import combinations
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import beamkit as bk
from beamkit.cli import main
from beamkit.explorer.presets import PRESETS
from benchmarks.browser import Tab, browser, chromium, explorer
from tests.support import skip_unless_required

pytestmark = pytest.mark.xdist_group("explorer")

SCENARIOS = Path(__file__).parents[2] / "scenarios"
MARKUP = "<i>*news*</i>"
WINDOW = {"width": 1366, "height": 700}
CANVASES_FIT = """[...Bokeh.index.all_views()].filter(view => view.canvas_view && view.model.type == "Figure")
    .every(view => view.canvas_view.bbox.height == view.bbox.height)"""
FILE = f"""
groups = ["{MARKUP}", "b"]
sinr_db = 10
noise_power = "-94 dBm"
max_power = "40 dBm"
frequency = "3.5 GHz"
[array]
kind = "linear"
num_antennas = 16
[channels]
model = "line-of-sight"
azimuth_deg = [30, -18]
distance = [300, 300]
names = ["{MARKUP}", "b"]
"""
WITH_MORE_FILES = """
import sys, pathlib, beamkit.cli.explore, beamkit.explorer.presets
for path in map(pathlib.Path, {!r}):
    beamkit.explorer.presets.PRESETS[path.stem] = beamkit.cli.explore._opened(path)
sys.exit(beamkit.cli.main(sys.argv[1:]))
"""
LONG = """
time_limit = "1 h"
phase_bits = 2
noise_power = "-94 dBm"
frequency = "3.5 GHz"
array = { kind = "linear", num_antennas = 32 }
[channels]
model = "rician"
k_factor_db = -20
num_users = 24
azimuth_range_deg = [-60, 60]
distance = 300
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("explorer") / "cell.toml"
    path.write_text(FILE)
    return path


@pytest.fixture(scope="module")
def address(file):
    """One server for all tests. Its menu also has the files that they need."""
    (long := file.with_name("long.toml")).write_text(LONG)
    files = [str(it) for it in (long, SCENARIOS / "satellite.toml", SCENARIOS / "elevation-mask.toml")]
    with explorer(str(file), program=("-c", WITH_MORE_FILES.format(files))) as address:
        yield address


@pytest.fixture(scope="module")
def running_browser():
    if chromium() is None:
        skip_unless_required("The explorer's tests need Chromium on the PATH.")
    with browser() as running:
        yield running


@pytest.fixture
def tab(running_browser, address):
    """A new page. It must ask no other server for anything, and none of its scripts may fail."""
    page, asked, errors = running_browser.new_page(viewport=WINDOW, has_touch=True), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    yield Tab(page, address)
    page.close()
    assert [url for url in asked if not url.startswith((address, "blob:", "data:"))] == errors == []


def test_a_drag_changes_the_power_and_the_download_reproduces_it(tab, file, tmp_path):
    before = tab.power()
    assert before == pytest.approx(bk.design(bk.load_scenario(file)).power, rel=1e-3)
    x, y = tab.markers("x")[0], tab.markers("y")[0]
    tab.point_at(x, y)
    tab.page.mouse.down()
    with tab.changing():  # while the button is still down
        tab.point_at(0.9 * x, 0.9 * y, steps=8)
    tab.point_at(x / 2, y / 2)
    tab.page.mouse.up()
    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name="Download scenario file").click()
    download.value.save_as(tmp_path / "scene.toml")
    power = bk.design(bk.load_scenario(tmp_path / "scene.toml")).power
    tab.wait_for(f"Power {power:.4g} W")
    # The two channels are nearly orthogonal, and at half the distance one user needs a quarter of the power.
    assert power == pytest.approx(before * (1 + 1 / 4) / 2, rel=0.02)


def test_users_are_added_regrouped_and_removed_and_names_stay_text(tab):
    expect(tab.page.locator(".legend")).to_contain_text(MARKUP)
    before = tab.power()
    with tab.changing():
        tab.page.get_by_role("button", name="Add user").click()
    assert tab.power() > before and len(tab.markers("x")) == 3
    with tab.changing():
        tab.choose("Group of user 2", "a new group")
    assert len(set(tab.markers("colour"))) == 3
    target = tab.page.get_by_label("Target (")
    with tab.changing():
        target.fill("3,5")
        target.press("Enter")
    target.fill("500")
    target.press("Enter")
    expect(tab.page.locator(".refusal")).to_contain_text("from −50 to 80 dB")
    expect(target).to_have_value("3.5")
    expect(tab.page.get_by_text("SINR target (dB): 3.5 to 10")).to_be_visible()
    with tab.changing():
        tab.page.get_by_role("button", name="Remove").click()
    assert tab.power() == before
    tab.choose("Compare with", "zf")
    tab.wait_for("zf (dashed")
    tab.choose("Compare with", "wmmse")  # refused, in a text so long that the charts must shrink
    tab.wait_for("wmmse (dashed")
    tab.page.wait_for_function(CANVASES_FIT, timeout=10_000)


def test_a_conflict_lights_up_its_users_and_says_what_helps(tab):
    tab.choose("Scene", "Users too close")
    tab.wait_for("What would help")
    assert [bool(flag) for flag in tab.markers("flagged")] == [False, True, True, False]
    tab.choose("Scene", next(iter(PRESETS)))
    tab.wait_for("Optimal")
    assert not any(tab.markers("flagged"))


def wait_until_at(tab, index, x, y):
    for _ in range(200):
        if (gap := np.hypot(*np.subtract(tab.pixels(index), (x, y)))) < 1:
            return
        tab.page.wait_for_timeout(50)
    pytest.fail(f"Marker {index} is {gap:.1f} pixels from the pointer.")


def drag_after_a_pause(tab):
    """Press beside the middle of user 0, wait, and move by 3 pixels and then far."""
    (x, y), mouse, canvas = tab.pixels(0), tab.page.mouse, tab.page.locator(".bk-events").first
    mouse.move(x + 60, y)
    expect(canvas).to_have_css("cursor", "default")
    mouse.move(x + 4, y)
    expect(canvas).to_have_css("cursor", "grab")
    mouse.down()
    tab.page.wait_for_timeout(450)
    for step in (3, 60):
        with tab.changing():
            mouse.move(x + 4 - step, y)
        wait_until_at(tab, 0, x - step, y)
    expect(canvas).to_have_css("cursor", "grabbing")
    mouse.up()


@pytest.mark.slow
def test_a_user_follows_the_mouse_or_a_finger_after_a_pause(tab):
    drag_after_a_pause(tab)
    (x, y), screen = tab.pixels(1), tab.page.context.new_cdp_session(tab.page)
    screen.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [{"x": x, "y": y}]})
    tab.page.wait_for_timeout(800)
    for step in (30, 60):
        point = {"x": x - step, "y": y + step}
        screen.send("Input.dispatchTouchEvent", {"type": "touchMove", "touchPoints": [point]})
        wait_until_at(tab, 1, **point)
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.mark.slow
def test_a_long_design_holds_up_neither_another_tab_nor_the_next_scene(tab, running_browser, address):
    # No search of this size ends within the test's patience, and the file allows it an hour.
    with tab.changing():
        tab.choose("Scene", "long")
    tab.choose("Method", "branch-and-bound")
    with running_browser.new_page() as page:
        other = Tab(page, address)
        other.point_at_marker(0)
        page.mouse.down()
        with other.changing():
            other.point_at(0.9, 0.3)
    expect(tab.page.locator(".notice")).to_contain_text("Designing with branch-and-bound")
    tab.choose("Scene", "Users too close")
    tab.wait_for("Infeasible")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "hardware", "key", "title"),
    [
        ("Users too close", "digital", "max_power", "Total power limit"),
        ("Three groups and a radar", "1-bit phases", "sinr_db", "SINR target"),
    ],
)
def test_the_advice_gives_a_design(tab, scene, hardware, key, title):
    with tab.changing():
        tab.choose("Scene", scene)
    tab.choose("Hardware", hardware)
    tab.wait_for(f'set "{title}" to')
    expect(tab.page.locator(".headline")).to_have_text(re.compile("Infeasible|No design found"))
    (value,) = re.findall(f'"{title}" to (\\S+)', tab.summary.inner_text().replace("−", "-"))
    tab.slide(key, float(value))
    tab.wait_for("Power")


@pytest.mark.slow
def test_edits_keep_the_fading_and_outlast_the_server_until_a_reset(running_browser):
    file, page = str(SCENARIOS / "hybrid.toml"), running_browser.new_page(viewport=WINDOW)
    with explorer(file) as address:
        tab = Tab(page, address)
        with tab.changing():
            tab.choose("Hardware", "digital")
        before = tab.power()
        page.mouse.click(*tab.pixels(0))
        with tab.changing():
            page.get_by_role("button", name="Remove").click()
        after = tab.power()
        assert after <= before
    port = str(urlsplit(address).port)
    expect(page.get_by_role("alert")).to_contain_text(re.compile(f"--port {port}.*reload"))
    with explorer(file, "--port", port):
        page.reload()
        tab.wait_for(f"Power {after:.4g} W")
        assert len(tab.markers("x")) == 8
        expect(page.get_by_label("Hardware")).to_have_value("digital")
        page.get_by_role("button", name="Reset").click()
        expect(page.get_by_label("Hardware")).to_have_value("4 RF chains")
        assert len(tab.markers("x")) == 9
    page.close()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "masks"), [("satellite", 0), ("elevation-mask", 2)])
def test_the_pattern_shows_what_users_at_other_elevations_receive(tab, name, masks):
    path = SCENARIOS / f"{name}.toml"
    scenario = bk.load_scenario(path)
    design = bk.design(scenario, goal="min-power" if masks else "max-min")
    azimuths, elevations = scenario.users.directions_deg.T
    sent = bk.to_dbm(bk.eirp(scenario.array, design.weights, azimuths, elevations))
    with tab.changing():
        tab.choose("Scene", name)
    expect(tab.page.locator(".cut")).to_contain_text(f"{elevations.max():g}°".replace("-", "−"))
    curves = zip(tab.column("beams", "xs"), tab.column("beams", "ys"), strict=True)
    drawn = np.transpose([np.interp(azimuths, x, y) for x, y in curves])
    np.testing.assert_allclose(drawn.clip(sent.max() - 25), sent.clip(sent.max() - 25), atol=0.3)
    assert tab.column("masks", "left") == []  # no beam passes through a shading of another elevation
    peaks = [max(it) for it in tab.column("totals in other masks", "ys")]
    assert peaks == pytest.approx([35, 25][:masks], abs=0.2)


@pytest.mark.slow
def test_a_narrow_window_has_room_for_24_users(tab):
    tab.page.set_viewport_size({"width": 768, "height": 1024})
    for _ in range(22):
        tab.page.get_by_role("button", name="Add user").dispatch_event("click")
    expect(tab.page.get_by_label("Group of user 23")).to_be_visible()
    boxes = [it.bounding_box() for it in tab.page.locator(".bk-Figure:visible").all()]
    assert min(box["width"] for box in boxes) > 350 and min(box["height"] for box in boxes) > 250
    assert max(box["x"] + box["width"] for box in boxes) <= 768
    places = np.array(tab.markers("x")) + 1j * np.array(tab.markers("y"))
    scale = abs(complex(*tab.pixels(0)) - complex(*tab.pixels(1))) / abs(places[0] - places[1])
    assert scale * min(abs(a - b) for a, b in combinations(places, 2)) > 18  # their numbers are free
    before = tab.pixels(0)
    tab.choose("Compare with", "wmmse")
    tab.wait_for("wmmse (dashed")
    tab.page.wait_for_function(CANVASES_FIT, timeout=10_000)
    assert tab.pixels(0) == before  # a longer summary moves nothing under the pointer


@pytest.mark.slow
def test_terms_and_methods_are_explained(tab):
    for term, words in (("gap", "proved bound"), ("EIRP", "isotropically")):
        (word := tab.page.locator("abbr", has_text=term)).tap()
        assert words in word.evaluate("it => getComputedStyle(it, '::after').content")
    tab.page.locator(".bk-description").first.hover()
    expect(tab.page.get_by_text("zero forcing: puts an exact null")).to_be_visible()


@pytest.mark.parametrize(
    ("headers", "status"),
    [({}, 200), ({"Origin": "http://other.invalid"}, 403), ({"Host": "other.invalid"}, 403)],
)
def test_only_its_own_origin_is_answered(address, headers, status):
    assert address.startswith("http://127.0.0.1:")
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", "/static/js/bokeh.min.js", headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def test_a_port_in_use_is_one_error(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["explore", "--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "Choose another with --port" in capsys.readouterr().err
