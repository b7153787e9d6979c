"""Designs stacks of jobs, with a fallback where the targets cannot be met, and keeps count of the misses."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from beamkit.beamforming.batch.alike import taken
from beamkit.beamforming.batch.designer import design_items
from beamkit.beamforming.batch.items import Items
from beamkit.beamforming.batch.result import DesignBatch
from beamkit.beamforming.batch.stacked import Needs
from beamkit.beamforming.goals import goal_named
from beamkit.beamforming.results import advice, caveats
from beamkit.errors import NoDesignError, unknown_choice
from beamkit.gradients.weights import DEGENERATE, differentiable
from beamkit.link.jobs import Jobs
from beamkit.link.keywords import Keywords
from beamkit.link.links import Links
from beamkit.numeric import Mask, Real
from beamkit.radio.combining import can_rotate
from beamkit.radio.units import to_db

TOLERANCE_DB = 1e-4
"""A smaller miss is a design's tolerance, or the round-off of an estimate in single precision."""

_FAULTY = "A user's channel is zero, or a channel is not finite. Check the estimate."
_NOT_FOUND = "No design was found that meets them within the limits."
_UNEQUAL = (
    "A user's streams get unequal SINRs, so one MCS may not suit them all: weights cannot be rotated if they "
    "are phase-only or quantised, or if subcarriers share them."
)
_NUMBER = re.compile(r"-?\d[\d.]*(e[+-]?\d+)?")
_POLICIES = ("max-min", "raise")
_UNMET = "unmet targets"

Reason = Callable[[], str]
"""Says why a design missed a target. That can take long, so it is called only for a warning."""


class Designs(NamedTuple):
    """What was made of a stack of jobs.

    Attributes:
        weights: `(jobs, beams * streams, antennas of a transmitter)`, finite, in the channels' precision;
            or a tensor with their gradient, in double precision.
        sinr_db: `(jobs, users)`, by the design's own account; NaN where it sends nothing.
        unmet: `(jobs,)`: where the design itself misses a target.
        reason: That of the first of those.
    """

    weights: Any
    sinr_db: Real
    unmet: Mask
    reason: Reason


