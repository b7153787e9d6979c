"""How loops are compiled, and the linear algebra that they share."""

from numba.core import event

from beamkit.solvers.kernels.notice import NotebookNotice

event.register("numba:run_pass", NotebookNotice())  # "numba:compile" is not sent for the steps of a chain
