"""The keys of a scenario file, with their types and units. The options' keys follow from `OPTIONS`.

This module turns text into numbers in SI units. Whether the numbers make sense together is for
`Scenario` and the channel models to say.
"""

import re
from functools import partial
from inspect import signature
from types import GenericAlias
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    create_model,
)

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels.impulse import read_offsets
from beamkit.files.channels.options import READ_OPTIONS
from beamkit.files.scenarios.document import is_file_name
from beamkit.radio import quantities as q
from beamkit.radio.array_kinds import ARRAY_KINDS
from beamkit.radio.declaration import Option
from beamkit.radio.elements import as_element
from beamkit.radio.options import OPTIONS
from beamkit.radio.quantities import Dimension, parse_quantity
from beamkit.radio.uniform_arrays import ORDER_NAMES

VERSIONS = (1, 2)
MAX_ANTENNAS = 2**16
ONLY_SWEEPS_SET_SNR = (
    "beamkit sweep takes --set snr_db=10 or --vary snr_db=0:30:5, which set the noise for that SNR. "
    "Elsewhere, give the noise and the power limit. The users' target, sinr_db, is another quantity."
)


def _one(dimension: Dimension) -> PlainValidator:
    return PlainValidator(partial(parse_quantity, dimension=dimension))


def _each(dimension: Dimension, *, by_group: bool = False) -> PlainValidator:
    """One quantity or a list of them; with `by_group`, also a table of one for each group's label."""

    def parse(value: Any) -> Any:
        if by_group and isinstance(value, dict):
            return {str(label): parse_quantity(item, dimension) for label, item in value.items()}
        if isinstance(value, list):
            return [parse_quantity(item, dimension) for item in value]
        return parse_quantity(value, dimension)

    return PlainValidator(parse)


def _interval(dimension: Dimension) -> PlainValidator:
    def parse(value: Any) -> tuple[float, float]:
        ends = [parse_quantity(end, dimension) for end in value] if isinstance(value, list) else []
        if len(ends) != 2 or not -1e300 < ends[0] <= ends[1] < 1e300:
            raise InputError(f"Expected [lowest, highest], but got {value!r:.60}.")
        return ends[0], ends[1]

    return PlainValidator(parse)


def as_word(value: Any) -> Any:
    """A choice, typed in any case and with a space, an underscore or a hyphen between its words."""
    return re.sub(r"[ _]+", "-", value.strip().lower()) if isinstance(value, str) else value


def _choice(what: str, *choices: str) -> PlainValidator:
    def parse(value: Any) -> Any:
        if as_word(str(value)) not in choices:
            raise unknown_choice(what, value, choices)
        return as_word(str(value))

    return PlainValidator(parse)


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"Expected a whole number, but got {str(value).lower()}.")
    return value


def _length(value: Any) -> Any:
    """Lengths of an array. Text is left for the array to read, since its unit may need the frequency."""
    if isinstance(value, list):
        return [_length(item) for item in value]
    return value if isinstance(value, str) else parse_quantity(value, q.NUMBER)


def _losses(value: Any) -> Any:
    """Decibels: one value, one per user, or for each user a list with one per site."""
    return [_losses(item) for item in value] if isinstance(value, list) else parse_quantity(value, q.DECIBELS)


def _element(value: Any) -> Any:
    """An element's name, or a file or a table that is left for the array to check."""
    return value if isinstance(value, dict) or is_file_name(value) else as_element(as_word(str(value)))


