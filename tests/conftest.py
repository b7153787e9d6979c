import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from beamkit.link.requirement import MissingSionnaError, require_sionna

os.environ.setdefault("MPLBACKEND", "Agg")
for pool in ("OMP", "OPENBLAS", "MKL"):  # parallel test workers inherit this; their thread pools would fight
    os.environ.setdefault(f"{pool}_NUM_THREADS", "1")

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def sionna_installed():
    try:
        require_sionna()
    except MissingSionnaError as error:
        (pytest.fail if os.environ.get("BEAMKIT_REQUIRE_SIONNA") else pytest.skip)(str(error))
