"""The exceptions that beamkit raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class BeamkitError(Exception):
    """Base class of every error that beamkit raises on purpose."""


class InputError(BeamkitError, ValueError):
    """Bad input. The message names the culprit and the remedy."""


class NoDesignError(BeamkitError, RuntimeError):
    """Weights were asked of a result that has none.

    Attributes:
        reason: Why there is no feasible design, in the user's terms.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = list(choices)
    close = get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from: {', '.join(names)}.")
