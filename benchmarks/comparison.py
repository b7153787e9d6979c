"""beamkit beside its peers on the same draws: time, failures and power.

    python -m benchmarks.comparison [--draws N] [--large]

Everything runs on one thread, after one call to warm up. beamkit's time is the whole call, with building the
scenario and checking the result; it is the median of three. A miss is a result that does not meet every
target to 1e-6. Power is the mean over the other draws, in dB above the relaxation's bound.
Run this on a quiet machine.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import beamkit as bk
from benchmarks import peers
from benchmarks.families import Draw, Family, print_table

Contender = Callable[[Draw], Callable[[], Any]]

FAMILIES = [
    Family(16, 3, 12),
    Family(64, 3, 24),
    Family(100, 1, 100, sinr_db=0),
    Family(32, 3, 12, fading="cell"),
]


def ours(effort: Any, draw: Draw) -> peers.Design:
    return lambda: bk.design(draw.scenario(), effort=effort).closest


DESIGNS: dict[str, Contender] = {
    "beamkit, fast": partial(ours, "fast"),
    "beamkit, normal": partial(ours, "normal"),
    "IPOPT": peers.ipopt,
    "SLSQP": peers.slsqp,
    "CVXPY loop on ECOS": peers.ecos_loop,
}
BOUNDS: dict[str, Contender] = {
    "beamkit": lambda draw: lambda: bk.lower_bound(draw.scenario()),
    "QICS": peers.qics_bound,
    "CVXPY with SCS": peers.scs,
}


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of a call, and its result."""
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        result = call()
        seconds.append(perf_counter() - began)
    return float(np.median(seconds)), result


def race(contenders: dict[str, Contender], draws: list[Draw]) -> tuple[np.ndarray, list[list[Any]]]:
    """Seconds as `(contenders, draws)`, and the results. They take turns on each draw."""
    runs = [
        [timed(prepare(draw), 3 if name.startswith("beamkit") else 1) for name, prepare in contenders.items()]
        for draw in draws
    ]
    columns = list(zip(*runs, strict=True))
    return np.array([[run[0] for run in runs] for runs in columns]), [
        [run[1] for run in runs] for runs in columns
    ]


def design_rows(family: Family, count: int, names: list[str]) -> list[list[str]]:
    draws = [family.draw(number) for number in range(count)]
    bounds = np.array([bk.lower_bound(draw.scenario()) for draw in draws])
    draws, bounds = (
        [d for d, bound in zip(draws, bounds, strict=True) if bound < np.inf],
        bounds[bounds < np.inf],
    )
    seconds, weights = race({name: DESIGNS[name] for name in names}, draws)
    rows = []
    for name, times, found in zip(names, seconds, weights, strict=True):
        loss = 10 * np.log10([draw.power_of(W) for draw, W in zip(draws, found, strict=True)] / bounds)
        ratios = [f"{np.median(times / own):.1f}" if "beamkit" not in name else "" for own in seconds[:2]]
        misses, power = (
            f"{np.isnan(loss).sum()} of {len(loss)}",
            f"{np.nanmean(loss):.3f}".replace("nan", "–"),
        )
        rows.append(
            [str(family) * (not rows), name, f"{1e3 * np.median(times):,.1f}", *ratios, misses, power]
        )
    return rows


def bound_rows(family: Family, count: int) -> list[list[str]]:
    seconds, values = race(BOUNDS, [family.draw(number) for number in range(count)])
    apart = np.abs(np.divide(values, values[0]) - 1).max(axis=1)
    return [
        [name, f"{1e3 * np.median(times):,.1f}", f"{np.median(times / seconds[0]):.0f}", f"{most:.0e}"]
        for name, times, most in zip(BOUNDS, seconds, apart, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument(
        "--large", action="store_true", help="only one draw of 256 x 8 x 128: IPOPT takes minutes"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # of peers that stop short: their misses are counted
    race(DESIGNS | BOUNDS, [Family(4, 2, 4).draw(0)])
    with threadpool_limits(1):
        head = ["Size", "Solver", "ms", "x fast", "x normal", "Misses", "dB over the bound"]
        if given.large:
            print_table(head, design_rows(Family(256, 8, 128), 1, list(DESIGNS)[:3]))
            return
        print_table(head, [row for size in FAMILIES for row in design_rows(size, given.draws, list(DESIGNS))])
        head = [f"The bound at {FAMILIES[1]}", "ms", "x beamkit", "Largest relative difference"]
        print_table(head, bound_rows(FAMILIES[1], min(given.draws, 2)))


if __name__ == "__main__":
    main()