_Length = Annotated[Any, PlainValidator(_length)]
Whole = Annotated[int, BeforeValidator(_no_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
AntennaCount = Annotated[Count, Field(le=MAX_ANTENNAS)]
Word = Annotated[str, BeforeValidator(as_word)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    def given(self, *keys: str) -> dict[str, Any]:
        """The values that were written, of `keys` or of all keys."""
        return {
            key: value for key in keys or type(self).model_fields if (value := getattr(self, key)) is not None
        }


class ArrayTable(_Table):
    """`[array]`."""

    kind: Annotated[str, _choice("kind of array", *ARRAY_KINDS)]
    num_antennas: AntennaCount | None = None
    rows: AntennaCount | None = None
    columns: AntennaCount | None = None
    order: Annotated[Any, _choice("element order", *ORDER_NAMES)] = None
    spacing: _Length = None
    radius: _Length = None
    positions: _Length = None
    unit: str | None = None
    boresight_deg: Annotated[Any, _each(q.ANGLE)] = None
    slants_deg: Annotated[Any, _each(q.ANGLE)] = None
    element: Annotated[Any, PlainValidator(_element)] = None
    responses: Any = None
    phi_responses: Any = None
    azimuth_deg: Any = None
    elevation_deg: Any = None


# Every reading option is a key. The reader checks the values of those that have no type below.
_READING_KEYS: dict[str, Any] = dict.fromkeys(READ_OPTIONS, (Any, None))
_ReadingTable: Any = create_model("_ReadingTable", __base__=_Table, **_READING_KEYS)


class ChannelsTable(_ReadingTable):
    """`[channels]` and `[primary_channels]`."""

    kind: Annotated[Any, _choice("kind", "channels", "covariances", "subcarriers")] = None
    users: Any = None
    names: list[str] | None = None
    azimuth_deg: Annotated[Any, _each(q.ANGLE)] = None
    elevation_deg: Annotated[Any, _each(q.ANGLE)] = None

    values: Any = None

    file: str | None = None
    variable: str | None = None
    axes: str | None = None
    conjugate: bool | None = None
    index: Whole | None = None
    tx: Annotated[int | str | None, Field(union_mode="left_to_right")] = None

    model: Annotated[
        Any, _choice("model", "rayleigh", "rician", "line-of-sight", "geometric", "one-ring")
    ] = None
    seed: Whole | None = None
    num_users: Count | None = None
    num_antennas: AntennaCount | None = None
    num_receive_antennas: AntennaCount | None = None
    azimuth_range_deg: Annotated[Any, _interval(q.ANGLE)] = None
    k_factor_db: Annotated[Any, _each(q.DECIBELS)] = None
    num_paths: Annotated[Count, Field(le=1000)] | None = None
    spread_deg: Annotated[Any, _each(q.ANGLE)] = None
    delay_spread: Any = None
    path_loss_db: Annotated[Any, PlainValidator(_losses)] = None
    distance: Annotated[Any, _each(q.LENGTH)] = None
    distance_range: Annotated[Any, _interval(q.LENGTH)] = None
    path_loss_exponent: Annotated[Any, _one(q.NUMBER)] = None
    near_field: bool | None = None
    polarisation: Any = None


def _source(value: Any) -> Any:
    """A path or a list of rows, as the table that it is short for."""
    return (
        {"file": value} if isinstance(value, str) else {"values": value} if isinstance(value, list) else value
    )


class SurfaceTable(_Table):
    """`[surface]`: the arguments of `Surface`, and what its channel models need."""

    incident: Annotated[ChannelsTable, BeforeValidator(_source)]
    reflected: Annotated[ChannelsTable, BeforeValidator(_source)]
    primary_reflected: Annotated[ChannelsTable | None, BeforeValidator(_source)] = None
    phase_bits: Any = None
    num_elements: AntennaCount | None = None
    array: ArrayTable | None = None


def _record_table(record: type) -> type[_Table]:
    """A key for each argument of a record. The record checks the values."""
    keys: dict[str, Any] = {
        name: (Any, ... if argument.default is argument.empty else None)
        for name, argument in signature(record).parameters.items()
    }
    return create_model(record.__name__, __base__=_Table, **keys)


def _key_type(option: Option) -> Any:
    if option.single:
        return _SINGLE_TABLES[option.name] | None
    if option.record:
        return GenericAlias(list, _RECORD_TABLES[option.name]) | None
    if option.unit is None or len(option.axes or ()) > 1:
        return Any
    by_group = option.axes in (("users",), ("groups",))
    return Annotated[Any, _each(option.unit, by_group=by_group) if option.axes else _one(option.unit)]


_RECORD_TABLES = {
    name: _record_table(option.record)
    for name, option in OPTIONS.items()
    if option.record and not option.single
}
_SINGLE_TABLES: dict[str, type[_Table]] = {"surface": SurfaceTable}
_OPTION_KEYS: dict[str, Any] = {name: (_key_type(option), None) for name, option in OPTIONS.items()}
_OptionsTable: Any = create_model("_OptionsTable", __base__=_Table, **_OPTION_KEYS)


class ScenarioFile(_OptionsTable):
    """The whole file."""

    version: Any = None
    groups: Any = None
    frequency_offsets: Annotated[Any, PlainValidator(lambda given: read_offsets(given).tolist())] = None
    noise_figure_db: Annotated[Any, _one(q.DECIBELS)] = None
    frequency: Annotated[Any, _one(q.FREQUENCY)] = None

    goal: Word | None = None
    method: Word | None = None
    effort: Word | None = None
    seed: Whole | None = None
    time_limit: Annotated[Any, _one(q.TIME)] = None
    slots: Count | None = None
    max_groups: Count | None = None

    channels: ChannelsTable
    primary_channels: ChannelsTable | None = None
    array: ArrayTable | None = None


TABLES: dict[str, type[_Table]] = {
    "": ScenarioFile,
    "channels": ChannelsTable,
    "primary_channels": ChannelsTable,
    "array": ArrayTable,
    **_RECORD_TABLES,
    **_SINGLE_TABLES,
}


def validate(document: dict[str, Any]) -> ScenarioFile:
    """A parsed TOML document as a checked file, or an `InputError` for its first fault."""
    version = document.get("version", 1)
    if str(version).removesuffix(".0") not in map(str, VERSIONS):
        raise InputError(
            f"The file has version {version!r}, but this beamkit reads versions up to {VERSIONS[-1]}. "
            "Upgrade beamkit, or correct the number."
        )
    try:  # masks alone make a scenario, without users
        return ScenarioFile.model_validate(
            {"channels": {}} | document if "eirp_masks" in document else document
        )
    except ValidationError as error:
        # A misspelt key also makes the right one go missing; the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_explain(dict(fault))) from None


def _explain(fault: dict[str, Any]) -> str:
    place = fault["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    if fault["type"] == "extra_forbidden" and place[0] in _SINGLE_TABLES and len(place) > 2:
        keys = TABLES["array" if place[1] == "array" else "channels"].model_fields
        return str(unknown_choice(f"key of [{place[0]}.{place[1]}]", place[-1], keys))
    if fault["type"] == "extra_forbidden":
        return _explain_key(place[0] if len(place) > 1 else "", place[-1])
    if fault["type"] == "missing" and key == "array.kind":
        return f"array.kind is missing. Choose from: {', '.join(ARRAY_KINDS)}."
    if fault["type"] == "missing":
        return f"The table [{key}] is missing." if key in TABLES else f"{key} is missing."
    if fault["type"] == "greater_than_equal":
        return f"{key} must be at least {fault['ctx']['ge']}, but is {fault['input']}."
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    if fault["type"] == "model_type" or key in _RECORD_TABLES:
        header = f"[[{place[0]}]]" if place[0] in _RECORD_TABLES else f"[{key}]"
        return f"{key} must be a table: write the line {header}, with its keys below it."
    return f"{key}: {fault['msg']}, but got {fault['input']!r:.60}."


def _explain_key(table: str, key: str) -> str:
    homes = [name for name, keys in TABLES.items() if key in keys.model_fields]
    if homes and homes[0]:
        return f"The key {key!r} belongs in [{homes[0]}], not {f'in [{table}]' if table else 'at the top'}."
    if homes:
        return f"The key {key!r} does not belong in [{table}]; move it to the top, above the first table."
    if key in ("snr", "snr_db"):
        return f"Unknown key {key!r}. {ONLY_SWEEPS_SET_SNR}"
    if key.endswith("_dbm"):
        return f'Unknown key {key!r}. Powers carry their unit in the value, as in noise_power = "-97 dBm".'
    return str(unknown_choice(f"key of [{table}]" if table else "key", key, TABLES[table].model_fields))
