"""Which goals and methods take which scenarios. The default method takes all that the goal does."""

from beamkit.beamforming import wording
from beamkit.beamforming.choices import BASELINES, BLOCK_DIAGONALISATION, COMPARED
from beamkit.beamforming.compiler.codebook import codewords_for
from beamkit.beamforming.compiler.relaxation import relaxed
from beamkit.beamforming.goals import GOALS, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.errors import InputError
from beamkit.radio.balls import radii
from beamkit.radio.scenario import Scenario, limits_of
from beamkit.radio.stages import has_hardware, uneven_grid
from beamkit.solvers.clock import NO_LIMIT
from beamkit.solvers.methods.branch_and_bound import BranchAndBound
from beamkit.solvers.registry import GLOBAL_METHOD, Solver, name_of
from beamkit.text import short_name

_GENERAL = tuple(name for name in COMPARED if name not in ("auto", *BASELINES))  # they solve QCQPs
_LOCAL = (*_GENERAL, "wmmse", *BASELINES, BLOCK_DIAGONALISATION)
_OTHER_GOALS = '{name} serves the goals {served}, but not "{goal}"; use the method "auto".'
_STAGE = 'The method "{name}" is not supported together with {stage}; use "auto".'
_ONE_ANTENNA = (
    'The method "{name}" (block diagonalisation) needs users with several antennas. Use '
    'Scenario.from_mimo (--streams), or the method "zf".'
)
_ONLY_SUM_RATE = (
    'it takes "sum-rate" with one user per group, max_power as the only limit, no targets and exact channels'
)
_ONE_VARIANCE = " with an error_covariance that is more than one variance per user"


def _refusals(goal: Goal, scenario: Scenario) -> dict[str, str]:
    """For each method that does not take a request, the message of the first row that applies."""
    if scenario.iq_bits or scenario.codebook is not None:  # any result can be rounded
        scenario = relaxed(scenario, NO_LIMIT)
    tree, weights = (GLOBAL_METHOD,), scenario.rate_weights
    errors = scenario.error_covariance
    is_unequal = weights is not None and (weights != weights[0]).any()
    uneven = uneven_grid(scenario)
    cannot = '{name} cannot take the goal "{goal}"%s. Use {able}.'
    table: list[tuple[object, tuple[str, ...], str]] = [  # when, which methods, and why
        (goal.is_own, _LOCAL + tree, '{name} cannot take an objective of your own. Use "auto".'),
        (not goal.has_global_search, tree, _OTHER_GOALS),
        (scenario.rf_chains or scenario.surface, _LOCAL + tree, _STAGE),
        (
            scenario.block,
            (*_GENERAL, "wmmse", *tree),
            "{name} cannot take a band, whose targets are on mean rates. Use {able}.",
        ),
        (scenario.common_stream, _LOCAL + tree, '{name} cannot take a common stream. Use "auto".'),
        (
            scenario.extra_streams,
            ("wmmse", *BASELINES, BLOCK_DIAGONALISATION),
            "{name} makes beams only for users, so it cannot take extra_streams. Use {able}.",
        ),
        (not scenario.streams, (BLOCK_DIAGONALISATION,), _ONE_ANTENNA),
        (errors is not None and errors.ndim > 1, ("wmmse",), cannot % _ONE_VARIANCE),
        (not (goal.is_sum_rate and _suits_wmmse(scenario)), ("wmmse",), cannot % f" here: {_ONLY_SUM_RATE}"),
        ((scenario.streams or 1) > 1, _GENERAL + tree, cannot % " with several streams per group"),
        (scenario.streams, tree, cannot % " for users with several antennas"),
        (scenario.phase_bits and uneven, tree, cannot % f" with both phase_bits and {uneven}"),
        (goal.is_rate and not goal.is_least_rate, _GENERAL, cannot % ""),
        (goal.is_rate and any(scenario.has_target), _GENERAL, cannot % " with targets (sinr_db or rate)"),
        (goal.is_rate and is_unequal, _GENERAL, cannot % " with unequal rate_weights"),
    ]
    return {name: message for applies, names, message in reversed(table) if applies for name in names}


def require_taken(goal: Goal, scenario: Scenario, method: str | Solver) -> None:
    """Raise an `InputError` unless the goal and the method take the scenario."""
    if not (scenario.num_users or goal.is_own):
        _require_no_need_of_users(goal, method)
    _require_goal(goal, scenario)
    goal.check(scenario)
    _require_codewords(scenario)
    if method != "auto":
        require_method(goal, scenario, method)


def _require_no_need_of_users(goal: Goal, method: str | Solver) -> None:
    is_of_users = goal.is_rate or goal.chooses_users
    if is_of_users or method in BASELINES:
        what = f'The goal "{goal.name}"' if is_of_users else f'The method "{method}"'
        raise InputError(
            f"{what} needs users, and this scenario has none; leave it out to shape the pattern."
        )


def _require_goal(goal: Goal, scenario: Scenario) -> None:
    """Refuse a goal that has no meaning for a scenario's features."""
    if scenario.common_stream and (goal.chooses_users or not goal.needs_targets):
        raise InputError(
            f'common_stream is not supported with the goal "{goal.name}". Use "max-min-rate" or another rate '
            'goal, or "min-power" with a rate as the target.'
        )


def _require_codewords(scenario: Scenario) -> None:
    """Refuse a codebook of which some beam can use no codeword."""
    if scenario.codebook is None or (has_any := codewords_for(scenario).usable.any(axis=1)).all():
        return
    label = scenario.labels[min(int(has_any.argmin()) // (scenario.streams or 1), scenario.num_groups - 1)]
    raise InputError(
        f"No codeword of codebook suits group {label!r}: a codeword must be 0 on antennas that are dead or "
        "do not serve it, and keep to any modulus, taper and phase_bits. Leave those out, or change the "
        "codebook, as in taper[:, None] * codebook."
    )


def methods(goal: Goal, scenario: Scenario) -> tuple[str, ...]:
    """The methods that take a goal on a scenario, but for branch and bound, whose time can be exponential."""
    refused = _refusals(goal, scenario)
    return ("auto", *(name for name in _LOCAL if name not in refused))


def require_method(goal: Goal, scenario: Scenario, method: str | Solver) -> None:
    """Raise an `InputError` that names the methods which take a request, if `method` does not."""
    name = short_name(name_of(method))
    if not isinstance(method, str):  # any other solver takes what the general methods take
        method = GLOBAL_METHOD if isinstance(method, BranchAndBound) else _GENERAL[0]
    if message := _refusals(goal, scenario).get(method):
        served = wording.joined([f'"{it}"' for it in GOALS if goal_named(it).has_global_search])
        able, stage = ", ".join(methods(goal, scenario)), "surface" if scenario.surface else "rf_chains"
        raise InputError(message.format(name=name, goal=goal.name, served=served, able=able, stage=stage))


def _suits_wmmse(scenario: Scenario) -> bool:
    users, has_caps = scenario.users, (scenario.max_interference < float("inf")).any()
    return (
        len(users.rows) == (users.rx or 1) * scenario.num_users
        and len(set(scenario.membership.tolist())) == scenario.num_users == scenario.num_groups
        and (scenario.max_power is not None and len(limits_of(scenario)) == 1)
        and "error_radius" not in radii(scenario)
        and not (any(scenario.has_target) or has_caps or scenario.error_power.any() or has_hardware(scenario))
    )
