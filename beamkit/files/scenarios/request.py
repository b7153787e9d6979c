"""From a file and its overrides to the arguments of `design` or `design_batch`.

`load_request(path, overrides, draw=None)` takes a scenario file (`.toml`) or a bare channel file,
which counts as a scenario that holds only `channels.file`. It returns a `Request`:

    request = load_request("cell.mat", {"groups": "3", "sinr_db": 10, "noise_dbm": -97})
    if request.batch_shape:
        design_batch(request.channels, **request.keywords, **request.options)
    else:
        design(request.scenario(), **request.options)

**Overrides** are a flat mapping that wins over the file. A value of `None` means "not given", so a
command passes every flag, with `None` as each default (also for `conjugate`). The text `"none"`
removes a key from the file. Values are numbers, lists, or text as typed: `"40 W"`, `"10,3,3"`. Keys:

- Any key of the file, with a dot after its table: `sinr_db`, `max_power`, `goal`, `seed`,
  `channels.spread_deg`, `primary_channels.file`, `array.rows`, `constraints.0.lower`. A path
  given here starts from the working directory.
- Short for `channels.*`: `kind`, `num_users`, and the options of `read_channels`.
- `num_antennas`: of a linear or circular `[array]`, or of the model if there is no array.
- In dBm: `noise_dbm`, `max_power_dbm`, `max_antenna_power_dbm`, `max_interference_dbm`.
- `groups`: `3` or `"3"` (user k of K joins group `k * 3 // K`), `"0,0,1,1"`, a list, or `"unicast"`.
- `array`: `"16"` (linear) or `"8x4"` (planar).
- A list of records: objects, dictionaries or text, as in `["A=radar.npy, lower=20 W"]`.

An override also removes its alternative from the file: `rate` removes `sinr_db`, and `noise_dbm` removes
`bandwidth`, unless `mcs` needs it.

**Draws.** `draw=0, 1, ...` gives each model an independent stream, fixed by the file's seed and the
draw alone, so that every point of a sweep sees the same draws. `Request.random` says whether draws
differ at all; the items of a batch file are reached through `Request.scenario(index)` instead.
A later draw may pass the first one's `array`, whose files are then not read again, nor listed in `paths`.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamkit.beamforming.choices import DESIGN_KEYWORDS, SCHEDULE_KEYWORDS
from beamkit.errors import InputError
from beamkit.files.output import StrPath, as_path
from beamkit.files.scenarios.array import build_array
from beamkit.files.scenarios.codebook import load_codebook
from beamkit.files.scenarios.document import apply_overrides, read_document
from beamkit.files.scenarios.keywords import element_order_notes, scenario_keywords
from beamkit.files.scenarios.schema import ScenarioFile, validate
from beamkit.files.scenarios.sources import (
    ChannelSource,
    TableContext,
    load_matrix,
    load_other,
    load_source,
    pick,
)
from beamkit.files.scenarios.surface import load_surface
from beamkit.numeric import Complex
from beamkit.radio.arrays import AntennaArray
from beamkit.radio.checks import Frozen, read_only
from beamkit.radio.options import OPTIONS
from beamkit.radio.scenario import Scenario
from beamkit.radio.surface import batch_item
from beamkit.text import counted, shape_text, size_text


@dataclass(frozen=True, eq=False)
class Request(Frozen):
    """Everything that a file and its overrides ask for.

    Attributes:
        channels: The batch axes, if any, then `(users, antennas)`; or by `kind`,
            `(users, antennas, antennas)`, `(subcarriers, users, antennas)` or `(users, rx, antennas)`.
            With `streams`, subcarriers have the `rx` axis too.
        kind: `"channels"`, `"covariances"`, `"subcarriers"` or `"mimo"`. The first and last come in batches,
            and so do the subcarriers of a band, which has `block` among its keywords.
        batch_shape: The batch axes; `()` for one scenario, which a batch of one item becomes too.
        keywords: Those of `Scenario.from_channels` that were set. In a batch, `primary_channels` has
            either no batch axes or the same ones.
        options: Those of `goal`, `method`, `effort`, `seed` and `time_limit` that were set.
        paths: Every file that was read, so that none is overwritten.
        notes: Sentences for a report: first what was read, then the reader's decisions and warnings.
        random: Whether another `draw` gives other channels.
    """

    channels: Complex
    kind: str
    batch_shape: tuple[int, ...]
    keywords: Mapping[str, Any]
    options: Mapping[str, Any]
    paths: tuple[Path, ...]
    notes: tuple[str, ...]
    random: bool

    def scenario(self, index: int | None = None) -> Scenario:
        """The scenario; of a batch, that of item `index`, counting through the axes as if flattened."""
        if self.batch_shape and index is None:
            raise _needs_index(self.batch_shape)
        keywords, is_band = dict(self.keywords), "block" in self.keywords
        if self.batch_shape and np.ndim(keywords.get("primary_channels", ())) > 2 + is_band:
            keywords["primary_channels"] = pick(keywords["primary_channels"], self.batch_shape, index or 0)
        if self.batch_shape and "surface" in keywords and 0 <= (index or 0) < np.prod(self.batch_shape):
            position = (*np.unravel_index(index or 0, self.batch_shape), ...)
            axes = self.channels.shape[: len(self.batch_shape) + is_band]
            has_rx = "streams" in keywords
            keywords["surface"] = batch_item(keywords["surface"], axes, position, has_rx=has_rx)
        return getattr(Scenario, f"from_{self.kind}")(
            pick(self.channels, self.batch_shape, index or 0), **keywords
        )


def load_scenario(path: StrPath) -> Scenario:
    """The scenario that a TOML scenario file describes.

    The file's `goal`, `method`, `effort`, `seed` and `time_limit` are for the command line; in Python,
    pass them to `design`.

    Args:
        path: The file. Paths inside it start from its folder.
    """
    path = as_path(path)
    with _naming(path):
        return _resolve(read_document(path), path, None, None).scenario()


def load_request(
    path: StrPath,
    overrides: Mapping[str, Any] | None = None,
    *,
    draw: int | None = None,
    shares_time: bool = False,
    array: AntennaArray | None = None,
) -> Request:
    """What a scenario file or a channel file asks for under `overrides`; see the module's docstring."""
    path = as_path(path)
    scenario_file = path if path.suffix.lower() == ".toml" else None
    with _naming(scenario_file):
        document = read_document(path) if scenario_file else {"channels": {"file": str(path)}}
    apply_overrides(document, overrides or {})
    with _naming(scenario_file):
        request = _resolve(document, scenario_file, draw, array)
        if not shares_time and (keys := sorted(request.options.keys() & SCHEDULE_KEYWORDS)):
            raise InputError(f"{keys[0]} is for time sharing. Use `beamkit schedule`, or leave it out.")
        if not request.batch_shape:
            request.scenario()  # a fault is reported here, with the file's name
    return request


