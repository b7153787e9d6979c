"""Two errors of a channel estimate: one that counts as noise at a user, and one at a primary user.

Everything here also takes a stack of scenarios, whose `error_covariance` always has four axes.
"""

from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Mask, Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.declaration import Option, Sizes
from beamkit.radio.quantities import RATIO, VARIANCE
from beamkit.radio.receivers import Receivers

_ROUND_OFF = 1e-5  # relative asymmetry or negative eigenvalue that single precision or printing explains
_EXACT = 1e-13  # the same for double precision


def _error_covariance(value: Any, sizes: Sizes) -> np.ndarray:
    values, users, antennas = as_numbers(value, "error_covariance"), sizes.users, sizes.antennas
    values = np.atleast_1d(values)
    shapes = (), (1,), (antennas,), (antennas, antennas)
    if len(values) not in (1, users) or values.shape[1:] not in shapes:
        raise InputError(
            f"error_covariance has shape {values.shape}; give one variance for all, or (users,), "
            f"(users, antennas) or (users, antennas, antennas), with {users} users and {antennas} antennas."
        )
    values = values[:, 0] if values.shape[1:] == (1,) else values
    cleaned, is_valid = semidefinite(as_matrices(values))
    if not is_valid.all():
        rule = f"real, finite and at least 0, but is not for user {is_valid.argmin()}. {checks.DB_HINT}"
        if values.ndim == 3:
            rule = (
                f"finite, Hermitian and positive semidefinite, but is not for user {is_valid.argmin()}. It "
                "is the mean of outer(e.conj(), e) over the errors e of the user's channel row."
            )
        raise InputError(f"error_covariance must be {rule}")
    return checks.read_only(cleaned.reshape(values.shape).repeat(users if len(values) == 1 else 1, axis=0))


def _primary_channel_error(value: Any, sizes: Sizes) -> Real | None:
    name, rule = "primary_channel_error", "at least 0 and finite"
    return checks.per_primary_user(value, name, sizes.primary_users, checks.HUGE, rule, checks.DB_HINT)


ESTIMATES = (
    Option(
        "error_covariance",
        "The absolute variance of an error that counts as noise: per user (0.1,0.2), or per user and "
        "antenna (0.1,0.2;0.3,0).",
        _error_covariance,
        VARIANCE,
        ("users", "antennas", "antennas"),
        metavar="VARIANCE",
        topic="other",
        version=3,
    ),
    Option(
        "primary_channel_error",
        "The relative variance of the error in the primary users' channels, as in -20dB.",
        _primary_channel_error,
        RATIO,
        ("primary users",),
        metavar="RATIO",
        topic="other",
        version=3,
    ),
)


def as_matrices(covariance: np.ndarray) -> np.ndarray:
    """An `error_covariance` as `(..., users, 1, 1)`, `(..., users, 1, antennas)` or square matrices."""
    return np.expand_dims(covariance, (1, 2)[: max(3 - covariance.ndim, 0)])


@np.errstate(all="ignore")
def semidefinite(matrices: np.ndarray) -> tuple[np.ndarray, Mask]:
    """What `as_matrices` gives, without what round-off spoilt; and for each user whether it is valid."""
    if matrices.shape[-2] == 1:
        is_valid = (matrices.real >= 0) & (matrices.real < np.inf) & (matrices.imag == 0)
        return np.array(matrices.real, float), is_valid.all(axis=(-2, -1))
    is_finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    given = np.where(is_finite, matrices, 0).astype(complex)
    hermitian, largest = (given + given.conj().mT) / 2, np.abs(given).max(axis=(-2, -1))
    values, vectors = np.linalg.eigh(hermitian)
    faults = np.maximum(np.abs(given - hermitian).max(axis=(-2, -1)), -values[..., 0])
    excess = vectors * values.clip(max=0)[..., None, :] @ vectors.conj().mT
    is_spoilt = values[..., :1, None] < -_EXACT * values[..., -1:, None]
    is_valid = is_finite[..., 0, 0] & (faults <= _ROUND_OFF * np.maximum(largest, values[..., -1]))
    return hermitian - is_spoilt * (excess + excess.conj().mT) / 2, is_valid


def least_variance(covariance: np.ndarray) -> Real:
    """`(..., users)`: the error adds at least this much noise per watt."""
    matrices = as_matrices(covariance)
    return matrices.min(axis=(-2, -1)) if matrices.shape[-2] == 1 else np.zeros(matrices.shape[:-2])


def primary_error_power(primary: Receivers, relative: Real) -> Real:
    """`(..., links)`: the absolute variance of the error in each entry of the primary users' channels."""
    return relative[..., primary.owner] * primary.entry_gains()
