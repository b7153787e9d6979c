"""The arrays that every layer works on, and the first checks on the numbers that a caller gives."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamkit.errors import InputError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | None

_ASYMMETRY = 1e-5  # of the largest entry: admits matrices that were multiplied out in single precision
_LARGE_WEIGHTS = 50_000
_TRACED_AXES = 6  # rx, rx antenna, tx, tx antenna, time, frequency


def is_whole(value: object) -> TypeGuard[int]:
    """Whether `value` is an integer of Python's or NumPy's. `True` and `2.0` are not."""
    return isinstance(value, (int, np.integer)) and not isinstance(value, bool)


def check_seed(seed: object) -> None:
    """Refuse anything but a `Seed`."""
    if not (seed is None or (seed >= 0 if is_whole(seed) else isinstance(seed, np.random.Generator))):
        raise InputError(f"seed is {seed!r:.60}; give a whole number, 0 or more, or a numpy Generator.")


def as_numbers(value: Any, name: str, dtype: type = complex) -> NDArray[Any]:
    """A private, C-ordered, double-precision copy of an array, scalar or tensor, or of nested lists of them.

    `dtype` is `complex` or `float`. Whether the entries are finite is left to the caller, who can
    name the culprit better.
    """
    try:
        array = as_array(value)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} is not a regular array; give every row the same length.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but got {value!r:.60}.")
    if array.dtype.kind == "c" and dtype is float:
        raise InputError(f"{name} must be real, but is complex.")
    return np.array(array, dtype=dtype, order="C")


def as_array(value: Any) -> NDArray[Any]:
    """`np.asarray` that also takes any torch tensor and ray tracing's pairs, and reads a mask as NaN."""
    if hasattr(value, "resolve_conj"):  # a torch tensor, recognised without importing torch
        value = value.detach().cpu().to_dense()
        if value.is_complex() or value.is_floating_point():  # NumPy lacks complex32 and bfloat16
            value = value.cdouble() if value.is_complex() else value.double()
        return np.asarray(value.numpy(force=True))
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, complex}:
        parts = np.asarray([as_array(part) for part in value])
        return parts[0] + 1j * parts[1] if is_traced_pair(value) else parts
    return np.asarray(value)


def is_traced_pair(value: Any) -> bool:
    """Whether `value` is the real and imaginary part of a channel, as Sionna's ray tracing returns them.

    They are a tuple or a list of two Dr.Jit tensors. Converted to NumPy or PyTorch, they are told from
    two real channels by having all six axes of a frequency response.
    """

    def is_part(part: Any) -> bool:
        if type(part).__module__.startswith("drjit"):
            return type(part).__name__.startswith("Tensor")
        return getattr(part, "ndim", 0) >= _TRACED_AXES and "float" in str(part.dtype)

    return isinstance(value, list | tuple) and len(value) == 2 and all(map(is_part, value))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], field: str) -> Complex:
    """Independent entries of variance 1, real or circular as `field` says."""
    if field == "real":
        return rng.standard_normal(shape).astype(complex)
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * 0.5**0.5


def normalised(vectors: NDArray[Any], axis: int) -> NDArray[Any]:
    """The vectors along `axis` at unit length. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def eigenvectors(matrices: Complex) -> Complex:
    """Those of a stack of Hermitian matrices, as columns, the largest eigenvalue's first.

    Two antennas are the usual case, and there a rotation in closed form is ten times as quick as LAPACK.
    """
    if matrices.shape[-1] != 2:
        return np.linalg.eigh(matrices).eigenvectors[..., ::-1]
    corner, spread = matrices[..., 1, 0], (matrices[..., 0, 0] - matrices[..., 1, 1]).real
    angle = np.arctan2(2 * np.abs(corner), spread) / 2
    cosine, sine = np.cos(angle), np.sin(angle) * np.where(corner == 0, 1, np.sign(corner))
    return np.stack([cosine, -sine.conj(), sine, cosine], axis=-1).reshape(matrices.shape)


def where(condition: Any, chosen: Any, other: Any) -> Any:
    """`np.where` for figures that are arrays in a stack, but plain numbers for one item."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)
    return chosen if condition else other


