"""The options of a scenario, each declared once, and the checks that every way to build one shares."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Real
from beamkit.radio import checks, groups
from beamkit.radio.arrays import AntennaArray, require_array
from beamkit.radio.checks import filled, read_only
from beamkit.radio.constraints import KINDS
from beamkit.radio.constraints.masks import require_searchable
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.estimates import ESTIMATES
from beamkit.radio.hardware import HARDWARE, reconcile, require_live_antennas
from beamkit.radio.mcs_tables import MCS_OPTIONS, require_table
from beamkit.radio.quantities import POWER, PROBABILITY, RATE, RATIO, SHARE, SINR_TARGET
from beamkit.radio.refusals import require_combinable
from beamkit.radio.squint import OFFSETS, frequency_ratios
from beamkit.radio.surface import require_band_for_subcarriers
from beamkit.radio.weight_sets import FREE


def _sinr_db(value: Any, sizes: Sizes) -> Real:
    return checks.linear_targets(value, None, sizes.users)


def _rate(value: Any, sizes: Sizes) -> Real:
    return checks.linear_targets(None, value, sizes.users)


def _noise_power(value: Any, sizes: Sizes) -> Real:
    return checks.watts(value, "noise_power", sizes.users, "user")


def _max_interference(value: Any, sizes: Sizes) -> Real | None:
    if not sizes.primary_users and np.size(value):
        raise checks.without_primary_users("max_interference")
    return checks.interference_caps(value, sizes.primary_users) if sizes.primary_users else None


def _channel_error(value: Any, sizes: Sizes) -> Real:
    rule = "at least 0 and finite"
    return checks.bounded(value, "channel_error", sizes.users, "user", 0.0, checks.HUGE, rule, checks.DB_HINT)


def _error_radius(value: Any, sizes: Sizes) -> Real:
    rule = "at least 0 and below 1, as 0.05 for 5% of the channel's norm (from 1 on, the channel may be zero)"
    return checks.bounded(value, "error_radius", sizes.users, "user", 0.0, np.nextafter(1, 0), rule)


def _primary_error_radius(value: Any, sizes: Sizes) -> Real | None:
    rule = "from 0 to 1e6, as 0.05 for 5% of the channel's norm"
    return checks.per_primary_user(value, "primary_error_radius", sizes.primary_users, 1e6, rule)


def _max_outage(value: Any, sizes: Sizes) -> float:
    probability = checks.scalar(value, "max_outage")
    if not 0 < probability < 1:
        raise InputError(f"max_outage must lie between 0 and 1, as 0.05 for 5%, but is {probability:g}.")
    return probability


def _rate_weights(value: Any, sizes: Sizes) -> Real:
    rule = "positive, from 1e-30 to 1e30 (to give a group no weight, leave its users out)"
    return checks.bounded(value, "rate_weights", len(sizes.labels), "group", 1e-30, 1e30, rule)


def _streams(value: Any, sizes: Sizes) -> int:
    return checks.count(value, "streams")


def _block(value: Any, sizes: Sizes) -> int:
    if not sizes.subcarriers:
        raise InputError(
            "block needs channels with an axis of subcarriers; use Scenario.from_band with "
            "(subcarriers, users, antennas)."
        )
    return min(checks.count(value, "block"), sizes.subcarriers)


def _common_stream(value: Any, sizes: Sizes) -> bool:
    if (word := str(value).strip().lower()) not in ("true", "false"):
        raise InputError(f"common_stream must be True or False, but is {value!r:.60}.")
    if word == "true" and not sizes.users:
        raise InputError("common_stream needs users, and there are none; leave it out.")
    return word == "true"


def _extra_streams(value: Any, sizes: Sizes) -> int:
    why = "There can be at most one per antenna."
    return checks.whole_number(value, "extra_streams", sizes.antennas, why, least=0)


def _array(value: Any, sizes: Sizes) -> AntennaArray:
    require_array(value)
    if value.num_antennas != sizes.antennas:
        transposed = value.num_antennas == sizes.users
        raise InputError(
            f"The array has {value.num_antennas} antennas, but the channels have {sizes.antennas}."
            + " Channels are (users, antennas): try their transpose." * transposed
        )
    return value


_USERS = ("users",)
TARGETS = (
    Option(
        "sinr_db",
        "The SINR target, for all or per user (10,3,3); 0 by default, or none under the rate goals.",
        _sinr_db,
        SINR_TARGET,
        _USERS,
        metavar="DB",
        topic="targets",
        version=1,
    ),
    Option(
        "rate",
        "The target as a rate; under the rate goals, 0 is none (0,0,3).",
        _rate,
        RATE,
        _USERS,
        metavar="BIT/S/HZ",
        topic="targets",
        version=1,
    ),
)
"""The two ways to state a scenario's `targets`."""

