"""Resource elements per second of `DesignedPrecodedChannel`, beside Sionna's `RZFPrecodedChannel`.

    python -m benchmarks.sionna_blocks [--effort fast] [--workers N] [--seconds S] [WORD ...]

Sizes read antennas x groups x users, per transmitter. Every resource element has its own Rayleigh channel and
power limit, so none shares a design. RZF gets the same
channels, with one stream per receive antenna. Both run in single precision on the same number of threads,
and each time is the best of three, taken in turns. Sum rates, in bit/s/Hz, are given for unicast.
Words select the cases whose titles hold one. Run this on a quiet machine.
"""

import argparse
import os
import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from sionna import phy

import beamkit as bk
from beamkit.text import table
from benchmarks.batches import race

SUBCARRIERS = 16
ANTENNAS = 16
POWER = 10.0  # watts per transmitter, over a noise of 1 W
TYPE_I = {"goal": "sum-rate", "codebook": bk.codebooks.type_i(4, 2)}
JOINTLY = {"goal": "sum-rate", "joint": True}


class Case(NamedTuple):
    title: str
    groups: int
    users: int
    keywords: dict[str, Any]
    cells: int = 1
    rx_antennas: int = 1
    streams: int = 1
    antennas: int = ANTENNAS


CASES = [
    Case("Minimum power", 4, 4, {"sinr_db": 10}),
    Case("The same, half unmet", 4, 4, {"sinr_db": 15}),
    Case("Max-min", 4, 4, {"goal": "max-min"}),
    Case("Max-min, per antenna", 4, 4, {"goal": "max-min", "max_antenna_power": POWER / ANTENNAS}),
    Case("Sum rate", 4, 4, {"goal": "sum-rate"}),
    Case("Multicast, minimum power", 3, 12, {"sinr_db": 5}),
    Case("Multicast, max-min", 3, 12, {"goal": "max-min"}),
    Case("Max-min, 3 cells jointly", 2, 2, {"goal": "max-min", "joint": True}, cells=3),
    Case("Sum rate, 2 receive antennas", 4, 4, {"goal": "sum-rate"}, rx_antennas=2),
    Case("Sum rate, 2 streams", 4, 4, {"goal": "sum-rate", "combining": True}, rx_antennas=2, streams=2),
    Case("Type I, strongest codewords", 4, 4, TYPE_I | {"method": "mrt"}),
    Case("Type I, searched", 4, 4, TYPE_I),
    Case("Sum rate, 21 cells jointly", 4, 4, JOINTLY, cells=21, antennas=12),
    Case("Joint RZF, 21 cells", 4, 4, JOINTLY | {"method": "rzf"}, cells=21, antennas=12),
]


def inputs(case: Case, batch: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Channels, and each resource element's power as `[batch, tx, 1, symbol, subcarrier]`."""
    rng = np.random.default_rng(0)
    shape = (batch, case.cells * case.users, case.rx_antennas, case.cells, case.antennas, 1, SUBCARRIERS)
    h = rng.normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5
    is_own = np.eye(case.cells).repeat(case.users, axis=0)[:, None, :, None, None, None]
    h *= np.where(is_own, 1, 10 ** (-rng.uniform(10, 45, is_own.shape) / 20))  # other cells are weaker
    power = POWER * rng.uniform(0.8, 1.2, (batch, case.cells, 1, 1, SUBCARRIERS))
    return torch.tensor(h, dtype=torch.complex64), torch.tensor(power, dtype=torch.float32)


def measure(case: Case, seconds: float, **options: Any) -> list[str]:
    grid = phy.ofdm.ResourceGrid(1, SUBCARRIERS, 30e3)
    association = np.eye(case.cells).repeat(case.users, axis=0)
    streams = phy.mimo.StreamManagement(association, case.users * case.streams)
    if case.groups < case.users:
        streams = bk.link.MulticastStreamManagement(np.arange(case.users) % case.groups)
    per_antenna = phy.mimo.StreamManagement(association, count := case.users * case.rx_antennas)
    ours = bk.link.DesignedPrecodedChannel(grid, streams, noise_power=1.0, **case.keywords, **options)
    theirs = phy.ofdm.RZFPrecodedChannel(grid, per_antenna)

    def runs(batch: int) -> dict[str, Any]:
        h, power = inputs(case, batch)
        return {
            "beamkit": partial(ours, h, power / (case.groups * case.streams)),
            "RZF": partial(theirs, h, power / count, alpha=count / POWER),
        }

    batch = int(np.clip(2 * seconds / race(runs(2), 2)[0]["beamkit"], 1, 512))
    times, results = race(runs(batch))
    speeds = [batch * SUBCARRIERS / times[name] for name in ("beamkit", "RZF")]
    rates = ["-", "-"]
    if case.groups == case.users:
        rates = [
            f"{sum_rate(streams, results['beamkit']):.2f}",
            f"{sum_rate(per_antenna, results['RZF']):.2f}",
        ]
    return [
        case.title,
        f"{case.antennas} x {case.groups} x {case.users}",
        *(f"{speed:,.0f}" for speed in speeds),
        f"{speeds[0] / speeds[1]:.2g}",
        f"{ours.num_unmet / ours.num_designs:.0%}",
        *rates,
    ]


def sum_rate(streams: Any, h_eff: torch.Tensor) -> float:
    """The mean over the resource elements, by Sionna's LMMSE equaliser at a noise of 1 W."""
    grid = phy.ofdm.ResourceGrid(1, SUBCARRIERS, 30e3, streams.num_tx, streams.num_streams_per_tx)
    equaliser = phy.ofdm.LMMSEEqualizer(grid, streams, precision="double")
    no_eff = equaliser(torch.zeros_like(h_eff[:, :, :, 0, 0]), h_eff, 0.0, 1.0)[1]
    return float((1 + 1 / no_eff).log2().nansum(dim=(1, 2)).mean())  # NaN is a stream without power


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--effort", default="fast", choices=["fast", "normal"])
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--seconds", type=float, default=0.5, help="about how long one call takes")
    given = parser.parse_args(arguments)
    torch.set_num_threads(given.workers)
    warnings.filterwarnings("ignore", "SINR targets were missed")
    rows = [["Case", "Size", "beamkit RE/s", "RZF RE/s", "Ratio", "Unmet", "Sum rate", "RZF's"]]
    cases = [case for case in CASES if any(word in case.title for word in given.words or [""])]
    rows += [measure(case, given.seconds, effort=given.effort, workers=given.workers) for case in cases]
    print(table(rows, "<" + ">" * 7))


if __name__ == "__main__":
    main()
