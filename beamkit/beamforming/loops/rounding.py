"""Weights from a discrete set: round those of the relaxation, improve them, back off, and round again.

The step is free, so it is chosen last: the largest that the limits allow, or the least that the targets need.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from beamkit.beamforming.goals.goal import Goal, Search
from beamkit.beamforming.results.verification import best_of, rank
from beamkit.beamforming.search import alphabets
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.merit import Merit
from beamkit.beamforming.search.moves import Moves
from beamkit.beamforming.search.request import Request
from beamkit.numeric import Complex
from beamkit.radio.hardware import digital_stage, independent_chains
from beamkit.radio.layout import weight_set_of, weights_shape
from beamkit.radio.metrics import gain_to_targets_db
from beamkit.radio.power_budget import with_margin
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import as_seen, iq_step_of, nearest_analog, shifter_gains

_ROUNDS = {"fast": (1, 6), "normal": (3, 10), "thorough": (12, 30)}  # once there is a design, and until then
_WORK = 1e7  # changes of forms that one pass tries
_SHARPNESS = (4, 16, 64)  # of the merit in each pass, over the root mean square of the integers
_MOST_TRIALS = 64  # roundings of each beam in a pass, for each ridge
_BAND_TURN = 0.02  # radians by which a block's beam may turn; a lone beam's phase is free
_SLIGHT_DB = (0.01, 0.1)  # a loss that is not worth another pass; the second for a large band
_LARGE_BAND = 10_000  # weights
_WORTH_A_CHANGE_DB = 0.1  # of integers that an outer loop has already checked
_FIRST_BACKOFF_DB, _MOST_BACKOFF_DB = 0.1, 6.0


def rounded(
    search: Search,
    goal: Goal,
    scenario: Scenario,
    request: Request,
    start: Candidate | None,
    guide: Candidate,
) -> Candidate:
    """The best integers found near `guide`, which `search` found for the scenario without them.

    A baseline's beams are only rounded. The result has no bound.
    """
    if not np.nan_to_num(guide.weights).any():
        return replace(Candidate.silent(scenario), stop_reason=guide.stop_reason)
    rng, plain = np.random.default_rng(request.seed), scenario.replace(iq_bits=None)
    ideal = rank(goal, replace(guide, scenario=plain))
    rounding = _Rounding(goal, scenario, request, ideal[1])
    best = rounding.near(guide, rng)
    backoff_db, source, is_hopeless = _FIRST_BACKOFF_DB, guide, bool(ideal[0])
    for done in range(1, _ROUNDS[request.effort][1]):
        is_enough = (done >= _ROUNDS[request.effort][0] or rounding.is_large) and not rank(goal, best)[0]
        if is_hopeless or is_enough or rounding.is_finished(best):
            break
        if (tighter := _backed_off(goal, plain, best, backoff_db)) is not None:
            quick = request.inner(effort="fast", tree=None, needs_bound=False).with_half_the_time()
            found = search(goal, tighter, quick, source)
            source, factor = (source, 0.5) if rank(goal, found)[0] else (found, 3)
            backoff_db = min(factor * backoff_db, _MOST_BACKOFF_DB)
        best = best_of(goal, best, rounding.near(source, rng, 2 ** rng.uniform(-0.3, 0.4)))
    if start and not request.baseline and (step := _step_of(scenario, start)):
        kept = rounding.near(start, rng, known_step=step)
        is_near = request.is_interim and _loss_db(goal, kept, rank(goal, best)[1]) < _WORTH_A_CHANGE_DB
        best = kept if is_near else best_of(goal, best, kept)
    return replace(best, history=guide.history, stop_reason=guide.stop_reason)


def _step_of(scenario: Scenario, start: Candidate) -> float | None:
    """The step of a start that the hardware can load as it is."""
    lacks_a_stage = (scenario.rf_chains and start.analog is None) or (
        scenario.surface and start.reflection is None
    )
    if lacks_a_stage or not start.weights.any():
        return None
    return iq_step_of(scenario, start.weights, start.analog)


def _loss_db(goal: Goal, found: Candidate, other: float) -> float:
    """How far a candidate is behind the second entry of another's `rank`."""
    (missed, own), sign = rank(goal, found), -1 if goal.maximised else 1
    return math.inf if missed else 0.0 if own <= other else float(goal.gap_db(sign * own, sign * other))


def _backed_off(goal: Goal, plain: Scenario, best: Candidate, backoff_db: float) -> Scenario | None:
    """Higher targets if the integers are no design, and lower caps where they reach them; or `None`."""
    tighter = None
    if goal.needs_targets and plain.targets.any() and rank(goal, best)[0]:
        tighter = plain = with_margin(plain, backoff_db)
    if (is_reached := best.metrics.interference > 0.99 * plain.max_interference).any():
        factors = 10 ** (-_MOST_BACKOFF_DB / 10 * math.sqrt(backoff_db / _MOST_BACKOFF_DB) * is_reached)
        tighter = plain.replace(max_interference=plain.max_interference * factors)
    return tighter


