"""Consensus ADMM, in one process or on a cluster, and its forms for phase retrieval."""

from beamkit.solvers.admm.method import Admm
from beamkit.solvers.admm.phase import retrieve_phase

__all__ = ["Admm", "retrieve_phase"]
