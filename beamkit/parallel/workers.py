"""Chunks of jobs spread over threads or an executor, a few at a time."""

import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from beamkit.errors import BeamkitError, InputError, warn
from beamkit.numeric import as_count

Job = TypeVar("Job")
Result = TypeVar("Result")

_LARGEST_CHUNK = 32  # so that progress shows, and little is lost with a worker
_FEWEST_CHUNKS = 16  # so that workers finish at nearly the same time
_REMOTE_WORKERS = 32  # assumed if an executor does not state its size, or a cluster may still grow


def check_workers(workers: int | None, executor: Any) -> None:
    """Refuse a number of workers or an executor that is not valid."""
    if workers is not None:
        as_count(workers, "workers")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor is {executor!r:.60}; give a distributed.Client or a concurrent.futures executor."
        )
    if hasattr(executor, "get_executor") and getattr(executor, "status", None) == "closed":
        raise InputError("executor is a Dask client that is closed; give one that is running.")


def chunked(jobs: Iterable[Job], count: int, most: int) -> Iterator[list[Job]]:
    """`count` jobs in lists of at most `most`. They do not depend on the workers, so neither do results."""
    size, remaining = max(min(count // _FEWEST_CHUNKS, most, _LARGEST_CHUNK), 1), iter(jobs)
    return iter(lambda: list(islice(remaining, size)), [])


def failure(error: BaseException) -> str:
    """Why a job has no result, as a sentence for its `reason`."""
    what = str(error) if isinstance(error, BeamkitError) else f"{type(error).__name__}: {error}"
    return f"It could not be designed. {what}"


def spread(
    work: Callable[[list[Job]], list[Result]],
    chunks: Iterable[list[Job]],
    lost: Callable[[Job, BaseException], Result],
    workers: int | None,
    executor: Any,
) -> Generator[tuple[Job, Result], None, None]:
    """Yield each job with its result as chunks finish. Closing the generator stops the work.

    Dask itself gives a dead worker's chunk to another. A chunk that kills every worker which takes it is
    retried job by job, and `lost` gives the result of the job that causes this. If the executor fails in
    any other way, the rest is done in this process, with a warning.

    Args:
        work: Returns one result per job, and turns a job's own exception into a result.
        chunks: Read only as workers become free, which limits the memory in use.
        lost: The result of a job that kills its workers.
        workers: How many chunks run at once; `None` is one per core, or what the executor offers.
        executor: A `distributed.Client`, a `concurrent.futures.Executor`, or `None` for threads.
    """
    chunks = iter(chunks)
    if executor is not None:
        left = yield from _on_executor(work, chunks, lost, workers, executor)
        chunks, workers = chain(left, chunks), None
    first = list(islice(chunks, workers or _cores()))
    chunks = chain(first, chunks)
    if len(first) <= 1:
        for chunk in chunks:
            yield from zip(chunk, work(chunk), strict=True)
    else:
        yield from _on_threads(work, chunks, len(first))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _finished(pending: dict[Future[Any], Any]) -> list[Future[Any]]:
    """Wait for some futures, with a timeout: on Windows, Ctrl-C cannot interrupt a wait without one."""
    while not (done := [future for future in pending if future.done()]):
        wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
    return done


def _on_threads(
    work: Callable[[list[Job]], list[Result]], chunks: Iterator[list[Job]], workers: int
) -> Iterator[tuple[Job, Result]]:
    pending: dict[Future[list[Result]], list[Job]] = {}
    interrupter = _Interrupter()
    with ThreadPoolExecutor(workers, thread_name_prefix="beamkit") as pool:
        try:
            while True:
                for chunk in islice(chunks, 2 * workers - len(pending)):
                    pending[pool.submit(interrupter.run, partial(work, chunk))] = chunk
                if not pending:
                    return
                for future in _finished(pending):
                    yield from zip(pending.pop(future), future.result(), strict=True)
        finally:
            interrupter.interrupt()


class _Interrupter:
    """Passes Ctrl-C, which only the main thread gets, to the threads that are in the middle of a design."""

    def __init__(self) -> None:
        self._lock, self._interrupted = threading.Lock(), False
        self._busy: set[int] = set()

    def run(self, task: Callable[[], Result]) -> Result:
        try:
            with self._lock:
                if self._interrupted:
                    raise KeyboardInterrupt
                self._busy.add(threading.get_ident())
            return task()
        finally:
            with self._lock:
                self._busy.discard(threading.get_ident())

    def interrupt(self) -> None:
        with self._lock:
            self._interrupted = True
            for thread in self._busy:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )


def _on_executor(
    work: Callable[[list[Job]], list[Result]],
    chunks: Iterator[list[Job]],
    lost: Callable[[Job, BaseException], Result],
    workers: int | None,
    executor: Any,
) -> Generator[tuple[Job, Result], None, list[list[Job]]]:
    """Returns the chunks that were taken from `chunks` and are not done when the executor fails."""
    pending: dict[Future[list[Result]], list[Job]] = {}
    waiting: deque[list[Job]] = deque()
    try:
        with _executor_errors():
            window = workers or 2 * _REMOTE_WORKERS
            if hasattr(executor, "get_executor"):  # a Dask client, recognised without importing Dask
                window = workers or max(window, 2 * sum(executor.nthreads().values()))
                executor = executor.get_executor(pure=False)
        while True:
            waiting.extend(islice(chunks, max(window - len(pending) - len(waiting), 0)))
            while waiting and len(pending) < window:
                with _executor_errors():
                    future = executor.submit(partial(work, waiting[0]))
                pending[future] = waiting.popleft()
            if not pending:
                return []
            for future in _finished(pending):
                chunk = pending[future]
                with _executor_errors():
                    killed = type(future.exception()).__name__ == "KilledWorker"
                    results = [] if killed else future.result()
                del pending[future]
                if not killed:
                    yield from zip(chunk, results, strict=True)
                elif len(chunk) > 1:
                    waiting.extend([job] for job in chunk)
                else:
                    yield chunk[0], lost(chunk[0], BeamkitError("Every worker that took it died."))
    except _ExecutorError as error:
        warn(f"The executor failed, so this process does the rest. {error}")
        return [*pending.values(), *waiting]
    finally:
        for future in pending:
            future.cancel()


class _ExecutorError(Exception):
    """The executor failed, and not a job or the code that creates the jobs."""


@contextmanager
def _executor_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _ExecutorError(f"{type(error).__name__}: {error}") from error
