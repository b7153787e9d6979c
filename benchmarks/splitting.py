"""Max-min rate splitting beside IPOPT, at 4 antennas x 6 groups x 12 users and 30 dB, on one thread.

    python -m benchmarks.splitting [--draws N]

IPOPT's time leaves out building its model, which takes several times as long. beamkit's has the scenario,
the bound and the verification in it. Times are CPU times. Needs the extra `bench`.
"""

import argparse
from functools import partial
from time import process_time
from typing import Any

import numpy as np

import beamkit as bk
from beamkit.parallel.blas import one_blas_thread
from benchmarks import peers
from benchmarks.families import Draw, Family, print_table
from benchmarks.rates import timed

FAMILY, MAX_POWER = Family(4, 6, 12), 1000.0


def scenario_of(draw: Draw) -> bk.Scenario:
    groups = draw.own.argmax(axis=1)
    return bk.Scenario.from_channels(
        draw.H, groups=groups, noise_power=1.0, max_power=MAX_POWER, common_stream=True
    )


def design(draw: Draw, effort: Any) -> bk.Design:
    return bk.design(scenario_of(draw), goal="max-min-rate", effort=effort)


def race(draw: Draw) -> list[tuple[Any, float]]:
    """The least rate and the seconds of IPOPT, and then of each effort."""
    solve = peers.ipopt_splitting(draw, MAX_POWER)
    began, weights, ended = process_time(), solve(), process_time()
    rate = bk.Design.from_weights(scenario_of(draw), weights, "max-min-rate").objective
    ours = [timed(partial(design, draw, effort)) for effort in ("fast", "normal")]
    return [(rate, ended - began), *((made.objective, seconds) for made, seconds in ours)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=60)
    results = [race(FAMILY.draw(number)) for number in range(parser.parse_args().draws)]
    rates, seconds = np.transpose(results)
    rows = [
        [name, f"{1e3 * np.median(own):.1f}", f"{np.median(seconds[0] / own):.1f}", f"{rate.mean():.3f}"]
        for name, rate, own in zip(["IPOPT", "beamkit, fast", "beamkit, normal"], rates, seconds, strict=True)
    ]
    print_table(["Solver", "ms", "Times as fast", "Mean of the least rate, bit/s/Hz"], rows)


if __name__ == "__main__":
    with one_blas_thread():
        main()
