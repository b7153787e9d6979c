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


def to_json(value: Any) -> str:
    """Strict JSON in ASCII: complex arrays as `{"real", "imag"}`, and `null` for what is not finite."""
    return json.dumps(_plain(value), allow_nan=False)


def write_csv(path: StrPath, rows: Iterable[Sequence[Any]]) -> None:
    """Write `rows`, the header among them, atomically and in UTF-8.

    Numbers keep all their digits, and `None` and NaN leave a cell empty. Text that a spreadsheet would
    run as a formula gets a leading apostrophe.
    """
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
        csv.writer(text).writerows(map(_cell, row) for row in rows)
        text.detach()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | complex):
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return {"real": _plain(array.real), "imag": _plain(array.imag)}
        if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
            array = np.where(finite, array, np.array(None))
        return _plain(array.tolist()) if array.dtype.hasobject else array.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return None if isinstance(value, float) and math.isnan(value) else value
