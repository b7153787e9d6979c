"""Block error rates of designed multicast beams against Sionna's RZF, on 3GPP UMi channels.

    python examples/sionna_umi.py [--quick] [--panel 4 4] [--plot curves.png]

A panel sends three streams to twelve outdoor users on one resource block. Every precoder knows the
block's middle subcarrier and sends the same total power. Drops, bits and noise are the same for all.

Sionna's RZF has one beam per user, which carries the symbols of that user's group, so the users of a
group gain from each other's beams, which are put in phase. It is run twice: with equal powers; and tuned
for each drop and power, with the best of nine regularisations and with powers that favour the weak users.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import torch
from matplotlib.figure import Figure
from sionna import phy
from sionna.phy.channel import tr38901

import beamkit as bk

GROUPS = [0] * 4 + [1] * 4 + [2] * 4
CARRIER, SPACING, SUBCARRIERS = 3.5e9, 15e3, 12
NOISE = float(bk.from_dbm(-174 + 9)) * SPACING  # watts per subcarrier, with a noise figure of 9 dB
MEMBERS = torch.nn.functional.one_hot(torch.tensor(GROUPS)).to(torch.complex128)  # [user, group]


def umi_channels(grid: phy.ofdm.ResourceGrid, shape: list[int], drops: int) -> torch.Tensor:
    """Path loss and shadowing included, in units of the noise amplitude, which suits single precision."""
    handset = tr38901.PanelArray(1, 1, "single", "V", "omni", CARRIER)
    panel = tr38901.PanelArray(*shape, "single", "V", "38.901", CARRIER)
    model = tr38901.UMi(CARRIER, "low", handset, panel, "downlink")
    model.set_topology(
        *phy.channel.gen_single_sector_topology(drops, len(GROUPS), "umi", indoor_probability=0)
    )
    frequencies = phy.channel.subcarrier_frequencies(grid.fft_size, SPACING)
    h = phy.channel.cir_to_ofdm_channel(frequencies, *model(1, 1 / grid.ofdm_symbol_duration))
    return h.expand(-1, -1, -1, -1, -1, grid.num_ofdm_symbols, -1) / NOISE**0.5


def in_phase(H: torch.Tensor) -> torch.Tensor:
    """The rows, turned so that each group receives its strongest common direction in phase.

    A receiver's phase is arbitrary, and would otherwise decide whether a group's beams add up or cancel.
    """
    rows = H / H.norm(dim=-1, keepdim=True)
    received = torch.linalg.svd(rows[..., None, :, :] * MEMBERS.T[..., None], full_matrices=False).U[..., 0]
    return H * (received * MEMBERS.T).sum(dim=-2).sgn().conj()[..., None]


def group_beams(unicast: torch.Tensor, amplitudes: torch.Tensor, power: float) -> torch.Tensor:
    """The users' beams summed by group, `[..., antenna, group]`, with `power` in all."""
    beams = unicast * amplitudes[..., None, :] @ MEMBERS
    return beams * power**0.5 / torch.linalg.matrix_norm(beams, keepdim=True)


def sinr(H: torch.Tensor, beams: torch.Tensor) -> torch.Tensor:
    received = (H @ beams).abs() ** 2
    signal = (received * MEMBERS.real).sum(dim=-1)
    return signal / (received.sum(dim=-1) - signal + 1)


def plain_rzf(H: torch.Tensor, power: float) -> torch.Tensor:
    """The textbook regularisation, users x noise / power, and the same power for every user."""
    unicast = phy.mimo.rzf_precoding_matrix(H, len(GROUPS) / power, precision="double")
    return group_beams(unicast, torch.ones(H.shape[:-1]), power)


def tuned_rzf(H: torch.Tensor, power: float) -> torch.Tensor:
    """Of all the regularisations and powers tried, those with the best worst SINR in each drop."""
    directions, tried = H / H.norm(dim=-1, keepdim=True), []
    for alpha in np.logspace(-3, 1, 9):
        unicast = phy.mimo.rzf_precoding_matrix(directions, alpha, precision="double")
        amplitudes = 1 / H.norm(dim=-1)
        for _ in range(30):
            tried.append(group_beams(unicast, amplitudes, power))
            amplitudes = torch.nn.functional.normalize(amplitudes * sinr(H, tried[-1]) ** -0.25, dim=-1)
    beams = torch.stack(tried)
    return beams[sinr(H, beams).amin(dim=-1).argmax(dim=0), torch.arange(len(H))]


