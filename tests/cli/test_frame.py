import io
import logging
import os
import subprocess
import sys
import warnings

import pytest

import beamkit as bk
from beamkit.cli import flags, main
from beamkit.files.scenarios.schema import ScenarioFile
from beamkit.radio.options import OPTIONS

DESIGN = "design cell.npy --noise-power 1"


def failing(monkeypatch, error):
    def design(*_, **__):
        raise error

    monkeypatch.setattr("beamkit.beamforming.designer.design", design)


def test_version_and_help(cli):
    assert cli("--version") == (0, f"beamkit {bk.__version__}\n", "")
    bare = cli("")
    assert bare.status == 0
    assert all(name in bare.out for name in ("design", "inspect", "compare"))


def test_help_loads_nothing_slow_and_survives_a_closed_pipe():
    script = (
        "import runpy, sys\n"
        "from beamkit.cli import main\n"
        "out, sys.stdout = sys.stdout, open(sys.argv.pop(), 'w')\n"
        "main(['design', '--help'])\n"
        "slow = {'numba', 'scipy', 'cvxpy', 'matplotlib', 'torch', 'h5py', 'dask'}\n"
        "assert not slow & sys.modules.keys(), slow & sys.modules.keys()\n"
        "sys.stdout = out\n"
        "runpy.run_module('beamkit', run_name='__main__')\n"
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-c", script, "--version", os.devnull], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_every_key_of_a_scenario_file_has_a_flag():
    flagged = {flags._KEYS.get(it, it).replace("-", "_") for panel in flags._PANELS.values() for it in panel}
    flagged |= {"slots", "max_groups"}  # of the commands schedule and sweep alone
    assert set(ScenarioFile.model_fields) - flagged == {"version", "channels", "primary_channels"}
    assert set(OPTIONS) <= flagged & set(ScenarioFile.model_fields)


@pytest.mark.parametrize(
    ("line", "culprit"),
    [
        ("design absent.npy --noise-power 1", "absent.npy"),
        ("design cell.npy", "--noise-dbm"),
        (f"{DESIGN} --noise-dbm -97", "twice"),
        (f"{DESIGN} --sinr-db ten", "ten"),
        (f"{DESIGN} --groups 0,1", "2 labels for 4 users"),
        (f"{DESIGN} --method fppsca", "'fpp-sca'"),
        (f"{DESIGN} --goal max-min", "max_power"),
        (f"{DESIGN} --workers 0", "workers"),
        (f"{DESIGN} --set sinr", "KEY=VALUE"),
        (f"{DESIGN} --set sinr_bd=3", "'sinr_db'"),
        (f"{DESIGN} --set sinr_db=3 --sinr-db 4", "twice"),
        (f"{DESIGN} --covariances --subcarriers", "not both"),
        (f"{DESIGN} --subcarrier-block 2", "axis of subcarriers"),
        ("inspect cell.npy --index x", "--index"),
        ("compare cell.npy --noise-power 1 --method zf,amdm", "'admm'"),
    ],
)
def test_bad_input_gets_one_line(cli, cell, line, culprit):
    status, out, err = cli(f"{line} --json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("Error: ")
    assert culprit in err


def test_an_unknown_flag_is_bad_input(cli):
    status, out, err = cli(f"{DESIGN} --snir-db 3")
    assert (status, out) == (2, "")
    assert "snir" in err


def test_interrupt_ends_quietly(cli, cell, monkeypatch, tmp_path):
    failing(monkeypatch, KeyboardInterrupt)
    status, out, err = cli(f"{DESIGN} --out w.npz")
    assert (status, out, err.strip()) == (130, "", "")
    assert [path.name for path in tmp_path.iterdir()] == ["cell.npy"]


def test_out_of_memory_has_a_way_forward(cli, cell, monkeypatch):
    failing(monkeypatch, MemoryError)
    status, _, err = cli(DESIGN)
    assert status == 2
    assert "--users" in err


def test_notices_and_warnings_go_to_standard_error(cli, cell, monkeypatch):
    real = bk.design

    def design(*arguments, **keywords):
        logging.getLogger("beamkit").info("Compiling now.")
        warnings.warn("Look out.", stacklevel=1)
        return real(*arguments, **keywords)

    monkeypatch.setattr("beamkit.beamforming.designer.design", design)
    outcome = cli(f"{DESIGN} --json")
    assert outcome.json()["found"]
    assert outcome.err.startswith("Compiling now.\nWarning: Look out.\n")
    assert not logging.getLogger("beamkit").handlers


def test_names_stay_text_on_an_ascii_terminal(cli, cell, monkeypatch, tmp_path):
    (tmp_path / "cell.npy").rename(tmp_path / "[red]é.npy")
    screen = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", screen)
    assert main(["design", "[red]é.npy", "--noise-power", "1", "--groups", "[/b]x,[/b]x,\x1b[2J,東"]) == 0
    shown = screen.buffer.getvalue().decode()
    assert all(text in shown for text in ("[red]\\xe9.npy", "/b]x", "\\x1b[2J", "\\u6771"))
    assert "\x1b" not in shown
