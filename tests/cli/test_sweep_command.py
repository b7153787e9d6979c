import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

import beamkit
from beamkit.cli import main

MODEL = 'noise_power = 1\n[channels]\nmodel = "rayleigh"\nnum_users = 2\nnum_antennas = 4\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(MODEL)


def run(line):
    return main(["sweep", "s.toml", *line.split()])


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_a_table_a_plot_and_a_summary(capsys):
    line = "--groups unicast --vary sinr-db=-5:5:5 --vary method=auto,zf --draws 2 --out r.csv --plot r.png"
    assert run(line) == 0
    rows = table("r.csv")
    assert [(row["sinr_db"], row["method"], row["draw"]) for row in rows] == [
        (target, method, draw) for target in ("-5", "0", "5") for method in ("auto", "zf") for draw in "01"
    ]
    assert float(rows[0]["power"]) < float(rows[2]["power"])
    assert Path("r.png").read_bytes().startswith(b"\x89PNG") and "2/2" in capsys.readouterr().out


def test_the_column_and_the_statistic_can_be_chosen(capsys):
    line = "--goal max-min --vary snr_db=0:10:10 --draws 3 --column sum_rate --out r.csv"
    assert run(f"{line} --statistic median") == 0 and "median sum_rate" in capsys.readouterr().out
    assert run(f"{line} --json") == 0
    rates = [float(row["sum_rate"]) for row in table("r.csv")]
    means = [point["mean_sum_rate"] for point in json.loads(capsys.readouterr().out)["summary"]]
    assert means == pytest.approx([sum(rates[:3]) / 3, sum(rates[3:]) / 3])


def test_json_and_the_status_when_nothing_has_a_design(capsys):
    assert run("--vary max_power=1e-9,100 --json") == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [(row["status"], row["power"] is None) for row in rows] == [
        ("infeasible", True),
        ("optimal", False),
    ]
    assert run("--vary max_power=1e-9 --plot r.svg") == 3 and Path("r.svg").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary sinr_db", "KEY=VALUES"),
        ("--vary rate=1 --vary rate=2", "twice"),
        ("--vary method=auto,zff", "Did you mean 'zf'"),
        ("--column sumrate", "Did you mean 'sum_rate'"),
        ("--statistic average", "mean, median"),
        ("--column found --statistic median", "no median"),
        ("--vary snr_db=0,10 --noise-dbm 0", "snr_db sets the noise power"),
        ("--vary snr_db=high", "snr_db"),
        ("--vary snr_db=1e4", "between -300 and 300"),
        ("--plot r.txt", ".png"),
        ("--plot nowhere/r.png", "no folder"),
        ("--workers 0", "workers"),
        ("--scheduler=", "HOST:PORT"),
    ],
)
def test_bad_input_is_one_error_and_no_file(capsys, flags, message):
    assert run(f"--out r.csv {flags}") == 2
    error = capsys.readouterr().err
    assert message in error.splitlines()[-1] and not Path("r.csv").exists()


@pytest.mark.slow
def test_a_killed_sweep_resumes(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(beamkit.__file__).parents[1]))
    command = [sys.executable, "-c", "from beamkit.cli import main; main()", "sweep", "s.toml"]
    with subprocess.Popen([*command, "--draws", "100", "--out", "r.csv"]) as process:
        while process.poll() is None and not (Path("r.csv").exists() and table("r.csv")):
            time.sleep(0.002)
        process.kill()
    kept = table("r.csv")[:-1]
    assert run("--draws 100 --out r.csv") == run("--draws 100 --out whole.csv") == 0
    resumed = table("r.csv")
    assert all(row in resumed for row in kept)  # even their times, so they were not designed again
    assert [row | {"seconds": 0} for row in resumed] == [row | {"seconds": 0} for row in table("whole.csv")]


def test_a_misspelt_snr_leads_to_snr_db(cli, cell):
    error = cli("sweep cell.npy --noise-power 1 --vary snr=0:30:10").err
    assert all(part in error for part in ("Did you mean 'snr_db'?", "num_users", "num_antennas"))
    with pytest.raises(beamkit.InputError, match="Did you mean 'snr_db'"):
        beamkit.sweep(beamkit.Scenario.from_channels(cell, noise_power=1), {"snr": [0]})
    for line in (
        "sweep cell.npy --snr-db 10",
        "design cell.npy --snr-db=10",
        "design cell.npy --set snr_db=10",
    ):
        refused = cli(line)
        assert (refused.status, "beamkit sweep takes --set snr_db=10" in refused.err) == (2, True)
