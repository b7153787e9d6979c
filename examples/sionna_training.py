"""Trains a channel estimator for the worst user's rate: through beamkit's precoder, and through Sionna's RZF.

    python examples/sionna_training.py [--steps N]

Eight antennas serve four users, whose channels are correlated and differ in strength. The estimator is one
matrix per user, which starts as least squares. It never sees a true channel: it learns only from the rate.
Both precoders send the same power, but RZF gives each user an equal share.
"""

import argparse

import numpy as np
import torch
from sionna import phy

import beamkit as bk

USERS, ANTENNAS, BATCH = 4, 8, 64
NOISE, PILOT_NOISE = 0.1, 0.3  # each stream has a power of 1
AMPLITUDES = np.geomspace(1, 0.5, USERS)


def draw(count: int, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
    """Channels of three paths around each user's direction, and their noisy pilots, in Sionna's axes."""
    directions = np.linspace(-30, 30, USERS)[:, None] + [-8, 0, 8]
    paths = bk.LinearArray(ANTENNAS).steering(directions.ravel()).reshape(USERS, 3, ANTENNAS)
    gains = bk.channels.rayleigh(USERS, 3, num_draws=count, seed=rng) * AMPLITUDES[:, None] / np.sqrt(3)
    h = np.einsum("bup,upa->bua", gains, paths)
    pilots = h + np.sqrt(PILOT_NOISE) * bk.channels.rayleigh(USERS, ANTENNAS, num_draws=count, seed=rng)
    h, pilots = torch.tensor(np.array([h, pilots]), dtype=torch.cfloat)[:, :, :, None, None, :, None, None]
    return h, pilots


def train(precoder: phy.ofdm.PrecodedChannel, steps: int) -> list[float]:
    """That rate on unseen channels, before training and after each fifth of it."""
    rng = np.random.default_rng(0)
    estimator = torch.eye(ANTENNAS, dtype=torch.cfloat).repeat(USERS, 1, 1).requires_grad_()
    optimiser = torch.optim.Adam([estimator], lr=0.02)

    def worst_rate(h: torch.Tensor, pilots: torch.Tensor) -> torch.Tensor:
        h_hat = torch.einsum("uac,burtcsf->burtasf", estimator, pilots)
        h_eff = precoder(h, torch.ones(len(h), 1, USERS, 1, 1), h_hat, alpha=NOISE)
        received = h_eff.reshape(-1, USERS, USERS).abs().square()
        total = received.sum(2) + NOISE
        return (total / (total - received.diagonal(0, 1, 2))).log2().amin(1).mean()

    unseen, rates = draw(8 * BATCH, rng), []
    for step in range(steps + 1):
        if step % (steps // 5) == 0:
            with torch.no_grad():
                rates.append(worst_rate(*unseen).item())
        optimiser.zero_grad()
        (-worst_rate(*draw(BATCH, rng))).backward()
        optimiser.step()
    return rates


def main(arguments: list[str] | None = None) -> dict[str, list[float]]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--steps", type=int, default=100, metavar="N")
    steps = max(parser.parse_args(arguments).steps, 5)
    grid = phy.ofdm.ResourceGrid(1, 1, 30e3, num_streams_per_tx=USERS)
    streams = phy.mimo.StreamManagement(np.ones((USERS, 1)), USERS)
    precoders = {
        "beamkit": bk.link.DesignedPrecodedChannel(grid, streams, noise_power=NOISE, goal="max-min-rate"),
        "RZF": phy.ofdm.RZFPrecodedChannel(grid, streams),
    }
    rates = {name: train(precoder, steps) for name, precoder in precoders.items()}
    print(
        "The worst user's rate in bit/s/Hz\nsteps   ", *(f"{it:6}" for it in range(0, steps + 1, steps // 5))
    )
    for name, values in rates.items():
        print(f"{name:8}", *(f"{it:6.2f}" for it in values))
    return rates


if __name__ == "__main__":
    main()
