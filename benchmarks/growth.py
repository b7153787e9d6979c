"""How time and memory grow with antennas and with users.

    python -m benchmarks.growth [--draws N] [--plot FILE]

Times are medians over the draws, of the whole call. Memory is that of a fresh process, imports included; the
last table sets it beside IPOPT's. Run this on a quiet machine.
"""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.comparison import DESIGNS, timed
from benchmarks.families import Family, peak_so_far, print_table
from benchmarks.transmitters import Case, max_min, phase_only

ANTENNAS = (128, 256, 640, 1280)
LIMITED_ANTENNAS = (32, 100, 320, 1000)
USERS = (200, 630, 2000, 6300, 20000)


def milliseconds(family: Family, effort: str, draws: int) -> float:
    calls = [DESIGNS[f"beamkit, {effort}"](family.draw(number)) for number in range(draws)]
    return 1e3 * float(np.median([timed(call)[0] for call in calls]))


def limited_row(build: Callable[[Family], Case], draws: int) -> list[str]:
    """The fast effort where every antenna has a constraint of its own."""
    cases = [build(Family(size, 3, 12)) for size in LIMITED_ANTENNAS]
    times = [
        np.median([timed(case.design("fast", case.family.draw(number)), 3)[0] for number in range(draws)])
        for case in cases
    ]
    return [cases[0].title, *(f"{1e3 * seconds:.1f} (x {seconds / times[0]:.1f})" for seconds in times)]


def _peak_here(name: str, family: Family) -> float:
    DESIGNS[name](family.draw(0))()
    return peak_so_far()


def peak_megabytes(name: str, family: Family) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_here, name, family).result()


def plot(curves: dict[str, dict[str, dict[int, float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    for ax, (label, efforts) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        for (effort, curve), colour in zip(efforts.items(), ("#0072B2", "#D55E00"), strict=False):
            ax.loglog(list(curve), list(curve.values()), "o-", color=colour, label=effort)
            ax.set_xticks(list(curve), [f"{size:,}" for size in curve])
        ax.set_xticks([], minor=True)
        ax.set(xlabel=label, ylabel="Time (ms)", ylim=(1, 5000))
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=7)
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    milliseconds(Family(128, 8, 64), "normal", 1)
    curves = {
        "Antennas (8 groups, 64 users)": {
            effort: {size: milliseconds(Family(size, 8, 64), effort, given.draws) for size in ANTENNAS}
            for effort in ("fast", "normal")
        },
        "Users (1 group, 32 antennas)": {
            "fast": {size: milliseconds(Family(32, 1, size), "fast", given.draws) for size in USERS}
        },
    }
    for label, efforts in curves.items():
        rows = [
            [
                f"ms, {effort}",
                *(f"{ms:,.0f} (x {ms / next(iter(curve.values())):.1f})" for ms in curve.values()),
            ]
            for effort, curve in efforts.items()
        ]
        print_table([label, *(f"{size:,}" for size in efforts["fast"])], rows)
    rows = [limited_row(build, given.draws) for build in (partial(max_min, per_antenna=True), phase_only)]
    print_table(["Antennas (3 groups, 12 users): ms, fast", *map(str, LIMITED_ANTENNAS)], rows)
    if given.plot:
        plot(curves, given.plot)

    rows = []
    for family, compared in (
        (Family(4, 2, 4), True),
        (Family(128, 8, 64), True),
        (Family(32, 1, USERS[-1]), False),
    ):
        own = peak_megabytes("beamkit, fast", family)
        peer = peak_megabytes("IPOPT", family) if compared else None
        rows.append([str(family), f"{own:.0f}", f"{peer:.0f} (x {peer / own:.1f})" if peer else "not run"])
    print_table(["Size", "beamkit, fast: peak MB", "IPOPT: peak MB"], rows)


if __name__ == "__main__":
    main()
