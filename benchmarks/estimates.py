"""What `error_covariance` costs: the time with it over the time with exact channels.

    python -m benchmarks.estimates

Sizes read antennas x groups x users. The error is 20 dB below the channel on average, and the power 10 dB
above the noise. `design` takes 8 draws in turn, and Sionna's block 1024 resource elements, with the variances
in its call. Both run at the effort "fast" on one thread, and each is timed as the best of three in CPU time.
"""

import warnings
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import torch
from sionna import phy

import beamkit as bk
from beamkit.text import table
from benchmarks.sionna_blocks import CASES, POWER, SUBCARRIERS, Case, inputs

_BATCH, _DRAWS, _VARIANCE = 64, 8, 0.01
_TITLES = ("Minimum power", "Max-min", "Sum rate", "Multicast, max-min")


def ratios(run: Callable[[Any], Any], errors: list[Any]) -> list[str]:
    seconds = np.empty((4, 1 + len(errors)))
    for turn, position in np.ndindex(seconds.shape):
        began = process_time()
        run([None, *errors][position])
        seconds[turn, position] = process_time() - began
    best = seconds[1:].min(axis=0)  # the first turn compiles
    return [f"{it / best[0]:.1f}" for it in best[1:]]


def designs(case: Case, H: np.ndarray, error: Any) -> None:
    groups, goal = np.arange(case.users) % case.groups, case.keywords.get("goal", "min-power")
    limits = {"noise_power": 1, "max_power": POWER, "sinr_db": case.keywords.get("sinr_db")}
    for h in H:
        scenario = bk.Scenario.from_channels(h, groups=groups, error_covariance=error, **limits)
        bk.design(scenario, goal=goal, effort="fast")


def measure(case: Case) -> list[str]:
    grid, (h, power) = phy.ofdm.ResourceGrid(1, SUBCARRIERS, 30e3), inputs(case, _BATCH)
    streams = bk.link.MulticastStreamManagement(np.arange(case.users) % case.groups)
    block = bk.link.DesignedPrecodedChannel(
        grid, streams, noise_power=1, effort="fast", workers=1, **case.keywords
    )
    variances = 2 * _VARIANCE * torch.rand(h.shape, generator=torch.Generator().manual_seed(0))
    H, own = h[:_DRAWS, :, 0, 0, :, 0, 0].numpy(), variances[0, :, 0, 0, :, 0, 0].numpy()
    per_user = variances.mean(dim=4, keepdim=True)
    return [
        case.title,
        f"{case.antennas} x {case.groups} x {case.users}",
        *ratios(partial(designs, case, H), [own.mean(axis=1), own]),
        *ratios(lambda it: block(h, power / case.groups, h, error_covariance=it), [per_user, variances]),
    ]


def main() -> None:
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", "SINR targets were missed")
    rows = [["Case", "Size", "design, per user", "per link", "Block, per user", "per link"]]
    print(table(rows + [measure(case) for case in CASES if case.title in _TITLES], "<" + ">" * 5))


if __name__ == "__main__":
    main()
