import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import beamkit as bk
from beamkit import plots
from beamkit.qcqp.solution import Step

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # how Matplotlib reports a failed layout


def titles(figure):
    return [title.split(",")[0] for ax in figure.axes if (title := ax.get_title("left"))]


@pytest.mark.slow
def test_a_full_page_keeps_names_as_text_and_changes_no_global_state(steered):
    design = steered(
        bk.PlanarArray(2, 2),
        [-30, 30],
        groups=["$5 & $6", "_hidden"],
        user_names=[r"$\frac$", r"a\$b$"],
        directions_deg=[-30, 30],
        primary_channels=np.ones(4),
        primary_names=["$x^$"],
        primary_directions_deg=[0],
        power_caps=[bk.PowerCap([0], 99, "_$a$")],
    )
    history = (Step(1, 0, 80, 0), Step(2, 0, 72, 0))
    settings, held = dict(mpl.rcParams), pyplot.get_fignums()
    page = plots.summary(replace(design, history=history, warnings=("$1 or $2",)))
    assert (dict(mpl.rcParams), pyplot.get_fignums()) == (settings, held)
    assert len(titles(page)) == 7
    with mpl.rc_context({"svg.fonttype": "none"}):
        page.savefig(svg := io.StringIO(), format="svg")
    written = {text.text for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")}
    assert written >= {"$5 & $6", "_hidden", r"$\frac$", r"a\$b$", "$x^$", "_$a$: 18 W of 99 W"}
    assert written >= {"Feasible design: 72 W (48.57 dBm)", "Warning: $1 or $2"}


def test_the_smallest_page_shows_in_a_notebook(designed):
    page = plots.summary(designed(bk.Scenario.from_channels([1], noise_power=1), [1]))
    assert titles(page) == ["SINR against target", "Antenna power"]
    assert page._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("weight", [0, np.nan])
def test_no_design_and_no_attempt(designed, weight):
    scenario = bk.Scenario.from_channels(
        np.zeros(4), noise_power=1, array=bk.PlanarArray(2, 2), primary_channels=np.ones(4)
    )
    page = plots.summary(designed(scenario, [weight] * 4, status=bk.Status.INFEASIBLE, reason="No path."))
    assert page.texts[0].get_text() == "No design: proved infeasible"
    assert "No path." in page.texts[1].get_text()
    assert titles(page) == ["SINR against target (closest attempt)"]


def test_many_users_and_groups_get_no_endless_legend(designed, legend, rng):
    azimuth, array = rng.uniform(-60, 60, 2000), bk.LinearArray(8)
    scenario = bk.Scenario.from_channels(
        array.steering(azimuth),
        groups=np.arange(2000) % 40,
        noise_power=1,
        array=array,
        directions_deg=azimuth,
    )
    pattern, _, sinr, _ = plots.summary(designed(scenario, rng.normal(size=(8, 40)))).axes
    assert (pattern.get_legend(), legend(sinr)) == (None, ["target"])
    assert sum(len(line.get_xdata()) for line in sinr.lines[:40]) == 2000


def test_pyplot_holds_a_new_axes_and_a_figure_that_is_passed(steered):
    design = steered(bk.LinearArray(2), 0)
    assert plots.sinr(design).figure is pyplot.gcf()
    assert plots.summary(design, pyplot.figure()) is pyplot.gcf()
    pyplot.close("all")


def test_a_batch_is_refused_with_the_remedy(steered):
    with pytest.raises(bk.InputError, match=r"batch\[0\]"):
        plots.summary(bk.DesignBatch([steered(bk.LinearArray(2), 0)] * 2))


def test_only_users_without_a_channel_are_blamed(legend):
    page = plots.summary(bk.design(bk.Scenario.from_channels([[1, 0], [0, 0], [0, 1]], noise_power=1)))
    assert legend(page.axes[0]) == ["target", "not tried (2)", "in the conflict, no signal (1)"]


def test_a_new_title_replaces_the_old_one(designed):
    ax = plots.sinr(designed(bk.Scenario.from_channels([1], noise_power=1), [1]))
    ax.set(title="Mine")
    assert (ax.get_title("left"), ax.get_title()) == ("Mine", "")
