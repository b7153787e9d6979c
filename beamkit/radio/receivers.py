"""One representation of channels, covariances and wideband channels: links made of rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, Real, as_numbers, sparse_product
from beamkit.radio.checks import Frozen, read_only
from beamkit.text import size_text

Kind = Literal["channel", "covariance", "subcarriers", "mimo"]

_EPS, _SINGLE_EPS = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
_ROUND_OFF = 1e-5  # relative asymmetry or negative eigenvalue that single precision or printing explains
_ONE_THREAD = 4096  # entries, below which `vdot` does not wake BLAS's threads


@dataclass(frozen=True, eq=False, repr=False)
class Receivers(Frozen):
    """The served users of a scenario, or its primary users.

    Link `l` owns `F = rows[starts[l]:starts[l + 1]]` and receives the power `|F @ w|^2` from a beam
    `w`. A channel is one link of one row. A covariance `R = F^H F` is one link whose rows are
    mutually orthogonal. A wideband user has one link per subcarrier, next to each other and in order.
    If users have several antennas, each of their links has a row per antenna.

    Attributes:
        rows: `(rows, antennas)`. In a stack of scenarios, a first axis counts the items.
        starts: `(links + 1,)`.
        owner: `(links,)`, the user of each link, never decreasing.
        kind: What was given; `"covariance"` also where only some users have one, since a channel is a
            covariance of rank one.
        names: A name for each user (`""` where it has none), or `None`.
        directions_deg: `(users, 2)` azimuth and elevation (NaN where unknown), or `None`.
        noun: What messages call one of them: `"user"` or `"primary user"`.
        rx: The antennas of each user, if the channels have that axis; otherwise `None`.
    """

    rows: Complex
    starts: Index
    owner: Index
    kind: Kind = "channel"
    names: tuple[str, ...] | None = None
    directions_deg: Real | None = None
    noun: str = "user"
    rx: int | None = None
    interfered: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.rows.strides[-1] != self.rows.itemsize:  # they are viewed as real numbers
            vars(self)["rows"] = self.rows.copy()
        for array in (self.rows, self.starts, self.owner, self.directions_deg):
            if array is not None:
                array.setflags(write=False)

    def __len__(self) -> int:
        return int(self.owner[-1]) + 1 if len(self.owner) else 0

    def __repr__(self) -> str:
        return f"<Receivers: {size_text(len(self), self.rows.shape[1], self.noun)}, kind {self.kind!r}>"

    @property
    def subcarriers(self) -> int:
        """How many each user has; 0 if the channels have no such axis."""
        return len(self.owner) // max(len(self), 1) if self.kind == "subcarriers" else 0

    def received(self, weights: Complex) -> Real:
        """The power in watts, `(links, groups)`, that each link takes from each column of `weights`."""
        images = self.images(weights)
        return self._sum_by_link((images * images.conj()).real, axis=-2)

    def images(self, weights: Complex) -> Complex:
        """`rows @ weights`."""
        return sparse_product(self.rows, weights)

    def gains(self) -> Real:
        """`(links,)`: `|h|^2` of a channel, the trace of a covariance."""
        parts = self.rows.view(np.float64)
        return self._sum_by_link(np.vecdot(parts, parts), axis=-1)

    def entry_gains(self) -> Real:
        """`(links,)`: the mean gain between one transmit antenna and one receive antenna."""
        return self.gains() / (self.rows.shape[-1] * (self.rx or 1))

    def per_user(self, values: Real, combine: np.ufunc) -> Real:
        """One value per link, on the last axis, as one per user, through a ufunc such as `np.minimum`."""
        if len(self.owner) == len(self):
            return values
        return combine.reduceat(values, np.searchsorted(self.owner, np.arange(len(self))), axis=-1)

    def per_link(self, values: np.ndarray) -> np.ndarray:
        """One value per user, on the last axis, as one per link."""
        return values if values.shape[-1] == len(self.owner) else values[..., self.owner]

    def take(self, users: Index) -> "Receivers":
        """Only `users`, in that order."""
        links, num_links = _ranges(np.searchsorted(self.owner, np.arange(len(self) + 1)), users)
        rows, num_rows = _ranges(self.starts, links)
        return replace(
            self,
            rows=self.rows[..., rows, :],
            starts=_starts(num_rows),
            owner=np.repeat(np.arange(len(users)), num_links),
            names=self.names and tuple(self.names[user] for user in users),
            directions_deg=None if self.directions_deg is None else self.directions_deg[users],
        )

    def described(self, names: Any, directions_deg: Any) -> "Receivers":
        """The same receivers with checked names and directions; either may be `None`."""
        if names is None and directions_deg is None:
            return self
        return replace(
            self,
            names=None if names is None else _names(names, len(self), self.noun),
            directions_deg=None
            if directions_deg is None
            else _directions(directions_deg, len(self), self.noun),
        )

    def as_array(self) -> Complex:
        """The channels in the shape in which they are given; covariances are multiplied out again."""
        if self.kind == "covariance":
            return read_only(np.array([F.conj().T @ F for F in np.split(self.rows, self.starts[1:-1])]))
        return self.as_given(self.rows.reshape(-1, self.rx, self.rows.shape[1]) if self.rx else self.rows)

    def as_given(self, values: Complex) -> Complex:
        """Values with a first axis of links, with the users' axis instead, after any of subcarriers."""
        if self.kind != "subcarriers":
            return values
        return values.reshape(len(self), self.subcarriers, *values.shape[1:]).swapaxes(0, 1)

    def _sum_by_link(self, values: Real, axis: int) -> Real:
        one_row_each = values.shape[axis] == len(self.owner)
        return values if one_row_each else np.add.reduceat(values, self.starts[:-1], axis=axis)


