"""A stack of scenarios as one `Scenario`, for the compiler and the link metrics, which take either."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from beamkit.numeric import Complex, Mask, Real
from beamkit.radio import checks
from beamkit.radio.constraints.power import with_limits
from beamkit.radio.estimates import as_matrices, semidefinite
from beamkit.radio.options import OPTIONS, TARGETS
from beamkit.radio.scenario import Scenario, with_fields

_ABSENT = dict.fromkeys(["max_power", "max_antenna_power", "max_interference"], np.inf)
_ABSENT |= {"channel_error": 0, "primary_channel_error": 0}


def is_absent(name: str, values: Real) -> Mask:
    """Where an option's values ask for nothing. The items of a stack must agree on that."""
    return values == _ABSENT.get(name, np.nan)


def is_dead(name: str, values: Real) -> Mask:
    """Where an option's values mark a dead antenna. The items of a stack must agree on that too."""
    return (values == 0) & (name == "max_antenna_power")


def stack_scenarios(
    model: Scenario, rows: Complex, primary_rows: Complex, values: Mapping[str, Real], usable: Mask
) -> tuple[Mask, Scenario]:
    """Scenarios that differ from `model` in their channels and in some numeric options.

    Each argument but `model` has a first axis of items, and so have those fields of the result. The values
    of `power_caps` are the caps' limits.

    Returns:
        Which of the `usable` items have values that are plainly valid, and the stack of those. The others
        need the checks of `Scenario`, which name the fault, or have a user without a channel.
    """
    fields, valid, varying = dict(vars(model)), usable.copy(), {}
    with np.errstate(all="ignore"):
        gains = replace(model.users, rows=rows).gains()
        valid[((gains == 0) | ~np.isfinite(gains)).nonzero()[0]] = False
        valid[(~np.isfinite(np.vecdot(primary_rows, primary_rows))).nonzero()[0]] = False
        for name, value in values.items():
            if name == "error_covariance":
                shape = as_matrices(fields[name]).shape
                varying[name], holds = semidefinite(value.reshape(len(rows), value.shape[1], *shape[1:]))
                varying[name] = np.broadcast_to(varying[name], (len(rows), *shape))
                valid &= holds.all(axis=1)
                continue
            low, high, value = checks.TINY, checks.HUGE, np.asarray(value, float)
            if OPTIONS[name] in TARGETS:
                low, high = 1e-29, 1e29
                fields["has_target"] = (True,) * model.num_users  # whichever the model has
                value = 10.0 ** (value / 10.0) if name == "sinr_db" else np.expm1(np.log(2) * value)
                name = "targets"
            if fields[name] is None:  # a limit that is infinite throughout
                continue
            shape = (len(model.power_caps),) if name == "power_caps" else np.shape(fields[name])
            if value.shape[1:] not in (shape, (1,)):
                return np.zeros(len(rows), bool), model
            varying[name] = np.broadcast_to(value, (len(rows), *shape))
            holds = (value >= low) & (value <= high) | is_absent(name, value) | is_dead(name, value)
            if not holds.all():
                valid &= holds.reshape(len(rows), -1).all(axis=1)
    kept = slice(None) if valid.all() else valid
    fields |= {name: value[kept] for name, value in varying.items()}
    fields["users"] = users = replace(model.users, rows=rows[kept])
    fields["primary_users"] = replace(model.primary_users, rows=primary_rows[kept])
    if "power_caps" in varying:
        fields["power_caps"] = with_limits(model.power_caps, fields["power_caps"])
    if model.channel_error is not None:
        fields["error_power"] = fields["channel_error"][..., users.owner] * users.entry_gains()
    return valid, with_fields(model, **fields)
