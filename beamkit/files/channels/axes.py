"""Which stored axis is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError, did_you_mean, unknown_choice
from beamkit.files.channels.dimensions import axes_from_dimensions
from beamkit.files.channels.names import label_order, may_be_angle, role_of
from beamkit.files.channels.parts import Polar, is_swapped, pair_names, polar_units
from beamkit.files.channels.text.numbers import parse_number
from beamkit.files.channels.variables import Caution, UndecidedError, Variable, Window, no_labels, to_complex
from beamkit.numeric import Real
from beamkit.text import shape_text

PRESETS = {
    "sionna": "batch,user,rx,tx,antenna,symbol,subcarrier",
    "sionna-rt": "user,rx,tx,antenna,time,frequency",
    "deepmimo": "user,rx,antenna,subcarrier",
}
ROLES = ("user", "rx", "tx", "antenna")
PARTS = ("reim", "magphase")  # an axis of length 2 that holds the parts of each complex number


class Coordinate(NamedTuple):
    """A quantity along one axis, such as the azimuth of a measured pattern.

    Attributes:
        axis: Among the batch axes and then the user axis.
        values: One per position, or `None` if only the name of the axis is known.
    """

    axis: int
    values: Real | None


@dataclass(frozen=True)
class Layout:
    """A variable with one name for each axis. Any name outside `ROLES` and `PARTS` is a batch axis.

    `is_assumed` says that neither the user nor the file named the axes.
    """

    variable: Variable
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    is_assumed: bool = False
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)

    @property
    def batch_axes(self) -> list[int]:
        """Positions of the batch axes."""
        return [k for k, name in enumerate(self.names) if name not in ROLES + PARTS]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Lengths of the batch axes."""
        return tuple(self.variable.shape[k] for k in self.batch_axes)

    def length(self, role: str) -> int:
        """The length of an axis, which is 1 if the file has none."""
        return self.variable.shape[self.names.index(role)] if role in self.names else 1


def lay_out(
    variable: Variable, axes: str | Sequence[str] | None, *, covariances: bool, subcarriers: bool = False
) -> Layout:
    """Name the axes as the caller says, else as the file says, else as `(..., user, antenna)`.

    With `subcarriers`, that default is `(..., subcarrier, user, antenna)`.
    """
    antenna_axes = 2 if covariances else 1
    notes: list[str] = []
    own = None
    if axes is not None:
        variable, names = _fit(variable, _parse(axes))
        notes += _contradictions(variable, names)
    elif variable.dimensions and (own := axes_from_dimensions(variable.dimensions, antenna_axes)):
        names = own
        read_as = f"; read as {','.join(own)}" * (tuple(own) != variable.dimensions)
        notes.append(f"The file gives its axes as {', '.join(variable.dimensions)}{read_as}.")
    else:
        names = _default(variable, antenna_axes, subcarriers=subcarriers)
        notes += _assumption(variable, names)
    _check(variable, names, antenna_axes)
    layout = Layout(variable, tuple(names), tuple(notes), axes is None and not own)
    return _sorted_by_labels(replace(layout, coordinates=_coordinates(layout)))


def merge_parts(layout: Layout, *, units_given: bool) -> Layout:
    """The layout without its `reim` or `magphase` axis. With `units_given`, unlabelled parts are polar."""
    axis = next((k for k, name in enumerate(layout.names) if name in PARTS), None)
    if axis is None:
        return layout
    variable = layout.variable
    labels = list(variable.labels(axis)) or ["", ""]
    order = (1, 0) if is_swapped(*labels) else (0, 1)
    polar = polar_units(*(labels[k] for k in order))
    is_named_polar = "phase" in layout.names[axis] + "".join(variable.dimensions[axis : axis + 1]).lower()
    if not polar and (is_named_polar or (units_given and not pair_names(labels))):
        polar = Polar()

    def load(window: Window) -> NDArray[Any]:
        parts = variable.load((*window[:axis], slice(0, 2), *window[axis:])).real
        return to_complex(*(np.take(parts, k, axis) for k in order))

    shape = variable.shape[:axis] + variable.shape[axis + 1 :]
    merged = replace(
        variable, shape=shape, kind="complex", load=load, dimensions=(), labels=no_labels, polar=polar
    )
    return replace(layout, variable=merged, names=layout.names[:axis] + layout.names[axis + 1 :])


def preset_of(axes: object) -> str | None:
    """The name of the preset that `axes` is, if it is one."""
    name = axes.strip(" ()[]").lower().replace("_", "-") if isinstance(axes, str) else None
    return name if name in PRESETS else None


