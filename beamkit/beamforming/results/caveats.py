"""What a result's checks leave out, where a user could assume that they cover it."""

import numpy as np

from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.results.data import DesignData
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.arrays import MeasuredArray
from beamkit.radio.refusals import ERROR_MODELS
from beamkit.radio.scenario import Scenario
from beamkit.radio.units import to_db

_EXACT_PRIMARY = (
    "The primary users' channels were taken as exact. If they are estimates too, the interference can be far "
    "above its figure and its cap; give primary_channel_error or primary_error_radius."
)
_MEAN_INTERFERENCE = (
    "Under primary_channel_error, the caps hold for the mean interference, so one that binds is often "
    "exceeded. max_outage limits how often."
)
_MEAN_SINR = (
    "Under channel_error, SINRs and rates come from mean powers, in which the error counts as signal. Such a "
    "rate may not be achievable, and a worse estimate can raise it. error_covariance gives achievable rates."
)
_MASK_AT_ONE_FREQUENCY = (
    "The EIRP masks were checked at one frequency, that of the array's spacing, and not on each subcarrier. "
    "Towards the band edges the pattern shifts and can break them;"
)
_MASK_WITHOUT_OFFSETS = f"{_MASK_AT_ONE_FREQUENCY} give frequency_offsets, and the array a frequency."
_MASK_WITHOUT_CARRIER = f"{_MASK_AT_ONE_FREQUENCY} give the array a frequency, which frequency_offsets needs."
_MASK_AS_MEASURED = f"{_MASK_AT_ONE_FREQUENCY} widen their ranges, as a measured array has one frequency."
MASK_IN_A_GRID = f"{_MASK_AT_ONE_FREQUENCY} widen their ranges, as a block has one frequency."
_FLAT_PRIMARY = (
    "The primary users have one channel for all subcarriers, so their interference was checked at one "
    "frequency. To cover the band, give primary_channels an axis of subcarriers."
)
_ONE_ERROR = (
    "The outage is that of an error in the estimate which is the same on all subcarriers. An error that "
    "varies over the band gives another outage."
)
_RATE_WITHOUT_OUTAGE = "max_outage holds at the targets only. The rate in the objective is missed more often."
_MARGIN_WITHOUT_OUTAGE = (
    "The objective is the margin of the mean SINR. With the targets raised by it, the outage may exceed "
    "max_outage."
)
_REMEDY_WITHOUT_OUTAGE = (
    "The power or the lower targets that would help are those for the mean SINR. max_outage may need more."
)
_RATE_OF_COVARIANCES = (
    "With covariances, the rates are those of the mean signal over the mean interference and noise. "
    "The mean rate under fading can be lower."
)
_NO_OUTAGE = "There was no time to measure the outage under channel_error. Give a longer time limit."
OF_MASKS = (_MASK_WITHOUT_OFFSETS, _MASK_WITHOUT_CARRIER, _MASK_AS_MEASURED)
_OF_SCENARIOS = (_EXACT_PRIMARY, _MEAN_INTERFERENCE, _MEAN_SINR, *OF_MASKS, _FLAT_PRIMARY, _ONE_ERROR)
_OF_DESIGNS = (_RATE_WITHOUT_OUTAGE, _MARGIN_WITHOUT_OUTAGE, _REMEDY_WITHOUT_OUTAGE, _RATE_OF_COVARIANCES)
ALL = (*_OF_SCENARIOS, *_OF_DESIGNS, _NO_OUTAGE)


def of_scenario(scenario: Scenario) -> tuple[str, ...]:
    """Those that hold for any weights in a scenario."""
    users, primary = scenario.users, scenario.primary_users
    has_error, is_wideband = _has_error(scenario), users.kind == "subcarriers"
    is_flat = is_wideband and len(users.owner) > len(users) and primary.kind == "channel"
    applies = {
        _EXACT_PRIMARY: len(primary) and _are_only_users_estimated(scenario),
        _MEAN_INTERFERENCE: _has_uncertain_cap(scenario) and not scenario.max_outage,
        _MEAN_SINR: has_error,
        **dict.fromkeys(_of_masks(scenario), True),
        _FLAT_PRIMARY: is_flat and len(primary),
        _ONE_ERROR: has_error and scenario.block and users.subcarriers > 1,
    }
    of_pattern = (f"Antenna pattern: {it}" for it in (scenario.array._cautions if scenario.array else ()))
    return (*of_pattern, *(text for text, holds in applies.items() if holds))


def of_design(design: DesignData, goal: Goal) -> tuple[str, ...]:
    """Those of its scenario, and those of its goal and its figures."""
    scenario, metrics, conflict = design.scenario, design.metrics, design.conflict
    has_outage = scenario.max_outage is not None and _has_error(scenario)
    has_remedy = conflict and (conflict.power_needed or conflict.target_drop_db)
    is_unmeasured = _has_error(scenario) and metrics and design.outage is None
    applies = {
        _RATE_WITHOUT_OUTAGE: has_outage and metrics and goal.is_rate,
        _MARGIN_WITHOUT_OUTAGE: has_outage and not goal.needs_targets and _is_mean(design),
        _REMEDY_WITHOUT_OUTAGE: (has_outage or (scenario.max_outage and _has_uncertain_cap(scenario)))
        and (has_remedy or (metrics and metrics.violation > TOLERANCE)),
        _RATE_OF_COVARIANCES: metrics and goal.is_rate and scenario.users.kind == "covariance",
        _NO_OUTAGE: (is_unmeasured and goal.posed(scenario).targets.any())
        or (_has_uncertain_cap(scenario) and metrics and design.primary_outage is None),
    }
    return (*of_scenario(scenario), *(text for text, holds in applies.items() if holds))


def _are_only_users_estimated(scenario: Scenario) -> bool:
    is_estimated = any(np.any(getattr(scenario, name)) for name in ERROR_MODELS["user"])
    return is_estimated and all(getattr(scenario, name) is None for name in ERROR_MODELS["primary user"])


def _of_masks(scenario: Scenario) -> list[str]:
    """Why the masks did not follow the beam squint, if there is any."""
    array, offsets = scenario.array, scenario.frequency_offsets
    is_squinted = scenario.users.subcarriers if offsets is None else offsets.any()
    if not (array and scenario.eirp_masks and is_squinted) or (offsets is not None and array.frequency):
        return []
    if isinstance(array, MeasuredArray):
        return [_MASK_AS_MEASURED]
    return [_MASK_WITHOUT_OFFSETS if offsets is None else _MASK_WITHOUT_CARRIER]


def _is_mean(design: DesignData) -> bool:
    """Whether a margin as objective leaves a user no room for its error, as in some saved files."""
    if design.metrics is None or design.objective is None:
        return False
    scenario = design.scenario
    room_db = design.metrics.sinr_db - to_db(scenario.targets) - design.objective
    return bool((scenario.channel_error * (room_db < 1e-4)).any()) and (scenario.max_outage or 1) < 0.5


def _has_uncertain_cap(scenario: Scenario) -> bool:
    error = scenario.primary_channel_error
    return error is not None and bool(((error > 0) & (scenario.max_interference < float("inf"))).any())


def _has_error(scenario: Scenario) -> bool:
    return scenario.channel_error is not None and bool(scenario.channel_error.any())
