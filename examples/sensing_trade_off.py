"""One array serves three users and senses an extended target: rate against the Cramér-Rao bound.

    python examples/sensing_trade_off.py

The bound on the error of the target's response matrix is proportional to `tr(R^-1)`, where `R = W W^H`.
Three beams leave `R` singular, so extra streams fill the other dimensions. Draws `trade_off.png`.
"""

import numpy as np
from matplotlib import pyplot

import beamkit as bk

users, antennas, max_power = 3, 8, 10.0
H = bk.channels.rayleigh(users, antennas, seed=1)
scenario = bk.Scenario.from_channels(
    H, groups=users, noise_power=1, max_power=max_power, extra_streams=antennas - users
)


def crb(W: np.ndarray) -> tuple[float, np.ndarray]:
    """The bound over its least value, which `R = I * max_power / antennas` has; and its gradient."""
    root = np.linalg.inv(np.linalg.cholesky(W @ W.conj().T))  # round-off could make a plain inverse negative
    inverse, least = root.conj().T @ root, antennas**2 / max_power
    return inverse.trace().real / least, -2 * inverse @ inverse @ W / least


highest = bk.design(scenario, goal="max-min-rate").objective
rates = highest * np.array([0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98])
designs = [bk.design(scenario.replace(rate=rate), goal=bk.Objective(crb)) for rate in rates]

figure, ax = pyplot.subplots(layout="constrained")
ax.plot([bk.to_db(design.objective) for design in designs], rates, "o-", label="least bound for each rate")
ax.axhline(highest, color="grey", linestyle="--", label="highest rate, without sensing")
ax.set(xlabel="Cramér-Rao bound above its least value (dB)", ylabel="Rate of each user (bit/s/Hz)")
ax.legend(loc="lower right")
figure.savefig("trade_off.png")
