"""A solver's options: their checks, in which one typed as optional may be `None`, and their compiled form."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar, get_args

from beamkit.errors import InputError, unknown_choice
from beamkit.numeric import is_whole

_Record = TypeVar("_Record")

UNSCALED_SINGLE_START: dict[str, Any] = {"start": "random", "starts": 1, "rescale": False}
"""What the papers' settings share: one random start, on the data as given."""


def _check(solver: Any, names: tuple[str, ...], holds: Callable[[Any], bool], wanted: str) -> None:
    for name in names:
        value = getattr(solver, name)
        if value is None and type(None) in get_args(solver.__dataclass_fields__[name].type):
            continue
        if not isinstance(value, Real) or not math.isfinite(value) or not holds(value):
            raise InputError(f"{type(solver).__name__}'s {name} is {value!r}; give {wanted}.")


def positive(solver: Any, *names: str) -> None:
    """Each named option is a finite number above zero."""
    _check(solver, names, lambda value: value > 0, "a number above zero")


def at_least(solver: Any, least: float, *names: str) -> None:
    """Each named option is a finite number, `least` or more."""
    _check(solver, names, lambda value: value >= least, f"a number, {least:g} or more")


def counts(solver: Any, *names: str) -> None:
    """Each named option is a whole number, 1 or more."""
    _check(solver, names, lambda value: is_whole(value) and value > 0, "a whole number, 1 or more")


def choices(solver: Any, *names: str) -> None:
    """Each named option is one of the values that its `Literal` type lists."""
    for name in names:
        allowed = get_args(solver.__dataclass_fields__[name].type)
        if not isinstance(value := getattr(solver, name), str) or value not in allowed:
            raise unknown_choice(f"{type(solver).__name__} {name}", value, allowed)


def for_kernel(record: type[_Record], solver: Any, **more: Any) -> _Record:
    """The options and `more` in a record, with exactly its types: any other would be compiled anew."""
    values = vars(solver) | more
    return record(**{name: kind(values[name]) for name, kind in record.__annotations__.items()})
