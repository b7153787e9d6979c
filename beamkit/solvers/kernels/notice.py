"""Says in a notebook that a kernel is being compiled. Elsewhere, `jit.py` logs that."""

import logging
import sys
from typing import Any

from numba.core import event


class NotebookNotice(event.Listener):
    """Prints one line in each cell that has to wait for the compiler. It changes no logging setting."""

    def __init__(self) -> None:
        self._told_in: int | None = None

    def on_start(self, started: Any) -> None:
        """Tell the running cell, unless the code is another library's or beamkit's log is shown."""
        ipython = sys.modules.get("IPython")
        shell = ipython and ipython.get_ipython()
        if (
            shell
            and shell.execution_count != self._told_in
            and str(started.data["module"]).startswith("beamkit.")
            and not logging.getLogger("beamkit").isEnabledFor(logging.INFO)
        ):
            self._told_in = shell.execution_count
            print("Compiling a solver for its first use. `beamkit compile` does that in advance.", flush=True)

    def on_end(self, ended: Any) -> None:
        """Say nothing."""
