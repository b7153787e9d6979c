"""Link-level simulation with Sionna: its channels in, precoders out, and block error rates.

Names load on first use, so importing this package loads neither Sionna nor PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamkit.link.requirement import require_sionna as _require_sionna

if TYPE_CHECKING:
    from beamkit.link.conversion import to_array as to_array
    from beamkit.link.conversion import to_channels as to_channels
    from beamkit.link.multicast import MulticastEqualizer as MulticastEqualizer
    from beamkit.link.multicast import MulticastStreamManagement as MulticastStreamManagement
    from beamkit.link.precoding import DesignedPrecodedChannel as DesignedPrecodedChannel
    from beamkit.link.precoding import DesignedPrecoder as DesignedPrecoder
    from beamkit.link.result import Simulation as Simulation
    from beamkit.link.simulation import simulate as simulate

_EXPORTS = {
    "DesignedPrecodedChannel": "precoding",
    "DesignedPrecoder": "precoding",
    "MulticastEqualizer": "multicast",
    "MulticastStreamManagement": "multicast",
    "Simulation": "result",
    "simulate": "simulation",
    "to_array": "conversion",
    "to_channels": "conversion",
}
_SUBCLASSING_SIONNA = ("multicast", "precoding")

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'beamkit.link' has no attribute {name!r}")
    if _EXPORTS[name] in _SUBCLASSING_SIONNA:
        _require_sionna()
    return getattr(import_module(f"beamkit.link.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return list(_EXPORTS)
