"""Checks that turn what a caller gave into the read-only values that a scenario holds."""

import math
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Index, Real, as_array, as_count, as_numbers, is_whole
from beamkit.radio.quantities import POWER, RATE, SINR_TARGET, without_units

_Array = TypeVar("_Array", bound=np.ndarray)

_LARGEST_TARGET_DB = 300.0  # keeps products of targets, gains and powers inside double precision


class Frozen:
    """Base of the frozen dataclasses whose arrays are read-only, also after pickling or copying."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(state)


def read_only(array: _Array) -> _Array:
    """`array` itself, locked against writing."""
    array.setflags(write=False)
    return array


@lru_cache(maxsize=16)
def filled(value: float, size: int) -> Real:
    """A read-only vector of equal entries."""
    return read_only(np.full(size, value))


def scalar(value: Any, name: str) -> float:
    """One real number."""
    if type(value) in (float, int):
        return float(value)
    values = as_numbers(value, name, float)
    if values.size != 1:
        raise InputError(f"{name} must be one number, but has shape {values.shape}.")
    return float(values.item())


def count(value: Any, name: str) -> int:
    """A whole number of at least 1, or its text."""
    return as_count(_from_digits(value), name)


def whole_number(value: Any, name: str, most: int, why: str, least: int = 1) -> int:
    """A whole number from `least` to `most`, or its text. The error adds `why` for a larger one."""
    number = _from_digits(value)
    if not (is_whole(number) and least <= number <= most):
        hint = f" {why}" if is_whole(number) and number > most else ""
        raise InputError(
            f"{name} must be a whole number from {least} to {most}, but is {number!r:.60}.{hint}"
        )
    return int(number)


def _from_digits(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value


def one_each(value: Any, name: str, size: int, item: str) -> Real:
    """A scalar, or one value per `item` as a vector, row or column, as a private `(size,)` array."""
    values = as_numbers(value, name, float)
    if values.size == 1:
        return np.full(size, values.item())
    if values.size != size or size not in values.shape:
        given = f"{values.size} values" if values.ndim == 1 else f"shape {values.shape}"
        raise InputError(f"{name} has {given}; give one value for all, or one for each {item} ({size}).")
    return values.reshape(size)


def bounded(
    value: Any,
    name: str,
    size: int,
    item: str,
    low: float,
    high: float,
    rule: str,
    negative: str = "",
    *,
    also: float = math.nan,
) -> Real:
    """`one_each`, read-only, with every value in `[low, high]` or equal to `also`.

    The error says that `name` must be `rule`, and adds the hint `negative` for a value below zero.
    """
    values = one_each(value, name, size, item)
    inside = (values >= low) & (values <= high) | (values == also)
    if not inside.all():
        first = int(inside.argmin())
        where = f" for {item} {first}" if size > 1 and as_array(value).size != 1 else ""
        hint = f" {negative}" if negative and values[first] < 0 else ""
        raise InputError(f"{name} must be {rule}, but is {values[first]:g}{where}.{hint}")
    return read_only(values)


TINY = float(np.finfo(float).tiny)
HUGE = float(np.finfo(float).max)
DBM_HINT = "If that is in dBm, convert it to watts with beamkit.from_dbm."
DB_HINT = 'If that is in dB, write it as in "-20 dB".'


def watts(value: Any, name: str, size: int = 1, item: str = "item", *, unlimited: bool = False) -> Real:
    """Positive powers, one per `item`; `unlimited` lets `inf` stand for no limit."""
    high, rule = (math.inf, "a positive power in watts") if unlimited else (HUGE, "a positive, finite power")
    return bounded(value, name, size, item, TINY, high, rule, DBM_HINT)


def positive(value: Any, name: str) -> float:
    """One positive, finite number."""
    number = scalar(value, name)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be positive and finite, but is {number:g}.")
    return number


def per_primary_user(value: Any, name: str, size: int, high: float, rule: str, hint: str = "") -> Real | None:
    """`bounded` from 0 to `high`; `None` if there are neither values nor primary users."""
    if size:
        return bounded(value, name, size, "primary user", 0.0, high, rule, hint)
    if np.size(value):
        raise without_primary_users(name)
    return None


def without_primary_users(name: str) -> InputError:
    """The error for an option that needs them."""
    return InputError(f"{name} is given, but there are no primary users; give their channels too.")


def interference_caps(value: Any, size: int) -> Real:
    """The cap of each primary user in watts, `inf` where there is none."""
    if value is None:
        return read_only(np.full(size, math.inf))
    value = without_units(value, POWER, "max_interference")
    if not one_each(value, "max_interference", size, "primary user").all():
        raise InputError(
            "max_interference is 0, which no computed beam meets exactly. Give a small cap, such as "
            '30 dB under the noise, or leave it out and use the goal "min-leakage".'
        )
    return watts(value, "max_interference", size, "primary user", unlimited=True)


def linear_targets(sinr_db: Any, rate: Any, size: int) -> Real:
    """The SINR that each user needs, from decibels or from `rate = log2(1 + SINR)`; 0 dB by default.

    It is 0 for a user without a target: an entry of `None`, a rate of 0, or `-inf` dB.
    """
    if rate is None:
        given = without_units(0.0 if sinr_db is None else sinr_db, SINR_TARGET, "sinr_db")
        limit = _LARGEST_TARGET_DB
        rule = "between -300 and 300 dB"
        decibels = bounded(given, "sinr_db", size, "user", -limit, limit, rule, also=-math.inf)
        return read_only(10.0 ** (decibels / 10.0))
    if sinr_db is not None:
        raise InputError("Both sinr_db and rate are given; state the targets with one of them.")
    rule = "0 for no target, or from 1e-30 to 99 bit/s/Hz (a rate in bit/s is divided by the bandwidth first)"
    rates = bounded(without_units(rate, RATE, "rate"), "rate", size, "user", 1e-30, 99.0, rule, also=0.0)
    return read_only(np.expm1(math.log(2) * rates))


def indices(value: Any, name: str, size: int | None = None) -> Index:
    """Distinct positions counted from 0, from whole numbers or a boolean mask, all below `size`."""
    if isinstance(value, set | frozenset):
        value = sorted(value)
    numbers = as_numbers(value, name, float).ravel()
    if as_array(value).dtype == bool:
        if size is not None and numbers.size != size:
            raise InputError(f"{name} is a mask of {numbers.size} entries, but needs {size}.")
        return np.flatnonzero(numbers)
    inside = (numbers >= 0) & (numbers < (2**31 if size is None else size)) & (numbers == np.floor(numbers))
    if not inside.all():
        span = "counted from 0" if size is None else f"from 0 to {size - 1}"
        allowed = "nothing, as there are none" if size == 0 else f"whole numbers {span}"
        raise InputError(f"{name} must hold {allowed}, but holds {numbers[inside.argmin()]:g}.")
    positions = numbers.astype(np.intp)
    distinct, repeats = np.unique(positions, return_counts=True)
    if len(distinct) < len(positions):
        raise InputError(f"{name} holds {distinct[repeats.argmax()]} more than once.")
    return positions
