"""Designing in other processes, so that a slow method or the compiler stops neither its page nor another."""

import multiprocessing
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from multiprocessing.connection import Connection
from time import monotonic

from numba.core import event

from beamkit.explorer.presets import PRESETS
from beamkit.explorer.result import Result, design_scene
from beamkit.explorer.scene import Scene

_PATIENCE = 1.0  # seconds for a design that is no longer wanted; ending it costs a new process
_POLL = 0.05
_MOST_IDLE = 3


class _News(Enum):
    """What a process says before it sends a result."""

    BEGUN = auto()
    COMPILING = auto()


class _Solver:
    """A process that designs the scenes which come through its pipe."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()


class Pool:
    """The processes of all pages. One is always spare, so that no design waits for another."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        self._is_idle = {_Solver(): True}  # the oldest first, since it has loaded the most

    def take(self) -> _Solver:
        with self._lock:
            if self._closed:
                raise EOFError
            solver, *spare = (it for it, is_idle in self._is_idle.items() if is_idle)
            self._is_idle[solver] = False
            if not spare:
                self._is_idle[_Solver()] = True
            return solver

    def give_back(self, solver: _Solver, *, is_free: bool) -> None:
        """Keep a process for the next design, or end it."""
        with self._lock:
            if is_free and sum(self._is_idle.values()) < _MOST_IDLE:
                self._is_idle[solver] = True
                return
            del self._is_idle[solver]
        solver.process.kill()
        solver.process.join()
        solver.pipe.close()

    def close(self) -> None:
        """End every process, even in the middle of a design."""
        with self._lock:
            self._closed = True
            for solver in self._is_idle:
                solver.process.kill()


class Worker:
    """Designs one scene at a time for one page. Of those that wait, it keeps only the newest.

    Args:
        pool: Where it takes a process for each design.
        deliver: Takes each result. Another thread calls it.

    Attributes:
        compiling: Whether the current design has had to compile a solver.
    """

    def __init__(self, pool: Pool, deliver: Callable[[Result], None]) -> None:
        self._pool, self._deliver, self._lock = pool, deliver, threading.Lock()
        self._waiting: tuple[Scene, bool] | None = None
        self._running = self._cancelled = self.compiling = False

    def submit(self, scene: Scene, *, must_finish: bool = False) -> None:
        """Ask for a design, and return at once. Unless it `must_finish`, a later request may end it."""
        with self._lock:
            self._waiting = scene, must_finish
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, daemon=True).start()

    def cancel(self) -> None:
        """Give up all that was asked for so far."""
        with self._lock:
            self._waiting, self._cancelled = None, True

    def _run(self) -> None:
        while True:
            with self._lock:
                request, self._waiting, self._cancelled = self._waiting, None, False
                if request is None:
                    self._running = False
                    return
            try:
                result = self._design(*request)
            except (EOFError, OSError):
                result = Result(
                    request[0], "refused", "The solver's process ended. See the terminal for why."
                )
            self.compiling = False
            if result is not None and not self._cancelled:
                self._deliver(result)

    def _design(self, scene: Scene, must_finish: bool) -> Result | None:
        """The result, or `None` if it takes long and is no longer wanted."""
        solver, result, began = self._pool.take(), None, None
        try:
            solver.pipe.send(scene)
            while result is None:
                news = solver.pipe.recv() if solver.pipe.poll(_POLL) else None
                if isinstance(news, Result):
                    result = news
                elif news is not None:
                    self.compiling = news is _News.COMPILING
                    began = monotonic() if news is _News.BEGUN else began
                elif began and monotonic() - began > _PATIENCE and self._is_outdated(scene, must_finish):
                    break
        finally:
            self._pool.give_back(solver, is_free=result is not None)
        return result

    def _is_outdated(self, scene: Scene, must_finish: bool) -> bool:
        if (waiting := self._waiting) is None or self._cancelled:
            return self._cancelled
        if self.compiling:  # the next design of this method would only compile the same again
            return waiting[0].method != scene.method
        return not must_finish


class _CompilerWatch(event.Listener):
    """Says once per design that a kernel is compiled rather than read from the cache."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._has_said = pipe, False

    def on_start(self, _: event.Event) -> None:
        if not self._has_said:
            self._has_said = True
            self._pipe.send(_News.COMPILING)

    def on_end(self, _: event.Event) -> None:
        pass


def _serve(pipe: Connection) -> None:
    def design(scene: Scene) -> Result:
        with event.install_listener("numba:compile", _CompilerWatch(pipe)):
            return design_scene(scene)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process
    with suppress(EOFError, ConnectionError):
        design(next(iter(PRESETS.values())).scene)  # loads the solver before it is needed
        while True:
            scene = pipe.recv()
            pipe.send(_News.BEGUN)
            pipe.send(design(scene))
