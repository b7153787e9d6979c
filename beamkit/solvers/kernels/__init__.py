"""How loops are compiled, and the linear algebra that they share."""

from beamkit.solvers.kernels.notice import Notice, on_compiling

on_compiling(Notice())