class _Rounding:
    """Rounds weights for one scenario. `ideal` is the second entry of the relaxation's `rank`."""

    def __init__(self, goal: Goal, scenario: Scenario, request: Request, ideal: float) -> None:
        self._goal, self._scenario, self._request, self._ideal = goal, scenario, request, ideal
        self.is_large = math.prod(weights_shape(scenario)) > _LARGE_BAND

    def is_finished(self, found: Candidate) -> bool:
        """Whether time is up, or there is next to nothing to gain."""
        return self._request.stopped or _loss_db(self._goal, found, self._ideal) <= _SLIGHT_DB[self.is_large]

    def near(
        self,
        guide: Candidate,
        rng: np.random.Generator,
        coarser: float = 1.0,
        known_step: float | None = None,
    ) -> Candidate:
        """The best of the nearest integers, and of what each pass of moves makes of them."""
        goal, scenario, request = self._goal, self._scenario, self._request
        analog = _analog(scenario, guide, is_fixed=request.analog is not None or known_step is not None)
        taper = 1.0 if scenario.taper is None else scenario.taper
        basis: Any = np.eye(scenario.num_antennas, dtype=complex) * taper if analog is None else analog
        wanted = digital_stage(basis, guide.weights).reshape(-1, basis.shape[1], scenario.num_columns).mT
        step, allowed = _alphabets(scenario, wanted, coarser, known_step)
        wanted, seen = wanted / step, as_seen(scenario.replace(iq_bits=None), guide.reflection)
        codes = np.array([alphabet.nearest(it) for alphabet, it in zip(allowed, wanted, strict=True)])
        size = max(1.0, float(np.sqrt(np.mean(np.abs(wanted) ** 2, where=wanted != 0))))

        def with_best_step() -> tuple[float, Candidate]:
            weights = (step * basis @ codes.mT).reshape(guide.weights.shape)
            factor = _best_factor(goal, seen, weights, Merit(goal, seen, step * codes @ basis.T, size))
            found = Candidate(scenario, factor * weights, analog=analog, reflection=guide.reflection)
            return factor * step, found

        best = with_best_step()[1]
        for sharpness in () if request.baseline else _SHARPNESS:
            if self.is_finished(best):
                break
            merit = Merit(goal, seen, step * codes @ basis.T, sharpness * size)
            for block, alphabet in enumerate(allowed):
                if request.stopped:
                    break
                moves = Moves(merit, block, alphabet, codes[block], step * basis)
                count = int(_WORK / (4 * codes.size * len(merit.values[block])))
                moves.round_again(_turned(wanted[block], count, size, rng, is_alone=len(codes) == 1))
                moves.move_entries(count)
            step, found = with_best_step()
            best = best_of(goal, best, found)
            if self.is_large and not rank(goal, best)[0] and request.effort == "fast":
                break
        return best


def _analog(scenario: Scenario, guide: Candidate, *, is_fixed: bool) -> Complex | None:
    """An analog stage for the guide that leaves only one digital stage: under a modulus, a chain per beam."""
    if (analog := guide.analog) is None or scenario.connection != "full":
        return analog
    columns, is_free = scenario.num_columns, not is_fixed and guide.weights.ndim == 2
    gains = shifter_gains(scenario)[:, 0]
    if weight_set_of(scenario).is_phase_only and is_free and analog.shape[1] >= columns:
        phases = guide.weights * guide.weights[gains.argmax()].conj()
        analog = nearest_analog(scenario, phases[:, np.arange(analog.shape[1]) % columns])
    return independent_chains(analog, gains)


def _alphabets(
    scenario: Scenario, wanted: Complex, coarser: float, step: float | None
) -> tuple[float, list[alphabets.Alphabet]]:
    """A step for `(blocks, columns, entries)`, unless one is given, and the alphabet of each block."""
    allowed, bits, shape = weight_set_of(scenario), scenario.iq_bits or 0, wanted.mT.shape
    used = np.ones(wanted.shape[1:], bool) if scenario.rf_chains else allowed.support(shape).T
    sizes = np.abs(wanted)
    if not allowed.is_phase_only:
        step = step or coarser * alphabets.integer_step(wanted, bits)
        return step, [alphabets.Integers(bits, used, allowed.bits)] * len(wanted)
    step = step or alphabets.circle_step(wanted, bits, allowed.bits) * (1 if allowed.modulus else coarser)
    is_used = np.broadcast_to(used, sizes.shape)
    if scenario.rf_chains and scenario.connection == "full":
        is_used = np.arange(shape[1]) == sizes.argmax(axis=-1, keepdims=True)
    pairs = zip(wanted / step, is_used, strict=True)
    return step, [alphabets.circles(beams, own, bits, allowed.bits) for beams, own in pairs]


def _turned(beams: Complex, count: int, size: float, rng: np.random.Generator, *, is_alone: bool) -> Complex:
    """Copies with other phases and slightly other gains, each of which rounds otherwise."""
    shape = 4 * min(count + 1, _MOST_TRIALS), len(beams), 1
    turns = rng.uniform(-1, 1, shape) * (np.pi if is_alone else _BAND_TURN)
    return beams * np.exp(1j * turns + rng.normal(0, 0.2 / size, shape))


def _best_factor(goal: Goal, seen: Scenario, weights: Complex, merit: Merit) -> float:
    """The best factor on all weights. If none meets the targets, they stay as they are, within the limits."""
    low, high = merit.power_range()
    if (goal.maximised and not goal.is_own) or low >= high:
        return math.sqrt(high) if high < math.inf else 1.0
    factor = 1.0
    if seen.targets.any():
        factor = 10 ** (gain_to_targets_db(seen, weights) / 10)
    elif low:
        factor = 0.0
    if goal.is_own:  # less power need not be better
        factor = max(factor, 1.0)
    return math.sqrt(min(max(factor, low), high))
