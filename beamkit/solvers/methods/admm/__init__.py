"""Consensus ADMM, in one process or on a cluster, and its forms for phase retrieval."""
