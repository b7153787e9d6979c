"""How kernels are compiled and cached, through numba's documented interfaces only."""

import logging
import sys
import traceback
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError
from numba.extending import is_jitted, overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels test for both, and bounds are often infinite.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}

KERNELS: dict[str, "Kernel"] = {}
"""The kernels of all imported modules, by their full names."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the interpreter lock and is cached on disk."""
    return cast(Function, Kernel(function))


def inner(function: Function) -> Function:
    """Compile a function that kernels call.

    It is always inlined. Otherwise a kernel would call one copy of it when freshly compiled and another when
    loaded from the cache, and the two round differently.
    """
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a large function that kernels call. It is not inlined, which halves the time to compile it.

    Its arithmetic is strict, so that every copy of it rounds alike; sums that need SIMD belong in `inner`
    functions. Only kernels and `pasted` functions should call it, or numba compiles it once more.
    """
    vars(function)["is_routine"] = True
    return cast(Function, register_jitable(error_model="numpy", fastmath=False)(function))


def pasted(function: Function) -> Function:
    """Compile a function as part of its caller's source, so that no large tuple is passed to it."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


class Kernel:
    """A compiled function that still runs when its cache is damaged or cannot be saved.

    Attributes:
        py_func: The Python function.
        dispatcher: numba's function. Its `signatures` are empty until it is compiled or loaded.
        cached: Whether it uses a cache on disk.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        KERNELS[f"{function.__module__}.{function.__qualname__}"] = self
        function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"  # which names the cache's files
        self.py_func = function
        try:
            self.dispatcher, self.cached = self._new_dispatcher(cached=True), True
        except RuntimeError:  # no folder is writable
            self.dispatcher, self.cached = self._new_dispatcher(cached=False), False
        # One kernel may call another, which is then compiled like an inner function.
        register = overload(self, jit_options={"forceinline": True, **OPTIONS}, strict=False)
        register(lambda *args, **kwargs: function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the kernel, after compiling or loading it if these argument types are new."""
        failures = 0
        while True:
            try:
                return self._run(*arguments, **keywords)
            except Exception as error:
                if failures == 2 or not _is_cache_failure(error):
                    raise
                if isinstance(error, OSError):
                    log_once(
                        f"The compiled solver cannot be saved ({error.strerror}), so the next run compiles "
                        "again: set NUMBA_CACHE_DIR to a writable folder with free space."
                    )
            # After a failed save the code is in memory, so the second attempt does not compile again.
            if failures == 0:
                self._clear_cache()
            else:
                self.dispatcher, self.cached = self._new_dispatcher(cached=False), False
            failures += 1

    def _run(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def _new_dispatcher(self, *, cached: bool) -> Any:
        return numba.njit(cache=cached, nogil=True, **OPTIONS)(self.py_func)

    def _clear_cache(self) -> None:
        """Write an empty index. A new dispatcher does it, as other threads may be running the old one."""
        with suppress(OSError, RuntimeError):
            self._new_dispatcher(cached=True).recompile()


def kernel_named(qualname: str) -> Kernel | None:
    """The kernel or step whose function has this qualified name, which ends in its checksum."""
    return next((it for it in list(KERNELS.values()) if it.py_func.__qualname__ == qualname), None)


def _is_cache_failure(error: Exception) -> bool:
    """Whether numba's Python code failed, other than by refusing the source. The kernel has then not run.

    The type of the error says nothing: unpickling a damaged file can raise any.
    """
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return not isinstance(error, NumbaError) and any(name.startswith("numba.") for name in modules)


@cache
def _fingerprint(module: str) -> int:
    """A checksum of all that is compiled into a module's kernels.

    numba watches only a kernel's own file. This adds the options here, the bindings, and the constants,
    named tuples, compiled functions and modules of beamkit that the module imports.
    """
    imported: list[object] = []
    for name, value in vars(sys.modules[module]).items():
        if is_jitted(value) or isinstance(value, Kernel) or hasattr(value, "is_routine"):
            imported += [_fingerprint(value.__module__)] if value.__module__ != module else []
        elif isinstance(value, ModuleType) and value.__name__.startswith("beamkit."):
            imported.append(_fingerprint(value.__name__))
        elif isinstance(value, int | float | complex):
            imported.append((name, value))
        elif isinstance(value, type) and issubclass(value, tuple):
            imported.append(getattr(value, "_fields", ()))
    bindings = map(Path(__file__).with_name, ("jit.py", "blas.py", "chains.py"))
    files = Path(sys.modules[module].__file__ or ""), *bindings
    return zlib.crc32(b"".join(file.read_bytes() for file in files) + repr(imported).encode())


@cache
def log_once(message: str) -> None:
    """The command line shows these messages."""
    logging.getLogger("beamkit").info(message)
