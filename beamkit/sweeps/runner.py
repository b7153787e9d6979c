"""`sweep`."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.results import advice, caveats
from beamkit.errors import InputError, warn
from beamkit.files.output import StrPath, check_outputs, suffix_of
from beamkit.numeric import as_count, is_whole
from beamkit.parallel.blas import one_blas_thread
from beamkit.parallel.workers import check_workers, chunked, spread
from beamkit.progress import progress_bar
from beamkit.radio.scenario import Scenario
from beamkit.sweeps import schemes
from beamkit.sweeps.digest import digest
from beamkit.sweeps.grid import Grid, describe
from beamkit.sweeps.result import Sweep
from beamkit.sweeps.rows import SweepJob, column_names, failed, run_jobs
from beamkit.sweeps.sources import Point, SweepSource, point_of
from beamkit.sweeps.store import COLUMNS, Done, SweepFile

_MOST_ROWS = 10**7
_DRAWS_PER_CHUNK = 8  # to an executor; a thread takes one at a time, so a kill loses no finished work


def sweep(
    source: SweepSource,
    vary: Mapping[str, Any] | None = None,
    *,
    draws: int | None = None,
    seed: int | None = None,
    out: StrPath | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Any = None,
    **settings: Any,
) -> Sweep:
    """Design every combination of some values, over the same Monte Carlo draws at each.

    `goal`, `method`, `effort` and `time_limit` go to `design`. Any other name goes to the source:

    | Source | Names | Draws |
    |---|---|---|
    | A scenario or channel file | Its keys, as `sinr_db` or `array.rows` | A model's, or a batch's items |
    | A `Scenario` | The keywords of `Scenario.replace` | One |
    | A function, called as `function(rng=rng, **values)` | Its parameters | What it draws from `rng` |

    `snr_db` works with any source, unless a function takes it itself. It is the total power allowed over the
    noise power. It sets every user's noise, and a limit of 1 W if the scenario has none.

    `scheme` is `"one-slot"`, `"rate-splitting"`, `"time-sharing"` or `"both"`. Time sharing calls `schedule`,
    with any `slots` and `max_groups`. Without a `scheme`, either of those asks for it.

    A draw that cannot be designed gets a `reason`, and the others go on. To resume from `out`, a function is
    recognised by its first draw at each point, so it must take all its randomness from `rng`. A solver of
    your own is recognised by its class, name and dataclass fields.

    Args:
        source: Where the scenarios come from. A function returns a `Scenario`; it is called in this thread.
        vary: For each name its values: a list, text such as `"0:20:5"`, or a dictionary of named values.
        draws: How many at each point; by default every item of a batch file, and otherwise one.
        seed: Of the draws and of the solver.
        out: A CSV file, which gets each row as soon as it is known. If it holds rows of the same sweep, only
            the missing ones are designed, so that a sweep can be resumed or given more draws.
        progress: Show a progress bar on standard error.
        workers: As in `design_batch`.
        executor: As in `design_batch`. Its workers need neither the files nor the function.
        **settings: Values that are the same at every point.
    """
    check_workers(workers, executor)
    return Plan(source, {} if vary is None else vary, settings, draws, seed).run(
        out, progress, workers, executor
    )


class Plan:
    """A sweep whose every point has been checked.

    Attributes:
        goals: The names of the goals of its points.
        inputs: The files that it reads.
        notes: What was read for its first point, and the reader's warnings.
    """

    def __init__(
        self,
        source: SweepSource,
        vary: Mapping[str, Any],
        settings: Mapping[str, Any],
        draws: int | None,
        seed: int | None,
    ) -> None:
        if seed is not None and not (is_whole(seed) and seed >= 0):
            raise InputError(f"seed is {seed!r:.60}; give a whole number, 0 or more.")
        self._source, self._grid, self._seed = source, Grid(vary), int(seed or 0)
        self._settings = {**settings} if seed is None else {**settings, "seed": self._seed}
        if taken := [name for name in vary if name in (*COLUMNS, "found")]:
            raise InputError(f"{taken[0]} is a column of the results, so it cannot be varied. Rename it.")
        self.inputs: dict[Path, tuple[int, int] | None] = {}
        self.notes: tuple[str, ...] = ()
        digests, available, goals, has_mcs = [], set(), set(), False
        for labels, values in self._grid:
            try:
                point = self._point(values)
                schemes.check(point.sample, point.options)
            except InputError as error:
                raise InputError(f"With {describe(vary, labels)}: {error}" if vary else str(error)) from None
            goal = goal_named(point.options.get("goal", DEFAULT_GOAL))
            content = [goal.posed(point.sample), point.channels, point.options]
            digests.append(digest(content + goal.fingerprint(point.sample)))
            self.notes = self.notes or point.notes
            available.add(point.draws)
            goals.add(goal.name)
            has_mcs |= point.sample.mcs is not None
            self.inputs |= {path: _stamp(path) for path in point.paths}
        self._digest = digest([list(self._grid.labels.items()), self._seed, digests])
        self.goals, self._columns = sorted(goals), column_names(has_mcs=has_mcs)
        self._draws = _draws(draws, available)
        if len(digests) * self._draws > _MOST_ROWS:
            raise InputError(f"The sweep would have over {_MOST_ROWS:,} rows; take fewer values or draws.")

    def run(self, out: StrPath | None, progress: bool, workers: int | None, executor: Any) -> Sweep:
        """Design the rows that `out` does not hold yet."""
        points, store = [labels for labels, _ in self._grid], None
        if out is not None:
            check_outputs([out], self.inputs)
            suffix_of(out, [".csv"], "a sweep")
            store = SweepFile(out, list(self._grid.labels), points, self._draws, self._digest, self._columns)
        if workers is None and executor is None and any(goal_named(it).is_own for it in self.goals):
            workers = 1
        total = len(points) * self._draws
        with ExitStack() as stack:
            done: Done = stack.enter_context(store.resumed()) if store else {}
            stack.enter_context(one_blas_thread())
            update = stack.enter_context(progress_bar(progress, "Sweeping", total))
            update(len(done), "")
            chunks = chunked(self._jobs(done), total - len(done), 1 if executor is None else _DRAWS_PER_CHUNK)
            reports = stack.enter_context(closing(spread(run_jobs, chunks, failed, workers, executor)))
            held = {}  # if every job is refused, the input is at fault, so refusals wait for an accepted job
            for job, report in reports:
                held[job.point, job.draw] = report
                if done or report.refusal is None:
                    for key, (figures, _) in held.items():
                        done[key] = figures
                        if store:
                            store.append(*key, figures)
                    held.clear()
                update(len(done), describe(self._grid.labels, points[job.point]))
            if held:
                raise InputError(str(held[min(held)].refusal))
        if store:
            store.finish(done)
        rows = [done[key] for key in sorted(done)]
        return Sweep(self._grid.labels, self._draws, rows, self.goals, self._columns)

    def _point(self, values: Mapping[str, Any]) -> Point:
        return point_of(self._source, {**self._settings, **values}, self._seed)

    def _jobs(self, done: Done) -> Iterator[SweepJob]:
        """The missing rows. Scenarios are built here, so that workers need no file and no function."""
        is_first, said = True, set[str]()
        for number, (_, values) in enumerate(self._grid):
            missing = [draw for draw in range(self._draws) if (number, draw) not in done]
            if not missing:
                continue
            point = self._point(values)
            for draw in missing:
                try:
                    job = SweepJob(number, draw, point.scenario(draw), point.options)
                except Exception as error:
                    job = SweepJob(number, draw, error, point.options)
                for path in point.paths:
                    if _stamp(path) != self.inputs.get(path):
                        raise InputError(
                            f"{path} changed during the sweep. Put it back, and run again to resume."
                        )
                if isinstance(job.scenario, Scenario):  # the table has no place for warnings
                    found = (
                        advice.warnings(job.scenario, None) if is_first else caveats.of_scenario(job.scenario)
                    )
                    for warning in (it for it in found if it not in said):
                        warn(warning)
                    is_first, said = False, said.union(found)
                yield job


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _draws(asked: int | None, available: set[int | None]) -> int:
    most = min((count for count in available if count is not None), default=None)
    if asked is None:
        return most or 1
    if as_count(asked, "draws") <= (most or asked):
        return int(asked)
    if most == 1:
        raise InputError(
            f"draws is {asked}, but these channels are fixed, so every draw would be the same. "
            "Leave draws out, or use a random model, a batch file or a function."
        )
    raise InputError(f"draws is {asked}, but the file holds only {most} items. Ask for at most that many.")