class JobDesigner:
    """Designs jobs as batches, and gives each warning once.

    Args:
        if_unmet: `"max-min"` or `"raise"`.
        keywords: What all jobs share.
    """

    def __init__(self, if_unmet: str, keywords: Keywords) -> None:
        if if_unmet not in _POLICIES:
            raise unknown_choice("if_unmet policy", if_unmet, _POLICIES)
        self._raises, self._keywords = if_unmet == "raise", keywords
        self._warned: set[str] = set()
        self.num_designs = self.num_unmet = 0

    def design(self, jobs: Jobs, links: Links, targets: Real, tensors: Jobs | None) -> Designs:
        """The weights of a stack with linear `targets`, `(jobs, users)`. It is counted only if it raises.

        `tensors` are the `jobs` with their gradients, if any is needed.
        """
        count, _, users, _, antennas = jobs.channels.shape
        if self._raises and jobs.is_faulty.any():
            raise self._refusal(jobs.is_faulty, _FAULTY)
        if not users:
            nothing = np.zeros((count, 0, antennas // links.transmitters), jobs.channels.dtype)
            nothing = torch.from_numpy(nothing).cdouble() if tensors else nothing
            return Designs(nothing, np.zeros((count, 0)), jobs.is_faulty, lambda: _FAULTY)

        goal = self._keywords.goal
        # The least power is the same without its limit, and a search that cannot succeed is the slowest.
        lifts_limit = goal.is_total_power and links.transmitters == 1 and not (self._raises or tensors)
        items = self._items(jobs, links, {"max_power": None} if lifts_limit else {})
        designs, weights = self._run(items, jobs, links, tensors)
        found = designs.found[:, 0] & (not lifts_limit or designs.power[:, 0] <= jobs.max_power[:, 0])
        self._warn_about_units(items, np.where(found & goal.saves_power, designs.power[:, 0], np.nan))
        if self._raises and not found.all():
            raise self._refusal(~found, designs[found.argmin(), 0].reason)

        sinr_db = designs.sinr_db[:, 0].copy()
        if goal.needs_targets and targets.all() and len(missed := np.flatnonzero(~found)):
            weights, tensors = (weights.clone(), tensors.take(missed)) if tensors else (weights.copy(), None)
            designs, weights[missed] = self._best_margin(jobs.take(missed), links, targets[missed], tensors)
            sinr_db[missed] = designs.sinr_db[:, 0]
            found[missed] = (sinr_db[missed] > to_db(targets[missed]) - TOLERANCE_DB).all(axis=1)

        def reason() -> str:
            if jobs.is_faulty.any():
                return _FAULTY
            return (not designs.found.all() and designs[designs.found.argmin(), 0].reason) or _NOT_FOUND

        weights = weights if tensors or found.all() else np.nan_to_num(weights)
        return Designs(weights, sinr_db, jobs.is_faulty | ~found, reason)

    def count(self, unmet: Mask, reason: Reason | None = None) -> None:
        """Add designs to the totals, and warn of the first that are `unmet`, if a `reason` is given."""
        self.num_designs += len(unmet)
        self.num_unmet += int(unmet.sum())
        if reason and unmet.any() and _UNMET not in self._warned:
            self.warn_once(
                _UNMET,
                f"SINR targets were missed in {self.num_unmet} of {self.num_designs} designs so far. "
                f"num_unmet counts such designs, and this warning is not repeated. The first: {reason()}",
            )

    def _best_margin(
        self, jobs: Jobs, links: Links, targets: Real, tensors: Jobs | None
    ) -> tuple[DesignBatch, Any]:
        """The designs that come nearest to their targets: in SINR, or with several streams in rate."""
        if links.streams == 1:
            items, goal = self._items(jobs, links, {"rate_weights": None}), "max-min"
        else:
            in_proportion = {"rate": None, "rate_weights": np.log2(1 + targets)[:, None]}
            items, goal = self._items(jobs, links, in_proportion), "max-min-rate"
        return self._run(items, jobs, links, tensors, goal)

    def _items(self, jobs: Jobs, links: Links, changes: dict[str, Any]) -> Items:
        """A batch of the shape `(jobs, 1)`."""
        keywords = self._keywords.for_jobs(jobs, links) | changes
        subcarriers = jobs.channels.shape[1] if jobs.channels.shape[1] > 1 else None
        is_joint = links.transmitters > 1
        limits = self._keywords.cap_limits(jobs.max_power, keywords["power_caps"]) if is_joint else None
        if links.rx_antennas == 1:
            return Items(jobs.channels[:, :, :, 0], keywords, subcarriers, limits)
        return Items(jobs.channels, keywords | {"streams": links.streams}, subcarriers, limits)

    def _run(
        self, items: Items, jobs: Jobs, links: Links, tensors: Jobs | None, goal: Any = None
    ) -> tuple[DesignBatch, Any]:
        """The designs for the block's goal or for a fallback `goal`, and their `Designs.weights`."""
        own, options = self._keywords.goal, self._keywords.options | ({"goal": goal} if goal else {})
        shares_an_mcs = not goal and links.streams > 1 and (own.is_least_rate or not own.needs_targets)
        rotates = shares_an_mcs and can_rotate(items.blank)
        if shares_an_mcs and not rotates:
            self.warn_once(_UNEQUAL, _UNEQUAL)
        needs = Needs(history=False, bounds=False, second_try=self._raises, equal_streams=rotates)
        beams = np.empty((len(items), items.blank.num_columns, items.blank.num_antennas), jobs.channels.dtype)
        designs = design_items(items, needs, out=beams.mT, **options)
        weights = designs.weights[:, 0]
        if tensors:
            given, chosen = self._as_keywords(tensors, links, items), goal_named(goal) if goal else own
            if chosen.needs_targets:  # without a second try, a failed search leaves its last weights
                weights = np.where(designs.found[..., None], weights, np.nan)
            weights, is_degenerate = differentiable(items, chosen, weights, given, equal_streams=rotates)
            if is_degenerate.any():
                self.warn_once(DEGENERATE, f"Some designs have {DEGENERATE} This warning is not repeated.")
        return designs, _own_weights(weights, jobs, links)

    def _as_keywords(self, tensors: Any, links: Links, items: Items) -> dict[str, Any]:
        """The tensors of some jobs, as `items` holds their values."""
        given = {
            "H": tensors.channels.squeeze(3),
            "primary_channels": tensors.primary_channels,
            "noise_power": tensors.noise_power[:, None],
            "error_covariance": tensors.variances[:, None],
        }
        if links.transmitters == 1:
            given["max_power"] = tensors.max_power
        else:
            given["power_caps"] = self._keywords.cap_limits(tensors.max_power, items.blank.power_caps)
        return {name: it for name, it in given.items() if it.numel()}

    def _refusal(self, unmet: Mask, reason: str | None) -> NoDesignError:
        self.count(unmet)
        return NoDesignError(
            f'{unmet.sum()} of {len(unmet)} designs miss their targets, and if_unmet is "raise". '
            f"The first: {reason}"
        )

    def _warn_about_units(self, items: Items, least_power: Real) -> None:
        """Give the warnings of the job with the median power, since wrong units affect all."""
        job = int(least_power.argsort()[np.isfinite(least_power).sum() // 2])
        power = None if np.isnan(least_power[job]) else float(least_power[job])
        messages = [it for it in advice.warnings(items.scenario(job), power) if it not in caveats.OF_MASKS]
        for message in messages + [caveats.MASK_IN_A_GRID] * bool(items.blank.eirp_masks):
            self.warn_once(_NUMBER.sub("", message), message)

    def has_warned(self, kind: str) -> bool:
        """Whether this block has given a warning of that `kind`."""
        return kind in self._warned

    def warn_once(self, kind: str, message: str) -> None:
        """Warn, unless this block has already given a warning of that `kind`."""
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, stacklevel=1)


def _own_weights(weights: Any, jobs: Jobs, links: Links) -> Any:
    """`Designs.weights`: each beam on the antennas of its transmitter, which is the same in all jobs."""
    beams, senders = weights.mT, links.senders[jobs.groups[0]].repeat(links.streams)
    by_sender = beams.reshape(len(beams), len(senders) * links.transmitters, -1).swapaxes(0, 1)
    return taken(by_sender, np.arange(len(senders)) * links.transmitters + senders).swapaxes(0, 1)
