"""Tells whoever waits that a kernel or a step was not in the cache, and is being compiled."""

import logging
import sys
from collections.abc import Callable
from typing import Any

from numba.core import event

from beamkit.solvers.kernels.jit import Kernel, kernel_named, log_once


def on_compiling(tell: Callable[[Kernel], object]) -> None:
    """From now on, call `tell` several times with each kernel or step that is compiled."""
    event.register("numba:run_pass", _Listener(tell))  # "numba:compile" is not sent for a step


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[Kernel], object]) -> None:
        self._tell = tell

    def on_start(self, started: Any) -> None:
        if compiling := kernel_named(started.data["qualname"]):
            self._tell(compiling)

    def on_end(self, ended: Any) -> None:
        pass


class Notice:
    """Logs one line. Where that log is not shown, each cell of a notebook that has to wait prints one."""

    def __init__(self) -> None:
        self._told_in: int | None = None

    def __call__(self, compiling: Kernel) -> None:
        """Tell the user, without a change to any logging setting."""
        log_once(
            "Compiling the solver, once; later runs start at once."
            if compiling.cached
            else "Compiling the solver, as every run must: set NUMBA_CACHE_DIR to a writable folder."
        )
        ipython = sys.modules.get("IPython")
        shell = ipython and ipython.get_ipython()
        is_logged = logging.getLogger("beamkit").isEnabledFor(logging.INFO)
        if shell and shell.execution_count != self._told_in and not is_logged:
            self._told_in = shell.execution_count
            print("Compiling a solver for its first use. `beamkit compile` does that in advance.", flush=True)
