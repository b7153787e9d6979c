"""Designing in another process, so that neither a slow method nor the compiler stops the page."""

import multiprocessing
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from time import monotonic

from beamkit.explorer.result import Result, design_scene
from beamkit.explorer.scene import Scene
from beamkit.solvers.kernels.notice import on_compiling

_PATIENCE = 2.0  # seconds; about what it costs to start a new process
_POLL = 0.1


class Worker:
    """Designs one scene at a time. Of those that wait, it keeps only the newest of each page.

    Attributes:
        compiling: Whether the current design has had to compile a solver.
    """

    def __init__(self) -> None:
        self._waiting: dict[Callable[[Result], None], Scene] = {}
        self._changed = threading.Condition()
        self._closed = self.compiling = False
        self._child: tuple[BaseProcess, Connection] | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, scene: Scene, deliver: Callable[[Result], None]) -> None:
        """Ask for a design, and return at once. `deliver` stands for the page; another thread calls it."""
        with self._changed:
            self._waiting[deliver] = scene
            self._changed.notify()

    def close(self) -> None:
        """End the process, even in the middle of a design."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    break
                deliver = next(iter(self._waiting))
                scene = self._waiting.pop(deliver)
            try:
                result = self._design(scene, deliver)
            except (EOFError, OSError):
                self._end_child()
                result = Result(scene, "refused", "The solver's process ended. See the terminal for why.")
            self.compiling = False
            if result is not None:
                deliver(result)
        self._end_child()

    def _design(self, scene: Scene, deliver: Callable[[Result], None]) -> Result | None:
        """The result, or `None` if it takes long and the page has since chosen another method."""
        began, pipe = monotonic(), self._pipe()
        pipe.send(scene)
        while True:
            if pipe.poll(_POLL):
                if (result := pipe.recv()) is not None:
                    return result
                self.compiling = True
            replaced = self._waiting.get(deliver, scene).method != scene.method
            if self._closed or (replaced and monotonic() - began > _PATIENCE):
                self._end_child()
                return None

    def _pipe(self) -> Connection:
        if self._child is None:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            self._child = process, ours
        return self._child[1]

    def _end_child(self) -> None:
        if self._child is not None:
            (process, pipe), self._child = self._child, None
            process.kill()
            process.join()
            pipe.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process
    on_compiling(lambda _: pipe.send(None))
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(design_scene(pipe.recv()))
