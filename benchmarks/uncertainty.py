"""Minimum power for every channel within 5% of the estimate, against the S-lemma's relaxation in CVXPY.

    python -m benchmarks.uncertainty [--draws N]

Times are CPU seconds of the whole call, and each row gives medians over the draws. CVXPY gives only a bound;
it is not run on the larger size. Powers are in dB over that bound.
"""

import argparse
from collections.abc import Callable
from time import process_time

import cvxpy as cp
import numpy as np

import beamkit as bk
from benchmarks.families import print_table

RADIUS = 0.05
SIZES = {(16, 3, 12): True, (64, 3, 24): False}  # antennas, groups and users; and whether CVXPY runs
HEADER = [
    "Size",
    "Effort",
    "Seconds",
    "Gap, dB",
    "CVXPY, seconds",
    "Times as fast",
    "Design, dB",
    "Bound, dB",
]


def s_lemma(scenario: bk.Scenario) -> float:
    """The relaxed minimum power, with one matrix inequality for each receiver's ball."""
    size = scenario.num_antennas
    beams = [cp.Variable((size, size), hermitian=True) for _ in range(scenario.num_groups)]

    def at_least(form: cp.Expression, floor: float, h: np.ndarray, radius: float) -> cp.Constraint:
        price, column = cp.Variable(nonneg=True), form @ h.conj()[:, None]
        corner = h[None] @ column - floor - price * (radius * np.linalg.norm(h)) ** 2
        return cp.bmat([[form + price * np.eye(size), column], [column.H, corner]]) >> 0

    rules = [it >> 0 for it in beams]
    for k, h in enumerate(scenario.channels):
        form = (1 + 1 / scenario.targets[k]) * beams[scenario.membership[k]] - sum(beams)
        rules.append(at_least(form, scenario.noise_power[k], h, scenario.error_radius[k]))
    for k, g in enumerate(scenario.primary_channels):
        rules.append(
            at_least(-sum(beams), -scenario.max_interference[k], g, scenario.primary_error_radius[k])
        )
    return cp.Problem(cp.Minimize(cp.real(cp.trace(sum(beams)))), rules).solve(solver="SCS", eps=1e-6)


def draw(antennas: int, groups: int, users: int, seed: int) -> bk.Scenario:
    H = bk.channels.rayleigh(users, antennas, seed=seed)
    return bk.Scenario.from_channels(H, groups=groups, sinr_db=10, noise_power=1, error_radius=RADIUS)


def timed(function: Callable, scenarios: list[bk.Scenario], **keywords: str) -> tuple[list, np.ndarray]:
    results, stamps = [], [process_time()]
    for scenario in scenarios:
        results.append(function(scenario, **keywords))
        stamps.append(process_time())
    return results, np.diff(stamps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=5)
    draws, rows = parser.parse_args().draws, []
    for size, has_peer in SIZES.items():
        scenarios = [draw(*size, seed) for seed in range(draws)]
        bk.design(scenarios[0])
        relaxed, peer_seconds = timed(s_lemma, scenarios * has_peer)
        for effort in "normal", "fast":
            designs, seconds = timed(bk.design, scenarios, effort=effort)
            cells = [f"{np.median(seconds):.2f}", f"{np.median([it.gap_db for it in designs]):.2f}", *"----"]
            if has_peer:
                over = bk.to_db(np.array([[it.power, it.bound] for it in designs]).T / relaxed)
                cells[2:4] = f"{np.median(peer_seconds):.1f}", f"{np.median(peer_seconds / seconds):.0f}"
                cells[4:] = (f"{it:+.2f}" for it in np.median(over, axis=1))
            rows.append([" x ".join(map(str, size)), effort, *cells])
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
