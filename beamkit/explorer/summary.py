"""The page's sentences, as HTML. Every text from a file or a design is escaped here."""

import math
from html import escape

import beamkit as bk
from beamkit.explorer.advice import actions, in_page_terms
from beamkit.explorer.result import Result
from beamkit.explorer.scene import Label, Scene
from beamkit.explorer.style import ALERT, GREY, colour
from beamkit.explorer.tooltips import term
from beamkit.text import counted, listed

STARTING = "Starting the solver."
_FAILURES = {"infeasible": "Infeasible", "not-found": "No design found", "refused": "Refused"}
_OTHER_STREAMS = {"common_stream": "common stream", "extra_streams": "extra streams"}


def describe(first: Result, second: Result | None, compared: str = "") -> str:
    """The power, the status and the proved gap, or why there is no design; then those of the `compared`."""
    html = f'<div class="headline" style="font-size: 22px; font-weight: bold">{_headline(first)}</div>'
    html += _details(first)
    if remedies := actions(first):
        html += f"<br><b>What would help:</b> {escape('; or '.join(remedies))}."
    if second:
        html += f'<div style="margin-top: 6px"><b>{escape(compared)} (dashed, ◇): {_headline(second)}</b> · '
        html += f"{_details(second)}</div>"
    return html


def cut(result: Result) -> str:
    """What the pattern and the beams of the top view show."""
    low, high = (f"{it:z.3g}°".replace("-", "−") for it in result.elevations_deg)
    where = f"elevation {low}" if low == high else f"the users' elevations, {low} to {high} (●: own beam)"
    return f"{'Mean ' * result.scene.shares_time}{term('EIRP')} at {where}"


def legend(scene: Scene) -> str:
    """The groups, in their colours."""
    entries = [
        f'<span style="color: {colour(scene, group)}">●</span>&nbsp;{escape(group_name(group)[:20])}'
        for group in scene.used_groups
    ]
    others = [text for key, text in _OTHER_STREAMS.items() if scene.settings.get(key)]
    entries += [f"━&nbsp;{' and '.join(others)}"] * bool(others)
    return " &ensp;".join(entries + ["▲&nbsp;primary user"] * bool(scene.primary_users))


def group_name(group: Label) -> str:
    """A bare number would read as a user's."""
    return f"group {group}" if str(group).isdigit() else str(group)


def waiting(method: str, seconds: float, *, compiling: bool) -> str:
    """What the page says while a design takes long."""
    text = f"Designing with {escape(method)}: {seconds:.0f} s."
    text += " This solver is being compiled for its first use (about 20 s)." * compiling
    return f'<span style="color: {GREY}">{text}</span>'


def alert(text: str) -> str:
    return f'<span style="color: {ALERT}">{escape(text)}</span>'


def _headline(result: Result) -> str:
    return alert(_FAILURES[result.status]) if result.status in _FAILURES else _power(result)


def _power(result: Result) -> str:
    return f"Power {result.power:.4g} W" + (f" ({bk.to_dbm(result.power):.2f} dBm)" if result.power else "")


def _details(result: Result) -> str:
    parts = []
    if result.power is not None:
        lead = _power(result) if result.status in _FAILURES else result.status.capitalize()
        parts = [lead, *_achieved(result), *_proved(result)]
    if result.timed_out:
        parts.append("stopped at the time limit")
    if result.reason:
        parts.append(escape(in_page_terms(result.reason)))
    return " · ".join(parts) + _slots(result) + _interference(result)


def _slots(result: Result) -> str:
    largest = sorted(result.slots.items(), key=lambda it: -it[1])
    entries = [
        f"{share:.0%} {listed([group_name(it)[:20] for it in groups], 6)}" for groups, share in largest
    ]
    return f"<br>Slots: {escape(listed(entries, 4, '; '))}" if entries else ""


def _achieved(result: Result) -> list[str]:
    goal, value = result.scene.goal, result.objective
    if value is None or goal.is_total_power:
        return []
    name = goal.heading.lower()
    if goal.is_rate:
        weighted = "weighted " * ("rate_weights" in result.scene.settings)
        rates = {weighted + name: value, "sum rate": sum(result.rates.values())}
        return [f"{name} {rate:.2f} {goal.unit}" for name, rate in rates.items()]
    if goal.chooses_users:
        return [f"{goal.quantity.lower()}: {value:.0f} of {len(result.scene.users)}"]
    if goal.column == "interference":
        return [f"{name} {_dbm(value)}" if any(result.interference) else f"no {name}"]
    return [f"{name} {goal.format(value)}"]


def _proved(result: Result) -> list[str]:
    goal = result.scene.goal
    if goal.chooses_users and result.bound is not None:
        return [f"{goal.limit} {counted(round(result.bound), 'user')}"]
    if result.gap_db is not None:
        return [f"proved {term('gap')} {result.gap_db:z.2f} dB"]
    return [] if result.status == "optimal" else [f"no {term('gap')} is proved"]


def _interference(result: Result) -> str:
    scene, entries = result.scene, []
    caps = scene.levels("max_interference") if scene.is_on("max_interference") else []
    for k, watts in enumerate(result.interference):
        cap = f"cap {caps[k]:g} dBm" if caps and math.isfinite(caps[k]) else "no cap"
        levels = f"{_dbm(watts) if watts else 'none'} ({cap})".replace("-", "−")
        entries.append(f"{escape(scene.caption(len(scene.users) + k)[:20])}: {levels}")
    worst = "Worst interference" if scene.is_on("primary_error_radius") or result.slots else "Interference"
    return f"<br>{worst} at {', '.join(entries)}" if entries else ""


def _dbm(watts: float) -> str:
    return f"{bk.to_dbm(watts):z.1f} dBm".replace("-", "−")
