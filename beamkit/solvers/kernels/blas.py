"""SciPy's BLAS and LAPACK routines, callable from kernels."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def _routine(library: str, name: str, arguments: str) -> Any:
    """A routine of SciPy's BLAS or LAPACK that kernels can call, in place and without losing their cache.

    Kernels pass one tuple of the Fortran arguments. `arguments` has a letter for each: `c` an option
    letter, `i` an integer, `d` a real, `z` a real to be passed as complex, `a` an array. A trailing
    `!` is LAPACK's `info`, which is returned. A C-ordered array is its transpose to Fortran.
    """
    symbol = f"beamkit_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    scalars = {"c": types.int8, "i": types.int32, "d": types.float64, "z": types.complex128}

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        given = zip(arguments, signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=False)
        for letter, kind, value in given:
            if letter == "a":
                pointers.append(cgutils.create_struct_proxy(kind)(context, builder, value=value).data)
            else:
                scalar = context.cast(builder, value, kind, scalars[letter])
                pointers.append(cgutils.alloca_once_value(builder, scalar))
        info = cgutils.alloca_once_value(builder, ir.Constant(ir.IntType(32), 0))
        pointers += [info] * arguments.endswith("!")
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(arguments))
        routine = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(routine, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(info)

    def declare(context: Any, given: Any) -> Any:
        return types.int32(given), generate

    return intrinsic(declare)


LOWER, LEFT, PLAIN, TRANSPOSE, ADJOINT = b"LLNTC"

dposv = _routine("lapack", "dposv", "ciiaiai!")
dgesv = _routine("lapack", "dgesv", "iiaiaai!")
dsyrk = _routine("blas", "dsyrk", "cciidaidai")
zgemm = _routine("blas", "zgemm", "cciiizaiaizai")
zgemv = _routine("blas", "zgemv", "ciizaiaizai")
zherk = _routine("blas", "zherk", "cciidaidai")
zpotrf = _routine("lapack", "zpotrf", "ciai!")
ztrsm = _routine("blas", "ztrsm", "cccciizaiai")
ztrsv = _routine("blas", "ztrsv", "ccciaiai")