class Isolated(Receivers):
    """Users who hear only their own group's beam. They give bounds that hold for all combiners."""

    interfered = False


_NO_STARTS, _NO_LINKS = read_only(np.zeros(1, dtype=np.intp)), read_only(np.zeros(0, dtype=np.intp))


@lru_cache(maxsize=16)
def no_primary_users(num_antennas: int) -> Receivers:
    """The empty set of primary users."""
    return Receivers(np.empty((0, num_antennas), dtype=complex), _NO_STARTS, _NO_LINKS, noun="primary user")


def from_channels(channels: Any, name: str, noun: str = "user") -> Receivers:
    """One link per row of `channels`, which is `(users, antennas)` or one user's `(antennas,)`."""
    rows = as_numbers(channels, name)
    if rows.ndim == 1:
        rows = rows[None] if rows.size else rows.reshape(0, 0)
    if rows.ndim != 2:
        hint = (
            " For a batch, pick one item or use design_batch; for subcarriers, covariances or receive "
            "antennas, use Scenario.from_subcarriers, Scenario.from_covariances or Scenario.from_mimo."
        )
        raise InputError(
            f"{name} must be ({noun}s, antennas), but has shape {rows.shape}.{hint if rows.ndim else ''}"
        )
    _require_finite(rows, name, (noun, "antenna"))
    starts = np.arange(len(rows) + 1)
    return Receivers(rows, starts, starts[:-1], noun=noun)


def from_subcarriers(channels: Any, name: str, noun: str = "user", *, has_rx: bool = False) -> Receivers:
    """One link per user and subcarrier, from `(subcarriers, users, antennas)`; `rx` may follow `users`."""
    values, rx_axis = as_numbers(channels, name), ["receive antenna"] * has_rx
    if values.ndim != 3 + has_rx or not (values.size if has_rx else len(values)):
        axes = f"subcarriers, {noun}s, rx, antennas" if has_rx else f"subcarriers, {noun}s, antennas"
        hint = " For an axis of receive antennas, give streams." * (values.ndim == 4 and noun == "user")
        hint = (
            " Without an axis of receive antennas, leave streams out." * (values.ndim == 3)
            if has_rx
            else hint
        )
        raise InputError(f"{name} must be ({axes}), but has shape {values.shape}.{hint}")
    _require_finite(values, name, ("subcarrier", noun, *rx_axis, "antenna"))
    owner, rx = np.arange(values.shape[1]).repeat(len(values)), values.shape[2] if has_rx else None
    starts = np.arange(len(owner) + 1) * (rx or 1)
    rows = np.ascontiguousarray(values.swapaxes(0, 1)).reshape(starts[-1], values.shape[-1])
    return Receivers(rows, starts, owner, "subcarriers", noun=noun, rx=rx)


def from_mimo(channels: Any, name: str, noun: str = "user") -> Receivers:
    """One link per user, from `(users, rx, antennas)`."""
    values = as_numbers(channels, name)
    if values.ndim != 3 or not values.size:
        hint = " For one user, give H[None]; for a batch, use design_batch with streams."
        raise InputError(
            f"{name} must be ({noun}s, rx, antennas) with no empty axis, but has shape {values.shape}.{hint}"
        )
    _require_finite(values, name, (noun, "receive antenna", "antenna"))
    users, rx, antennas = values.shape
    rows = np.ascontiguousarray(values).reshape(-1, antennas)
    return Receivers(rows, np.arange(users + 1) * rx, np.arange(users), "mimo", noun=noun, rx=rx)


