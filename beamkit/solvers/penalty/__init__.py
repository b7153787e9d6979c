"""The penalty method of Gharanjik, Shankar, Soltanalian and Ottersten."""

from beamkit.solvers.penalty.method import Penalty

__all__ = ["Penalty"]
