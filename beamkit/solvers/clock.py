"""The one clock of a call: its deadline, and long compiled loops that the deadline and Ctrl-C can stop."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from time import perf_counter
from typing import NamedTuple

from beamkit.numeric import Real

_WORK_PER_SECOND = 1e10  # floating-point operations
_GRACE_SECONDS = 0.05  # a step that takes less is worth it even when time is up
_SHORT_WORK = 3e9
_WATCH_SECONDS = 0.1


class Clock(NamedTuple):
    """When a call began and when it must end, by `perf_counter`."""

    began: float
    deadline: float = math.inf

    @classmethod
    def start(cls, time_limit: float | None = None) -> "Clock":
        """A clock that begins now."""
        now = perf_counter()
        return cls(now, math.inf if time_limit is None else now + time_limit)

    @property
    def seconds(self) -> float:
        """Since the call began."""
        return perf_counter() - self.began

    @property
    def left(self) -> float:
        """Seconds until the deadline; `inf` with no time limit."""
        return self.deadline - perf_counter()

    @property
    def is_late(self) -> bool:
        """Whether time is up."""
        return perf_counter() > self.deadline

    def share(self, fraction: float) -> "Clock":
        """The clock of a step that others must follow: it may take this fraction of the time left."""
        return Clock(self.began, min(self.deadline, perf_counter() + fraction * self.left))

    def before(self, work: float) -> "Clock":
        """The clock of a step that must leave time for so many operations."""
        return Clock(self.began, self.deadline - work / _WORK_PER_SECOND)

    def has_time_for(self, work: float, grace: float = _GRACE_SECONDS) -> bool:
        """Whether so many operations end by the deadline, or take no longer than `grace` seconds."""
        return work <= _WORK_PER_SECOND * max(self.left, grace)

    def supervise(
        self, loop: Callable[[], object], work: float, stop: Real, watch: Callable[[], None] | None = None
    ) -> None:
        """Run a compiled loop of at most `work` operations, which ends early once `stop[0]` is set.

        Python sees no Ctrl-C inside compiled code. So a long loop runs on a thread of its own while this one
        waits, and calls `watch` now and then. That thread has ended when this returns.
        """
        stop[0] = 0
        if work <= _SHORT_WORK:
            loop()
        else:
            with ThreadPoolExecutor(1) as thread:
                try:
                    running = thread.submit(loop)
                    while wait([running], _WATCH_SECONDS).not_done and not self.is_late:
                        if watch:
                            watch()
                finally:
                    stop[0] = 1
            running.result()
        if watch:
            watch()


NO_LIMIT = Clock(0.0)
