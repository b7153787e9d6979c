"""Scenario files. `request` explains the entry point that the command line and sweeps share."""

from beamkit.files.scenarios.request import Request, load_request, load_scenario

__all__ = ["Request", "load_request", "load_scenario"]
