"""What quantised phases, hybrid arrays and surfaces cost or gain, and how long their designs take.

    python -m benchmarks.hardware [--draws N]

Minimum power for 12 users in 3 groups at 10 dB, over Rayleigh fading. Times are CPU seconds, with the ratio
to the fully digital design without a surface at the same effort. All figures are medians over the draws.
"""

import argparse
from time import process_time
from typing import Any

import numpy as np

import beamkit as bk
from benchmarks.families import print_table

CASES: dict[str, dict[str, Any]] = {
    "3 bits": {"phase_bits": 3},
    "1 bit": {"phase_bits": 1},
    "3 bits, taper": {"phase_bits": 3, "taper": np.hamming(64)},
    "3 bits, gain control": {"phase_bits": 3, "modulus": "free"},
    "4 chains": {"rf_chains": 4},
    "4 chains, 3 bits": {"rf_chains": 4, "phase_bits": 3},
    "16 subarrays": {"rf_chains": 16, "connection": "subarray"},
    "16 subarrays, gain control": {"rf_chains": 16, "connection": "subarray", "modulus": "free"},
    "Surface of 100": {"surface": None},
    "Surface of 100, 2 bits": {"surface": 2},
}
"""The keywords of each scenario; for a surface, its `phase_bits`."""


def draw(hardware: dict[str, Any], seed: int) -> tuple[bk.Scenario, bk.Scenario]:
    """64 antennas, without and with the hardware. Each element's path is 20 dB under the direct one."""
    rng = np.random.default_rng(seed)
    plain = bk.Scenario.from_channels(
        bk.channels.rayleigh(12, 64, seed=rng), groups=3, sinr_db=10, noise_power=1
    )
    if "surface" in hardware:
        paths = (
            bk.channels.rayleigh(100, 64, seed=rng),
            bk.channels.rayleigh(12, 100, path_loss_db=20, seed=rng),
        )
        hardware = {"surface": bk.Surface(*paths, phase_bits=hardware["surface"])}
    return plain, plain.replace(**hardware)


def measured(scenarios: tuple[bk.Scenario, bk.Scenario], effort: Any) -> list[float]:
    """The seconds, their ratio to the plain design's, the extra power in dB, and the gap."""
    seconds = []
    for scenario in scenarios:
        began, design = process_time(), bk.design(scenario, effort=effort)
        seconds.append(process_time() - began)
    return [
        seconds[1],
        seconds[1] / seconds[0],
        bk.to_db(design.power / design.reference_objective),
        design.gap_db,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=5)
    draws, rows = parser.parse_args().draws, []
    for name, hardware in CASES.items():
        measured(draw(hardware, 0), "normal")  # compiles or loads the kernels
        fast, normal = (
            np.median([measured(draw(hardware, seed), effort) for seed in range(draws)], axis=0)
            for effort in ("fast", "normal")
        )
        times = (f"{it[0]:.3f} (x {it[1]:.0f})" for it in (fast, normal))
        rows.append([name, *times, f"{fast[2]:+.2f}", f"{normal[2]:+.2f}", f"{normal[3]:.2f}"])
    print_table(["Hardware", "Fast, s", "Default, s", "Fast, dB", "Default, dB", "Gap, dB"], rows)


if __name__ == "__main__":
    main()
