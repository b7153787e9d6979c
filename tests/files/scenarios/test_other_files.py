"""The files of a scenario beside those of `[channels]`."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import beamkit as bk
from beamkit.files.scenarios import load_request

DIRECT, UP, DOWN = (bk.channels.rayleigh(*shape, seed=0) for shape in [(2, 4), (8, 4), (2, 8)])


@pytest.fixture
def load(tmp_path):
    np.savez(tmp_path / "s.npz", direct=DIRECT, up=UP, down=DOWN, up_t=UP.T, down_t=DOWN.T)
    np.savez(tmp_path / "a.npz", first=np.eye(4), second=np.eye(4))

    def load(tables, **overrides):
        direct = 'noise_power = 1\n[channels]\nfile = "s.npz"\nvariable = "direct"\n'
        (tmp_path / "s.toml").write_text(direct + tables)
        return load_request(tmp_path / "s.toml", overrides).scenario()

    return load


def test_following_the_advice_reads_the_surface(load):
    tables, overrides = '[surface]\nincident = "s.npz"\nreflected = {file = "s.npz"}', {}
    for variable in "up", "down":
        with pytest.raises(bk.InputError) as raised:
            load(tables, **overrides)
        assert "--variable" not in str(raised.value)
        overrides[re.search(r"--set (\S+)=", str(raised.value))[1]] = variable
    surface = load(tables, **overrides).surface
    assert_array_equal(surface.incident, UP)
    assert_array_equal(surface.reflected, DOWN)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ('[primary_channels]\nfile = "s.npz"', "primary_channels"),
        ('[[constraints]]\nA = "a.npz"\nupper = 1', "constraints.0.A"),
        ('[array]\nkind = "measured"\nresponses = "s.npz"', "array.responses"),
    ],
)
def test_advice_names_the_table_of_the_file(load, tables, key):
    with pytest.raises(bk.InputError, match=rf"\(--set {key}\.variable="):
        load(tables)


@pytest.mark.parametrize(
    ("incident", "reflected"),
    [
        ('"up", axes = "element,antenna"', '"down", axes = "user,element"'),
        ('"up_t", axes = "antennas, Elements"', '"down_t", axes = "elements,users"'),
    ],
)
def test_an_axis_of_the_surface_may_be_called_element(load, incident, reflected):
    start = '{file = "s.npz", variable ='
    surface = load(f"[surface]\nincident = {start} {incident}}}\nreflected = {start} {reflected}}}").surface
    assert_array_equal(surface.incident, UP)
    assert_array_equal(surface.reflected, DOWN)
