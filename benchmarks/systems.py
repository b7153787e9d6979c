"""How time and memory grow with the subcarriers of a band, and with the cells of a network.

    python -m benchmarks.systems

Times are CPU seconds of the whole call at the fast effort. Memory is the peak of what NumPy allocates.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

import beamkit as bk
from benchmarks.families import print_table

USERS, ANTENNAS, GROUPS, POWER = 48, 64, 3, 10.0
SUBCARRIERS = (273, 819, 3276)
CELLS = (21, 63, 210)


def cost(call: Callable[[], Any]) -> tuple[float, float, Any]:
    """The seconds, the megabytes and the result of a call."""
    began = process_time()
    result = call()
    seconds = process_time() - began
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, result


def band(subcarriers: int, taps: int) -> np.ndarray:
    """Rayleigh taps of equal power, one sample apart."""
    gains = bk.channels.rayleigh(USERS, ANTENNAS, num_draws=taps, seed=0)
    return np.fft.fft(gains, subcarriers, axis=0) / taps**0.5


def design_band(H: np.ndarray) -> float:
    groups = np.arange(USERS) % GROUPS
    scenario = bk.Scenario.from_band(H, groups=groups, noise_power=1, max_antenna_power=POWER / ANTENNAS)
    return bk.design(scenario, goal="max-min-rate", effort="fast").objective


def lbfgs_band(H: np.ndarray) -> float:
    """The least mean rate that SciPy's L-BFGS reaches on ever harder soft minima, at full antenna power."""
    is_own = np.arange(USERS)[:, None] % GROUPS == np.arange(GROUPS)
    adjoint, rates = H.conj().mT, np.zeros(USERS)

    def loss(x: np.ndarray, hardness: float) -> tuple[float, np.ndarray]:
        free = x.view(complex).reshape(len(H), ANTENNAS, GROUPS)
        gains = np.sqrt(POWER / ANTENNAS * len(H) / (abs(free) ** 2).sum(axis=(0, 2)))[:, None]
        images = H @ (weights := free * gains)
        received = abs(images) ** 2
        heard, disturbed = 1 + received.sum(axis=2), 1 + (received * ~is_own).sum(axis=2)
        rates[:] = np.log(heard / disturbed).mean(axis=0)
        prices = softmax(-hardness * rates)[:, None] * (1 / heard[..., None] - ~is_own / disturbed[..., None])
        slope = adjoint @ (prices * images)
        along = (weights.conj() * slope).real.sum(axis=(0, 2))[:, None] * ANTENNAS / (POWER * len(H))
        gradient = -2 / len(H) * gains * (slope - along * weights)
        return logsumexp(-hardness * rates) / hardness, gradient.ravel().view(float)

    x = (adjoint @ is_own).ravel().view(float) * (POWER / ANTENNAS / USERS) ** 0.5
    for hardness in (3, 10, 30, 100, 300):
        x = minimize(loss, x, (hardness,), "L-BFGS-B", jac=True, options={"maxiter": 60, "gtol": 0}).x
    loss(x, 1)
    return rates.min() / np.log(2)


def network(cells: int) -> Callable[[], float]:
    """Cells of 12 antennas and 4 users with a limit each. At any size, all other cells interfere as much."""
    is_own = np.kron(np.eye(cells), np.ones((4, 12))) > 0
    loss_db = np.random.default_rng(0).uniform(10, 45, (4 * cells, cells)).repeat(12, axis=1)
    H = 3 * bk.channels.rayleigh(4 * cells, 12 * cells, seed=0)
    H *= np.where(is_own, 1, 10 ** (-loss_db / 20) * (CELLS[0] / cells) ** 0.5)
    caps = [bk.PowerCap(range(12 * cell, 12 * cell + 12), POWER) for cell in range(cells)]
    scenario = bk.Scenario.from_channels(
        H, groups="unicast", noise_power=1, serving_antennas=is_own.T, power_caps=caps
    )
    return lambda: bk.design(scenario, goal="sum-rate", effort="fast").objective


def growth(head: str, calls: dict[int, Callable[[], float]]) -> None:
    costs = np.array([cost(call) for call in calls.values()])
    rows = [
        [name, *(f"{value:{form}} (x {value / values[0]:.1f})" for value in values)]
        for name, form, values in (("Seconds", ".2f", costs[:, 0]), ("MB", ",.0f", costs[:, 1]))
    ]
    print_table([head, *(f"{size:,}" for size in calls)], rows)


@threadpool_limits.wrap(1)
def main() -> None:
    design_band(band(4, 4))
    network(2)()
    rows = []
    for taps in 4, 64:
        H, row = band(SUBCARRIERS[0], taps), []
        for solve in design_band, lbfgs_band:
            began = process_time()
            row += [solve(H), process_time() - began]
        rows.append([str(taps), f"{row[1]:.2f}", f"{row[3] / row[1]:.1f}", f"{row[0]:.3f}", f"{row[2]:.3f}"])
    print_table(["Taps", "Seconds", "Ratio to L-BFGS", "bit/s/Hz", "L-BFGS's"], rows)
    growth("Subcarriers", {size: partial(design_band, band(size, 4 * size // 273)) for size in SUBCARRIERS})
    growth("Cells", {cells: network(cells) for cells in CELLS})


if __name__ == "__main__":
    main()
