"""Seeded families of scenarios, and a judge of weights that shares no code with beamkit."""

import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import beamkit as bk


@dataclass(frozen=True)
class Draw:
    """One scenario as plain arrays, with a noise of 1."""

    H: np.ndarray
    groups: np.ndarray
    sinr_db: float
    primary: np.ndarray | None = None
    max_antenna_power: float | None = None

    def scenario(self, **limits: Any) -> bk.Scenario:
        return bk.Scenario.from_channels(
            self.H,
            groups=self.groups,
            sinr_db=self.sinr_db,
            noise_power=1.0,
            primary_channels=self.primary,
            max_interference=None if self.primary is None else 1.0,
            **{"max_antenna_power": self.max_antenna_power} | limits,
        )

    @property
    def own(self) -> np.ndarray:
        """`(users, groups)`: whose beam is whose."""
        return self.groups[:, None] == np.arange(self.groups.max() + 1)

    def worst_sinr(self, W: np.ndarray) -> float:
        received = np.abs(self.H @ W) ** 2
        return float(np.min(received[self.own] / ((received * ~self.own).sum(axis=1) + 1)))

    def power_of(self, W: np.ndarray) -> float:
        """The power of weights that meet every target to 1e-6, and otherwise NaN. Caps are not looked at."""
        met = self.worst_sinr(W) >= 10 ** (self.sinr_db / 10) * (1 - 1e-6)
        return float(np.linalg.norm(W) ** 2) if met else np.nan


@dataclass(frozen=True)
class Family:
    """Scenarios of one size.

    Attributes:
        fading: `"rayleigh"`, of unit gain; or `"cell"`, a few paths to each user of a 120° sector, 35 to
            400 m from a linear array, against thermal noise: correlated users whose gains span 37 dB.
        primary_users: Rayleigh receivers, each capped at the noise level.
        antenna_share: Limits each antenna to this multiple of an even share of the least power.
        spread_db: The users' gains lie evenly between 0 dB and this much more.
    """

    antennas: int
    groups: int
    users: int
    sinr_db: float = 10.0
    fading: Literal["rayleigh", "cell"] = "rayleigh"
    primary_users: int = 0
    antenna_share: float | None = None
    spread_db: float = 0.0

    def __str__(self) -> str:
        notes = [
            "cell" * (self.fading == "cell"),
            f"{self.primary_users} primary" * bool(self.primary_users),
            "antenna limits" * bool(self.antenna_share),
            f"gains {self.spread_db:g} dB apart" * bool(self.spread_db),
        ]
        return ", ".join(filter(None, [f"{self.antennas} x {self.groups} x {self.users}", *notes]))

    def draw(self, number: int) -> Draw:
        rng = np.random.default_rng([zlib.crc32(str(self).encode()), number])
        if self.fading == "rayleigh":
            H = bk.channels.rayleigh(self.users, self.antennas, seed=rng)
        else:
            azimuths = np.sort(rng.uniform(-60, 60, self.users))
            loss = bk.channels.path_loss_db(rng.uniform(35, 400, self.users), 3.5e9, exponent=3.5)
            H = bk.channels.geometric(bk.LinearArray(self.antennas), azimuths, path_loss_db=loss, seed=rng)
            H = H / bk.channels.thermal_noise(10e6, 7) ** 0.5
        if self.spread_db:
            H = H * 10 ** (rng.permutation(np.linspace(0, self.spread_db, self.users))[:, None] / 20)
        primary = (
            bk.channels.rayleigh(self.primary_users, self.antennas, seed=rng) if self.primary_users else None
        )
        parts = H, np.arange(self.users) * self.groups // self.users, self.sinr_db, primary
        if self.antenna_share is None:
            return Draw(*parts)
        return Draw(*parts, self.antenna_share * bk.lower_bound(Draw(*parts).scenario()) / self.antennas)


def peak_so_far() -> float:
    """The largest resident size of this process, in MB."""
    import resource

    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's memory
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def print_table(head: list[str], rows: list[list[str]]) -> None:
    """In Markdown."""
    for line in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(line), "|", flush=True)
    print()
