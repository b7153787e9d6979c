"""Fields of results that few callers read."""

from collections.abc import Callable
from dataclasses import MISSING
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """A dataclass's field that may be given as a function, which is called when the field is first read."""

    def __init__(self, default: Any = MISSING) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type | None = None) -> Value:
        if result is None:
            return self._default
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value

    def __set__(self, result: object, value: Value | Callable[[], Value]) -> None:
        vars(result)[self._name] = value


def unread(result: object, name: str) -> Any:
    """A `Deferred` field as it stands, to pass it on without computing it."""
    return vars(result)[name]
