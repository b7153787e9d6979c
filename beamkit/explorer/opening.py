"""From a scenario file to a scene with the same users, targets and limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

import beamkit as bk
from beamkit.beamforming.choices import SCHEDULE_GOALS, SCHEDULE_KEYWORDS
from beamkit.explorer.presets import Preset
from beamkit.explorer.scene import MAX_USERS, TABLE_KEYS, TOP_KEYS, Marker, Scene, load_text, require_small
from beamkit.files.channels.selection import select_users
from beamkit.files.scenarios.schema import as_word

NEEDS_GEOMETRY = (
    "The explorer moves users, so it needs a scenario file with an [array] and a channel model that has "
    'directions, such as model = "line-of-sight" with azimuth_deg and distance. '
    "Run beamkit explore without a file to start from a preset, or use beamkit design."
)
_TABLES = ("channels", "primary_channels")
_PLACING = ("azimuth_deg", "azimuth_range_deg", "distance", "distance_range", "path_loss_db", "num_users")
_FREQUENCY = "3.5 GHz"  # turns a path loss into a distance, if the file has no carrier


def preset_from(document: Mapping[str, Any], scenario: "bk.Scenario") -> Preset:
    """The scene of a file, from its parsed TOML and its scenario, with the sentence to show above it."""
    scene, lesson = _scene_from(document, scenario), "Drag a user, and the beams follow."
    # A file draws positions before fading, from one seed. The scene lists the positions instead.
    ours, theirs = (np.sort(it.users.gains()) for it in (scene.scenario(), scenario))
    if not np.allclose(ours, theirs, rtol=1e-6, atol=0):
        lesson += " The users are where your file places them, but their random fading is another draw."
    if scene.settings["channels"].get("near_field"):
        lesson += " The users are in the near field, but the patterns show the far field."
    nearest = _lossless_distance(scene.settings["channels"], scene.settings["frequency"])
    return Preset(scene, f"{lesson} Your file is not changed.", nearest=nearest)


def _scene_from(document: Mapping[str, Any], scenario: "bk.Scenario") -> Scene:
    if scenario.users.subcarriers:
        raise bk.InputError(
            "The explorer works at one frequency, and this scenario has subcarriers. Remove block and "
            "frequency_offsets, or use beamkit design with --plot."
        )
    tables = {name: document[name] for name in _TABLES if name in document}
    tables = {name: it | {"model": as_word(it.get("model", "rayleigh"))} for name, it in tables.items()}
    models = [table["model"] for table in tables.values()]
    if scenario.array is None or not scenario.num_users or "rayleigh" in models:
        raise bk.InputError(f"It has no geometry. {NEEDS_GEOMETRY}")
    require_small(scenario.num_antennas, scenario.num_users, scenario.num_primary_users)
    for key in ("surface", "streams"):
        if key in document:
            raise bk.InputError(f"The explorer cannot draw the key {key}. Remove it, or use beamkit design.")
    if scenario.error_covariance is not None and scenario.error_covariance.ndim > 1:
        raise bk.InputError("The explorer needs one error_covariance per user; for more, use beamkit design.")

    replaced = (
        *TOP_KEYS,
        "groups",
        "common_stream",
        "noise_figure_db",
        *["bandwidth"] * ("mcs" not in document),
    )
    settings = {key: value for key, value in document.items() if key not in replaced}
    settings.setdefault("frequency", _FREQUENCY)
    for key in ("goal", "method", "effort"):
        if key in settings:
            settings[key] = as_word(settings[key])
    if scenario.common_stream:
        settings["common_stream"] = True
    if settings.keys() & SCHEDULE_KEYWORDS:
        settings = {"goal": SCHEDULE_GOALS[0], "schedule": True} | settings
    for key in ("max_power", "max_antenna_power"):  # in watts, which the controls can read
        settings.pop(key, None)
        if (limit := getattr(scenario, key)) is not None:
            watts = np.ravel(limit).tolist()
            settings[key] = watts if len(set(watts)) > 1 else watts[0]
    if scenario.rate_weights is not None:
        settings["rate_weights"] = dict(
            zip(map(str, scenario.labels), scenario.rate_weights.tolist(), strict=True)
        )
    if "num_antennas" in (array := settings["array"]):  # which may be text
        settings["array"] = array | {"num_antennas": int(float(array["num_antennas"]))}
    for name in _TABLES:
        table = tables.get(
            name, {"model": "line-of-sight", "path_loss_exponent": _exponent(tables["channels"])}
        )
        dropped = (*_PLACING, *TABLE_KEYS, "names", "users", "num_antennas")
        settings[name] = {key: value for key, value in table.items() if key not in dropped}
        if table["model"] == "geometric":  # its fading depends on the number of rows, so that must stay
            settings[name]["num_users"] = max(_count(table), MAX_USERS)

    markers = [
        marker
        for name, table in tables.items()
        for marker in _markers(scenario, name, table, _distances(tables, name, settings["frequency"]))
    ]
    scene = Scene(tuple(markers), settings)
    text = scene.to_toml()  # this refuses an unknown goal, which is no fault of another file
    try:
        load_text(text)
    except bk.InputError as error:
        raise bk.InputError(
            f"The explorer needs a file that is complete in itself, and cannot edit this one: {error}"
        ) from None
    return scene


def _exponent(table: Mapping[str, Any]) -> float:
    return float(str(table.get("path_loss_exponent", 2)).replace(",", "."))


def _distances(tables: Mapping[str, Any], name: str, frequency: Any) -> list[float]:
    """Metres, from the path loss that beamkit gives each user, however the file states or draws it."""
    kept = (*_PLACING, "users", "seed", "path_loss_exponent")
    direct = {
        key: {"model": "line-of-sight", "num_users": _count(table)}
        | {k: table[k] for k in kept if k in table}
        for key, table in tables.items()
    }
    nearest = _lossless_distance(tables[name], frequency)
    distances = nearest / _gains(direct, name, frequency) ** (1 / _exponent(tables[name]))
    return [max(float(f"{distance:.10g}"), nearest) for distance in distances]


def _lossless_distance(table: Mapping[str, Any], frequency: Any) -> float:
    """The metres at which a table's path loss is 0 dB, with room for round-off. No user can be nearer."""
    at_one_metre = {"channels": {"model": "line-of-sight", "azimuth_deg": 0, "distance": 1}}
    return float(_gains(at_one_metre, "channels", frequency)[0] ** (1 / _exponent(table))) * (1 + 1e-12)


