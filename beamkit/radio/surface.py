"""A reconfigurable intelligent surface (RIS), whose elements each reflect with a phase of their own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamkit.errors import InputError
from beamkit.numeric import Complex, Index, finite
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.constraints.kind import records
from beamkit.radio.constraints.phase_bits import checked_bits
from beamkit.radio.declaration import Option, Sizes
from beamkit.text import counted

CHANNELS = ("incident", "reflected", "primary_reflected")
ONE_FOR_THE_BAND = " A surface has one channel for all subcarriers: give that of the centre subcarrier."
_LARGEST = 1e70  # the product of two such entries can still be squared


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Surface(Frozen):
    """A reflecting surface (RIS). With it, the users see `H + (reflected * reflection) @ incident`.

    `design` chooses the `reflection`, whose entries have modulus 1, together with the weights. For
    `design_batch`, each channel may have the batch axes in front. In `Scenario.from_band` it may have
    an axis of subcarriers there; other subcarriers share these channels.

    Args:
        incident: `(elements, antennas)`, from the array to the surface.
        reflected: `(users, elements)`, from the surface to the users; `(users, rx, elements)` for users
            with several antennas.
        primary_reflected: `(primary users, elements)`; `None` if the surface does not reach them.
        phase_bits: The reflection's phases lie on the grid `2πk / 2**phase_bits`; `None` for any phase.

    Examples:
        >>> import beamkit as bk
        >>> surface = bk.Surface(incident=[[1], [1j]], reflected=[[1, 1]])
        >>> design = bk.design(bk.Scenario.from_channels([[2]], noise_power=16, surface=surface))
        >>> print(f"{design.power:.3f} W, and {design.reference_objective:.3f} W without the surface")
        1.000 W, and 4.000 W without the surface
    """

    incident: Complex
    reflected: Complex
    primary_reflected: Complex | None
    phase_bits: int | None

    def __init__(
        self,
        incident: ArrayLike,
        reflected: ArrayLike,
        primary_reflected: ArrayLike | None = None,
        phase_bits: int | str | None = None,
    ) -> None:
        fields: dict[str, Any] = {"primary_reflected": None}
        fields["incident"] = _matrix(incident, "incident", "elements, antennas")
        elements = fields["incident"].shape[-2]
        given: dict[str, Any] = {"reflected": reflected, "primary_reflected": primary_reflected}
        for name, value in given.items():
            if value is None and name != "reflected":
                continue
            axes = "users, elements" if name == "reflected" else "primary users, elements"
            fields[name] = matrix = _matrix(value, name, axes)
            if matrix.shape[-1] != elements:
                raise InputError(
                    f"The surface's {name} ({axes}) has shape {matrix.shape}, but its incident (elements, "
                    f"antennas) has {counted(elements, 'element')}. Transpose the one that is turned."
                )
        fields["phase_bits"] = (
            None if phase_bits is None else checked_bits(phase_bits, "The surface's phase_bits")
        )
        self.__dict__.update(fields)

    @property
    def num_elements(self) -> int:
        """How many phases the surface has."""
        return int(self.incident.shape[-2])

    def __repr__(self) -> str:
        bits = f", {counted(self.phase_bits, 'bit')}" if self.phase_bits else ""
        return f"<Surface: {counted(self.num_elements, 'element')}{bits}>"


def _matrix(value: Any, name: str, axes: str) -> Complex:
    matrix = finite(value, f"The surface's {name}")
    matrix = matrix[None] if matrix.ndim == 1 and name != "incident" else matrix
    if matrix.ndim < 2 or not (matrix.shape[-1] if name == "reflected" else matrix.size):
        raise InputError(f"The surface's {name} must be ({axes}), but has shape {matrix.shape}.")
    if np.abs(matrix).max(initial=0) > _LARGEST:
        raise InputError(f"The surface's {name} has entries above {_LARGEST:g}; rescale it and the noise.")
    return read_only(matrix)


def for_users(surface: Surface, users: Index | None, primary_users: Index | None, rx: int | None) -> Surface:
    """The surface as some of the users and primary users see it; `None` keeps all."""
    reflected, primary = surface.reflected, surface.primary_reflected
    if primary is not None and primary_users is not None:
        primary = primary.take(primary_users, axis=-2) if len(primary_users) else None
    reflected = reflected if users is None else reflected.take(users, axis=-3 if rx else -2)
    return Surface(surface.incident, reflected, primary, surface.phase_bits)


def batch_item(
    surface: Surface, shape: tuple[int, ...], index: tuple[Any, ...], *, has_rx: bool, in_blocks: bool = False
) -> Surface:
    """The surface of one item of a batch with the axes `shape`, whose users may have an axis of antennas."""
    channels = {name: it for name in CHANNELS if (it := getattr(surface, name)) is not None}
    ranks = {name: 2 + (has_rx and name == "reflected") for name in channels}
    if not (batched := [name for name, it in channels.items() if it.ndim > ranks[name]]):
        return surface
    for name in batched:
        batch, own = channels[name].shape[: -ranks[name]], channels[name].shape[-ranks[name] :]
        try:
            channels[name] = np.broadcast_to(channels[name], (*shape, *own))[index]
        except ValueError:
            hint = ONE_FOR_THE_BAND * (in_blocks and batch[-1] not in (1, shape[-1]))
            raise InputError(
                f"The surface's {name} has the batch axes {batch}, but the batch has {shape}."
                + (hint or " Give it the same batch axes, or none.")
            ) from None
    return Surface(**channels, phase_bits=surface.phase_bits)


def as_surface(value: Any) -> Surface:
    """A `Surface`, or one from a dictionary of its arguments."""
    if not isinstance(value, Surface | dict):
        raise InputError(f"surface must be one Surface(incident, reflected), but is {value!r:.60}.")
    return records(value, Surface, "surface")[0]


def _surface(value: Any, sizes: Sizes) -> Surface:
    surface = as_surface(value)
    elements = surface.num_elements
    users, user_axes = ((sizes.users, sizes.rx), "users, rx") if sizes.rx else ((sizes.users,), "users")
    shapes = (elements, sizes.antennas), (*users, elements), (sizes.primary_users, elements)
    axes = "elements, antennas", f"{user_axes}, elements", "primary users, elements"
    for name, shape, words in zip(CHANNELS, shapes, axes, strict=True):
        if (matrix := getattr(surface, name)) is None or (sizes.subcarriers, *shape) == matrix.shape:
            continue
        if matrix.shape != shape:
            in_band = f" In a band, a first axis may count its {sizes.subcarriers} subcarriers."
            hint = in_band if sizes.subcarriers else " Batch axes are for design_batch."
            hint *= matrix.ndim > len(shape)
            raise InputError(
                f"The surface's {name} has shape {matrix.shape}; give ({words}) = {shape}.{hint}"
            )
    return surface


def require_band_for_subcarriers(fields: Mapping[str, Any]) -> None:
    """Refuse a surface whose channels have an axis of subcarriers that the scenario cannot follow."""
    surface, users, primary = fields["surface"], fields["users"], fields["primary_users"]
    to_primary = surface.primary_reflected
    to_users_vary = surface.incident.ndim > 2 or surface.reflected.ndim > 2 + bool(users.rx)
    to_primary_vary = to_primary is not None and max(surface.incident.ndim, to_primary.ndim) > 2
    if (to_users_vary or to_primary_vary) and not fields["block"]:
        raise InputError(
            f"The surface has an axis of subcarriers.{ONE_FOR_THE_BAND} Or use Scenario.from_band."
        )
    if to_primary_vary and not primary.subcarriers:
        raise InputError("The surface's channels vary over the band; give primary_channels that axis too.")


SURFACE = Option(
    "surface",
    "A reflecting surface, as in incident=G.npy,reflected=R.npy,phase_bits=2.",
    _surface,
    metavar="KEY=VALUE,...",
    topic="other",
    record=Surface,
    single=True,
    matrices=dict.fromkeys(CHANNELS, "channels"),
)
