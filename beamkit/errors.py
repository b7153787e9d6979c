"""The exceptions that beamkit raises, and its warnings."""

import re
import sys
import warnings
from collections.abc import Iterable

_WORD = re.compile(r"[^\W_]+")
_SHORTEST_WORD = 4  # one letter turns a shorter one into another: snr and sinr, mrc and mrt
_UNITS = ("db", "dbi", "deg")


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


def warn(message: str) -> None:
    """Give a warning that names the line from which beamkit was called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the one that it misspells suggested."""
    names = list(choices)
    hint = did_you_mean(given, names)
    return InputError(f"Unknown {what} {given!r}.{hint} Choose from: {', '.join(names)}.")


def did_you_mean(given: object, names: Iterable[str]) -> str:
    """` Did you mean 'name'?` if `given` is another spelling of just one name, and otherwise nothing.

    A name that is merely similar may mean something else, as `min_power` and `max_power` do.
    """
    typed = _WORD.findall(str(given).lower())
    known = {name: _WORD.findall(name.lower()) for name in names}
    meant = [name for name, words in known.items() if "".join(words) == "".join(typed)]
    meant = meant or [name for name, words in known.items() if _is_misspelt(typed, words)]
    return f" Did you mean {meant[0]!r}?" if len(meant) == 1 else ""


def _is_misspelt(typed: list[str], words: list[str]) -> bool:
    """Whether the words are the same but for slips, and for a unit that is left out or cut short."""
    if len(words) > 1 and words[-1] in _UNITS and typed:
        if len(typed) == len(words) - 1:
            words = words[:-1]
        elif words[-1].startswith(typed[-1]):
            typed, words = typed[:-1], words[:-1]
    return len(typed) == len(words) and all(map(_is_slip, typed, words))


def _is_slip(typed: str, word: str) -> bool:
    """Whether at most two letters are swapped, or one is doubled, missing, added or wrong."""
    if typed == word:
        return True
    if re.findall(r"\d+", typed) != re.findall(r"\d+", word):
        return False
    at = next((k for k, (a, b) in enumerate(zip(typed, word, strict=False)) if a != b), None)
    at = min(len(typed), len(word)) if at is None else at
    ours, theirs = typed[at:], word[at:]
    if ours[1::-1] + ours[2:] == theirs or (at and ours == typed[at - 1] + theirs):
        return True
    is_one_letter = ours[1:] in (theirs, theirs[1:]) or ours == theirs[1:]
    is_cut_short = not ours and len(word) >= _SHORTEST_WORD
    # Another first letter makes another word: mmse and wmmse, bpsk and qpsk.
    return is_one_letter and at > 0 and (is_cut_short or min(len(typed), len(word)) >= _SHORTEST_WORD)