def _gains(tables: Mapping[str, Any], name: str, frequency: Any) -> Any:
    """Those of the users of one of the tables, from a single antenna."""
    array = {"kind": "linear", "num_antennas": 1}
    scenario = load_text(tomli_w.dumps({"noise_power": 1, "frequency": frequency, "array": array, **tables}))
    return (scenario.users if name == "channels" else scenario.primary_users).gains()


def _count(table: Mapping[str, Any]) -> int:
    """How many rows a table's model draws."""
    lists = (
        it for key, it in table.items() if isinstance(it, list) and "range" not in key and key != "users"
    )
    return int(table.get("num_users", max([1, *map(len, lists)])))


def _markers(
    scenario: "bk.Scenario", name: str, table: Mapping[str, Any], distances: list[float]
) -> list[Marker]:
    is_primary, count = name != "channels", _count(table)
    receivers = scenario.primary_users if is_primary else scenario.users
    rows = select_users(table["users"], count).tolist() if "users" in table else range(count)
    columns = {
        key: [it[row % len(it)] for row in rows] if isinstance(it, list) else [it] * len(rows)
        for key, it in table.items()
        if key in TABLE_KEYS
    }
    for key in (key for key, of_primary in TOP_KEYS.items() if of_primary == is_primary):
        if (values := getattr(scenario, key, None)) is not None and np.isfinite(values).any():
            columns[key] = values.tolist()
    if not is_primary and any(scenario.has_target):
        columns["sinr_db"] = bk.to_db(scenario.targets).round(10).tolist()
    assert receivers.directions_deg is not None
    return [
        Marker(
            float(receivers.directions_deg[k, 0]),
            distances[k],
            None if is_primary else scenario.labels[scenario.membership[k]],
            receivers.names[k] if receivers.names and "names" in table else "",
            {key: values[k] for key, values in columns.items()},
            row,
        )
        for k, row in enumerate(rows)
    ]
