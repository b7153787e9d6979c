"""A scenario as a `Problem` of five parts."""

from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.qcqp.kronecker import KroneckerForms
from beamkit.qcqp.structured import EntrySets, Part, Role, Rows, StructuredQCQP
from beamkit.radio.band import by_block
from beamkit.radio.layout import weight_set_of, weights_shape
from beamkit.radio.scenario import Scenario, with_fields
from beamkit.radio.stages import reflected_rows, shifter_gains
from beamkit.radio.weight_sets import FREE
from beamkit.solvers.structured.problem import Channels, Links, Problem, Weights
from beamkit.solvers.structured.utilities import Power, Rates, Utility


def problem_of(scenario: Scenario, constraints: StructuredQCQP, utility: Utility, items: int = 1) -> Problem:
    """The problem of a scenario or a stack, for `constraints` from `constraints_of`."""
    allowed, surface, channels = weight_set_of(scenario), scenario.surface, Channels()
    shape = scenario.num_antennas, scenario.num_columns
    serving = None if allowed.serving is None else allowed.support(shape)
    wiring = shifter_gains(scenario) > 0 if scenario.rf_chains else None
    weights = Weights(serving, wiring, _grid(scenario.phase_bits), has_gains=scenario.modulus == FREE)
    if surface:
        errors = {Role.TARGET: scenario.channel_error, Role.CAP: scenario.primary_channel_error}
        relative = tuple(role for role, error in errors.items() if error is not None)
        channels = Channels(surface.incident, _grid(surface.phase_bits), relative)
    links = Links(scenario.streams or 0, has_common=scenario.common_stream)
    if scenario.block:
        links = links._replace(subcarriers=scenario.num_subcarriers, block=scenario.block)
        items = weights_shape(scenario)[0]
    return Problem(constraints, utility, weights, channels, links, items)


def constraints_of(scenario: Scenario) -> StructuredQCQP:
    """The compiled constraints, whose rows include a surface as `Channels` describes."""
    return compile_scenario(with_elements(scenario), scenario.num_antennas).structured


def with_elements(scenario: Scenario) -> Scenario:
    """The scenario whose users and primary users have a surface's channels as further columns.

    A band becomes the stack of its blocks.
    """
    extended = _with_elements(scenario) if scenario.surface else scenario
    return by_block(extended) if scenario.block else extended


def _with_elements(scenario: Scenario) -> Scenario:
    direct, error_power = (scenario.users, scenario.primary_users), scenario.error_power
    users, primary = (
        replace(it, rows=np.hstack([it.rows, reflected]))
        for it, reflected in zip(direct, reflected_rows(scenario), strict=True)
    )
    if scenario.channel_error is not None:
        entries = scenario.num_antennas * (users.rx or 1)
        error_power = (scenario.channel_error * scenario.noise_power)[users.owner] / entries
    return with_fields(scenario, users=users, primary_users=primary, error_power=error_power)


def sharing_stages(problems: list[Problem]) -> Problem:
    """Problems of one structure as a stack whose items share their analog stage and their reflection."""
    first, parts = problems[0], zip(*(it.constraints.parts for it in problems), strict=True)
    utilities: list[Any] = [it.utility for it in problems]  # all of one class
    utility, channels = first.utility, first.channels
    if isinstance(utility, Rates):
        utility = replace(utility, weights=np.concatenate([it.weights for it in utilities]))
    elif isinstance(utility, Power) and utility.form:
        utility = Power(_stacked_forms([it.form for it in utilities]))
    if channels.incident is not None:
        channels = channels._replace(incident=np.array([it.channels.incident for it in problems]))
    stack, weights = first.with_parts(*map(_stacked, parts)), first.weights._replace(is_shared=True)
    return stack._replace(utility=utility, weights=weights, channels=channels, items=len(problems))


def _stacked(parts: tuple[Any, ...]) -> Part:
    """Parts of one class as one, with a first axis of items."""
    first = parts[0]
    if isinstance(first, Rows):
        errors = None if first.errors is None else np.array([it.errors for it in parts])
        return first._replace(forms=_stacked_forms([it.forms for it in parts]), errors=errors)
    if isinstance(first, EntrySets):
        return replace(first, limits=np.array([it.limits for it in parts]))
    return first


def _stacked_forms(forms: list[KroneckerForms]) -> KroneckerForms:
    arrays = {name: np.array([getattr(it, name) for it in forms]) for name in ("rows", "weights", "loading")}
    return replace(forms[0], **arrays)


def _grid(bits: int | None) -> int:
    return 2**bits if bits else 0
