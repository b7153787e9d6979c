"""Where a sweep's scenarios come from: a file, a `Scenario`, or a function."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.choices import DESIGN_KEYWORDS, SCHEDULE_KEYWORDS
from beamkit.errors import InputError, unknown_choice
from beamkit.files.output import StrPath
from beamkit.files.scenarios import load_request
from beamkit.files.scenarios.document import SHORT_KEYS
from beamkit.files.scenarios.schema import TABLES
from beamkit.radio.options import OPTIONS
from beamkit.radio.scenario import Scenario
from beamkit.sweeps.schemes import SCHEME, checked_scheme, with_sharing
from beamkit.sweeps.snr import SNR, at_snr, checked_snr

SweepSource = StrPath | Scenario | Callable[..., Scenario]

_KEYWORDS = (*DESIGN_KEYWORDS, *SCHEDULE_KEYWORDS)
_PRIMARY = ("primary_channels", "primary_covariances")


class Point(NamedTuple):
    """One point of a sweep.

    Attributes:
        scenario: Gives the scenario of a draw.
        options: The keywords of `design`.
        draws: How many different draws there are; `None` for as many as are wanted.
        sample: A scenario with the point's sizes, targets and limits.
        channels: What the draws hold beyond `sample`, if they are not random.
        paths: The files that were read.
        notes: What was read, and the reader's warnings.
    """

    scenario: Callable[[int], Scenario]
    options: Mapping[str, Any]
    draws: int | None
    sample: Scenario
    channels: tuple[Any, ...] = ()
    paths: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()


def point_of(source: SweepSource, values: Mapping[str, Any], seed: int) -> Point:
    """What `source` gives under `values`. A draw's randomness depends on `seed` and its number alone."""
    if SCHEME in values and not _takes(source, SCHEME):
        if "common_stream" in values:
            raise InputError(f"{SCHEME} sets common_stream, so that cannot be given too. Leave one out.")
        splits, shares_time = checked_scheme(values[SCHEME])
        plain = point_of(source, {key: value for key, value in values.items() if key != SCHEME}, seed)
        return plain._replace(
            scenario=lambda draw: plain.scenario(draw).replace(common_stream=splits),
            sample=plain.sample.replace(common_stream=splits),
            options=with_sharing(plain.options, shares_time=shares_time),
        )
    _require_known(source, values)
    if SNR not in values or _takes(source, SNR):
        return _point(source, values, seed)
    rest = {key: value for key, value in values.items() if key != SNR}
    snr = checked_snr(values[SNR], rest)
    placeholder = {"noise_power": 1.0} if isinstance(source, str | PathLike) else {}  # a file needs no noise
    point = _point(source, rest | placeholder, seed)
    return point._replace(
        scenario=lambda draw: at_snr(point.scenario(draw), snr), sample=at_snr(point.sample, snr)
    )


def _require_known(source: SweepSource, names: Iterable[str]) -> None:
    """Refuse a misspelt name, with all that a sweep can vary as the choices."""
    if isinstance(source, Scenario):
        choices, unknown = [*OPTIONS, *_KEYWORDS], list(names)
    elif isinstance(source, str | PathLike):  # the file's own checks say more about the keys of its tables
        choices = [*SHORT_KEYS, *TABLES[""].model_fields]
        in_tables = {key for table in TABLES.values() for key in table.model_fields}
        unknown = [it for it in names if "." not in it and it.replace("-", "_") not in in_tables]
    else:
        return
    for name in unknown:
        if name != SNR and name.replace("-", "_") not in choices:
            raise unknown_choice("key", name, [SNR, SCHEME, *choices])


def _takes(source: SweepSource, name: str) -> bool:
    """Whether `source` is a function with such a parameter, which then has the function's own meaning."""
    try:
        inspect.signature(source).bind_partial(**{name: None})  # type: ignore[arg-type]
    except TypeError:
        return False
    return True


def _point(source: SweepSource, values: Mapping[str, Any], seed: int) -> Point:
    if isinstance(source, str | PathLike):
        return _from_file(source, values, seed)
    options = {key: value for key, value in values.items() if key in _KEYWORDS}
    rest = {key: value for key, value in values.items() if key not in _KEYWORDS}
    if isinstance(source, Scenario):
        scenario = source.replace(**rest)
        return Point(lambda draw: scenario, options, 1, scenario)
    if not callable(source):
        raise InputError(
            f"sweep needs a file, a Scenario or a function that builds one, not a {type(source).__name__}. "
            "For an array of channels, use design_batch."
        )
    try:
        inspect.signature(source).bind(rng=None, **rest)
    except TypeError as error:
        call = ", ".join(f"{name}=..." for name in ["rng", *rest])
        raise InputError(f"The function is called as function({call}), which fails: {error}.") from None
    build = partial(_built, source, rest, seed)
    return Point(build, options, None, build(0))


def _built(function: Callable[..., Scenario], values: Mapping[str, Any], seed: int, draw: int) -> Scenario:
    scenario = function(rng=np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw,))), **values)
    if not isinstance(scenario, Scenario):
        raise InputError(f"The function must return a Scenario, but returned a {type(scenario).__name__}.")
    return scenario


def _from_file(path: StrPath, values: Mapping[str, Any], seed: int) -> Point:
    overrides = {key: "none" if value is None else value for key, value in values.items()}
    code = {it: overrides.pop(it) for it in ("method", "goal") if not isinstance(overrides.get(it, ""), str)}
    first = seed << 32  # each seed has its own range of the file's draws
    load = partial(load_request, path, overrides, shares_time=True)
    request = load(draw=first)
    options = {**request.options, **code}

    def scenario(draw: int) -> Scenario:
        drawn = load(draw=first + draw, array=request.keywords.get("array")) if request.random else request
        return drawn.scenario(draw if drawn.batch_shape else None)

    if not request.batch_shape:
        return Point(
            scenario, options, None if request.random else 1, scenario(0), (), request.paths, request.notes
        )
    blank = Items(request.channels, request.keywords, None).blank  # single items may be faulty
    channels = (request.channels, *map(request.keywords.get, _PRIMARY))
    channels += (surface,) if (surface := request.keywords.get("surface")) else ()
    return Point(scenario, options, prod(request.batch_shape), blank, channels, request.paths, request.notes)
