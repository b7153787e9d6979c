"""Feasible point pursuit by successive convex approximation (FPP-SCA)."""