def _resolve(
    document: dict[str, Any], path: Path | None, draw: int | None, array: AntennaArray | None
) -> Request:
    file, folder = validate(document), path.parent if path else Path()
    if file.frequency_offsets is not None and file.channels.given():
        if file.channels.frequency_offsets is not None:
            raise InputError("frequency_offsets is given at the top and in [channels]; give it once.")
        channels = file.channels.model_copy(update={"frequency_offsets": file.frequency_offsets})
        file = file.model_copy(update={"channels": channels})
    array_paths: list[Path] = []
    if file.array and array is None:
        with _naming("[array]"):
            array, array_paths = build_array(file.array, file.frequency, folder)
    seed = file.channels.seed or 0
    with _naming(path and "[channels]"):
        context = TableContext(
            folder, array, array.num_antennas if array else None, file.frequency, _stream(seed, 0, draw)
        )
        context = replace(context, keep_rx=file.streams is not None)
        if is_band := file.block is not None:
            context = replace(context, in_band=True, offsets=file.channels.frequency_offsets)
        if file.eirp_masks and array and not file.channels.given():
            users = ChannelSource(np.empty((0, array.num_antennas), complex), "channels", "the scenario file")
        else:
            users = _single(load_source(file.channels, context), is_band=is_band)
        if is_band and users.kind != "subcarriers":
            raise InputError(
                f"block (--block) needs an axis of subcarriers, but the {users.kind} from {users.origin} "
                "have none. Give (subcarriers, users, antennas), or frequency_offsets for a model or an "
                "impulse response, and leave kind out."
            )
    primary = None
    if (table := file.primary_channels) is not None:
        with _naming("[primary_channels]"):
            rng = _stream(seed if table.seed is None else table.seed, 1, draw)
            own = replace(context, num_antennas=users.values.shape[-1], rng=rng, keep_rx=False)
            primary = load_other(table, own, "primary_channels", "Primary users")
            primary = _matched(primary, users, file.channels.index, is_band=is_band)

    sources = {"user": users} | ({"primary user": primary} if primary else {})
    read = [_describe(source, noun) for noun, source in sources.items()]
    records, matrix_paths = _records(file, folder)
    if file.codebook is not None:
        with _naming("codebook"):
            records["codebook"], codebook_paths = load_codebook(file.codebook, array, folder)
        matrix_paths += codebook_paths
    if file.surface is not None:
        with _naming("[surface]"):
            records["surface"], parts, surface_paths = load_surface(
                file.surface,
                replace(context, num_antennas=users.values.shape[-1]),
                {"reflected": users, "primary_reflected": primary},
                file.channels.index,
                lambda own, number: _stream(seed if own is None else own, number, draw),
            )
        read += [f"The surface's {name} channel from {part.origin}" for name, part in parts.items()]
        sources, matrix_paths = sources | parts, matrix_paths + surface_paths
    paths = [path, *users.paths, *(primary.paths if primary else ()), *matrix_paths, *array_paths]
    return Request(
        channels=read_only(users.values),
        kind=users.kind,
        batch_shape=users.batch_shape,
        keywords=scenario_keywords(file, array, users, primary) | records,
        options=file.given(*DESIGN_KEYWORDS, *SCHEDULE_KEYWORDS),
        paths=tuple(dict.fromkeys(filter(None, paths))),
        notes=(
            *read,
            *(note for source in sources.values() for note in source.notes),
            *element_order_notes(file),
        ),
        random=any(source.random for source in sources.values()),
    )


