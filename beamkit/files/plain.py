"""Results as strict JSON and as CSV, for other programs to read."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from beamkit.files.output import StrPath, atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@")
_INFINITIES = {math.inf: "Infinity", -math.inf: "-Infinity"}


def to_json(value: Any, *, spell_infinity: bool = False) -> str:
    """Strict JSON in ASCII: complex arrays as `{"real", "imag"}`, and `null` for what is not finite.

    With `spell_infinity`, only NaN is `null`, and the infinities are `"Infinity"` and `"-Infinity"`.
    """
    return json.dumps(_plain(value, _INFINITIES if spell_infinity else {}), allow_nan=False)


def write_csv(path: StrPath, rows: Iterable[Sequence[Any]]) -> None:
    """Write `rows`, the header among them, atomically and in UTF-8.

    Numbers keep all their digits, and `None` and NaN leave a cell empty. Text that a spreadsheet would
    run as a formula gets a leading apostrophe.
    """
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
        csv.writer(text).writerows(map(csv_cell, row) for row in rows)
        text.detach()


def csv_cell(value: Any) -> Any:
    """A value as `csv.writer` should be given it; see `write_csv`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, complex):
        return f"{value.real}{value.imag:+}j"
    return None if isinstance(value, float) and math.isnan(value) else value


def _plain(value: Any, spelt: Mapping[float, str]) -> Any:
    if isinstance(value, np.ndarray | np.generic | complex):
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return {"real": _plain(array.real, spelt), "imag": _plain(array.imag, spelt)}
        if not array.dtype.hasobject and (array.dtype.kind != "f" or np.isfinite(array).all()):
            return array.tolist()
        value = array.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item, spelt) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, spelt) for item in value]
    return spelt.get(value) if isinstance(value, float) and not math.isfinite(value) else value