def from_covariances(covariances: Any, name: str, noun: str = "user") -> Receivers:
    """One link per matrix of `(users, antennas, antennas)`, held as the rows `sqrt(λ) v^H` of its eigenpairs.

    Eigenvalues at the level of the matrix's own round-off are dropped. That level is the precision
    of its entries or, if larger, what its most negative eigenvalue shows.
    """
    given = as_numbers(covariances, name)
    matrices = given[None] if given.ndim == 2 else given
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.shape[1]:
        raise InputError(f"{name} must be ({noun}s, antennas, antennas), but has shape {given.shape}.")
    _require_finite(matrices, name, (noun, "row", "column"))
    adjoints = matrices.conj().swapaxes(1, 2)
    largest = np.abs(matrices).max(axis=(1, 2))
    skewed = np.abs(matrices - adjoints).max(axis=(1, 2)) > _ROUND_OFF * largest
    if skewed.any():
        raise InputError(
            f"{name} is not Hermitian for {noun} {skewed.argmax()}. "
            "A covariance is the mean of outer(h.conj(), h) over the channel rows h."
        )
    values, vectors = np.linalg.eigh((matrices + adjoints) / 2)
    low, top = values[:, 0], values[:, -1]
    if (indefinite := low < -_ROUND_OFF * np.maximum(top, largest)).any():
        user = indefinite.argmax()
        raise InputError(
            f"{name} is not positive semidefinite for {noun} {user}: its eigenvalues run from "
            f"{low[user]:.3g} to {top[user]:.3g}. If it was saved as text, keep more digits."
        )
    single = str(getattr(covariances, "dtype", "")).endswith(("float32", "complex64"))
    precision = _SINGLE_EPS if single else _EPS * matrices.shape[1]
    keep = values > np.maximum(precision * top, -2 * low)[:, None]
    keep[:, -1] = True
    factors = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.conj().swapaxes(1, 2)
    rows = np.ascontiguousarray(factors[:, ::-1][keep[:, ::-1]])
    return Receivers(rows, _starts(keep.sum(axis=1)), np.arange(len(matrices)), "covariance", noun=noun)


def concatenate(parts: Sequence[Receivers]) -> Receivers:
    """Several non-empty sets of narrowband receivers on the same antennas, one after another."""
    starts = _starts(np.concatenate([np.diff(part.starts) for part in parts]))
    names = tuple(name for part in parts for name in part.names or [""] * len(part))
    directions = np.concatenate(
        [
            np.full((len(part), 2), np.nan) if part.directions_deg is None else part.directions_deg
            for part in parts
        ]
    )
    return Receivers(
        np.concatenate([part.rows for part in parts]),
        starts,
        np.arange(len(starts) - 1),
        "covariance" if any(part.kind == "covariance" for part in parts) else "channel",
        names if any(names) else None,
        None if np.isnan(directions).all() else directions,
        parts[0].noun,
    )


def _starts(sizes: Index) -> Index:
    return np.concatenate([_NO_STARTS, np.cumsum(sizes)])


def _ranges(starts: Index, chosen: Index) -> tuple[Index, Index]:
    """The ranges `starts[i]:starts[i + 1]` of the `chosen` i, end to end, and their lengths."""
    sizes = starts[chosen + 1] - starts[chosen]
    return np.arange(sizes.sum()) + np.repeat(starts[chosen] - _starts(sizes)[:-1], sizes), sizes


def _energy(values: Complex) -> float:
    if values.size < _ONE_THREAD:
        return float(np.vdot(values, values).real)
    with np.errstate(all="ignore"):
        return np.add.reduce(np.vecdot(values, values).real, axis=None)


def _require_finite(values: Complex, name: str, axes: tuple[str, ...]) -> None:
    # One pass finds NaN, infinity and overflow alike.
    if math.isfinite(_energy(values)):
        return
    bad = np.argwhere(~np.isfinite(values))
    if not len(bad):
        raise InputError(
            f"{name} has entries so large that their squares overflow; rescale it and the noise."
        )
    what = "NaN" if np.isnan(values[tuple(bad[0])]) else "infinite"
    where = ", ".join(f"{axis} {index}" for axis, index in zip(axes, bad[0], strict=True))
    more = f" ({len(bad)} entries are not finite)" if len(bad) > 1 else ""
    noun = next(axis for axis in axes if axis.endswith("user"))
    raise InputError(f"{name} is {what} at {where}{more}. Fill in the value or leave that {noun} out.")


def _names(names: Any, size: int, noun: str) -> tuple[str, ...]:
    listed = np.asarray(names, dtype=object).ravel()
    if len(listed) != size:
        raise InputError(f"There are {len(listed)} names for {size} {noun}s; give one name per {noun}.")
    return tuple("" if name is None else str(name) for name in listed)


def _directions(directions_deg: Any, size: int, noun: str) -> Real:
    angles = np.atleast_1d(as_numbers(directions_deg, f"The directions of the {noun}s", float))
    if angles.shape == (size,):
        angles = np.column_stack([angles, np.zeros(size)])
    elif size == 1 and angles.shape == (2,):
        angles = angles[None]
    if angles.shape != (size, 2):
        raise InputError(
            f"The directions of the {size} {noun}s have shape {angles.shape}; "
            f"give one azimuth, or one (azimuth, elevation) pair, per {noun}."
        )
    if (bad := np.isinf(angles[:, 0]) | (np.abs(angles[:, 1]) > 90)).any():
        raise InputError(
            f"The direction of {noun} {bad.argmax()} is {angles[bad.argmax()].tolist()}; the azimuth must be "
            "finite and the elevation, measured from the horizon, within ±90 degrees."
        )
    return angles
