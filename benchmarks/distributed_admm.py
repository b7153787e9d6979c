"""At what size does distributing ADMM pay? Seconds a round, in one process and on a local cluster.

Run `python -m benchmarks.distributed_admm` on a quiet machine, with no more workers than cores.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

import beamkit as bk
from beamkit.qcqp.solution import Step
from beamkit.solvers import Admm
from benchmarks.papers.instances import random_qcqp, rayleigh

_ROUNDS = 60
_GROUPS = 4
_BEAMFORMING = [(32, 200), (64, 2_000), (64, 8_000), (64, 32_000), (128, 64_000)]  # antennas, users
_DENSE = [(32, 100), (64, 400), (96, 800)]  # unknowns, constraints


def _problems(quick: bool) -> Iterator[tuple[str, bk.QCQP]]:
    rng = np.random.default_rng(0)
    for antennas, users in _BEAMFORMING[: 1 if quick else None]:
        scenario = bk.Scenario.from_channels(
            rayleigh(rng, users, antennas), groups=np.arange(users) % _GROUPS, sinr_db=-20, noise_power=1.0
        )
        yield f"{antennas} antennas, {_GROUPS} groups, {users:,} users", bk.to_qcqp(scenario).problem
    for size, count in _DENSE[: 1 if quick else None]:
        yield f"{size} unknowns, {count} dense constraints", random_qcqp(rng, size, count)


def _timed(problem: bk.QCQP, method: Admm) -> tuple[float, float, np.ndarray]:
    """The median seconds of a round, the seconds before the first ends, and the last iterate."""
    times, iterates = [perf_counter()], []

    def watch(step: Step) -> bool:
        times.append(perf_counter())
        iterates.append(step.x)
        return step.iteration >= _ROUNDS

    bk.solve(problem, method=method, effort="fast", callback=watch)
    spans = np.diff(times)
    return float(np.median(spans[1:])), float(spans[0]), iterates[-1]


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a Markdown table, a row as soon as it is measured."""
    from distributed import Client, LocalCluster

    parser = argparse.ArgumentParser(prog="python -m benchmarks.distributed_admm", description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="worker processes, of one thread each")
    parser.add_argument("--quick", action="store_true", help="only the smallest problem of each kind")
    given = parser.parse_args(arguments)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "threads_per_worker": 1}
    with (
        LocalCluster(
            n_workers=given.workers, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        alone = Admm(start="random")
        methods = alone, replace(alone, executor=client)
        for method in methods:  # loads the kernels everywhere
            _timed(next(_problems(quick=True))[1], method)
        print(f"Median of {_ROUNDS} rounds; each pair is one process / {given.workers} workers.\n")
        print("| Problem | A round, ms | Speed-up | Setting up, s | Relative difference in x |")
        print("|---|---|---|---|---|")
        for name, problem in _problems(given.quick):
            (here, setup_here, x), (there, setup_there, y) = (_timed(problem, method) for method in methods)
            print(
                f"| {name} | {1e3 * here:.2f} / {1e3 * there:.2f} | {here / there:.2f} "
                f"| {setup_here:.2f} / {setup_there:.2f} | {np.linalg.norm(x - y) / np.linalg.norm(x):.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