def likely_preset(variable: Variable) -> str | None:
    """The Sionna preset for a complex array with six or seven unnamed axes, which little else has."""
    return (
        None
        if variable.dimensions or variable.is_real
        else {7: "sionna", 6: "sionna-rt"}.get(len(variable.shape))
    )


def _coordinates(layout: Layout) -> dict[str, Coordinate]:
    """What the file, or the name of an axis, says about the positions on the batch and user axes."""
    variable, names = layout.variable, layout.names
    found: dict[str, Coordinate] = {}
    leading = layout.batch_axes + [k for k, name in enumerate(names) if name == "user"]
    for place, axis in enumerate(leading):
        labels, length = variable.labels(axis), variable.shape[axis]
        name = names[axis] if may_be_angle(names[axis]) else "".join(variable.dimensions[axis : axis + 1])
        order = label_order(labels) if names[axis] in ROLES else []  # as `_sorted_by_labels` reads them
        numbers = [parse_number(labels[k]) for k in order or range(len(labels))]
        own: dict[str, Real | None] = {name: None} if may_be_angle(name) else {}
        if numbers and None not in numbers:
            own[name] = np.real(np.array(numbers))
        own |= {key: it for key, it in variable.coordinates.get(axis, {}).items() if len(it) == length}
        found |= {key: Coordinate(place, values) for key, values in own.items()}
    return found


def _sorted_by_labels(layout: Layout) -> Layout:
    """Users and antennas in the order of the numbers in their labels."""
    for axis, name in enumerate(layout.names):
        variable = layout.variable
        if name in ROLES and (order := label_order(variable.labels(axis))):

            def load(
                window: Window, stored: Variable = variable, axis: int = axis, order: list[int] = order
            ) -> NDArray[Any]:
                whole = stored.load((*window[:axis], slice(None), *window[axis + 1 :]))
                return whole.take(order[window[axis]], axis)

            note = f"The {name} axis was put in the order of the numbers in its labels."
            layout = replace(layout, variable=replace(variable, load=load), notes=(*layout.notes, note))
    return layout


def _parse(axes: str | Sequence[str]) -> list[str]:
    if isinstance(axes, list | tuple) and all(isinstance(name, str) for name in axes):
        axes = ",".join(axes)
    if not isinstance(axes, str):
        raise InputError(f"axes must be names such as 'antenna,user', or a preset, but got {axes!r}.")
    text = axes.strip(" ()[]").lower()
    names = re.split(r"\s*,\s*|\s+", PRESETS.get(preset_of(text) or "", text))
    names = [name[:-1] if name in ("users", "antennas") else name for name in names]
    if len(names) == 1 and names != ["antenna"]:
        raise InputError(
            f"{unknown_choice('axes preset', axes, PRESETS)} Or name the axes, as in 'antenna,user'."
        )
    if "" in names or names.count("...") > 1:
        raise InputError(f"axes= (--axes) {axes!r} needs one name per axis, as in 'antenna,user,sample'.")
    for name in names:
        absent = [role for role in ("user", "antenna") if role not in names]
        hint = did_you_mean(role_of(name) if role_of(name) in absent else name, absent)
        if hint and name not in ROLES + PARTS:
            raise InputError(f"In axes= (--axes), {name!r} would be a batch axis.{hint}")
    return names


