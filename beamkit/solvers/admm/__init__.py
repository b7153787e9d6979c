"""Consensus ADMM, in one process or on a cluster, and its forms for phase retrieval."""

from beamkit.solvers.admm.method import Admm

__all__ = ["Admm"]
