import csv
import os
import shlex
from pathlib import Path

import numpy as np
import pytest

import beamkit as bk

SCENARIOS = Path(__file__).parents[2] / "scenarios"
DESIGN = "design cell.npy --groups 2 --sinr-db 3 --noise-power 1"
FIELDS = {
    *("status", "weights", "closest", "groups", "power", "lower_bound", "margin_db", "objective", "bound"),
    *(
        "gap_db",
        "sinr_db",
        "rates",
        "interference",
        "antenna_power",
        "served",
        "stop_reason",
        "reason",
        "conflict",
    ),
    *("method", "seconds", "history", "goal", "found", "costs", "outage", "beam_metrics", "warnings"),
    "primary_outage",
}


def complex_array(parts):
    return np.array(parts["real"], float) + 1j * np.array(parts["imag"], float)


@pytest.fixture
def drops(tmp_path):
    """`drops.npy`: 2 x 2 items of one user with gain 2, 8, 0 and 32, which needs 1 / gain watts."""
    H = np.array([1, 2, 0, 4]).reshape(2, 2, 1, 1) * np.array([1, 1j])
    np.save(tmp_path / "drops.npy", H)
    return H


def test_the_readme_s_first_command_has_no_caveat(cli):
    _, out, err = cli(f"design {shlex.quote(str(SCENARIOS / 'umi.toml'))} --effort fast")
    assert out.startswith("Read 24 users x 64 antennas from umi.npy\n\n")
    assert "Warning" not in err


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_bundled_scenario_has_a_design(cli, path):
    status, out, _ = cli(f"design {shlex.quote(str(path))} --effort fast --out d.npz")
    loaded = bk.load_design("d.npz")
    assert (status, loaded.found) == (0, True)
    assert out.endswith(f"{loaded}\n")


def test_one_user_needs_the_closed_form_power(cli):
    np.save("h.npy", 1e-5 * np.array([[0.0769, 0.1227, 0.1227, 0.2260]], complex))
    status, out, _ = cli("design h.npy --sinr-db 10 --noise-power 1.3122e-13")
    assert status == 0
    assert all(text in out for text in ("1 user x 4 antennas", "0.1507 W", "optimal"))


def test_json_has_the_fields_of_a_design(cli, cell):
    printed = cli(f"{DESIGN} --json").json()
    assert set(printed) == FIELDS
    received = np.abs(cell @ complex_array(printed["weights"])) ** 2
    signal = received[range(4), [0, 0, 1, 1]]
    assert printed["sinr_db"] == pytest.approx(bk.to_db(signal / (received.sum(axis=1) - signal + 1)))
    assert min(printed["sinr_db"]) == pytest.approx(3, abs=1e-4)


def test_flags_override_the_file(cli):
    Path("s.toml").write_text("sinr_db = 30\nnoise_power = 7\nmax_power = 1e-3\n[channels]\nvalues = [2, 0]")
    assert cli("design s.toml").status == 3
    flags = "--rate 2 --noise-dbm 30 --set max_power=none --set 'channels.values=[1, \"1j\"]'"
    assert cli(f"design s.toml {flags} --json").json()["power"] == pytest.approx(3 / 2, rel=1e-4)


def test_each_flag_reaches_the_scenario(cli, cell):
    np.save("primary.npy", cell[:1].conj())
    cli(
        f"{DESIGN} --max-power 46dBm --max-antenna-power 9 --power-cap 0-2=8W --power-cap 3,5=7W --array 2x3 "
        "--primary-channels primary.npy --max-interference 30dBm --channel-error -30dB --names a,b,c "
        "--users except:1 --conjugate --method fpp-sca --effort fast --seed 3 --time-limit 60 --out d.json"
    )
    design = bk.load_design("d.json")
    scenario = design.scenario
    assert np.array_equal(scenario.users.rows, cell[[0, 2, 3]].conj())
    assert scenario.power_caps == (bk.PowerCap([0, 1, 2], 8), bk.PowerCap([3, 5], 7))
    assert (scenario.array, scenario.users.names) == (bk.PlanarArray(2, 3), ("a", "b", "c"))
    limits = [scenario.max_power, scenario.max_antenna_power[0], scenario.max_interference[0]]
    assert [*limits, scenario.channel_error[0]] == pytest.approx([39.81, 9, 1, 1e-3], rel=1e-4)
    assert design.method == "fpp-sca"


