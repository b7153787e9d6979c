from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

import beamkit as bk
from beamkit.beamforming.choices import COMPARED

COMPARE = "compare cell.npy --groups unicast --sinr-db 3 --noise-power 1"


def test_every_method_finds_the_power_of_one_user(cli):
    np.save("h.npy", np.array([[1, 1j]]))
    rows = cli("compare h.npy --noise-power 1 --json").json()["methods"]
    assert [row["method"] for row in rows] == list(COMPARED)
    assert [row["power"] for row in rows] == pytest.approx([0.5] * len(rows), rel=1e-2)


def test_gaps_are_to_the_best_bound(cli, cell):
    printed = cli(f"{COMPARE} --method zf,AUTO --method zf --json --plot c.png").json()
    forced, best = printed["methods"]
    zero_forcing = bk.from_db(3) * np.linalg.norm(np.linalg.pinv(cell)) ** 2
    assert forced["power"] == pytest.approx(zero_forcing, rel=1e-4)
    assert forced["gap_db"] == pytest.approx(bk.to_db(zero_forcing / best["power"]), abs=0.01)
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_methods_that_refuse_a_hybrid_array_have_a_row(cli, cell):
    auto, *others = cli(f"{COMPARE} --rf-chains {cell.shape[1]} --json").json()["methods"]
    assert [row["method"] for row in (auto, *others)] == list(COMPARED)
    assert all(row["status"] == "skipped" and "rf_chains" in row["reason"] for row in others)


def test_a_method_that_cannot_take_the_problem_says_why(cli, cell, monkeypatch):
    monkeypatch.setattr(bk.solvers.Sdr, "objection", lambda self, problem: "it is [too] big", raising=False)
    status, out, _ = cli(f"{COMPARE} --method sdr,auto")
    rows = {line.split()[0]: line for line in out.splitlines() if line}
    assert status == 0
    assert "skipped" in rows["sdr"]
    assert "it is [too] big" in rows["sdr"]
    assert all(text in rows["auto"] for text in ("optimal", " W", " dB", " ms"))
    assert cli(f"{COMPARE} --method sdr").status == 2


@pytest.mark.parametrize(
    ("flags", "heading", "value"),
    [
        ("--goal max-min --max-power 5", "Margin", "+10.00 dB"),
        ("--goal most-users --max-power 5", "Served", "1 users"),
        ("--goal min-leakage --primary-channels h.npy", "Leakage", "1 W"),
    ],
)
def test_the_table_shows_the_value_of_the_goal(cli, flags, heading, value):
    np.save("h.npy", np.array([[1, 1j]]))
    header, row = (
        cli(f"compare h.npy --noise-power 1 --method auto {flags}").out.split("\n\n")[1].splitlines()
    )
    assert heading in header
    assert value in row


def test_no_design_from_any_method_is_status_3(cli, cell):
    status, out, _ = cli(f"{COMPARE} --max-power 1e-6 --method auto,mrt")
    assert status == 3
    assert "infeasible" in out


def test_a_run_that_compiled_is_timed_again(cli, cell, monkeypatch):
    made, calls = bk.design(bk.Scenario.from_channels(cell, noise_power=1)), []

    def design(scenario, **keywords):
        if not calls:
            event.start_event("numba:compiler_lock")
            event.end_event("numba:compiler_lock")
        calls.append(keywords)
        return replace(made, seconds=1.0 if len(calls) == 1 else 0.25)

    monkeypatch.setattr("beamkit.beamforming.designer.design", design)
    assert cli(f"{COMPARE} --method auto --json").json()["methods"][0]["seconds"] == 0.25
    assert len(calls) == 2
