"""What needs no Sionna. The tests that run it are in tests/link, so that one process imports it."""

import sys
from types import SimpleNamespace

import pytest

import beamkit as bk

INSTALL = 'pip install ".[sionna]"'


@pytest.fixture(autouse=True)
def without_sionna(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    for name in bk.link.__all__:  # an earlier test in this process may have loaded them
        monkeypatch.delitem(vars(bk.link), name, raising=False)


def test_without_sionna_the_command_says_how_to_install_it(cli, cell):
    outcome = cli("simulate cell.npy --noise-power 1 --json")
    assert (outcome.status, outcome.out) == (2, "")
    assert INSTALL in outcome.err
    assert cli("design cell.npy --noise-power 1").status == 0


def test_without_sionna_the_library_says_the_same(cell):
    scenario = bk.Scenario.from_channels(cell, noise_power=1)
    for use in (lambda: bk.link.DesignedPrecoder, lambda: bk.link.simulate(scenario, cell[0])):
        with pytest.raises(ImportError) as caught:
            use()
        assert INSTALL in str(caught.value)


def test_an_old_sionna_is_refused(cli, cell, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", SimpleNamespace(__version__="1.2.1"))
    assert "2.2 or later (this is version 1.2.1)" in cli("simulate cell.npy --noise-power 1").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--blocks 0", "--blocks"),
        ("--modulation 16qma", "Did you mean '16qam'"),
        ("--groups 3 --code-rate 1/2,3/4", "2 values for 3 groups"),
        ("--code-rate half", "code_rate"),
        ("--symbols 2", "more symbols"),
        ("--plot curve.txt", ".png"),
        ("--weights missing.npy", "missing.npy"),
    ],
)
def test_mistakes_are_named_before_the_slow_import(cli, cell, flags, message):
    outcome = cli(f"simulate cell.npy --noise-power 1 {flags}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
