"""What the backward pass of `design_torch` costs beside its forward pass, and how its memory grows.

    python -m benchmarks.gradients [--items N]

Sizes read antennas x groups x users. The forward pass includes the Newton steps, and so is also shown over
`design_batch`. All run on one thread, and each time is the best of three. Memory is the growth of the peak
resident size over both passes, in a new process for each batch; it is measured only on Linux.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import torch

import beamkit as bk
from benchmarks.batches import channels, race, request
from benchmarks.families import peak_so_far, print_table

SIZES = (16, 3, 12), (64, 3, 24)
GOALS = {"min-power": {}, "max-min": {"max_power": 10}, "sum-rate": {"max_power": 10, "sinr_db": None}}


def inputs(size: tuple[int, int, int], count: int, goal: str) -> dict[str, Any]:
    antennas, groups, users = size
    H = torch.tensor(channels(count, users, antennas), requires_grad=True)
    return request(groups, users) | GOALS[goal] | {"H": H, "goal": goal, "workers": 1}


def times(count: int) -> None:
    rows = []
    for size in SIZES:
        for goal in GOALS:
            keywords = inputs(size, count, goal)
            loss = bk.design_torch(**keywords).abs().sum()
            runs = {it.__name__: partial(it, **keywords) for it in (bk.design_batch, bk.design_torch)}
            runs["backward"] = partial(loss.backward, retain_graph=True)
            plain, forward, backward = race(runs)[0].values()
            figures = 1e3 * forward / count, backward / forward, forward / plain
            rows.append([" x ".join(map(str, size)), goal, *(f"{it:.2f}" for it in figures)])
    print_table(["Size", "Goal", "Forward, ms/item", "backward/forward", "forward/batch"], rows)


def peak_growth(size: tuple[int, int, int], count: int) -> float:
    """In MB, after a small batch has loaded everything."""
    torch.set_num_threads(1)
    peaks = []
    for items in (2, count):
        bk.design_torch(**inputs(size, items, "min-power")).abs().sum().backward()
        peaks.append(peak_so_far())
    return peaks[1] - peaks[0]


def memory(count: int) -> None:
    rows, counts = [], [4 * count, 8 * count, 16 * count]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for size in SIZES:
            grown = list(pool.map(partial(peak_growth, size), counts))
            added = [1e3 * (grown[it + 1] - grown[it]) / counts[it] for it in range(2)]
            rows.append([" x ".join(map(str, size)), *(f"{it:.0f}" for it in grown + added)])
    head = [*(f"MB, {it} items" for it in counts), *(f"kB per item added, to {it}" for it in counts[1:])]
    print_table(["Size", *head], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--items", type=int, default=64)
    count = parser.parse_args().items
    torch.set_num_threads(1)
    times(count)
    if sys.platform == "linux":
        memory(count)


if __name__ == "__main__":
    main()
