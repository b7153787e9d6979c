"""Which variable is the channel. Between plausible ones, only the user chooses."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError
from beamkit.files.channels.variables import (
    Caution,
    UndecidedError,
    Variable,
    Window,
    is_imaginary_first,
    names_phase,
    pair_names,
    to_complex,
)
from beamkit.text import listed

_SUFFIX = r"(_.*|\d+|mat(rix)?|est|true|all|[du]l|data)?"
_CHANNEL_NAME = re.compile(rf"(h+s?|chan(nel)?s?|csi|cfr){_SUFFIX}", re.IGNORECASE)
_COVARIANCE_NAME = re.compile(rf"(r+s?|rh+|cov(ariance)?s?){_SUFFIX}", re.IGNORECASE)
_WEIGHTS_NAME = re.compile(r"w|w_.*|weights?|precoders?|beamformers?", re.IGNORECASE)
_POLAR = "Magnitudes with phases are not read: save magnitude * exp(1j * phase) as one complex array."
_INDEX = re.compile(r"\[[\d,]+\]")


def choose(variables: Sequence[Variable], request: str | None, *, covariances: bool) -> Variable:
    """The variable that `request` names, or else the only plausible one."""
    if request is None:
        chosen = _only_candidate(variables, covariances=covariances)
    elif not isinstance(request, str):
        raise InputError(f"variable must be a name such as 'H' or 'H_r,H_i', but got {request!r}.")
    else:
        chosen = _named(variables, request)
    if not chosen.is_numeric:
        raise InputError(f"{chosen} is not an array of numbers. {chosen.advice or _holdings(variables)}")
    if not chosen.shape or 0 in chosen.shape:
        raise InputError(
            f"{chosen} is {'empty' if chosen.shape else 'a single number'}. {_holdings(variables)}"
        )
    return chosen


def candidates(variables: Sequence[Variable], *, covariances: bool) -> list[Variable]:
    """The variables that could be the channel, with real and imaginary parts paired.

    Every complex array could. A real one could if it is named like a channel, or if it is a matrix and
    nothing but weights is complex. Vectors give way to a matrix that is named like a channel.
    """
    pattern = _COVARIANCE_NAME if covariances else _CHANNEL_NAME
    everything = _with_pairs(variables)
    arrays = [v for v in everything if v.is_numeric and prod(v.shape) > 1]
    if covariances and len(arrays) > 1:
        arrays = [v for v in arrays if any(n > 1 and v.shape.count(n) > 1 for n in v.shape)]
    named = {v.name for v in everything if pattern.fullmatch(_leaf(v.name))}
    locked = [
        v
        for v in everything
        if v.advice and v.kind != "link" and (v.name in named or v.kind == "faulty table")
    ]
    any_complex = any(v.kind == "complex" and not _WEIGHTS_NAME.fullmatch(_leaf(v.name)) for v in arrays)
    found = [
        v for v in arrays if v.kind == "complex" or v.name in named or (_is_matrix(v) and not any_complex)
    ]
    if any(v.name in named and _is_matrix(v) for v in found):
        found = [
            v
            for v in found
            if _is_matrix(v) or (v.kind == "complex" and _leaf(v.name).lower().startswith(("h", "g", "ch")))
        ]
    return found + locked or [
        v for v in everything if len(everything) == 1 and (v.advice or (v.is_numeric and v.shape))
    ]


def _only_candidate(variables: Sequence[Variable], *, covariances: bool) -> Variable:
    found = candidates(variables, covariances=covariances)
    what = "covariances" if covariances else "channel"
    if not found:
        advice = next((f" {v}: {v.advice}" for v in variables if v.advice), "")
        raise UndecidedError(f"Nothing in it looks like the {what}. {_holdings(variables)}{advice}")
    if len(found) > 1:
        polar = any(v.is_real and names_phase(_leaf(v.name)) for v in found)
        raise UndecidedError(
            f"Several variables could be the {what}: {listed([str(v) for v in found])}. "
            f"Choose one with variable= (--variable).{_stack_hint(variables, found[0].name)}"
            + (f" {_POLAR}" if polar else "")
        )
    chosen = found[0]
    if _WEIGHTS_NAME.fullmatch(_leaf(chosen.name)):
        doubt = f"{chosen} is named like weights. If it is right, name it with variable= (--variable)."
        return replace(chosen, notes=(*chosen.notes, Caution(doubt)))
    if len(_with_pairs(variables)) > 1:
        note = f"Of its {len(variables):,} variables, only {chosen} looks like the {what}."
        return replace(chosen, notes=(note, *chosen.notes))
    return chosen


def _named(variables: Sequence[Variable], request: str) -> Variable:
    if exact := [v for v in variables if v.name == request]:
        return exact[0]
    parts = re.split(r",(?![^\[({]*[\])}])", request)
    if len(parts) == 2:
        return pair(*(_named(variables, part) for part in parts))
    path = _canonical(request)
    matches = [v for v in variables if _canonical(v.name) == path]
    if not matches and "[:]" in path:
        return _stack(variables, request)
    inside = [v for v in variables if _canonical(v.name).startswith((f"{path}/", f"{path}["))]
    matches = matches or [
        v for v in _with_pairs(inside) if len(inside) == 1 or (len(inside) == 2 and v not in inside)
    ]
    if len(matches) == 1:
        return matches[0]
    if inside := matches or inside:
        raise UndecidedError(
            f"{request!r} holds {listed([str(v) for v in inside], 20)}. "
            f"Choose one with variable= (--variable).{_stack_hint(variables, inside[0].name)}"
        )
    names = [v.name for v in variables[:1000]]
    close = [name for name in names if _leaf(name).lower() == request.lower()] or get_close_matches(
        request, names, 1
    )
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if re.search(r"[{(]\d", request):
        hint = " Write cells and struct arrays with square brackets, counted from 0: MATLAB's H{1} is H[0]."
    raise InputError(f"It has no variable {request!r}.{hint} {_holdings(variables)}")


def _with_pairs(variables: Sequence[Variable]) -> list[Variable]:
    real = [v for v in variables if v.is_real]
    pairs = [
        (real[a], real[b]) for a, b in pair_names([v.name for v in real]) if real[a].shape == real[b].shape
    ]
    taken = {part.name for parts in pairs for part in parts}
    return [pair(*parts) for parts in pairs] + [v for v in variables if v.name not in taken]


def pair(real: Variable, imag: Variable) -> Variable:
    """Two real arrays as the parts of one complex array."""
    if not (real.is_real and imag.is_real) or real.name == imag.name:
        raise InputError(f"A real,imaginary pair is two real arrays, but got {real} and {imag}.")
    if is_imaginary_first([real.name, imag.name]):  # swapped parts would conjugate the channel
        raise InputError(f"A pair has its real part first: write {imag.name},{real.name}.")
    if names_phase(imag.name) and not names_phase(real.name):
        raise InputError(f"A pair is a real and an imaginary part, but {imag} is named like phases. {_POLAR}")
    if real.shape != imag.shape or (
        real.dimensions and imag.dimensions and real.dimensions != imag.dimensions
    ):
        raise InputError(
            f"{real} and {imag} differ in shape or in the order of their axes, so they cannot be paired."
        )

    def load(window: Window) -> NDArray[Any]:
        return to_complex(real.load(window).real, imag.load(window).real)

    note = f"{real.name} and {imag.name} were paired as real and imaginary parts."
    notes = tuple(dict.fromkeys((*real.notes, *imag.notes, note)))
    return replace(real, name=f"{real.name},{imag.name}", kind="complex", load=load, notes=notes)


def _members(variables: Sequence[Variable], request: str) -> list[Variable]:
    pattern = re.compile(re.escape(_canonical(request)).replace(r"\[:\]", r"\[\d+\]", 1))
    return [v for v in variables if pattern.fullmatch(_canonical(v.name))]


def _stack(variables: Sequence[Variable], request: str) -> Variable:
    """`H[:]`: the elements of a cell or struct array along a new first axis. Vectors become its rows."""
    members = _members(variables, request)
    if not members:
        raise InputError(f"Nothing in it matches {request!r}. {_holdings(variables)}")
    first = members[0]
    if odd := next((v for v in members if not v.is_numeric or v.shape != first.shape), None):
        raise InputError(
            f"{request!r} needs arrays of one shape, but it has {first} and {odd}. Choose one element."
        )
    inner = first.shape if _is_matrix(first) else (prod(first.shape),)

    def load(window: Window) -> NDArray[Any]:
        whole = (slice(None),) * len(first.shape)
        return np.stack([v.load(whole).reshape(inner)[window[1:]] for v in members[window[0]]])

    kind = "complex" if any(v.kind == "complex" for v in members) else "real"
    note = f"The {len(members)} elements of {request} were stacked along the first axis."
    return Variable(request, (len(members), *inner), kind, load, matlab=first.matlab, notes=(note,))


def _stack_hint(variables: Sequence[Variable], name: str) -> str:
    for index in _INDEX.finditer(name):
        request = f"{name[: index.start()]}[:]{name[index.end() :]}"
        members = _members(variables, request)
        if len(members) > 1 and all(v.is_numeric and v.shape == members[0].shape for v in members):
            return f" {request!r} stacks all {len(members)} along a new first axis."
    return ""


def _holdings(variables: Sequence[Variable]) -> str:
    return f"It holds {listed([str(v) for v in variables], 20) or 'no variables'}."


def _canonical(name: str) -> str:
    """A path in which `data.H`, `data/H` and `/data/H` are the same."""
    return re.sub(r"\s*,\s*", ",", name.strip()).replace(".", "/").strip("/")


def _leaf(name: str) -> str:
    return _canonical(_INDEX.sub("", name)).rsplit("/")[-1]


def _is_matrix(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) > 1
