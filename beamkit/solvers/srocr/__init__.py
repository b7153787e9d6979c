"""Sequential rank-one constraint relaxation (SROCR), on QCQPs and on convex models written in CVXPY."""

from beamkit.solvers.srocr.method import Srocr

__all__ = ["Srocr"]
