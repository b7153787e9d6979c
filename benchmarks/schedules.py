"""Proportional-fair schedules beside the usual scheduler in NumPy, on one thread.

    python -m benchmarks.schedules [--draws N]

Each user's path loss is uniform over 20 dB, and the power is 20 dB over the noise. The peer's time has no
beams, verification or bound in it; beamkit's has all three. Times are CPU times.
"""

import argparse
from time import process_time

import numpy as np

import beamkit as bk
from beamkit.parallel.blas import one_blas_thread
from benchmarks.families import print_table

CASES = [(16, 48), (64, 480)]  # antennas and users; the larger gets one draw
SLOTS, POWER = 40, 100.0


def greedy_rates(H: np.ndarray) -> np.ndarray:
    """Mean rates under proportional-fair greedy selection, with zero forcing at equal powers."""
    gram, received = H @ H.conj().T, np.full(len(H), 1e-6)
    for _ in range(SLOTS):
        served, rates, best = np.zeros(0, int), np.zeros(0), 0.0
        for size in range(1, H.shape[1] + 1):
            waiting = np.setdiff1d(np.arange(len(H)), served)
            trials = np.c_[np.tile(served, (len(waiting), 1)), waiting]
            inverses = np.linalg.inv(gram[trials[:, :, None], trials[:, None]])
            each = np.log2(1 + POWER / size / np.einsum("tkk->tk", inverses).real)
            values = (each / received[trials]).sum(axis=1)
            if values[chosen := values.argmax()] <= best:
                break
            served, rates, best = trials[chosen], each[chosen], values[chosen]
        received[served] += rates
    return received / SLOTS


def scheduled(H: np.ndarray) -> bk.Schedule:
    scenario = bk.Scenario.from_channels(H, groups="unicast", noise_power=1.0, max_power=POWER)
    return bk.schedule(scenario, goal="proportional-fair", slots=SLOTS, max_groups=H.shape[1], effort="fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=7)
    draws, rows, rng = parser.parse_args().draws, [], np.random.default_rng(0)
    scheduled(bk.channels.rayleigh(6, 2, seed=0))  # loads the compiled loops
    for (antennas, users), count in zip(CASES, (draws, 1), strict=True):
        figures = []
        for H in bk.channels.rayleigh(users, antennas, num_draws=count, seed=0):
            faded = H * 10 ** -rng.uniform(0, 1, (users, 1))
            began, rates = process_time(), greedy_rates(faded)
            between, plan = process_time(), scheduled(faded)
            peer, own = between - began, process_time() - between
            figures.append([peer, peer / own, plan.objective / np.exp(np.log(rates).mean())])
            figures[-1].append(plan.bound / plan.objective)
        rows.append([f"{antennas} x {users}", *(f"{it:.2f}" for it in np.median(figures, axis=0))])
    print_table(
        ["Antennas x users", "Greedy, s", "Times as fast", "Rate over greedy", "Bound over rate"], rows
    )


if __name__ == "__main__":
    with one_blas_thread():
        main()
