"""Checked transmit beamformers for multicast and spectrum sharing, with a proof of quality."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamkit.errors import BeamkitError as BeamkitError
    from beamkit.errors import InputError as InputError
    from beamkit.errors import NoDesignError as NoDesignError
    from beamkit.files.channels import read_channels as read_channels
    from beamkit.files.channels import read_covariances as read_covariances

__version__ = "0.1.0"

# Each public name and the module that defines it. Names load on first use, so that `import beamkit`
# pays for no numba, cvxpy, matplotlib or torch.
_EXPORTS = {
    "BeamkitError": "errors",
    "InputError": "errors",
    "NoDesignError": "errors",
    "read_channels": "files.channels",
    "read_covariances": "files.channels",
}
_SUBPACKAGES = ("link", "plots", "solvers")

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
