"""What `simulate` returns, and the statistics behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from beamkit.link.formats import BITS_PER_SYMBOL, Format
from beamkit.numeric import Real
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.scenario import Scenario
from beamkit.text import counted, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Frozen):
    """Measured error rates and SINRs. Each interval is `(users, 2)`, low and high, at 95% confidence.

    Attributes:
        scenario: What was simulated.
        blocks: The number of codewords that each user decoded.
        formats: Each group's `modulation`, and its code of `k` bits in `n`.
        mcs: Each group's MCS index, if the formats came from a table.
        bler: `(users,)`, the fraction of codewords with a wrong bit.
        bler_interval: Clopper and Pearson's exact interval.
        ber: `(users,)`, the fraction of wrong information bits.
        ber_interval: It allows for errors that come in bursts within a block.
        sinr_db: `(users,)`, the energy of the wanted symbols over that of interference and noise. With
            subcarriers, the worst one's; in a band, `2^rate - 1`.
        sinr_interval_db: From the spread between blocks; infinite with only one block.
        throughput: `(groups,)` bit/s/Hz: the information bits per symbol that the group's worst user gets in
            blocks with no error.
    """

    scenario: Scenario
    blocks: int
    formats: tuple[Format, ...]
    mcs: tuple[int, ...] | None = None
    bler: Real
    bler_interval: Real
    ber: Real
    ber_interval: Real
    sinr_db: Real
    sinr_interval_db: Real
    throughput: Real

    @property
    def groups(self) -> tuple[int | str, ...]:
        """The label of each group."""
        return self.scenario.labels

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each user's block error rate against its measured SINR, on `ax` or a new figure."""
        from beamkit.plots.link import block_errors

        return block_errors(
            self.scenario,
            ax,
            formats=[f"{form.modulation.upper()} ({form.k}, {form.n})" for form in self.formats],
            blocks=self.blocks,
            sinr_db=self.sinr_db,
            bler=self.bler,
            bler_interval=self.bler_interval,
        )

    def __repr__(self) -> str:
        return f"<Simulation: {self.blocks} blocks, worst block error rate {self.bler.max():.3g}>"

    def __str__(self) -> str:
        lines = [f"{counted(self.blocks, 'block')} per user; in brackets, 95% confidence intervals"]
        names, first = self.scenario.users.names, self.formats[0]
        symbols = first.n // BITS_PER_SYMBOL[first.modulation]
        if self.scenario.users.subcarriers > symbols:
            lines.append(f"Only {symbols} evenly spaced subcarriers were simulated, one for each symbol.")
        for group, (label, form) in enumerate(zip(self.groups, self.formats, strict=True)):
            index = f"MCS {self.mcs[group]}, " if self.mcs else ""
            lines += [
                f"\nGroup {short_name(label)}: {index}{form.modulation.upper()}, LDPC ({form.k}, {form.n}), "
                f"throughput {self.throughput[group]:.3f} bit/s/Hz",
                f"  User  {'SINR, dB':25}{'Block error rate':27}Bit error rate",
            ]
            for user in np.flatnonzero(self.scenario.membership == group):
                sinr = _cell(self.sinr_db[user], self.sinr_interval_db[user], "z.2f")
                bler = _cell(self.bler[user], self.bler_interval[user], ".2g")
                ber = _cell(self.ber[user], self.ber_interval[user], ".2g")
                name = short_name(names[user]) if names else ""
                lines.append(f"  {user:4}  {sinr:24} {bler:26} {ber:28} {name}".rstrip())
        return "\n".join(lines)


class Statistics:
    """Running sums over blocks, which are the independent trials of a simulation."""

    def __init__(self, users: int, subcarriers: int) -> None:
        self.blocks = 0
        self.block_errors = np.zeros(users)
        self.bit_errors = np.zeros((2, users))  # the fractions of wrong bits, and their squares
        self.energy = np.zeros((5, users, subcarriers))  # signal s, interference and noise r, s², s r and r²

    def add(self, bit_errors: Real, signal: Real, impairment: Real) -> None:
        """Add the results of some blocks.

        Args:
            bit_errors: `(users, blocks)`, the fraction of wrong bits.
            signal: `(users, blocks, subcarriers)`, the energy of the wanted symbols.
            impairment: The same for interference and noise.
        """
        self.blocks += bit_errors.shape[1]
        self.block_errors += (bit_errors > 0).sum(axis=1)
        self.bit_errors += np.sum([bit_errors, bit_errors**2], axis=2)
        self.energy += np.sum([signal, impairment, signal**2, signal * impairment, impairment**2], axis=2)


