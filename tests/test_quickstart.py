import runpy
from pathlib import Path

from matplotlib import pyplot

import beamkit as bk


def test_the_quickstart_reports_and_draws_a_design_that_keeps_its_promises(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "quickstart.py"))
    pyplot.close("all")
    design = names["design"]
    radar = bk.channels.line_of_sight(names["array"], [names["radar_azimuth"]], path_loss_db=100)
    assert bk.evaluate(names["scenario"], design.weights).sinr_db.min() > 9.999
    assert bk.to_dbm((abs(radar @ design.weights) ** 2).sum()) < -109.999
    assert capsys.readouterr().out == f"{design}\n"
    assert pyplot.imread("beams.png").std() > 0
