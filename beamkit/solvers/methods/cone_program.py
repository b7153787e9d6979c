"""Solving CVXPY problems without warnings, since a warning filter would act on the whole process."""

from typing import Any

import cvxpy as cp


class QuietProblem(cp.Problem):
    """A problem that reports an inaccurate solution only in its `status`. The caller checks each point."""

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        solution = chain.invert(solution, inverse_data)
        if solution.status in cp.settings.ERROR:
            raise cp.SolverError(f"Solver '{chain.solver.name()}' failed.")
        self.unpack(solution)
