"""The modulation and coding scheme (MCS) that each group can decode, and its place in the report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from beamkit.beamforming.results.data import DesignData
from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.radio.balls import radii, with_worst_users
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.combining import stream_sinr
from beamkit.radio.effective_sinr import effective_sinr_db
from beamkit.radio.fading import Reception, receptions
from beamkit.radio.layout import stream_columns
from beamkit.radio.mcs_tables import DEFAULT_BLER, DEFAULT_TABLE, Table, require_countable, schemes
from beamkit.radio.scenario import Scenario
from beamkit.radio.splitting import beam_labels, by_beam
from beamkit.radio.stages import as_seen
from beamkit.radio.units import to_db
from beamkit.text import short_name, table

_UNUSED = 1e-5  # a stream with a smaller share of its group's power counts as off
_FEWEST_MISSES, _MOST_MISSES = 100, 400  # to expect in the draws: on many subcarriers, and on one
_DEVIATIONS = 2  # of the count of misses, by which the quantile errs on the safe side
_ENTRIES_AT_ONCE = 250_000
_LEAST_MEASURED_BLER = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class McsChoice(Frozen):
    """Each group's MCS. The arrays are `(groups,)`, after the axes of a batch. `print` shows a table.

    A common stream has one more entry, the last. The groups' entries are then those of their private streams.

    Attributes:
        index: The row of the table, or -1 where none decodes or no user is served.
        name: Such as `"16QAM 490/1024"`, or `"none"`.
        bits: Per symbol; 0 where the index is -1.
        code_rate: Likewise.
        streams: Those that have power, and so carry the codeword.
        efficiency: `streams * bits * code_rate` in bit/s/Hz, before pilots, headers and block errors.
        margin_db: The worst user's effective SINR over what the MCS needs. Where none decodes, that of the
            nearest, which is negative; NaN where no user is served.
        groups: The labels.
        table: Its name, or your rows.
        note: What the choice assumes.
    """

    index: Index
    name: NDArray[np.str_]
    bits: Index
    code_rate: Real
    streams: Index
    efficiency: Real
    margin_db: Real
    groups: tuple[int | str, ...]
    table: Table
    note: str

    def __repr__(self) -> str:
        return f"<McsChoice: index {np.array2string(self.index, threshold=20)}>"

    def __str__(self) -> str:
        if self.index.ndim > 1:
            return f"MCS indices:\n{self.index}\n{self.note}"
        header, rows = report_table(self, None)
        return f"{table([header, *rows], '<' + '>' * (len(header) - 1))}\n{self.note}"


ARRAYS = ("index", "name", "bits", "code_rate", "streams", "efficiency", "margin_db")


def of_design(design: DesignData, table: Table | None = None, bler: float | None = None) -> McsChoice:
    """The choice for a design's served users. Without weights, there are none."""
    served = design.served & (design.metrics is not None)
    scenario = as_seen(design.scenario, design.reflection) if served.any() else design.scenario
    return choose(scenario, design.closest, served, table, bler)


def choose(
    scenario: Scenario, weights: Complex, served: Mask, table: Table | None = None, bler: float | None = None
) -> McsChoice:
    """The most efficient MCS that every served user of a group decodes. Any surface is in the channels."""
    table, bler = table or scenario.mcs or DEFAULT_TABLE, bler or scenario.bler or DEFAULT_BLER
    names, bits, rates, thresholds_db, spreads_db = map(np.array, zip(*schemes(table), strict=True))
    orders, order_of_row = np.unique(bits, return_inverse=True)
    power = (abs(by_beam(scenario, weights)) ** 2).sum(axis=tuple(range(weights.ndim - 1)))
    power = power[: len(beam_labels(scenario))]
    is_on = power > _UNUSED * power.sum(axis=1, keepdims=True)
    margins_db = np.full((len(power), len(names)), np.nan)
    needed_db = thresholds_db - special.ndtri(bler) * spreads_db

    def listen(beams: Index, removes_common: bool = False) -> None:
        """Lower the margins of the beam that each served user decodes."""
        if not served.any():
            return
        worst = with_worst_users(scenario, weights, for_common=beams[0] == scenario.num_groups)
        for user, reception in enumerate(receptions(worst, weights)):
            if served[user]:
                own = stream_columns(scenario, beams[user, None])[is_on[beams[user]]]
                own = own + scenario.extra_streams * (beams[user] == scenario.num_groups)  # the common stream
                heard = Reception(*(it[..., :-1] for it in reception)) if removes_common else reception
                found_db = _reliable_sinr_db(heard, own, orders, scenario.max_outage or bler)
                margins_db[beams[user]] = np.fmin(margins_db[beams[user]], found_db[order_of_row] - needed_db)

    if scenario.common_stream:
        listen(np.full(scenario.num_users, scenario.num_groups))
    listen(scenario.membership, is_removed := scenario.common_stream and bool((margins_db[-1] >= 0).any()))
    efficiencies = np.where(margins_db >= 0, bits * rates, 0).round(9)
    best = np.lexsort((margins_db, efficiencies))[:, -1]
    margin_db = margins_db[np.arange(len(best)), best]
    decodes, streams = margin_db >= 0, is_on.sum(axis=1)
    return McsChoice(
        index=read_only(np.where(decodes, best, -1)),
        name=read_only(np.where(decodes, names[best], "none")),
        bits=read_only(decodes * bits[best]),
        code_rate=read_only(decodes * rates[best]),
        streams=read_only(streams),
        efficiency=read_only(decodes * streams * (bits * rates)[best]),
        margin_db=read_only(margin_db),
        groups=beam_labels(scenario),
        table=table,
        note="; ".join(_assumptions(scenario, table, bler, is_removed)),
    )


