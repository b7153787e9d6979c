"""Throughput in Sionna's system-level loop: proportional-fair scheduling, precoding and link adaptation.

    python examples/sionna_system.py [--sectors N] [--drops N] [--slots N]

Seven urban microcell sites have three sectors each, with wraparound. In each slot, a sector schedules two of
its four users on every resource block. Only the precoder differs between the runs: all see the same channels,
know them exactly, and have the same power limit. The time is that of the precoder alone.
"""

import argparse
import time
from collections.abc import Callable

import torch
from scipy.optimize import linear_sum_assignment
from sionna import phy, sys

import beamkit as bk

QUEUES, USERS_PER_QUEUE = 2, 2  # the scheduler takes one user from each queue of a cell
USERS_PER_CELL = QUEUES * USERS_PER_QUEUE
BLOCKS, SUBCARRIERS_PER_BLOCK, DATA_SYMBOLS = 8, 12, 12
CARRIER, SPACING, SLOT_SECONDS = 3.5e9, 30e3, 0.5e-3
POWER = bk.from_dbm(33) / (273 * SUBCARRIERS_PER_BLOCK)  # watts per subcarrier of a 100 MHz carrier
NOISE = bk.from_dbm(-174 + 7) * SPACING  # with a noise figure of 7 dB
DOWNLINK = {"mcs_table_index": 2, "mcs_category": 1}  # 5G's PDSCH, up to 256-QAM
DOUBLE = {"precision": "double"}

Precoder = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
"""From a slot's channels and powers to the effective channel."""


def draw_channels(cells: int, slots: int) -> torch.Tensor:
    """One drop of pedestrians in the first `cells` sectors: `[1, user, 1, cell, antenna, slot, block]`."""
    tr38901, users = phy.channel.tr38901, cells * USERS_PER_CELL
    panel = tr38901.PanelArray(1, 8, "single", "V", "38.901", CARRIER, **DOUBLE)
    handset = tr38901.PanelArray(1, 1, "single", "V", "omni", CARRIER, **DOUBLE)
    model = tr38901.UMi(CARRIER, "low", handset, panel, "downlink", **DOUBLE)
    walking = {"indoor_probability": 0.0, "min_ut_velocity": 1.0, "max_ut_velocity": 1.0}
    at, sites, turned, facing, speeds, indoor, los, mirrored, *_ = sys.gen_hexgrid_topology(
        1, 1, USERS_PER_CELL, "umi", **walking, **DOUBLE
    )
    centres = phy.channel.subcarrier_frequencies(BLOCKS, SUBCARRIERS_PER_BLOCK * SPACING, **DOUBLE)
    channels, sites, facing = [], sites[:, :cells], facing[:, :cells]
    for some in torch.arange(users).split(USERS_PER_CELL):  # the rays of all users would take several GB
        motion, images = (speeds[:, some], indoor[:, some]), mirrored[:, :cells, some]
        model.set_topology(at[:, some], sites, turned[:, some], facing, *motion, los, images)
        channels.append(phy.channel.cir_to_ofdm_channel(centres, *model(slots, 1 / SLOT_SECONDS)))
    return attached(torch.cat(channels, dim=1))


def attached(h: torch.Tensor) -> torch.Tensor:
    """The users in the order of their cells: the strongest for each, as far as equal loads allow."""
    gains = h[0].abs().square().mean(dim=(1, 3, 4, 5)).log()
    _, users = linear_sum_assignment(gains.T.repeat_interleave(USERS_PER_CELL, dim=0), maximize=True)
    return h[:, users]


def precoders(grid: phy.ofdm.ResourceGrid, streams: phy.mimo.StreamManagement) -> dict[str, Precoder]:
    """Sionna's RZF, then designs for proportional fairness. Joint RZF also avoids other cells' users."""
    rzf = phy.ofdm.RZFPrecodedChannel(grid, streams, **DOUBLE)

    def rzf_among_the_scheduled(h: torch.Tensor, tx_power: torch.Tensor) -> torch.Tensor:
        """Left to itself, RZF would also spend its antennas on nulls for users who are not scheduled."""
        is_scheduled = (tx_power > 0).reshape(1, -1, 1, 1, 1, 1, BLOCKS)
        return rzf(h, tx_power, h * is_scheduled, alpha=QUEUES * NOISE / POWER)

    design = {"goal": "proportional-fair", "effort": "fast", "noise_power": NOISE, **DOUBLE}
    return {
        "RZF": rzf_among_the_scheduled,
        "beamkit, each cell alone": bk.link.DesignedPrecodedChannel(grid, streams, **design),
        "beamkit, joint RZF": bk.link.DesignedPrecodedChannel(
            grid, streams, joint=True, method="rzf", **design
        ),
        "beamkit, joint": bk.link.DesignedPrecodedChannel(grid, streams, joint=True, **design),
    }


