"""The page's sentences, as HTML. Every text from a file or a design is escaped here."""

import math
from html import escape

import beamkit as bk
from beamkit.explorer.result import Result
from beamkit.explorer.scene import Label, Scene
from beamkit.explorer.style import ALERT, GREY, colour
from beamkit.text import counted

STARTING = "Starting the solver."
_IN_A_FILE = "(download the scene, and use beamkit design)"
_ON_THE_PAGE = {  # advice for Python and for files, as it applies to the controls
    "give max_power, or limits that cover every antenna, such as max_antenna_power": (
        'tick "Total power limit" or "Limit per antenna"'
    ),
    "give primary_channels or primary_covariances": 'click "Add primary user"',
    "max_power": "the total power limit",
    "max_antenna_power": "the limit per antenna",
    "a longer time limit": f"a longer time limit {_IN_A_FILE}",
    "a longer search": f"a longer search {_IN_A_FILE}",
}


def describe(first: Result, second: Result | None) -> str:
    """The power, the status and the proved gap, or why there is no design; then the second method's."""
    html = f'<div style="font-size: 22px; font-weight: bold">{_headline(first)}</div>{_details(first)}'
    if second:
        name = escape(second.scene.method)
        html += f'<div style="margin-top: 6px"><b>{name} (dashed, ◇): {_headline(second)}</b> · '
        html += f"{_details(second)}</div>"
    return html


def legend(scene: Scene) -> str:
    """The groups, in their colours."""
    entries = [
        f'<span style="color: {colour(scene, group)}">●</span>&nbsp;{escape(group_name(group)[:20])}'
        for group in scene.used_groups
    ]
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
    if result.power is None:
        return alert({"not-found": "No design found"}.get(result.status, result.status.capitalize()))
    return f"Power {result.power:.4g} W" + (f" ({bk.to_dbm(result.power):.2f} dBm)" if result.power else "")


def _details(result: Result) -> str:
    parts = [] if result.power is None else [result.status.capitalize(), *_achieved(result), *_proved(result)]
    if result.timed_out:
        parts.append("stopped at the time limit")
    if reason := result.reason:
        for advice, here in _ON_THE_PAGE.items():
            reason = reason.replace(advice, here)
        parts.append(escape(reason).replace(" What would help:", "<br><b>What would help:</b>"))
    return " · ".join(parts) + _interference(result)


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
        return [f"proved gap {result.gap_db:z.2f} dB"]
    return [] if result.status == "optimal" else ["no gap is proved"]


def _interference(result: Result) -> str:
    scene, entries = result.scene, []
    caps = [] if "max_interference" in scene.off else scene.levels("max_interference")
    for k, watts in enumerate(result.interference):
        cap = f"cap {caps[k]:g} dBm" if caps and math.isfinite(caps[k]) else "no cap"
        levels = f"{_dbm(watts) if watts else 'none'} ({cap})".replace("-", "−")
        entries.append(f"{escape(scene.caption(len(scene.users) + k)[:20])}: {levels}")
    return f"<br>Interference at {', '.join(entries)}" if entries else ""


def _dbm(watts: float) -> str:
    return f"{bk.to_dbm(watts):z.1f} dBm".replace("-", "−")
