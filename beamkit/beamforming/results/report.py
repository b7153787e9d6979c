"""A design as a short report, in plain text or as HTML."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler.rows import USER
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import guarantee, hardware, mcs, pattern_report
from beamkit.beamforming.results.data import Cost, DesignData
from beamkit.beamforming.results.pattern_report import Row
from beamkit.beamforming.wording import decibels, watts
from beamkit.numeric import Real
from beamkit.qcqp.solution import StopReason
from beamkit.radio.band import band_mean
from beamkit.radio.constraints import KINDS
from beamkit.radio.constraints.masks import TOLERANCE_DB
from beamkit.radio.layout import kept_columns, weights_shape
from beamkit.radio.metrics import LinkMetrics, constraint_levels, measure, rates_with_error_as_noise
from beamkit.radio.scenario import Scenario, columns_for
from beamkit.radio.splitting import COMMON, by_beam
from beamkit.radio.stages import as_seen
from beamkit.text import counted, listed, printable, short_name, size_text, table

_MOST_ROWS = 12
_MOST_COSTS = 3
_UNUSED = 1e-5  # a stream with a smaller share of the power counts as off
_SPLIT = ("Target", "Private rate", "Common rate")
_EARLY_STOPS = {
    StopReason.ITERATION_LIMIT: "at the iteration limit, before the method converged",
    StopReason.NODE_LIMIT: "at the node limit, before the gap closed",
    StopReason.TIME_LIMIT: "at the time limit",
    StopReason.INTERRUPTED: "by Ctrl-C",
    StopReason.NUMERICAL_TROUBLE: "by numerical trouble, before the method converged",
}


class _Table(NamedTuple):
    """Rows of cells under a header; with no header, pairs of a key and its value."""

    header: Row
    rows: list[Row]


def as_text(design: DesignData) -> str:
    """The report for a terminal."""
    return tables_as_text(design.scenario, _tables(design))


def tables_as_text(scenario: Scenario, tables: list[_Table]) -> str:
    """Any tables, under a scenario's title."""
    blocks = []
    for header, body in tables:
        rows = [[printable(cell) for cell in row] for row in ([header, *body] if header else body)]
        blocks.append(table(rows, "<" + (">" if header else "<") * (len(rows[0]) - 1)))
    return _title(scenario) + "\n" + "\n\n".join(blocks)


def as_html(design: DesignData) -> str:
    """The report for a notebook."""
    return tables_as_html(design.scenario, _tables(design))


