"""What every format is reduced to: named variables whose numbers are loaded on demand."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels.parts import Polar, pair_names
from beamkit.numeric import Complex, Real
from beamkit.text import shape_text

Window = tuple[slice, ...]
Loader = Callable[[Window], NDArray[Any]]

PICKLE_ADVICE = (
    "which beamkit never loads, because that can run any code. If you trust its source, load it yourself "
    "and save the plain array with numpy.save"
)


class UndecidedError(InputError):
    """The file is valid, but does not say what its channel is."""


class Caution(str):
    """A note that is also given as a warning, because the result may not be what the user expects."""


class Gap(str):
    """A note on why entries may be missing, which the error about those entries repeats."""


def no_labels(axis: int) -> Sequence[str]:
    """The labels of a variable that has none."""
    return ()


def _no_numbers(window: Window) -> NDArray[Any]:
    raise TypeError("only an array of numbers can be loaded")


@dataclass(frozen=True)
class Variable:
    """One array of a file, or one thing in it that is not an array.

    Attributes:
        name: Its full path, such as `results/H` or `runs[2].H`.
        shape: In the order that the program which wrote it shows.
        kind: `complex`, `real` or `integer` for numbers; otherwise a few words on what it is.
        load: Gives the part within one slice per axis, if it holds numbers.
        dimensions: The file's own names for the axes, if it has any.
        labels: Gives the file's labels along an axis, such as `ant1, ant2` or `imag, real`, if it has any.
        unit: What the file says about the numbers apart from their name, such as `dB`.
        polar: If set, `load` gives `magnitude + 1j * phase` in these units, for `from_polar` to convert.
        delays: The path delays, if the file ties them to this variable.
        coordinates: By axis, the numbers that the file gives to its positions, each list under its name.
        is_network: Whether it holds S-parameters, as `(frequency, receiving port, sending port)`.
        is_deepmimo: Whether it is a stack of DeepMIMO's cells.
        sliceable: Whether `load` reads only the part asked for.
        matlab: Whether its writer drops trailing axes of length 1.
        notes: What a report should say about how it was read.
        advice: Why it cannot be loaded, and the way forward.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    load: Loader = _no_numbers
    dimensions: tuple[str, ...] = ()
    labels: Callable[[int], Sequence[str]] = no_labels
    unit: str = ""
    polar: Polar | None = None
    delays: "Variable | None" = None
    coordinates: Mapping[int, Mapping[str, Real]] = field(default_factory=dict)
    is_network: bool = False
    is_deepmimo: bool = False
    sliceable: bool = False
    matlab: bool = False
    notes: tuple[str, ...] = ()
    advice: str = ""

    @property
    def leaf(self) -> str:
        """The last part of its path, without indices."""
        return re.split(r"[./]", re.sub(r"\[[\d,:]+\]", "", self.name).strip("/ "))[-1]

    @property
    def is_real(self) -> bool:
        """Whether it holds numbers without imaginary parts."""
        return self.kind in ("real", "integer")

    @property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, and so can be loaded."""
        return self.is_real or self.kind == "complex"

    def __str__(self) -> str:
        size = f"{shape_text(self.shape)} " if self.shape or self.is_numeric else ""
        return f"{self.name} ({size}{self.kind})"


def to_complex(real: NDArray[Any], imag: NDArray[Any]) -> Complex:
    """`real + 1j * imag`, without the arithmetic that would spread a NaN or an infinity."""
    array = real.astype(np.complex128)
    array.imag = imag
    return array


def array_variables(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Loader, **traits: Any
) -> Iterator[Variable]:
    """The variables in a stored array: itself, or each field of a record that is not a complex number."""
    if dtype.hasobject and not dtype.names:
        yield Variable(name, shape, "objects")
    elif dtype.names is None:
        kind = {"c": "complex", "f": "real", "i": "integer", "u": "integer"}.get(dtype.kind)
        other = {"b": "logical", "S": "text", "U": "text"}.get(dtype.kind, str(dtype))
        yield Variable(name, shape, kind, load, **traits) if kind else Variable(name, shape, other)
    elif parts := _complex_fields(dtype):

        def load_complex(window: Window) -> NDArray[Any]:
            records = load(window)
            return to_complex(records[parts[0]], records[parts[1]])

        yield Variable(name, shape, "complex", load_complex, **traits)
    else:
        for member in dtype.names:

            def load_field(window: Window, member: str = member) -> NDArray[Any]:
                return last_axes(load(window[: len(shape)])[member], window[len(shape) :])

            inner = dtype[member]
            own = {**traits, "dimensions": (), "labels": no_labels} if inner.shape else traits
            yield from array_variables(f"{name}.{member}", shape + inner.shape, inner.base, load_field, **own)


def last_axes(array: NDArray[Any], window: Window) -> NDArray[Any]:
    """The part of `array` within a window on its last axes."""
    return array[(slice(None),) * (array.ndim - len(window)) + window]


def in_memory(name: str, array: NDArray[Any], **traits: Any) -> Variable:
    """The variable for numbers that are already loaded."""
    return next(array_variables(name, array.shape, array.dtype, array.__getitem__, **traits))


def element_name(name: str, shape: Sequence[int], position: int) -> str:
    """The path of one element of a cell or struct array, given its place in MATLAB's column order."""
    if sum(length > 1 for length in shape) <= 1:
        return f"{name}[{position}]"
    return f"{name}[{','.join(map(str, np.unravel_index(position, shape, order='F')))}]"


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = dtype.names or ()
    pairs = pair_names(names) if len(names) == 2 and all(dtype[n].kind in "fiu" for n in names) else []
    return (names[pairs[0][0]], names[pairs[0][1]]) if pairs else None
