"""The flags that commands share, each declared once.

    @scenario_flags(without=["method"])
    def command(file: File, overrides: Overrides, as_json: Json = False) -> None:
        request = load_request(file, overrides)

Values stay text, so that a flag and a scenario file are read by the same code, units included.
"""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from beamkit.beamforming.choices import METHODS
from beamkit.beamforming.goals import GOALS
from beamkit.errors import InputError
from beamkit.files.channels.options import READ_OPTIONS
from beamkit.files.scenarios.document import as_toml
from beamkit.radio.options import OPTIONS

Command = Callable[..., None]
Overrides = dict[str, Any]

READING, TARGETS, LIMITS = "Reading the channels", "Groups, targets and noise", "Limits"
MORE, SOLVING, OUTPUT = "More of the scenario", "Solving", "Output"


def option(name: str, metavar: str | None, text: str, panel: str) -> Any:
    """A flag, shown in the help under `panel`. A switch has no `metavar`."""
    return typer.Option(name, metavar=metavar or "", help=text, rich_help_panel=panel, show_default=False)


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A scenario (.toml) or a channel file.", show_default=False)
]
Json = Annotated[bool, option("--json", None, "Print one JSON object, and nothing else.", OUTPUT)]
Plot = Annotated[Path | None, option("--plot", "FILE", "Draw the result: .png, .pdf or .svg.", OUTPUT)]
WorkersFlag = Annotated[
    int | None, option("--workers", "N", "Items designed at once; by default one per core.", SOLVING)
]
SlotsFlag = Annotated[
    int | None, option("--slots", "N", "Share time in N equal slots, and not in free shares.", SOLVING)
]
MaxGroups = Annotated[
    int | None, option("--max-groups", "N", "Share time, with at most N groups per slot.", SOLVING)
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Design the items on this Dask cluster.", SOLVING)
]

_OPTION_FLAGS = {it.flag or name.replace("_", "-"): it for name, it in OPTIONS.items()}


def _declared(topic: str) -> dict[str, tuple[str | None, str]]:
    """The flags of the scenario's options on a topic."""
    return {
        flag: (it.metavar, it.help + " Repeatable." * bool(it.record and not it.single))
        for flag, it in _OPTION_FLAGS.items()
        if it.topic == topic
    }


# Each panel's flags: the name, what the value looks like (`None` for a switch), and the help.
_PANELS: dict[str, dict[str, tuple[str | None, str]]] = {
    TARGETS: {
        "groups": ("GROUPS", "A number of groups, a label per user (0,0,1,1), or unicast."),
        **_declared("targets"),
        "noise-dbm": ("DBM", "The noise in dBm, for all or per user."),
        "noise-figure-db": ("DB", "Added to the thermal noise."),
    },
    READING: {
        **{name.replace("_", "-"): flag for name, flag in READ_OPTIONS.items()},
        "covariances": (None, "The file holds a covariance matrix per user."),
        "subcarriers": (None, "The file holds subcarriers. Without --block, they share one beamformer."),
    },
    LIMITS: {
        "primary-channels": ("FILE", "The channels of users to protect."),
        **_declared("limits"),
    },
    MORE: {
        **_declared("other"),
        "spacing": ("LENGTH", "Between antennas, in wavelengths or with a unit, as in 0.5 or 42.8mm."),
        "element-order": ("ORDER", "How a panel is numbered: sionna (default), matlab, quadriga, deepmimo."),
        "slants-deg": ("DEGREES", "The antennas' polarisation, as in -45,45, which doubles their number."),
        "polarisation": ("SLANT", "Of a model's users: degrees, vertical, horizontal, rhcp or lhcp."),
        "near-field": (None, "A model's users get spherical waves from their distance."),
        "names": ("NAMES", "A name per user, with commas between."),
        "frequency": ("HZ", "The carrier, for a model's path loss and for a spacing in metres."),
        "set": (
            "KEY=VALUE",
            "Any key of a scenario file, as in channels.seed=2; none removes it. Repeatable.",
        ),
    },
    SOLVING: {
        "goal": ("GOAL", f"{', '.join(GOALS)}; the first by default."),
        "method": ("METHOD", f"{', '.join(METHODS)}; the first by default."),
        "effort": ("EFFORT", "fast, normal (the default) or thorough."),
        "seed": ("N", "Of the solver's random choices."),
        "time-limit": ("SECONDS", "For each design."),
    },
}
_REPEATABLE = ("set", *(flag for flag, it in _OPTION_FLAGS.items() if it.record and not it.single))
_CHANNEL_KINDS = ("covariances", "subcarriers")
_KEYS = {
    **{flag: it.name for flag, it in _OPTION_FLAGS.items()},
    "primary-channels": "primary_channels.file",
    "names": "channels.names",
    "spacing": "array.spacing",
    "element-order": "array.order",
    "slants-deg": "array.slants_deg",
    "polarisation": "channels.polarisation",
    "near-field": "channels.near_field",
}


def scenario_flags(
    *, panels: Collection[str] = tuple(_PANELS), without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command the flags of `panels`, and hand it their values as `overrides` for `load_request`.

    Args:
        panels: The groups of flags to add.
        without: Flags to leave out, by their names without the dashes in front.
    """
    added = {
        name: _parameter(name, metavar, text, panel)
        for panel in panels
        for name, (metavar, text) in _PANELS[panel].items()
        if name not in without
    }

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**values: Any) -> None:
            given = {name: values.pop(parameter.name) for name, parameter in added.items()}
            command(overrides=_overrides(given), **values)

        own = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(command).parameters.values()]
        parameters = [*added.values(), *(p for p in own if p.name != "overrides")]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def _parameter(name: str, metavar: str | None, text: str, panel: str) -> inspect.Parameter:
    kind: Any = bool if metavar is None else list[str] if name in _REPEATABLE else str
    return inspect.Parameter(
        name.replace("-", "_"),
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option(f"--{name}", metavar, text, panel)],
    )


def _overrides(flags: dict[str, Any]) -> Overrides:
    given = {name: value for name, value in flags.items() if value or value == ""}
    pairs = [("kind", kind) for kind in _CHANNEL_KINDS if given.pop(kind, None)]
    if len(pairs) > 1:
        raise InputError("Give --covariances or --subcarriers, and not both.")
    for setting in given.pop("set", ()):
        key, equals, text = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set takes KEY=VALUE, such as channels.seed=2, but got {setting!r}.")
        pairs.append((key.strip(), as_toml(text) if text.lstrip().startswith(("[", "{", '"')) else text))
    overrides: Overrides = {}
    for name, value in [*given.items(), *pairs]:
        key = _KEYS.get(name, name).replace("-", "_")
        if key in overrides:
            raise InputError(f"{key} is given twice; give it once.")
        overrides[key] = value
    return overrides