def test_no_design_is_status_3_with_the_reason_saved(cli):
    np.save("twins.npy", np.array([[1, 1j], [1, 1j]]))
    Path("w.npy").write_text("old")
    outcome = cli("design twins.npy --groups 2 --sinr-db 3 --noise-power 1 --json --out w.npy --out d.mat")
    printed = outcome.json()
    assert (outcome.status, printed["status"], printed["conflict"]["users"]) == (3, "infeasible", [0, 1])
    assert printed["weights"] is printed["power"] is printed["lower_bound"] is None
    assert bk.load_design("d.mat").reason == printed["reason"]
    assert Path("w.npy").read_text() == "old"
    assert "older" in outcome.err


def test_a_negative_margin_still_writes_its_weights(cli):
    np.save("h.npy", np.array([[1, 1j]]))
    assert (
        cli("design h.npy --sinr-db 10 --noise-power 1 --goal max-min --max-power 1 --out w.npy").status == 3
    )
    assert abs([1, 1j] @ np.load("w.npy")) ** 2 == pytest.approx(2, rel=1e-2)


def test_every_output_at_once(cli, cell):
    assert cli(f"{DESIGN} --out w.npy --out w.csv --out D.MAT --metrics m.csv --plot p.svg").status == 0
    assert np.array_equal(np.load("w.npy"), bk.load_design("D.MAT").weights)
    assert np.array_equal(np.load("w.npy"), bk.read_channels("w.csv"))
    assert len(list(csv.DictReader(Path("m.csv").read_text().splitlines()))) == 4
    assert "<svg" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "culprit"),
    [
        ("--out cell.npy", "overwrite the input"),
        ("--out soft.npy", "overwrite the input"),
        ("--out hard.npy", "overwrite the input"),
        ("--start first.npy --out first.npy", "overwrite the input"),
        ("--primary-channels first.npy --out ./first.npy", "overwrite the input"),
        ("--out w.csv --metrics w.csv", "two outputs"),
        ("--out absent/w.npz", "no folder"),
        ("--out w.txt", ".npz"),
        ("--metrics m.json", ".csv"),
        ("--plot w.bmp", ".png"),
    ],
)
def test_outputs_are_checked_before_solving(cli, cell, monkeypatch, flags, culprit):
    monkeypatch.setattr("beamkit.beamforming.designer.design", None)
    Path("soft.npy").symlink_to("cell.npy")
    os.link("cell.npy", "hard.npy")
    np.save("first.npy", cell)
    status, _, err = cli(f"{DESIGN} {flags}")
    assert status == 2
    assert culprit in err
    assert np.array_equal(np.load("cell.npy"), cell)


def test_one_failed_output_does_not_cost_the_others(cli, cell, monkeypatch):
    monkeypatch.setattr("beamkit.files.designs.containers.MAX_JSON_BYTES", 1000)
    status, _, err = cli(f"{DESIGN} --out d.json --out d.npz")
    assert (status, Path("d.json").exists(), bk.load_design("d.npz").found) == (2, False, True)
    assert "limit" in err
    monkeypatch.setattr("beamkit.files.designs.containers.MAX_JSON_BYTES", 900)
    assert "cannot hold channels of 24 entries" in cli(f"{DESIGN} --out d.json").err


@pytest.mark.parametrize("name", ["w.npy", "w.csv", "w.mat"])
@pytest.mark.parametrize("groups", [1, 2])
def test_start_reads_what_out_wrote(cli, cell, monkeypatch, name, groups):
    weights = complex_array(cli(f"{DESIGN} --groups {groups} --out {name} --json").json()["weights"])
    real, starts = bk.design, []

    def design(scenario, **keywords):
        starts.append(keywords["start"])
        return real(scenario, **keywords)

    monkeypatch.setattr("beamkit.beamforming.designer.design", design)
    assert cli(f"{DESIGN} --groups {groups} --start {name}").status == 0
    assert np.array_equal(starts[0].reshape(weights.shape), weights)


def test_the_rest_of_a_batch_is_still_written(cli, drops):
    outcome = cli("design drops.npy --noise-power 1 --workers 2 --json --out w.npy --out w.csv --out d.npz")
    printed, powers = outcome.json(), np.array([[1 / 2, 1 / 8], [np.nan, 1 / 32]])
    assert (outcome.status, set(printed) - FIELDS, printed["shape"]) == (3, {"shape"}, [2, 2])
    assert printed["status"] == [["optimal", "optimal"], ["infeasible", "optimal"]]
    assert printed["conflict"][1][0]["users"] == [0]
    np.testing.assert_allclose(np.array(printed["power"], float), powers, rtol=1e-4)
    np.testing.assert_allclose((np.abs(np.load("w.npy")) ** 2).sum(axis=(2, 3)), powers, rtol=1e-4)
    for start in ("w.npy", "w.csv", "d.npz"):
        assert "3 optimal, 1 infeasible" in cli(f"design drops.npy --noise-power 1 --start {start}").out


