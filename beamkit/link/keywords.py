"""The keywords that a block is given for its whole grid, and what they mean for one stack of jobs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.errors import InputError, unknown_choice
from beamkit.gradients.support import OF_THE_DESIGN, obstacle
from beamkit.link.jobs import Jobs
from beamkit.link.links import Links
from beamkit.numeric import Real, as_numbers
from beamkit.radio import checks
from beamkit.radio.constraints.power import PowerCap
from beamkit.radio.declaration import Sizes
from beamkit.radio.options import OPTIONS, TARGETS
from beamkit.radio.scenario import Scenario

_OF_THE_BLOCK = ("subcarriers", "if_unmet", "combining", "joint")
_PER_USER = [name for name, option in OPTIONS.items() if option.axes == ("users",)]
_MAX_AXES = {name: len(it.axes) for name, it in OPTIONS.items() if it.axes and name not in _PER_USER}
_MAX_AXES |= {"primary_channels": 2, "primary_covariances": 3}
_REFUSED = {
    "groups": "Give the groups through MulticastStreamManagement(groups), the second argument.",
    "streams": "Give the number of streams through the stream management, the second argument.",
    "block": "block is not supported: here no precoders share power. Use subcarriers, or Scenario.from_band.",
    "frequency_offsets": "frequency_offsets is not supported in a Sionna block. Use design_batch.",
    "rf_chains": "rf_chains is not supported: a grid has no shared analog stage here. Use design_batch.",
    "surface": "surface is not supported: Sionna would apply h without the reflection. Add that to h.",
    "common_stream": "common_stream is not supported: a stream management has no stream that all users "
    "decode. Use design, and link.simulate.",
    "extra_streams": "extra_streams is not supported: a stream management has no stream without a receiver. "
    "Use design_batch.",
    "mcs": "mcs is not supported: a precoder chooses no MCS. Use select_mcs on a design.",
}
# The others describe one transmitter's antennas in a way that has no one meaning for several.
_JOINT = (
    *("sinr_db", "rate", "rate_weights", "max_interference", "error_radius", "primary_error_radius"),
    *("error_covariance", "primary_channel_error"),
    *("max_antenna_power", "power_caps", "modulus", "phase_bits", "codebook"),
)
_INSTEAD_WHEN_JOINT = {
    **dict.fromkeys(("primary_channels", "primary_covariances"), "Give h_primary in each call."),
    **dict.fromkeys(("channel_error", "max_outage"), "Give error_covariance or error_radius."),
}


class Keywords:
    """The checked keywords of a block.

    Attributes:
        options: Those that say how to design, such as `goal` and `workers`.
        goal: The goal among them.
    """

    def __init__(self, keywords: Mapping[str, Any], *, joint: bool) -> None:
        known = dict.fromkeys([*OPTIONS, *_MAX_AXES, *OF_THE_DESIGN])
        given = {key: value for key, value in keywords.items() if value is not None}
        for key in keywords:
            if key in _REFUSED:
                raise InputError(_REFUSED[key])
            if key not in known:
                raise unknown_choice("keyword", key, (*known, *_OF_THE_BLOCK))
        self.options = {key: given.pop(key) for key in OF_THE_DESIGN if key in given}
        self.goal = goal_named(self.options.get("goal", DEFAULT_GOAL))
        if self.goal.is_own:
            raise InputError(
                "An Objective is not supported: its function would not know which part of the grid, and "
                "which users, its weights are for. Use design_batch."
            )
        self._values = {key: OPTIONS[key].parse(it) if key in OPTIONS else it for key, it in given.items()}
        for key, value in self._values.items():
            if joint and key not in _JOINT:
                remedy = _INSTEAD_WHEN_JOINT.get(key, "Leave it out, or design each transmitter alone.")
                raise InputError(f"{key} is not supported with joint=True. {remedy}")
            if (
                key in _MAX_AXES
                and not isinstance(value, dict)
                and as_numbers(value, key).ndim > _MAX_AXES[key]
            ):
                raise InputError(
                    f"{key} has too many axes: it is the same for the whole grid. "
                    "Primary users' channels that vary go in each call, as h_primary."
                )

    @property
    def state_an_aim(self) -> bool:
        """Whether a goal or a target is given."""
        return "goal" in self.options or any(it.name in self._values for it in TARGETS)

    @property
    def name_groups(self) -> bool:
        """Whether a keyword treats groups differently, in a way that cannot vary over a batch."""
        options = (OPTIONS[key] for key in self._values if key in OPTIONS)
        return any(it.restrict or ("groups" in (it.axes or ()) and it.axes != ("groups",)) for it in options)

    def objection_to_gradients(self, links: Links) -> str | None:
        """Why no gradient can flow through the designs, if so."""
        culprit = obstacle(self.options | self._values, links.rx_antennas > links.streams)
        return culprit and (
            f"No gradient flows through a design with {culprit}. Change that, or detach what the block "
            "designs from, as in h_hat=h.detach()."
        )

    def targets(self, links: Links) -> Real:
        """`(users,)` linear SINR; 0 where the goal has no target. A rate counts as `2^rate - 1`."""
        names = [it.name for it in TARGETS if it.name in self._values]
        given: dict[str, Any] = {name: self._per_user(name, links) for name in names}
        users = Scenario.from_channels(np.ones((links.num_users, 1)), noise_power=1.0, **given)
        if not users.targets.all():
            raise InputError(
                f"A Sionna block takes targets for all users or for none; give each a {names[0]}."
            )
        return self.goal.posed(users).targets

    def for_jobs(self, jobs: Jobs, links: Links) -> dict[str, Any]:
        """The scenario's keywords for a batch of the shape `(jobs, 1)`."""
        antennas, columns = jobs.channels.shape[-1], jobs.groups[0]
        sizes = Sizes(links.num_users, antennas, jobs.primary_channels.shape[2], links.labels)
        values = dict(self._values)
        for key in values.keys() & OPTIONS:
            option = OPTIONS[key]
            if key in _PER_USER:
                values[key] = _varying(self._per_user(key, links)[jobs.users])
            elif key == "error_covariance":  # with the batch's axes, so that its own are plain
                chosen = jobs.users[:1] if (jobs.users == jobs.users[0]).all() else jobs.users
                values[key] = option.check(values[key], sizes)[chosen][:, None]
            elif option.axes == ("groups",) and not option.restrict:
                of_all = option.for_groups(values[key], sizes, range(len(links.labels)))
                values[key] = _varying(of_all[jobs.groups])
            else:
                values[key] = option.for_groups(values[key], sizes, columns.tolist())
        values |= {"groups": columns[jobs.membership[0]], "noise_power": _varying(jobs.noise_power)}
        if jobs.variances.size:
            if "error_covariance" in values:
                raise InputError("error_covariance is given to the block and in the call; leave one out.")
            values["error_covariance"] = jobs.variances[:, None]
        if jobs.primary_channels.size:
            values["primary_channels"] = jobs.primary_channels
        if links.transmitters == 1:
            return values | {"max_power": jobs.max_power}
        serving = links.serving_antennas(antennas)[:, columns]
        return values | {"serving_antennas": serving} | self._joint_limits(links.transmitters, sizes)

    def _per_user(self, key: str, links: Links) -> Real:
        return checks.one_each(self._values[key], key, links.num_users, "user")

    def cap_limits(self, max_power: Any, caps: Sequence[PowerCap]) -> Any:
        """`(jobs, 1, caps)`: the limits of the `power_caps` that `for_jobs` gives several transmitters.

        They are a tensor if `max_power`, which is that of the jobs, is one.
        """
        limits = np.tile([cap.max_power for cap in caps], (len(max_power), 1, 1))
        limits = torch.from_numpy(limits) if torch.is_tensor(max_power) else limits
        # An idle transmitter serves no group, so any limit will do.
        limits[:, 0, :: len(caps) // max_power.shape[1]] = max_power + (max_power == 0)
        return limits

    def _joint_limits(self, count: int, sizes: Sizes) -> dict[str, Any]:
        """The limits of one transmitter, for each of several whose antennas follow one another."""
        one = sizes._replace(antennas=sizes.antennas // count)
        own = OPTIONS["power_caps"].check(self._values.get("power_caps", ()), one)
        caps = []
        for tx in range(count):
            first = tx * one.antennas
            caps.append(PowerCap(first + np.arange(one.antennas), 1.0, f"transmitter {tx}"))
            caps += [PowerCap(first + np.array(it.antennas), it.max_power, it.name) for it in own]
        per_antenna = OPTIONS["max_antenna_power"].check(self._values.get("max_antenna_power", np.inf), one)
        if (book := self._values.get("codebook")) is not None:
            book = np.kron(np.eye(count), OPTIONS["codebook"].check(book, one))
        return {
            "codebook": book,
            "power_caps": caps,
            "max_antenna_power": None if per_antenna is None else np.tile(per_antenna, count),
        }


def _varying(values: Real) -> Real:
    """A row for each job as a keyword of the batch; one row if all are equal."""
    return values[0] if (values == values[0]).all() else values[:, None]
