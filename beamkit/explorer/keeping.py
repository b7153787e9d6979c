"""A page's edits as text, which its browser tab keeps across a reload.

Only what the controls can change is taken back. The rest, which might name a file, comes from the preset.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from hashlib import sha256
from typing import NamedTuple

from beamkit.explorer.controls import EDITED_KEYS
from beamkit.explorer.presets import Preset
from beamkit.explorer.scene import TABLE_KEYS, TOP_KEYS, Marker, Scene


class Kept(NamedTuple):
    """The name of a preset, its scene after the edits, and what that is compared with."""

    name: str
    scene: Scene
    compared: str


def as_text(kept: Kept, presets: Mapping[str, Preset]) -> str:
    scene = kept.scene
    return json.dumps(
        {
            "preset": _fingerprint(presets[kept.name]),
            "compared": kept.compared,
            "markers": [asdict(marker) for marker in scene.markers],
            "settings": {key: scene.settings.get(key) for key in EDITED_KEYS},
            "antennas": scene.settings["array"].get("num_antennas"),
            "groups": scene.groups,
            "off": sorted(scene.off),
        }
    )


def from_text(text: str, presets: Mapping[str, Preset]) -> Kept | None:
    """What was kept, or `None` if it is damaged, or if its preset has changed or is no longer offered."""
    try:
        kept = json.loads(text)
        name = {_fingerprint(preset): name for name, preset in presets.items()}[kept["preset"]]
        markers = tuple(Marker(**marker) for marker in kept["markers"])
        if {key for marker in markers for key in marker.values} - {*TOP_KEYS, *TABLE_KEYS}:
            return None
        scene = Scene(markers, presets[name].scene.settings, tuple(kept["groups"]), frozenset(kept["off"]))
        scene = scene.with_settings(**{key: kept["settings"][key] for key in EDITED_KEYS})
        return Kept(
            name, scene.with_antennas(kept["antennas"]) if kept["antennas"] else scene, kept["compared"]
        )
    except (ValueError, TypeError, KeyError):
        return None


def _fingerprint(preset: Preset) -> str:
    return sha256(preset.scene.to_toml().encode()).hexdigest()