FIELDS = (
    Option(
        "noise_power",
        "The noise in watts, for all or per user.",
        _noise_power,
        POWER,
        _USERS,
        metavar="WATTS",
        topic="targets",
        version=1,
    ),
    Option(
        "rate_weights",
        "Each group's weight under the rate goals (2,1,1); 1 by default.",
        _rate_weights,
        None,
        ("groups",),
        metavar="WEIGHTS",
        topic="targets",
    ),
    Option(
        "streams",
        "Streams per group. It keeps the users' rx antennas, and optimises their combiners.",
        _streams,
        metavar="N",
        topic="targets",
    ),
    Option(
        "block",
        "Design the subcarriers as a band, with one beamformer for each run of this many.",
        _block,
        metavar="N",
        topic="other",
        version=3,
    ),
    Option(
        "common_stream",
        "Rate splitting: one more stream, which all users decode first and whose rate the groups share.",
        _common_stream,
        metavar=None,
        topic="targets",
        default=False,
        version=3,
    ),
    Option(
        "extra_streams",
        "More beams, which no user wants: for sensing or artificial noise.",
        _extra_streams,
        metavar="N",
        topic="targets",
        default=0,
        version=3,
    ),
    Option(
        "max_interference",
        "The cap for all primary users or for each, as in -107dBm.",
        _max_interference,
        POWER,
        ("primary users",),
        metavar="WATTS",
        version=1,
    ),
    Option(
        "channel_error",
        "The relative variance of the channel estimate's error, as in 0.01 or -20dB.",
        _channel_error,
        RATIO,
        _USERS,
        metavar="RATIO",
        topic="other",
        version=1,
    ),
    Option(
        "max_outage",
        "The largest probability that a channel error breaks a target or a cap, as in 5%.",
        _max_outage,
        PROBABILITY,
        (),
        metavar="P",
        topic="other",
        version=1,
    ),
    Option(
        "error_radius",
        "Targets hold for every channel within this share of the estimate's norm, as in 5%.",
        _error_radius,
        SHARE,
        _USERS,
        metavar="SHARE",
        topic="other",
        version=3,
    ),
    Option(
        "primary_error_radius",
        "The same for the primary users' caps.",
        _primary_error_radius,
        SHARE,
        ("primary users",),
        metavar="SHARE",
        topic="other",
        version=3,
    ),
    Option(
        "array",
        "16 for a line of antennas, 8x4 for rows x columns.",
        _array,
        metavar="SIZE",
        topic="other",
        version=1,
    ),
    *ESTIMATES,
    OFFSETS,
    *(kind.option for kind in KINDS.values()),
    *HARDWARE,
    *MCS_OPTIONS,
)
"""The options that a scenario holds as attributes of the same name."""

OPTIONS = {option.name: option for option in (*TARGETS, *FIELDS)}

_DEFAULTS = {option.name: option.default for option in FIELDS} | {"targets": None}
_KINDS_OF_HYBRIDS = [name for name in KINDS if name not in ("phase_bits", "iq_bits")]  # of the two stages
_EMPTY = read_only(np.zeros(0))


