"""The names that `design` takes. Importing them loads no solver."""

from beamkit.solvers import registry

GOALS = ("min-power", "max-min", "min-leakage", "most-users")
BASELINES = ("mrt", "zf", "rzf")
METHODS = (*registry.METHODS, *BASELINES)
