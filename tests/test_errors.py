import pytest

from beamkit.errors import did_you_mean

NAMES = [
    *("sum-rate", "max-min", "max-min-rate", "min-power", "proportional-fair", "wmmse", "mrt", "zf", "rzf"),
    *("max_power", "noise_power", "sinr_db", "azimuth_deg", "channel_error", "16qam", "qpsk", "cm", "38.901"),
]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Sum Rate", "sum-rate"),
        ("maxmin", "max-min"),
        ("sum-rtae", "sum-rate"),
        ("proportinal_fair", "proportional-fair"),
        ("max_powers", "max_power"),
        ("zff", "zf"),
        ("sinr", "sinr_db"),
        ("azimuth", "azimuth_deg"),
    ],
)
def test_another_spelling_gets_a_suggestion(typed, meant):
    assert did_you_mean(typed, NAMES) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "secrecy-rate",
            "max-rate",
            "min-max",
            "sum-mse",
            "min-papr",
            "mmse",
            "mrc",
            "czf",
            "snr_db",
            "snr",
        ),
        *("noise_power_dbm", "azimuth_rad", "channel", "64qam", "bpsk", "km", "38.900", "", None),
    ],
)
def test_another_meaning_gets_none(typed):
    assert did_you_mean(typed, NAMES) == ""
