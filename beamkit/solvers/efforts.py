"""What each effort may spend. Work is counted in floating-point operations, never by the clock."""

from typing import Literal, TypeVar

Effort = Literal["fast", "normal", "thorough"]
_Value = TypeVar("_Value")


def _by(fast: _Value, normal: _Value, thorough: _Value) -> dict[Effort, _Value]:
    return {"fast": fast, "normal": normal, "thorough": thorough}


# Starts. The default method ends once so many in a row have gained nothing.
STARTS_PER_DB = _by(0, 80, 800)  # for a gap of up to 1 dB to the relaxation
FEWEST_STARTS = _by(0, 2, 32)
STARTS_IF_INFEASIBLE = _by(8, 48, 400)
STARTS_WITHOUT_RELAXATION = _by(0, 16, 200)
STEP_WORK = _by(8e9, 1.2e10, 3e11)  # for each of the first descent, the relaxation and the further starts

# Rates.
UPLINK_TOLERANCE = _by(3e-3, 1e-5, 1e-7)  # on the slack; the loss is about its square
UPLINK_STARTS = _by(4, 96, 2000)
UPLINK_WORK = _by(2e4, 4e5, 1e8)  # starts times the cube of the users
CAPACITY_TOLERANCE = _by(1e-3, 1e-4, 1e-6)
CAPACITY_STEPS = _by(8, 40, 200)
CAPACITY_WORK = _by(2e7, 1e8, 1e9)  # steps times the cube of the users
POWER_SHARES = _by((0.1,), (0.5, 0.1, 1e-5), (0.7, 0.5, 0.3, 0.1, 0.01, 1e-5))  # tried in a bound's one limit
SETS_KEPT = _by(4, 8, 32)  # of the sets of beams that a baseline serves: of each size, and in the end
SETS_TRIED = _by(1, 3, 8)
WMMSE_TOLERANCE = _by(1e-4, 1e-6, 1e-9)  # on the relative gain of one iteration
WMMSE_ITERATIONS = _by(200, 2000, 20000)

# Phases.
PHASE_TOLERANCE = _by(2e-3, 3e-4, 1e-5)
PHASE_STARTS = _by(0, 5, 40)
PHASE_STARTS_IF_INFEASIBLE = _by(16, 24, 400)
PHASE_WORK = _by(2e9, 3e9, 1e11)
PERSISTENCE = 2  # times that work may go into meeting the targets at all
ANNEALING_WORK = _by(4e7, 4e8, 1e10)
ANNEALING_SWEEPS = _by(20, 150, 1000)
ANNEALING_STARTS = _by(16, 80, 600)

# Codebooks.
CODEWORDS_TRIED = _by(16, 32, 512)  # for each beam, in K-best search
CHOICES_KEPT = _by(2, 8, 64)
CHOICES_POWERED = _by(1, 2, 8)  # that get their best powers
CODEWORD_GAINS = _by(10**6, 10**7, 10**9)  # that K-best search looks up; it keeps fewer choices if need be
CODEWORD_PASSES = _by(1, 4, 20)  # of single moves
CODEWORD_TREE_WORK = _by(3e7, 1.5e9, 5e9)  # where the request has no budget for branch and bound

# Methods on the general QCQP.
METHOD_STARTS = _by(1, 4, 32)  # in all, except for the next two
SROCR_STARTS = _by(1, 4, 16)
FIRST_ORDER_STARTS = _by(1, 3, 16)
SDR_DRAWS = _by(100, 1000, 10000)
UNBOUNDED_STARTS = _by(2, 6, 32)  # of the search for a path on which the objective has no limit
PRODUCT_ROUNDS = _by(8, 8, 24)  # that add products of linear constraints to a relaxation
PRODUCT_WORK = _by(1e7, 1e8, 2e10)  # of all those rounds, as `rows^2 * width`
TREE_WORK = _by(1e10, 1e12, 1e13)  # of branch and bound: about a second, a minute, ten minutes
FALLBACK_WORK = _by(0.0, 3e6, 1e9)  # per iteration, where the structured search left work undone

# Time sharing.
SCHEDULE_ROUNDS = _by(12, 45, 300)  # of column generation
SCHEDULE_TOLERANCE = _by(3e-3, 3e-4, 3e-5)  # on what a new slot gains
SCHEDULE_NEIGHBOURS = _by(10, 40, 400)  # sets of groups that are tried before it ends
SCHEDULE_BALANCES = _by(1, 2, 4)
SCHEDULE_PASSES = _by(1, 3, 8)  # over equal slots

# Goals that take many solves.
EXTRA_WORK = _by(0.0, 1e8, 1e9)
EXTRA_SOLVES = _by(0, 100, 1000)
CONFLICT_TRIALS = _by(0, 24, 400)  # solves that may go into shrinking a conflict
FULL_SEARCHES = _by(0, 2, 4)  # with the whole effort, between quick ones
REFUSED_USERS = _by(6, 16, 16)  # after these, costlier users are not tried
SURPLUS_USERS = _by(0.5, 2.0, 10.0)  # that dropping users starts with, for each one served
COMBINER_ROUNDS = _by(12, 60, 300)
COMBINER_GAIN = _by(1e-2, 3e-4, 1e-5)  # relative, in one round
