"""NetCDF-3, and the packing conventions that NetCDF-4 shares with it."""

import mmap
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.files.channels import limits
from beamkit.files.channels.variables import Loader, Variable, Window, array_variables, is_imaginary_first

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF leaves in floats that were never written


def variables(file: IO[bytes], size: int, stack: ExitStack) -> Iterator[Variable]:
    """The variables of a NetCDF-3 file."""
    from scipy.io import netcdf_file

    limits.check_bytes(size, limits.MAX_UNPACKED_BYTES, "As NetCDF-3, it")
    bounded = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)  # allocates no more than is there
    everything = stack.enter_context(netcdf_file(stack.enter_context(bounded), mmap=False)).variables
    swapped = {
        name
        for name, stored in everything.items()
        if stored.data.dtype.kind == "S"
        and stored.shape[:1] == (2,)
        and is_imaginary_first([row.tobytes().strip(b"\0 ").decode("latin-1") for row in stored.data])
    }
    for name, stored in everything.items():
        data = stored.data
        if stored.dimensions == (name,):
            yield Variable(name, data.shape, "coordinate")
        else:
            packing = {key: getattr(stored, key) for key in PACKING if hasattr(stored, key)}
            load, notes = unpacked(data.__getitem__, packing)
            yield from array_variables(
                name,
                data.shape,
                data.dtype,
                load,
                dimensions=stored.dimensions,
                imaginary_first=not swapped.isdisjoint(stored.dimensions),
                notes=notes,
            )


def unpacked(load: Loader, attributes: Mapping[str, Any]) -> tuple[Loader, tuple[str, ...]]:
    """A loader that gives `stored * scale_factor + add_offset`, or NaN for a fill value, and its note."""
    fills = [fill for key in PACKING[:2] for fill in np.ravel(attributes.get(key, ()))]
    scale, offset = (
        np.ravel(attributes.get(key, default))[0] for key, default in zip(PACKING[2:4], (1, 0), strict=True)
    )
    scaled = scale != 1 or offset != 0

    def unpack(stored: NDArray[Any], marks: list[Any]) -> NDArray[Any]:
        if stored.dtype.kind in "fc":
            marks = [*marks, _DEFAULT_FILL]
        missing = np.zeros(stored.shape, bool)
        for mark in marks:
            missing |= stored == (stored.dtype.type(mark) if stored.dtype.kind in "fc" else mark)
        if stored.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true"):
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        if scaled:
            stored = stored * np.float64(scale) + np.float64(offset)
        return np.where(missing, np.nan, stored) if missing.any() else stored

    def load_unpacked(window: Window) -> NDArray[Any]:
        stored = load(window)
        if stored.dtype.names is None:
            return unpack(stored, fills)
        fields = {
            f: unpack(stored[f], [m[f] if m.dtype.names else m for m in fills]) for f in stored.dtype.names
        }
        records = np.empty(stored.shape, [(f, a.dtype, a.shape[stored.ndim :]) for f, a in fields.items()])
        for field, values in fields.items():
            records[field] = values
        return records

    note = f"The stored numbers were unpacked with the file's scale factor {scale:g} and offset {offset:g}."
    return load_unpacked, (note,) if scaled else ()
