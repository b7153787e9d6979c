"""The methods, as objects whose options can be set: `bk.design(scenario, method=FppSca(starts=8))`."""

from typing import TYPE_CHECKING

from beamkit.lazy import lazy_names

if TYPE_CHECKING:
    from beamkit.solvers.methods.admm.method import Admm as Admm
    from beamkit.solvers.methods.admm.phase import retrieve_phase as retrieve_phase
    from beamkit.solvers.methods.branch_and_bound import BranchAndBound as BranchAndBound
    from beamkit.solvers.methods.first_order.method import FirstOrder as FirstOrder
    from beamkit.solvers.methods.fpp_sca.method import FppSca as FppSca
    from beamkit.solvers.methods.penalty.method import Penalty as Penalty
    from beamkit.solvers.methods.sdr import Sdr as Sdr
    from beamkit.solvers.methods.srocr.method import Srocr as Srocr
    from beamkit.solvers.methods.srocr.rank_one import RankOneSolution as RankOneSolution
    from beamkit.solvers.methods.srocr.rank_one import solve_rank_one as solve_rank_one
    from beamkit.solvers.registry import Solver as Solver
    from beamkit.solvers.run import Run as Run

_EXPORTS = {
    "Admm": "methods.admm.method",
    "retrieve_phase": "methods.admm.phase",
    "BranchAndBound": "methods.branch_and_bound",
    "FirstOrder": "methods.first_order.method",
    "FppSca": "methods.fpp_sca.method",
    "Penalty": "methods.penalty.method",
    "Solver": "registry",
    "Run": "run",
    "Sdr": "methods.sdr",
    "RankOneSolution": "methods.srocr.rank_one",
    "Srocr": "methods.srocr.method",
    "solve_rank_one": "methods.srocr.rank_one",
}

__all__ = list(_EXPORTS)
__getattr__, __dir__ = lazy_names(__name__, _EXPORTS)
