"""Weights for every block of subcarriers, whether or not its targets can be met."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamkit.beamforming.batch.designer import design_batch
from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.choices import OPTIONS
from beamkit.errors import InputError, NoDesignError, unknown_choice
from beamkit.numeric import Complex, Index, Real, as_numbers
from beamkit.radio import checks

_POLICIES = ("max-min", "raise")
_BY_USER = ("sinr_db", "rate", "channel_error")
_MOST_AXES = {"max_antenna_power": 1, "max_interference": 1, "primary_channels": 2, "primary_covariances": 3}
_KEYWORDS = (
    *_BY_USER,
    *_MOST_AXES,
    *("power_caps", "modulus", "max_outage", "array"),
    *OPTIONS,
    *("progress", "workers", "executor"),
)


class Job(NamedTuple):
    """What one transmitter knows of one block of subcarriers in one OFDM symbol.

    Attributes:
        users: `(users,)`, the place of each of its users among those of all transmitters.
        streams: `(users,)`, the stream that each wants.
        channels: `(subcarriers, users, antennas)`.
        primary_channels: `(subcarriers, primary users, antennas)`, with no rows if there are none.
        noise_power: `(users,)` watts.
        max_power: Watts on one subcarrier.
    """

    users: Index
    streams: Index
    channels: Complex
    primary_channels: Complex
    noise_power: Real
    max_power: np.float64

    def of(self, kept: NDArray[np.bool_]) -> "Job":
        """The job of some of its users."""
        return self._replace(
            users=self.users[kept],
            streams=self.streams[kept],
            channels=self.channels[:, kept],
            noise_power=self.noise_power[kept],
        )


class Policy:
    """Designs jobs through the batch path, and counts those that miss their targets.

    Args:
        if_unmet: `"max-min"` or `"raise"`.
        keywords: Those of `design_batch` that all jobs share.
    """

    def __init__(self, if_unmet: str, keywords: Mapping[str, Any]) -> None:
        if if_unmet not in _POLICIES:
            raise unknown_choice("if_unmet policy", if_unmet, _POLICIES)
        if "groups" in keywords:
            raise InputError(
                "Give the groups through MulticastStreamManagement(groups), the second argument."
            )
        for key in keywords:
            if key not in _KEYWORDS:
                raise unknown_choice("keyword", key, (*_KEYWORDS, "noise_power", "max_power", "subcarriers"))
        self._raises = if_unmet == "raise"
        self._keywords = {key: value for key, value in keywords.items() if value is not None}
        for key in self._keywords.keys() & _MOST_AXES:
            if as_numbers(self._keywords[key], key).ndim > _MOST_AXES[key]:
                raise InputError(
                    f"{key} has too many axes: it is the same for the whole grid. "
                    "Primary users' channels that vary go in each call, as h_primary."
                )
        self.num_designs = self.num_unmet = 0

    def weights(self, jobs: Iterable[Job], num_users: int, num_streams: int) -> Complex:
        """Finite weights, `(jobs, antennas, streams)`. Jobs that are the same are designed once."""
        places: dict[tuple[bytes, ...], int] = {}
        distinct: list[Job] = []
        order = []
        for job in jobs:
            order.append(places.setdefault(tuple(part.tobytes() for part in job), len(distinct)))
            if order[-1] == len(distinct):
                distinct.append(job)

        weights = np.zeros((len(distinct), distinct[0].channels.shape[-1], num_streams), complex)
        unmet = np.zeros(len(distinct), bool)
        alike: dict[tuple[int, bytes], dict[int, Job]] = defaultdict(dict)
        for place, whole in enumerate(distinct):
            job = whole.of(_reachable(whole))
            unmet[place] = len(job.users) < len(whole.users)
            if len(job.users):
                alike[len(job.channels), job.users.tobytes()][place] = job
        self.num_designs += sum(len(job.users) > 0 for job in distinct)
        self.num_unmet += int(unmet.sum())
        if self._raises and unmet.any():
            raise NoDesignError("A user's channel is zero, or a channel is not finite. Check the estimate.")

        for members in alike.values():
            rows, batch = np.array(list(members)), list(members.values())
            designs = self._design(batch, num_users)
            beams, missed = designs.weights[:, 0].copy(), np.flatnonzero(~designs.found[:, 0])
            self.num_unmet += int((~unmet[rows[missed]]).sum())
            if self._raises and len(missed):
                raise NoDesignError(
                    f"{len(missed)} of {len(batch)} designs miss their targets, and if_unmet is "
                    f'"raise". The first: {designs[missed[0], 0].reason}'
                )
            if len(missed) and self._keywords.get("goal") != "max-min":
                fallback = self._design([batch[row] for row in missed], num_users, goal="max-min")
                beams[missed] = fallback.weights[:, 0]
            entries = np.ix_(rows, np.arange(weights.shape[1]), np.array(designs.groups))
            weights[entries] = np.nan_to_num(beams)
        return weights[order]

    def _design(self, jobs: list[Job], num_users: int, **changes: Any) -> DesignBatch:
        """A batch of shape `(jobs, 1)`, from jobs with the same users and number of subcarriers."""
        first, keywords = jobs[0], self._keywords | changes
        for key in keywords.keys() & _BY_USER:
            keywords[key] = checks.one_each(keywords[key], key, num_users, "user")[first.users]
        if first.primary_channels.size:
            keywords["primary_channels"] = np.array([job.primary_channels for job in jobs])
        return design_batch(
            np.array([job.channels for job in jobs]),
            subcarriers=len(first.channels) if len(first.channels) > 1 else None,
            groups=first.streams,
            noise_power=np.array([[job.noise_power] for job in jobs]),
            max_power=np.array([[job.max_power] for job in jobs]),
            **keywords,
        )


def _reachable(job: Job) -> NDArray[np.bool_]:
    """The users that a design can serve: none, if a primary user's channel is unknown."""
    usable = np.isfinite(job.channels).all(axis=2) & job.channels.any(axis=2)
    return np.logical_and(usable.all(axis=0), np.isfinite(job.primary_channels).all())
