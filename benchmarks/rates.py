"""The sum rate beside WMMSE in NumPy, on one thread.

    python -m benchmarks.rates [--draws N]

Sizes read antennas x users. The peer starts from regularised zero forcing. Its time has no scenario,
verification or bound in it; beamkit's has all three. Times are CPU times.
"""

import argparse
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np

import beamkit as bk
from beamkit.parallel.blas import one_blas_thread
from benchmarks.families import print_table

CASES = [(4, 4, 20), (8, 16, 20), (64, 32, 0), (64, 32, 20)]  # antennas, users, and power over noise in dB
REPEATS = 5
TOLERANCE, MOST_ITERATIONS = 1e-6, 2000  # the first is on the relative gain of one iteration


def wmmse(H: np.ndarray) -> float:
    """The sum rate in bit/s/Hz that WMMSE reaches, for a noise and a total power of 1.

    The beams are `H^H X`, so it works on the Gram matrix alone. The power scales the noise.
    """
    gram, identity, rate = H @ H.conj().T, np.eye(len(H)), 0.0
    X = np.linalg.inv(gram + len(H) * identity)
    for _ in range(MOST_ITERATIONS):
        received = gram @ X
        wanted, powers = received.diagonal(), received.real**2 + received.imag**2
        disturbance = (powers * (1 - identity)).sum(axis=1) + np.vdot(X, received).real
        sinr = powers.diagonal() / disturbance
        before, rate = rate, float(np.log1p(sinr).sum())
        if rate - before <= TOLERANCE * rate:
            break
        loads = sinr / (disturbance * (1 + sinr))
        X = np.linalg.solve(loads[:, None] * gram + loads.sum() * identity, np.diag(wanted / disturbance))
    return rate / np.log(2)


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """A job's result, and its median time."""
    seconds = []
    for _ in range(REPEATS):
        began, result = process_time(), job()
        seconds.append(process_time() - began)
    return result, float(np.median(seconds))


def design(H: np.ndarray, effort: Any) -> bk.Design:
    scenario = bk.Scenario.from_channels(H, groups="unicast", noise_power=1.0, max_power=1.0)
    return bk.design(scenario, goal="sum-rate", effort=effort)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    draws, rows = parser.parse_args().draws, []
    for antennas, users, snr_db in CASES:
        figures = []
        for H in bk.channels.rayleigh(users, antennas, num_draws=draws, seed=0) * 10 ** (snr_db / 20):
            rate, peer = timed(partial(wmmse, H))
            row = [1e3 * peer]
            for effort in "fast", "normal":
                made, seconds = timed(partial(design, H, effort))
                row += [peer / seconds, made.objective / rate]
            figures.append([*row, made.bound / made.objective])
        median, mean = np.median(figures, axis=0), np.mean(figures, axis=0)
        cells = [
            f"{median[0]:.1f}",
            f"{median[1]:.1f}",
            f"{mean[2]:.3f}",
            f"{median[3]:.1f}",
            f"{mean[4]:.3f}",
        ]
        rows.append([f"{antennas} x {users}, {snr_db} dB", *cells, f"{mean[5]:.3f}"])
    header = [
        "Size, power over noise",
        "WMMSE, ms",
        "x fast",
        "Rate, fast",
        "x normal",
        "Rate, normal",
        "Bound over rate",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    with one_blas_thread():
        main()
