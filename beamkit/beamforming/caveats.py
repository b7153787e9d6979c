"""What a result's checks leave out, where a user could assume that they cover it."""

from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio.metrics import LinkMetrics
from beamkit.radio.scenario import Scenario
from beamkit.radio.units import to_db

_EXACT_PRIMARY = (
    "The primary users' channels were taken as exact: channel_error and max_outage cover only the served "
    "users. If those channels are estimates too, the interference can be far above its figure and its cap."
)
_MEAN_SINR = (
    "Under channel_error, SINRs and rates come from mean powers, in which the error counts as signal. Such a "
    "rate may not be achievable, and a worse estimate can raise it."
)
_MASK_AT_ONE_FREQUENCY = (
    "The EIRP masks were checked at one frequency, that of the array's spacing, and not on each subcarrier. "
    "Towards the band edges the pattern shifts and can break them; widen their ranges of angles."
)
_FLAT_PRIMARY = (
    "The primary users have one channel for all subcarriers, so their interference was checked at one "
    "frequency. To cover the band, give primary_channels an axis of subcarriers."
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
ALL = (
    *(_EXACT_PRIMARY, _MEAN_SINR, _MASK_AT_ONE_FREQUENCY, _FLAT_PRIMARY),
    *(_RATE_WITHOUT_OUTAGE, _MARGIN_WITHOUT_OUTAGE, _REMEDY_WITHOUT_OUTAGE, _RATE_OF_COVARIANCES),
)
_RATE_GOALS = ("sum-rate", "proportional-fair", "max-min-rate")


def of_scenario(scenario: Scenario) -> tuple[str, ...]:
    """Those that hold for any weights in a scenario."""
    users, primary = scenario.users, scenario.primary_users
    has_error, is_wideband = _has_error(scenario), users.kind == "subcarriers"
    is_flat = is_wideband and len(users.owner) > len(users) and primary.kind == "channel"
    applies = {
        _EXACT_PRIMARY: has_error and len(primary),
        _MEAN_SINR: has_error,
        _MASK_AT_ONE_FREQUENCY: is_wideband and scenario.eirp_masks,
        _FLAT_PRIMARY: is_flat and len(primary),
    }
    return tuple(text for text, holds in applies.items() if holds)


def of_design(
    scenario: Scenario, goal: str, metrics: LinkMetrics | None, objective: float | None, *, has_remedy: bool
) -> tuple[str, ...]:
    """Those of its scenario, and those of its goal and its figures. `has_remedy`: a conflict gives one."""
    has_outage = scenario.max_outage is not None and _has_error(scenario)
    seeks_rate, users = metrics and goal in _RATE_GOALS, scenario.users
    applies = {
        _RATE_WITHOUT_OUTAGE: has_outage and seeks_rate,
        _MARGIN_WITHOUT_OUTAGE: has_outage and goal == "max-min" and _is_mean(scenario, metrics, objective),
        _REMEDY_WITHOUT_OUTAGE: has_outage and (has_remedy or (metrics and metrics.violation > TOLERANCE)),
        _RATE_OF_COVARIANCES: seeks_rate and users.kind == "covariance",
    }
    return (*of_scenario(scenario), *(text for text, holds in applies.items() if holds))


def _is_mean(scenario: Scenario, metrics: LinkMetrics | None, margin_db: float | None) -> bool:
    """Whether a `"max-min"` objective leaves a user no room for its error, as in some saved files."""
    if metrics is None or margin_db is None:
        return False
    room_db = metrics.sinr_db - to_db(scenario.targets) - margin_db
    return bool((scenario.channel_error * (room_db < 1e-4)).any()) and (scenario.max_outage or 1) < 0.5


def _has_error(scenario: Scenario) -> bool:
    return scenario.channel_error is not None and bool(scenario.channel_error.any())
