"""From a scenario file to a scene with the same users, targets and limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

import beamkit as bk
from beamkit.explorer.presets import Preset
from beamkit.explorer.scene import TOP_KEYS, Marker, Scene, load_text, require_small

NEEDS_GEOMETRY = (
    "The explorer moves users, so it needs a scenario file with an [array] and a channel model that has "
    'directions, such as model = "line-of-sight" with azimuth_deg and distance. '
    "Run beamkit explore without a file to start from a preset, or use beamkit design."
)
_TABLES = ("channels", "primary_channels")
_PLACING = ("azimuth_deg", "azimuth_range_deg", "distance", "distance_range", "path_loss_db", "num_users")
_PER_USER = ("elevation_deg", "k_factor_db", "spread_deg", "polarisation")
_FREQUENCY = "3.5 GHz"  # turns a path loss into a distance, if the file has no carrier


def preset_from(document: Mapping[str, Any], scenario: "bk.Scenario") -> Preset:
    """The scene of a file, from its parsed TOML and its scenario, with the sentence to show above it."""
    scene, lesson = _scene_from(document, scenario), "Drag a user, and the beams follow."
    # A file draws positions before fading, from one seed. The scene lists the positions instead.
    if not np.allclose(scene.scenario().users.gains(), scenario.users.gains(), rtol=1e-6, atol=0):
        lesson += " The users are where your file places them, but their random fading is another draw."
    return Preset(scene, f"{lesson} Your file is not changed.")


def _scene_from(document: Mapping[str, Any], scenario: "bk.Scenario") -> Scene:
    if scenario.users.subcarriers:
        raise bk.InputError(
            "The explorer works at one frequency, and this scenario has subcarriers. Remove block and "
            "frequency_offsets, or use beamkit design with --plot."
        )
    tables = {name: document[name] for name in _TABLES if name in document}
    models = [str(table.get("model", "rayleigh")).strip().lower() for table in tables.values()]
    if scenario.array is None or not scenario.num_users or "rayleigh" in models:
        raise bk.InputError(f"It has no geometry. {NEEDS_GEOMETRY}")
    require_small(scenario.num_antennas, scenario.num_users, scenario.num_primary_users)
    for key in ("surface", "streams", "extra_streams"):
        if key in document:
            raise bk.InputError(f"The explorer cannot draw the key {key}. Remove it, or use beamkit design.")
    if any("users" in table for table in tables.values()):
        raise bk.InputError("The explorer cannot follow the key users. List only the users that you want.")

    replaced = (*TOP_KEYS, "groups", "rate", "bandwidth", "noise_figure_db")
    settings = {key: value for key, value in document.items() if key not in replaced}
    settings.setdefault("frequency", _FREQUENCY)
    for key in ("goal", "method", "effort"):
        if key in settings:
            settings[key] = "-".join(settings[key].lower().replace("_", " ").split())
    for key in ("max_power", "max_antenna_power"):  # in watts, which the controls can read
        settings.pop(key, None)
        if (limit := getattr(scenario, key)) is not None:
            watts = np.ravel(limit).tolist()
            settings[key] = watts if len(set(watts)) > 1 else watts[0]
    if scenario.rate_weights is not None:
        settings["rate_weights"] = dict(
            zip(map(str, scenario.labels), scenario.rate_weights.tolist(), strict=True)
        )
    if "num_antennas" in settings["array"]:
        per_slant = scenario.num_antennas // len(scenario.array.slants_deg or (0,))
        settings["array"] = settings["array"] | {"num_antennas": per_slant}
    for name in _TABLES:
        table = tables.get(
            name, {"model": "line-of-sight", "path_loss_exponent": _exponent(tables["channels"])}
        )
        dropped = (*_PLACING, *_PER_USER, "names", "num_antennas")
        settings[name] = {key: value for key, value in table.items() if key not in dropped}

    markers = [
        marker
        for name, table in tables.items()
        for marker in _markers(scenario, name, table, _distances(tables, name, settings["frequency"]))
    ]
    scene = Scene(tuple(markers), settings)
    try:
        scene.scenario()
    except bk.InputError as error:
        raise bk.InputError(
            f"The explorer needs a file that is complete in itself, and cannot edit this one: {error}"
        ) from None
    return scene


def _exponent(table: Mapping[str, Any]) -> float:
    return float(str(table.get("path_loss_exponent", 2)).replace(",", "."))


def _distances(tables: Mapping[str, Any], name: str, frequency: Any) -> list[float]:
    """Metres, from the path loss that beamkit gives each user, however the file states or draws it."""

    def gains(placed: Mapping[str, Any]) -> Any:
        array = {"kind": "linear", "num_antennas": 1}
        scenario = load_text(
            tomli_w.dumps({"noise_power": 1, "frequency": frequency, "array": array, **placed})
        )
        return (scenario.users if name == "channels" else scenario.primary_users).gains()

    kept = (*_PLACING, "seed", "path_loss_exponent")
    direct = {
        key: {"model": "line-of-sight", "num_users": _count(table)}
        | {k: table[k] for k in kept if k in table}
        for key, table in tables.items()
    }
    at_one_metre = gains({key: {"model": "line-of-sight", "azimuth_deg": 0, "distance": 1} for key in tables})
    distances = (at_one_metre / gains(direct)) ** (1 / _exponent(tables[name]))
    return [float(f"{distance:.10g}") for distance in distances]


def _count(table: Mapping[str, Any]) -> int:
    return max([1, *(len(v) for key, v in table.items() if isinstance(v, list) and "range" not in key)])


def _markers(
    scenario: "bk.Scenario", name: str, table: Mapping[str, Any], distances: list[float]
) -> list[Marker]:
    columns = {key: table[key] for key in _PER_USER if key in table}
    groups: list[Any] = [None] * len(distances)
    if name == "channels":
        receivers, groups = scenario.users, [scenario.labels[column] for column in scenario.membership]
        columns["noise_power"] = scenario.noise_power.tolist()
        if any(scenario.has_target):
            columns["sinr_db"] = bk.to_db(scenario.targets).round(10).tolist()
        if scenario.channel_error is not None:
            columns["channel_error"] = scenario.channel_error.tolist()
        if scenario.error_radius is not None:
            columns["error_radius"] = scenario.error_radius.tolist()
    else:
        receivers = scenario.primary_users
        if scenario.primary_error_radius is not None:
            columns["primary_error_radius"] = scenario.primary_error_radius.tolist()
        if np.isfinite(scenario.max_interference).any():
            columns["max_interference"] = scenario.max_interference.tolist()
    assert receivers.directions_deg is not None
    return [
        Marker(
            float(receivers.directions_deg[k, 0]),
            distance,
            groups[k],
            receivers.names[k] if receivers.names else "",
            {
                key: value[k % len(value)] if isinstance(value, list) else value
                for key, value in columns.items()
            },
        )
        for k, distance in enumerate(distances)
    ]
