"""Balls of channels in the exchange method: the worst channel of a receiver becomes one more receiver.

With subcarriers, that receiver has the worst channel of each. In the total leakage, the cases of a primary
user count with shares that add up to 1, since such a mean is never above the worst case.
"""

import math
from dataclasses import replace

import numpy as np

from beamkit.beamforming.compiler import memory
from beamkit.beamforming.compiler.compiled import compile_scenario
from beamkit.beamforming.compiler.relaxation import is_qcqp
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex, Index, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio import balls
from beamkit.radio.balls import Cases
from beamkit.radio.groups import own_columns
from beamkit.radio.metrics import LinkMetrics, common_nats, gain_to_targets_db, measure
from beamkit.radio.power_budget import fixed_power
from beamkit.radio.receivers import Receivers
from beamkit.radio.scenario import Scenario, with_targets
from beamkit.radio.units import from_db
from beamkit.solvers import driver, efforts

_CLOSE = 1e-3  # the share by which the worst case may differ from the cases so far: 0.004 dB
_PATIENCE, _GROWTH = 20, 1.15  # after so many rounds, that share grows by this factor in each
_MARGIN = 1.5  # times the last such difference: by this much, targets and caps are tightened at the end
_KEPT = 10  # added cases per user and beam: those with the lowest SINR. With fewer, large balls cycle
_SHARPENINGS = {"fast": 0, "normal": 3, "thorough": 12}
_NOISE_SHARE = 0.2
_WORK = 2e3  # per link and cube of the beams


class WorstChannels:
    """The balls of a scenario without a surface, as a `Continuum` of the exchange method."""

    def __init__(self, goal: Goal, scenario: Scenario) -> None:
        self._goal, self._scenario, given = goal, scenario, balls.radii(scenario)
        self._edge, self._rounds, self._margin = balls.scaled_to_the_edge(scenario), 0, 0.0
        self._users = balls.as_cases(self._edge.users) if "error_radius" in given else None
        self._primary = balls.as_cases(self._edge.primary_users) if "primary_error_radius" in given else None
        self._leaks = self._primary is not None and goal.utility(scenario).form is not None
        self._extensions, self._kept = 0, _KEPT * scenario.num_groups
        self._noise: Real | None = None

    def check_work(self) -> float:
        links = len(self._edge.users.owner) + len(self._edge.primary_users.owner)
        return _WORK * links * self._scenario.num_columns**3

    def sampling_work(self) -> float:
        return 0.0

    def first(self, relaxed: Scenario) -> Scenario:
        if self._leaks and self._primary is not None:
            self._primary = self._all_around(self._primary)
        return self._with_cases(relaxed)

    def tightened(self, relaxed: Scenario) -> Scenario:
        """The cases close in on the balls from inside, so only a small margin makes weights hold exactly.

        At high SNR, a search would give up much to null the few cases, and gain nothing in the balls. So the
        noise is raised until the beams have settled once.
        """
        if self._noise is not None and self._users is not None:
            relaxed = relaxed.replace(noise_power=self._noise[self._users.origins])
        if not self._margin:
            return relaxed
        if self._primary is not None:
            relaxed = relaxed.replace(max_interference=relaxed.max_interference / (1 + self._margin))
        is_raised = self._users is not None and self._goal.needs_targets
        return with_targets(relaxed, relaxed.targets * (1 + self._margin * is_raised))

    def extended(self, relaxed: Scenario, weights: Complex) -> tuple[Scenario, float]:
        """Weights pass if they keep every target and cap, and lose little of their objective in the balls."""
        worst, cases = self._worst(weights), balls.nominal(relaxed, _limits=())
        splits = self._scenario.common_stream  # then no one channel is a user's worst
        true, known = measure(self._scenario if splits else worst, weights), measure(cases, weights)
        overs = true.interference / worst.max_interference
        broken = max(overs.max(initial=0), _ratio(-true.margin_db) * self._goal.needs_targets) - 1
        value = self._goal.value(worst, weights, true, None)
        promised = self._goal.value(cases, weights, known, None)
        loss = 0.0 if value == promised else _ratio(abs(self._goal.gap_db(value, promised))) - 1
        self._rounds += 1
        close = _CLOSE * _GROWTH ** max(0, self._rounds - _PATIENCE)
        if broken <= TOLERANCE / 2 and loss <= close:
            was_noisier, self._noise, self._rounds, self._margin = self._noise is not None, None, 0, 0.0
            return relaxed, 1 + _CLOSE * was_noisier
        if not self._extensions and self._goal.maximised:
            self._noise = _raised_noise(self._scenario, true.power)
        self._extensions += 1
        if self._users is not None:
            is_short = from_db(true.sinr_db) * (1 + _CLOSE / 4) < self._promised_sinr(known)
            room = _room_of_both(cases, weights, known) if splits else known.sinr_db
            kept = _lowest(self._users, room, self._kept)
            self._users = _joined(kept, worst.users, np.flatnonzero(is_short))
            if splits:
                for_common = balls.with_worst_users(self._scenario, weights, for_common=True)
                least = common_nats(cases, weights).min()
                added = np.flatnonzero(common_nats(for_common, weights) < least)
                self._users = _joined(self._users, for_common.users, added)
        if self._primary is not None:
            added = np.flatnonzero((overs * (1 + self._margin) > 1) | self._leaks)
            self._primary = _joined(self._primary, worst.primary_users, added, 2 / (self._extensions + 3))
        difference = max(broken, 0) + self._margin
        self._margin = _MARGIN * difference if difference < close else 0.0
        return self._with_cases(relaxed), 1 + max(broken, loss)

    def with_those_of_the_relaxation(self, relaxed: Scenario, request: Request) -> Scenario:
        """With the channels that are worst for the semidefinite relaxation. They raise the bound on power."""
        scenario, groups = self._scenario, self._scenario.num_columns
        for _ in range(_SHARPENINGS[request.effort] * (self._goal.is_total_power and is_qcqp(scenario))):
            compiled = compile_scenario(relaxed)
            if request.stopped or memory.work(compiled) > efforts.EXTRA_WORK[request.effort]:
                break
            if (points := driver.relaxed_points(compiled.problem, request.clock.share(0.25))) is None:
                break
            weights = np.stack([compiled.weights(it) for it in points], axis=-1).reshape(
                -1, groups * len(points)
            )
            worst = self._worst(weights)
            if (users := self._users) is not None:
                received = users.received(weights).reshape(-1, groups, len(points)).sum(axis=2)
                signal = np.vecdot(received, own_columns(users.per_link(relaxed.membership), groups))
                sinr = signal / (received.sum(axis=1) - signal + users.per_link(relaxed.noise_power))
                kept = _lowest(users, users.per_user(sinr, np.minimum), self._kept)
                self._users = _joined(kept, worst.users, np.arange(scenario.num_users))
            if self._primary is not None:
                everyone = np.arange(scenario.num_primary_users)
                self._primary = _joined(self._primary, worst.primary_users, everyone)
            relaxed = self._with_cases(relaxed)
            if len(points) == 1:  # the relaxation is a design
                break
        return relaxed

    def repaired(self, weights: Complex) -> Complex:
        """The weights turned down to keep the caps, or scaled to meet the targets, if that is enough."""
        scenario = self._scenario
        if fixed_power(scenario):
            return weights
        if (over := (measure(scenario, weights).interference / scenario.max_interference).max(initial=0)) > 1:
            return weights / np.sqrt(over)
        if not self._goal.needs_targets:
            return weights
        may_lower = self._goal.is_total_power and not scenario.eirp_masks
        return weights * 10 ** (gain_to_targets_db(scenario, weights, may_lower=may_lower) / 20)

    def _worst(self, weights: Complex) -> Scenario:
        """The worst channels, without the limits that do not depend on them."""
        worst = balls.with_worst_primary_users(balls.with_worst_users(self._scenario, weights), weights)
        return balls.nominal(worst, _limits=())

    def _promised_sinr(self, known: LinkMetrics) -> Real:
        """`(users,)`: what the weights were designed to give each user."""
        scenario, goal = self._scenario, self._goal
        wanted = scenario.targets * (1 + self._margin if goal.needs_targets else _ratio(known.margin_db))
        return np.maximum(wanted, goal.is_rate * np.expm1(math.log(2) * known.rates)[scenario.membership])

    def _with_cases(self, relaxed: Scenario) -> Scenario:
        masked = balls.nominal(self._scenario, eirp_masks=relaxed.eirp_masks)
        return balls.with_cases(masked, self._users, self._primary)

    def _all_around(self, edge: Cases) -> Cases:
        """With errors in both directions along each antenna, so that no beam leaks nothing."""
        radius, count = self._scenario.primary_error_radius, self._scenario.num_antennas
        assert radius is not None
        centre, cases = edge.rows / (1 + radius[edge.owner, None]), edge
        length = radius[edge.owner, None] * np.linalg.norm(centre, axis=1, keepdims=True)
        for k, step in enumerate(np.vstack([np.eye(count), -np.eye(count)])):
            cases = _joined(
                cases, replace(edge, rows=centre + length * step), np.flatnonzero(radius), 1 / (k + 2)
            )
        return cases