def equal_columns(mask: Mask) -> list[tuple[Index, Index]]:
    """For each distinct column of a matrix of booleans: where it is true, and the columns that equal it."""
    members: dict[bytes, list[int]] = {}
    for column, bits in enumerate(np.packbits(mask.T, axis=1)):
        members.setdefault(bits.tobytes(), []).append(column)
    return [(mask[:, columns[0]].nonzero()[0], np.array(columns)) for columns in members.values()]


def sparse_product(rows: Complex, weights: Complex) -> Complex:
    """`rows @ weights`. In a large network, a beam costs only what the antennas that send it cost."""
    if weights.shape[-2] * weights.shape[-1] < _LARGE_WEIGHTS or np.count_nonzero(weights) > weights.size / 4:
        return rows @ weights
    images = np.empty((*weights.shape[:-2], rows.shape[-2], weights.shape[-1]), complex)
    for antennas, columns in equal_columns(np.logical_or.reduce(weights.reshape(-1, *weights.shape[-2:]))):
        images[..., columns] = rows[..., antennas] @ weights[..., antennas[:, None], columns]
    return images


def nearest_codes(values: Complex, phases: int) -> Index:
    """For each entry, the `k` from 0 to `phases - 1` for which `2πk / phases` is nearest to its phase."""
    return np.rint(np.angle(np.nan_to_num(values)) * (phases / (2 * np.pi))).astype(np.intp) % phases


def as_count(value: Any, name: str) -> int:
    """A whole number of at least 1."""
    if not is_whole(value) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, but is {value!r}.")
    return int(value)


def finite(value: ArrayLike, name: str, dtype: type = complex) -> NDArray[Any]:
    """A copy of `value` in double precision, with no NaN or infinity in it."""
    array = as_numbers(_filled(value), name, dtype)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name}{where} is NaN or infinite; every entry must be a finite number.")
    return array


def _filled(value: Any) -> Any:
    """A sparse matrix, or each one in a list, as a full array."""
    if isinstance(value, list | tuple):
        return [entry.toarray() if hasattr(entry, "toarray") else entry for entry in value]
    return value.toarray() if hasattr(value, "toarray") else value


def as_hermitian(value: ArrayLike, name: str, wanted: str, most_axes: int = 3) -> Complex:
    """An exactly Hermitian copy of a matrix or of a stack of them. `wanted` is the shape to ask for."""
    array = finite(value, name)
    if not 2 <= array.ndim <= most_axes or not 0 < array.shape[-1] == array.shape[-2]:
        raise InputError(f"{name} has shape {array.shape}; give it the shape {wanted}.")
    for i, matrix in enumerate(array.reshape(-1, *array.shape[-2:])):
        mirror = matrix.conj().T
        asymmetry, largest = np.abs(matrix - mirror).max(), np.abs(matrix).max()
        if asymmetry > _ASYMMETRY * largest:
            culprit = f"{name}[{i}]" if array.ndim == 3 else name
            raise InputError(
                f"{culprit} is not Hermitian: it differs from its conjugate transpose by {asymmetry:.3g}, "
                f"and its largest entry is {largest:.3g}. If you mean its Hermitian part, pass (A + A^H) / 2."
            )
        matrix[:] = (matrix + mirror) / 2
    return array


def quadratic(matrices: np.ndarray, columns: Complex) -> Real:
    """`(..., count, columns)`: `w^H A w` for semidefinite `(..., count, n, n)`, and each column `w`.

    Diagonals may stand as `(..., count, 1, n)`, and multiples of the identity as `(..., count, 1, 1)`.
    """
    if matrices.shape[-2] > 1:
        columns = columns[..., None, :, :]
        return np.vecdot(columns.mT, (matrices @ columns).mT).real.clip(0)
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real * np.vecdot(columns.mT, columns.mT).real[..., None, :]
    return matrices[..., 0, :].real @ (columns * columns.conj()).real
