"""HDF5, with the dialects of NetCDF-4, MAT v7.3 and Octave. Nothing outside the file is ever opened."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.formats import netcdf
from beamkit.files.channels.formats.hdf5_heaps import HeapCheckedFile
from beamkit.files.channels.formats.mat5 import OBJECT_ADVICE, densify
from beamkit.files.channels.formats.netcdf import text_of
from beamkit.files.channels.variables import (
    Loader,
    Variable,
    Window,
    array_variables,
    element_name,
    last_axes,
    to_complex,
)

_ELSEWHERE = "Links and data in other files are not followed. Read the dataset where it is stored."
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def recognises(file: IO[bytes], size: int) -> bool:
    """Whether the signature is at the start, or after a user block of 512, 1024, 2048, ... bytes."""
    for start in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(start)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
    return False


def listing(file: IO[bytes], stack: ExitStack, *, matlab: bool) -> tuple[str, Iterator[Variable]]:
    """The name of the file's dialect, and its variables."""
    import h5py

    root = stack.enter_context(h5py.File(HeapCheckedFile(file), "r"))
    name = "MAT v7.3" if matlab else "NetCDF-4" if "_NCProperties" in root.attrs else "HDF5"
    return name, _Walk(matlab).members(root, "", 0)


class _Walk:
    """One pass through a file's tree."""

    def __init__(self, matlab: bool) -> None:
        self._matlab = matlab
        self._seen: set[Any] = set()

    def members(self, group: Any, prefix: str, depth: int) -> Iterator[Variable]:
        for key in group:
            if key not in ("#refs#", "#subsystem#"):
                yield from self._link(group, key, f"{prefix}{key}", depth + 1)

    def _link(self, group: Any, key: str, name: str, depth: int) -> Iterator[Variable]:
        import h5py

        link = group.get(key, getlink=True)
        if isinstance(link, h5py.HardLink):
            yield from self._node(group[key], name, depth)
        elif isinstance(link, h5py.SoftLink):
            yield Variable(name, (), "link", advice=f"Name its target, {link.path!r}, instead.")
        else:
            yield Variable(name, (), "link to another file", advice=_ELSEWHERE)

    def _node(self, node: Any, name: str, depth: int) -> Iterator[Variable]:
        import h5py

        if depth > limits.MAX_DEPTH:
            raise ValueError("its groups are nested too deeply")
        matlab_class = text_of(node.attrs.get("MATLAB_class", ""))
        if isinstance(node, h5py.Dataset) and _is_elsewhere(node):
            yield Variable(name, node.shape, "stored in other files", advice=_ELSEWHERE)
        elif matlab_class:
            yield from self._matlab_node(node, name, matlab_class, depth)
        elif isinstance(node, h5py.Dataset):
            yield from _dataset(node, name, reverse=self._matlab)
        elif not isinstance(node, h5py.Group):  # a named type
            return
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            yield from self._octave_node(node, name, depth)
        elif node.id in self._seen:
            yield Variable(name, (), "link")
        else:
            self._seen.add(node.id)
            yield from self.members(node, f"{name}/", depth)

    def _matlab_node(self, node: Any, name: str, kind: str, depth: int) -> Iterator[Variable]:
        if node.attrs.get("MATLAB_empty"):
            yield Variable(name, (), "empty")
        elif kind == "cell":
            yield from self._references(node, name, "", depth)
        elif kind == "struct":
            for key in node:
                field = _child(node, key)
                is_struct_array = "MATLAB_class" not in field.attrs and getattr(field, "dtype", None) == "O"
                if is_struct_array:
                    yield from self._references(field, name, f".{key}", depth)
                else:
                    yield from self._node(field, f"{name}.{key}", depth + 1)
            if not len(node):
                yield Variable(name, (), "struct without fields")
        elif kind in ("char", "logical"):
            yield Variable(name, getattr(node, "shape", ())[::-1], "text" if kind == "char" else kind)
        elif not kind.startswith(_MATLAB_NUMBERS) or "MATLAB_object_decode" in node.attrs:
            yield Variable(name, (), f"MATLAB {kind}", advice=OBJECT_ADVICE)
        elif "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), _child(node, "jc").size - 1)
            yield _sparse(node, name, shape, "ir", "jc")
        else:
            yield from _dataset(node, name, reverse=True)

    def _references(self, node: Any, name: str, suffix: str, depth: int) -> Iterator[Variable]:
        limits.check_count(node.size)
        for position, reference in enumerate(np.ravel(_whole(node))):
            element = element_name(name, node.shape[::-1], position) + suffix
            yield from self._node(node.file[reference], element, depth + 1)

    def _octave_node(self, node: Any, name: str, depth: int) -> Iterator[Variable]:
        kind, value = text_of(_whole(_child(node, "type"))[()]), _child(node, "value")
        if "OCTAVE_EMPTY_MATRIX" in node.attrs or "OCTAVE_EMPTY_MATRIX" in value.attrs:
            yield Variable(name, (), "empty")
        elif kind in ("struct", "scalar struct"):
            yield from self.members(value, f"{name}.", depth)
        elif kind == "cell":
            shape = tuple(map(int, _whole(_child(value, "dims"))[::-1]))
            for key in sorted(set(value) - {"dims"}, key=lambda key: int(key[1:])):
                yield from self._link(value, key, element_name(name, shape, int(key[1:])), depth + 1)
        elif kind in ("sparse matrix", "sparse complex matrix"):
            shape = tuple(int(_whole(_child(value, key)).item()) for key in ("nr", "nc"))
            yield _sparse(value, name, shape, "ridx", "cidx")
        elif kind.endswith(("matrix", "scalar")) and "bool" not in kind and hasattr(value, "dtype"):
            yield from _dataset(value, name, reverse=True)
        else:
            yield Variable(name, (), "text" if "string" in kind else kind)


