"""Pattern files in scenario files, saved designs and `beamkit inspect`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import beamkit as bk
from beamkit.files.patterns import reading
from beamkit.sweeps.sources import point_of
from tests.far_fields import ffd, lines, listing, msi

HEAD = (
    'version = 2\nnoise_power = 1\nsinr_db = 0\nfrequency = "3.5 GHz"\n[channels]\nmodel = "line-of-sight"\n'
)
FROZEN = Path(__file__).parents[1] / "files/scenarios"
PAIR = 'kind = "linear"\nnum_antennas = 2\n'
LINE, FALLING = bk.LinearArray(2), np.arange(90, -91, -5)


@pytest.fixture
def load(cli):
    for port in (1, 2):
        Path(f"p{port}.ffd").write_text(ffd([(3e9, 9), (3.5e9, port)], place=np.zeros(3)))

    def load(keys):
        Path("s.toml").write_text(f"{HEAD}azimuth_deg = [20]\n[array]\n{keys}")
        return bk.load_scenario("s.toml").array

    return load


def test_a_scenario_reads_at_its_carrier(load, cli):
    element = bk.read_element("p1.ffd", "+z", frequency=3.5e9)
    assert load(PAIR + 'element = {file = "p1.ffd", boresight = "+z"}') == bk.LinearArray(2, element=element)
    for files in ('"p*.ffd"', '["p1.ffd", "p2.ffd"]'):
        array = load(f'kind = "measured"\nresponses = {files}')
        assert array == bk.read_array("p*.ffd", frequency=3.5e9)
    assert cli("design s.toml --out d.npz").status == 0
    assert bk.load_design("d.npz").scenario.array == array
    assert "Peak gain of port 1: 7.7" in cli("inspect s.toml").out


def test_the_frozen_scenario(load):
    shutil.copy(FROZEN / "version-2-pattern-files.toml", "frozen.toml")
    Path("positions.csv").write_text("y\n0\n40\n")
    places = [[0, 0, 0], [0, 40, 0]]
    assert bk.load_scenario("frozen.toml").array == bk.read_array(
        "p*.ffd", places, "+z", frequency=3.5e9, unit="mm"
    )
    free = load('kind = "free-form"\npositions = "positions.csv"\nunit = "mm"')
    assert free == bk.AntennaArray(places, unit="mm", frequency=3.5e9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('responses = "p1.ffd"\nazimuth_deg = [0, 10]', "leave azimuth_deg out"),
        ('responses = {file = "p1.ffd", conjugate = true}', "HFSS .ffd, and not a plain array"),
        ('responses = {file = "p1.ffd", bore = "+z"}', "Unknown key of a pattern file 'bore'"),
        ('responses = "q*.ffd"', "no such file"),
        ("responses = [[1], [2]]\nazimuth_deg = [0, 9]\npositions = [[0, 0, 0]]", "plain array"),
    ],
)
def test_keys_without_a_meaning(load, keys, message):
    with pytest.raises(bk.InputError, match=message):
        load(f'kind = "measured"\n{keys}')


def write_cut(angle):
    head = f"{angle},re1,im1,re2,im2\n"
    Path("cut.csv").write_text(head + lines(FALLING, LINE.steering(FALLING).view(float), separator=","))


def test_a_column_of_any_name_is_matched_by_value(load):
    write_cut("pan")
    array = load('kind = "measured"\nresponses = "cut.csv"\nazimuth_deg = {start = -90, stop = 90, step = 5}')
    assert_allclose(array.steering(20), LINE.steering(20), atol=1e-6)


def test_the_options_of_a_channel_file_still_apply(load):
    write_cut("azimuth")
    array = load('kind = "measured"\nresponses = {file = "cut.csv", conjugate = true}')
    assert_allclose(array.steering(20), LINE.steering(-20), atol=1e-6)


def test_inspect_shows_the_peak_and_a_wrong_frame(cli):
    Path("a.msi").write_text(msi())
    assert "Peak gain: 12.15 dBi at azimuth -20°, elevation -6°\n" in cli("inspect a.msi").out
    assert "far from boresight" in cli("inspect a.msi --boresight -x").out
    Path("a.txt").write_text(listing())
    facts = cli("inspect a.txt --json").json()
    assert (facts["format"], len(facts["peaks"])) == ("CST listing", 1)
    Path("a.ffe").write_text("##File Type: Far field\n")
    refused = cli("inspect a.ffe")
    assert refused.status == 2 and "FEKO" in refused.err


def test_inspect_shows_both_readings_of_rows_that_may_be_users(cli):
    write_cut("azimuth")
    facts = cli("inspect cut.csv --json").json()
    assert len(facts.pop("pattern")["peaks"]) == 2
    assert facts.keys() == bk.inspect_file("cut.csv").to_dict().keys()


def test_two_components_as_plain_arrays():
    array = bk.load_scenario(FROZEN / "version-2-components.toml").array
    assert_allclose(array.fields(0), [[1, 1j], [2, 0]])


def test_a_sweep_does_not_read_the_patterns_again_for_each_draw(load, monkeypatch):
    array = load(PAIR + 'element = "p1.ffd"')
    point = point_of("s.toml", {"channels.model": "rician", "channels.k_factor_db": 3}, 0)
    monkeypatch.setattr(reading, "open_pattern", lambda path: pytest.fail(f"{path} was read again"))
    first, second = point.scenario(0), point.scenario(1)
    assert first.array == second.array == array
    assert not np.allclose(first.users.rows, second.users.rows)
