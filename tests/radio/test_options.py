"""Scenario options: the declarations, and the spellings that Python shares with scenario files."""

from dataclasses import fields
from inspect import signature

import numpy as np
import pytest

import beamkit as bk
from beamkit.radio.declaration import Option
from beamkit.radio.options import FIELDS, OPTIONS
from tests.support import gaussian

H = np.eye(6)


def test_the_public_signature_and_attributes_follow_the_declarations():
    parameters = set(signature(bk.Scenario.from_channels).parameters)
    others = {"streams", "block", "frequency_offsets"}  # for channels with further axes
    receivers = {name for name in parameters if name.startswith(("primary_", "user_", "directions_"))}
    assert parameters - (receivers - OPTIONS.keys()) | others == {"H", "groups", *OPTIONS}
    assert {option.name for option in FIELDS} <= {field.name for field in fields(bk.Scenario)}
    assert all(f"{name}:" in bk.Scenario.from_channels.__doc__ for name in OPTIONS.keys() - others)


@pytest.mark.parametrize(
    ("groups", "membership"),
    [
        (3, [0, 0, 1, 1, 2, 2]),
        (np.int64(2), [0, 0, 0, 1, 1, 1]),
        ("2", [0, 0, 0, 1, 1, 1]),
        ("Unicast", [0, 1, 2, 3, 4, 5]),
        ("b,a,b,a,c,c", [1, 0, 1, 0, 2, 2]),
    ],
)
def test_groups_as_in_a_file(groups, membership):
    assert bk.Scenario.from_channels(H, groups=groups, noise_power=1).membership.tolist() == membership


def test_text_with_units():
    scenario = bk.Scenario.from_channels(
        H[:2],
        groups=["a", "b"],
        sinr_db={"b": "10 dB", "a": 20},
        noise_power=["-90 dBm", "1 mW"],
        max_power="40 dBm",
        max_antenna_power="200 mW",
        power_caps=[bk.PowerCap("0-2, 5", "30 dBm"), {"antennas": [1], "max_power": "2 W"}],
        primary_channels=H[3],
        max_interference="-30 dBm",
        channel_error="-20 dB",
        max_outage="5%",
    )
    assert [*scenario.targets, *scenario.noise_power] == pytest.approx(
        [100, 10, 1e-12, 1e-3], rel=1e-12, abs=0
    )
    assert [scenario.max_power, scenario.max_antenna_power[0]] == pytest.approx([10, 0.2])
    assert scenario.power_caps == (bk.PowerCap([0, 1, 2, 5], 1), bk.PowerCap([1], 2))
    assert [*scenario.max_interference, *scenario.channel_error] == pytest.approx([1e-6, 0.01, 0.01])
    assert scenario.max_outage == pytest.approx(0.05)
    assert bk.PrimaryUser(H[0], "0 dBm").max_interference == pytest.approx(1e-3)
    assert bk.MulticastGroup(H[0], rate="1 bit/s/Hz").targets == pytest.approx([1])


def test_a_batch_takes_them_too():
    batch = bk.design_batch(np.stack([H, 2 * H]), groups="unicast", noise_power="30 dBm", time_limit="1 min")
    assert batch.power == pytest.approx([6, 1.5])


def test_a_wrong_unit_names_its_option():
    with pytest.raises(bk.InputError, match=r"noise_power: Expected a power .* '3 GHz'"):
        bk.Scenario.from_channels(H, noise_power="3 GHz")


def test_a_scenario_gives_its_channels_back(rng):
    wide = gaussian(rng, 3, 2, 4)
    R = wide.conj().mT @ wide
    assert np.array_equal(bk.Scenario.from_channels(wide[0], noise_power=1).channels, wide[0])
    assert np.array_equal(bk.Scenario.from_subcarriers(wide, noise_power=1).channels, wide)
    assert np.allclose(bk.Scenario.from_covariances(R, noise_power=1).channels, R)
    assert bk.Scenario.from_channels(wide[0], noise_power=1).primary_channels.shape == (0, 4)


def test_selecting_users_cuts_every_option_along_its_axes(monkeypatch):
    serving = Option("serving", "", lambda value, sizes: value, axes=("antennas", "groups"))
    monkeypatch.setattr("beamkit.radio.scenario.FIELDS", (*FIELDS, serving))
    scenario = bk.Scenario.from_channels(H, groups=3, noise_power=[1, 2, 3, 4, 5, 6])
    vars(scenario)["serving"] = np.tile([10, 11, 12], (6, 1))
    part = scenario.select([5, 0])
    assert (part.noise_power.tolist(), part.serving.tolist()) == ([6, 1], [[10, 12]] * 6)
