"""From a file to an array `(..., users, antennas)`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError


@dataclass(frozen=True)
class Reading:
    """An array and how it was read."""

    array: NDArray[np.complex128]
    variable: str
    batch_shape: tuple[int, ...]
    users: tuple[int, ...]
    notes: tuple[str, ...]


def read(
    path: str | Path,
    *,
    covariances: bool = False,
    variable: str | None = None,
    axes: str | None = None,
    conjugate: bool = False,
    index: int | None = None,
    users: Any = None,
    tx: int | str | None = None,
) -> Reading:
    """Read one variable of a .npy, .npz or MAT file."""
    from scipy.io import loadmat

    try:
        held = loadmat(path) if str(path).endswith(".mat") else np.load(path)
        held = {"array": held} if isinstance(held, np.ndarray) else dict(held)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    names = [name for name in held if not name.startswith("__") and variable in (None, name)]
    if len(names) != 1:
        raise InputError(f"Choose a variable of {path} with variable= (--variable).")
    if tx is not None:
        raise InputError(f"{path} has no tx axis.")
    array = np.atleast_2d(held[names[0]]).astype(complex)
    if axes is not None:
        order = axes.split(",")
        array = np.moveaxis(array, [order.index("user"), order.index("antenna")], [-2, -1])
    rank = 3 if covariances else 2
    batch_shape = array.shape[:-rank]
    if index is not None:
        array = array[np.unravel_index(index, batch_shape)] if batch_shape else array
    kept = np.arange(array.shape[-rank])[slice(None) if users is None else list(users)]
    array = array.take(kept, axis=-rank)
    return Reading(array.conj() if conjugate else array, names[0], batch_shape, tuple(kept.tolist()), ())


def read_channels(path: str | Path, **options: Any) -> NDArray[np.complex128]:
    """Channels `(..., users, antennas)`."""
    return read(path, **options).array


def read_covariances(path: str | Path, **options: Any) -> NDArray[np.complex128]:
    """Covariances `(..., users, antennas, antennas)`."""
    return read(path, covariances=True, **options).array
