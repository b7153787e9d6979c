"""Importing Sionna, or saying how to install it."""

import re
from importlib import import_module

from beamkit.errors import BeamkitError

_OLDEST = (2, 2)


class MissingSionnaError(BeamkitError, ImportError):
    """Sionna is not installed, or is too old."""

    def __init__(self, cause: object) -> None:
        super().__init__(
            f"Link simulations need Sionna 2.2 or later ({cause}). "
            'In a checkout of beamkit, run: pip install ".[sionna]"'
        )


def require_sionna() -> None:
    """Import Sionna's physical layer. That reseeds PyTorch, so its generators are put back as they were."""
    try:
        version = getattr(import_module("sionna"), "__version__", "0")
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
            raise ImportError(f"this is version {version}")
        torch = import_module("torch")
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            import_module("sionna.phy")
    except ImportError as error:
        raise MissingSionnaError(error) from None