def _reliable_sinr_db(reception: Reception, own: Index, orders: Index, outage: float) -> Real:
    """For each modulation, the effective SINR that a user falls below with the probability `outage`."""

    def effective_db(amplitudes: Complex) -> Real:
        sinr_db = to_db(stream_sinr(amplitudes, own).reshape(len(amplitudes), -1))
        return np.array([effective_sinr_db(sinr_db, bits) for bits in orders.tolist()])

    if not (reception.mean[..., own].any() or reception.factor[..., own].any()):
        return np.full(len(orders), -np.inf)
    if not reception.factor.size:
        return effective_db(reception.mean[None])[:, 0]
    require_countable(outage)
    count = math.ceil(max(_MOST_MISSES / len(reception.mean), _FEWEST_MISSES) / outage)
    size, rng = max(_ENTRIES_AT_ONCE // reception.mean.size, 1), np.random.default_rng(0)
    draws_db = np.hstack(
        [effective_db(reception.draw(min(size, count - taken), rng)) for taken in range(0, count, size)]
    )
    return np.quantile(draws_db, outage - _DEVIATIONS * math.sqrt(outage / count), axis=1, method="lower")


def _assumptions(scenario: Scenario, table: Table, bler: float, is_removed: bool) -> Iterator[str]:
    if not isinstance(table, str):
        yield "From your own table"
    elif table == "dvb-s2x":
        yield "From dvb-s2x, at the standard's ideal Es/N0 for normal frames, with no implementation margin"
    else:
        extrapolated = " (extrapolated)" * (bler < _LEAST_MEASURED_BLER)
        yield f"From {table}, for {100 * bler:.3g}% block errors{extrapolated} in codewords of 512 symbols"
    if is_removed:
        yield "a user who misses a common codeword cannot remove it, so the two streams' errors add up"
    elif scenario.common_stream:
        yield "the common stream counts as noise, as not every user can decode it"
    if "error_radius" in radii(scenario):
        yield "each user has its worst channel within error_radius"
    if scenario.users.kind == "subcarriers":
        yield "each codeword spans the subcarriers"
    if (scenario.streams or 1) > 1:
        yield "each codeword spans the streams, after a linear MMSE receiver"
    if scenario.users.kind == "covariance" or scenario.error_power.any():
        cause = "Rayleigh fading" if scenario.users.kind == "covariance" else "channel error"
        yield f"each user's outage under {cause} is at most {100 * (scenario.max_outage or bler):.3g}%"


def report_table(choice: McsChoice, bandwidth: float | None) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """A header, and a row for each group."""
    columns = {
        "Group": list(map(short_name, choice.groups)),
        "MCS": [str(index) if index >= 0 else "-" for index in choice.index],
        "Scheme": choice.name.tolist(),
        "Margin": [f"{it:z.2f} dB" if np.isfinite(it) else "-" for it in choice.margin_db],
        "Efficiency": [f"{it:.2f} bit/s/Hz" for it in choice.efficiency],
    }
    if bandwidth:
        bit_rates = [f"{it * bandwidth / 1e6:.5g} Mbit/s" for it in choice.efficiency]
        columns[f"Before overheads, in {bandwidth / 1e6:g} MHz"] = bit_rates
    return tuple(columns), list(zip(*columns.values(), strict=True))


def json_fields(design: DesignData) -> dict[str, Any]:
    """The choice that a design's scenario asks for, with its `bit_rate` in bit/s."""
    choice, bandwidth = of_design(design), design.scenario.bandwidth
    fields = {name: getattr(choice, name) for name in (*ARRAYS, "note")}
    return fields | {"bit_rate": bandwidth and bandwidth * choice.efficiency}
