"""The checks on a scenario's targets, noise and limits, shared by every way to build or change one."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import Real
from beamkit.radio import checks
from beamkit.radio.arrays import AntennaArray, require_array
from beamkit.radio.checks import read_only
from beamkit.radio.participants import PowerCap
from beamkit.radio.receivers import Receivers

# What a scenario holds where nothing was asked for.
_ABSENT: dict[str, Any] = {
    "max_power": None,
    "max_antenna_power": None,
    "power_caps": (),
    "modulus": None,
    "channel_error": None,
    "max_outage": None,
    "array": None,
}
_KEYWORDS = ("sinr_db", "rate", "noise_power", "max_interference", *_ABSENT)
_NO_CAPS = read_only(np.zeros(0))


def settle(fields: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """All the fields of a scenario, from those already checked and the caller's `keywords`.

    `fields` holds at least `users`, `primary_users`, `labels` and `membership`. A keyword replaces
    the field of its name, and `None` removes a limit.
    """
    users, primary_users = fields["users"], fields["primary_users"]
    num_users, num_antennas = len(fields["membership"]), users.rows.shape[1]
    settled = {**_ABSENT, **fields}
    for key, value in keywords.items():
        if key in _ABSENT:
            settled[key] = _ABSENT[key] if value is None else _CHECKS[key](value, num_users, num_antennas)
        elif key not in _KEYWORDS:
            raise unknown_choice("scenario keyword", key, _KEYWORDS)

    sinr_db, rate = keywords.get("sinr_db"), keywords.get("rate")
    if sinr_db is not None or rate is not None or "targets" not in fields:
        settled["targets"] = checks.linear_targets(sinr_db, rate, num_users)
    if "noise_power" in keywords or "noise_power" not in fields:
        if keywords.get("noise_power") is None:
            raise InputError("noise_power is needed, in watts: for example beamkit.from_dbm(-97).")
        settled["noise_power"] = checks.watts(keywords["noise_power"], "noise_power", num_users, "user")
    if "max_interference" in keywords or "max_interference" not in fields:
        settled["max_interference"] = _max_interference(keywords.get("max_interference"), primary_users)

    if settled["channel_error"] is not None:
        error_power = settled["channel_error"][users.owner] * users.gains() / num_antennas
    elif settled["max_outage"] is None:
        error_power = np.zeros(len(users.owner))
    else:
        raise InputError("max_outage needs channel_error: with exact channels there is no outage.")
    settled["error_power"] = read_only(error_power)
    return settled


def _max_interference(value: Any, primary_users: Receivers) -> Real:
    if len(primary_users.owner):
        return checks.interference_caps(value, len(primary_users))
    if value is not None and np.size(value):
        raise InputError(
            "max_interference is given, but there are no primary users; give their channels too."
        )
    return _NO_CAPS


def _max_power(value: Any, num_users: int, num_antennas: int) -> float | None:
    limit = float(checks.watts(checks.scalar(value, "max_power"), "max_power", unlimited=True)[0])
    return limit if limit < math.inf else None


def _max_antenna_power(value: Any, num_users: int, num_antennas: int) -> Real | None:
    limits = checks.watts(value, "max_antenna_power", num_antennas, "antenna", unlimited=True)
    return limits if limits.min() < math.inf else None


def _power_caps(value: Any, num_users: int, num_antennas: int) -> tuple[PowerCap, ...]:
    caps = tuple(value) if np.iterable(value) else (value,)
    for index, cap in enumerate(caps):
        if not isinstance(cap, PowerCap):
            raise InputError(f"power_caps must hold PowerCap(antennas, max_power), but holds {cap!r:.60}.")
        if cap.antennas[-1] >= num_antennas:
            raise InputError(
                f"Power cap {index} lists antenna {cap.antennas[-1]}, "
                f"but the antennas are numbered 0 to {num_antennas - 1}."
            )
    return caps


def _modulus(value: Any, num_users: int, num_antennas: int) -> str | float:
    if not isinstance(value, str | bool):
        return checks.positive(value, "modulus")
    if value != "constant":
        raise InputError(f'modulus must be "constant" or a positive number, but is {value!r}.')
    return "constant"


def _channel_error(value: Any, num_users: int, num_antennas: int) -> Real:
    hint = "If that is in dB, convert it with beamkit.from_db."
    return checks.bounded(
        value, "channel_error", num_users, "user", 0.0, checks.HUGE, "at least 0 and finite", hint
    )


def _max_outage(value: Any, num_users: int, num_antennas: int) -> float:
    probability = checks.scalar(value, "max_outage")
    if not 0 < probability < 1:
        raise InputError(f"max_outage must lie between 0 and 1, as 0.05 for 5%, but is {probability:g}.")
    return probability


def _array(value: Any, num_users: int, num_antennas: int) -> AntennaArray:
    require_array(value)
    if value.num_antennas != num_antennas:
        hint = (
            " Channels are (users, antennas): try their transpose." if value.num_antennas == num_users else ""
        )
        raise InputError(
            f"The array has {value.num_antennas} antennas, but the channels have {num_antennas}.{hint}"
        )
    return value


_CHECKS: dict[str, Callable[[Any, int, int], Any]] = {
    "max_power": _max_power,
    "max_antenna_power": _max_antenna_power,
    "power_caps": _power_caps,
    "modulus": _modulus,
    "channel_error": _channel_error,
    "max_outage": _max_outage,
    "array": _array,
}
