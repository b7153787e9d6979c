"""The methods, as objects whose options can be set: `bk.design(scenario, method=FppSca(starts=8))`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamkit.solvers.admm import Admm as Admm
    from beamkit.solvers.admm import retrieve_phase as retrieve_phase
    from beamkit.solvers.first_order import FirstOrder as FirstOrder
    from beamkit.solvers.fpp_sca import FppSca as FppSca
    from beamkit.solvers.penalty import Penalty as Penalty
    from beamkit.solvers.registry import Solver as Solver
    from beamkit.solvers.run import Run as Run
    from beamkit.solvers.sdr import Sdr as Sdr
    from beamkit.solvers.srocr import RankOneSolution as RankOneSolution
    from beamkit.solvers.srocr import Srocr as Srocr
    from beamkit.solvers.srocr import solve_rank_one as solve_rank_one

# Each public name and the module that defines it. They load on first use, as numba is slow to import.
_EXPORTS = {
    "FirstOrder": "first_order",
    "RankOneSolution": "srocr",
    "solve_rank_one": "srocr",
    "retrieve_phase": "admm",
    "Penalty": "penalty",
    "Srocr": "srocr",
    "Admm": "admm",
    "FppSca": "fpp_sca",
    "Run": "run",
    "Sdr": "sdr",
    "Solver": "registry",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'beamkit.solvers' has no attribute {name!r}")
    return getattr(import_module(f"beamkit.solvers.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_EXPORTS)
