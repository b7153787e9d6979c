"""Decibels. Every ratio here is a ratio of powers, and every power is in watts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import as_numbers


def to_db(ratio: ArrayLike) -> Any:
    """A power ratio in decibels, `10 log10(ratio)`; zero gives `-inf`.

    Returns:
        A float for a scalar, otherwise an array of the same shape.
    """
    values = as_numbers(ratio, "A power", float)
    if (values < 0).any():
        raise InputError(
            f"A negative power ({np.nanmin(values):g}) has no value in decibels. Is it in decibels already?"
        )
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(values)
    return decibels if values.ndim else float(decibels)


def from_db(decibels: ArrayLike) -> Any:
    """The power ratio `10^(decibels / 10)`.

    Returns:
        A float for a scalar, otherwise an array of the same shape.
    """
    values = as_numbers(decibels, "A value in decibels", float)
    with np.errstate(over="ignore"):
        ratio = 10 ** (values / 10)
    return ratio if values.ndim else float(ratio)


def to_dbm(watts: ArrayLike) -> Any:
    """Watts as decibels over one milliwatt: 1 W is 30 dBm, and zero gives `-inf`."""
    return to_db(watts) + 30


def from_dbm(dbm: ArrayLike) -> Any:
    """Decibels over one milliwatt as watts: 30 dBm is 1 W."""
    return from_db(as_numbers(dbm, "A value in dBm", float) - 30)
