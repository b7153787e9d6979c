"""Proofs in designs and files, and `beamkit verify`, which must notice each kind of alteration."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk
from beamkit.deferred import unread
from beamkit.files.designs.audit import audit
from tests.support import gaussian

H, G = np.split(gaussian(np.random.default_rng(0), 7, 6), [6])
CAPS = {"primary_channels": G, "max_interference": 0.1, "max_antenna_power": 4}
MASK = {"array": bk.LinearArray(6), "eirp_masks": (bk.EirpMask((20, 60), max_eirp=1),), "max_power": 50}
CASES = {
    "caps": CAPS,
    "total": {"max_power": 30},
    "weak": {"max_power": 0.2},
    "unicast": {"H": H[:3], "groups": 3, "max_power": 30},
    "same users": {"H": np.vstack([H[:3], H[:3]])},
    "mask": MASK,
    "modulus": {"modulus": 1.0},
    "hybrid": {"rf_chains": 4, "max_power": 30},
    "integers": {"iq_bits": 8, "max_power": 30},
    "outage": {"channel_error": 0.01, "max_outage": 0.1, "max_power": 30},
    "ball": CAPS | {"H": H[:2], "groups": 2, "error_radius": 0.05, "primary_error_radius": 0.05},
    "estimated cap": CAPS | {"primary_channel_error": 0.1, "max_interference": 10},
    "weighted": {"rate_weights": [1, 2], "max_power": 30},
}


@cache
def designed(case, goal="min-power", method="auto"):
    keywords = {"H": H, "groups": np.arange(6) % 2, "sinr_db": 3, "noise_power": 1} | CASES[case]
    return bk.design(bk.Scenario.from_channels(**keywords), goal=goal, method=method)


def least_power(scenario, y):
    """What multipliers prove, from the dense matrices."""
    problem = bk.to_qcqp(scenario).problem
    assert (y >= 0).all() and y @ problem.upper < 0
    return y @ problem.upper / min(np.linalg.eigvalsh(np.tensordot(y, problem.A, 1))[0], -1e-300)


def results(path):
    return {(it.subject, str(it.result)) for findings in audit(path).values() for it in findings}


@pytest.mark.parametrize("method", ["auto", "fpp-sca", "zf"])
@pytest.mark.parametrize("case", ["caps", "unicast"])
def test_the_multipliers_give_the_least_power(case, method):
    design = designed(case, method=method)
    assert least_power(design.scenario, design.multipliers) == pytest.approx(design.lower_bound, rel=1e-4)


def test_they_rule_out_the_targets_of_a_larger_margin():
    design = designed("caps", "max-min")
    raised, lowered = (design.scenario.replace(sinr_db=3 + design.bound + it) for it in (1e-4, -0.1))
    assert least_power(raised, design.multipliers) > 6 * 4 > least_power(lowered, design.multipliers)


def test_a_design_does_no_work_on_its_proof_until_it_is_read():
    assert callable(unread(bk.design(designed("caps").scenario), "proof"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        *(
            (case, "min-power")
            for case in ("weak", "same users", "mask", "hybrid", "integers", "outage", "ball")
        ),
        *((case, "max-min") for case in ("weak", "unicast", "mask", "modulus", "outage")),
        *((case, "max-min", "fpp-sca") for case in ("total", "caps", "modulus", "weak")),
        *((case, "max-min-rate") for case in ("caps", "weighted", "weak")),
    ],
    ids=" ".join,
)
def test_a_saved_proof_is_confirmed(tmp_path, asked):
    design = designed(*asked)
    bk.save_design(design, path := tmp_path / f"d.{('npz', 'mat', 'json')[len(asked[0]) % 3]}")
    assert ("Bound", "confirmed") in results(path) and all(result != "failed" for _, result in results(path))
    assert np.array_equal(bk.load_design(path).multipliers, design.multipliers) and design.multipliers.any()


def test_a_saved_leakage_counts_the_error_of_the_primary_users_channel(tmp_path):
    bk.save_design(designed("estimated cap", "min-leakage"), path := tmp_path / "d.npz")
    assert {("Figures", "confirmed"), ("Other", "not checked")} <= results(path)


def scaled(*names, by):
    return lambda entries: entries.update({name: entries[name] * by for name in names})


def shifted(name, index, by):
    def change(entries):
        entries[name][index] += by

    return change


def status(text, *, everywhere=True):
    def change(entries):
        entries["status"] = np.array(text)
        if everywhere:
            entries["found"] = np.array(text in ("optimal", "feasible"))
            entries["details"]["items"][0]["status"] = text

    return change


def closed_gap(entries):
    entries.update(bound=entries["objective"], gap_db=np.array(0.0))
    status("optimal")(entries)


def altered(design, change):
    bk.save_design(design, "d.npz")
    entries = dict(np.load("d.npz"))
    entries["details"] = json.loads(entries["details"].tobytes())
    change(entries)
    np.savez(
        "d.npz", **entries | {"details": np.frombuffer(json.dumps(entries["details"]).encode(), np.uint8)}
    )
    return "d.npz"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "change", "complaint"),
    [
        (("caps",), scaled("weights", by=0.999), "break a target"),
        (("caps",), shifted("H", (0, 0), 0.01), "do not give sinr_db"),
        (("caps",), scaled("interference", by=0.9), "do not give interference"),
        (("caps",), scaled("objective", by=0.9), "do not give objective"),
        (("hybrid",), scaled("digital", by=1.1), "do not give digital"),
        (("caps",), scaled("gap_db", by=1e3), "gap_db is not"),
        (("caps",), scaled("bound", "lower_bound", by=2), "do better than the bound"),
        (("caps",), scaled("lower_bound", by=1.01), "lower_bound differs"),
        (("caps",), status("feasible"), "do not make it feasible"),
        (("caps",), shifted("multipliers", 0, 1), "do not prove"),
        (("caps",), shifted("multipliers", -1, -1), "is negative"),
        (("caps",), scaled("multipliers", by=np.nan), "are gone"),
        (("modulus", "max-min"), closed_gap, "do not prove that no design has a margin"),
        (("modulus", "max-min"), status("optimal"), "do not make it optimal"),
        (("modulus", "max-min"), status("optimal", everywhere=False), "copies of it differ"),
        (("weak",), status("feasible"), "there are none"),
        (("weak",), scaled("max_power", by=100), "do not prove that no design meets"),
        (("same users",), shifted("H", (0, 0), 0.5), "do not prove"),
        (("mask",), shifted("proof_directions", (0, 1), -1), "outside its mask"),
        (("mask",), shifted("proof_directions", (0, 3), 0.1), "outside its mask"),
        (("ball",), shifted("proof_channels", (-1, 1), 0.5), "outside its ball"),
        (("ball",), shifted("proof_primary_channels", (0, 1), 0.5), "outside its ball"),
        (("ball",), shifted("proof_channels", (-1, 0), 7), "not those of the receivers"),
    ],
)
def test_an_altered_file_fails(cli, asked, change, complaint):
    outcome = cli(f"verify {altered(designed(*asked), change)}")
    assert outcome.status == 1 and complaint in outcome.out and "changed or damaged" in outcome.err


@pytest.mark.parametrize("goal", ["sum-rate", "proportional-fair"])
def test_a_bound_without_multipliers_is_said_to_be_unchecked(cli, goal):
    bk.save_design(design := designed("weighted", goal), "d.npz")
    outcome = cli("verify d.npz --json")
    assert design.multipliers is None and outcome.status == 0 and outcome.json()["passed"]
    assert [it["result"] for it in outcome.json()["findings"]] == ["confirmed"] * 3 + ["not checked"]


def test_multipliers_that_prove_less_than_the_bound_are_dropped():
    design = designed("modulus")  # its bound is the fixed power
    assert design.proof is not None and design.multipliers is None


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("files/designs/version-*")), ids=lambda path: path.name
)
def test_the_files_of_every_version_pass(path):
    assert ("Weights", "confirmed") in results(path) and all(
        result != "failed" for _, result in results(path)
    )


def test_each_item_of_a_batch_has_its_proof(cli):
    stack = np.array([H, 0.01 * H, H[::-1]])
    batch = bk.design_batch(stack, groups=np.arange(6) % 2, sinr_db=3, noise_power=1, max_power=30)
    assert least_power(batch[2].scenario, batch.multipliers[2]) == pytest.approx(batch.bound[2], rel=1e-4)
    bk.save_design(batch, "batch.mat")
    assert "Bound    confirmed    3 times" in cli("verify batch.mat").out
    outcome = cli(f"verify {altered(batch, shifted('multipliers', (2, 0), 1))}")
    assert outcome.status == 1 and "Item [2]: the multipliers do not prove" in outcome.out


@pytest.mark.slow
def test_the_check_loads_no_compiler(tmp_path):
    bk.save_design(designed("mask"), path := tmp_path / "d.npz")
    script = "import sys, beamkit.cli as c; sys.exit(c.main(sys.argv[1:]) or 'numba' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script, "verify", path], capture_output=True, text=True)
    assert ran.returncode == 0 and "multipliers" in ran.stdout


def test_a_file_that_is_no_design_is_bad_input(cli, cell):
    outcome = cli("verify cell.npy")
    assert outcome.status == 2 and "not a saved design" in outcome.err
