"""Feasible point pursuit by successive convex approximation (FPP-SCA)."""

from beamkit.solvers.fpp_sca.method import FppSca

__all__ = ["FppSca"]