def checked_fields(fields: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """All the fields of a scenario, from those already checked and the caller's `keywords`.

    `fields` holds at least `users`, `primary_users`, `labels` and `membership`. A keyword replaces
    the field of its name, and `None` removes a limit.
    """
    users, labels, membership = fields["users"], fields["labels"], fields["membership"]
    counts = len(membership), users.rows.shape[1], len(fields["primary_users"])
    sizes = Sizes(*counts, labels, users.rx, users.subcarriers)
    if keywords.get("sinr_db") is not None and keywords.get("rate") is not None:
        raise InputError("Both sinr_db and rate are given; state the targets with one of them.")
    checked = _DEFAULTS | dict(fields)
    if checked.pop("_is_modulus_implied", False):
        checked["modulus"] = None
    for name, value in keywords.items():
        if (option := OPTIONS.get(name)) is None:
            raise unknown_choice("scenario keyword", name, OPTIONS)
        if value is None:
            if name in _DEFAULTS:
                checked[name] = option.default
            continue
        is_by_user = (option.axes or ())[:1] == _USERS
        if isinstance(value, dict) and (is_by_user or option.axes == ("groups",)):
            value = groups.per_group(value, name, labels)
            value = [value[column] for column in membership] if is_by_user else value
        value = (_checked_number if type(value) in (int, float) else _checked)(name, value, sizes)
        if name in _DEFAULTS:
            checked[name] = value
        else:
            checked["targets"], checked["has_target"] = value, tuple(map(bool, value.tolist()))

    if checked["targets"] is None:
        checked["targets"], checked["has_target"] = filled(1.0, sizes.users), (False,) * sizes.users
    if checked["noise_power"] is None and not sizes.users:
        checked["noise_power"] = _EMPTY
    if checked["noise_power"] is None:
        raise InputError('noise_power is needed: in watts, or as text such as "-97 dBm".')
    if checked["max_interference"] is None:
        caps = checks.interference_caps(None, sizes.primary_users) if sizes.primary_users else _EMPTY
        checked["max_interference"] = caps
    if checked["channel_error"] is not None:
        error_power = read_only(checked["channel_error"][users.owner] * users.entry_gains())
    elif checked["max_outage"] is None or checked["primary_channel_error"] is not None:
        error_power = filled(0.0, len(users.owner))
    else:
        raise InputError(
            "max_outage needs channel_error or primary_channel_error: only these make an outage."
        )
    if checked["bler"] or checked["bandwidth"]:
        require_table(checked)
    require_combinable(checked)
    if checked["surface"]:
        require_band_for_subcarriers(checked)
    if checked["block"] and (own := fields["primary_users"].subcarriers) not in (0, sizes.subcarriers):
        raise InputError(
            f"primary_channels has {own} subcarriers, but the band has {sizes.subcarriers}. Give them one "
            "channel per subcarrier, or one for all."
        )
    if users.rx or checked["streams"]:
        checked["streams"] = _checked_streams(checked, keywords)
    reconcile(checked)
    require_live_antennas(checked)
    frequency_ratios(checked["array"], checked["frequency_offsets"])  # which refuses what is no band
    columns = len(labels) * (checked["streams"] or 1) + (checked["extra_streams"] or 0)
    require_searchable(checked["eirp_masks"] or (), checked["array"], columns)
    checked["error_power"] = error_power
    kinds = _KINDS_OF_HYBRIDS if checked["rf_chains"] else KINDS
    given = [name for name in kinds if checked[name] is not None]
    given = [name for name in given if name != "modulus" or checked[name] != FREE]  # which is no constraint
    checked["_limits"] = tuple([name for name in given if OPTIONS[name].is_set(checked[name])])
    return checked


def _checked(name: str, value: Any, sizes: Sizes) -> Any:
    return OPTIONS[name].check(OPTIONS[name].parse(value), sizes)


_checked_number = lru_cache(maxsize=64, typed=True)(_checked)  # a simulation repeats its options


def _checked_streams(checked: Mapping[str, Any], keywords: Mapping[str, Any]) -> int:
    """The streams per group, if the users' antennas allow them."""
    users, streams = checked["users"], checked["streams"] or 1
    if (rx := users.rx) is None:
        raise InputError(
            "streams needs channels with an axis of receive antennas; use Scenario.from_mimo, or "
            "Scenario.from_subcarriers with (subcarriers, users, rx, antennas)."
        )
    antennas = users.rows.shape[1]
    if streams > min(rx, antennas):
        raise InputError(
            f"streams is {streams}, but channels of {rx} receive x {antennas} transmit antennas carry at "
            f"most {min(rx, antennas)}. Their last axes are (users, rx, antennas)."
        )
    if streams > 1 and keywords.get("sinr_db") is not None:
        raise InputError("With several streams, give the targets as rate (bit/s/Hz), and not as sinr_db.")
    return streams
