"""Fields of results that few callers read."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

_Value = TypeVar("_Value")
_Class = TypeVar("_Class", bound=type)


def deferring(*names: str) -> Callable[[_Class], _Class]:
    """A decorator for a dataclass, whose fields `names` may then be given by `later`."""

    def decorate(result: _Class) -> _Class:
        for name in names:
            setattr(result, name, _Deferred(name))
        return result

    return decorate


def later(function: Callable[..., _Value], *arguments: Any) -> _Value:
    """The value of a deferred field, which is computed when the field is first read."""
    return cast(_Value, partial(function, *arguments))


def unread(result: object, name: str) -> Any:
    """A deferred field as it stands, to pass it on without computing it."""
    return vars(result)[name]


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type | None = None) -> Any:
        if result is None:
            return self
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value

    def __set__(self, result: object, value: Any) -> None:
        vars(result)[self._name] = value