def _fit(variable: Variable, names: list[str]) -> tuple[Variable, list[str]]:
    """Match names to axes, restoring those that MATLAB drops and those that a flat table merges."""
    shape = variable.shape
    if "..." in names:
        place = names.index("...")
        names = names[:place] + ["batch"] * (len(shape) - len(names) + 1) + names[place + 1 :]
    spare = len(names) - len(shape)
    parts = [k for k, name in enumerate(names) if name in PARTS]
    if spare == 1 and len(shape) == 2 and parts and variable.is_real:
        merged = min(parts[0], 1)
        if shape[merged] % 2 == 0:
            halved = [shape[0] // (2 - merged), shape[1] // (1 + merged)]
            halved.insert(parts[0], 2)
            return _reshaped(variable, tuple(halved)), names
    elif spare > 0 and variable.matlab and "antenna" not in names[-spare:]:

        def load_padded(window: Window) -> NDArray[Any]:
            return variable.load(window[: len(shape)])[(..., *[None] * spare)]

        return replace(variable, shape=shape + (1,) * spare, load=load_padded), names
    elif names == ["antenna"] and len(shape) == 2 and 1 in shape:
        return _reshaped(variable, (prod(shape),)), names
    if spare:
        raise InputError(
            f"axes= (--axes) names {len(names)} axes ({','.join(names)}), but {variable} has {len(shape)}. "
            f"Give one name to each; any name but {', '.join(ROLES + PARTS)} and path is a batch axis."
        )
    return variable, names


def _reshaped(variable: Variable, shape: tuple[int, ...]) -> Variable:
    def load(window: Window) -> NDArray[Any]:
        return variable.load((slice(None),) * len(variable.shape)).reshape(shape)[window]

    return replace(variable, shape=shape, load=load, sliceable=False, dimensions=(), labels=no_labels)


def _default(variable: Variable, antenna_axes: int, *, subcarriers: bool) -> list[str]:
    shape = variable.shape
    item = ["subcarrier"] * subcarriers + ["user"] + ["antenna"] * antenna_axes
    names = (["batch"] * len(shape) + item)[-len(shape) :]
    if variable.is_real and len(shape) > 1 + antenna_axes and 2 in shape:
        place = len(shape) - 1 - shape[::-1].index(2)
        split = [*names[1 : place + 1], "reim", *names[place + 1 :]]
        raise UndecidedError(
            f"{variable} has an axis of length 2, which may hold real and imaginary parts. If so, give "
            f"axes= (--axes) as '{','.join(split)}'; if the channel is real, as '{','.join(names)}'."
        )
    return names


def _assumption(variable: Variable, names: list[str]) -> list[str]:
    """The note that says which axes were assumed, and how to change them."""
    shape = variable.shape
    read_as = f"The axes {shape_text(shape)} were read as {','.join(names)}"
    if preset := likely_preset(variable):
        return [Caution(f"{read_as}. If this is Sionna's output, give axes='{preset}' (--axes {preset}).")]
    if shape[-1] == 1 and prod(shape) > 1:
        example = ", as in 'antenna,user'" * (len(shape) == 2)
        return [
            Caution(f"{read_as}, which leaves one antenna. If that is wrong, give axes= (--axes){example}.")
        ]
    if len(shape) == 3 and variable.matlab and shape[-1] > max(shape[:-1]):
        return [Caution(f"{read_as}. If samples come last, give axes= (--axes) as 'user,antenna,sample'.")]
    if len(shape) > 2:
        example = ", such as 'deepmimo'" * (len(shape) == 4 and not variable.matlab)
        note = f"{read_as}. For another order, give axes= (--axes){example}."
        return [Caution(note) if len(shape) > 3 and 1 in shape else note]  # a generator's own order, mostly
    if names == ["user", "antenna"]:
        note = (
            f"The file does not state its orientation. {read_as}, with one row per user. If each column is a "
            "user, give axes= (--axes) as 'antenna,user'."
        )
        return [Caution(note) if any(map(role_of, variable.dimensions)) else note]  # its labels conflict
    if names == ["antenna"]:
        return [f"Its {shape[0]} entries were read as the antennas of one user."]
    return []


def _contradictions(variable: Variable, names: list[str]) -> list[str]:
    for own, name in zip(variable.dimensions, names, strict=False):
        if {role_of(own), name} == {"user", "antenna"} and len(set(variable.dimensions)) > 1:
            return [
                Caution(f"The axis that the file calls {own!r} was read as {name}, as axes= (--axes) says.")
            ]
    return []


def _check(variable: Variable, names: list[str], antenna_axes: int) -> None:
    joined = ",".join(names)
    if names.count("antenna") != antenna_axes:
        need = (
            "two antenna axes, as in 'antenna,antenna,user'"
            if antenna_axes == 2
            else "one antenna axis, for the transmitter's array"
        )
        kind = "Covariances" if antenna_axes == 2 else "Channels"
        raise InputError(
            f"{kind} need {need}, but the axes of {variable} are {joined}. Correct axes= (--axes)."
        )
    if repeated := next((role for role in ROLES if role != "antenna" and names.count(role) > 1), None):
        raise InputError(f"The axes {joined} name {repeated!r} twice. Correct axes= (--axes).")
    parts = [k for k, name in enumerate(names) if name in PARTS]
    if parts and ([variable.shape[k] for k in parts] != [2] or not variable.is_real):
        raise InputError(
            f"A {names[parts[0]]} axis occurs once and has length 2 in a real array, which does not fit "
            f"{variable} read as {joined}. Correct axes= (--axes)."
        )
    if len({length for length, name in zip(variable.shape, names, strict=True) if name == "antenna"}) > 1:
        raise UndecidedError(
            f"Covariances are square, but those of {variable} read as {joined} are not. Name the axes with "
            "axes= (--axes), as in 'antenna,antenna,user'."
        )
