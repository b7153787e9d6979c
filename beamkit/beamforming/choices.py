"""The names that `design` takes. Importing them loads no solver."""

from beamkit.solvers import registry

DESIGN_KEYWORDS = ("goal", "method", "effort", "seed", "time_limit")  # those that files and sweeps may set
BASELINES = ("mrt", "zf", "rzf")
BLOCK_DIAGONALISATION = "bd"  # a baseline for users with several antennas only
METHODS = (*registry.METHODS, *BASELINES, BLOCK_DIAGONALISATION, "wmmse")
SCHEDULE_KEYWORDS = ("slots", "max_groups")
SCHEDULE_GOALS = ("max-min-rate", "proportional-fair", "sum-rate", "min-power")
SCHEDULE_METHODS = ("auto", "greedy-zf", *BASELINES, BLOCK_DIAGONALISATION)
COMPARED = (*(name for name in registry.METHODS if name != registry.GLOBAL_METHOD), *BASELINES)
"""The methods that take every goal which is solved as QCQPs."""