def tables_as_html(scenario: Scenario, tables: list[_Table]) -> str:
    """Any tables, under a scenario's title."""

    def line(cells: Sequence[str], tag: str, side: str) -> str:
        opening = f'<{tag} style="text-align: {side}">'
        return "<tr>" + "".join(f"{opening}{escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"

    parts = [f"<strong>{_title(scenario)}</strong>"]
    for header, rows in tables:
        head = f"<thead>{line(header, 'th', 'right')}</thead>" if header else ""
        body = "".join(line(row, "td", "right" if header else "left") for row in rows)
        parts.append(f"<table>{head}<tbody>{body}</tbody></table>")
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _title(scenario: Scenario) -> str:
    parts = [size_text(scenario.num_users, scenario.num_antennas), counted(scenario.num_groups, "group")]
    if not scenario.num_users:
        parts = [f"A pattern for {counted(scenario.num_antennas, 'antenna')}"]
    if scenario.num_primary_users:
        parts.append(counted(scenario.num_primary_users, "primary user"))
    if scenario.users.kind == "subcarriers":
        blocks = f" in {counted(weights_shape(scenario)[0], 'block')}" if scenario.block else ""
        parts.append(counted(scenario.num_subcarriers, "subcarrier") + blocks)
    if scenario.streams:
        parts.append(f"{counted(scenario.users.rx or 1, 'antenna')} per user")
        parts.append(f"{counted(scenario.streams, 'stream')} per group")
    if scenario.extra_streams:
        parts.append(counted(scenario.extra_streams, "extra stream"))
    if scenario.users.kind == "covariance":
        parts.append("from covariances")
    return ", ".join(parts)


def _tables(design: DesignData) -> list[_Table]:
    tables = [_Table((), list(_summary(design)))]
    tables[0].rows.extend(hardware.report_rows(design, goal_named(design.goal)))
    tables[0].rows.extend(guarantee.report_rows(design, goal_named(design.goal)))
    metrics = design.metrics
    if metrics is None and design.stop_reason is StopReason.NOT_RUN and design.closest.any():
        metrics = measure(as_seen(design.scenario, design.reflection), design.closest)
        tables[0].rows.append(("Power", f"{watts(metrics.power)}, for weights that are not feasible"))
    if metrics:
        tables += [_groups(design, metrics), *_mcs(design)]
        tables += [_primary_users(design, metrics), _constraints(design)]
        tables += [_masks(design), _beams(design)]
    tables.append(_Table((), list(_notes(design))))
    return [part for part in tables if part.rows]


def status_rows(design: Any) -> Iterator[Row]:
    """The first rows for a design or a schedule."""
    yield "Status", f"{design.status} ({design.goal}, method {short_name(design.method)})"
    if design.stop_reason in _EARLY_STOPS:
        yield "Stopped", _EARLY_STOPS[design.stop_reason]
    if design.reason:
        cause, marked, remedy = design.reason.rpartition(wording.WOULD_HELP)
        yield from [("Reason", cause), ("Would help", remedy)] if marked else [("Reason", design.reason)]


def _summary(design: DesignData) -> Iterator[Row]:
    goal = goal_named(design.goal)
    yield from status_rows(design)
    if design.metrics is None:
        return
    yield "Power", watts(design.metrics.power)
    yield from goal.report_rows(design)
    if design.bound is None or (goal.is_total_power and not design.bound):
        yield "Bound", "none was proved"
    else:
        gap = "" if design.gap_db is None else f", a gap of {design.gap_db:z.3f} dB"
        yield "Bound", f"{goal.limit} {goal.format(design.bound)}{gap}"


def _groups(design: DesignData, metrics: LinkMetrics) -> _Table:
    scenario, served = design.scenario, design.served
    targets = goal_named(design.goal).posed(scenario).targets
    stream_power = band_mean(scenario, np.abs(by_beam(scenario, design.closest)) ** 2).sum(axis=0)
    beam_power, streams, shares = stream_power.sum(axis=1), stream_power.shape[1], metrics.common_rates
    nominal = guarantee.at_the_estimates(design, "error_radius")

    def row(group: int) -> Row:
        members = scenario.membership == group
        (users,) = (members & served).nonzero()
        label, power = short_name(scenario.labels[group]), f"{beam_power[group]:.4g} W"
        count = str(len(users)) if len(users) == members.sum() else f"{len(users)} of {members.sum()}"
        if not len(users):
            return label, count, *["-"] * (len(header) - 3), power
        worst = users[metrics.sinr_db[users].argmin()]
        sinr = decibels(metrics.sinr_db[worst]) if metrics.sinr_db[worst] > -math.inf else "no signal"
        target = decibels(10 * math.log10(targets[worst])) if targets[worst] else "none"
        cells: Row = sinr, target
        rate, floor = metrics.rates[group], _rate(math.log2(1 + targets[worst])) if targets[worst] else "none"
        if shares is not None:
            cells = floor, _rate(rate - shares[group]), _rate(shares[group])
        elif streams > 1:
            cells = f"{(stream_power[group] > _UNUSED * beam_power.sum()).sum()} of {streams}", floor
        elif nominal:
            cells = decibels(nominal.sinr_db[users].min()), *cells
        return label, count, *cells, _rate(rate), power

    quality: Row = ("Worst SINR", "Its target") if streams == 1 else ("Streams", "Target")
    quality = ("Nominal SINR", "Guaranteed", "Its target") if nominal else quality
    header = ("Group", "Users", *(quality if shares is None else _SPLIT), "Rate", "Power")
    found = _largest(header, row, beam_power[: scenario.num_groups * bool(scenario.num_users)])
    if shares is not None:
        power = f"{beam_power[scenario.num_groups]:.4g} W"
        found.rows.append((COMMON, str(served.sum()), "", "", _rate(shares.sum()), "", power))
    if (extra := scenario.extra_streams) and scenario.num_users:
        blank = [""] * (len(header) - 3)
        found.rows.append((f"{extra} extra", "0", *blank, f"{beam_power[-extra:].sum():.4g} W"))
    return found


def _rate(bits: float) -> str:
    return f"{bits:z.2f} bit/s/Hz"


def _mcs(design: DesignData) -> Iterator[_Table]:
    if design.scenario.mcs and design.metrics:
        choice = mcs.of_design(design)
        header, rows = mcs.report_table(choice, design.scenario.bandwidth)
        yield _largest(header, rows.__getitem__, -choice.efficiency)
        yield _Table((), [("MCS", choice.note)])


def _primary_users(design: DesignData, metrics: LinkMetrics) -> _Table:
    scenario, nominal = design.scenario, guarantee.at_the_estimates(design, "primary_error_radius")
    names, caps = scenario.primary_users.names, scenario.max_interference

    def row(k: int) -> Row:
        cap = watts(caps[k]) if math.isfinite(caps[k]) else "none"
        exact = [watts(nominal.interference[k])] if nominal else []
        return short_name(names[k] if names and names[k] else k), *exact, watts(metrics.interference[k]), cap

    loads = metrics.interference / caps if np.isfinite(caps).any() else metrics.interference
    heading = "Worst subcarrier's interference" if scenario.block else "Interference"
    levels = ("Nominal interference", "Guaranteed") if nominal else (heading,)
    return _largest(("Primary user", *levels, "Cap"), row, loads)


def _constraints(design: DesignData) -> _Table:
    levels = constraint_levels(design.scenario, design.closest)

    def row(k: int) -> Row:
        return short_name(levels[k].name), *("none" if it is None else f"{it:.4g}" for it in levels[k][1:])

    slacks = np.array([level.slack for level in levels])
    return _largest(("Constraint", "Value", "Lower bound", "Upper bound"), row, -slacks)


def _masks(design: DesignData) -> _Table:
    header, rows, excess = pattern_report.masks(design)
    return _largest(header, rows.__getitem__, np.array(excess))


def _beams(design: DesignData) -> _Table:
    header, rows = pattern_report.beams(design, _MOST_ROWS)
    hidden = (
        int(band_mean(design.scenario, np.abs(design.closest)).any(axis=0).sum()) - len(rows)
        if header and rows
        else 0
    )
    return _Table(header, rows + _rest(hidden, header))


def _largest(header: Row, row: Callable[[int], Row], values: Real) -> _Table:
    """A table with the rows of the largest values, in their own order, and a count of the rest."""
    shown = sorted(np.argsort(-values, kind="stable")[:_MOST_ROWS].tolist())
    return _Table(header, [row(k) for k in shown] + _rest(len(values) - len(shown), header))


def _rest(hidden: int, header: Row) -> list[Row]:
    return [(f"{hidden} more", *[""] * (len(header) - 1))] if hidden else []


def _notes(design: DesignData) -> Iterator[Row]:
    scenario = design.scenario
    if scenario.block and design.metrics:
        yield (
            "Band",
            "rates and powers are means over the subcarriers, and each SINR is that of the mean rate",
        )
    if scenario.eirp_masks and design.metrics:
        yield "Tolerance", f"EIRP masks hold to {TOLERANCE_DB} dB"
    if design.costs:
        largest = [f"{_owner(scenario, cost)} ({cost.db_per_db:.2f})" for cost in design.costs[:_MOST_COSTS]]
        yield "Sensitivity", f"{', '.join(largest)}, in dB of power saved per dB relaxed"
    allowed = "" if scenario.max_outage is None else f"; {100 * scenario.max_outage:.3g}% is allowed"
    if design.outage is not None and design.served.any():
        (users,) = design.served.nonzero()
        worst = users[design.outage[users].argmax()]
        where = " on its worst subcarrier" if scenario.users.subcarriers and not scenario.block else ""
        mean, most = 100 * design.outage[users].mean(), 100 * design.outage[worst]
        who = wording.who(scenario.users, [worst])
        yield "Outage", f"{mean:.3g}% on average, {most:.3g}% at worst, for {who}{where}{allowed}"
    if (outage := design.primary_outage) is not None:
        who = wording.who(scenario.primary_users, [int(outage.argmax())])
        yield "Cap outage", f"{100 * outage.max():.3g}% at worst, for {who}{allowed}"
    if scenario.error_covariance is not None and design.metrics:
        exact = as_seen(scenario, design.reflection).replace(error_covariance=None)
        is_heard = design.metrics.sinr_db > -np.inf
        losses = measure(exact, design.closest).sinr_db[is_heard] - design.metrics.sinr_db[is_heard]
        yield (
            "Error",
            f"counted as noise; it costs these weights up to {losses.max(initial=0):.2f} dB of SINR",
        )
    has_error = scenario.channel_error is not None and scenario.channel_error.any()
    if design.metrics and has_error and scenario.users.kind != "covariance":
        yield "Achievable", f"{_achievable_rates(design)} bit/s/Hz by group, with the error counted as noise"
    for warning in design.warnings:
        yield "Warning", warning


def _achievable_rates(design: DesignData) -> str:
    scenario, served = as_seen(design.scenario, design.reflection), design.served
    rates, columns = np.zeros(scenario.num_groups), columns_for(scenario, served)
    weights = design.closest[..., kept_columns(scenario, columns)]
    rates[columns] = rates_with_error_as_noise(scenario.select(served), weights)
    return listed([f"{rate:.2f}" for rate in rates], _MOST_ROWS)


def _owner(scenario: Scenario, cost: Cost) -> str:
    if cost.kind in KINDS:
        return KINDS[cost.kind].describe(getattr(scenario, cost.kind), cost.position)
    return wording.who(scenario.users if cost.kind == USER else scenario.primary_users, [cost.position])