def test_index_and_blocks_pick_from_a_batch(cli, drops):
    assert cli("design drops.npy --noise-power 1 --index 3 --json").json()["power"] == pytest.approx(
        1 / 32, 1e-4
    )
    blocks = cli("design drops.npy --noise-power 1 --subcarrier-block 2 --json").json()
    assert blocks["power"] == [[pytest.approx(1 / 2, 1e-4)], [None]]
    assert "--index" in cli("design drops.npy --noise-power 1 --plot p.png").err


def test_the_scheduler_gets_the_batch(cli, drops, monkeypatch):
    from concurrent.futures import ThreadPoolExecutor

    submitted = []

    class Cluster(ThreadPoolExecutor):
        def submit(self, *arguments):
            submitted.append(self._thread_name_prefix)
            return super().submit(*arguments)

    monkeypatch.setattr("beamkit.parallel.cluster.connect", lambda address: Cluster(1, address))
    assert "3 optimal" in cli("design drops.npy --noise-power 1 --scheduler mine").out
    assert set(submitted) == {"mine"}


def test_progress_is_for_terminals_only(cli, drops, monkeypatch):
    assert "Designing" not in cli("design drops.npy --noise-power 1").err
    monkeypatch.setattr("beamkit.cli.terminal.is_interactive", lambda: True)
    outcome = cli("design drops.npy --noise-power 1 --json")
    assert "Designing" in outcome.err
    assert outcome.json()["shape"] == [2, 2]
    assert cli("design drops.npy --noise-power 1 --index 0 --json").json()["found"]


def test_real_and_imaginary_parts_in_two_files(cli, cell):
    Path("data").mkdir()
    np.savetxt("data/re.csv", cell.real, delimiter=",")
    np.savetxt("data/im.csv", cell.imag, delimiter=",")
    for both in ("data/re.csv,im.csv", "data/re.csv, data/im.csv"):
        assert np.array_equal(bk.read_channels(both), cell)
    outcome = cli("design data/re.csv,im.csv --noise-power 1 --out data/im.csv")
    assert outcome.status == 2 and "would overwrite" in outcome.err
    assert cli(bk.inspect_file("data/re.csv,im.csv").command.removeprefix("beamkit ")).status == 0
    with pytest.raises(bk.InputError, match="real part first"):
        bk.read_channels("data/im.csv,re.csv")
    with pytest.raises(bk.InputError, match="no such file"):
        bk.read_channels("data/re.csv,imag.csv")


def test_magnitudes_and_phases_need_their_units(cli, cell):
    np.savez("polar.npz", H_mag=abs(cell), H_phase=np.angle(cell))
    for flags in ("", "--variable H_mag,H_phase"):
        outcome = cli(f"design polar.npz --noise-power 1 {flags}")
        assert outcome.status == 2 and "--phase-unit" in outcome.err


def test_a_message_on_primary_users_names_their_own_option(cli, cell):
    np.savez("both.npz", H=cell[:3], G=cell[3:])
    line = "design both.npz --variable H --noise-power 1 --primary-channels both.npz"
    assert "(--set primary_channels.variable=...)" in cli(line).err
    assert cli(f"{line} --set primary_channels.variable=G").status == 0


def test_a_channel_error_in_the_wrong_unit_is_pointed_out(cli, cell):
    line = "design cell.npy --noise-power 1 --users 0 --json --channel-error"
    assert "channel_error is 20" in cli(f"{line} 20").json()["warnings"][0]
    assert not any("channel_error is" in warning for warning in cli(f"{line} -20dB").json()["warnings"])


def test_metrics_give_the_targets_as_typed(cli, cell):
    cli(f"{DESIGN} --metrics users.csv")
    assert {row["target_db"] for row in csv.DictReader(Path("users.csv").read_text().splitlines())} == {"3.0"}


@pytest.mark.parametrize("flag", ["--subcarriers", "--subcarrier-block 2"])
@pytest.mark.parametrize(("incident", "reflected"), [((6, 8), (4, 3, 6)), ((4, 6, 8), (3, 6))])
def test_a_surface_per_subcarrier_is_refused_with_the_remedy(cli, flag, incident, reflected):
    for name, shape in {"H": (4, 3, 8), "G": incident, "R": reflected}.items():
        np.save(name, np.full(shape, 1j))
    status, _, error = cli(f"design H.npy --noise-power 1 {flag} --surface incident=G.npy,reflected=R.npy")
    assert status == 2 and "one channel for all subcarriers" in " ".join(error.split())
