"""A list of records, `constraints`, in files, flags, reports, plots and sweeps.

Two users are each heard by one antenna and need 1 W. A floor on the third antenna adds its own watts.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import beamkit as bk
from beamkit.files.scenarios import load_request

FILES = Path(__file__).parents[1] / "files"
VERSION_2 = FILES / "scenarios" / "version-2.toml"
H, THIRD = np.eye(3, dtype=complex)[:2], np.diag([0, 0, 1.0])
SUFFIXES = ["npz", "mat", "json"]


def scenario(**keywords):
    return bk.Scenario.from_channels(H, groups="unicast", noise_power=1, **keywords)


def test_a_scenario_file_of_version_2_and_its_report(cli):
    done = cli(f"design '{VERSION_2}' --set constraints.0.lower=3W --out d.json")
    assert ["radar", "3", "3", "none"] in [line.split() for line in done.out.splitlines()]
    saved = json.loads(Path("d.json").read_text())
    assert (saved["version"], saved["power"]) == (2, pytest.approx(5, rel=1e-4))
    assert saved["stop_reason"] == cli(f"design '{VERSION_2}' --json").json()["stop_reason"] != "unknown"


@pytest.mark.parametrize(
    "flag",
    [
        "A=A.npy,lower=2W",
        "A = [[0,0,0],[0,0,0],[0,0,1]], lower = 2,0 W, groups = [0,1], name = a, b",
        'A={file="A.mat", variable="third"},lower=2,groups=1',
        '{A = "A.npy", lower = 2}',
    ],
)
def test_the_flag(cli, flag):
    np.save("H.npy", H)
    np.save("A.npy", THIRD)
    savemat("A.mat", {"third": THIRD, "other": np.eye(3)})
    done = cli(f"design H.npy --groups 2 --noise-power 1 --constraint '{flag}' --json")
    assert done.json()["power"] == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("flag", "culprit"),
    [
        ("A.npy", "key=value"),
        ("lower=2", "constraints[0].A is missing"),
        ("A=A.npy,lowr=2", "lower"),
        ("A=A.npy,lower=2,lower=3", "twice"),
        ("A=absent.npy,lower=2", "absent.npy"),
        ("A=[[0,1],[0,0]],lower=2", "not Hermitian"),
        ("A=A.npy,lower=2 --out A.npy", "A.npy"),
    ],
)
def test_a_bad_flag_names_the_culprit(cli, flag, culprit):
    np.save("H.npy", H)
    np.save("A.npy", THIRD)
    done = cli(f"design H.npy --noise-power 1 --constraint {flag}")
    assert (done.status, culprit in done.err) == (2, True)


def test_an_indefinite_matrix_is_read_from_beside_the_scenario_file(tmp_path):
    A = np.array([[1, 2j], [-2j, -1]])
    np.save(tmp_path / "A.npy", A)
    text = 'noise_power = 1\nchannels.values = [[1, 1]]\n[[constraints]]\nA = "A.npy"\nupper = -1'
    (tmp_path / "s.toml").write_text(text)
    assert np.array_equal(bk.load_scenario(tmp_path / "s.toml").constraints[0].A, A)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_saved_files_of_version_2_open(suffix):
    design = bk.load_design(FILES / "designs" / f"version-2-design.{suffix}")
    radar, video = design.scenario.constraints
    assert (design.status, design.power) == ("optimal", pytest.approx(4, rel=1e-4))
    assert (radar.name, radar.lower, radar.upper, radar.A.tolist()) == ("radar", 2, None, THIRD.tolist())
    assert (video.groups, video.A.shape, video.A[0, 0, 1]) == (("video",), (1, 3, 3), 0.5j)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_batch_keeps_its_constraints(tmp_path, suffix):
    request = load_request(VERSION_2)
    bk.save_design(bk.design_batch([H, 2 * H], **request.keywords), tmp_path / f"b.{suffix}")
    batch = bk.load_design(tmp_path / f"b.{suffix}")
    assert batch.power == pytest.approx([4, 2.5], rel=1e-4)
    for saved, given in zip(batch[1].scenario.constraints, request.keywords["constraints"], strict=True):
        np.testing.assert_equal(vars(saved), vars(given))


def test_a_file_has_the_lowest_version_that_holds_it(tmp_path):
    def version(scenario, weights):
        design = bk.Design.from_weights(scenario, weights)
        bk.save_design(design, tmp_path / "d.json")
        assert str(bk.load_design(tmp_path / "d.json")) == str(design)
        return json.loads((tmp_path / "d.json").read_text())["version"]

    floor = scenario(constraints=[bk.QuadraticConstraint(THIRD, lower=2)])
    assert version(scenario(max_power=9, power_caps=[bk.PowerCap([0], 5)]), H.T) == 1
    assert version(floor, H.T) == 2
    assert version(floor.select([1]).replace(constraints=None), H.T) == 2  # a group without users


def test_given_weights_that_miss_a_constraint_are_shown():
    floor = scenario(constraints=[bk.QuadraticConstraint(THIRD, lower=2, name="radar")])
    design = bk.Design.from_weights(floor, [[1, 0], [0, 1], [1, 0]])
    assert design.status == "not-found"
    assert ["radar", "1", "2", "none"] in [line.split() for line in str(design).splitlines()]
    panel = bk.plots.summary(design).axes[-1]
    assert (panel.get_yticklabels()[0].get_text(), panel.lines[0].get_xdata()[0]) == ("radar: 1", 0.5)


def test_a_sweep_varies_a_bound_or_the_whole_list():
    floors = {watts: [bk.QuadraticConstraint(THIRD, lower=watts)] for watts in (1, 3)}
    for source, vary in (
        (VERSION_2, {"constraints.0.lower": [1, 3]}),
        (VERSION_2, {"constraints": floors}),
        (scenario(), {"constraints": floors}),
    ):
        assert np.ravel(bk.sweep(source, vary)["power"]) == pytest.approx([3, 5], rel=1e-4)


@pytest.mark.slow
def test_a_declaration_is_all_that_a_new_option_needs(tmp_path):
    script = """
import numpy as np, beamkit as bk
from beamkit.cli import main
assert main("design H.npy --groups 2 --noise-power 1 --shares {0=1,1=3} --bits 3 --word full "
            "--serving 1,0;0,1;1,1 --out d.mat".split()) == 0
it = bk.load_design("d.mat").scenario
assert (it.shares.tolist(), it.bits, it.word) == ([1, 3], 3, "full")
assert it.serving.tolist() == [[True, False], [False, True], [True, True]]
"""
    declare = """
import numpy as np
from beamkit.radio import options
from beamkit.radio.quantities import NUMBER
for option in (
    options.Option("shares", "", lambda value, layout: np.array(value), NUMBER, ("groups",)),
    options.Option("serving", "", lambda value, layout: np.array(value, bool), axes=("antennas", "groups")),
    options.Option("bits", "", lambda value, layout: int(value), NUMBER),
    options.Option("word", "", lambda value, layout: value),
):
    options.FIELDS += (option,)
    options.OPTIONS[option.name], options._DEFAULTS[option.name] = option, None
from beamkit.radio.scenario import Scenario, receivers
build = lambda cls, H, **keywords: cls._from_receivers(receivers.from_channels(H, "H"), **keywords)
Scenario.from_channels = classmethod(build)
"""
    np.save(tmp_path / "H.npy", H)
    done = subprocess.run(
        [sys.executable, "-c", declare + script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
