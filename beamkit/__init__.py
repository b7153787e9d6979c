"""Checked transmit beamformers for multicast and spectrum sharing, with a proof of quality."""

from typing import TYPE_CHECKING

from beamkit.lazy import lazy_names

if TYPE_CHECKING:
    from beamkit.beamforming.batch.designer import design_batch as design_batch
    from beamkit.beamforming.batch.result import DesignBatch as DesignBatch
    from beamkit.beamforming.compiler.public import to_qcqp as to_qcqp
    from beamkit.beamforming.designer import Design as Design
    from beamkit.beamforming.designer import design as design
    from beamkit.beamforming.designer import lower_bound as lower_bound
    from beamkit.beamforming.goals.objective import Objective as Objective
    from beamkit.beamforming.mcs import select_mcs as select_mcs
    from beamkit.beamforming.results.mcs import McsChoice as McsChoice
    from beamkit.beamforming.schedule.result import Schedule as Schedule
    from beamkit.beamforming.schedule.scheduler import schedule as schedule
    from beamkit.errors import BeamkitError as BeamkitError
    from beamkit.errors import InputError as InputError
    from beamkit.errors import NoDesignError as NoDesignError
    from beamkit.files.channels import inspect_file as inspect_file
    from beamkit.files.channels import read_channels as read_channels
    from beamkit.files.channels import read_covariances as read_covariances
    from beamkit.files.designs import load_design as load_design
    from beamkit.files.designs import save_design as save_design
    from beamkit.files.patterns import read_array as read_array
    from beamkit.files.patterns import read_element as read_element
    from beamkit.files.scenarios import load_scenario as load_scenario
    from beamkit.gradients.interface import design_torch as design_torch
    from beamkit.qcqp.problem import QCQP as QCQP
    from beamkit.qcqp.solution import Solution as Solution
    from beamkit.qcqp.solution import Status as Status
    from beamkit.qcqp.solution import StopReason as StopReason
    from beamkit.radio.arrays import AntennaArray as AntennaArray
    from beamkit.radio.arrays import MeasuredArray as MeasuredArray
    from beamkit.radio.beam_figures import beam_metrics as beam_metrics
    from beamkit.radio.constraints.masks import EirpMask as EirpMask
    from beamkit.radio.constraints.power import PowerCap as PowerCap
    from beamkit.radio.constraints.quadratic import QuadraticConstraint as QuadraticConstraint
    from beamkit.radio.metrics import LinkMetrics as LinkMetrics
    from beamkit.radio.metrics import evaluate as evaluate
    from beamkit.radio.participants import MulticastGroup as MulticastGroup
    from beamkit.radio.participants import PrimaryUser as PrimaryUser
    from beamkit.radio.patterns import eirp as eirp
    from beamkit.radio.scenario import Scenario as Scenario
    from beamkit.radio.surface import Surface as Surface
    from beamkit.radio.uniform_arrays import CircularArray as CircularArray
    from beamkit.radio.uniform_arrays import LinearArray as LinearArray
    from beamkit.radio.uniform_arrays import PlanarArray as PlanarArray
    from beamkit.radio.units import from_db as from_db
    from beamkit.radio.units import from_dbm as from_dbm
    from beamkit.radio.units import to_db as to_db
    from beamkit.radio.units import to_dbm as to_dbm
    from beamkit.solvers.driver import solve as solve
    from beamkit.sweeps.result import Sweep as Sweep
    from beamkit.sweeps.runner import sweep as sweep

__version__ = "0.2.0"

_EXPORTS = {
    "design_batch": "beamforming.batch.designer",
    "DesignBatch": "beamforming.batch.result",
    "to_qcqp": "beamforming.compiler.public",
    "design": "beamforming.designer",
    "lower_bound": "beamforming.designer",
    "Design": "beamforming.designer",
    "Objective": "beamforming.goals.objective",
    "schedule": "beamforming.schedule.scheduler",
    "Schedule": "beamforming.schedule.result",
    "select_mcs": "beamforming.mcs",
    "McsChoice": "beamforming.results.mcs",
    "BeamkitError": "errors",
    "InputError": "errors",
    "NoDesignError": "errors",
    "inspect_file": "files.channels",
    "read_channels": "files.channels",
    "read_covariances": "files.channels",
    "load_design": "files.designs",
    "save_design": "files.designs",
    "read_array": "files.patterns",
    "read_element": "files.patterns",
    "load_scenario": "files.scenarios",
    "design_torch": "gradients.interface",
    "QCQP": "qcqp.problem",
    "Solution": "qcqp.solution",
    "Status": "qcqp.solution",
    "StopReason": "qcqp.solution",
    "AntennaArray": "radio.arrays",
    "CircularArray": "radio.uniform_arrays",
    "LinearArray": "radio.uniform_arrays",
    "MeasuredArray": "radio.arrays",
    "PlanarArray": "radio.uniform_arrays",
    "beam_metrics": "radio.beam_figures",
    "EirpMask": "radio.constraints.masks",
    "eirp": "radio.patterns",
    "LinkMetrics": "radio.metrics",
    "evaluate": "radio.metrics",
    "MulticastGroup": "radio.participants",
    "PowerCap": "radio.constraints.power",
    "QuadraticConstraint": "radio.constraints.quadratic",
    "PrimaryUser": "radio.participants",
    "Scenario": "radio.scenario",
    "Surface": "radio.surface",
    "from_db": "radio.units",
    "from_dbm": "radio.units",
    "to_db": "radio.units",
    "to_dbm": "radio.units",
    "solve": "solvers.driver",
    "Sweep": "sweeps.result",
    "sweep": "sweeps.runner",
}

__all__ = list(_EXPORTS)
__getattr__, __dir__ = lazy_names(
    __name__, _EXPORTS, ("channels", "codebooks", "labs", "link", "plots", "solvers")
)
