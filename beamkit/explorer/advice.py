"""Why there is no design and what would help, in the terms of the page's controls."""

import math
import re
from collections.abc import Iterator

import beamkit as bk
from beamkit.beamforming.results.remedy import Remedy
from beamkit.explorer.result import Result
from beamkit.explorer.scene import LEVELS, Scene

STEP = 0.5  # of every slider
_NAMES = {key: f'"{level.title}"' for key, level in LEVELS.items()} | {
    "rf_chains": 'RF chains (under "Hardware")',
    "phase_bits": 'quantised phases (under "Hardware")',
    "common_stream": 'A common stream (under "Sharing")',
    "primary_channels or primary_covariances": 'it one with "Add primary user"',
}
_KEYWORDS = re.compile(rf"\b({'|'.join(_NAMES)})\b")
_ACTIONS = {
    "goal": 'choose {value} under "Goal"',
    "method": 'choose {value} under "Method"',
    "effort": 'choose {text} under "Effort"',
    "rf_chains": 'choose {text} under "Hardware"',
    "phase_bits": 'choose {text} under "Hardware"',
    "schedule": 'choose time sharing under "Sharing"',
    "design": 'choose one slot under "Sharing", which says which limits conflict',
    "common_stream": 'choose common stream under "Sharing"',
    "time_limit": "{text} (download the scene, and run it on the command line)",
}


def in_page_terms(text: str) -> str:
    """A message of beamkit, with each keyword that has a control replaced by that control's name."""
    return _KEYWORDS.sub(lambda found: _NAMES[found[0]], text)


def actions(result: Result) -> list[str]:
    """What to do on the page, for each remedy."""
    return [_action(result.scene, remedy) for remedy in result.remedies]


def advised_levels(result: Result) -> Iterator[tuple[str, float]]:
    """Each slider's key, with a value that `actions` asks it to reach."""
    for remedy in result.remedies:
        yield from _levels(result.scene, remedy).items()


def _levels(scene: Scene, remedy: Remedy) -> dict[str, float]:
    """The slider that is enough for a remedy, if there is one, with its value rounded to the safe side."""
    if remedy.key == "max_power" and scene.is_on("max_power") and not _has_other_power_limits(scene):
        return {"max_power": STEP * math.ceil(bk.to_dbm(remedy.value) / STEP)}
    if remedy.key == "sinr_db":
        lowest = min(scene.levels("sinr_db")) if scene.is_on("sinr_db") else 0
        return {"sinr_db": STEP * math.floor((lowest - remedy.value) / STEP)}
    if remedy.key == "radii" and remedy.value.keys() == {"primary_error_radius"}:
        # The remedy scales all radii and names the largest, but the slider gives them one value.
        radii = scene.levels("primary_error_radius")
        percent = round(100 * remedy.value["primary_error_radius"] * min(radii) / (max(radii) or 1), 6)
        return {"primary_error_radius": STEP * math.floor(percent / STEP)}
    return {}


def _action(scene: Scene, remedy: Remedy) -> str:
    for key, value in _levels(scene, remedy).items():
        verb = "set" if scene.is_on(key) else "tick and set"
        return f"{verb} {_NAMES[key]} to {value:zg} {LEVELS[key].unit}".replace("-", "−")
    if remedy.key == "max_power":
        ticked = [_NAMES[key] for key in ("max_power", "max_antenna_power") if scene.is_on(key)]
        steps = [f"untick {' and '.join(ticked)}"] * bool(ticked)
        steps += ["remove the file's power caps"] * ("power_caps" in scene.settings)
        return f"{' and '.join(steps)} (the design then takes {remedy.value:.4g} W)"
    return _ACTIONS.get(remedy.key, "{text}").format(text=remedy.text, value=remedy.value)


def _has_other_power_limits(scene: Scene) -> bool:
    return scene.is_on("max_antenna_power") or "power_caps" in scene.settings
