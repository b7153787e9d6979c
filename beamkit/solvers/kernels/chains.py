"""Compiled steps that are joined at run time, so that a step which is absent is neither run nor compiled.

A step is a function `(item, *records)`. A record is a named tuple of contiguous arrays and numbers, which the
step reads through one pointer. Each step is compiled and cached alone, and a kernel calls it by its address.
"""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from beamkit.numeric import Index
from beamkit.solvers.kernels.jit import Kernel, inner, kernel

_MOST_RECORDS, _RECORD_WORDS = 4, 512
_Fields = TypeVar("_Fields", bound=tuple)


class Record(Generic[_Fields]):
    """A named tuple where steps can read it. It keeps the tuple's arrays alive, and shares their memory."""

    def __init__(self, fields: _Fields) -> None:
        self.fields, self._memory = fields, np.empty(_RECORD_WORDS, np.int64)
        self.address, self.kind = _store(fields, self._memory)


class Step(Kernel):
    """A decorator for a step. Calling the result with records gives the address of its code for them.

    Its arithmetic is strict; sums that need SIMD belong in `inner` functions. It cannot allocate.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        self._compiled: dict[tuple[int, ...], Any] = {}

    def _run(self, *records: Record) -> int:  # type: ignore[override]
        kinds = tuple([record.kind for record in records])
        if kinds not in self._compiled:
            signature = types.void(types.intp, *(_Reference(numba.typeof(it.fields)) for it in records))
            compiled = numba.cfunc(signature, cache=self.cached, error_model="numpy")(self.py_func)
            self._compiled.setdefault(kinds, compiled)
        return self._compiled[kinds].address


Chain = Sequence[tuple[Step, Sequence[Record]]]


def link(chains: Sequence[Chain]) -> Index:
    """A table for `run`: for each step of each chain, its address and those of its records; then zeros."""
    table = np.zeros((len(chains), max(map(len, chains)) + 1, 1 + _MOST_RECORDS), np.intp)
    for rows, chain in zip(table, chains, strict=True):
        for row, (step, records) in zip(rows, chain, strict=False):
            row[: 1 + len(records)] = step(*records), *[record.address for record in records]
    return table


@inner
def run(table: Index, chain: int, item: int) -> None:
    """Call the steps of one chain in turn."""
    k = 0
    while table[chain, k, 0]:
        row = table[chain, k, 1], table[chain, k, 2], table[chain, k, 3], table[chain, k, 4]
        _call(table[chain, k, 0], item, row)
        k += 1


@intrinsic
def _call(_: Any, address: Any, item: Any, records: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            builder.inttoptr(it, cgutils.voidptr_t) for it in cgutils.unpack_tuple(builder, values[2])
        ]
        shape = ir.FunctionType(ir.VoidType(), [cgutils.intp_t, *[cgutils.voidptr_t] * len(pointers)])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), [values[1], *pointers])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, records), generate


@kernel
def _store(fields: Any, memory: Index) -> tuple[int, int]:
    return memory.ctypes.data, _write(fields, memory.ctypes.data)


@intrinsic
def _write(_: Any, fields: Any, address: Any) -> Any:
    """Copy a tuple to an address. Returns a checksum of its type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _RECORD_WORDS
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))
        return context.get_constant(types.intp, zlib.crc32(fields.name.encode()))

    return types.intp(fields, address), generate


class _Reference(types.Type):
    """numba's type for the address of a record. Each attribute is loaded where it is used."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.record).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.record[reference.record.fields.index(name)]


@lower_getattr_generic(_Reference)
def _load(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.record.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops load it once
    return _uncounted(context, builder, reference.record[position], value)


@intrinsic
def borrowed(_: Any, fields: Any) -> Any:
    """A kernel's argument, an array or a tuple of them, whose slices need no reference counts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _uncounted(context, builder, fields, values[0])

    return fields(fields), generate


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with no owner for its arrays. The compiler then drops the calls that count references."""
    if isinstance(kind, types.Array):
        array = cgutils.create_struct_proxy(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for position, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        own = _uncounted(context, builder, member, builder.extract_value(value, position))
        value = builder.insert_value(value, own, position)
    return value