def _dataset(node: Any, name: str, *, reverse: bool) -> Iterator[Variable]:
    """A dataset's variables. Column-major writers store the axes reversed, and `reverse` undoes that."""
    if node.shape is None:
        yield Variable(name, (), "empty")
        return
    if reverse:

        def load(window: Window) -> NDArray[Any]:
            return _part(node, window[::-1]).T

        yield from array_variables(name, node.shape[::-1], node.dtype, load, sliceable=True, matlab=True)
        return
    loader, unit, notes = _decoded(node, partial(_part, node))
    if text_of(node.attrs.get("CLASS", "")) == "DIMENSION_SCALE":
        kind = "coordinate" if node.shape and node.id.get_storage_size() else "dimension"
        yield Variable(name, node.shape, kind, loader, unit=unit)
        return
    yield from array_variables(
        name,
        node.shape + node.dtype.shape,  # an array type adds axes of its own
        node.dtype.base,
        lambda window: last_axes(loader(window[: node.ndim]), window[node.ndim :]),
        dimensions=() if node.dtype.shape else _dimensions(node),
        labels=partial(_labels, node),
        unit=unit,
        sliceable=True,
        notes=notes,
    )


def _decoded(node: Any, load: Loader) -> netcdf.Decoded:
    is_netcdf = "_NCProperties" in node.file.attrs or any(
        item is not None and "_Netcdf4Dimid" in item.attrs for item in (node, *_scales(node))
    )
    return netcdf.decode(load, node.attrs, is_netcdf=is_netcdf)


def _dimensions(node: Any) -> tuple[str, ...]:
    """Axis names: HDF5's labels, else the attached scales, as NetCDF-4 writes them, else an attribute."""
    names: list[str] = []
    if "DIMENSION_LABELS" in node.attrs:
        names = [text_of(label) for label in node.attrs["DIMENSION_LABELS"]]
    elif "DIMENSION_LIST" in node.attrs:
        names = ["" if scale is None else (scale.name or "").rsplit("/")[-1] for scale in _scales(node)]
    elif key := next((key for key in ("axes", "dims", "dimensions") if key in node.attrs), None):
        names = [part.strip() for item in np.ravel(node.attrs[key]) for part in text_of(item).split(",")]
    return tuple(names) if len(names) == node.ndim and any(names) else ()


def _scales(node: Any) -> list[Any]:
    """The dataset of coordinates that is attached to each axis, or `None`."""
    return [node.file[refs[0]] if len(refs) else None for refs in node.attrs.get("DIMENSION_LIST", ())]


def _labels(node: Any, axis: int) -> list[str]:
    """The coordinates along an axis. NetCDF-4 also writes a scale, with no data, for a bare dimension."""
    scale = next(iter(_scales(node)[axis:]), None)
    if scale is None or scale.shape[:1] != node.shape[axis : axis + 1] or not scale.id.get_storage_size():
        return []
    name = "".join(_dimensions(node)[axis : axis + 1])
    return netcdf.labels_of(_decoded(scale, _whole(scale).__getitem__), name)


def _sparse(group: Any, name: str, shape: tuple[int, ...], rows: str, starts: str) -> Variable:
    if "data" not in group:
        return Variable(name, shape, "real", lambda window: np.zeros(shape)[window], matlab=True)
    data = _child(group, "data")

    def load(window: Window) -> NDArray[Any]:
        values = _whole(data).ravel()
        values = to_complex(values["real"], values["imag"]) if values.dtype.names else values
        return densify(
            shape, _whole(_child(group, rows)).ravel(), _whole(_child(group, starts)).ravel(), values
        )[window]

    return Variable(name, shape, "complex" if data.dtype.kind in "cV" else "real", load, matlab=True)


def _child(group: Any, key: str) -> Any:
    import h5py

    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise ValueError(f"{key!r} is missing from {group.name}, or is a link")
    return group[key]


def _part(node: Any, window: Window) -> NDArray[Any]:
    _check_storage(node)
    return np.asarray(node[window])


def _whole(node: Any) -> NDArray[Any]:
    _check_storage(node)
    limits.check_bytes(node.size * node.dtype.itemsize, limits.MAX_UNPACKED_BYTES, node.name)
    return np.asarray(node[()])


def _is_elsewhere(node: Any) -> bool:
    return bool(node.is_virtual or node.external)


def _check_storage(node: Any) -> None:
    import h5py

    if _is_elsewhere(node):
        raise InputError(_ELSEWHERE)
    chunk_bytes = prod(node.chunks or ()) * node.dtype.itemsize  # a chunk is inflated whole
    limits.check_bytes(chunk_bytes, limits.MAX_UNPACKED_BYTES // 2, "One chunk of the dataset")
    pipeline = node.id.get_create_plist()
    for code, *_ in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"It is compressed with HDF5 filter {code}, which h5py lacks. Import hdf5plugin before "
                "reading, or compress it with gzip: `h5repack -f GZIP=4 in.h5 out.h5`."
            )
