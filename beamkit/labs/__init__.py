"""The teaching labs. Their notebooks import `check`, and `beamkit labs` writes the notebooks."""

from beamkit.labs.checks import check

__all__ = ["check"]
