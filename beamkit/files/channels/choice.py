"""Which variable is the channel. If several could be, the user must choose."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamkit.errors import InputError, did_you_mean
from beamkit.files.channels import deepmimo
from beamkit.files.channels.names import is_delay
from beamkit.files.channels.parts import Polar, is_swapped, pair_names, pair_polar, polar_part, polar_units
from beamkit.files.channels.variables import Caution, UndecidedError, Variable, Window, to_complex
from beamkit.text import listed

_SUFFIX = r"(_.*|\d+|mat(rix)?|est|true|all|[du]l|data)?"
_CHANNEL_NAME = re.compile(rf"(h+s?|chan(nel)?s?|csi|cfr){_SUFFIX}", re.IGNORECASE)
_COVARIANCE_NAME = re.compile(rf"(r+s?|rh+|cov(ariance)?s?){_SUFFIX}", re.IGNORECASE)
_WEIGHTS_NAME = re.compile(r"w|w_.*|weights?|precoders?|beamformers?", re.IGNORECASE)
_MAX_STATIONS = 100  # DeepMIMO base stations that are offered as candidates
_INDEX = re.compile(r"\[[\d,]+\]")


def choose(
    variables: Sequence[Variable], request: str | None, *, covariances: bool, units_given: bool = False
) -> Variable:
    """The variable that `request` names, or else the only plausible one. `pair` explains `units_given`."""
    if request is None:
        chosen = _only_candidate(variables, covariances=covariances)
    else:
        chosen = named(variables, request, units_given=units_given)
    if not chosen.is_numeric:
        raise InputError(f"{chosen} is not an array of numbers. {chosen.advice or _holdings(variables)}")
    if not chosen.shape or 0 in chosen.shape:
        raise InputError(
            f"{chosen} is {'empty' if chosen.shape else 'a single number'}. {_holdings(variables)}"
        )
    return chosen


def candidates(variables: Sequence[Variable], *, covariances: bool) -> list[Variable]:
    """The variables that could be the channel, with parts paired and DeepMIMO's cells stacked.

    Every complex array could. A real one could if it is named like a channel, or if it is a matrix and
    nothing but weights is complex. Vectors give way to a matrix that is named like a channel.
    """
    pattern = _COVARIANCE_NAME if covariances else _CHANNEL_NAME
    everything = _with_pairs(_with_deepmimo_stacks(variables))
    arrays = [v for v in everything if v.is_numeric and prod(v.shape) > 1 and not is_delay(v.leaf)]
    if covariances and len(arrays) > 1:
        arrays = [v for v in arrays if any(n > 1 and v.shape.count(n) > 1 for n in v.shape)]
    named_alike = {v.name for v in everything if pattern.fullmatch(v.leaf)}
    unreadable = [
        v
        for v in everything
        if v.advice and v.kind != "link" and (v.name in named_alike or v.kind == "faulty table")
    ]
    any_complex = _any_complex(arrays)
    found = [
        v
        for v in arrays
        if v.kind == "complex" or v.name in named_alike or (_is_matrix(v) and not any_complex)
    ]
    if any(v.name in named_alike and _is_matrix(v) for v in found):
        found = [
            v
            for v in found
            if _is_matrix(v) or (v.kind == "complex" and v.leaf.lower().startswith(("h", "g", "ch")))
        ]
    return found + unreadable or [
        v for v in everything if len(everything) == 1 and (v.advice or (v.is_numeric and v.shape))
    ]


def _only_candidate(variables: Sequence[Variable], *, covariances: bool) -> Variable:
    found = candidates(variables, covariances=covariances)
    what = "covariances" if covariances else "channel"
    if not found:
        advice = next((f" {v}: {v.advice}" for v in variables if v.advice), "")
        raise UndecidedError(f"Nothing in it looks like the {what}. {_holdings(variables)}{advice}")
    if len(found) > 1:
        pairs = " Or name two as magnitudes and phases, as in 'H_db,H_deg'." * any(
            v.is_real and polar_part(v.leaf) for v in found
        )
        raise UndecidedError(
            f"Several variables could be the {what}: {listed([str(v) for v in found])}. "
            f"Choose one with variable= (--variable).{_stack_hint(variables, found[0].name)}{pairs}"
        )
    chosen = found[0]
    if _WEIGHTS_NAME.fullmatch(chosen.leaf):
        note = f"{chosen} is named like weights. If it is right, name it with variable= (--variable)."
        return replace(chosen, notes=(*chosen.notes, Caution(note)))
    if len(_with_pairs(variables)) > 1:
        note = f"Of its {len(variables):,} variables, only {chosen} looks like the {what}."
        return replace(chosen, notes=(note, *chosen.notes))
    return chosen


def named(
    variables: Sequence[Variable], request: str, *, option: str = "variable", units_given: bool = False
) -> Variable:
    """The variable, the pair or the stack that the value of an option names."""
    if not isinstance(request, str):
        raise InputError(f"{option} must be the name of a variable, but got {request!r}.")
    if exact := [v for v in variables if v.name == request]:
        return exact[0]
    parts = re.split(r",(?![^\[({]*[\])}])", request)
    if len(parts) == 2:
        return pair(*(named(variables, part) for part in parts), units_given=units_given)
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
            f"Choose one with {option}= (--{option}).{_stack_hint(variables, inside[0].name)}"
        )
    names = [v.name for v in variables[:1000]]
    meant = next((v.name for v in variables[:1000] if v.leaf.lower() == request.lower()), request)
    hint = did_you_mean(meant, names)
    if re.search(r"[{(]\d", request):
        hint = " Write cells and struct arrays with square brackets, counted from 0: MATLAB's H{1} is H[0]."
    raise InputError(f"It has no variable {request!r}.{hint} {_holdings(variables)}")


def delay_candidates(variables: Sequence[Variable], gains: Variable) -> list[Variable]:
    """The variables that could be the path delays of `gains`."""
    if gains.delays:
        return [gains.delays]
    if "[:]" in gains.name:  # the same field of each element
        prefix = gains.name.partition("[:]")[0]
        inside = [v.name for v in variables if v.name.startswith(f"{prefix}[0]") and is_delay(v.leaf)]
        with suppress(InputError):
            return [_stack(variables, name.replace(f"{prefix}[0]", f"{prefix}[:]", 1)) for name in inside]
        return []
    found = [v for v in variables if is_delay(v.leaf) and v.name != gains.name]
    if not found and len(variables) == 2 and len(gains.shape) > 5:  # Sionna's `(a, tau)`, saved without names
        return [v for v in variables if v.is_real and len(gains.shape) - len(v.shape) in (1, 3)]
    folder = gains.name.split(",")[-1].removesuffix(gains.leaf)
    return [v for v in found if v.name == folder + v.leaf] or found


def _any_complex(variables: Sequence[Variable]) -> bool:
    return any(
        v.kind == "complex" and prod(v.shape) > 1 and not _WEIGHTS_NAME.fullmatch(v.leaf) for v in variables
    )


def _with_pairs(variables: Sequence[Variable]) -> list[Variable]:
    """The variables with their parts paired. Gains and angles beside a complex array are not parts."""
    real = [v for v in variables if v.is_real]
    found = _paired(variables, real, pair_names([v.name for v in real]))
    if _any_complex(found):
        return found
    real = [v for v in found if v.is_real and prod(v.shape) > 1]
    folders: dict[str, int] = {}  # as numbers, so that their names say nothing about the parts
    names = [
        f"{folders.setdefault(v.name.rpartition(v.leaf or '/')[0], len(folders))} {v.leaf} {v.unit}"
        for v in real
    ]
    return _paired(found, real, pair_polar(names))


def _paired(
    variables: Sequence[Variable], real: list[Variable], places: list[tuple[int, int]]
) -> list[Variable]:
    pairs = [(real[a], real[b]) for a, b in places if real[a].shape == real[b].shape]
    taken = {part.name for parts in pairs for part in parts}
    return [pair(*parts) for parts in pairs] + [v for v in variables if v.name not in taken]


def pair(first: Variable, second: Variable, *, units_given: bool = False) -> Variable:
    """Two real arrays as one complex array.

    They are magnitudes and phases if their names say so, or if the names say nothing and the user has
    given units for those (`units_given`). Otherwise they are real and imaginary parts.
    """
    if not (first.is_real and second.is_real) or first.name == second.name:
        raise InputError(f"A pair is two real arrays, but got {first} and {second}.")
    names = [first.name, second.name]
    if not (is_cartesian := bool(pair_names(names) or pair_names([first.leaf, second.leaf]))):
        folders = [first.name[: match.end()] for match in re.finditer("[./]", first.name)]
        folder = max(filter(second.name.startswith, folders), default="")  # shared, so it names no part
        names = [f"{v.name.removeprefix(folder)} {v.unit}" for v in (first, second)]
    if is_swapped(*names) or is_swapped(first.leaf, second.leaf):
        part = "real part" if is_cartesian else "magnitude"
        raise InputError(f"A pair has its {part} first: write {second.name},{first.name}.")
    if first.shape != second.shape or (
        first.dimensions and second.dimensions and first.dimensions != second.dimensions
    ):
        raise InputError(
            f"{first} and {second} differ in shape or in the order of their axes, so they cannot be paired."
        )
    polar = None if is_cartesian else polar_units(*names) or (Polar() if units_given else None)
    kinds = [part.is_phase for part in map(polar_part, names) if part]
    if not is_cartesian and kinds in ([True, True], [False, False]):
        raise InputError(f"{first} and {second} are named like the same part. Name magnitudes, then phases.")

    def load(window: Window) -> NDArray[Any]:
        return to_complex(first.load(window).real, second.load(window).real)

    parts = "magnitudes and phases" if polar else "real and imaginary parts"
    notes = dict.fromkeys(
        (*first.notes, *second.notes, f"{first.name} and {second.name} were paired as {parts}.")
    )
    return replace(
        first,
        name=f"{first.name},{second.name}",
        kind="complex",
        load=load,
        dimensions=first.dimensions or second.dimensions,
        polar=polar,
        notes=tuple(notes),
    )


def _with_deepmimo_stacks(variables: Sequence[Variable]) -> Sequence[Variable]:
    """The variables, with everything of a DeepMIMO base station replaced by the stack of its users."""
    stations = (match[1] for v in variables if (match := deepmimo.CELL.fullmatch(v.name)))
    for station in list(dict.fromkeys(stations))[:_MAX_STATIONS]:
        with suppress(InputError):
            stack = _stack(variables, f"{station}user[:].channel")
            own = (f"{station}user[", f"{station}basestation[")
            variables = [stack, *(v for v in variables if not v.name.startswith(own))]
    return variables


def _members(variables: Sequence[Variable], request: str) -> list[Variable]:
    pattern = re.compile(re.escape(_canonical(request)).replace(r"\[:\]", r"\[\d+\]", 1))
    return [v for v in variables if pattern.fullmatch(_canonical(v.name))]


def _stack(variables: Sequence[Variable], request: str) -> Variable:
    """`H[:]`: the elements of a cell or struct array along a new first axis. Vectors become its rows."""
    members = _members(variables, request)
    if not members:
        raise InputError(f"Nothing in it matches {request!r}. {_holdings(variables)}")
    first = members[0]
    is_deepmimo = deepmimo.CELL.fullmatch(first.name)
    if is_deepmimo and (paths := deepmimo.impulse_responses(request, members, variables)):
        return paths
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
    stack = Variable(request, (len(members), *inner), kind, load, matlab=first.matlab, notes=(note,))
    return deepmimo.frequency_responses(stack, first, variables) if is_deepmimo else stack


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


def _is_matrix(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) > 1