def summarise(
    statistics: Statistics, scenario: Scenario, formats: Sequence[Format], mcs: tuple[int, ...] | None = None
) -> Simulation:
    """The rates and intervals of a finished simulation."""
    blocks, bits = statistics.blocks, np.array([form.k for form in formats])[scenario.membership]
    bler, (ber, mean_square) = statistics.block_errors / blocks, statistics.bit_errors / blocks
    # The effective number of independent bits: it gives the mean the variance measured between blocks.
    variance = (mean_square - ber**2) / max(blocks - 1, 1)
    trials = np.divide(ber * (1 - ber), variance, out=np.zeros_like(ber), where=variance > 1e-15 * ber)
    sinr_db, half_width_db = _sinr_db(statistics, scenario)
    worst = np.zeros(len(formats))
    np.maximum.at(worst, scenario.membership, bler)
    nominal_rate = np.array([BITS_PER_SYMBOL[form.modulation] * form.k / form.n for form in formats])
    return Simulation(
        scenario=scenario,
        blocks=blocks,
        formats=tuple(formats),
        mcs=mcs,
        bler=read_only(bler),
        bler_interval=_clopper_pearson(bler, blocks),
        ber=read_only(ber),
        ber_interval=_clopper_pearson(ber, np.clip(trials, blocks, blocks * bits)),
        sinr_db=read_only(sinr_db),
        sinr_interval_db=read_only(np.column_stack([sinr_db - half_width_db, sinr_db + half_width_db])),
        throughput=read_only(nominal_rate * (1 - worst)),
    )


def _clopper_pearson(rate: Real, trials: Real | int) -> Real:
    errors, successes = rate * trials, (1 - rate) * trials
    low = np.where(errors > 0, special.betaincinv(errors, successes + 1, _TAIL), 0)
    high = np.where(successes > 0, special.betaincinv(errors + 1, successes, 1 - _TAIL), 1)
    return read_only(np.column_stack([low, high]))


@np.errstate(divide="ignore", invalid="ignore")  # a user with no signal is at -inf dB
def _sinr_db(statistics: Statistics, scenario: Scenario) -> tuple[Real, Real]:
    """Each user's SINR, and half the width of its interval, by the delta method for `log(1 + s / r)`."""
    energy, blocks = statistics.energy, statistics.blocks
    if not scenario.block:
        energy = np.take_along_axis(energy, (energy[0] / energy[1]).argmin(axis=1)[None, :, None], axis=2)
    s, r, ss, sr, rr = energy
    share, sample = s / (s + r), blocks / max(blocks - 1, 1)
    variances = sample * np.fmax(share**2 * (ss / s**2 - 2 * sr / (s * r) + rr / r**2), 0)
    rates = np.log1p(s / r)
    if scenario.block:  # a mean over many subcarriers has a narrow interval, so the logarithm's bias matters
        rates += sample * ((ss + 2 * sr + rr) / (s + r) ** 2 - rr / r**2) / 2
    sinr = np.expm1(rates.mean(axis=1)).clip(0)
    # A channel error is common to the subcarriers; without one, they are independent.
    total = np.sqrt(variances).sum(axis=1) if scenario.error_power.any() else np.sqrt(variances.sum(axis=1))
    deviation = total / s.shape[1] * (1 + sinr) / sinr
    half_width = special.stdtrit(blocks - 1, 1 - _TAIL) * deviation if blocks > 1 else np.inf
    return 10 * np.log10(sinr), np.where(sinr > 0, 10 / np.log(10) * half_width, 0)


def _cell(value: float, interval: Real, spec: str) -> str:
    return f"{value:{spec}} [{interval[0]:{spec}}, {interval[1]:{spec}}]"