def achievable_rates(h: torch.Tensor) -> torch.Tensor:
    """The scheduler's estimate, `[queue, 1, block, user]`: a matched beam, amid cells that send evenly."""
    gains = h[0, :, 0, :, :, 0].abs().square().sum(dim=2)
    users = torch.arange(len(gains))
    own = gains[users, users // USERS_PER_CELL]
    sinr = POWER * own / (NOISE + POWER * (gains.sum(dim=1) - own) / h.shape[4])
    return (1 + sinr).log2().reshape(-1, 1, USERS_PER_QUEUE, BLOCKS).mT


def run(
    precode: Precoder, sinr_block: phy.Block, receiver: sys.PHYAbstraction, channels: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """One drop: each user's throughput in bit/s, the lost transport blocks, and each slot's seconds."""
    users, cells = channels.shape[1], channels.shape[3]
    scheduler = sys.PFSchedulerSUMIMO(USERS_PER_QUEUE, BLOCKS, 1, batch_size=cells * QUEUES, **DOUBLE)
    adaptation = sys.OuterLoopLinkAdaptation(receiver, users, bler_target=0.1)
    bits, sinr_eff = torch.zeros(2, users, dtype=torch.float64)
    harq, delivered, lost, seconds = torch.full((users,), -1), [], [], []
    elements_per_block, noise = SUBCARRIERS_PER_BLOCK * DATA_SYMBOLS, torch.tensor(NOISE, dtype=torch.float64)
    for h in channels.split(1, dim=5):
        last_rates = bits.reshape(-1, USERS_PER_QUEUE) / elements_per_block
        is_scheduled = scheduler(last_rates, achievable_rates(h))[:, 0, :, :, 0].mT.reshape(users, BLOCKS)
        tx_power = is_scheduled.double().reshape(1, cells, USERS_PER_CELL, 1, BLOCKS) * POWER / QUEUES
        began = time.perf_counter()
        h_eff = precode(h, tx_power)
        seconds.append(time.perf_counter() - began)
        sinr = sinr_block(h_eff, noise, interference_whitening=False)[0]
        sinr = sinr.repeat_interleave(SUBCARRIERS_PER_BLOCK, dim=1).expand(DATA_SYMBOLS, -1, -1, -1)

        elements = is_scheduled.sum(dim=1) * elements_per_block
        mcs = adaptation(elements, harq_feedback=harq, sinr_eff=sinr_eff, **DOWNLINK)
        bits, harq, sinr_eff, *_ = receiver(mcs, sinr=sinr, **DOWNLINK)
        delivered.append(bits)
        lost.append(harq[harq >= 0] == 0)
    return torch.stack(delivered).double().mean(dim=0) / SLOT_SECONDS, torch.cat(lost), torch.tensor(seconds)


def main(arguments: list[str] | None = None) -> dict[str, torch.Tensor]:
    """Print the table, and return the throughput of every user under each precoder."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sectors", type=int, default=21, choices=range(3, 22, 3))
    parser.add_argument("--drops", type=int, default=1)
    parser.add_argument("--slots", type=int, default=40)
    options = parser.parse_args(arguments)

    phy.config.seed = 1
    grid = phy.ofdm.ResourceGrid(1, BLOCKS, SUBCARRIERS_PER_BLOCK * SPACING)  # one element per block
    association = torch.eye(options.sectors).repeat_interleave(USERS_PER_CELL, dim=0).numpy()
    streams = phy.mimo.StreamManagement(association, USERS_PER_CELL)
    sinr_block = phy.ofdm.LMMSEPostEqualizationSINR(grid, streams, **DOUBLE)
    receiver = sys.PHYAbstraction(**DOUBLE)
    drops = [draw_channels(options.sectors, options.slots) for _ in range(options.drops)]

    print(f"{'Mbit/s':24}  per cell  median user  5% user  block errors  ms per slot")
    throughputs = {}
    for name, precode in precoders(grid, streams).items():
        rates, lost, seconds = zip(*(run(precode, sinr_block, receiver, drop) for drop in drops), strict=True)
        throughputs[name] = mbits = torch.cat(rates) / 1e6
        print(
            f"{name:24}  {mbits.mean() * USERS_PER_CELL:8.1f}  {mbits.median():11.2f}  "
            f"{mbits.quantile(0.05):7.2f}  {torch.cat(lost).double().mean():12.1%}  "
            f"{1e3 * torch.cat(seconds).median():11.1f}"
        )
    return throughputs


if __name__ == "__main__":
    main()
