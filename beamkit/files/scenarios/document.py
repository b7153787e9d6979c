"""The text of a scenario file as a nested dictionary, and the overrides that change it."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from beamkit.errors import InputError
from beamkit.files.channels.options import READ_OPTIONS
from beamkit.files.channels.text.decoding import detect
from beamkit.radio.declaration import Option
from beamkit.radio.options import OPTIONS
from beamkit.radio.quantities import POWER

MAX_BYTES = 64 * 2**20

_OF_CHANNELS = ("kind", "num_users", *READ_OPTIONS)
_IN_DBM = {
    "noise_dbm" if name == "noise_power" else f"{name}_dbm": name
    for name, option in OPTIONS.items()
    if option.unit is POWER
}
SHORT_KEYS = ("num_users", "num_antennas", *_IN_DBM)
"""The values that an override can name beside the keys of a file."""
_LISTS = (
    *(name for name, option in OPTIONS.items() if option.axes),
    "names",
    *("azimuth_deg", "elevation_deg", "azimuth_range_deg", "distance", "distance_range", "path_loss_db"),
    *("k_factor_db", "spread_deg", "delay_spread", "spacing", "boresight_deg", "slants_deg", "polarisation"),
)
# Other ways to say the same thing, which an override of the key removes from the file.
_ALTERNATIVES = {
    "sinr_db": ("rate",),
    "rate": ("sinr_db",),
    "noise_power": ("bandwidth", "noise_figure_db"),
    "bandwidth": ("noise_power",),
    "azimuth_deg": ("azimuth_range_deg",),
    "azimuth_range_deg": ("azimuth_deg",),
    "path_loss_db": ("distance", "distance_range", "path_loss_exponent"),
    "distance": ("path_loss_db", "distance_range"),
    "distance_range": ("path_loss_db", "distance"),
}
# With `mcs`, the bandwidth gives the bit rates, and so goes with either way to state the noise.
_WITH_MCS = {"noise_power": ("noise_figure_db",), "noise_figure_db": ("noise_power",), "bandwidth": ()}
# A byte that is not UTF-8 is read as Windows-1252 by itself, so that it cannot garble the rest of the file.
_WINDOWS_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DECIMAL_COMMA = re.compile(r"[^,]*\d,\d+ ?[^\d,.\s][^\d,]*")  # "0,5 W" is one quantity, "0,5" a list


def is_file_name(value: Any) -> bool:
    """Whether a value is a path such as `patch.ffs`, and not a name or a number such as `38.901` or `1.j`."""
    return isinstance(value, str) and re.search(r"[/\\]|\.[a-zA-Z][a-zA-Z\d]+ *$", value) is not None


def read_document(path: Path) -> dict[str, Any]:
    """The TOML in a file, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"The file cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"It is over {MAX_BYTES // 2**20} MiB. Keep large channels in a file of their own.")
    text = re.sub(r"\r+\n?", "\n", _decode(raw))
    if "\0" in text:
        raise InputError("It is not text. A scenario is TOML; channel files are read by read_channels.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain_syntax(text, str(error))) from None


def _decode(raw: bytes) -> str:
    match = detect(raw)
    text = str(match) if match.encoding.startswith("utf") else raw.decode("utf-8", "surrogateescape")
    return text.translate(_WINDOWS_BYTES).strip("\ufeff\x1a")


def _explain_syntax(text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    number = re.search(r"at line (\d+)", error)
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
    hint = ""
    if re.search("[“”„‘’−–\u00a0]", line):
        hint = " Retype its quotation marks, minus signs and spaces as plain ones."
    elif "\\" in line:
        hint = " Write a path with forward slashes, or in single quotes."
    elif bare := re.fullmatch(r"([\w.]+)\s*=\s*([^\"'\[{#\s][^\"#]*?)\s*(#.*)?", line):
        word = bare[2].lower()
        fixed = word if word in ("true", "false") else f'"{bare[2]}"'
        hint = "" if "overwrite" in error else f" Did you mean {bare[1]} = {fixed}?"
    return f"It is not valid TOML: {error}, in {line[:80]!r}.{hint}"


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Write `overrides` into `document`; `load_request` says what they may be."""
    changes: dict[str, Any] = {}
    given = [(key.replace("-", "_"), value) for key, value in overrides.items() if value is not None]
    has_mcs = str(dict(given).get("mcs", document.get("mcs"))).strip().lower() != "none"
    alternatives = _ALTERNATIVES | _WITH_MCS if has_mcs else _ALTERNATIVES
    for name, value in sorted(given, key=lambda item: item[0] != "array"):  # a whole array, then its parts
        key = _full_key(document, name)
        if key in changes:
            raise InputError(f"{key} is given twice, once as {name}; give it once.")
        *tables, last = key.split(".")
        table: Any = document
        for part in tables:
            parent, table = table, _enter(table, part, key)
        if (
            isinstance(table, str)
            and last in (*READ_OPTIONS, "boresight")
            and len(tables) > 1
            and isinstance(parent, dict)
        ):
            table = parent[tables[-1]] = {"file": table}  # a path is short for this table
        if not isinstance(table, dict):
            raise InputError(f"{key} does not name a value; the form is table.key, or constraints.0.lower.")
        changes[key] = value
        if key == "channels.frequency_offsets":
            document.pop(last, None)
        if isinstance(value, str) and value.strip().lower() == "none":
            table.pop(last, None)
            continue
        for alternative in alternatives.get(last, ()):
            if ".".join([*tables, alternative]) not in changes:  # two alternative overrides are refused later
                table.pop(alternative, None)
        if tables and tables[0] in OPTIONS and OPTIONS[tables[0]].record:
            table[last] = _record_field(OPTIONS[tables[0]], last, value)
        else:
            table[last] = _in_dbm(_plain(last, value)) if name in _IN_DBM else _plain(last, value)


def _full_key(document: dict[str, Any], name: str) -> str:
    if name in ("num_antennas", "channels.num_antennas"):
        array = document.get("array")
        if isinstance(array, dict) and array.get("kind") in ("planar", "free-form"):
            raise InputError(
                "The [array] fixes num_antennas; change array.rows, array.columns or array.positions."
            )
        return "channels.num_antennas" if array is None else "array.num_antennas"
    return f"channels.{name}" if name in _OF_CHANNELS else _IN_DBM.get(name, name)


def _enter(table: Any, part: str, key: str) -> Any:
    if isinstance(table, dict):
        return table.setdefault(part, {})
    if isinstance(table, list) and part.isdecimal() and int(part) < len(table):
        return table[int(part)]
    raise InputError(f"{key} does not name a value: there is no table {part!r} at that place.")


def _plain(key: str, value: Any) -> Any:
    """An override as the TOML reader would have given it."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, tuple | range):
        value = list(value)
    is_pattern = key in ("responses", "phi_responses", "gain_dbi") and isinstance(value, str)
    if key == "file" or is_pattern or (key in ("element", "positions") and is_file_name(value)):
        return str(value) if str(value).startswith("~/") else str(Path(str(value)).absolute())
    if key == "codebook" and isinstance(value, str | Path):  # a table, rows, a path or a name
        given = as_toml(str(value))
        if isinstance(given, dict):
            return {name: _plain(name, item) for name, item in given.items()}
        return _plain("file", given) if isinstance(given, str) and Path(given).suffix else given
    if key == "array":
        return dict(value) if isinstance(value, Mapping) else _array(str(value))
    if key in OPTIONS and OPTIONS[key].single:
        return _record(OPTIONS[key], value)
    if key in OPTIONS and OPTIONS[key].record:
        return [_record(OPTIONS[key], item) for item in (value if isinstance(value, list) else [value])]
    is_vector = key == "error_covariance" and not set(";[{") & set(str(value))
    if key in OPTIONS and len(OPTIONS[key].axes or ()) > 1 and isinstance(value, str) and not is_vector:
        return [row.split(",") for row in value.split(";")] if ";" in value else as_toml(value)
    if key in OPTIONS and isinstance(value, str) and value.lstrip().startswith("{"):
        return as_toml(value)
    if key in _LISTS and isinstance(value, str) and not _DECIMAL_COMMA.fullmatch(value):
        parts = [part.strip() for part in value.strip("[] ").split(",")]
        return parts if len(parts) > 1 or key == "names" else parts[0]
    return value


def _in_dbm(value: Any) -> Any:
    if isinstance(value, list):
        return [_in_dbm(item) for item in value]
    return value if str(value).lower().endswith("dbm") else f"{value} dBm"


def _array(text: str) -> dict[str, Any]:
    size = re.fullmatch(r"\s*(\d+)\s*(?:[xX×]\s*(\d+)\s*)?", text)
    if not size:
        raise InputError(f'array is {text!r}; give "16" for a line of antennas, or "8x4" for rows x columns.')
    if size[2]:
        return {"kind": "planar", "rows": size[1], "columns": size[2]}
    return {"kind": "linear", "num_antennas": size[1]}


def as_toml(text: str) -> Any:
    """The value that `text` is in TOML, or else the text itself."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _record(option: Option, given: Any) -> Any:
    """A record's table, from an object, a dictionary, or text: `key=value, key=value` or the shorthand."""
    if isinstance(given, option.record or ()):
        return {key: _plain("", value) for key, value in vars(given).items() if value is not None}
    if isinstance(given, str):
        given = as_toml(given) if given.lstrip().startswith("{") else _record_from_text(option, given)
    if not isinstance(given, Mapping):
        return given
    return {key: _record_field(option, key, value) for key, value in given.items()}


def _record_from_text(option: Option, text: str) -> dict[str, str]:
    before, *pairs = re.split(r"(?:^|,)\s*([A-Za-z][\w-]*)\s*=(?![^{]*\})", text)
    if pairs and not before:
        keys = [key.replace("-", "_") for key in pairs[::2]]
        if len(set(keys)) < len(keys):
            raise InputError(f"{text!r:.60} gives {max(keys, key=keys.count)} twice; give it once.")
        return dict(zip(keys, map(str.strip, pairs[1::2]), strict=True))
    if option.shorthand and "=" in text:
        return dict(zip(option.shorthand, text.split("=", 1), strict=True))
    form = "=".join(option.shorthand) if option.shorthand else "key=value,key=value"
    what = option.name if option.single else f"Each of {option.name}"
    raise InputError(f"{what} is written as {form}, but got {text!r:.60}. {option.help}")


def _record_field(option: Option, key: str, value: Any) -> Any:
    if isinstance(value, str) and key != "name":
        value = as_toml(value)
        if isinstance(value, str) and value.startswith("[") and key not in option.matrices:
            value = [as_toml(part.strip()) for part in value.strip("[]").split(",")]
    if key in option.matrices and isinstance(value, Mapping):
        return {name: _plain(name, item) for name, item in value.items()}
    is_file = key == "file" or (key in option.matrices and isinstance(value, str | Path))
    return _plain("file" if is_file else "", value)
