"""Sequential rank-one constraint relaxation (SROCR), on QCQPs and on convex models written in CVXPY."""

from beamkit.solvers.srocr.method import Srocr
from beamkit.solvers.srocr.rank_one import RankOneSolution, solve_rank_one

__all__ = ["RankOneSolution", "Srocr", "solve_rank_one"]