def _records(file: ScenarioFile, folder: Path) -> tuple[dict[str, Any], list[Path]]:
    """The options that are lists of records, and the files that their matrices came from."""
    records: dict[str, tuple[Any, ...]] = {}
    paths: list[Path] = []
    for name, option in OPTIONS.items():
        if option.record is None or option.single:
            continue
        for position, table in enumerate(getattr(file, name) or ()):
            arguments = table.given()
            for key in arguments.keys() & option.matrices:
                with _naming(f"{name}[{position}].{key}"):
                    arguments[key], files = load_matrix(
                        arguments[key], option.matrices[key], folder, f"{name}.{position}.{key}"
                    )
                paths += files
            with _naming(f"{name}[{position}]"):
                records[name] = (*records.get(name, ()), option.record(**arguments))
    return records, paths


def _stream(seed: int, table: int, draw: int | None) -> np.random.Generator:
    """A stream for each table and draw. The users' own is that of `beamkit.channels` for the same seed."""
    key = (table, draw) if draw is not None else (table,) if table else ()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _single(source: ChannelSource, *, is_band: bool) -> ChannelSource:
    """A batch of one item as that item. Only plain channels, or else bands, may remain a batch."""
    if source.batch_shape and np.prod(source.batch_shape) == 1:
        return source.item(0)
    if source.batch_shape and source.kind not in (("subcarriers",) if is_band else ("channels", "mimo")):
        raise _needs_index(source.batch_shape)
    return source


def _matched(
    primary: ChannelSource, users: ChannelSource, index: int | None, *, is_band: bool
) -> ChannelSource:
    """The primary users that go with `users`: a batch of them follows the users' index."""
    if primary.kind == "subcarriers" and users.kind != "subcarriers":
        raise InputError('kind is "subcarriers", so it must be in [channels] too.')
    if index is not None and np.prod(primary.batch_shape) > 1:
        primary = primary.item(index)
    primary = _single(primary, is_band=is_band)
    if primary.batch_shape not in ((), users.batch_shape):
        raise _needs_index(primary.batch_shape)
    return primary


def _describe(source: ChannelSource, noun: str) -> str:
    shape = source.values.shape
    text = size_text(source.num_users, shape[-1], noun)
    if source.kind in ("covariances", "subcarriers"):
        text += (
            " as covariances"
            if source.kind == "covariances"
            else f" on {shape[len(source.batch_shape)]} subcarriers"
        )
    if source.has_rx:
        text += f", with {counted(shape[-2], 'antenna')} per user"
    if source.batch_shape:
        text += f", a batch of {shape_text(source.batch_shape)},"
    return f"{text} from {source.origin}"


def _needs_index(batch_shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"The file holds a batch of {np.prod(batch_shape)} items. Pick one with index (--index 0), "
        'or say with kind that they are "subcarriers" (--subcarriers) or "covariances" (--covariances). '
        "For a band, give block (--block 4)."
    )


@contextmanager
def _naming(place: object) -> Iterator[None]:
    """Start the message of any `InputError` with the file or table that it is about, if there is one."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        raise InputError(f"{place}: {error}") from None
