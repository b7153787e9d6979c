"""As many users as can be served together, with the least power found for them.

Two greedy passes give a first set: one admits the users whom the beams so far come nearest to serving, and
one drops those with the largest dual weights in each failure, as in Matskani, Sidiropoulos, Luo and Tassiulas
(2009), and then admits again. Every proof of infeasibility names a conflict: users who cannot all be served.
A search then proposes sets, one user larger, that hold no known conflict, until one can be served, none is
left, or the effort is spent. The largest set that holds no conflict is the bound.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming import wording
from beamkit.beamforming.compiler.rows import USER
from beamkit.beamforming.goals import DEFAULT_GOAL, goal_named
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.goals.hitting_set import hitting_set, smallest_hitting_size
from beamkit.beamforming.loops.exchange import least_power
from beamkit.beamforming.results.data import DesignData
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Request
from beamkit.beamforming.search.solving import extra_solves
from beamkit.numeric import Complex, Index, Mask, Real
from beamkit.qcqp.problem import TOLERANCE
from beamkit.radio import band
from beamkit.radio.groups import own_columns
from beamkit.radio.layout import kept_columns
from beamkit.radio.metrics import LinkMetrics, meets_target
from beamkit.radio.power_budget import power_allowed, power_alone
from beamkit.radio.scenario import Scenario, columns_for
from beamkit.radio.stages import as_seen, has_hardware
from beamkit.radio.units import to_db
from beamkit.solvers import efforts
from beamkit.solvers.efforts import Effort
from beamkit.solvers.structured.utilities import Utility
from beamkit.text import counted

_LEAST_SURPLUS = 16
_HARDWARE_COST = 10  # solves without hardware that take as long as one with it


class MostUsers(Goal):
    """Maximise the number of users whose targets are met, subject to every constraint."""

    quantity, heading, unit, column = "Users served", "Served", "users", "served"
    limit = "no design serves more than"
    maximised = chooses_users = True

    def utility(self, scenario: Scenario) -> Utility:
        """That of each set of users."""
        return goal_named(DEFAULT_GOAL).utility(scenario)

    def optimise(self, scenario: Scenario, request: Request, start: Candidate | None) -> Candidate:
        """The largest set found. It takes any scenario, since it only asks for the least power of some users.

        A group with no served user gets a zero beam, unless a constraint depends on that beam.
        """
        admission = _Admission(scenario, request)
        if start is not None and (reached := _reached(start) & admission.candidates).any():
            admission.admit(reached, start)
        if admission.candidates.any() and not admission.admit_all(start):
            admission.grow(_nobody(scenario))
            admission.grow(admission.shrink())
            admission.exchange()
            is_open = admission.served.sum() < admission.candidates.sum() == admission.bound()
            if is_open and request.effort != "fast" and not request.stopped:
                admission.admit(admission.candidates, start, request.effort)  # as "min-power" would
        bound = admission.bound()
        if admission.served.any() and not request.stopped:
            admission.admit(admission.served, admission.best, request.effort)
        elif not bound:
            admission.best.duals = least_power(scenario, request.inner(effort="fast")).duals
        best = replace(admission.best, bound=float(bound), infeasible=not bound)
        return replace(best, history=tuple(request.log.steps), stop_reason=request.stop_reason)

    def value(self, scenario: Scenario, weights: Complex, metrics: LinkMetrics, served: Mask | None) -> Any:
        return float(scenario.num_users if served is None else served.sum())

    def gap_db(self, value: Any, bound: Any) -> Any:
        return math.nan

    def is_exact(self, scenario: Scenario, weights: Complex, value: Any, bound: Any) -> Any:
        return value == bound

    def format(self, value: float) -> str:
        return f"{value:.0f} users"

    def achieved(self, design: DesignData) -> str:
        return f"{design.served.sum()} of {len(design.served)} users served"

    def report_rows(self, design: DesignData) -> list[tuple[str, str]]:
        left_out = np.flatnonzero(~design.served)
        rows = [(self.heading, f"{design.served.sum()} of {counted(len(design.served), 'user')}")]
        return rows + [("Left out", wording.who(design.scenario.users, left_out))] * bool(len(left_out))


class _Admission:
    """The best set so far, as a candidate for the whole scenario, and the conflicts that have been proved."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self._scenario, self._request, self._needs = scenario, request, power_alone(scenario)
        self._conflicts: list[Mask] = []
        self._tried: dict[tuple[bytes, Effort], Candidate] = {}
        cost = 1 + _HARDWARE_COST * has_hardware(scenario)
        self._extra_solves = extra_solves(scenario, request.effort) // cost
        allowed = power_allowed(scenario) * (1 + TOLERANCE)
        self.candidates = np.isfinite(self._needs) & (self._needs <= allowed)
        self.best = _nobody(scenario)

    @property
    def served(self) -> Mask:
        return _served(self.best)

    def admit(self, users: Mask, start: Candidate | None = None, effort: Effort = "fast") -> Candidate:
        """Try to serve some users; keep them if they are the best set so far, or else note their conflict."""
        if start is None and (known := self._tried.get((users.tobytes(), effort))):
            return known
        part = self._scenario.select(users)
        if start is not None:
            weights = start.weights[..., _columns(self._scenario, users)]
            start = Candidate(part, weights, analog=start.analog, reflection=start.reflection)
        found = least_power(part, self._request.inner(effort=effort), start)
        self._tried[users.tobytes(), effort] = found
        if found.feasible:
            whole = _for_everyone(self._scenario, users, found)
            if (_served(whole).sum(), -whole.power * (1 - 1e-6)) > (self.served.sum(), -self.best.power):
                self.best = whole
        elif found.infeasible:
            conflict = users.copy()
            conflict[users] = _dual_weights(found) > 0
            self._conflicts.append(conflict if conflict.any() else users.copy())
        self._request.record(float(self.served.sum()), 0.0, f"{self.served.sum()} users served")
        return found

    def admit_all(self, start: Candidate | None) -> bool:
        """Whether every candidate was served. No solve is spent on more than the antennas can keep apart."""
        room = self.candidates.sum() <= self._most_by_dimensions()
        return bool(room) and self.admit(self.candidates, start).feasible

    def grow(self, known: Candidate) -> None:
        """Add to a set that can be served, cheapest first, in steps that double while they succeed."""
        waiting = self._cheapest_first(np.flatnonzero(self.candidates & ~_served(known)), known)
        refusals_left = efforts.REFUSED_USERS[self._request.effort] + self._extra_solves // 2
        groups = self._scenario.membership
        step, growth = 1, 2
        while len(waiting) and refusals_left and not (self._request.stopped and self.served.any()):
            larger = _served(known).copy()
            larger[waiting[:step]] = True
            is_ruled_out = any(larger[conflict].all() for conflict in self._conflicts)
            has_beams = np.isin(groups[larger], groups[_served(known)]).all()
            if not is_ruled_out and (attempt := self.admit(larger, known if has_beams else None)).feasible:
                known = _for_everyone(self._scenario, larger, attempt)
                waiting = self._cheapest_first(waiting[~_served(known)[waiting]], known)
                step, growth = growth * step, 2
            else:
                growth = 1
                waiting = waiting if step > 1 else waiting[1:]
                step, refusals_left = max(1, min(step, len(waiting)) // 2), refusals_left - 1

    def shrink(self) -> Candidate:
        """From well over the best set, drop the tenth with the largest dual weights until it is feasible."""
        users = self.served.copy()
        others = self._cheapest_first(np.flatnonzero(self.candidates & ~users), self.best)
        surplus = max(int(efforts.SURPLUS_USERS[self._request.effort] * users.sum()), _LEAST_SURPLUS)
        users[others[:surplus]] = True
        while users.any() and not self._request.stopped:
            if (attempt := self.admit(users)).feasible:
                return _for_everyone(self._scenario, users, attempt)
            worst_first = np.lexsort((-self._needs[users], -self._share_of_failure(attempt)))
            users[np.flatnonzero(users)[worst_first[: max(1, users.sum() // 10)]]] = False
        return _nobody(self._scenario)

    def exchange(self) -> None:
        """Try sets one user larger than the best that hold no known conflict, those most like it first."""
        unproved: list[Mask] = []
        for _ in range(self._extra_solves):
            if self.served.sum() >= self._most_by_dimensions() or self._request.stopped:
                return
            order = np.lexsort((-self._needs, self.served))
            order = order[self.candidates[order]]  # those who are most readily left out come first
            spare = len(order) - int(self.served.sum()) - 1
            dropped, _ = hitting_set(_as_bits([*self._conflicts, *unproved], order), spare)
            if dropped is None:
                return
            kept = [user for bit, user in enumerate(order) if not dropped >> bit & 1]
            users = np.isin(np.arange(len(self.served)), kept[spare - dropped.bit_count() :])
            attempt = self.admit(users, None, self._request.effort)
            if not (attempt.feasible or attempt.infeasible):
                unproved.append(users)

    def bound(self) -> int:
        """The size of the largest set that nothing proved rules out."""
        (order,) = self.candidates.nonzero()
        by_conflicts = len(order) - smallest_hitting_size(_as_bits(self._conflicts, order))
        return max(int(self.served.sum()), min(by_conflicts, self._most_by_dimensions()))

    def _most_by_dimensions(self) -> int:
        """Users of different groups with exact channels obey `sum γ / (1 + γ) < antennas`.

        So each group takes at least its least share, which is spread here over its candidates.
        """
        scenario, groups = self._scenario, self._scenario.membership[self.candidates]
        exact = len(scenario.users.rows) == len(scenario.users.owner) and scenario.channel_error is None
        exact &= not scenario.block  # there users can take turns
        least = np.ones(scenario.num_groups)
        np.minimum.at(least, groups, (scenario.targets / (1 + scenario.targets))[self.candidates])
        shares = exact * least[groups] / np.bincount(groups)[groups]
        return int((np.sort(shares).cumsum() <= scenario.num_antennas).sum())

    def _cheapest_first(self, waiting: Index, known: Candidate) -> Index:
        """`waiting`, by the power that would make up the amplitude that each one misses under `known`."""
        scenario, owner = as_seen(self._scenario, known.reflection), self._scenario.users.owner
        received = band.received(scenario, known.weights) / scenario.noise_power[owner, None]
        own = own_columns(scenario.membership[owner], scenario.num_columns, scenario.streams or 1)
        signal = np.vecdot(received, own)
        missing = np.sqrt(1 + (received.sum(axis=1) - signal)) - np.sqrt(signal / scenario.targets[owner])
        missing = scenario.users.per_user(missing.clip(0), np.add if scenario.block else np.maximum)
        costs = self._needs[waiting] * missing[waiting] ** 2
        return waiting[costs.argsort(kind="stable")]

    def _share_of_failure(self, failed: Candidate) -> Real:
        """Each user's part in a failure: its multiplier, or failing that the dB by which it falls short.

        Multipliers say nothing of why a baseline's beams fail where others might not.
        """
        duals = failed.duals
        if duals and (failed.infeasible or not (duals.values is None or self._request.baseline)):
            return _dual_weights(failed)
        return to_db(failed.scenario.targets) - failed.metrics.sinr_db


def _nobody(scenario: Scenario) -> Candidate:
    return replace(Candidate.silent(scenario), served=np.zeros(scenario.num_users, bool))


def _served(found: Candidate) -> Mask:
    assert found.served is not None
    return found.served


def _reached(found: Candidate) -> Mask:
    """The users whose targets a candidate meets; none if it lacks its reflection."""
    if found.scenario.surface and found.reflection is None:
        return np.zeros(found.scenario.num_users, bool)
    return meets_target(as_seen(found.scenario, found.reflection), found.weights)


def _dual_weights(found: Candidate) -> Real:
    """Each user's weight in the multipliers; equal ones if a proof has none."""
    count = found.scenario.num_users
    weights = found.duals.by_owner()[USER] if found.duals else np.ones(count)
    return np.pad(weights, (0, count - len(weights)))


def _columns(scenario: Scenario, users: Mask) -> Index:
    return kept_columns(scenario, columns_for(scenario, users))


def _for_everyone(scenario: Scenario, users: Mask, part: Candidate) -> Candidate:
    """A feasible candidate for `users`, with everyone else whom its weights reach anyway."""
    whole = replace(part, scenario=scenario, weights=Candidate.silent(scenario).weights, relaxed=None)
    whole.weights[..., _columns(scenario, users)] = part.weights
    whole.served = users | _reached(whole)
    whole.duals = part.duals if (whole.served == users).all() else None
    return whole


def _as_bits(sets: list[Mask], order: Index) -> list[int]:
    """Each set as an integer whose bit `i` stands for the user `order[i]`."""
    packed = (np.packbits(users[order], bitorder="little") for users in sets)
    return [int.from_bytes(it.tobytes(), "little") for it in packed]
