"""What a user receives of each beam, drawn for each codeword where the channel is random.

A covariance gives Rayleigh fading. `channel_error` adds white Gaussian error, the same on all subcarriers but
for its scale, so that a codeword does not average it out. `error_covariance` adds to the noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamkit.numeric import Complex, gaussian
from beamkit.radio.band import side_by_side
from beamkit.radio.scenario import Scenario, link_noise


class Reception(NamedTuple):
    """One user's Gaussian amplitudes, in units of the noise.

    Attributes:
        mean: `(subcarriers, rx, columns)`.
        factor: `(sources, subcarriers, columns)`. At each antenna, each source has a gain of variance 1.
    """

    mean: Complex
    factor: Complex

    def draw(self, count: int, rng: np.random.Generator) -> Complex:
        """`(count, subcarriers, rx, columns)`."""
        gains = gaussian(rng, (count, self.mean.shape[1], len(self.factor)), "complex")
        return self.mean + np.tensordot(gains, self.factor, 1).swapaxes(1, 2)


def receptions(scenario: Scenario, weights: Complex) -> Iterator[Reception]:
    """That of each user in turn. A surface must already be part of the channels."""
    users, count = scenario.users, scenario.users.subcarriers or 1
    blocks = np.arange(count) // (scenario.block or count)
    beams = weights.reshape(-1, *weights.shape[-2:])[blocks]
    mixing = np.linalg.qr(side_by_side(weights)).R  # the error is seen only through the beams
    mixing = mixing.reshape(len(mixing), -1, scenario.num_columns)[:, blocks]
    noise = np.broadcast_to(link_noise(scenario, weights), (blocks[-1] + 1, len(users.owner)))[
        blocks, ::count
    ]
    for user, error_power in enumerate(scenario.error_power.reshape(-1, count)):
        rows = users.rows[users.starts[user * count] : users.starts[(user + 1) * count]]
        mean = rows.reshape(count, -1, scenario.num_antennas) @ beams
        factor = np.sqrt(error_power)[:, None] * mixing if error_power.any() else mixing[:0]
        if users.kind == "covariance":
            mean, factor = np.zeros_like(mixing[:1]), np.concatenate([mean.swapaxes(0, 1), factor])
        scale = noise[:, user, None] ** -0.5
        yield Reception(scale[..., None] * mean, scale * factor)
