"""The checks of the exercises: one module per lab, whose `EXERCISES` lists them in order.

A check tries the student's functions on inputs of its own, and raises `Hint` at the first fault.
"""

import textwrap
from collections.abc import Callable
from importlib import import_module
from inspect import signature

from beamkit.errors import InputError, unknown_choice
from beamkit.labs.checks.marking import Hint, Unattempted

_LABS = (
    "arrays",
    "matrices",
    "hardness",
    "methods",
    "spectrum",
    "errors",
    "fairness",
    "hardware",
    "uncertainty",
    "overload",
)


def check(exercise: str, *answers: object) -> bool:
    """Try the answer to an exercise of the labs, print the verdict, and return whether it is right.

    A wrong answer gets a hint. An answer that raises an error is wrong, and the hint names the error.

    Args:
        exercise: The lab and the exercise, as in `"1.2"`.
        *answers: The functions, or the class, that the exercise asks for.
    """
    known = exercises()
    if not isinstance(exercise, str) or exercise not in known:
        raise unknown_choice("exercise", exercise, known)
    if len(answers) != len(wanted := signature(known[exercise]).parameters):
        raise InputError(f"Check this exercise with check({exercise!r}, {', '.join(wanted)}).")
    right = False
    try:
        known[exercise](*answers)
        right, verdict = True, "correct."
    except Unattempted as gap:
        verdict = f"not attempted. {gap}"
    except Hint as hint:
        verdict = f"not right yet. {hint}"
    print(textwrap.fill(f"Exercise {exercise}: {verdict}", 100, subsequent_indent="    "))
    return right


def exercises() -> dict[str, Callable[..., None]]:
    """Every check, by its exercise's number."""
    return {
        f"{lab}.{number}": exercise
        for lab, name in enumerate(_LABS, 1)
        for number, exercise in enumerate(import_module(f"{__name__}.{name}").EXERCISES, 1)
    }
