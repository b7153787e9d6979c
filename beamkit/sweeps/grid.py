"""What a sweep varies: each name's values, and the labels that stand for them in the table."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, product
from typing import Any

import numpy as np

from beamkit.errors import InputError
from beamkit.text import counted

Label = int | float | str

MOST_POINTS = 100_000


class Grid:
    """Every combination of some values, the last name changing fastest.

    Args:
        vary: For each name, its values: an iterable, a mapping from labels to values, or text as in
            `parse_values`.

    Attributes:
        labels: For each name, what the table calls each of its values.
    """

    def __init__(self, vary: Mapping[str, Any]) -> None:
        if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
            raise InputError(
                f'vary must map names to values, as in {{"sinr_db": [0, 10]}}, not {vary!r:.60}.'
            )
        self._axes = {name: _axis(name, values) for name, values in vary.items()}
        self.labels = {name: tuple(axis) for name, axis in self._axes.items()}
        if (count := math.prod(map(len, self.labels.values()))) > MOST_POINTS:
            raise InputError(f"The sweep has {count:,} points, and at most {MOST_POINTS:,} are allowed.")

    def __iter__(self) -> Iterator[tuple[tuple[Label, ...], dict[str, Any]]]:
        """Each point's labels, and its values by name."""
        for labels in product(*self.labels.values()):
            yield labels, {name: self._axes[name][at] for name, at in zip(self._axes, labels, strict=True)}


def is_numeric(labels: Sequence[Label]) -> bool:
    """Whether these values can lie along an axis of numbers."""
    return all(isinstance(label, int | float) and abs(label) < 1e300 for label in labels)


def describe(names: Any, labels: tuple[Label, ...]) -> str:
    """A point in words: `sinr_db=5, method=zf`."""
    return ", ".join(f"{name}={label}" for name, label in zip(names, labels, strict=True))


def parse_values(name: str, text: str) -> list[Any]:
    """Values as typed: `0:20:5` (both ends count; the step is 1 if left out), `auto,zf`, or `[0,1],[0,0]`."""
    if text.lstrip().startswith(("[", '"')):
        try:
            quoted = re.sub(r"(?<=[\[,]) *none *(?=[,\]]|$)", '"none"', text)
            return list(tomllib.loads(f"values = [{quoted}]")["values"])
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"Cannot read the values of {name}; write lists as in [0,0,1],[0,1,1]."
            ) from None
    values: list[Any] = []
    for part in map(str.strip, text.split(",")):
        ends = [_number(word) for word in part.split(":")]
        if not part:
            raise InputError(f"{name} has an empty value in {text!r}; write as in 0:20:5 or auto,zf.")
        if len(ends) > 1 and part.lstrip("+-.")[:1].isdigit():
            values += _range(name, part, ends)
        else:
            values.append(part if ends[0] is None else _plain(ends[0], ends[0]))
    return values


def _number(word: str) -> Decimal | None:
    try:
        return Decimal(word) if math.isfinite(float(word)) else None
    except (ValueError, ArithmeticError):
        return None


def _plain(number: Decimal, *written: Decimal) -> int | float:
    """A whole number if it was written as one, since counts such as `num_users` must be."""
    return int(number) if all(part.as_tuple().exponent == 0 for part in written) else float(number)


def _range(name: str, text: str, ends: list[Any]) -> list[int | float]:
    form = "write FIRST:LAST:STEP in plain numbers, as in 0:20:5"
    if len(ends) > 3 or None in ends:
        in_dbm = " For steps in dBm, vary noise_dbm or max_power_dbm." * ("dbm" in text.lower())
        raise InputError(f"Cannot read {text!r} as values of {name}; {form}.{in_dbm}")
    first, last, step = (*ends, Decimal(1))[:3]
    steps = (last - first) / step if float(step) else -1
    if first != last and steps < 1:
        raise InputError(f"In {name}={text}, a step of {step} does not lead from {first} to {last}; {form}.")
    if steps >= MOST_POINTS:
        raise InputError(f"{name}={text} has over {MOST_POINTS:,} values; take a larger step.")
    return [_plain(first + count * step, first, step) for count in range(max(int(steps), 0) + 1)]


def _axis(name: str, values: Any) -> dict[Label, Any]:
    if isinstance(values, str):
        values = parse_values(name, values)
    if isinstance(values, Mapping):
        pairs = [(_label(label), value) for label, value in values.items()]
    elif isinstance(values, set | frozenset) or not np.iterable(values):
        raise InputError(f"The values of {name} must be a list, but are {values!r:.60}.")
    else:
        plain = (value.tolist() if hasattr(value, "tolist") else value for value in values)
        pairs = [(_label(value), value) for value in islice(plain, MOST_POINTS + 1)]
        pairs = list(_by_codewords(pairs)) if name == "codebook" else pairs
    if not pairs:
        raise InputError(f"{name} has no values; give at least one.")
    axis: dict[Label, Any] = {}
    texts: set[str] = set()
    for label, value in pairs:
        if label in axis or str(label) in texts:
            raise InputError(
                f"{name} has the value {label} twice. Drop one or, if they differ, name them in a dictionary."
            )
        axis[label] = value
        texts.add(str(label))
    return axis


def _by_codewords(pairs: list[tuple[Label, Any]]) -> Iterator[tuple[Label, Any]]:
    """Each matrix under its size: `16 codewords`, and `16 codewords (2)` for another of that size."""
    seen: dict[int, dict[Label, int]] = {}
    for label, value in pairs:
        if isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple | np.ndarray):
            alike = seen.setdefault(count := len(value[0]), {})
            number = alike.setdefault(label, len(alike) + 1)
            yield counted(count, "codeword") + f" ({number})" * (number > 1), value
        else:
            yield label, value


def _label(value: Any) -> Label:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "nan" if value != value else value
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if type(value).__repr__ is object.__repr__:  # its text would hold an address, which changes each run
        value = getattr(value, "name", type(value).__name__)
    return " ".join(str(value).split())
