"""The designs against which others are judged: without the hardware, or without an error radius."""

import numpy as np

from beamkit.beamforming.compiler.relaxation import keeps_the_weights
from beamkit.beamforming.goals.goal import Goal
from beamkit.beamforming.loops import margins
from beamkit.beamforming.results.verification import Verdict, verify
from beamkit.beamforming.search.candidate import Candidate
from beamkit.beamforming.search.request import Log, Request
from beamkit.parallel.blas import one_blas_thread
from beamkit.radio.balls import nominal
from beamkit.radio.power_budget import fixed_power, power_allowed
from beamkit.radio.scenario import Scenario
from beamkit.radio.stages import keeping_dead
from beamkit.solvers.clock import Clock
from beamkit.solvers.efforts import Effort

_HARDWARE = dict.fromkeys(
    ("codebook", "iq_bits", "phase_bits", "modulus", "taper", "rf_chains", "connection", "surface")
)


def reference_objective(
    goal: Goal, scenario: Scenario, request: Request, verdict: Verdict, known: Candidate | None, left: float
) -> float | None:
    """What the goal reaches without the hardware, in the seconds `left`; `None` if no design is found.

    `verdict` is that of the hardware's own design, whose weights a fully digital array can send too.
    `known` is the design of its relaxation, which may be the one that is wanted.
    """
    plain = goal.posed(keeping_dead(scenario, **_HARDWARE))
    if fixed_power(scenario) and (goal.maximised or goal.is_own):
        plain = plain.replace(max_power=power_allowed(scenario))
    is_plain = known and all(
        np.array_equal(getattr(known.scenario, name), getattr(plain, name)) for name in _HARDWARE
    )
    if known and is_plain and keeps_the_weights(scenario) and not margins.repeats(plain):
        found, reason = known, None
    else:
        found, _, reason, _ = _quietly(goal, plain, request, left, None)
    values = [] if reason else [verify(plain, goal, found).objective]
    values += [] if scenario.surface else [verdict.objective]
    return (max if goal.maximised else min)((it for it in values if it is not None), default=None)


def nominal_objective(goal: Goal, robust: Candidate, request: Request, left: float) -> float | None:
    """What the goal reaches if the estimates are exact, from the weights that hold in the balls."""
    plain = goal.posed(nominal(robust.scenario))
    start = Candidate(plain, robust.weights, analog=robust.analog, reflection=robust.reflection)
    found, _, reason, _ = _quietly(goal, plain, request, left, start)
    return None if reason else verify(plain, goal, found).objective


def _quietly(
    goal: Goal, scenario: Scenario, request: Request, left: float, start: Candidate | None
) -> margins.Outcome:
    effort: Effort = "fast" if request.effort == "fast" or not request.needs_weights else "normal"
    quiet = Request(request.baseline or "auto", effort, request.seed, Clock.start(left), Log())
    with one_blas_thread():
        return margins.search(
            goal, scenario, quiet._replace(needs_bound=goal.chooses_users), start, measures=False
        )
