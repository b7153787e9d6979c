"""NetCDF-3, and the attributes that say what the stored numbers mean, in NetCDF-4 and HDF5 too."""

import mmap
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.files.channels import limits
from beamkit.files.channels.names import may_be_angle
from beamkit.files.channels.variables import Loader, Variable, Window, array_variables

_ATTRIBUTES = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "_Unsigned", "units", "unit"),
)

# What NetCDF leaves in entries that were never written, unless `_FillValue` is set (netcdf.h, NC_FILL_*).
# Bytes have too few values to spare one, so NetCDF's own tools assume no fill for them.
_DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
    **dict.fromkeys(("f4", "f8", "c8", "c16"), 9.969209968386869e36),
}


class Decoded(NamedTuple):
    """The values that a variable stands for, their unit, and what a report should say about them."""

    load: Loader
    unit: str
    notes: tuple[str, ...]


def variables(file: IO[bytes], size: int, stack: ExitStack) -> Iterator[Variable]:
    """The variables of a NetCDF-3 file."""
    from scipy.io import netcdf_file

    limits.check_bytes(size, limits.MAX_UNPACKED_BYTES, "As NetCDF-3, it")
    bounded = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)  # allocates no more than is there
    everything = stack.enter_context(netcdf_file(stack.enter_context(bounded), mmap=False)).variables

    def decoded(stored: Any) -> Decoded:
        return decode(stored.data.__getitem__, vars(stored), is_netcdf=True)

    for name, stored in everything.items():
        load, unit, notes = decoded(stored)

        def labels(axis: int, names: tuple[str, ...] = stored.dimensions) -> list[str]:
            scale = everything.get(names[axis]) if axis < len(names) else None
            is_own = scale and scale.dimensions[:1] == (names[axis],)
            return labels_of(decoded(scale), names[axis]) if is_own else []

        if stored.dimensions == (name,):
            yield Variable(name, stored.data.shape, "coordinate", load, unit=unit)
        else:
            yield from array_variables(
                name,
                stored.data.shape,
                stored.data.dtype,
                load,
                dimensions=stored.dimensions,
                labels=labels,
                unit=unit,
                notes=notes,
            )


def labels_of(scale: Decoded, name: str) -> list[str]:
    """The coordinates of an axis as labels. Numbers that ascend already give none, unless they are angles.

    Angles come in degrees, or in radians if the name says so, since a label carries no other unit.
    """
    values = scale.load((slice(None),))
    if values.dtype.kind in "OS":
        return ["".join(map(text_of, np.ravel(label))).strip("\0 ") for label in values]
    if values.ndim != 1 or values.dtype.kind not in "iuf" or np.isnan(values).all():
        return []
    if not may_be_angle(name) and (values[:-1] <= values[1:]).all():
        return []
    if re.fullmatch(r"rad(ian)?s?", scale.unit, re.IGNORECASE) and "rad" not in name.lower():
        values = np.degrees(values, dtype=float)
    return list(map(str, values.tolist()))


def text_of(value: Any) -> str:
    """An attribute or a label as text."""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def decode(load: Loader, stated: Mapping[str, Any], *, is_netcdf: bool) -> Decoded:
    """Data or coordinates as `stored * scale_factor + add_offset`, with NaN for a missing entry.

    Args:
        load: Gives the stored numbers.
        stated: The variable's attributes.
        is_netcdf: Whether NetCDF's default fill values apply.
    """
    attributes = {key: stated[key] for key in _ATTRIBUTES if key in stated}
    units = [np.ravel(attributes.pop(key, ())) for key in ("units", "unit")]
    unit = next((text_of(it[0]).strip("\0 ") for it in units if it.size == 1), "")
    if not (attributes or is_netcdf):
        return Decoded(load, unit, ())
    fills = [fill for key in ("_FillValue", "missing_value") for fill in np.ravel(attributes.get(key, ()))]
    scale, offset = (
        np.ravel(attributes.get(*default))[0] for default in (("scale_factor", 1), ("add_offset", 0))
    )
    is_scaled = scale != 1 or offset != 0
    is_unsigned = text_of(attributes.get("_Unsigned", "")).lower() == "true"

    def unpack(stored: NDArray[Any], marks: list[Any]) -> NDArray[Any]:
        if stored.dtype.kind not in "iufc":
            return stored
        is_float = stored.dtype.kind in "fc"
        is_signed_view = is_unsigned and stored.dtype.kind == "i"  # its default fill is a value in mid-range
        if is_float or (is_netcdf and "_FillValue" not in attributes and not is_signed_view):
            marks = [*marks, _DEFAULT_FILLS.get(stored.dtype.str[1:], np.nan)]
        missing = np.zeros(stored.shape, bool)
        for mark in marks:
            missing |= stored == (stored.dtype.type(mark) if is_float else mark)
        if is_signed_view:
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        values = stored * np.float64(scale) + np.float64(offset) if is_scaled else stored
        for limit, is_beyond in _valid_limits(attributes):
            if is_signed_view and limit.dtype.kind == "i" and limit < 0:
                limit = int(limit) % 2 ** (8 * stored.itemsize)
            elif is_float:
                limit = stored.real.dtype.type(limit)
            elif (
                is_scaled
                and limit.dtype.kind == "f"
                and abs((limit - offset) / scale) <= np.iinfo(stored.dtype).max
            ):
                missing |= is_beyond(values, limit)  # some writers give the limits after unpacking
                continue
            missing |= is_beyond(stored.real, limit) | (
                stored.dtype.kind == "c" and is_beyond(stored.imag, limit)
            )
        return np.where(missing, np.nan, values) if missing.any() else values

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
    return Decoded(load_unpacked, unit, (note,) if is_scaled else ())


def _valid_limits(attributes: Mapping[str, Any]) -> list[tuple[Any, np.ufunc]]:
    """Each end of the valid range that is stated, with the comparison that finds entries beyond it."""
    ends = np.ravel(attributes.get("valid_range", ()))
    lowest, highest = (
        ends if len(ends) == 2 else (attributes.get("valid_min", ()), attributes.get("valid_max", ()))
    )
    stated: list[Any] = [(end, np.less) for end in np.ravel(lowest)]
    stated += [(end, np.greater) for end in np.ravel(highest)]
    return [(end, is_beyond) for end, is_beyond in stated if end.dtype.kind in "iuf"]
