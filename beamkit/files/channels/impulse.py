"""An impulse response to a frequency response: `H(f) = sum over paths of a * exp(-2j pi f tau)`.

`a` are baseband path gains, `tau` the delays, and `f` the offset from the carrier.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from beamkit.errors import InputError, unknown_choice
from beamkit.files.channels import limits
from beamkit.files.channels.axes import PRESETS, Layout, lay_out, likely_preset, preset_of
from beamkit.files.channels.choice import delay_candidates, named
from beamkit.files.channels.names import is_delay, role_of
from beamkit.files.channels.options import ReadOptions
from beamkit.files.channels.variables import Caution, UndecidedError, Variable, Window
from beamkit.numeric import Complex, Real
from beamkit.radio.quantities import FREQUENCY, parse_quantity
from beamkit.text import counted

IMPULSE_OPTIONS = ("delays", "delay_unit", "frequency_offsets")

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SPELLINGS = {"milli ?": "m", "micro ?|[µμ]": "u", "nano ?": "n", "pico ?": "p", "sec(ond)?s?": "s"}
_LONGEST_UNSTATED_DELAY = 1e-3  # 300 km of path; larger numbers are unlikely to be seconds
_PRESET_PATH_AXIS = {"sionna": -2, "sionna-rt": -2, "deepmimo": -1}
_GAINS_NAME = re.compile(r"a(_.*|\d+)?|alphas?|.*(gain|coeff|tap|cir|path|impulse).*", re.IGNORECASE)
_FIRST_OF_A_PAIR = re.compile(r"arr_0|\w*\[0\]")  # as `(a, tau)` is saved without names
_MOST_OFFSETS = 2**16
_RESPONSE_NAME = re.compile(r".*(freq|cfr|ofdm).*|h_?f", re.IGNORECASE)


class NoPathsError(InputError):
    """An option for impulse responses was given for a file that holds none."""


def frequency_response(
    layout: Layout, variables: Sequence[Variable], options: ReadOptions
) -> tuple[tuple[str, ...], Layout]:
    """The names of the axes, with `path` among them for an impulse response, and the paths summed."""
    if options.delays is not None:
        found = [named(variables, options.delays, option="delays")]
    else:
        found = delay_candidates(variables, layout.variable)
    layout = _find_paths(layout, found, options)
    axes = [k for k, name in enumerate(layout.names) if role_of(name) == "path"]
    if not axes:
        reason = f"{layout.variable} has no axis that is named 'path', by the file or in axes= (--axes)"
        options.refuse(*IMPULSE_OPTIONS, reason=reason, error=NoPathsError)
        return layout.names, layout
    if len(axes) > 1:
        raise InputError(f"The axes {','.join(layout.names)} name the paths twice. Correct axes= (--axes).")
    fitting = [(v, shape) for v in found if (shape := _aligned(v, layout, axes[0]))]
    offsets = read_offsets(options.frequency_offsets)
    if len(fitting) != 1 and (offsets.any() or options.delays is not None or options.delay_unit is not None):
        raise UndecidedError(
            f"The delays of {layout.variable} are not clear. Name a real variable with delays= (--delays), "
            "whose axes are some of those of the gains, in the same order, including the paths."
        )
    delays = np.zeros([1] * len(layout.names))
    source = ""
    if len(fitting) == 1:
        delays = _seconds(fitting[0][0], options.delay_unit, needed=bool(offsets.any())).reshape(
            fitting[0][1]
        )
        source = f" with the delays {fitting[0][0].name}"
    paths = counted(layout.variable.shape[axes[0]], "path")
    note = f"{layout.variable.name} is an impulse response of {paths}{source}."
    if options.frequency_offsets is None:
        note = Caution(
            f"{note} The paths were summed to the frequency response at the carrier. For other frequencies, "
            "give their offsets with frequency_offsets= (--frequency-offsets)."
        )
    else:
        note += f" Its frequency response was taken at {counted(offsets.size, 'offset')} from the carrier."
    return layout.names, _summed(layout, axes[0], delays, offsets, note)


def _find_paths(layout: Layout, found: list[Variable], options: ReadOptions) -> Layout:
    """The layout with one axis renamed to `path`, where a name or an option shows that it counts paths.

    Delays of the same length show nothing by themselves, since they are often saved with an OFDM channel.
    """
    gains, is_asked = layout.variable, any(getattr(options, name) is not None for name in IMPULSE_OPTIONS)
    if options.delays is None:
        found = [v for v in found if ".path_params." not in v.name]  # DeepMIMO saves these in either domain
    is_response = _RESPONSE_NAME.fullmatch(gains.leaf) and options.delays is None
    if not found or "path" in map(role_of, layout.names) or is_response:
        return layout

    def fits(layout: Layout, axis: int) -> bool:
        return (is_asked or gains.shape[axis] > 1) and any(_aligned(v, layout, axis) for v in found)

    def doubted(names: Sequence[str]) -> Layout:
        doubt = (
            f"The delays {found[0]} fit an axis of {gains.name}, which was not read as paths. If it counts "
            f"paths, give axes= (--axes) as '{','.join(names)}'."
        )
        return replace(layout, notes=(*layout.notes, Caution(doubt)))

    if preset := preset_of(options.axes) or (layout.is_assumed and likely_preset(gains)):
        own = lay_out(gains, PRESETS[preset], covariances=False) if layout.is_assumed else layout
        axis = len(own.names) + _PRESET_PATH_AXIS[preset]
        if axis < 0 or own.names[axis] == "antenna" or not (gains.delays or fits(own, axis)):
            return layout
        names = (*own.names[:axis], "path", *["time"] * (len(own.names) - axis - 1))
        is_pair = _FIRST_OF_A_PAIR.fullmatch(gains.name) and not is_delay(found[0].leaf)
        if is_asked or is_pair or gains.delays or _GAINS_NAME.fullmatch(gains.leaf):
            return Layout(own.variable, names, (f"The axes were read as {','.join(names)}.",))
        return doubted(names)
    if layout.is_assumed and len(gains.shape) > 2:
        axes = [len(gains.shape) - 1, *layout.batch_axes] + [-2] * bool(_GAINS_NAME.fullmatch(gains.leaf))
        if any(fits(layout, axis % len(gains.shape)) for axis in axes):
            raise UndecidedError(
                f"{gains} is beside the delays {found[0]}, so it may be an impulse response. Name its axes "
                "with axes= (--axes): with 'path' if it is, as in 'user,antenna,path', and without if not."
            )
    for axis in layout.batch_axes:
        names = (*layout.names[:axis], "path", *layout.names[axis + 1 :])
        if role_of(layout.names[axis]) != "frequency" and fits(layout, axis):
            return doubted(names)
        if is_asked and gains.is_deepmimo and options.axes is None and fits(layout, axis):
            return replace(layout, names=names)
    return layout


def _aligned(delays: Variable, layout: Layout, path_axis: int) -> tuple[int, ...] | None:
    """The shape in which the delays broadcast against the gains, or `None` if no single one is best.

    Delays are usually shared by the antennas, and have the paths last.
    """
    shape = layout.variable.shape
    if not (delays.is_real or delays.kind == "coordinate") or len(shape) > limits.MAX_AXES:
        return None
    same_axes = len(delays.shape) == len(shape) and delays.shape[path_axis] == shape[path_axis]
    if same_axes and all(own in (1, length) for own, length in zip(delays.shape, shape, strict=True)):
        return delays.shape
    lengths = [length for length in delays.shape if length != 1]
    ranked = sorted(
        (sum(layout.names[k] in ("rx", "antenna") for k in axes), path_axis not in axes[-1:], axes)
        for axes in combinations(range(len(shape)), len(lengths))
        if [shape[k] for k in axes] == lengths and (path_axis in axes or shape[path_axis] == 1)
    )
    if not ranked or (len(ranked) > 1 and ranked[0][:2] == ranked[1][:2]):
        return None
    return tuple(length if k in ranked[0][2] else 1 for k, length in enumerate(shape))


def read_offsets(given: Any) -> Real:
    """Hertz, from numbers or from text such as `-15 kHz, 0`. One value that is not in a list has no axis."""
    if given is None:
        return np.zeros(())
    if isinstance(given, dict):
        return _grid(given)
    if isinstance(given, str) and "," in given:
        given = given.strip("[] ").split(",")
    given = given.tolist() if hasattr(given, "tolist") else given
    is_list = isinstance(given, list | tuple | range)
    try:
        hertz = [
            float(item) if isinstance(item, float) or type(item) is int else parse_quantity(item, FREQUENCY)
            for item in (given if is_list else [given])
        ]
    except InputError as error:
        raise InputError(f"frequency_offsets= (--frequency-offsets): {error}") from None
    if not hertz or not np.isfinite(hertz).all():
        raise InputError("frequency_offsets= (--frequency-offsets) needs one or more finite frequencies.")
    return np.array(hertz if is_list else hertz[0])


def _grid(given: dict[str, Any]) -> Real:
    """`count` offsets, `spacing` apart and centred on the carrier."""
    count = given.get("count")
    if given.keys() != {"count", "spacing"} or type(count) is not int or not 0 < count <= _MOST_OFFSETS:
        raise InputError(
            'Write evenly spaced frequency_offsets as {count = 273, spacing = "360 kHz"}, with a count of '
            f"1 to {_MOST_OFFSETS:,}."
        )
    if not (spacing := read_offsets([given["spacing"]])[0]) > 0:
        raise InputError(f"The spacing of frequency_offsets must be positive, but is {spacing:g} Hz.")
    return (np.arange(count) - (count - 1) / 2) * spacing


def _seconds(delays: Variable, unit: str | None, *, needed: bool) -> Real:
    limits.check_entries(delays.shape, str(delays))
    values = np.array(np.real(delays.load((slice(None),) * len(delays.shape))), float)
    if unit is None and not (unit := _stated_unit(delays)):
        if needed and (delays.unit or (values > _LONGEST_UNSTATED_DELAY).any()):
            finding = (
                f"have the unknown unit {delays.unit!r}"
                if delays.unit
                else f"reach {np.nanmax(values):g}, too large for seconds"
            )
            raise UndecidedError(
                f"The delays {delays.name} {finding}. Give their unit with delay_unit= (--delay-unit): "
                f"{', '.join(_SECONDS)}."
            )
        unit = "s"
    if (factor := _SECONDS.get(str(unit).strip().lower())) is None:
        raise unknown_choice("delay_unit= (--delay-unit)", unit, _SECONDS)
    return values * factor


def _stated_unit(delays: Variable) -> str | None:
    """The unit of time that the file states for the delays, or else the one in their name."""
    text = (delays.unit or delays.leaf).lower()
    for spelling, symbol in _SPELLINGS.items():
        text = re.sub(spelling, symbol, text)
    if delays.unit:
        return text if (text := text.strip("()[] ")) in _SECONDS else None
    stated = re.search(r"(?:(?<![a-z])|(?<=delay)(?!s)|(?<=delays)|(?<=tau)(?!s))([munp]?s)(?![a-z])", text)
    return stated[1] if stated else None


def _summed(layout: Layout, axis: int, delays: Real, offsets: Real, note: str) -> Layout:
    """The layout without the path axis, and with a last axis of frequencies if `offsets` is a list."""
    gains = layout.variable

    def load(window: Window) -> Complex:
        own = (*window[:axis], slice(None), *window[axis : len(gains.shape) - 1])
        tau = np.broadcast_to(delays, gains.shape)[own]
        limits.check_entries(tau.shape if gains.sliceable else gains.shape, str(gains))
        a = gains.load(own).reshape(tau.shape)
        is_padding = np.isnan(tau) & (np.isnan(a) | (a == 0))  # links have different numbers of paths
        is_padding &= ~np.isnan(a).all(axis, keepdims=True)
        a, tau = np.where(is_padding, 0, a), np.where(is_padding, 0, tau)
        chosen = offsets[window[-1]] if offsets.ndim else [offsets]
        responses = [(a * np.exp(-2j * np.pi * f * tau) if f else a).sum(axis) for f in chosen]
        return np.stack(responses, -1) if offsets.ndim else responses[0]

    shape = gains.shape[:axis] + gains.shape[axis + 1 :] + offsets.shape
    names = layout.names[:axis] + layout.names[axis + 1 :] + ("frequency",) * offsets.ndim
    response = replace(gains, shape=shape, kind="complex", load=load, dimensions=(), sliceable=True)
    return Layout(response, names, (*layout.notes, note))
