"""How kernels are compiled, and how they call BLAS and LAPACK."""

import gc
import logging
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
from llvmlite import binding, ir
from numba.core import cgutils, codegen, compiler, event, types
from numba.extending import get_cython_function_address, intrinsic, is_jitted
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels test for both, and bounds are often infinite.
_OPTIONS = {
    "nogil": True,
    "no_rewrites": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the interpreter lock and is cached on disk."""
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"  # which names the cache's file
    try:
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(Function, numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function))


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module and of those whose compiled functions it imports.

    Numba watches only a kernel's own file, and would go on using what it compiled from the others.
    """
    imported = {it.__module__ for it in vars(sys.modules[module]).values() if is_jitted(it)} - {module}
    text = Path(sys.modules[module].__file__ or "").read_bytes()
    return zlib.crc32(text + repr([_fingerprint(name) for name in sorted(imported)]).encode())


class _InlinedOnly(codegen.JITCodeLibrary):
    """Code that kernels inline, and that is therefore not worth optimising or assembling on its own.

    This only saves compile time. On a numba that is laid out otherwise, it is a plain library.
    """

    def _optimize_final_module(self) -> None:
        if hasattr(self, "_shared_module"):  # what other libraries link
            self._shared_module = self._final_module.clone()
            for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "internal")):
                for function in module.functions:
                    if not function.is_declaration and function.linkage == binding.Linkage.external:
                        function.linkage = linkage  # internal code that nothing calls is dropped
        super()._optimize_final_module()


class _InnerCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.library = _InlinedOnly(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Leaving out its Python wrapper saves compile time.

    It is always inlined. Otherwise a kernel would call one copy of it when freshly compiled and another when
    loaded from the cache, and the two round differently.
    """
    counted = "empty" in function.__code__.co_names  # only what allocates need count references
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": counted}
    return cast(Function, numba.njit(pipeline_class=_InnerCompiler, **options, **_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """Compile a function as part of its caller's source, which spares passing large tuples to it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _CompileWatcher(event.Listener):
    """Logs, once, that a kernel was not in the cache. The command line shows this.

    It also pauses the garbage collector, which would search all of Python again and again during a compile.
    """

    told, collecting, depth = False, False, 0

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        ours = str(dispatcher.py_func.__module__).startswith("beamkit.")
        if ours and not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += ours or self.depth > 0
        if ours and not self.told:
            self.told = True
            logging.getLogger("beamkit").info(
                "Compiling the solver, once; later runs start at once."
                if dispatcher.stats.cache_path
                else "Compiling the solver, as every run must: set NUMBA_CACHE_DIR to a writable folder."
            )

    def on_end(self, ended: Any) -> None:
        if self.depth == 1 and self.collecting:
            gc.enable()
        self.depth -= self.depth > 0


event.register("numba:compile", _CompileWatcher())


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
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                pointers.append(
                    cgutils.alloca_once_value(builder, context.cast(builder, value, kind, scalars[letter]))
                )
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


class _BlasThreads:
    """Counts the solves in progress, so that the first limits BLAS and the last gives its threads back."""

    lock = threading.Lock()
    solves = 0
    before: tuple[tuple[Any, int], ...] = ()


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS on the calling thread.

    At these sizes its threads cost more than they gain, NumPy's and SciPy's pools fight each other and
    a batch's workers, and a result would depend on how many there are.
    """
    with _BlasThreads.lock:
        if not _BlasThreads.solves:
            counts = [(library, library.get_num_threads()) for library in _blas_libraries()]
            _BlasThreads.before = tuple(pair for pair in counts if pair[1] != 1)
            for library, _ in _BlasThreads.before:
                library.set_num_threads(1)
        _BlasThreads.solves += 1
    try:
        yield
    finally:
        with _BlasThreads.lock:
            _BlasThreads.solves -= 1
            if not _BlasThreads.solves:
                for library, count in _BlasThreads.before:
                    library.set_num_threads(count)
