"""Link-level simulation with Sionna: its channels in, precoders out, and block error rates.

Names load on first use, so importing this package loads neither Sionna nor PyTorch.
"""

from typing import TYPE_CHECKING, Any

from beamkit.lazy import lazy_names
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
    "to_array": "conversion",
    "to_channels": "conversion",
    "MulticastEqualizer": "multicast",
    "MulticastStreamManagement": "multicast",
    "DesignedPrecodedChannel": "precoding",
    "DesignedPrecoder": "precoding",
    "Simulation": "result",
    "simulate": "simulation",
}

__all__ = list(_EXPORTS)
_load, __dir__ = lazy_names(__name__, _EXPORTS)


def __getattr__(name: str) -> Any:
    if _EXPORTS.get(name) in ("multicast", "precoding"):  # these subclass Sionna's blocks
        _require_sionna()
    return _load(name)