def _raised_noise(scenario: Scenario, power: float) -> Real | None:
    """`(users,)`: the noise, or a share of the most that the errors can receive; `None` if that is less."""
    if scenario.error_radius is None:
        return None
    gains = scenario.users.per_user(scenario.users.gains(), np.minimum)
    least = _NOISE_SHARE * power * scenario.error_radius**2 * gains
    return np.maximum(scenario.noise_power, least) if (least > scenario.noise_power).any() else None


def _ratio(decibels: float) -> float:
    """A finite ratio, which is huge for NaN."""
    return float(10 ** (np.fmin(decibels, 600) / 10))


def _room_of_both(cases: Scenario, weights: Complex, known: LinkMetrics) -> Real:
    """By how many nats each case exceeds its group's rate or the common one, whichever is less."""
    common = common_nats(cases, weights)
    own = np.log1p(from_db(known.sinr_db)) - math.log(2) * known.rates[cases.membership]
    return np.minimum(own, common - common.min())


def _lowest(cases: Cases, values: Real, count: int) -> Cases:
    """Each receiver's first case, and the `count` others with the lowest values."""
    is_first = np.arange(len(cases)) == cases.origins
    order = np.lexsort((values, ~is_first, cases.origins))
    ranks = np.arange(len(order)) - cases.origins[order].searchsorted(cases.origins[order])
    return cases.take(np.sort(order[ranks <= count]))


def _joined(cases: Cases, worst: Receivers, added: Index, share: float = 0.5) -> Cases:
    """The cases, and the `worst` channels of the receivers `added`, which take `share` of their leakage."""
    rows = np.concatenate([cases.rows, worst.take(added).rows])
    shares = np.append(cases.shares * (1 - share * np.isin(cases.origins, added)), np.full(len(added), share))
    return replace(cases.take(np.append(np.arange(len(cases)), added)), rows=rows, shares=shares)
