"""Checked transmit beamformers for multicast and spectrum sharing, with a proof of quality."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamkit.beamforming.batch.designer import design_batch as design_batch
    from beamkit.beamforming.batch.result import DesignBatch as DesignBatch
    from beamkit.beamforming.compiler import to_qcqp as to_qcqp
    from beamkit.beamforming.designer import design as design
    from beamkit.beamforming.designer import lower_bound as lower_bound
    from beamkit.beamforming.result import Design as Design
    from beamkit.errors import BeamkitError as BeamkitError
    from beamkit.errors import InputError as InputError
    from beamkit.errors import NoDesignError as NoDesignError
    from beamkit.files.channels import inspect_file as inspect_file
    from beamkit.files.channels import read_channels as read_channels
    from beamkit.files.channels import read_covariances as read_covariances
    from beamkit.files.designs import load_design as load_design
    from beamkit.files.designs import save_design as save_design
    from beamkit.files.scenarios import load_scenario as load_scenario
    from beamkit.qcqp.problem import QCQP as QCQP
    from beamkit.qcqp.solution import Solution as Solution
    from beamkit.qcqp.solution import Status as Status
    from beamkit.radio.arrays import AntennaArray as AntennaArray
    from beamkit.radio.arrays import CircularArray as CircularArray
    from beamkit.radio.arrays import LinearArray as LinearArray
    from beamkit.radio.arrays import PlanarArray as PlanarArray
    from beamkit.radio.metrics import LinkMetrics as LinkMetrics
    from beamkit.radio.metrics import evaluate as evaluate
    from beamkit.radio.participants import MulticastGroup as MulticastGroup
    from beamkit.radio.participants import PowerCap as PowerCap
    from beamkit.radio.participants import PrimaryUser as PrimaryUser
    from beamkit.radio.scenario import Scenario as Scenario
    from beamkit.radio.units import from_db as from_db
    from beamkit.radio.units import from_dbm as from_dbm
    from beamkit.radio.units import to_db as to_db
    from beamkit.radio.units import to_dbm as to_dbm
    from beamkit.solvers.driver import solve as solve
    from beamkit.sweeps.result import Sweep as Sweep
    from beamkit.sweeps.runner import sweep as sweep

__version__ = "0.1.0"

# Each public name and the module that defines it. Names load on first use, so that `import beamkit`
# pays for no numba, cvxpy, matplotlib or torch.
_EXPORTS = {
    "load_design": "files.designs",
    "save_design": "files.designs",
    "Sweep": "sweeps.result",
    "sweep": "sweeps.runner",
    "DesignBatch": "beamforming.batch.result",
    "design_batch": "beamforming.batch.designer",
    "inspect_file": "files.channels",
    "Design": "beamforming.result",
    "lower_bound": "beamforming.designer",
    "design": "beamforming.designer",
    "to_qcqp": "beamforming.compiler",
    "solve": "solvers.driver",
    "Status": "qcqp.solution",
    "Solution": "qcqp.solution",
    "QCQP": "qcqp.problem",
    "BeamkitError": "errors",
    "InputError": "errors",
    "NoDesignError": "errors",
    "read_channels": "files.channels",
    "read_covariances": "files.channels",
    "AntennaArray": "radio.arrays",
    "CircularArray": "radio.arrays",
    "LinearArray": "radio.arrays",
    "PlanarArray": "radio.arrays",
    "LinkMetrics": "radio.metrics",
    "evaluate": "radio.metrics",
    "MulticastGroup": "radio.participants",
    "PowerCap": "radio.participants",
    "PrimaryUser": "radio.participants",
    "Scenario": "radio.scenario",
    "from_db": "radio.units",
    "from_dbm": "radio.units",
    "to_db": "radio.units",
    "to_dbm": "radio.units",
    "load_scenario": "files.scenarios",
}
_SUBPACKAGES = ("channels", "link", "plots", "solvers")

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"beamkit.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'beamkit' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"beamkit.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, *_SUBPACKAGES, "__version__"])
