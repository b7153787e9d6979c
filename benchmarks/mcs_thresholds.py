"""Measure the 5G NR rows of `beamkit/radio/mcs_tables.py`, with the LDPC chain of `link.simulate`.

    python -m benchmarks.mcs_thresholds [--coded-bits N] [--seed N]

On a Gaussian channel, the block error rate of each MCS is fitted as Q((SNR - threshold) / spread), in dB, by
maximum likelihood. Each codeword has an SNR of its own, drawn where the fit so far has its slope. A spread is
less certain than a threshold, so those of a modulation are then smoothed, as a power of the code rate.
"""

import argparse
from time import process_time

import numpy as np
from scipy import optimize, special
from sionna.phy.nr.utils import decode_mcs_index

from beamkit.link.formats import BITS_PER_SYMBOL, Format
from beamkit.link.modem import Modem
from beamkit.numeric import Mask, Real, gaussian

SYMBOLS = 512
ROUND = 16  # codewords between two fits
SPREADS = (-1.3, 2.4)  # from the threshold: block error rates of 0.9 to 0.01


def code_rates(bits: int) -> list[float]:
    """Those of a modulation in the two tables, which share most of them."""
    indices = [(index, table) for table, count in ((1, 29), (2, 28)) for index in range(count)]
    pairs = (decode_mcs_index(index, table, is_pusch=False) for index, table in indices)
    return sorted({float(rate) for order, rate in pairs if order == bits})


def block_errors(modem: Modem, k: int, snr_db: Real, rng: np.random.Generator) -> Mask:
    bits = rng.integers(2, size=(len(snr_db), k))
    noise = np.repeat(10 ** (-snr_db[:, None] / 10), SYMBOLS, axis=1)
    received = modem.send(bits) + np.sqrt(noise) * gaussian(rng, noise.shape, "complex")
    return (modem.receive(received, noise) != bits).any(axis=1)


def fit(snr_db: Real, failed: Mask, spreads: tuple[float, float]) -> Real:
    """The most likely threshold, and spread within a range."""

    def loss(curve: Real) -> float:
        return -special.log_ndtr(np.where(failed, -1, 1) * (snr_db - curve[0]) / curve[1]).sum()

    bounds = [(snr_db.min(), snr_db.max()), spreads]
    return optimize.minimize(loss, [snr_db.mean(), spreads[1]], bounds=bounds).x


def trials(form: Format, coded_bits: int, rng: np.random.Generator) -> tuple[Real, Mask]:
    """The SNR of each codeword, and whether it failed."""
    modem, shannon_db = Modem(form), 10 * np.log10(2 ** (form.k / SYMBOLS) - 1)
    threshold, spread, snr_db, failed = shannon_db + 1.5, 1.0, np.empty(0), np.empty(0, bool)
    while len(failed) * form.n < coded_bits:  # a longer code has a steeper curve, and needs fewer trials
        tried = threshold + spread * rng.uniform(*SPREADS, ROUND)
        snr_db, failed = np.r_[snr_db, tried], np.r_[failed, block_errors(modem, form.k, tried, rng)]
        threshold, spread = fit(snr_db, failed, (0.2, 1))
    return snr_db, failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coded-bits", type=int, default=480_000, help="sent for each MCS")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print("# bits, 1024 x code rate, threshold and spread in dB")
    for name, bits in BITS_PER_SYMBOL.items():
        rates, n = code_rates(bits), bits * SYMBOLS
        runs = [trials(Format(name, round(rate * n), n), args.coded_bits, rng) for rate in rates]
        law = np.polyfit(np.log(rates), np.log([fit(*run, (0.1, 1))[1] for run in runs]), 1)
        for rate, run, spread in zip(rates, runs, np.exp(np.polyval(law, np.log(rates))), strict=True):
            print(f"({bits}, {1024 * rate:g}, {fit(*run, (spread, spread))[0]:.2f}, {spread:.2f}),")
        print(f"# {process_time():.0f} s of CPU time so far", flush=True)


if __name__ == "__main__":
    main()