def block_errors(panel: list[int], drops: int, powers_dbm: np.ndarray) -> dict[str, np.ndarray]:
    """For each precoder, `(powers, drops, users)`: whether the user lost its block."""
    phy.config.seed = 1
    grid = phy.ofdm.ResourceGrid(14, SUBCARRIERS, SPACING, num_streams_per_tx=max(GROUPS) + 1)
    streams = bk.link.MulticastStreamManagement(GROUPS)
    designed = bk.link.DesignedPrecodedChannel(grid, streams, goal="max-min", effort="fast", noise_power=1)
    equalizer = bk.link.MulticastEqualizer(grid, streams)
    encoder = phy.fec.ldpc.LDPC5GEncoder(grid.num_data_symbols, 2 * grid.num_data_symbols)
    decoder, demapper = phy.fec.ldpc.LDPC5GDecoder(encoder), phy.mapping.Demapper("app", "qam", 2)

    h = umi_channels(grid, panel, drops)
    h_hat = h[..., :1, SUBCARRIERS // 2, None]
    H = in_phase(torch.tensor(bk.link.to_channels(h_hat)[:, 0, 0]))
    bits = phy.mapping.BinarySource()([drops, 1, grid.num_streams_per_tx, encoder.k])
    x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 2)(encoder(bits)))
    noise = phy.utils.complex_normal([drops, len(GROUPS), 1, grid.num_ofdm_symbols, SUBCARRIERS])

    def effective_channel(beams: torch.Tensor) -> torch.Tensor:
        return designed.compute_effective_channel(h, beams[:, None, None, None].to(h.dtype))

    def block_lost(h_eff: torch.Tensor) -> np.ndarray:
        y = phy.channel.ApplyOFDMChannel()(x, h_eff) + noise
        llr = demapper(*equalizer(y, h_eff, 0.0, 1.0))[:, :, 0]
        decoded = torch.cat([decoder(part) for part in llr.split(12)])
        return (decoded != bits[:, 0, GROUPS]).any(dim=-1).numpy()

    precoders: dict[str, Callable[[float], torch.Tensor]] = {
        "beamkit": lambda power: designed(h, power / grid.num_streams_per_tx, h_hat),
        "RZF, tuned": lambda power: effective_channel(tuned_rzf(H, power)),
        "RZF, equal powers": lambda power: effective_channel(plain_rzf(H, power)),
    }
    powers = (bk.from_dbm(powers_dbm) / SUBCARRIERS).tolist()
    return {
        name: np.array([block_lost(precode(power)) for power in powers])
        for name, precode in precoders.items()
    }


def main(arguments: list[str] | None = None) -> dict[str, np.ndarray]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="three drops at two powers")
    parser.add_argument("--panel", type=int, nargs=2, default=[2, 16], metavar=("ROWS", "COLUMNS"))
    parser.add_argument("--plot", metavar="FILE", help="draw the curves")
    options = parser.parse_args(arguments)
    drops, powers_dbm = (3, np.array([-35, 10])) if options.quick else (50, np.arange(-20, 11, 5))
    phy.config.device = "cpu"
    errors = block_errors(options.panel, drops, powers_dbm)

    figure = Figure(figsize=(8.4, 3.5), layout="constrained")
    measures = {"Worst user of each drop": np.max, "All users": np.mean}
    for ax, (title, over_users) in zip(figure.subplots(1, 2, sharey=True), measures.items(), strict=True):
        print(f"\n{title}: block error rate over {drops} drops")
        print(f"{'Power, dBm':18}", *(f"{power:6}" for power in powers_dbm))
        for (name, lost), marker in zip(errors.items(), "os^", strict=True):
            rates = over_users(lost, axis=2).mean(axis=1)
            print(f"{name:18}", *(f"{rate:6.3f}" for rate in rates))
            ax.plot(powers_dbm, np.where(rates > 0, rates, np.nan), marker=marker, label=name)
        ax.set(
            title=title, xlabel="Transmit power on the resource block (dBm)", yscale="log", ylim=(1e-3, 1.4)
        )
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Block error rate")
    figure.axes[0].legend(loc="lower left")
    if options.plot:
        figure.savefig(options.plot, dpi=100)
    return errors


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "SINR targets were missed")  # expected: the curves start at low power
    main()
