"""What a solver is, and the one list of them that names, the command line and the tests draw on."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from beamkit.errors import InputError, unknown_choice

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from beamkit.qcqp.problem import QCQP
    from beamkit.solvers.run import Run


@runtime_checkable
class Solver(Protocol):
    """Any object with this `solve` can be a `method`. It may also have:

    - `name`, for reports; otherwise its class's name is used;
    - `objection(problem)`, which returns why it cannot take a problem, or `None`;
    - `rescale = False`, to be handed the problem as the user gave it, not scaled and reduced.
    """

    def solve(self, problem: "QCQP", run: "Run") -> "NDArray[Any] | None":
        """Return the best point found, or `None`. Whether it is feasible is checked afterwards."""


# Each method's name, and where its class lives. Listing them loads none.
METHODS = {
    "auto": "general.strategy.Auto",
    "fpp-sca": "methods.fpp_sca.method.FppSca",
    "admm": "methods.admm.method.Admm",
    "srocr": "methods.srocr.method.Srocr",
    "penalty": "methods.penalty.method.Penalty",
    "first-order": "methods.first_order.method.FirstOrder",
    "sdr": "methods.sdr.Sdr",
    "branch-and-bound": "methods.branch_and_bound.BranchAndBound",
}

_NEED_BOUNDED_RELAXATION = ("srocr", "sdr")  # they learn that it is unbounded only by solving it

GLOBAL_METHOD = "branch-and-bound"
"""The one method whose time can be exponential. Comparisons run it only when it is named."""


def resolve(method: "str | Solver") -> Solver:
    """A solver from its name, with default options, or the solver itself."""
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown_choice("method", method, METHODS)
        module, attribute = METHODS[method].rsplit(".", 1)
        return getattr(import_module(f"beamkit.solvers.{module}"), attribute)()
    if isinstance(method, type):
        raise InputError(f"method is the class {method.__name__}; pass an instance, {method.__name__}().")
    if not callable(getattr(method, "solve", None)):
        raise InputError(
            f"method is {method!r:.60}; give a name ({', '.join(METHODS)}) "
            "or an object with solve(problem, run)."
        )
    return method


def name_of(method: object) -> str:
    """What results call a method."""
    return method if isinstance(method, str) else str(getattr(method, "name", type(method).__name__))


def objection(solver: Solver, problem: "QCQP") -> str | None:
    """Why a solver cannot take a problem, or `None`."""
    ask = getattr(solver, "objection", None)
    return None if ask is None else ask(problem)


def require_accepted(solver: Solver, problem: "QCQP") -> None:
    """Raise an error that names the methods which can take a problem, if this one cannot."""
    if reason := objection(solver, problem):
        from beamkit.qcqp.certificate import Prover

        doubtful = () if Prover(problem).bounded else _NEED_BOUNDED_RELAXATION
        able = [name for name in METHODS if name not in doubtful and not objection(resolve(name), problem)]
        raise InputError(f"{name_of(solver)} cannot take this problem: {reason}. Use {', '.join(able)}.")
