import subprocess
import sys
from xml.etree import ElementTree

import numpy as np

import beamkit as bk
from tests.beamforming.goal_cases import scenario
from tests.support import gaussian


def test_the_report_gives_the_figures_of_a_known_design():
    H = np.array([[1, 0, 0], [0, 0.5, 0]])
    s = scenario(
        H, ["news", "video"], sinr_db=[0, 10], primary_channels=[[0.1, 0, 0]], primary_names=["radar"]
    )
    design = bk.design(s)
    for report in (str(design), design._repr_html_()):
        for text in (
            "2 users x 3 antennas",
            "optimal",
            "41 W (46.13 dBm)",
            "gap of 0.000 dB",
            "user 1 (0.98)",
        ):
            assert text in report
    rows = [" ".join(line.split()) for line in str(design).splitlines()]
    assert "video 1 10.00 dB 10.00 dB 3.46 bit/s/Hz 40 W" in rows
    assert "news 1 0.00 dB 0.00 dB 1.00 bit/s/Hz 1 W" in rows
    assert "radar 0.01 W (10.00 dBm) none" in rows


def test_with_no_design_it_gives_the_reason_the_remedy_and_the_warning():
    report = str(bk.design(scenario([[1e-6, 0]], max_power=40)))
    assert [line.split("  ")[0] for line in report.splitlines()[1:] if line] == [
        "Status",
        "Reason",
        "Would help",
        "Warning",
    ]
    assert "1e+12 W" in report


def test_it_gives_the_outage():
    design = bk.design(scenario([[1, 0]], channel_error=0.1, max_outage=0.1))
    assert f"{100 * design.outage[0]:.3g}% at worst, for user 0; 10% is allowed" in str(design)


def test_it_stays_short_for_thousands_of_users(rng):
    H = gaussian(rng, 3000, 4) * (np.arange(3000) < 100)[:, None]
    s = scenario(H, 50, sinr_db=-50, primary_channels=gaussian(rng, 40, 4))
    for goal in ("min-power", "most-users"):
        report = str(bk.design(s, goal=goal, method="mrt", effort="fast"))
        assert len(report.splitlines()) < 40
        assert len(report) < 3000


def test_names_stay_text():
    name = "<b>&\x1b[2J\n\u202e"
    s = scenario(
        np.eye(2), [name, "b"], user_names=[name, name], primary_channels=[[1, 0]], primary_names=[name]
    )
    for design in (bk.design(s), bk.design(s.replace(max_interference=0.1))):
        assert str(design).replace("\n", "").isprintable()
        assert (design.reason or "").isprintable()
        page = ElementTree.fromstring(design._repr_html_())
        assert page.find(".//b") is None
        assert r"<b>&\x1b[2J\n\u202e" in "".join(page.itertext())


def test_the_choices_load_no_solver():
    code = "import sys, beamkit.beamforming.choices; sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
